"""A result's options repeat its run."""

import numpy as np
import pandas as pd
import pytest

import geoacs
from geoacs import GeoacsError, strata
from tests import maps
from tests.strata.test_search import population

XY, PRED, VAR = population("plain", 120)
FRAME = maps.points(XY, 32639, p=PRED + 10, v=VAR, side=XY[:, 1] > 500)
PILOT = FRAME.iloc[::2]
KEYS = "strata n target_cv pred var range value log trend model psill nugget r2 covariance allocation by id missing"


@pytest.mark.parametrize(
    ("inputs", "options"),
    [
        ({}, {"pred": "p", "var": "v", "range": 300, "n": 20, "by": "side"}),
        ({}, {"pred": "p", "var": "v", "range": 300, "target_cv": 0.02}),
        ({"samples": PILOT}, {"value": "p", "log": True, "trend": "v", "target_cv": 0.01}),
    ],
)
def test_build(inputs, options):
    first = strata.build(FRAME, strata=2, **inputs, **options)
    again = strata.build(FRAME, **inputs, **first.options, seed=first.seed)
    assert again.to_dict() == first.to_dict()
    assert again.sample.equals(first.sample)
    assert all(key in first.options for key in KEYS.split())
    assert (first.options["n"], first.options["id"]) == (len(first.sample), "unit_id")
    assert first.options["range"] == (first.kriged.variogram.range if inputs else 300)


def test_build_takes_a_variogram():
    options = {"samples": PILOT, "value": "p", "strata": 2, "n": 20, "seed": 1}
    first = strata.build(FRAME, model="matern", **options)
    assert strata.build(FRAME, model=first.kriged.variogram, **options).sample.equals(first.sample)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"nugget": 0}, "nugget="),
        ({"model": geoacs.Variogram("power", 1, 0, 9)}, "model="),
        ({"log": True}, "log="),
    ],
)
def test_ready_predictions_take_no_option_of_the_kriging(option, words):
    with pytest.raises(GeoacsError, match=f"Leave out {words}"):
        strata.build(FRAME, pred="p", var="v", range=300, strata=2, n=20, **option)


@pytest.mark.parametrize("value", ["income", ["income", "weight"]])
def test_estimate(value):
    plan = strata.build(FRAME, pred="p", var="v", range=300, strata=2, n=20, seed=1)
    values = pd.DataFrame(
        {"unit_id": plan.sample["unit_id"], "income": np.arange(20), "weight": plan.sample["p"]}
    )
    first = strata.estimate(plan, value=value, values=values, level=0.9, missing=3)
    assert strata.estimate(plan, values=values, **first.options, seed=first.seed).to_dict() == first.to_dict()
