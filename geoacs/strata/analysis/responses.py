"""Gathering a sample's responses, wherever the user put them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.core.specification import Specification
from geoacs.spatial.intake import Intake
from geoacs.strata.analysis import categories, submissions
from geoacs.strata.analysis.categories import Variable, labels
from geoacs.strata.analysis.plan import DESIGN_COLUMNS, Plan
from geoacs.strata.planning.population import seems_a_count
from geoacs.tables.account import entered, note_column, note_rows
from geoacs.tables.codes import Codes, Missing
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


@dataclass(frozen=True, kw_only=True)
class Questions(Specification):
    """Which rows and columns of the responses count, and how to read them."""

    value: list[str]
    by: str | None
    status: str | None
    listed: str | None
    where: list[str]
    among: list[str]
    categories: list[str]
    multiple: list[str]
    values_id: str | None
    id: str | None
    missing: Missing

    def kinds(self) -> dict[str, str | None]:
        """Each variable, with the option that says how to read it."""
        if both := [name for name in self.categories if folded(name) in map(folded, self.multiple)]:
            raise GeoacsError(f"Give {quoted(both)} to --categories or to --multiple, but not to both.")
        kinds: dict[str, str | None] = dict.fromkeys(self.value)
        for option, names in (("--categories", self.categories), ("--multiple", self.multiple)):
            for name in names:
                kinds[next((own for own in self.value if _is(own, name) or _is(name, own)), name)] = option
        return kinds


class Source(NamedTuple):
    """A column of a table, and the place there of each row of the responses; -1 where it has none."""

    table: pd.DataFrame
    column: str
    places: IntArray

    def read(self, reader: Callable[[Intake, str], Any], codes: Codes) -> pd.Series:
        """What ``reader`` makes of the cells that the rows have. No other cell can stop the job."""
        own = np.flatnonzero(np.bincount(self.places[self.places >= 0]))
        cells = reader(
            Intake(self.table if len(own) == len(self.table) else self.table.iloc[own], codes), self.column
        )
        return pd.Series(cells).set_axis(own).reindex(self.places).reset_index(drop=True)

    def note(self, option: str) -> None:
        note_column(self.table, self.column, option, among=np.isin(np.arange(len(self.table)), self.places))


@dataclass(frozen=True, eq=False)
class Responses:
    """One row for each unit of the sample. The ``table``'s values win over the sample's and the units'.

    ``table_id`` is the table's column of ids. Some rows are ``left_out``, by reason: rows of the table, or with
    none rows of the sample.
    """

    plan: Plan
    id: str | None
    codes: Codes
    left_out: dict[str, BoolArray]
    table: pd.DataFrame | None = None
    table_id: str = ""
    _doubts: dict[str, list[str]] = field(default_factory=dict)  # columns that seem older than the draw

    @cached_property
    def kept(self) -> BoolArray:
        return ~np.any(list(self.left_out.values()), axis=0)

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
        places = np.full(len(self.plan.frame), -1)
        places[self._frame_rows[given]] = given
        return places[self._places]

    @property
    def source(self) -> str:
        return source_of(self.table, source_of(self.plan.sample))

    @cached_property
    def ids(self) -> np.ndarray:
        """What a message calls each row: its id, or else its number."""
        if (key := self.id or guess_id(self.plan.sample)) in self.plan.sample:
            return self.plan.sample[key].to_numpy()[self.owners]
        return np.char.add("row ", (self.owners + 1).astype(str))

    def has(self, name: str) -> bool:
        """Whether the responses, the sample or the frame have such a column."""
        return any(has(each, name) for each in (self.table, self.plan.sample, self.plan.units))

    def frame_labels(self, column: str) -> pd.Series | None:
        """A column of the whole frame as text, if the frame has it."""
        if (units := self.plan.units) is None or column not in units:
            return None
        return categories.labelled(labels(Intake(units, self.codes), column), value_labels(units, column))

    def variable(self, name: str, asked: BoolArray, kind: str | None = None) -> Variable:
        """The answers of the rows that were ``asked``: numbers, yes and no as 1 and 0, or categories.

        ``kind`` is the option that says how to read them, if one does.
        """
        reserved = folded(name) in DESIGN_COLUMNS
        if reserved and self.table is None:
            raise GeoacsError(
                f'"{name}" is a column of the design. Give the responses another name, or use --values.'
            )
        if kind == "--multiple" and (columns := self._choice_columns(name)):
            ticks = {choice: self.counts(column, kind, asked) for choice, column in columns.items()}
            return categories.ticked(name, pd.DataFrame(ticks))
        sources = self._sources(name, asked)[: 1 if reserved else None]
        table, column, _ = sources[0]
        subject, named = f'{column_source(table, column)}: column "{column}"', value_labels(table, column)
        all_real, name = self.codes.of(column).rest_is_real, f"{column}_response" if reserved else column
        are_numbers = [each.table[each.column].dtype.kind in "iufb" for each in sources]
        if kind is None and all(are_numbers):
            return self._numbers(name, sources, subject)
        text = self._merged(sources, labels)
        if kind is None and categories.are_numbers(text):
            return self._numbers(name, sources, subject)
        if kind is None and any(
            is_number and each.read(labels, self.codes).notna().any()
            for each, is_number in zip(sources, are_numbers, strict=True)
        ):
            raise GeoacsError(
                f"{subject} has numbers in one place, but elsewhere it has words. Write all its answers in one way."
            )
        for each in sources:
            each.note(kind or "--value")
        text = text if all_real else categories.without_blanks(text, subject)
        if kind == "--multiple":
            return categories.several(name, text, subject)
        found = categories.categorical(name, categories.labelled(text, named), subject, asked=bool(kind))
        if kind is None and found.categories:
            answer = categories.combined(found.categories)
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
            if self._merged(sources, labels).nunique() > categories.MOST_CATEGORIES:
                raise
            raise GeoacsError(
                f"{error} For the share of each answer, name the column with --categories, or with --multiple if "
                "an answer may hold several."
            ) from error
        if named := value_labels(table, column):
            values = categories.by_labels(values, named, subject, all_real=self.codes.of(column).rest_is_real)
        self._screen(sources[0], values)
        return Variable(name, values)

    def _choice_columns(self, name: str) -> dict[str, str]:
        """The column that an app exports for each choice of a question, such as fuel/wood or fuel__1."""
        if self.table is None:
            return {}
        split = (re.fullmatch(r"(.+?)(?:/|__)([^/]+)", str(column)) for column in self.table.columns)
        found = [m for m in split if m and _is(m[1], name)]
        exact = [m for m in found if folded(m[1]) == folded(name)] or found
        return {m[2]: m[0] for m in exact} if len({m[1] for m in exact}) == 1 and len(exact) > 1 else {}

    def labels(self, name: str, option: str, *, of_frame: bool) -> pd.Series:
        """A column as text, by name. Where the table has none, the frame's may stand in if it is ``of_frame``."""
        sample, units = self.plan.sample, self.plan.units
        found = self._in_table(name, option, needed=not (has(sample, name) or has(units, name)))
        if of_frame or not (found and has(units, name)):
            if has(sample, name) or not (found or has(units, name)):
                rows = self.owners if of_frame else self._typed_rows
                found.append(Source(sample, find_column(sample, name, option=option), rows))
            if has(units, name) and units is not None and (self.id or not has(sample, name)):
                found.append(Source(units, find_column(units, name), self._places[self.owners]))
        for each in found:
            each.note(option)
        table, column, _ = found[0]
        return categories.labelled(self._merged(found, _groups), value_labels(table, column)).rename(column)

    def counts(
        self, name: str, option: str, asked: BoolArray | bool = True, *, of_frame: bool = False
    ) -> pd.Series:
        """A column of numbers, under its name: the table's or the sample's, or the frame's if it is ``of_frame``."""
        sample, units = self.plan.sample, self.plan.units if of_frame else None
        found = self._in_table(name, option, needed=not (has(sample, name) or has(units, name)))
        if not found and units is not None and not has(sample, name):
            found = [Source(units, find_column(units, name, option=option), self._places[self.owners])]
        table, column, places = (
            found[0] if found else (sample, find_column(sample, name, option=option), self.owners)
        )
        note_column(table, column, option)
        source = Source(table, column, np.where(asked, places, -1))
        self._screen(source, values := source.read(Intake.unscreened, self.codes).to_numpy(dtype=float))
        return pd.Series(values, name=column)

    def auxiliary(self, names: list[str]) -> tuple[FloatArray, FloatArray]:
        """A constant and the frame's columns less their means, for each row; and their totals over the frame."""
        covered, size, frame = self.plan.covered(), self.plan.size, Intake(self.plan.frame, self.codes)
        sizes = frame.numbers(size, "the size")[covered] if size else np.ones(covered.sum())
        columns, source = [np.ones(len(covered))], source_of(frame.table)
        for name in names:
            column, *under = _ratio(frame.table, self.plan.pred or name if name == "pred" else name)
            values = covariate_numbers(frame, column)
            for divisor in (frame.numbers(each, "--aux") for each in under):
                values = values / np.where(divisor, divisor, np.nan)
            if gaps := int(np.isnan(values[covered]).sum()):
                raise GeoacsError(
                    f'{source}: column "{"/".join([column, *under])}" (--aux) is empty for '
                    f"{counted(gaps, 'unit')}. Choose a column that is known for the whole frame."
                )
            if size and not under and column != size:
                note_column(frame.table, column, "--aux, as a mean for each household")
                if seems_a_count(values[covered], sizes):
                    warn(
                        f'{source}: column "{column}" (--aux) grows with "{size}", as a count for a whole area '
                        f'does. But it is taken as each household\'s mean. For a count, give --aux "{column}/{size}".'
                    )
            columns.append(values - np.average(values[covered], weights=sizes))
        return np.column_stack(columns)[self._places[self.owners]], np.r_[sizes.sum(), np.zeros(len(names))]

    def account(self, fates: dict[str, BoolArray]) -> None:
        """Account for each row of the inputs by the first of the ``fates`` that it meets. One of them is "used"."""

        def note(
            table: pd.DataFrame, places: IntArray, first: dict[str, BoolArray], remark: str = ""
        ) -> None:
            rest, counts = np.ones(len(table), dtype=bool), {}
            theirs = {fate: np.isin(np.arange(len(table)), places[rows]) for fate, rows in fates.items()}
            for fate, rows in (first | theirs).items():
                counts[fate], rest = int(np.sum(rest & rows)), rest & ~rows
            note_rows(table, used=counts.pop("used"), left_out=counts, remark=remark)

        note(self.plan.sample, self.owners, self.left_out if self.table is None else {})
        if (table := self.table) is not None:
            shared = submissions.interviews(table[self.kept]) or ("", "")
            first = self.left_out | {"not in the sample": self.outsiders, "empty": table.isna().all(axis=1)}
            note(table, self.table_rows, first, shared[1].partition(" rows ")[2])
        for sign, columns in self._doubts.items():
            if columns:
                warn(
                    f"{quoted(columns)} {'have' if columns[1:] else 'has'} {sign}, so it may be the frame's data, "
                    "and not responses. If it is older than the survey, give the responses with --values."
                )

    def among(self, tests: Sequence[str]) -> tuple[FloatArray, bool]:
        """Each row's verdict in tests of its answers and of the frame's columns, and whether an answer is tested."""
        sample, units = self.plan.sample, self.plan.units
        known = sample if units is None or not self.id else beside(sample, units, self._places)
        table, places = known, self.owners
        if self.table is not None:
            own = np.flatnonzero(self.table_rows >= 0)
            table = beside(self.table.iloc[self.table_rows[own]], known, self.owners[own])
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
        if self.table is None or not (needed or has(self.table, name)):
            return []
        return [Source(self.table, find_column(self.table, name, option=option), self.table_rows)]

    def _sources(self, name: str, asked: BoolArray) -> list[Source]:
        """Where a variable's answers are, in the order in which they count."""
        sample, units = self.plan.sample, self.plan.units
        found, typed = self._in_table(name, "--value", needed=True), []
        if found and found[0].column == self.table_id:
            raise GeoacsError(f'"{self.table_id}" is the column of ids. Name a column of responses.')
        name = found[0].column if found and not (has(sample, name) or has(units, name)) else name
        if not (found and (units is None or self.plan.of_areas)):
            if has(sample, name) or not (found or has(units, name)):
                typed.append(Source(sample, find_column(sample, name, option="--value"), self._typed_rows))
            if units is not None and has(units, name):
                rows = np.where(self._typed_rows >= 0, self._places, -1)
                typed.append(Source(units, find_column(units, name), rows))
                if doubt := self._came_with_frame(typed):
                    typed = [] if found else typed[:1]
                    self._doubts.setdefault(doubt, []).extend(each.column for each in typed)
        if found and self.outsiders.any():
            self._warn_of_outsiders(*found[0][:2])
        for each in found + typed:
            note_column(each.table, each.column, "--value")
        return [each._replace(places=np.where(asked, each.places, -1)) for each in found + typed]

    def _came_with_frame(self, typed: list[Source]) -> str:
        """The sign, if any, that a column is older than the draw. It must not stand in for a missing response."""
        units, column, _ = typed[-1]
        given = units[column].notna().to_numpy() & ~Intake(units, self.codes).declared(column)
        given[self._places] = False
        if given.any() and as_typed(units[[column]][given], column).notna().any():
            return "values outside the sample too"
        # A census has no unit outside its sample. But a response is typed into one layer, not into both.
        cells = [each.read(labels, self.codes) for each in typed]
        return "the same values in the units layer" if cells[1:] and cells[0].eq(cells[1]).any() else ""

    def _warn_of_outsiders(self, table: pd.DataFrame, column: str) -> None:
        if (others := self.outsiders & labels(Intake(table, self.codes), column).notna().to_numpy()).any():
            warn(
                f"{source_of(table, 'The table')} has values for {counted(int(others.sum()), 'unit')} outside the "
                f"sample ({listed(self._ids[np.sort(self._frame_rows[others])])}). They are left out."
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

    def _screen(self, source: Source, values: FloatArray) -> None:
        """Look for codes among the values that count, which a message finds by their row or their id."""
        table, column, _ = source
        if table is self.plan.sample and not has(self.plan.units, column) and self.table is None:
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
        return np.where(self.kept, self.owners, -1) if self.table is None else self.owners

    @cached_property
    def _ids(self) -> pd.Index:
        return unit_ids(self.plan.frame, self.plan.key(self.id))

    @cached_property
    def _places(self) -> IntArray:
        """Where the sample's units are in the frame."""
        own = unit_ids(self.plan.sample, self.plan.key(self.id))
        return locate(self._ids, own, source=source_of(self.plan.frame))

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
        against = f"{source_of(table, 'the table')}, joined to {source_of(self.plan.frame)}"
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


def responses_to(plan: Plan, values: pd.DataFrame | Mapping[Any, Any] | None, asked: Questions) -> Responses:
    """The responses in the shape that the plan's design gives them."""
    codes, own_id, names = Codes.parse(asked.missing), asked.values_id, list(asked.kinds())
    if values is None:
        if own_id is not None:
            raise GeoacsError("--values-id names a column of the table of --values. Give that table too.")
        left_out = submissions.reasons_to_leave(Intake(plan.sample, codes), asked.where)
        return Responses(plan, asked.id, codes, left_out)
    key = own_id or plan.key(asked.id)
    if not isinstance(values, pd.DataFrame):
        values = entered(table_by_id(values, key, names), "values")
    try:
        key = find_column(values, key, option=own_id and "--values-id")
    except GeoacsError as error:
        raise GeoacsError(str(error) + " Name its column of ids with --values-id." * (not own_id)) from error
    note_column(values, key, "the id")
    codes = submissions.with_own_codes(values, codes)
    left_out = submissions.reasons_to_leave(Intake(values, codes), asked.where)
    kept, used = ~np.any(list(left_out.values()), axis=0), [*names, asked.by, asked.status, asked.listed]
    left_out["sent twice"] = again = np.zeros(len(values), dtype=bool)
    again[kept] = submissions.sent_again(values[kept], key, list(filter(None, used)))
    return (Households if plan.of_areas else Responses)(plan, asked.id, codes, left_out, values, key)


def _ratio(units: pd.DataFrame, name: str) -> list[str]:
    """The column that ``name`` means; or if it is none, the two that it divides."""
    for cut in (at for at, letter in enumerate(name) if letter == "/" and not has(units, name)):
        if all(has(units, part) for part in (name[:cut], name[cut + 1 :])):
            return [find_column(units, part.strip()) for part in (name[:cut], name[cut + 1 :])]
    return [find_column(units, name, option="--aux")]


def _is(column: str, name: str) -> bool:
    return folded(column) == folded(name) or is_in_group(column, name)


def _groups(intake: Intake, column: str) -> pd.Series:
    text = labels(intake, column)
    intake.screen_labels(column, *pd.factorize(text))
    return text


def beside(table: pd.DataFrame, other: pd.DataFrame, places: IntArray) -> pd.DataFrame:
    """A table with the columns that only ``other`` has, from these places of it."""
    own, other = set(map(folded, table.columns)), other.iloc[places]
    more = [name for name, kind in other.dtypes.items() if folded(name) not in own and kind != "geometry"]
    return table.assign(**{str(name): names_in(other, name).array for name in more})


def has(table: pd.DataFrame | None, name: str) -> bool:
    """Whether a table has a column of this name, in any letter case or group."""
    return table is not None and (name in table.columns or bool(submissions.meant(table, [name])))


def covariate_numbers(frame: Intake, column: str) -> FloatArray:
    """A column of ``--aux``. One of categories is no slip of typing, and needs other advice."""
    try:
        return frame.numbers(column, "--aux")
    except GeoacsError as error:
        words = pd.Series(frame.table[column].dropna().unique()).astype(str)
        if words.empty or len(words) > 50 or pd.to_numeric(words, errors="coerce").notna().any():
            raise
        raise GeoacsError(
            f'{source_of(frame.table)}: column "{column}" (--aux) holds words, such as {quoted(words[:3])}. Give '
            "numbers: for categories, a column of 1 and 0 for each but one."
        ) from error
