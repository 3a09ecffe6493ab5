"""The height of the ground anywhere, from a terrain model, spot heights or contours."""

from collections.abc import Callable

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree, QhullError

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.core.origin import origin_of, source_of
from geoacs.spatial.planes.projection import to_planar

Surface = Callable[[FloatArray], FloatArray]
"""From points in the plane to the heights there. NaN is unknown."""


def surface_of(frame: gpd.GeoDataFrame, heights: FloatArray | None, crs: CRS | None) -> Surface:
    """The surface with one of the ``heights`` for each row, or else with those of the shapes' own vertices.

    It is bilinear in a raster, and linear in the triangles between the vertices of any other map.
    """
    if heights is not None and (surface := _gridded(frame, heights, crs)):
        return surface
    xy, row = shapely.get_coordinates(to_planar(frame, crs).to_numpy(), return_index=True)
    z = (
        shapely.get_coordinates(frame.geometry.to_numpy(), include_z=True)[:, 2]
        if heights is None
        else heights[row]
    )
    if (surface := _triangulated(xy[np.isfinite(z)], z[np.isfinite(z)])) is None:
        raise GeoacsError(
            f"{source_of(frame, 'the surface')} has too few heights to make a surface. Give a raster, or points or "
            "contours with a column z."
        )
    return surface


def through(xy: FloatArray, heights: FloatArray) -> Surface:
    """The surface through spot heights. Beyond the outermost, it has the height of the nearest.

    >>> through(np.array([[0.0, 0], [10, 0], [0, 10]]), np.array([1.0, 3, 1]))(np.array([[5.0, 2], [20, 0]]))
    array([2., 3.])
    """
    xy, heights = xy[np.isfinite(heights)], heights[np.isfinite(heights)]
    if not len(heights):
        return lambda places: np.full(len(places), np.nan)
    inner, tree = _triangulated(xy, heights), KDTree(xy)

    def at(places: FloatArray) -> FloatArray:
        found = inner(places) if inner else np.full(len(places), np.nan)
        beyond = np.isnan(found)
        found[beyond] = heights[tree.query(places[beyond])[1]]
        return found

    return at


def _triangulated(xy: FloatArray, heights: FloatArray) -> Surface | None:
    if len(xy) < 3:
        return None
    try:
        linear = LinearNDInterpolator(xy - xy[0], heights)
    except QhullError:  # the points lie on one line
        return None
    return lambda places: linear(places - xy[0])


def _gridded(frame: gpd.GeoDataFrame, heights: FloatArray, crs: CRS | None) -> Surface | None:
    """None unless the frame's points are still the cells of the raster that it was read from."""
    if (grid := origin_of(frame).raster) is None or frame.index.dtype.kind not in "iu":
        return None
    transform = np.reshape(grid.transform, (2, 3))

    def cell_of(xy: FloatArray) -> FloatArray:
        """Rows and columns, which are whole at the cells' centres."""
        return np.linalg.solve(transform[:, :2], (xy - transform[:, 2]).T)[::-1] - 0.5

    cells, some = frame.index.to_numpy(), [0, len(frame) // 2, -1]
    centres = shapely.get_coordinates(frame.geometry.to_numpy()[some])
    if len(centres) != 3 or not np.allclose(
        cell_of(centres), np.divmod(cells[some], grid.shape[1]), atol=1e-3
    ):
        return None
    values, known = np.zeros((2, *grid.shape))
    values.flat[cells], known.flat[cells] = np.nan_to_num(heights), np.isfinite(heights)
    onto = Transformer.from_crs(crs, frame.crs, always_xy=True) if crs and frame.crs else None

    def at(places: FloatArray) -> FloatArray:
        own = np.column_stack(onto.transform(*places.T.tolist())) if onto else places
        where = np.nan_to_num(cell_of(own), nan=-1, posinf=-1, neginf=-1)
        inside = ((where >= -0.5) & (where <= np.c_[list(grid.shape)] - 0.5)).all(axis=0)
        total, share = (map_coordinates(each, where, order=1, mode="nearest") for each in (values, known))
        return total / np.where(inside & (share > 0.25), share, np.nan)

    return at
