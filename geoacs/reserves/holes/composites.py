"""From the selected intervals to one composite for each hole, with its vertical thickness in a dipping seam."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import finite
from geoacs.core.errors import GeoacsError, counted, together, warn
from geoacs.core.origin import source_of
from geoacs.reserves.holes.columns import ELEVATION, loose_numbers, usual_column
from geoacs.reserves.holes.logs import Logs
from geoacs.reserves.holes.measurements import Units, densities, unit_in
from geoacs.reserves.holes.surveys import Paths
from geoacs.spatial.planes.projection import coordinates
from geoacs.tables.account import note_column
from geoacs.tables.codes import graded_codes
from geoacs.tables.columns import unused_name, with_columns

THICKNESS = "thickness"
DEPTHS = ("depth_from", "depth_to")
ASSAYED = "_assayed"
_WELL_ASSAYED = 0.8  # of a hole's thickness
_INCLINED = np.sin(np.radians(5))
_GRAZING = np.sin(np.radians(2))
FEWEST_FLOORS = 4
_NEAREST = 9
_USUAL_SLOPE = 0.3  # how far a slope may be expected to stray from the one that it is drawn towards


@dataclass(frozen=True)
class Intercepts:
    """One seam in the logs: the ``chosen`` rows, and the ``untested`` ones that an empty cell kept out.

    ``slope`` is the seam's, if the user gave it. ``absent`` and ``unfinished`` are the options of those names.
    """

    logs: Logs
    chosen: BoolArray
    untested: BoolArray
    paths: Paths | None
    units: Units
    slope: FloatArray | None
    absent: str | None
    unfinished: str | None

    def composites(self, qualities: Sequence[str], density: str | None) -> gpd.GeoDataFrame:
        """The collars, each with the sum of its lengths, its mean qualities and the share that each was assayed.

        With lengths l and densities ρ, a quality is ``Σ l ρ z / Σ l ρ`` over the intervals that have it, and the
        density is ``Σ l ρ / Σ l``. Along ``paths``, a length is vertical and the hole stands at its intercept.
        """
        logs, hole, length = self.logs, self._hole, self._lengths
        logs.warn_of_depths(self.chosen)
        assays = logs.assays.part([*qualities, *filter(None, [density])], np.flatnonzero(self.chosen))

        def mean(values: FloatArray, weights: FloatArray) -> FloatArray:
            known = ~np.isnan(values)
            total = self._sums(weights * known)
            return self._sums(np.where(known, weights * values, 0)) / np.where(total > 0, total, np.nan)

        columns, mass = {THICKNESS: np.where(self.unmeasured == "", self._thickness, np.nan)}, length
        if density is not None:
            own = densities(assays, density, length > 0)
            columns[density] = mean(own, length)
            mass = length * np.nan_to_num(np.where(np.isnan(own), columns[density][hole], own), nan=1)
        shares: dict[str, FloatArray] = {}
        names = [name for name in dict.fromkeys(qualities) if name != density]
        for name, values in zip(names, together(assays.__getitem__, names), strict=True):
            columns[name] = mean(values, mass)
            shares[unused_name(name + ASSAYED, qualities)] = share = mean(np.isfinite(values) * 1.0, length)
            self._warn_of_assays(name, columns[name], np.where(self.unmeasured == "", share, np.nan))
        count = np.bincount(hole, minlength=len(logs.collars))
        columns |= {"intervals": count, **dict(self._depths.items()), **shares}
        holes = with_columns(logs.collars, columns)
        if self.paths is not None:
            points = gpd.points_from_xy(*self._places.T, crs=self.units.crs)
            holes[holes.geometry.name] = points if self.units.crs == holes.crs else points.to_crs(holes.crs)
        return holes

    @cached_property
    def unmeasured(self) -> np.ndarray:
        """Why each hole says nothing of the seam's thickness; empty if it gives one, if only of 0."""
        logs, thickness, source = self.logs, self._thickness, source_of(self.logs.assays.table)
        logged, drilled = logs.having(logs.hole >= 0), self._sums(self._drilled)
        none = logged & (drilled == 0)
        if (grazing := thickness < _GRAZING * drilled).any():
            warn(
                f"{source}: {counted(int(grazing.sum()), 'hole runs', 'holes run')} along the seam, not through it: "
                f"{logs.names(grazing)}. They are left out. Check their dips, --dip-from and --seam-dip."
            )
        untested = self._untested(none) if self.absent != "unmeasured" else none & False
        if self.absent is None and (empty := none & ~logs.having(self.untested)).any():
            warn(
                f"{source}: nothing is selected in {counted(int(empty.sum()), 'logged hole')}, taken as barren: "
                f"{logs.names(empty)}. Confirm it with --absent barren, or give --absent unmeasured "
                "if they may not have reached the seam."
            )
        sure, likely = self._open_ended
        short = sure | likely
        if self.unfinished is None and short.any():
            short = logs.too_short(sure, likely, thickness, self._places)
        reasons = {
            "not logged": ~logged,
            "along the seam": grazing,
            "ends in the seam": short,
            "no value to test": untested,
            "no selected interval": none & (self.absent == "unmeasured"),
        }
        return np.select(list(reasons.values()), list(reasons), default="").astype(object)

    def _untested(self, none: BoolArray) -> BoolArray:
        """Of the holes with nothing selected, those that may have the seam, for all that the tests can tell."""
        logs, source = self.logs, source_of(self.logs.assays.table)
        if not (unknown := none & logs.having(self.untested)).any():
            return unknown
        start = f"{source}: in {counted(int(unknown.sum()), 'hole')}, --where selects nothing, but meets empty cells"
        # Where only the seam is assayed, an empty cell beside it is other rock, and so may these be.
        with_seam = logs.having(self.chosen)
        if np.sum(with_seam & logs.having(self.untested)) > with_seam.sum() / 2:
            warn(
                f"{start}: {logs.names(unknown)}. They are taken as barren. If they have the seam but no assay, "
                "the tonnage is too low: select the seam by its name, and test the assay with --cutoff."
            )
            return unknown & False
        warn(
            f"{start}: {logs.names(unknown)}. They are left out as unmeasured, not taken as barren. To count "
            "their thickness, test the assay with --cutoff instead."
        )
        return unknown

    def _warn_of_assays(self, name: str, means: FloatArray, shares: FloatArray) -> None:
        if not (partly := (shares > 0) & (shares < _WELL_ASSAYED)).any():
            return
        rest = shares >= _WELL_ASSAYED
        others = f", and the other holes {means[rest].mean():.3g}" if rest.any() else ""
        warn(
            f'{source_of(self.logs.assays.table)}: "{name}" is known for only a part of the seam in '
            f"{counted(int(partly.sum()), 'hole')}, as little as {shares[partly].min():.0%}: "
            f"{self.logs.names(partly)}. That part stands for the whole hole. These holes average "
            f"{means[partly].mean():.3g}{others}. "
            f'Column "{name}{ASSAYED}" has each share. Fill in the missing values, or empty those that mislead.'
        )

    @property
    def notes(self) -> dict[str, int | str]:
        """How the holes were followed, and where the seam's dip came from."""
        return {} if self.paths is None else self.paths.notes | {"seam_dip": self._slopes[1]}

    @cached_property
    def _hole(self) -> np.ndarray:
        return self.logs.hole[self.chosen]

    def _sums(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._hole, values, len(self.logs.collars)).astype(float)

    @cached_property
    def _drilled(self) -> FloatArray:
        return self.logs.bottom[self.chosen] - self.logs.top[self.chosen]

    @cached_property
    def _thickness(self) -> FloatArray:
        # Differences of depths carry rounding, which would decide a cut-off that a hole meets exactly.
        return self._sums(self._lengths).round(9)

    @cached_property
    def _depths(self) -> pd.DataFrame:
        ends = pd.DataFrame({DEPTHS[0]: self.logs.top[self.chosen], DEPTHS[1]: self.logs.bottom[self.chosen]})
        depths = ends.groupby(self._hole).agg({DEPTHS[0]: "min", DEPTHS[1]: "max"})
        return depths.reindex(range(len(self.logs.collars)))

    @cached_property
    def _open_ended(self) -> tuple[BoolArray, BoolArray]:
        sure, likely = self.logs.unfinished(self.chosen)
        return sure & (self.unfinished != "whole"), likely & (self.unfinished != "whole")

    @cached_property
    def _steps(self) -> FloatArray:
        """Each interval as a step east, north and down."""
        assert self.paths is not None
        top, bottom = self.logs.top[self.chosen], self.logs.bottom[self.chosen]
        return self.paths.at(self._hole, bottom) - self.paths.at(self._hole, top)

    @cached_property
    def _lengths(self) -> FloatArray:
        """Each interval's vertical thickness: ``|s · n| / n_z`` for its step s and the seam's normal n."""
        if self.paths is None:
            return self._drilled
        fall = (self._steps[:, :2] * self._slopes[0][self._hole]).sum(axis=1)
        return np.abs(self._steps[:, 2] - fall)

    @cached_property
    def _slopes(self) -> tuple[FloatArray, str]:
        """How far the seam falls for a step east and north at each hole, and what says so."""
        collars, aside = self.logs.collars, np.hypot(*self._steps[:, :2].T)
        flat = np.zeros((len(collars), 2))
        if self.slope is not None:
            return flat + self.slope, "given"
        if not (aside > 1e-9 * self._drilled).any():
            return flat, "not needed"
        floors = np.where(
            (self._sums(self._steps[:, 2]) >= 0)[:, None],
            *(self._below_collars(self._depths[name].to_numpy()) for name in DEPTHS[::-1]),
        )
        floors[:, 2] -= elevations(collars, self.units)
        floors = floors[np.isfinite(floors[:, 2]) & ~self._open_ended[0]]
        if len(floors) >= FEWEST_FLOORS:
            return fitted_slopes(floors, self._places), "fitted"
        if inclined := int(np.count_nonzero(self._sums(aside > _INCLINED * self._drilled))):
            warn(
                f"{source_of(collars)}: {counted(inclined, 'hole is', 'holes are')} inclined, and too few collars have "
                "an elevation to show the seam's dip, so the seam is taken as flat. If it dips, their thicknesses "
                "are wrong. Add a column z, or give --seam-dip DIP,AZIMUTH: 0,0 confirms a flat seam."
            )
        return flat, "flat"

    @cached_property
    def _places(self) -> FloatArray:
        """Each hole at the middle of its intercept. A barren one is at the others' usual depth, or at its end."""
        if self.paths is None:
            return coordinates(self.logs.collars, self.units.crs)
        if self.units.depth_on_map != 1:
            self.units.warn_of_no_crs(source_of(self.logs.collars, "the holes"))
        middles = self._depths.mean(axis=1).to_numpy()
        depths = np.where(np.isnan(middles), np.minimum(np.nanmedian(middles), self.logs.ends), middles)
        return self._below_collars(depths)[:, :2]

    def _below_collars(self, depths: FloatArray) -> FloatArray:
        """Each hole's x and y at a depth along it, and how far it is below its collar, in the map's unit."""
        assert self.paths is not None
        points = self.paths.at(np.arange(len(depths)), np.nan_to_num(depths)) * self.units.depth_on_map
        points[:, :2] += coordinates(self.logs.collars, self.units.crs)
        return np.where(np.isnan(depths)[:, None], np.nan, points)


