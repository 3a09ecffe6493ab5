"""A survey's GeoPackage between visits to the field: reading it, and updating it in place."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from geoacs.acs.fieldwork import Batch, Values, Visited
from geoacs.acs.population import Population, design_columns
from geoacs.acs.specification import DrawSpecification, Effort, NextSpecification, Where
from geoacs.acs.survey import (
    LINKS_TABLE,
    LOG_TABLE,
    ORDER_TABLE,
    Queue,
    Survey,
    SurveyOptions,
    SurveyWorkings,
    advance,
    fingerprint,
    log_entries,
    note_units,
)
from geoacs.acs.trigger import read_test
from geoacs.core.arrays import FloatArray
from geoacs.core.checks import Column, as_list
from geoacs.core.errors import GeoacsError, collect_warnings, listed, warn
from geoacs.core.origin import paths_of, set_origin
from geoacs.field.crews import Crews
from geoacs.io import read_frame, read_run, read_table, run_of
from geoacs.io.writing.database import Tables, transaction
from geoacs.io.writing.target import FilePath
from geoacs.options.acs import DRAW, NEXT
from geoacs.tables.account import entered
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import names_in, numbers, quoted
from geoacs.tables.ids import unit_ids

# No default can stand in for these. Any other option may be newer than the file.
_ESSENTIAL = {"id", "value", "condition", "design", "n", "initial", "population_size", "fingerprint"}


@method(NEXT)
def read_survey(path: str | PathLike[str], *, missing: Missing = None) -> Survey:
    """Read a survey from its file, with the values typed into it. The file is not changed.

    Parameters
    ----------
    path : str or path-like
        The GeoPackage of a survey from `geoacs.acs.draw`.
    missing : float, str or sequence, optional
        Codes for no data, besides those that the survey was drawn with.

    Returns
    -------
    Survey
        The survey, as far as its values take it.
    """
    return _advance(Path(path).expanduser(), Batch.empty(missing), writing=False)


@method(NEXT)
def update_survey(
    path: str | PathLike[str],
    *,
    values: Values | FilePath | Sequence[Values | FilePath] | None = None,
    points: gpd.GeoDataFrame | None = None,
    visited: Visited | None = None,
    values_id: str | None = None,
    where: Where = None,
    count: Column | None = None,
    missing: Missing = None,
) -> Survey:
    """Take the values typed into a survey's file, and any given here, and mark the next units to visit in it.

    Only the value and ``status`` columns change, and ``initial`` under a stopping rule, in one transaction.
    Every value taken is added to the file's ``geoacs_log`` table, so that a correction loses nothing.

    Parameters
    ----------
    path : str or path-like
        The GeoPackage of a survey from `geoacs.acs.draw`.
    values : DataFrame, dict, path-like or list, optional
        A table with the id and value columns; or by id, a value or a list of one for each column. They
        replace those typed into the file. The word ``"inaccessible"``, as a value or in a column ``status``,
        marks a unit that cannot be reached. Or the path of a table, or of a field file from `geoacs.export`; or a
        list with one for each crew. Values in conflict are named and logged, and none of them is taken.
    points : GeoDataFrame, optional
        Finds, such as GPS points. They are counted or summed in each unit, as in `geoacs.acs.estimate`. The
        result replaces the unit's value.
    visited : DataFrame or sequence, optional
        The ids of the units that were searched, less those that a column such as ``searched`` marks "no". Those
        with no point and no value hold 0, and points in other units are not taken. Without it, a unit with no
        point stays to be visited.
    values_id : str, optional
        The column of ids in ``values``, if its name is not that of the survey's.
    where : str or sequence of str, optional
        Tests that a row of each table with their columns must pass, such as ``"age=fresh"``.
        Repeated ``=`` tests of one column mean "or".
    count : str, optional
        The column of ``points`` that says how many were found, if its name is not obvious; or ``"none"``, to
        count each point as 1.
    missing : float, str or sequence, optional
        Codes for no data, besides those that the survey was drawn with.

    Returns
    -------
    Survey
        The survey as it is now stored. Its ``to_visit`` lists the next units.
    """
    spec = NextSpecification(values_id=values_id, where=where, count=count, missing=missing)
    if isinstance(values, str | PathLike | Sequence):
        sources = [values] if isinstance(values, str | PathLike) else values
        return _advance(Path(path).expanduser(), Batch(spec, None, points, visited), sources, writing=True)
    return _advance(Path(path).expanduser(), Batch(spec, values, points, visited), writing=True)


def is_survey(path: Path) -> bool:
    """Whether the file is a survey that `geoacs.acs.draw` started."""
    run = read_run(path)
    return run is not None and run["command"] == Survey.command


def _advance(path: Path, batch: Batch, sources: Sequence[Any] = (), *, writing: bool) -> Survey:
    stored = _stored(path)
    crews = Crews(sources, stored, batch.spec.missing) if sources else None
    for table in crews.tables if crews else [batch.table]:
        _refuse_another_round(table, stored, path)
    workings, id = stored.workings, str(stored.workings.population.id)
    ids, names = workings.population.ids, workings.names
    marks = ["status", "initial"] if workings.queue else ["status"]
    # The cells are read again under the lock, so that an edit saved a moment ago is not lost.
    with transaction(path, writing=writing) as tables:
        cells = tables.read("units", [id, *names, *marks])
        if cells[id].astype(str).tolist() != ids.astype(str).tolist():
            raise GeoacsError(f"{path.name} changed while it was being read. Try again.")
        set_origin(cells, source=path.name, joined=dict.fromkeys(names, (path.name, id)))
        typed, logged = workings.typed(cells, batch.spec.missing), _last_logged(tables, ids, names)
        before = np.where(np.isnan(logged), typed, logged)
        units = stored.units.copy(deep=False)
        given, status = typed, cells["status"].to_numpy()
        if crews:
            given, status, batch = crews.joined(tables, typed, status, batch)
        units["status"] = status
        stored = replace(stored, units=units, workings=replace(workings, values=before))
        survey = advance(stored, given, batch, earlier=logged)
        note_units(survey)
        if writing:
            _write(tables, cells, survey, typed, logged)
            if crews:
                crews.record(tables, survey)
    return survey


def _refuse_another_round(table: object, survey: Survey, path: Path) -> None:
    """A survey and its repeat have the same units, so the layer of one would complete the other without a word."""
    if not isinstance(table, pd.DataFrame) or not {"initial", "status"} <= {*table.columns}:
        return
    for other in map(Path, paths_of(table)):
        theirs = run_of(other, Survey.command)["options"] if is_survey(other) else {}
        same_draws = theirs.get("initial") == cast("SurveyOptions", survey.options).settled["initial"]
        if same_draws and theirs.get("repeat") != survey.options.get("repeat"):
            raise GeoacsError(
                f"{other.name} is another round of the survey in {path.name}, so its values are of another time. "
                "Give this round's values. If those are they, list them with `geoacs export --visited`, and give that."
            )


def _stored(path: Path) -> Survey:
    """The survey's design on its frame, checked against what was drawn from."""
    run = run_of(path, Survey.command)
    stored, units = DRAW.restore(run["options"]), entered(read_frame(path, layer="units"), "survey")
    if not _ESSENTIAL.issubset(run["options"]):
        raise GeoacsError(f"{path.name}: the design in its table geoacs_run is damaged. Go back to a copy.")
    options = SurveyOptions({**stored, "value": stored.get("values", stored["value"])}, stored.settled)
    spec, drawn = DrawSpecification.of({**options, "prior": stored.get("prior_stored")}), stored.settled
    effort, sampling, names = spec.effort, spec.sampling, as_list(spec.value)
    needed = [sampling.id, *design_columns(sampling).values(), *names, "status"]
    with collect_warnings(quietly=True):
        needed += read_test(spec.condition, names, units, any_name=True).columns
    needed += ["initial"] if effort.until_found or effort.budget else []
    if lost := [name for name in dict.fromkeys(filter(None, needed)) if name not in units]:
        raise GeoacsError(
            f"{path.name}: the units layer has lost its column {quoted(lost)}. Restore the name."
        )
    if len(units) != drawn["population_size"]:
        raise GeoacsError(
            f"{path.name}: the sample was drawn from {drawn['population_size']:,} units, but there are now "
            f"{len(units):,}. Undo the rows that were added or deleted, or go back to a copy."
        )
    if sampling.growth.neighbours == "graph":
        growth = replace(sampling.growth, neighbours=_stored_graph(path, unit_ids(units, sampling.id)))
        spec = replace(spec, sampling=replace(sampling, growth=growth))
        options.update(growth.keywords())
    population = Population(units, spec.sampling, stored=True)
    if (units.geometry[:1].geom_type == "Point").all():
        with collect_warnings(quietly=True):  # the draw has said which cells the points stand for
            _ = population.neighbourhood.polygons
    queue = _stored_queue(path, population, effort)
    workings = SurveyWorkings.of(spec, population, queue, population.named_units(drawn["initial"]))
    if "initial" in units:
        _check_marks(path, workings, np.nan_to_num(numbers(units, "initial")))
    if fingerprint(workings) != drawn["fingerprint"]:
        warn(
            f"{path.name}: a unit's shape, or a column that the design uses, was edited after the draw. The survey "
            "follows the edit, which can bias the estimate. Undo it unless it only mends the map."
        )
    return Survey(units=units, options=options, seed=run["seed"], workings=workings, inputs=paths_of(units))


