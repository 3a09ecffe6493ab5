"""Finding, reading and adding the columns of a user's table."""

import unicodedata
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn

Table = TypeVar("Table", bound=pd.DataFrame)

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
PLAIN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
SHAPEFILE_NAME_LENGTH = 10
_ASCII = str.maketrans(
    "۰۱۲۳۴۵۶۷۸۹" "٠١٢٣٤٥٦٧٨٩" "０１２３４５６７８９" "．，−–－＋" "\xa0\u202f\u2009’٬",
    "0123456789" * 3 + ".,---+" + " " * 5,
)  # fmt: skip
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

    ``option`` is the option that gave the name, for the error message.
    """
    source, columns = source_of(table), list(table.columns)
    matches = (
        [column for column in columns if column == name]
        or [column for column in columns if folded(column) == folded(name)]
        or [column for column in columns if folded(column) in _cut_forms(str(name))]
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


def _cut_forms(name: str) -> set[str]:
    """What a shapefile leaves of a name: 10 bytes, which in UTF-8 may be fewer than 10 letters."""
    if "," in name:  # a list of columns, whose first must not pass for all of them
        return set()
    by_bytes = name.encode(errors="replace")[:SHAPEFILE_NAME_LENGTH].decode(errors="ignore")
    return {folded(name[:SHAPEFILE_NAME_LENGTH]), folded(by_bytes)}


def as_text(values: pd.Series) -> pd.Series:
    """Values as text without stray spaces, missing where they are empty."""
    text = values.astype(TEXT).str.strip()
    return text.mask(text == "")


def ascii_digits(text: pd.Series) -> pd.Series:
    """Text with the digits, signs and spaces of other scripts as their ASCII equals."""
    foreign = text.str.contains("[" + "".join(map(chr, _ASCII)) + "]")
    return text.mask(foreign, text[foreign].str.translate(_ASCII)) if foreign.any() else text


def numbers(table: pd.DataFrame, name: str, *, required: bool = False) -> FloatArray:
    """A copy of a column as floats, NaN where it is empty. ``required`` refuses empty cells too.

    >>> numbers(pd.DataFrame({"ash": ["7.5", "", "12"]}), "ash")
    array([ 7.5,  nan, 12. ])
    """
    name = find_column(table, name)
    column = table[name]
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
    joined = table.attrs.get("joined", {})
    return joined[name][0] if name in joined else source_of(table)


def cited(table: pd.DataFrame, name: str, chosen: BoolArray, most: int = 6) -> str:
    """The first few chosen cells of a column and where they are, as in ``"?" in row 90``."""
    positions = np.flatnonzero(chosen)
    phrases = []
    for position in positions[:most]:
        value, place = table[name].iloc[position], _place(table, name, int(position))
        empty = pd.isna(value) is True or not str(value).strip()
        phrases.append(place if empty else f'"{str(value)[:40]}" {place}')
    if len(positions) > most:
        phrases.append(f"{len(positions) - most:,} more")
    return listed(phrases, most + 1)


def _place(table: pd.DataFrame, name: str, position: int) -> str:
    """Where a user finds a cell. ``attrs["rows"]`` holds (index, file row) at each jump in the numbering."""
    label = table.index[position]
    _, key = table.attrs.get("joined", {}).get(name, (None, None))
    if key in table.columns:
        return f"at {key} {table[key].iloc[position]}"
    if name not in table.attrs.get("joined", {}) and isinstance(label, int | np.integer):
        for start, row in reversed(table.attrs.get("rows", ())):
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
