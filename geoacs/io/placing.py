"""Putting a table's rows on the map, by coordinates, WKT or the names of map sheets."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoacs.arrays import BoolArray
from geoacs.columns import as_text, cited, find_column, folded, numbers, quoted, unused_name
from geoacs.errors import GeoacsError, counted, source_of, warn
from geoacs.ids import join_values, unit_ids

_PLANAR_NAMES = [
    ({"x"}, {"y"}),
    ({"easting", "east", "doğu", "dogu", "sağa", "saga"}, {"northing", "north", "kuzey", "yukari"}),
    (
        {"xcoord", "coordx", "pointx", "utmx", "xutm", "x좌표"},
        {"ycoord", "coordy", "pointy", "utmy", "yutm", "y좌표"},
    ),
]
_LONGITUDES = {"lon", "long", "lng", "longitude", "decimallongitude", "boylam", "طولجغرافیایی", "경도"}
_LATITUDES = {"lat", "latitude", "decimallatitude", "enlem", "عرضجغرافیایی", "위도"}
_WKT = r"(?i)(?:MULTI)?(?:POINT|LINESTRING|POLYGON)\s*(?:ZM?|M)?\s*(?:\(|EMPTY)"
_WGS84 = "EPSG:4326"


def parse_crs(crs: object) -> pyproj.CRS:
    """The CRS that a user named."""
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise GeoacsError(f'--crs "{crs}" is not a known CRS. Give a code such as EPSG:32636.') from error


def place(table: pd.DataFrame, xy: tuple[str, str] | None, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    """The table with a geometry for each row."""
    if xy is not None:
        if isinstance(xy, str) or len(xy) != 2 or xy[0] == xy[1]:
            raise GeoacsError(f"--xy needs two different columns, as in --xy easting,northing, not {xy!r}.")
        x, y = (find_column(table, name, option="--xy") for name in xy)
        return _points(table, x, y, crs)
    if wkt := _wkt_column(table):
        return _shapes(table, wkt, crs)
    if pair := _coordinate_columns(table, crs):
        return _points(table, *pair, crs)
    if sheet := _sheet_column(table):
        return _sheets(table, sheet)
    raise GeoacsError(
        f"{source_of(table)} has no obvious coordinates among its columns {quoted(table.columns, most=30)}. "
        "Name them with --xy X,Y."
    )


def _bare(name: str) -> str:
    """A column's name without its unit and punctuation, so that "Easting (m)" is "easting"."""
    return re.sub(r"\(.*\)|\[.*\]|[ _](?:m|ft|dd|deg)$|[\W_]", "", folded(name))


def _coordinate_columns(table: pd.DataFrame, crs: pyproj.CRS | None) -> tuple[str, str] | None:
    def pairs(xs: set[str], ys: set[str]) -> list[tuple[str, str]]:
        across, up = ([name for name in table.columns if _bare(name) in names] for names in (xs, ys))
        return [(x, y) for x in across for y in up]

    planar = [pair for names in _PLANAR_NAMES for pair in pairs(*names)]
    degrees = pairs(_LONGITUDES, _LATITUDES)
    found = (degrees or planar) if crs is not None and crs.is_geographic else (planar or degrees)
    if len(found) > 1:
        choices = " or ".join(f"--xy {x},{y}" for x, y in found[:4])
        raise GeoacsError(f"{source_of(table)} has more than one pair of coordinates. Choose with {choices}.")
    if planar and degrees:
        warn(f"{source_of(table)}: the coordinates are taken from {quoted(found[0])}. --xy chooses others.")
    return found[0] if found else None


