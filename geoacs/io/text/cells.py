"""Finding the table in a sheet of cells: its header, and the rows that hold something."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.io.text.numerals import ANY_NUMBER
from geoacs.tables.columns import SURE_MARK, TEXT, ascii_digits, folded, unused_name

_SAMPLE_ROWS = 100
_MOST_ROW_JUMPS = 200
_FEWEST_ROWS_TO_SUM = 4
_SUMMARY_WORDS = {
    *("total", "totals", "grand total", "sum", "mean", "average", "toplam", "genel toplam", "ortalama"),
    *("جمع", "جمع کل", "مجموع", "میانگین", "합계", "총계", "평균"),
}
_MEASURE = r"(?:[ckm]?m[23²³]?|ft|ha|[kM]?t|[mk]?g|k?cal|[Mk]J|l|%|°|deg|pp[mb]|adet|TL)"
_UNIT = rf"[-–]|\(\D.*\)|\[\D.*\]|{_MEASURE}(?:/{_MEASURE})?"
_INVISIBLE = "\u200b\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
_PADDING = " \t\n\r\xa0\u2009\u202f\u3000" + _INVISIBLE


def text_cells(rows: Iterable[Sequence[str | None]]) -> pd.DataFrame:
    """Rows of any lengths as a grid, with missing cells past the end of each."""
    return pd.DataFrame({at: pd.array(column, dtype=TEXT) for at, column in enumerate(zip_longest(*rows))})


def table_of(cells: pd.DataFrame, source: str) -> pd.DataFrame:
    """The text under the header, from cells that are indexed by row number and missing past a row's end."""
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
    table = body.loc[:, used].set_axis(_names(header[used], source), axis=1).reset_index(drop=True)
    table.attrs = {"source": source, "rows": _row_jumps(body.index.to_numpy())}
    if skipped := {reason: count for reason, count in counts.items() if count}:
        table.attrs["skipped"] = skipped
    return table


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
    """The rows below one that holds nothing but units of measure, over columns of numbers."""
    if len(body) > 1 and (first := body.iloc[0].dropna()).str.fullmatch(_UNIT).all():
        below = body[first.index].iloc[1:_SAMPLE_ROWS]
        if any(ascii_digits(column).str.fullmatch(ANY_NUMBER).any() for _, column in below.items()):
            warn(f"{source}: row {first.name} is taken as units of measure, and skipped.")
            return body.iloc[1:]
    return body


def _without_summary(body: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows above any closing totals and means, which would otherwise count as units."""
    while len(body) > 1:
        last = body.iloc[-1].dropna()
        labels = last[~ascii_digits(last).str.fullmatch(ANY_NUMBER)]
        if len(labels) != 1 or folded(labels.iloc[0]).rstrip(" :") not in _SUMMARY_WORDS:
            break
        if (body[labels.index[0]].iloc[:-1] == labels.iloc[0]).any():
            break  # A word that other rows have too is a category.
        warn(f'{source}: row {last.name} ("{labels.iloc[0]}") is taken as a summary, and skipped.')
        body = body.iloc[:-1]
    return body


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
        row = long.idxmax()
        raise GeoacsError(
            f"{source}: row {row} has {lengths[row]} cells but the header (row {header.name}) has {width}. "
            "Name every column, and put quotation marks round any value that holds the delimiter."
        )
    short = body.index[lengths[body.index] <= header.last_valid_index()]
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
