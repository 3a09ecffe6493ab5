"""When two things are the same: names as they were typed, and numbers but for their rounding."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from operator import eq, ge, gt, le, lt, ne
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.tables.columns import as_floats, as_text, as_typed, ascii_digits, folded, value_labels
from geoacs.tables.grammar import Column, Comparison, Term

Numbers = Callable[[str], FloatArray]
ROUNDING, _SINGLE_ROUNDING = 2.0**-52, 2.0**-24
_COMPARE = {">=": ge, "<=": le, "==": eq, "!=": ne, ">": gt, "<": lt}


@dataclass(frozen=True)
class Names:
    """A column's different values as they were typed, their labels, and which each row has (-1 for none)."""

    codes: IntArray
    typed: pd.Series
    labels: pd.Series
    are_numbers: bool

    @classmethod
    def of(cls, table: pd.DataFrame, column: str) -> "Names":
        codes, found = pd.factorize(as_typed(table, column))
        typed, labels = pd.Series(found), value_labels(table, column)
        shown = as_text(as_floats(typed).map(labels)) if labels else typed
        return cls(codes, typed, shown, pd.api.types.is_numeric_dtype(table[column]))

    @property
    def shown(self) -> list[str]:
        return [*self.typed, *(() if self.labels is self.typed else self.labels.dropna())]

    def meant(self, part: Comparison) -> BoolArray:
        """The values that ``= word`` means. A whole number that is not there as typed may be spelled 01 or 1.0."""
        word = _plain(pd.Series([part.written], dtype=self.typed.dtype))[0]
        typed = _plain(self.typed)
        if self.are_numbers:
            word, typed = re.sub(r"\.0*$", "", word), typed.replace(r"\.0*$", "", regex=True)
        same = (typed == word).to_numpy(dtype=bool)
        if not same.any() and self.labels is not self.typed:
            same = (_plain(self.labels.fillna("")) == word).to_numpy(dtype=bool)
        if not same.any() and isinstance(part.right, float) and (part.right.is_integer() or "," in word):
            same = (as_floats(self.typed) == part.right).to_numpy(dtype=bool)
        return same

    def near(self, word: str) -> BoolArray:
        """The values that differ from a word only in accents, spaces, hyphens or a mark at either end."""
        return np.array([_bare(value) for value in self.typed], dtype=object) == (_bare(word) or None)


def _plain(text: pd.Series) -> pd.Series:
    return ascii_digits(text).map(folded)


def _bare(word: str) -> str:
    letters = "".join(c for c in unicodedata.normalize("NFD", folded(word)) if not "\u0300" <= c <= "\u036f")
    return re.sub(r"(?<=\D)[ _\u200c-]+(?=.)", "", letters.strip(" .,;:?!*'\"()"))


def meets(values: FloatArray, sign: str, threshold: float) -> BoolArray:
    """Which values stand so to a threshold. Those that print as it are equal to it.

    In single precision, as in most rasters, 0.7 is a little below 0.7; and 7 × 0.1 is a little above it.
    """
    same = np.abs(values - threshold) <= 4 * np.spacing(abs(threshold))
    with np.errstate(over="ignore"):
        single = np.float32(threshold)
    if float(str(single)) == threshold:
        same |= values == float(single)
    return _COMPARE[sign](np.where(same, threshold, values), threshold) & ~np.isnan(values)


def compared(part: Comparison, numbers: Numbers) -> tuple[BoolArray, BoolArray]:
    """Where a comparison of numbers can be made, and where it holds. Sides that differ only by rounding are equal."""
    assert not isinstance(part.right, str)
    if isinstance(part.left, Column) and isinstance(part.right, float):
        values = numbers(str(part.left.name))
        return ~np.isnan(values), meets(values, part.sign, part.right)
    with np.errstate(all="ignore"):
        (left, left_error), (right, right_error) = (
            with_error(part.left, numbers),
            with_error(part.right, numbers),
        )
        gap = left - right
        passes = _COMPARE[part.sign](np.where(np.abs(gap) <= left_error + right_error, 0, gap), 0)
    return np.isfinite(gap), passes


def with_error(term: Term, numbers: Numbers) -> tuple[Any, Any]:
    """A term's values, and a bound on their rounding errors: 100.7 - 100 is not 0.7 in binary."""
    if isinstance(term, float):
        return np.float64(term), ROUNDING * abs(term)
    if isinstance(term, Column):
        values = numbers(str(term.name))
        single = (values == values.astype(np.float32)) & (values * 256 % 1 != 0)
        return values, np.where(single, _SINGLE_ROUNDING, ROUNDING) * np.abs(values)
    (a, a_error), (b, b_error) = with_error(term.left, numbers), with_error(term.right, numbers)
    if term.sign == "*":
        values, error = a * b, np.abs(a) * b_error + np.abs(b) * a_error + a_error * b_error
    elif term.sign == "/":
        values = a / np.where(np.abs(b) > b_error, b, np.nan)
        error = (a_error + np.abs(values) * b_error) / np.abs(b)
    else:
        values, error = a + b if term.sign == "+" else a - b, a_error + b_error
    return np.where(np.isfinite(values), values, np.nan), error + ROUNDING * np.abs(values)
