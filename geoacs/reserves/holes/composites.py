"""From the selected intervals to one composite for each hole, with its vertical thickness, its levels and its cover."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import check_map, finite
from geoacs.core.errors import GeoacsError, counted, listed, together, warn
from geoacs.core.origin import origin_of, source_of
from geoacs.reserves.holes.columns import ELEVATION, Assays, loose_numbers, named_holes, usual_column
from geoacs.reserves.holes.logs import Logs
from geoacs.reserves.holes.measurements import TooFewHolesError, Units, densities, unit_in
from geoacs.reserves.holes.sections import ROUNDING, Plies, SectionRule
from geoacs.reserves.holes.surveys import Paths
from geoacs.spatial.planes.projection import coordinates
from geoacs.spatial.strays import check_strays
from geoacs.spatial.surface import Surface, surface_of, through
from geoacs.tables.account import note_column
from geoacs.tables.codes import graded_codes
from geoacs.tables.columns import quoted, unused_name, with_columns

THICKNESS = "thickness"
DEPTHS = ("depth_from", "depth_to")
LEVELS = ("roof", "floor", "cover", "strip_ratio")
ASSAYED = "_assayed"
_MUCH_ROCK = 3  # times the seam's thickness
_OFF_SURFACE = 10  # metres: a terrain model and a surveyed collar seldom differ by more
_WELL_ASSAYED = 0.8  # of a hole's thickness
_INCLINED = np.sin(np.radians(5))
_GRAZING = np.sin(np.radians(2))
FEWEST_FLOORS = 4
_NEAREST = 9
_USUAL_SLOPE = 0.3  # how far a slope may be expected to stray from the one that it is drawn towards


@dataclass(frozen=True)
class Ground:
    """The ground's elevation in the map's unit, from the user's map of the ``terrain`` or else from the collars."""

    collars: gpd.GeoDataFrame
    terrain: Assays | None
    units: Units

    def __call__(self, xy: FloatArray) -> FloatArray:
        """The elevations at these points of the plane. NaN is unknown."""
        found = np.full(len(xy), np.nan) if self._terrain is None else self._terrain(xy)
        if (unknown := np.isnan(found)).any():
            found[unknown] = self._through_collars(xy[unknown])
        return found

    def over(self, xy: FloatArray) -> FloatArray:
        """The elevation at one point for each hole. If only the collars give it, it goes through the hole's own."""
        own = self.at_collars
        if self._terrain is not None:
            return np.where(np.isnan(found := self._terrain(xy)), own, found)
        if np.isfinite(own).sum() < FEWEST_FLOORS or np.array_equal(xy, self._xy):
            return own
        slopes = fitted_slopes(np.c_[self._xy, own][np.isfinite(own)], xy)
        return own + ((xy - self._xy) * slopes).sum(axis=1)

    @cached_property
    def at_collars(self) -> FloatArray:
        """The collars' elevations. One that has none stands on the terrain."""
        own = elevations(self.collars, self.units)
        if self.terrain is None or self._terrain is None:
            return own
        found, source = self._terrain(self._xy), source_of(self.terrain.table, "the surface")
        if (missed := np.isnan(found)).all():
            raise GeoacsError(
                f"{source} has no elevation at any hole of {source_of(self.collars, 'the holes')}. Check that both "
                "have the right CRS, and that --surface covers the deposit."
            )
        if missed.any():
            warn(
                f"{source} has no elevation at {counted(int(missed.sum()), 'hole')} "
                f"({named_holes(self.collars, missed)}), so the collars give the ground there. Give a larger --surface."
            )
        if (off := np.abs(found - own) > _OFF_SURFACE * Units(self.units.crs, "m").depth_on_map).any():
            warn(
                f"{source} is up to {np.abs(found - own)[off].max():,.4g} {self.units.names()['length']} above or "
                f"below {counted(int(off.sum()), 'collar')} ({named_holes(self.collars, off)}). The cover is measured "
                "from the surface. Check that both have the same unit and datum."
            )
        return np.where(np.isnan(own), found, own)

    @cached_property
    def _xy(self) -> FloatArray:
        return coordinates(self.collars, self.units.crs)

    @cached_property
    def _through_collars(self) -> Surface:
        return through(self._xy, self.at_collars)

    @cached_property
    def _terrain(self) -> Surface | None:
        if self.terrain is None:
            return None
        frame, intake = self.terrain.table, self.terrain.intake
        check_map(frame, "units")
        check_strays(frame, intake.codes.rest_is_real)
        name, is_raster = usual_column(frame, ELEVATION), origin_of(frame).raster is not None
        if name is None and not is_raster and np.nan_to_num(frame.get_coordinates(include_z=True)["z"]).any():
            return surface_of(frame, None, self.units.crs)
        numeric = [each for each in frame.select_dtypes("number") if each not in origin_of(frame).xy]
        if name is None and len(numeric) != 1:
            raise GeoacsError(
                f"{source_of(frame, 'the surface')} has no obvious elevations{' among ' * bool(numeric)}"
                f'{quoted(numeric)}. Give --surface a raster of one band, or a map with a column "z".'
            )
        heights = intake.numbers(name := name or numeric[0])
        note_column(frame, name, "the elevation")
        return surface_of(frame, heights * Units(self.units.crs, unit_in(name)).depth_on_map, self.units.crs)


