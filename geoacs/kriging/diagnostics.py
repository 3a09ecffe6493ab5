"""Is there spatial structure, and does the model predict as well as it claims?"""

from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.kriging.places import evenly
from geoacs.kriging.system import leave_one_out
from geoacs.kriging.trend import solvable_blocks
from geoacs.kriging.variogram import Variogram

NEIGHBOURS, PERMUTATIONS = 8, 999
_MOST_FOR_MORAN = 10_000


class Moran(NamedTuple):
    """Moran's I, and the share of permutations that give as much or more."""

    i: float
    p_value: float


class Validation(NamedTuple):
    """The mean, root mean square and mean squared standardised size of ``n`` leave-one-out errors."""

    n: int
    mean_error: float
    rmse: float
    msse: float


class LeftOut(NamedTuple):
    """Each of these ``rows`` less its prediction from the others, and the variance claimed for that error."""

    rows: IntArray
    errors: FloatArray
    variances: FloatArray

    def validation(self) -> Validation:
        squares = self.errors**2
        return Validation(
            len(squares),
            float(self.errors.mean()),
            float(np.sqrt(squares.mean())),
            float(np.mean(squares / self.variances)),
        )


def morans_i(xy: FloatArray, values: FloatArray, seed: int) -> Moran | None:
    """Moran's I on the row-standardised graph of nearest neighbours; None where it has no meaning."""
    from libpysal.graph import Graph

    rows = evenly(len(xy), _MOST_FOR_MORAN)
    z = values[rows] - values[rows].mean()
    if len(z) < 4 or not z.any():
        return None
    weights = Graph.build_knn(xy[rows], k=min(NEIGHBOURS, len(z) // 3)).transform("r").sparse
    rng = np.random.default_rng(seed)
    observed = z @ (weights @ z)
    shuffled = (rng.permutation(z) for _ in range(PERMUTATIONS))
    as_large = sum(other @ (weights @ other) >= observed for other in shuffled)
    return Moran(float(observed / (z @ z)), float((as_large + 1) / (PERMUTATIONS + 1)))


def left_out(
    xy: FloatArray, values: FloatArray, covariates: FloatArray, variogram: Variogram
) -> LeftOut | None:
    """Predict each sample from the others, or from the others of its block where there are thousands."""
    if variogram.sill == 0 or len(xy) < covariates.shape[1] + 3:
        return None
    blocks = solvable_blocks(xy)
    errors, variances = np.hstack([leave_one_out(xy[r], values[r], variogram, covariates[r]) for r in blocks])
    found = np.isfinite(variances)
    return LeftOut(np.concatenate(blocks)[found], errors[found], variances[found])
