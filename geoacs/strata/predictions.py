"""The predictions to stratify by: ready ones from the frame's columns, or kriged from a pilot sample."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import positive
from geoacs.core.errors import GeoacsError, counted, listed, source_of
from geoacs.kriging import Kriged, krige
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import cited


class Predictions(NamedTuple):
    """A prediction and an error variance for each row of ``frame``, NaN where there is none."""

    frame: gpd.GeoDataFrame
    pred: FloatArray
    var: FloatArray
    range: float
    kriged: Kriged | None


def predictions(
    intake: Intake,
    pred: str | None,
    var: str | None,
    range_: float | None,
    samples: gpd.GeoDataFrame | None,
    kriging: Mapping[str, Any],
    seed: int,
    executor: Executor | None,
) -> Predictions:
    frame = intake.table
    ways = (
        "Give either ready predictions (--pred, --var and --range) or a pilot sample (--samples and --value)"
    )
    if samples is not None:
        if pred is not None or var is not None or kriging["value"] is None:
            raise GeoacsError(f"{ways}.")
        kriged = krige(
            samples,
            onto=frame,
            range=range_,
            missing=intake.codes.words or None,
            seed=seed,
            executor=executor,
            **kriging,
        )
        units = kriged.units
        return Predictions(
            units, units["pred"].to_numpy(), units["var"].to_numpy(), kriged.variogram.range, kriged
        )

    if pred is None or var is None or range_ is None:
        raise GeoacsError(f"{ways}.")
    if unused := [
        f"--{name}" for name, option in kriging.items() if option is not None and option is not False
    ]:
        raise GeoacsError(f"With ready predictions nothing is kriged. Leave out {listed(unused)}.")
    variances = intake.numbers(var := intake.column(var, "--var"))
    if (negative := variances < 0).any():
        raise GeoacsError(
            f'{source_of(frame)}: column "{var}" has {counted(int(np.sum(negative)), "negative variance")}: '
            f"{cited(frame, var, negative)}. Correct them, or leave them empty if they stand for no data."
        )
    return Predictions(frame, intake.numbers(pred, "--pred"), variances, positive("range", range_), None)
