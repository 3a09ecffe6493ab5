"""What a file said of a column before it was read as numbers: its cells as typed, its labels, and any doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import IntArray
from geoacs.core.errors import warn
from geoacs.core.origin import origin_of, set_origin, source_of

_MOST_WITNESSES = 12  # columns by which a row is recognised


@dataclass(frozen=True, eq=False)
class Original:
    """One column as it was read. Its series share the index that the table then had.

    ``values`` went into the table, for the cells ``typed``. Where those stayed text, ``plain`` spells their numbers
    as Python does. ``doubts`` and ``refusal`` are for a job that uses the column as numbers. ``was_numbers``
    marks names that have been made text again.
    """

    values: pd.Series
    typed: pd.Series | None = None
    plain: pd.Series | None = None
    doubts: tuple[str, ...] = ()
    refusal: str | None = None
    labels: Mapping[float, str] = field(default_factory=dict)
    was_numbers: bool = False
    witnesses: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def shared(self) -> pd.Series:
        """The values that stand for more than one spelling, as 1.1 does for 1.1 and 1.10."""
        assert self.typed is not None
        codes, distinct = pd.factorize(self.values)
        last = np.zeros(len(distinct) + 1, dtype=int)
        last[codes] = np.arange(len(codes))
        return self.values[(self.typed != self.typed.array.take(last[codes])) & (codes >= 0)]

    @cached_property
    def has_words_for_blanks(self) -> bool:
        """Whether a word such as NA was read as an empty cell."""
        return self.typed is not None and bool((self.typed.notna() & self.values.isna()).any())

    def by_value(self, cells: pd.Series, spellings: pd.Series) -> pd.Series:
        """For each cell, the spelling in the first row that had its value. It is missing for a new value."""
        if cells.equals(self.values) and (spellings is not self.typed or self.shared.empty):
            return spellings.where(cells.notna())
        first = np.flatnonzero(self.values.notna() & ~self.values.duplicated())
        rows = np.append(first, -1)[pd.Index(self.values.iloc[first]).get_indexer(pd.Index(cells))]
        return pd.Series(spellings.array.take(rows, allow_fill=True), index=cells.index)

    def cells(self, table: pd.DataFrame, name: str) -> pd.Series:
        """The cells as typed, for the rows that the table has now. They are missing where the value is new."""
        assert self.typed is not None
        column = table[name]
        text = self.by_value(column, self.typed)
        shared = column.isin(self.shared).to_numpy(dtype=bool)
        unclear = shared | (column.isna().to_numpy() & self.has_words_for_blanks)
        if not unclear.any():
            return text
        rows = self._rows(table, name)
        if (lost := shared & (rows < 0)).any():
            alike = self.typed[self.values.isin(column[lost].head(1))].unique()
            warn(
                f'{source_of(table)}: column "{name}" had both "{alike[0]}" and "{alike[1]}", but the table has '
                "changed too much to tell which a row had. Keep its index, or make the column text."
            )
        return text.mask(unclear & ~lost, self.typed.array.take(rows, allow_fill=True))

    def _rows(self, table: pd.DataFrame, name: str) -> IntArray:
        """The row that each one was, by its label or else by its contents. It is -1 where they leave a doubt."""
        assert self.typed is not None
        pairs = [(old, table[key]) for key, old in self.witnesses.items() if key in table and key != name]
        pairs = [(self.values, table[name]), *(pair for pair in pairs if _same_kind(*pair))]
        if (rows := self.rows_by_label(table)) is not None and all(_agree(*pair, rows) for pair in pairs):
            return rows
        count, keys = len(self.values), np.zeros(len(self.values) + len(table), dtype=np.int64)
        for at, (old, new) in enumerate(pairs):
            codes = pd.factorize(pd.concat([old, new]), use_na_sentinel=False)[0]
            if at == 0 or codes[count:].max() <= codes[:count].max():  # An edited column is no witness.
                keys = pd.factorize(keys * (codes.max() + 1) + codes)[0]
        if rows is not None and ((keys[rows] == keys[count:]) | ~table[name].isin(self.values)).all():
            return rows
        found = np.full(keys.max() + 1, -1)
        found[keys[:count]] = np.arange(count)
        spellings = pd.factorize(self.typed)[0]
        found[keys[:count][spellings != spellings[found[keys[:count]]]]] = -1
        return found[keys[count:]]

    def rows_by_label(self, table: pd.DataFrame) -> IntArray | None:
        """The row that had each label, unless some labels are new or the rows may have been numbered anew."""
        then, now = self.values.index, table.index
        if now.equals(then):
            return np.arange(len(now))
        if not then.is_unique or now.nlevels != then.nlevels or now.equals(pd.RangeIndex(len(now))):
            return None
        rows = then.get_indexer(now)
        return rows if (rows >= 0).all() else None


def _same_kind(old: pd.Series, new: pd.Series) -> bool:
    is_numeric = pd.api.types.is_numeric_dtype
    return new.ndim == 1 and (old.dtype == new.dtype or (is_numeric(old) and is_numeric(new)))


def _agree(old: pd.Series, new: pd.Series, rows: IntArray) -> bool:
    return bool(old.array.take(rows).equals(new.array))


def original_of(table: pd.DataFrame, name: str) -> Original | None:
    """What the file said of a column, which may have been renamed since, but not converted."""
    originals, column = origin_of(table).originals, table[name]
    if name in originals:
        return originals[name] if _same_kind(originals[name].values, column) else None
    for each in (each for key, each in originals.items() if key not in table):
        if each.values.dtype == column.dtype and column.notna().any():
            rows = each.rows_by_label(table)
            if rows is not None and _agree(each.values, column, rows):
                return each
    return None


def keep_originals(table: pd.DataFrame, originals: Mapping[Any, Mapping[str, Any] | None]) -> None:
    """Note on a table the fields of `Original` for some of its columns as they are now. None forgets a column."""
    kept = {name: each for name, each in origin_of(table).originals.items() if name not in originals}
    if new := {name: fields for name, fields in originals.items() if fields}:
        usable = [name for name, kind in table.dtypes.items() if kind.kind in "iuf" or kind == "str"]
        witnesses = pd.DataFrame({name: _bare(table[name]) for name in usable[:_MOST_WITNESSES]}, copy=False)
        for name, fields in new.items():
            values = witnesses[name] if name in witnesses else _bare(table[name])
            texts = {key: _bare(text) for key, text in fields.items() if isinstance(text, pd.Series)}
            kept[name] = Original(values, witnesses=witnesses, **{**fields, **texts})
    set_origin(table, originals=kept)


def amend_original(
    table: pd.DataFrame, name: str, doubts: Sequence[str] = (), refusal: str | None = None
) -> None:
    """Add doubts or a refusal to a column that has just been read."""
    old = original_of(table, name) or Original(table[name])
    fields = {"typed": old.typed, "plain": old.plain, "refusal": refusal or old.refusal}
    keep_originals(table, {name: {**fields, "doubts": (*old.doubts, *doubts)}})


def _bare(column: pd.Series) -> pd.Series:
    """A copy without an origin."""
    return pd.Series(column.array, index=column.index, copy=True)
