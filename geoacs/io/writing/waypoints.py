"""Places for a GPS, a phone or a form: GPX, KML and GeoJSON. The first column of a table names its places."""

import html
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from geoacs.core.arrays import GeometryArray
from geoacs.io.detour import writable
from geoacs.tables.columns import TEXT, unused_name


def write_gpx(path: Path, table: pd.DataFrame, shapes: GeometryArray) -> None:
    """Points as waypoints, and outlines as tracks."""
    columns = {"name": table.iloc[:, 0].astype(TEXT), "desc": _described(table)}
    if not shapely.get_dimensions(shapes).any():
        return _write(path, columns, shapes, "GPX", "waypoints")
    parts, owners = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    tracks = shapely.multilinestrings(shapely.linestrings(xy, indices=ring), indices=owners[part])
    return _write(path, columns, tracks, "GPX", "tracks")


def write_kml(path: Path, table: pd.DataFrame, shapes: GeometryArray) -> None:
    """Viewers show a description as HTML, so its text is escaped."""
    columns = {"Name": table.iloc[:, 0].astype(TEXT), "Description": _described(table).map(html.escape)}
    _write(path, columns, shapes, "KML", "units")


def write_geojson(path: Path, table: pd.DataFrame, shapes: GeometryArray) -> None:
    """ODK's map questions store a feature's ``id`` and show its ``title``."""
    names = table.iloc[:, 0].astype(TEXT)
    columns = {"id": names, "title": names}
    for place, (name, column) in enumerate(table.items()):
        if place or name != "id":
            columns[unused_name(str(name), [*columns, "geometry"])] = column
    _write(path, columns, shapes, "GeoJSON", "units", RFC7946="YES", COORDINATE_PRECISION=8)


def _described(table: pd.DataFrame) -> pd.Series:
    def shown(value: Any) -> str:
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    rows = table.iloc[:, 1:].to_dict("index").values()
    texts = [
        "; ".join(f"{name}: {shown(value)}" for name, value in row.items() if pd.notna(value)) for row in rows
    ]
    return pd.Series(texts, table.index, dtype=TEXT)


def _write(
    path: Path, columns: dict[str, pd.Series], shapes: GeometryArray, driver: str, layer: str, **options: Any
) -> None:
    frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)
    with writable(path) as safe:
        frame.to_file(safe, driver=driver, layer=layer, index=False, promote_to_multi=False, **options)
