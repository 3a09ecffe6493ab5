"""Workbooks, as another program reads them."""

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from geoacs.report.workbook import Sheet, supported_step, write_sheets


def test_text_stays_text_and_numbers_are_rounded_numbers(tmp_path):
    rows = pd.DataFrame(
        {"lease": ["=1+1", "007\x01"], "tonnes": [141_195_311.0, np.nan], "share": [0.14444, 1]}
    )
    headings = {"lease": "=A1", "tonnes": "Tonnes", "share": "Share"}
    sheet = Sheet("a/b", "=B1", rows, headings, {"tonnes": 1e6, "share": 0.001}, ["share"], notes=["=C1"])
    write_sheets(tmp_path / "a.xlsx", [sheet, sheet])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["a b", "a b1"]
    assert not [cell for row in book.active.iter_rows() for cell in row if cell.data_type == "f"]
    assert list(book.active.values)[3:5] == [("=1+1", 141_000_000, 0.144), ("007\ufffd", None, 1)]
    assert book.active["C4"].number_format == "#,##0.0%"


@given(st.floats(1e-6, 1e12))
def test_rounding_moves_a_limit_by_at_most_a_sixth_of_the_half_width(half):
    assert half / 61 < supported_step(-half, half) / 2 <= half / 6 * (1 + 1e-9)


def test_wrapped_text_gets_room_and_all_cells_have_one_typeface(tmp_path):
    rows = pd.DataFrame({"words": ["short", "many words " * 15], "area": [1.0, 2.0]})
    sheet = Sheet("a", "a", rows, {"words": "Words", "area": "Area (square m)"}, strong=True, notes=["a"])
    write_sheets(tmp_path / "a.xlsx", [sheet])
    page = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    heading, short, long = (page.row_dimensions[row].height for row in (3, 4, 5))
    assert (heading >= 30, short, long) == (True, None, 45)
    assert {cell.font.name for row in page.iter_rows() for cell in row if cell.value} == {"Calibri"}
