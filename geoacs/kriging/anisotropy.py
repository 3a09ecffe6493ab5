"""Geometric anisotropy: as the user gives it, as the samples suggest it, and a warning if it is ignored."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.kriging.likelihood import Likelihood

FEWEST_FOR_ANISOTROPY = 30
_FAMILIES = (("exponential", None), ("matern", 1.5), ("gaussian", None))
_CLEAR, _BEYOND_DOUBT = 9.2, 13.8  # χ² with 2 degrees of freedom passes them once in 100 and in 1,000 times
_OVERWHELMING = 0.5  # for each sample, counting at least 200
_STRONG = 2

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
    return _clear(xy, values, _CLEAR) if _can_tell(values) else None


def evident(xy: FloatArray, values: FloatArray) -> Anisotropy | None:
    """The same if it is strong and beyond doubt. Most isotropic samples are passed after a quick look."""
    looks = (Likelihood(xy, values, model).hints_at_anisotropy() for model in ("exponential", "gaussian"))
    if not _can_tell(values) or not any(looks):
        return None
    found = _clear(xy, values, _BEYOND_DOUBT)
    return found if found and found.ratio >= _STRONG else None


def _can_tell(values: FloatArray) -> bool:
    return len(values) >= FEWEST_FOR_ANISOTROPY and bool(np.ptp(values))


def _clear(xy: FloatArray, values: FloatArray, needed: float) -> Anisotropy | None:
    """In skewed values, a few large ones that happen to line up can pass for anisotropy.

    So the values' normal scores must show it too, unless the evidence is overwhelming.
    """
    found, evidence, count = _likeliest(xy, values)
    if evidence < needed:
        return None
    if evidence > _OVERWHELMING * max(count, 200):
        return found
    _, tie, ties = np.unique(values, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(ties) - ties / 2) / len(values))[tie]
    return found if _likeliest(xy, scores)[1] >= needed else None


def _likeliest(xy: FloatArray, values: FloatArray) -> tuple[Anisotropy, float, int]:
    """The anisotropy, twice the log of its likelihood ratio to none, and the degrees of freedom."""
    likelihoods = [Likelihood(xy, values, *family) for family in _FAMILIES]
    searches = [likelihood.likeliest() for likelihood in likelihoods]
    best = min(searches, key=lambda each: each.deviance)
    evidence = min(each.isotropic_deviance for each in searches) - best.deviance
    return (
        Anisotropy(round(best.ratio, 2), round(best.azimuth % 180, 1) % 180),
        evidence,
        likelihoods[0].freedom,
    )
