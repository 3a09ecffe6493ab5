"""Gaussian random fields on a grid, and the grid's cells."""

from collections.abc import Callable, Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import fft

from geoacs.core.arrays import FloatArray
from geoacs.core.origin import set_origin

Correlation = Callable[[FloatArray], FloatArray]


def exponential(range_: float) -> Correlation:
    return lambda distance: np.exp(-3 * distance / range_)


def spherical(range_: float) -> Correlation:
    def correlation(distance: FloatArray) -> FloatArray:
        h = np.minimum(distance / range_, 1)
        return 1 - 1.5 * h + 0.5 * h**3

    return correlation


def gaussian_field(
    side: int, correlation: Correlation, rng: np.random.Generator, ratio: float = 1
) -> FloatArray:
    """A square field of mean 0 and variance 1, with distances in cells, by circulant embedding.

    The range along the first axis is ``ratio`` times shorter than that along the second.
    """
    size = fft.next_fast_len(2 * side)
    while correlation(np.array(size / 2)) > 0.002:  # the correlation must die away before it wraps round
        size = fft.next_fast_len(size * 3 // 2)
    lag = np.minimum(np.arange(size), size - np.arange(size))
    spectrum = np.maximum(fft.rfft2(correlation(np.hypot(ratio * lag[:, None], lag))).real, 0)
    noise = fft.rfft2(rng.standard_normal((size, size)))
    return fft.irfft2(noise * np.sqrt(spectrum), (size, size))[:side, :side]


def square_cells(side: int, columns: Mapping[str, Any], name: str) -> gpd.GeoDataFrame:
    """A frame of unit squares, row by row from the north-west, marked as synthetic."""
    row, col = np.indices((side, side)).reshape(2, -1)
    frame = gpd.GeoDataFrame(
        {"id": np.arange(1, side**2 + 1), **columns, "synthetic": True},
        geometry=shapely.box(col, side - row - 1, col + 1, side - row),
    )
    return set_origin(frame, source=f"the synthetic {name}")
