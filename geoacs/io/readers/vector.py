"""Vector files: whatever GDAL reads, and GeoParquet."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from geoacs.core.caps import check_cap
from geoacs.core.errors import GeoacsError, warn
from geoacs.io.gdal_paths import readable
from geoacs.io.layers import choose_layer
from geoacs.io.readers import shapefile
from geoacs.io.writing.geopackage import DATE, RUN_TABLE, STYLE_TABLE, read_run, select
from geoacs.tables.columns import quoted, unused_name
from geoacs.tables.ids import with_feature_ids

NO_CRS = ("undefined geographic srs", "undefined cartesian srs")  # how GDAL before 3.9 stores none
# M values, a GPS maker's nested extensions, and a field of numbers and words that stays text.
_HARMLESS = r"Measured \(M\) geometry|Value '\s*<|Could not parse column .* as JSON"
_MAIN_LAYERS = ("units", "holes")
# Files that only point at other data, which GDAL would fetch from wherever they say.
_POINTERS = (b"<ogrvrtdatasource", b"<ogrwfsdatasource", b"wfs_capabilities", b"gdal_streamed_alg")


class NoVectorLayerError(GeoacsError):
    """The file, or the layer that was asked for, holds no features. It may be a raster."""


def read_vector(
    path: Path, source: str, *, layer: str | None, encoding: str | None, geometry: bool
) -> pd.DataFrame:
    """One layer, as a GeoDataFrame if it has geometry and that is wanted."""
    _refuse_pointers(path, source)
    is_dbase = path.suffix.lower() in (".shp", ".dbf")
    if path.suffix.lower() == ".shp":
        shapefile.check_parts(path, source)
    code_page, encoding = _encodings(path, encoding) if is_dbase else (None, None)
    try:
        with readable(path) as file, _gdal_remarks(source):
            layer = _layer_name(file, source, layer, geometry)
            info = pyogrio.read_info(file, layer=layer, encoding=encoding)
            check_cap(kind := "units" if geometry else "rows", info["features"], source)
            table = _read_layer(file, source, info, encoding, geometry)
            check_cap(kind, len(table), source)  # Some formats cannot be counted beforehand.
            _restore_types(table, file, info, encoding)
        if encoding == shapefile.BYTES_AS_THEY_ARE:
            table = shapefile.recoded(table, source, code_page)
    except UnicodeError as error:
        raise GeoacsError(
            f"{source}: its text is not in the encoding that it declares. "
            "Save it again as UTF-8 or, for a shapefile, name the code page with --encoding."
        ) from error
    except (DataSourceError, DataLayerError, ShapelyError) as error:
        reason = str(error).split("; It might help")[0].replace(str(path), source)
        raise (NoVectorLayerError if isinstance(error, DataSourceError) else GeoacsError)(
            f"{source} cannot be read as a map or a table: {reason.rstrip('.')}. "
            "Save it again as a GeoPackage, shapefile, GeoJSON, CSV or xlsx."
        ) from error
    return table


def _encodings(path: Path, encoding: str | None) -> tuple[str | None, str | None]:
    """A shapefile's code page, if known, and the one to tell GDAL, which garbles under a name new to it."""
    code_page = encoding or shapefile.declared_encoding(path)
    if code_page == "utf-8":
        return code_page, "UTF-8"
    if code_page is None and shapefile.has_language_mark(path):
        return None, None
    return code_page, shapefile.BYTES_AS_THEY_ARE


