"""Points in units: which unit holds each point, and the sum for each unit."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, source_of, warn
from geoacs.spatial.cells import unit_polygons
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import coordinates
from geoacs.spatial.repair import are_points, geometries, named_rows
from geoacs.tables.codes import Missing
from geoacs.tables.columns import SHAPEFILE_NAME_LENGTH, as_text, cited, folded, quoted
from geoacs.tables.ids import locate, unit_ids

OUTSIDE = -1
_CHUNK = 200_000
_SLACK = 0.25  # of a unit's width: how far outside it a GPS fix for that unit may lie
_IDENTITIES = ("name", "id", "ident", "waypoint", "time", "timestamp")
_TALLIES = ("count", "number", "n", "individuals", "individualcount", "adet", "sayi", "تعداد", "개체수")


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


def sum_points(
    points: gpd.GeoDataFrame,
    frame: gpd.GeoDataFrame,
    polygons: GeometryArray,
    names: Sequence[str],
    missing: Missing,
) -> tuple[FloatArray, IntArray]:
    """The sum of each name in each of the frame's units, a column for each; and each unit's number of points."""
    if isinstance(points, gpd.GeoDataFrame) and not len(points):
        return np.zeros((len(frame), len(names))), np.zeros(len(frame), dtype=int)
    if not isinstance(points, gpd.GeoDataFrame) or points.active_geometry_name is None:
        raise GeoacsError(f"--points is a {type(points).__name__} with no geometry. Give a GeoDataFrame.")
    source = source_of(points, "the points")
    points = points.copy(deep=False)
    points.attrs = {**points.attrs, "source": source}
    if (other := ~are_points(geometries(points))).any():
        raise GeoacsError(
            f"{source}: the geometry is not a single point in {named_rows(other)}. Give one point for each find."
        )
    amounts, xy = _amounts(Intake.of(points, missing), names), coordinates(points, frame.crs)
    _warn_of_repeats(points, xy)
    holder = holding_units(polygons, xy)
    if (outside := holder == OUTSIDE).any():
        _report_outside(source, source_of(frame), xy, outside, shapely.total_bounds(polygons))
    inside = ~outside & ~np.isnan(amounts[0])
    sums = [np.bincount(holder[inside], amount[inside], len(frame)) for amount in amounts]
    return np.column_stack(sums).astype(float), np.bincount(holder[inside], minlength=len(frame))


def _warn_of_repeats(points: gpd.GeoDataFrame, xy: FloatArray) -> None:
    """A GPS gives its old waypoints again with each download, so merged files repeat them."""
    for column in (name for name in points if folded(name) in _IDENTITIES):
        if (repeated := _repeats(points, column, xy)).any():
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
    names, none = points[column], np.zeros(len(points), dtype=bool)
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


def _report_outside(source: str, frame: str, xy: FloatArray, outside: np.ndarray, box: FloatArray) -> None:
    if not _near(xy, box).any():
        (x, y), (east, north) = np.median(xy, axis=0), (box[:2] + box[2:]) / 2
        raise GeoacsError(
            f"{source}: the points are in another place than {frame}. They lie around x = {x:,.8g}, "
            f"y = {y:,.8g}, and its units around x = {east:,.8g}, y = {north:,.8g}. Check the CRS of each (--crs), "
            "and that x and y are not swapped."
        )
    warn(
        f"{source}: the points in {named_rows(outside)}, {outside.sum():,} of {len(xy):,}, lie outside every "
        f"unit of {frame}. They are not counted."
    )


def _amounts(intake: Intake, names: Sequence[str]) -> list[FloatArray]:
    """What each point adds to each name: its value in that column; or 1, if it is labelled so or there is one name.

    A point of another kind has NaN.
    """
    points, source = intake.table, source_of(intake.table)
    columns = {folded(column) for column in points.columns}
    absent = [name for name in names if not {folded(name), folded(name[:SHAPEFILE_NAME_LENGTH])} & columns]
    if not absent:
        found = [intake.column(name, "--value") for name in names]
        amounts = np.array([intake.numbers(column) for column in found])
        # Beside another species' number, an empty cell says that this one was not there.
        blank = np.isnan(amounts).all(axis=0)
        for name in found:
            if (unknown := blank | intake.declared(name)).any():
                raise GeoacsError(
                    f"{intake.has(name, unknown, 'point')} with no number: {cited(points, name, unknown)}. "
                    "Give each point its number, or delete it."
                )
        return list(np.nan_to_num(amounts))
    if tally := [column for column in points.columns if folded(column) in _TALLIES and column not in names]:
        warn(f'{source}: each point counts as 1. To sum "{tally[0]}", give that column the name of --value.')
    wanted = [folded(name) for name in names]
    column, labels = _labels(points, wanted)
    if len(names) == 1:
        if column is not None and (labels != wanted[0]).any():
            warn(f'{source}: every point is counted, also where "{column}" is not "{names[0]}".')
        return [np.ones(len(points))]
    if column is None or len(absent) < len(names):
        raise GeoacsError(
            f"{source} does not say how much of {quoted(absent)} is at each point. Give it a column of numbers "
            f"for each of {quoted(names)}, or one column with these names in it."
        )
    if (other := ~np.isin(labels, wanted)).any():
        warn(
            f"{Intake(points).has(column, other, 'point')} of another kind than {quoted(names)}: "
            f"{cited(points, column, other)}. They are not counted."
        )
    return [np.where(other, np.nan, labels == name) for name in wanted]


def _labels(points: gpd.GeoDataFrame, wanted: list[str]) -> tuple[str | None, np.ndarray]:
    """The column of text that most often holds the wanted names, and its words."""
    best, labels, most = None, np.empty(0, dtype=str), 0
    for column in points.columns.drop(points.geometry.name):
        if points[column].dtype.kind == "O":
            codes, words = pd.factorize(as_text(points[column]))
            words = np.array([*map(folded, words), ""])
            if (hits := np.isin(words, wanted)[codes].sum()) > most:
                best, labels, most = column, words[codes], hits
    return best, labels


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
