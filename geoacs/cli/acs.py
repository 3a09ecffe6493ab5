"""``geoacs acs``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.core.errors import GeoacsError, collect_warnings, listed, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.options.acs import ANALYSIS, DRAW, ESTIMATE, NEXT, PLAN

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

    from geoacs.acs import Survey
    from geoacs.core.result import Result


@declared(ESTIMATE)
def estimate(frame: Path, values: Path | None, points: Path | None, read: Reader, **options: Any) -> Result:
    """Estimate the mean and total from the values in FRAME, or from a finished SURVEY.

    \b
        geoacs acs estimate sheets.gpkg --value reserve_mt --condition ">=0.1" --n 30 -o iron.gpkg
        geoacs acs estimate plots.csv --value nests --condition ">0" --initial-column first --population-size 400
        geoacs acs estimate survey.gpkg --ceiling 20
        geoacs acs estimate next-year.gpkg --since survey.gpkg --per ha
    """
    from geoacs import acs
    from geoacs.field.survey_file import is_survey, read_survey

    _refuse_field_file(frame)
    options["since"] = options["since"] and read_survey(options["since"], missing=options["missing"])
    if is_survey(frame):
        analysis = {option.name: options.pop(option.name) for option in (*ANALYSIS, ESTIMATE["missing"])}
        survey = read_survey(frame, missing=analysis["missing"])
        rows = {name: options.pop(name) for name in ("values_id", "where")}
        _refuse_another_design(frame, survey, options)
        if points:
            raise GeoacsError(
                f"{frame.name} is a survey. Take --points into it with `geoacs acs next` first."
            )
        if not values and not any(rows.values()):
            return survey.estimate(**analysis)
        survey = survey.next(values and _placed_table(read, values), missing=analysis["missing"], **rows)
        return replace(survey.estimate(**analysis), reading=survey.reading)

    units, options = _joined(read, frame, values, points, options)
    if missing := [f"--{name}" for name in ("value", "condition") if options[name] is None]:
        raise GeoacsError(f"{frame.name} is not a survey from `geoacs acs draw`, so give {listed(missing)}.")
    units, options = _prepared(units, options)
    if options["initial"] and options["id"] is None and options["primary"] is None:
        raise GeoacsError(
            f"{frame.name}: no column is obviously the id that --initial refers to. Add --id COL."
        )
    return acs.estimate(units, **options)


def _joined(
    read: Reader, frame: Path, values: Path | None, points: Path | None, options: dict[str, Any]
) -> tuple[gpd.GeoDataFrame, dict[str, Any]]:
    """The frame with any table of values; and the options with the points, and the tests that are left for them."""
    from geoacs.acs.fieldwork import joined_values
    from geoacs.acs.records import refuse_unused, tests_for
    from geoacs.acs.specification import NextSpecification
    from geoacs.core.checks import as_list

    units, finds, values_id = read.frame(frame), points and _points(read, points), options.pop("values_id")
    table = values and _placed_table(read, values, options["value"])
    of_table, of_points = tests_for(options["where"], [table, finds])
    if table is not None:
        spec = NextSpecification(values_id=values_id, where=of_table, count=None, missing=options["missing"])
        units = joined_values(units, table, options["id"], as_list(options["value"]), spec)
    else:
        refuse_unused(values_id=values_id)
    return units, _with_prior(read, units, options) | {"points": finds, "where": of_points or None}


def _with_prior(read: Reader, units: gpd.GeoDataFrame, options: dict[str, Any]) -> dict[str, Any]:
    """The options with ``--prior`` as a map, or as the name of a column."""
    from geoacs.tables.columns import folded, suggestion

    layer, path = options.pop("prior_layer"), options["prior"]
    if path is None:
        return options
    columns = {folded(name): name for name in units.columns}
    if folded(path.as_posix()) in columns or not path.expanduser().exists():
        # A saved job gives its inputs a folder.
        if column := columns.get(folded(path.as_posix()), columns.get(folded(path.name))):
            return options | {"prior": column}
        if not path.suffix:
            raise GeoacsError(
                f'--prior "{path}" is neither a file nor a column of {source_of(units)}.'
                f"{suggestion(path.name, map(str, units.columns))}"
            )
    try:
        return options | {"prior": replace(read, other_layer=layer, placeless=True).second(path)}
    except GeoacsError as error:
        raise error.renamed("other_layer", "--prior-layer") from error


def _refuse_field_file(path: Path) -> None:
    """It lacks the design, and has not been checked against the other crews' files."""
    from geoacs.field.crews import is_field_file

    if is_field_file(path):
        raise GeoacsError(
            f"{path.name} is a field file. Take it into its survey with `geoacs acs next` first."
        )


def _placed_table(read: Reader, path: Path, value: Any = None) -> pd.DataFrame:
    """A table of values, with the place of each row if its file gives that."""
    import geopandas as gpd

    from geoacs.core.checks import as_list
    from geoacs.tables.columns import folded, unused_name

    _refuse_field_file(path)
    table = read.table(path)
    if {"x", "y"} & {folded(name) for name in as_list(value)}:  # a value, and so no coordinate
        return table
    with suppress(GeoacsError), collect_warnings(quietly=True):
        placed = replace(read, layer=read.values_layer, xy=None, crs=None).frame(path)
        if origin_of(placed).unlisted is None and len(placed) == len(table):
            name = unused_name("geometry", table.columns)
            shaped = gpd.GeoDataFrame(table.assign(**{name: placed.geometry.array}), geometry=name)
            return set_origin(shaped, like=table)
    return table


