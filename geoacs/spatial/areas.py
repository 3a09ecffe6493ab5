"""The ground that each group of units covers."""

from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.spatial.lattice import Lattice, find_lattice, nearest_offsets
from geoacs.spatial.point_table import PointTable
from geoacs.spatial.repair import are_points, polygonal_parts, repaired
from geoacs.spatial.voronoi import voronoi_cells
from geoacs.tables.groups import members_of

_MOST_CELLS, _PATCH = 40_000, 2000


def areas_of(frame: gpd.GeoDataFrame, labels: IntArray) -> GeometryArray:
    """One area for each label from 0, in the frame's CRS.

    Polygons are dissolved, and so are the cells of a regular grid of points. Other points stand for the
    ground near them. An address, or in a large frame a small block, goes to its commonest label.
    """
    count = labels.max() + 1
    if isinstance(frame, PointTable):
        xy = frame.xy
    elif np.all(shapely.get_dimensions(shapes := frame.geometry.to_numpy()) == 2):
        invalid = ~shapely.is_valid(shapes := shapely.force_2d(shapes))
        shapes[invalid] = repaired(shapes[invalid])
        return _dissolved(shapes, labels, count)
    else:
        xy = shapely.get_coordinates(shapes if are_points(shapes).all() else shapely.centroid(shapes))
    xy, labels = _commonest(xy, labels, xy @ [1, 1j])
    if len(xy) == 1:
        return np.full(count, shapely.Polygon())
    if _may_be_grid(xy) and (lattice := find_lattice(xy)):
        return _traced(lattice, labels, count)

    if len(xy) > _MOST_CELLS:
        xy, labels = _commonest(xy, labels, _blocks(xy))
    reach = 2 * np.quantile(np.abs(nearest_offsets(xy)), 0.95)
    _, spaced = np.unique(np.floor(xy / (reach / 2)) @ [1, 1j], return_index=True)
    discs = shapely.buffer(shapely.points(xy[spaced]), reach, quad_segs=3)
    box = shapely.box(*shapely.total_bounds(discs))
    with ThreadPoolExecutor(1) as beside:  # GEOS works without the interpreter's lock
        ground = beside.submit(shapely.union_all, discs)
        cells = voronoi_cells(xy, box)
        return polygonal_parts(shapely.intersection(_dissolved(cells, labels, count), ground.result()))


def _may_be_grid(xy: FloatArray) -> bool:
    """Whether any of three patches of a large frame lies on a grid. Asking that of the whole is slow."""
    if len(xy) <= _MOST_CELLS:
        return True
    places = xy @ [1, 1j]
    near = (np.argpartition(np.abs(places - places[len(xy) * at // 4]), _PATCH)[:_PATCH] for at in (1, 2, 3))
    return any(find_lattice(xy[rows]) for rows in near)


def _blocks(xy: FloatArray) -> IntArray:
    """Each point's block, of about the smallest size that leaves `_MOST_CELLS` blocks with points."""
    side, some = max(map(np.ptp, xy.T)) / 50_000, xy[:: max(1, len(xy) // (3 * _MOST_CELLS))]

    def numbered(points: FloatArray) -> IntArray:
        column, row = (np.floor(along / side).astype(np.int64) for along in points.T)
        return (column - column.min()) * 2**20 + row - row.min()

    while True:
        side *= 1.5
        if (
            len(pd.unique(numbered(some))) <= _MOST_CELLS
            and len(pd.unique(every := numbered(xy))) <= _MOST_CELLS
        ):
            return every


def _commonest(xy: FloatArray, labels: IntArray, place: np.ndarray) -> tuple[FloatArray, IntArray]:
    """One point for each place, with the commonest label there; of equals, the lowest."""
    place = pd.factorize(place)[0].astype(np.int64)
    kind = pd.factorize(place * (labels.max() + 1) + labels)[0]
    first = np.flatnonzero(
        np.diff(np.maximum.accumulate(kind), prepend=-1)
    )  # kinds are numbered as they come
    claims, best = (
        np.bincount(kind) * (labels.max() + 1) - labels[first],
        np.zeros(place.max() + 1, dtype=np.int64),
    )
    np.maximum.at(best, place[first], claims)
    chosen = first[claims == best[place[first]]]
    chosen = chosen[np.argsort(place[chosen], kind="stable")]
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
