"""The forecast beside the variance of repeated draws. All data are synthetic.

A forecast must lie within a quarter of the truth, so one that is 0.6 or 1.6 times as large fails.
"""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geoacs import strata
from geoacs.sampling import draws
from geoacs.spatial.curve import along_curve
from tests.strata.towns import areas, town

TOWN, ANSWERS = town()
TOWN["income"] = ANSWERS["income"]
READY = {"pred": "guess", "var": "doubt", "range": 300}
TWO = {"cluster": "block", "take": 4, "draw": "random"}
REPEATS = 1000


def near(forecast, truth):
    return forecast / truth == pytest.approx(1.025, abs=0.225)


def repeated_weights(labels, inclusion, order=None):
    """Samples × units: the weights of draws with these probabilities, at random or along an order."""
    rng, weights = np.random.default_rng(0), np.zeros((REPEATS, len(labels)))
    draw, order = (draws.at_random, np.arange(len(labels))) if order is None else (draws.pivotal, order)
    for h in np.unique(labels):
        rows = order[labels[order] == h]
        for sample in weights:
            drawn = rows[draw(inclusion[rows], rng)]
            sample[drawn] = 1 / inclusion[drawn]
    return weights


def one_stage(plan, order=None):
    labels = plan.units["stratum"].to_numpy(int) - 1
    return repeated_weights(labels, 1 / plan.strata["weight"].to_numpy()[labels], order)


def first_stage(plan):
    return repeated_weights(plan.clusters["stratum"].to_numpy(), plan.clusters["inclusion"].to_numpy())


def two_stages(plan, dwellings, take):
    """The weights of the dwellings, when a simple random sample is taken in each drawn block."""
    rng, first, weights = np.random.default_rng(1), first_stage(plan), np.zeros((REPEATS, len(dwellings)))
    for block, of_block in zip(plan.clusters["cluster"], first.T, strict=True):
        inside = (dwellings["block"] == block).to_numpy()
        taken = rng.random((REPEATS, inside.sum())).argsort(axis=1) < take
        weights[:, inside] = of_block[:, None] * taken / taken.mean()
    return weights


def errors_of(weights, sizes=None):
    """Each sample's mean less the true one is a row of this, times the values."""
    sizes = np.ones(weights.shape[1]) if sizes is None else sizes
    return weights * sizes / (weights @ sizes)[:, None] - sizes / sizes.sum()


def model_variance(frame, weights, sizes=None, independent=False):
    """The mean squared error if the values are the guesses, plus errors with the stated covariance."""
    xy, errors = frame.centroid.get_coordinates(), errors_of(weights, sizes)
    covariance = 25 * (np.eye(len(xy)) if independent else np.exp(-3 * cdist(xy, xy) / 300))
    return np.mean((errors @ frame["guess"].to_numpy()) ** 2 + np.sum(errors @ covariance * errors, axis=1))


def true_variance(frame, weights):
    return np.mean((errors_of(weights) @ frame["income"].to_numpy()) ** 2)


def variances(plan):
    return plan.precision.set_index("case")["standard_error"] ** 2


def test_one_stage():
    plan = strata.build(TOWN, **READY, strata=2, n=40)
    weights = one_stage(plan)
    assert near(plan.predicted_variance, truth := model_variance(TOWN, weights))
    assert near(variances(plan)["plan"], truth)
    assert near(variances(plan)["independent errors"], model_variance(TOWN, weights, independent=True))
    simple = model_variance(TOWN, repeated_weights(np.zeros(len(TOWN)), np.full(len(TOWN), 40 / len(TOWN))))
    assert near(plan.efficiency, simple / truth)


@pytest.mark.slow
def test_a_spread_draw():
    plan, random = (strata.build(TOWN, **READY, strata=2, n=40, draw=draw) for draw in ("spread", "random"))
    order = np.argsort(along_curve(TOWN.get_coordinates().to_numpy()))
    assert near(plan.predicted_variance, truth := model_variance(TOWN, one_stage(plan, order)))
    assert near(variances(random)["spread draw"], truth)


def test_two_stages():
    plan = strata.build(TOWN, **READY, **TWO, strata=2, n=48)
    assert near(plan.predicted_variance, model_variance(TOWN, two_stages(plan, TOWN, 4)))


def test_the_second_stage_alone():
    plan = strata.build(TOWN, **READY, **TWO, strata=1, n=4 * TOWN["block"].nunique())
    assert (plan.clusters["inclusion"] == 1).all()
    assert near(plan.predicted_variance, model_variance(TOWN, two_stages(plan, TOWN, 4)))


def test_areas_drawn_by_size():
    census = areas(TOWN).assign(doubt=25.0)
    plan = strata.build(census, **READY, size="homes", draw="random", strata=2, n=12)
    assert near(
        plan.predicted_variance, model_variance(census, first_stage(plan), census["homes"].to_numpy())
    )


@pytest.mark.parametrize("options", [{}, pytest.param(TWO, marks=pytest.mark.slow)])
def test_each_group(options):
    plan = strata.build(TOWN, **READY, **options, by="side", strata=2, n=80)
    weights = two_stages(plan, TOWN, 4) if options else one_stage(plan)
    for group in plan.groups.itertuples():
        own = (TOWN["side"] == group.group).to_numpy()
        assert near((group.cv * TOWN["guess"][own].mean()) ** 2, model_variance(TOWN[own], weights[:, own]))


@pytest.mark.slow
@pytest.mark.parametrize("design", ["one stage", "clusters", "areas"])
def test_a_pilot_forecasts_the_variance_of_the_true_values(design):
    frame = TOWN[TOWN["id"] % 3 > 0]
    kriging = {"samples": TOWN[TOWN["id"] % 3 == 0], "value": "income", "model": "exponential", "strata": 2}
    if design == "one stage":
        weights = one_stage(plan := strata.build(frame, **kriging, n=40))
    elif design == "clusters":
        weights = two_stages(plan := strata.build(frame, **kriging, **TWO, n=48), frame, 4)
    else:
        plan = strata.build(areas(frame), **kriging, size="homes", take=4, draw="random", n=12)
        weights = two_stages(plan, frame, 4)
    assert near(plan.predicted_variance, true_variance(frame, weights))
