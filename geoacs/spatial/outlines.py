"""The ground inside a boundary that may be drawn as lines, as in CAD or along a GPS track."""

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.spatial.planes.antimeridian import unbroken
from geoacs.spatial.repair import geometries, named_rows, valid_polygons

#: A gap is closed if it is at most this share of the diagonal of the box round its line.
GAP = 1e-3
#: Lines may run past the corner where they cross, by this share of their length.
_OVERSHOOT = 0.1


def without_points(boundary: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A boundary's geometry alone, missing in the rows that are points, such as a drawing's labels."""
    source = source_of(boundary, "the boundary")
    shapes = geometries(boundary)
    points = shapely.get_dimensions(shapes) == 0
    if points.all():
        raise GeoacsError(
            f"{source}: found only points, which enclose no ground. Choose a layer of polygons or closed lines."
        )
    if points.any():
        warn(f"{source}: points enclose no ground, so those in {named_rows(points)} are ignored.")
    shapes[points] = None
    kept = gpd.GeoDataFrame(geometry=unbroken(shapes, boundary.crs, source), crs=boundary.crs)
    return set_origin(kept, like=boundary, source=source)


def enclosed_by(shapes: GeometryArray, source: str) -> shapely.Geometry:
    """The polygons, and all that the lines enclose, as one shape. A ring of lines within another is a hole.

    >>> enclosed_by(np.array([shapely.LinearRing([(0, 0), (4, 0), (4, 3)]), None]), "pit.dxf").area
    6.0
    """
    dimensions = shapely.get_dimensions(shapes)
    areas, lines = dimensions == 2, dimensions == 1
    # Other rows get a stand-in, so that a message counts rows as the file does.
    rows = gpd.GeoSeries(np.where(areas, shapes, shapely.box(0, 0, 1, 1)))
    set_origin(rows, source=source)
    polygons = shapely.union_all(valid_polygons(rows)[areas])
    if not lines.any():
        return polygons
    drawn = shapely.force_2d(shapes)
    drawn[~lines] = None
    ringed = _ringed(drawn, source)
    if not areas.any():
        return ringed
    if (inner := lines & shapely.contains_properly(polygons, shapes)).any():
        warn(
            f"{source}: lines inside a polygon cut no hole in it ({named_rows(inner)}). Draw holes as holes."
        )
    return shapely.union(polygons, ringed)


def _ringed(lines: GeometryArray, source: str) -> shapely.Geometry:
    network = shapely.union_all(lines)
    ends, reach = _loose_ends(network)
    bridges, bridged = _bridges(ends, reach, network)
    if len(bridges):
        network = shapely.union_all([network, *bridges])
    dangles = shapely.get_parts(shapely.polygonize_full(shapely.get_parts(network))[2])
    if (unused := _along(lines, dangles) > _OVERSHOOT * shapely.length(lines)).any():
        raise GeoacsError(
            f"{source}: the outline in {named_rows(unused)} does not close{_first_end(ends[~bridged], dangles)}. "
            "Close it, or delete it if it is no part of the boundary."
        )
    ground = shapely.build_area(network)
    if not ground.area > 0:
        raise GeoacsError(
            f"{source}: the lines enclose no ground. Choose a layer of polygons or closed lines."
        )
    if len(bridges):
        mended = shapely.dwithin(lines, shapely.multipoints(ends[bridged]), reach.min() * GAP)
        warn(f"{source}: closed a gap in the outline in {named_rows(mended)}, where it nearly met.")
    return ground


def _loose_ends(network: shapely.Geometry) -> tuple[FloatArray, FloatArray]:
    """The ends that meet no other line, and the widest gap that may be closed at each."""
    chains = shapely.get_parts(shapely.line_merge(network))
    ends = shapely.get_coordinates(shapely.get_point(chains[:, None], [0, -1]))
    west, south, east, north = shapely.bounds(chains).T
    reach = np.repeat(GAP * np.hypot(east - west, north - south), 2)
    _, place, counts = np.unique(ends @ [1, 1j], return_inverse=True, return_counts=True)
    loose = counts[place] == 1
    return ends[loose], reach[loose]


def _bridges(
    ends: FloatArray, reach: FloatArray, network: shapely.Geometry
) -> tuple[GeometryArray, BoolArray]:
    """Lines from loose ends to the next one or, failing that, just across the next line; and which ends got one."""
    if not len(ends):
        return np.empty(0, dtype=object), np.zeros(0, dtype=bool)
    gaps, nearest = (found[:, 0] for found in KDTree(ends).query(ends, k=[2]))
    nearest = nearest.clip(max=len(ends) - 1)  # A lone end has no neighbour, and an infinite gap.
    bridged = gaps <= np.maximum(reach, reach[nearest])
    targets = ends[nearest]

    pieces, points = shapely.get_parts(network), shapely.points(ends)
    index = shapely.STRtree(pieces)
    for end in np.flatnonzero(~bridged):
        near = pieces[index.query(points[end], "dwithin", reach[end])]
        if len(others := near[~shapely.intersects(near, points[end])]):
            link = shapely.shortest_line(points[end], shapely.multilinestrings(others))
            # Rounding could leave a bridge that only touches the line just short of it.
            targets[end], bridged[end] = 2 * shapely.get_coordinates(link)[1] - ends[end], True
    return shapely.linestrings(np.stack([ends, targets], axis=1)[bridged]), bridged


def _along(lines: GeometryArray, dangles: GeometryArray) -> FloatArray:
    """The length of the dangles that are part of each line."""
    lengths = shapely.length(dangles)
    middles = shapely.line_interpolate_point(dangles, 0.5, normalized=True)
    dangle, line = shapely.STRtree(lines).query(middles, "dwithin", 1e-6 * lengths)
    return np.bincount(line, lengths[dangle], len(lines)).astype(float)


def _first_end(ends: FloatArray, dangles: GeometryArray) -> str:
    """Where to look for the gap: at the loose end nearest to the longest line that encloses nothing."""
    if not len(ends):
        return ""
    x, y = ends[shapely.distance(shapely.points(ends), dangles[shapely.length(dangles).argmax()]).argmin()]
    return f": it has a loose end at x = {x:.9g}, y = {y:.9g}"
