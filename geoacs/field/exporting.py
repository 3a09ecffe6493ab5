"""`export`: a list of units for those who never open a GeoPackage."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.survey import Survey
from geoacs.core.arrays import GeometryArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import set_origin
from geoacs.core.result import Result
from geoacs.field.lists import NEXT_DRAW, Listing, for_each_interview, listing, with_next_draws
from geoacs.field.old_lists import says_more
from geoacs.field.survey_file import is_survey, read_survey
from geoacs.io import all_or_nothing, check_target, read_frame, read_run, read_table
from geoacs.io.placing import parse_crs
from geoacs.io.writing import sheets, waypoints
from geoacs.io.writing.geopackage import overflow_of
from geoacs.options.export import EXPORT
from geoacs.spatial.planes.antimeridian import unbroken, within_180
from geoacs.spatial.planes.projection import to_planar
from geoacs.spatial.points import inner_points
from geoacs.tables.account import entered_anew, note_column, note_rows, plain_numbers
from geoacs.tables.columns import folded, quoted, unused_name

_MAPS = {".gpx": waypoints.write_gpx, ".kml": waypoints.write_kml, ".geojson": waypoints.write_geojson}


def export(
    source: Result | str | PathLike[str],
    *,
    output: str | PathLike[str],
    value: str | Sequence[str] | None = None,
    visited: bool = False,
    outlines: bool = False,
    crs: Any = None,
    basemap: Any = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write the units to visit, or a sample with its weights, as a list for a GPS, a form or a spreadsheet.

    Each place is in WGS 84 and lies inside its unit. A filled-in sheet goes back as the ``values`` of
    `update_survey` or `strata.estimate`.

    Parameters
    ----------
    source : Result, str or path-like
        An adaptive survey or its estimate, a stratified plan or its estimate, or proposed holes; or the
        GeoPackage of one.
    output : str or path-like
        The file to write: ``.gpx``, ``.kml``, ``.geojson``, ``.csv`` or ``.xlsx``; or ``.pdf`` for maps to print.
        For an adaptive survey, ``.qgz`` writes a project for QField, and a field file beside it: ``field.qgz`` and
        ``field.gpkg``. Saving a value there marks the next units.
    value : str or sequence of str, optional
        The names of empty columns to add. A survey has its own already, and a plan gets ``value`` by default.
    visited : bool, default False
        For an adaptive survey, list the visited units too, with their values.
    outlines : bool, default False
        Give each unit's outline instead of a point. A sheet cannot hold one.
    crs : str or pyproj.CRS, optional
        The CRS of a source that has none. Without any, a sheet has the map's own ``x`` and ``y``.
    basemap : str, path-like or GeoDataFrame, optional
        An image or a layer of roads to show under the maps of a PDF or a project.
    overwrite : bool, default False
        Replace the file if it exists. A list that may have been filled in is kept beside the new one.

    Returns
    -------
    DataFrame
        The list, with the id, ``longitude`` and ``latitude`` first and the columns to fill in last. For a project,
        the id and status of the units to visit first.

    Examples
    --------
    >>> import geoacs, tempfile
    >>> sheets = geoacs.read_frame(geoacs.data_file("iron_sheets.geojson"))[["sheet", "geometry"]]
    >>> survey = geoacs.acs.draw(sheets, value="iron", condition=">0", n=2, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(survey, output=f"{folder}/crew.xlsx").columns.tolist()
    ['sheet', 'longitude', 'latitude', 'initial', 'status', 'iron']
    """
    return write_list(source, output, value, visited, outlines, crs, basemap, overwrite).table


class Written(NamedTuple):
    """A list as it was written, what it lists, its empty columns, and the files."""

    table: pd.DataFrame
    noun: str
    to_fill: list[str]
    files: list[Path]


