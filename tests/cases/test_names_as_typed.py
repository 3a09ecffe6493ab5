"""A name stays as typed, and a column that no job uses changes nothing. The inputs are synthetic."""

import pickle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoacs import GeoacsError, GeoacsWarning, join_values, read_frame, read_table
from geoacs.core.errors import collect_warnings
from geoacs.core.origin import origin_of
from geoacs.io import write_geopackage
from geoacs.tables.columns import as_typed, find_column, numbers, value_labels, with_names
from geoacs.tables.groups import group_codes
from geoacs.tables.ids import guess_id, unit_ids
from tests.cases.made_files import holes, polygonal_mean, table

pytestmark = pytest.mark.usefixtures("cli")
LOOKALIKES = ["1", "01", "1.0", "1.1", "1.10", "1,1", "2.001", "2001", "NA", "null", "1e1", "10", "+1", "A"]
SEAMS = "hole,seam,t\nA,1.1,2.5\nA,1.10,3\nB,1.10,2.50\nB,1.1,4\nC,NA,5\nC,,6\n"
DOTS = ("strata", "build", "dots.csv", "--crs", "EPSG:32636", "--pred", "floor", "--seed", 1)


def read(text, name="a.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return read_table(name)


def typed(rows, name):
    return as_typed(rows, name).fillna("").tolist()


@pytest.mark.parametrize("seams", ["seams.csv", "seams.xlsx"])
def test_seam_1_10_is_not_seam_1_1(cli, case, seams):
    case("dotted-names")
    Path("words.csv").write_text(Path("seams.csv").read_text("utf-8").replace(",1.10\n", ",B\n"), "utf-8")
    job = ("collars.csv", "--crs", "EPSG:32637", "--absent", "barren", "--intervals")
    expected = polygonal_mean(cli, *job, "words.csv", "--where", "seam=B")
    assert polygonal_mean(cli, *job, seams, "--where", "seam=1.10") == expected


def test_blocks_1_1_and_1_10_are_two_clusters(cli, case):
    case("dotted-names")
    cli.json(*DOTS, "--cluster", "block", "--take", 4, "--strata", 2, "--n", 40, "-o", "plan.gpkg")
    assert len(read_table("plan.gpkg", layer="clusters")) == 24
    assert typed(read_table("plan.gpkg"), "block") == pd.read_csv("dots.csv", dtype=str)["block"].tolist()


def test_a_plan_keeps_the_names_of_a_column_that_it_did_not_use(cli, case):
    case("dotted-names")
    cli.json(*DOTS, "--strata", 1, "--n", 190, "-o", "plan.gpkg")
    assert read_table("plan.gpkg")["block"].dtype == float
    rows = cli.json("strata", "estimate", "plan.gpkg", "--value", "floor", "--by", "block")["estimates"]
    assert {row["domain"] for row in rows} >= set(pd.read_csv("dots.csv", dtype=str)["block"])


def test_a_stored_name_that_was_edited_is_the_new_one():
    write_geopackage("a.gpkg", {"units": read(SEAMS)}, run={})
    stored = gpd.read_file("a.gpkg", layer="units")
    stored.loc[1, "seam"] = 7
    write_geopackage("b.gpkg", {"units": stored}, run={})
    assert typed(read_table("b.gpkg"), "seam") == ["1.1", "7", "1.10", "1.1", "NA", ""]


def test_our_own_sheet_comes_back(cli, case):
    case("own-sheet-refused")
    result = cli.json("acs", "next", "survey.gpkg", "--values", "col.xlsx")
    assert (result["visited"], result["warnings"]) == (4, [])


@pytest.mark.parametrize(("column", "sheet"), [("id", "a.xlsx"), ("parcel", "a.csv"), ("parcel", "a.xlsx")])
def test_ids_that_look_like_numbers_come_back(cli, column, sheet):
    ids = ["2.001", "1,1", "1.1", "1.10", "2001", "2.010"]
    pd.DataFrame({column: ids, "x": range(6), "y": 0}).to_csv("plots.csv", index=False)
    cli.json(
        "acs",
        "draw",
        "plots.csv",
        "--id",
        column,
        "--value",
        "v",
        "--condition",
        ">9",
        "--n",
        6,
        "-o",
        "s.gpkg",
    )
    cli.json("export", "s.gpkg", "-o", sheet)
    read_sheet, write = (pd.read_csv, "to_csv") if sheet == "a.csv" else (pd.read_excel, "to_excel")
    filled = read_sheet(sheet, dtype=str)
    getattr(filled.assign(v=filled[column].map(ids.index)), write)(sheet, index=False)
    assert cli.json("acs", "next", "s.gpkg", "--values", sheet)["complete"]
    assert read_table("s.gpkg")[[column, "v"]].to_numpy().tolist() == [[id, at] for at, id in enumerate(ids)]


def test_digits_of_two_scripts_name_one_ward(cli, case):
    case("small-survey")
    job = ("strata", "estimate", "plan.gpkg", "--values", "fa.csv", "--value", "rent", "--by", "ward")
    assert [row["responses"] for row in cli.json(*job)["estimates"] if "منطقه" in str(row["domain"])] == [
        20,
        10,
    ]


def test_digits_are_made_one_only_where_scripts_are_mixed():
    assert list(group_codes(pd.DataFrame({"w": ["ب ٢", "ب 2", "ب ۱"]}), "w")[0]) == [1, 1, 0]
    assert list(group_codes(pd.DataFrame({"w": ["ب ۲", "ب ۱"]}), "w")[1]) == ["ب ۱", "ب ۲"]


def test_measurements_stay_numbers_and_groups_keep_the_order_of_numbers():
    rows = read("t,whole,padded\n2.5,10,10.50\n2.50,2,2.50\n")
    assert rows.dtypes.tolist() == [float, int, float]
    assert group_codes(rows, "whole")[1].tolist() == [2, 10]
    for each in (rows, with_names(rows, "padded")):
        assert group_codes(each, "padded")[1].tolist() == ["2.50", "10.50"]


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.iloc[[1, 5]],
        lambda rows: rows.iloc[[1]].reset_index(drop=True),
        lambda rows: rows.iloc[2:].reset_index(drop=True),
        lambda rows: rows.sort_values("t", ascending=False, ignore_index=True),
        lambda rows: rows.iloc[::-1].set_index("t", drop=False),
        lambda rows: rows.assign(t=-rows["t"]).iloc[:1:-1],
        lambda rows: rows.rename(columns={"seam": "bed"}).iloc[::-1],
        lambda rows: pd.concat([rows, rows.iloc[::-1]]),
        lambda rows: pickle.loads(pickle.dumps(rows)),
    ],
)
def test_names_follow_their_rows(change):
    rows = change(read(SEAMS).assign(truth=["1.1", "1.10", "1.10", "1.1", "NA", ""]))
    assert typed(rows, rows.columns[1]) == rows["truth"].tolist()


