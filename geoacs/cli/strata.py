"""``geoacs strata``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli import options as shared
from geoacs.cli.krige import kriging_options
from geoacs.cli.reading import Reader, other_layer, reads_files, reads_tables, values_table
from geoacs.cli.spreading import spreads_work
from geoacs.cli.writing import writes_result

if TYPE_CHECKING:
    from geoacs.core.result import Result


@click.group()
def strata() -> None:
    """Optimal spatial strata (OSPATS) for a survey frame."""


@strata.command()
@click.argument("frame", type=shared.INPUT)
@shared.option("--strata", type=int, required=True, metavar="H", help="Number of strata.")
@shared.option("--n", type=int, help="Sample size.")
@shared.option(
    "--target-cv", type=float, help="Or the mean's coefficient of variation to reach, such as 0.02."
)
@shared.column("--pred", "Column of ready predictions; needs --var and --range.")
@shared.column("--var", "Column of their error variances.")
@shared.option("--samples", type=shared.INPUT, help="Or a pilot sample to krige from; needs --value.")
@other_layer
@shared.column("--value", "The pilot sample's column to krige.")
@kriging_options
@shared.option("--r2", type=float, default=1.0, help="Squared correlation of predictions and true values.")
@shared.option(
    "--covariance",
    type=click.Choice(["geometric", "mean"]),
    default="geometric",
    help="Form of the errors' covariance.",
)
@shared.option(
    "--allocation",
    type=click.Choice(["neyman", "proportional", "size-weighted"]),
    default="neyman",
    help="How the strata share the sample.",
)
@shared.column("--by", "Stratify each group of this column apart.")
@values_table()
@shared.id_column
@shared.missing
@shared.seed
@reads_files
@writes_result()
@spreads_work
def build(frame: Path, samples: Path | None, values: Path | None, read: Reader, **options: Any) -> Result:
    """Stratify FRAME, allocate a sample and draw it.

    \b
        geoacs strata build dwellings.shp --samples pilot.csv --value rent --log --strata 5 --n 400 -o plan.gpkg
    """
    from geoacs import strata

    return strata.build(
        read.frame(frame, values, options["id"]), samples=samples and read.second(samples), **options
    )


@strata.command()
@click.argument("file", metavar="STRATA", type=shared.INPUT)
@shared.option("--value", multiple=True, required=True, metavar="COL,…", help="Columns of responses.")
@values_table("Table of responses by id, if they are not in STRATA.")
@shared.id_column
@shared.level
@shared.missing
@reads_tables
@writes_result()
def estimate(
    file: Path, values: Path | None, id: str | None, value: tuple[str, ...], read: Reader, **options: Any
) -> Result:
    """Estimate the mean and total after the fieldwork. STRATA is the file that `strata build` wrote.

    \b
        geoacs strata estimate plan.gpkg --value income --values responses.xlsx
    """
    from geoacs import strata
    from geoacs.io import read_frame, read_table, run_of

    run = run_of(file, "strata build")
    sample, table = read_frame(file, layer="sample"), None if values is None else read.table(values)
    units = read_table(file, layer="units")
    whole_names = {*sample.columns, *units.columns, *(() if table is None else table.columns)}
    return strata.estimate(
        sample,
        value=[
            name.strip() for word in value for name in ([word] if word in whole_names else word.split(","))
        ],
        units=units,
        values=table,
        id=id or run["options"]["id"],
        **options,
    )
