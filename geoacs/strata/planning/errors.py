"""How large the errors of the predictions are, and how far two of them are alike."""

from dataclasses import dataclass

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.kriging import Kriged

_DOUBT = 0.98
"""The share of the pilot's resamples that a forecast's range spans. They miss what the pilot has not seen, so
on real populations it holds the truth about nine times in ten."""
_RESAMPLES = 1000


@dataclass(frozen=True)
class Errors:
    """The errors as a forecast takes them.

    Each stated variance is multiplied by ``scale``, which ``doubt`` brackets. A share ``shared`` of it has
    the correlation ``exp(−3 d / range)``, and the rest has none.
    """

    range: float
    shared: FloatArray | float = 1.0
    scale: float = 1.0
    doubt: tuple[float, float] | None = None

    def correlation(self, distances: FloatArray) -> FloatArray:
        return np.exp(-np.minimum(3 * distances / self.range, 100))


def kriging_errors(kriged: Kriged) -> Errors:
    """The errors of a kriging, scaled to those that it makes in the pilot.

    They are alike over a much shorter distance than the values are. Near 0 their variogram rises as that of
    the values does, but it ends at the kriging variance.
    """
    model, log = kriged.variogram, kriged.options["log"]
    pred, var = (kriged.units[name].to_numpy() for name in ("pred", "var"))
    with np.errstate(invalid="ignore", divide="ignore"):
        variances = np.log1p(var / pred**2) if log else var
        shared = np.nan_to_num(np.clip(1 - model.nugget / variances, 0, 1))
    correlated = np.nan_to_num(variances) * shared
    distances = model.range * np.geomspace(1e-5, 1, 200)
    typical = np.median(correlated[correlated > 0]) if correlated.any() else 0
    reach = 3 * np.interp(typical, model.gamma(distances) - model.nugget, distances)
    return Errors(min(float(reach), model.range), shared, *_scale(kriged))


def _scale(kriged: Kriged) -> tuple[float, tuple[float, float] | None]:
    """``Σ (e² / σ) / Σ σ`` over the pilot's leave-one-out errors, on the original scale, and its range.

    After a logarithm, ``Σ e² / Σ σ²`` would rest on the few largest predictions, and come out too small.
    """
    if (checks := kriged.workings.left_out) is None or not len(checks.rows):
        return 1.0, None
    errors, variances = checks.errors, checks.variances
    if kriged.options["log"]:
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
    low, high = np.quantile(scales, [(1 - _DOUBT) / 2, (1 + _DOUBT) / 2])
    return float(squares.sum() / deviations.sum()), (float(low), float(high))
