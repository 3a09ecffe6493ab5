"""Finding, reading and adding the columns of a user's table."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import origin_of, source_of
from geoacs.tables.originals import keep_originals, original_of

Table = TypeVar("Table", bound=pd.DataFrame)

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
PLAIN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
SHAPEFILE_NAME_LENGTH = 10
# The Arabic decimal separator. Unlike a point or a comma, it never groups thousands.
SURE_MARK = "٫"
TYPED_SUFFIX = "_as_typed"
_ADDED_NAMES = (
    r".*_input|(?:stratum|population)_size|cluster_probability|final_weight|variance_\w+|sampling_rate"
)
_MOST_GROUPS = 100
_CODE = "[0-9]+[eE][0-9]+"  # such as plot 12E3, which no one would know as 12000
_OTHER_DIGITS = "۰۱۲۳۴۵۶۷۸۹٠١٢٣٤٥٦٧٨٩０１２３４５６７８９"
_DIGITS = str.maketrans(_OTHER_DIGITS + SURE_MARK, "0123456789" * 3 + ".")
_ASCII = str.maketrans(_OTHER_DIGITS + "．，−–－＋\xa0\u202f\u2009’٬", "0123456789" * 3 + ".,---+" + " " * 5)
_SAME_LETTERS = str.maketrans("İıيك", "iiیک")


def folded(name: object) -> str:
    """A name without its letter case and stray spaces. The four Turkish i's count as one letter.

    >>> folded(" KALINLIK "), folded("kalınlık"), folded("İl")
    ('kalinlik', 'kalinlik', 'il')
    """
    text = unicodedata.normalize("NFKC", str(name)).translate(_SAME_LETTERS)
    return " ".join(text.casefold().replace("i\u0307", "i").split())


def quoted(items: Iterable[object], most: int = 6) -> str:
    """The first few items as a phrase, each in quotation marks."""
    return listed((f'"{item}"' for item in items), most)


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or nothing if none is near."""
    by_folded = {folded(choice): choice for choice in choices}
    nearest = get_close_matches(folded(name), by_folded, n=1)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""


def unused_name(name: str, taken: Iterable[object]) -> str:
    """``name``, numbered if it is taken in any letter case.

    >>> unused_name("fid", ["ash"]), unused_name("fid", ["FID", "fid_2"])
    ('fid', 'fid_3')
    """
    used = {str(other).lower() for other in taken}
    candidate, number = name, 1
    while candidate.lower() in used:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def find_column(table: pd.DataFrame, name: str, *, option: str | None = None) -> str:
    """The column that ``name`` means: itself, in another letter case, or cut short by a shapefile.

    Survey apps put a question's groups before its name, so ``income`` also finds ``econ/income``.
    ``option`` is the option that gave the name, for the error message.
    """
    source, columns = source_of(table), list(table.columns)
    matches = (
        [column for column in columns if column == name]
        or [column for column in columns if folded(column) == folded(name)]
        or [column for column in columns if is_in_group(column, name)]
        or [column for column in columns if _is_cut_from(table, column, str(name))]
    )
    asked = f'"{name}" ({option})' if option else f'"{name}"'
    if not matches:
        known = [column for column in columns if column != getattr(table, "active_geometry_name", None)]
        have = f"Its columns are {quoted(known, most=30)}." if known else "It has no columns of values."
        hint = " Give one column here, not a list." if "," in str(name) else suggestion(name, known)
        raise GeoacsError(f"{source} has no column {asked}.{hint} {have}")
    if len(matches) > 1:
        raise GeoacsError(
            f"{source}: {asked} could mean the columns {quoted(matches)}. Give the exact name, or rename one."
        )
    if matches[0] != name:
        warn(f'{source}: using column "{matches[0]}" for "{name}".')
    return matches[0]


def is_in_group(column: object, name: object) -> bool:
    """Whether a column is ``name`` after the groups that ODK or KoBo put before it.

    >>> [is_in_group(column, "id") for column in ("ident/id", "a-b-ID", "a:id", "a.id", "hole_id", "g / id")]
    [True, True, True, True, False, False]
    """
    whole, end = folded(column), folded(name)
    groups = whole.removesuffix(end)
    return end[:1].isalpha() and groups != whole and bool(re.fullmatch(r"/?(?:[^\W\d]\w*[-/:.])+", groups))


