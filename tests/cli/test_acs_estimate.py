import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pyogrio
import pytest
import shapely

import geoacs
from geoacs.demos import iron
from tests import maps

SHEETS = geoacs.data_file("iron_sheets.geojson")
IRON = ("--value", "reserve_mt", "--condition", ">=0.1", "--initial", ",".join(iron.INITIAL))


def test_json_and_geopackage(cli):
    figures = cli.json("acs", "estimate", SHEETS, *IRON, "-o", "out.gpkg", "--plot", "map.pdf")
    assert (figures["population_size"], figures["initial_size"], figures["final_size"]) == (397, 10, 44)
    ht = next(row for row in figures["estimates"] if row["estimator"] == "ht")
    assert (ht["mean"], ht["total"]) == pytest.approx((1.31545550, 397 * 1.31545550))
    assert [row["estimator"] for row in figures["estimates"] if row["quote"]] == ["ht-rb"]
    units, source = gpd.read_file("out.gpkg", layer="units"), gpd.read_file(SHEETS)
    assert units["sheet"].tolist() == source["sheet"].tolist()
    assert units.crs == source.crs
    assert (units["role"] != "unvisited").sum() == 44
    assert gpd.read_file("out.gpkg", layer="networks")["size"].tolist() == [6, 9]
    assert len(pyogrio.read_dataframe("out.gpkg", layer="estimates")) == 8
    assert Path("map.pdf").read_bytes().startswith(b"%PDF")


def test_an_output_can_be_estimated_again(cli):
    first = cli.json("acs", "estimate", SHEETS, *IRON[:4], "--n", 30, "-o", "out.gpkg")
    again = cli.json("acs", "estimate", "out.gpkg", *IRON[:4], "--initial-column", "initial")
    assert [row["mean"] for row in again["estimates"]] == pytest.approx(
        [r["mean"] for r in first["estimates"]]
    )


@pytest.mark.slow
def test_the_demo_writes_a_frame_that_gives_its_own_figures(cli):
    outcome = cli("demo", "iron", "--details")
    assert all(figure in outcome.stdout for figure in ("0.7109013", "0.7118003", "0.7677377", "4.5918"))
    assert Path("geoacs-demo/iron.png").stat().st_size > 10_000
    stored = pyogrio.read_dataframe("geoacs-demo/iron.gpkg", layer="estimates")
    again = cli.json("acs", "estimate", "geoacs-demo/iron_sheets.geojson", *IRON)
    assert stored["mean"].tolist() == [row["mean"] for row in again["estimates"]]
    assert "--overwrite" in cli.refusal("demo", "iron")


@pytest.mark.parametrize("shape", [(), ("--hex",)])
def test_a_grid_covers_its_boundary(cli, shape):
    disc = shapely.Point(500_000, 4_300_000).buffer(1000)
    gpd.GeoDataFrame(geometry=[disc], crs=32636).to_file("disc.shp")
    figures = cli.json("grid", "disc.shp", "--cell", 150, *shape, "-o", "grid.gpkg")
    cells = gpd.read_file("grid.gpkg", layer="units")
    assert len(cells) == figures["population_size"]
    assert cells.area.sum() == pytest.approx(disc.area)


@pytest.fixture
def plots(cli):
    frame = maps.grid(
        [[0, 3, 4, None, 0, 0]], crs=32636, id=list("abcdef"), note=list("12x456"), twice=list("aabcde")
    )
    frame.to_file("plots.gpkg")
    frame.set_geometry([*frame.geometry[:5], shapely.Polygon()], crs=32636).to_file("empty.gpkg")
    flat = shapely.Polygon([(0, 0), (1, 1), (2, 2)])
    frame.set_geometry([*frame.geometry[:5], flat], crs=32636).to_file("flat.gpkg")
    Path("taken.gpkg").write_text("mine", encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("plot.gpkg --value y --initial a,f", ["plot.gpkg", "plots.gpkg"]),
        ("plots.gpkg --value notes --initial a,f", ["plots.gpkg", '"notes"', '"note"']),
        ("plots.gpkg --value y --initial a,z", ["plots.gpkg", "z"]),
        ("plots.gpkg --value y --initial a,f,a", ["repeats a", "--replace"]),
        ("plots.gpkg --value y --initial a,f --id twice", ["twice"]),
        ("plots.gpkg --value note --initial a,f", ['"x"', "row 3"]),
        ("plots.gpkg --value y --initial b,f", ["no value", ": d."]),
        ("plots.gpkg --value y --n 7", ["only 6 units"]),
        ("plots.gpkg --value y --n 2 --initial a", ["exactly one way"]),
        ("plots.gpkg --value y --initial-column id", ["Mark each initial unit"]),
        ("empty.gpkg --value y --initial a,e", ["empty.gpkg", "empty"]),
        ("flat.gpkg --value y --initial a,e", ["flat.gpkg", "repair"]),
        ("plots.gpkg --value y --initial a,f --condition __import__('os')", ['no column "__import__"']),
        ("plots.gpkg --value y --initial a,f --neighbours bishop", ["bishop", "rook"]),
        ("plots.gpkg --value y --initial a,f --level 95", ["0.95"]),
        ("plots.gpkg --value y --initial a,f --aux y", ["--aux-mean"]),
        ("plots.gpkg --value y --initial a,f -o taken.gpkg", ["taken.gpkg", "--overwrite"]),
        ("plots.gpkg --value y --initial a,f -o plots.gpkg --overwrite", ["input"]),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, plots, arguments, words):
    given = arguments.split()
    usual = [
        word for pair in (("--condition", ">0"), ("-o", "out.gpkg")) if pair[0] not in given for word in pair
    ]
    message = cli.refusal("acs", "estimate", *usual, *given)
    assert all(word in message for word in words), message


def test_help_imports_no_numerical_library():
    code = "import sys, geoacs.cli; print([m for m in ('numpy', 'pandas', 'matplotlib') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
