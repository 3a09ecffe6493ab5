"""Gathering a sample's responses, wherever the user put them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.spatial.intake import Intake
from geoacs.strata.analysis import submissions, words
from geoacs.strata.analysis.plan import DESIGN_COLUMNS, Plan
from geoacs.strata.analysis.words import Variable
from geoacs.tables.account import entered, note_column
from geoacs.tables.codes import Codes
from geoacs.tables.columns import (
    as_typed,
    cited,
    column_source,
    find_column,
    folded,
    is_in_group,
    names_in,
    quoted,
    value_labels,
)
from geoacs.tables.conditions import UNKNOWN, Test, judged
from geoacs.tables.ids import guess_id, locate, table_by_id, unit_ids


class Source(NamedTuple):
    """A column of a table, and the place there of each row of the responses; -1 where it has none."""

    table: pd.DataFrame
    column: str
    places: IntArray

    def read(self, reader: Callable[[Intake, str], Any], codes: Codes) -> pd.Series:
        """What ``reader`` makes of the cells that the rows have. No other cell can stop the job."""
        own = np.unique(self.places[self.places >= 0])
        cells = reader(Intake(self.table.iloc[own], codes), self.column)
        return pd.Series(cells).set_axis(own).reindex(self.places).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Responses:
    """One row for each unit of the sample. The ``table``'s values win over the sample's and the units'.

    ``table_id`` is the table's column of ids. Only the rows that are ``kept`` count: those of the table, or with
    none those of the sample.
    """

    plan: Plan
    id: str | None
    codes: Codes
    table: pd.DataFrame | None = None
    table_id: str = ""
    kept: BoolArray | None = None

    @property
    def rows(self) -> pd.DataFrame:
        """The rows that the values belong to."""
        return self.plan.sample

    @cached_property
    def owners(self) -> IntArray:
        """Each row's place in the sample."""
        return np.arange(len(self.plan.sample))

    @cached_property
    def table_rows(self) -> IntArray:
        """Each row's place in the table, or -1."""
        assert self.table is not None
        given = np.flatnonzero(self._frame_rows >= 0)
        if (repeated := pd.Index(self._frame_rows).duplicated(keep=False) & (self._frame_rows >= 0)).any():
            shared = submissions.interviews(self.table.iloc[given])
            raise GeoacsError(
                f'{source_of(self.table, "the table")}: column "{self.table_id}" has repeated ids: '
                f"{cited(self.table, self.table_id, repeated)}. "
                + (f'By its column "{shared[0]}" it has {shared[1]}, as a roster does. ' if shared else "")
                + "Give one row for each unit, or choose among its rows with --where."
            )
        places = np.full(len(self._frame), -1)
        places[self._frame_rows[given]] = given
        return places[self._places]

    @property
    def source(self) -> str:
        return source_of(self.table, source_of(self.plan.sample))

    def variable(self, name: str, asked: BoolArray, kind: str | None = None) -> Variable:
        """The answers of the rows that were ``asked``: numbers, yes and no as 1 and 0, or categories.

        ``kind`` is the option that says how to read them, if one does.
        """
        reserved = folded(name) in DESIGN_COLUMNS
        if reserved and self.table is None:
            raise GeoacsError(
                f'"{name}" is a column of the design. Give the responses another name, or use --values.'
            )
        if kind == "--multiple" and (ticks := self._ticks(name, asked)) is not None:
            return words.ticked(name, ticks)
        sources = self._sources(name, asked)[: 1 if reserved else None]
        table, column, _ = sources[0]
        subject, named = f'{column_source(table, column)}: column "{column}"', value_labels(table, column)
        all_real, name = self.codes.of(column).rest_is_real, f"{column}_response" if reserved else column
        are_numbers = [each.table[each.column].dtype.kind in "iufb" for each in sources]
        if kind is None and all(are_numbers):
            return self._numbers(name, sources, subject)
        text = self._merged(sources, words.labels)
        if kind is None and words.are_numbers(text):
            return self._numbers(name, sources, subject)
        if kind is None and any(
            is_number and each.read(words.labels, self.codes).notna().any()
            for each, is_number in zip(sources, are_numbers, strict=True)
        ):
            raise GeoacsError(
                f"{subject} has numbers in one place, but elsewhere it has words. Write all its answers in one way."
            )
        for each in sources:
            note_column(each.table, each.column, kind or "--value", among=self._mask(each))
        text = text if all_real else words.without_blanks(text, subject)
        if kind == "--multiple":
            return words.several(name, text, subject)
        found = words.categorical(
            name, words.labelled(text, named) if named else text, subject, asked=bool(kind)
        )
        if kind is None and found.categories:
            answer = words.combined(found.categories)
            if answer or (self._choice_columns(column) and any(" " in each for each in found.categories)):
                warn(
                    f"{subject} seems to allow several choices{f', as in {quoted([answer])}' if answer else ''}. "
                    "Each combination is taken as a category. For the share that gave each choice, name the column "
                    "with --multiple. If they are single answers, name it with --categories."
                )
        return found

    def _numbers(self, name: str, sources: list[Source], subject: str) -> Variable:
        table, column, _ = sources[0]
        try:
            values = self._merged(sources, Intake.unscreened).to_numpy(dtype=float, copy=True)
        except GeoacsError as error:
            if self._merged(sources, words.labels).nunique() > words.MOST_CATEGORIES:
                raise
            raise GeoacsError(
                f"{error} For the share of each answer, name the column with --categories, or with --multiple if "
                "an answer may hold several."
            ) from error
        if named := value_labels(table, column):
            values = words.by_labels(values, named, subject, all_real=self.codes.of(column).rest_is_real)
        self._screen(sources[0], values)
        return Variable(name, values)

    def _choice_columns(self, name: str) -> dict[str, str]:
        """The column that an app exports for each choice of a question, such as fuel/wood or fuel__1."""
        if self.table is None:
            return {}
        split = (re.fullmatch(r"(.+?)(?:/|__)([^/]+)", str(column)) for column in self.table.columns)
        found = [m for m in split if m and (folded(m[1]) == folded(name) or is_in_group(m[1], name))]
        exact = [m for m in found if folded(m[1]) == folded(name)] or found
        return {m[2]: m[0] for m in exact} if len({m[1] for m in exact}) == 1 and len(exact) > 1 else {}

    def _ticks(self, name: str, asked: BoolArray) -> pd.DataFrame | None:
        columns = self._choice_columns(name)
        if self.table is None or not columns:
            return None
        ticks = {}
        for choice, column in columns.items():
            source = Source(self.table, column, np.where(asked, self.table_rows, -1))
            note_column(self.table, column, "--multiple")
            self._screen(source, values := source.read(Intake.unscreened, self.codes).to_numpy(dtype=float))
            ticks[choice] = values
        return pd.DataFrame(ticks)

    def labels(self, name: str, option: str, *, of_frame: bool) -> tuple[str, pd.Series]:
        """A column as text. Where the table has none, the frame's own may stand in if it is ``of_frame``."""
        sample, units = self.plan.sample, self.plan.units
        found = self._in_table(name, option, needed=not (_has(sample, name) or _has(units, name)))
        if of_frame or not (found and _has(units, name)):
            if _has(sample, name) or not (found or _has(units, name)):
                rows = self.owners if of_frame else self._typed_rows
                found.append(Source(sample, find_column(sample, name, option=option), rows))
            if _has(units, name) and units is not None and (self.id or not _has(sample, name)):
                found.append(Source(units, find_column(units, name), self._places[self.owners]))
        for each in found:
            note_column(each.table, each.column, option, among=self._mask(each))
        text = self._merged(found, _groups)
        named = value_labels(found[0].table, found[0].column)
        return found[0].column, words.labelled(text, named) if named else text

    def counts(self, name: str, option: str) -> tuple[str, FloatArray]:
        """A column of numbers from the table or, if that lacks it, from the sample."""
        sample = self.plan.sample
        (source,) = self._in_table(name, option, needed=not _has(sample, name)) or [
            Source(sample, find_column(sample, name, option=option), self.owners)
        ]
        note_column(source.table, source.column, option)
        self._screen(source, values := source.read(Intake.unscreened, self.codes).to_numpy(dtype=float))
        return source.column, values

    def of_frame(self, column: str, option: str = "--aux") -> tuple[FloatArray, FloatArray]:
        """A column of the units: for each row, and for the whole frame."""
        values = Intake(self._frame, self.codes).numbers(column, option)
        return values[self._places[self.owners]], values

    def among(self, tests: Sequence[str]) -> tuple[FloatArray, bool]:
        """Each row's verdict in tests of its answers and of the frame's columns, and whether an answer is tested."""
        sample, units = self.plan.sample, self.plan.units
        known = sample if units is None or not self.id else _beside(sample, units, self._places)
        table, places = known, self.owners
        if self.table is not None:
            own = np.flatnonzero(self.table_rows >= 0)
            table = _beside(self.table.iloc[self.table_rows[own]], known, self.owners[own])
            places = np.where(self.table_rows >= 0, np.cumsum(self.table_rows >= 0) - 1, -1)
        columns = {column for text in tests for column in Test.parse(text, table, "--among").columns}
        in_table = self.table is not None and bool(columns & set(self.table.columns))
        is_answer = units is None or not columns <= set(units.columns)
        if not in_table:
            table, places = known, self._typed_rows if is_answer else self.owners
        verdicts = judged(Intake(table, self.codes), tests, "--among")
        for column in columns:
            owner = next(each for each in (self.table, sample, units) if each is not None and column in each)
            note_column(table if owner is self.table else owner, column, "--among")
        return np.append(verdicts, UNKNOWN)[places], is_answer

    def _in_table(self, name: str, option: str, *, needed: bool) -> list[Source]:
        if self.table is None or not (needed or _has(self.table, name)):
            return []
        return [Source(self.table, find_column(self.table, name, option=option), self.table_rows)]

    def _sources(self, name: str, asked: BoolArray) -> list[Source]:
        """Where a variable's answers are, in the order in which they count."""
        sample, units = self.plan.sample, self.plan.units
        found, typed = self._in_table(name, "--value", needed=True), []
        if found and found[0].column == self.table_id:
            raise GeoacsError(f'"{self.table_id}" is the column of ids. Name a column of responses.')
        name = found[0].column if found and not (_has(sample, name) or _has(units, name)) else name
        if not (found and (units is None or self.plan.of_areas)):
            if _has(sample, name) or not (found or _has(units, name)):
                typed.append(Source(sample, find_column(sample, name, option="--value"), self._typed_rows))
            if units is not None and _has(units, name):
                rows = np.where(self._typed_rows >= 0, self._places, -1)
                typed.append(Source(units, find_column(units, name), rows))
                if doubt := self._came_with_frame(typed):
                    typed = [] if found else typed[:1]
                    if not found:
                        warn(f'"{typed[0].column}" {doubt}, so it may hold the frame\'s data, not responses.')
        if found:
            self._warn_of_outsiders(found[0].column)
        for each in found + typed:
            note_column(each.table, each.column, "--value")
        return [each._replace(places=np.where(asked, each.places, -1)) for each in found + typed]

    def _came_with_frame(self, typed: list[Source]) -> str:
        """The sign, if any, that a column is older than the draw. It must not stand in for a missing response."""
        units, column, _ = typed[-1]
        given = units[column].notna().to_numpy() & ~Intake(units, self.codes).declared(column)
        given[self._places] = False
        if given.any() and as_typed(units[[column]][given], column).notna().any():
            return "has values outside the sample too"
        # A census has no unit outside its sample. But a response is typed into one layer, not into both.
        cells = [each.read(words.labels, self.codes) for each in typed]
        return (
            "has the same values in the units layer" if len(cells) > 1 and cells[0].eq(cells[1]).any() else ""
        )

    def _warn_of_outsiders(self, column: str) -> None:
        if self.table is not None and (others := self.outsiders).any():
            others = others & words.labels(Intake(self.table, self.codes), column).notna().to_numpy()
            if others.any():
                warn(
                    f"{source_of(self.table, 'The table')} has values for {counted(int(others.sum()), 'unit')} "
                    f"outside the sample ({listed(self._ids[np.sort(self._frame_rows[others])])}). They are left out."
                )

    @cached_property
    def outsiders(self) -> BoolArray:
        """The table's rows for units that are not in the sample."""
        return (self._frame_rows >= 0) & ~np.isin(self._frame_rows, self._places)

    def _merged(self, sources: list[Source], reader: Callable[[Intake, str], Any]) -> pd.Series:
        cells = sources[0].read(reader, self.codes)
        for other in sources[1:]:
            cells = cells.fillna(other.read(reader, self.codes))
        return cells

    @staticmethod
    def _mask(source: Source) -> BoolArray:
        return np.isin(np.arange(len(source.table)), source.places)

    def _screen(self, source: Source, values: FloatArray) -> None:
        """Look for codes among the values that count, which a message finds by their row or their id."""
        table, column, _ = source
        if table is self.plan.sample and not _has(self.plan.units, column) and self.table is None:
            answered = table[[column]].assign(**{column: values})
        else:
            key = self.id or guess_id(self.plan.sample)
            ids = {key: self.plan.sample[key].to_numpy()[self.owners]} if key in self.plan.sample else {}
            answered = pd.DataFrame({**ids, column: values}, self.rows.index)
            set_origin(answered, joined={column: (self.source, key)})
        intake = Intake(answered, self.codes)
        intake.screen(column, values, asked=True)
        intake.screen_sample(column, values)

    @property
    def _typed_rows(self) -> IntArray:
        """Each row's place in the sample, for answers that were typed there."""
        if self.table is not None or self.kept is None:
            return self.owners
        return np.where(self.kept, self.owners, -1)

    @property
    def _frame(self) -> pd.DataFrame:
        return self.plan.sample if self.plan.units is None else self.plan.units

    @cached_property
    def key(self) -> str:
        """The plan's column of ids."""
        if (id := self.id or guess_id(self.plan.sample)) is None:
            raise GeoacsError(
                f"{source_of(self.plan.sample)}: no column is obviously the id. Name it with --id."
            )
        key = find_column(self._frame, id, option="--id")
        for table in (self.plan.sample, self._frame):
            note_column(table, key, "the id")
        return key

    @cached_property
    def _ids(self) -> pd.Index:
        return unit_ids(self._frame, self.key)

    @cached_property
    def _places(self) -> IntArray:
        """Where the sample's units are in the frame."""
        return locate(self._ids, unit_ids(self.plan.sample, self.key), source=source_of(self._frame))

    @cached_property
    def _frame_rows(self) -> IntArray:
        """The place in the frame of each row of the table; -1 for a row that is blank or not kept."""
        assert self.table is not None
        table, key = self.table, self.table_id
        nameless = as_typed(table, key).isna().to_numpy()
        if (lacking := nameless & self.kept & table.drop(columns=key).notna().any(axis=1).to_numpy()).any():
            raise GeoacsError(
                f"{Intake(table).has(key, lacking, 'empty id')}: {cited(table, key, lacking)}. "
                f"Give every household {'the id of its area' if self.plan.of_areas else 'its id'}."
            )
        codes, names = pd.factorize(names_in(table, key).where(~nameless & self.kept))
        against = f"{source_of(table, 'the table')}, joined to {source_of(self._frame)}"
        return np.append(locate(self._ids, pd.Index(names), source=against), -1)[codes]


