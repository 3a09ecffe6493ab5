"""Finding the table in a sheet of cells: its header, and the rows that hold something."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.io.text.numerals import ANY_NUMBER
from geoacs.tables.columns import SURE_MARK, TEXT, as_floats, ascii_digits, folded, unused_name

_SAMPLE_ROWS = 100
_MOST_ROW_JUMPS = 200
_FEWEST_ROWS_TO_SUM = 4
_SUMMARY_WORDS = {
    *("total", "totals", "grand total", "sum", "mean", "average", "toplam", "genel toplam", "ortalama"),
    *("جمع", "جمع کل", "مجموع", "میانگین", "합계", "총계", "평균"),
}
_MEASURE = r"(?:[ckm]?m[23²³]?|ft|ha|[kM]?t|[mk]?g|k?cal|[Mk]J|l|%|°|deg|pp[mb]|adet|TL)"
_MEASURES = rf"[(\[]?{_MEASURE}(?:/{_MEASURE})?[)\]]?"
_UNIT = rf"[-–]|\(\D.*\)|\[\D.*\]|{_MEASURE}(?:/{_MEASURE})?"
_INVISIBLE = "\u200b\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
_PADDING = " \t\n\r\xa0\u2009\u202f\u3000" + _INVISIBLE


class Merged(NamedTuple):
    """Cells of one column that a workbook shows as one. Rows count from 1, and columns from 0."""

    column: int
    first: int
    last: int


def text_cells(rows: Iterable[Sequence[str | None]]) -> pd.DataFrame:
    """Rows of any lengths as a grid, with missing cells past the end of each."""
    return pd.DataFrame({at: pd.array(column, dtype=TEXT) for at, column in enumerate(zip_longest(*rows))})


def table_of(
    cells: pd.DataFrame, source: str, merged: Sequence[Merged] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """The text under the header, from cells that are indexed by row number and missing past a row's end.

    Each row of a merged cell gets its value. The columns in which that happened come second.
    """
    lengths = cells.notna().sum(axis=1)
    cells = pd.DataFrame({at: _trimmed(column) for at, column in cells.items()}, index=cells.index)
    cells = cells.dropna(how="all").dropna(how="all", axis=1)
    if cells.empty:
        raise GeoacsError(f"{source} is empty. It needs a header row and at least one row of values.")
    top = _header_position(cells.head(_SAMPLE_ROWS))
    header, body = cells.iloc[top], cells.iloc[top + 1 :]
    if ascii_digits(header.dropna()).str.fullmatch(ANY_NUMBER).all():
        raise GeoacsError(
            f"{source}: row {header.name} holds numbers where column names are expected. Add a header row."
        )
    if top:
        warn(f"{source}: row {header.name} is taken as the header, and the text above it is skipped.")
    below_units = _without_units(body, source)
    counts = {"a row of units": len(body) - len(below_units)}
    body = _without_summary(below_units, source)
    counts["a summary row"] = len(below_units) - len(body)
    _check_lengths(body, lengths, header, source)
    used = header.notna() | body.notna().any()
    names = dict(zip(header[used].index, _names(header[used], source), strict=True))
    body, spread = _unmerged(body, merged)
    table = body.loc[:, used].rename(columns=names).reset_index(drop=True)
    skipped = {reason: count for reason, count in counts.items() if count}
    set_origin(table, source=source, rows=_row_jumps(body.index.to_numpy()), skipped=skipped)
    return table, [names[at] for at in spread]


def _unmerged(body: pd.DataFrame, merged: Sequence[Merged]) -> tuple[pd.DataFrame, list[int]]:
    origins: dict[int, np.ndarray] = {}
    for column, first, last in merged:
        top, end = body.index.searchsorted([first, last + 1])
        if column in body and end - top > 1 and body.index[top] == first and pd.notna(body.at[first, column]):
            if column not in origins:
                origins[column] = np.arange(len(body))
            origins[column][top:end] = top
    body = body.copy(deep=False)
    for column, rows in origins.items():
        body[column] = body[column].array.take(rows)
    return body, list(origins)


def _trimmed(column: pd.Series) -> pd.Series:
    text = column.str.strip(_PADDING)
    if (decomposed := text.str.contains("[\u0300-\u036f\u1100-\u11ff]")).any():  # As macOS writes letters.
        text = text.mask(decomposed, text[decomposed].str.normalize("NFC"))
    return text.mask(text == "")


def _header_position(cells: pd.DataFrame) -> int:
    """The first row that spans the table, unless a fuller row of names follows: then it was a title."""
    filled = cells.notna().sum(axis=1).to_numpy()
    numeric = sum(ascii_digits(column).str.fullmatch(ANY_NUMBER) for _, column in cells.items())
    numeric = np.asarray(numeric) > 0
    top = int(np.argmax(filled > np.median(filled) / 2))
    if top and numeric[top] and pd.isna(cells.iloc[top - 1, 0]):
        return top - 1  # The first column has no name, as when pandas or R writes its index.
    for row in range(top + 1, min(top + 10, len(cells) - 1)):
        above = filled[top:row].max()
        if not numeric[row] and numeric[row + 1] and filled[row] > above and filled[row] >= filled.max() - 1:
            return row
    return top


def _without_units(body: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows below one that holds units of measure, over columns of numbers, and at most one remark."""
    if len(body) < 2:
        return body
    first = body.iloc[0].dropna()
    units = first[first.str.fullmatch(_UNIT)]
    has_remark = len(units) == len(first) - 1 and body.columns[0] not in first.index.difference(units.index)
    if len(units) == len(first) or (has_remark and units.str.fullmatch(_MEASURES).any()):
        below = body[units.index].iloc[1:_SAMPLE_ROWS]
        if any(ascii_digits(column).str.fullmatch(ANY_NUMBER).any() for _, column in below.items()):
            warn(f"{source}: row {first.name} is taken as units of measure, and skipped.")
            return body.iloc[1:]
    return body


