"""Writing GeoPackages, and reading back the record of the run that made one."""

import json
import os
import re
import sqlite3
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

import geoacs
from geoacs.core.errors import GeoacsError, listed, warn
from geoacs.core.origin import set_origin
from geoacs.io.gdal_paths import writable
from geoacs.io.writing.target import FilePath, all_or_nothing
from geoacs.spatial.point_table import PointTable
from geoacs.tables.columns import TEXT, unused_name, with_typed_copies

FORMAT_VERSION = 4
"""The latest that can be read. A file gets the earliest version whose readers understand it."""
RUN_TABLE = "geoacs_run"
STYLE_TABLE = "layer_styles"
# pandas has no type for a date. Times are read in milliseconds or finer, so whole seconds mark one.
DATE = "datetime64[s]"
WKB_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("place", "<c16")])
_BATCH = 250_000  # points
_MOST_FIELDS = 1998  # SQLite's 2,000 columns, less the row key and the geometry
_DISK = re.compile("disk I/O error|disk is full")
_WITHOUT_INDEX = (
    "SELECT 1 FROM gpkg_geometry_columns "
    "WHERE 'rtree_' || table_name || '_' || column_name NOT IN (SELECT name FROM sqlite_master)"
)
_READ_BACK = ("acs draw", "strata build", "strata next", "export")