class Households(Responses):
    """The ``table`` has a row for each household, so several for each area of the sample."""

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The table's rows beside their areas, and an empty row for each area that has none."""
        assert self.table is not None
        areas = self.plan.sample.iloc[self.owners].reset_index(drop=True)
        own = {folded(name) for name in areas.columns} | {getattr(self.table, "active_geometry_name", None)}
        more = self.table[[name for name in self.table.columns if folded(name) not in own]]
        more = more.reset_index(drop=True).reindex(self.table_rows).reset_index(drop=True)
        return set_origin(pd.concat([areas, more], axis=1), like=areas, rows=())

    @cached_property
    def owners(self) -> IntArray:
        assert self.table is not None
        if self.outsiders.any():
            names = as_typed(self.table, self.table_id)[self.outsiders].unique()
            raise GeoacsError(
                f"{source_of(self.table, 'the table')} has responses from {counted(len(names), 'area')} that the "
                f"plan did not draw ({self.table_id} {listed(names)}). Correct their ids, or delete those rows."
            )
        found = pd.Index(self._places).get_indexer(self._frame_rows[self._frame_rows >= 0])
        return np.r_[found, np.setdiff1d(np.arange(len(self.plan.sample)), found)]

    @cached_property
    def table_rows(self) -> IntArray:
        given = np.flatnonzero(self._frame_rows >= 0)
        return np.r_[given, np.full(len(self.owners) - len(given), -1)]


