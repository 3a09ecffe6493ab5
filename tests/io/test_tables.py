"""CSV files and workbooks, as people save them."""

import contextlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoacs import GeoacsError
from geoacs.io import read_frame, read_table
from geoacs.tables.columns import numbers

CLEAN = "hole,x,y,ash\n007,1200.5,10,7.25\n010,1300,20,\nA3,1400,30,-12.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def assert_is_the_clean_table(frame):
    assert list(frame.columns) == ["hole", "x", "y", "ash", "geometry"]
    assert list(frame.index) == [0, 1, 2]
    assert list(frame["hole"]) == ["007", "010", "A3"]
    assert list(frame.geometry.x) == [1200.5, 1300, 1400]
    assert frame["y"].dtype == np.int64
    np.testing.assert_array_equal(frame["ash"], [7.25, np.nan, -12.5])


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(CLEAN, id="clean"),
        *(
            pytest.param(CLEAN.encode(name), id=name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
        ),
        pytest.param(CLEAN.replace("\n", "\r\n") + "\x1a", id="dos"),
        pytest.param(CLEAN.replace("\n", "\r"), id="old mac"),
        pytest.param(CLEAN.replace(",", "\t"), id="tabs"),
        pytest.param(CLEAN.replace(",", "|"), id="bars"),
        pytest.param(f"```csv\n{CLEAN}```\n", id="markdown fence"),
        pytest.param(SEMICOLONS, id="semicolons and decimal commas"),
        pytest.param("sep=;\n" + SEMICOLONS, id="declared delimiter"),
        pytest.param(SEMICOLONS.replace("1200", "1.200").replace("1300", "1 300"), id="thousands"),
        pytest.param(CLEAN.replace("1200.5", '"1,200.5"'), id="quoted thousands"),
        pytest.param(CLEAN.replace("7.25", "۷٫۲۵").replace("1300", "١٬٣٠٠"), id="persian and arabic digits"),
        pytest.param(CLEAN.replace("-", "−"), id="minus sign"),
        pytest.param(CLEAN.replace(",", " ,\xa0"), id="stray spaces"),
        pytest.param(CLEAN.replace("A3", ' "A3" '), id="spaces round quotes"),
        pytest.param("\n" + CLEAN.replace("\n", "\n,,,\n\n"), id="empty rows"),
        pytest.param("".join(f",{line},,\n" for line in CLEAN.splitlines()), id="empty columns"),
    ],
)
def test_a_form_that_needs_no_guess_reads_the_same_without_a_warning(saved, heard, content):
    assert_is_the_clean_table(read_frame(saved(content)))
    assert heard == []


@pytest.mark.parametrize("title", ["Soma holes\n", "Soma holes,,,\n\n", "Soma, Manisa, 2024\n", "# a\n# b\n"])
def test_a_title_is_skipped_with_one_warning(saved, heard, title):
    assert_is_the_clean_table(read_frame(saved(title + CLEAN)))
    assert len(heard) == 1


@pytest.mark.parametrize("footer", ["Total,3900.5,60,-5.25\n", "TOPLAM:,,,-5.25\nOrtalama,,,-2.6\n"])
def test_a_summary_row_is_not_a_unit(saved, heard, footer):
    assert_is_the_clean_table(read_frame(saved(CLEAN + footer)))
    assert len(heard) == footer.count("\n")


def test_a_total_without_a_label_is_pointed_out(saved, heard):
    assert len(read_table(saved("x,y\n1,5\n2,5\n3,5\n4,5\n10,20\n"))) == 5
    assert "sum of the others" in heard[0]


def test_decomposed_letters_are_joined(saved):
    assert list(read_table(saved("place,ash\nMug\u0306la,1\n"))["place"]) == ["Muğla"]


def test_one_damaged_letter_does_not_make_a_code_page(saved):
    with pytest.raises(GeoacsError, match='UTF-8 except for "Mu'):
        read_table(saved("place\nÇorum\nİzmir\n".encode() + b"Mu\xf0la\n"))


def test_ids_that_passed_through_floats_are_whole_again(saved):
    assert read_table(saved("id,ash\n1.0,2\n20.0,3\n"))["id"].tolist() == [1, 20]


def test_a_short_row_is_reported(saved, heard):
    assert read_table(saved("a,b,c\n1,2,3\n4,5\n"))["c"].tolist() == [3, pd.NA]
    assert "shorter than the header (3)" in heard[0]


def test_columns_lined_up_with_spaces(saved):
    table = read_table(saved("x    y   ash\n1.5  2   3\n10   20  30 \n", "holes.txt"))
    assert table.to_dict("list") == {"x": [1.5, 10], "y": [2, 20], "ash": [3, 30]}


