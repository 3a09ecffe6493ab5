"""The files of several crews, joined into one batch of values. Where they disagree, none of them wins.

Here a cell is a number, NaN if it is empty, or infinity if its unit is inaccessible.
"""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from geoacs.acs.fieldwork import Batch
from geoacs.acs.records import tests_for
from geoacs.acs.survey import LOG_TABLE, Survey, log_entries
from geoacs.acs.variables import inaccessible_units
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.field.triggers import SAVES_TABLE, FieldColumns
from geoacs.io import read_run, read_table
from geoacs.io.readers.archive import unpacked
from geoacs.io.writing.database import Tables, transaction
from geoacs.tables.account import entered, note_column, note_rows
from geoacs.tables.codes import Missing
from geoacs.tables.ids import table_by_id

FIELD_COMMAND = "export"
VISITS_TABLE = "geoacs_visits"
_VISITS = ("unit", "source", "status", "date", "observer", "notes", "entry")


def is_field_file(source: object) -> bool:
    """Whether this is the path of a GeoPackage that ``export`` wrote beside a project, or of a zip with one."""
    if not isinstance(source, str | PathLike):
        return False
    with _field_files(Path(source).expanduser()) as files:
        return bool(files)


@contextmanager
def _field_files(path: Path) -> Iterator[dict[str, Path]]:
    """The field files at a path, by what follows it in their names. QField sends a project's folder as a zip."""
    members: list[str] = []
    if path.suffix.lower() == ".zip":
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:  # read_table says why
            members = [name.replace("\\", "/") for name in archive.namelist()]
    with ExitStack() as stack:
        files = {
            f"/{name}": stack.enter_context(unpacked(path, str(PurePosixPath(name))))[0]
            for name in members
            if name.lower().endswith(".gpkg") and not PurePosixPath(name).name.startswith("._")
        } or {"": path}
        yield {
            name: file
            for name, file in files.items()
            if (read_run(file) or {}).get("command") == FIELD_COMMAND
        }


def identity(survey: Survey) -> str:
    """A text that stays the same through a survey. Field files store it, so it may never change."""
    workings, options = survey.workings, survey.options
    queue, ids = workings.queue, workings.population.ids
    first = queue.draws.units_of(queue.order[: queue.rule.minimum]) if queue else workings.initial
    facts = [survey.seed, options["fingerprint"], workings.names, workings.design.name]
    facts += [options["condition"], sorted(map(str, ids[first])), options.get("repeat")]
    facts += [options.get(name) and int(options[name]) for name in ("budget", "until_found")]
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()


@dataclass(frozen=True)
class FieldFile:
    """The rows of a field file that hold anything, and each state that they have been ``saved`` in.

    Those that were not ``edited`` are as they were exported.
    """

    name: str
    rows: np.ndarray
    cells: FloatArray
    saved: Sequence[FloatArray]
    visits: pd.DataFrame
    edited: BoolArray


@dataclass(frozen=True)
class Offer:
    """The cells that one source has ``given``, and where it may replace what the survey has."""

    name: str
    cells: FloatArray
    given: BoolArray
    replaces: BoolArray
    observers: dict[int, str] = field(default_factory=dict)

    def author(self, unit: int) -> str:
        return f"{self.name} ({self.observers[unit]})" if self.observers.get(unit) else self.name


