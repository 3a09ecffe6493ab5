"""The deposit in the plane: its outline, its holes, and each hole's polygon of influence."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.kriging.fitting import FEWEST_PLACES
from geoacs.reserves.holes.columns import named_holes, refuse_plies
from geoacs.reserves.holes.measurements import Measurements, TooFewHolesError, Variable
from geoacs.spatial.outlines import enclosed_by, without_points
from geoacs.spatial.planes.projection import coordinates, planar_crs, to_planar
from geoacs.spatial.planes.scale import distortion, true_to_scale
from geoacs.spatial.repair import polygonal_parts
from geoacs.spatial.strays import check_strays
from geoacs.spatial.voronoi import voronoi_cells
from geoacs.tables.account import note_rows
from geoacs.tables.columns import quoted

_TWINS = 1e-6  # holes nearer than this share of the extent are at one place


@dataclass(frozen=True)
class Cells:
    """A Voronoi cell for each place that was drilled. Twin holes share their ``place``."""

    centres: FloatArray
    polygons: GeometryArray
    place: IntArray

    @classmethod
    def of(cls, xy: FloatArray, outline: shapely.Geometry) -> "Cells":
        centres, place = places_of(xy)
        return cls(centres, voronoi_cells(centres, outline), place)

    @cached_property
    def areas(self) -> FloatArray:
        return shapely.area(self.polygons)

    @cached_property
    def weights(self) -> FloatArray:
        """Each hole's share of the deposit's area."""
        return (self.areas / np.bincount(self.place))[self.place] / self.areas.sum()


def places_of(xy: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct places, and the place of each hole."""
    _, first, exact = np.unique(xy @ [1, 1j], return_index=True, return_inverse=True)
    pairs = KDTree(xy[first]).query_pairs(_TWINS * np.ptp(xy, axis=0).max(), output_type="ndarray")
    links = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(len(first), len(first)))
    place = connected_components(links, directed=False)[1]
    return xy[first[np.unique(place, return_index=True)[1]]], place[exact]


def spacing_of(xy: FloatArray) -> float:
    """The drill grid's spacing: the side of the square that two of the usual triangles between holes make.

    Each triangle counts by its side, so that neither twins and infill nor a gap between two pods sway it.
    """
    places = (xy - xy.mean(axis=0)) @ [1, 1j]
    a, b, c = places[Delaunay(np.c_[places.real, places.imag]).simplices].T
    sides = np.sqrt(np.abs(((b - a).conj() * (c - a)).imag))
    return float(np.quantile(sides, 0.5, weights=sides, method="inverted_cdf"))


def near_hull(xy: FloatArray) -> shapely.Geometry:
    """The holes' convex hull, widened by half their usual spacing."""
    hull = shapely.convex_hull(shapely.linestrings(xy))
    return shapely.buffer(hull, spacing_of(xy) / 2, join_style="mitre", mitre_limit=1.5)


def without_barren(outline: shapely.Geometry, xy: FloatArray, barren: BoolArray) -> shapely.Geometry:
    """The outline less the ground that is nearest to a barren hole. A barren twin takes none."""
    if not barren.any():
        return outline
    cells = Cells.of(xy, outline)
    in_seam = np.bincount(cells.place, ~barren) > 0
    return polygonal_parts(np.array([shapely.union_all(cells.polygons[in_seam])]))[0]


