"""The plane in which lengths and areas are measured."""

from typing import TypeAlias

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import ProjError

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.origin import source_of
from geoacs.spatial.planes.antimeridian import turned, unbroken
from geoacs.spatial.planes.datums import is_ballpark
from geoacs.spatial.planes.scale import degrees_per_unit, distortion
from geoacs.spatial.point_table import PointTable
from geoacs.spatial.repair import geometries, named_rows

Map: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries


def is_geographic(frame: Map) -> bool:
    """Whether the frame's coordinates are longitude and latitude."""
    return frame.crs is not None and frame.crs.is_geographic


def planar_crs(frame: Map) -> CRS | None:
    """The CRS in which to measure: the frame's own, or `local_crs` for longitude and latitude."""
    source = source_of(frame)
    if frame.crs is None:
        if _could_be_degrees(frame.total_bounds):
            warn(
                f"{source} has no CRS, so its coordinates are taken as planar. "
                "If they are longitude and latitude, set the CRS (--crs EPSG:4326)."
            )
        return None
    if not frame.crs.is_geographic:
        if off := distortion(frame.crs, frame.total_bounds):
            warn(
                f"{source} is in {frame.crs.name}, whose scale is off here: a length on the map is "
                f"{off.length:.3g} times that on the ground, and an area {off.area:.3g} times. Areas and "
                "tonnages are corrected. Lengths, such as a range or a cell size, stay in the map's units: "
                "for true lengths, reproject it to a local CRS or to longitude and latitude."
            )
        return frame.crs

    crs = local_crs(frame)
    # At an angle c from its centre, the projection stretches lengths by up to 1 / cos(c / 2).
    _, _, reach = _middle(frame)
    stretch = 1 / np.cos(min(reach, 3.0) / 2) - 1
    caution = f" The map is so wide that lengths are up to {stretch:.0%} off." if stretch > 0.01 else ""
    warn(f"{source} is in longitude and latitude: lengths are in metres, measured in {crs.name}.{caution}")
    return crs


def local_crs(frame: Map) -> CRS:
    """An equal-area projection in metres, centred on a frame in longitude and latitude, on its datum."""
    longitude, latitude, _ = _middle(frame)
    east, north = "E" if longitude >= 0 else "W", "N" if latitude >= 0 else "S"
    return ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(latitude, longitude),
        name=f"Lambert azimuthal equal-area at {abs(latitude):g}{north} {abs(longitude):g}{east}",
        geodetic_crs=frame.crs.geodetic_crs.to_2d(),
    )


def central_longitude(frame: Map) -> float:
    """The longitude, in degrees, of the middle of a frame in longitude and latitude."""
    return _middle(frame)[0]


def to_planar(geometry: Map, crs: CRS | None, *, source: str = "the frame") -> gpd.GeoSeries:
    """The geometry in two dimensions and in ``crs``. If either side has no CRS, they are taken to agree."""
    shapes = _brought_to(geometry.geometry, crs, source_of(geometry, source))
    return shapes.force_2d() if shapes.has_z.any() else shapes


def align(other: gpd.GeoDataFrame, frame: Map) -> gpd.GeoDataFrame:
    """A second input in the frame's CRS. If either has no CRS, they are taken to agree."""
    shapes = _brought_to(other.geometry, frame.crs, source_of(other, "the second input"))
    aligned = other.set_crs(frame.crs, allow_override=True)
    aligned[other.geometry.name] = shapes.array
    return aligned


def coordinates(frame: Map, crs: CRS | None) -> FloatArray:
    """The x and y in ``crs`` of each point, or of each polygon's centroid."""
    if isinstance(frame, PointTable):
        xy = frame.xy
        if crs and frame.crs and crs != frame.crs:
            xy = np.column_stack(Transformer.from_crs(frame.crs, crs, always_xy=True).transform(*xy.T))
    else:
        geometries(frame)
        shapes = np.array(_brought_to(frame.geometry, crs, source_of(frame)).array, dtype=np.object_)
        extended = shapely.get_type_id(shapes) != shapely.GeometryType.POINT
        shapes[extended] = shapely.centroid(unbroken(shapes[extended], crs and CRS(crs)))
        xy = shapely.bounds(shapes)[:, :2]
    if (unknown := ~np.isfinite(xy[:, 0] + xy[:, 1])).any():
        raise GeoacsError(
            f"{source_of(frame)}: a coordinate is not a finite number in {named_rows(unknown)}. "
            "Correct or delete those rows."
        )
    return np.ascontiguousarray(xy)


