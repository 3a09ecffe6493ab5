"""A workbook to hand in: tables that are laid out, and rounded to what their limits support."""

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.report.summary import legal_xml

_MOST_ROWS = 1_000_000
_WIDEST, _LETTERS_IN_A_LINE = 70, 90
_LINE = 15  # points
_INK, _GREY = "1F3864", "7F7F7F"


@dataclass(frozen=True)
class Sheet:
    """Some columns of ``rows`` under their ``headings``, with a ``title`` above and ``notes`` below.

    ``steps`` gives what a column is rounded to, such as 1000 or 0.01: one step, or one for each row. The
    ``shares`` are shown as percentages. Rows that are ``strong``, such as totals, are bold; ``weak`` ones are grey.
    """

    name: str
    title: str
    rows: pd.DataFrame
    headings: Mapping[str, str]
    steps: Mapping[str, float | FloatArray] = field(default_factory=dict)
    shares: Sequence[str] = ()
    strong: BoolArray | bool = False
    weak: BoolArray | bool = False
    notes: Sequence[str] = ()


def supported_step(lower: Any, upper: Any) -> FloatArray:
    """The power of ten that leaves one or two digits of the half-width. It is NaN where there are no limits.

    >>> supported_step([132e6, 4.61, 2.0], [150e6, 4.93, 2.0]).tolist()
    [1000000.0, 0.01, nan]
    """
    half = (np.asarray(upper, dtype=float) - np.asarray(lower, dtype=float)) / 2
    return 10.0 ** np.floor(np.log10(np.where((half > 0) & np.isfinite(half), half, np.nan) / 3))


def facts_sheet(name: str, title: str, facts: Sequence[tuple[str, str]]) -> Sheet:
    """Two columns of words, such as the assumptions."""
    return Sheet(name, title, pd.DataFrame(facts, columns=["item", "text"]), {"item": "Item", "text": ""})


def write_sheets(path: Path, sheets: Sequence[Sheet], note: str = "") -> None:
    """Each sheet prints one page wide. The ``note``, on where the data are from, stands under every title."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for sheet in sheets:
        if len(sheet.rows) > _MOST_ROWS:
            raise GeoacsError(f"{len(sheet.rows):,} rows are too many for a workbook. Write a .gpkg file.")
        # Excel's rules for a sheet's name leave room for the number that tells namesakes apart.
        name = re.sub(r"[][\\/*?:]", " ", legal_xml(sheet.name))[:28].strip("' ") or "Table"
        _fill(book.create_sheet(name), sheet, note)
    book.save(packed := io.BytesIO())
    path.write_bytes(packed.getvalue())


def _fill(page: Any, sheet: Sheet, note: str) -> None:
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
    from openpyxl.utils import get_column_letter

    def put(row: int, column: int, value: Any, **look: Any) -> None:
        cell = page.cell(row, column)
        if isinstance(value, str):  # which stays text, even if it begins with "="
            cell.value, cell.data_type = legal_xml(value), "s"
        else:
            cell.value = value
        for name, style in look.items():
            setattr(cell, name, style)

    names, count = [name for name in sheet.headings if name in sheet.rows], len(sheet.rows)
    strong, weak = (np.broadcast_to(each, count).tolist() for each in (sheet.strong, sheet.weak))
    font = partial(Font, name="Calibri", size=11)  # that of a plain cell
    fonts = {
        (b, w): font(bold=b, italic=w, color=_GREY if w else None)
        for b in (False, True)
        for w in (False, True)
    }
    rule, wrapped = Border(top=Side("thin", color=_GREY)), Alignment(wrap_text=True, vertical="top")
    heading = {"font": font(bold=True, color="FFFFFF"), "fill": PatternFill("solid", fgColor=_INK)}
    put(1, 1, sheet.title, font=font(bold=True, size=13, color=_INK))
    put(2, 1, note or None, font=fonts[False, True])
    widths, lines = [], np.ones(count + 1, dtype=int)
    for column, name in enumerate(names, 1):
        is_numeric = sheet.rows[name].dtype.kind in "iuf"
        side = Alignment(
            "right" if is_numeric else "left",
            "bottom",
            wrap_text=True,
            indent=0 if is_numeric else int(column > 1),
        )
        put(3, column, sheet.headings[name], alignment=side, **heading)
        steps = np.broadcast_to(sheet.steps.get(name, np.nan), count)
        longest = max(map(len, sheet.headings[name].split() or [""]))
        text = Alignment("left", "top", wrap_text=True, indent=int(column > 1))
        for at, (value, step) in enumerate(zip(sheet.rows[name].tolist(), steps, strict=True)):
            look: dict[str, Any] = {"font": fonts[strong[at], weak[at]]} if strong[at] or weak[at] else {}
            look |= {"border": rule} if strong[at] else {}
            if pd.isna(value) or value in (math.inf, -math.inf):
                value = None
            elif is_numeric:
                value, decimals = _rounded(value, step, name in sheet.shares)
                look["number_format"] = (
                    "#,##0" + f".{'0' * decimals}" * bool(decimals) + "%" * (name in sheet.shares)
                )
                longest = max(longest, len(f"{value:,.{decimals}f}") + 3 * (name in sheet.shares))
            else:
                value, look["alignment"] = str(value), text
                longest = max(longest, len(value) + 1)
            put(4 + at, column, value, **look)
        widths.append(min(max(longest, 8) + 2.5, _WIDEST))
        page.column_dimensions[get_column_letter(column)].width = widths[-1]
        is_cut = not is_numeric and longest > _WIDEST - 2.5
        texts = [sheet.headings[name], *(map(str, sheet.rows[name]) if is_cut else ())]
        needed = [len(textwrap.wrap(each, int(widths[-1]) - 2)) for each in texts]
        lines[: len(needed)] = np.maximum(lines[: len(needed)], needed)
    for at in np.flatnonzero(lines > 1).tolist():  # not every program makes room for wrapped text
        page.row_dimensions[3 + at].height = _LINE * int(lines[at])
    for row, remark in enumerate(sheet.notes, count + 5):
        put(row, 1, remark, font=font(size=9), alignment=wrapped)
        page.merge_cells(start_row=row, end_row=row, start_column=1, end_column=max(len(names), 1))
        page.row_dimensions[row].height = 13 * math.ceil(len(remark) / max(sum(widths), 1))
    page.freeze_panes, page.print_title_rows, page.sheet_view.showGridLines = "A4", "3:3", False
    page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0
    page.page_setup.orientation = "landscape" if sum(widths) > _LETTERS_IN_A_LINE else "portrait"


def _rounded(value: float, step: float, is_share: bool) -> tuple[float, int]:
    """The number to store, and the decimals to show. With no step, whole numbers stay and others keep four digits.

    >>> _rounded(141_195_311, 1e6, False), _rounded(0.14444, 0.001, True), _rounded(4.77123, np.nan, False)
    ((141000000, 0), (0.144, 1), (4.771, 3))
    """
    if step > 0:
        digits = -math.floor(math.log10(step) + 1e-9)
    else:
        digits = 0 if value == round(value) else max(0, 3 - math.floor(math.log10(abs(value))))
    return round(value, digits), max(0, digits - 2 * is_share)
