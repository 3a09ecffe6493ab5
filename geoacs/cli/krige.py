"""``geoacs krige``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli import options as shared
from geoacs.cli.reading import Reader, other_layer, reads_files, values_table
from geoacs.cli.spreading import spreads_work
from geoacs.cli.writing import writes_result

if TYPE_CHECKING:
    from geoacs.core.result import Result

_MODEL = click.Choice(["exponential", "spherical", "gaussian", "matern", "power"], case_sensitive=False)
kriging_options = shared.together(
    shared.option(
        "--log", is_flag=True, help="Krige the logarithm, as suits prices and other skewed values."
    ),
    shared.option(
        "--trend",
        type=shared.Listed(),
        metavar="COL,…",
        help="Columns of both files in which the mean is linear; x and y are the coordinates.",
    ),
    shared.option("--model", type=_MODEL, help="Variogram model; the best of them if not given."),
    shared.option("--psill", type=float, help="Partial sill; fitted if not given."),
    shared.option("--nugget", type=float, help="Nugget; fitted if not given."),
    shared.option("--range", type=float, help="Practical range; fitted to the samples if not given."),
)


@click.command()
@click.argument("samples", type=shared.INPUT)
@shared.column("--value", "Column of SAMPLES to predict.", required=True)
@shared.option(
    "--onto", type=shared.INPUT, required=True, metavar="FRAME", help="Points, polygons or a raster."
)
@other_layer
@values_table("Table to join to the samples by id.")
@shared.id_column
@kriging_options
@shared.missing
@shared.seed
@reads_files
@writes_result(suffixes=(".gpkg", ".tif", ".tiff"))
@spreads_work
def krige(
    samples: Path, onto: Path, values: Path | None, id: str | None, read: Reader, **options: Any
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
    return kriging.krige(read.frame(samples, values, id), onto=read.second(onto), **options)
