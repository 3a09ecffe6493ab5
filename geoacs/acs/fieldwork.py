"""What a crew brings back: a table of values, points, and a list of the units that it searched."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.finds import sifted_points, sum_finds
from geoacs.acs.population import Population
from geoacs.acs.records import INACCESSIBLE, Sieve, refuse_unused, tests_for
from geoacs.acs.specification import NextSpecification, Where
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, Problems, counted, listed, together, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.spatial.intake import Intake
from geoacs.spatial.points import check_places
from geoacs.tables.account import entered, note_column, note_rows
from geoacs.tables.codes import Missing
from geoacs.tables.columns import as_text, find_column, folded, names_in, quoted, with_names
from geoacs.tables.ids import guess_id, locate, table_by_id, unit_ids
from geoacs.tables.joins import join_values
from geoacs.tables.words import Words, columns_named, plain_word

Values: TypeAlias = pd.DataFrame | Mapping[Any, Any]
Visited: TypeAlias = pd.DataFrame | Sequence[Any]

_NOT_FIELDWORK = re.compile(
    r"status|initial|next_draw.*|(map_|wgs84_)?(x|y|lon(gitude)?|lat(itude)?|easting|northing)"
)


@dataclass(frozen=True)
class Batch:
    """One step's fieldwork, and how to read it."""

    spec: NextSpecification
    table: Values | None = None
    points: gpd.GeoDataFrame | None = None
    visited: Visited | None = None

    @classmethod
    def empty(cls, missing: Missing = None) -> "Batch":
        return cls(NextSpecification(values_id=None, where=None, count=None, missing=missing))

    def laid_over(
        self, population: Population, names: Sequence[str], typed: FloatArray, inaccessible: BoolArray
    ) -> tuple[FloatArray, BoolArray]:
        """The values so far, a column for each name, with those of this batch in their place; and so the units
        that are inaccessible.

        A unit's points replace its value and are never added to it, so a batch can safely be given twice.
        """
        spec, table = self.spec, self.table
        refuse_unused(values_id=None if isinstance(table, pd.DataFrame) else spec.values_id)
        refuse_unused(count=spec.count if self.points is None else None)
        closed, opened = np.zeros((2, len(typed)), dtype=bool)
        if isinstance(table, Mapping | pd.Series):
            words = [
                id for id, cell in table.items() if isinstance(cell, str) and plain_word(cell) in INACCESSIBLE
            ]
            if words:
                closed[population.named_units(words)] = True
                table = {id: cell for id, cell in table.items() if id not in words} or None
        if table is not None and not isinstance(table, pd.DataFrame):
            table = entered(table_by_id(table, str(population.id), names), "values")
        listing = self.visited if isinstance(self.visited, pd.DataFrame) else None
        of_table, of_points, of_visited = tests_for(spec.where, [table, self.points, listing])
        given, searched = np.full(typed.shape, np.nan), None
        waiting = np.isnan(typed).sum(axis=1) > 0
        with Problems() as problems:
            with problems.caught():
                if table is not None:
                    given, marked, opened = self._of_table(population, names, table, of_table)
                    closed |= marked
            with problems.caught():
                searched, marked = self._searched(population, of_visited, waiting)
                closed |= marked
            if self.points is not None:
                with problems.caught():
                    sieve = sifted_points(self.points, of_points, spec.missing, partial=True)
                    sums, holder = sum_finds(sieve, population, names, spec.count)
        values = np.where(np.isnan(given), typed, given)
        if self.points is not None:
            taken, ids = np.bincount(holder[sieve.kept], minlength=len(sums)) > 0, population.ids
            if (
                searched is not None
            ):  # a point that strays over a border must not make a unit count as searched
                if (stray := taken & ~searched & (sums != values).any(axis=1)).any():
                    warn(
                        f"{sieve.source}: the points in {counted(int(stray.sum()), 'unit')} that --visited does not "
                        f"list are not taken: {listed(ids[stray])}. List those that were searched."
                    )
                taken &= searched
            sieve.leave(~taken[holder], "in units not searched")
            sieve.note()
            if (differing := taken & ((np.nan_to_num(given) != 0) & (given != sums)).any(axis=1)).any():
                raise GeoacsError(
                    f"{source_of(self.table, 'the table')} and {sieve.source} give different values for "
                    f"{listed(ids[differing])}. Correct one, or leave those units out of --values."
                )
            values[taken] = sums[taken]
        if searched is not None:
            empty = (searched & ~inaccessible & ~closed)[:, None] & np.isnan(values)
            if self.points is None and empty.any():
                units = counted(int(empty.any(axis=1).sum()), "unit")
                warn(f"There are no --points, so 0 is entered for {units} of --visited with an empty value.")
            values[empty] = 0.0
        opened |= ((np.nan_to_num(values) != 0) & (values != typed)).any(axis=1)
        if (opened := opened & inaccessible & ~closed).any():
            warn(
                f"{counted(int(opened.sum()), 'unit')} with the status inaccessible now counts as searched, as this "
                f"batch says: {listed(population.ids[opened])}. If that is wrong, set the status again."
            )
        return values, (inaccessible | closed) & ~opened

    def _of_table(
        self, population: Population, names: Sequence[str], table: pd.DataFrame, where: Where
    ) -> tuple[FloatArray, BoolArray, BoolArray]:
        """A table's values, the units that it marks as inaccessible, and those that it marks as searched."""
        id = str(population.id)
        with Problems() as problems:
            with problems.caught():
                key = _id_column(table, id, self.spec.values_id)
            columns = _value_columns(table, names)
        sieve = sifted_values(table, list(columns.values()), where, self.spec.missing, partial=True)
        sieve.roles |= {key: "the id"} | dict.fromkeys(columns.values(), "--value")
        closed, id_column = _units_of(population, table, key, sieve.inaccessible), key
        table, key = renamed_id(table[sieve.kept], key, id), id
        # Values that are named x and y are no coordinates.
        if getattr(table, "active_geometry_name", None) and not {"x", "y"} & {*map(folded, names)}:
            check_places(population.frame, table, id)
        own = {key, *sieve.roles, getattr(table, "active_geometry_name", None)}
        others = [name for name in table if name not in own and not _NOT_FIELDWORK.fullmatch(folded(name))]
        try:
            joined = join_values(population.frame[[key]], table[[key, *columns.values(), *others]], id=key)
        except GeoacsError:
            with Problems() as problems:  # the faults of the ids and of the numbers are named together
                with problems.caught():
                    raise
                set_origin(table, source=sieve.source)
                together(Intake.of(table, self.spec.missing).unscreened, columns.values())
        frame = population.frame
        if lost := [name for name in others if name in joined and _says_more(joined[name], frame.get(name))]:
            taken = f"{quoted(columns.values())} {'is' if len(columns) == 1 else 'are'} taken"
            warn(f"Only {taken} from the table, not {listed(lost)}. Enter those in the file.")
        set_origin(joined, mark=None)  # the table has its own place in the account
        numbers = together(Intake.of(joined, self.spec.missing).unscreened, columns.values())
        read = dict(zip(columns, numbers, strict=True))
        values = np.column_stack([read.get(name, np.full(len(joined), np.nan)) for name in names])
        sieve.note()
        for name, column in columns.items():
            note_column(sieve.table, column, "--value", read[name], among=~np.isnan(read[name]))
        filled = int((~np.isnan(values)).any(axis=1).sum())
        note_rows(sieve.table, used=filled, left_out={"no value": len(table) - filled})
        marked = _units_of(population, sieve.table, id_column, sieve.marked_searched & sieve.kept)
        return values, closed, marked & ~np.isnan(values).all(axis=1)

    def _searched(
        self, population: Population, where: Where, waiting: BoolArray
    ) -> tuple[BoolArray | None, BoolArray]:
        """The units that were searched, if there is a list of them, and those that it marks as inaccessible."""
        none = np.zeros(len(waiting), dtype=bool)
        if (table := self.visited) is None:
            return None, none
        if not isinstance(table, pd.DataFrame):
            return np.bincount(population.named_units(as_list(table)), minlength=len(none)) > 0, none
        key = _id_column(
            table, str(population.id), self.spec.values_id if self.spec.values_id in table else None
        )
        sieve = Sieve(Intake.of(table, self.spec.missing), where, partial=True)
        units = np.zeros(len(table), dtype=int)
        sieve.roles[key] = "the id"
        sieve.leave_rejected()
        units[sieve.kept] = population.named_units(names_in(table, key)[sieve.kept].tolist())
        sieve.leave_unsearched(waiting=waiting[units] & sieve.kept)
        sieve.note()
        searched = np.bincount(units[sieve.kept], minlength=len(none)) > 0
        return searched, _units_of(population, table, key, sieve.inaccessible)


