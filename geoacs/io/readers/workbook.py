"""Workbooks as cells of text."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from io import BytesIO, StringIO
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from geoacs.core.errors import GeoacsError, listed, warn
from geoacs.io.layers import choose_layer
from geoacs.io.readers.archive import check_unpacked_size
from geoacs.io.text.cells import Merged, text_cells
from geoacs.tables.columns import SURE_MARK

_MOST_UNPACKED_BYTES = 2**30
_MOST_ROWS = 2**20  # Excel's own limit.
_NO_RESULT = "#formula without a result"
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)([0-9]+):[A-Z]+([0-9]+)""")
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_ZEROS = re.compile(
    rb'office:value="([0-9.]+)"([^<>]*>\s*<text:p>)(0[0-9]+|[0-9]+[.,][0-9]*0)(?=</text:p>)'
)

Rows = list[list[str | None]]
Sheet = tuple[Rows, list[Merged]]


def is_workbook(path: Path) -> bool:
    """Whether it is not plain text, which many programs save as .xls so that Excel will open it."""
    with path.open("rb") as file:
        head = file.read(200).removeprefix(b"\xef\xbb\xbf").lstrip()
    return path.suffix.lower() != ".xls" or head.startswith((b"\xd0\xcf", b"PK\x03", b"\x09", b"<"))


