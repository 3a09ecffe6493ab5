"""``geoacs frame``, from its refusals to a crew's outlines. All data are synthetic."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from matplotlib.figure import Figure

from geoacs import make_areas
from geoacs.report.view import view_of
from tests.frames.maps import NORTH, WEST, blocks, districts_over, dwellings, write_raster

SIZES = "--min-size 80 --max-size 200"


@pytest.fixture(autouse=True)
def files(cli):
    rng = np.random.default_rng(1)
    write_raster("people.tif", rng.gamma(0.4, 300, (15, 15)))
    districts = districts_over([WEST, NORTH - 1500, WEST + 1500, NORTH], 32636, 2)
    districts.to_file("districts.gpkg")
    xy = rng.uniform([0, -1500], [1500, 0], (2500, 2))
    dwellings(xy, rent=xy[:, 0] + rng.uniform(100, 300, 2500)).to_file("homes.gpkg")
    return districts


def check_outlines(cli, count):
    cli.json("export", "plan.gpkg", "--outlines", "-o", "crew.geojson")
    assert gpd.read_file("crew.geojson").geom_type.tolist() == ["Polygon"] * count


@pytest.mark.slow
def test_from_a_raster_to_a_sample_of_areas_and_their_outlines(cli):
    job = f"frame people.tif --household-size 4 {SIZES} --within districts.gpkg -o areas.gpkg --report areas.html"
    printed = cli.json(*job.split(), "--plot", "areas.png")
    areas = gpd.read_file("areas.gpkg", layer="areas")
    assert (len(areas), areas["size"].sum()) == (printed["areas"], pytest.approx(printed["households"]))
    assert {*pyogrio.read_dataframe("areas.gpkg", layer="layer_styles")["f_table_name"]} == {"areas", "units"}
    assert "4 to a household" in Path("areas.html").read_text(encoding="utf-8")
    cli.json("export", "areas.gpkg", "--outlines", "-o", "all.geojson")
    assert gpd.read_file("all.geojson").geom_type.tolist() == ["Polygon"] * len(areas)
    gpd.read_file("homes.gpkg")[:60].to_file("pilot.gpkg")
    build = "strata build areas.gpkg --layer areas --id area_id --size size --samples pilot.gpkg --value rent"
    cli.json(*build.split(), *"--by district --strata 1 --n 12 --take 10 --seed 1 -o plan.gpkg".split())
    sample = gpd.read_file("plan.gpkg", layer="sample")
    assert {*sample["area_id"]} < {*areas["area_id"]}
    check_outlines(cli, len(sample))


@pytest.mark.slow
def test_from_dwellings_to_a_sample_in_two_stages(cli):
    cli.json(*f"frame homes.gpkg {SIZES} --within districts.gpkg -o areas.gpkg".split())
    build = "strata build areas.gpkg --layer units --cluster area_id --pred rent --strata 2 --n 30 --take 5"
    cli.json(*build.split(), "--seed", 1, "-o", "plan.gpkg")
    assert gpd.read_file("plan.gpkg", layer="sample")["area_id"].value_counts().tolist() == [5] * 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("people.tif --min-size 200 --max-size 80", "--min-size is 200, which is above --max-size, 80"),
        ("people.tif --min-size -5 --max-size 80", "--min-size is -5. Give a number above 0"),
        ("people.tif --min-size 1e-7 --max-size 1e-6", "Give a larger --max-size"),
        (f"people.tif {SIZES} --household-size 0", "--household-size is 0"),
        (f"homes.gpkg {SIZES} --household-size 4", "counts as one household"),
        (f"blocks.gpkg {SIZES}", 'with --size. It has "homes" and "none"'),
        (f"blocks.gpkg {SIZES} --size homes", '1 negative size: "-3" in row 2'),
        (f"blocks.gpkg {SIZES} --size none", "counts nobody"),
        *[
            (f"{name} {SIZES} --within far.gpkg", "lies in a district of far.gpkg")
            for name in ("people.tif", "homes.gpkg", "districts.gpkg --size homes")
        ],
        (
            f"people.tif {SIZES} --within twice.gpkg",
            "districts overlap, by up to 100% of the smaller: row 1 with row 3",
        ),
        (f"people.tif {SIZES} --within homes.gpkg", "where polygons were expected"),
    ],
)
def test_bad_input_gets_one_message(cli, files, words, message):
    blocks([[5, -3]]).assign(none=0).to_file("blocks.gpkg")
    files.assign(homes=90).to_file("districts.gpkg")
    files.set_geometry(files.translate(90_000)).to_file("far.gpkg")
    pd.concat([files, files.set_geometry(shapely.buffer(files.geometry.to_numpy(), -50))]).to_file(
        "twice.gpkg"
    )
    assert message in " ".join(cli.refusal("frame", *words.split(), "-o", "out.gpkg").split())


def test_the_chart_draws_an_area_that_just_meets_a_limit_inside_it():
    xy = np.random.default_rng(1).uniform(0, 1000, (70, 2))
    for least, most in ((30, 70), (70, 150)):
        view_of(make_areas(dwellings(xy), min_size=least, max_size=most)).pictures()["sizes"](
            ax := Figure().subplots()
        )
        bars = [bar for bar in ax.patches if bar.get_height()]
        assert all(least < bar.get_center()[0] < most for bar in bars)
        assert bars
