"""Files in (vector, table, raster) and out (GeoPackage, GeoTIFF)."""

from geoacs.io.formats import has_layers
from geoacs.io.placing import DegreesError, XyColumnError
from geoacs.io.reader import read_frame, read_points, read_table, run_of
from geoacs.io.readers.raster import write_geotiff
from geoacs.io.writing.geopackage import read_run, write_geopackage
from geoacs.io.writing.target import all_or_nothing, check_target

__all__ = [
    "DegreesError",
    "XyColumnError",
    "all_or_nothing",
    "check_target",
    "has_layers",
    "read_frame",
    "read_points",
    "read_run",
    "read_table",
    "run_of",
    "write_geopackage",
    "write_geotiff",
]
