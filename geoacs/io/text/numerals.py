"""Numbers as people write them: decimal commas, thousands separators, Persian and Arabic digits."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from geoacs.core.origin import source_of
from geoacs.tables.columns import (
    PLAIN_NUMBER,
    SURE_MARK,
    TYPED_SUFFIX,
    as_floats,
    as_text,
    ascii_digits,
    cited,
    folded,
    quoted,
)
from geoacs.tables.ids import is_id_name
from geoacs.tables.originals import keep_originals

_NO_VALUE = ("na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n", "#null!", "##n/a##")
# Columns that surely hold measurements, and so show how the file writes them.
_MEASURED = re.compile(
    r"x|y|z|east(ing)?|north(ing)?|lon(g|gitude)?|lat(itude)?|from|to|depth|elevation|thickness"
    r"|doğu|kuzey|sağa|yukari|enlem|boylam|kot|kalinlik|derinlik"
)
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
    def limits(self) -> int:
        return int(self.text.str.match(r"[<>≤≥]=? *[0-9.,]").sum())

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
    """The table with the numbers in these text columns read. Doubts are kept until a job uses the numbers.

    ``usual_mark`` is the decimal mark that the kind of file implies.
    """
    readings = {name: _Readings.of(table[name]) for name in columns}
    shown = {
        name: next(iter(each.proven_marks))
        for name, each in readings.items()
        if len(each.proven_marks) == 1 and each.is_mostly_numbers and not is_id_name(name)
    }
    measured = {name: mark for name, mark in shown.items() if _MEASURED.fullmatch(folded(name))}
    result, originals = table.copy(deep=False), dict[Any, dict[str, Any]]()
    for name, reading in readings.items():
        if not reading.is_number.any():
            continue
        typed, doubts = table[name], list[str]()
        try:
            mark = decimal or _decimal_mark(table, name, reading, measured, shown, usual_mark, doubts)
        except _AmbiguousMarkError as error:
            result[name], originals[name] = _with_points(typed), {"refusal": str(error)}
            continue
        plain = _plainly(typed, reading, mark)
        values = _whole_ids(reading.text) if is_id_name(name) else _values(table, name, plain, doubts)
        if values is not None and not _has_names(values, reading, name):
            result[name], originals[name] = values, {} if is_id_name(name) else _spelling(typed, values)
        else:
            result[name] = typed = _with_points(typed)
            plain = plain if values is None else values.fillna("").where(typed.notna())
            originals[name] = {} if plain.equals(typed) else {"plain": plain}
        originals[name] |= {"doubts": tuple(doubts)} if doubts else {}
    keep_originals(result, originals)
    return result


def _has_names(values: pd.Series, reading: _Readings, name: str) -> bool:
    """Whether a column stays text although it has no limit, such as <0.01, to show that it was measured."""
    return values.dtype.kind == "O" and not is_id_name(name) and not reading.limits


def _with_points(typed: pd.Series) -> pd.Series:
    """Text in which a workbook's true numbers are as it shows them."""
    return typed.str.replace(f"^(-?[0-9]+){SURE_MARK}([0-9e-]+)$", r"\1.\2", regex=True)


def _spelling(typed: pd.Series, values: pd.Series) -> dict[str, Any]:
    """The cells as typed, unless the values say as much. Programs write whole numbers as 1.0."""
    if values.dtype.kind == "O":
        return {} if values.equals(typed) else {"typed": typed}
    if typed.count() == values.count():
        is_whole = values.dtype.kind == "i" and not typed.str.contains("[^-0-9]|^-0").any()
        if is_whole or typed.str.endswith(".0").sum() == typed.count():
            return {}
    return {"typed": typed}


class _AmbiguousMarkError(Exception):
    """Nothing shows whether a column's 1.234 is about one or about a thousand."""