def test_an_edited_cell_has_its_new_name():
    rows = read(SEAMS)
    rows.loc[[1, 4], "seam"] = [3.25, 2]
    rows.loc[3, "seam"] = np.nan
    assert typed(rows, "seam") == ["1.1", "3.25", "1.10", "", "2", ""]


def test_rows_that_can_no_longer_be_told_apart_are_reported():
    with pytest.warns(GeoacsWarning, match=r'had both "1\.1" and "1\.10"'):
        as_typed(read(SEAMS).iloc[[1], :2].reset_index(drop=True), "seam")


def test_a_table_can_still_be_saved_as_parquet():
    read(SEAMS).to_parquet("a.parquet")
    assert numbers(pd.read_parquet("a.parquet"), "t").tolist() == [2.5, 3, 2.5, 4, 5, 6]


def test_names_labels_and_doubts_survive_a_join():
    units = read("id,ward\n1,1.1\n2,1.10\n3,1.20\n", "units.csv")
    answers = read("id;ward;t\n3;;1.234\n1;1.100;5\n")
    pyreadstat.write_sav(
        pd.DataFrame({"id": [2], "net": [1]}), "b.sav", variable_value_labels={"net": {1: "Yes"}}
    )
    joined = join_values(join_values(units, answers), read_table("b.sav")).iloc[::-1]
    assert typed(joined, "ward") == ["1.20", "1.10", "1.100"]
    assert value_labels(joined, "net") == {1.0: "Yes"}
    assert [(join.source, join.rows) for join in origin_of(joined).joins] == [("a.csv", 2), ("b.sav", 1)]
    with pytest.raises(GeoacsError, match=r'a\.csv: column "t".*row 2.*decimal='):
        numbers(joined, "t")


def test_an_id_that_was_stored_as_a_number_is_found_with_a_warning():
    with pytest.warns(GeoacsWarning, match=r'"1\.10" is taken to mean "1\.1"'):
        joined = join_values(pd.DataFrame({"id": [1.2, 1.1]}), read("id,v\n1.10,5\n"))
    assert joined["v"].tolist() == [pd.NA, 5]


@pytest.mark.parametrize("cells", [("NA", "ZA", "BW"), ("NA", "01", "02"), ("NA", "A1", "7")])
def test_na_among_names_is_a_name(cells):
    assert tuple(read("country\n" + "\n".join(cells))["country"]) == cells


def test_doubts_wait_for_a_job_that_uses_the_numbers():
    with collect_warnings() as heard:
        rows = read("mixed;gaps\n1.5;NA\n2,5;3\n")
        assert heard == []
        assert numbers(rows, "mixed").tolist() == [1.5, 2.5]
        assert len(heard) == 1
        numbers(rows, "gaps")
    assert '"NA" in column "gaps" is read as empty' in heard[1]


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(st.sampled_from(LOOKALIKES), min_size=2, max_size=5, unique=True), st.sampled_from(",;"))
def test_names_that_differ_stay_different(names, delimiter):
    pd.DataFrame({"block": names, "v": range(len(names))}).to_csv("a.csv", sep=delimiter, index=False)
    write_geopackage("a.gpkg", {"units": read_table("a.csv")}, run={}, overwrite=True)
    for rows in (read_table("a.csv"), read_table("a.gpkg")):
        assert len(group_codes(rows, "block")[1]) == len(unit_ids(rows, "block")) == len(names)
        joined = join_values(rows[["block"]], read_table("a.csv").iloc[::-1], id="block")
        assert joined["v"].tolist() == list(range(len(names)))


