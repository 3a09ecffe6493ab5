"""The polygon that each row of a frame stands for."""

import geopandas as gpd
import numpy as np
import shapely

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.memory import require_memory
from geoacs.core.origin import set_origin, source_of
from geoacs.spatial.lattice import Lattice, find_lattice, nearest_offsets
from geoacs.spatial.planes.antimeridian import unbroken
from geoacs.spatial.planes.projection import coordinates, is_geographic, local_crs, to_geographic
from geoacs.spatial.repair import are_points, geometries, valid_polygons
from geoacs.spatial.voronoi import voronoi_cells

_NO_CELLS = "Give a distance with --neighbours, which needs no cells."
_BYTES_PER_CELL = 900


def unit_polygons(frame: gpd.GeoDataFrame) -> GeometryArray:
    """A valid polygon for each row, in the frame's CRS.

    Points on a regular grid stand for that grid's cells, and other points for their Voronoi cells.
    """
    shapes = geometries(frame)
    if not (are_points(shapes[:1]).all() and are_points(shapes).all()):
        if is_geographic(frame):
            whole = gpd.GeoSeries(unbroken(shapes, frame.crs, source_of(frame)))
            set_origin(whole, source=source_of(frame))
            return valid_polygons(whole)
        return valid_polygons(frame)

    source = source_of(frame)
    xy = coordinates(frame, frame.crs)
    # Working on sorted points makes the cells independent of the order of the rows.
    order = np.lexsort(xy.T)
    _require_distinct(xy, order, source)
    require_memory(len(xy) * _BYTES_PER_CELL, f"The cells of {len(xy):,} points", _NO_CELLS)
    if lattice := find_lattice(xy[order]):
        cells, meaning = lattice.cells(), _grid_meaning(lattice)
    elif is_geographic(frame):
        local = local_crs(frame)
        projected = coordinates(frame, local)[order]
        lattice = find_lattice(projected)
        cells, meaning = (lattice.cells(), _grid_meaning(lattice, " m")) if lattice else _voronoi(projected)
        cells = to_geographic(cells, local, frame.crs, near=xy[order, 0])
    else:
        cells, meaning = _voronoi(xy[order])
    warn(f"{source}: the {counted(len(xy), 'point')} {meaning}.")
    return cells[order.argsort()]


def _grid_meaning(lattice: Lattice, unit: str = "") -> str:
    width, height = lattice.sides
    return f"lie on a regular grid and stand for its cells, {width:.4g} by {height:.4g}{unit}"


def _voronoi(xy: FloatArray) -> tuple[GeometryArray, str]:
    """Voronoi cells that reach half the usual spacing beyond the outermost points."""
    margin = np.median(np.abs(nearest_offsets(xy))) / 2
    hull = shapely.convex_hull(shapely.linestrings(xy))
    outline = hull.buffer(margin, cap_style="square", join_style="mitre", mitre_limit=2)
    return voronoi_cells(
        xy, outline, _NO_CELLS
    ), "are not on a regular grid and stand for their Voronoi cells"


def _require_distinct(xy: FloatArray, order: IntArray, source: str) -> None:
    if len(xy) == 1:
        raise GeoacsError(f"{source} has one point, which says nothing of its cell's size. Give a polygon.")
    repeats = np.flatnonzero((xy[order[1:]] == xy[order[:-1]]).all(axis=1))
    if len(repeats):
        pairs = listed((f"row {order[k + 1] + 1} repeats row {order[k] + 1}" for k in repeats), most=3)
        raise GeoacsError(
            f"{source}: some points are in the same place ({pairs}), so they cannot each stand for a cell. "
            "Merge those rows, or correct their coordinates."
        )
