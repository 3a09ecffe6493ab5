"""The predictions to stratify by, and their errors: ready in the frame, or kriged from a pilot sample."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import as_list, positive
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, together, warn
from geoacs.core.origin import source_of
from geoacs.kriging import Kriged, krige
from geoacs.kriging.anisotropy import Anisotropy, parsed
from geoacs.kriging.variogram import exponential_correlation
from geoacs.options.strata import BUILD
from geoacs.spatial.intake import Intake
from geoacs.strata.planning.specification import BuildSpecification, Predictor
from geoacs.tables.codes import Missing
from geoacs.tables.columns import cited, find_column, with_columns

WAYS = "Give either ready predictions (--pred, --var and --range) or a pilot sample (--samples and --value)"
_ANY_RANGE = 1e12
"""For predictions with no error. The longer a range, the less its mesh costs."""
_SPANNED = 0.98
"""The share of the pilot's resamples that a forecast's range spans. They miss what the pilot has not seen, so
on real populations it holds the truth about nine times in ten."""
_RESAMPLES = 1000


@dataclass(frozen=True)
class Errors:
    """The errors as a forecast takes them.

    Each stated variance is multiplied by ``scale``, which ``scale_limits`` bracket. A share ``shared`` of it has
    the correlation ``exp(−3 d / range)``, and the rest has none.
    """

    range: float
    shared: FloatArray | float = 1.0
    scale: float = 1.0
    scale_limits: tuple[float, float] | None = None

    def correlation(self, distances: FloatArray) -> FloatArray:
        return exponential_correlation(np.array(distances), self.range)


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
    name: str | None = None
    r2: float = 1.0
    icc: float | None = None
    """Only a prevalence has one: the correlation of two households of a cluster."""

    @property
    def are_ready(self) -> bool:
        """Whether they came in the frame's own columns."""
        return self.exist and self.kriged is None and self.icc is None


def predictions_of(
    intake: Intake,
    samples: gpd.GeoDataFrame | None,
    spec: BuildSpecification,
    seed: int,
    executor: Executor | None,
) -> list[Predictions]:
    """Those of each variable, with one ``frame``. A prevalence comes last, or stands in for having none."""
    predictors, frame = spec.predictor.each(), intake.table
    if samples is None:
        variables = together(partial(ready_predictions, intake), predictors)
    elif len(predictors) == 1:
        variables = [kriged_predictions(frame, samples, predictors[0], spec.missing, seed, executor)]
    else:
        together(
            lambda each: find_column(samples, each.value, option="--value") if each.value else "", predictors
        )
        kept = [name for name in frame.columns if name not in ("pred", "var") or spec.predictor.kriging.trend]
        variables, heard = [], []
        for predictor in predictors:
            with collect_warnings(quietly=True) as messages:
                variables.append(
                    kriged_predictions(frame[kept], samples, predictor, spec.missing, seed, executor)
                )
            heard.append(messages)
        for predictor, messages in zip(predictors, heard, strict=True):
            for message in messages:
                warn(
                    message if all(message in own for own in heard) else f'For "{predictor.value}": {message}'
                )
        columns = {
            f"{kind}_{each.name}": getattr(each, kind) for each in variables for kind in ("pred", "var")
        }
        frame = with_columns(frame, columns)
        variables = [each._replace(frame=frame) for each in variables]
    if (share := spec.sample_size.prevalence) is None:
        return variables
    first, ones = variables[0], np.ones(len(frame))
    prevalence = Predictions(
        *(first.frame, share * ones, share * (1 - share) * ones, _ANY_RANGE, None, first.anisotropy),
        errors=Errors(_ANY_RANGE, shared=0.0),
        name="prevalence",
        icc=spec.sample_size.icc or 0.0,
    )
    return [*variables, prevalence] if first.exist else [prevalence]


def kriged_predictions(
    frame: gpd.GeoDataFrame,
    samples: gpd.GeoDataFrame,
    predictor: Predictor,
    missing: Missing,
    seed: int,
    executor: Executor | None,
) -> Predictions:
    if predictor.pred is not None or predictor.var is not None or predictor.value is None:
        raise GeoacsError(f"{WAYS}.")
    options = {"where": predictor.where, "missing": missing, **predictor.kriging.keywords()}
    kriged = krige(samples, onto=frame, value=predictor.value, seed=seed, executor=executor, **options)
    units, model, errors = kriged.units, kriged.variogram, _kriging_errors(kriged, predictor.kriging.log)
    anisotropy = Anisotropy(model.ratio, model.azimuth)
    moments = units["pred"].to_numpy(), units["var"].to_numpy()
    return Predictions(
        units, *moments, float(model.range), kriged, anisotropy, errors, True, predictor.value, predictor.r2
    )


