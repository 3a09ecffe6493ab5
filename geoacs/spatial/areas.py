"""The ground that each group of units covers."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.spatial.lattice import Lattice, find_lattice, nearest_offsets
from geoacs.spatial.repair import polygonal_parts, repaired
from geoacs.spatial.voronoi import voronoi_cells
from geoacs.tables.groups import members_of

_MOST_CELLS = 40_000


def areas_of(frame: gpd.GeoDataFrame, labels: IntArray) -> GeometryArray:
    """One area for each label from 0, in the frame's CRS.

    Polygons are dissolved, and so are the cells of a regular grid of points. Other points stand for the
    ground near them. An address, or in a large frame a small block, goes to its commonest label.
    """
    shapes, count = shapely.force_2d(frame.geometry.to_numpy()), labels.max() + 1
    if np.all(shapely.get_dimensions(shapes) == 2):
        invalid = ~shapely.is_valid(shapes)
        shapes[invalid] = repaired(shapes[invalid])
        return _dissolved(shapes, labels, count)
    xy = shapely.get_coordinates(shapely.centroid(shapes))
    xy, labels = _commonest(xy, labels, xy @ [1, 1j])
    if len(xy) == 1:
        return np.full(count, shapely.Polygon())
    if lattice := find_lattice(xy):
        return _traced(lattice, labels, count)

    block = np.ptp(xy, axis=0).max() / 50_000
    while len(xy) > _MOST_CELLS:
        blocks = np.floor(xy / (block := 1.5 * block)) @ [1, 1j]
        if len(pd.unique(blocks)) <= _MOST_CELLS:
            xy, labels = _commonest(xy, labels, blocks)
    reach = 2 * np.quantile(np.abs(nearest_offsets(xy)), 0.95)
    _, spaced = np.unique(np.floor(xy / (reach / 2)) @ [1, 1j], return_index=True)
    ground = shapely.union_all(shapely.buffer(shapely.points(xy[spaced]), reach, quad_segs=3))
    cells = voronoi_cells(xy, shapely.envelope(ground))
    return polygonal_parts(shapely.intersection(_dissolved(cells, labels, count), ground))


def _commonest(xy: FloatArray, labels: IntArray, place: np.ndarray) -> tuple[FloatArray, IntArray]:
    """One point for each place, with the commonest label there."""
    place = pd.factorize(place)[0].astype(np.int64)
    _, first, counts = np.unique(place * (labels.max() + 1) + labels, return_index=True, return_counts=True)
    first = first[np.argsort(-counts, kind="stable")]
    chosen = first[np.unique(place[first], return_index=True)[1]]
    return xy[chosen], labels[chosen]


def _dissolved(polygons: GeometryArray, labels: IntArray, count: int) -> GeometryArray:
    areas = np.full(count, shapely.Polygon())
    for label, rows in enumerate(members_of(labels)):
        if len(rows):
            areas[label] = _union(polygons[rows])
    return areas


def _union(polygons: GeometryArray) -> shapely.Geometry:
    """Polygons whose borders match exactly, as most do, can be joined ten times as fast."""
    try:
        union = shapely.coverage_union_all(polygons)
    except shapely.errors.GEOSException:
        return shapely.union_all(polygons)
    return union if union.is_valid else shapely.union_all(polygons)


def _traced(lattice: Lattice, labels: IntArray, count: int) -> GeometryArray:
    if np.prod(lattice.nodes.max(axis=0) + 1.0) > 50 * len(labels):  # too sparse to hold as an image
        return _dissolved(lattice.cells(), labels, count)
    from rasterio import Affine, features

    image = np.full(lattice.nodes.max(axis=0)[::-1] + 1, -1, dtype=np.int32)
    image[lattice.nodes[:, 1], lattice.nodes[:, 0]] = labels
    corner = lattice.origin - lattice.steps.sum(axis=0) / 2
    transform = Affine(*np.c_[lattice.steps.T, corner].ravel())
    patches: list[list[shapely.Geometry]] = [[] for _ in range(count)]
    for patch, label in features.shapes(image, image >= 0, transform=transform):
        patches[int(label)].append(shapely.geometry.shape(patch))
    return np.array([shapely.MultiPolygon(each) for each in patches], dtype=object)
