"""Geometric anisotropy: as the user gives it, as the samples suggest it, and a warning if it is ignored."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.kriging.likelihood import Likelihood

FEWEST_FOR_ANISOTROPY = 30
_FAMILIES = (("exponential", None), ("matern", 1.5), ("gaussian", None))
_CLEAR = 13.8  # χ² with 2 degrees of freedom passes it once in 1,000 times

Given = str | Sequence[float] | None
"""``"auto"``, or a ratio and an azimuth as a pair or as text."""


class Anisotropy(NamedTuple):
    """The longest range over the shortest, and its direction in degrees clockwise from north."""

    ratio: float = 1.0
    azimuth: float = 0.0


def parsed(given: Given) -> Anisotropy | Literal["auto"]:
    """The option, checked.

    >>> parsed("2, 220"), parsed(None).ratio
    (Anisotropy(ratio=2.0, azimuth=40.0), 1.0)
    """
    if given is None:
        return Anisotropy()
    if isinstance(given, str) and given.strip().lower() == "auto":
        return "auto"
    try:
        ratio, azimuth = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        ratio = azimuth = np.nan
    if not np.isfinite([ratio, azimuth]).all():
        raise GeoacsError(
            f"--anisotropy is {given!r}. Give auto, or two numbers such as 2,40: the longest range over the "
            "shortest, and the direction of the longest in degrees clockwise from north."
        )
    if not 1 <= ratio <= 1000:
        hint = (
            f" If {ratio:g} is the shortest over the longest, give {1 / ratio:.4g}." if 0 < ratio < 1 else ""
        )
        raise GeoacsError(
            f"--anisotropy has a ratio of {ratio:g}. Give the longest range over the shortest, from 1 to 1,000.{hint}"
        )
    return Anisotropy(ratio, azimuth % 180)


def suggested(xy: FloatArray, values: FloatArray) -> Anisotropy | None:
    """The likeliest anisotropy of values at distinct places, if it is clearly likelier than none."""
    if len(xy) < FEWEST_FOR_ANISOTROPY or not np.ptp(values):
        return None
    searches = [Likelihood(xy, values, *family).likeliest() for family in _FAMILIES]
    best = min(searches, key=lambda each: each.deviance)
    if min(each.isotropic_deviance for each in searches) - best.deviance < _CLEAR:
        return None
    return Anisotropy(round(best.ratio, 2), round(best.azimuth, 1) % 180)
