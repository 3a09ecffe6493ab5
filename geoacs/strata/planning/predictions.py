"""The predictions to stratify by: ready ones from the frame's columns, or kriged from a pilot sample."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import positive
from geoacs.core.errors import GeoacsError, counted, listed
from geoacs.core.origin import source_of
from geoacs.kriging import Kriged, krige
from geoacs.kriging.anisotropy import Anisotropy, parsed
from geoacs.options.kriging import KRIGING
from geoacs.options.strata import BUILD
from geoacs.spatial.intake import Intake
from geoacs.strata.planning.errors import Errors, kriging_errors
from geoacs.tables.columns import cited

_ANY_RANGE = 1e12
"""For predictions with no error. The longer a range, the less its mesh costs."""


class Predictions(NamedTuple):
    """A prediction and an error variance for each row of ``frame``, NaN where there is none."""

    frame: gpd.GeoDataFrame
    pred: FloatArray
    var: FloatArray
    range: float
    kriged: Kriged | None
    anisotropy: Anisotropy
    errors: Errors
    exist: bool = True
    """With no predictions, every unit has 0 for both."""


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
            where=options["where"],
            missing=options["missing"],
            seed=seed,
            executor=executor,
            **{option.name: options[option.name] for option in KRIGING},
        )
        units, model = kriged.units, kriged.variogram
        turn = Anisotropy(model.ratio, model.azimuth)
        moments = units["pred"].to_numpy(), units["var"].to_numpy()
        return Predictions(units, *moments, model.range, kriged, turn, kriging_errors(kriged))

    if (var is None) != (range_ is None) or (pred is None and (var is not None or value is not None)):
        raise GeoacsError(f"{ways}. Predictions with no error need only --pred.")
    if unused := [
        option.flag
        for option in (BUILD["value"], BUILD["where"], *KRIGING)
        if option.name not in ("range", "anisotropy") and _is_given(options[option.name], option.default)
    ]:
        raise GeoacsError(f"With no pilot sample nothing is kriged. Leave out {listed(unused)}.")
    if (given := parsed(options["anisotropy"])) == "auto":
        raise GeoacsError(
            "--anisotropy auto needs a pilot sample. With ready predictions, give their ratio and azimuth, "
            "such as 2,40."
        )
    if pred is None and options["target_cv"] is not None:
        raise GeoacsError(f"--target-cv needs a forecast. {ways}, or give --n instead.")
    if pred is None and options["method"] != "ospats":
        raise GeoacsError(f"--method {options['method']} needs predictions. {ways}.")
    if var is None:
        values = np.zeros(len(frame)) if pred is None else intake.numbers(pred, "--pred")
        return Predictions(
            frame, values, np.zeros(len(frame)), _ANY_RANGE, None, given, Errors(_ANY_RANGE), bool(pred)
        )
    variances = intake.numbers(var := intake.column(var, "--var"))
    if (negative := variances < 0).any():
        raise GeoacsError(
            f'{source_of(frame)}: column "{var}" has {counted(int(np.sum(negative)), "negative variance")}: '
            f"{cited(frame, var, negative)}. Correct them, or leave them empty if they stand for no data."
        )
    range_ = positive("range", range_)
    return Predictions(frame, intake.numbers(pred, "--pred"), variances, range_, None, given, Errors(range_))


def _is_given(value: Any, default: Any) -> bool:
    return value is not None and np.size(value) > 0 and not np.array_equal(value, default)
