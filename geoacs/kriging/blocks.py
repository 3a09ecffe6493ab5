"""Blocks of ground: mean semivariances γ̄ between points and polygons, as integrals round the polygons' edges.

With ``∇²Φ = γ``, the divergence theorem turns an integral of γ over a polygon into one of ``Φ'`` along
its boundary, and an integral over pairs of its points into one of ``Φ``. Both are smooth, so a few
Gauss points on each edge are enough, whatever the polygon's shape. The nugget is left out of γ here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy import fft
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.kriging.places import blocks as compact_groups
from geoacs.kriging.places import diagonal, evenly
from geoacs.kriging.system import System, between, restricted
from geoacs.kriging.variogram import Variogram
from geoacs.spatial.repair import polygonal_parts

MOST_DENSE = 3000
"""The most samples that are kriged in one system."""
_IN_TILE, _FEWEST_ROUND, _NEAREST_ROUND, _FARTHER_ROUND = 400, 100, 900, 400  # samples
_RING = 1 / 6  # of a tile's side
_MARGIN = 1.5  # rings
_MOST_RIM_POINTS = 900
_CELLS, _CELLS_IN_TILE, _FINER = 12_000, 2500, 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_STEPS = 4096
_PAIRS = 50_000  # held at once, so that they stay in the processor's cache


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

    def isotropic(self, variogram: Variogram) -> "Rim":
        """The same polygons in the model's isotropic plane."""
        steps = (each.view(float).reshape(-1, 2) for each in (self.points, 1j * self.normals))
        points, tangents = (variogram.isotropic(each) @ [1, 1j] for each in steps)
        return Rim(points, -1j * tangents, self.owner, self.areas * variogram.ratio)


class Averager:
    """γ̄ for one variogram, at distances up to ``farthest``."""

    def __init__(self, variogram: Variogram, farthest: float) -> None:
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
                    pull = (self._at(self._potential, r) * r * r) @ normals
                    sums[alike[some]] -= np.einsum("kij,kij->k", pull, normals[:, rows])
        return sums / rim.areas**2

    def _flux(self, offsets: np.ndarray, normals: np.ndarray) -> FloatArray:
        return self._at(self._slope, np.abs(offsets)) * (offsets * normals.conj()).real

    def _at(self, table: FloatArray, r: FloatArray) -> FloatArray:
        place = r * (_STEPS**2 / self._farthest)
        place -= (index := np.sqrt(place, out=place).astype(np.intp))
        place *= np.diff(table).take(index)
        place += table.take(index)
        return place


