"""Numbers as people write them: decimal commas, thousands separators, Persian and Arabic digits."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from geoacs.columns import PLAIN_NUMBER, cited, folded, quoted
from geoacs.errors import GeoacsError, source_of, warn
from geoacs.ids import ID_NAMES

_ASCII = str.maketrans(
    "۰۱۲۳۴۵۶۷۸۹" "٠١٢٣٤٥٦٧٨٩" "０１２３４５６７８９" "．，−–－＋" "\xa0\u202f\u2009’٬",
    "0123456789" * 3 + ".,---+" + " " * 5,
)  # fmt: skip
_ARABIC_DECIMAL_MARK = "٫"
_NO_VALUE = ("na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n")
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str) -> str:
    """A number with this decimal mark, grouped or not."""
    separator = f"[{_OTHER_MARK[mark]} ']"
    grouped = f"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+"
    decimal = f"[{mark}{_ARABIC_DECIMAL_MARK}]"
    return f"[+-]?(?:(?:[0-9]+|{grouped})(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][+-]?[0-9]+)?"


ANY_NUMBER = f"(?:{_pattern('.')}|{_pattern(',')})"


def ascii_digits(text: pd.Series) -> pd.Series:
    """Text with the digits, signs and spaces of other scripts as their ASCII equals."""
    foreign = text.str.contains("[" + "".join(map(chr, _ASCII)) + "]")
    return text.mask(foreign, text[foreign].str.translate(_ASCII)) if foreign.any() else text


@dataclass(frozen=True)
class _Readings:
    """A column's text, and which of its cells are numbers under each decimal mark."""

    text: pd.Series
    fits: dict[str, pd.Series]

    @classmethod
    def of(cls, column: pd.Series) -> "_Readings":
        text = ascii_digits(column)
        return cls(text, {mark: text.str.fullmatch(_pattern(mark)) for mark in ".,"})

    @property
    def is_number(self) -> pd.Series:
        return self.fits["."] | self.fits[","]

    @property
    def is_mostly_numbers(self) -> bool:
        return bool(2 * self.is_number.sum() >= self.text.count())

    @property
    def proven_marks(self) -> set[str]:
        return {mark for mark, other in _OTHER_MARK.items() if (self.fits[mark] & ~self.fits[other]).any()}

    @property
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
    source, own, ambiguous = source_of(table), reading.proven_marks, reading.is_ambiguous
    if not ambiguous.any():
        if len(own) == 2 and reading.is_mostly_numbers:
            warn(
                f'{source}: column "{name}" mixes decimal points and commas. Both are read as decimal marks.'
            )
        return None
    if len(own) == 1:
        return own.pop()
    written = {mark for mark in ".," if reading.text[ambiguous].str.contains(mark, regex=False).any()}
    if not own and len(written) == 1 and written == (proven or {usual_mark}):
        return written.pop()
    example = cited(table, name, ambiguous.to_numpy(), most=1)
    if not own and len(proven) == 1:
        (mark,) = proven
        warn(
            f'{source}: in column "{name}" ({example}) the {_MARK_NAMES[_OTHER_MARK[mark]]} is read as a '
            f"thousands separator, as other columns have a decimal {_MARK_NAMES[mark]}. --decimal changes that."
        )
        return mark
    if not reading.is_mostly_numbers:
        return "."
    raise GeoacsError(
        f'{source}: column "{name}" has {example}, where the mark could be a decimal mark or a thousands '
        'separator. Name the decimal mark with --decimal "." or --decimal ",".'
    )


def _plainly(column: pd.Series, reading: _Readings, mark: str | None) -> pd.Series:
    """The column with its numbers spelled as Python spells them, and other cells as they were."""
    for each in [mark] if mark else [",", "."]:
        if reading.fits[each].any():
            plain = reading.text.str.replace(f"[{_OTHER_MARK[each]} ']", "", regex=True)
            plain = plain.str.replace(f"[,{_ARABIC_DECIMAL_MARK}]", ".", regex=True)
            column = column.mask(reading.fits[each], plain)
    return column


def _typed(table: pd.DataFrame, name: str, text: pd.Series) -> pd.Series:
    """Integers or floats if that loses nothing, otherwise the text."""
    if (absent := text.str.lower().isin(_NO_VALUE)).any() and folded(name) not in ID_NAMES:
        if 2 * (absent | text.str.fullmatch(PLAIN_NUMBER)).sum() > text.count():
            words = quoted(text[absent].unique())
            warn(f'{source_of(table)}: {words} in column "{name}" is read as an empty cell.')
            text = text.mask(absent)
    filled = text.dropna()
    if not filled.str.fullmatch(PLAIN_NUMBER).all():
        return text
    if filled.str.fullmatch("[+-]?[0-9]+").all():
        if filled.str.fullmatch("0[0-9]+|[+-]?[0-9]{19,}").any():
            return text
        whole = text.str.removeprefix("+").astype("int64[pyarrow]")
        return whole.astype("Int64" if whole.hasnans else "int64")
    values = text.astype("float64[pyarrow]").astype(float)
    merges_ids = folded(name) in ID_NAMES and values.nunique() < text.nunique()
    return text if merges_ids else values
