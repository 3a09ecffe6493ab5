"""Gathering a sample's responses, wherever the user put them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.spatial.intake import Intake
from geoacs.strata.analysis import words
from geoacs.strata.analysis.plan import DESIGN_COLUMNS, Plan
from geoacs.tables.codes import Missing
from geoacs.tables.columns import cited, find_column, folded
from geoacs.tables.ids import guess_id, join_values, locate, table_by_id, unit_ids

Read = Callable[[Intake, str], FloatArray]


class Variable(NamedTuple):
    """A value for each row, NaN where there is none. With ``categories``, it is a place among them."""

    name: str
    values: FloatArray
    categories: list[str] | None = None

    @property
    def cells(self) -> Any:
        """The values as a table shows them."""
        if self.categories is None:
            return self.values
        return pd.array(self.categories, "string").take(
            np.nan_to_num(self.values, nan=-1).astype(int), allow_fill=True
        )


@dataclass(frozen=True, eq=False)
class Responses:
    """One row for each unit of the sample. The ``table``'s values win over the sample's and the units'."""

    plan: Plan
    table: pd.DataFrame | None
    id: str | None
    missing: Missing

    @property
    def rows(self) -> pd.DataFrame:
        """The rows that the values belong to."""
        return self.plan.sample

    @property
    def owners(self) -> IntArray:
        """Each row's place in the sample."""
        return np.arange(len(self.plan.sample))

    def variable(self, name: str, option: str = "--value") -> Variable:
        """A column of numbers, of yes and no as 1 and 0, or of categories."""
        reserved = folded(name) in DESIGN_COLUMNS
        if reserved and self.table is None:
            raise GeoacsError(
                f'"{name}" is a column of the design. Give the responses another name, or use --values.'
            )
        in_table = None if self.table is None else find_column(self.table, name, option=option)
        in_sample, in_units = (
            None if reserved else _column(t, name) for t in (self.plan.sample, self.plan.units)
        )
        if not (in_table or in_sample or in_units):
            find_column(self.plan.sample, name, option=option)
        sources = zip(
            (self.table, self.plan.sample, self.plan.units), (in_table, in_sample, in_units), strict=True
        )
        categories = words.categories_in([(self._intake(t), column) for t, column in sources if column])
        read = Intake.unscreened if categories is None else partial(words.coded, categories=categories)
        column, values = (
            str(in_table or in_sample or in_units),
            self._gathered(read, in_table, in_sample, in_units),
        )
        column = f"{column}_response" if reserved else column
        if categories is None:
            self._screen(column, values, typed_here=in_sample is not None and not (in_table or in_units))
        elif (meanings := words.as_yes_no(categories)) is not None:
            return Variable(column, np.append(meanings, np.nan)[np.nan_to_num(values, nan=-1).astype(int)])
        return Variable(column, values, categories)

    def labels(self, name: str, option: str, *, of_frame: bool) -> tuple[str, pd.Series]:
        """A column as text. Where the table has none, the frame's own may stand in if it is ``of_frame``."""
        sample, units = self.plan.sample, self.plan.units
        in_table, in_sample, in_units = (_column(each, name) for each in (self.table, sample, units))
        if not (column := in_table or in_sample or in_units):
            find_column(sample if self.table is None else self.table, name, option=option)
        found = [self._labels_in_table(in_table)] if in_table else []
        if of_frame or not (in_table and in_units):
            if in_sample:
                found.append(words.groups(self._intake(sample), in_sample).iloc[self.owners])
            if in_units and units is not None and (self.id or not in_sample):
                found.append(words.groups(self._intake(units.iloc[self._places[self.owners]]), in_units))
        text = found[0].reset_index(drop=True)
        for other in found[1:]:
            text = text.fillna(other.reset_index(drop=True))
        return str(column), text

    def counts(self, name: str, option: str) -> tuple[str, FloatArray]:
        """A column of numbers from the table or, if that lacks it, from the sample."""
        if self.table is not None and not (_column(self.plan.sample, name) and not _column(self.table, name)):
            column = find_column(self.table, name, option=option)
            values = self._gathered(Intake.unscreened, column, None, None)
            self._screen(column, values, typed_here=False)
            return column, values
        column = find_column(self.plan.sample, name, option=option)
        return column, self._intake(self.plan.sample).numbers(column)[self.owners]

    def of_frame(self, column: str) -> tuple[FloatArray, FloatArray]:
        """A column of the units: for each row, and for the whole frame."""
        values = self._intake(self._frame).numbers(column, "--aux")
        return values[self._places[self.owners]], values

    def _intake(self, table: Any) -> Intake:
        return Intake.of(table, self.missing)

    @property
    def _frame(self) -> pd.DataFrame:
        return self.plan.sample if self.plan.units is None else self.plan.units

    @cached_property
    def _key(self) -> str:
        if (id := self.id or guess_id(self.plan.sample)) is None:
            raise GeoacsError(
                f"{source_of(self.plan.sample)}: no column is obviously the id. Name it with --id."
            )
        return find_column(self._frame, id, option="--id")

    @cached_property
    def _ids(self) -> pd.Index:
        return unit_ids(self._frame, self._key)

    @cached_property
    def _places(self) -> IntArray:
        """Where the sample's units are in the frame."""
        return locate(self._ids, unit_ids(self.plan.sample, self._key), source=source_of(self._frame))

    @cached_property
    def _outside(self) -> BoolArray:
        outside = np.ones(len(self._frame), dtype=bool)
        outside[self._places] = False
        return outside

    def _gathered(
        self, read: Read, in_table: str | None, in_sample: str | None, in_units: str | None
    ) -> FloatArray:
        sample = self.plan.sample
        typed = np.full(len(sample), np.nan) if in_sample is None else read(self._intake(sample), in_sample)
        # A column with values outside the sample came with the frame, and must not stand in for a missing response.
        from_frame = self.plan.units is None
        if in_units is not None:
            known = read(self._intake(self._frame), in_units)
            from_frame = not np.isnan(known[self._outside]).all()
            if in_sample is None or not from_frame:
                typed = np.where(np.isnan(typed), known[self._places], typed)
            if from_frame and in_table is None:
                warn(
                    f'"{in_units}" has values outside the sample too, so it may hold the frame\'s data, not responses.'
                )
        if in_table is None:
            return typed
        given = read(self._intake(self._joined(in_table)), in_table)
        if (others := self._outside & ~np.isnan(given)).any():
            warn(
                f"{source_of(self.table, 'The table')} has values for {counted(int(others.sum()), 'unit')} outside "
                f"the sample ({listed(self._ids[others])}). They are left out."
            )
        given = given[self._places]
        return given if from_frame else np.where(np.isnan(given), typed, given)

    def _joined(self, column: str) -> pd.DataFrame:
        assert self.table is not None
        own_key = find_column(self.table, self._key, option="--id")
        if column == own_key:
            raise GeoacsError(f'"{column}" is the column of ids. Name a column of responses.')
        return join_values(self._frame[[self._key]], self.table[[own_key, column]], id=self._key)

    def _labels_in_table(self, column: str) -> pd.Series:
        return words.groups(self._intake(self._joined(column).iloc[self._places]), column)

    def _screen(self, column: str, values: FloatArray, *, typed_here: bool) -> None:
        answered = self.rows.assign(**{column: values})
        if not typed_here:
            source = source_of(self.table, source_of(self.plan.sample))
            answered.attrs = {**answered.attrs, "joined": {column: (source, self._key)}}
        intake = self._intake(answered)
        intake.screen(column, values, asked=True)
        intake.screen_sample(column, values)


