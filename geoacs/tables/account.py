"""The account of a job's inputs: each file's rows, used and left out, and what each column was taken for.

No check foresees every slip. A reader who knows the data finds the rest here, as "age 0 to 777".
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import counted
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.core.result import READING_KEYS, plain
from geoacs.tables.columns import Table, as_typed

UNEXPLAINED = "unexplained"
"""The reason given to rows that a job neither used nor named. It is a fault of ours."""
_FEW_VALUES = 8
_marks = itertools.count()


@dataclass
class _Column:
    table: pd.DataFrame
    taken_for: str
    numbers: FloatArray | None
    among: BoolArray | None


@dataclass
class _Input:
    """One table. ``rows`` reached the job, after the reader had ``skipped`` some and ``added`` others."""

    file: str
    role: str
    rows: int
    skipped: Mapping[str, int]
    headings: list[str]
    used: int | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    added: int = 0
    remark: str = ""
    columns: dict[str, _Column] = field(default_factory=dict)

    def row(self) -> dict[str, Any]:
        rest = self.rows - sum(self.left_out.values())
        used = rest if self.used is None else self.used
        reasons = {**self.skipped, **self.left_out, UNEXPLAINED: rest - used}
        return {
            "file": self.file,
            "input": self.role,
            "rows": self.rows - self.added + sum(self.skipped.values()),
            "used": used - self.added,
            "left_out": {reason: int(count) for reason, count in reasons.items() if count},
            "remark": self.remark,
            "columns": {str(name): _described(name, column) for name, column in self.columns.items()},
            "unused_columns": [str(name) for name in self.headings if name not in self.columns],
        }


class Account:
    """The inputs of the job that is running, by the mark that each table carries."""

    def __init__(self) -> None:
        self.inputs: dict[tuple[int | None, str | None], _Input] = {}

    @property
    def headings(self) -> list[str]:
        """The columns of all the inputs."""
        return [name for each in self.inputs.values() for name in each.headings]

    def table(self) -> pd.DataFrame:
        """A row for each input: a result's ``reading``."""
        return pd.DataFrame([each.row() for each in self.inputs.values()], columns=list(READING_KEYS))


_account: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def accounting() -> Iterator[Account]:
    """Keep an account of the tables that are `entered` within. A job inside another adds to the outer one's."""
    token = _account.set(account := _account.get() or Account())
    try:
        yield account
    finally:
        _account.reset(token)


def is_accounting() -> bool:
    """Whether a job is running, so that this one is a part of it."""
    return _account.get() is not None


def entered(table: Table, role: str) -> Table:
    """A shallow copy of an input, with a mark that its slices and copies keep. Anything else is returned as it is."""
    account = _account.get()
    if account is None or not isinstance(table, pd.DataFrame) or _input_of(table):
        return table
    table = set_origin(table.copy(deep=False), mark=(mark := next(_marks)))
    origin = origin_of(table)
    joined = origin.joined
    shapes = getattr(table, "active_geometry_name", None)

    def headings(source: str | None) -> list[str]:
        return [name for name in table.columns if name != shapes and joined.get(name, (None,))[0] == source]

    file = source_of(table, f"the {role}")
    account.inputs[mark, None] = own = _Input(file, role, len(table), origin.skipped, headings(None))
    if origin.unlisted:
        own.added = len(origin.unlisted)
        own.remark = f"(and {counted(own.added, 'sheet')} added, which the table does not list)"
    for join in origin.joins:
        account.inputs[mark, join.source] = _Input(
            join.source, "values", join.rows, join.skipped, headings(join.source)
        )
        note_column(table, join.key, "the id")
    for name, axis in zip(origin.xy, "xy", strict=False):
        note_column(table, name, f"the {axis} coordinate", plain_numbers(table, name))
    for name, taken_for in origin.roles.items():
        note_column(table, name, taken_for)
    if shapes and not origin.xy:
        note_column(table, shapes, "the places")
    return table


