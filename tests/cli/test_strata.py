import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest

import geoacs
from geoacs.simulate.households import residents, town
from tests import maps

READY = ("--pred", "y", "--var", "v", "--range", 200)


@pytest.fixture
def frame(cli):
    values = np.random.default_rng(0).normal(10, 2, (8, 10))
    frame = maps.grid(
        values, 32639, step=50.0, v=0.5, bad=-1.0, id=[f"{i:03}" for i in range(80)], income=999.0
    )
    frame.to_file("frame.gpkg")
    return frame


@pytest.mark.slow
def test_from_a_shapefile_and_a_pilot_sample_to_an_estimate(cli):
    for name in ("synthetic_dwellings.zip", "synthetic_pilot.csv", "synthetic_incomes.csv"):
        shutil.copy(geoacs.data_file(name), name)
    options = "--samples synthetic_pilot.csv --value rent --log --strata 2 --n 200 --by district --seed 1 -o plan.gpkg"
    figures = cli.json("strata", "build", "synthetic_dwellings.zip", *options.split(), "--plot", "plan.png")
    assert [row["stratum"] for row in figures["strata"]] == list(range(1, 9))
    assert sum(row["sample_size"] for row in figures["strata"]) == 200
    assert {"units", "strata", "sample"} <= set(pyogrio.list_layers("plan.gpkg")[:, 0])
    assert gpd.read_file("plan.gpkg", layer="strata").area.min() > 0
    survey = cli.json(
        "strata",
        "estimate",
        "plan.gpkg",
        "--value",
        "income",
        "--values",
        "synthetic_incomes.csv",
        "-o",
        "e.gpkg",
    )
    sample = gpd.read_file("plan.gpkg", layer="sample").merge(pd.read_csv("synthetic_incomes.csv"))
    assert survey["total"] == pytest.approx(sample["weight"] @ sample["income"])
    assert "5,800 units outside the sample" in survey["warnings"][0]


@pytest.mark.slow
def test_a_column_of_the_frame_never_stands_in_for_a_missing_response(cli, frame):
    cli.json("strata", "build", "frame.gpkg", *READY, "--strata", 2, "--n", 20, "-o", "plan.gpkg")
    ids = gpd.read_file("plan.gpkg", layer="sample")["id"]
    pd.DataFrame({"id": ids[2:], "income": 5}).to_csv("responses.csv", index=False)
    estimate = ("strata", "estimate", "plan.gpkg", "--value", "income", "--values", "responses.csv")
    survey = cli.json(*estimate, "--plot", "responses.png")
    assert (survey["mean"], survey["responses"]) == (pytest.approx(5), 18)
    Path("responses.csv").write_text("id,income\n900,4\n", encoding="utf-8")
    assert "900" in cli.refusal(*estimate)
    assert "strata build" in cli.refusal("strata", "estimate", "frame.gpkg", "--value", "income")


@pytest.mark.parametrize("layer", ["sample", "units"])
def test_responses_typed_into_the_file(cli, frame, layer):
    cli.json("strata", "build", "frame.gpkg", *READY, "--strata", 2, "--n", 20, "-o", "plan.gpkg")
    sample, typed = (gpd.read_file("plan.gpkg", layer=name) for name in ("sample", layer))
    typed.assign(answer=typed["y"].where(typed["id"].isin(sample["id"]))).to_file("plan.gpkg", layer=layer)
    survey = cli.json("strata", "estimate", "plan.gpkg", "--value", "answer")
    assert survey["total"] == pytest.approx(sample["weight"] @ sample["y"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--var bad --n 9", ["frame.gpkg", "80 negative variances"]),
        ("--n 5", ["at least 6"]),
        ("--n 81", ["only 80"]),
        ("", ["--n", "--target-cv"]),
        ("--target-cv 2", ["0.02"]),
        ("--n 9 --strata 201", ["limit of 200"]),
        ("--n 9 --range 0", ["range", "above 0"]),
        ("--n 9 --r2 36", ["at most 1"]),
        ("--n 9 --log", ["--log"]),
        ("--n 9 --samples frame.gpkg --value y", ["either"]),
        ("--n 9 --by id", ["merge groups"]),
    ],
)
def test_bad_input(cli, frame, arguments, words):
    given = arguments.split()
    usual = {**dict(zip(READY[::2], READY[1::2], strict=True)), "--strata": 3, "-o": "o.gpkg"}
    others = [word for flag, value in usual.items() if flag not in given for word in (flag, value)]
    message = cli.refusal("strata", "build", "frame.gpkg", *others, *given)
    assert all(word in message for word in words), message


@pytest.mark.slow
def test_the_demo_says_that_it_is_synthetic_and_its_files_come_from_the_seed(cli):
    printed = cli("demo", "households")
    assert "synthetic" in printed.stdout.splitlines()[0]
    assert len(printed.stdout.splitlines()) <= 32 and "Warning" not in printed.output
    assert gpd.read_file("geoacs-demo/households.gpkg", layer="sample")["block"].nunique() == 50
    assert len(gpd.read_file("geoacs-demo/households_estimates.gpkg", layer="estimates")) == 2 * (1 + 4)
    assert gpd.read_file("geoacs-demo/households_poverty.gpkg", layer="areas")["estimate"].count() == 64
    book = pd.read_excel("geoacs-demo/households_estimates.xlsx", sheet_name=None)
    assert {"income mean", "income poverty", "employed share"} < {*book} and "synthetic" in book[
        "Overview"
    ].iat[0, 0]
    dwellings, pilot, incomes = town()
    assert gpd.read_file("geoacs-demo/synthetic_dwellings.zip").geom_equals(dwellings).all()
    assert pd.read_csv("geoacs-demo/synthetic_pilot.csv")["rent"].tolist() == pilot["rent"].tolist()
    assert pd.read_csv("geoacs-demo/synthetic_incomes.csv").equals(incomes)
    assert pd.read_csv("geoacs-demo/synthetic_people.csv").equals(residents(dwellings, incomes)[0])


@pytest.mark.slow
def test_the_study_stands_beside_the_papers_table(cli):
    rows = pd.DataFrame(
        cli.json("study", "strata", "--replicates", 2, "--seed", 1, "--plot", "s.png")["efficiency"]
    )
    assert rows["paper"].iloc[[0, 1, -1]].tolist() == [1.23, 1.15, 2.28]
    assert rows["ospats_rent"].iloc[0] > rows["ospats"].iloc[0] > 1
