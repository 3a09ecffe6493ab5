"""A block of ground, with its mean covariances to holes and to itself."""

from typing import Protocol

import numpy as np
import shapely
from scipy import fft

from geoacs.core.arrays import FloatArray
from geoacs.reserves.averages import Averager, Rim
from geoacs.reserves.kriged.models import Model

_MOST_RIM_POINTS = 900
_CELLS, _FINER = 12_000, 4
_PAIRS = 1_000_000  # held at once


class Block(Protocol):
    """The nugget averages out over any block, so neither covariance has it."""

    def to_holes(self, model: Model, averager: Averager, places: np.ndarray) -> FloatArray:
        """``C̄(hole, block)`` for each hole."""

    def within(self, model: Model, averager: Averager) -> float:
        """``C̄(block, block)``."""


def block_of(shape: shapely.Geometry, spacing: float) -> Block:
    """The block that integrates over this shape, among holes that are about ``spacing`` apart."""
    longest = max(min(np.sqrt(shape.area) / 4, 2 * spacing), shape.length / 200)
    rim = Rim.of(np.array([shape]), np.array([longest]))
    return _Outlined(rim) if len(rim.points) <= _MOST_RIM_POINTS else _Gridded(shape)


def averager_for(model: Model, extent: float) -> Averager:
    """Mean semivariances in the model's isotropic plane, for places at most ``extent`` apart on the map."""
    return Averager(model, 1.001 * extent * (model.scale + abs(model.shear)))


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


class _Outlined:
    """Integrals round the outline, which are all but exact."""

    def __init__(self, rim: Rim) -> None:
        self._rim = rim

    def to_holes(self, model: Model, averager: Averager, places: np.ndarray) -> FloatArray:
        return model.psill - averager.to_polygon(
            model.plane(places).view(float).reshape(-1, 2), self._in(model)
        )

    def within(self, model: Model, averager: Averager) -> float:
        return float(model.psill - averager.within(self._in(model))[0])

    def _in(self, model: Model) -> Rim:
        points, normals, owner, areas = self._rim
        stretch = model.scale**2 - abs(model.shear) ** 2
        return Rim(model.plane(points), -1j * model.plane(1j * normals), owner, areas * stretch)


class _Gridded:
    """Sums over a fine grid, for an outline so ragged that integrals round it would be slow."""

    def __init__(self, shape: shapely.Geometry) -> None:
        x, y = _axes(shape, _CELLS, _FINER)
        inside = shapely.contains_xy(shape, x[:, None], y)
        shares = inside.reshape(-1, _FINER, len(y) // _FINER, _FINER).sum(axis=(1, 3)).astype(float)
        centres = x.reshape(-1, _FINER).mean(axis=1)[:, None] + 1j * y.reshape(-1, _FINER).mean(axis=1)
        if not shares.any():  # slivers, which no point of the grid has hit
            shares.flat[np.abs(centres - complex(*shape.point_on_surface().coords[0])).argmin()] = 1
        shares /= shares.sum()
        self._places, self._shares = centres[shares > 0], shares[shares > 0]

        # The share of all pairs of cells that lie at each lag.
        size = [2 * count for count in shares.shape]
        pairs = fft.irfft2(np.abs(fft.rfft2(shares, size)) ** 2, size)
        east, north = (
            fft.fftfreq(n, 1 / n) * _FINER * (v[1] - v[0]) for n, v in zip(size, (x, y), strict=True)
        )
        some = pairs > 1e-15
        self._lags, self._pairs = (east[:, None] + 1j * north)[some], pairs[some]

    def to_holes(self, model: Model, averager: Averager, places: np.ndarray) -> FloatArray:
        parts = np.array_split(places, 1 + len(places) * len(self._places) // _PAIRS)
        return np.concatenate([model.between(part, self._places) @ self._shares for part in parts])

    def within(self, model: Model, averager: Averager) -> float:
        return float(model.psill * model.correlation(np.abs(model.plane(self._lags))) @ self._pairs)