def write_geopackage(
    path: FilePath,
    layers: Mapping[str, pd.DataFrame],
    *,
    run: Mapping[str, object],
    styles: Mapping[str, str] | None = None,
    overwrite: bool = False,
    inputs: Iterable[FilePath] = (),
    finish: Callable[[Path], None] | None = None,
) -> None:
    """Write layers, their default QGIS styles (QML) and the run's command, seed and options.

    ``finish`` may add to the file before it takes its name.
    """
    layers = {name: _storable(table, name) for name, table in layers.items()}
    for name in list(layers):
        layers |= _within_limit(path, name, layers[name], is_read_back=run.get("command") in _READ_BACK)
    with (
        all_or_nothing(path, overwrite=overwrite, inputs=inputs) as destination,
        writable(destination) as draft,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            geometry_columns = {name: _write_layer(draft, name, table) for name, table in layers.items()}
            _write_layer(draft, RUN_TABLE, _storable(_run_table(run), RUN_TABLE))
            if styles := {name: qml for name, qml in (styles or {}).items() if name in layers}:
                _write_layer(
                    draft, STYLE_TABLE, _storable(_style_table(styles, geometry_columns), STYLE_TABLE)
                )
        except (DataSourceError, DataLayerError) as error:
            raise OSError(
                "the disk is full, or failed" if _DISK.search(str(error)) else str(error)
            ) from error
        # GDAL builds a layer's spatial index as it closes the file, and does not report a failure there.
        if select(draft, _WITHOUT_INDEX):
            raise OSError("the disk is full, or failed")
        if finish:
            finish(draft)


def _within_limit(
    path: FilePath, name: str, table: pd.DataFrame, *, is_read_back: bool
) -> dict[str, pd.DataFrame]:
    """A layer and, if it is too wide, tables of its middle columns. The ids come first and the results last."""
    fields = [column for column in table.columns if column != getattr(table, "active_geometry_name", None)]
    if len(fields) <= _MOST_FIELDS:
        return {name: table}
    problem = f"{Path(path).name}: layer {name} has {len(fields):,} columns, and a GeoPackage holds {_MOST_FIELDS:,}"
    if is_read_back:
        raise GeoacsError(f"{problem}. Remove the columns of the frame that the survey does not need.")
    middle = fields[_MOST_FIELDS // 2 : -_MOST_FIELDS // 2]
    more = {
        f"{name}_more_{number}": table[middle[start : start + _MOST_FIELDS]]
        for number, start in enumerate(range(0, len(middle), _MOST_FIELDS), 1)
    }
    warn(f"{problem}. The others are in {listed(more)}, with the same rows: join them by fid.")
    return {name: table.drop(columns=middle), **more}


def overflow_of(file: Path, layer: str) -> list[str]:
    """The tables that hold the columns for which a layer had no room."""
    names = (name for (name,) in select(file, "SELECT table_name FROM gpkg_contents ORDER BY rowid"))
    return [name for name in names if name.startswith(f"{layer}_more_")]


def _write_layer(path: Path, name: str, table: pd.DataFrame) -> str:
    """Add a layer, and return the name of its geometry column."""
    geometry = getattr(table, "active_geometry_name", None)
    fields = [column for column in table.columns if column != geometry]
    options = {"FID": unused_name("fid", fields), "GEOMETRY_NAME": unused_name("geom", fields)}
    if isinstance(table, PointTable):
        _write_points(path, name, table, options)
        return options["GEOMETRY_NAME"]
    pyogrio.write_dataframe(
        table,
        path,
        layer=name,
        driver="GPKG",
        use_arrow=True,
        promote_to_multi=bool(geometry) and _mixes_single_and_multi(table.geometry),
        # Older GDAL and QGIS warn of, or refuse, the default version 1.4.
        dataset_options={"VERSION": "1.3"},
        layer_options=options,
    )
    return options["GEOMETRY_NAME"]


def _write_points(path: Path, name: str, table: PointTable, options: dict[str, str]) -> None:
    """Add a layer of points, whose geometries are encoded a batch at a time."""
    fields = pa.Table.from_pandas(pd.DataFrame(table).drop(columns="geometry"), preserve_index=False)
    places, column = table["geometry"].to_numpy(), options["GEOMETRY_NAME"]

    def batches() -> Iterator[pa.RecordBatch]:
        for start in range(0, len(table), _BATCH):
            points = np.ones(len(some := places[start : start + _BATCH]), WKB_POINT)
            points["place"], present = some, np.packbits(~np.isnan(some), bitorder="little")
            ends = np.arange(len(some) + 1, dtype=np.int32) * WKB_POINT.itemsize
            buffers = [pa.py_buffer(each) for each in (present, ends, points.tobytes())]
            wkb = pa.Array.from_buffers(pa.binary(), len(some), buffers)
            yield from fields.slice(start, _BATCH).append_column(column, wkb).combine_chunks().to_batches()

    stream = pa.RecordBatchReader.from_batches(fields.schema.append(pa.field(column, pa.binary())), batches())
    code = table.crs and table.crs.to_epsg()
    pyogrio.write_arrow(
        stream,
        path,
        layer=name,
        driver="GPKG",
        geometry_name=column,
        geometry_type="Point",
        crs=table.crs and (f"EPSG:{code}" if code else table.crs.to_wkt()),
        dataset_options={"VERSION": "1.3"},
        layer_options=options,
    )


def _mixes_single_and_multi(geometry: gpd.GeoSeries) -> bool:
    """QGIS splits a layer of mixed types, and then loses its style."""
    kinds = set(np.unique(shapely.get_type_id(geometry.to_numpy())).tolist()) - {-1}
    return kinds in ({0, 4}, {1, 5}, {3, 6})  # points, lines or polygons, with their multiple kind


def _storable(table: pd.DataFrame, layer: str) -> pd.DataFrame:
    """The table with a meaningful index as columns, and with names and types that a GeoPackage holds."""
    if isinstance(table, PointTable):
        fields = set_origin(pd.DataFrame(table).drop(columns="geometry"), like=table)
        return PointTable.of(_storable(fields, layer), table["geometry"].to_numpy(), table.crs)
    table = with_typed_copies(table)
    geometry = getattr(table, "active_geometry_name", None)
    levels = [(name, level) for level, name in enumerate(table.index.names) if name is not None]
    index = [(name, pd.Series(table.index.get_level_values(level))) for name, level in levels]
    index = [(n, v) for n, v in index if n not in table or not np.array_equal(v, table[n])]
    own = [(name, column) for name, column in table.items() if name != geometry or column.dtype != "geometry"]
    wanted = [str(name) for name, _ in own]
    columns: dict[str, Any] = {}
    for name, column in index:
        columns[unused_name(str(name), [*columns, *wanted])] = _storable_values(column).array
    for name, (_, column) in zip(wanted, own, strict=True):
        stored = unused_name(name or "column", columns)
        if stored != name:
            stored = unused_name(name or "column", [*columns, *wanted])
            warn(f'Layer {layer}: column "{name}" is stored as "{stored}", as a GeoPackage ignores case.')
        columns[stored] = _storable_values(column).array
    if geometry is not None:
        columns[name := unused_name("geometry", columns)] = table.geometry.array
    plain = pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)
    return plain if geometry is None else gpd.GeoDataFrame(plain, geometry=name, copy=False)


def _storable_values(column: pd.Series) -> pd.Series:
    if column.dtype == "geometry":
        return gpd.GeoSeries(column).to_wkt(rounding_precision=-1).astype(TEXT)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("bytes", "date"):
            return column
        if kind in ("integer", "floating", "mixed-integer-float", "boolean"):
            column = column.convert_dtypes()
    match column.dtype.kind:
        case "u" if not (column > np.iinfo(np.int64).max).any():
            return column.astype("Int64")
        case "f" if column.dtype == np.float32:
            return column  # Widened, 0.7 would become 0.699999988.
        case "f":
            return column.astype(float)
        case "M" if column.dtype == DATE and column.dt.normalize().equals(column):
            return column.astype(pd.ArrowDtype(pa.date32()))
        case "M" if isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_date(column.dtype.pyarrow_dtype):
            return column
        case "M" if column.dt.tz is not None:
            return column.dt.tz_convert("UTC")
        case "i" | "b" | "M":
            return column
    return column.astype(TEXT)


def _run_table(run: Mapping[str, object]) -> pd.DataFrame:
    seed = run.get("seed")
    # A seed drawn by NumPy has 128 bits, which is more than an SQLite integer holds.
    fits = seed is None or (isinstance(seed, int | np.integer) and seed < 2**63)
    return pd.DataFrame(
        {
            "format_version": [run.get("format_version", 1)],
            "package_version": [geoacs.__version__],
            "command": [str(run.get("command", ""))],
            "seed": pd.array([seed], dtype="Int64") if fits else [str(seed)],
            "options": [json.dumps(run.get("options", {}), ensure_ascii=False, default=_jsonable)],
        }
    )


def _jsonable(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series) else str(value)


def _style_table(styles: Mapping[str, str], geometry_columns: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": list(styles),
            "f_geometry_column": [geometry_columns[name] for name in styles],
            "styleName": list(styles),
            "styleQML": list(styles.values()),
            "styleSLD": "",
            "useAsDefault": True,
            "description": "Default style from geoacs",
            "owner": "",
            "ui": "",
            "update_time": pd.Timestamp.now("UTC").floor("s"),
        }
    )


