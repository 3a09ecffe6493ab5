"""An estimate takes its design from the plan's own record, whatever has happened to the layers."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from geoacs import strata
from geoacs.field.plan_file import read_plan
from geoacs.io import read_run
from tests import maps

ESTIMATE = ("strata", "estimate", "plan.gpkg", "--value", "answer")
FIRST = "fid = (SELECT min(fid) FROM sample WHERE stratum = {})"


def build(ids):
    frame = maps.grid(np.random.default_rng(0).normal(10, 2, (6, 10)), 32639, step=50.0, v=0.5, id=ids)
    return strata.build(frame, pred="y", var="v", range=200, strata=2, n=12, seed=1)


def edit(script):
    with closing(sqlite3.connect("plan.gpkg")) as database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            database.create_function(name, 1, lambda _: None, deterministic=True)
        database.executescript(script)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    plan, path = build([f"{i:03}" for i in range(60)]), tmp_path_factory.mktemp("plan") / "plan.gpkg"
    plan.to_file(path)
    return plan, path


@pytest.fixture
def plan(cli, written):
    shutil.copy(written[1], "plan.gpkg")
    edit("ALTER TABLE sample ADD answer REAL; UPDATE sample SET answer = y")
    return written[0]


@pytest.mark.parametrize("ids", [np.arange(60) + 2**60, np.arange(60) / 2, [f" خانه {i}" for i in range(60)]])
def test_the_design_comes_back_as_it_was_written(tmp_path, ids):
    plan = build(ids)
    plan.to_file(tmp_path / "plan.gpkg")
    stored = read_plan(tmp_path / "plan.gpkg")
    for name, table in plan.workings.design.tables().items():
        pd.testing.assert_frame_equal(stored.design.tables()[name], table)
    assert not [each for each in strata.estimate(stored, value="y").warnings if "did not draw" in each]
    assert read_run(tmp_path / "plan.gpkg")["format_version"] == 1


def test_deleted_rows_do_not_change_the_design(cli, plan):
    edit(
        f"DELETE FROM sample WHERE {FIRST.format(1)}; DELETE FROM units WHERE id NOT IN (SELECT id FROM sample)"
    )
    found = cli.json(*ESTIMATE)
    left = plan.sample.drop(plan.sample.index[plan.sample["stratum"] == 1][0])
    assert (found["population_size"], found["sample_size"], found["responses"]) == (60, 12, 11)
    assert found["total"] == pytest.approx(
        left.groupby("stratum")["y"].mean().to_numpy() @ plan.strata["size"]
    )
    assert "changed after the draw" in found["warnings"][0]


def test_a_stratum_that_is_gone_from_every_layer_is_still_missed(cli, plan):
    edit("DELETE FROM sample WHERE stratum = 2; DELETE FROM units WHERE stratum = 2")
    assert "no response from stratum 2" in cli.refusal(*ESTIMATE)


def test_a_substitute_is_named(cli, plan):
    assert cli.json(*ESTIMATE)["warnings"] == []
    other = plan.units.drop(plan.sample.index).query("stratum == 1")["id"].iloc[0]
    edit(f"UPDATE sample SET id = '{other}' WHERE {FIRST.format(1)}")
    assert f"did not draw (id {other})" in cli.json(*ESTIMATE)["warnings"][0]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("UPDATE sample SET weight = stratum_size / 2.0", "do not fit the design"),
        (
            "UPDATE sample SET (stratum, weight, stratum_size) = "
            f"(SELECT stratum, weight, stratum_size FROM sample WHERE stratum = 2) WHERE {FIRST.format(1)}",
            "do not fit the design",
        ),
        ("DROP TABLE geoacs_draws", "is damaged"),
        ("DELETE FROM geoacs_draws WHERE fid = 1", "is damaged"),
        ("DELETE FROM geoacs_pools WHERE pool = 2", "is damaged"),
        ("DELETE FROM geoacs_pools; DELETE FROM geoacs_draws", "is damaged"),
        ("UPDATE geoacs_pools SET size = size + 1", "is damaged"),
        ("UPDATE geoacs_pools SET size = NULL", "is damaged"),
        ("UPDATE geoacs_pools SET method = 'other'", "is damaged"),
        ("UPDATE geoacs_draws SET probability = 0.9", "is damaged"),
    ],
)
def test_an_edited_design_is_refused(cli, plan, script, words):
    edit(script)
    assert words in cli.refusal(*ESTIMATE)
