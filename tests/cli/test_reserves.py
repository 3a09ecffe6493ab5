import re
import shlex
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest

import geoacs
from geoacs.simulate.deposits import lignite

HOLES = geoacs.data_file("synthetic_boreholes.csv")


def test_the_synthetic_holes_come_from_the_seed_and_have_the_published_facts():
    holes = pd.read_csv(HOLES)
    pd.testing.assert_frame_equal(holes, lignite().astype({"calorific": float}), check_dtype=False)
    assert [len(holes), (holes["thickness"] > 0).sum(), *holes[["calorific", "ash"]].count()] == [
        224,
        170,
        164,
        124,
    ]
    assert holes["ash"].min() > 0


@pytest.mark.slow
def test_the_demo(cli):
    outcome = cli("demo", "boreholes")
    printed = outcome.stdout
    assert "warning" not in outcome.output.lower()
    assert len(printed.splitlines()) <= 33
    assert "synthetic" in printed.splitlines()[0]
    assert "Quote the kriged line" in printed
    report = Path("geoacs-demo/boreholes.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("6.06–8.06", "2,100 †"))
    layers = set(pyogrio.list_layers("geoacs-demo/boreholes.gpkg")[:, 0])
    assert {"holes", "cells", "deposit", "windows", "limits", "panels", "classes"} <= layers
    assert len(pyogrio.read_dataframe("geoacs-demo/boreholes_next.gpkg", layer="holes")) == 20
    statement = pd.read_excel("geoacs-demo/boreholes_statement.xlsx", header=2, engine="openpyxl")
    assert {"Upper", "Lower", "all"} <= set(statement["Seam"])
    limits = pyogrio.read_dataframe("geoacs-demo/boreholes.gpkg", layer="limits").query("block == 0")
    assert limits["estimate"][:3].tolist() == pytest.approx([7.05, 1306, 21.12], rel=1e-3)


def test_json_and_a_boundary_file(cli):
    holes = geoacs.read_frame(HOLES, crs=32637)
    gpd.GeoDataFrame(geometry=[holes[:100].union_all().convex_hull], crs=32637).to_file("lease.shp")
    options = "--crs EPSG:32637 --xy x,y --thickness thickness --quality ash --boundary lease.shp"
    figures = cli.json("reserves", HOLES, *options.split(), "--block", "0,300", "--density", 1.3)
    assert figures["area"] == pytest.approx(gpd.read_file("lease.shp").area[0])
    rows = pd.DataFrame(figures["limits"])
    assert rows["variable"].unique().tolist() == ["thickness", "ash", "tonnage"]
    assert rows["method"][:5].tolist() == ["block", "block", "decorrelated", "polygonal", "estimation"]
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()


@pytest.mark.parametrize(
    ("change", "arguments", "words"),
    [
        (
            lambda t: t.assign(thickness=t["thickness"].mask(t.index == 4, -2)),
            "",
            ["negative thickness", "row 6"],
        ),
        (
            lambda t: t.assign(thickness=t["thickness"].mask(t.index == 4, -99)),
            "",
            ["--missing=-99", "row 6"],
        ),
        (
            lambda t: t.assign(ash=t["ash"].astype(object).mask(t.index == 4, "<0.01")),
            "--quality ash",
            ["--detection-limit"],
        ),
        (lambda t: t[:6], "", ["too few holes"]),
        (lambda t: t.assign(thickness=0), "", ["too few holes"]),
        (lambda t: t.assign(ash=np.nan), "--quality ash", ['"ash"', "too few"]),
        (lambda t: t.assign(y=2 * t["x"]), "", ["one line"]),
        (lambda t: t, "--block 300,9000", ["larger than the deposit"]),
        (lambda t: t, "--value ash", ["either"]),
        (lambda t: t, "--density -1", ["density"]),
        (lambda t: t, "--replicates 20000000", ["limit"]),
        (lambda t: t, "--methods kriging", ["polygonal"]),
    ],
)
def test_bad_input(cli, change, arguments, words):
    change(pd.read_csv(HOLES)).to_csv("holes.csv", index=False)
    message = cli.refusal(
        "reserves", "holes.csv", "--thickness", "thickness", "-o", "o.gpkg", *arguments.split()
    )
    assert all(word in message for word in words), message


@pytest.mark.slow
def test_the_study_measures_every_method(cli):
    study = cli.json("study", "reserves", "--replicates", 2, "--seed", 1, "--plot", "s.png")
    rows, quoted = pd.DataFrame(study["coverage"]), pd.DataFrame(study["tonnage"]).query("quoted == 1")
    assert len(rows) == 2 * (7 + 11)
    assert quoted["method"].tolist() == ["kriged", "lines"] * 3
    even = rows.query("deposit == 'Gaussian' and drilling == 'even'").set_index("method")["width"]
    assert even["estimation"] < even["block 0"] < even["block 1200"]


def test_the_manual_shows_the_real_table_and_output(cli):
    page = (Path(__file__).parents[2] / "docs" / "reserves.md").read_text(encoding="utf-8")
    table, command, shown = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:3]
    assert HOLES.read_text(encoding="utf-8").startswith(table)
    shutil.copy(HOLES, ".")
    printed = cli(*shlex.split(command.replace("\\\n", " "))[1:]).output
    figures = re.compile(r"\d[\d,.]*\d|< quote")
    assert figures.findall(printed) == figures.findall(shown)
