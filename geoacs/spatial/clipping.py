"""Many small cells cut by one large boundary."""

import numpy as np
import shapely

from geoacs.core.arrays import GeometryArray
from geoacs.spatial.repair import polygonal_parts


def clipped(cells: GeometryArray, boundary: shapely.Geometry) -> GeometryArray:
    """The part of each cell inside the boundary: one polygon or multipolygon, empty if there is none."""
    # Preparing changes a geometry in place, so work on a copy.
    boundary = shapely.force_2d(boundary)
    shapely.prepare(boundary)
    outer = np.flatnonzero(~shapely.contains_properly(boundary, cells))
    crossing = outer[shapely.intersects(boundary, cells[outer])]
    parts = cells.copy()
    parts[outer] = shapely.Polygon()
    parts[crossing] = polygonal_parts(_intersections(cells[crossing], boundary))
    return parts


def _intersections(cells: GeometryArray, boundary: shapely.Geometry) -> GeometryArray:
    """Each cut reads the whole boundary, so halve the cells and give each half only its own stretch."""
    if len(cells) <= 16 or shapely.get_num_coordinates(boundary) <= 200:
        return shapely.intersection(cells, boundary)
    corners = shapely.bounds(cells)[:, :2]
    longer_axis = np.ptp(corners, axis=0).argmax()
    parts = np.empty_like(cells)
    for half in np.array_split(corners[:, longer_axis].argsort(), 2):
        west, south, east, north = shapely.total_bounds(cells[half])
        margin = (east - west + north - south) / 100
        window = shapely.box(west - margin, south - margin, east + margin, north + margin)
        (stretch,) = polygonal_parts(shapely.intersection([boundary], window))
        parts[half] = _intersections(cells[half], stretch)
    return parts