def read_run(path: FilePath) -> dict[str, Any] | None:
    """The record of the run that wrote a GeoPackage, or None for any file that geoacs did not write."""
    file = Path(path).expanduser()
    # The join gives a row of nulls for a table that was emptied, which is damage too.
    if not (rows := select(file, f"SELECT run.* FROM (SELECT 1) LEFT JOIN {RUN_TABLE} AS run")):
        return None
    row = dict(rows[0])
    try:
        if (version := int(row["format_version"])) <= FORMAT_VERSION:
            return {
                "format_version": version,
                "package_version": row["package_version"],
                "command": row["command"],
                "seed": None if row["seed"] is None else int(row["seed"]),
                "options": json.loads(row["options"]),
            }
    except (KeyError, TypeError, ValueError) as error:
        raise GeoacsError(
            f"{file.name}: its table {RUN_TABLE} is damaged. Restore the file from a copy, or make it again."
        ) from error
    raise GeoacsError(
        f"{file.name} has format version {version}, written by geoacs {row.get('package_version')}. "
        f"This is geoacs {geoacs.__version__}, which reads up to version {FORMAT_VERSION}. Upgrade geoacs."
    )


def select(file: Path, query: str) -> list[Any]:
    """The rows that a query finds, or none if the file is no database or lacks the table."""
    try:
        if not file.is_file():
            return []
        # Without a log to replay, "immutable" keeps SQLite from creating -wal and -shm files beside it.
        mode = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
        with closing(
            sqlite3.connect(f"file:{quote(os.fsencode(file), safe='')}?{mode}", uri=True)
        ) as database:
            database.row_factory = sqlite3.Row
            return database.execute(query).fetchall()
    except (OSError, sqlite3.Error):
        return []