def given_slope(seam_dip: Sequence[float]) -> FloatArray:
    """How far the seam falls for a unit step east and north, from its dip and the direction of that dip.

    >>> given_slope([45, 90]).round(9)
    array([1., 0.])
    """
    angles = [finite("seam_dip", each) for each in seam_dip]
    if len(angles) != 2 or not (0 <= angles[0] < 90 and abs(angles[1]) <= 360):
        raise GeoacsError(
            f"--seam-dip is {','.join(f'{each:g}' for each in angles)}. Give the dip, from 0 to below 90 degrees, "
            "and the azimuth towards which the seam falls, such as 30,90."
        )
    dip, azimuth = np.radians(angles)
    return np.tan(dip) * np.array([np.sin(azimuth), np.cos(azimuth)])


def elevations(collars: gpd.GeoDataFrame, units: Units) -> FloatArray:
    """The collars' heights in the map's unit, from a column or else from their points. NaN is unknown."""
    if (name := usual_column(collars, ELEVATION)) is None:
        heights = shapely.get_z(collars.geometry.array)
        heights = heights if np.nan_to_num(heights).any() else heights * np.nan
    else:
        heights = loose_numbers(collars, name)
    heights = np.where(graded_codes(heights)[0], np.nan, heights)
    if name is not None:
        note_column(collars, name, "the elevation", heights)
    if name is not None and (unit := unit_in(name)):
        return heights * Units(units.crs, unit).depth_on_map
    differ = units.thickness in ("m", "ft") and abs(units.depth_on_map - 1) > 1e-3
    if differ and np.ptp(np.nan_to_num(heights)):
        warn(
            f"{source_of(collars)}: the elevations are taken to be in the unit of the coordinates, not in that of "
            'the depths. Name their column "z_m" or "z_ft" to say which it is.'
        )
    return heights


