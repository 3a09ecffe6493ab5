"""Samples in an order of their own, one to a place, and in compact blocks."""

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray

_SPREAD = (
    (16, 0x0000FFFF0000FFFF),
    (8, 0x00FF00FF00FF00FF),
    (4, 0x0F0F0F0F0F0F0F0F),
    (2, 0x3333333333333333),
    (1, 0x5555555555555555),
)


def one_to_a_place(xy: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The distinct places in Z-order, and the mean at each of ``values``, which has one column or several.

    Places within about a billionth of the extent are one. Rows that are near in Z-order are mostly near
    on the map, and the order does not depend on that of the input.

    >>> one_to_a_place(np.array([[5.0, 5], [0, 0], [5, 5]]), np.array([1.0, 7, 3]))[1]
    array([7., 2.])
    """
    codes = z_codes(xy)
    order = np.argsort(codes)
    first = np.flatnonzero(np.diff(codes[order], prepend=-1))
    xy, values = xy.take(order, axis=0), values.take(order, axis=0)
    if len(first) == len(order):
        return xy, values
    counts = np.diff(first, append=len(order))
    return np.minimum.reduceat(xy, first), (np.add.reduceat(values, first).T / counts).T


def z_codes(xy: FloatArray) -> IntArray:
    """Morton codes: the bits of x and y, interleaved."""
    span = sides(xy).max() or 1.0
    codes = np.zeros(len(xy), dtype=np.int64)
    for axis, along in enumerate(xy.T):
        bits = np.rint((along - along.min()) / span * (2**30 - 2**7)).astype(np.int64)
        for shift, mask in _SPREAD:
            bits |= bits << shift
            bits &= mask
        codes |= bits << axis
    return codes


def sides(xy: FloatArray) -> FloatArray:
    """The width and height of the points' bounding box."""
    return np.array([np.ptp(along) for along in xy.T])


def diagonal(xy: FloatArray) -> float:
    """The extent of the points: the diagonal of their bounding box."""
    return float(np.hypot(*sides(xy)))


def blocks(xy: FloatArray, most: int) -> list[IntArray]:
    """The rows in compact blocks of at most so many, made by halving along the longer side."""

    def halved(rows: IntArray) -> list[IntArray]:
        if len(rows) <= most:
            return [rows]
        along = xy[rows, sides(xy[rows]).argmax()]
        lower, upper = np.array_split(rows[np.argsort(along, kind="stable")], 2)
        return halved(lower) + halved(upper)

    return halved(np.arange(len(xy)))


def evenly(count: int, most: int) -> IntArray:
    """At most so many of ``count`` positions, evenly spread.

    >>> evenly(9, 3), evenly(2, 3)
    (array([0, 4, 8]), array([0, 1]))
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
