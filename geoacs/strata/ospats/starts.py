"""Simple stratifications: starts for the search, and baselines to compare it with."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.strata.ospats.objective import Units


def cumulative_root_frequency(values: FloatArray, strata: int) -> IntArray:
    """Strata that cut the cumulative square root of the values' frequency into equal steps.

    >>> cumulative_root_frequency(np.array([1.0, 1.1, 5.0, 5.2, 9.0, 9.1]), 3)
    array([0, 0, 1, 1, 2, 2])
    """
    bins = max(100, 10 * strata)
    place = np.minimum(((values - values.min()) / (np.ptp(values) or 1) * bins).astype(int), bins - 1)
    roots = np.sqrt(np.bincount(place))
    middle = (np.cumsum(roots) - roots / 2) / roots.sum()
    return (middle * strata).astype(int)[place]


def k_means(features: FloatArray, strata: int, rng: np.random.Generator) -> IntArray:
    """k-means clusters of the rows, with centres fitted to a few thousand of them."""
    features = np.asfortranarray(features)  # whose columns add up much faster
    features = (features - features.mean(axis=0)) / (features.std(axis=0).max() or 1)
    some = features[rng.permutation(len(features))[: max(2000, 20 * strata)]]
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # the search refills a cluster that empties
        centres = kmeans2(some, some[:strata], iter=15, minit="matrix")[0]
    return vq(features, centres)[0].astype(int)


def starts(units: Units, strata: int, count: int, rng: np.random.Generator) -> Iterator[IntArray]:
    """Cumulative √f, then k-means on prediction, error and position, with ever more weight on position."""
    yield cumulative_root_frequency(units.pred, strata)
    position = units.xy / (units.xy.std(axis=0).max() or 1)
    scale = np.sqrt(units.pred.var() + units.var.mean()) or 1
    for weight in np.geomspace(0.03, 2, count - 1):
        yield k_means(np.c_[units.pred, units.error, position * weight * scale], strata, rng)
