"""Vector files: whatever GDAL reads, and GeoParquet."""

import json
import os
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from geoacs.errors import GeoacsError, warn
from geoacs.io.codepages import detect_encoding
from geoacs.io.geopackage import RUN_TABLE, STYLE_TABLE, read_run
from geoacs.io.layers import choose_layer
from geoacs.limits import check_limit

_MAIN_LAYERS = ("units", "holes")
# Files that only point at other data, which GDAL would fetch from wherever they say.
_POINTERS = (b"<ogrvrtdatasource", b"<ogrwfsdatasource", b"wfs_capabilities", b"gdal_streamed_alg")
# The values of a .dbf's language byte that programs write whatever the text is: none, and "ANSI".
_VAGUE_LANGUAGES = (b"\x00", b"\x03", b"\x57", b"\x58", b"\x59")
_BYTES_AS_THEY_ARE = "ISO-8859-1"


def read_vector(
    path: Path, source: str, *, layer: str | None, encoding: str | None, geometry: bool
) -> pd.DataFrame:
    """One layer, as a GeoDataFrame if it has geometry and that is wanted."""
    _refuse_pointers(path, source)
    is_dbase = path.suffix.lower() in (".shp", ".dbf")
    if path.suffix.lower() == ".shp":
        _check_parts(path, source)
    must_detect = is_dbase and encoding is None and not _declares_encoding(path)
    # Other formats define their encoding, so --encoding is meant for another input.
    encoding = _BYTES_AS_THEY_ARE if must_detect else encoding if is_dbase else None
    try:
        layer = _layer_name(path, source, layer, geometry)
        info = pyogrio.read_info(path, layer=layer, encoding=encoding)
        check_limit("units", info["features"], source)
        table = pyogrio.read_dataframe(
            path, layer=layer, encoding=encoding, read_geometry=geometry, on_invalid="fix"
        )
        _restore_integers(table, path, info, encoding)
    except UnicodeError as error:
        raise GeoacsError(
            f"{source}: its text is not in the encoding that it declares. "
            "Save it again as UTF-8 or, for a shapefile, name the code page with --encoding."
        ) from error
    except (DataSourceError, DataLayerError, ShapelyError) as error:
        reason = str(error).split("; It might help")[0].replace(str(path), source)
        raise GeoacsError(
            f"{source} cannot be read as a map or a table: {reason.rstrip('.')}. "
            "Save it again as a GeoPackage, shapefile, GeoJSON, CSV or xlsx."
        ) from error
    return _recoded(table, source) if must_detect else table


def _refuse_pointers(path: Path, source: str) -> None:
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(4096).lower()
        if any(mark in head for mark in _POINTERS):
            raise GeoacsError(f"{source} only points to data elsewhere. Export that data as a GeoPackage.")


def _part(path: Path, suffix: str) -> Path | None:
    spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next(filter(os.path.isfile, spellings), None)


def _check_parts(path: Path, source: str) -> None:
    """Without its .dbf, GDAL silently reads a shapefile as having no columns."""
    if missing := [path.stem + suffix for suffix in (".dbf", ".shx") if not _part(path, suffix)]:
        raise GeoacsError(
            f"{source}: the shapefile lacks {' and '.join(missing)}. Keep the .shp, .shx and .dbf together."
        )


def _declares_encoding(path: Path) -> bool:
    if (cpg := _part(path, ".cpg")) and cpg.read_bytes().strip():
        return True
    with (_part(path, ".dbf") or path).open("rb") as file:
        return file.read(30)[29:] not in _VAGUE_LANGUAGES


def _recoded(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """A table that was read byte for byte, in the encoding that its text turns out to have."""
    texts = {name: column for name, column in table.items() if pd.api.types.infer_dtype(column) == "string"}
    foreign = {
        name: text[text.str.contains(r"[^\x00-\x7f]", na=False)].unique() for name, text in texts.items()
    }
    words = [*table.columns, *(word for column in foreign.values() for word in column)]
    encoding = detect_encoding("\n".join(words).encode(_BYTES_AS_THEY_ARE), source)
    recoded = {word: word.encode(_BYTES_AS_THEY_ARE).decode(encoding) for word in words}
    for name, text in texts.items():
        if len(foreign[name]):
            table[name] = text.map(recoded).fillna(text)
    table.columns = [recoded[name] for name in table.columns]
    return table


def _layer_name(path: Path, source: str, layer: str | None, geometry: bool) -> str:
    kinds = dict(pyogrio.list_layers(path).tolist())
    is_ours = RUN_TABLE in kinds and read_run(path) is not None
    if layer is not None:
        return choose_layer(list(kinds), layer, source)
    if is_ours and (main := [name for name in _MAIN_LAYERS if name in kinds]):
        return main[0]
    names = [name for name in kinds if name not in (RUN_TABLE, STYLE_TABLE)]
    maps = [name for name in names if kinds[name] and geometry]
    name = choose_layer(maps or names, None, source)
    if len(names) > 1:
        warn(f'{source}: reading layer "{name}", the only one with geometry. --layer chooses another.')
    return name


def _restore_integers(table: pd.DataFrame, path: Path, info: dict, encoding: str | None) -> None:
    """pyogrio turns integers and booleans into floats when some are missing."""
    for name, dtype in zip(info["fields"], info["dtypes"], strict=True):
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
        check_limit("units", metadata.num_rows, source)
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
    except (pa.ArrowException, ShapelyError, json.JSONDecodeError, ValueError) as error:
        raise GeoacsError(f"{source} cannot be read as Parquet: {error} Save it again.") from error
    named = [name for name in table.index.names if name is not None and name not in table]
    table = (table.reset_index(named) if named else table).reset_index(drop=True)
    table.attrs = {}
    return table
