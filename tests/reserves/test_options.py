import json

import pandas as pd
import pyogrio
import pytest
import shapely

from geoacs import GeoacsError, reserves
from geoacs.options.reserves import RESERVES
from geoacs.reserves import methods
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