def _decimal_mark(
    table: pd.DataFrame,
    name: str,
    reading: _Readings,
    measured: dict[str, str],
    shown: dict[str, str],
    usual_mark: str | None,
    doubts: list[str],
) -> str | None:
    """A column's decimal mark, or None if each cell is clear by itself.

    The first to settle it wins: its own cells, the ``measured`` columns, the kind of file, and last the first other
    column that has ``shown`` a mark. So a column that is added to a file that could be read changes nothing.
    """
    subject, own = f'{source_of(table)}: column "{name}"', reading.proven_marks
    if not (ambiguous := reading.is_ambiguous).any():
        if len(own) == 2:
            doubts.append(f"{subject} mixes decimal points and commas. Both are read as decimal marks.")
        return None
    written = {mark for mark in ".," if reading.text[ambiguous].str.contains(mark, regex=False).any()}
    if len(own) == 1 and written == own:
        return written.pop()
    example = cited(table, name, ambiguous.to_numpy(), most=1)
    usual = [usual_mark] if written == {usual_mark} else []
    mark = next(iter([*own, *measured.values(), *usual, *shown.values()]), None)
    is_mixed = own and len(own | set(measured.values())) == 2
    if mark is None or is_mixed or _may_be_a_slip(reading, usual_mark):
        raise _AmbiguousMarkError(
            f"{subject} has {example}, where the mark could be a decimal mark or a thousands separator. "
            'Name the decimal mark with --decimal "." or --decimal ",".'
        )
    if written != {mark}:
        doubts.append(
            f"{subject} has {example}, where the {_MARK_NAMES[_OTHER_MARK[mark]]} is read as a thousands "
            f"separator, as other numbers have a decimal {_MARK_NAMES[mark]}. Change that with --decimal."
        )
    elif rivals := [other for other, theirs in (measured or shown).items() if theirs != mark]:
        doubts.append(
            f"{subject} has {example}, where the {_MARK_NAMES[mark]} is read as the decimal mark, though "
            f'column "{rivals[0]}" has a decimal {_MARK_NAMES[_OTHER_MARK[mark]]}. Change that with --decimal.'
        )
    return mark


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


def _values(table: pd.DataFrame, name: str, text: pd.Series, doubts: list[str]) -> pd.Series:
    """Integers or floats, unless the column has words. Whole numbers stay text if they are padded or long."""
    plain = text.str.fullmatch(PLAIN_NUMBER)
    if plain.sum() < text.count():
        absent = text.str.lower().isin(_NO_VALUE)
        if not absent.any() or 2 * (absent | plain).sum() <= text.count():
            return text
        doubts.append(
            f'{source_of(table)}: {quoted(text[absent].unique())} in column "{name}" is read as empty.'
        )
        text = text.mask(absent)
        if plain.sum() < text.count():
            return text
    if text.str.fullmatch("[+-]?[0-9]+").sum() < text.count():
        return text.astype("float64[pyarrow]").astype(float)
    return _integers(text)


def _whole_ids(text: pd.Series) -> pd.Series | None:
    """Ids are numbers only if they are whole: 1.1 and 1.10 differ, and 12E3 is not 12000."""
    if text.str.fullmatch(r"[0-9]+\.0").sum() == text.count():
        text = text.str.removesuffix(".0")
    return _integers(text) if text.str.fullmatch("[+-]?[0-9]+").sum() == text.count() else None


def _integers(text: pd.Series) -> pd.Series:
    if text.str.fullmatch("0[0-9]+|[+-]?[0-9]{19,}").any():
        return text
    whole = text.str.removeprefix("+").astype("int64[pyarrow]")
    return whole.astype("Int64" if whole.hasnans else "int64")


def without_typed_copies(table: pd.DataFrame) -> pd.DataFrame:
    """The table with what `with_typed_copies` added folded back, for each cell that nobody has edited since."""
    copies = {name: copy for name in table.columns if (copy := f"{name}{TYPED_SUFFIX}") in table}
    originals = {}
    for name, copy in copies.items():
        typed, values = as_text(table[copy]), as_floats(as_text(table[name]))
        reading = _Readings.of(typed)
        point, comma = (as_floats(_plainly(typed, reading, mark)) == values for mark in ".,")
        is_blank = as_text(table[name]).isna() & typed.str.lower().isin(_NO_VALUE)
        originals[name] = {"typed": typed.where(point | comma | is_blank)}
    if copies:
        table = table.drop(columns=list(copies.values()))
        keep_originals(table, originals)
    return table
