"""Strata that need no search: the household paper's two baselines, and compact strata of equal size."""

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.strata.ospats.moves import LEAST, Partition, refilled
from geoacs.strata.ospats.objective import Units
from geoacs.strata.ospats.search import unstratified
from geoacs.strata.ospats.starts import cumulative_root_frequency, k_means
from geoacs.tables.groups import members_of


def baseline(units: Units, strata: int, method: str) -> Partition:
    """Strata by ``cumrootf`` or ``kmeans``, numbered by rising mean prediction, or ``compact`` ones."""
    if method == "compact":
        return Partition(compact(units.xy, units.weighted(np.ones(len(units))), strata), np.zeros(strata), 0)
    order = np.lexsort((units.pred, *units.xy.T))
    labels = np.empty(len(units), dtype=int)
    labels[order] = _labels(units.take(order), strata, method)
    labels = np.argsort(np.argsort(units.means(labels, units.pred), kind="stable"))[labels]
    return Partition(labels, np.array([unstratified(units.take(rows)) for rows in members_of(labels)]))


def _labels(units: Units, strata: int, method: str) -> IntArray:
    if method == "cumrootf":
        return refilled(units, cumulative_root_frequency(units.pred, strata), strata)
    places = units.xy - units.xy.mean(axis=0)
    features = np.c_[units.pred / (units.pred.std() or 1), places / (places.std() or 1)]
    return refilled(units, k_means(features, strata, np.random.default_rng(0)), strata)


def compact(xy: FloatArray, sizes: FloatArray, strata: int) -> IntArray:
    """Strata of equal size, made by cutting the map across its longest direction again and again.

    >>> compact(np.c_[np.arange(6.0), np.zeros(6)], np.ones(6), 3)
    array([0, 0, 1, 1, 2, 2])
    """
    labels = np.zeros(len(xy), dtype=int)
    if strata == 1:
        return labels
    longest = np.linalg.eigh(np.cov(xy.T, aweights=sizes, ddof=0))[1][:, 1].round(9)
    order = np.lexsort((*xy.T, xy @ (longest * np.sign(longest[np.abs(longest).argmax()]))))
    before, middles = strata // 2, np.cumsum(sizes[order]) - sizes[order] / 2
    cut = np.searchsorted(middles, sizes.sum() * before / strata)
    first, second = np.split(order, [np.clip(cut, LEAST * before, len(xy) - LEAST * (strata - before))])
    labels[first] = compact(xy[first], sizes[first], before)
    labels[second] = before + compact(xy[second], sizes[second], strata - before)
    return labels
