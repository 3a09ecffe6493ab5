"""Variogram models, all stated by their practical range."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import k1

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import finite, one_of, positive
from geoacs.core.errors import GeoacsError

MODELS = ("exponential", "spherical", "gaussian", "matern", "power")

MATERN_SCALES = {1.0: 4.003296, 1.5: 4.749031, 2.5: 5.924463}
"""For each smoothness ν, the argument at which Matérn correlation falls to exp(−3)."""
_USUAL_SHAPE = {"matern": 1.5, "power": 1.0}


@dataclass(frozen=True)
class Variogram:
    """Half the expected squared difference between two values, by the distance between them.

    At a distance ``d`` above 0, ``γ(d) = nugget + psill · g(h)``, where ``h = d / range``::

        exponential   g = 1 − exp(−3h)
        spherical     g = 1.5h − 0.5h³, and 1 past h = 1
        gaussian      g = 1 − exp(−3h²)
        matern        g = 1 − the Matérn correlation, scaled to be exp(−3) at h = 1
        power         g = h ** shape

    With geometric anisotropy, ``d = √(a² + (ratio · b)²)`` for a step of ``a`` along the azimuth and ``b``
    across it. That is the plain distance between points that `isotropic` has mapped.

    Parameters
    ----------
    model : str
        One of the five names above.
    psill : float
        The partial sill: the variance that is spatially correlated.
    nugget : float
        The variance that is not spatially correlated.
    range : float
        The practical range, where correlation has fallen to exp(−3), or to 0 in the spherical model.
        A power model never levels off: ``psill`` is its rise up to ``range``.
    shape : float, optional
        The smoothness of a Matérn model (1, 1.5 or 2.5; by default 1.5), or the exponent of a power model
        (by default 1).
    ratio : float, default 1
        The anisotropy: ``range`` is the longest range, and so many times the shortest.
    azimuth : float, default 0
        The direction of the longest range, in degrees clockwise from the map's north.

    References
    ----------
    Cressie, N. A. C. (1993). Statistics for Spatial Data, revised edition. Wiley.

    Examples
    --------
    >>> Variogram("spherical", psill=2, nugget=1, range=10).gamma([0, 5, 10, 20])
    array([0.   , 2.375, 3.   , 3.   ])
    """

    model: str
    psill: float
    nugget: float
    range: float
    shape: float | None = None
    ratio: float = 1.0
    azimuth: float = 0.0

    def __post_init__(self) -> None:
        one_of("model", self.model, MODELS)
        positive("psill", self.psill, or_zero=True)
        positive("nugget", self.nugget, or_zero=True)
        positive("range", self.range)
        finite("azimuth", self.azimuth)
        if finite("ratio", self.ratio) < 1:
            raise GeoacsError(
                f"ratio is {self.ratio!r}. Give the longest range over the shortest: 1 or more."
            )
        if self.shape is None:
            object.__setattr__(self, "shape", _USUAL_SHAPE.get(self.model))
        elif self.model == "matern" and self.shape not in MATERN_SCALES:
            raise GeoacsError(f"shape is {self.shape!r}. Give a Matérn smoothness of 1, 1.5 or 2.5.")
        elif self.model == "power" and not 0 < finite("shape", self.shape) < 2:
            raise GeoacsError(f"shape is {self.shape!r}. Give an exponent between 0 and 2.")

    @property
    def sill(self) -> float:
        """The whole variance; for a power model, the semivariance at ``range``."""
        return self.psill + self.nugget

    def isotropic(self, xy: ArrayLike) -> FloatArray:
        """Coordinates in the plane where this model is the same in every direction.

        The map is stretched across the azimuth by ``ratio``, and areas grow by as much. With a ratio of 1
        nothing moves. The mapping is linear, so it serves for steps between points too.

        Parameters
        ----------
        xy : array_like
            Points, with x and y along the last axis.

        Returns
        -------
        ndarray
            The points, whose distances suit `gamma` and `between_units`.

        Examples
        --------
        >>> Variogram("spherical", 2, 1, 10, ratio=3, azimuth=0).isotropic([[1, 0], [0, 1]])
        array([[3., 0.],
               [0., 1.]])
        """
        return stretched(np.asarray(xy, dtype=float), self.ratio, self.azimuth)

    def gamma(self, distances: ArrayLike) -> FloatArray:
        """The semivariance γ: 0 at distance 0, and with the nugget beyond.

        Parameters
        ----------
        distances : array_like
            Distances in the unit of ``range``: along the azimuth, or between points mapped by `isotropic`.

        Returns
        -------
        ndarray
            The semivariance at each distance.
        """
        return np.where(np.asarray(distances) > 0, self.between_units(distances), 0.0)

    def between_units(self, distances: ArrayLike) -> FloatArray:
        """The semivariance of two different units, which differ by the nugget even at one address.

        Parameters
        ----------
        distances : array_like
            Distances in the unit of ``range``: along the azimuth, or between points mapped by `isotropic`.

        Returns
        -------
        ndarray
            The semivariance at each distance.
        """
        semivariance = self._rise(np.atleast_1d(np.divide(distances, self.range)))
        semivariance *= self.psill
        semivariance += self.nugget
        return semivariance.reshape(np.shape(distances))

    def _rise(self, h: FloatArray) -> FloatArray:
        return rise(self.model, h, self.shape)


def stretched(xy: FloatArray, ratio: float, azimuth: float) -> FloatArray:
    """The points, with every step across the azimuth made ``ratio`` times as long."""
    if ratio == 1:
        return xy
    across = np.array([np.cos(np.radians(azimuth)), -np.sin(np.radians(azimuth))])
    return xy + (ratio - 1) * (xy[..., :1] * across[0] + xy[..., 1:] * across[1]) * across


def rise(model: str, h: FloatArray, shape: float | None = None) -> FloatArray:
    """The share of the partial sill that is reached at ``h`` ranges. Overwrites ``h``, which may be huge."""
    if model == "power":
        return np.power(h, shape or 1.0, out=h)
    if model == "spherical":
        np.minimum(h, 1, out=h)
        h *= 1.5 - 0.5 * h * h
        return h
    if model == "matern":
        return 1 - _matern_correlation(h, shape or 1.5)
    if model == "gaussian":
        h *= h
    return np.subtract(1, exponential_correlation(h, 1), out=h)


def exponential_correlation(distances: FloatArray, range_: float) -> FloatArray:
    """``exp(−3 d / range)``, which overwrites the distances. It stops short of underflow, which is slow."""
    distances *= -3 / range_
    return np.exp(
        np.maximum(distances, -100 if distances.itemsize > 4 else -40, out=distances), out=distances
    )


def _matern_correlation(h: FloatArray, smoothness: float) -> FloatArray:
    h *= MATERN_SCALES[smoothness]
    t = np.clip(h, 1e-12, 50, out=h)
    if smoothness == 1:
        return t * k1(t)
    return (1 + t if smoothness == 1.5 else 1 + t + t * t / 3) * np.exp(-t)
