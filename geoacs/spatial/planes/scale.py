"""How far a projection's lengths and areas are from those on the ground, as PROJ measures them."""

from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import ProjError

from geoacs.core.arrays import FloatArray, GeometryArray

#: Lengths and areas that are off by no more than this share are taken as they are.
TOLERANCE = 0.02
_STEP = 10.0  # metres
_SMALL = 50_000.0  # metres across; the scale at such a shape's centroid serves for all of it


class Distortion(NamedTuple):
    """Map over ground, for lengths and for areas, where each is furthest from 1."""

    length: float
    area: float


def distortion(crs: CRS | None, bounds: FloatArray) -> Distortion | None:
    """The distortion within a box, if the CRS is a projection and is off by more than `TOLERANCE` there.

    >>> box = np.array([500_000, 4_300_000, 501_000, 4_301_000])
    >>> distortion(CRS(32636), box), round(distortion(CRS(3857), box).area, 2)
    (None, 1.53)
    """
    if crs is None or not crs.is_projected or not np.isfinite(bounds).all():
        return None
    nodes = np.indices((5, 5)).reshape(2, -1).T / 4
    try:
        steps = _ground_steps(bounds[:2] + nodes * (bounds[2:] - bounds[:2]), crs)
    except ProjError:  # PROJ cannot invert every projection.
        return None
    steps = steps[np.isfinite(steps).all(axis=(1, 2))]
    axes = np.linalg.svd(steps, compute_uv=False)  # of Tissot's ellipse
    if not len(scales := 1 / axes[axes[:, 1] > 0]):
        return None
    length, area = (float(s[np.abs(s - 1).argmax()]) for s in (scales.ravel(), scales.prod(axis=1)))
    return Distortion(length, area) if max(abs(length - 1), abs(area - 1)) > TOLERANCE else None


def true_to_scale(crs: CRS, centre: FloatArray) -> CRS:
    """An equal-area projection centred on a point of a projected map, with that map's datum and unit.

    >>> distortion(true_to_scale(CRS(3857), np.array([4e6, 5e6])), np.array([-1e4, -1e4, 1e4, 1e4]))
    """
    assert crs.geodetic_crs is not None
    (longitude, latitude), axis = in_degrees(centre[None], crs)[:, 0].round(2), crs.axis_info[0]
    local = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(latitude, longitude),
        name="a local equal-area projection",
        geodetic_crs=crs.geodetic_crs.to_2d(),
    ).to_json_dict()
    for each in local["coordinate_system"]["axis"]:
        each["unit"] = {
            "type": "LinearUnit",
            "name": axis.unit_name,
            "conversion_factor": axis.unit_conversion_factor,
        }
    return CRS.from_json_dict(local)


def ground_areas(shapes: GeometryArray, crs: CRS) -> FloatArray:
    """The area on the ellipsoid of each polygon of a projected map, in the square of the CRS's unit."""
    areas, metres = shapely.area(shapes), crs.axis_info[0].unit_conversion_factor
    west, south, east, north = shapely.bounds(shapes).T
    large = np.maximum(east - west, north - south) * metres > _SMALL
    small = ~large & (areas > 0)
    centroids = shapely.get_coordinates(shapely.centroid(shapes[small]))
    with np.errstate(invalid="ignore"):
        areas[small] *= np.abs(np.linalg.det(_ground_steps(centroids, crs)))
    outlines = shapely.orient_polygons(shapely.segmentize(shapes[large], _SMALL / 10 / metres))
    outlines = shapely.transform(outlines, lambda xy: in_degrees(xy, crs).T)
    geod = crs.get_geod()
    assert geod is not None
    areas[large] = [abs(geod.geometry_area_perimeter(outline)[0]) / metres**2 for outline in outlines]
    return areas


def degrees_per_unit(crs: CRS) -> float:
    """1 for nearly every geographic CRS; 0.9 for the few that count in grads."""
    return round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)


def metres_per_unit(crs: CRS | None, place: FloatArray) -> float | None:
    """How far one goes on the ground for a unit step along x at a place, if that is known.

    >>> round(metres_per_unit(CRS(4326), np.array([10.0, 60.0])))
    55800
    """
    if crs is None or not crs.axis_info:
        return None
    if (geod := crs.get_geod()) is None:
        return crs.axis_info[0].unit_conversion_factor
    step = 1e-3 if crs.is_geographic else 1.0
    start, end = in_degrees(np.array([place, place + np.array([step, 0])]), crs).T
    length = geod.inv(*start, *end)[2] / step
    return length if 0 < length < np.inf else None


def _ground_steps(xy: FloatArray, crs: CRS) -> FloatArray:
    """For each point, how far east and north one goes on the ground for a unit step along x and along y.

    PROJ's own scale factors will not do: for Web Mercator they are those of a sphere.
    """
    step, geod = _STEP / crs.axis_info[0].unit_conversion_factor, crs.get_geod()
    assert geod is not None
    start, *ends = np.split(in_degrees(np.vstack([xy, *(xy + step * np.eye(2)[:, None])]), crs), 3, axis=1)
    azimuths, _, lengths = np.array([geod.inv(*start, *end) for end in ends]).transpose(1, 2, 0)
    angles = np.radians(azimuths)
    return np.stack([np.sin(angles), np.cos(angles)], axis=2) * lengths[..., None] / _STEP


def in_degrees(xy: FloatArray, crs: CRS) -> FloatArray:
    """A row of longitudes and a row of latitudes, on the CRS's own datum."""
    geodetic = crs.geodetic_crs
    assert geodetic is not None
    inverse = Transformer.from_crs(crs, geodetic, always_xy=True)
    return np.array(inverse.transform(xy[:, 0], xy[:, 1])) * degrees_per_unit(geodetic)
