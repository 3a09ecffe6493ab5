"""`krige`: from samples to a prediction and its error variance for every unit of a frame."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import Seed, as_list, seed_or_fresh
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.origin import source_of
from geoacs.core.result import Result
from geoacs.core.specification import Specification
from geoacs.core.work import plain_algebra
from geoacs.kriging.diagnostics import LeftOut, Moran, Validation, left_out, morans_i
from geoacs.kriging.fitting import Fit, VariogramOptions, warn_of_anisotropy
from geoacs.kriging.inputs import Inputs, prepare
from geoacs.kriging.tiles import check_room, predict
from geoacs.kriging.trend import Trend, generalised_trend, ordinary_trend
from geoacs.kriging.variogram import Variogram
from geoacs.options.kriging import KRIGE
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import with_columns

FEW_SAMPLES = 30


@dataclass(frozen=True, kw_only=True)
class KrigingOptions(Specification):
    """How samples are kriged: what `krige` shares with ``strata build``."""

    log: bool
    trend: Sequence[str] | None
    variogram: VariogramOptions
    exact: bool


@dataclass(frozen=True, kw_only=True)
class KrigeSpecification(Specification):
    """A call of `krige`."""

    value: str
    where: str | Sequence[str] | None
    missing: Missing
    kriging: KrigingOptions


@dataclass(frozen=True, eq=False)
class Workings:
    """What the kriging found on its way. With ``log``, all of it describes the logarithm.

    Attributes
    ----------
    fit : Fit
        The fitted variograms and the empirical lags.
    values : ndarray
        The samples' values, one for each place, with any trend still in them.
    left_out : LeftOut or None
        The leave-one-out errors. Their ``rows`` are positions in ``values``.
    """

    fit: Fit
    values: FloatArray
    left_out: LeftOut | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Kriged(Result):
    """Predictions for the units of a frame, and the model behind them.

    With ``log``, only ``pred`` and ``var`` are on the original scale; the rest describes the logarithm.

    Attributes
    ----------
    units : GeoDataFrame
        The frame with ``pred`` and its error variance ``var``, both empty where there is no prediction.
    samples : GeoDataFrame
        The samples that were used, in the frame's CRS.
    variogram : Variogram
        The model that was used.
    variograms : DataFrame
        Every ``model`` that was fitted, best first: its ``psill``, ``nugget``, ``range``, ``shape``, ``ratio`` and
        ``azimuth``, its ``misfit`` to the lags, its ``score``, and whether it was ``chosen``.
    trend : DataFrame
        For each ``term`` of the trend, its ``slope`` and ``standard_error``.
    moran : Moran or None
        Moran's ``i`` of the samples, less any trend, and its ``p_value``.
    validation : Validation or None
        The leave-one-out ``mean_error`` and ``rmse``, and the mean squared standardised error ``msse``.
    workings : Workings
        For geoacs's own reports. It may change in any release.
    """

    units: gpd.GeoDataFrame
    samples: gpd.GeoDataFrame
    trend: pd.DataFrame
    moran: Moran | None
    validation: Validation | None
    workings: Workings

    command = "krige"
    _bands = ("pred", "var")

    @property
    def variogram(self) -> Variogram:
        """The model that was used. It can be given again, as the ``model`` of `krige`."""
        return self.workings.fit.best

    @property
    def variograms(self) -> pd.DataFrame:
        """Every model that was fitted, best first, with its ``misfit`` and ``score``."""
        return self.workings.fit.ranking

    def _figures(self) -> dict[str, Any]:
        return {
            "samples": len(self.samples),
            "units": len(self.units),
            "predicted": self.units["pred"].count(),
            "variogram": asdict(self.variogram),
            "variograms": self.variograms,
            "trend": self.trend,
            "moran": self.moran and self.moran._asdict(),
            "validation": self.validation and self.validation._asdict(),
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        tables = {
            "variograms": self.variograms,
            "lags": pd.DataFrame(self.workings.fit.lags._asdict()),
            "trend": self.trend,
        }
        return {"units": self.units, "samples": self.samples} | {n: t for n, t in tables.items() if len(t)}


@method(KRIGE)
def krige(
    samples: gpd.GeoDataFrame,
    *,
    onto: gpd.GeoDataFrame,
    value: str,
    where: str | Sequence[str] | None = None,
    log: bool = False,
    trend: str | Sequence[str] | None = None,
    model: str | Variogram | None = None,
    psill: float | None = None,
    nugget: float | None = None,
    range: float | None = None,
    anisotropy: str | Sequence[float] | None = None,
    exact: bool = False,
    diagnostics: bool = True,
    missing: Missing = None,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Kriged:
    """Predict a variable at every unit of a frame from samples, with the variance of each error.

    A unit at the very place of a sample is taken as another unit there, like a second dwelling at one
    address. So with a nugget it gets what a unit just beside it gets; with none it gets the sample's value.

    Parameters
    ----------
    samples : GeoDataFrame
        The places where the variable was measured. A polygon stands for its centroid.
    onto : GeoDataFrame
        The frame: points, polygons or raster cells.
    value : str
        The column of the samples to predict.
    where : str or sequence of str, optional
        Tests that a sample must pass, such as ``"year=2026"``.
    log : bool, default False
        Krige the logarithm, and return the lognormal mean and variance.
    trend : str or sequence of str, optional
        Columns of both inputs in which the mean is linear; ``"x"`` and ``"y"`` are the coordinates.
    model : str or Variogram, optional
        ``"exponential"``, ``"spherical"``, ``"gaussian"``, ``"matern"`` or ``"power"``; by default the best.
        A `Variogram`, such as an earlier result's, is used as it is, apart from any figure given below.
    psill : float, optional
        The partial sill. It is fitted if not given.
    nugget : float, optional
        The nugget. It is fitted if not given.
    range : float, optional
        The practical range. It is fitted if not given.
    anisotropy : str or pair of float, optional
        The longest range over the shortest, and the azimuth of the longest in degrees clockwise from north,
        such as ``(2, 40)``. ``range`` is then the longest. ``"auto"`` fits both by restricted likelihood, and
        keeps them only if they are clearly better than none.
    exact : bool, default False
        Krige every unit from all the samples, even in a job that is large enough for tiles.
    diagnostics : bool, default True
        Whether to compute Moran's I and the leave-one-out errors, and to test for anisotropy.
    missing : number, str or sequence of them, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int or numpy.random.Generator, optional
        For the permutations of Moran's I. The predictions do not depend on it.
    executor : concurrent.futures.Executor, optional
        Does the pieces of a large job.

    Returns
    -------
    Kriged
        Its ``units`` are the frame with the prediction ``pred`` and the error variance ``var``. It also has
        the ``variogram``, the ``trend`` and the checks.

    Notes
    -----
    This is ordinary kriging (Cressie 1993, section 3.2). For a unit 0 and samples i and j, the weights ``λ``
    and the Lagrange multiplier ``μ`` solve the first line::

        Σ_j λ_j γ_ij + μ = γ_i0,    Σ_j λ_j = 1
        m  = Σ_i λ_i z_i
        s² = Σ_i λ_i γ_i0 + μ

    A trend's slopes ``β`` are fitted by generalised least squares, and the residuals are kriged. ``s²`` then
    gains ``r′ Cov(β) r``, where ``r`` is the unit's trend values less their kriged values. That equals
    universal kriging (section 3.4).

    With ``log``, ``pred = exp(m + s² / 2)`` and ``var = (exp(s²) − 1) pred²``.

    References
    ----------
    Cressie, N. A. C. (1993). Statistics for Spatial Data, revised edition. Wiley.

    Examples
    --------
    >>> wells = gpd.GeoDataFrame({"depth": [10, 20]}, geometry=gpd.points_from_xy([0, 800], [0, 0]))
    >>> sites = gpd.GeoDataFrame(geometry=gpd.points_from_xy([0, 400], [0, 0]))
    >>> result = krige(wells, onto=sites, value="depth", model="spherical", psill=4, nugget=0, range=300)
    >>> result.units[["pred", "var"]].round(6)
       pred  var
    0  10.0  0.0
    1  15.0  6.0
    """
    variogram = VariogramOptions(model=model, psill=psill, nugget=nugget, range=range, anisotropy=anisotropy)
    kriging = KrigingOptions(log=log, trend=as_list(trend), variogram=variogram, exact=exact)
    spec = KrigeSpecification(value=value, where=where, missing=missing, kriging=kriging)
    with plain_algebra():
        return _kriged(samples, onto, spec, seed_or_fresh(seed) if diagnostics else None, executor)


def _kriged(
    samples: gpd.GeoDataFrame,
    onto: gpd.GeoDataFrame,
    spec: KrigeSpecification,
    seed: int | None,
    executor: Executor | None,
) -> Kriged:
    """With no ``seed``, there are no diagnostics."""
    log, terms, exact = spec.kriging.log, as_list(spec.kriging.trend), spec.kriging.exact
    source, asked = source_of(samples, "the samples"), spec.kriging.variogram
    data = prepare(samples, onto, spec.value, log, terms, spec.missing, spec.where)
    if exact:
        check_room(len(data.xy), source)
    # The trend and the residuals' variogram each need the other, so they are fitted in turn.
    line = ordinary_trend(data.values, data.covariates)
    for _ in range(2 if terms else 1):
        fit = asked.fit(data.xy, _residuals(data, line), source)
        line = generalised_trend(data.xy, data.values, data.covariates, fit.best, whole=exact)
    residuals = _residuals(data, line)
    _check_model(fit, asked, residuals, source)

    arrays = data.xy, data.values, data.covariates, data.targets, data.target_covariates
    mean, variance = predict(*arrays, variogram=fit.best, trend=line, whole=exact, executor=executor)
    columns = np.full((2, len(data.frame)), np.nan)
    columns[:, data.reached] = _lognormal(mean, variance) if log else (mean, variance)
    units = with_columns(data.frame, {"pred": columns[0], "var": columns[1]})

    options = KRIGE.record(replace(spec, value=data.column).keywords())
    moran = checks = validation = None
    if seed is None:
        options["diagnostics"] = False
    else:
        moran = morans_i(data.xy, residuals, seed)
        checks = left_out(data.xy, residuals, data.covariates, fit.best)
        validation = checks.validation() if checks else None
        _warn_of_doubts(moran, validation, source)
        if asked.anisotropy is None:
            warn_of_anisotropy(fit, source)
    if log and checks:
        _warn_of_lognormal_bias(data, checks, source)
    if not log:
        _warn_of_negatives(data, mean, source)
    slopes = np.array([line.slopes, np.sqrt(np.diag(line.covariance))]) / data.scales
    return Kriged(
        units=units,
        samples=data.used,
        trend=pd.DataFrame({"term": terms, "slope": slopes[0], "standard_error": slopes[1]}),
        moran=moran,
        validation=validation,
        workings=Workings(fit, data.values, checks),
        options=options,
        seed=seed,
    )


def _residuals(data: Inputs, line: Trend) -> FloatArray:
    """The values less the trend, and exactly 0 if nothing but rounding is left."""
    residuals = data.values - data.covariates @ line.slopes
    return residuals if np.ptp(residuals) > 1e-13 * np.abs(data.values).max() else np.zeros(len(residuals))


def _check_model(fit: Fit, asked: VariogramOptions, residuals: FloatArray, source: str) -> None:
    variogram = fit.best
    if variogram.sill == 0 and residuals.any():
        raise GeoacsError(
            f"{source}: the values vary, but the variogram's partial sill and nugget are both 0. "
            "Give --psill or --nugget above 0, or leave them out to have them fitted."
        )
    if variogram.sill == 0:
        warn(f"{source}: the values do not vary, apart from any trend, so every error variance is 0.")
    elif len(asked.held) < 3 and len(residuals) < FEW_SAMPLES:
        warn(f"{source}: a variogram from only {len(residuals)} places is rough, and so are the variances.")
    if "range" not in asked.held and fit.is_still_rising:
        warn(
            f"{source}: the variogram does not level off, so its range of {variogram.range:,.6g} is only the "
            "longest that was tried. If the values drift across the map, try --trend x,y."
        )


def _lognormal(mean: FloatArray, variance: FloatArray) -> FloatArray:
    """The mean and variance of exp(Y), for a normal Y."""
    with np.errstate(over="ignore", invalid="ignore"):
        expected = np.exp(mean + variance / 2)
        moments = np.array([expected, np.expm1(variance) * expected**2])
    if (lost := ~np.isfinite(moments).all(axis=0)).any():
        moments[:, lost] = np.nan
        warn(
            f"The lognormal variance overflows, which leaves {counted(int(lost.sum()), 'unit')} without a "
            "prediction. With --log, --psill and --nugget describe the logarithm; check them, and any trend."
        )
    return moments


def _warn_of_lognormal_bias(data: Inputs, checks: LeftOut, source: str) -> None:
    """The logarithm can pass every check while its back-transformed mean is far off."""
    logarithms = data.values[checks.rows]
    with np.errstate(over="ignore"):
        true, predicted = np.exp(logarithms), np.exp(logarithms - checks.errors + checks.variances / 2)
    if len(true) < FEW_SAMPLES or not np.isfinite(predicted).all():
        return
    beyond_chance = abs(predicted.mean() - true.mean()) > 2 * np.std(predicted - true) / np.sqrt(len(true))
    if beyond_chance and not 0.8 < predicted.mean() / true.mean() < 1.25:
        warn(
            f'{source}: on the original scale, the samples of "{data.column}" average {true.mean():,.4g}, but their '
            f"predictions from each other average {predicted.mean():,.4g}. The values are not lognormal, so the "
            "predictions are biased. Krige without --log."
        )


def _warn_of_negatives(data: Inputs, predictions: FloatArray, source: str) -> None:
    if data.values.min() >= 0 and (negative := predictions < -1e-3 * data.values.mean()).any():
        cure = "Try --log" if data.values.min() > 0 else "Read them as 0"
        warn(
            f'{source}: no sample of "{data.column}" is negative, but {counted(int(negative.sum()), "prediction")} '
            f"fell below 0, down to {predictions.min():,.4g}. {cure}, or try another --model."
        )


def _warn_of_doubts(moran: Moran | None, validation: Validation | None, source: str) -> None:
    if moran and moran.p_value > 0.05:
        warn(
            f"{source}: the samples show no spatial structure (Moran's I is {moran.i:.2f}, p = "
            f"{moran.p_value:.2f}), so kriging adds little to their mean or trend."
        )
    if validation and validation.n >= FEW_SAMPLES and not 0.5 <= validation.msse <= 2:
        warn(
            f"The mean squared standardised error is {validation.msse:.3g} where it should be near 1, so the "
            f"error variances are too {'small' if validation.msse > 1 else 'large'}. Try another --model, "
            "or --log if the values are skewed."
        )