def _is_cut_from(table: pd.DataFrame, column: object, name: str) -> bool:
    """Whether it is what a shapefile leaves of a name: 10 bytes, which in UTF-8 may be fewer than 10 letters.

    A table with no longer name of its own may have been a shapefile. A list or an expression is never cut.
    """
    by_bytes = name.encode(errors="replace")[:SHAPEFILE_NAME_LENGTH].decode(errors="ignore")
    if folded(column) not in (folded(name[:SHAPEFILE_NAME_LENGTH]), folded(by_bytes)):
        return False
    if not re.fullmatch(r"[\w \u200c]+", name) or re.search(r"(?i) (?:and|or|not) ", name):
        return False
    joined = origin_of(table).joined
    own = (str(other) for other in table.columns if joined.get(other) == joined.get(str(column)))
    return all(len(other) <= SHAPEFILE_NAME_LENGTH or re.fullmatch(_ADDED_NAMES, other) for other in own)


def as_text(values: pd.Series) -> pd.Series:
    """Values as text without stray spaces, missing where they are empty."""
    text = values.astype(TEXT).str.strip()
    return text.mask(text == "")


def ascii_digits(text: pd.Series) -> pd.Series:
    """Text with the digits, signs and spaces of other scripts as their ASCII equals."""
    return _translated(text, _ASCII)


def _translated(text: pd.Series, letters: Mapping[int, int]) -> pd.Series:
    if text.dtype == TEXT and pc.all(pc.string_is_ascii(pa.array(text)), min_count=0).as_py():
        return text
    foreign = text.str.contains("[" + "".join(map(chr, letters)) + "]")
    return text.mask(foreign, text[foreign].str.translate(letters)) if foreign.any() else text


def as_floats(text: pd.Series) -> pd.Series:
    """The numbers in text that spells them as Python does. Any other cell is NaN."""
    return text.where(text.str.fullmatch(PLAIN_NUMBER)).astype(float)


def as_typed(table: pd.DataFrame, column: str) -> pd.Series:
    """A column's cells as they were typed, with the digits of all scripts made one. An empty cell is missing.

    >>> as_typed(pd.DataFrame({"ward": [1.0, 2.5, None]}), "ward").tolist()
    ['1', '2.5', nan]
    """
    return _translated(_typed_cells(table, column), _DIGITS)


def _typed_cells(table: pd.DataFrame, name: str) -> pd.Series:
    column, original = table[name], original_of(table, name)
    if original is None or original.typed is None:
        return as_written(column)
    text = original.cells(table, name)
    if (new := text.isna() & column.notna()).any():
        text = text.mask(new, as_written(column))
    return text.rename(name)


def as_written(values: pd.Series) -> pd.Series:
    """Values as text, in which a whole number has no decimal point."""
    if pd.api.types.is_integer_dtype(values):
        text = pd.array(pa.array(values).cast(pa.large_string()), dtype=TEXT)
        return pd.Series(text, index=values.index, name=values.name)
    if values.dtype == np.float32:
        return as_text(values).str.removesuffix(".0")
    if pd.api.types.is_float_dtype(values) or values.dtype in (object, "category"):
        values = values.astype(object).map(_written, na_action="ignore")
    return as_text(values)


def _written(value: object) -> str:
    return f"{value + 0:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


def names_in(table: pd.DataFrame, column: str) -> pd.Series:
    """A column that names things: as it is, unless reading it as numbers changed a name. Then it is as typed."""
    cells, original = table[column], original_of(table, column)
    if original is None or original.typed is None:
        return cells
    if not pd.api.types.is_numeric_dtype(cells):
        return _typed_cells(table, column).str.replace(SURE_MARK, ".")
    text = as_typed(table, column)
    if text.count() == cells.count() and text.nunique() == cells.nunique():
        first = ~text.duplicated() & text.notna()
        if (text[first].str.replace(r"^\+|\.0*$", "", regex=True) == as_written(cells[first])).all():
            return cells
    return text


def with_names(frame: Table, *columns: str | None) -> Table:
    """A shallow copy in which these columns are `names_in`, so that no later step can change a name."""
    result = frame.copy(deep=False)
    for column in filter(None, columns):
        if not (names := names_in(frame, column)).equals(frame[column]):
            result[column], old = names, original_of(frame, column)
            plain = as_written(frame[column]).fillna("")
            was_numbers = pd.api.types.is_numeric_dtype(frame[column])
            fields = {"plain": plain, "doubts": old.doubts if old else (), "was_numbers": was_numbers}
            keep_originals(result, {column: fields})
    return result


def with_typed_copies(table: Table) -> Table:
    """The table to store: a column whose numbers would merge names, as 1.1 and 1.10, gets a copy as typed.

    The reader folds that copy back into its column.
    """
    copies = {}
    for name in table.columns if origin_of(table).originals and table.columns.is_unique else ():
        original, copy = original_of(table, name), f"{name}{TYPED_SUFFIX}"
        if original and original.typed is not None and unused_name(copy, table.columns) == copy:
            may_be_a_group = original.has_words_for_blanks and original.values.nunique() <= _MOST_GROUPS
            if may_be_a_group or len(original.shared) or original.typed.str.fullmatch(_CODE).any():
                copies[copy] = as_typed(table, name)
    return table.assign(**copies) if copies else table


