"""The ``decorrelated`` method, Tercan's closing proposal: whiten, resample, and colour again."""

import numpy as np
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray
from geoacs.kriging import Variogram

MOST_HOLES = 3000


def decorrelated_errors(
    xy: FloatArray,
    residuals: FloatArray,
    weights: FloatArray,
    variogram: Variogram,
    replicates: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Replicates of the weighted mean of the residuals.

    Tercan: with the covariance C, whiten them as ``u = C^(-1/2) r``, resample u, and colour each resample
    as ``C^(1/2) u*``. The root is the symmetric one: unlike Cholesky's, it does not depend on the holes' order.
    """
    xy = variogram.isotropic(xy)
    covariance = variogram.sill - variogram.between_units(cdist(xy, xy))
    np.fill_diagonal(covariance, variogram.sill)
    scales, axes = np.linalg.eigh(covariance)
    kept = scales > 1e-8 * scales[-1]  # twin holes without a nugget leave directions with no variance
    scales, axes = np.sqrt(scales[kept]), axes[:, kept]
    white = axes @ (residuals @ axes / scales)
    white -= white.mean()
    colouring = axes @ (weights / weights.sum() @ axes * scales)
    counts = np.diff(np.r_[0:replicates:1000, replicates])
    return np.concatenate([rng.choice(white, (count, len(white))) @ colouring for count in counts])
