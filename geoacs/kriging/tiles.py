"""Kriging any number of samples onto any number of targets, in pieces of bounded size."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.work import each
from geoacs.kriging.engine import Piece, chunk_size, krige_piece
from geoacs.kriging.places import blocks, evenly
from geoacs.kriging.system import standardised
from geoacs.kriging.trend import WHOLE, Trend, overall_mean
from geoacs.kriging.variogram import Variogram

_CORE, _TILE = 200, 1_000
_PROBES = 64
_WHOLE_PAIRS = 10**8  # of a sample and a target; a pair costs more, the more samples there are
_CHUNKS_IN_A_PIECE = 4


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

    xy, targets = variogram.isotropic(xy), variogram.isotropic(targets)
    variogram = replace(variogram, ratio=1.0)
    model, columns = standardised(variogram), np.column_stack([(residuals - centre) / spread, covariates])
    tiled = not whole and _is_large(len(xy), len(targets))
    overall = overall_mean(xy, columns, variogram) if tiled and model.model != "power" else None
    pieces, rows = [], []
    for near, inside in _tiles(xy, targets) if tiled else [(np.arange(len(xy)), np.arange(len(targets)))]:
        size, samples = _CHUNKS_IN_A_PIECE * chunk_size(len(near)), (xy[near], columns[near])
        for part in np.split(inside, np.arange(size, len(inside), size)):
            pieces.append(Piece(*samples, targets[part], model, overall))
            rows.append(part)

    kriged, variance = np.empty((len(targets), columns.shape[1])), np.empty(len(targets))
    answers = each(krige_piece, pieces, "Kriging", executor)
    for part, answer in zip(rows, answers, strict=True):
        kriged[part], variance[part] = answer
    unexplained = target_covariates - kriged[:, 1:]
    of_trend = np.sum(unexplained @ trend.covariance * unexplained, axis=1)
    return drift + spread * kriged[:, 0], np.maximum(variogram.sill * variance + of_trend, 0)


def _is_large(samples: int, targets: int) -> bool:
    return samples > WHOLE or (samples > _TILE and samples * targets > _WHOLE_PAIRS)


def _tiles(xy: FloatArray, targets: FloatArray) -> Iterator[tuple[IntArray, IntArray]]:
    """The samples and the targets of each tile. A target goes with the block of its nearest sample."""
    tree, cores = KDTree(xy), blocks(xy, _CORE)
    core_of = np.empty(len(xy), dtype=np.intp)
    core_of[np.concatenate(cores)] = np.repeat(np.arange(len(cores)), [len(core) for core in cores])
    tile = core_of[tree.query(targets)[1]]
    members = np.split(np.argsort(tile), np.cumsum(np.bincount(tile, minlength=len(cores)))[:-1])
    for core, inside in zip(cores, members, strict=True):
        if len(inside):
            inside = inside[np.lexsort(targets[inside].T)]
            probes = np.vstack(
                [xy[core[evenly(len(core), _PROBES)]], targets[inside[evenly(len(inside), _PROBES)]]]
            )
            yield _neighbourhood(tree, core, probes), inside


def _neighbourhood(tree: KDTree, core: IntArray, probes: FloatArray) -> IntArray:
    """The core, then every probe's nearest sample, every probe's second nearest, and so on.

    Going by rank and not by distance keeps a dense town on one side from crowding out the other sides.
    """
    by_rank = np.r_[core, tree.query(probes, k=min(_TILE, tree.n))[1].T.ravel()]
    first_seen = np.sort(np.unique(by_rank, return_index=True)[1])
    return np.sort(by_rank[first_seen[:_TILE]])