def write_list(
    source: Any,
    output: str | PathLike[str],
    value: Any,
    visited: bool,
    outlines: bool,
    crs: Any,
    basemap: Any,
    overwrite: bool,
) -> Written:
    """The work of `export`."""
    inputs = (source,) if isinstance(source, str | PathLike) else getattr(source, "inputs", ())
    target = check_target(output, overwrite=overwrite, inputs=inputs, suffixes=EXPORT["output"].formats)
    if target.suffix.lower() == ".qgz":
        if given := [
            flag
            for flag, option in (
                ("--value", as_list(value)),
                ("--outlines", outlines),
                ("--visited", visited),
            )
            if option
        ]:
            raise GeoacsError(
                f"A project has every unit's outline and the survey's own values. Leave out {listed(given)}."
            )
        return _write_project(source, target, crs, basemap, overwrite, inputs)
    to_print = target.suffix.lower() == ".pdf"
    if basemap is not None and not to_print:
        raise GeoacsError(f"{target.name} cannot show a base map. Write a .pdf file, or leave out --basemap.")
    command, layer, options, name = _opened(source)

    def entered(role: str) -> Any:
        return entered_anew(set_origin(layer(role).copy(deep=False), source=name, joined={}), role)

    found = listing(command, entered, options, visited, name)
    to_map, rows = _MAPS.get(target.suffix.lower()), found.rows
    if (
        not (to_map or to_print)
        and command in ("strata build", "strata next")
        and options.get("size")
        and "interviews" in rows
    ):
        rows = for_each_interview(rows)
    shapes, axes = _places(rows, crs, outlines and not to_print, bool(to_map), name)
    table, to_fill = _table(found._replace(rows=rows), as_list(value), command == "acs draw", name)
    if outlines and to_map is waypoints.write_geojson:
        shapes = _single_polygons(shapes, table.iloc[:, 0], name)
    placed = _with_coordinates(table, inner_points(shapes) if outlines else shapes, axes)
    lost = shapely.is_missing(shapes) & bool(to_map or to_print)
    note_rows(found.rows, used=len(found.rows) - lost.sum(), left_out={"without a place": lost.sum()})
    for column in table:
        if column == found.id:
            note_column(found.rows, column, "the id")
        else:
            note_column(found.rows, column, "a column of the list", plain_numbers(found.rows, column))
    if lost.any():
        warn(
            f"{name}: {counted(int(lost.sum()), 'unit')} with no place left out: {listed(table.iloc[lost, 0])}."
        )
    keep = not to_print and partial(says_more, target, to_fill=to_fill)
    with all_or_nothing(target, overwrite=overwrite, inputs=inputs, keep=keep) as draft:
        if to_print:
            from geoacs.field.printing import print_maps

            frame = layer({"drill": "drilled", "strata estimate": "sample"}.get(command, "units"))
            survey = options if command == "acs draw" else None
            placed = print_maps(
                draft, rows[~lost], placed[~lost], frame, options.get("cluster"), name, crs, basemap, survey
            )
        elif to_map:
            to_map(draft, table[~lost], shapes[~lost])
        elif target.suffix.lower() == ".csv":
            sheets.write_csv(draft, placed)
        else:
            sheets.write_workbook(draft, placed, to_fill)
    ahead = int((found.rows["status"] == NEXT_DRAW).sum()) if command == "acs draw" else 0
    noun = counted(len(found.rows) - ahead, *found.noun.split("|"))
    noun += f", and {ahead:,} that may be drawn next" * bool(ahead)
    return Written(placed, noun, [] if to_map or to_print else to_fill, [Path(output)])


def _write_project(
    source: Any, target: Path, crs: Any, basemap: Any, overwrite: bool, inputs: Any
) -> Written:
    from geoacs.field.project import write_project

    if isinstance(source, Survey):
        survey, name = source.next(), "The survey"  # values may have been typed into its units
    elif isinstance(source, str | PathLike) and is_survey(path := Path(source).expanduser()):
        survey, name = read_survey(path), path.name
    else:
        command, _, _, name = _opened(source)
        raise GeoacsError(
            f"{name} is from `geoacs {command}`, and only a survey from `geoacs acs draw` makes a field project. "
            "Write a .xlsx or .gpx list instead."
        )
    if crs is not None and survey.units.crs not in (None, crs := parse_crs(crs)):
        raise GeoacsError(f"{name} is in {survey.units.crs.name} already. Leave out --crs.")
    files = write_project(
        survey, target, name=name, crs=crs, basemap=basemap, overwrite=overwrite, inputs=inputs
    )
    waiting = pd.DataFrame({str(survey.workings.population.id): survey.to_visit, "status": "to_visit"})
    return Written(
        waiting, counted(len(waiting), "unit to visit", "units to visit"), survey.workings.names, files
    )


def _opened(source: Any) -> tuple[str, Callable[[str], Any], Mapping[str, Any], str]:
    """A result's command, a way to get its layers, its options and its name."""
    if isinstance(source, Survey):
        return source.command, lambda _: with_next_draws(source), source.options, "The result"
    if isinstance(source, Result):
        return source.command, lambda layer: getattr(source, layer), source.options, "The result"
    if not isinstance(source, str | PathLike):
        from geoacs.strata.analysis.plan import Plan  # late: most lists need nothing of the strata

        if isinstance(source, Plan):
            return (
                "strata build",
                partial(getattr, source),
                {"id": source.id, "size": source.size},
                "The plan",
            )
        raise GeoacsError(f"Give a result of geoacs, or its file, and not a {type(source).__name__}.")
    path = Path(source).expanduser()
    if (run := read_run(path)) is None:
        cause = "was not written by geoacs" if path.exists() else "does not exist"
        raise GeoacsError(f"{path.name} {cause}. Give the GeoPackage of a survey, a plan or proposed holes.")
    if run["command"] == "acs draw":  # values may have been typed in since the marks were set
        return *_opened(read_survey(path))[:3], path.name
    return run["command"], partial(_whole_layer, path), run["options"], path.name


