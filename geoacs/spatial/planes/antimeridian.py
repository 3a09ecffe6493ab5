"""Longitudes where east meets west, at 180°."""

import numpy as np
import shapely
from pyproj import CRS

from geoacs.core.arrays import FloatArray, GeometryArray
from geoacs.core.errors import warn
from geoacs.spatial.planes.scale import degrees_per_unit
from geoacs.spatial.repair import named_rows, polygonal_parts, repaired

_LONGEST_SIDE = 0.75  # of a full turn


def turned(xy: FloatArray, crs: CRS | None, middle: float | FloatArray = 0.0) -> FloatArray:
    """Places with their longitudes within half a turn of ``middle``. Those of a projected CRS stay as they are.

    >>> turned(np.array([[180.5, -17.0], [33.0, 40.0]]), CRS(4326))[:, 0].tolist()
    [-179.5, 33.0]
    """
    if crs is None or not crs.is_geographic:
        return xy
    turn = 360 / degrees_per_unit(crs)
    return np.column_stack([xy[:, 0] + turn * np.round((middle - xy[:, 0]) / turn), xy[:, 1:]])


def unbroken(shapes: GeometryArray, crs: CRS | None, source: str | None = None) -> GeometryArray:
    """Shapes in which a side from 179° to -179° goes the short way, to 181°. With a ``source``, a warning says so."""
    if crs is None or not crs.is_geographic:
        return shapes
    turn, bounds = 360 / degrees_per_unit(crs), shapely.bounds(shapes)
    shapes, mended = shapes.copy(), np.zeros(len(shapes), dtype=bool)
    for row in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > _LONGEST_SIDE * turn):
        parts = shapely.get_parts(shapes[row])
        lines = np.r_[shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]]
        xy, line = shapely.get_coordinates(lines, return_index=True)
        sides = np.abs(np.diff(xy[:, 0]))[np.diff(line) == 0]
        # A side of a full turn is an edge of the whole world, or of a cap round a pole.
        if ((sides > _LONGEST_SIDE * turn) & (sides < turn * (1 - 1e-12))).any():
            joined = turned(shapely.get_coordinates(shapes[row]), crs, bounds[row, 2])
            if np.ptp(joined[:, 0]) < turn / 2:
                shapes[row], mended[row] = (
                    shapely.set_coordinates(shapely.force_2d(shapes[row]), joined),
                    True,
                )
    if source and mended.any():
        warn(
            f"{source}: the outline in {named_rows(mended)} is taken to cross 180°, the short way. "
            "If it goes round the world instead, add corners along its long sides."
        )
    return shapes


def within_180(shapes: GeometryArray) -> GeometryArray:
    """Points or polygons in WGS 84, with longitudes from -180 to 180. A polygon across that line is cut there."""
    crs = CRS(4326)
    shapes = unbroken(shapes, crs)
    west, _, east, _ = shapely.bounds(shapes).T
    beyond = np.flatnonzero((west < -180) | (east > 180))
    xy, owners = shapely.get_coordinates(shapes[beyond], return_index=True)
    xy[:, 0] -= 360 * np.round((west + east)[beyond][owners] / 720)
    shapes[beyond] = shapely.set_coordinates(shapes[beyond], xy)
    for row in beyond[np.unique(owners[np.abs(xy[:, 0]) > 180])]:
        copies = [
            shapely.transform(shapes[row], lambda xy, by=by: xy + np.array([by, 0])) for by in (-360, 0, 360)
        ]
        pieces = shapely.intersection(repaired(np.array(copies)), shapely.box(-180, -90, 180, 90))
        shapes[row] = shapely.union_all(polygonal_parts(pieces))
    return shapes
