"""Telling which kind of file a path is."""

import os
import re
from pathlib import Path

ARCHIVES = {".zip", ".kmz", ".tar", ".tgz", ".gz"}
TEXTS = {
    *("", ".csv", ".tsv", ".txt", ".dat", ".xyz", ".psv", ".prn", ".asc"),
    *(".gslib", ".geoeas", ".eas", ".sgems", ".out"),
}
WORKBOOKS = {".xlsx", ".xlsm", ".xls", ".ods"}
_RASTERS_WITH_LAYERS = {".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".hdf", ".zarr"}
# Others are known by their content, once they turn out to be no vector file.
RASTERS = _RASTERS_WITH_LAYERS | {
    *(".tif", ".tiff", ".img", ".grd", ".bil", ".bip", ".bsq", ".flt", ".sdat", ".rst", ".jp2", ".ers"),
    *(".hgt", ".dem", ".grb", ".grb2", ".grib", ".grib2", ".pix", ".gxf", ".adf"),
}
_WITH_LAYERS = {".gpkg", ".gdb", ".sqlite", ".db", ".kml", ".gpx", ".gml", ".osm", ".pbf", ".topojson"}
_TEXT_GRID = re.compile(rb"(?i)\s*(?:n(?:cols|rows)\s+\d+\s|north:\s*\S+\s+south:|DSAA\s)")


def has_layers(path: str | os.PathLike[str]) -> bool:
    """Whether this kind of file can hold several layers, sheets, variables or files."""
    return Path(path).suffix.lower() in _WITH_LAYERS | ARCHIVES | WORKBOOKS | _RASTERS_WITH_LAYERS


def is_text(path: Path) -> bool:
    """Whether it is a table of text. A ".tab" is one, as Survey Solutions writes it, unless it is MapInfo's."""
    if path.suffix.lower() != ".tab":
        return path.suffix.lower() in TEXTS
    with path.open("rb") as file:
        return b"!table" not in file.read(200).lower()


def is_dataset(folder: Path) -> bool:
    """Whether a folder is one map or raster: a geodatabase, a Zarr store or an ArcInfo grid."""
    return folder.suffix.lower() in (".gdb", ".zarr") or (folder / "hdr.adf").is_file()


def is_raster(path: Path) -> bool:
    """Whether the name says so or, for a name that a table might have, the first bytes or a header file."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return suffix != ".gdb"
    if suffix not in TEXTS:
        return suffix in RASTERS
    with path.open("rb") as file:
        if _TEXT_GRID.match(file.read(200)):
            return True
    headers = (path.with_suffix(".hdr"), Path(f"{path}.hdr"))
    return suffix in ("", ".dat") and any(header.is_file() for header in headers)
