"""Rasters as frames with one point per cell, and back as GeoTIFFs."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.caps import check_cap
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.memory import require_memory
from geoacs.core.origin import RasterGrid, origin_of, set_origin, source_of
from geoacs.io.layers import choose_layer
from geoacs.io.readers.bands import read_bands
from geoacs.io.readers.gdal import opened, raster_environment
from geoacs.io.writing.target import FilePath, all_or_nothing
from geoacs.tables.columns import find_column, numbers, unused_name

_MOST_VALUES = 250_000_000
_BYTES_PER_VALUE = 20
_BYTES_PER_POINT = 280
_SHRINK = "Clip or resample the raster."


class NotARasterError(GeoacsError):
    """GDAL cannot read the file as a raster."""


def read_raster(path: Path, source: str, layer: str | None = None) -> gpd.GeoDataFrame:
    """A point at the centre of each cell that has a value in any band, indexed by ``row * width + col``."""
    import rasterio

    try:
        with ExitStack() as stack:
            variables = _variables(stack, path, source, layer)
            raster = next(iter(variables.values()))
            _check_size(raster.width * raster.height, sum(each.count for each in variables.values()), source)
            bands: dict[str, np.ma.MaskedArray] = {}
            for variable, each in variables.items():
                for name, values in read_bands(each, source, variable):
                    bands[unused_name(name, [*bands, "geometry"])] = values
            grid = RasterGrid(raster.shape, tuple(raster.transform)[:6])
            crs = _crs(raster)
            if raster.transform.is_identity:
                warn(f"{source} is not georeferenced: its column and row numbers serve as coordinates.")
    except rasterio.errors.RasterioError as error:
        reason = str(error.__cause__ or error).replace(str(path), source).rstrip(".")
        raise NotARasterError(
            f"{source} cannot be read as a raster: {reason}. Save it again as a GeoTIFF."
        ) from error

    cells = np.flatnonzero(~np.all([np.ma.getmaskarray(band) for band in bands.values()], axis=0))
    needed = len(cells) * (_BYTES_PER_POINT + 8 * len(bands))
    require_memory(needed, f"The {len(cells):,} cells of {source}", _SHRINK)
    row, column = np.divmod(cells, grid.shape[1])
    a, b, c, d, e, f = grid.transform
    across, down = column + 0.5, row + 0.5
    centres = gpd.points_from_xy(a * across + b * down + c, d * across + e * down + f, crs=crs)
    columns = {name: _column(band[cells]) for name, band in bands.items()}
    frame = gpd.GeoDataFrame(columns, geometry=centres, index=cells)
    blank = grid.shape[0] * grid.shape[1] - len(cells)
    return set_origin(
        frame, source=source, raster=grid, skipped={"a cell with no data": blank} if blank else {}
    )


def _variables(stack: ExitStack, path: Path, source: str, layer: str | None) -> dict[str | None, Any]:
    """The file's grids by name: the one that ``layer`` names, or all of them if they have the same cells."""
    whole = stack.enter_context(opened(path, source))
    parts = {
        name.rsplit(":", 1)[-1].strip('"/'): name
        for key, name in whole.tags(ns="SUBDATASETS").items()
        if key.endswith("_NAME")
    }
    if whole.count:
        return {whole.tags(1).get("NETCDF_VARNAME"): whole}
    if layer is None:
        grids = {name: stack.enter_context(opened(part, source)) for name, part in parts.items()}
        # The bounds of a NetCDF file's axes are listed among its grids, but lie nowhere.
        grids = {name: each for name, each in grids.items() if not each.transform.is_identity} or grids
        if len({(each.shape, each.transform, str(each.crs)) for each in grids.values()}) == 1:
            return {**grids}
    name = choose_layer(list(parts), layer, source)
    return {name: stack.enter_context(opened(parts[name], source))}


def _crs(raster: Any) -> str | None:
    if raster.crs:
        return raster.crs.to_wkt()
    # NetCDF files in longitude and latitude seldom say more than that.
    units = {value for key, value in raster.tags().items() if key.endswith("#units")}
    west, south, east, north = np.abs(raster.bounds)
    is_on_globe = max(west, east) <= 360 and max(south, north) <= 90
    is_degrees = {"degrees_east", "degrees_north"} <= units and is_on_globe
    return "EPSG:4326" if is_degrees and not raster.transform.is_identity else None


def _check_size(cells: int, bands: int, source: str) -> None:
    check_cap("units", cells, source, _SHRINK)
    if cells * bands > _MOST_VALUES:
        raise GeoacsError(
            f"{source}: {bands:,} bands of {cells:,} cells is more than the limit of "
            f"{_MOST_VALUES:,} values. Save only the bands that you need."
        )
    require_memory(cells * bands * _BYTES_PER_VALUE, f"The {cells:,} cells of {source}", _SHRINK)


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

    if (grid := origin_of(frame).raster) is None:
        raise GeoacsError(
            f"{path}: {source_of(frame)} is not a raster, so write a GeoPackage (.gpkg) instead."
        )
    height, width = grid.shape
    cells = frame.index.to_numpy()
    if not columns or cells.dtype.kind not in "iu" or ((cells < 0) | (cells >= height * width)).any():
        raise GeoacsError(f"{path}: a GeoTIFF needs at least one column, and the cell numbers as the index.")
    # The input's nodata value could be a real value of a new band, such as 0. NaN never is.
    profile = {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    placing = {"crs": frame.crs, "transform": rasterio.Affine(*grid.transform)}
    # GDAL does not report a write that fails, as on a full disk. Python does.
    with (
        all_or_nothing(path, overwrite=overwrite, inputs=inputs) as draft,
        raster_environment(),
        rasterio.MemoryFile() as made,
    ):
        with made.open("GTiff", width, height, len(columns), **placing, **profile) as raster:
            for band, name in enumerate((find_column(frame, name) for name in columns), start=1):
                values = np.full(height * width, np.nan)
                values[cells] = numbers(frame, name)
                raster.write(values.reshape(height, width), band)
                raster.set_band_description(band, name)
        draft.write_bytes(made.getbuffer())
