"""Numbers such as -9999 that stand for no data, and would ruin a mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import as_list
from geoacs.tables.columns import folded

_Given: TypeAlias = float | str | Sequence[float | str]
Missing: TypeAlias = _Given | Mapping[str, _Given] | None

_LOW: tuple[float, ...] = (-9, -9.9, -9.99, -99, -99.9, -99.99, -999, -999.25, -999.9, -999.99)
_LOW += (-7777, -8888, -9998, -9999, -9999.9, -9999.99, -32767, -32768, -99999, -999999, -(2**31))
_LOW += tuple(1 - 10**digits for digits in range(7, 16))
_HIGH: tuple[float, ...] = (99, 99.9, 99.99, 999, 999.9, 999.99, 8888, 9998, 9999, 9999.9, 9999.99, 99998)
_HIGH += (99999, 999998, 999999, 9999998, 9999999, 99999999, 999999999, 32767, 65535, 2**31 - 1, 2**32 - 1)
_UNANSWERED = [(7, 8, 9)] + [
    (7 * nines // 9, 8 * nines // 9, *range(nines - 3, nines + 1))
    for nines in (10**k - 1 for k in range(2, 10))
]
"""What questionnaires write for "refused" or "do not know", by number of digits: 77, 88, 96 to 99, and so on."""
_NEGATIVE_CODE = re.compile(r"-(?:(\d)\1*|9+\d|8+9)")
_FEW_CODES = 5
_FULL_BYTE = 255
_ABSURD = 1e20


@dataclass(frozen=True)
class Codes:
    """What the user says stands for no data. ``none`` says that whatever else looks like a code is real.

    A code holds for every column, unless it follows a column's name.

    >>> codes = Codes.parse([-99, " NS", "kids=-66,-88"])
    >>> codes.words, codes.of("age").numbers, codes.of("Kids").numbers
    (('-99', 'ns'), (-99.0,), (-99.0, -66.0, -88.0))
    """

    words: tuple[str, ...] = ()
    by_column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def parse(cls, missing: Missing) -> "Codes":
        codes: dict[str, list[object]] = {"": []}
        if isinstance(missing, Mapping):
            codes |= {str(column): as_list(own) for column, own in missing.items()}
        else:
            for item in as_list(missing):
                column = ""
                for word in re.split("[,;]", item) if "=" in str(item) else [item]:
                    if "=" in str(word):
                        column, _, word = word.rpartition("=")
                    codes.setdefault(column.strip(), []).append(word)
        words = {
            column: tuple(str(code).strip().casefold().replace("−", "-") for code in own)
            for column, own in codes.items()
        }
        return cls(words.pop(""), words)

    @cached_property
    def numbers(self) -> tuple[float, ...]:
        return tuple(map(float, pd.to_numeric(pd.Series(self.words, dtype=object), errors="coerce").dropna()))

    @property
    def rest_is_real(self) -> bool:
        return "none" in self.words

    def of(self, column: object) -> "Codes":
        """The codes that hold for one column."""
        own = [word for name, words in self.by_column.items() if _names(name, column) for word in words]
        return Codes((*self.words, *own)) if own else self

    def unknown_among(self, columns: Sequence[object]) -> list[str]:
        """The names that were given codes, and are none of these columns."""
        return [name for name in self.by_column if not any(_names(name, column) for column in columns)]


def _names(name: str, column: object) -> bool:
    """Whether this is the column's name, with or without the groups that a survey app puts before it."""
    return bool(re.fullmatch(f"(?:.*[/:.-])?{re.escape(folded(name))}", folded(column)))


def among(values: FloatArray, codes: Sequence[float] | FloatArray) -> BoolArray:
    """Equal to a code, even if it was stored in single precision."""
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32)
        found = np.isin(rounded, np.asarray(codes, dtype=np.float32))
    # Near a million, single precision no longer tells a measurement from the code beside it.
    near = values[found]
    found[found] = np.isin(near, codes) | (near == rounded[found]) | (np.abs(near) >= _ABSURD)
    return found


def usual_codes(values: FloatArray) -> BoolArray:
    """The values that are often used as codes, whatever the others are."""
    return among(values, _LOW + _HIGH) | (np.abs(values) >= _ABSURD)