def are_placed(frame: Map) -> BoolArray:
    """The rows that have a geometry."""
    if isinstance(frame, PointTable):
        return ~np.isnan(frame.xy[:, 0])
    shapes = frame.geometry.to_numpy()
    return ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))


def to_geographic(shapes: GeometryArray, planar: CRS, crs: CRS, *, near: FloatArray) -> GeometryArray:
    """Planar shapes in longitude and latitude, each kept in one piece around its longitude in ``near``."""
    xy, owners = shapely.get_coordinates(shapes, return_index=True)
    x, y = Transformer.from_crs(planar, crs, always_xy=True).transform(*xy.T)
    return shapely.set_coordinates(shapes.copy(), turned(np.column_stack([x, y]), crs, near[owners]))


def length_unit(crs: CRS | None) -> str:
    """What lengths are counted in when a map has this CRS.

    >>> length_unit(CRS(32636)), length_unit(CRS(2263)), length_unit(None)
    ('m', 'ft', 'map units')
    """
    if crs is None:
        return "map units"
    if crs.is_geographic:
        return "m"
    unit = crs.axis_info[0].unit_name.lower()
    if "foot" in unit:
        return "ft"
    return {"metre": "m", "meter": "m", "kilometre": "km"}.get(unit, "map units")


def _brought_to(shapes: gpd.GeoSeries, crs: CRS | None, source: str) -> gpd.GeoSeries:
    if shapes.crs == crs:
        return shapes
    if crs is None:
        warn(f"{source} is in {shapes.crs.name}, but the other input has no CRS: it is taken to be the same.")
        return shapes.set_crs(None, allow_override=True)
    crs = CRS(crs)
    if shapes.crs is None:
        warn(f"{source} has no CRS: it is taken to be in {crs.name}.")
        return shapes.set_crs(crs)

    if shapes.crs.is_geographic:
        _require_degrees(shapes, source)
    failure = f"{source} cannot be brought from {shapes.crs.name} to {crs.name}"
    try:
        moved = shapes.to_crs(crs)
    except ProjError as error:
        raise GeoacsError(f"{failure}: no transformation is known. Give both inputs one CRS.") from error
    if (lost := np.isinf(shapely.bounds(moved.array)).any(axis=1)).any():
        raise GeoacsError(f"{failure}: the result is off the map in {named_rows(lost)}. Check both CRSs.")
    if is_ballpark(shapes, crs):
        warn(
            f"{source} is brought from {shapes.crs.name} to {crs.name} with only a ballpark shift: PROJ knows "
            "no transformation between their datums for this place, so positions may be off by hundreds of "
            "metres. Check the CRS of each input, or reproject one with the right datum shift."
        )
    return moved


def _could_be_degrees(bounds: FloatArray) -> bool:
    west, south, east, north = bounds
    # A cell centred on a pole or on the antimeridian reaches a little beyond it.
    return bool(west >= -360 and east <= 361 and south >= -91 and north <= 91)


def _require_degrees(frame: Map, source: str) -> None:
    west, south, east, north = bounds = frame.total_bounds
    if not np.isnan(bounds).any() and not _could_be_degrees(bounds * degrees_per_unit(frame.crs)):
        raise GeoacsError(
            f"{source}: its CRS, {frame.crs.name}, is longitude and latitude, but x runs from {west:,.7g} to "
            f"{east:,.7g} and y from {south:,.7g} to {north:,.7g}, which cannot be degrees. "
            "Set the CRS that the coordinates are really in (--crs), or check that x and y are not swapped."
        )


def _middle(frame: Map) -> tuple[float, float, float]:
    """Longitude and latitude of the frame's middle in degrees, and its radius in radians.

    Found among directions in space, where the antimeridian and the poles are ordinary places.
    """
    _require_degrees(frame, source_of(frame))
    xy = frame.xy if isinstance(frame, PointTable) else shapely.get_coordinates(frame.geometry.array)
    xy = xy[np.isfinite(xy).all(axis=1)]
    if len(xy) == 0:
        raise GeoacsError(f"{source_of(frame)} has no coordinates. Check the layer and its geometry.")
    lon, lat = np.radians(xy.T * degrees_per_unit(frame.crs))
    directions = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = middle = directions.min(axis=1) + directions.max(axis=1)
    reach = np.arccos(np.clip((middle @ directions).min() / (np.linalg.norm(middle) or 1), -1, 1))
    longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(2)
    return float(longitude), float(latitude), float(reach)
