"""Places that cannot be right: 0, 0 for "not located", a code, swapped x and y, a slipped digit."""

from collections.abc import Callable

import geopandas as gpd
import numpy as np
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.origin import origin_of, source_of
from geoacs.spatial.point_table import PointTable
from geoacs.spatial.repair import named_rows
from geoacs.tables.codes import among, usual_codes

_FEWEST_OTHERS = 5
_MOST_ROWS_BY_VERTEX = 200
_DOUBTFUL, _SURE = 10, 100  # times as far from the middle as the farthest of the others
_FEW_PLACES = 5
_ACCEPT = "If they are right, give --missing=none."


def check_strays(
    frame: gpd.GeoDataFrame,
    accepted: bool = False,
    *,
    lenient: bool = False,
    named: Callable[[BoolArray], str] = named_rows,
) -> None:
    """Refuse rows whose place is surely wrong, and warn of those that lie far from all the others.

    ``accepted`` says that the user vouches for every place. ``lenient`` turns a refusal into a warning.
    ``named`` says which rows are meant, for a frame that is only a part of the user's table.
    """
    if accepted or origin_of(frame).raster:
        return None
    xy, owners = _places(frame)
    if len(xy) <= _FEWEST_OTHERS:
        return None
    geographic = frame.crs is not None and frame.crs.is_geographic

    def report(chosen: BoolArray, fault: str, cure: str, *, sure: bool) -> None:
        rows = np.zeros(len(frame), dtype=bool)
        rows[owners[chosen]] = True
        (x, y), middle = xy[chosen][0], np.median(xy[~chosen], axis=0)
        message = (
            f"{source_of(frame)}: the coordinates in {named(rows)} {fault}: x = {x:,.8g}, y = {y:,.8g}, "
            f"where the others lie around x = {middle[0]:,.8g}, y = {middle[1]:,.8g}. {cure} {_ACCEPT}"
        )
        if sure and not lenient:
            raise GeoacsError(message)
        warn(message)

    if (coded := _coded(xy, geographic)).any():
        fault = "are 0 or a code for an unknown place, far from all the others"
        return report(coded, fault, "Correct those rows, or delete them.", sure=True)
    distances = _distances_from_middle(xy, geographic)
    radius = np.quantile(distances[:: max(1, len(xy) // 10_000)], 0.8)
    if not radius or not (outer := distances > 3 * radius).any():
        return None
    low, high = xy[~outer].min(axis=0), xy[~outer].max(axis=0)
    fits_if_swapped = _outside(xy[:, ::-1], low, high) <= radius
    if (swapped := fits_if_swapped & (distances > _DOUBTFUL * distances[~outer].max())).any():
        return report(swapped, "seem to have x and y swapped", "Swap them back.", sure=True)
    steps = np.r_[distances[~outer].max(), np.sort(distances[outer])]
    if len(gaps := np.flatnonzero(steps[1:] > _DOUBTFUL * steps[:-1])):
        far = distances > steps[gaps[0]]
        few = len(np.unique(owners[far])) <= _FEW_PLACES
        sure = few and steps[gaps[0] + 1] > _SURE * steps[gaps[0]]
        if few or far.mean() <= 0.02:  # more than that is another town
            report(far, "are far from all the others", "Correct them.", sure=sure)
    return None


def without_coded_places(frame: gpd.GeoDataFrame, codes: tuple[float, ...]) -> gpd.GeoDataFrame:
    """The frame with no geometry for the far-off points that have a declared code as a coordinate."""
    xy, owners = _places(frame)
    declared = among(xy.ravel(), codes).reshape(xy.shape).any(axis=1)
    if not declared.any() or declared.all():
        return frame
    low, high = xy[~declared].min(axis=0), xy[~declared].max(axis=0)
    rows = owners[declared & (_outside(xy, low, high) > np.hypot(*(high - low)))]
    if isinstance(frame, PointTable):
        return frame.assign(
            geometry=frame["geometry"].mask(np.isin(np.arange(len(frame)), rows), np.nan * 1j)
        )
    rows = rows[frame.geom_type.to_numpy()[rows] == "Point"]
    shapes = frame.geometry.array.copy()
    shapes[rows] = None
    return frame.assign(**{frame.geometry.name: shapes})


def _places(frame: gpd.GeoDataFrame) -> tuple[FloatArray, IntArray]:
    """Points with the row of each: the vertices of a few shapes, or two corners of each of many."""
    if isinstance(frame, PointTable):
        xy, owners = frame.xy, np.arange(len(frame))
    elif len(shapes := frame.geometry.to_numpy()) <= _MOST_ROWS_BY_VERTEX:
        xy, owners = shapely.get_coordinates(shapes, return_index=True)
    else:
        boxes, owners = shapely.bounds(shapes), np.arange(len(shapes))
        xy = boxes[:, :2]
        if (boxes[:, 2] > boxes[:, 0]).any():
            xy, owners = boxes.reshape(-1, 2), owners.repeat(2)
    known = np.isfinite(xy[:, 0] + xy[:, 1])
    return (xy, owners) if known.all() else (xy[known], owners[known])


def _coded(xy: FloatArray, geographic: bool) -> BoolArray:
    x, y = xy.T
    zeros, codes = (x == 0).astype(np.int8) + (y == 0), usual_codes(x) | usual_codes(y)
    suspect = (zeros > 0) | codes
    if not suspect.any() or len(xy) - suspect.sum() < _FEWEST_OTHERS:
        return np.zeros(len(xy), dtype=bool)

    def beyond(chosen: BoolArray, others: FloatArray, factor: float) -> BoolArray:
        low, high = others.min(axis=0), others.max(axis=0)
        return chosen & (_outside(xy, low, high) > factor * np.hypot(*(high - low)))

    # A local grid starts at 0, and the equator is a real place, so one zero must lie farther off than two.
    found = beyond(codes, xy[~suspect], 1)
    if np.mean(zeros == 1) <= 0.2:
        found |= beyond(zeros == 1, xy[~suspect], 3)
    return found | beyond(zeros == 2, xy[(zeros < 2) & ~found], 0.25 if geographic else 1)


def _distances_from_middle(xy: FloatArray, geographic: bool) -> FloatArray:
    middle = np.quantile(xy[:: max(1, len(xy) // 10_000)], 0.5, axis=0, method="lower")
    east, north = xy[:, 0] - middle[0], xy[:, 1] - middle[1]
    if geographic:
        east = (east + 180) % 360 - 180
    return np.sqrt(east**2 + north**2)


def _outside(xy: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """How far each point lies outside a box."""
    return np.hypot(*np.maximum(np.maximum(low - xy, xy - high), 0).T)
