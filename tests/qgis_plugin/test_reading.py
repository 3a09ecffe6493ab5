"""Tables and rasters give in QGIS what they give outside it. The inputs are synthetic."""

import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from pandas.testing import assert_frame_equal

import geoacs
from tests.conftest import CASES

POINTS = "?type=csv&delimiter=;&xField=x&yField=y&crs=EPSG:32636"
VARIOGRAM = {"MODEL": 0, "PSILL": 50_000, "NUGGET": 0, "RANGE": 900}


@pytest.fixture(autouse=True)
def holes(case):
    """The rows of ``thousands.csv``, as pandas reads them when it is told both marks."""
    case("qgis-csv")
    return pd.read_csv("thousands.csv", sep=";", decimal=",", thousands=".")


@pytest.fixture
def average(qgis, tmp_path):
    """Averages a field of the layer "holes". Returns the log, and the holes that were used."""

    def average(field, selected=None, **parameters):
        choices = {"VALUE": [field], "METHODS": [2], "LOAD": False, "OUTPUT": tmp_path / "plugin.gpkg"}
        log = qgis.run("reserves", {"BOREHOLES": "holes", **choices, **parameters}, selected=selected)
        assert log["errors"] == []
        return log, pyogrio.read_dataframe("plugin.gpkg", layer="holes")

    return average


def delimited(name, settings=POINTS):
    return Path(name).absolute().as_uri() + settings


def layer(file, name):
    return pyogrio.read_dataframe(file, layer=name, read_geometry=False)


@pytest.mark.parametrize(
    ("file", "field", "as_points"), [("thousands.csv", "calorific", False), ("semi.csv", "thickness", True)]
)
def test_a_csv_gives_one_result_in_the_shell_in_python_and_in_qgis(
    qgis, average, cli, tmp_path, file, field, as_points
):
    crs = "EPSG:32636" if as_points else None
    qgis.add("holes", delimited(file) if as_points else tmp_path / file)
    log, used = average(field)
    options = [f"--value={field}", "--methods=polygonal", *([f"--crs={crs}"] if crs else [])]
    cli.json("reserves", file, *options, "-o", "shell.gpkg")
    frame = geoacs.read_frame(file, crs=crs)
    geoacs.reserves.estimate(frame, value=field, methods=["polygonal"]).to_file("python.gpkg")

    assert used[field].tolist() == pd.read_csv(file, sep=";", decimal=",", thousands=".")[field].tolist()
    assert used.crs == crs
    assert str(tmp_path / file) in shlex.split(log["command"])
    for other in ("shell.gpkg", "python.gpkg"):
        assert_frame_equal(layer("plugin.gpkg", "limits"), layer(other, "limits"))


def test_a_filter_and_an_edit_keep_the_other_cells_as_typed(qgis, average, holes, tmp_path):
    qgis.add("holes", tmp_path / "thousands.csv", select="hole > 'SYN-020'")
    qgis.edit("holes", "hole = 'SYN-030'", "calorific", "2.500")
    _, used = average("calorific", selected="BOREHOLES")
    expected = holes.set_index("hole")["calorific"].loc["SYN-021":].to_dict() | {"SYN-030": 2500}
    assert used.set_index("hole")["calorific"].to_dict() == expected

    qgis.new_project()
    qgis.add("holes", delimited("thousands.csv"), subset="y > 4327500")
    _, used = average("calorific")
    assert used["calorific"].tolist() == holes.query("y > 4327500")["calorific"].tolist()
    assert used.crs == "EPSG:32636"


def test_rows_that_qgis_could_not_place_are_mentioned(qgis, average, holes):
    holes.astype({"x": str}).replace({"x": {"352498": "352498,1"}}).to_csv("slip.csv", sep=";", index=False)
    qgis.add("holes", delimited("slip.csv"), subset="y > 0")
    log, used = average("ash")
    assert len(used) == len(holes) - 1
    assert "QGIS could not place 1 of" in log["warnings"][0]


def test_a_csv_joined_to_a_map_is_read_as_typed(qgis, average, holes, tmp_path):
    points = gpd.points_from_xy(holes["x"], holes["y"], crs=32636)
    gpd.GeoDataFrame({"hole": holes["hole"], "dip": 1.125}, geometry=points).iloc[::-1].to_file("map.gpkg")
    qgis.add("holes", tmp_path / "map.gpkg")
    qgis.add("assays", delimited("thousands.csv", "?type=csv&delimiter=;&geomType=none"))
    qgis.join("holes", "assays", "hole")
    _, used = average("calorific")
    assert used["calorific"].tolist() == holes["calorific"].tolist()[::-1]
    assert (set(used["dip"]), used.crs) == ({1.125}, "EPSG:32636")


