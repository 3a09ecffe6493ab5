"""Points in units: which unit holds each point, and the checks of their places."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.spatial.cells import unit_polygons
from geoacs.spatial.planes.projection import coordinates
from geoacs.spatial.repair import named_rows
from geoacs.tables.columns import folded, names_in
from geoacs.tables.ids import locate, unit_ids

OUTSIDE = -1
_CHUNK = 200_000
_SLACK = 0.25  # of a unit's width: how far outside it a GPS fix for that unit may lie
_IDENTITIES = ("name", "id", "ident", "waypoint", "time", "timestamp", "gbifid", "key", "_uuid")
_EARTH_RADIUS = 6_371_000


def holding_units(polygons: GeometryArray, xy: FloatArray) -> IntArray:
    """The polygon that holds each point, or `OUTSIDE`.

    A point on a border goes to the unit that lies farther east, and then north, whatever the order of the rows.

    >>> holding_units(shapely.box([0, 1], 0, [1, 2], 1), np.array([[0.5, 0.5], [1, 0.5], [3, 0.5]]))
    array([ 0,  1, -1])
    """
    tree, boxes = shapely.STRtree(polygons), shapely.bounds(polygons)
    middle = boxes[:, :2] + boxes[:, 2:]
    fills_box = shapely.area(polygons) >= np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)
    holder = np.full(len(xy), OUTSIDE)
    # Near points in turn keep the same branches of the tree in the cache.
    order = np.lexsort((xy[:, 0], np.floor(xy[:, 1] / (8 * np.median(boxes[:, 3] - boxes[:, 1])))))
    for start in range(0, len(xy), _CHUNK):
        rows = order[start : start + _CHUNK]
        point, unit = tree.query(shapely.points(xy[rows]))
        point, inside = rows[point], fills_box[unit]
        inside[~inside] = _holds(polygons, unit[~inside], xy[point[~inside]])
        point, unit = point[inside], unit[inside]
        ranked = np.lexsort((-middle[unit, 1], -middle[unit, 0], point))
        chosen = ranked[np.diff(point[ranked], prepend=-1) > 0]
        holder[point[chosen]] = unit[chosen]
    return holder


def _holds(polygons: GeometryArray, unit: IntArray, xy: FloatArray) -> np.ndarray:
    busy = polygons[np.bincount(unit, minlength=len(polygons)) > 20]
    busy = busy[~shapely.is_prepared(busy)]
    shapely.prepare(busy)
    inside = shapely.intersects_xy(polygons[unit], xy[:, 0], xy[:, 1])
    shapely.destroy_prepared(busy)
    return inside


def inner_points(shapes: GeometryArray) -> GeometryArray:
    """Each shape's centre or, where that is not well inside it, the point that is farthest from its edge.

    Exported waypoints lie here, and are known by it when they come back, so the rule may not change.
    """
    points = shapely.point_on_surface(shapes)
    points[shapely.is_empty(points)] = None
    areas = np.flatnonzero(shapely.area(shapes) > 0)
    own = shapely.make_valid(shapes[areas], method="structure", keep_collapsed=False)
    centres, circles = shapely.centroid(own), shapely.maximum_inscribed_circle(own)
    is_deep = shapely.distance(centres, shapely.boundary(own)) > shapely.length(circles) / 2
    points[areas] = np.where(is_deep & shapely.contains(own, centres), centres, shapely.get_point(circles, 0))
    return points


def metres_per_unit(crs: CRS | None) -> float:
    """About how long a unit of the coordinates is, or 0 if that is not known."""
    if crs is None or not crs.axis_info:
        return 0.0
    return crs.axis_info[0].unit_conversion_factor * (_EARTH_RADIUS if crs.is_geographic else 1)


def warn_of_repeats(points: gpd.GeoDataFrame, xy: FloatArray, counting: BoolArray) -> None:
    """A GPS gives its old waypoints again with each download, so merged files repeat them."""
    for column in (name for name in points if folded(name) in _IDENTITIES):
        if (repeated := _repeats(points, column, xy) & counting).any():
            warn(
                f"{source_of(points)}: {counted(int(repeated.sum()), 'point repeats', 'points repeat')} an earlier "
                f'one, with its place and its "{column}": {named_rows(repeated)}. Each is counted. If it is the '
                "same find, delete it."
            )
            return


def _repeats(points: gpd.GeoDataFrame, column: str, xy: FloatArray) -> BoolArray:
    """The rows that repeat an earlier one in full, if each name in the column belongs to one place.

    Several finds may share a place, so only such a name or time can show that a row is no new find.
    """
    names, none = names_in(points, column), np.zeros(len(points), dtype=bool)
    named = names.notna().to_numpy()
    if names[named].is_unique:
        return none
    again = named & pd.DataFrame({"name": names.array, "place": xy @ [1, 1j]}).duplicated().to_numpy()
    if not names[named & ~again].is_unique:
        return none
    return again & pd.DataFrame(points).drop(columns=points.geometry.name).astype(str).duplicated().to_numpy()


def _near(xy: FloatArray, box: FloatArray) -> np.ndarray:
    low, high = box[:2], box[2:]
    margin = (high - low) / 10
    return np.logical_and(*((xy >= low - margin) & (xy <= high + margin)).T)


def report_outside(source: str, frame: str, xy: FloatArray, outside: np.ndarray, box: FloatArray) -> None:
    """Name the points that no unit holds. If none is even near the frame's ``box``, refuse them."""
    if not _near(xy, box).any():
        (x, y), (east, north) = np.nanmedian(xy, axis=0), (box[:2] + box[2:]) / 2
        raise GeoacsError(
            f"{source}: the points are in another place than {frame}. They lie around x = {x:,.8g}, "
            f"y = {y:,.8g}, and its units around x = {east:,.8g}, y = {north:,.8g}. Check the CRS of each (--crs), "
            "and that x and y are not swapped."
        )
    warn(
        f"{source}: the points in {named_rows(outside)}, {outside.sum():,} of {len(xy):,}, lie outside every "
        f"unit of {frame}. They are not counted."
    )


def check_places(frame: gpd.GeoDataFrame, table: gpd.GeoDataFrame, id: str) -> None:
    """Refuse a table of values whose rows lie outside the units that their ids name.

    Coordinates in an unknown CRS, which all lie off the frame, cannot be compared with it.
    """
    source = source_of(table, "the table")
    with collect_warnings(quietly=True):
        table = table[~(table.geometry.isna() | table.geometry.is_empty)]
        if not len(table) or (frame.crs is None and table.crs is not None and table.crs.is_geographic):
            return
        ids, polygons = unit_ids(table, id), unit_polygons(frame)
        units = shapely.convex_hull(polygons[locate(unit_ids(frame, id), ids, source=source)])
        xy = coordinates(table.set_crs(frame.crs) if table.crs is None and frame.crs else table, frame.crs)
    if table.crs is None and not _near(xy, shapely.total_bounds(polygons)).any():
        return
    if (wrong := shapely.distance(units, shapely.points(xy)) > _SLACK * np.sqrt(shapely.area(units))).any():
        raise GeoacsError(
            f"{source}: the coordinates of {counted(int(wrong.sum()), 'row')} lie outside the units that their ids "
            f"name in {source_of(frame)}: {ids.name} {listed(ids[wrong])}. If each row is a find, give the file as "
            "--points. If each is a unit, correct the ids, or remove the coordinates."
        )
