"""Every algorithm, on every kind of layer, against the command line on plain files."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
from pandas.testing import assert_frame_equal

import geoacs


@pytest.fixture
def run(qgis, tmp_path):
    """Runs an algorithm from its dialog's defaults, into ``plugin.gpkg``."""

    def run(name, selected=None, **parameters):
        parameters = (
            qgis.dialog_values(name) | {"OUTPUT": tmp_path / "plugin.gpkg", "REPORT": None} | parameters
        )
        log = qgis.run(name, parameters, selected=selected)
        assert log["errors"] == []
        return log

    return run


def assert_same(*layers, ours="plugin.gpkg", theirs="cli.gpkg"):
    for layer in layers:
        found, expected = (
            pyogrio.read_dataframe(file, layer=layer, read_geometry=False) for file in (ours, theirs)
        )
        assert_frame_equal(found[expected.columns], expected, check_dtype=False, rtol=1e-9)


def test_acs_estimate_of_a_memory_layer_with_an_awkward_field(qgis, run, cli, data, tmp_path):
    field = "-rezerv, ığ 철 ذخیره"
    gpd.read_file(data / "iron_sheets.geojson").rename(columns={"reserve_mt": field}).to_file("iron.gpkg")
    qgis.add("demir/철", tmp_path / "iron.gpkg", memory=True)
    log = run("acs_estimate", FRAME="demir/철", VALUE=field, CONDITION=">=0.1", N=40, SEED=1, DESIGN=1)

    options = (f"--value={field}", "--condition=>=0.1", "--n=40", "--seed=1", "--design=jumped")
    cli.json("acs", "estimate", "iron.gpkg", *options, "-o", "cli.gpkg")
    assert_same("estimates", "units", "networks")
    assert field in log["summary"]
    assert "< quote" in log["summary"]
    assert log["results"]["UNITS"] == f"{tmp_path / 'plugin.gpkg'}|layername=units"
    assert qgis.legend()["plugin units"] == "role"


def test_acs_estimate_joins_a_table_by_the_fid_that_qgis_shows(qgis, run, cli, data, tmp_path):
    iron = gpd.read_file(data / "iron_sheets.geojson")
    iron[["geometry"]].to_file("shapes.gpkg")
    rows = iron["reserve_mt"].nlargest(5).index
    pd.DataFrame({"fid": iron.index + 1, "ore": iron["reserve_mt"]}).iloc[::-1].to_csv("ore.csv", index=False)
    choices = {
        "ID": "fid",
        "VALUES": tmp_path / "ore.csv",
        "VALUE_NAME": "ore",
        "INITIAL": ",".join(map(str, rows + 1)),
    }
    run("acs_estimate", FRAME=tmp_path / "shapes.gpkg", **choices, LOAD=False)

    initial = ",".join(iron["sheet"].iloc[rows])
    iron.rename(columns={"reserve_mt": "ore"}).to_file("whole.gpkg")
    options = ("--value=ore", "--condition=>0", f"--initial={initial}", "-o", "cli.gpkg")
    assert cli.json("acs", "estimate", "whole.gpkg", *options)["final_size"] > 5
    assert_same("estimates")
    assert qgis.legend() == {}


def test_a_report_is_written_on_request(run, data, tmp_path):
    report = tmp_path / "report.html"
    log = run(
        "reserves", BOREHOLES=data / "synthetic_boreholes.csv", VALUE=["ash"], METHODS=[2], REPORT=report
    )
    assert log["results"]["REPORT"] == str(report)
    assert "polygonal" in report.read_text(encoding="utf-8")


def test_acs_plan_of_selected_features_shows_its_progress(qgis, run, cli, data):
    qgis.add("iron", data / "iron_sheets.geojson", select="sheet < 'L'")
    choices = {"CONDITION": ">=0.1; >=5", "N": "10,20", "DESIGN": [0, 1], "REPLICATES": 20, "SEED": 1}
    log = run("acs_plan", selected="FRAME", FRAME="iron", VALUE="reserve_mt", **choices)

    gpd.read_file(data / "iron_sheets.geojson").query("sheet < 'L'").to_file("north.gpkg")
    options = "--condition >=0.1 --condition >=5 --n 10,20 --design simple,jumped --replicates 20 --seed 1"
    cli.json("acs", "plan", "north.gpkg", "--value=reserve_mt", *options.split(), "-o", "cli.gpkg")
    assert_same("plans")
    assert any(0 < percent < 100 for percent in log["progress"])


