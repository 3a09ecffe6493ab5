"""Covariances under a `Variogram`, the factorised kriging system, and the restricted likelihood."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist, pdist, squareform

from geoacs.core.arrays import FloatArray
from geoacs.kriging.variogram import Variogram

_LEAST_NUGGET = 1e-8  # of the partial sill: it keeps a smooth model's matrix positive definite


def between(variogram: Variogram, xy: FloatArray, others: FloatArray) -> FloatArray:
    """The covariances of different units, which share no nugget, under a model with a sill."""
    semivariance = variogram.between_units(cdist(variogram.isotropic(xy), variogram.isotropic(others)))
    return np.subtract(variogram.sill, semivariance, out=semivariance)


def among(variogram: Variogram, xy: FloatArray, least_nugget: float = _LEAST_NUGGET) -> FloatArray:
    """The covariance matrix of samples, ``sill − γ``."""
    plane, is_small = (
        variogram.isotropic(xy),
        len(xy) < 100,
    )  # `pdist` does half the work, but is slow to start
    covariance = variogram.sill - variogram.between_units(cdist(plane, plane) if is_small else pdist(plane))
    covariance = covariance if is_small else squareform(covariance)
    covariance.flat[:: len(xy) + 1] = variogram.psill + max(variogram.nugget, least_nugget * variogram.psill)
    return covariance


class System:
    """Ordinary kriging's equations for samples with the covariance ``C = L L′``, which is overwritten.

    The targets may be points, blocks or the nodes of a simulated field: only their covariances ``c`` differ.
    ``ones`` is ``L⁻¹1``, and ``information`` is ``1′C⁻¹1``: one over the variance of the kriged mean.
    """

    def __init__(self, covariance: FloatArray) -> None:
        self.root, failed = lapack.dpotrf(covariance.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")
        self.ones = self.whitened(np.ones(len(covariance)))
        self.information = float(self.ones @ self.ones)

    @classmethod
    def of(cls, variogram: Variogram, xy: FloatArray) -> "System":
        """The system of samples under a model with a sill."""
        return cls(among(variogram, xy))

    def whitened(self, columns: FloatArray) -> FloatArray:
        """``L⁻¹ columns``."""
        return lapack.dtrtrs(self.root, columns, lower=True)[0]

    def mean(self, columns: FloatArray) -> FloatArray:
        """The kriged mean of each column z: ``m = 1′C⁻¹z / 1′C⁻¹1``."""
        return self.ones @ self.whitened(columns) / self.information

    def dual(self, columns: FloatArray) -> FloatArray:
        """``C⁻¹ columns``. Those of ``z − m`` are dual kriging's weights: a prediction is ``m + c′C⁻¹(z − m)``."""
        return lapack.dpotrs(self.root, columns, lower=True)[0]

    def solve(self, to_samples: FloatArray, within: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """The weights λ, in a column for each target, and the kriging variances. A target's own is ``within``.

        With ``μ = (1 − 1′C⁻¹c) / 1′C⁻¹1``, they are ``λ = C⁻¹(c + μ 1)`` and ``within − c′C⁻¹c + μ² 1′C⁻¹1``.
        """
        white = self.whitened(to_samples)
        multiplier = (1 - self.ones @ white) / self.information
        variances = within - np.einsum("ij,ij->j", white, white) + multiplier**2 * self.information
        white += self.ones[:, None] * multiplier
        return lapack.dtrtrs(self.root, white, lower=True, trans=1)[0], np.maximum(variances, 0)

    def precision(self) -> FloatArray:
        """Q: the inverse of C, less what an unknown mean takes from it."""
        half = np.tril(lapack.dpotri(self.root, lower=True)[0])
        inverse = half + half.T
        np.fill_diagonal(inverse, np.diag(half))
        sums = inverse.sum(axis=1)
        inverse -= np.outer(sums, sums / sums.sum())
        return inverse

    def sill(self, values: FloatArray) -> float:
        """The restricted estimate of the factor by which C is to be multiplied."""
        return restricted([(self, values - values[0])]).sill


class Restricted(NamedTuple):
    """The terms of a restricted likelihood: ``log |C| + log |F′C⁻¹F|``, ``r′C⁻¹r`` and ``n − p``.

    F holds the p terms of the mean, and r the residuals from it. The terms of independent samples add up.
    """

    log_determinant: float
    squares: float
    freedom: int

    @property
    def sill(self) -> float:
        """The likeliest factor for C."""
        return self.squares / self.freedom

    @property
    def deviance(self) -> float:
        """−2 log L, less a constant, whether that factor is at its likeliest or is integrated out."""
        return float(self.log_determinant + self.freedom * np.log(self.squares))


def restricted(parts: Iterable[tuple[System, FloatArray]]) -> Restricted:
    """The restricted likelihood of samples in independent parts that share one mean.

    Each part is a system and its values. If the mean is linear in covariates, they are columns before the values.
    """
    white, log_determinant = [], 0.0
    for system, columns in parts:
        white.append(np.column_stack([system.ones, system.whitened(columns)]))
        log_determinant += 2 * np.log(system.root.diagonal()).sum()
    every = np.concatenate(white)
    # In the triangle of a QR factorisation, the last pivot is the length of what the other columns leave.
    pivots = lapack.dgeqrf(every)[0].diagonal() ** 2
    return Restricted(log_determinant + np.log(pivots[:-1]).sum(), pivots[-1], len(every) - len(pivots) + 1)


def standardised(variogram: Variogram) -> Variogram:
    """The model with a sill of 1, and with the least nugget that keeps its system solvable."""
    least = 1e-10 if variogram.model in ("exponential", "spherical") else 1e-6
    nugget = max(variogram.nugget / variogram.sill, least)
    return replace(variogram, psill=1 - nugget, nugget=nugget)


def point_system(xy: FloatArray, variogram: Variogram) -> tuple[System, FloatArray]:
    """The system under any `standardised` model, and the samples' levels b: their covariance with a point is ``b − γ``.

    A power model has no covariance. But kriging's weights sum to 1, so terms of one sample alone change nothing,
    and ``b_i + b_j − 1 − γ_ij`` serves. It is positive definite if b is 1 plus the sample's mean γ.
    """
    covariance, levels = among(variogram, xy, least_nugget=0), np.ones(len(xy))
    if variogram.model == "power":
        levels = 2 - covariance.mean(axis=1)
        covariance += levels[:, None] + levels - 2
        covariance.flat[:: len(xy) + 1] *= 1 + 1e-12  # for rounding, where γ is huge beside the least nugget
    return System(covariance), levels


def precision(xy: FloatArray, variogram: Variogram) -> FloatArray:
    """Q, the inverse covariance of samples whose mean is unknown. It exists for a power model too."""
    return point_system(xy, standardised(variogram))[0].precision() / variogram.sill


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
