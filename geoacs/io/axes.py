"""Coordinates that are in the wrong order for their CRS. Turkish and Korean grids call the northing X."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import warn
from geoacs.core.origin import source_of

_SAMPLE = 200
# Degrees by which points may lie outside a CRS's area of use. Zones are often used well past their edges.
_AT_THE_EDGE = 0.25
_PAST_A_NORTH_FIRST_ZONE = 1.25
_PAST_ANY_ZONE = 3.0


def with_easting_first(frame: gpd.GeoDataFrame, *, stated: bool, chosen: bool) -> gpd.GeoDataFrame:
    """The frame, with x and y exchanged if it lies in its CRS's area of use only then.

    Where the file ``stated`` its own CRS, the doubt is only reported. Columns that the user has ``chosen``
    are exchanged only if they lie far outside.
    """
    crs = frame.crs
    if crs is None or not crs.is_projected or crs.area_of_use is None:
        return frame
    corners = shapely.bounds(frame.geometry.array[:: len(frame) // _SAMPLE + 1])[:, :2]
    x, y = corners[np.isfinite(corners).all(axis=1)].T
    try:
        inverse = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    except pyproj.exceptions.ProjError:
        return frame
    if not len(x) or crs.prime_meridian.longitude:
        return frame
    given, swapped = (_degrees_outside(crs, *inverse.transform(*pair)) for pair in ((x, y), (y, x)))
    if np.mean(given > _AT_THE_EDGE) < 0.9 or np.mean(swapped <= _AT_THE_EDGE) < 0.9:
        return frame
    found = f"{source_of(frame)}: the coordinates lie in the area of {crs.name} only if x and y are exchanged"
    is_suspect = crs.axis_info[0].direction == "north" and not (chosen or stated)
    is_far = np.median(given) > (_PAST_A_NORTH_FIRST_ZONE if is_suspect else _PAST_ANY_ZONE)
    if stated and not is_far:
        return frame
    if stated or not is_far:
        warn(f"{found}. They are used as given. If x is the northing, exchange them (in a table, with --xy).")
        return frame
    warn(f"{found}, so x is taken as the northing and y as the easting. If that is wrong, correct --crs.")
    shapes = frame.geometry.transform(lambda xyz: xyz[:, [1, 0, 2]], include_z=True)
    frame[frame.active_geometry_name] = shapes
    return frame


def _degrees_outside(crs: pyproj.CRS, longitude: FloatArray, latitude: FloatArray) -> FloatArray:
    west, south, east, north = crs.area_of_use.bounds  # type: ignore[union-attr]
    half_width = ((east - west) % 360 or 360) / 2
    with np.errstate(invalid="ignore"):
        across = np.abs((longitude - west - half_width + 180) % 360 - 180) - half_width
    outside = np.max([across, south - latitude, latitude - north], axis=0)
    return np.nan_to_num(outside, nan=180, posinf=180)