def _points(table: pd.DataFrame, x: str, y: str, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    if _bare(x) in _LATITUDES and _bare(y) in _LONGITUDES:
        warn(f'{source_of(table)}: "{y}" is taken as x and "{x}" as y, since longitude comes first.')
        x, y = y, x
    east, north = numbers(table, x, required=True), numbers(table, y, required=True)
    if _bare(x) in _LONGITUDES and _bare(y) in _LATITUDES:
        crs = crs or pyproj.CRS(_WGS84)
        if crs.is_projected and np.abs([east, north]).max() <= 360:
            raise GeoacsError(
                f'{source_of(table)}: "{x}" and "{y}" are degrees, but --crs {crs.name} is projected. '
                "--crs says what the coordinates are in: leave it out for longitude and latitude."
            )
    if crs is not None and crs.is_geographic:
        if np.abs(east).max() <= 90 < np.abs(north).min() and np.abs(north).max() <= 180:
            warn(f'{source_of(table)}: "{x}" and "{y}" are taken to be swapped, as no latitude is above 90.')
            x, y, east, north = y, x, north, east
        _check_degrees(table, x, np.abs(east) > 360)
        _check_degrees(table, y, np.abs(north) > 90)
    return _with_geometry(table, gpd.points_from_xy(east, north, crs=crs))


def _check_degrees(table: pd.DataFrame, name: str, wrong: BoolArray) -> None:
    if wrong.any():
        raise GeoacsError(
            f'{source_of(table)}: column "{name}" is out of range for degrees: {cited(table, name, wrong)}. '
            "Correct these values or, if they are not degrees, name their CRS with --crs."
        )


def _with_geometry(table: pd.DataFrame, geometry: gpd.array.GeometryArray) -> gpd.GeoDataFrame:
    attrs = table.attrs
    if "geometry" in table:
        kept = unused_name("geometry_input", table.columns)
        warn(f'{source_of(table)}: column "geometry" is kept as "{kept}".')
        table = table.rename(columns={"geometry": kept})
    frame = gpd.GeoDataFrame(table, geometry=geometry)
    frame.attrs = attrs
    return frame


def _text_samples(table: pd.DataFrame) -> dict[str, pd.Series]:
    texts = {name: column for name, column in table.items() if column.dtype.kind == "O"}
    samples = {name: as_text(column.dropna().head(1000).map(str)).dropna() for name, column in texts.items()}
    return {name: sample for name, sample in samples.items() if len(sample)}


def _wkt_column(table: pd.DataFrame) -> str | None:
    return next(
        (name for name, text in _text_samples(table).items() if text.str.match(_WKT).mean() > 0.5), None
    )


def _shapes(table: pd.DataFrame, name: str, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    shapes = shapely.from_wkt(table[name].to_numpy(dtype=object, na_value=None), on_invalid="ignore")
    if (wrong := shapely.is_missing(shapes)).any():
        raise GeoacsError(
            f'{source_of(table)}: column "{name}" has {counted(int(wrong.sum()), "cell")} without valid WKT: '
            f"{cited(table, name, wrong)}. Excel cuts long cells short; a GeoPackage does not."
        )
    rest = table.drop(columns=name) if name == "geometry" else table
    return _with_geometry(rest, gpd.array.from_shapely(shapes, crs=crs))


def _sheet_column(table: pd.DataFrame) -> str | None:
    from geoacs.spatial.sheets import is_sheet_name

    shares = {name: text.map(is_sheet_name).mean() for name, text in _text_samples(table).items()}
    found = [name for name, share in shares.items() if share > 0.5]
    return next(
        (name for name in found if _bare(name).startswith(("sheet", "pafta"))), found[0] if found else None
    )


def _sheets(table: pd.DataFrame, name: str) -> gpd.GeoDataFrame:
    """Every 1:100,000 sheet of Turkey, with the table joined on."""
    from geoacs.spatial.sheets import is_sheet_name, sheet_name, turkey_sheets

    source = source_of(table)
    unit_ids(table, name)
    table = table.copy()
    table[name] = [sheet_name(text) if is_sheet_name(text) else text for text in table[name]]
    sheets = turkey_sheets().rename(columns={"sheet": name})
    sheets.attrs = {"source": "the 1:100,000 sheets of Turkey"}
    frame = join_values(sheets, table, id=name)
    unlisted = tuple(np.flatnonzero(~frame[name].isin(table[name])).tolist())
    frame.attrs |= {"source": source, "id": name, "unlisted": unlisted}
    warn(
        f'{source}: column "{name}" is taken to name {len(table)} of the {len(frame)} 1:100,000 sheets of Turkey.'
    )
    return frame
