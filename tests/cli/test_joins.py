"""Spreadsheets joined to maps, and files that hold several layers."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import geoacs
from geoacs.demos import iron
from tests.cli.test_acs_estimate import IRON

RESERVES = geoacs.data_file("iron_reserves.csv")
HOLES = pd.read_csv(geoacs.data_file("synthetic_boreholes.csv"))


def ht(figures):
    return next(row["mean"] for row in figures["estimates"] if row["estimator"] == "ht")


def test_a_table_of_sheet_names_is_enough_for_the_iron_analysis(cli):
    text = RESERVES.read_text(encoding="utf-8").replace(",", ";").replace(".", ",").replace("\nI", "\nİ")
    Path("demir.csv").write_bytes(text.replace("sheet", "PAFTA ADI").encode("cp1254"))
    for table in (RESERVES, "demir.csv"):
        figures = cli.json("acs", "estimate", table, *IRON)
        assert (ht(figures), figures["population_size"]) == (pytest.approx(1.31545550), 397)
        assert any("331 sheets" in warning for warning in figures["warnings"])
    assert "no value" in cli.refusal("acs", "estimate", RESERVES, *IRON, "--empty", "unvisited")
    Path("gap.csv").write_text(
        RESERVES.read_text(encoding="utf-8").replace("I18,17.6768", "I18,"), encoding="utf-8"
    )
    assert "I18" in cli.refusal("acs", "estimate", "gap.csv", *IRON)


def test_a_unit_that_a_joined_table_leaves_out_is_zero_only_on_request(cli):
    iron.sheets().drop(columns="reserve_mt").to_file("sheets.shp")
    joined = ("acs", "estimate", "sheets.shp", "--values", RESERVES, *IRON)
    assert "no value" in cli.refusal(*joined)
    assert ht(cli.json(*joined, "--empty", "zero")) == pytest.approx(1.31545550)


def test_collars_assays_and_a_boundary_from_files_with_several_layers(cli):
    with pd.ExcelWriter("project.xlsx") as book:
        HOLES[["hole", "x", "y"]].to_excel(book, sheet_name="collars", index=False)
        HOLES[["hole", "thickness"]][::-1].to_excel(book, sheet_name="assays", index=False)
    hull = gpd.points_from_xy(HOLES["x"], HOLES["y"]).union_all().convex_hull
    for name, shape in (("lease", hull), ("pit", hull.centroid.buffer(9))):
        gpd.GeoDataFrame(geometry=[shape], crs=32637).to_file("maps.gpkg", layer=name)
    files = "project.xlsx --layer collars --values project.xlsx --boundary maps.gpkg"
    job = ["reserves", *files.split(), "--thickness", "thickness"]
    assert "--values-layer" in cli.refusal(*job)
    assert "--other-layer" in cli.refusal(*job, "--values-layer", "assays")
    figures = cli.json(
        *job, "--values-layer", "assays", "--other-layer", "lease", "--block", 0, "--crs", "EPSG:32637"
    )
    assert figures["limits"][0]["estimate"] == pytest.approx(7.05, abs=0.005)


def test_xy_and_crs_for_the_samples_do_not_stop_a_frame_in_longitude_and_latitude(cli):
    HOLES.rename(columns={"x": "e", "y": "n"}).to_csv("holes.csv", index=False)
    degrees = gpd.GeoSeries.from_xy(HOLES["x"], HOLES["y"], crs=32637).to_crs(4326)
    pd.DataFrame({"lon": degrees.x, "lat": degrees.y}).to_csv("frame.csv", index=False)
    cli.json(
        *[
            "krige",
            "holes.csv",
            "--xy",
            "e,n",
            "--crs",
            "EPSG:32637",
            "--value",
            "thickness",
            "--onto",
            "frame.csv",
            "-o",
            "out.gpkg",
        ]
    )
    assert gpd.read_file("out.gpkg", layer="units")["pred"].corr(HOLES["thickness"]) > 0.8