class Households(Responses):
    """The ``table`` has a row for each household, so several for each area of the sample."""

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The table's rows beside their areas, and an empty row for each area that has none."""
        assert self.table is not None
        rows = self.plan.sample.iloc[self.owners].reset_index(drop=True)
        own = {folded(name) for name in rows.columns} | {getattr(self.table, "active_geometry_name", None)}
        more = [name for name in self.table.columns if folded(name) not in own]
        rows[more] = self.table[more].reset_index(drop=True).reindex(self._table_rows).reset_index(drop=True)
        rows.attrs.pop("rows", None)
        return rows

    @cached_property
    def owners(self) -> IntArray:
        found = self._areas[self._areas >= 0]
        return np.r_[found, np.setdiff1d(np.arange(len(self.plan.sample)), found)]

    @cached_property
    def _table_rows(self) -> IntArray:
        """Each row's place in the table, or -1."""
        kept = np.flatnonzero(self._areas >= 0)
        return np.r_[kept, np.full(len(self.owners) - len(kept), -1)]

    @cached_property
    def _areas(self) -> IntArray:
        """The place in the sample of each row of the table; -1 for a row that is blank."""
        assert self.table is not None
        table, source = self.table, source_of(self.table, "the table")
        key = find_column(table, self._key, option="--id")
        text = words.labels(Intake(table), key)
        if (
            nameless := text.isna().to_numpy() & table.drop(columns=key).notna().any(axis=1).to_numpy()
        ).any():
            raise GeoacsError(
                f"{Intake(table).has(key, nameless, 'empty id')}: {cited(table, key, nameless)}. "
                "Give every household the id of its area."
            )
        codes, names = pd.factorize(text)
        against = f"{source}, joined to {source_of(self._frame)}"
        in_sample = np.full(len(self._frame), -1)
        in_sample[self._places] = np.arange(len(self._places))
        areas = in_sample[locate(self._ids, names, source=against)]
        if (areas < 0).any():
            raise GeoacsError(
                f"{source} has responses from {counted(int(np.sum(areas < 0)), 'area')} that the plan did not draw "
                f"({key} {listed(names[areas < 0])}). Correct their ids, or delete those rows."
            )
        return np.append(areas, -1)[codes]

    def _gathered(
        self, read: Read, in_table: str | None, in_sample: str | None, in_units: str | None
    ) -> FloatArray:
        assert in_table is not None
        return np.append(read(self._intake(self.table), in_table), np.nan)[self._table_rows]

    def _labels_in_table(self, column: str) -> pd.Series:
        return words.groups(self._intake(self.table), column).reindex(self._table_rows)


def responses_to(
    plan: Plan,
    values: pd.DataFrame | Mapping[Any, Any] | None,
    names: list[str],
    id: str | None,
    missing: Missing,
) -> Responses:
    """The responses, in the shape that the plan's design gives them."""
    if values is not None and not isinstance(values, pd.DataFrame):
        key = Responses(plan, None, id, missing)._key
        values = table_by_id(values, key, list(dict.fromkeys(names)))
    return (Households if plan.of_areas and values is not None else Responses)(plan, values, id, missing)


def _column(table: pd.DataFrame | None, name: str) -> str | None:
    present = table is not None and any(folded(column) == folded(name) for column in table.columns)
    return find_column(table, name) if present else None
