"""Tables go in as survey apps, GBIF and spreadsheets write them. The inputs are synthetic."""

import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from geoacs import GeoacsError, GeoacsWarning, data_file, read_frame, read_table
from geoacs.core.errors import collect_warnings
from geoacs.core.origin import origin_of
from geoacs.tables.columns import as_typed, numbers
from tests.cases.made_files import GRID, holes, polygonal_mean, raster

pytestmark = pytest.mark.usefixtures("cli")
ESTIMATE = ("strata", "estimate", "plan.gpkg", "--values")


def saved(text, name="a.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def packed(name, members):
    with zipfile.ZipFile(name, "w") as archive:
        for member, text in members.items():
            archive.writestr(member, text)
    return name


def ods(*rows):
    """A sheet from rows of cells, each a pair of its XML attributes and what it shows, or None if it is covered."""
    space = "urn:oasis:names:tc:opendocument:xmlns"
    names = " ".join(f'xmlns:{name}="{space}:{name}:1.0"' for name in ("office", "table", "text"))
    cell = "<table:table-cell {}><text:p>{}</text:p></table:table-cell>"
    lines = (
        "".join(cell.format(*each) if each else "<table:covered-table-cell/>" for each in row) for row in rows
    )
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    content = (
        f'<office:document-content {names}><office:body><office:spreadsheet><table:table table:name="a">{body}'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return packed("a.ods", {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def word(text, rows=1):
    return f'office:value-type="string" table:number-rows-spanned="{rows}"', text


def number(value, shown=None):
    return f'office:value-type="float" office:value="{value}"', shown or value


@pytest.mark.parametrize("name", ["swallowed.csv", "refused.csv"])
def test_a_quotation_mark_between_tabs_is_text(case, name):
    case("tab-quotes")
    with collect_warnings() as heard:
        frame = read_frame(name)
    assert frame["gbifID"].tolist() == list(range(101, 109))
    assert frame["locality"][1].startswith('"Long Ridge')
    assert heard == []


def test_quotation_marks_still_enclose_cells():
    assert read_table(saved('id\tnote\tv\n1\t"a\nb"\t2\n3\t"c\td"\t4\n'))["note"].tolist() == ["a\nb", "c\td"]
    assert read_table(saved('id\ta\tb\tv\n1\t"x\ty"\t2\n'))["v"].tolist() == [2]


def test_a_stray_quotation_mark_between_commas_is_reported():
    with pytest.warns(GeoacsWarning, match="is read as text"):
        assert read_table(saved('v,note\n1,"a\n2,"b,c"\n3,d\n'))["note"].tolist() == ['"a', "b,c", "d"]
    with pytest.warns(GeoacsWarning, match="row 2 of lines that look like rows"):
        read_table(saved('v,note\n1,"a\n2,b\n3,30"\n'))


def test_a_darwin_core_archive_opens_at_its_core():
    rows = 'gbifID\tlocality\tdecimalLatitude\tdecimalLongitude\n1\t"Ridge\t36.1\t33.2\n2\t\t\t\n'
    meta = "<archive><core><files><location>occurrence.txt</location></files></core></archive>"
    packed("a.zip", {"verbatim.txt": "a\n1\n", "occurrence.txt": rows, "rights.txt": "x", "meta.xml": meta})
    assert read_frame("a.zip", placeless=True).geometry.to_wkt().fillna("").tolist() == [
        "POINT (33.2 36.1)",
        "",
    ]
    assert read_table("a.zip", layer="verbatim")["a"].tolist() == [1]
    with pytest.raises(GeoacsError, match="empty value"):
        read_frame("a.zip")
    with pytest.raises(GeoacsError, match="only one of"):
        read_frame(saved("lon,lat\n33,\n"), placeless=True)


def test_odk_groups_hide_neither_the_id_nor_the_place(cli, case):
    case("group-prefix")
    assert cli.json(*ESTIMATE, "r.csv", "--value", "econ/income")["mean"] == pytest.approx(3.5)
    cli.json("strata", "build", "listing.csv", "--strata", 1, "--n", 4, "-o", "new.gpkg")
    assert read_frame("new.gpkg").crs == "EPSG:4326"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("kobo.csv", "loc/gps;loc/_gps_latitude;loc/_gps_longitude\n-1.25 36.75 1700 5;-1.25;36.75\n"),
        ("solutions.tab", "interview__key\tgps__Latitude\tgps__Longitude\n12-34-56-78\t-1.25\t36.75\n"),
        ("geopoint.csv", "id,where\n1,-1.25 36.75 1700.0 5.0\n"),
    ],
)
def test_a_place_as_survey_apps_write_it(name, text):
    with pytest.warns(GeoacsWarning, match="taken"):
        frame = read_frame(saved(text, name))
    assert (frame.crs, frame.geometry[0].wkt) == ("EPSG:4326", "POINT (36.75 -1.25)")


def test_two_questions_of_place_need_a_choice():
    saved("home-Latitude,home-Longitude,work-Latitude,work-Longitude\n1,2,3,4\n")
    with pytest.raises(GeoacsError, match="more than one pair"):
        read_frame("a.csv")
    assert read_frame("a.csv", xy=("work-Longitude", "work-Latitude")).crs == "EPSG:4326"
    assert read_frame(saved("at/x,at/y\n1,2\n")).geometry[0].wkt == "POINT (1 2)"


def test_shapes_outrank_the_coordinates_that_lie_on_them():
    assert read_frame(saved('x,y,parcel\n1,1,"POLYGON ((0 0,2 0,2 3,0 3,0 0))"\n')).area.tolist() == [6]


def test_a_tab_file_is_a_table_unless_it_is_mapinfos(cli, case):
    case("tab-extension")
    members = {"homes.tab": Path("r.tab").read_text("utf-8"), "interview__actions.tab": "a\n1\n"}
    for name in ("r.tab", packed("export.zip", members)):
        assert cli.json(*ESTIMATE, name, "--value", "income")["mean"] == pytest.approx(3.5)
    holes().to_file("map.tab", driver="MapInfo File")
    assert read_frame("map.tab")["v"].tolist() == holes()["v"].tolist()


def test_merged_ids_are_read_as_excel_shows_them(cli, case):
    case("merged-ids")
    pd.read_excel("intervals.xlsx").assign(hole=lambda rows: rows["hole"].ffill()).to_csv(
        "a.csv", index=False
    )
    job = (
        data_file("synthetic_collars.csv"),
        "--crs",
        "EPSG:32637",
        "--where",
        "rock=lignite",
        "--intervals",
    )
    assert polygonal_mean(cli, *job, "intervals.xlsx") == polygonal_mean(cli, *job, "a.csv")


def test_merged_cells_in_older_and_open_formats(case):
    case("merged-ids")
    rows = (
        [word("hole"), word("t")],
        [word("A", rows=2), number(1)],
        [None, number(2)],
        [word("B"), number(3)],
    )
    for name in (ods(*rows), "small.xls"):
        assert read_table(name).to_dict("list") == {"hole": ["A", "A", "B"], "t": [1, 2, 3]}


def test_a_merged_number_is_reported_and_a_merged_header_is_no_row():
    book = openpyxl.Workbook()
    for row in (["plot", "area"], [None, "ha"], ["A", 5], ["B", None], ["C", None]):
        book.active.append(row)
    book.active.merge_cells("A1:A2")
    book.active.merge_cells("B3:B4")
    book.save("a.xlsx")
    rows = read_table("a.xlsx")
    with pytest.warns(GeoacsWarning, match='"area" has merged cells'):
        np.testing.assert_array_equal(numbers(rows, "area"), [5, 5, np.nan])


def test_a_cell_is_named_as_its_format_shows_it():
    cells = (
        [number(7, "007"), number(1.1, "1,10"), number(2.504, "2.50")],
        [number(10), number(1.1), number(3)],
    )
    rows = read_table(ods([word("id"), word("seam"), word("t")], *cells))
    assert rows["id"].tolist() == ["007", "10"]
    assert as_typed(rows, "seam").tolist() == ["1.10", "1.1"]
    assert rows["t"].tolist() == [2.504, 3]
    book = openpyxl.Workbook()
    for value in ("seam", 1.1, 1.1, 2.504):
        book.active.append([value])
    book.active["A2"].number_format = book.active["A4"].number_format = "0.00"
    book.save("a.xlsx")
    assert as_typed(read_table("a.xlsx"), "seam").tolist() == ["1.10", "1.1", "2.504"]


def test_the_reader_counts_the_rows_that_it_skips_or_adds():
    assert origin_of(read_frame(raster("a.tif", GRID, nodata=0.25))).skipped == {"a cell with no data": 1}
    sheets = read_frame(saved("pafta,t\nI17,2\nK37,3\nToplam,5\n"))
    assert len(sheets) + sum(origin_of(sheets).skipped.values()) - len(origin_of(sheets).unlisted) == 3


def test_odk_central_leaves_out_empty_cells_after_the_key():
    text = "n,KEY,SubmitterID,Status\n3,uuid:a,24\n4,uuid:b,24\n"
    assert read_table(saved(text))[["n", "SubmitterID"]].to_numpy().tolist() == [[3, 24], [4, 24]]
    with pytest.raises(GeoacsError, match="may stand over the wrong columns"):
        read_table(saved("lost," + text))


@pytest.mark.parametrize("word", ["#NULL!", "##N/A##"])
def test_the_blanks_of_spss_and_survey_solutions_are_empty(word):
    table = read_table(saved(f"id,v\n1,{word}\n2,3\n"))
    with pytest.warns(GeoacsWarning, match=f'"{word}" in column "v" is read as empty'):
        np.testing.assert_array_equal(numbers(table, "v"), [np.nan, 3])


def test_fields_that_gdal_cannot_type_give_no_warning():
    gpx = (
        '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1" xmlns:g="urn:g"><wpt lat="2" lon="1">'
        "<extensions><g:TrackPointExtension><g:hr>171</g:hr></g:TrackPointExtension></extensions></wpt></gpx>"
    )
    feature = (
        '{"type": "Feature", "properties": {"a": %s}, "geometry": {"type": "Point", "coordinates": [1, 2]}}'
    )
    features = ", ".join(feature % value for value in ("1", '"01"', '"x"'))
    mixed = f'{{"type": "FeatureCollection", "features": [{features}]}}'
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_frame(saved(gpx, "a.gpx")).geometry.y.tolist() == [2]
        assert read_frame(saved(mixed, "a.geojson"))["a"].tolist() == ["1", "01", "x"]


def test_a_map_whose_only_shape_is_broken_says_so():
    text = (
        '{"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [[["a", 1]]]}}'
    )
    with collect_warnings(quietly=True), pytest.raises(GeoacsError, match="no shape that can be read"):
        read_frame(saved(text, "a.geojson"))
