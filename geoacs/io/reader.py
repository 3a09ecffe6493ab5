"""The one reader behind every command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from geoacs.core.errors import GeoacsError, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.io.axes import with_easting_first
from geoacs.io.formats import ARCHIVES, WORKBOOKS, is_dataset, is_raster, is_text
from geoacs.io.placing import parse_crs, place
from geoacs.io.readers.archive import unpacked
from geoacs.io.readers.gdal import is_mosaic
from geoacs.io.readers.points import point_layer, read_places
from geoacs.io.readers.raster import NotARasterError, read_raster
from geoacs.io.readers.statistical import PROGRAMS, read_statistical
from geoacs.io.readers.vector import NO_CRS, NoVectorLayerError, read_parquet, read_vector
from geoacs.io.readers.workbook import is_workbook, workbook_cells
from geoacs.io.text.cells import Merged, check_for_totals, table_of
from geoacs.io.text.codepages import checked_encoding, decode
from geoacs.io.text.delimited import split_cells
from geoacs.io.text.gslib import gslib_cells
from geoacs.io.text.numerals import parse_numbers, without_typed_copies
from geoacs.io.writing.database import recover
from geoacs.io.writing.geopackage import read_run
from geoacs.io.writing.target import FilePath
from geoacs.spatial.point_table import PointTable, as_map
from geoacs.tables.columns import as_text, suggestion
from geoacs.tables.originals import amend_original


def read_frame(
    path: FilePath,
    *,
    layer: str | None = None,
    xy: tuple[str, str] | None = None,
    crs: object = None,
    encoding: str | None = None,
    decimal: str | None = None,
    placeless: bool = False,
) -> gpd.GeoDataFrame:
    """Read a map: a vector file, a raster, or a table of points, of WKT or of Turkish map sheets.

    Parameters
    ----------
    path : str or path
        A local file. It may be a zip or another archive.
    layer : str, optional
        The layer, worksheet, variable or member of a zip, when there are several.
    xy : pair of str, optional
        The coordinate columns of a table, when their names are not obvious.
    crs : str, int or pyproj.CRS, optional
        What the coordinates are in, if the file does not say. Nothing is reprojected.
    encoding : str, optional
        The code page of a CSV or a shapefile, such as ``"cp1254"``.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are stored as text.
    placeless : bool, default False
        Whether a table's row may have empty coordinates. It then has no geometry.

    Returns
    -------
    GeoDataFrame
        A row for each feature, table row or raster cell that has data. A raster's cells become points at their
        centres. A table of sheet names becomes all 397 sheets.

    Raises
    ------
    GeoacsError
        If the file cannot be read, or can be read in two ways. The message names the option that settles it.

    Warns
    -----
    GeoacsWarning
        Once for each guess, such as a code page or a skipped row of totals.

    Examples
    --------
    >>> from geoacs import data_file
    >>> len(read_frame(data_file("iron_sheets.geojson")))
    397
    """
    stated_crs = None if crs is None else parse_crs(crs)
    table = _read(path, layer, encoding, decimal, geometry=True)
    if len(table) == 0:
        raise GeoacsError(f"{source_of(table)} has no rows with data. Check the file, and --layer.")
    if isinstance(table, gpd.GeoDataFrame) and not table.geometry.isna().all():
        stated = table.crs is not None and not _has_impossible_degrees(table)
        frame = _with_crs(table, stated_crs)
    else:
        stated = False
        frame = place(_attributes(table), xy, stated_crs, placeless=placeless)
    if not origin_of(frame).raster:
        frame = with_easting_first(frame, stated=stated, chosen=xy is not None)
    return set_origin(frame, path=origin_of(table).path)


def read_points(
    path: FilePath,
    *,
    layer: str | None = None,
    crs: object = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read up to 30 million points for `strata.build`, without holding a geometry for each.

    Parameters
    ----------
    path : str or path
        A GeoPackage, FlatGeobuf or shapefile of points without heights.
    layer : str, optional
        The layer, when there are several.
    crs : str, int or pyproj.CRS, optional
        What the coordinates are in, if the file does not say.
    encoding : str, optional
        The code page of a shapefile, such as ``"cp1254"``.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are stored as text.

    Returns
    -------
    DataFrame
        Its column ``geometry`` holds ``x + iy``. It has a ``crs``, and ``.mapped()`` makes any of its rows a
        GeoDataFrame. A plan made from it is that of `read_frame`, with ``units`` of this kind.
    """
    file, stated_crs = _local_file(path), None if crs is None else parse_crs(crs)
    if (found := point_layer(file, layer)) is None or not found.rows:
        raise GeoacsError(
            f"{file.name} is not one layer of points without heights, in a GeoPackage, FlatGeobuf or shapefile. "
            "Name its layer with --layer, or save it as one."
        )
    table = _read(file, found.name, encoding, decimal, geometry=False)
    own = None if found.crs is None else pyproj.CRS(found.crs)
    own = None if own is None or own.name.lower() in NO_CRS else own
    places = read_places(file, found.name)
    points = PointTable.of(table if len(table.columns) else table.reindex(range(len(places))), places, own)
    # The checks of a map need only some of its points.
    some = as_map(points, 10_000)
    stated, before = own is not None and not _has_impossible_degrees(some), some.total_bounds
    some = with_easting_first(_with_crs(some, stated_crs), stated=stated, chosen=False)
    if not np.array_equal(some.total_bounds, before, equal_nan=True):
        points["geometry"] = places.imag + 1j * places.real
    points.crs = some.crs
    return points


