"""Numbers as people write them: decimal commas, thousands separators, Persian and Arabic digits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from geoacs.core.errors import GeoacsError, source_of, warn
from geoacs.tables.columns import PLAIN_NUMBER, ascii_digits, cited, quoted
from geoacs.tables.ids import is_id_name

# The Arabic decimal separator. Unlike a point or a comma, it never groups thousands.
SURE_MARK = "٫"
_NO_VALUE = ("na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n")
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str) -> str:
    """A number with this decimal mark, grouped or not."""
    separator = f"[{_OTHER_MARK[mark]} ']"
    grouped = f"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+"
    decimal = f"[{mark}{SURE_MARK}]"
    return f"[+-]?(?:(?:[0-9]+|{grouped})(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][+-]?[0-9]+)?"


ANY_NUMBER = f"(?:{_pattern('.')}|{_pattern(',')})"


@dataclass(frozen=True)
class _Readings:
    """A column's text, and which of its cells are numbers under each decimal mark."""

    text: pd.Series
    fits: dict[str, pd.Series]

    @classmethod
    def of(cls, column: pd.Series) -> "_Readings":
        text = ascii_digits(column)
        return cls(text, {mark: text.str.fullmatch(_pattern(mark)) for mark in ".,"})

    @cached_property
    def is_number(self) -> pd.Series:
        return self.fits["."] | self.fits[","]

    @cached_property
    def is_mostly_numbers(self) -> bool:
        return bool(2 * self.is_number.sum() >= self.text.count())

    @cached_property
    def proven_marks(self) -> set[str]:
        return {mark for mark, other in _OTHER_MARK.items() if (self.fits[mark] & ~self.fits[other]).any()}

    @cached_property
    def is_ambiguous(self) -> pd.Series:
        """Cells such as 1.234, whose value depends on the mark."""
        return self.fits["."] & self.fits[","] & self.text.str.contains("[.,]")


def parse_numbers(
    table: pd.DataFrame, columns: list[Any], *, decimal: str | None, usual_mark: str | None = None
) -> pd.DataFrame:
    """The table with the numbers in these text columns read.

    A column's decimal mark is ``decimal``, or the one its own cells prove, or the one the other columns
    prove. ``usual_mark`` is what the kind of file implies, and settles only cells written with it.
    """
    readings = {name: _Readings.of(table[name]) for name in columns}
    proven = set().union(*(each.proven_marks for each in readings.values() if each.is_mostly_numbers))
    result = table.copy(deep=False)
    for name, reading in readings.items():
        if reading.is_number.any():
            mark = decimal or _decimal_mark(table, name, reading, proven, usual_mark)
            result[name] = _typed(table, name, _plainly(table[name], reading, mark))
    return result


def _decimal_mark(
    table: pd.DataFrame, name: str, reading: _Readings, proven: set[str], usual_mark: str | None
) -> str | None:
    """A column's decimal mark, or None if each cell is clear by itself."""
    subject, own, ambiguous = (
        f'{source_of(table)}: column "{name}"',
        reading.proven_marks,
        reading.is_ambiguous,
    )
    if not ambiguous.any():
        if len(own) == 2 and reading.is_mostly_numbers:
            warn(f"{subject} mixes decimal points and commas. Both are read as decimal marks.")
        return None
    written = {mark for mark in ".," if reading.text[ambiguous].str.contains(mark, regex=False).any()}
    if len(written) == 1 and written == (own or proven or {usual_mark or ""}):
        return written.pop()
    example = cited(table, name, ambiguous.to_numpy(), most=1)
    if len(proven) == 1 and own <= proven and not _may_be_a_slip(reading, usual_mark):
        (mark,) = proven
        warn(
            f"{subject} has {example}, where the {_MARK_NAMES[_OTHER_MARK[mark]]} is read as a thousands "
            f"separator, as other numbers have a decimal {_MARK_NAMES[mark]}. Change that with --decimal."
        )
        return mark
    if not reading.is_mostly_numbers:
        return "."
    raise GeoacsError(
        f"{subject} has {example}, where the mark could be a decimal mark or a thousands separator. "
        'Name the decimal mark with --decimal "." or --decimal ",".'
    )


def _may_be_a_slip(reading: _Readings, usual_mark: str | None) -> bool:
    """One "7,2" typed among values such as 1.234 must not multiply those by a thousand."""
    return (
        usual_mark == "."
        and reading.proven_marks == {","}
        and not reading.text.str.contains(r"\..*[.,]").any()
    )


def _plainly(column: pd.Series, reading: _Readings, mark: str | None) -> pd.Series:
    """The column with its numbers spelled as Python spells them, and other cells as they were."""
    for each in [mark] if mark else [",", "."]:
        if reading.fits[each].any():
            plain = reading.text.str.replace(f"[{_OTHER_MARK[each]} ']", "", regex=True)
            plain = plain.str.replace(f"[,{SURE_MARK}]", ".", regex=True)
            column = column.mask(reading.fits[each], plain)
    return column


def _typed(table: pd.DataFrame, name: str, text: pd.Series) -> pd.Series:
    """Integers or floats if that loses nothing, otherwise the text."""
    absent, plain = text.str.lower().isin(_NO_VALUE), text.str.fullmatch(PLAIN_NUMBER)
    if absent.any() and 2 * (absent | plain).sum() > text.count() and not is_id_name(name):
        warn(f'{source_of(table)}: {quoted(text[absent].unique())} in column "{name}" is read as empty.')
        text = text.mask(absent)
    if plain.sum() < text.count():
        return text
    if is_id_name(name) and text.str.fullmatch(r"[0-9]+\.0").sum() == text.count():
        text = text.str.removesuffix(".0")
    if text.str.fullmatch("[+-]?[0-9]+").sum() < text.count():
        # As ids, 1.1 and 1.10 differ, and 12E3 is not 12000.
        return text if is_id_name(name) else text.astype("float64[pyarrow]").astype(float)
    if text.str.fullmatch("0[0-9]+|[+-]?[0-9]{19,}").any():
        return text
    whole = text.str.removeprefix("+").astype("int64[pyarrow]")
    return whole.astype("Int64" if whole.hasnans else "int64")