def _units_of(population: Population, table: pd.DataFrame, key: str, rows: BoolArray) -> BoolArray:
    """Whether these rows of a table name each unit."""
    named = np.zeros(len(population.frame), dtype=bool)
    if rows.any():
        named[population.named_units(names_in(table, key)[rows].dropna().tolist())] = True
    return named


def _id_column(table: pd.DataFrame, id: str, given: str | None) -> str:
    """The table's column of ids: the ``given`` one, or that of the frame's name."""
    return find_column(table, given, option="--values-id") if given else find_column(table, id)


def renamed_id(table: pd.DataFrame, key: str, id: str) -> pd.DataFrame:
    """The table with its column of ids under the frame's name for them, in place of any other of that name."""
    if key == id:
        return table
    namesakes = [column for column in table if column != key and folded(column) == folded(id)]
    return with_names(table, key).drop(columns=namesakes).rename(columns={key: id})


def sifted_values(
    table: pd.DataFrame, columns: Sequence[str], where: Where, missing: Missing, *, partial: bool = False
) -> Sieve:
    """A table of values, less the rows that ``where`` does not select, that were rejected or not searched."""
    sieve = Sieve(Intake.of(table, missing), where, partial=partial)
    sieve.leave_rejected()
    sieve.leave_unsearched(values=columns)
    return sieve


