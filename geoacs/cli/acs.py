"""``geoacs acs``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli import options as shared
from geoacs.cli.reading import Reader, reads_files
from geoacs.cli.writing import writes_result
from geoacs.errors import GeoacsError

if TYPE_CHECKING:
    from geoacs.result import Result

_DESIGN = click.Choice(["simple", "jumped", "interpolated", "generalised"])
_scheme = shared.together(
    shared.id_column,
    click.option("--neighbours", default="rook", metavar="rook|queen|DISTANCE", help="Who is a neighbour."),
    click.option("--jump-above", type=float, help="In the generalised design, jump from values above this."),
    click.option("--replace", is_flag=True, help="The initial units are drawn with replacement."),
    shared.column("--size", "They are drawn with replacement, in proportion to this column."),
    shared.column("--strata", "They are drawn within the strata of this column."),
    shared.column("--within", "The sample does not grow across the blocks of this column."),
)
_limits = click.option(
    "--limits", type=click.Choice(["log", "t", "normal"]), default="log", help="Scale of the limits."
)


@click.group()
def acs() -> None:
    """Adaptive cluster sampling of something rare and clustered."""


@acs.command()
@click.argument("frame", type=shared.INPUT)
@shared.column("--value", "Column to estimate.", required=True)
@click.option("--condition", required=True, help='When neighbours are added, such as ">=0.1".')
@click.option("--initial", type=shared.Listed(), metavar="ID,ID,…", help="Ids of the initial units.")
@shared.column("--initial-column", "Column that marks the initial units with 1.")
@click.option("--n", type=int, help="Draw this many initial units at random.")
@click.option("--design", type=_DESIGN, default="simple", help="How the sample grows.")
@_scheme
@shared.column("--aux", "Auxiliary variable, for the ratio estimators.")
@click.option("--aux-mean", type=float, help="Its population mean, if the column is not complete.")
@click.option("--estimators", type=shared.Listed(), metavar="E,E,…", help="Only these, such as ht,hh.")
@_limits
@shared.level
@shared.seed
@reads_files
@writes_result()
def estimate(frame: Path, read: Reader, **options: Any) -> Result:
    """Estimate the mean and total from the values in FRAME.

    \b
    geoacs acs estimate sheets.gpkg --value reserve_mt --condition ">=0.1" --n 30 -o iron.gpkg
    """
    from geoacs import acs
    from geoacs.ids import guess_id

    units = read.frame(frame)
    options["id"] = options["id"] or guess_id(units)
    if options["initial"] and options["id"] is None:
        raise GeoacsError(
            f"{frame.name}: no column is obviously the id that --initial refers to. Add --id COL."
        )
    return acs.estimate(units, **options)
