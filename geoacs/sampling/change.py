"""The variance of the change between two rounds whose samples overlap."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from geoacs.core.arrays import FloatArray, IntArray

_LEFT, _STAYED, _ENTERED = range(3)


class UnitTotals(NamedTuple):
    """One round's estimates × first-stage units: the weighted ``totals`` of their scores, and their ``variance``.

    ``strata`` and ``units`` are labels that mean the same in every round. The units are in the order of their
    draw, and each has its stratum's sampling rate among ``rates``, where 0 means with replacement.
    """

    totals: FloatArray
    variance: FloatArray
    strata: np.ndarray
    units: np.ndarray
    rates: FloatArray


def change_variance(before: UnitTotals, after: UnitTotals, *, spread: bool) -> tuple[FloatArray, FloatArray]:
    """For each estimate, the variance of its change and Satterthwaite's degrees of freedom.

    Let ``z₁`` and ``z₂`` be a unit's totals in the two rounds. In a stratum, ``l`` units left, ``c`` stayed and
    ``e`` entered. The design fixes those numbers, so each part has its own sample variance ``s²``::

        l s²(z₁) + c s²(z₂ − z₁) + e s²(z₂) − s²(√(f₂ n₂) z₂ − √(f₁ n₁) z₁)

    The last term, over the units that stayed, is the finite population correction. For simple random samples this
    is unbiased for ``N² [S₁² / n₁ + S₂² / n₂ − 2 c S₁₂ / (n₁ n₂)] − N S²(y₂ − y₁)``. A part of one unit takes
    the ``s²`` of its whole round, and so claims no covariance.

    >>> ones, ids = np.ones(3), np.arange(3)
    >>> first = UnitTotals(np.array([[1.0, 5, 9]]), np.array([48.0]), ones, ids, 0 * ones)
    >>> change_variance(first, first._replace(totals=np.array([[2.0, 7, 12]])), spread=False)
    (array([3.]), array([2.]))
    """
    strata = pd.factorize(np.r_[before.strata, after.strata])[0]
    units, count, cut = pd.factorize(np.r_[before.units, after.units])[0], strata.max() + 1, len(before.units)
    rounds, keys = np.split(strata, [cut]), np.split(units * count + strata, [cut])
    earlier = pd.Index(keys[0]).get_indexer(keys[1])
    stayed = earlier >= 0
    left = np.delete(np.arange(cut), earlier[stayed])

    def squares(totals: FloatArray, own: IntArray) -> FloatArray:
        return _squares(totals, own, count, spread=spread)

    sizes, rates = [np.bincount(own, minlength=count) for own in rounds], np.zeros((2, count))
    rates[0, rounds[0]], rates[1, rounds[1]] = before.rates, after.rates
    wholes = [squares(each.totals, own) for each, own in zip((before, after), rounds, strict=True)]
    first, second, shared = before.totals[:, earlier[stayed]], after.totals[:, stayed], rounds[1][stayed]
    members = [
        (before.totals[:, left], rounds[0][left], wholes[0]),
        (second - first, shared, wholes[0] + wholes[1]),
        (after.totals[:, ~stayed], rounds[1][~stayed], wholes[1]),
    ]
    counts = np.array([np.bincount(own, minlength=count) for _, own, _ in members])
    parts = np.array(
        [
            n * np.where(n > 1, squares(z, own), whole)
            for n, (z, own, whole) in zip(counts, members, strict=True)
        ]
    )
    roots = np.sqrt(rates * sizes)[:, shared]
    parts[_STAYED] -= squares(roots[1] * second - roots[0] * first, shared)
    parts[_LEFT] *= np.where(sizes[1], 1, 1 - rates[0])
    parts[_ENTERED] *= np.where(sizes[0], 1, 1 - rates[1])
    parts[:, :, (rates == 1).all(axis=0)] = 0
    variance = np.maximum(parts.sum(axis=0), 0).sum(axis=1)

    for each, n, rate, whole in zip((before, after), sizes, rates, wholes, strict=True):
        # What a round borrowed for its strata of one unit.
        borrowed = each.variance - whole @ ((1 - rate) * n)
        variance += np.maximum(borrowed, 0) * ((n == 1) & (rate < 1)).any()
    freedom = np.maximum(np.where(counts > 1, counts, [sizes[0], np.minimum(*sizes), sizes[1]]) - 1.0, 1)
    if spread:
        freedom = 2 * freedom**2 / (3 * freedom - 1)
    parts = np.maximum(parts, 0)
    rounding = variance <= 1e-20 * (np.sum(before.totals**2, axis=1) + np.sum(after.totals**2, axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = parts.sum(axis=(0, 2)) ** 2 / np.sum(parts**2 / freedom[:, None], axis=(0, 2))
    return np.where(rounding, 0, variance), np.where(rounding, np.inf, np.nan_to_num(freedom, nan=1))


def _squares(totals: FloatArray, strata: IntArray, count: int, *, spread: bool) -> FloatArray:
    """Estimates × strata: ``s²`` of the totals, or after a spread draw from their successive differences."""
    order, sizes = np.argsort(strata, kind="stable"), np.bincount(strata, minlength=count)
    totals, strata = totals[:, order], strata[order]
    add_up = csr_array((np.ones(len(strata)), (np.arange(len(strata)), strata)), (len(strata), count))
    if spread:
        deviations = np.diff(totals, prepend=0) / np.sqrt(2) * (np.diff(strata, prepend=-1) == 0)
    else:
        deviations = totals - (totals @ add_up / np.maximum(sizes, 1))[:, strata]
    return deviations**2 @ add_up / np.maximum(sizes - 1, 1)
