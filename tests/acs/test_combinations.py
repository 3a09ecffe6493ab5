"""Known units, primary units, replacement and stopping rules, against every sample of small irregular maps."""

from collections import defaultdict
from functools import cache
from itertools import combinations, combinations_with_replacement, product
from math import factorial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoacs import GeoacsError, acs
from geoacs.acs.estimators import choose
from geoacs.acs.networks import Networks
from geoacs.acs.performance import Performance, expected_size
from geoacs.acs.population import Population
from tests import maps
from tests.acs import slow

SIZE = 9
FRAME = maps.irregular(SIZE, 11, share=0.5).assign(strip=[0, 1, 2, 3, 4, 0, 1, 2, 0])
FRAME["seen"] = ((FRAME["y"] == FRAME["y"].max()) | (FRAME["y"] == FRAME["y"].min())).astype(int)
GROWTHS = {
    "simple": {},
    "jumped": {"design": "jumped"},
    "generalised": {"design": "generalised", "jump_above": 4},
    "within": {"within": "half"},
}
STARTS = {
    "simple": {},
    "primary": {"primary": "strip"},
    "strata": {"strata": "parity"},
    "replace": {"replace": True},
    "size": {"size": "x"},
}
RULES = [{"until_found": 1}, {"until_found": 2}, {"budget": 7}, {"until_found": 2, "budget": 8}]
ROW = maps.grid([[0, 3, 9, 0, 0, 0.5, 0, 12, 0]])


@cache
def world(growth, start, known):
    """The population, its design and networks, and the same population the slow way."""
    options = {"design": "simple", **GROWTHS[growth], **STARTS[start], "known": known}
    sampled = Population.of(FRAME, **options)
    (design,) = sampled.designs([options["design"]], ">=1")
    arcs = design.arcs(np.arange(SIZE), FRAME["y"].to_numpy())
    population = slow.Population(FRAME, 1, [set(arcs.head[arcs.tail == i].tolist()) for i in range(SIZE)])
    return sampled, design, Networks.of_population(design, population.y, sampled.known), population


def groups_of(start):
    labels = FRAME["strip"].to_numpy() if start == "primary" else np.arange(SIZE)
    return [np.flatnonzero(labels == label).tolist() for label in range(labels.max() + 1)]


def fixed_samples(start):
    """Every sample of a fixed size, with its chance."""
    if start in ("replace", "size"):
        p = FRAME["x"].to_numpy() / FRAME["x"].sum() if start == "size" else np.full(SIZE, 1 / SIZE)
        samples = np.array(list(combinations_with_replacement(range(SIZE), 3)))
        orders = [6 / np.prod([factorial(times) for times in np.bincount(sample)]) for sample in samples]
        return samples, p[samples].prod(axis=1) * orders
    samples = list(combinations(range(len(groups_of(start))), 3))
    if start == "strata":
        samples = [a + b for a, b in product(*(combinations(range(first, SIZE, 2), 2) for first in (0, 1)))]
    return np.array(samples), np.full(len(samples), 1 / len(samples))


def assert_unbiased(row, chances, truth, name):
    mean, variance, variance_rb = row[:3]
    spread = chances @ (mean - truth) ** 2
    assert (chances.sum(), chances @ mean, chances @ variance) == pytest.approx(
        (1, truth, spread), abs=1e-10
    ), name
    if name.startswith("hh-"):
        assert chances @ variance_rb == pytest.approx(spread, abs=1e-10), name
    return spread


@pytest.mark.parametrize("known", [None, "seen"])
@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("growth", GROWTHS)
def test_every_fixed_start_is_unbiased_for_a_second_variable(growth, start, known):
    sampled, design, networks, population = world(growth, start, known)
    (samples, chances), x, groups = fixed_samples(start), FRAME["x"].to_numpy(), groups_of(start)
    performance = Performance(sampled.initial_design.of_size(samples.shape[1]), networks, x)
    names = choose([], design, sampled.initial_design, aux=False)
    outcomes = performance.outcomes(names, samples)
    for name in names:
        spread = assert_unbiased(outcomes.rows[name], chances, x.mean(), name)
        if "-" not in name:
            assert performance.exact(name)[:2] == pytest.approx((0, spread), abs=1e-10)
    sizes = [
        len(population.final([*sampled.known, *(i for g in sample for i in groups[g])])) for sample in samples
    ]
    assert outcomes.sizes.tolist() == sizes
    assert expected_size(performance.draws, networks) == pytest.approx(chances @ sizes)
    assert performance.p_empty == pytest.approx(chances @ (outcomes.found == 0))


