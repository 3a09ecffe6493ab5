"""Covariance models with geometric anisotropy, for places that are written as x + iy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray
from geoacs.kriging import Variogram
from geoacs.kriging.variogram import rise

_LEAST_NUGGET = 1e-8  # of the sill: it keeps a smooth model's matrix positive definite


@dataclass(frozen=True)
class Model:
    """A covariance that is isotropic in the plane ``scale · z + shear · conj(z)``, where its range is 1.

    ``correlation`` takes distances in that plane, and may overwrite them.
    """

    correlation: Callable[[FloatArray], FloatArray]
    psill: float
    nugget: float
    scale: float
    shear: complex

    @classmethod
    def of(
        cls,
        correlation: Callable[[FloatArray], FloatArray],
        psill: float,
        nugget: float,
        longest: float,
        ratio: float,
        azimuth: float,
    ) -> "Model":
        """From the ``longest`` range, its ``ratio`` to the shortest, and its ``azimuth`` in degrees.

        >>> model = Model.of(np.exp, 1, 0, longest=100, ratio=4, azimuth=90)
        >>> np.abs(model.plane(np.array([100, 25j]))).round(9)
        array([1., 1.])
        """
        turn = -np.exp(-2j * np.radians(azimuth))
        return cls(
            correlation, psill, nugget, (1 + ratio) / (2 * longest), turn * (1 - ratio) / (2 * longest)
        )

    @classmethod
    def given(cls, variogram: Variogram) -> "Model":
        """The covariance of a variogram that has a sill."""
        correlation = partial(_named, variogram.model, variogram.shape)
        shape = (variogram.range, variogram.ratio, variogram.azimuth)
        return cls.of(correlation, variogram.psill, variogram.nugget, *shape)

    @property
    def sill(self) -> float:
        return self.psill + self.nugget

    def plane(self, places: np.ndarray) -> np.ndarray:
        """Places, or steps between them, in the isotropic plane."""
        return self.scale * places + self.shear * places.conj()

    def between(self, places: np.ndarray, others: np.ndarray) -> FloatArray:
        """The covariance of different holes, which share no nugget."""
        here, there = (self.plane(each).view(float).reshape(-1, 2) for each in (places, others))
        covariance = self.correlation(cdist(here, there))
        covariance *= self.psill
        return covariance

    def among(self, places: np.ndarray) -> FloatArray:
        """The covariance matrix of the holes."""
        covariance = self.between(places, places)
        covariance.flat[:: len(places) + 1] += max(self.nugget, _LEAST_NUGGET * self.psill)
        return covariance

    def between_units(self, distances: ArrayLike) -> FloatArray:
        """The semivariance, nugget and all, at distances in the isotropic plane."""
        return self.nugget + self.psill * (1 - self.correlation(np.array(distances, dtype=float)))


def blended(smoothness: float, h: FloatArray) -> FloatArray:
    """``(1 + s t) exp(-t)`` with ``t = (3 + 1.75 s) h``: exponential at s = 0, and Matérn 3/2 at s = 1."""
    h *= -3 - 1.75 * smoothness
    # Exponentials that underflow are slow.
    decay = np.exp(np.maximum(h, -40, out=h))
    h *= -smoothness
    h += 1
    h *= decay
    return h


def _named(model: str, shape: float | None, h: FloatArray) -> FloatArray:
    return 1 - rise(model, h, shape)
