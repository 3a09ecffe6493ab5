"""The seam's dip, which decides what an inclined hole says of its vertical thickness."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import finite
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.origin import source_of
from geoacs.reserves.holes.names import ELEVATION, loose_numbers, usual_column
from geoacs.reserves.holes.units import Units, unit_in
from geoacs.tables.account import note_column
from geoacs.tables.codes import graded_codes

FEWEST_FLOORS = 4
_NEAREST = 9
_USUAL_SLOPE = 0.3  # how far a slope may be expected to stray from the one that it is drawn towards


def given_slope(seam_dip: Sequence[float]) -> FloatArray:
    """How far the seam falls for a unit step east and north, from its dip and the direction of that dip.

    >>> given_slope([45, 90]).round(9)
    array([1., 0.])
    """
    angles = [finite("seam_dip", each) for each in seam_dip]
    if len(angles) != 2 or not (0 <= angles[0] < 90 and abs(angles[1]) <= 360):
        raise GeoacsError(
            f"--seam-dip is {','.join(f'{each:g}' for each in angles)}. Give the dip, from 0 to below 90 degrees, "
            "and the azimuth towards which the seam falls, such as 30,90."
        )
    dip, azimuth = np.radians(angles)
    return np.tan(dip) * np.array([np.sin(azimuth), np.cos(azimuth)])


def elevations(collars: gpd.GeoDataFrame, units: Units) -> FloatArray:
    """The collars' heights in the map's unit, from a column or else from their points. NaN is unknown."""
    if (name := usual_column(collars, ELEVATION)) is None:
        heights = shapely.get_z(collars.geometry.array)
        heights = heights if np.nan_to_num(heights).any() else heights * np.nan
    else:
        heights = loose_numbers(collars, name)
    heights = np.where(graded_codes(heights)[0], np.nan, heights)
    if name is not None:
        note_column(collars, name, "the elevation", heights)
    if name is not None and (unit := unit_in(name)):
        return heights * Units(units.crs, unit).depth_on_map
    if (
        units.thickness in ("m", "ft")
        and abs(units.depth_on_map - 1) > 1e-3
        and np.ptp(np.nan_to_num(heights))
    ):
        warn(
            f"{source_of(collars)}: the elevations are taken to be in the unit of the coordinates, not in that of "
            'the depths. Name their column "z_m" or "z_ft" to say which it is.'
        )
    return heights


def fitted_slopes(floors: FloatArray, xy: FloatArray) -> FloatArray:
    """The seam's slope at ``xy``, from the nearest ``floors``: points of its floor, as east, north and down.

    It is the slope of a plane through all the floors, plus that of a plane through the nearest ones' residuals.

    >>> x, y = np.indices((4, 4)).reshape(2, -1) * 100.0
    >>> fitted_slopes(np.c_[x, y, x / 2 + y / 4], np.array([[50.0, 50]])).round(6)
    array([[0.5 , 0.25]])
    """
    whole = _plane(floors[None])[0]
    left = np.c_[floors[:, :2], floors[:, 2] - floors[:, :2] @ whole]
    return whole + _plane(left[KDTree(floors[:, :2]).query(xy, k=min(_NEAREST, len(floors)))[1]])


def _plane(groups: FloatArray) -> FloatArray:
    """Each group's slope by ridge regression, so that a rough floor or a row of holes gives no wild one."""
    centred = groups - groups.mean(axis=1, keepdims=True)
    xy, down = centred[..., :2], centred[..., 2:]
    squares, products = xy.swapaxes(1, 2) @ xy, xy.swapaxes(1, 2) @ down
    ridge = 1e-9 * (1 + np.trace(squares, axis1=1, axis2=2))[:, None, None]
    residuals = down - xy @ np.linalg.solve(squares + ridge * np.eye(2), products)
    ridge += (residuals**2).sum(axis=1, keepdims=True) / (groups.shape[1] - 3) / _USUAL_SLOPE**2
    return np.linalg.solve(squares + ridge * np.eye(2), products)[..., 0]
