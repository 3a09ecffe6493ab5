"""A table that holds only the plots visited, out of a population whose size is given."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely

from geoacs.core.arrays import BoolArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.spatial.contact.neighbours import Neighbours
from geoacs.spatial.lattice import find_lattice
from geoacs.spatial.planes.projection import coordinates, is_geographic, local_crs, to_geographic
from geoacs.spatial.repair import are_points, geometries
from geoacs.tables.groups import members_of

if TYPE_CHECKING:
    from geoacs.acs.population import Population

_MARGIN = 0.02  # of a plot's width: wider than a hairline gap


def as_plots(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The frame with points on a grid as its cells, however few of the cells were visited."""
    if len(frame) < 2 or not are_points(geometries(frame)).all():
        return frame
    xy = coordinates(frame, frame.crs)
    if len(np.unique(xy, axis=0)) < len(xy):
        return frame
    if lattice := find_lattice(xy, filled=False):
        cells = lattice.cells()
    elif is_geographic(frame) and (
        lattice := find_lattice(coordinates(frame, local_crs(frame)), filled=False)
    ):
        cells = to_geographic(lattice.cells(), local_crs(frame), frame.crs, near=xy[:, 0])
    else:
        return frame
    width, height = lattice.sides
    warn(f"{source_of(frame)}: the points stand for the cells of a grid, {width:.4g} by {height:.4g}.")
    return frame.set_geometry(cells, crs=frame.crs)


def check_plots(population: "Population", meets: BoolArray, final: BoolArray, *, grows: bool) -> None:
    """Name the plots that meet the condition but lack a neighbour, and those that the sample does not reach.

    Refuse to guess which scattered points touch, since most of the units between them are absent.
    """
    rule, ids, source = population.growth.neighbours, population.ids, population.source
    contact = kind if (kind := str(rule).strip().lower()) in ("rook", "queen") else None
    if meets.any() and contact and are_points(geometries(population.plots)).all():
        raise GeoacsError(
            f"{source}: the plots are not on a regular grid, so their neighbours are not known. Give "
            "--neighbours a distance a little above that between adjacent plots."
        )
    growing = np.flatnonzero(meets & grows & (rule != "graph"))  # a graph does not tell who is absent
    if len(growing) and len(lacking := _lacking_neighbours(population.neighbourhood, growing, contact)):
        warn(
            f"{source}: a neighbour is absent for {counted(len(lacking), 'plot')} where the condition is met: "
            f"{listed(ids[lacking], most=20)}. That is right on the border of the study area. Elsewhere the survey "
            "is unfinished, and the estimates are wrong."
        )
    if not final.all():
        warn(
            f"{source}: the design does not reach {counted(int((~final).sum()), 'plot')} of the table: "
            f"{listed(ids[~final], most=20)}. They are left out. Check the initial units, --condition and --neighbours."
        )


def _lacking_neighbours(neighbourhood: Neighbours, units: IntArray, kind: str | None) -> IntArray:
    """Those of the units that are not surrounded by others, in this ``kind`` of contact or else by distance."""
    tail, head = neighbourhood.links(units)
    counts = np.bincount(np.searchsorted(units, tail), minlength=len(units))
    if not kind:
        return units[counts < max(counts.max(), 4)]
    polygons = neighbourhood.polygons
    near = members_of(np.r_[np.searchsorted(units, tail), np.arange(len(units))])
    covered = np.array([shapely.union_all(polygons[np.r_[head, units][rows]]) for rows in near])
    margin = _MARGIN * np.sqrt(shapely.area(polygons[units]))
    rim = shapely.boundary(shapely.buffer(polygons[units], 2 * margin, join_style="mitre"))
    bare = shapely.length(shapely.difference(rim, shapely.buffer(covered, margin / 2, join_style="mitre")))
    # A rook's neighbours leave the four corners bare, each for about three times the margin.
    return units[bare > (25 if kind == "rook" else 1) * margin]
