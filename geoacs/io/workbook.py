"""Excel workbooks as cells of text."""

import datetime as dt
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from geoacs.errors import GeoacsError, warn
from geoacs.io.archive import check_unpacked_size
from geoacs.io.cells import text_cells
from geoacs.io.layers import choose_layer
from geoacs.io.numerals import SURE_MARK

_MOST_UNPACKED_BYTES = 2**30
_MOST_ROWS = 2**20  # Excel's own limit.


def workbook_cells(path: Path, layer: str | None) -> pd.DataFrame:
    """One sheet's cells as text, indexed by row number from 1."""
    import openpyxl

    try:
        check_unpacked_size(path, _MOST_UNPACKED_BYTES)
        with path.open("rb") as file, warnings.catch_warnings():
            # openpyxl warns of the styles and extensions that it would drop on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = book[_sheet_name(book, layer, path.name)]
            rows = [[_text(cell) for cell in row] for row in islice(sheet.iter_rows(), _MOST_ROWS)]
            if any(None in row for row in rows):
                formulas = openpyxl.load_workbook(file, read_only=True)[sheet.title]
                _check_formulas(formulas, rows, path.name)
    except (GeoacsError, OSError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises whatever its zip or XML parser does.
        raise GeoacsError(
            f"{path.name} cannot be read as an Excel workbook ({error}). "
            "Save it again as xlsx, without a password, or as CSV."
        ) from error
    return text_cells(rows).fillna("").set_axis(range(1, len(rows) + 1))


def _sheet_name(book: Any, layer: str | None, source: str) -> str:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    if layer is not None:
        return choose_layer([sheet.title for sheet in book.worksheets], layer, source, "sheet")
    widths = {sheet.title: _width(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    filled = [title for title, width in widths.items() if width]
    tables = [title for title, width in widths.items() if width > 1] or filled
    name = choose_layer(tables, None, source, "sheet")
    if len(filled) > 1:
        warn(f'{source}: reading sheet "{name}", the only one with a table. --layer chooses another.')
    return name


def _width(sheet: Any) -> int:
    rows = islice(sheet.iter_rows(values_only=True), 1000)
    return max((sum(value is not None for value in row) for row in rows), default=0)


def _text(cell: Any) -> str | None:
    """A cell as text, or None if it has no value. A true number is never spelled ambiguously."""
    match value := cell.value:
        case None:
            return "" if cell.data_type == "str" else None
        case bool():
            return str(value).upper()
        case int() if re.fullmatch("00+", cell.number_format or ""):
            return str(value).zfill(len(cell.number_format))
        case float() if not value.is_integer():
            return repr(value).replace(".", SURE_MARK)
        case float() if abs(value) < 2**53:
            return str(int(value))
        case dt.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def _check_formulas(sheet: Any, rows: list[list[str | None]], source: str) -> None:
    """A script that writes formulas stores no results, and those cells would pass for empty."""
    sheet.reset_dimensions()
    for cells, values in zip(sheet.iter_rows(), rows, strict=False):
        for cell, value in zip(cells, values, strict=False):
            if value is None and cell.data_type == "f":
                raise GeoacsError(
                    f"{source}: the formula in cell {cell.coordinate} has no stored result. "
                    "Open the workbook in Excel or LibreOffice and save it again."
                )
