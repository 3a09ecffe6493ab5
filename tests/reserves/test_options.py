import json

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from geoacs import GeoacsError, reserves
from geoacs.kriging import Variogram
from geoacs.options.reserves import RESERVES
from geoacs.reserves import methods
from tests.reserves import logs
from tests.reserves.test_estimate import boundary, grid

LEASE = boundary(shapely.box(-50, -50, 650, 750))


@pytest.mark.parametrize(
    ("options", "lease"),
    [
        ({"thickness": "t", "quality": "q", "density": 1.3}, None),
        ({"value": ["t", "q"], "methods": ["polygonal", "block"], "block": (400, 0)}, LEASE),
        ({"value": "q", "methods": "block", "window": "rectangle", "azimuth": 30, "decluster": True}, None),
        ({"value": "q", "methods": "estimation", "block": 200, "model": "exponential", "level": 0.8}, LEASE),
    ],
)
def test_the_recorded_options_repeat_the_run(options, lease):
    first = reserves.estimate(grid(), boundary=lease, replicates=60, **options)
    again = reserves.estimate(grid(), boundary=lease, **first.options, seed=first.seed)
    pd.testing.assert_frame_equal(again.limits, first.limits, check_exact=True)
    assert (again.warnings, again.options) == (first.warnings, first.options)


def test_what_the_run_settled_can_be_looked_up_and_is_stored(tmp_path):
    result = reserves.estimate(grid(), value="q", replicates=60)
    expected = {
        **{"value": "q", "thickness": None, "quality": None, "boundary": False, "density": None},
        **{"decluster": False, "window": "square", "aspect": None, "azimuth": 0.0, "replicates": 60},
        **{"limits": "bca", "model": "spherical", "missing": None, "detection_limit": None, "level": 0.95},
        "methods": ["block", "decorrelated", "polygonal", "estimation", "kriged"],
        "block": result.limits["block"].dropna().tolist(),
    }
    result.to_file(tmp_path / "reserve.gpkg")
    stored = json.loads(pyogrio.read_dataframe(tmp_path / "reserve.gpkg", layer="geoacs_run")["options"][0])
    for options in (result.options, stored):
        assert {name: options[name] for name in expected} == expected


def test_given_methods_and_block_sizes_are_recorded_as_ordered_lists():
    options = reserves.estimate(
        grid(), value="q", boundary=LEASE, methods=("polygonal", "block"), block=(200, 0, 200), replicates=60
    ).options
    assert (options["methods"], options["block"], options["boundary"]) == (
        ["block", "polygonal"],
        [0, 200],
        True,
    )


def test_every_declared_method_exists():
    assert sorted(method.name for method in methods.METHODS) == sorted(RESERVES["methods"].choices)


@pytest.mark.parametrize("name", ["methods", "window", "limits", "model", "detection_limit"])
def test_an_unknown_choice_is_refused_with_the_declared_ones(name):
    with pytest.raises(GeoacsError, match=", ".join(RESERVES[name].choices)) as raised:
        reserves.estimate(grid(), value="q", **{name: "other"})
    assert raised.value.options == (name,)


def test_series_stand_for_columns_and_a_generator_for_the_seed():
    holes, options = grid().assign(d=1.3), {"methods": "block", "block": 0, "replicates": 60}
    series = {"thickness": holes["t"], "quality": [holes["q"]], "density": holes["d"]}
    found = reserves.estimate(holes[["geometry"]], **series, seed=np.random.default_rng(1), **options)
    named = reserves.estimate(holes, thickness="t", quality="q", density="d", seed=found.seed, **options)
    pd.testing.assert_frame_equal(found.limits, named.limits)


def test_a_series_joins_its_own_table_when_two_have_one_index():
    collars, intervals = logs.tables()
    plies = intervals.query("`from` == 50").reset_index(drop=True)
    depths = plies["from"], plies["to"] + 1
    result = reserves.estimate(
        collars, intervals=plies, quality=plies["ash"] / 100, depths=depths, methods="polygonal"
    )
    assert result.holes["thickness"].tolist() == [2] * 12
    assert result.answer["estimate"][1] == pytest.approx(result.holes["weight"] @ plies["ash"] / 100)


def test_a_variogram_as_the_model_is_its_figures(tmp_path):
    figures = {"model": "exponential", "psill": 1.0, "nugget": 0.2, "range": 400.0, "anisotropy": (2, 30)}
    model, options = (
        Variogram("exponential", 1.0, 0.2, 400.0, ratio=2, azimuth=30),
        {"thickness": "t", "quality": "q"},
    )
    methods = ["estimation", "kriged"]
    whole, parts = (
        reserves.estimate(grid(), methods=methods, **options, **each) for each in ({"model": model}, figures)
    )
    pd.testing.assert_frame_equal(whole.limits, parts.limits)
    assert "exponential range 400" in " ".join(whole.details().split())
    whole.to_file(tmp_path / "reserve.gpkg")
    plans = [
        reserves.drill(grid(), holes=1, **options, **each).precision_now
        for each in ({"model": model}, figures)
    ]
    assert plans[0] == plans[1]


@pytest.mark.parametrize("by", [None, "seam"])
def test_the_answer_is_the_quoted_line_and_only_that_is_printed(by):
    holes = grid().assign(seam="A")
    result = reserves.estimate(holes, thickness="t", density=1.3, by=by, methods=["polygonal", "estimation"])
    answer, quoted = result.answer, result.limits.query("method == 'estimation'")
    columns = ["variable", "statistic", "estimate", "standard_error", "lower", "upper", "method"]
    assert answer.columns.tolist() == ["seam"] * bool(by) + columns
    assert answer[["variable", "statistic"]].to_numpy().tolist() == [["t", "mean"], ["tonnage", "total"]]
    assert (answer["standard_error"] ** 2).tolist() == pytest.approx(quoted["variance"].tolist())
    assert answer["upper"].tolist() == quoted["upper"].tolist()
    assert "polygonal" not in repr(result)
