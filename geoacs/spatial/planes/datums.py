"""Whether PROJ really knows the shift between two datums at the place of the data."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest

from geoacs.core.arrays import FloatArray
from geoacs.spatial.planes.scale import in_degrees

_MARGIN = 0.01  # degrees


def is_ballpark(shapes: gpd.GeoSeries, crs: CRS) -> bool:
    """Whether bringing the shapes to ``crs`` ignores a change of datum, or uses a shift made for elsewhere."""
    source, target = shapes.crs.to_2d(), crs.to_2d()
    if None in (source.geodetic_crs, target.geodetic_crs) or source.geodetic_crs == target.geodetic_crs:
        return False
    corners = shapely.bounds(shapes.array)[:, :2]
    if not len(corners := corners[np.isfinite(corners[:, 0])]):
        return False
    outermost = corners[np.r_[corners.argmin(axis=0), corners.argmax(axis=0)]]
    return _ignores_datum(outermost, source, target) or _has_no_local_shift(outermost, source, target)


def _ignores_datum(xy: FloatArray, source: CRS, target: CRS) -> bool:
    """PROJ chooses an operation for each point."""
    transformer = Transformer.from_crs(source, target, always_xy=True)
    for x, y in xy:
        transformer.transform(x, y)
        try:
            used = transformer.get_last_used_operation()
        except ProjError:  # There was nothing to choose.
            used = transformer
        if "ballpark" in used.description.lower():
            return True
    return False


def _has_no_local_shift(xy: FloatArray, source: CRS, target: CRS) -> bool:
    """PROJ applies a shift even far outside the country that it was made for, if it has no other."""
    if source.is_bound or target.is_bound:  # Such a CRS brings its own shift.
        return False
    datum = source.geodetic_crs
    assert datum is not None
    longitude, latitude = in_degrees(xy, source)
    if meridian := datum.prime_meridian:
        longitude += np.degrees(meridian.longitude * float(meridian.unit_conversion_factor))
    longitude = (longitude + 180) % 360 - 180
    low, high = (
        np.min([longitude, latitude], axis=1) - _MARGIN,
        np.max([longitude, latitude], axis=1) + _MARGIN,
    )
    place = AreaOfInterest(*np.maximum(low, [-180, -90]), *np.minimum(high, [180, 90]))
    try:
        Transformer.from_crs(datum, target.geodetic_crs, area_of_interest=place, allow_ballpark=False)
    except ProjError:
        return True
    return False
