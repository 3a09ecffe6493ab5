"""GeoTIFFs as frames with one point per cell, and back."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.columns import find_column, numbers, unused_name
from geoacs.errors import GeoacsError, source_of, warn
from geoacs.io.target import FilePath, all_or_nothing
from geoacs.limits import check_limit

_MOST_VALUES = 250_000_000


def read_raster(path: Path, source: str) -> gpd.GeoDataFrame:
    """A point at the centre of each cell that has a value in any band, indexed by ``row * width + col``."""
    import rasterio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(path, driver="GTiff")
        with raster:
            bands = _bands(raster, source)
            grid = {"shape": raster.shape, "transform": tuple(raster.transform)[:6], "nodata": raster.nodata}
            crs = raster.crs.to_wkt() if raster.crs else None
            if raster.transform.is_identity:
                warn(f"{source} is not georeferenced: its column and row numbers serve as coordinates.")
    except rasterio.errors.RasterioError as error:
        raise GeoacsError(f"{source} cannot be read as a GeoTIFF: {error.__cause__ or error}") from error

    cells = np.flatnonzero(~np.all([np.ma.getmaskarray(band) for band in bands.values()], axis=0))
    row, column = np.divmod(cells, grid["shape"][1])
    a, b, c, d, e, f = grid["transform"]
    across, down = column + 0.5, row + 0.5
    centres = gpd.points_from_xy(a * across + b * down + c, d * across + e * down + f, crs=crs)
    columns = {name: _column(band[cells]) for name, band in bands.items()}
    frame = gpd.GeoDataFrame(columns, geometry=centres, index=cells)
    frame.attrs = {"source": source, "raster": grid}
    return frame


def _bands(raster: Any, source: str) -> dict[str, np.ma.MaskedArray]:
    """Each band's cells in a row, by the band's name. An alpha band only masks the others."""
    size = raster.width * raster.height
    check_limit("units", size, source, "Clip or resample the raster.")
    if size * raster.count > _MOST_VALUES:
        raise GeoacsError(
            f"{source}: {raster.count:,} bands of {size:,} cells is more than the limit of "
            f"{_MOST_VALUES:,} values. Save only the bands that you need."
        )
    indexes = [at for at, colour in enumerate(raster.colorinterp) if colour.name != "alpha"] or [0]
    bands: dict[str, np.ma.MaskedArray] = {}
    for at in indexes:
        name = raster.descriptions[at] or ("value" if len(indexes) == 1 else f"band_{at + 1}")
        stored = raster.read(at + 1, masked=True).ravel()
        bands[unused_name(name, [*bands, "geometry"])] = _true_values(
            stored, raster.scales[at], raster.offsets[at]
        )
    return bands


def _true_values(stored: np.ma.MaskedArray, scale: float, offset: float) -> np.ma.MaskedArray:
    """rasterio applies neither scale nor offset, and masks NaN only if it is the declared nodata."""
    if (scale, offset) != (1, 0):
        stored = stored.astype(float) * scale + offset
    return np.ma.masked_where(np.isnan(stored.data), stored, copy=False)


def _column(values: np.ma.MaskedArray) -> np.ndarray | pd.arrays.IntegerArray:
    if values.dtype.kind not in "iu":
        return values.filled(np.nan)
    whole = values.data.astype(np.int64)
    return pd.arrays.IntegerArray(whole, values.mask) if np.ma.is_masked(values) else whole


def write_geotiff(
    path: FilePath,
    frame: gpd.GeoDataFrame,
    columns: Sequence[str],
    *,
    overwrite: bool = False,
    inputs: Iterable[FilePath] = (),
) -> None:
    """Write columns of a frame that was read from a raster as named bands on the same grid."""
    import rasterio

    if "raster" not in frame.attrs:
        raise GeoacsError(
            f"{path}: {source_of(frame)} is not a raster, so write a GeoPackage (.gpkg) instead."
        )
    grid = frame.attrs["raster"]
    height, width = grid["shape"]
    cells = frame.index.to_numpy()
    if not columns or cells.dtype.kind not in "iu" or ((cells < 0) | (cells >= height * width)).any():
        raise GeoacsError(f"{path}: a GeoTIFF needs at least one column, and the cell numbers as the index.")
    # The input's nodata value could be a real value of a new band, such as 0. NaN never is.
    profile = {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    placing = {"crs": frame.crs, "transform": rasterio.Affine(*grid["transform"])}
    with (
        all_or_nothing(path, overwrite=overwrite, inputs=inputs) as draft,
        rasterio.open(draft, "w", "GTiff", width, height, len(columns), **placing, **profile) as raster,
    ):
        for band, name in enumerate((find_column(frame, name) for name in columns), start=1):
            values = np.full(height * width, np.nan)
            values[cells] = numbers(frame, name)
            raster.write(values.reshape(height, width), band)
            raster.set_band_description(band, name)
