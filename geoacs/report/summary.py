"""A result in words and tables, ready for a terminal, a notebook or a page."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geoacs.report.rounding import with_limits

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Table:
    """Some columns of ``rows`` under their headings. Rows true in the column ``marked`` are flagged with its name.

    A table to ``quote`` is printed without ``--details``: its marked rows, or all if it has no mark.
    """

    caption: str
    rows: pd.DataFrame
    headings: Mapping[str, str]
    marked: str | None = None
    quote: bool = False

    @property
    def columns(self) -> list[str]:
        """The columns with something to show."""
        return [name for name in self.headings if name in self.rows and self.rows[name].notna().any()]

    def is_numeric(self, column: str) -> bool:
        return pd.api.types.is_numeric_dtype(self.rows[column])

    def lines(self) -> list[tuple[list[str], bool]]:
        """The text of each row's cells, and whether the row is marked."""
        marks = self.rows[self.marked] if self.marked else [False] * len(self.rows)
        cells = zip(*(_show_column(self.rows[name]) for name in self.columns), strict=True)
        return [(list(row), bool(mark)) for row, mark in zip(cells, marks, strict=True)]


@dataclass(frozen=True)
class Answer:
    """A figure that the reader came for, under a plain ``name``, with its confidence limits if it has any.

    Give its ``unit`` if that is known. If it is in the units of one of the user's columns, name that column
    in ``of``, and ``--units`` supplies the word. A ``value`` may also be a short phrase.

    >>> print(Answer("Tonnage", 141_195_311, 132_204_000, 150_186_000, unit="tonnes"))
    Tonnage: 141 million tonnes (95% limits 132 to 150)
    """

    name: str
    value: float | str
    lower: float = math.nan
    upper: float = math.nan
    level: float = 0.95
    unit: str = ""
    of: str | None = None

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return f"{self.name}: {self.value}"
        value, lower, upper = map(float, (self.value, self.lower, self.upper))
        return f"{self.name}: {with_limits(value, lower, upper, self.unit, f'{percent(self.level)} limits')}"


@dataclass(frozen=True)
class Summary:
    """A result for reading, in the order in which it is shown: the ``title``, the ``answers``, the ``verdict``,
    any warnings and the map, then the ``facts`` and ``tables``.

    The ``answers`` are a few at most, and the first is the main one. The ``verdict`` does not repeat their
    figures. It says in plain words which method gave them, and what could make them wrong.
    """

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    verdict: str = ""
    answers: Sequence[Answer] = ()

    def brief(self) -> "Summary":
        """Without the facts, and with only the rows to quote."""
        tables = [
            replace(table, rows=table.rows[table.rows[table.marked]], marked=None) if table.marked else table
            for table in self.tables
            if table.quote
        ]
        return replace(self, facts={}, tables=[table for table in tables if len(table.rows)])

    def worded(self, title: str | None, units: Sequence[str] | None) -> "Summary":
        """With the user's own title, and a unit for each of the answers' columns in turn."""
        columns = dict.fromkeys(answer.of for answer in self.answers if answer.of is not None)
        unit_of = dict(zip(columns, units or (), strict=False))
        answers = [replace(each, unit=unit_of.get(each.of or "") or each.unit) for each in self.answers]
        return replace(self, title=title or self.title, answers=answers)


def show(value: Any, digits: int = 4) -> str:
    """A value for reading: a few significant digits, with no exponent at ordinary magnitudes.

    >>> [show(value) for value in (1.31545550, 522235.8, 0.000123456, 12, 2.0, float("nan"), "ht")]
    ['1.315', '522,236', '0.0001235', '12', '2', '–', 'ht']
    """
    if pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if not 1e-5 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    if value == round(value):
        return f"{value:,.0f}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def _show_column(column: pd.Series) -> list[str]:
    """Figures that were rounded to a few decimals all keep just those."""
    if pd.api.types.is_float_dtype(column) and column.abs().max() < 1e9:
        for decimals in range(4):
            if column.round(decimals).equals(column):
                return [show(value) if pd.isna(value) else f"{value:,.{decimals}f}" for value in column]
    return [show(value) for value in column]


def legal_xml(document: str) -> str:
    """The document with a replacement mark for each character that XML cannot hold."""
    return _NOT_XML.sub("\ufffd", document)


def percent(share: float) -> str:
    """A level as a percentage.

    >>> percent(0.95), percent(0.975)
    ('95%', '97.5%')
    """
    return f"{100 * share:.6g}%"
