"""Putting a table's rows on the map, by coordinates, WKT or the names of map sheets."""

import re
from contextlib import suppress
from string import ascii_letters

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted, together, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.tables.columns import (
    as_text,
    cited,
    find_column,
    folded,
    is_in_group,
    numbers,
    quoted,
    unused_name,
)
from geoacs.tables.ids import unit_ids
from geoacs.tables.joins import join_values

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
_SHAPE_NAMES = "wk[tb]|geo|shape|outline|polygon|boundary"
# ODK's "loc-gps-Latitude", KoBo's "loc/_gps_latitude" and Survey Solutions' "gps__Latitude".
_AFTER_A_QUESTION = r"(.+[-/:._])(\w+?)"
_GEOPOINT = r"(-?[0-9]{1,2}\.[0-9]+) (-?[0-9]{1,3}\.[0-9]+) -?[0-9.]+ [0-9.]+"  # with altitude and accuracy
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


def place(
    table: pd.DataFrame, xy: tuple[str, str] | None, crs: pyproj.CRS | None, *, placeless: bool = False
) -> gpd.GeoDataFrame:
    """The table with a geometry for each row. ``placeless`` lets a row whose place is empty have none."""
    if xy is not None:
        if isinstance(xy, str) or len(xy) != 2 or xy[0] == xy[1]:
            raise GeoacsError(f"--xy needs two different columns, as in --xy easting,northing, not {xy!r}.")
        try:
            x, y = (find_column(table, name, option="--xy") for name in xy)
        except GeoacsError as error:
            raise XyColumnError(str(error)) from None
        return _points(table, x, y, crs, placeless)
    if (wkt := _wkt_column(table)) and _is_the_place(table, wkt):
        return _shapes(table, wkt, crs, placeless)
    if pair := _coordinate_columns(table, crs):
        return _points(table, *pair, crs, placeless)
    if sheet := _sheet_column(table):
        return _sheets(table, sheet)
    if pair := _coordinates_of_a_question(table):
        return _points(table, *pair, crs, placeless)
    if geopoint := _geopoint_column(table):
        return _geopoints(table, geopoint, placeless)
    if table.columns.empty:
        raise GeoacsError(f"{source_of(table)} has no shape that can be read. Check its coordinates.")
    raise GeoacsError(
        f"{source_of(table)} has no obvious coordinates among its columns {quoted(table.columns, most=30)}. "
        "Name them with --xy X,Y."
    )


def _bare(name: str) -> str:
    """A column's name without its unit and punctuation, so that "Easting (m)" is "easting"."""
    return re.sub(r"\(.*\)|\[.*\]|[ _](?:m|ft|dd|deg)$|[\W_]", "", folded(name))


def _pairs(table: pd.DataFrame, names: list[tuple[set[str], set[str]]]) -> list[tuple[str, str]]:
    def among(wanted: set[str]) -> list[str]:
        return [name for name in table.columns if _bare(name) in wanted]

    return [(x, y) for xs, ys in names for x in among(xs) for y in among(ys)]


def _coordinate_columns(table: pd.DataFrame, crs: pyproj.CRS | None) -> tuple[str, str] | None:
    planar, degrees = _pairs(table, _PLANAR_NAMES), _pairs(table, [(_LONGITUDES, _LATITUDES)])
    found = (degrees or planar) if crs is not None and crs.is_geographic else (planar or degrees)
    return _one_pair(table, found, is_a_guess=bool(planar and degrees))


def _one_pair(table: pd.DataFrame, found: list[tuple[str, str]], is_a_guess: bool) -> tuple[str, str] | None:
    source = source_of(table)
    if len(found) > 1:
        choices = " or ".join(f"--xy {x},{y}" for x, y in found[:4])
        raise GeoacsError(f"{source} has more than one pair of coordinates. Choose with {choices}.")
    if found and is_a_guess:
        warn(f"{source}: the coordinates are taken from {quoted(found[0])}. Choose others with --xy.")
    return found[0] if found else None


