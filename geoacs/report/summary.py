"""A result in words and tables, ready for a terminal, a notebook or a page."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Table:
    """Some columns of ``rows`` under their headings. Rows true in the column ``marked`` are flagged with its name."""

    caption: str
    rows: pd.DataFrame
    headings: Mapping[str, str]
    marked: str | None = None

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
class Summary:
    """A title, labelled facts, tables, and the ``verdict``: the result in plain words."""

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    verdict: str = ""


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