@dataclass(frozen=True)
class Deposit:
    """The holes, their roles (``used``, ``barren``, ``outside`` or ``unmeasured``) and the deposit.

    The ``lease`` is all the ground that was explored, and the ``deposit`` is that less the cells of barren
    holes. ``barren`` has a row for each place where no hole met the seam.
    """

    holes: gpd.GeoDataFrame
    crs: CRS | None
    xy: FloatArray
    roles: np.ndarray
    outline: shapely.Geometry
    variables: list[Variable]
    lease: shapely.Geometry
    barren: IntArray
    measured: Measurements
    _cells: dict[tuple[bytes, bool], Cells] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        holes: gpd.GeoDataFrame,
        measured: Measurements,
        crs: CRS | None,
        boundary: gpd.GeoDataFrame | None,
        accepted: bool,
        drops_barren: bool = True,
    ) -> "Deposit":
        """``crs`` is the plane to measure in. ``accepted`` says that the user vouches for every coordinate.

        A job that ``drops_barren`` ground from its figures says so.
        """
        # A stray hole does no harm if it has no value, or if a boundary leaves it out.
        counting = gpd.GeoDataFrame(geometry=np.where(measured.measured, holes.geometry, None), crs=holes.crs)
        set_origin(counting, source=source_of(holes, "the holes"))
        check_strays(counting, accepted, lenient=boundary is not None, named=partial(_which, holes))
        source, xy = source_of(holes, "the holes"), coordinates(holes, crs)
        refuse_plies(holes, xy)
        outline = None if boundary is None else _outline(boundary, crs, accepted)
        outside = np.zeros(len(xy), dtype=bool) if outline is None else _outside(xy, outline)
        cases = [outside, ~measured.measured, measured.barren]
        roles = np.select(cases, ["outside", "unmeasured", "barren"], default="used")
        if outside.all():
            raise GeoacsError(
                f"{source}: no hole lies inside {source_of(boundary, 'the boundary')}. Check that both have "
                "the right CRS, and that x and y are not swapped."
            )
        whys = {"outside": "outside the boundary", "unmeasured": f"with no {measured.thickness or 'value'}"}
        for role, why in whys.items():
            if (chosen := roles == role).any():
                warn(
                    f"{source}: leaving out {counted(int(chosen.sum()), 'hole')} {why} ({named_holes(holes, chosen)})."
                )

        # A fixed order, so that the order of the rows cannot change the result for a seed.
        order = np.lexsort((*measured.columns.values(), *xy.T))
        used = order[roles[order] == "used"]
        place = _places(xy, used, holes)
        variables = [variable.one_to_a_place(place[variable.holes]) for variable in measured.variables(used)]
        for variable in variables:
            _check_spread(xy, variable, holes, accepted)
        bounding = order[np.isin(roles[order], ["used", "barren"])]
        whole = near_hull(xy[bounding]) if outline is None else outline
        deposit = without_barren(whole, xy[bounding], roles[bounding] == "barren")
        if drops_barren and outline is not None and (barren := int(np.sum(roles == "barren"))):
            warn(
                f"{source}: the ground nearest to {counted(barren, 'barren hole')} inside the boundary, "
                f"{1 - deposit.area / whole.area:.1%} of it, is not counted as deposit."
            )
        empty = _barren_places(xy, bounding, roles[bounding] == "barren")
        return cls(holes, crs, xy, roles, deposit, variables, whole, empty, measured)

    def cells(self, holes: IntArray, *, in_lease: bool = False) -> Cells:
        """The polygons of influence of these holes alone, within the deposit or the whole lease."""
        outline = self.lease if in_lease else self.outline
        if (key := (holes.tobytes(), outline is self.outline)) not in self._cells:
            self._cells[key] = Cells.of(self.xy[holes], outline)
        return self._cells[key]

    @property
    def reported(self) -> list[Variable]:
        """The variables that the user named."""
        return self.variables[: len(self.measured.columns)]

    @property
    def mass(self) -> Variable:
        """The thickness, times each hole's relative density if that varies."""
        return self.variables[0 if self.measured.relative_density is None else -1]

    @cached_property
    def drilled(self) -> IntArray:
        """A row for each place where anything was measured, barren or not."""
        return np.r_[np.unique(np.concatenate([each.holes for each in self.variables])), self.barren]

    @cached_property
    def in_seam(self) -> IntArray:
        """Those that are not barren."""
        return np.setdiff1d(self.drilled, self.barren)

    def groups(self) -> list[list[Variable]]:
        """The variables, with those that are known at the same holes together."""
        together: dict[bytes, list[Variable]] = {}
        for variable in self.variables:
            together.setdefault(variable.holes.tobytes(), []).append(variable)
        return list(together.values())

    def warn_of_undrilled_ground(self) -> None:
        """Warn if a few holes stand for much of the deposit. Variables that fare alike share one warning."""
        found: dict[int, tuple[list[str], str]] = {}
        for group in self.groups():
            holes = group[0].holes
            weights = self.cells(holes).weights
            spacing = self.spacing if group[0] is self.variables[0] else spacing_of(self.xy[holes])
            vast = (weights * self.outline.area > 5 * spacing**2) | (weights > max(0.12, 8 / len(holes)))
            if (share := weights[vast].sum()) > 0.12:
                rows = np.isin(np.arange(len(self.xy)), holes[vast])
                rests = f"{share:.0%} of the deposit rests on {counted(int(vast.sum()), 'hole')}"
                alike = next((each for each in found if abs(each - 100 * share) <= 5), round(100 * share))
                names, _ = found.setdefault(alike, ([], f"{rests} ({named_holes(self.holes, rows)})"))
                names += [each.name for each in group if each.name in self.measured.columns]
        for names, rests in found.values():
            warn(
                f"For {quoted(names)}, {rests}. Check for a wrong coordinate, missing values, or a boundary that "
                "takes in undrilled ground: the estimate depends on it."
            )

    @cached_property
    def area(self) -> float:
        """The deposit's area on the ground."""
        return float(self.outline.area)

    @cached_property
    def spacing(self) -> float:
        return spacing_of(self.xy[self.variables[0].holes])

    @property
    def extent(self) -> float:
        """The longer side of the box round the deposit."""
        west, south, east, north = self.outline.bounds
        return max(east - west, north - south)

    def layer(self, columns: dict[str, object], shapes: GeometryArray) -> gpd.GeoDataFrame:
        """Planar shapes as a layer in the holes' own CRS."""
        layer = gpd.GeoDataFrame(columns, geometry=shapes, crs=self.crs)
        return layer if self.crs == self.holes.crs else layer.to_crs(self.holes.crs)


