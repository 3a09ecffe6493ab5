"""``geoacs acs``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.core.errors import GeoacsError, listed, source_of, warn
from geoacs.options.acs import ANALYSIS, DRAW, ESTIMATE, NEXT, PLAN

if TYPE_CHECKING:
    import geopandas as gpd

    from geoacs.acs import Survey
    from geoacs.core.result import Result


@declared(ESTIMATE)
def estimate(frame: Path, values: Path | None, read: Reader, **options: Any) -> Result:
    """Estimate the mean and total from the values in FRAME, or from a finished SURVEY.

    \b
        geoacs acs estimate sheets.gpkg --value reserve_mt --condition ">=0.1" --n 30 -o iron.gpkg
        geoacs acs estimate survey.gpkg
    """
    from geoacs import acs
    from geoacs.field.survey_file import is_survey, read_survey

    if is_survey(frame):
        analysis = {option.name: options.pop(option.name) for option in (*ANALYSIS, ESTIMATE["missing"])}
        survey = read_survey(frame, missing=analysis["missing"])
        _refuse_another_design(frame, survey, options)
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


def _refuse_another_design(path: Path, survey: Survey, options: dict[str, Any]) -> None:
    given = click.get_current_context().get_parameter_source
    differing = [
        ESTIMATE[name].flag
        for name, option in options.items()
        if given(name) is click.core.ParameterSource.COMMANDLINE
        and str(option).replace(" ", "")
        != str(survey.seed if name == "seed" else survey.options.get(name)).replace(" ", "")
    ]
    if differing:
        raise GeoacsError(
            f"{path.name} is a survey, whose design is read from the file. Leave out {listed(differing)}."
        )


@declared(PLAN)
def plan(frame: Path, values: Path | None, read: Reader, **options: Any) -> Result:
    """Compare designs, conditions and sample sizes on a map whose values are known.

    \b
        geoacs acs plan pilot.gpkg --value nests --condition ">0" --condition ">2" --n 20,50 --design simple,jumped
    """
    from geoacs import acs

    units, options = _prepared(read.frame(frame, values, options["id"]), **options)
    return acs.plan(units, **options)


@declared(DRAW)
def draw(frame: Path, read: Reader, **options: Any) -> Result:
    """Start a survey: draw the initial units, and write a file that marks them.

    \b
        geoacs acs draw plots.gpkg --value nests --condition ">0" --n 40 -o survey.gpkg
    """
    from geoacs import acs

    return acs.draw(read.frame(frame), **options)


@declared(NEXT)
def next_units(survey: Path, values: Path | None, read: Reader, **options: Any) -> Result:
    """Take the crew's values into SURVEY, and list the units to visit next."""
    from geoacs.field.survey_file import update_survey

    return update_survey(survey, values=values and read.table(values), **options)


acs = click.Group(
    "acs",
    [estimate, plan, draw, next_units],
    help="Adaptive cluster sampling of something rare and clustered.",
)
