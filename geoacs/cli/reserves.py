"""``geoacs reserves``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli import options as shared
from geoacs.cli.reading import Reader, other_layer, reads_files, values_table
from geoacs.cli.spreading import spreads_work
from geoacs.cli.writing import writes_result

if TYPE_CHECKING:
    from geoacs.core.result import Result


@click.command()
@click.argument("boreholes", type=shared.INPUT)
@shared.option("--value", type=shared.Listed(), metavar="COL,…", help="Columns to average as they are.")
@shared.column("--thickness", "Or the seam's thickness, where 0 is barren.")
@shared.option("--quality", type=shared.Listed(), metavar="COL,…", help="Columns to weight by the thickness.")
@shared.option("--boundary", type=shared.INPUT, help="Outline of the deposit.")
@other_layer
@values_table("Table of assays to join to the holes by id.")
@shared.id_column
@shared.option("--density", type=float, help="Tonnes per cubic metre, for the tonnage.")
@shared.option("--decluster", is_flag=True, help="Weight each hole by its cell's area in the bootstraps.")
@shared.option(
    "--methods",
    type=shared.Listed(),
    metavar="M,M,…",
    help="Of block, decorrelated, polygonal and estimation.",
)
@shared.option(
    "--block", type=shared.Listed(click.FLOAT), metavar="B,B,…", help="Window sizes; by default a ladder."
)
@shared.option(
    "--window", type=click.Choice(["square", "circle", "rectangle"]), default="square", help="Their shape."
)
@shared.option("--aspect", type=float, help="A rectangle's length over its width; 2 if not given.")
@shared.option("--azimuth", type=float, default=0.0, help="Direction of its length, in degrees from north.")
@shared.option("--replicates", type=int, default=2000, help="Bootstrap replicates.")
@shared.option(
    "--limits", type=click.Choice(["bca", "percentile"]), default="bca", help="Kind of block limits."
)
@shared.option(
    "--model",
    type=click.Choice(["spherical", "exponential", "gaussian", "matern"]),
    default="spherical",
    help="Variogram model.",
)
@shared.missing
@shared.option(
    "--detection-limit",
    type=click.Choice(["half", "zero", "limit", "missing"]),
    help='What an entry such as "<0.01" stands for.',
)
@shared.level
@shared.seed
@reads_files
@writes_result()
@spreads_work
def reserves(
    boreholes: Path, boundary: Path | None, values: Path | None, id: str | None, read: Reader, **options: Any
) -> Result:
    """Confidence limits for a reserve, from boreholes.

    \b
        geoacs reserves holes.csv --thickness seam --quality calorific,ash --density 1.3 -o reserve.gpkg
    """
    from geoacs import reserves

    return reserves.estimate(
        read.frame(boreholes, values, id), boundary=boundary and read.second(boundary), **options
    )
