"""Places for a GPS, a phone or a form: GPX, KML and GeoJSON. The first column of a table names its places."""

import html
import io
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from geoacs.core.arrays import GeometryArray
from geoacs.tables.columns import TEXT, as_written, unused_name


def write_gpx(path: Path, table: pd.DataFrame, shapes: GeometryArray) -> None:
    """Points as waypoints, and outlines as tracks."""
    columns = {"name": _names(table), "desc": _described(table)}
    if not shapely.get_dimensions(shapes).any():
        return _write(path, columns, shapes, "GPX", "waypoints")
    parts, owners = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    tracks = shapely.multilinestrings(shapely.linestrings(xy, indices=ring), indices=owners[part])
    return _write(path, columns, tracks, "GPX", "tracks")


def write_kml(path: Path, table: pd.DataFrame, shapes: GeometryArray) -> None:
    """Viewers show a description as HTML, so its text is escaped."""
    columns = {"Name": _names(table), "Description": _described(table).map(html.escape)}
    _write(path, columns, shapes, "KML", "units")


def write_geojson(path: Path, table: pd.DataFrame, shapes: GeometryArray) -> None:
    """ODK's map questions store a feature's ``id`` and show its ``title``."""
    names = _names(table)
    columns = {"id": names, "title": names}
    for place, (name, column) in enumerate(table.items()):
        if place or name != "id":
            columns[unused_name(str(name), [*columns, "geometry"])] = column
    _write(path, columns, shapes, "GeoJSON", "units", RFC7946="YES", COORDINATE_PRECISION=8)


def _names(table: pd.DataFrame) -> pd.Series:
    ids = table.iloc[:, 0]
    return as_written(ids) if ids.dtype.kind == "f" else ids.astype(TEXT)


def _described(table: pd.DataFrame) -> pd.Series:
    def shown(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:.7g}" if abs(value) < 1e6 else f"{value:.0f}"  # which may be a phone number

    rows = table.iloc[:, 1:].to_dict("index").values()
    texts = [
        "; ".join(f"{name}: {shown(value)}" for name, value in row.items() if pd.notna(value)) for row in rows
    ]
    return pd.Series(texts, table.index, dtype=TEXT)


def _write(
    path: Path, columns: dict[str, pd.Series], shapes: GeometryArray, driver: str, layer: str, **options: Any
) -> None:
    frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)
    # GDAL does not report a write that fails, as on a full disk. Python does.
    frame.to_file(
        made := io.BytesIO(), driver=driver, layer=layer, index=False, promote_to_multi=False, **options
    )
    path.write_bytes(made.getvalue())
