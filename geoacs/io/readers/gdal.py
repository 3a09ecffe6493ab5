"""Opening rasters with GDAL: from local files only, and with a PROJ database that it can read."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from geoacs.core.errors import GeoacsError

# Drivers whose files describe a service, or list other files that may be anywhere.
_POINTING_DRIVERS = {
    *("DAAS", "DERIVED", "EEDA", "EEDAI", "GDALG", "GTI", "HTTP", "KMLSUPEROVERLAY", "MAP", "MEM", "MRF"),
    *("NGW", "OGCAPI", "PLMOSAIC", "PLSCENES", "PRF", "PostGISRaster", "STACIT", "STACTA", "VRT", "WCS"),
    *("WMS", "WMTS"),
}
_SETTINGS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # GDAL would otherwise keep only seven digits of a number in a text grid.
    "AAIGRID_DATATYPE": "Float64",
    "GRASSASCIIGRID_DATATYPE": "Float64",
    "GXF_DATATYPE": "Float64",
}
_MOST_NESTED_MOSAICS = 5


@contextmanager
def raster_environment() -> Iterator[Any]:
    """GDAL's settings for all our work on rasters."""
    import rasterio

    with rasterio.Env(**_SETTINGS) as environment, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        if {"PROJ_DATA", "PROJ_LIB"} & os.environ.keys():
            _use_a_readable_proj_database()
        yield environment


def _use_a_readable_proj_database() -> None:
    """PostGIS and OSGeo4W point every program at their own database, and GDAL then loses each CRS's datum."""
    import rasterio

    try:
        rasterio.CRS.from_epsg(32636)
    except rasterio.errors.CRSError:
        if not (own := rasterio.env.PROJDataFinder().search_wheel()):
            raise GeoacsError(
                "PROJ_DATA or PROJ_LIB names the data of another version of PROJ. Unset them, and try again."
            ) from None
        rasterio.env.set_proj_data_search_path(own)


@contextmanager
def opened(name: Path | str, source: str) -> Iterator[Any]:
    """A raster file, or a part of one by the name that GDAL gave it."""
    from rasterio.io import DatasetReader

    with raster_environment() as environment:
        drivers = sorted(environment.drivers().keys() - _POINTING_DRIVERS)
        if isinstance(name, Path) and is_mosaic(name):
            _check_tiles(name, source, drivers)
            drivers = ["VRT"]
        with DatasetReader(str(name), driver=drivers) as raster:
            yield raster


def is_mosaic(path: Path) -> bool:
    """Whether this is a VRT of rasters."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"<VRTDataset" in file.read(1024)


def _check_tiles(path: Path, source: str, drivers: list[str], depth: int = 0) -> None:
    """Refuse a VRT unless it only lays local rasters side by side or stacks them."""
    from rasterio.io import DatasetReader

    cure = "Export the raster as a GeoTIFF."
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise GeoacsError(f"{source} is a damaged VRT: {error}. {cure}") from error
    keys = {key.lower() for element in root.iter() for key in element.attrib}
    if keys & {"subclass", "sourcefilename"} or depth > _MOST_NESTED_MOSAICS:
        raise GeoacsError(f"{source} is a VRT that is more than a mosaic of files. {cure}")
    for element in root.iter():
        if element.tag.lower().endswith(("sourcefilename", "sourcedataset")):
            name = element.text or ""
            is_relative = {key.lower(): value for key, value in element.items()}.get("relativetovrt") == "1"
            tile = path.parent / name if is_relative else Path(name)
            if "://" in name or name.startswith(("/vsi", "//", "\\\\")) or not tile.exists():
                raise GeoacsError(f'{source} points to "{name}", which is not a local file. {cure}')
            if is_mosaic(tile):
                _check_tiles(tile, source, drivers, depth + 1)
            else:
                DatasetReader(str(tile), driver=drivers).close()