def workbook_cells(path: Path, layer: str | None) -> tuple[pd.DataFrame, list[Merged]]:
    """One sheet's cells as text, indexed by row number from 1; and those that are merged."""
    try:
        if path.suffix.lower() == ".xls" and not zipfile.is_zipfile(path):
            rows, merged = _xls_rows(path, layer)
        else:
            check_unpacked_size(path, _MOST_UNPACKED_BYTES)
            rows, merged = (_ods_rows if path.suffix.lower() == ".ods" else _xlsx_rows)(path, layer)
    except (GeoacsError, OSError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises whatever its zip or XML parser does.
        raise GeoacsError(
            f"{path.name} cannot be read as a workbook ({error}). "
            "Save it again as xlsx, without a password, or as CSV."
        ) from error
    return text_cells(rows).fillna("").set_axis(range(1, len(rows) + 1)), merged


def _xlsx_rows(path: Path, layer: str | None) -> Sheet:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of the styles and extensions that it would drop on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
        shown = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        sheet = book[
            _sheet_name(shown, lambda name: book[name].iter_rows(values_only=True), layer, path.name)
        ]
        rows = [
            ["" if c.value is None and c.data_type == "str" else _text(c.value, c.number_format) for c in row]
            for row in islice(sheet.iter_rows(), _MOST_ROWS)
        ]
        if any(None in row for row in rows):
            _mark_formulas(openpyxl.load_workbook(file, read_only=True)[sheet.title], rows, path.name)
        with sheet._get_source() as xml:  # A sheet that is only read does not list its merged cells.
            ranges = _MERGED.findall(xml.read())
    column = openpyxl.utils.column_index_from_string
    return rows, [Merged(column(letters.decode()) - 1, int(top), int(end)) for letters, top, end in ranges]


def _xls_rows(path: Path, layer: str | None) -> Sheet:
    import xlrd

    book = xlrd.open_workbook(file_contents=path.read_bytes(), formatting_info=True, logfile=StringIO())

    def text(cell: Any) -> str | None:
        match cell.ctype:
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            case xlrd.XL_CELL_BOOLEAN:
                return _text(bool(cell.value))
            case xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return _text(moment.time() if cell.value < 1 else moment)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(cell.value, style and style.format_str)

    def rows(name: str) -> Iterator[list[str | None]]:
        return ([text(cell) for cell in row] for row in book.sheet_by_name(name).get_rows())

    shown = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    name = _sheet_name(shown, rows, layer, path.name)
    ranges = book.sheet_by_name(name).merged_cells
    return list(rows(name)), [Merged(column, top + 1, end) for top, end, column, _ in ranges]


def _ods_rows(path: Path, layer: str | None) -> Sheet:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    # A cell that shows #DIV/0! stores an empty string, and would pass for empty. Without it, its text is read.
    with zipfile.ZipFile(path) as original, zipfile.ZipFile(mended := BytesIO(), "w") as copy:
        content = _ODS_ZEROS.sub(
            _as_shown, original.read("content.xml").replace(b' office:string-value=""', b"")
        )
        copy.writestr("content.xml", content)
        for name in ("mimetype", "META-INF/manifest.xml"):
            copy.writestr(name, original.read(name))
    mended.seek(0)
    with CalamineWorkbook.from_filelike(mended) as book:

        def rows(name: str) -> Iterator[list[str | None]]:
            values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            return ([_text(value) for value in row] for row in values)

        shown = {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata}
        name = _sheet_name(shown, rows, layer, path.name)
        return list(rows(name)), list(_ods_merged(content, name))


def _as_shown(cell: re.Match[bytes]) -> bytes:
    """An ODS number whose format only adds zeros, as in 007 or 1.10, as that text."""
    value, shown = float(cell[1]), cell[3].decode().replace(",", ".")
    if float(shown) != value or (value.is_integer() and "." in shown):
        return cell[0]
    return b'office:string-value="%s"%s%s' % (shown.replace(".", SURE_MARK).encode(), cell[2], cell[3])


def _ods_merged(content: bytes, name: str) -> Iterator[Merged]:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{what}", 1))

    if b"number-rows-spanned" not in content:
        return
    sheets = ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table")
    sheet, number = next(each for each in sheets if each.get(f"{_ODS_TABLE}name") == name), 1
    for row in sheet.iter(f"{_ODS_TABLE}table-row"):
        column = 0
        for cell in row:
            if count(cell, "rows-spanned") > 1:
                yield Merged(column, number, number + count(cell, "rows-spanned") - 1)
            column += count(cell, "columns-repeated")
        number += count(row, "rows-repeated")


def _sheet_name(
    shown: dict[str, bool], rows: Callable[[str], Iterable[Sequence[object]]], layer: str | None, source: str
) -> str:
    if layer is not None:
        return choose_layer(list(shown), layer, source, "sheet")
    widths = {title: _width(rows(title)) for title, is_shown in shown.items() if is_shown}
    filled = [title for title, width in widths.items() if width]
    tables = [title for title, width in widths.items() if width > 1] or filled
    name = choose_layer(tables, None, source, "sheet")
    if len(filled) > 1:
        warn(f'{source}: reading sheet "{name}", the only one with a table. Choose another with --layer.')
    return name


def _width(rows: Iterable[Sequence[object]]) -> int:
    return max((sum(value not in (None, "") for value in row) for row in islice(rows, 1000)), default=0)


def _text(value: object, number_format: str | None = None) -> str | None:
    """A cell as text, or None if it has no value. A true number is never spelled ambiguously."""
    match value:
        case None:
            return None
        case bool():
            return str(value).upper()
        case int() if number_format and re.fullmatch("00+", number_format):
            return str(value).zfill(len(number_format))
        case float() if not value.is_integer():
            zeros = re.fullmatch(r"0\.(0+)", number_format or "")
            shown = f"{value:.{len(zeros[1])}f}" if zeros else repr(value)  # 1.10, if no digit is lost
            return (shown if float(shown) == value else repr(value)).replace(".", SURE_MARK)
        case float() if abs(value) < 2**53:
            return _text(int(value), number_format)
        case dt.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def _mark_formulas(sheet: Any, rows: Rows, source: str) -> None:
    """A script that writes formulas stores no results, and those cells would pass for empty."""
    sheet.reset_dimensions()
    places = []
    for cells, values in zip(sheet.iter_rows(), rows, strict=False):
        for at, (cell, value) in enumerate(zip(cells, values, strict=False)):
            if value is None and cell.data_type == "f":
                values[at] = _NO_RESULT
                places.append(cell.coordinate)
    if places:
        warn(
            f"{source}: the formula in cell {listed(places)} has no stored result. "
            "To use it, open the workbook in Excel or LibreOffice and save it again."
        )