def _slices(count: int, width: int) -> Iterator[slice]:
    step = max(1, _PAIRS // width)
    return (slice(first, first + step) for first in range(0, count, step))


@dataclass(frozen=True)
class Blocks:
    """Pieces of ground, among samples that are about ``spacing`` apart."""

    shapes: Sequence[shapely.Geometry]
    spacing: float
    cells: int = field(default=_CELLS, kw_only=True)
    """The size of the grid for a very ragged piece."""

    def kriged(
        self, model: Variogram, xy: FloatArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray, float]:
        """The samples' weights in a column for each block, the kriging variances, and the model's `sill_of`."""
        system = System.of(model, xy)
        return *system.solve(*self.covariances(model, xy)), system.sill(values)

    def covariances(self, variogram: Variogram, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``C̄(sample, block)`` with a column for each block, and ``C̄(block, block)``. The nugget averages out."""
        extent = diagonal(np.vstack([shapely.total_bounds(self.shapes).reshape(2, 2), xy]))
        averager, plane = Averager(variogram, 1.001 * extent * variogram.ratio), variogram.isotropic(xy)
        to_samples, within = np.empty((len(xy), len(self.shapes))), np.empty(len(self.shapes))
        for at, block in enumerate(self._quadratures):
            if isinstance(block, Rim):
                rim = block.isotropic(variogram)
                to_samples[:, at] = variogram.psill - averager.to_polygon(plane, rim)
                within[at] = variogram.psill - averager.within(rim)[0]
            else:
                to_samples[:, at], within[at] = block.covariances(variogram, xy)
        return to_samples, within

    @cached_property
    def _quadratures(self) -> list["Rim | _Gridded"]:
        """Integrals round an outline are all but exact, but slow if it is very ragged."""
        shapes = np.array(self.shapes)
        steps = np.maximum(
            np.minimum(shapely.area(shapes) ** 0.5 / 4, 2 * self.spacing), shapely.length(shapes) / 200
        )
        rims = (Rim.of(shapes[[at]], steps[[at]]) for at in range(len(shapes)))
        return [
            rim if len(rim.points) <= _MOST_RIM_POINTS else _Gridded(shapes[at], self.cells)
            for at, rim in enumerate(rims)
        ]


class Tile(NamedTuple):
    """A box of ground, among samples that are about ``spacing`` apart. None of its ground is over ``gap`` from one."""

    box: shapely.Polygon
    spacing: float
    gap: float

    @property
    def with_ring(self) -> shapely.Polygon:
        """The box with the ground round it, whose kriging errors are correlated with its own."""
        return shapely.buffer(self.box, self._ring, join_style="mitre")

    @property
    def _ring(self) -> float:
        return max(_RING * self.box.area**0.5, 2 * self.gap)

    def samples(self, xy: FloatArray) -> IntArray:
        """Those in and round the box. Of a ring that has too many, the nearest and an even sample of the rest."""
        low, high = np.reshape(self.box.bounds, (2, 2))
        apart = np.maximum(low - xy, xy - high).max(axis=1)
        near = np.argsort(apart, kind="stable")[: max(np.sum(apart <= _MARGIN * self._ring), _FEWEST_ROUND)]
        rest = near[_NEAREST_ROUND:]
        return np.r_[near[:_NEAREST_ROUND], rest[evenly(len(rest), _FARTHER_ROUND)]]

    def blocks(self, shapes: Sequence[shapely.Geometry]) -> Blocks:
        return Blocks(shapes, self.spacing, cells=_CELLS_IN_TILE)


@dataclass(frozen=True)
class TiledBlocks(Blocks):
    """Blocks among too many ``places`` for one system, so that time and memory grow only with their number.

    Each tile kriges its own piece A of a block from the samples nearby, and the pieces add up. The block's variance
    is the sum of ``cov(e(A), e(A + R)) = (var e(A + R) + var e(A) - var e(R)) / 2``, where e is the error in a
    total and R is the block's ground in a ring round the tile.
    """

    places: FloatArray

    def kriged(
        self, model: Variogram, xy: FloatArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray, float]:
        if len(xy) <= MOST_DENSE:
            return super().kriged(model, xy, values)
        weights, variances = np.zeros((len(xy), len(self.shapes))), np.zeros(len(self.shapes))
        for tile, owners, shares, pieces in self._pieces:
            rows, some = tile.samples(xy), shares > 0
            own, errors = System.of(model, xy[rows]).solve(*pieces.covariances(model, xy[rows]))
            terms = np.zeros(shares.shape)
            terms[some] = errors * shares[some] ** 2
            weights[rows[:, None], owners] += own[:, : len(owners)] * shares[0]
            variances[owners] += np.where(some[1], (terms[2] + terms[0] - terms[1]) / 2, terms[0])
        return weights / weights.sum(axis=0), variances.clip(min=0), sill_of(model, xy, values)

    @cached_property
    def tiles(self) -> list[Tile]:
        """Boxes that cover all the blocks, made by halving the places."""

        def halved(xy: FloatArray, bounds: FloatArray) -> list[Tile]:
            if len(xy) <= _IN_TILE:
                if not (box := shapely.box(*bounds)).area:
                    return []
                nodes = lattice_in(box, 400)
                apart = tree.query(nodes[shapely.contains_xy(self.shapes[0], *nodes.T)])[0]
                return [Tile(box, (box.area / len(xy)) ** 0.5, apart.max(initial=0))]
            axis = np.ptp(xy, axis=0).argmax()
            lower, upper = np.array_split(xy[np.argsort(xy[:, axis], kind="stable")], 2)
            first, second = bounds.copy(), bounds.copy()
            first[2 + axis] = second[axis] = (lower[-1, axis] + upper[0, axis]) / 2
            return halved(lower, first) + halved(upper, second)

        tree = KDTree(self.places)
        return halved(self.places, shapely.total_bounds([*self.shapes, shapely.multipoints(self.places)]))

    @cached_property
    def _pieces(self) -> list[tuple[Tile, IntArray, FloatArray, Blocks]]:
        """For each tile: the blocks in it, their shares in A, R and both, and those pieces that have any ground."""
        shapes, found = np.array(self.shapes), []
        for tile in self.tiles:
            owners = np.flatnonzero(shapely.intersects(shapely.envelope(shapes), tile.box))
            both = polygonal_parts(shapely.intersection(shapes[owners], tile.with_ring))
            own, ring = (
                polygonal_parts(cut(both, tile.box)) for cut in (shapely.intersection, shapely.difference)
            )
            pieces = np.array([own, ring, both])
            shares = shapely.area(pieces) / shapely.area(shapes[owners])
            shares[1:, shares[1] < 1e-6] = 0
            if (inside := shares[0] > 1e-9).any():
                pieces, shares = pieces[:, inside], shares[:, inside]
                found.append((tile, owners[inside], shares, tile.blocks(list(pieces[shares > 0]))))
        return found


def sill_of(model: Variogram, xy: FloatArray, values: FloatArray) -> float:
    """The restricted estimate of the factor for a model's sill. Many samples are taken in independent groups."""
    groups = compact_groups(xy, len(xy) if len(xy) <= MOST_DENSE else _IN_TILE)
    return restricted((System.of(model, xy[rows]), values[rows] - values[0]) for rows in groups).sill


class _Gridded:
    """Sums over a fine grid."""

    def __init__(self, shape: shapely.Geometry, cells: int) -> None:
        x, y = _axes(shape, cells, _FINER)
        inside = shapely.contains_xy(shape, x[:, None], y)
        shares = inside.reshape(-1, _FINER, len(y) // _FINER, _FINER).sum(axis=(1, 3)).astype(float)
        centres = x.reshape(-1, _FINER).mean(axis=1)[:, None] + 1j * y.reshape(-1, _FINER).mean(axis=1)
        if not shares.any():  # slivers, which no point of the grid has hit
            shares.flat[np.abs(centres - complex(*shape.point_on_surface().coords[0])).argmin()] = 1
        shares /= shares.sum()
        self._xy, self._shares = centres[shares > 0].view(float).reshape(-1, 2), shares[shares > 0]

        # The share of all pairs of cells that lie at each lag.
        size = [2 * count for count in shares.shape]
        pairs = fft.irfft2(np.abs(fft.rfft2(shares, size)) ** 2, size)
        east, north = (
            fft.fftfreq(n, 1 / n) * _FINER * (v[1] - v[0]) for n, v in zip(size, (x, y), strict=True)
        )
        some = pairs > 1e-15
        self._lags, self._pairs = np.stack(np.meshgrid(east, north, indexing="ij"), -1)[some], pairs[some]

    def covariances(self, variogram: Variogram, xy: FloatArray) -> tuple[FloatArray, float]:
        parts = [
            between(variogram, xy[rows], self._xy) @ self._shares for rows in _slices(len(xy), len(self._xy))
        ]
        return np.concatenate(parts), float(between(variogram, np.zeros((1, 2)), self._lags)[0] @ self._pairs)


def lattice_in(shape: shapely.Geometry, count: int) -> FloatArray:
    """About ``count`` points of a square grid within a shape, and at least one."""
    x, y = _axes(shape, count)
    x, y = (each.ravel() for each in np.meshgrid(x, y))
    inside = shapely.contains_xy(shape, x, y)
    return np.c_[x, y][inside] if inside.any() else shapely.get_coordinates(shape.point_on_surface())


def _axes(shape: shapely.Geometry, count: int, finer: int = 1) -> list[FloatArray]:
    """The cell centres along x and y of a grid over the shape's box, each cell cut ``finer`` by ``finer``."""
    low, high = np.reshape(shape.bounds, (2, 2))
    step = np.sqrt(max(shape.area, np.prod(high - low) / 16) / count)
    counts = finer * np.ceil((high - low) / step - 1e-9).astype(int)
    return [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)]