def _points(read: Reader, path: Path) -> gpd.GeoDataFrame:
    """A file of finds. A day with none may have left it empty."""
    import geopandas as gpd

    try:
        return replace(read, placeless=True).second(path)
    except GeoacsError:
        with suppress(GeoacsError), collect_warnings(quietly=True):
            if not len(table := replace(read, values_layer=read.other_layer).table(path)):
                nothing = gpd.GeoDataFrame(geometry=[])
                return set_origin(nothing, like=table)
        raise


def _prepared(units: gpd.GeoDataFrame, options: dict[str, Any]) -> tuple[gpd.GeoDataFrame, dict[str, Any]]:
    """The frame with ``--empty`` carried out, and the options with the id column found."""
    from geoacs.acs.trigger import Trigger
    from geoacs.acs.variables import value_names
    from geoacs.core.checks import as_list
    from geoacs.spatial.intake import Intake
    from geoacs.tables.ids import guess_id

    empty, unlisted = options.pop("empty"), list(origin_of(units).unlisted or ())
    if options["points"] is None and (empty == "zero" or (empty is None and unlisted)):
        intake = Intake.of_map(units, "units", options["missing"])
        names = [intake.column(name, "--value") for name in value_names(options["value"], units)]
        triggers = [Trigger.of(text, names, units) for text in as_list(options["condition"])]
        columns = [*names, *(column for trigger in triggers for column in trigger.numeric)]
        units = intake.table.assign(**{column: intake.unscreened(column) for column in columns})
        if empty is None:
            warn(
                f"The {len(unlisted)} sheets that {source_of(units)} does not list are taken to hold 0, as in an "
                "inventory. If they were not visited, give --empty unvisited."
            )
        searched = ~units.index.isin(origin_of(units).unsearched)
        for column in columns:
            blank = units[column].isna() if empty else units.index.isin(unlisted)
            units.loc[blank & searched, column] = 0.0
    return units, {**options, "id": options["id"] or origin_of(units).id or guess_id(units)}


def _refuse_another_design(path: Path, survey: Survey, options: dict[str, Any]) -> None:
    from geoacs.core.checks import as_list

    def written(option: Any) -> str:
        return ",".join(map(str, as_list(option))).replace(" ", "")

    given = click.get_current_context().get_parameter_source
    differing = [
        ESTIMATE[name].flag
        for name, option in options.items()
        if given(name) is click.core.ParameterSource.COMMANDLINE
        and written(option) != written(survey.seed if name == "seed" else survey.options.get(name))
    ]
    if differing:
        raise GeoacsError(
            f"{path.name} is a survey, whose design is read from the file. Leave out {listed(differing)}."
        )


@declared(PLAN)
def plan(frame: Path, values: Path | None, points: Path | None, read: Reader, **options: Any) -> Result:
    """Compare designs, conditions and sample sizes on a map whose values are known.

    \b
        geoacs acs plan pilot.gpkg --value nests --budget 100
        geoacs acs plan pilot.gpkg --value nests --budget 400 --travel-cost 3 --prior habitat.tif
        geoacs acs plan pilot.gpkg --value nests --condition ">0" --condition ">2" --n 20,50 --design simple,jumped
    """
    from geoacs import acs

    units, options = _prepared(*_joined(read, frame, values, points, options))
    return acs.plan(units, **options)


@declared(DRAW)
def draw(frame: Path | None, repeat: Path | None, read: Reader, **options: Any) -> Result:
    """Start a survey: draw the initial units, and write a file that marks them.

    \b
        geoacs acs draw plots.gpkg --value nests --condition ">0" --n 40 -o survey.gpkg
        geoacs acs draw plots.gpkg --value ape,pig --condition "ape>0" --n 20 --budget 100 -o survey.gpkg
        geoacs acs draw plots.gpkg --value nests --condition ">2" --n 80 --prior habitat.tif -o survey.gpkg
        geoacs acs draw --repeat survey.gpkg -o next-year.gpkg
    """
    from geoacs import acs
    from geoacs.field.survey_file import is_survey, read_survey

    last = read_survey(repeat, missing=options["missing"]) if repeat else None
    if last is not None and (frame is None or is_survey(frame)):
        units = (last if frame is None else read_survey(frame)).units
    elif frame is None:
        raise GeoacsError("Give FRAME, the map of all units; or --repeat and an earlier survey.")
    else:
        units = read.frame(frame)
    return acs.draw(units, repeat=last, **_with_prior(read, units, options))


@declared(NEXT)
def next_units(
    survey: Path,
    values: tuple[Path, ...],
    points: Path | None,
    visited: Path | None,
    visited_layer: str | None,
    read: Reader,
    **options: Any,
) -> Result:
    """Take the crew's values into SURVEY, and list the units to visit next.

    \b
        geoacs acs next survey.gpkg --values day1.csv
        geoacs acs next survey.gpkg --values north/field.gpkg --values south/field.gpkg
        geoacs acs next survey.gpkg --points finds.gpx --visited searched.csv
    """
    from geoacs.field.crews import is_field_file
    from geoacs.field.survey_file import update_survey

    try:
        searched = visited and replace(read, values_layer=visited_layer).table(visited)
    except GeoacsError as error:
        raise error.renamed("values_layer", "--visited-layer") from error
    sources = [
        path if path.suffix == ".qgz" or is_field_file(path) else _placed_table(read, path)
        for path in values or ()
    ]
    finds = points and _points(read, points)
    return update_survey(
        survey, values=sources[0] if len(sources) == 1 else sources, points=finds, visited=searched, **options
    )


acs = click.Group(
    "acs",
    [estimate, plan, draw, next_units],
    help="Adaptive cluster sampling of something rare and clustered.",
)
