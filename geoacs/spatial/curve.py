"""An order of places in which neighbours on the map mostly stay neighbours."""

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray

_BITS = 16
_LAST = 2**_BITS - 1


def along_curve(xy: FloatArray) -> IntArray:
    """Each place's distance along a Hilbert curve that fills the square around them all.

    This is geopandas's ``hilbert_distance``, without the cost of making a geometry for each place.

    >>> along_curve(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])).argsort()
    array([0, 3, 2, 1])
    """
    side = max(map(np.ptp, xy.T)) or 1
    x, y = (_cells(along, side) for along in xy.T)
    distance = np.zeros(len(xy), dtype=np.uint32)
    for bit in reversed(range(_BITS)):
        east, north = (x >> bit) & 1, (y >> bit) & 1
        distance <<= 2
        distance |= (3 * east) ^ north
        # In the two southern quarters the curve is mirrored, each in one of the diagonals.
        change = (north ^ 1) * (x ^ y ^ (east * _LAST))
        x ^= change
        y ^= change
    return distance.astype(np.int64)


def _cells(along: FloatArray, side: float) -> np.ndarray:
    low = along.min()
    return np.clip((along - low) * (_LAST / ((low + side) - low)), 0, _LAST).astype(np.uint16)