def responses_to(
    plan: Plan, values: pd.DataFrame | Mapping[Any, Any] | None, names: list[str], options: Mapping[str, Any]
) -> tuple[Responses, dict[str, BoolArray]]:
    """The responses in the shape that the plan's design gives them, and the rows that are not kept, by reason."""
    typed, where = Responses(plan, options["id"], Codes.parse(options["missing"])), options["where"]
    if values is None:
        if options["values_id"] is not None:
            raise GeoacsError("--values-id names a column of the table of --values. Give that table too.")
        reasons = submissions.reasons_to_leave(Intake(plan.sample, typed.codes), where)
        return replace(typed, kept=~np.any(list(reasons.values()), axis=0)), reasons
    if not isinstance(values, pd.DataFrame):
        values = entered(table_by_id(values, options["values_id"] or typed.key, names), "values")
    try:
        key = find_column(
            values, options["values_id"] or typed.key, option="--values-id" if options["values_id"] else None
        )
    except GeoacsError as error:
        if options["values_id"]:
            raise
        raise GeoacsError(f"{error} Name its column of ids with --values-id.") from error
    note_column(values, key, "the id")
    codes = submissions.with_own_codes(values, typed.codes)
    reasons = submissions.reasons_to_leave(Intake(values, codes), where)
    kept = ~np.any(list(reasons.values()), axis=0)
    asked = [*names, *filter(None, (options[name] for name in ("by", "status", "listed")))]
    reasons["sent twice"] = again = np.zeros(len(values), dtype=bool)
    again[kept] = submissions.sent_again(values[kept], key, asked)
    kind = Households if plan.of_areas else Responses
    return kind(plan, options["id"], codes, values, key, kept & ~again), reasons


def _groups(intake: Intake, column: str) -> pd.Series:
    text = words.labels(intake, column)
    intake.screen_labels(column, *pd.factorize(text))
    return text


def _beside(table: pd.DataFrame, other: pd.DataFrame, places: IntArray) -> pd.DataFrame:
    """A table with the columns that only ``other`` has, from these places of it."""
    own, other = set(map(folded, table.columns)), other.iloc[places]
    more = [name for name, kind in other.dtypes.items() if folded(name) not in own and kind != "geometry"]
    return table.assign(**{str(name): names_in(other, name).array for name in more})


def _has(table: pd.DataFrame | None, name: str) -> bool:
    return table is not None and (name in table.columns or bool(submissions.meant(table, [name])))