def value_labels(table: pd.DataFrame, column: str) -> dict[float, str]:
    """What a file of Stata, SPSS or SAS calls a column's codes."""
    original = original_of(table, column)
    return dict(original.labels) if original else {}


def number_cells(table: pd.DataFrame, column: str) -> pd.Series:
    """A column that a job uses as numbers. Among text, numbers are spelled as Python spells them.

    This is when the reader's doubts about them are raised.
    """
    cells, original = table[column], original_of(table, column)
    if original is None:
        return cells
    if original.refusal:
        raise GeoacsError(original.refusal)
    for doubt in original.doubts:
        warn(doubt)
    return cells if original.plain is None else original.by_value(cells, original.plain).fillna(cells)


def numbers(table: pd.DataFrame, name: str, *, required: bool = False) -> FloatArray:
    """A copy of a column as floats, NaN where it is empty. ``required`` refuses empty cells too.

    >>> numbers(pd.DataFrame({"ash": ["7.5", "", "12"]}), "ash")
    array([ 7.5,  nan, 12. ])
    """
    name = find_column(table, name)
    column = number_cells(table, name)
    if column.dtype.kind in "iufb" or pd.api.types.infer_dtype(column) == "boolean":
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        empty = np.isnan(values)
    else:
        text = as_text(column)
        plain = text.where(text.str.fullmatch(PLAIN_NUMBER))
        values = plain.astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan, copy=True)
        empty = text.isna().to_numpy()
    subject = f'{column_source(table, name)}: column "{name}" has'
    if (wrong := ~np.isfinite(values) & ~empty).any():
        what = counted(int(wrong.sum()), "value that is not a number", "values that are not numbers")
        raise GeoacsError(f"{subject} {what}: {cited(table, name, wrong)}. {_cure(column[wrong], required)}")
    if required and empty.any():
        what = counted(int(empty.sum()), "empty value")
        raise GeoacsError(f"{subject} {what}: {cited(table, name, empty)}. Every row needs a number here.")
    return values


def _cure(offenders: pd.Series, required: bool) -> str:
    if as_text(offenders).str.fullmatch(r"-?[0-9.]*,[0-9]+").all():
        return 'Correct them, or give --decimal "," if the comma is the decimal mark.'
    return "Correct them." if required else "Correct them, or leave them empty."


def column_source(table: pd.DataFrame, name: str) -> str:
    """What a message calls the table that a column came from, which a join may have changed."""
    joined = origin_of(table).joined
    return joined[name][0] if name in joined else source_of(table)


def cited(table: pd.DataFrame, name: str, chosen: BoolArray, most: int = 6) -> str:
    """The first few chosen cells of a column and where they are, as in ``"?" in row 90``."""
    positions = np.flatnonzero(chosen)
    phrases = []
    for position in positions[:most]:
        value, place = table[name].iloc[position], _place(table, name, int(position))
        empty = pd.isna(value) is True or not str(value).strip()
        phrases.append(place if empty else f'"{_cited(value)}" {place}')
    if len(positions) > most:
        phrases.append(f"{len(positions) - most:,} more")
    return listed(phrases, most + 1)


def _cited(value: object) -> str:
    """A cell as a message shows it. A whole number has no decimal point, though its column is of floats."""
    text = str(value)[:40]
    return text.removesuffix(".0") if isinstance(value, float | np.floating) else text


def _place(table: pd.DataFrame, name: str, position: int) -> str:
    """Where a user finds a cell."""
    label = table.index[position]
    _, key = origin_of(table).joined.get(name, (None, None))
    if key in table.columns:
        return f"at {key} {table[key].iloc[position]}"
    if name not in origin_of(table).joined and isinstance(label, int | np.integer):
        for start, row in reversed(origin_of(table).rows):
            if start <= label:
                return f"in row {row + label - start}"
    return f"at {table.index.name or 'index'} {label}"


def with_columns(frame: Table, new: Mapping[str, ArrayLike]) -> Table:
    """A shallow copy with columns added by position. A clashing input column becomes ``<name>_input``."""
    ours = {name.lower() for name in new}
    result = frame.copy(deep=False)
    for column in frame.columns:
        if str(column).lower() in ours:
            kept = unused_name(f"{column}_input", [*result.columns, *new])
            warn(f'{source_of(frame)}: column "{column}" is kept as "{kept}", as the result uses its name.')
            if column == getattr(frame, "active_geometry_name", None):
                result = result.rename_geometry(kept)
            else:
                result = result.rename(columns={column: kept})
    for name, values in new.items():
        result[name] = values.array if isinstance(values, pd.Series) else values
    return result
