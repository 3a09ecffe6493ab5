"""Confidence limits for the mean of a rare, clustered variable."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtri, stdtrit

from geoacs.core.arrays import BoolArray, FloatArray, IntArray

SCALES = ("log", "t", "normal")


class Evidence(NamedTuple):
    """What limits need to know of each of some samples, besides its estimate.

    ``seen`` and ``certain`` are the totals of the final sample and of the known networks, over N. ``seen`` is
    None if values can be negative. ``unseen`` is the weight in the mean of a draw that was missed, if each of
    its units holds 1: ``(1 - π) / π / N`` for a single unit whose chance of being drawn is π.
    """

    seen: FloatArray | None
    certain: float
    found: BoolArray
    degrees_of_freedom: IntArray | int
    unseen: FloatArray


@dataclass(frozen=True)
class Limits:
    """How limits are set: on a ``scale``, or from a ``ceiling`` on what one unit can hold."""

    scale: str = "log"
    level: float = 0.95
    ceiling: float | None = None

    def of(
        self, mean: FloatArray, variance: ArrayLike, unimproved: ArrayLike, evidence: Evidence
    ) -> tuple[FloatArray, FloatArray]:
        """The limits of the mean. The known networks are taken out first, and added back."""
        certain = evidence.certain
        seen = None if evidence.seen is None else evidence.seen - certain
        if self.ceiling is None or seen is None:
            lower, upper = confidence_limits(
                mean - certain,
                variance_for_limits(variance, unimproved),
                scale=self.scale,
                level=self.level,
                degrees_of_freedom=evidence.degrees_of_freedom,
                seen=seen,
                found=evidence.found,
            )
        else:
            unseen = self.ceiling * evidence.unseen
            lower, upper = gamma_limits(mean - certain, np.asarray(unimproved), unseen, self.level)
            lower, upper = np.maximum(lower, seen), np.maximum(upper, seen)
        return lower + certain, upper + certain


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


def confidence_limits(
    mean: FloatArray,
    variance: FloatArray,
    *,
    scale: str,
    level: float,
    degrees_of_freedom: IntArray | int,
    seen: FloatArray | float | None,
    found: BoolArray | bool,
) -> tuple[FloatArray, FloatArray]:
    """Lower and upper limits; NaN where the sample gives none.

    With the half-width ``h = t √variance``, they are ``mean ± h``, or ``mean exp(± h / mean)`` on the log scale.
    ``seen`` is the final sample's total over N, below which the mean cannot lie, or None if values can
    be negative; the log scale then gives way to t. A sample that ``found`` no network has no limits, nor
    has one whose variance estimate is not positive.

    Examples
    --------
    >>> one = np.array([1.0])
    >>> np.round(confidence_limits(one, one, scale="log", level=0.95, degrees_of_freedom=9,
    ...                            seen=0.25, found=True), 2).ravel()
    array([0.25, 9.6 ])
    """
    tail = (1 + level) / 2
    quantile = ndtri(tail) if scale == "normal" else stdtrit(degrees_of_freedom, tail)
    informative = found & (variance > (1e-12 * mean) ** 2)
    half_width = quantile * np.sqrt(np.where(informative, variance, np.nan))
    if scale == "log" and seen is not None:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            lower, upper = mean * np.exp(-half_width / mean), mean * np.exp(half_width / mean)
    else:
        lower, upper = mean - half_width, mean + half_width
    if seen is not None:
        lower = np.maximum(lower, seen)
    return lower, np.where(np.isfinite(upper) & (upper > lower), upper, np.nan)


def variance_for_limits(variance: ArrayLike, unimproved: ArrayLike) -> FloatArray:
    """A Rao-Blackwell variance estimate can be negative, and then the unimproved one stands in."""
    return np.where(np.greater(variance, 0), variance, unimproved)
