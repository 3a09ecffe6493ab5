"""Kriging any number of samples onto any number of targets, in pieces of bounded size.

Small tiles stand in for a large neighbourhood, each as small as its error at probes allows.
The samples that a tile leaves out add only a smooth surface to its predictions. So the values of those that it keeps
are adjusted, by least squares, until they give that surface too. Other probes then measure what error is left.

A tile holds at most 32 samples, and is kriged from 56 to 640: a large nugget or a long range needs more. Its error is
measured against kriging from all the samples or, past 2,000, from the 1,000 around its region. Under a model with a
sill, all regions share one overall mean.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.memory import require_memory
from geoacs.core.work import cores, each
from geoacs.kriging.engine import Neighbourhood, chunk_size
from geoacs.kriging.places import blocks, evenly, sides, z_codes
from geoacs.kriging.system import standardised
from geoacs.kriging.trend import WHOLE, Trend, overall_mean
from geoacs.kriging.variogram import Variogram

_REGION, _AROUND = 200, 1_000  # samples in a region, and those in and around it that it is kriged from
_SCOUTS = 64
_WHOLE_PAIRS = 10**8  # of a sample and a target; a pair costs more, the more samples there are
_MOST_TARGETS = 500_000  # in a piece of tiles
_BYTES_FOR_A_PAIR = 64  # of samples, in PyKrige's matrices
CORE = 32
"""The most samples among a tile's own targets."""
SIZES = (56, 80, 112, 160, 224, 320, 448, 640)
TOLERANCE = 0.02
"""The largest error at any probe, in the prediction or in its standard error, as a share of the standard error."""
_FEWEST_TARGETS = 400  # fewer do not repay the probes
_CELLS, _SCOUTS = 12, 24
_COMPASS = np.array([np.sin(np.arange(8) * np.pi / 4 + 0.1), np.cos(np.arange(8) * np.pi / 4 + 0.1)]).T
_RIDGE = 1e-5


class Piece(NamedTuple):
    """Samples, and their targets: one array to krige from all of them, or a list of tiles."""

    samples: Neighbourhood
    targets: FloatArray | list[FloatArray]


def predict(
    xy: FloatArray,
    values: FloatArray,
    covariates: FloatArray,
    targets: FloatArray,
    target_covariates: FloatArray,
    *,
    variogram: Variogram,
    trend: Trend,
    whole: bool = False,
    executor: Executor | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Universal kriging's prediction and variance at each target; a large job in tiles, unless ``whole``.

    The prediction is the trend plus the kriged residual. The variance is that of ordinary kriging plus
    ``r′ Cov(β) r``, where ``r`` is the target's covariates less the kriged covariates.
    """
    residuals = values - covariates @ trend.slopes
    centre, spread = np.median(residuals), np.sqrt(variogram.sill)
    drift = centre + target_covariates @ trend.slopes
    if spread == 0:
        return drift, np.zeros(len(targets))

    columns = np.column_stack([(residuals - centre) / spread, covariates])
    samples = Neighbourhood(variogram.isotropic(xy), columns, standardised(replace(variogram, ratio=1.0)))
    tiled = not whole and _is_large(len(xy), len(targets))
    pieces, rows = zip(*(_in_tiles if tiled else _whole)(samples, variogram.isotropic(targets)), strict=True)
    threads = 1 if not tiled and len(xy) > 2 * WHOLE else cores()  # each holds its own matrices
    kriged = np.empty((len(targets), columns.shape[1] + 1))
    answers = each(_krige_piece, pieces, "Kriging", executor, threads=threads)
    for part, answer in zip(rows, answers, strict=True):
        kriged[part] = answer
    unexplained = target_covariates - kriged[:, 1:-1]
    of_trend = np.sum(unexplained @ trend.covariance * unexplained, axis=1)
    return drift + spread * kriged[:, 0], np.maximum(variogram.sill * kriged[:, -1] + of_trend, 0)


def check_room(samples: int, source: str) -> None:
    """Refuse to solve more samples as one system than this computer can hold."""
    what = f"{source}: kriging from all {samples:,} samples at once"
    require_memory(_BYTES_FOR_A_PAIR * samples**2, what, "Leave out --exact.")


def _is_large(samples: int, targets: int) -> bool:
    return samples > WHOLE or (samples > _AROUND and samples * targets > _WHOLE_PAIRS)


def _krige_piece(piece: Piece) -> FloatArray:
    samples = replace(piece.samples)  # a copy, so that its factors are dropped when the piece is done
    targets = piece.targets
    return krige_in_tiles(samples, targets) if isinstance(targets, list) else samples.krige(targets)


def _whole(samples: Neighbourhood, targets: FloatArray) -> Iterator[tuple[Piece, IntArray]]:
    size = 2 * chunk_size(len(samples.xy))
    for rows in np.split(np.arange(len(targets)), np.arange(size, len(targets), size)):
        yield Piece(samples, targets[rows]), rows


def _in_tiles(samples: Neighbourhood, targets: FloatArray) -> Iterator[tuple[Piece, IntArray]]:
    """Regions of tiles. A target goes with the tile of its nearest sample."""
    xy, tree, is_solvable = samples.xy, KDTree(samples.xy), len(samples.xy) <= WHOLE
    regions = blocks(xy, WHOLE // 2 if is_solvable else _REGION)
    tiles = [[region[rows] for rows in blocks(xy[region], CORE)] for region in regions]
    members = iter(_members(tree, [tile for region in tiles for tile in region], targets))
    if not is_solvable and samples.variogram.model != "power":
        mean, mean_variance = overall_mean(xy, samples.columns, samples.variogram)
        samples = replace(samples, mean=mean, mean_variance=mean_variance)
    for region, own in zip(regions, tiles, strict=True):
        inside = [rows for rows in (next(members) for _ in own) if len(rows)]
        if not inside:
            continue
        around, every = samples, np.concatenate(inside)
        if not is_solvable:
            scouts = [xy[region[evenly(len(region), _SCOUTS)]], targets[every[evenly(len(every), _SCOUTS)]]]
            near = nearest_by_rank(tree, region, np.vstack(scouts), _AROUND)
            around = replace(samples, xy=xy[near], columns=samples.columns[near])
        for part in _batches(inside):
            yield Piece(around, [targets.take(rows, axis=0) for rows in part]), np.concatenate(part)


def _members(tree: KDTree, tiles: list[IntArray], targets: FloatArray) -> list[IntArray]:
    """The targets of each tile, in Z-order: so the search is quick, and the order of the rows changes nothing."""
    tile_of = np.empty(tree.n, dtype=np.min_scalar_type(len(tiles)))
    tile_of[np.concatenate(tiles)] = np.repeat(np.arange(len(tiles)), [len(tile) for tile in tiles])
    order = np.argsort(z_codes(targets))
    tile = tile_of[tree.query(targets.take(order, axis=0), workers=cores())[1]]
    return np.split(
        order[np.argsort(tile, kind="stable")], np.cumsum(np.bincount(tile, minlength=len(tiles)))[:-1]
    )


def _batches(tiles: list[IntArray]) -> Iterator[list[IntArray]]:
    """The tiles in runs of about `_MOST_TARGETS` targets. A tile with more is cut."""
    parts = [part for rows in tiles for part in np.array_split(rows, -(-len(rows) // _MOST_TARGETS))]
    ends = np.cumsum([len(part) for part in parts])
    batch = (ends - 1) * -(-ends[-1] // _MOST_TARGETS) // ends[-1]
    for number in np.unique(batch):
        yield [parts[at] for at in np.flatnonzero(batch == number)]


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