@pytest.mark.parametrize("known", [None, "seen"])
@pytest.mark.parametrize("start", ["simple", "primary"])
@pytest.mark.parametrize("growth", GROWTHS)
def test_murthy_is_unbiased_under_every_rule(growth, start, known):
    sampled, _, networks, population = world(growth, start, known)
    groups, lengths = groups_of(start), set()
    for minimum, ends in product((2, 3), RULES):
        ended = population.stopped(groups, minimum, known=sampled.known.tolist(), **ends)
        orders = np.array([[*drawn, *(set(range(len(groups))) - drawn)] for drawn in ended])
        taken = np.arange(len(groups)) < np.array([len(drawn) for drawn in ended])[:, None]
        rule = sampled.stopping_rule(minimum, **ends)
        lengths |= set(taken.sum(axis=1))
        for values in (population.y, FRAME["x"].to_numpy()):
            performance = Performance(sampled.initial_design.of_size(minimum), networks, values, rule=rule)
            row = performance.outcomes(["murthy"], orders, taken).rows["murthy"]
            assert_unbiased(row, np.array([*ended.values()]), values.mean(), "murthy")
    assert len(lengths) > 2


@pytest.mark.parametrize("start", ["replace", "size"])
def test_with_replacement_the_rao_blackwell_versions_equal_the_weighted_average(start):
    sampled, _, networks, population = world("simple", start, None)
    samples, chances = fixed_samples(start)
    rows = (
        Performance(sampled.initial_design.of_size(3), networks, population.y)
        .outcomes(["ht-rb", "hh-rb"], samples)
        .rows
    )
    alike = defaultdict(list)
    for place, sample in enumerate(samples):
        alike[population.final(sample)].append(place)
    for places, base in product(alike.values(), ("ht", "hh")):
        average = np.average(rows[base][0, places], weights=chances[places])
        assert rows[f"{base}-rb"][0, places] == pytest.approx(average, abs=1e-11)
    assert max(map(len, alike.values())) > 3


@pytest.mark.slow
@settings(max_examples=25)
@given(
    growth=st.sampled_from([*GROWTHS]),
    start=st.sampled_from([*STARTS]),
    known=st.sampled_from([None, "seen"]),
    ends=st.sampled_from([{}, *RULES[2:]]),
    seed=st.integers(0, 10**6),
)
def test_estimate_gives_those_figures_from_the_final_sample_alone(growth, start, known, ends, seed):
    sampled, _, networks, population = world(growth, start, known)
    ends = ends if sampled.initial_design.can_stop else {}
    options = {
        **GROWTHS[growth],
        **STARTS[start],
        **ends,
        "known": known,
        "value": ["y", "z"],
        "condition": "y>=1",
    }
    frame, n = FRAME.assign(z=FRAME["x"]), 2 if ends else 4
    first = acs.estimate(frame, n=n, seed=seed, **options)
    frame.loc[first.units["role"] == "unvisited", ["y", "z"]] = np.nan
    rows = acs.estimate(frame, **first.options).estimates.query("variable == 'z' and estimator != 'census'")

    draws, sample = sampled.initial_design.of_sample(np.array(first.options["initial"]))
    rule = sampled.stopping_rule(n, **ends)
    whole = Performance(draws, networks, FRAME["x"].to_numpy(), rule=rule).outcomes(
        rows["estimator"], sample[None]
    )
    expected = [whole.rows[name][:2, 0] for name in rows["estimator"]]
    np.testing.assert_allclose(rows[["mean", "variance"]], expected, atol=1e-11)
    if ends:
        assert frozenset(sample) in population.stopped(
            groups_of(start), n, known=sampled.known.tolist(), **ends
        )


@pytest.mark.parametrize(
    ("ends", "variance", "size", "plain"),
    [
        ({"until_found": 1}, 7.2678791887, 5.027778, 3.602749),
        ({"until_found": 2}, 3.1784570657, 8.166667, 3.963648),
        ({"budget": 6}, 3.7907955798, 6.632540, 3.210896),
    ],
)
def test_the_row_of_nine(ends, variance, size, plain):
    sampled, population = Population.of(ROW), slow.Population(ROW, 1)
    ended = population.stopped([[i] for i in range(9)], 2, **ends)
    chances, counts = np.array([*ended.values()]), np.array([len(drawn) for drawn in ended])
    orders = np.array([[*drawn, *(set(range(9)) - drawn)] for drawn in ended])
    networks = Networks.of_population(sampled.designs(["simple"], ">=1")[0], population.y)
    rule = sampled.stopping_rule(2, **ends)
    performance = Performance(sampled.initial_design.of_size(2), networks, population.y, rule=rule)
    outcomes = performance.outcomes(["murthy"], orders, np.arange(9) < counts[:, None])
    assert assert_unbiased(outcomes.rows["murthy"], chances, 24.5 / 9, "") == pytest.approx(
        variance, abs=5e-11
    )
    assert chances @ outcomes.sizes == pytest.approx(size, abs=5e-7)
    assert chances @ [population.hh(drawn)[0] for drawn in ended] == pytest.approx(plain, abs=5e-7)

    plans = acs.plan(ROW, value="y", condition=">=1", n=2, replicates=30_000, seed=1, **ends).plans
    (simulated,) = plans.query("estimator == 'murthy'").itertuples()
    assert (simulated.variance, simulated.expected_size) == pytest.approx((variance, size), rel=0.04)