class Crews:
    """The sources of one step: field files, and tables of values."""

    def __init__(self, sources: Sequence[Any], survey: Survey, missing: Missing) -> None:
        self.survey, self.ids, self.names = survey, survey.workings.population.ids, survey.workings.names
        self.files: list[FieldFile] = []
        self.tables: list[pd.DataFrame] = []
        self._rivals: list[pd.DataFrame] = []
        self._conflicts = np.zeros((len(self.ids), len(self.names)), dtype=bool)
        paths = [Path(each).expanduser() if isinstance(each, str | PathLike) else None for each in sources]
        paths = [path and (path.with_suffix(".gpkg") if path.suffix == ".qgz" else path) for path in paths]
        names = [path.name for path in paths if path]
        for source, path in zip(sources, paths, strict=True):
            if path:  # crews' copies often have one name, in different folders
                name = path.name if names.count(path.name) == 1 else str(path)
                with _field_files(path) as files:
                    self.files += [self._read(file, name + inner, missing) for inner, file in files.items()]
                if not files:
                    self.tables.append(entered(read_table(path), "values"))
            elif isinstance(source, pd.DataFrame):
                self.tables.append(entered(source, "values"))
            else:
                id = str(survey.workings.population.id)
                self.tables.append(entered(table_by_id(source, id, self.names), "values"))

    def _read(self, path: Path, name: str, missing: Missing) -> FieldFile:
        options, workings = (read_run(path) or {})["options"], self.survey.workings
        if options.get("survey") != identity(self.survey):
            raise GeoacsError(
                f"{name} is the field file of another survey than {workings.population.source}: its map, design or "
                f"draws differ. It was exported from {options.get('source')}. Give it to that survey."
            )
        id, columns = str(workings.population.id), FieldColumns(**options["columns"])
        with transaction(path, writing=False) as tables:
            wanted = [id, *self.names, "status", *columns.remarks]
            if lost := [each for each in wanted if each not in tables.columns("units")]:
                raise GeoacsError(
                    f"{name}: the units layer has lost its column {listed(lost)}. Restore the name."
                )
            if not tables.columns(SAVES_TABLE):
                raise GeoacsError(
                    f"{name} has lost its table {SAVES_TABLE}. Save its layer units as a CSV file, and give that."
                )
            units, saves = tables.read("units", wanted), tables.read(SAVES_TABLE, tables.columns(SAVES_TABLE))
        rows = self.ids.astype(str).get_indexer(units[id].astype(str))
        if len(rows) != len(self.ids) or not np.array_equal(np.sort(rows), np.arange(len(rows))):
            odd = sorted({*self.ids.astype(str)} ^ {*units[id].astype(str)})
            raise GeoacsError(
                f"{name}: its ids are no longer those of the survey, at {listed(odd)}. Restore them."
            )
        units = entered(
            set_origin(units, source=name, joined=dict.fromkeys(self.names, (name, id))), "values"
        )
        numbers, closed = workings.typed(units, missing), inaccessible_units(units[["status"]])
        if (lost_values := closed & np.nan_to_num(numbers).any(axis=1)).any():
            warn(
                f"{name}: the values of {listed(units[id][lost_values])} are not taken, since the status is "
                "inaccessible. If that is wrong, change the status there, and give the file again."
            )
        cells = np.where(closed[:, None], np.inf, numbers)
        touched = ~np.isnan(cells).all(axis=1) | units.index.isin(saves["unit"])
        touched |= units[columns.remarks].notna().any(axis=1).to_numpy()
        note_rows(units, used=int(touched.sum()), left_out={"nothing entered": int((~touched).sum())})
        note_column(units, id, "the id")
        for column, values in zip(self.names, numbers.T, strict=True):
            note_column(units, column, "--value", values, among=touched & ~closed)
        units, cells = units[touched], cells[touched]

        states = saves.iloc[:, 3:].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        states = np.where(saves[["inaccessible"]].to_numpy(bool), np.inf, states)
        places, tokens, saved, entries = saves.groupby("unit").indices, saves["token"].to_numpy(), [], []
        for key, now in zip(units.index, cells, strict=True):
            own = places.get(key, [])
            was_empty = not len(own) or tokens[own[0]] != ""  # the state at the export has no token
            saved.append(np.vstack([np.full((int(was_empty), len(now)), np.nan), states[own]]))
            entries.append(f"{tokens[own[-1]] if len(own) else ''} {now.tolist()}")
        remarks = (units[column].to_numpy(object) for column in ("status", *columns.remarks))
        visits = dict(zip(_VISITS, (units[id].astype(str).to_numpy(), name, *remarks, entries), strict=True))
        edited = units.index.isin(saves["unit"][tokens != ""]) | ~units.index.isin(saves["unit"])
        if not edited.any():
            warn(
                f"{name} holds nothing that was entered after the export. If the crew saved values, this is another "
                "copy, or they are in a .gpkg-wal file on the device. Close the project there, and copy its "
                "whole folder."
            )
        return FieldFile(name, rows[touched], cells, saved, pd.DataFrame(visits), edited)

    def joined(
        self, tables: Tables, typed: FloatArray, status: np.ndarray, batch: Batch
    ) -> tuple[FloatArray, np.ndarray, Batch]:
        """The survey's values and statuses with the crews' laid over them, and what is left of the batch."""
        closed = inaccessible_units(pd.DataFrame({"status": status}))
        present, seen = np.where(closed[:, None], np.inf, typed), _seen(tables)
        listing = batch.visited if isinstance(batch.visited, pd.DataFrame) else None
        *of_tables, of_points, of_visited = tests_for(batch.spec.where, [*self.tables, batch.points, listing])
        offers = [_offer_of_file(file, present, seen) for file in self.files]
        for table, where in zip(self.tables, of_tables, strict=True):
            spec = replace(
                batch.spec, where=where, count=None, missing=self.survey.workings.codes(batch.spec.missing)
            )
            empty, population = np.full(typed.shape, np.nan), self.survey.workings.population
            values, now_closed = Batch(spec, table).laid_over(population, self.names, empty, closed)
            cells = np.where(now_closed[:, None], np.where(closed, np.nan, np.inf)[:, None], values)
            given = ~np.isnan(cells)
            offers.append(Offer(source_of(table, f"table {len(offers) + 1}"), cells, given, given))

        merged, agreed = present.copy(), np.full(typed.shape, np.nan)
        for offer in offers:
            merged[offer.given & offer.replaces & np.isnan(offer.cells)] = np.nan
            filled = offer.given & ~np.isnan(offer.cells)
            self._conflicts |= filled & ~np.isnan(agreed) & (agreed != offer.cells)
            self._conflicts |= filled & ~offer.replaces & ~np.isnan(present) & (present != offer.cells)
            agreed[filled] = offer.cells[filled]
        merged = np.where(self._conflicts, present, np.where(np.isnan(agreed), merged, agreed))
        self._name_conflicts(offers, present)
        now_closed = np.isinf(merged).sum(axis=1) == len(self.names)
        values = np.where((closed & now_closed)[:, None], typed, np.where(np.isinf(merged), np.nan, merged))
        status = np.where(now_closed, "inaccessible", np.where(closed, "to_visit", status))
        rest = replace(batch.spec, where=[*dict.fromkeys([*of_points, *of_visited])], values_id=None)
        return values, status, replace(batch, spec=rest if self.tables else batch.spec)

    def _name_conflicts(self, offers: Sequence[Offer], present: FloatArray) -> None:
        told = []
        for unit, column in zip(*np.nonzero(self._conflicts), strict=True):
            claims = [
                (offer.author(unit), offer.cells[unit, column])
                for offer in offers
                if offer.given[unit, column]
            ]
            claims = [("the survey", present[unit, column]), *claims]
            claims = [(who, cell) for who, cell in claims if not np.isnan(cell)]
            words = (
                f"{'inaccessible' if np.isinf(cell) else f'{cell:.15g}'} in {who}" for who, cell in claims
            )
            told.append(f"{self.names[column]} of {self.ids[unit]} is {' but '.join(words)}")
            for who, cell in claims:
                one = np.arange(len(self.names))[None] == column
                row = log_entries(
                    self.ids[[unit]], self.names, np.where(one & np.isfinite(cell), cell, np.nan), one
                )
                self._rivals.append(row.assign(conflict=who + ": inaccessible" * bool(np.isinf(cell))))
        if told:
            warn(
                f"The crews are in conflict over {counted(len(told), 'value')}: {'; '.join(told[:30])}"
                f"{'; and more' * (len(told) > 30)}. All are kept in the table {LOG_TABLE}, and the survey keeps what "
                "it had there. Type the right value into the survey, or give it in a table."
            )

    def record(self, tables: Tables, survey: Survey) -> None:
        """Keep in the survey's file who was where, and every value of a conflict."""
        if self._rivals:
            # The last entry for a unit must be the value that stands.
            standing = log_entries(self.ids, self.names, survey.workings.values, self._conflicts)
            tables.extend(LOG_TABLE, pd.concat([*self._rivals, standing]))
        for file in self.files:
            seen, visits = _seen(tables), file.visits[file.edited]
            if any(
                fresh := [entry not in seen for entry in zip(visits["unit"], visits["entry"], strict=True)]
            ):
                tables.extend(VISITS_TABLE, visits[fresh])


