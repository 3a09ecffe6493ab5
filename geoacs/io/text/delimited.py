"""Splitting CSV and other delimited text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import StringIO
from itertools import islice

import pandas as pd

from geoacs.core.caps import check_cap
from geoacs.core.errors import GeoacsError, warn
from geoacs.io.text.cells import text_cells
from geoacs.io.text.formulas import unguarded
from geoacs.io.text.numerals import ANY_NUMBER
from geoacs.tables.columns import TEXT

# A tie goes to the earlier one, since commas also occur inside numbers and names.
_DELIMITERS = "\t;|,"
_REMARKS = re.compile(r"(?:\s*(?:#|//|%).*\n)+")
_SAMPLE_ROWS = 200
_BATCH_ROWS = 50_000
_MOST_COLUMNS = 2_000


def split_cells(text: str, source: str) -> tuple[pd.DataFrame, str]:
    """The cells as text, indexed by row number from 1 and missing past a row's end; and the delimiter."""
    text = text.rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise GeoacsError(
            f"{source} is not a text file: line {line} has a NUL byte. Save the table as CSV or xlsx."
        )
    if text.startswith("```"):  # Copied from a Markdown page. Blanking the fences keeps the row numbers.
        text = re.sub(r"(?m)^```\w*$", "", text)
    check_cap("units", text.count("\n") - 1, source)
    # A polygon written as WKT easily passes the default of 128 kB.
    csv.field_size_limit(2**31 - 1)
    if declared := re.match(r'"?sep=([^\w\n"])"?[,;\t]*(?=\n)', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text[:1_000_000])
        remarks = _REMARKS.match(text)
        if remarks and _find_delimiter(text[remarks.end() :][:1_000_000]) == " ":
            delimiter, text = " ", _uncommented(remarks[0].split("\n")[:-1], text[remarks.end() :], source)
    if delimiter == " ":
        text = re.sub(r"(?m) +$", "", text)
    return _cells_despite_quotes(text, delimiter, source), delimiter


def _cells_despite_quotes(text: str, delimiter: str, source: str) -> pd.DataFrame:
    """Some programs, such as GBIF's, never quote a cell, so a quotation mark in their text is only text."""
    try:
        cells = _cells(_rows(text, delimiter, source), "'" in text)
    except GeoacsError:
        unpadded = re.sub(f'" +(?={re.escape(delimiter)}|\n|$)', '"', text)
        try:
            cells = _cells(_rows(unpadded, delimiter, source), "'" in text)
        except GeoacsError:
            if not (rows := _row_of_each_line(text, delimiter)):
                raise
            if delimiter != "\t":
                warn(
                    f'{source}: a quotation mark (") that is not closed at the end of its cell is read as text.'
                )
            return _cells(iter(rows), "'" in text)
    if '"' not in text:
        return cells
    spans_lines = len(cells) < text.count("\n") + (not text.endswith("\n"))
    is_ragged = delimiter == "\t" and cells.iloc[:, -1].hasnans
    if (spans_lines or is_ragged) and (rows := _row_of_each_line(text, delimiter)):
        if delimiter == "\t":
            return _cells(iter(rows), "'" in text)
        row = cells.apply(lambda column: column.str.contains("\n")).any(axis=1).idxmax()
        warn(
            f'{source}: quotation marks (") make one cell in row {row} of lines that look like rows. '
            "If they are rows, remove the marks."
        )
    return cells


def _row_of_each_line(text: str, delimiter: str) -> list[Sequence[str]]:
    """A row for each line, quoted or not, if that makes all of them as wide as the first. Otherwise none."""
    rows: list[Sequence[str]] = []
    width = 0
    for line in text.split("\n"):
        row = line.split(delimiter) if line.strip() else []
        if '"' in line:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
                row = cells if width in (0, len(cells)) else row
        width = width or len(row)
        if row and (len(row) != width or not 1 < width <= _MOST_COLUMNS):
            return []
        rows.append(row)
    return rows


def _uncommented(remarks: list[str], body: str, source: str) -> str:
    """Text between spaces without its opening remarks. The last is the header, unless another follows."""
    rows = [row for row in csv.reader(body[:100_000].split("\n")[:_SAMPLE_ROWS], delimiter=" ") if any(row)]
    header = ""
    if any(re.fullmatch(ANY_NUMBER, cell) for cell in rows[0]):
        header = remarks[-1].strip()
        names = header.lstrip("#/% ")
        (width, _), *_ = Counter(sum(map(bool, row)) for row in rows).most_common()
        # The mark may itself be the name of a column of row numbers.
        if len(next(csv.reader([header], delimiter=" ", skipinitialspace=True))) > width:
            header = names
    if any(line.strip() for line in (remarks[:-1] if header else remarks)):
        warn(f"{source}: the remarks above the header are skipped.")
    return "\n" * (len(remarks) - 1) + f"{header}\n{body}"


def _find_delimiter(sample: str) -> str:
    """The delimiter that gives the most rows of one width."""
    lines = [line.rstrip(" ") for line in sample.split("\n")]

    def agreement(delimiter: str) -> float:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        widths = [len(row) for row in islice(rows, _SAMPLE_ROWS) if "".join(row).strip()]
        return max(Counter(width for width in widths if width > 1).values(), default=0) / max(len(widths), 1)

    best = max(_DELIMITERS, key=agreement)
    if agreement(best) < 0.5 and agreement(" ") > 0.9:
        return " "
    return best if agreement(best) > 0.2 else ","


def _cells(rows: Iterator[Sequence[str]], may_be_guarded: bool) -> pd.DataFrame:
    batches = [pd.DataFrame()]
    while batch := list(islice(rows, _BATCH_ROWS)):
        batches.append(text_cells(batch))
    cells = pd.concat(batches, ignore_index=True).astype(TEXT)
    return (cells.apply(unguarded) if may_be_guarded else cells).set_axis(cells.index + 1)


def _rows(text: str, delimiter: str, source: str) -> Iterator[tuple[str, ...]]:
    reader = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, row in enumerate(reader, start=1):
            if len(row) > _MOST_COLUMNS:
                raise GeoacsError(
                    f"{source}: row {number} has more than {_MOST_COLUMNS:,} columns. Drop some."
                )
            yield tuple(row)
    except csv.Error as error:
        raise GeoacsError(
            f'{source}: a quotation mark (") in row {number + 1} is not closed at the end of its cell. '
            "Close it or remove it."
        ) from error