@dataclass(frozen=True)
class Intercepts:
    """One seam in the logs: the ``chosen`` rows, and the ``untested`` ones that an empty cell kept out.

    ``plies`` are their lengths, cut against any ``samples``. With a ``rule``, only its sections count.
    ``slope`` is the seam's, if the user gave it. ``absent`` and ``unfinished`` are the options of those names.
    """

    logs: Logs
    chosen: BoolArray
    untested: BoolArray
    plies: Plies
    samples: Logs | None
    rule: SectionRule | None
    paths: Paths | None
    ground: Ground
    units: Units
    slope: FloatArray | None
    absent: str | None
    unfinished: str | None

    def composites(self, qualities: Sequence[str], density: str | None) -> gpd.GeoDataFrame:
        """The collars, each with the sum of its lengths, its mean qualities and the share that each was assayed.

        With lengths l and densities ρ, a quality is ``Σ l ρ z / Σ l ρ`` over the plies that have it, and the
        density is ``Σ l ρ / Σ l``. Along ``paths``, a length is vertical and the hole stands at its intercept.
        """
        logs, mined, length = self.logs, self.mined, self._lengths
        logs.warn_of_depths(self.chosen)

        def mean(values: FloatArray, weights: FloatArray) -> FloatArray:
            known = ~np.isnan(values)
            total = self._sums(weights * known)
            return self._sums(np.where(known, weights * values, 0)) / np.where(total > 0, total, np.nan)

        columns, mass = {THICKNESS: np.where(self.unmeasured == "", self._thickness, np.nan)}, length
        if density is not None:
            own = self._values(density, is_density=True)
            columns[density] = mean(own, length)
            mass = length * np.nan_to_num(np.where(np.isnan(own), columns[density][mined.hole], own), nan=1)
        shares, of_seam = dict[str, FloatArray](), dict[str, FloatArray]()
        names = [name for name in dict.fromkeys(qualities) if name != density]
        for name, values in zip(names, together(self._values, names), strict=True):
            columns[name] = mean(values, mass)
            shares[unused_name(name + ASSAYED, qualities)] = mean(np.isfinite(values) * 1.0, length).round(9)
            in_seam = mean(np.isfinite(values) * 1.0, length * mined.selected)
            of_seam[name] = np.where(self.unmeasured == "", in_seam, np.nan)
        self._warn_of_assays(columns, of_seam)
        self._warn_of_rock()
        count = np.bincount(logs.hole[pd.unique(mined.row[mined.selected])], minlength=len(logs.collars))
        columns |= {"intervals": count, **dict(zip(DEPTHS, self._depths, strict=True)), **shares}
        holes = with_columns(logs.collars, columns)
        if self.paths is not None:
            points = gpd.points_from_xy(*self._places.T, crs=self.units.crs)
            holes[holes.geometry.name] = points if self.units.crs == holes.crs else points.to_crs(holes.crs)
        return holes

    def levels(self) -> pd.DataFrame:
        """Each composite's `LEVELS`: the elevations of its roof and floor, its cover, and its strip ratio.

        The ratio is ``(cover + rock between the sections) / thickness``: by volume, until a density divides it.
        """
        scale, collar, (top, bottom) = self.units.depth_on_map, self.ground.at_collars, self._ends
        over = self.ground.over(self._places)
        cover = top + np.nan_to_num(over - collar) / scale
        if (bare := cover < -1e-6).any() and self.ground.terrain is not None:
            warn(
                f"{source_of(self.logs.collars)}: the roof is above --surface in {counted(int(bare.sum()), 'hole')} "
                f"({self.logs.names(bare)}), so the cover there is taken as 0. Check the elevations."
            )
        cover, thickness = cover.clip(min=0), np.where(self._thickness > 0, self._thickness, np.nan)
        waste = cover + (bottom - top - thickness).clip(min=0)
        levels = np.c_[collar - top * scale, collar - bottom * scale, cover, waste / thickness].round(9)
        return pd.DataFrame(np.where((self.unmeasured == "")[:, None], levels, np.nan), columns=list(LEVELS))

    @cached_property
    def mined(self) -> Plies:
        """The plies that count."""
        if self.rule is None:
            return self.plies[self.plies.selected]
        kept, thickest = self.rule.sections(self.plies, self._vertical(self.plies))
        if thickest and not kept.any():
            raise TooFewHolesError(
                f"{source_of(self.logs.assays.table)}: no hole has a working section of {self.rule.min_thickness:g} or "
                f"more: the thickest is {thickest:.4g}. Lower --min-thickness, or raise --max-parting."
            )
        return self.plies[kept]

    def _values(self, name: str, is_density: bool = False) -> FloatArray:
        """A column at each ply that counts. A parting that lacks it takes the rule's value."""
        mined, logs, rows = self.mined, self.logs, self.mined.row
        if self.samples is not None and name in self.samples.assays.table:
            logs, rows = self.samples, mined.sample
        read = np.flatnonzero(np.bincount(rows[rows >= 0]))
        assays, values = logs.assays.part([name], read), np.full(len(logs.hole) + 1, np.nan)
        values[read] = densities(assays, name, (logs.bottom > logs.top)[read]) if is_density else assays[name]
        values = values[rows]
        lacking = np.isnan(values) & ~mined.selected
        if self.rule and name in self.rule.parting:
            if is_density and self.rule.parting[name] <= 0:
                raise GeoacsError(f'--parting gives "{name}" a density of 0 or less. Give one such as 2.3.')
            values[lacking] = self.rule.parting[name]
        elif (holes := self._sums(lacking * self._lengths) > ROUNDING).any():
            warn(
                f'{source_of(logs.assays.table)}: partings have no "{name}" in {counted(int(holes.sum()), "hole")} '
                f"({self.logs.names(holes)}), so they count as if they were like the seam. Give their value with "
                f'--parting "{name}=VALUE".'
            )
        return values

    def _warn_of_rock(self) -> None:
        """Warn if thin bands that lie far apart are summed as one seam."""
        span, thickness = self._ends[1] - self._ends[0], self._thickness
        spread = (span - thickness > _MUCH_ROCK * thickness) & (self.unmeasured == "")
        if self.rule is None and spread.any():
            worst = np.argmax(np.where(spread, span - thickness, 0))
            warn(
                f"{source_of(self.logs.assays.table)}: the selected intervals have much more rock between them than "
                f"seam in {counted(int(spread.sum()), 'hole')} ({self.logs.names(spread)}): {thickness[worst]:.3g} is "
                f"spread over {span[worst]:,.5g}. They are summed as one seam. Say what can be mined with "
                "--max-parting and --min-thickness, or confirm the sum with --section all."
            )

    @cached_property
    def unmeasured(self) -> np.ndarray:
        """Why each hole says nothing of the seam's thickness; empty if it gives one, if only of 0."""
        logs, thickness, source = self.logs, self._thickness, source_of(self.logs.assays.table)
        logged, drilled = logs.having(logs.hole >= 0), self._sums(self.mined.bottom - self.mined.top)
        plies = self.plies
        none = logged & ~logs.having(plies.row[plies.selected & (plies.bottom > plies.top)])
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

    def _warn_of_assays(self, columns: dict[str, FloatArray], assayed: dict[str, FloatArray]) -> None:
        """Describe the quality that most holes have only in part, and count the holes for the others."""
        parts = {name: (each > 0) & (each < _WELL_ASSAYED) for name, each in assayed.items()}
        if not (
            names := sorted(
                (name for name in parts if parts[name].any()), key=lambda name: -parts[name].sum()
            )
        ):
            return
        name, means, shares, partly = names[0], columns[names[0]], assayed[names[0]], parts[names[0]]
        more = listed(f'"{each}" in {counted(int(parts[each].sum()), "hole")}' for each in names[1:])
        rest = shares >= _WELL_ASSAYED
        logs = self.samples if self.samples and name in self.samples.assays.table else self.logs
        others = f", and the other holes {means[rest].mean():.3g}" if rest.any() else ""
        warn(
            f'{source_of(logs.assays.table)}: "{name}" is known for only a part of the seam in '
            f"{counted(int(partly.sum()), 'hole')}, as little as {shares[partly].min():.0%}: "
            f"{self.logs.names(partly)}. That part stands for the whole hole. These holes average "
            f"{means[partly].mean():.3g}{others}. "
            f'Column "{name}{ASSAYED}" has each share. Fill in the missing values, or empty those that mislead.'
            + f" The same holds for {more}."
            * bool(names[1:])
        )

    @property
    def notes(self) -> dict[str, int | str]:
        """How the holes were followed, and where the seam's dip came from."""
        return {} if self.paths is None else self.paths.notes | {"seam_dip": self._slopes[1]}

    def _sums(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.mined.hole, values, len(self.logs.collars)).astype(float)

    @cached_property
    def _lengths(self) -> FloatArray:
        return self._vertical(self.mined)

    @cached_property
    def _thickness(self) -> FloatArray:
        # Differences of depths carry rounding, which would decide a cut-off that a hole meets exactly.
        return self._sums(self._lengths).round(9)

    @cached_property
    def _depths(self) -> FloatArray:
        return self._span(self.mined)

    def _span(self, plies: Plies) -> FloatArray:
        """The depths at which each hole's plies begin and end."""
        depths = np.full((2, len(self.logs.collars)), np.nan)
        np.fmin.at(depths[0], plies.hole, plies.top)
        np.fmax.at(depths[1], plies.hole, plies.bottom)
        return depths

    @cached_property
    def _ends(self) -> FloatArray:
        """How far the roof and the floor are below the collar, where the composite stands."""
        if self.paths is None:
            return self._depths
        points = np.array([self._below_collars(depths) for depths in self._depths])
        down = points[..., 2] + ((self._places - points[..., :2]) * self._slopes[0]).sum(axis=-1)
        return np.sort(down, axis=0) / self.units.depth_on_map

    @cached_property
    def _open_ended(self) -> tuple[BoolArray, BoolArray]:
        return self._ending_in(self.mined)

    def _ending_in(self, plies: Plies) -> tuple[BoolArray, BoolArray]:
        """`Logs.unfinished` for these plies. A hole that has none is judged by its sections that are too thin."""
        floors = self._span(plies)[1]
        floors = np.where(np.isnan(floors), self._span(self.plies[self.plies.selected])[1], floors)
        sure, likely = self.logs.unfinished(self.chosen, floors)
        return sure & (self.unfinished != "whole"), likely & (self.unfinished != "whole")

    def _steps(self, plies: Plies) -> FloatArray:
        """Each ply as a step east, north and down."""
        assert self.paths is not None
        return self.paths.at(plies.hole, plies.bottom) - self.paths.at(plies.hole, plies.top)

    def _vertical(self, plies: Plies) -> FloatArray:
        """Each ply's vertical thickness: ``|s · n| / n_z`` for its step s and the seam's normal n."""
        if self.paths is None:
            return plies.bottom - plies.top
        steps = self._steps(plies)
        return np.abs(steps[:, 2] - (steps[:, :2] * self._slopes[0][plies.hole]).sum(axis=1))

    @cached_property
    def _slopes(self) -> tuple[FloatArray, str]:
        """How far the seam falls for a step east and north at each hole, and what says so.

        Vertical thicknesses need it, so it comes from the sections that the lengths along the holes give.
        """
        collars, plies = self.logs.collars, self.plies
        flat = np.zeros((len(collars), 2))
        if self.slope is not None:
            return flat + self.slope, "given"
        kept = self.rule.sections(plies, plies.bottom - plies.top)[0] if self.rule else plies.selected
        plies = plies[kept if kept.any() else plies.selected]
        steps, drilled, depths = self._steps(plies), plies.bottom - plies.top, self._span(plies)
        if not ((aside := np.hypot(*steps[:, :2].T)) > 1e-9 * drilled).any():
            return flat, "not needed"
        is_down = np.bincount(plies.hole, steps[:, 2], len(collars)) >= 0
        floors = self._below_collars(np.where(is_down, depths[1], depths[0]))
        floors[:, 2] -= self.ground.at_collars
        floors = floors[np.isfinite(floors[:, 2]) & ~self._ending_in(plies)[0]]
        if len(floors) >= FEWEST_FLOORS:
            return fitted_slopes(floors, self._middles(depths)), "fitted"
        if inclined := len(np.unique(plies.hole[aside > _INCLINED * drilled])):
            warn(
                f"{source_of(collars)}: {counted(inclined, 'hole is', 'holes are')} inclined, and too few collars have "
                "an elevation to show the seam's dip, so the seam is taken as flat. If it dips, their thicknesses "
                "are wrong. Add a column z, or give --seam-dip DIP,AZIMUTH: 0,0 confirms a flat seam."
            )
        return flat, "flat"

    @cached_property
    def _places(self) -> FloatArray:
        return self._middles(self._depths)

    def _middles(self, span: FloatArray) -> FloatArray:
        """Each hole at the middle of its intercept. A barren one is at the others' usual depth, or at its end."""
        if self.paths is None:
            return coordinates(self.logs.collars, self.units.crs)
        if self.units.depth_on_map != 1:
            self.units.warn_of_no_crs(source_of(self.logs.collars, "the holes"))
        middles = span.mean(axis=0)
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
