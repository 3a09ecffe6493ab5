"""The variances that are quoted reach the answer, its limits and the plan unchanged."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from geoacs import acs
from geoacs.acs.networks import Networks
from geoacs.acs.performance import Performance
from geoacs.acs.population import Population
from geoacs.demos import ratio
from tests import maps

Y, X = np.array([0, 3, 9, 0, 0, 0.5, 0, 12, 0]), np.array([1, 2, 7, 1, 3, 1, 2, 5, 1.0])
ROW = maps.grid([Y], x=X)
# Kınacı's (2018) example, from all 324 samples that give its final sample.
WORKED = {
    "ht": (14.853293, 6.179738),
    "ht-rb": (14.897737, 6.101713),
    "hh": (11.0, 7.808333),
    "hh-rb": (12.6, 5.346605),
    "ht-ratio": (10.999551, 2.084326),
    "ht-rb-ratio": (10.784009, 1.539636),
    "hh-ratio": (10.443038, 2.683589),
    "hh-rb-ratio": (10.448403, 1.606244),
}


@pytest.mark.parametrize("name", WORKED)
def test_the_answer_has_the_worked_variance_and_its_limits(name):
    options = {"value": "y", "aux": "x", "condition": ">=5", "initial_column": "initial"}
    (answer,) = acs.estimate(ratio.units(), estimators=name, **options).answer.to_dict("records")
    mean, variance = WORKED[name]
    upper = mean * np.exp(stats.t.ppf(0.975, 5 - 1) * variance**0.5 / mean)
    assert [*answer] == ["variable", "statistic", "estimate", "standard_error", "lower", "upper", "method"]
    assert (answer["variable"], answer["statistic"], answer["method"]) == ("y", "total", name)
    figures = [answer[column] / 20 for column in ("estimate", "standard_error", "upper")]
    assert figures == pytest.approx([mean, variance**0.5, upper], rel=1e-6)


def test_the_answer_after_a_stopping_rule_has_murthys_variance():
    answer = acs.estimate(ROW, value="y", condition=">=1", initial=[0, 4, 1, 7], n=2, until_found=2).answer
    assert answer.loc[0, ["estimate", "standard_error"]].tolist() == pytest.approx([27, 9 * (17 / 3) ** 0.5])


@pytest.mark.slow
def test_a_plans_variances_are_those_of_all_samples():
    plans = acs.plan(ROW, value="y", aux="x", condition=">=1", n=4, replicates=2000, seed=1).plans
    population = Population.of(ROW)
    networks = Networks.of_population(population.designs(["simple"], ">=1")[0], Y)
    performance = Performance(population.initial_design.of_size(4), networks, Y, X)
    rows = performance.outcomes([*WORKED], np.array([*combinations(range(9), 4)])).rows
    expected = {name: rows[name][0].var() for name in WORKED}
    planned = plans.set_index("estimator")["variance"][[*WORKED]].to_dict()
    assert planned == pytest.approx(expected, rel=0.12)


def test_a_plans_variance_under_a_stopping_rule_is_that_of_all_sequences():
    plans = acs.plan(ROW, value="y", condition=">=1", n=2, until_found=1, replicates=2000, seed=1).plans
    assert plans.set_index("estimator")["variance"]["murthy"] == pytest.approx(7.2678791887, rel=0.12)


def test_a_series_stands_for_a_column_and_a_generator_for_a_seed():
    frame, options = ROW[["geometry"]], {"condition": ">=1", "n": 4}
    result = acs.estimate(frame, value=ROW["y"], aux=ROW["x"], seed=np.random.default_rng(1), **options)
    expected = acs.estimate(ROW, value="y", aux="x", seed=result.seed, **options).estimates
    pd.testing.assert_frame_equal(result.estimates, expected)
    survey = acs.draw(frame.assign(id=range(9)), value="y", seed=np.random.default_rng(1), **options)
    while not survey.complete:
        survey = survey.next(ROW["y"][survey.to_visit].to_dict())
    pd.testing.assert_frame_equal(survey.estimate(aux=ROW["x"]).estimates, expected)
