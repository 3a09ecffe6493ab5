"""Small tiles that stand in for a large neighbourhood, each as small as its error at probes allows.

The samples that a tile leaves out add only a smooth surface to its predictions. So the values of those that it keeps
are adjusted, by least squares, until they give that surface too. Other probes then measure what error is left.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.kriging.engine import Neighbourhood
from geoacs.kriging.places import evenly, sides

CORE = 32
"""The most samples among a tile's own targets."""
SIZES = (56, 80, 112, 160, 224, 320, 448, 640)
TOLERANCE = 0.02
"""The largest error at any probe, in the prediction or in its standard error, as a share of the standard error."""
_FEWEST_TARGETS = 400  # fewer do not repay the probes
_CELLS, _SCOUTS = 12, 24
_COMPASS = np.array([np.sin(np.arange(8) * np.pi / 4 + 0.1), np.cos(np.arange(8) * np.pi / 4 + 0.1)]).T
_RIDGE = 1e-5


class Probes(NamedTuple):
    """Some of a tile's targets: to fit to, to check predictions at, and to check standard errors at."""

    fitted: FloatArray
    checked: FloatArray
    rim: FloatArray


def krige_in_tiles(large: Neighbourhood, tiles: list[FloatArray]) -> FloatArray:
    """What ``large.krige`` gives for the targets of all these tiles, within `TOLERANCE`. Each is in Z-order."""
    tree, targets, starts = KDTree(large.xy), np.vstack(tiles), np.cumsum([0, *map(len, tiles)])
    answers, left = np.empty((len(targets), large.columns.shape[1] + 1)), np.ones(len(targets), dtype=bool)
    probes = {at: _probes(tile) for at, tile in enumerate(tiles) if len(tile) >= _FEWEST_TARGETS}
    if probes:
        errors = _errors(large.weights(np.vstack([each.rim for each in probes.values()]))[1])
        for at, at_rim in zip(probes, errors.reshape(len(probes), -1), strict=True):
            if small := stand_in(large, tree, probes[at], at_rim):
                rows = slice(starts[at], starts[at + 1])
                answers[rows], left[rows] = small.krige(tiles[at]), False
    if left.any():
        answers[left] = large.krige(targets[left])
    return answers


def stand_in(large: Neighbourhood, tree: KDTree, probes: Probes, errors: FloatArray) -> Neighbourhood | None:
    """The smallest neighbourhood that passes, given the standard ``errors`` at the rim; None if it saves little."""
    fitted, checked, rim = probes
    rounded = large.variogram.nugget >= 0.01  # less, and kriging could magnify the rounding
    wanted, expected = large.probe(fitted, rounded), large.probe(checked, rounded)
    mean_variance = large.mean_variance
    if mean_variance is None and large.variogram.model != "power":
        mean_variance = large.own_variance
    own = np.unique(tree.query(np.vstack([fitted, checked]))[1])
    scouts = np.vstack([large.xy[own], checked[evenly(len(checked), _SCOUTS)]])
    for size in (size for size in SIZES if 1.5 * size < len(large.xy)):
        # Targets far from any sample draw on the whole map, so a few samples come from all over it.
        near = np.union1d(nearest_by_rank(tree, own, scouts, size - size // 6), evenly(tree.n, size // 6))
        small = Neighbourhood(large.xy[near], large.columns[near], large.variogram, None, mean_variance)
        if np.abs(_errors(small.weights(rim)[1]) / errors - 1).max() > TOLERANCE:
            continue
        weights, variances = small.weights(checked)
        columns = _adjusted(small, fitted, wanted)
        gaps = np.abs(weights @ columns - expected)
        # A covariate has a standard deviation of 1, and enters only the variance, through its square.
        if (gaps[:, 0] / _errors(variances)).max() <= TOLERANCE and gaps[:, 1:].max(
            initial=0
        ) <= 2 * TOLERANCE:
            return replace(small, columns=columns, rounded=rounded)
    return None


def nearest_by_rank(tree: KDTree, core: IntArray, scouts: FloatArray, count: int) -> IntArray:
    """So many samples: the core, then every scout's nearest, every scout's second nearest, and so on.

    Going by rank and not by distance keeps a dense town on one side from crowding out the other sides.
    """
    by_rank = np.r_[core, tree.query(scouts, k=min(count, tree.n))[1].T.ravel()]
    first_seen = np.full(tree.n, len(by_rank))
    np.minimum.at(first_seen, by_rank, np.arange(len(by_rank)))
    return np.sort(by_rank[np.sort(first_seen[first_seen < len(by_rank)])[:count]])


def _errors(variances: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(variances, 1e-12))


def _probes(targets: FloatArray) -> Probes:
    """Some from where the targets are dense, some from each cell of a grid, and the outermost."""
    x, y = (
        ((along - along.min()) * ((_CELLS - 1e-6) / (side or 1.0))).astype(np.int16)
        for along, side in zip(targets.T, sides(targets), strict=True)
    )
    cells = x * _CELLS + y
    order, counts = np.argsort(cells, kind="stable"), np.bincount(cells)
    counts = counts[counts > 0]
    last = np.cumsum(counts) - 1
    dense = evenly(len(targets), 192)
    fitted = np.union1d(order[last - counts + 1], np.r_[dense[::3], dense[1::3]])
    outermost = (_COMPASS @ targets.T).argmax(axis=1)
    checked = np.union1d(order[last], dense[2::3])
    rim = np.r_[outermost, dense[16::32]]
    return Probes(targets[np.union1d(fitted, outermost)], targets[checked], targets[rim])


def _adjusted(small: Neighbourhood, probes: FloatArray, wanted: FloatArray) -> FloatArray:
    """The columns, changed as little as will do, so that kriging them gives what is ``wanted`` at the probes."""
    weights, variances = small.weights(probes)
    scale = np.sqrt(variances.mean() / np.maximum(variances, 1e-3 * variances.mean()))[:, None]
    design, gaps = scale * weights, scale * (wanted - weights @ small.columns)
    normal = design.T @ design + _RIDGE * np.eye(len(small.xy))
    return small.columns + np.linalg.solve(normal, design.T @ gaps)