def test_a_survey_from_draw_to_estimate(qgis, run, cli, data, tmp_path):
    frame, survey = data / "iron_sheets.geojson", tmp_path / "survey.gpkg"
    truth = geoacs.read_table(frame).set_index("sheet")["reserve_mt"].rename("found")
    run("acs_draw", FRAME=frame, CONDITION=">=0.1", N=40, SEED=1, OUTPUT=survey)
    cli.json(
        "acs", "draw", frame, "--value=found", "--condition=>=0.1", "--n=40", "--seed=1", "-o", "twin.gpkg"
    )
    assert_same("units", ours=survey, theirs="twin.gpkg")
    assert qgis.legend() == {"survey units": "status"}

    first_day = truth[qgis.column("survey units", "sheet", "status = 'to_visit'")]
    for sheet, value in first_day.items():
        qgis.edit("survey units", f"sheet = '{sheet}'", "found", value)
    for given in ("survey units", survey):
        assert "unsaved edits" in qgis.run("acs_next", {"SURVEY": given})["errors"][0]
    qgis.save("survey units")
    run("acs_next", SURVEY="survey units")
    first_day.to_csv("day1.csv")
    to_visit = cli.json("acs", "next", "twin.gpkg", "--values=day1.csv")["to_visit"]
    assert sorted(qgis.column("survey units", "sheet", "status = 'to_visit'")) == sorted(to_visit) != []

    truth.to_csv("rest.csv", sep=";", decimal=",")
    assert "complete" in run("acs_next", SURVEY="survey units", VALUES=tmp_path / "rest.csv")["summary"]
    assert qgis.column("survey units", "sheet", "status = 'to_visit'") == []
    assert list(qgis.legend()) == ["survey units"]

    run("acs_estimate_survey", SURVEY="survey units")
    cli.json("acs", "next", "twin.gpkg", "--values=rest.csv")
    cli.json("acs", "estimate", "twin.gpkg", "-o", "cli.gpkg")
    assert_same("estimates", "networks")


def test_kriging_a_filtered_layer_onto_a_raster_whose_crs_is_set_in_qgis(qgis, run, cli, data, tmp_path):
    pilot = geoacs.read_frame(data / "synthetic_pilot.csv", crs="EPSG:32639")
    pilot.to_file("pilot.gpkg")
    pilot.query("area > 100").to_file("large.gpkg")
    west, _, _, north = pilot.total_bounds
    grid = {"width": 12, "height": 10, "count": 1, "transform": rasterio.Affine(500, 0, west, 0, -500, north)}
    for name, crs in (("bare.tif", None), ("placed.tif", "EPSG:32639")):
        with rasterio.open(name, "w", dtype="uint8", crs=crs, **grid) as raster:
            raster.write(np.ones((1, 10, 12), "uint8"))
    qgis.add("pilot", tmp_path / "pilot.gpkg", subset="area > 100")
    qgis.add("cells", tmp_path / "bare.tif", crs="EPSG:32639")
    run(
        "krige",
        SAMPLES="pilot",
        VALUE="rent",
        ONTO_RASTER="cells",
        LOG=True,
        MODEL=1,
        OUTPUT=tmp_path / "map.tif",
    )

    cli.json(
        "krige",
        "large.gpkg",
        "--value=rent",
        "--onto=placed.tif",
        "--log",
        "--model=spherical",
        "-o",
        "cli.tif",
    )
    with rasterio.open("map.tif") as found, rasterio.open("cli.tif") as expected:
        assert found.crs == expected.crs
        np.testing.assert_allclose(found.read(), expected.read())
    assert "map raster" in qgis.legend()


