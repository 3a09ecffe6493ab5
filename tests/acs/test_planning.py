"""Designs and initial designs against every sample, listed the slow way."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import geoacs
from geoacs import GeoacsError, acs
from geoacs.acs.estimators import ESTIMATORS, Estimators
from geoacs.acs.limits import Limits
from geoacs.acs.networks import Networks, grow
from geoacs.acs.performance import Performance
from geoacs.acs.population import Population
from geoacs.demos import iron
from geoacs.sampling.initial_draws import Draws, IndependentDraws
from tests import maps

FIVE = [[0, 1, 2, 0, 0], [1, 5, 9, 1, 0], [0, 7, 2, 4, 0], [0, 1, 0, 3, 0], [0, 0, 0, 1, 0]]
STARTS = {"simple": {}, "replace": {"replace": True}, "size": {"size": "x"}, "strata": {"strata": "parity"}}


def test_the_five_by_five_case():
    designs = ["simple", "jumped", "generalised"]
    plan = acs.plan(
        maps.grid(FIVE), value="y", condition=">0", n=2, design=designs, jump_above=2, replicates=0
    )
    rows = plan.plans.query("estimator == 'hh'")
    assert rows["expected_size"].tolist() == pytest.approx([17.62, 5.84, 15.56], abs=0.005)
    assert (plan.true_mean, *rows["bias"]) == (1.48, 0, 0, 0)


def test_thompsons_planning_table(reference):
    frame = geoacs.read_frame(reference / "thompson1990.csv")
    plan = acs.plan(frame, value="count", condition=">0", n=[10, 30, 100], replicates=0)
    hh, ht = (plan.plans[plan.plans["estimator"] == name] for name in ("hh", "ht"))
    assert hh["expected_size"].tolist() == pytest.approx([18.263882, 49.563298, 130.803139], abs=5e-7)
    assert hh["variance"].tolist() == pytest.approx([0.42001196, 0.13282430, 0.03230861], abs=5e-9)
    assert ht["variance"].tolist() == pytest.approx([0.38655174, 0.10029992, 0.01096391], abs=5e-9)
    assert ht["p_empty"].tolist() == pytest.approx([0.579482, 0.186125, 0.001982], abs=5e-7)


def test_on_a_grid_a_jump_is_two_steps_in_a_straight_line():
    (design,) = Population.of(maps.grid(np.ones((5, 6)))).designs(["jumped"], ">0")
    arcs = design.arcs(np.arange(30), np.ones(30))
    cells = list(product(range(5), range(6)))
    expected = {
        (i, j, (i + j) // 2)
        for (i, a), (j, b) in product(enumerate(cells), repeat=2)
        if sorted(np.abs(np.subtract(a, b))) == [0, 2]
    }
    assert set(zip(*arcs, strict=True)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_off_a_grid_jumps_are_symmetric_and_skip_a_common_neighbour(seed):
    frame = maps.irregular(40, seed)
    (design,) = Population.of(frame).designs(["jumped"], ">0")
    arcs = set(zip(*design.arcs(np.arange(40), np.ones(40)), strict=True))
    singly = {arc for i in range(40) for arc in zip(*design.arcs(np.array([i]), np.ones(40)), strict=True)}
    assert arcs == singly == {(k, i, j) for i, k, j in arcs}
    shape = frame.geometry
    assert all(
        shape[j].intersects(shape[i]) and shape[j].intersects(shape[k]) and shape[i].disjoint(shape[k])
        for i, k, j in arcs
    )
    assert len(arcs) > 40


def test_an_interpolated_unit_joins_its_network_unvisited():
    frame = maps.grid([[0, 0, 4, np.nan, 8, np.nan, 0, 0, 0, 0]])
    result = acs.estimate(frame, value="y", condition=">0", design="interpolated", initial=[2, 9])
    assert result.networks[["size", "total"]].values.tolist() == [[3, 18]]
    assert result.estimates.set_index("estimator")["mean"].to_dict() == pytest.approx(
        {"hh": 3, "ht": 1.8 / (1 - 21 / 45)}
    )
    assert (result.final_size, result.units["role"][3]) == (5, "interpolated")
    assert "biased" in result.warnings[0]


def every_sample(frame, start):
    """Each initial sample with its probability."""
    units = range(len(frame))
    if start == "simple":
        samples = list(combinations(units, 3))
    elif start == "strata":
        samples = [a + b for a in combinations(units[::2], 2) for b in combinations(units[1::2], 2)]
    else:
        p = (
            frame["x"].to_numpy() / frame["x"].sum()
            if start == "size"
            else np.full(len(frame), 1 / len(frame))
        )
        samples = list(product(units, repeat=2))
        return np.array(samples), np.array([p[list(sample)].prod() for sample in samples])
    return np.array(samples), np.full(len(samples), 1 / len(samples))


@pytest.mark.slow
@pytest.mark.parametrize("within", [None, "half"])
@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("design", ["simple", "jumped", "generalised", "interpolated"])
def test_every_design_and_start_by_enumeration(design, start, within):
    frame = maps.irregular(10, 5, share=0.6)
    options = {**STARTS[start], "within": within, "jump_above": 4 if design == "generalised" else None}
    sampled, values = Population.of(frame, **options), frame["y"].to_numpy()
    (rule,) = sampled.designs([design], ">=1")
    assert len(rule.arcs(np.arange(10), values).tail)
    samples, chances = every_sample(frame, start)

    # Each sample is grown on its own, and sees only its own values.
    outcomes = []
    for sample in samples:
        drawn_by, sample = sampled.initial_design.of_sample(sample)
        final, networks = grow(rule, sample, values)
        estimators = Estimators(drawn_by, networks, np.where(final, values, 0))
        figures = [*estimators.ht(sample[None]), *estimators.hh(sample[None])]
        outcomes.append([*np.ravel(figures), final.sum(), (values[sample] < 1).all()])
    ht, ht_variance, hh, hh_variance, size, empty = np.array(outcomes).T

    plan = acs.plan(
        frame, value="y", condition=">=1", n=samples.shape[1], design=design, replicates=0, **options
    )
    for row, mean, variance in zip(
        plan.plans.itertuples(), (ht, hh), (ht_variance, hh_variance), strict=True
    ):
        bias, spread = chances @ mean - values.mean(), chances @ (mean - chances @ mean) ** 2
        assert (row.bias, row.variance) == pytest.approx((bias, spread), abs=1e-11)
        assert (row.expected_size, row.p_empty) == pytest.approx((chances @ size, chances @ empty))
        assert row.efficiency == pytest.approx(
            values.var(ddof=1) * (1 / (chances @ size) - 0.1) / (spread + bias**2)
        )
        if design != "interpolated":
            assert (bias, chances @ variance) == pytest.approx((0, spread), abs=1e-11)


def test_the_series_for_unequal_probabilities_equals_the_sum_over_pairs():
    rng = np.random.default_rng(0)
    p, scores = rng.dirichlet(np.full(400, 0.03)) * 0.9 + 1e-7, rng.random(400)
    start = IndependentDraws(p, 150)
    assert (p * 150**0.5 > 1 - p).any()
    by_pairs = Draws._between_networks(start, sparse.csr_array(p[:, None]), scores)
    assert start._between_networks(sparse.csr_array(p[:, None]), scores) == pytest.approx(by_pairs, rel=1e-10)
    assert start.variance_of_hits(sparse.csr_array(p[:, None]), scores) > 0


@pytest.mark.slow
@pytest.mark.parametrize("design", ["simple", "generalised"])
def test_a_simulated_sample_gives_what_estimate_gives(design):
    frame = geoacs.simulate.clustered_grid(10, clusters=3, seed=2)
    options = {"jump_above": 2 if design == "generalised" else None}
    sampled, values, names = Population.of(frame, **options), frame["count"].to_numpy(float), ESTIMATORS
    networks = Networks.of_population(sampled.designs([design], ">0")[0], values)
    performance = Performance(sampled.initial_design.of_size(8), networks, values, frame["aux"].to_numpy())
    initial = performance.draws.draw(np.random.default_rng(0), 12)
    samples = performance.outcomes(names, initial)
    for place, units in enumerate(initial):
        result = acs.estimate(
            frame, value="count", condition=">0", initial=units, aux="aux", design=design, **options
        )
        ours = [
            [
                *samples.rows[name][:2, place],
                *np.array(performance.limits(samples, name, Limits()))[:, place],
            ]
            for name in names
        ]
        np.testing.assert_allclose(
            ours, result.estimates[["mean", "variance", "lower", "upper"]], rtol=1e-7, atol=1e-12
        )
        assert samples.sizes[place] == result.final_size


@pytest.mark.slow
def test_simulated_figures_approach_the_enumerated_ones():
    frame = maps.irregular(9, 2, share=0.3)
    options = {"value": "y", "condition": ">=1", "estimators": ["hh-rb", "ht-ratio"], "aux": "x"}
    every = [acs.estimate(frame, initial=sample, **options) for sample in combinations(range(9), 3)]
    rows = pd.concat(result.estimates for result in every)
    rows["covers"] = (rows["lower"] <= frame["y"].mean()) & (frame["y"].mean() <= rows["upper"])
    for row in acs.plan(frame, n=3, replicates=1500, seed=1, **options).plans.itertuples():
        own = rows[rows["quote"] if row.quote else rows["estimator"] == row.estimator]
        assert row.variance == pytest.approx(own["mean"].var(ddof=0), rel=0.1)
        assert row.coverage == pytest.approx(own["covers"].mean(), abs=0.04)
        assert row.size_median == np.median([result.final_size for result in every])


def test_the_plan_says_when_simple_random_sampling_is_better():
    plan = acs.plan(iron.sheets(), value="reserve_mt", condition=[">0", ">=0.1"], n=10, replicates=0)
    assert (plan.plans["efficiency"] < 1).all()
    assert repr(plan).count("Simple random sampling would do better") == 1
    assert len(plan.plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strata": "half", "replace": True}, "strata= with replace=True"),
        ({"strata": "half", "size": "x"}, "strata= with size="),
        ({"design": "interpolated", "aux": "x"}, "interpolated design has no ratio"),
        ({"design": "interpolated", "estimators": "ht-rb"}, '"ht-rb" is not defined'),
        ({"replace": True, "estimators": "hh-edge"}, '"hh-edge" is not defined .*with replacement'),
        ({"design": "generalised"}, 'design="generalised" and jump_above= go together'),
        ({"jump_above": 3}, 'design="generalised" and jump_above= go together'),
        ({"size": "y"}, "never be drawn"),
        ({"strata": "x"}, "two units from each"),
    ],
)
def test_a_combination_with_no_valid_estimator_is_refused_by_name(options, words):
    for job in (acs.estimate, acs.plan):
        with pytest.raises(GeoacsError, match=words):
            job(maps.irregular(10, 5), value="y", condition=">=1", n=4, **options)