def ready_predictions(intake: Intake, predictor: Predictor) -> Predictions:
    """The predictions in the frame's own columns, if it has any."""
    frame, pred, var, range_ = intake.table, predictor.pred, predictor.var, predictor.kriging.variogram.range
    if (var is None) != (range_ is None) or (pred is None and (var, predictor.value) != (None, None)):
        raise GeoacsError(f"{WAYS}. Predictions with no error need only --pred.")
    if unused := [
        BUILD[name].flag
        for name, given in predictor.keywords().items()
        if name not in ("pred", "var", "r2", "range", "anisotropy")
        and as_list(given)
        and not np.array_equal(given, BUILD[name].default)
    ]:
        raise GeoacsError(f"With no pilot sample nothing is kriged. Leave out {listed(unused)}.")
    if (anisotropy := parsed(predictor.kriging.variogram.anisotropy)) == "auto":
        raise GeoacsError(
            "--anisotropy auto needs a pilot sample. With ready predictions, give their ratio and azimuth, "
            "such as 2,40."
        )
    variances = np.zeros(len(frame)) if var is None else intake.numbers(var := intake.column(var, "--var"))
    if var is not None and (negative := variances < 0).any():
        raise GeoacsError(
            f'{source_of(frame)}: column "{var}" has {counted(int(np.sum(negative)), "negative variance")}: '
            f"{cited(frame, var, negative)}. Correct them, or leave them empty if they stand for no data."
        )
    range_ = _ANY_RANGE if range_ is None else positive("range", range_)
    values = np.zeros(len(frame)) if pred is None else intake.numbers(pred, "--pred")
    return Predictions(
        frame,
        values,
        variances,
        range_,
        None,
        anisotropy,
        Errors(range_),
        pred is not None,
        pred,
        predictor.r2,
    )


def _kriging_errors(kriged: Kriged, log: bool) -> Errors:
    """The errors of a kriging, scaled to those that it makes in the pilot.

    They are alike over a much shorter distance than the values are. Near 0 their variogram rises as that of
    the values does, but it ends at the kriging variance.
    """
    model, pred, var = kriged.variogram, kriged.units["pred"].to_numpy(), kriged.units["var"].to_numpy()
    with np.errstate(invalid="ignore", divide="ignore"):
        variances = np.log1p(var / pred**2) if log else var
        shared = np.nan_to_num(np.clip(1 - model.nugget / variances, 0, 1))
    correlated = np.nan_to_num(variances) * shared
    distances = model.range * np.geomspace(1e-5, 1, 200)
    typical = np.median(correlated[correlated > 0]) if correlated.any() else 0
    range_ = 3 * np.interp(typical, model.gamma(distances) - model.nugget, distances)
    return Errors(min(float(range_), model.range), shared, *_scale(kriged, log))


def _scale(kriged: Kriged, log: bool) -> tuple[float, tuple[float, float] | None]:
    """``Σ (e² / σ) / Σ σ`` over the pilot's leave-one-out errors, on the original scale, and its range.

    After a logarithm, ``Σ e² / Σ σ²`` would rest on the few largest predictions, and come out too small.
    """
    if (checks := kriged.workings.left_out) is None or not len(checks.rows):
        return 1.0, None
    errors, variances = checks.errors, checks.variances
    if log:
        values = kriged.workings.values[checks.rows]
        values = values - values.max()
        with np.errstate(over="ignore", invalid="ignore"):
            predicted = np.exp(values - errors + variances / 2)
            errors, variances = np.exp(values) - predicted, np.expm1(variances) * predicted**2
    errors, deviations = errors[variances > 0], np.sqrt(variances[variances > 0])
    squares = errors**2 / deviations
    if not (len(squares) and np.isfinite(squares.sum() + deviations.sum())):
        return 1.0, None
    rng, order = np.random.default_rng(0), np.argsort(squares)
    resamples = (rng.choice(order, len(order)) for _ in range(_RESAMPLES))
    scales = [squares[rows].sum() / deviations[rows].sum() for rows in resamples]
    low, high = np.quantile(scales, [(1 - _SPANNED) / 2, (1 + _SPANNED) / 2])
    return float(squares.sum() / deviations.sum()), (float(low), float(high))