@contextmanager
def _gdal_remarks(source: str) -> Iterator[None]:
    """Pass on what GDAL says of the file as our own warnings, unless nothing that a job could use is lost."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.filterwarnings("ignore", _HARMLESS)
        yield
    remarks = [str(each.message) for each in caught if each.category is RuntimeWarning]
    if remarks:
        warn(f"{source}: GDAL reports: {remarks[0]}")
    for each in caught:
        if each.category is not RuntimeWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _refuse_pointers(path: Path, source: str) -> None:
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(4096).lower()
        if any(mark in head for mark in _POINTERS):
            raise GeoacsError(f"{source} only points to data elsewhere. Export that data as a GeoPackage.")


def _layer_name(path: Path, source: str, layer: str | None, geometry: bool) -> str:
    kinds = dict(pyogrio.list_layers(path).tolist())
    is_ours = RUN_TABLE in kinds and read_run(path) is not None
    rasters = _raster_tables(path)
    if layer is not None:
        if (layer := choose_layer([*kinds, *rasters], layer, source)) in rasters:
            raise NoVectorLayerError(f'{source}: the raster "{layer}" cannot be read. Save it as a GeoTIFF.')
        return layer
    if is_ours and (main := [name for name in _MAIN_LAYERS if name in kinds]):
        return main[0]
    names = [name for name in kinds if name not in (RUN_TABLE, STYLE_TABLE)]
    if len(names) + len(rasters) > 1:
        names = [name for name in names if _has_features(path, name)] or ([] if rasters else names[:1])
    if not names:
        raise NoVectorLayerError(f"{source} is empty: it has no layer with data.")
    maps = [name for name in names if kinds[name] and geometry]
    name = choose_layer(maps or names, None, source)
    if len(names) > 1:
        warn(f'{source}: reading layer "{name}", the only one with geometry. Choose another with --layer.')
    elif rasters:
        warn(
            f'{source}: reading layer "{name}", not the raster {quoted(rasters)}. Choose another with --layer.'
        )
    return name


def _has_features(path: Path, layer: str) -> bool:
    _, fids, _, _ = pyogrio.raw.read(path, layer=layer, max_features=1, return_fids=True, columns=[])
    return len(fids) > 0


def _raster_tables(path: Path) -> list[str]:
    if path.suffix.lower() != ".gpkg":
        return []
    query = "SELECT table_name FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage')"
    return [row[0] for row in select(path, query)]


def _read_layer(path: Path, source: str, info: dict, encoding: str | None, geometry: bool) -> pd.DataFrame:
    """A layer with the two columns that pyogrio drops: a named primary key, and one named "geometry"."""
    read = partial(pyogrio.read_dataframe, path, layer=info["layer_name"], encoding=encoding)
    key, fields = info["fid_column"], list(info["fields"])
    has_own_key = bool(key) and key not in fields and not re.fullmatch(r"fid_\d+", key)
    table = read(read_geometry=geometry, fid_as_index=has_own_key, on_invalid="fix")
    if isinstance(table, gpd.GeoDataFrame) and table.crs and table.crs.name.lower() in NO_CRS:
        table = table.set_crs(None, allow_override=True)
    if has_own_key and key == "fid":
        table = with_feature_ids(table)
    elif has_own_key:
        table = table.rename_axis(key).reset_index()
    if "geometry" in fields and isinstance(table, gpd.GeoDataFrame):
        kept = unused_name("geometry_input", fields)
        warn(f'{source}: column "geometry" is kept as "{kept}".')
        table[kept] = read(columns=["geometry"], read_geometry=False)["geometry"]
    return table


def _restore_types(table: pd.DataFrame, path: Path, info: dict, encoding: str | None) -> None:
    """pyogrio turns integers and booleans into floats when some are missing. Dates get `DATE`."""
    for name, dtype in zip(info["fields"], info["dtypes"], strict=True):
        if name in table and dtype == "datetime64[D]":
            table[name] = table[name].astype(DATE)
        if name in table and table[name].dtype.kind == "f" and dtype.startswith(("int", "bool")):
            if table[name].abs().max() >= 2**53:
                _, exact = pyogrio.read_arrow(
                    path, layer=info["layer_name"], encoding=encoding, columns=[name], read_geometry=False
                )
                table[name] = exact[name].to_pandas(types_mapper=pd.ArrowDtype)
            table[name] = table[name].astype("boolean" if dtype == "bool" else "Int64")


def read_parquet(path: Path, source: str) -> pd.DataFrame:
    """A GeoParquet file as a GeoDataFrame, or a plain Parquet file as a DataFrame."""
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(path)
        check_cap("units", metadata.num_rows, source)
        table = gpd.read_parquet(path) if b"geo" in (metadata.metadata or {}) else pd.read_parquet(path)
        for field in metadata.schema.to_arrow_schema():
            if (
                pa.types.is_integer(field.type)
                and field.name in table
                and table[field.name].dtype.kind == "f"
            ):
                exact = pd.read_parquet(path, columns=[field.name], dtype_backend="numpy_nullable")
                table[field.name] = exact[field.name].array
    except GeoacsError:
        raise
    except (pa.ArrowException, ShapelyError, ValueError) as error:
        raise GeoacsError(f"{source} cannot be read as Parquet: {error} Save it again.") from error
    named = [name for name in table.index.names if name is not None and name not in table]
    table = (table.reset_index(named) if named else table).reset_index(drop=True)
    table.attrs = {}
    return table
