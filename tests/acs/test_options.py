"""Recorded options repeat a run, stored ones outlive newer options, and a design is one class."""

import json
import pickle
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import geoacs
from geoacs import acs
from geoacs.acs import designs
from geoacs.acs.designs import steps
from geoacs.demos import iron
from geoacs.options.acs import DRAW, ESTIMATE
from tests import maps

SHARED = {"value", "condition", "design", "id", "neighbours", "jump_above", "replace", "size", "strata"}
SHARED |= {"within", "missing"}
RELEASED_KEYS = {
    acs.estimate: SHARED | {"initial", "aux", "aux_mean", "estimators", "limits", "level"},
    acs.plan: SHARED | {"n", "aux", "estimators", "replicates", "limits", "level"},
    acs.draw: SHARED | {"n", "initial", "population_size", "fingerprint"},
}
OWN = {
    acs.estimate: {"value": "y", "aux": "x"},
    acs.plan: {"value": "y", "replicates": 9},
    acs.draw: {"value": "z"},
}


@pytest.fixture(scope="module")
def frame():
    return maps.irregular(20, 5, share=0.4)


@pytest.mark.parametrize("job", OWN, ids=lambda job: job.__name__)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"design": "generalised", "jump_above": 4, "strata": "parity", "within": "half"},
        {"size": "x", "replace": True, "neighbours": "queen", "missing": -99},
        {"neighbours": "graph"},
    ],
)
def test_recorded_options_repeat_the_run_and_keep_the_released_keys(frame, job, options):
    graph = {"neighbours": geoacs.neighbour_graph(frame)} if options == {"neighbours": "graph"} else {}
    first = job(frame, condition="≥ 1", n=6, **OWN[job], **options | graph)
    recorded = pickle.loads(pickle.dumps(first.options))
    again = job(frame, **recorded, seed=first.seed)
    assert again.to_dict() | {"seed": None} == first.to_dict() | {"seed": None}
    assert {key: again.options[key] for key in RELEASED_KEYS[job]} == {
        key: recorded[key] for key in RELEASED_KEYS[job]
    }
    assert recorded["neighbours"] == options.get("neighbours", "rook")


def test_an_estimates_options_hold_its_sample_however_it_was_given(frame):
    first = acs.estimate(frame, value="y", condition=">=1", n=5)
    marked = acs.estimate(first.units, value="y", condition=">=1", initial_column="initial")
    assert (first.options["n"], marked.options["initial_column"]) == (5, "initial")
    for result in (first, marked):
        pd.testing.assert_frame_equal(acs.estimate(frame, **result.options).estimates, first.estimates)


def test_a_survey_that_lacks_newer_options_is_not_damaged(frame, tmp_path):
    path = tmp_path / "old.gpkg"
    survey = acs.draw(frame, value="found", condition=">=1", n=5, seed=1)
    survey.to_file(path)
    with closing(sqlite3.connect(path)) as database, database:
        stored = json.loads(database.execute("SELECT options FROM geoacs_run").fetchone()[0])
        assert RELEASED_KEYS[acs.draw] <= {*stored}
        newer = {*DRAW.keywords} - {"id", "value", "condition", "design", "n"}
        older = {name: value for name, value in stored.items() if name not in newer}
        database.execute("UPDATE geoacs_run SET options = ?", [json.dumps(older)])
    truth = survey.units.set_index(survey.options["id"])["y"]
    while not survey.complete:
        survey = geoacs.update_survey(path, values=truth[survey.to_visit].to_dict())
    expected = acs.estimate(frame.assign(found=frame["y"]), value="found", condition=">=1", n=5, seed=1)
    pd.testing.assert_frame_equal(geoacs.read_survey(path).estimate().estimates, expected.estimates)


def test_the_declared_designs_are_the_classes():
    assert {*ESTIMATE["design"].choices} == {*designs.DESIGNS}
    assert all(name in ESTIMATE for kind in designs.DESIGNS.values() for name in kind.parameters)


def test_a_new_design_is_one_class(monkeypatch):
    monkeypatch.setattr(designs, "DESIGNS", {**designs.DESIGNS})

    class Onward(designs.Design):
        name, estimators = "onward", ("hh",)

        def arcs_from(self, units, values):
            arcs = steps(self.neighbourhood, units)
            return arcs.take(arcs.head > arcs.tail)

    row, options = maps.grid([[0, 4, 8, 0, 0, 0]]), {"value": "y", "condition": ">0", "design": "onward"}
    result = acs.estimate(row, initial=[2, 5], **options)
    assert (result.final_size, result.estimates["estimator"].tolist()) == (3, ["hh"])
    assert "onward, condition >0, rook neighbours" in result.details()
    assert acs.plan(row, n=1, replicates=0, **options).plans["expected_size"].item() == pytest.approx(9 / 6)


def test_the_iron_demo_tells_its_only_warning_as_text():
    result, summary = next(iron.run())
    (warning,) = acs.estimate(iron.sheets(), **result.options).warnings
    assert not result.warnings
    assert "hit only 2 networks" in warning
    assert "hit only 2 networks" in summary.verdict
