"""From the user's holes and boundary to the planar picture that the methods work on."""

from dataclasses import dataclass, field
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geoacs.arrays import FloatArray, GeometryArray, IntArray
from geoacs.errors import GeoacsError, counted, source_of, warn
from geoacs.kriging.fitting import FEWEST_PLACES
from geoacs.reserves.deposit import Cells, near_hull, places_of, spacing_of, without_barren
from geoacs.reserves.variables import Measurements, Variable
from geoacs.spatial.projection import coordinates, planar_crs, to_planar
from geoacs.spatial.repair import named_rows, valid_polygons


@dataclass(frozen=True)
class Ground:
    """The holes, their roles (``used``, ``barren``, ``outside`` or ``unmeasured``) and the deposit."""

    holes: gpd.GeoDataFrame
    crs: CRS | None
    xy: FloatArray
    roles: np.ndarray
    deposit: shapely.Geometry
    variables: list[Variable]
    _cells: dict[bytes, Cells] = field(default_factory=dict)

    @classmethod
    def of(
        cls, holes: gpd.GeoDataFrame, measured: Measurements, boundary: gpd.GeoDataFrame | None
    ) -> "Ground":
        source, crs = source_of(holes, "the holes"), planar_crs(holes)
        xy = coordinates(holes, crs)
        outline = None if boundary is None else _outline(boundary, crs)
        outside = np.zeros(len(xy), dtype=bool) if outline is None else _outside(xy, outline)
        cases = [outside, ~measured.measured, measured.barren]
        roles = np.select(cases, ["outside", "unmeasured", "barren"], default="used")
        if outside.all():
            raise GeoacsError(
                f"{source}: no hole lies inside {source_of(boundary, 'the boundary')}. Check that both have "
                "the right CRS, and that x and y are not swapped."
            )
        for role, why in (
            ("outside", "outside the boundary"),
            ("unmeasured", f"with no {measured.thickness or 'value'}"),
        ):
            if (chosen := roles == role).any():
                warn(
                    f"{source}: leaving out {counted(int(chosen.sum()), 'hole')} {why} ({named_rows(chosen)})."
                )

        # A fixed order, so that the order of the rows cannot change the result for a seed.
        order = np.lexsort((*measured.columns.values(), *xy.T))
        variables = measured.variables(order[roles[order] == "used"])
        for variable in variables:
            _check_spread(xy, variable, source)
        bounding = order[np.isin(roles[order], ["used", "barren"])]
        whole = near_hull(xy[bounding]) if outline is None else outline
        deposit = without_barren(whole, xy[bounding], roles[bounding] == "barren")
        if outline is not None and (barren := int(np.sum(roles == "barren"))):
            warn(
                f"{source}: the ground nearest to {counted(barren, 'barren hole')} inside the boundary, "
                f"{1 - deposit.area / whole.area:.1%} of it, is not counted as deposit."
            )
        return cls(holes, crs, xy, roles, deposit, variables)

    def cells(self, holes: IntArray) -> Cells:
        """The polygons of influence of these holes alone."""
        if (key := holes.tobytes()) not in self._cells:
            self._cells[key] = Cells.of(self.xy[holes], self.deposit)
        return self._cells[key]

    def warn_of_undrilled_ground(self) -> None:
        holes = self.variables[0].holes
        weights = self.cells(holes).weights
        vast = (weights * self.deposit.area > 5 * self.spacing**2) | (weights > max(0.12, 8 / len(holes)))
        if weights[vast].sum() > 0.12:
            warn(
                f"{weights[vast].sum():.0%} of the deposit rests on {counted(int(vast.sum()), 'hole')} "
                f"({named_rows(np.isin(np.arange(len(self.xy)), holes[vast]))}). Check for a wrong coordinate, or a "
                "boundary that takes in undrilled ground: the area and the tonnage depend on it."
            )

    @cached_property
    def spacing(self) -> float:
        return spacing_of(self.xy[self.variables[0].holes])

    @property
    def extent(self) -> float:
        """The longer side of the box round the deposit."""
        west, south, east, north = self.deposit.bounds
        return max(east - west, north - south)

    def layer(self, columns: dict[str, object], shapes: GeometryArray) -> gpd.GeoDataFrame:
        """Planar shapes as a layer in the holes' own CRS."""
        layer = gpd.GeoDataFrame(columns, geometry=shapes, crs=self.crs)
        return layer if self.crs == self.holes.crs else layer.to_crs(self.holes.crs)


def _outline(boundary: gpd.GeoDataFrame, crs: CRS | None) -> shapely.Geometry:
    """The boundary's polygons as one. Closed lines, as drawn in CAD, count as the polygons that they enclose."""
    shapes = to_planar(boundary, crs, source="the boundary")
    if (shapely.get_dimensions(shapes.to_numpy()) == 1).all():
        enclosed = shapely.build_area(shapely.union_all(shapes.to_numpy()))
        if not enclosed.is_empty:
            return enclosed
    shapes.attrs = {"source": source_of(boundary, "the boundary")}
    return shapely.union_all(valid_polygons(shapes))


def _outside(xy: FloatArray, outline: shapely.Geometry) -> np.ndarray:
    # A hole on the line is inside, even after rounding.
    return ~shapely.intersects_xy(shapely.buffer(outline, 1e-7 * np.sqrt(outline.area)), *xy.T)


def _check_spread(everywhere: FloatArray, variable: Variable, source: str) -> None:
    xy, name = everywhere[variable.holes], variable.name
    places = len(places_of(xy)[0]) if len(xy) else 0
    if places < FEWEST_PLACES:
        raise GeoacsError(
            f'{source}: "{name}" is known at only {counted(places, "place")} in the deposit, too few holes for '
            f"confidence limits. They take at least {FEWEST_PLACES}."
        )
    distances = np.hypot(*(xy - np.median(xy, axis=0)).T)
    if (stray := distances > 200 * np.quantile(distances, 0.9)).any():
        rows = named_rows(np.isin(np.arange(len(everywhere)), variable.holes[stray]))
        raise GeoacsError(
            f"{source}: the coordinates in {rows} are far from all the other holes. Correct them."
        )
    length, width = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)
    if width <= 1e-3 * length:
        raise GeoacsError(
            f'{source}: the holes with "{name}" lie all on one line, so they say nothing of an area. '
            "Check the coordinate columns, or add holes off the line."
        )
