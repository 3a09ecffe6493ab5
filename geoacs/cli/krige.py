"""``geoacs krige``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.options.kriging import KRIGE

if TYPE_CHECKING:
    from geoacs.core.result import Result


@declared(KRIGE)
def krige(
    samples: Path,
    onto: Path,
    values: Path | None,
    id: str | None,
    values_id: str | None,
    read: Reader,
    **options: Any,
) -> Result:
    """Predict a value at every unit of a frame from SAMPLES.

    A raster frame can be written as a GeoTIFF, with -o FILE.tif.
    --layer is that of SAMPLES, or of the frame if SAMPLES is a file without layers.

    \b
        geoacs krige pilot.csv --crs EPSG:32639 --value rent --log --onto dwellings.shp -o rents.gpkg
    """
    from geoacs import kriging
    from geoacs.io import has_layers

    if read.layer and not has_layers(samples):
        read = replace(read, layer=None, other_layer=read.other_layer or read.layer)
    return kriging.krige(read.frame(samples, values, id, values_id), onto=read.second(onto), **options)