def read_table(
    path: FilePath, *, layer: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a table without geometry: a CSV, a workbook, a statistical file or the attributes of a map.

    Parameters
    ----------
    path : str or path
        A local file. It may be a zip or another archive.
    layer : str, optional
        The layer, worksheet or member of a zip, when there are several.
    encoding : str, optional
        The code page of a CSV or a shapefile, such as ``"cp1254"``.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are stored as text.

    Returns
    -------
    DataFrame
        The rows in the file's order. Ids such as ``007`` stay text, and keep their zeros. So does a column whose
        decimal mark is unclear. Doubts about a column's numbers are raised by the job that uses them.

    Raises
    ------
    GeoacsError
        If the file cannot be read, or can be read in two ways. The message names the option that settles it.

    Warns
    -----
    GeoacsWarning
        Once for each guess, such as a code page or a skipped row of totals.

    Examples
    --------
    >>> from geoacs import data_file
    >>> read_table(data_file("synthetic_incomes.csv")).columns.tolist()
    ['id', 'income']
    """
    return _attributes(_read(path, layer, encoding, decimal, geometry=False))


def _read(
    path: FilePath, layer: str | None, encoding: str | None, decimal: str | None, *, geometry: bool
) -> pd.DataFrame:
    if decimal not in (None, ".", ","):
        raise GeoacsError(f'--decimal must be "." or ",", not "{decimal}".')
    encoding = encoding and checked_encoding(encoding)
    try:
        file = _local_file(path)
        if file.suffix.lower() in ARCHIVES:
            with unpacked(file, layer) as (member, layer):
                table = _read_file(member, file.name, layer, encoding, decimal, geometry)
        else:
            table = _read_file(file, file.name, layer, encoding, decimal, geometry)
    except OSError as error:
        raise GeoacsError(f"{path} cannot be read: {error.strerror or error}.") from error
    except MemoryError as error:
        raise GeoacsError(
            f"{Path(path).name} does not fit in memory. Save only the area and the columns that you need."
        ) from error
    return set_origin(table, source=file.name, path=str(file.resolve()))


def _local_file(path: FilePath) -> Path:
    if "://" in str(path) or str(path).startswith("/vsi"):
        raise GeoacsError(f"{path}: geoacs opens only local files. Download it first.")
    file = Path(path).expanduser().absolute()
    if not file.exists():
        others = (other.name for other in file.parent.iterdir()) if file.parent.is_dir() else ()
        raise GeoacsError(f"{path}: there is no such file.{suggestion(file.name, others)}")
    if file.is_dir() and not is_dataset(file):
        raise GeoacsError(f"{path} is a folder. Name one of the files in it.")
    if file.suffix.lower() == ".gpkg":
        recover(file)
    return file


def _read_file(
    file: Path, source: str, layer: str | None, encoding: str | None, decimal: str | None, geometry: bool
) -> pd.DataFrame:
    suffix = file.suffix.lower()
    if is_raster(file):
        return read_raster(file, source, layer)
    if suffix in WORKBOOKS and is_workbook(file):
        cells, merged = workbook_cells(file, layer)
        return _parsed(cells, source, decimal, usual_mark=None, merged=merged)
    if suffix in WORKBOOKS or is_text(file):
        return _read_text(decode(file.read_bytes(), source, encoding), source, decimal)
    if suffix in PROGRAMS:
        table = read_statistical(file, source, encoding)
    elif suffix in (".parquet", ".geoparquet"):
        table = read_parquet(file, source)
    else:
        try:
            table = read_vector(file, source, layer=layer, encoding=encoding, geometry=geometry)
        except NoVectorLayerError as error:
            try:
                return read_raster(file, source, layer)
            except NotARasterError:
                if is_mosaic(file):
                    raise
                raise error from None
    set_origin(table, source=source, rows=((0, 1),))
    table = without_typed_copies(table)
    if suffix == ".gpkg" and (run := read_run(file)) and run["command"] == "qgis-table":
        for name, doubts in run["options"].items():
            amend_original(table, name, **doubts)
        return table
    return _with_text_parsed(table, decimal) if decimal else table


def _read_text(text: str, source: str, decimal: str | None) -> pd.DataFrame:
    if (cells := gslib_cells(text, source)) is not None:
        return _parsed(cells, source, decimal, usual_mark=".")
    cells, delimiter = split_cells(text, source)
    return _parsed(cells, source, decimal, usual_mark="." if delimiter in ", " else None)


def _parsed(
    cells: pd.DataFrame,
    source: str,
    decimal: str | None,
    usual_mark: str | None,
    merged: Sequence[Merged] = (),
) -> pd.DataFrame:
    table, spread = table_of(cells, source, merged)
    table = parse_numbers(table, list(table.columns), decimal=decimal, usual_mark=usual_mark)
    for name in spread:
        doubt = f'{source}: column "{name}" has merged cells. Each of their rows gets the whole value.'
        amend_original(table, name, doubts=[doubt])
    check_for_totals(table)
    return table


def _with_text_parsed(table: pd.DataFrame, decimal: str) -> pd.DataFrame:
    texts = [name for name, column in table.items() if pd.api.types.infer_dtype(column) == "string"]
    for name in texts:
        table[name] = as_text(table[name])
    return parse_numbers(table, texts, decimal=decimal)


def _attributes(table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, gpd.GeoDataFrame):
        return table
    return set_origin(pd.DataFrame(table.drop(columns=table.active_geometry_name)), like=table)


def _with_crs(frame: gpd.GeoDataFrame, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    """The file's own CRS wins unless it is impossible, since ``crs`` may be meant for another input."""
    source = source_of(frame)
    if crs is not None and (frame.crs is None or _has_impossible_degrees(frame)):
        frame.set_crs(crs, allow_override=True, inplace=True)
    elif crs is not None and not frame.crs.equals(crs, ignore_axis_order=True):
        warn(f"{source} says that it is in {frame.crs.name}, so --crs {crs.name} is not applied to it.")
    if _has_impossible_degrees(frame):
        west, south, east, north = frame.total_bounds
        raise GeoacsError(
            f"{source} should be in degrees ({frame.crs.name}), but x runs from {west:,.0f} to {east:,.0f} "
            f"and y from {south:,.0f} to {north:,.0f}. Name its true CRS with --crs or, if x and y are "
            "swapped, exchange them."
        )
    return frame


def _has_impossible_degrees(frame: gpd.GeoDataFrame) -> bool:
    if frame.crs is None or not frame.crs.is_geographic:
        return False
    west, south, east, north = frame.geometry.iloc[:: len(frame) // 10_000 + 1].total_bounds
    return bool(max(-south, north) > 90.5 or max(-west, east) > 360.5)


def run_of(path: FilePath, command: str) -> dict[str, Any]:
    """The record of the run that wrote this file, which must have been ``geoacs <command>``."""
    run = read_run(_local_file(path))
    if run is None or run["command"] != command:
        found = "was not written by geoacs" if run is None else f"was written by `geoacs {run['command']}`"
        raise GeoacsError(f"{Path(path).name} {found}. Give the GeoPackage that `geoacs {command}` wrote.")
    return run
