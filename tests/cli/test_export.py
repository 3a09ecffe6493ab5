"""Lists for a crew: GDAL reads each one, and a filled-in sheet goes back as it is. The maps are synthetic."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geoacs
from geoacs.io.text.formulas import guarded, unguarded
from geoacs.tables.columns import TEXT
from tests.strata import towns

IDS = ["=1+1", "007", "7", "+90", "@a", "-x", "<b>&", "Çığ", "1E5", "'=q", "3.10", "2024-01-02"]
COUNTS = [0, 4, 2, 0, 0, 0, 9, 0, 0, 1, 0, 0]
SHEETS, MAPS = ("csv", "xlsx"), ("gpx", "kml", "geojson")
DRAW = "acs draw plots.gpkg --value nests --condition >0 --seed 1 -o survey.gpkg --n".split()


@pytest.fixture
def plots(cli):
    """A row of plots, each shaped like a C, so that its centre is outside it."""
    x = 500_000 + 100 * np.arange(len(IDS))
    shapes = shapely.box(x, 4e6, x + 100, 4e6 + 100) - gpd.GeoSeries(
        shapely.box(x + 10, 4e6 + 10, x + 90, 4e6 + 100)
    )
    frame = gpd.GeoDataFrame({"plot": IDS, "note": "=cmd|<i>"}, geometry=shapes, crs=32636)
    frame.to_file("plots.gpkg")
    return frame


def fill(path, answers):
    """Type into a sheet as a crew would. ``answers`` gives a row's new cells from its id."""
    if path.endswith("csv"):
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        typed = pd.DataFrame([answers(id.removeprefix("'")) for id in table.iloc[:, 0]])
        return table.assign(**typed).to_csv(path, index=False)
    book = openpyxl.load_workbook(path)
    header, *rows = book.active.iter_rows()
    for row in rows:
        for name, value in answers(row[0].value).items():
            row[[cell.value for cell in header].index(name)].value = value
    return book.save(path)


@pytest.mark.parametrize("kind", [*SHEETS, *MAPS])
def test_gdal_reads_every_id_and_a_place_inside_its_unit(cli, plots, kind):
    cli.json(*DRAW, len(IDS), "--id", "plot")
    assert cli.json("export", "survey.gpkg", "-o", f"list.{kind}")["warnings"] == []
    found = pyogrio.read_dataframe(f"list.{kind}", layer=0)
    if kind in SHEETS:
        assert found.columns[-1] == "nests"
        assert found["nests"].fillna("").eq("").all()
        places = gpd.points_from_xy(
            found["longitude"].astype(float), found["latitude"].astype(float), crs=4326
        )
    else:
        assert found.crs.to_epsg() == 4326
        places = found.geometry.array
    names = found[{"gpx": "name", "kml": "Name", "geojson": "title"}.get(kind, "plot")].tolist()
    assert names == ([f"'{id}" if id[0] in "=+-@'" else id for id in IDS] if kind == "csv" else IDS)
    assert plots.contains(gpd.GeoSeries(places.to_crs(plots.crs))).all()


@pytest.mark.parametrize("kind", MAPS)
def test_outlines_are_those_of_the_units(cli, plots, kind):
    cli.json(*DRAW, len(IDS), "--id", "plot")
    cli.json("export", "survey.gpkg", "--outlines", "-o", f"list.{kind}")
    found = pyogrio.read_dataframe(f"list.{kind}", layer="tracks" if kind == "gpx" else 0).to_crs(plots.crs)
    assert (found.geometry if kind == "gpx" else found.boundary).hausdorff_distance(
        plots.boundary
    ).max() < 0.01


def test_text_is_neither_a_formula_nor_markup(cli, plots):
    cli.json(*DRAW, len(IDS), "--id", "plot")
    for kind in ("xlsx", "kml", "geojson"):
        cli.json("export", "survey.gpkg", "-o", f"list.{kind}")
    sheet = openpyxl.load_workbook("list.xlsx").active
    assert {cell.data_type for column in "AD" for cell in sheet[column]} == {"s"}
    assert "note: =cmd|&amp;lt;i&amp;gt;" in Path("list.kml").read_text("utf-8")
    features = json.loads(Path("list.geojson").read_text("utf-8"))["features"]
    assert [each["properties"]["id"] for each in features] == IDS


@given(st.text("'=+-@a1", min_size=1))
def test_the_guard_can_be_taken_off(text):
    safe = guarded(pd.Series([text], dtype=TEXT))
    assert safe[0][0] not in "=+-@"
    assert unguarded(safe)[0] == text


@pytest.mark.parametrize("kind", SHEETS)
@pytest.mark.parametrize("n", [4, len(IDS)])
def test_filled_sheets_complete_a_survey(cli, plots, kind, n):
    step = cli.json(*DRAW, n, "--id", "plot")
    initial, day = step["to_visit"], 0
    while not step["complete"]:
        cli.json("export", "survey.gpkg", "-o", sheet := f"day{(day := day + 1)}.{kind}")
        fill(sheet, lambda id: {"nests": COUNTS[IDS.index(id)]})
        step = cli.json("acs", "next", "survey.gpkg", "--values", sheet)
        assert step["warnings"] == []
    whole = geoacs.acs.estimate(
        plots.assign(nests=COUNTS), id="plot", value="nests", condition=">0", initial=initial
    )
    found = cli.json("acs", "estimate", "survey.gpkg")["estimates"]
    assert [row["mean"] for row in found] == pytest.approx(whole.estimates["mean"].tolist())
    assert "--visited" in cli.refusal("export", "survey.gpkg", "-o", "more.csv")
    assert cli.json("export", "survey.gpkg", "--visited", "-o", "all.csv")["rows"] == whole.final_size


