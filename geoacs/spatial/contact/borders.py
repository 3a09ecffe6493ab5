"""Whether two polygons share a border of real length, on a map with gaps, overlaps and rounding noise.

Every length here is a share of the width of the narrower polygon of the pair.
"""

import numpy as np
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray

#: Outlines this close are in contact.
TOLERANCE = 1e-3
#: Noise at a corner can bring two pairs of sides together, each for about one tolerance.
_SHORTEST_BORDER = 4 * TOLERANCE
#: An edge that both polygons draw between the same two vertices is believed down to this length.
_SHORTEST_COMMON_EDGE = 1e-6
#: A contact this long is a border even if the outlines then part, or overlap by more than the tolerance.
_LONG_CONTACT = 0.1
_VERTICES_AT_ONCE = 1_000_000


def widths(polygons: GeometryArray) -> FloatArray:
    """Four times the area over the perimeter: a square's side, a circle's diameter.

    >>> widths(np.array([shapely.box(0, 0, 5, 5)]))
    array([5.])
    """
    return 4 * shapely.area(polygons) / shapely.length(polygons)


def grown_boxes(bounds: FloatArray, margins: FloatArray) -> GeometryArray:
    """Rectangles that reach a margin beyond each of the bounds."""
    return shapely.box(*(bounds + np.outer(margins, [-1, -1, 1, 1])).T)


def share_border(polygons: GeometryArray, i: IntArray, j: IntArray) -> BoolArray:
    """For each pair of positions in ``polygons``, whether it has more in common than corners."""
    vertices = shapely.get_num_coordinates(polygons)
    batches = np.cumsum(np.minimum(vertices[i], vertices[j])) // _VERTICES_AT_ONCE
    shared = np.zeros(len(i), bool)
    for batch in np.unique(batches):
        pairs = batches == batch
        shared[pairs] = _run_together(polygons, i[pairs], j[pairs])
    shared[~shared] = _overlap_at_length(polygons, i[~shared], j[~shared])
    return shared


def _run_together(polygons: GeometryArray, i: IntArray, j: IntArray) -> BoolArray:
    """Whether the outlines of each pair keep within the tolerance of each other for long enough."""
    width = widths(polygons)
    ours, our_owners = _edges(polygons, np.unique(i))
    theirs, their_owners = _edges(polygons, np.unique(j))
    reach = grown_boxes(np.hstack([ours.min(axis=1), ours.max(axis=1)]), TOLERANCE * width[our_owners])
    a, b = shapely.STRtree(shapely.linestrings(theirs)).query(reach)

    wanted, met = i * len(polygons) + j, our_owners[a] * len(polygons) + their_owners[b]
    order = wanted.argsort()
    pair = order[np.searchsorted(wanted, met, sorter=order).clip(max=len(order) - 1)]
    asked = wanted[pair] == met
    pair, first, second = pair[asked], ours[a[asked]] @ [1, 1j], theirs[b[asked]] @ [1, 1j]

    scale = np.minimum(width[i], width[j])[pair]
    lengths = np.maximum(_contact(first, second, scale), _contact(second, first, scale))
    common = (first == second).all(axis=1) | (first == second[:, ::-1]).all(axis=1)
    # Summing in order of size gives the same rounding whichever polygon comes first.
    by_size = lengths.argsort()
    shared = np.bincount(pair[by_size], lengths[by_size], len(i)) > _SHORTEST_BORDER
    shared[pair[common & (lengths > _SHORTEST_COMMON_EDGE)]] = True
    return shared


def _edges(polygons: GeometryArray, chosen: IntArray) -> tuple[FloatArray, IntArray]:
    """The two ends of every edge of the chosen polygons, holes included, and the polygon it belongs to."""
    shapes = polygons[chosen]
    # Taking a polygon apart is slow, and one without holes is a single ring already.
    is_ring = (shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON) & (
        shapely.get_num_interior_rings(shapes) == 0
    )
    parts, part_owners = shapely.get_parts(shapes[~is_ring], return_index=True)
    rings, ring_parts = shapely.get_rings(parts, return_index=True)
    owners = np.concatenate([chosen[is_ring], chosen[~is_ring][part_owners[ring_parts]]])
    xy, ring = shapely.get_coordinates(np.concatenate([shapes[is_ring], rings]), return_index=True)
    starts = np.flatnonzero((ring[:-1] == ring[1:]) & (xy[:-1] != xy[1:]).any(axis=1))
    return np.stack([xy[starts], xy[starts + 1]], axis=1), owners[ring[starts]]


def _contact(edges: np.ndarray, others: np.ndarray, scale: FloatArray) -> FloatArray:
    """For how long each edge has the other beside it, within the tolerance. Ends are given as x + iy.

    Edges that meet at an angle are close for a short way too, so a short contact counts only if it
    lasts for as long as the two face each other.
    """
    direction = edges[:, 1] - edges[:, 0]
    length = np.abs(direction)
    start, end = (others - edges[:, :1]).T * (direction.conj() / (length * scale))
    low, high = (along.clip(0, length / scale) for along in (start.real, end.real))
    facing = np.abs(high - low)

    slope = np.divide((end - start).imag, (end - start).real, out=np.zeros_like(facing), where=facing > 0)
    gaps = start.imag + slope * (np.array([low, high]) - start.real)
    close_throughout = (np.abs(gaps) <= TOLERANCE).all(axis=0)
    spread, spread_within = np.ptp(gaps, axis=0), np.ptp(gaps.clip(-TOLERANCE, TOLERANCE), axis=0)
    close = facing * np.divide(spread_within, spread, out=np.zeros_like(facing), where=spread > 0)
    return np.where(close_throughout, facing, np.where(close > _LONG_CONTACT, close, 0))


def _overlap_at_length(polygons: GeometryArray, i: IntArray, j: IntArray) -> BoolArray:
    """Whether each pair covers the same ground along a side, and not only at a corner."""
    first, second, width = polygons[i], polygons[j], widths(polygons)
    least = _LONG_CONTACT * np.minimum(width[i], width[j])
    ours, theirs = shapely.bounds(first), shapely.bounds(second)
    common_box = np.minimum(ours[:, 2:], theirs[:, 2:]) - np.maximum(ours[:, :2], theirs[:, :2])
    long = (common_box.min(axis=1) > 0) & (np.hypot(*common_box.T) > least)
    long[long] = ~shapely.touches(first[long], second[long])
    long[long] = shapely.length(shapely.intersection(first[long], second[long])) / 2 > least[long]
    return long
