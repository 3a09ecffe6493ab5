"""A survey's GeoPackage between visits to the field: reading it, and updating it in place."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geoacs.acs.scheme import COLUMN_OPTIONS, GivenGraph, Scheme
from geoacs.acs.survey import (
    LINKS_TABLE,
    LOG_TABLE,
    Survey,
    SurveyWorkings,
    advance,
    fingerprint,
    log_entries,
)
from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError, collect_warnings, listed, warn
from geoacs.core.result import paths_of
from geoacs.io import read_frame, read_run, read_table, run_of
from geoacs.io.writing.database import Tables, transaction
from geoacs.options.acs import DRAW
from geoacs.tables.codes import Missing
from geoacs.tables.columns import numbers, quoted
from geoacs.tables.ids import unit_ids

# No default can stand in for these. Any other option may be newer than the file.
_ESSENTIAL = {"id", "value", "condition", "design", "n", "initial", "population_size", "fingerprint"}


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
    return _advance(Path(path).expanduser(), None, missing, writing=False)


def update_survey(
    path: str | PathLike[str],
    *,
    values: pd.DataFrame | Mapping[Any, float] | None = None,
    missing: Missing = None,
) -> Survey:
    """Take the values typed into a survey's file, and any given here, and mark the next units to visit in it.

    Only the value and ``status`` columns change, in one transaction. Every value taken is added to the
    file's ``geoacs_log`` table, so that a correction loses nothing.

    Parameters
    ----------
    path : str or path-like
        The GeoPackage of a survey from `geoacs.acs.draw`.
    values : DataFrame or dict, optional
        A table with the id and value columns, or values by id. They replace those typed into the file.
    missing : float, str or sequence, optional
        Codes for no data, besides those that the survey was drawn with.

    Returns
    -------
    Survey
        The survey as it is now stored. Its ``to_visit`` lists the next units.
    """
    return _advance(Path(path).expanduser(), values, missing, writing=True)


def is_survey(path: Path) -> bool:
    """Whether the file is a survey that `geoacs.acs.draw` started."""
    run = read_run(path)
    return run is not None and run["command"] == Survey.command


def _advance(
    path: Path, table: pd.DataFrame | Mapping[Any, float] | None, missing: Missing, *, writing: bool
) -> Survey:
    with collect_warnings() as warnings:
        stored = _stored(path)
        ids, id, value = stored.workings.scheme.ids, stored.options["id"], stored.options["value"]
        # The cells are read again under the lock, so that an edit saved a moment ago is not lost.
        with transaction(path, writing=writing) as tables:
            cells = tables.read("units", [id, value, "status"])
            if cells[id].astype(str).tolist() != ids.astype(str).tolist():
                raise GeoacsError(f"{path.name} changed while it was being read. Try again.")
            cells.attrs = {"source": path.name, "joined": {value: (path.name, id)}}
            typed, logged = (
                stored.workings.intake(cells, missing).unscreened(value),
                _last_logged(tables, ids),
            )
            before = np.where(np.isnan(logged), typed, logged)
            stored = replace(stored, workings=replace(stored.workings, values=before))
            survey = advance(stored, typed, table, missing)
            if writing:
                _write(tables, cells, survey, typed, logged)
    inputs = (*survey.inputs, *paths_of(table))
    return replace(survey, warnings=tuple(warnings), inputs=inputs)


def _stored(path: Path) -> Survey:
    """The survey's design on its frame, checked against what was drawn from."""
    run = run_of(path, Survey.command)
    options, units = DRAW.restore(run["options"]), read_frame(path, layer="units")
    if not _ESSENTIAL.issubset(run["options"]):
        raise GeoacsError(f"{path.name}: the design in its table geoacs_run is damaged. Go back to a copy.")
    needed = filter(None, [*(options[option.name] for option in COLUMN_OPTIONS), options["value"]])
    if lost := [name for name in (*needed, "status") if name not in units]:
        raise GeoacsError(
            f"{path.name}: the units layer has lost its column {quoted(lost)}. Restore the name."
        )
    if len(units) != options["population_size"]:
        raise GeoacsError(
            f"{path.name}: the sample was drawn from {options['population_size']:,} units, but there are now "
            f"{len(units):,}. Undo the rows that were added or deleted, or go back to a copy."
        )
    if options["neighbours"] == "graph":
        options["neighbours"] = GivenGraph.of(_stored_graph(path, unit_ids(units, options["id"])))
    scheme = Scheme(units, options, stored=True)
    drawn = np.bincount(scheme.named_units(options["initial"]), minlength=len(units))
    if "initial" in units and (moved := drawn != np.nan_to_num(numbers(units, "initial"))).any():
        raise GeoacsError(
            f'{path.name}: the column "initial" no longer marks the ids that were drawn, at '
            f"{listed(scheme.ids[moved])}. Undo the edits to that column or to the ids."
        )
    if fingerprint(scheme) != options["fingerprint"]:
        warn(
            f"{path.name}: a unit's shape, stratum, size or block was edited after the draw. The survey follows "
            "the edit, which can bias the estimate. Undo it unless it only mends the map."
        )
    (design,) = scheme.designs([options["design"]], options["condition"], options["value"])
    return Survey(
        units=units,
        corrections=pd.DataFrame(),
        options=options,
        seed=run["seed"],
        workings=SurveyWorkings(scheme, design, np.full(len(units), np.nan)),
        inputs=paths_of(units),
    )


def _stored_graph(path: Path, ids: pd.Index) -> Any:
    from libpysal.graph import Graph

    links = read_table(path, layer=LINKS_TABLE)
    ends = [ids.get_indexer(links[name]) for name in ("unit", "neighbour")]
    if any((end < 0).any() for end in ends):
        raise GeoacsError(
            f"{path.name}: an id was changed after the draw, and its neighbours are lost. Restore it."
        )
    return Graph.from_sparse(sparse.csr_array((np.ones(len(links)), ends), (len(ids), len(ids))), ids=ids)


def _last_logged(tables: Tables, ids: pd.Index) -> FloatArray:
    if not tables.columns(LOG_TABLE):  # deleted as clutter, at the price of corrections going unnoticed
        return np.full(len(ids), np.nan)
    log = tables.read(LOG_TABLE, ["unit", "value"]).drop_duplicates("unit", keep="last")
    return log.set_index("unit")["value"].reindex(ids.astype(str)).to_numpy(dtype=float, na_value=np.nan)


def _write(
    tables: Tables, cells: pd.DataFrame, survey: Survey, typed: FloatArray, logged: FloatArray
) -> None:
    ids, values, status = (
        survey.workings.scheme.ids,
        survey.workings.values,
        survey.units["status"].to_numpy(),
    )
    replaced, moved = _differ(values, typed), status != cells["status"].to_numpy()
    tables.update("units", survey.options["value"], cells.index[replaced], values[replaced])
    tables.update("units", "status", cells.index[moved], status[moved])
    if tables.columns(LOG_TABLE):
        # A typed value is logged even if a table replaces it at once.
        for taken, new in ((typed, _differ(typed, logged)), (values, replaced)):
            tables.append(LOG_TABLE, log_entries(ids[new], taken[new]))


def _differ(one: FloatArray, other: FloatArray) -> np.ndarray:
    return (one != other) & ~(np.isnan(one) & np.isnan(other))