def _check_marks(path: Path, workings: SurveyWorkings, marks: FloatArray) -> None:
    """The marks must be those of the draw; under a stopping rule, of some beginning of the order."""
    population, queue, units = workings.population, workings.queue, workings.initial
    if queue:
        marked = np.count_nonzero(queue.draws.by_draw(marks))
        units = queue.draws.units_of(queue.order[: max(marked, queue.rule.minimum)])
    if (moved := np.bincount(units, minlength=len(marks)) != marks).any():
        raise GeoacsError(
            f'{path.name}: the column "initial" no longer marks the ids that were drawn, at '
            f"{listed(population.ids[moved])}. Undo the edits to that column or to the ids."
        )


def _stored_queue(path: Path, population: Population, effort: Effort) -> Queue | None:
    if (rule := population.stopping_rule(effort.n, effort.until_found, effort.budget)) is None:
        return None
    with transaction(path, writing=False) as tables:
        columns = ["position", "drawn"]
        whole = {*columns} <= {*tables.columns(ORDER_TABLE)}
        drawn = tables.read(ORDER_TABLE, columns).sort_values("position")["drawn"] if whole else []
    initial = population.initial_design
    order = initial.names.get_indexer(pd.Index(drawn))
    if not np.array_equal(np.sort(order), np.arange(initial.choices)):
        raise GeoacsError(
            f"{path.name}: its table {ORDER_TABLE}, which holds the order of the draws, no longer lists each "
            f"{initial.noun} once. Undo the edits to that table or to the ids, or go back to a copy."
        )
    return Queue(rule, initial.of_size(rule.minimum), order)