JUNK = [
    *LOOKALIKES,
    "",
    "1,234",
    "7,5",
    "total",
    "m",
    '5"',
    '"a',
    "a;b|c",
    "a\nb",
    "POINT (1 2)",
    "I17",
    "1e999",
]


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.sampled_from(JUNK), min_size=3, max_size=3), st.sampled_from(",;\t"), st.integers(1, 4))
def test_a_column_of_anything_changes_no_figure(junk, delimiter, position):
    rows = pd.DataFrame({"id": [1, 2, 3], "x": [10.5, 20, 30], "y": [5, 6, 7], "t": [1.234, 2.345, 3.456]})
    rows.insert(position, "extra", junk)
    rows.to_csv("a.csv", sep=delimiter, index=False)
    frame = read_frame("a.csv")
    assert numbers(frame, "t").tolist() == [1.234, 2.345, 3.456]
    assert frame.geometry.x.tolist() == [10.5, 20, 30]


def test_another_column_does_not_turn_decimals_into_thousands():
    with pytest.warns(GeoacsWarning, match='though column "block" has a decimal comma'):
        assert numbers(read('t,block\n1.234,"1,1"\n'), "t").tolist() == [1.234]
    assert numbers(read("ash;t;extra\n7,5;1,234;1.5\n"), "t").tolist() == [1.234]


def test_a_note_does_not_hide_a_row_of_units_or_of_totals():
    rows = read("hole,t,note\n,m,checked\nA,1,\nB,2,\nC,4,\nTotal,7,checked\n")
    assert rows["t"].tolist() == [1, 2, 4]
    assert origin_of(rows).skipped == {"a row of units": 1, "a summary row": 1}


@pytest.mark.parametrize("name", ["a.geojson", "a.parquet", "a.xlsx"])
def test_odd_columns_stop_no_job(cli, name):
    plain = holes()
    plain.to_file("plain.gpkg")
    odd = plain.assign(day=pd.Timestamp("2024-05-01"), note=["1.234", "1,234"] * 10)
    if name == "a.xlsx":
        table(odd).assign(twice="=C2*2").to_excel(name, index=False)
    elif name == "a.parquet":
        odd.assign(photo=b"\xff\0", tags=[[1, 2]] * 20, extra=[{"a": 1}] * 20).to_parquet(name)
    else:
        Path(name).write_text(
            odd.drop(columns="day").assign(tags=[[1, 2], None] * 10, any=[1, "a"] * 10).to_json(), "utf-8"
        )
    job = ("--value", "v", "--crs", "EPSG:32636", "--decimal", ".")[: 4 if name == "a.xlsx" else 6]
    assert polygonal_mean(cli, name, *job, "-o", "out.gpkg") == polygonal_mean(cli, "plain.gpkg", *job)


@pytest.mark.parametrize(
    "name", ["overburden/thickness", "overburden+1", "overburden,ash", "overburden and ash", "overburden-ash"]
)
def test_a_column_is_not_found_by_a_part_of_an_expression(name):
    holes().rename(columns={"v": "overburden"}).to_file("a.shp")
    with pytest.raises(GeoacsError, match="has no column"):
        find_column(read_frame("a.shp"), name)


def test_a_name_is_cut_only_where_a_shapefile_may_have_cut_it():
    assert find_column(read("overburden,ash\n1,2\n"), "overburden_m") == "overburden"
    with pytest.raises(GeoacsError, match='Did you mean "overburden"'):
        find_column(read("overburden,calorific_value\n1,2\n"), "overburden_m")


@pytest.mark.parametrize("mark", "/-:.")
def test_a_question_is_found_without_its_group(mark):
    rows = read("a?id,a?b?income,a?age,b?age\n1,2,3,4\n".replace("?", mark))
    with collect_warnings() as heard:
        assert (guess_id(rows), find_column(rows, "income")) == (f"a{mark}id", f"a{mark}b{mark}income")
    assert len(heard) == 2
    with pytest.raises(GeoacsError, match="could mean"):
        find_column(rows, "age")


def test_the_problems_of_one_file_come_together():
    with pytest.raises(GeoacsError, match=r'(?s)"x".*row 2.*"y".*row 3'):
        read("x,y\n?,1\n2,\n"), read_frame("a.csv")
    with pytest.raises(GeoacsError, match=r"empty id: in row 3.*repeated ids"):
        unit_ids(read("id,v\n1,1\n,2\n1,3\n"), "id")
    with pytest.raises(GeoacsError, match=r"row 2 has 3 cells.*too long: 4"):
        read("a,b\n1,2,3\n1,2\n1,2,3\n")