def fitted_slopes(floors: FloatArray, xy: FloatArray) -> FloatArray:
    """The seam's slope at ``xy``, from the nearest ``floors``: points of its floor, as east, north and down.

    It is the slope of a plane through all the floors, plus that of a plane through the nearest ones' residuals.
    With many floors the first is a quadratic trend, since at a fold's edge the nearest ones all lie to one side.

    >>> x, y = np.indices((4, 4)).reshape(2, -1) * 100.0
    >>> fitted_slopes(np.c_[x, y, x / 2 + y / 4], np.array([[50.0, 50]])).round(6)
    array([[0.5 , 0.25]])
    """
    whole = _plane(floors[None])[0]
    left = np.c_[floors[:, :2], floors[:, 2] - floors[:, :2] @ whole]
    if len(floors) >= 3 * _NEAREST:
        centre, scale = floors[:, :2].mean(axis=0), np.ptp(floors[:, :2], axis=0).max() / 2 + 1e-9
        x, y = ((floors[:, :2] - centre) / scale).T
        terms = np.c_[x * x, 2 * x * y, y * y, x, y, np.ones(len(x))]
        a, b, c = np.linalg.lstsq(terms, left[:, 2], rcond=0.05)[0][:3]
        left[:, 2] -= terms[:, :3] @ [a, b, c]
        whole = whole + 2 * (xy - centre) @ [[a, b], [b, c]] / scale**2
    return whole + _plane(left[KDTree(floors[:, :2]).query(xy, k=min(_NEAREST, len(floors)))[1]])


def _plane(groups: FloatArray) -> FloatArray:
    """Each group's slope by ridge regression, so that a rough floor or a row of holes gives no wild one."""
    centred = groups - groups.mean(axis=1, keepdims=True)
    xy, down = centred[..., :2], centred[..., 2:]
    squares, products = xy.swapaxes(1, 2) @ xy, xy.swapaxes(1, 2) @ down
    ridge = 1e-9 * (1 + np.trace(squares, axis1=1, axis2=2))[:, None, None]
    residuals = down - xy @ np.linalg.solve(squares + ridge * np.eye(2), products)
    ridge += (residuals**2).sum(axis=1, keepdims=True) / (groups.shape[1] - 3) / _USUAL_SLOPE**2
    return np.linalg.solve(squares + ridge * np.eye(2), products)[..., 0]
