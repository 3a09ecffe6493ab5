"""``geoacs acs``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli import options as shared
from geoacs.cli.reading import Reader, reads_files, reads_tables, values_table
from geoacs.cli.spreading import spreads_work
from geoacs.cli.writing import writes_result
from geoacs.core.errors import GeoacsError, listed, source_of, warn

if TYPE_CHECKING:
    import geopandas as gpd

    from geoacs.core.result import Result

_DESIGN = click.Choice(["simple", "jumped", "interpolated", "generalised"])
_CONDITION = 'When neighbours are added, such as ">=0.1".'
_ANALYSIS = ("aux", "aux_mean", "estimators", "limits", "level", "missing")
_scheme = shared.together(
    shared.id_column,
    shared.option("--neighbours", default="rook", metavar="rook|queen|DISTANCE", help="Who is a neighbour."),
    shared.option("--jump-above", type=float, help="In the generalised design, jump from values above this."),
    shared.option("--replace", is_flag=True, help="The initial units are drawn with replacement."),
    shared.column("--size", "They are drawn with replacement, in proportion to this column."),
    shared.column("--strata", "They are drawn within the strata of this column."),
    shared.column("--within", "The sample does not grow across the blocks of this column."),
    shared.missing,
)
_values = shared.together(
    values_table(),
    shared.option(
        "--empty",
        type=click.Choice(["unvisited", "zero"]),
        help="What no value means: unvisited, but zero for the sheets that a table of sheet names leaves out.",
    ),
)
_limits = shared.option(
    "--limits", type=click.Choice(["log", "t", "normal"]), default="log", help="Scale of the limits."
)


@click.group()
def acs() -> None:
    """Adaptive cluster sampling of something rare and clustered."""


@acs.command()
@click.argument("frame", metavar="FRAME|SURVEY", type=shared.INPUT)
@shared.column("--value", "Column to estimate.")
@shared.option("--condition", help=_CONDITION)
@_values
@shared.option("--initial", type=shared.Listed(), metavar="ID,ID,…", help="Ids of the initial units.")
@shared.column("--initial-column", "Column that marks the initial units with 1.")
@shared.option("--n", type=int, help="Draw this many initial units at random.")
@shared.option("--design", type=_DESIGN, default="simple", help="How the sample grows.")
@_scheme
@shared.column("--aux", "Auxiliary variable, for the ratio estimators.")
@shared.option("--aux-mean", type=float, help="Its population mean, if the column is not complete.")
@shared.option("--estimators", type=shared.Listed(), metavar="E,E,…", help="Only these, such as ht,hh.")
@_limits
@shared.level
@shared.seed
@reads_files
@writes_result()
def estimate(frame: Path, values: Path | None, read: Reader, **options: Any) -> Result:
    """Estimate the mean and total from the values in FRAME, or from a finished SURVEY.

    \b
        geoacs acs estimate sheets.gpkg --value reserve_mt --condition ">=0.1" --n 30 -o iron.gpkg
        geoacs acs estimate survey.gpkg
    """
    from geoacs import acs
    from geoacs.field.survey_file import is_survey, read_survey

    if is_survey(frame):
        analysis = {name: options.pop(name) for name in _ANALYSIS}
        survey = read_survey(frame, missing=analysis["missing"])
        _refuse_another_design(frame, {**survey.options, "seed": survey.seed}, options)
        survey = survey.next(read.table(values), missing=analysis["missing"]) if values else survey
        return survey.estimate(**analysis)

    units = read.frame(frame, values, options["id"])
    if missing := [f"--{name}" for name in ("value", "condition") if options[name] is None]:
        raise GeoacsError(f"{frame.name} is not a survey from `geoacs acs draw`, so give {listed(missing)}.")
    units, options = _prepared(units, **options)
    if options["initial"] and options["id"] is None:
        raise GeoacsError(
            f"{frame.name}: no column is obviously the id that --initial refers to. Add --id COL."
        )
    return acs.estimate(units, **options)


def _prepared(
    units: gpd.GeoDataFrame, empty: str | None, **options: Any
) -> tuple[gpd.GeoDataFrame, dict[str, Any]]:
    """The frame with ``--empty`` carried out, and the options with the id column found."""
    from geoacs.spatial.intake import Intake
    from geoacs.tables.ids import guess_id

    unlisted = list(units.attrs.get("unlisted", ()))
    if empty == "zero" or (empty is None and unlisted):
        intake = Intake.of_map(units, "units", options["missing"])
        column = intake.column(options["value"], "--value")
        units = intake.table.assign(**{column: intake.unscreened(column)})
        if empty is None:
            warn(
                f"The {len(unlisted)} sheets that {source_of(units)} does not list are taken to hold 0, as in an "
                "inventory. If they were not visited, give --empty unvisited."
            )
        units.loc[units[column].isna() if empty else unlisted, column] = 0.0
    return units, {**options, "id": options["id"] or units.attrs.get("id") or guess_id(units)}


def _refuse_another_design(path: Path, stored: dict[str, Any], options: dict[str, Any]) -> None:
    given = click.get_current_context().get_parameter_source
    differing = [
        f"--{name.replace('_', '-')}"
        for name, option in options.items()
        if given(name) is click.core.ParameterSource.COMMANDLINE
        and str(option).replace(" ", "") != str(stored.get(name)).replace(" ", "")
    ]
    if differing:
        raise GeoacsError(
            f"{path.name} is a survey, whose design is read from the file. Leave out {listed(differing)}."
        )


@acs.command()
@click.argument("frame", type=shared.INPUT)
@shared.column("--value", "Column of pilot or simulated values, known for every unit.", required=True)
@_values
@shared.option(
    "--condition", required=True, multiple=True, help=f"{_CONDITION} Repeat it to compare several."
)
@shared.option(
    "--n", type=shared.Listed(click.INT), required=True, metavar="N,N,…", help="Initial sample sizes."
)
@shared.option(
    "--design", type=shared.Listed(_DESIGN), default="simple", metavar="D,D,…", help="Designs to compare."
)
@_scheme
@shared.column("--aux", "Auxiliary variable, for the ratio estimators.")
@shared.option("--estimators", type=shared.Listed(), metavar="E,E,…", help="Estimators to compare, or all.")
@shared.option(
    "--replicates", type=int, default=1000, help="Simulated samples; 0 for the exact figures alone."
)
@_limits
@shared.level
@shared.seed
@reads_files
@writes_result()
@spreads_work
def plan(frame: Path, values: Path | None, read: Reader, **options: Any) -> Result:
    """Compare designs, conditions and sample sizes on a map whose values are known.

    \b
        geoacs acs plan pilot.gpkg --value nests --condition ">0" --condition ">2" --n 20,50 --design simple,jumped
    """
    from geoacs import acs

    units, options = _prepared(read.frame(frame, values, options["id"]), **options)
    return acs.plan(units, **options)


@acs.command()
@click.argument("frame", type=shared.INPUT)
@shared.column("--value", "Name of the empty column for the crew's values.", required=True)
@shared.option("--condition", required=True, help=_CONDITION)
@shared.option("--n", type=int, required=True, help="Initial sample size.")
@shared.option("--design", type=_DESIGN, default="simple", help="How the sample grows.")
@_scheme
@shared.seed
@reads_files
@writes_result(output="required")
def draw(frame: Path, read: Reader, **options: Any) -> Result:
    """Start a survey: draw the initial units, and write a file that marks them.

    \b
        geoacs acs draw plots.gpkg --value nests --condition ">0" --n 40 -o survey.gpkg
    """
    from geoacs import acs

    return acs.draw(read.frame(frame), **options)


@acs.command("next")
@click.argument("survey", type=shared.INPUT)
@values_table("Table of values by id, besides those typed into SURVEY.")
@shared.missing
@reads_tables
@writes_result(output="none")
def next_units(survey: Path, values: Path | None, read: Reader, **options: Any) -> Result:
    """Take the crew's values into SURVEY, and list the units to visit next."""
    from geoacs.field.survey_file import update_survey

    return update_survey(survey, values=values and read.table(values), **options)