def test_strata_from_the_layers_of_one_geopackage_and_their_estimate(qgis, run, cli, data, tmp_path):
    dwellings = geoacs.read_frame(data / "synthetic_dwellings.zip").iloc[::10]
    geoacs.read_frame(data / "synthetic_pilot.csv", crs=dwellings.crs).to_file("town.gpkg", layer="pilot")
    dwellings.to_file("town.gpkg", layer="dwellings")
    for name in ("pilot", "dwellings"):
        qgis.add(name, f"{tmp_path / 'town.gpkg'}|layername={name}")
    choices = {"VALUE": "rent", "LOG": True, "MODEL": 0, "STRATA": 3, "N": 60, "SEED": 1}
    log = run("strata_build", FRAME="dwellings", SAMPLES="pilot", **choices, OUTPUT="TEMPORARY_OUTPUT")

    options = (
        "--layer dwellings --value rent --log --model exponential --strata 3 --n 60 --seed 1 -o plan.gpkg"
    )
    cli.json("strata", "build", "town.gpkg", "--samples", data / "synthetic_pilot.csv", *options.split())
    assert_same("units", "sample", "strata", ours=log["results"]["OUTPUT"], theirs="plan.gpkg")
    assert f"{tmp_path / 'town.gpkg'} --layer=dwellings" in log["command"]
    assert "--other-layer=pilot" in log["command"]
    assert "deletes this temporary result" in log["warnings"][-1]
    assert list(qgis.legend())[:3] == ["strata build sample", "strata build units", "strata build strata"]
    assert qgis.legend()["strata build strata"] == "stratum"

    incomes = pd.read_csv(data / "synthetic_incomes.csv")
    incomes[incomes["id"].isin(dwellings["id"])].to_excel("incomes.xlsx", index=False)
    log = run(
        "strata_estimate", SAMPLE="strata build sample", VALUE="income", VALUES=tmp_path / "incomes.xlsx"
    )
    figures = cli.json(
        "strata", "estimate", "plan.gpkg", "--value=income", "--values=incomes.xlsx", "-o", "cli.gpkg"
    )
    assert_same("estimates")
    assert len(log["warnings"]) == len(figures["warnings"]) > 0


def test_reserves_with_unsaved_edits_and_a_crs_set_in_qgis(qgis, run, cli, data, tmp_path):
    holes = geoacs.read_frame(data / "synthetic_boreholes.csv", crs="EPSG:32636")
    holes.to_file("holes.gpkg")
    qgis.add("holes", tmp_path / "holes.gpkg", crs="EPSG:32637")
    qgis.edit("holes", "hole = 'SYN-001'", "thickness", 9.5)
    choices = {
        "QUALITY": ["calorific", "ash"],
        "DENSITY": 1.3,
        "METHODS": [0, 3],
        "BLOCK": "0,500",
        "MISSING": "-99",
    }
    run("reserves", BOREHOLES="holes", THICKNESS="thickness", **choices, REPLICATES=200, SEED=1)

    holes.loc[holes["hole"] == "SYN-001", "thickness"] = 9.5
    holes.set_crs("EPSG:32637", allow_override=True).to_file("edited.gpkg")
    options = (
        "--quality calorific,ash --density 1.3 --methods block,estimation --block 0,500 --replicates 200"
    )
    cli.json(
        "reserves", "edited.gpkg", "--thickness=thickness", *options.split(), "--seed=1", "-o", "cli.gpkg"
    )
    assert_same("limits", "holes")
    assert pyogrio.read_info("plugin.gpkg", layer="holes")["crs"] == "EPSG:32637"


@pytest.mark.filterwarnings("ignore:.crs. was not provided")
@pytest.mark.parametrize("kind", ["a table of text", "points without a CRS"])
def test_a_script_gets_results_from_layers_that_are_not_on_the_earth(qgis, cli, data, tmp_path, kind):
    source = holes = data / "synthetic_boreholes.csv"
    if kind != "a table of text":
        geoacs.read_frame(holes).assign(x=0).to_file(source := tmp_path / "holes.shp")
    choices = {"VALUE": ["ash"], "METHODS": [2], "OUTPUT": tmp_path / "plugin.gpkg"}
    results = qgis.script("reserves", {"BOREHOLES": source, **choices})

    assert isinstance(results, dict), results
    assert results["LIMITS"].endswith("plugin.gpkg|layername=limits")
    cli.json("reserves", holes, "--value=ash", "--methods=polygonal", "-o", "cli.gpkg")
    assert_same("limits")
    assert qgis.legend() == {}
