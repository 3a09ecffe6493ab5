"""A result's options and its variogram repeat its run, and its workings are what they claim."""

from dataclasses import replace

import numpy as np
import pytest

from geoacs import Variogram, krige
from tests import maps

RNG = np.random.default_rng(0)
XY = RNG.uniform(0, 1000, (60, 2))
FRAME = maps.points(XY, 32639, z=np.exp(np.sin(XY[:, 0] / 200) + RNG.normal(0, 0.1, 60)), a=RNG.random(60))
PILOT = FRAME.iloc[:40]


@pytest.mark.parametrize(
    "options", [{}, {"log": True, "trend": "a", "nugget": 0.01}, {"model": "power", "diagnostics": False}]
)
def test_the_options_and_the_variogram_each_repeat_the_run(options):
    first = krige(PILOT, onto=FRAME, value="z", **options)
    assert krige(PILOT, onto=FRAME, **first.options, seed=first.seed).to_dict() == first.to_dict()
    assert first.options["value"] == "z"
    again = krige(PILOT, onto=FRAME, **{**first.options, "model": first.variogram})
    assert again.variogram == first.variogram
    assert again.units[["pred", "var"]].equals(first.units[["pred", "var"]])


@pytest.mark.parametrize("count", [5, 40])
@pytest.mark.parametrize(
    "model", [Variogram("matern", 1, 0.1, 300, 2.5), Variogram("power", 1, 0, 300, 0.33)]
)
def test_a_variogram_is_used_whole_apart_from_a_figure_beside_it(model, count):
    options = {"onto": FRAME, "value": "z", "model": model, "diagnostics": False}
    assert krige(PILOT[:count], **options).variogram == model
    assert krige(PILOT[:count], nugget=0.5, **options).variogram == replace(model, nugget=0.5)


def test_the_kept_errors_are_those_of_kriging_without_each_sample():
    options = {"value": "z", "model": Variogram("exponential", 1, 0.1, 300)}
    workings = krige(PILOT[:12], onto=FRAME, **options).workings
    assert sorted(workings.left_out.rows) == list(range(12))
    for row, error, variance in zip(*workings.left_out, strict=True):
        own = PILOT["z"][:12] == workings.values[row]
        unit = krige(PILOT[:12][~own], onto=PILOT[:12][own], diagnostics=False, **options).units.iloc[0]
        assert (error, variance) == pytest.approx((unit["z"] - unit["pred"], unit["var"]))