def test_the_dialog_has_the_decimal_mark_the_encoding_and_the_codes(qgis, average, cli, holes, tmp_path):
    table = holes[["hole", "x", "y"]].assign(place="Łódź", v=["1.250", "777", *["2.500"] * (len(holes) - 2)])
    table.to_csv("unclear.csv", sep=";", index=False, encoding="cp1250")
    qgis.add("holes", tmp_path / "unclear.csv")
    _, used = average("v", DECIMAL=1, ENCODING="cp1250", MISSING="777")
    assert set(used["place"]) == {"Łódź"}
    assert used["v"].iloc[[0, -1]].tolist() == [1250, 2500]
    options = "--value=v --methods=polygonal --decimal=, --encoding=cp1250 --missing=777 -o shell.gpkg"
    cli.json("reserves", "unclear.csv", *options.split())
    assert_frame_equal(layer("plugin.gpkg", "limits"), layer("shell.gpkg", "limits"))


def test_the_sheet_that_qgis_shows_is_read(qgis, average, holes, tmp_path):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.read_csv("thousands.csv", sep=";", dtype={"calorific": str}).to_excel(
            book, sheet_name="a", index=False
        )
        holes.assign(calorific=1).to_excel(book, sheet_name="b", index=False)
    qgis.add("holes", tmp_path / "book.xlsx")
    assert average("calorific")[1]["calorific"].tolist() == holes["calorific"].tolist()


def test_two_tables_keep_their_own_coordinates_and_crs(qgis, holes, tmp_path):
    degrees = gpd.points_from_xy(holes["x"], holes["y"], crs=32636).to_crs(4326)
    sites = pd.DataFrame({"p": degrees.x, "q": degrees.y, "note": ["<0,5", *["1,125"] * (len(holes) - 1)]})
    sites.to_csv("sites.csv", sep=";", decimal=",", index=False)
    qgis.add("holes", delimited("thousands.csv"))
    qgis.add("sites", delimited("sites.csv", "?delimiter=;&xField=p&yField=q&decimalPoint=,&crs=EPSG:4326"))
    choices = {"VALUE": "calorific", "DECIMAL": 1, **VARIOGRAM, "OUTPUT": tmp_path / "plugin.gpkg"}
    assert qgis.run("krige", {"SAMPLES": "holes", "ONTO": "sites", **choices})["errors"] == []

    units = layer("plugin.gpkg", "units")
    np.testing.assert_allclose(units["pred"], holes["calorific"], rtol=1e-4)  # kriging honours its samples
    assert units["note"].iloc[-1] == "1.125"