def likely_codes(values: FloatArray) -> BoolArray:
    """The usual negative codes, absurd magnitudes, and runs of nines that stand well above the rest.

    >>> likely_codes(np.array([12, -99, 31, 99.99, 20])).tolist()
    [False, True, False, True, False]
    >>> likely_codes(np.array([12, 99, 85.0])).any()
    np.False_
    """
    return np.logical_or(*graded_codes(values)) | among(values, _LOW)


def graded_codes(values: FloatArray, *, raster: bool = False) -> tuple[BoolArray, BoolArray]:
    """The values that are surely codes, and those that may be, judged by how far they lie from the rest.

    >>> [found.tolist() for found in graded_codes(np.array([12, -9999, 31, 99, -9.0]))]
    [[False, True, False, False, False], [False, False, False, True, True]]
    """
    usual = usual_codes(values) | (raster & (values == _FULL_BYTE))
    sure, doubtful = np.zeros((2, len(values)), dtype=bool)
    if not usual.any():
        return sure, doubtful
    others, found = values[~usual & ~np.isnan(values)], values[usual]
    if not len(others):
        sure[usual] = (found <= -99) | (found >= _ABSURD)
        return sure, doubtful
    low, high, spread = others.min(), others.max(), np.ptp(others)
    below, above = low - found, found - high
    sure[usual] = (
        (np.abs(found) >= _ABSURD)
        | ((found <= -99) & ((low >= 0) | (below > 3 * spread)))
        | ((found <= -999) & (below > spread / 2))
        | ((found >= 999) & (above > 3 * spread))
        | ((found == _FULL_BYTE) & (above > spread) & (spread > 0))
    )
    doubtful[usual] = ((found < 0) & (below > 0) & ((low >= 0) | (below > spread / 10))) | (
        (found > 0) & (above > spread / 2)
    )
    return sure, doubtful & ~sure


def lone_negatives(values: FloatArray) -> BoolArray:
    """Negative whole numbers where most are not negative: a single one, or a few that look like codes.

    >>> lone_negatives(np.array([0, 3, -1, 7, 0, 2.0])).tolist()
    [False, False, True, False, False, False]
    >>> [int(lone_negatives(np.r_[0:9, found]).sum()) for found in ([-66, -88, -88], [-13, -40])]
    [3, 0]
    """
    negative = values < 0
    if 0 < negative.sum() < np.sum(values >= 0) and len(found := pd.unique(values[negative])) <= _FEW_CODES:
        words = [f"{value:.0f}" if value.is_integer() else "" for value in found]
        if all(words) and (len(words) == 1 or all(map(_NEGATIVE_CODE.fullmatch, words))):
            return negative
    return np.zeros(len(values), dtype=bool)


def unanswered(values: FloatArray) -> BoolArray:
    """A questionnaire's codes for no answer, where they stand far above all the answers.

    >>> unanswered(np.array([0, 1, 9, 1, 8.0])).tolist(), unanswered(np.array([18, 45, 88, 98, 70.0])).any()
    ([False, False, True, False, True], np.False_)
    """
    for digits, codes in enumerate(_UNANSWERED):
        coded = np.isin(values, np.concatenate(_UNANSWERED[digits:]))
        answers = values[~coded & ~np.isnan(values)]
        if 0 < coded.sum() < len(answers) and min(codes) - answers.max() > max(
            np.ptp(answers), answers.max()
        ):
            return coded
    return np.zeros(len(values), dtype=bool)


def lone_giant(values: FloatArray) -> BoolArray:
    """The largest of ten or more values, if it is five times the next and a fifth of their sum.

    >>> int(lone_giant(np.r_[1:20, 710.0]).argmax()), lone_giant(np.r_[1:20, 71.0]).any()
    (19, np.False_)
    """
    giant, sizes = np.zeros(len(values), dtype=bool), np.nan_to_num(np.abs(values))
    if np.count_nonzero(sizes) >= 10:
        giant[sizes.argmax()] = 5 * np.partition(sizes, -2)[-2] < sizes.max() > sizes.sum() / 5
    return giant


def as_option(codes: FloatArray) -> str:
    """The option that declares these codes.

    >>> as_option(np.array([-9999.0, -9999.0, np.float32(99.9)]))
    '--missing=-9999,99.9'
    """
    return "--missing=" + ",".join(map(_as_typed, np.unique(codes)))


def _as_typed(code: float) -> str:
    if abs(code) < _ABSURD:
        return f"{code:.0f}" if code.is_integer() else f"{code:.7g}"
    return f"{code:.8g}"