def _stored_graph(path: Path, ids: pd.Index) -> Any:
    from libpysal.graph import Graph

    links = read_table(path, layer=LINKS_TABLE)
    ends = [ids.get_indexer(names_in(links, name)) for name in ("unit", "neighbour")]
    if any((end < 0).any() for end in ends):
        raise GeoacsError(
            f"{path.name}: an id was changed after the draw, and its neighbours are lost. Restore it."
        )
    return Graph.from_sparse(sparse.csr_array((np.ones(len(links)), ends), (len(ids), len(ids))), ids=ids)


def _last_logged(tables: Tables, ids: pd.Index, names: Sequence[str]) -> FloatArray:
    if not tables.columns(LOG_TABLE):  # deleted as clutter, at the price of corrections going unnoticed
        return np.full((len(ids), len(names)), np.nan)
    log = tables.read(LOG_TABLE, ["unit", "value", "variable"] if len(names) > 1 else ["unit", "value"])
    parts = [log[log["variable"] == name] for name in names] if len(names) > 1 else [log]
    last = (part.drop_duplicates("unit", keep="last").set_index("unit")["value"] for part in parts)
    return np.column_stack([each.reindex(ids.astype(str)).to_numpy(float, na_value=np.nan) for each in last])


def _write(
    tables: Tables, cells: pd.DataFrame, survey: Survey, typed: FloatArray, logged: FloatArray
) -> None:
    ids, names, values = survey.workings.population.ids, survey.workings.names, survey.workings.values
    replaced = _differ(values, typed)
    if survey.inaccessible:  # an earlier release would send the crew there again
        version = tables.read("geoacs_run", ["format_version"])["format_version"]
        older = version.index[version < survey._format_version]
        tables.update("geoacs_run", "format_version", older, [survey._format_version] * len(older))
    for name, column, changed in zip(names, values.T, replaced.T, strict=True):
        tables.update("units", name, cells.index[changed], column[changed])
    for name in cells.columns.intersection(["status", "initial"]):
        moved = (now := survey.units[name].to_numpy()) != cells[name].to_numpy()
        tables.update("units", name, cells.index[moved], now[moved].tolist())
    if tables.columns(LOG_TABLE):
        # A typed value is logged even if a table replaces it at once.
        for taken, new in ((typed, _differ(typed, logged)), (values, replaced)):
            tables.append(LOG_TABLE, log_entries(ids, names, taken, new))


def _differ(one: FloatArray, other: FloatArray) -> np.ndarray:
    return (one != other) & ~(np.isnan(one) & np.isnan(other))