@pytest.mark.parametrize(
    ("dtype", "scale", "ranges", "use_own", "left_out"),
    [
        ("int16", 1, [(7, 7)], True, [0, 7]),
        ("float32", 0.1, [(0.7, 0.7), (2.05, 9)], True, [0, 7, 21, 22, 23, 24]),
        ("uint8", 1, [], False, []),
    ],
)
def test_a_raster_has_the_no_data_values_set_in_qgis(qgis, tmp_path, dtype, scale, ranges, use_own, left_out):
    cells = (np.arange(25) * scale).astype(dtype)
    placing = {"crs": "EPSG:32636", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    with rasterio.open("cover.tif", "w", "GTiff", 5, 5, 1, dtype=dtype, nodata=0, **placing) as raster:
        raster.write(cells.reshape(1, 5, 5))
    qgis.add("cover", tmp_path / "cover.tif")
    qgis.set_no_data("cover", *ranges, use_own=use_own)
    choices = {"VALUE_NAME": "value", "N": 5, "SEED": 1, "OUTPUT": tmp_path / "plugin.gpkg"}
    assert qgis.run("acs_estimate", {"FRAME_RASTER": "cover", **choices})["errors"] == []
    np.testing.assert_allclose(layer("plugin.gpkg", "units")["value"], np.delete(cells, left_out), rtol=1e-6)


def test_an_output_over_a_survey_keeps_it_and_says_where(qgis, average, tmp_path):
    survey = CASES.parent / "release_1" / "survey.gpkg"
    shutil.copyfile(survey, "plugin.gpkg")
    qgis.add("holes", tmp_path / "semi.csv")
    log, _ = average("thickness")
    assert any(str(tmp_path / "plugin.kept-1.gpkg") in warning for warning in log["warnings"])
    assert Path("plugin.kept-1.gpkg").read_bytes() == survey.read_bytes()


def test_responses_typed_in_qgis_survive_a_new_plan(qgis, cli, tmp_path):
    homes = CASES.parent / "release_1" / "homes.gpkg"
    build = ["strata", "build", homes, "--pred=guess", "--var=doubt", "--range=900", "--strata=2", "--n=10"]
    cli.json(*build, "-o", "plan.gpkg")
    qgis.add("sample", f"{tmp_path / 'plan.gpkg'}|layername=sample")
    qgis.edit("sample", "true", "area", 123)
    qgis.save("sample")
    cli.json(*build, "-o", "plan.gpkg", "--overwrite")  # while QGIS still has it open
    with closing(sqlite3.connect("plan.kept-1.gpkg")) as kept:
        assert kept.execute("SELECT area FROM sample").fetchall() == [(123,)] * 10


@pytest.mark.parametrize("kind", ["a filtered second sheet", "shapes as text, in cp1254", "a title line"])
def test_tables_that_are_not_plain_keep_their_numbers(qgis, average, holes, tmp_path, kind):
    typed = pd.read_csv("thousands.csv", sep=";", dtype={"calorific": str}).assign(place="Kırşehir")
    if "sheet" in kind:
        with pd.ExcelWriter("book.xlsx") as book:
            holes.assign(calorific=1).to_excel(book, sheet_name="a", index=False)
            typed.to_excel(book, sheet_name="b", index=False)
        qgis.add("holes", f"{tmp_path / 'book.xlsx'}|layername=b", subset="x > 0")
    elif "shapes" in kind:
        typed["at"] = [f"POINT ({x} {y})" for x, y in zip(typed.pop("x"), typed.pop("y"), strict=True)]
        typed.to_csv("a.csv", sep=";", index=False, encoding="cp1254")
        qgis.add("holes", delimited("a.csv", "?delimiter=;&wktField=at&encoding=windows-1254&crs=EPSG:32636"))
    else:
        Path("a.txt").write_text("Holes\n" + typed.to_csv(sep=";", index=False), encoding="utf-8")
        qgis.add("holes", delimited("a.txt", f"{POINTS}&skipLines=1"))
    _, used = average("calorific")
    assert used["calorific"].tolist() == holes["calorific"].tolist()
    assert (used.geometry.x.tolist(), set(used["place"])) == (holes["x"].tolist(), {"Kırşehir"})


def test_a_filtered_table_of_values_reaches_a_survey_with_its_codes(qgis, cli, tmp_path):
    plots = CASES.parent / "release_1" / "plots.gpkg"
    draw = ["acs", "draw", plots, "--value=found", "--condition=>5000", "--n=4", "-o", "survey.gpkg"]
    ids = cli.json(*draw)["to_visit"]
    day = pd.DataFrame({"id": ids, "found": ["1.250", "2,5", "777", "3"], "day": [1, 1, 1, 2]})
    day.to_csv("days.csv", sep=";", index=False)
    qgis.add("days", tmp_path / "days.csv", subset="day = '1'")
    log = qgis.run("acs_next", {"SURVEY": tmp_path / "survey.gpkg", "VALUES": "days", "MISSING": "777"})
    assert log["errors"] == []
    found = layer("survey.gpkg", "units").set_index("id")["found"].dropna()
    assert found.to_dict() == {ids[0]: 1250, ids[1]: 2.5}


def test_a_list_with_one_column_is_read(qgis, cli, tmp_path):
    grid = gpd.GeoDataFrame({"id": range(4)}, geometry=shapely.box(range(4), 0, range(1, 5), 1), crs=32636)
    geoacs.acs.draw(grid, value="nests", condition=">0", n=4, seed=1).to_file("survey.gpkg")
    Path("searched.csv").write_text("id\n1\n2\n", encoding="utf-8")
    log = qgis.run("acs_next", {"SURVEY": tmp_path / "survey.gpkg", "VISITED": tmp_path / "searched.csv"})
    assert log["errors"] == []
    assert layer("survey.gpkg", "units").query("nests == 0")["id"].tolist() == [1, 2]
