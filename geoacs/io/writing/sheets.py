"""Tables for a clipboard or a statistics package: CSV and xlsx. Text stays text in both."""

import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from geoacs.core.errors import GeoacsError
from geoacs.io.text.formulas import guarded
from geoacs.tables.columns import TEXT

_MOST_ROWS = 1_048_575
_EXACT = 10**15  # Excel keeps fifteen digits
_SHOWN_WHOLE = 10**9  # from here a narrow cell would show a phone number as 9.05E+11
_CONTROL = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"


def as_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Each column as numbers or as text that XML can hold. Whole numbers too long for Excel are text."""

    def cells(column: pd.Series) -> pd.Series:
        if column.dtype.kind == "b":
            return column.astype("Int64")
        if column.dtype.kind == "f":
            return column.astype(str).astype(float) if column.dtype == "float32" else column
        if column.dtype.kind in "iu" and not (column.abs() >= _EXACT).any():
            return column
        return column.astype(TEXT).str.replace(_CONTROL, " ", regex=True)

    return pd.DataFrame({name: cells(column) for name, column in table.items()})


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """With a byte-order mark if any letter needs it, or Excel would misread that letter."""
    texts = {name: guarded(column) for name, column in table.items() if column.dtype == TEXT}
    header = guarded(table.columns.to_series().astype(TEXT)).tolist()
    text = table.assign(**texts).to_csv(index=False, header=header, lineterminator="\r\n")
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_workbook(path: Path, table: pd.DataFrame, to_fill: Sequence[str]) -> None:
    """One sheet that prints a page wide. The columns ``to_fill`` are shaded."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Border, Font, PatternFill, Side
    from openpyxl.utils import get_column_letter

    if len(table) > _MOST_ROWS:
        raise GeoacsError(f"A workbook holds {_MOST_ROWS:,} rows, not {len(table):,}. Write a .csv file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("units")
    sheet.freeze_panes, sheet.print_title_rows = "B2", "1:1"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    for number, (name, column) in enumerate(table.items(), 1):
        longest = max(len(str(each)) for each in (name, *column.head(1000)))
        width = min(longest, 40 if column.dtype == TEXT else max(15, len(str(name))))
        sheet.column_dimensions[get_column_letter(number)].width = max(width, 12 * (name in to_fill)) + 2
    shade, rule = PatternFill("solid", fgColor="FFF8DC"), Border(*[Side("thin", color="999999")] * 4)

    def cell(value: Any, is_open: bool = False, font: Font | None = None) -> Any:
        made = WriteOnlyCell(sheet, None if pd.isna(value) else value)
        if isinstance(value, str):
            made.data_type, made.number_format = "s", "@"
        elif made.value is not None and _SHOWN_WHOLE <= abs(value) < _EXACT:
            made.number_format = "0"
        if is_open:
            made.fill, made.border = shade, rule
        if font:
            made.font = font
        return made

    opens = [name in to_fill for name in table]
    try:
        sheet.append([cell(str(name), font=Font(bold=True)) for name in table])
        for row in table.astype(object).itertuples(index=False):
            sheet.append([cell(value, is_open) for value, is_open in zip(row, opens, strict=True)])
        book.save(packed := io.BytesIO())
    except Exception as error:
        # The rows go through a temporary file. Left open, it would fail again at exit, with a traceback.
        for stream in (sheet._rows, sheet._writer):
            with suppress(Exception):
                stream.close()
        if type(error).__name__ == "SerialisationError":  # lxml's, which openpyxl uses if it is installed
            raise OSError(str(error)) from error
        raise
    path.write_bytes(packed.getvalue())