def entered_anew(table: Table, role: str) -> Table:
    """A stored result's layer as an input of this job. What was read to make it is no input here."""
    if account := _account.get():
        account.inputs.pop((origin_of(table).mark, None), None)
    fresh = set_origin(
        table.copy(deep=False), mark=None, joins=(), skipped={}, xy=(), roles={}, unlisted=None
    )
    return entered(fresh, role)


def note_rows(
    table: pd.DataFrame,
    *,
    used: int | None = None,
    left_out: Mapping[str, int] | None = None,
    remark: str = "",
) -> None:
    """Record how many of an input's rows the job ``used``, and how many it ``left_out`` for each reason.

    Count the used rows themselves, not the remainder, so that a row lost on the way shows as unexplained.
    A reason that is given again replaces its count. The ``remark`` follows the rows, as in "for 6 interviews".
    """
    if entry := _input_of(table):
        entry.used = entry.used if used is None else int(used)
        entry.left_out |= left_out or {}
        entry.remark = remark or entry.remark


def note_column(
    table: pd.DataFrame,
    column: str,
    taken_for: str = "",
    numbers: FloatArray | None = None,
    *,
    among: BoolArray | None = None,
) -> None:
    """Record what a column was taken for, and the ``numbers`` read from it if it holds no names.

    Its range and blanks are those of the rows ``among``, or of all. A later note adds to an earlier one.
    """
    joined_from = origin_of(table).joined.get(column, (None,))[0]
    if column in table and (entry := _input_of(table, joined_from) or _input_of(table)):
        earlier = entry.columns.get(column)
        if earlier and numbers is None and among is None:
            earlier.taken_for = taken_for or earlier.taken_for
        else:
            taken_for = taken_for or (earlier.taken_for if earlier else "")
            entry.columns[column] = _Column(table, taken_for, numbers, among)


def plain_numbers(table: pd.DataFrame, name: str) -> FloatArray | None:
    """For `note_column`: a column's values, if they were read as numbers."""
    is_numeric = name in table and table[name].dtype.kind in "iuf"
    return table[name].to_numpy(float, na_value=np.nan) if is_numeric else None


def _input_of(table: pd.DataFrame, joined_from: str | None = None) -> _Input | None:
    account = _account.get()
    return account.inputs.get((origin_of(table).mark, joined_from)) if account else None


def _described(name: str, column: _Column) -> dict[str, Any]:
    """A column's range or its few values, and its blanks."""
    cells = column.table[name]
    rows = slice(None) if column.among is None else column.among
    if cells.dtype == "geometry":
        crs = cells.crs.name if cells.crs else "no CRS"
        kinds = cells.iloc[:: len(cells) // 1000 + 1].geom_type.dropna().unique()
        facts = {"values": [f"{kind} in {crs}" for kind in sorted(kinds)], "blanks": cells.isna().sum()}
    elif cells.dtype.kind == "c":  # points without geometries
        crs = getattr(column.table, "crs", None)
        facts = {"values": [f"Point in {crs.name if crs else 'no CRS'}"], "blanks": cells.isna().sum()}
    elif column.numbers is not None:
        facts = _spread(pd.Series(column.numbers[rows], copy=False))
    elif cells.dtype.kind in "iuf" and len(pd.unique(cells.iloc[:10_000])) > 1000:  # too many to spell
        facts = _spread(cells.iloc[rows])
    else:
        names = as_typed(column.table, name).iloc[rows]
        distinct = names.dropna().unique()
        facts = {"distinct": len(distinct), "blanks": names.isna().sum()}
        facts |= {"values": sorted(distinct)} if len(distinct) <= _FEW_VALUES else {}
    blank = dict.fromkeys(("least", "greatest", "values", "distinct"))
    return plain({"taken_for": column.taken_for or "an input", **blank, **facts})


def _spread(values: pd.Series) -> dict[str, Any]:
    facts = {"least": values.min(), "greatest": values.max(), "blanks": values.isna().sum()}
    if values.iloc[:1000].nunique() <= _FEW_VALUES and len(few := values.dropna().unique()) <= _FEW_VALUES:
        facts["values"] = np.sort(few)
    return facts
