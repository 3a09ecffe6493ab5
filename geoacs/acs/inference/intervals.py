"""Confidence limits for the mean of a rare, clustered variable."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from geoacs.core.arrays import BoolArray, FloatArray

SCALES = ("log", "t", "normal")


def confidence_limits(
    mean: FloatArray,
    variance: FloatArray,
    *,
    scale: str,
    level: float,
    degrees_of_freedom: int,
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
