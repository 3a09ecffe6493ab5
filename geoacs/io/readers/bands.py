"""The true values of a raster's bands."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.errors import GeoacsError


def read_bands(raster: Any, source: str, variable: str | None) -> list[tuple[str, np.ma.MaskedArray]]:
    """Each band's name, and its cells in a row. ``variable`` names bands that have no description."""
    if any(dtype.startswith("complex") for dtype in raster.dtypes):
        raise GeoacsError(f"{source} holds complex numbers. Save their real part or their modulus instead.")
    masks = {at: clear for at in range(raster.count) if (clear := _transparent(raster, at)) is not None}
    indexes = [at for at in range(raster.count) if at not in masks]
    bands = []
    for at in indexes:
        name = (variable or "value") if len(indexes) == 1 else f"{variable or 'band'}_{at + 1}"
        trusts_alpha = any(flag.name == "alpha" for flag in raster.mask_flag_enums[at])
        stored = np.ma.asarray(raster.read(at + 1, masked=not trusts_alpha)).ravel()
        # rasterio masks NaN only if it is the declared nodata.
        for absent in (np.isnan(stored.data), *masks.values()):
            stored = np.ma.masked_where(absent, stored, copy=False)
        bands.append(
            (raster.descriptions[at] or name, _scaled(stored, raster.scales[at], raster.offsets[at]))
        )
    return bands


def _transparent(raster: Any, at: int) -> np.ndarray | None:
    """The cells that a band hides, if it is a mask. GDAL calls any fourth band of bytes "alpha"."""
    is_named = (raster.descriptions[at] or "alpha").lower() not in ("alpha", "mask", f"band {at + 1}")
    if at == 0 or raster.colorinterp[at].name != "alpha" or is_named:
        return None
    values = raster.read(at + 1).ravel()
    clear, opaque = values == 0, values.max()
    return clear if opaque in (255, 32767, 65535) and (clear | (values == opaque)).all() else None


def _scaled(stored: np.ma.MaskedArray, scale: float, offset: float) -> np.ma.MaskedArray:
    """Scale and offset applied in decimal arithmetic, so that a value equals what it prints as.

    >>> 7 * 0.1, _scaled(np.ma.array([7]), 0.1, 0).tolist()
    (0.7000000000000001, [0.7])
    """
    if (scale, offset) == (1, 0):
        return stored
    factor, shift = _as_meant(scale), _as_meant(offset)
    codes, distinct = pd.factorize(stored.filled(0))
    values = np.array([float(Decimal(text) * factor + shift) for text in distinct.astype(str).tolist()])
    return np.ma.array(values[codes], mask=stored.mask)


def _as_meant(number: float) -> Decimal:
    """NetCDF often keeps a scale in single precision, which turns 0.1 into 0.10000000149."""
    short = f"{number:.6g}"
    return Decimal(short if float(np.float32(short)) == number else repr(number))
