"""Choosing new holes one by one, each where it most reduces the kriging variance of the lease's mean."""

from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from geoacs.core.arrays import FloatArray
from geoacs.kriging import Variogram
from geoacs.kriging.blocks import Blocks, TiledBlocks
from geoacs.kriging.system import System, between
from geoacs.spatial.repair import polygonal_parts

_KNOWN = 1e-7  # of the sill: a place with less variance than this has a hole in it already


class Errors:
    """The covariances of one model's kriging errors, at some ``sites`` and over the lease.

    With ``w = L⁻¹c`` and ``u = (1 - 1'C⁻¹c) / √(1'C⁻¹1)`` for the covariances c to the holes, the errors at a
    and b have the covariance ``C(a, b) - w_a'w_b + u_a u_b``. A new hole adds one more term to ``w``.
    """

    def __init__(
        self, model: Variogram, places: FloatArray, sites: FloatArray, lease: Blocks, most: int
    ) -> None:
        self._model, self._sites, self._count = model, sites, len(places)
        to_lease, within = lease.covariances(model, np.r_[places, sites])
        system = System.of(model, places)
        # Rows that are never written take no memory.
        self._white = np.zeros((len(places) + most, len(sites)))
        white = self._white[: len(places)]
        white[:] = system.whitened(between(model, sites, places).T)
        own = system.whitened(to_lease[: len(places), 0])
        self._drift, drift = ((1 - system.ones @ each) / np.sqrt(system.information) for each in (white, own))
        self.at_sites = model.sill - np.einsum("ij,ij->j", white, white) + self._drift**2
        self.of_lease = float(within[0] - own @ own + drift**2)
        """The lease's variance before any new hole."""
        self.with_lease = to_lease[len(places) :, 0] - own @ white + drift * self._drift

    @property
    def gains(self) -> FloatArray:
        """How much a hole at each site would take from the lease's variance."""
        return self.with_lease**2 / np.maximum(self.at_sites, _KNOWN * self._model.sill)

    def drill(self, site: int) -> None:
        white = self._white[: self._count]
        shared = between(self._model, self._sites[[site]], self._sites)[0]
        shared += self._drift[site] * self._drift - white[:, site] @ white
        error = np.sqrt(max(self.at_sites[site], _KNOWN * self._model.sill))
        self._white[self._count] = shared = shared / error
        self._count += 1
        self.with_lease -= shared * self.with_lease[site] / error
        self.at_sites -= shared**2


class TiledErrors:
    """The same among many holes. A site's gain comes from its own tile, and a new hole enters each tile near it."""

    def __init__(
        self, model: Variogram, places: FloatArray, sites: FloatArray, lease: TiledBlocks, most: int
    ) -> None:
        self.of_lease = float(lease.kriged(model, places, places[:, 0])[1][0])
        self.gains, self._tiles = np.zeros(len(sites)), []
        for tile in lease.tiles:
            near = np.flatnonzero(shapely.intersects_xy(tile.with_ring, *sites.T))
            if not (own := shapely.intersects_xy(tile.box, *sites[near].T)).any():
                continue
            ground = polygonal_parts(np.array([lease.shapes[0] & tile.with_ring]))[0]
            errors = Errors(model, places[tile.samples(places)], sites[near], tile.blocks([ground]), most)
            self._tiles.append((near, own, errors, (ground.area / lease.shapes[0].area) ** 2))
            self.gains[near[own]] = errors.gains[own] * self._tiles[-1][-1]

    def drill(self, site: int) -> None:
        for near, own, errors, scale in self._tiles:
            for at in np.flatnonzero(near == site):
                errors.drill(int(at))
                self.gains[near[own]] = errors.gains[own] * scale


def in_order(
    errors: Sequence[Errors | TiledErrors], scales: FloatArray, count: int
) -> Iterator[tuple[int, float]]:
    """As `best_sites`, for sites that are drilled in their own order."""
    for site in range(count):
        yield site, float(scales @ [each.gains[site] for each in errors])
        for each in errors:
            each.drill(site)


def best_sites(
    errors: Sequence[Errors | TiledErrors], scales: FloatArray, appeal: FloatArray
) -> Iterator[tuple[int, float]]:
    """Each next site, and the variance that it removes, summed over the models with these ``scales``.

    The choice is by that gain times the site's ``appeal``. No site is taken twice.
    """
    appeal = appeal.copy()
    while appeal.any():
        gains = scales @ np.array([each.gains for each in errors])
        scores = np.where(appeal > 0, gains * appeal, -1)
        # Of sites that are equal but for rounding, as on a regular grid, the first is taken.
        site = int(np.argmax(scores >= scores.max() * (1 - 1e-9)))
        yield site, float(gains[site])
        appeal[site] = 0
        for each in errors:
            each.drill(site)
