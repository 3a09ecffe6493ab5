"""``geoacs frame``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.options.frame import FRAME

if TYPE_CHECKING:
    from geoacs.core.result import Result


@declared(FRAME)
def frame(population: Path, within: Path | None, read: Reader, **options: Any) -> Result:
    """Make areas of a workable size from a population raster, census blocks or dwellings.

    \b
        geoacs frame people.tif --household-size 3.6 --min-size 80 --max-size 200 --within districts.shp -o areas.gpkg
        geoacs frame blocks.shp --size households --min-size 80 --max-size 200 -o areas.gpkg
    """
    from geoacs.frames import make_areas

    return make_areas(read.frame(population), within=within and read.second(within), **options)
