"""The kriging system of a set of samples, and what follows from its inverse in closed form."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray
from geoacs.kriging.variogram import Variogram


def standardised(variogram: Variogram) -> Variogram:
    """The model with a sill of 1, and with the least nugget that keeps its system solvable."""
    least = 1e-10 if variogram.model in ("exponential", "spherical") else 1e-6
    nugget = max(variogram.nugget / variogram.sill, least)
    return replace(variogram, psill=1 - nugget, nugget=nugget)


def kriging_matrix(xy: FloatArray, variogram: Variogram) -> FloatArray:
    """The matrix of ordinary kriging: −Γ, bordered by ones."""
    xy = variogram.isotropic(xy)
    matrix = np.ones((len(xy) + 1, len(xy) + 1))
    matrix[:-1, :-1] = -variogram.between_units(cdist(xy, xy))
    np.fill_diagonal(matrix, 0)
    return matrix


def precision(xy: FloatArray, variogram: Variogram) -> FloatArray:
    """Q, the inverse covariance of samples whose mean is unknown. It exists for a power model too."""
    matrix = kriging_matrix(xy, standardised(variogram))
    if variogram.model != "power":  # with a sill there is a covariance, which inverts in a third of the time
        root, failed = lapack.dpotrf((1 + matrix[:-1, :-1]).T, lower=True, overwrite_a=True)
        if not failed:
            return precision_from(root) / variogram.sill
    return np.linalg.inv(matrix)[:-1, :-1] / variogram.sill


def precision_from(root: FloatArray) -> FloatArray:
    """Q from the covariance's lower Cholesky factor: the inverse, less what an unknown mean takes from it."""
    half = lapack.dpotri(root, lower=True)[0]
    inverse = half + half.T
    np.fill_diagonal(inverse, np.diag(half))
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums / sums.sum())
    return inverse


def leave_one_out(
    xy: FloatArray, values: FloatArray, variogram: Variogram, covariates: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """The error and the kriging variance when each sample is predicted from the others.

    They are ``(Q z)_i / Q_ii`` and ``1 / Q_ii``, so one inverse serves for all. Both are NaN for a sample
    without which the trend in ``covariates`` could not be fitted.
    """
    q = precision(xy, variogram)
    negligible = 1e-9 * np.diag(q)
    if covariates is not None and covariates.size:
        weighted = q @ covariates
        q -= weighted @ np.linalg.pinv(covariates.T @ weighted, rtol=1e-12, hermitian=True) @ weighted.T
    variances = 1 / np.where(np.diag(q) > negligible, np.diag(q), np.nan)
    return q @ (values - values.mean()) * variances, variances
