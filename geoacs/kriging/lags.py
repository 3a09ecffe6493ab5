"""The empirical variogram."""

from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.kriging.places import diagonal, z_codes

_CLASSES = 15
TOLERANCE = 22.5
"""Degrees to either side of a direction."""
_MOST_PAIRS = 1_000_000


class Lags(NamedTuple):
    """For each class of distance: its mean, the semivariance, the pairs used, and its weight in a fit."""

    distance: FloatArray
    gamma: FloatArray
    pairs: IntArray
    weight: FloatArray


def empirical_lags(xy: FloatArray, values: FloatArray) -> Lags:
    """Semivariances up to a third of the extent, of two or more distinct places in Z-order.

    A class of ``N`` pairs at distance ``h`` has weight ``N / h²``. Distances below the usual spacing count
    as that spacing, so that a few very close pairs do not decide the fit.
    """
    steps, gamma, log_share = _pairs(xy, values)
    return _classes(xy, np.sqrt(steps[0] ** 2 + steps[1] ** 2), gamma, log_share)


def directional_lags(xy: FloatArray, values: FloatArray, azimuth: float) -> Lags:
    """The same, of the pairs within `TOLERANCE` of a direction. There may be none."""
    (east, north), gamma, log_share = _pairs(xy, values)
    distance, turn = np.hypot(east, north), np.radians(azimuth)
    along = np.abs(east * np.sin(turn) + north * np.cos(turn)) > distance * np.cos(np.radians(TOLERANCE))
    if not along.any():
        return Lags(*np.empty((4, 0)))
    return _classes(xy, distance[along], gamma[along], log_share[along])


def _classes(xy: FloatArray, distance: FloatArray, gamma: FloatArray, log_share: FloatArray) -> Lags:
    steps = np.hypot(*np.diff(xy, axis=0).T)
    spacing = float(np.median(np.minimum(np.r_[steps, np.inf], np.r_[np.inf, steps])))
    enough = int(np.clip(len(xy) // 3, 5, 300 if len(xy) > 3000 else 30))
    shortest = min(4 * enough, len(distance) - 1)
    cutoff = max(diagonal(xy) / 3, 2.5 * spacing, np.partition(distance, shortest)[shortest])

    edges = _edges(cutoff, spacing)
    lag = np.searchsorted(edges, distance)
    fine = np.array([np.bincount(lag, w, len(edges) + 1)[:-1] for w in (None, distance, gamma, log_share)])
    pairs, *sums = np.add.reduceat(fine, _class_starts(fine[0], enough), axis=1)
    distance, gamma, log_share = sums / pairs
    weight = pairs * np.exp(log_share) / np.maximum(distance, spacing) ** 2
    return Lags(distance, gamma, pairs.astype(int), weight / weight.sum())


def _pairs(xy: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each pair's step in x and y, its half squared difference, and the log of how many pairs it stands for."""
    n = len(xy)
    if n * (n - 1) // 2 > _MOST_PAIRS:
        first, second, log_offset = _some_pairs(xy)
    else:
        first, second = np.triu_indices(n, 1)
        log_offset = np.zeros(len(first))
    steps = np.array([along.take(first) - along.take(second) for along in np.ascontiguousarray(xy.T)])
    return steps, (values.take(first) - values.take(second)) ** 2 / 2, log_offset


def _some_pairs(xy: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    n = len(xy)
    # Offsets along the Z-order that are uniform in their logarithm give each scale about as many pairs.
    rng = np.random.default_rng(0)
    log_offset = rng.uniform(0, np.log(n), _MOST_PAIRS)
    first = np.arange(_MOST_PAIRS) * n // _MOST_PAIRS
    second = (first + np.exp(log_offset).astype(np.intp)) % n
    # That order favours east-west pairs, so every other pair comes from its mirror image.
    mirrored = np.argsort(z_codes(xy[:, ::-1]))
    first[::2], second[::2] = mirrored[first[::2]], mirrored[second[::2]]
    return first, second, log_offset


def _edges(cutoff: float, spacing: float) -> FloatArray:
    """Upper limits of equal classes, the first two cut finer so that a short range still shows."""
    width = cutoff / _CLASSES
    fine = 2 * width * 0.5 ** (np.arange(60, 0, -1) / 2)
    # The last factor keeps the distances of a regular grid off the limits, where rounding would decide.
    return np.r_[fine[fine > spacing / 2], width * np.arange(2, _CLASSES + 1)] * (1 + 1e-7)


def _class_starts(pairs: FloatArray, enough: int) -> list[int]:
    """Where each class starts, once thin ones have been joined to their neighbours."""
    starts, held = [0], 0.0
    for at, count in enumerate(pairs):
        held += count
        if held >= enough and pairs[at + 1 :].sum() >= enough:
            starts.append(at + 1)
            held = 0
    return starts
