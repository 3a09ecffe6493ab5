"""Nothing that the user gave is dropped, changed or misapplied in silence. Inputs are synthetic."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geoacs
from geoacs import GeoacsError, acs, strata


@pytest.fixture
def grid():
    return geoacs.simulate.clustered_grid(seed=1)


@pytest.fixture
def plan(grid):
    return strata.build(grid.assign(e=1.0), pred="aux", var="e", range=3, strata=3, n=30, seed=1)


def test_empty_zero_keeps_a_single_precision_threshold(cli, case):
    case("float32")
    job = "acs estimate cover.tif --value value --condition >=0.7 --n 12 --seed 1".split()
    plain, filled = cli.json(*job), cli.json(*job, "--empty", "zero")
    assert len(plain["networks"]) == 1
    assert filled["estimates"] == plain["estimates"]


@pytest.mark.parametrize("stored", [np.float32(0.7), float(np.float32(0.7)), 7 * 0.1, 0.7])
@pytest.mark.parametrize(("condition", "meets"), [(">=0.7", True), (">0.7", False), ("==0.7", True)])
def test_a_value_equals_the_threshold_that_it_prints_as_by_every_route(grid, stored, condition, meets):
    table = pd.DataFrame({"id": grid["id"], "cover": np.where(grid["id"] == 45, stored, 0 * stored)})
    joined = geoacs.join_values(grid, table)
    result = acs.estimate(joined, value="cover", condition=condition, initial=[45, 300], id="id")
    assert len(result.networks) == meets
    survey = acs.draw(grid, value="cover", condition=condition, n=2, seed=1)
    assert survey.next(dict.fromkeys(survey.to_visit, stored)).complete != meets


@pytest.mark.parametrize("words", ["--value count --value aux", "--value count,aux"])
def test_every_response_is_estimated(cli, plan, words):
    plan.to_file("plan.gpkg")
    both = cli.json("strata", "estimate", "plan.gpkg", *words.split())["estimates"]
    expected = [np.average(plan.sample[name], weights=plan.sample["weight"]) for name in ("count", "aux")]
    assert [row["variable"] for row in both] == ["count", "aux"]
    assert [row["mean"] for row in both] == pytest.approx(expected)


def test_no_option_given_twice_drops_one(cli, grid):
    grid.set_crs(32636).to_file("grid.gpkg")
    job = "acs plan grid.gpkg --value count --condition >0 --replicates 0".split()
    assert {row["n"] for row in cli.json(*job, "--n", 5, "--n", "10,20")["plans"]} == {5, 10, 20}
    assert "count and aux" in cli.refusal(*job, "--n", 5, "--value", "aux")
    assert "--seed" in cli.refusal(*job, "--n", 5, "--seed", 1, "--seed", 2)
    assert "a.gpkg and b.gpkg" in cli.refusal(*job, "--n", 5, "-o", "a.gpkg", "-o", "b.gpkg")
    holes = "reserves grid.gpkg --methods polygonal --value count --value aux".split()
    assert {row["variable"] for row in cli.json(*holes)["limits"]} == {"count", "aux"}


def test_a_list_never_passes_for_its_first_column(grid):
    with pytest.raises(GeoacsError, match="one column"):
        geoacs.krige(grid.assign(reserve_mt=grid["aux"]), onto=grid, value="reserve_mt,aux")


@pytest.mark.parametrize("lost", [1, 2, 3])
def test_a_sample_without_one_stratum_is_refused(cli, plan, lost):
    plan.to_file("plan.gpkg")
    for sample in (plan.sample, gpd.read_file("plan.gpkg", layer="sample")):
        with pytest.raises(GeoacsError, match="no response from"):
            strata.estimate(sample[sample["stratum"] != lost], value="count")


def test_ids_read_as_the_index_are_doubted(grid):
    drawn = acs.draw(grid, value="found", condition=">0", n=10, seed=1).to_visit
    job = {"value": "count", "condition": ">0", "initial": drawn}
    assert any('id="id"' in text for text in acs.estimate(grid, **job).warnings)
    assert not any("index" in text for text in acs.estimate(grid, **job, id="id").warnings)
    assert not any("index" in text for text in acs.estimate(grid.set_index("id", drop=False), **job).warnings)


def test_an_auxiliary_mean_must_agree_with_a_complete_column(grid):
    job = {"value": "count", "condition": ">0", "n": 30, "seed": 1, "aux": "aux"}
    for wrong in (grid["aux"].sum(), 2 * grid["aux"].mean()):
        with pytest.raises(GeoacsError, match="has a value for every unit"):
            acs.estimate(grid, **job, aux_mean=wrong)
    given = acs.estimate(grid, **job, aux_mean=grid["aux"].mean())
    assert given.estimates.equals(acs.estimate(grid, **job).estimates)
