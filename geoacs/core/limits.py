"""Confidence intervals from an estimate, its variance and its degrees of freedom. Every function takes arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from geoacs.core.arrays import FloatArray, IntArray

Numbers = FloatArray | IntArray | float
Interval = tuple[FloatArray, FloatArray]
_MILD_SKEW = 0.15  # up to this, symmetric limits hold


def critical_value(level: float, freedom: Numbers = np.inf) -> FloatArray:
    """Student's t for two-sided limits. With infinite degrees of freedom it is the normal quantile.

    >>> critical_value(0.95, np.array([9, np.inf])).round(3)
    array([2.262, 1.96 ])
    """
    tail, known = (1 + level) / 2, np.isinf(freedom)
    return np.where(known, ndtri(tail), stdtrit(np.where(known, 1, freedom), tail))


def t_limits(
    estimate: Numbers, variance: Numbers, freedom: Numbers, level: float, *, skew: Numbers = 0
) -> Interval:
    """``estimate ± t √variance``, with ``(|skew| − 0.15) (2t² + 1) / 6`` added to t on the long tail's side.

    That is from the first Cornish–Fisher term of a studentised mean: a sample that misses the rare high values
    gives a low mean and a low variance together. The other limit is left where it is.

    >>> np.round([t_limits(10, 4, np.inf, 0.95), t_limits(10, 4, np.inf, 0.95, skew=0.25)], 2)
    array([[ 6.08, 13.92],
           [ 6.08, 14.21]])
    """
    t, error = critical_value(level, freedom), np.sqrt(variance)
    lean = np.subtract(skew, np.clip(skew, -_MILD_SKEW, _MILD_SKEW)) * (2 * t**2 + 1) / 6
    return estimate - (t - np.minimum(lean, 0)) * error, estimate + (t + np.maximum(lean, 0)) * error


def log_limits(estimate: Numbers, variance: Numbers, freedom: Numbers, level: float) -> Interval:
    """``estimate · exp(± t √variance / estimate)``, for a quantity that cannot be negative.

    >>> np.round(log_limits(1, 1, 9, 0.95), 2)
    array([0.1, 9.6])
    """
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        relative = critical_value(level, freedom) * np.sqrt(variance) / estimate
        return estimate * np.exp(-relative), estimate * np.exp(relative)


def binomial_limits(share: Numbers, size: Numbers, level: float) -> Interval:
    """Clopper and Pearson's (1934) limits for a share of ``size`` trials, which need not be a whole number.

    >>> np.round(binomial_limits(0, 10, 0.95), 4)
    array([0.    , 0.3085])
    """
    yes, no, tail = np.multiply(size, share), size * np.subtract(1, share), (1 - level) / 2
    lower, upper = betaincinv(yes, no + 1, tail), betaincinv(yes + 1, no, 1 - tail)
    return np.where(yes == 0, 0, lower), np.where(no == 0, 1, upper)


def gamma_limits(
    estimate: FloatArray, variance: FloatArray, unseen: FloatArray | float, level: float
) -> tuple[FloatArray, FloatArray]:
    """Fay and Feuer's (1997) limits, which allow for one more unit, of weighted value ``unseen``, than was found.

    With G the quantile of a gamma distribution by its mean and variance, and w for ``unseen``::

        lower = G(α/2; T, v)        upper = G(1 - α/2; T + w, v + w²)

    Examples
    --------
    For a count of 0 or 3, they are the exact Poisson limits.

    >>> np.round(gamma_limits(np.array([0, 3.0]), np.array([0, 3.0]), 1.0, 0.95), 3)
    array([[0.   , 0.619],
           [3.689, 8.767]])
    """

    def quantile(share: float, mean: FloatArray, spread: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            gamma = gammaincinv(mean**2 / spread, share) * spread / mean
        # With no spread to go by, only what was seen can bound the total from below.
        return np.where(
            (spread <= (1e-9 * mean) ** 2) | (mean == 0), 0 * spread + mean * (share > 0.5), gamma
        )

    estimate, variance, tail = np.maximum(estimate, 0), np.maximum(variance, 0), (1 - level) / 2
    return quantile(tail, estimate, variance), quantile(1 - tail, estimate + unseen, variance + unseen**2)


def answer_table(rows: pd.DataFrame) -> pd.DataFrame:
    """A result's ``answer``, from rows with a ``variance`` and the other columns of the example.

    >>> row = {"variable": "ash", "statistic": "mean", "estimate": 9, "lower": 5, "upper": 13, "method": "t"}
    >>> answer_table(pd.DataFrame([row | {"variance": 4}]))
      variable statistic  estimate  standard_error  lower  upper method
    0      ash      mean       9.0             2.0    5.0   13.0      t
    """
    rows = rows.assign(standard_error=np.sqrt(rows["variance"].astype(float).where(lambda v: v >= 0)))
    figures = dict.fromkeys(("estimate", "standard_error", "lower", "upper"), float)
    return rows[["variable", "statistic", *figures, "method"]].astype(figures).reset_index(drop=True)


@dataclass(frozen=True)
class Means:
    """For each of some blocks: the estimate, its variance, the degrees of ``freedom``, and the skewness."""

    estimate: FloatArray
    variance: FloatArray
    freedom: FloatArray
    skew: FloatArray

    def __getitem__(self, blocks: slice) -> "Means":
        return Means(self.estimate[blocks], self.variance[blocks], self.freedom[blocks], self.skew[blocks])

    def times(self, factor: float | FloatArray) -> "Means":
        """The same in another unit."""
        return replace(self, estimate=self.estimate * factor, variance=self.variance * factor**2)

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        """The confidence limits of each block."""
        return t_limits(self.estimate, self.variance, self.freedom, level, skew=self.skew)
