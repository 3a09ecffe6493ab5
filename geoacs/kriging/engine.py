"""One piece of a kriging job. This is the only module that calls PyKrige."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray
from geoacs.kriging.system import kriging_matrix
from geoacs.kriging.variogram import Variogram

_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Piece:
    """Some targets, and the samples to krige them from.

    Attributes
    ----------
    columns
        For each sample: its standardised residual, then its covariates.
    variogram
        With a sill of 1.
    overall
        For a tile: the mean of each column over the whole map, and the variance of such a mean.
    """

    xy: FloatArray
    columns: FloatArray
    targets: FloatArray
    variogram: Variogram
    overall: tuple[FloatArray, float] | None = None


def chunk_size(samples: int) -> int:
    """Targets for one call of PyKrige: few for its memory, but enough to repay inverting the matrix again."""
    return min(max(_CHUNK_CELLS // samples, 4_000), 50_000)


def krige_piece(piece: Piece) -> tuple[FloatArray, FloatArray]:
    """Every column kriged to the targets, and the kriging variance."""
    size = chunk_size(len(piece.xy))
    chunks = np.split(piece.targets, np.arange(size, len(piece.targets), size))
    residual, variance = _ordinary_kriging(piece, chunks)
    if piece.columns.shape[1] == 1 and piece.overall is None:
        return residual[:, None], variance

    # Dual kriging gives what PyKrige does not return: the kriged covariates and the Lagrange multiplier.
    sides = np.zeros((len(piece.xy) + 1, piece.columns.shape[1] + 1))
    sides[:-1, :-1], sides[-1, -1] = piece.columns, 1
    dual = np.linalg.solve(kriging_matrix(piece.xy, piece.variogram), sides)
    solved = np.vstack(
        [dual[-1] - piece.variogram.between_units(cdist(c, piece.xy)) @ dual[:-1] for c in chunks]
    )
    kriged, lagrange = np.column_stack([residual, solved[:, 1:-1]]), solved[:, -1]
    if piece.overall is not None:
        # Away from the samples, each tile would tend to its own mean, and show. Swap it for the overall one.
        (mean, mean_variance), own_mean, own_variance = piece.overall, dual[-1, :-1], 1 - dual[-1, -1]
        weight_of_mean = -lagrange / own_variance
        kriged += np.outer(weight_of_mean, mean - own_mean)
        variance += weight_of_mean**2 * (mean_variance - own_variance)
    return kriged, variance


def _ordinary_kriging(piece: Piece, chunks: list[FloatArray]) -> FloatArray:
    from pykrige.ok import OrdinaryKriging

    def semivariance(_: Any, distances: FloatArray) -> FloatArray:
        return piece.variogram.between_units(distances)

    if len(piece.xy) == 1:  # PyKrige needs a pair
        gamma = piece.variogram.between_units(cdist(piece.targets, piece.xy)[:, 0])
        return np.array([np.full(len(gamma), piece.columns[0, 0]), 2 * gamma])
    # A custom model avoids PyKrige's own conventions for the sill and the range.
    kriging = OrdinaryKriging(
        *piece.xy.T,
        piece.columns[:, 0],
        variogram_model="custom",
        variogram_parameters=[],
        variogram_function=semivariance,
        nlags=1,
        exact_values=False,
    )
    with ThreadPoolExecutor(2) as threads:  # no more, since each holds a chunk's matrices
        return np.hstack(
            list(threads.map(lambda chunk: np.array(kriging.execute("points", *chunk.T)), chunks))
        )
