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
from geoacs.kriging.anisotropy import Anisotropy, parsed
from geoacs.options.kriging import KRIGING
from geoacs.options.strata import BUILD
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import cited


class Predictions(NamedTuple):
    """A prediction and an error variance for each row of ``frame``, NaN where there is none."""

    frame: gpd.GeoDataFrame
    pred: FloatArray
    var: FloatArray
    range: float
    kriged: Kriged | None
    anisotropy: Anisotropy


def predictions(
    intake: Intake,
    samples: gpd.GeoDataFrame | None,
    options: Mapping[str, Any],
    seed: int,
    executor: Executor | None,
) -> Predictions:
    """The predictions that the ``options`` of `build` ask for. Those of the kriging are passed on unread."""
    pred, var, value, range_ = (options[name] for name in ("pred", "var", "value", "range"))
    frame = intake.table
    ways = (
        "Give either ready predictions (--pred, --var and --range) or a pilot sample (--samples and --value)"
    )
    if samples is not None:
        if pred is not None or var is not None or value is None:
            raise GeoacsError(f"{ways}.")
        kriged = krige(
            samples,
            onto=frame,
            value=value,
            missing=intake.codes.words or None,
            seed=seed,
            executor=executor,
            **{option.name: options[option.name] for option in KRIGING},
        )
        units, model = kriged.units, kriged.variogram
        turn = Anisotropy(model.ratio, model.azimuth)
        return Predictions(
            units, units["pred"].to_numpy(), units["var"].to_numpy(), model.range, kriged, turn
        )

    if pred is None or var is None or range_ is None:
        raise GeoacsError(f"{ways}.")
    if unused := [
        option.flag
        for option in (BUILD["value"], *KRIGING)
        if option.name not in ("range", "anisotropy") and _is_given(options[option.name], option.default)
    ]:
        raise GeoacsError(f"With ready predictions nothing is kriged. Leave out {listed(unused)}.")
    if (given := parsed(options["anisotropy"])) == "auto":
        raise GeoacsError(
            "--anisotropy auto needs a pilot sample. With ready predictions, give their ratio and azimuth, such as 2,40."
        )
    variances = intake.numbers(var := intake.column(var, "--var"))
    if (negative := variances < 0).any():
        raise GeoacsError(
            f'{source_of(frame)}: column "{var}" has {counted(int(np.sum(negative)), "negative variance")}: '
            f"{cited(frame, var, negative)}. Correct them, or leave them empty if they stand for no data."
        )
    return Predictions(
        frame, intake.numbers(pred, "--pred"), variances, positive("range", range_), None, given
    )


def _is_given(value: Any, default: Any) -> bool:
    return value is not None and not np.array_equal(value, default)