def _whole_layer(path: Path, layer: str) -> pd.DataFrame:
    rows = read_frame(path, layer=layer)
    more = [read_table(path, layer=name).set_axis(rows.index) for name in overflow_of(path, layer)]
    return set_origin(pd.concat([rows, *more], axis=1), like=rows)


def _places(
    rows: pd.DataFrame, crs: Any, outlines: bool, for_map: bool, name: str
) -> tuple[GeometryArray, tuple[str, str]]:
    """Each row's point or outline, in WGS 84 if its CRS is known, and the names of the two axes."""
    shapes = gpd.GeoSeries(rows.geometry if isinstance(rows, gpd.GeoDataFrame) else [None] * len(rows))
    if crs is not None:
        if shapes.crs is not None and shapes.crs != parse_crs(crs):
            raise GeoacsError(f"{name} is in {shapes.crs.name} already. Leave out --crs.")
        shapes = shapes.set_crs(parse_crs(crs))
    if outlines and not (for_map and shapes.geom_type.str.endswith("Polygon").all()):
        cause = f"the units of {name} are not polygons" if for_map else "a sheet cannot hold them"
        raise GeoacsError(f"Leave out --outlines: {cause}.")
    whole = unbroken(shapes.to_numpy(), shapes.crs)
    shapes = gpd.GeoSeries(whole if outlines else inner_points(whole), crs=shapes.crs)
    if shapes.crs is not None:
        degrees = to_planar(shapes, parse_crs(4326), source=name).to_numpy()
        return within_180(degrees), ("longitude", "latitude")
    if for_map:
        raise GeoacsError(f"{name} has no CRS, so its places cannot be given in WGS 84. Name it with --crs.")
    warn(
        f"{name} has no CRS, so the sheet has the map's own x and y. For longitude and latitude, give --crs."
    )
    return shapes.to_numpy(), ("x", "y")


def _single_polygons(shapes: GeometryArray, ids: pd.Series, name: str) -> GeometryArray:
    """The largest part of each outline. ODK refuses a whole file for one multipolygon."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    order = np.lexsort([-shapely.area(parts), owners])
    rows, firsts, counts = np.unique(owners[order], return_index=True, return_counts=True)
    if len(split := rows[counts > 1]):
        warn(
            f"{name}: ODK takes one polygon for each unit, so only the largest part is given for "
            f"{counted(len(split), 'unit')}: {listed(ids.iloc[split])}. For all the parts, write a .kml file."
        )
    largest = np.full(len(shapes), None)
    largest[rows] = parts[order[firsts]]
    return largest


def _table(found: Listing, asked: list[str], of_survey: bool, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The columns with the id first, and the names of the last ones, which are to be filled in."""
    rows = pd.DataFrame(found.rows).reset_index(drop=True)
    rows = rows.drop(columns=[column for column in rows if rows[column].dtype == "geometry"])
    id = found.id if found.id in rows else unused_name("row", rows.columns)
    if id not in rows:
        rows[id] = rows.index + 1
    own = found.values if of_survey else []
    new = [each.strip() for each in asked if each not in own] or [
        unused_name(each, rows.columns) for each in found.values if not of_survey
    ]
    taken = {folded(each) for each in (*rows.columns, "longitude", "latitude", "")}
    if len({*map(folded, new)} - taken) < len(new):
        raise GeoacsError(
            f"--value names new, empty columns, and {quoted(new)} must differ from each other and from those of "
            f"{name}. Choose other names."
        )
    first = [id, *(column for column in rows if column not in (id, *own)), *own]
    return sheets.as_cells(rows[first]).assign(**dict.fromkeys(new, np.nan)), [*own, *new]


def _with_coordinates(table: pd.DataFrame, points: GeometryArray, axes: tuple[str, str]) -> pd.DataFrame:
    """No column of the table is renamed, since a sheet must go back as it is. Ours give way."""
    table, is_taken = table.copy(deep=False), bool({*map(folded, table)} & {*axes})
    start = "" if not is_taken else "map_" if axes == ("x", "y") else "wgs84_"
    for place, (axis, along) in enumerate(zip(axes, (shapely.get_x, shapely.get_y), strict=True), 1):
        table.insert(place, unused_name(start + axis, table), along(points).round(7))
    return table