def plane_of(holes: gpd.GeoDataFrame, boundary: gpd.GeoDataFrame | None) -> CRS | None:
    """The CRS in which lengths and areas are those on the ground: the holes' own, unless its scale is off."""
    crs = holes.crs
    if not (off := distortion(crs, holes.total_bounds)):
        return planar_crs(holes)
    xy = coordinates(holes, crs)
    if boundary is not None:
        # A stray hole outside the boundary must not decide.
        with collect_warnings(quietly=True):
            box = to_planar(boundary, crs).total_bounds
        if not (off := distortion(crs, box)):
            return crs
        xy = box.reshape(2, 2)
    warn(
        f"{source_of(holes, 'the holes')} is in {crs.name}, whose scale is off here: a length on the map is "
        f"{off.length:.3g} times that on the ground, and an area {off.area:.3g} times. So every length, area and "
        "direction, given or printed, is that on the ground."
    )
    return true_to_scale(crs, np.median(xy, axis=0))


def _outline(boundary: gpd.GeoDataFrame, crs: CRS | None, accepted: bool) -> shapely.Geometry:
    rows, boundary = len(boundary), without_points(boundary)
    note_rows(boundary, used=len(boundary), left_out={"a point, not an outline": rows - len(boundary)})
    check_strays(boundary, accepted)
    return enclosed_by(to_planar(boundary, crs).to_numpy(), source_of(boundary))


def _which(holes: gpd.GeoDataFrame, chosen: BoolArray) -> str:
    """Such as 'hole "A7"', or 'row 7' if they have no names."""
    names = named_holes(holes, chosen)
    return f"{'hole' if chosen.sum() == 1 else 'holes'} {names}" if names.startswith('"') else names


def _places(xy: FloatArray, used: IntArray, holes: gpd.GeoDataFrame) -> IntArray:
    """A label for each used row, shared by the rows at one place."""
    place = np.full(len(xy), -1)
    if len(used):
        place[used] = places_of(xy[used])[1]
        shared = np.flatnonzero(np.bincount(place[used]) > 1)
        if len(shared):
            twins = np.isin(place, shared)
            warn(
                f"{source_of(holes, 'the holes')}: {int(twins.sum()):,} rows lie at {counted(len(shared), 'place')} "
                f"({named_holes(holes, twins)}). The rows at one place count as one hole, with their mean. "
                "If they are layers of one hole, add them up first."
            )
    return place


def _barren_places(xy: FloatArray, rows: IntArray, barren: np.ndarray) -> IntArray:
    """One of the rows at each place where all are barren."""
    if not barren.any():
        return rows[:0]
    place = places_of(xy[rows])[1]
    return rows[np.unique(place, return_index=True)[1][np.bincount(place, ~barren) == 0]]


def _outside(xy: FloatArray, outline: shapely.Geometry) -> np.ndarray:
    # A hole on the line is inside, even after rounding.
    return ~shapely.intersects_xy(shapely.buffer(outline, 1e-7 * np.sqrt(outline.area)), *xy.T)


def _check_spread(
    everywhere: FloatArray, variable: Variable, holes: gpd.GeoDataFrame, accepted: bool
) -> None:
    xy, name, source = everywhere[variable.holes], variable.name, source_of(holes, "the holes")
    if (places := len(xy)) < FEWEST_PLACES:
        raise TooFewHolesError(
            f'{source}: "{name}" is known at only {counted(places, "place")} in the deposit, too few holes for '
            f"confidence limits. They take at least {FEWEST_PLACES}."
        )
    # A far group may be another town in a survey, but here the hull would take in all the ground between.
    distances = np.hypot(*(xy - np.median(xy, axis=0)).T)
    if not accepted and (stray := distances > 200 * np.quantile(distances, 0.9)).any():
        rows = _which(holes, np.isin(np.arange(len(everywhere)), variable.holes[stray]))
        raise GeoacsError(
            f"{source}: the coordinates in {rows} are far from all the other holes. Correct them. "
            "If they are right, give --missing=none."
        )
    length, width = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)
    if width <= 1e-3 * length:
        raise TooFewHolesError(
            f'{source}: the holes with "{name}" lie all on one line, so they say nothing of an area. '
            "Check the coordinate columns, or add holes off the line."
        )


@dataclass(frozen=True)
class Parts:
    """Named pieces of ground that do not overlap, in the plane of the holes."""

    names: list[str]
    shapes: GeometryArray

    @classmethod
    def none(cls) -> "Parts":
        return cls([], np.empty(0, dtype=object))

    def __len__(self) -> int:
        return len(self.names)