def _seen(tables: Tables) -> set[tuple[str, str]]:
    """The entries of field files that earlier steps have dealt with."""
    if not {"unit", "entry"} <= {*tables.columns(VISITS_TABLE)}:
        return set()
    return {*tables.read(VISITS_TABLE, ["unit", "entry"]).itertuples(index=False, name=None)}


def _offer_of_file(file: FieldFile, present: FloatArray, seen: set[tuple[str, str]]) -> Offer:
    """Only what the crew changed, and has not handed in before, so that an old copy undoes no correction.

    A crew may replace a value that its own file once held. Any other is another crew's.
    """
    offer = Offer(file.name, np.full(present.shape, np.nan), *np.zeros((2, *present.shape), dtype=bool))
    for unit, now, saved, visit in zip(
        file.rows, file.cells, file.saved, file.visits.itertuples(), strict=True
    ):
        changed = ((saved != now) & ~(np.isnan(saved) & np.isnan(now))).any(axis=0)
        handed_in = ((visit.unit, visit.entry) in seen) & ~np.isnan(present[unit])
        offer.cells[unit], offer.given[unit] = now, changed & ~handed_in
        offer.replaces[unit] = (saved == present[unit]).any(axis=0)
        offer.observers[unit] = visit.observer if isinstance(visit.observer, str) else ""
    return offer
