"""Gaussian random fields on a grid, and the grid's cells."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import fft

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import warn
from geoacs.core.origin import set_origin
from geoacs.kriging.variogram import Variogram

_MOST_ERROR = 0.01


def gaussian_field(side: int, variogram: Variogram, rng: np.random.Generator) -> FloatArray:
    """A square field of mean 0, with distances in cells and x along the first axis, by circulant embedding.

    Negative eigenvalues are set to 0, with a warning if that changes any covariance by over 1% of the sill.
    """
    size = fft.next_fast_len(2 * side)
    while (
        variogram.gamma(size / 2) < 0.998 * variogram.sill
    ):  # the correlation must die away before it wraps round
        size = fft.next_fast_len(size * 3 // 2)
    lag = fft.fftfreq(size, 1 / size)
    steps = variogram.isotropic(np.stack(np.meshgrid(lag, lag, indexing="ij"), axis=-1))
    covariance = variogram.sill - variogram.gamma(np.hypot(*steps.T).T)
    spectrum = np.maximum(fft.rfft2(covariance).real, 0)
    if (
        error := np.abs(fft.irfft2(spectrum, (size, size)) - covariance).max() / variogram.sill
    ) > _MOST_ERROR:
        warn(
            f"This field's covariance is off by up to {error:.1%} of its sill: its embedding has negative eigenvalues."
        )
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
