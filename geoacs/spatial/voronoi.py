"""Voronoi cells: the ground that is nearer to one point than to any other."""

from itertools import chain

import numpy as np
import shapely
from scipy.spatial import Voronoi

from geoacs.core.arrays import FloatArray, GeometryArray
from geoacs.core.errors import GeoacsError
from geoacs.core.memory import require_memory
from geoacs.spatial.clipping import clipped

# With the map scaled into [-1, 1]², these close every cell and are the nearest point to no place on the map.
_DISTANT_POINTS = 5.0 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_BYTES_PER_CELL = 2000


def voronoi_cells(
    xy: FloatArray, boundary: shapely.Geometry, cure: str = "Split the job into parts."
) -> GeometryArray:
    """The cell of each of the distinct points ``xy`` within a boundary, in the order of the points.

    A point may lie outside the boundary, and its cell may then be empty. SciPy builds the diagram,
    because shapely's has broken and overlapping cells when the points form a rotated grid.
    ``cure`` is the advice to give if the cells cannot fit in memory.

    Examples
    --------
    >>> shapely.area(voronoi_cells(np.array([[1, 1], [5, 1]]), shapely.box(0, 0, 10, 2))).round(9)
    array([ 6., 14.])
    """
    if len(xy) == 0 or not boundary.area > 0:
        raise GeoacsError("Voronoi cells need at least one point and a boundary that has an area.")
    require_memory(len(xy) * _BYTES_PER_CELL, f"The Voronoi cells of {len(xy):,} points", cure)
    cells = clipped(_whole_cells(xy, boundary), boundary)
    covered = shapely.area(cells).sum() / boundary.area
    if abs(covered - 1) > 1e-6:
        raise GeoacsError(
            f"The Voronoi cells cover {covered:.4%} of the boundary, not all of it exactly once. "
            "Merge points that coincide or nearly do, and check that points and boundary share a CRS."
        )
    return cells


def _whole_cells(xy: FloatArray, boundary: shapely.Geometry) -> GeometryArray:
    extent = np.vstack([xy, np.reshape(boundary.bounds, (2, 2))])
    centre = (extent.min(axis=0) + extent.max(axis=0)) / 2
    scale = np.abs(extent - centre).max()
    diagram = Voronoi(np.vstack([(xy - centre) / scale, _DISTANT_POINTS]))

    regions = [diagram.regions[region] for region in diagram.point_region[: len(xy)]]
    corners = diagram.vertices[np.fromiter(chain.from_iterable(regions), int)] * scale + centre
    owners = np.repeat(np.arange(len(xy)), [len(region) for region in regions])
    # A hull is valid even where rounding has swapped two corners that nearly coincide.
    return shapely.convex_hull(shapely.linestrings(corners, indices=owners))