def test_an_unnamed_index_column_does_not_hide_the_header(saved):
    assert read_table(saved(",ash\nA,3\nB,4\n")).to_dict("list") == {"column_1": ["A", "B"], "ash": [3, 4]}


def test_a_repeated_column_name_loses_nothing(saved, heard):
    assert read_table(saved("ash,ash\n1,2\n")).to_dict("list") == {"ash": [1], "ash_2": [2]}
    assert len(heard) == 1


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1254", "Kırşehir"), ("cp1256", "كرمان"), ("cp949", "강원도")]
)
def test_a_code_page_is_recognised_by_its_language(saved, heard, encoding, word):
    assert list(read_table(saved(f"place,ash\n{word},1\n", encoding=encoding))["place"]) == [word]
    assert len(heard) == 1
    assert encoding in heard[0]


def test_an_unclear_code_page_needs_the_option(saved):
    path = saved("place,ash\nDoñana,1\n", encoding="cp1252")
    with pytest.raises(GeoacsError, match=r"holes\.csv.*Doñana.* encoding="):
        read_table(path)
    assert list(read_table(path, encoding="cp1252")["place"]) == ["Doñana"]
    with pytest.raises(GeoacsError, match="not a known encoding"):
        read_table(path, encoding="turkish")


@pytest.mark.parametrize(
    ("content", "as_point", "as_comma"),
    [
        ("id;t\na;1.234\nb;5\n", 1.234, 1234),
        ('id,t\na,"1,234"\nb,5\n', 1234, 1.234),
        ('id,t\na,1.234\nb,"7,2"\n', 1.234, 1234),
    ],
)
def test_an_ambiguous_mark_needs_the_option(saved, content, as_point, as_comma):
    path = saved(content)
    with pytest.raises(GeoacsError, match=r'column "t".*row 2.* decimal='):
        numbers(read_table(path), "t")
    assert float(read_table(path, decimal=".")["t"][0]) == as_point
    assert float(read_table(path, decimal=",")["t"][0]) == as_comma


def test_other_numbers_settle_an_ambiguous_mark(saved, heard):
    assert read_table(saved("id,t\na,1.234\n"))["t"][0] == 1.234
    assert read_table(saved("ash;t\n7,5;1,234\n"))["t"][0] == 1.234
    assert heard == []
    assert numbers(read_table(saved("ash;t\n7,5;1.234\n")), "t")[0] == 1234
    assert "thousands" in heard[0]


def test_only_true_offenders_are_named_with_their_rows_in_the_file(saved):
    table = read_table(saved("Title\n\nid;ash\na;7,5\n\nb;<0,01\nc;1,5\nd;?\n"))
    with pytest.raises(GeoacsError, match=r'holes\.csv.*2 values.*"<0,01" in row 6 and "\?" in row 8'):
        numbers(table, "ash")


