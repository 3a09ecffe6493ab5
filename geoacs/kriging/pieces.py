"""Kriging any number of samples onto any number of targets, in pieces of bounded size."""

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
from geoacs.kriging.places import blocks, evenly, z_codes
from geoacs.kriging.system import standardised
from geoacs.kriging.tiles import CORE, krige_in_tiles, nearest_by_rank
from geoacs.kriging.trend import WHOLE, Trend, overall_mean
from geoacs.kriging.variogram import Variogram

_REGION, _AROUND = 200, 1_000  # samples in a region, and those in and around it that it is kriged from
_SCOUTS = 64
_WHOLE_PAIRS = 10**8  # of a sample and a target; a pair costs more, the more samples there are
_MOST_TARGETS = 500_000  # in a piece of tiles
_BYTES_FOR_A_PAIR = 64  # of samples, in PyKrige's matrices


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
    for part, answer in zip(
        rows, each(_krige_piece, pieces, "Kriging", executor, threads=threads), strict=True
    ):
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
    return (
        krige_in_tiles(samples, piece.targets)
        if isinstance(piece.targets, list)
        else samples.krige(piece.targets)
    )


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
