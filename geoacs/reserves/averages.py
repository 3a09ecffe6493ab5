"""Mean semivariances γ̄ between points and polygons, as integrals round the polygons' edges.

With ``∇²Φ = γ``, the divergence theorem turns an integral of γ over a polygon into one of ``Φ'`` along
its boundary, and an integral over pairs of its points into one of ``Φ``. Both are smooth, so a few
Gauss points on each edge are enough, whatever the polygon's shape. The nugget is left out of γ here.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_STEPS = 4096
_PAIRS = 250_000  # held at once


class Semivariance(Protocol):
    """An isotropic variogram."""

    @property
    def nugget(self) -> float: ...

    def between_units(self, distances: ArrayLike) -> FloatArray: ...


class Rim(NamedTuple):
    """Quadrature points on the edges of polygons, as x + iy, with outward normals scaled by their weights."""

    points: np.ndarray
    normals: np.ndarray
    owner: IntArray
    areas: FloatArray

    @classmethod
    def of(cls, polygons: GeometryArray, longest: FloatArray) -> "Rim":
        """No piece of edge is longer than its polygon's ``longest``."""
        crowded = shapely.get_num_coordinates(polygons) > 4 * shapely.length(polygons) / longest
        polygons = polygons.copy()
        polygons[crowded] = shapely.simplify(polygons[crowded], longest[crowded] / 200)
        parts, polygon = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
        rings, part = shapely.get_rings(shapely.segmentize(parts, longest[polygon]), return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        corners, joined = xy @ [1, 1j], ring[1:] == ring[:-1]
        start, step = corners[:-1][joined, None], np.diff(corners)[joined, None]
        owner = np.repeat(polygon[part[ring[1:][joined]]], len(_NODES))
        points, normals = start + step * (_NODES + 1) / 2, -0.5j * step * _WEIGHTS
        return cls(points.ravel(), normals.ravel(), owner, shapely.area(polygons))


class Averager:
    """γ̄ for one variogram, at distances up to ``farthest``."""

    def __init__(self, variogram: Semivariance, farthest: float) -> None:
        self._farthest = farthest
        # Tabled against √r, which is fine where it matters, and divided by r², which leaves them level.
        root = np.linspace(0, 1, _STEPS + 2) * (_STEPS + 1) / _STEPS
        r, dr = farthest * root**2, 2 * farthest * root
        gamma = variogram.between_units(r) - variogram.nugget
        self._slope, self._potential = np.zeros((2, len(r)))
        self._slope[1:] = cumulative_trapezoid(gamma * r * dr, root) / r[1:] ** 2
        self._potential[1:] = cumulative_trapezoid(self._slope * r * dr, root) / r[1:] ** 2

    def to_own_polygon(self, points: FloatArray, rim: Rim) -> FloatArray:
        """``γ̄(point k, polygon k)`` for every k."""
        flux = self._flux(rim.points - (points @ [1, 1j])[rim.owner], rim.normals)
        return np.bincount(rim.owner, flux, len(points)) / rim.areas

    def to_polygon(self, points: FloatArray, rim: Rim) -> FloatArray:
        """``γ̄(point, the polygon)`` for every point."""
        places = (points @ [1, 1j])[:, None]
        sums = [
            self._flux(rim.points - places[rows], rim.normals).sum(axis=1)
            for rows in _slices(len(places), len(rim.points))
        ]
        return np.concatenate(sums) / rim.areas[0]

    def within(self, rim: Rim) -> FloatArray:
        """``γ̄(polygon, polygon)`` for every polygon."""
        counts = np.bincount(rim.owner, minlength=len(rim.areas))
        first, sums = np.cumsum(counts) - counts, np.zeros(len(counts))
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for some in _slices(len(alike), count**2):
                nodes = first[alike[some], None] + np.arange(count)
                points, normals = rim.points[nodes], rim.normals[nodes, None].view(float)
                for rows in _slices(count, nodes.size):
                    r = np.abs(points[:, rows, None] - points[:, None, :])
                    field = (self._at(self._potential, r) * r * r) @ normals
                    sums[alike[some]] -= np.einsum("kij,kij->k", field, normals[:, rows])
        return sums / rim.areas**2

    def _flux(self, offsets: np.ndarray, normals: np.ndarray) -> FloatArray:
        return self._at(self._slope, np.abs(offsets)) * (offsets * normals.conj()).real

    def _at(self, table: FloatArray, r: FloatArray) -> FloatArray:
        place = np.sqrt(r * (_STEPS**2 / self._farthest))
        index = place.astype(np.intp)
        return table[index] + np.diff(table)[index] * (place - index)


def _slices(count: int, width: int) -> Iterator[slice]:
    step = max(1, _PAIRS // width)
    return (slice(first, first + step) for first in range(0, count, step))