def _question_and_part(name: str) -> tuple[str, str]:
    """
    >>> _question_and_part("loc/_gps_latitude"), _question_and_part("Lat (deg)")
    (('loc/_gps_', 'latitude'), ('', 'lat'))
    """
    parts = re.fullmatch(_AFTER_A_QUESTION, folded(name))
    return (parts[1], parts[2]) if parts and parts[2] in _LONGITUDES | _LATITUDES else ("", _bare(name))


def _are_degrees(x: str, y: str) -> bool:
    return _question_and_part(x)[1] in _LONGITUDES and _question_and_part(y)[1] in _LATITUDES


def _coordinates_of_a_question(table: pd.DataFrame) -> tuple[str, str] | None:
    """The columns into which a survey app splits a place, or a group's x and y."""
    questions = {name: question for name in table.columns if (question := _question_and_part(name)[0])}
    found = [
        (x, y) for x in questions for y in questions if questions[x] == questions[y] and _are_degrees(x, y)
    ]
    for xs, ys in () if found else _PLANAR_NAMES:
        across, up = (
            [c for c in table.columns if any(is_in_group(c, n) for n in names)] for names in (xs, ys)
        )
        found += [(x, y) for x in across for y in up if x.rstrip(ascii_letters) == y.rstrip(ascii_letters)]
    return _one_pair(table, found, is_a_guess=True)


def _geopoint_column(table: pd.DataFrame) -> str | None:
    found = [
        name for name, text in _text_samples(table).items() if text.str.fullmatch(_GEOPOINT).mean() > 0.5
    ]
    if len(found) > 1:
        raise GeoacsError(f"{source_of(table)} has places in the columns {quoted(found)}. Keep only one.")
    return found[0] if found else None


def _geopoints(table: pd.DataFrame, name: str, placeless: bool) -> gpd.GeoDataFrame:
    text = as_text(table[name])
    north, east = text.str.extract(f"^{_GEOPOINT}$").astype(float).to_numpy().T
    wrong = ~((np.abs(north) <= 90) & (np.abs(east) <= 180)) & (text.notna().to_numpy() | (not placeless))
    if wrong.any():
        raise GeoacsError(
            f'{source_of(table)}: column "{name}" has {counted(int(wrong.sum()), "cell")} without a place: '
            f"{cited(table, name, wrong)}. Write the latitude, longitude, altitude and accuracy."
        )
    warn(f'{source_of(table)}: column "{name}" is taken as latitude, longitude, altitude and accuracy.')
    return _with_points(table, east, north, pyproj.CRS(_WGS84))


def _points(table: pd.DataFrame, x: str, y: str, crs: pyproj.CRS | None, placeless: bool) -> gpd.GeoDataFrame:
    if _are_degrees(y, x):
        warn(f'{source_of(table)}: "{y}" is taken as x and "{x}" as y, since longitude comes first.')
        x, y = y, x
    east, north = together(lambda name: numbers(table, name, required=not placeless), (x, y))
    if placeless and (np.isnan(east) != np.isnan(north)).any():
        halved = np.isnan(east) != np.isnan(north)
        raise GeoacsError(
            f'{source_of(table)}: {counted(int(halved.sum()), "row has", "rows have")} only one of "{x}" and '
            f'"{y}": {cited(table, x, halved)}. Give both, or leave both empty.'
        )
    if np.isnan(east).all():
        return _with_points(table, east, north, crs or (pyproj.CRS(_WGS84) if _are_degrees(x, y) else None))
    if _are_degrees(x, y):
        crs = crs or pyproj.CRS(_WGS84)
        if crs.is_projected and np.nanmax(np.abs([east, north])) <= 360:
            raise DegreesError(
                f'{source_of(table)}: "{x}" and "{y}" are degrees, but --crs {crs.name} is projected. '
                "--crs says what the coordinates are in: leave it out for longitude and latitude."
            )
    if crs is not None and crs.is_geographic:
        if np.nanmax(abs(east)) <= 90 < np.nanmin(abs(north)) and np.nanmax(abs(north)) <= 180:
            warn(f'{source_of(table)}: "{x}" and "{y}" are taken to be swapped, as no latitude is above 90.')
            x, y, east, north = y, x, north, east
        together(lambda each: _check_degrees(table, *each), [(x, abs(east) > 360), (y, abs(north) > 90)])
    return set_origin(_with_points(table, east, north, crs), xy=(x, y))


