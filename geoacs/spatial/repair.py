"""Checks of a frame's geometry, and the repair of invalid polygons."""

import geopandas as gpd
import numpy as np
import shapely
from shapely import GeometryType

from geoacs.core.arrays import BoolArray, GeometryArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of

_POLYGONS = [GeometryType.POLYGON, GeometryType.MULTIPOLYGON]


def named_rows(chosen: BoolArray) -> str:
    """The chosen rows as a phrase, counted from 1.

    >>> named_rows(np.array([True, False, True]))
    'rows 1 and 3'
    """
    rows = np.flatnonzero(chosen) + 1
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(rows)}"


def geometries(frame: gpd.GeoDataFrame | gpd.GeoSeries) -> GeometryArray:
    """The frame's geometries in a new array, none of them missing or empty."""
    source = source_of(frame)
    if not isinstance(frame, gpd.GeoSeries) and getattr(frame, "active_geometry_name", None) is None:
        raise GeoacsError(f"{source} has no geometry. Give a map of polygons or a table of points.")
    if len(frame) == 0:
        raise GeoacsError(f"{source} has no rows. Check the layer, and any filter applied to it.")
    shapes = np.array(frame.geometry.array, dtype=np.object_)
    if (absent := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise GeoacsError(
            f"{source}: the geometry is empty or missing in {named_rows(absent)}. "
            "Give every row a geometry, or delete the rows without one."
        )
    return shapes


def are_points(shapes: GeometryArray) -> BoolArray:
    """Which geometries are single points. Shapefiles often store one as a multipoint."""
    kinds = shapely.get_type_id(shapes)
    single = kinds == GeometryType.POINT
    multiple = kinds == GeometryType.MULTIPOINT
    single[multiple] = shapely.get_num_geometries(shapes[multiple]) == 1
    return single


def valid_polygons(frame: gpd.GeoDataFrame | gpd.GeoSeries) -> GeometryArray:
    """The frame's polygons, with a warning if some were invalid and had to be repaired."""
    shapes, source = geometries(frame), source_of(frame)
    other = ~np.isin(shapely.get_type_id(shapes), _POLYGONS)
    if other.any():
        _refuse_without_area(shapes, other, source)
        shapes[other] = polygonal_parts(shapes[other])

    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        shapes[invalid] = repaired(shapes[invalid])
        if (lost := shapely.is_empty(shapes)).any():
            raise GeoacsError(
                f"{source}: the polygon in {named_rows(lost)} is invalid and cannot be repaired: "
                "it has no area, or a coordinate that is not a number. Redraw or delete it."
            )
        warn(f"{source}: repaired {counted(invalid.sum(), 'invalid polygon')} ({named_rows(invalid)}).")
    return shapes


def repaired(polygons: GeometryArray) -> GeometryArray:
    """Valid polygons that cover the same ground; empty where nothing can be saved."""
    xy, owners = shapely.get_coordinates(polygons, return_index=True)
    sound = polygons.copy()
    sound[owners[~np.isfinite(xy).all(axis=1)]] = shapely.Polygon()
    # The default method would cut out the ground where two parts of a multipolygon overlap.
    return shapely.make_valid(sound, method="structure", keep_collapsed=False)


def polygonal_parts(shapes: GeometryArray) -> GeometryArray:
    """Each geometry without its points and lines; an empty polygon if it has nothing else."""
    kept = np.where(shapely.get_dimensions(shapes) == 2, shapes, shapely.Polygon())
    for row in np.flatnonzero(shapely.get_type_id(kept) == GeometryType.GEOMETRYCOLLECTION):
        polygons = shapely.get_parts(polygonal_parts(shapely.get_parts(kept[row])))
        polygons = polygons[~shapely.is_empty(polygons)]
        kept[row] = polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(list(polygons))
    return kept


def _refuse_without_area(shapes: GeometryArray, suspect: BoolArray, source: str) -> None:
    dimensions = np.full(len(shapes), 2)
    dimensions[suspect] = shapely.get_dimensions(shapes[suspect])
    lines, points = dimensions == 1, dimensions == 0
    if lines.any():
        raise GeoacsError(
            f"{source}: found lines in {named_rows(lines)}, where polygons were expected. "
            "Close the lines into polygons, or choose another layer."
        )
    if points.all():
        raise GeoacsError(
            f"{source}: found points or groups of points in {named_rows(points)}, where polygons were "
            "expected. Choose a layer of polygons or, where points can serve, one point to a row."
        )
    if points.any():
        raise GeoacsError(
            f"{source} mixes points ({named_rows(points)}) with polygons ({named_rows(~points)}). "
            "Keep one kind of geometry in the layer."
        )