def joined_values(
    frame: gpd.GeoDataFrame,
    table: pd.DataFrame,
    id: str | None,
    names: Sequence[str],
    spec: NextSpecification,
) -> gpd.GeoDataFrame:
    """The frame with the rows of a table that count. They must lie in the units that their ids name."""
    key, source = spec.values_id, source_of(table, "the table")
    sieve = sifted_values(table, names or ["value"], spec.where, spec.missing)
    if key is not None:
        if (id := id or origin_of(frame).id or guess_id(frame)) is None:
            raise GeoacsError(
                f"{source_of(frame)}: no column is obviously the id that --values-id matches. Add --id."
            )
        table = renamed_id(table, _id_column(table, id, key), id)
    rest = table[sieve.kept]
    set_origin(rest, like=table, skipped={**origin_of(table).skipped, **sieve.reasons})
    joined = join_values(frame, rest, id=id)
    set_origin(joined, roles=sieve.roles)
    for id in {str(id) for origin, id in origin_of(joined).joined.values() if origin == source}:
        if isinstance(rest, gpd.GeoDataFrame):
            check_places(frame, rest, id)
        if sieve.unsearched.any():  # so that --empty zero leaves them empty
            ids = names_in(table, find_column(table, id))[sieve.unsearched].unique()
            rows = locate(unit_ids(frame, id), list(ids), source=source)
            set_origin(joined, unsearched=tuple(frame.index[rows]))
        if sieve.inaccessible.any():
            ids = names_in(table, find_column(table, id))[sieve.inaccessible].unique()
            status = next(iter(columns_named(joined, ["status"])), "status")
            marks = (
                joined[status].to_numpy(object, copy=True) if status in joined else np.full(len(frame), None)
            )
            marks[locate(unit_ids(frame, id), list(ids), source=source)] = "inaccessible"
            joined[status] = marks
    return joined


def _value_columns(table: pd.DataFrame, names: Sequence[str]) -> dict[str, str]:
    """The table's column for each value that it has. It must have one, unless it marks inaccessible units."""
    columns = {}
    for name in names:
        with suppress(GeoacsError):
            columns[name] = find_column(table, name)
    if columns and (absent := [name for name in names if name not in columns]):
        warn(
            f"{source_of(table, 'the table')} has no column {quoted(absent)}, so those values stay as they are."
        )
    if not columns and any(
        Words.of(table, name).among(INACCESSIBLE).any() for name in columns_named(table, ["status"])
    ):
        return {}
    return columns or {names[0]: find_column(table, names[0])}


def _says_more(column: pd.Series, own: pd.Series | None) -> bool:
    """Whether a table's column holds anything that the frame's own column of that name does not."""
    filled = as_text(column).notna().to_numpy()
    if own is None:
        return bool(filled.any())
    ours, theirs = (pd.to_numeric(each[filled], errors="coerce").astype(float) for each in (own, column))
    return not (np.isclose(ours, theirs) | (as_text(own[filled]) == as_text(column[filled]))).all()