def _with_points(
    table: pd.DataFrame, east: FloatArray, north: FloatArray, crs: pyproj.CRS | None
) -> gpd.GeoDataFrame:
    points = gpd.points_from_xy(east, north, crs=crs)
    if np.isnan(east).any():
        points[np.isnan(east)] = None
    return _with_geometry(table, points)


def _check_degrees(table: pd.DataFrame, name: str, wrong: BoolArray) -> None:
    if wrong.any():
        raise GeoacsError(
            f'{source_of(table)}: column "{name}" is out of range for degrees: {cited(table, name, wrong)}. '
            "Correct these values or, if they are not degrees, name their CRS with --crs."
        )


def _with_geometry(table: pd.DataFrame, geometry: gpd.array.GeometryArray) -> gpd.GeoDataFrame:
    if "geometry" in table:
        kept = unused_name("geometry_input", table.columns)
        warn(f'{source_of(table)}: column "geometry" is kept as "{kept}".')
        table = table.rename(columns={"geometry": kept})
    return set_origin(gpd.GeoDataFrame(table, geometry=geometry), like=table)


def _text_samples(table: pd.DataFrame) -> dict[str, pd.Series]:
    texts = {name: column for name, column in table.items() if column.dtype.kind == "O"}
    samples = {name: as_text(column.dropna().head(1000).map(str)).dropna() for name, column in texts.items()}
    return {name: sample for name, sample in samples.items() if len(sample)}


def _wkt_column(table: pd.DataFrame) -> str | None:
    samples = dict(sorted(_text_samples(table).items(), key=lambda item: not _has_a_shapes_name(item[0])))
    forms = ((name, text.str.match(form)) for form in (_WKT, _HEX_WKB) for name, text in samples.items())
    return next((name for name, fits in forms if fits.mean() > 0.5), None)


def _has_a_shapes_name(name: str) -> bool:
    return bool(re.search(_SHAPE_NAMES, folded(name)))


def _is_the_place(table: pd.DataFrame, name: str) -> bool:
    """Whether a column of shapes outranks any coordinates: its name says so, or they lie on its first shape."""
    pairs = _pairs(table, [*_PLANAR_NAMES, (_LONGITUDES, _LATITUDES)])
    pairs = [pair for pair in pairs if all(table[each].dtype.kind in "iuf" for each in pair)]
    if not pairs or _has_a_shapes_name(name):
        return True
    first = table.iloc[[int(np.argmax(table[name].notna()))]]
    with suppress(GeoacsError), collect_warnings(quietly=True):
        box = _shapes(first, name, None, False).envelope.iloc[0]
        if any(box.intersects(shapely.Point(first[list(pair)].astype(float).iloc[0])) for pair in pairs):
            return True
    warn(
        f'{source_of(table)}: the shapes in column "{name}" are not used. To use them, name that column "wkt".'
    )
    return False


def _shapes(table: pd.DataFrame, name: str, crs: pyproj.CRS | None, placeless: bool) -> gpd.GeoDataFrame:
    """Shapes from WKT, or from either form in which PostGIS exports them with their CRS."""
    text = as_text(table[name])
    if text.head(1000).str.match(_HEX_WKB).any():
        shapes = shapely.from_wkb(text.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
        codes = set(np.unique(shapely.get_srid(shapes)).tolist())
    else:
        codes = set(text[text.str.match(_SRID)].str.extract(_SRID)[0].astype(int))
        text = text.str.replace(_SRID, "", regex=True) if codes else text
        shapes = shapely.from_wkt(text.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
    if (wrong := shapely.is_missing(shapes) & (text.notna().to_numpy() | (not placeless))).any():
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
    set_origin(sheets, source="the 1:100,000 sheets of Turkey")
    frame = join_values(sheets, table, id=name)
    unlisted = tuple(np.flatnonzero(~frame[name].isin(table[name])).tolist())
    set_origin(frame, source=source, id=name, unlisted=unlisted, skipped=origin_of(table).skipped, joins=())
    warn(
        f'{source}: column "{name}" is taken to name {len(table)} of the {len(frame)} 1:100,000 sheets of Turkey.'
    )
    return frame