def _without_summary(body: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows above any closing totals and means, which would otherwise count as units."""
    while len(body) > 1:
        last = body.iloc[-1].dropna()
        labels = last[~ascii_digits(last).str.fullmatch(ANY_NUMBER)]
        others = len(labels) - 1
        labels = labels[[folded(label).rstrip(" :") in _SUMMARY_WORDS for label in labels]]
        if labels.empty:
            break
        # Anywhere but alone at the start of its row, the word may be a note on a unit.
        if (others or labels.index[0] != last.index[0]) and not _sums_up(body):
            break
        if (body[labels.index[0]].iloc[:-1] == labels.iloc[0]).any():
            break  # A word that other rows have too is a category.
        warn(f'{source}: row {last.name} ("{labels.iloc[0]}") is taken as a summary, and skipped.')
        body = body.iloc[:-1]
    return body


def _sums_up(body: pd.DataFrame) -> bool:
    """Whether the last row has a column's sum or, with a gap where all others have a value, its mean."""
    has_gap = (body.iloc[-1].isna() & body.iloc[:-1].notna().all()).any()
    for _, column in body.items():
        for thousands in ",.":
            plain = ascii_digits(column).str.replace(thousands, "")
            values = as_floats(plain.str.replace(f"[,{SURE_MARK}]", ".", regex=True))
            above, last = values.iloc[:-1], values.iloc[-1]
            is_sum = np.count_nonzero(above.dropna()) > 2 and np.isclose(last, above.sum(), rtol=1e-6)
            if is_sum or (has_gap and np.isclose(last, above.mean(), rtol=0.01)):
                return True
    return False


def check_for_totals(table: pd.DataFrame) -> None:
    """Warn of a last row without a label that adds up the rows above it."""
    values = table.select_dtypes("number")
    if len(values) > _FEWEST_ROWS_TO_SUM:
        last = values.iloc[-1].dropna().astype(float)
        sums = values.iloc[:-1].sum()[last.index].astype(float)
        if np.count_nonzero(last) > 1 and np.allclose(last, sums, rtol=1e-9):
            warn(
                f"{source_of(table)}: the last row equals the sum of the others. If it is a total, delete it."
            )


def _check_lengths(body: pd.DataFrame, lengths: pd.Series, header: pd.Series, source: str) -> None:
    """A row of another length than the header may have its values in the wrong columns."""
    width = lengths[header.name]
    if (long := body.loc[:, body.columns >= width].notna().any(axis=1)).any():
        row, *others = body.index[long]
        also = f"Other rows that are too long: {listed(others)}. " if others else ""
        raise GeoacsError(
            f"{source}: row {row} has {lengths[row]} cells but the header (row {header.name}) has {width}. "
            f"{also}Name every column, and put quotation marks round any value that holds the delimiter."
        )
    short = body.index[lengths[body.index] <= _last_needed(body, header)]
    if len(short) == len(body) > 0:
        raise GeoacsError(
            f"{source}: the header (row {header.name}) has {header.last_valid_index() + 1} cells but no row has "
            f"more than {lengths[short].max()}, so the names may stand over the wrong columns. Give each "
            "column one name, in quotation marks if it holds the delimiter."
        )
    if len(short):
        warn(
            f"{source}: {counted(len(short), 'row is', 'rows are')} shorter than the header "
            f"({listed(short)}). The last cells are taken as empty."
        )


def _last_needed(body: pd.DataFrame, header: pd.Series) -> int:
    """The column that each row must reach. ODK Central leaves out empty cells after a submission's key."""
    keys = [at for at in header.index[header == "KEY"] if body[at].str.startswith("uuid:").all()]
    return int(keys[-1] if keys else header.last_valid_index())


def _names(header: pd.Series, source: str) -> list[str]:
    header = header.str.replace(SURE_MARK, ".")
    wanted = [" ".join(name.split()) if pd.notna(name) else f"column_{at + 1}" for at, name in header.items()]
    names: list[str] = []
    for name in wanted:
        names.append(unused_name(name, wanted + names) if name in names else name)
        if names[-1] != name:
            warn(f'{source}: more than one column is named "{name}". A later one is read as "{names[-1]}".')
    return names


def _row_jumps(rows: np.ndarray) -> tuple[tuple[int, int], ...]:
    """(position, file row) wherever the numbering jumps. Too many would slow every pandas operation."""
    jumps = np.flatnonzero(np.diff(rows, prepend=-1) != 1)
    return tuple((int(at), int(rows[at])) for at in jumps) if len(jumps) <= _MOST_ROW_JUMPS else ()