def test_types_lose_nothing(saved):
    table = read_table(saved("id,n,long,t\n1.1,9007199254740993,12345678901234567890,NA\n1.10,,1,2.5\n"))
    assert list(table["id"]) == ["1.1", "1.10"]
    assert table["n"].dtype == "Int64"
    assert table["n"][0] == 2**53 + 1
    assert table["long"][0] == "12345678901234567890"
    np.testing.assert_array_equal(table["t"], [np.nan, 2.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        ("1,2,3\n4,5,6\n", "Add a header row"),
        ("x,y,ash\n1,2,7,5\n3,4,5\n", "row 2 has 4 cells"),
        ('x,y,note\n1,2,"a,\n3,4,b\n5,6,c\n', "quotation mark.*row 2"),
        ("x,y\n1,2\n3,\n", '"y" has 1 empty value: in row 3'),
        ("a,b\n1,2\n", " xy="),
        ("x,y,easting,northing\n1,2,3,4\n", r'xy=\["x", "y"\] or xy=\["easting", "northing"\]'),
        ("lon,lat\n32,39\n33,139\n", '"139" in row 3'),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(saved, content, message):
    with pytest.raises(GeoacsError, match=message):
        read_frame(saved(content))


def test_coordinates_are_found_by_name(saved):
    degrees = read_frame(saved("ENLEM,Boylam\n39,32\n"))
    assert (degrees.crs, degrees.geometry[0].wkt) == ("EPSG:4326", "POINT (32 39)")
    metres = read_frame(saved("Northing (m),Easting (m)\n2,1\n"), crs="EPSG:32636")
    assert (metres.crs, metres.geometry[0].wkt) == ("EPSG:32636", "POINT (1 2)")
    named = read_frame(saved("a,b\n1,2\n"), xy=("b", "a"))
    assert (named.crs, named.geometry[0].wkt) == (None, "POINT (2 1)")


def test_swapped_longitude_and_latitude_are_put_right(saved, heard):
    assert read_frame(saved("lon,lat\n37.5,127\n")).geometry[0].wkt == "POINT (127 37.5)"
    assert read_frame(saved("lon,lat\n32,39\n"), xy=("lat", "lon")).geometry[0].wkt == "POINT (32 39)"
    assert len(heard) == 2


def test_degrees_are_not_taken_for_metres(saved):
    with pytest.raises(GeoacsError, match="are degrees"):
        read_frame(saved("lon,lat\n32,39\n"), crs="EPSG:32636")


def test_a_wkt_column_gives_the_geometry(saved):
    assert list(read_frame(saved('id,geometry\na,"POLYGON ((0 0,2 0,2 3,0 3,0 0))"\n')).area) == [6]
    with pytest.raises(GeoacsError, match="row 3"):
        read_frame(saved("id,WKT\na,POINT (1 2)\nb,POINT (1\n"))


def test_sheet_names_alone_give_all_of_turkey(saved, heard):
    frame = read_frame(saved("pafta;rezerv\nİ-17;2,5\nk37;40\n"))
    assert len(frame) == 397
    assert frame.set_index("pafta")["rezerv"].dropna().to_dict() == {"I17": 2.5, "K37": 40}
    assert frame.attrs["source"] == "holes.csv"
    assert len(heard) == 1
    assert "2 of the 397" in heard[0]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_and_numbers_stored_as_text(tmp_path):
    rows = [
        ["Soma"],
        [],
        ["hole", "x", "y", "ash"],
        ["007", 1200.5, 10, "7,25"],
        ["010", "1300", 20.0],
        ["A3", 1400, 30, -12.5],
    ]
    assert_is_the_clean_table(read_frame(workbook(tmp_path / "holes.xlsx", holes=rows)))


def test_a_workbooks_true_numbers_are_never_ambiguous(tmp_path, heard):
    path = workbook(tmp_path / "a.xlsx", holes=[["a", "b"], [1.234, "7,5"], [2.345e-9, "1,5"]])
    assert read_table(path).to_dict("list") == {"a": [1.234, 2.345e-9], "b": [7.5, 1.5]}
    assert heard == []


def test_an_id_padded_by_its_cell_format_keeps_its_zeros(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"] = "id", 7
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert list(read_table(tmp_path / "a.xlsx")["id"]) == ["007"]


def test_several_sheets_need_the_option(tmp_path):
    path = workbook(tmp_path / "a.xlsx", north=[["a", "b"], [1, 2]], south=[["a", "b"], [3, 4]])
    with pytest.raises(GeoacsError, match=r'"north" and "south".* layer='):
        read_table(path)
    assert list(read_table(path, layer="South")["a"]) == [3]


def test_a_formula_without_a_result_is_not_an_empty_cell(tmp_path):
    with pytest.warns(UserWarning, match="cell B2"):
        table = read_table(workbook(tmp_path / "a.xlsx", holes=[["a", "b"], [1, "=A2*2"]]))
    assert numbers(table, "a") == [1]
    with pytest.raises(GeoacsError, match='formula without a result" in row 2'):
        numbers(table, "b")


PIECES = [
    *',;\t"\n\n .-e01۷٫',
    "x",
    "y",
    "lon",
    "lat",
    "id",
    "I17",
    "1,234",
    "1e999",
    "NA",
    "POINT (1 2)",
    "geometry",
]
CELLS = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
GRIDS = st.lists(st.lists(CELLS, min_size=3, max_size=3).map(";".join), max_size=4).map("\n".join)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.text() | st.binary() | GRIDS | GRIDS.map("x;y;id\n".__add__))
def test_any_text_gives_a_result_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with contextlib.suppress(GeoacsError):
        assert len(read_frame(path))


@pytest.mark.parametrize("units", [",m,m,%", "-,(m),[m],kcal/kg"])
def test_a_row_of_units_is_skipped_but_a_row_of_gaps_is_not(tmp_path, units):
    path = tmp_path / "holes.csv"
    path.write_text(CLEAN.replace("ash\n", f"ash\n{units}\n"), encoding="utf-8")
    with pytest.warns(UserWarning, match="row 2 is taken as units"):
        assert_is_the_clean_table(read_frame(path))
    path.write_text("hole,ash\nA1,-\nA2,7\n", encoding="utf-8")
    assert read_table(path)["hole"].tolist() == ["A1", "A2"]
