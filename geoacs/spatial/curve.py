"""An order of places in which neighbours on the map mostly stay neighbours."""

import geopandas as gpd
import numpy as np
import shapely

from geoacs.core.arrays import FloatArray, IntArray


def along_curve(xy: FloatArray) -> IntArray:
    """Each place's distance along a Hilbert curve that fills the square around them all.

    >>> along_curve(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])).argsort()
    array([0, 3, 2, 1])
    """
    low = xy.min(axis=0)
    square = (*low, *(low + (np.ptp(xy, axis=0).max() or 1)))
    return gpd.GeoSeries(shapely.points(xy)).hilbert_distance(square, level=16).to_numpy(dtype=np.int64)
