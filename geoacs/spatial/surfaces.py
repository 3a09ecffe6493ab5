"""A number for each unit from another map: the mean of a raster or of polygons, or the nearness of features."""

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, GeometryArray
from geoacs.core.origin import origin_of
from geoacs.spatial.points import OUTSIDE, holding_units

REACH = 6
"""The standard deviations beyond which a kernel, then below 2e-8, is taken as 0."""
_PAIRS = 5_000_000  # of units and points, held at once
_COVERED = 1e-6  # a smaller share of a unit is covered only by rounding


def mean_of_raster(
    polygons: GeometryArray, raster: gpd.GeoDataFrame, values: FloatArray
) -> FloatArray | None:
    """The mean over each unit of a raster in its CRS, or NaN; None if the rows are no longer an upright grid.

    A rectangle gets the exact mean by area, from a table of running sums. Other shapes get `mean_of_points`.
    """
    grid, cells = origin_of(raster).raster, raster.index.to_numpy()
    if grid is None or cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= np.prod(grid.shape):
        return None
    (height, width), (step_x, turn, left, tilt, step_y, top) = grid
    shapes, some = raster.geometry.to_numpy(), slice(None, None, len(cells) // 100 + 1)
    places = (shapely.get_coordinates(shapes[some]) - [left, top]) / [step_x, step_y] - 0.5
    if turn or tilt or not np.allclose(places, np.column_stack(np.divmod(cells[some], width)[::-1]), 0, 0.01):
        return None

    from scipy.ndimage import map_coordinates

    boxes = shapely.bounds(polygons)
    columns, rows = (boxes[:, [0, 2]].T - left) / step_x, (boxes[:, [1, 3]].T - top) / step_y
    extent = np.diff(columns, axis=0)[0] * np.diff(rows, axis=0)[0]

    def mean_over_boxes(cell_values: FloatArray) -> FloatArray:
        layer = np.zeros(height * width)
        layer[cells] = cell_values
        sums = np.pad(layer.reshape(height, width).cumsum(axis=0).cumsum(axis=1), [(1, 0), (1, 0)])
        corner = [
            map_coordinates(sums, [row.clip(0, height), column.clip(0, width)], order=1, mode="nearest")
            for row in rows
            for column in columns
        ]
        # Running sums leave a trace of rounding where the raster holds 0.
        inside = corner[0] - corner[1] - corner[2] + corner[3]
        return np.where(np.abs(inside) > 1e-14 * np.abs(sums).max(), inside, 0) / extent

    known = ~np.isnan(values)
    covered = mean_over_boxes(known * 1.0)
    means = mean_over_boxes(np.nan_to_num(values)) / np.where(covered > _COVERED, covered, np.nan)
    ragged = shapely.area(polygons) < (1 - 1e-9) * np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)
    if (ragged := ragged & (covered > 0)).any():
        inner = _mean_inside(polygons[ragged], shapely.get_coordinates(shapes), values)
        means[ragged] = np.where(np.isnan(inner), means[ragged], inner)
    return means.clip(min=0)


def mean_of_points(polygons: GeometryArray, xy: FloatArray, values: FloatArray) -> FloatArray:
    """The mean of the points in each unit. A unit with none takes the point whose cell it lies in, or NaN.

    >>> mean_of_points(shapely.box([0, 2, 90], 0, [2, 3, 91], 1), np.array([[0.5, 0.5], [1.9, 0.5]]), np.array([1, 5.]))
    array([ 3.,  5., nan])
    """
    means = _mean_inside(polygons, xy, values)
    if (empty := np.isnan(means)).any() and len(xy) > 1:
        tree = KDTree(xy, balanced_tree=False)
        spacing = np.median(tree.query(xy[:: len(xy) // 1000 + 1], k=min(len(xy), 4))[0][:, -1])
        centres = shapely.get_coordinates(shapely.centroid(polygons[empty]))
        means[empty] = np.append(values, np.nan)[tree.query(centres, distance_upper_bound=0.75 * spacing)[1]]
    return means


def _mean_inside(polygons: GeometryArray, xy: FloatArray, values: FloatArray) -> FloatArray:
    box = shapely.total_bounds(polygons)
    near = ~np.isnan(values) & ((xy >= box[:2]) & (xy <= box[2:])).all(axis=1)
    holder = holding_units(polygons, xy[near])
    held = holder != OUTSIDE
    counts = np.bincount(holder[held], minlength=len(polygons))
    return np.bincount(holder[held], values[near][held], len(polygons)) / np.where(counts, counts, np.nan)


def mean_of_polygons(
    polygons: GeometryArray, patches: GeometryArray, values: FloatArray | None
) -> FloatArray:
    """The mean by area of the patches' ``values`` in each unit, or NaN; with no values, the share that they cover.

    >>> mean_of_polygons(shapely.box([0, 2], 0, [2, 4], 1), shapely.box([0], 0, [3], 1), None)
    array([1. , 0.5])
    """
    if values is None:  # where patches overlap, the ground is covered only once
        patches = shapely.get_parts(shapely.union_all(patches))
    else:
        patches, values = patches[~np.isnan(values)], values[~np.isnan(values)]
    patch, unit = shapely.STRtree(polygons).query(patches, "intersects")
    areas = shapely.area(polygons)
    shapely.prepare(patches)
    shared, cut = areas[unit], ~shapely.contains_properly(patches[patch], polygons[unit])
    shapely.destroy_prepared(patches)
    shared[cut] = shapely.area(shapely.intersection(patches[patch[cut]], polygons[unit[cut]]))
    covered = np.bincount(unit, shared, len(polygons))
    if values is None:
        return covered / areas
    return np.bincount(unit, shared * values[patch], len(polygons)) / np.where(
        covered > _COVERED * areas, covered, np.nan
    )


def nearness(
    centres: FloatArray, features: GeometryArray, weights: FloatArray, distance: float
) -> FloatArray:
    """The sum over the points of ``w exp(-d² / 2 distance²)``, and that term for the nearest line or polygon.

    >>> nearness(np.array([[0.0, 0], [2, 0]]), shapely.points([[0, 0], [0, 0]]), np.ones(2), 2).round(3)
    array([2.   , 1.213])
    """
    result, reach, is_point = np.zeros(len(centres)), REACH * distance, shapely.get_dimensions(features) == 0
    if is_point.any():
        xy, owner = shapely.get_coordinates(features[is_point], return_index=True)
        tree, weight = KDTree(xy), weights[is_point][owner]
        most = tree.query_ball_point(centres[:: len(centres) // 1000 + 1], reach, return_length=True).max()
        step = _PAIRS // max(most, 1) + 1
        for start in range(0, len(centres), step):
            some = KDTree(centres[start : start + step], balanced_tree=False)
            pairs = some.sparse_distance_matrix(tree, reach, output_type="ndarray")
            kernels = weight[pairs["j"]] * np.exp(-0.5 * (pairs["v"] / distance) ** 2)
            result[start : start + step] = np.bincount(pairs["i"], kernels, some.n)
    if not is_point.all():
        (unit, feature), gaps = shapely.STRtree(features[~is_point]).query_nearest(
            shapely.points(centres), max_distance=reach, return_distance=True
        )
        nearest = np.zeros(len(centres))
        np.maximum.at(nearest, unit, weights[~is_point][feature] * np.exp(-0.5 * (gaps / distance) ** 2))
        result += nearest
    return result
