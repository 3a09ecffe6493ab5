"""Putting a table's rows on the map, by coordinates, WKT or the names of map sheets."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoacs.core.arrays import BoolArray
from geoacs.core.errors import GeoacsError, counted, source_of, warn
from geoacs.tables.columns import as_text, cited, find_column, folded, numbers, quoted, unused_name
from geoacs.tables.ids import join_values, unit_ids

_PLANAR_NAMES = [
    ({"x"}, {"y"}),
    ({"xcollar", "collarx"}, {"ycollar", "collary"}),
    ({"easting", "east", "doğu", "dogu", "sağa", "saga"}, {"northing", "north", "kuzey", "yukari"}),
    (
        {"xcoord", "coordx", "pointx", "utmx", "xutm", "xlocation", "xloc", "x좌표"},
        {"ycoord", "coordy", "pointy", "utmy", "yutm", "ylocation", "yloc", "y좌표"},
    ),
]
_LONGITUDES = {"lon", "long", "lng", "longitude", "decimallongitude", "boylam", "طولجغرافیایی", "경도"}
_LATITUDES = {"lat", "latitude", "decimallatitude", "enlem", "عرضجغرافیایی", "위도"}
_SRID = r"(?i)^SRID=([0-9]+)\s*;\s*"
_HEX_WKB = r"(?:010[1-6]00|00[02468ACEace]000000[1-6])[0-9A-Fa-f]{32,}$"
_WKT = r"(?i)(?:SRID=[0-9]+\s*;\s*)?(?:MULTI)?(?:POINT|LINESTRING|POLYGON)\s*(?:ZM?|M)?\s*(?:\(|EMPTY)"
_WGS84 = "EPSG:4326"


class XyColumnError(GeoacsError):
    """The table lacks a column that ``xy`` names, which may be meant for another input."""


class DegreesError(GeoacsError):
    """The table is in degrees, so a projected ``crs`` can only be meant for another input."""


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
        try:
            x, y = (find_column(table, name, option="--xy") for name in xy)
        except GeoacsError as error:
            raise XyColumnError(str(error)) from None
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
        warn(
            f"{source_of(table)}: the coordinates are taken from {quoted(found[0])}. Choose others with --xy."
        )
    return found[0] if found else None


def _points(table: pd.DataFrame, x: str, y: str, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    if _bare(x) in _LATITUDES and _bare(y) in _LONGITUDES:
        warn(f'{source_of(table)}: "{y}" is taken as x and "{x}" as y, since longitude comes first.')
        x, y = y, x
    east, north = numbers(table, x, required=True), numbers(table, y, required=True)
    if _bare(x) in _LONGITUDES and _bare(y) in _LATITUDES:
        crs = crs or pyproj.CRS(_WGS84)
        if crs.is_projected and np.abs([east, north]).max() <= 360:
            raise DegreesError(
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
    samples = _text_samples(table)
    forms = ((name, text.str.match(form)) for form in (_WKT, _HEX_WKB) for name, text in samples.items())
    return next((name for name, fits in forms if fits.mean() > 0.5), None)


def _shapes(table: pd.DataFrame, name: str, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    """Shapes from WKT, or from either form in which PostGIS exports them with their CRS."""
    text = as_text(table[name])
    if text.head(1000).str.match(_HEX_WKB).any():
        shapes = shapely.from_wkb(text.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
        codes = set(np.unique(shapely.get_srid(shapes)).tolist())
    else:
        codes = set(text[text.str.match(_SRID)].str.extract(_SRID)[0].astype(int))
        text = text.str.replace(_SRID, "", regex=True) if codes else text
        shapes = shapely.from_wkt(text.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
    if (wrong := shapely.is_missing(shapes)).any():
        raise GeoacsError(
            f'{source_of(table)}: column "{name}" has {counted(int(wrong.sum()), "cell")} without valid WKT: '
            f"{cited(table, name, wrong)}. Excel cuts long cells short; a GeoPackage does not."
        )
    rest = table.drop(columns=name) if name == "geometry" else table
    crs = _crs_of_srid(sorted(codes - {0, -1}), crs, f'{source_of(table)}: column "{name}"')
    return _with_geometry(rest, gpd.array.from_shapely(_without_measures(shapes), crs=crs))


def _crs_of_srid(codes: list[int], crs: pyproj.CRS | None, subject: str) -> pyproj.CRS | None:
    if len(codes) > 1:
        raise GeoacsError(f"{subject} mixes the SRIDs {quoted(codes)}. Export all its shapes in one CRS.")
    if not codes:
        return crs
    try:
        own = pyproj.CRS.from_epsg(codes[0])
    except pyproj.exceptions.CRSError:
        if crs is None:
            raise GeoacsError(
                f"{subject} has the unknown SRID {codes[0]}. Name its CRS with --crs."
            ) from None
        return crs
    if crs is not None and not own.equals(crs, ignore_axis_order=True):
        warn(f"{subject} says that it is in {own.name}, so --crs {crs.name} is not applied to it.")
    return own


def _without_measures(shapes: np.ndarray) -> np.ndarray:
    """Shapes without M values, which GDAL's readers drop too."""
    if shapely.geos_version >= (3, 12) and (measured := shapely.has_m(shapes)).any():
        solid = measured & shapely.has_z(shapes)
        shapes[solid] = shapely.from_wkb(shapely.to_wkb(shapes[solid], output_dimension=3))
        shapes[measured & ~solid] = shapely.force_2d(shapes[measured & ~solid])
    return shapes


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
    # The rows in the file are those of the frame and the skipped ones, so added rows count as negative.
    added = {"a map sheet that the file does not list": -len(unlisted)} if unlisted else {}
    frame.attrs["skipped"] = table.attrs.get("skipped", {}) | added
    del frame.attrs["joins"]
    warn(
        f'{source}: column "{name}" is taken to name {len(table)} of the {len(frame)} 1:100,000 sheets of Turkey.'
    )
    return frame