def test_four_units_of_the_row():
    result = acs.estimate(ROW, value="y", condition=">=1", initial=[0, 4, 1, 7], n=2, until_found=2)
    (row,) = result.estimates.itertuples()
    assert (row.estimator, row.mean, row.variance) == ("murthy", pytest.approx(3), pytest.approx(17 / 3))
    assert result.networks["inclusion"].isna().all()
    assert "until 2 networks are found" in " ".join(result.details().split())


@pytest.mark.parametrize("start", STARTS)
def test_joint_inclusion_is_the_share_of_samples_that_hit_both(start):
    frame = maps.grid([[5, 0, 2, 3, 0, 4, 0, 0, 6]], **FRAME[["x", "strip", "parity"]], seen=[0] * 8 + [1])
    options = {"value": "y", "condition": ">=1", "known": "seen", **STARTS[start]}
    initial = {"primary": [0, 5, 8, 2, 7, 1, 6], "strata": [0, 2, 5, 7]}.get(start, [0, 2, 5])
    result, (samples, chances) = acs.estimate(frame, initial=initial, **options), fixed_samples(start)
    units = [{8, *(i for group in sample for i in groups_of(start)[group])} for sample in samples]
    hits = np.array([[bool(drawn & network) for network in ({0}, {2, 3}, {5}, {8})] for drawn in units])
    np.testing.assert_allclose(result.joint_inclusion, hits.T * chances @ hits, atol=1e-12)
    assert result.networks["inclusion"].tolist() == pytest.approx(chances @ hits)
    assert result.networks["known"].tolist() == [False, False, False, True]


def test_primary_units_may_be_given_by_name():
    frame = FRAME.assign(strip=FRAME["strip"].map("T{}".format))
    options = {"value": "y", "condition": ">=1", "primary": "strip"}
    named, whole = (acs.estimate(frame, initial=ids, **options) for ids in (["T1", "T3"], [1, 6, 3]))
    assert named.estimates.equals(whole.estimates)
    assert (named.initial_size, named.options["initial"]) == (2, [1, 6, 3])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 5, "budget": 4}, "budget= is 4, but n= asks for at least 5"),
        ({"n": 2, "budget": 10}, "only 9 units"),
        ({"n": 1, "budget": 4}, "2 or more"),
        ({"initial": [0, 1], "until_found": 1}, "n= is the least number"),
        ({"n": 2, "until_found": 10}, "cannot hold so many networks"),
        ({"n": 2, "until_found": 3}, "only 2 networks to find"),
        ({"n": 2, "until_found": 2, "initial": [0, 1, 2]}, "would have drawn more"),
        ({"n": 2, "until_found": 1, "initial": [0, 1, 7]}, "would have stopped sooner"),
        ({"n": 3, "until_found": 1, "initial": [0, 1]}, "at least 3 draws"),
        ({"n": 4, "budget": 6, "strata": "half"}, "budget= with strata="),
        ({"n": 2, "until_found": 1, "replace": True}, "until_found= with replace=True"),
        ({"n": 2, "budget": 6, "aux": "x"}, "no ratio estimator after a stopping rule"),
        ({"n": 2, "budget": 6, "estimators": "ht"}, '"ht" is biased after a stopping rule'),
        ({"n": 2, "estimators": "murthy"}, "needs a stopping rule"),
        ({"n": 2, "budget": 6, "design": "interpolated"}, 'design="interpolated" with budget='),
        ({"n": 2, "known": "half", "design": "interpolated"}, 'design="interpolated" with known='),
        ({"n": 2, "primary": "strip", "size": "x"}, "size= with primary="),
        ({"n": 6, "primary": "strip"}, "only 5 primary units"),
        ({"initial": [7, 8], "primary": "strip"}, "only some of the units"),
        ({"initial": ["T9"], "primary": "strip"}, "Give names from column"),
        ({"n": 2, "known": "x"}, "Mark each known unit"),
    ],
)
def test_what_cannot_be_unbiased_or_cannot_have_happened_is_refused(options, words):
    with pytest.raises(GeoacsError, match=words):
        acs.estimate(ROW.assign(**FRAME[["x", "strip", "half"]]), value="y", condition=">=1", **options)
