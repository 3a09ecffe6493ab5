"""Choosing new holes one by one, each where it raises the most tonnage into a class."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from scipy import fft
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray
from geoacs.reserves.drilling.result import UPGRADE
from geoacs.reserves.model import ReserveModel
from geoacs.reserves.statement import CLASSES, adding_up, classes_of, ground_near
from geoacs.spatial.repair import polygonal_parts

_NODES = (10_000, 250_000)  # the fewest and the most; between these, eight to a radius
_NEAREST = 6


@dataclass(frozen=True)
class Upgrade:
    """The class of this ``name``, among those that have ``least`` holes in the seam within their ``radii``."""

    reserve: ReserveModel
    name: str
    radii: list[float]
    least: int

    @property
    def radius(self) -> float:
        return self.radii[CLASSES.index(self.name)]

    def new_holes(self) -> Iterator[tuple[FloatArray, float]]:
        """Each next hole's place, and the share of the seam that is in the class once it has met the seam.

        A place scores the sum of ``mass / lacking²`` within the radius, over the ground that lacks any holes.
        So a hole completes ground where it can, and else starts on the thickest. A twin of another hole would
        complete the most and show nothing new, so holes keep `_apart`.
        """
        nodes, mass, lacking = self._nodes, self._mass, self._lacking.copy()
        size = [fft.next_fast_len(2 * count, real=True) for count in mass.shape]
        lags = (fft.fftfreq(n, 1 / n) * self._step for n in size)
        disc = fft.rfft2(np.hypot(*np.meshgrid(*lags, indexing="ij")) <= self.radius)
        is_free = (mass > 0) & (KDTree(self._drilled).query(nodes)[0] > self._apart)
        while is_free.any():
            worth = np.where(lacking > 0, mass / np.maximum(lacking, 1) ** 2, 0)
            scores = fft.irfft2(fft.rfft2(worth, size) * disc, size)[: len(mass), : mass.shape[1]] * is_free
            if scores.max() <= 1e-9 * mass.sum():
                return
            # Of places that are equal but for rounding, the one farthest inside the ground to raise is taken.
            best = np.argwhere(scores >= scores.max() * (1 - 1e-9))
            site = tuple(best[np.argmin(((best - best.mean(axis=0)) ** 2).sum(axis=1))])
            distances = np.linalg.norm(nodes - nodes[site], axis=-1)
            is_free &= distances > self._apart
            lacking -= distances <= self.radius
            yield nodes[site], float(mass[lacking <= 0].sum() / mass.sum())

    @property
    def share_now(self) -> float:
        """The share of the seam that is in the class already."""
        return float(self._mass[self._lacking <= 0].sum() / self._mass.sum())

    def table(self, new: FloatArray) -> gpd.GeoDataFrame:
        """The ground that is in the class or a better one, as `estimate` has it, and that which ``new`` holes add."""
        reserve, deposit, count = self.reserve, self.reserve.deposit, CLASSES.index(self.name) + 1
        classes = classes_of(self.radii, deposit, self.least).shapes
        before, added = shapely.union_all(classes[:count]), shapely.Polygon()
        if len(new):
            added = (deposit.lease & ground_near(np.r_[self._drilled, new], self.radius, self.least)) - before
        shapes = np.r_[deposit.lease, classes, polygonal_parts(np.array([added]))]
        amounts = shapely.area(shapes) * (reserve.tonnes if deposit.measured.thickness else 1)
        some = amounts > 0
        amounts[some] *= reserve.seam.mass_in(reserve.kriged.of(list(shapes[some]))).estimate
        now, grounds = adding_up(amounts[1:-1], amounts[0])[:count].sum(), np.array([before, shapes[-1]])
        columns = ([self.name] * 2, ["now", "upgraded"], shapely.area(grounds), [now, max(amounts[-1], 0)])
        return deposit.layer(dict(zip(UPGRADE, columns, strict=True)), grounds)

    @cached_property
    def _drilled(self) -> FloatArray:
        return self.reserve.deposit.xy[self.reserve.deposit.in_seam]

    @property
    def _apart(self) -> float:
        """The least distance from a new hole to any other. It leaves room for a class's holes within its radius."""
        return max(self._step / 2, self.radius / self.least if self.least > 1 else 0)

    @cached_property
    def _step(self) -> float:
        box = self.reserve.deposit.lease.envelope.area
        return float(np.sqrt(box / np.clip(box * (8 / self.radius) ** 2, *_NODES)))

    @cached_property
    def _nodes(self) -> FloatArray:
        low, high = np.reshape(self.reserve.deposit.lease.bounds, (2, 2))
        axes = (
            np.arange(a + min(self._step, b - a) / 2, b, self._step) for a, b in zip(low, high, strict=True)
        )
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    @cached_property
    def _lacking(self) -> np.ndarray:
        apart = KDTree(self._drilled).query(self._nodes, k=list(range(1, self.least + 1)))[0]
        return (apart > self.radius).sum(axis=-1)

    @cached_property
    def _mass(self) -> FloatArray:
        """The seam at each node, by inverse squared distance; 0 outside the deposit. It only ranks the places."""
        deposit, mass = self.reserve.deposit, self.reserve.seam.mass
        apart, nearest = KDTree(deposit.xy[mass.holes]).query(self._nodes, k=_NEAREST)
        near = np.average(mass.values[nearest], axis=-1, weights=1 / (apart**2 + self._step**2))
        inside = shapely.contains_xy(deposit.outline, *np.moveaxis(self._nodes, -1, 0))
        return near * inside if inside.any() else near