@pytest.mark.slow
@pytest.mark.parametrize("kind", SHEETS)
@pytest.mark.parametrize("design", [{}, {"cluster": "block", "take": 4}, {"draw": "spread", "spare": 0.2}])
def test_a_filled_sheet_gives_the_estimate_of_a_plan(cli, kind, design):
    frame, answers = towns.town()
    plan = geoacs.strata.build(frame, pred="guess", strata=3, n=48, seed=1, **design)
    plan.to_file("plan.gpkg")
    cli.json("export", "plan.gpkg", "--value", "income,car", "-o", sheet := f"crew.{kind}")
    answers = answers[answers["id"].isin(plan.sample.query("weight > 0")["id"])]
    rows = answers.set_index("id")[["income", "car"]].to_dict("index")
    fill(sheet, lambda id: rows.get(int(id), {}))
    found = cli.json(
        "strata",
        "estimate",
        "plan.gpkg",
        "--values",
        sheet,
        "--value",
        "income,car",
        "--by",
        "side",
        "-o",
        "result.gpkg",
    )
    direct = geoacs.strata.estimate(plan, value=["income", "car"], values=answers, by="side")
    assert found["warnings"] == list(direct.warnings)
    assert [row["upper"] for row in found["estimates"]] == pytest.approx(direct.estimates["upper"].tolist())

    cli.json("export", "result.gpkg", "-o", "weighted.csv")
    weighted = pd.read_csv("weighted.csv")
    assert (weighted["final_weight"] * weighted["income"]).sum() == pytest.approx(
        direct.estimates["total"][0]
    )


def test_a_sample_of_areas_has_a_row_for_each_interview(cli):
    areas = towns.areas(towns.town()[0])
    plan = geoacs.strata.build(areas, pred="guess", size="homes", take=3, strata=2, n=8, seed=1)
    plan.to_file("plan.gpkg")
    assert geoacs.export(plan, output="crew.xlsx")["household"].tolist() == [1, 2, 3] * 8
    assert len(geoacs.export(plan, output="crew.gpx")) == 8
    fill("crew.xlsx", lambda id: {"value": 1.5})
    found = cli.json("strata", "estimate", "plan.gpkg", "--values", "crew.xlsx", "--value", "value")
    assert found["estimates"][0]["total"] == pytest.approx(1.5 * areas["homes"].sum())


@pytest.mark.parametrize("kind", SHEETS)
def test_a_filled_sheet_is_never_erased(cli, plots, kind):
    cli.json(*DRAW, 4, "--id", "plot")
    again = ("export", "survey.gpkg", "-o", f"crew.{kind}", "--overwrite")
    assert [cli.json(*again)["warnings"] for _ in range(2)] == [[], []]
    fill(f"crew.{kind}", lambda id: {"nests": 3})
    filled = Path(f"crew.{kind}").read_bytes()
    assert "may hold fieldwork" in cli.json(*again)["warnings"][0]
    assert Path(f"crew.kept-1.{kind}").read_bytes() == filled


@pytest.mark.parametrize(("crs", "value"), [(None, "y"), (32636, "nests")])
def test_coordinates_never_take_the_name_of_a_column(cli, plots, crs, value):
    frame = plots.set_crs(crs, allow_override=True).assign(latitude=1.5)
    geoacs.acs.draw(frame, id="plot", value=value, condition=">5", n=3).to_file("survey.gpkg")
    cli.json("export", "survey.gpkg", "-o", "crew.xlsx")
    fill("crew.xlsx", lambda id: {value: 2})
    assert cli.json("acs", "next", "survey.gpkg", "--values", "crew.xlsx")["warnings"] == []
    assert geoacs.read_survey("survey.gpkg").units[value].dropna().tolist() == [2, 2, 2]


def test_a_map_with_no_crs(cli, plots):
    survey = geoacs.acs.draw(
        plots.set_crs(None, allow_override=True), id="plot", value="v", condition=">0", n=3
    )
    survey.to_file("survey.gpkg")
    assert "--crs" in cli.refusal("export", "survey.gpkg", "-o", "list.gpx")
    assert cli.json("export", "survey.gpkg", "-o", "list.csv")["columns"][:3] == ["plot", "x", "y"]
    cli.json("export", "survey.gpkg", "--crs", "EPSG:32636", "-o", "list.gpx")
    assert pyogrio.read_dataframe("list.gpx", layer=0).geometry.x.between(33, 33.02).all()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("plots.gpkg -o a.csv", "not written by geoacs"),
        ("survey.gpkg -o a.shp", ".gpx"),
        ("survey.gpkg -o a.csv --outlines", "a sheet cannot hold them"),
        ("survey.gpkg -o a.csv --value Note", "must differ"),
        ("survey.gpkg -o a.csv --crs EPSG:4326", "already"),
        ("survey.gpkg -o a.csv --crs nonsense", "nonsense"),
    ],
)
def test_bad_input_is_refused(cli, plots, words, said):
    cli.json(*DRAW, 4, "--id", "plot")
    assert said in cli.refusal("export", *words.split())
