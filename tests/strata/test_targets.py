"""Several variables, costs, floors and sizes. All data here are synthetic, apart from Lucas County's."""

import itertools
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from benchmarks.truth import targets as truth
from geoacs import GeoacsError, read_plan, strata
from geoacs.report.view import view_of
from geoacs.sampling.allocation import cheapest_allocation
from geoacs.strata.ospats.search import Joint, Units, stratify
from tests.strata.towns import areas, town

pytestmark = pytest.mark.filterwarnings("ignore::geoacs.GeoacsWarning")
ONE = {"pred": "guess", "var": "doubt", "range": 500, "strata": 2, "method": "cumrootf", "seed": 1}
TWO = ONE | {"pred": ["guess", "rooms"], "var": ["doubt", "slack"], "range": [500, 200]}


@pytest.fixture(scope="module")
def frame():
    frame, rng = town()[0], np.random.default_rng(1)
    north = frame["side"] == "north"
    return frame.assign(
        rooms=4 + np.cos(frame.geometry.y / 400) + rng.gamma(2, 0.3, len(frame)),
        slack=np.where(north, 0.2, 2.0),
        urban=(frame.groupby("block")["guess"].transform("mean") > 50).astype(int),
        price=np.where(north, 9.0, 1.0),
        nothing=0.0,
    )


def squared_differences(xy, pred, var, range_):
    shared = np.sqrt(np.outer(var, var)) * np.exp(-3 * cdist(xy, xy) / range_)
    return (pred[:, None] - pred) ** 2 + var[:, None] + var - 2 * shared


def objectives(squares, labels):
    return np.array([np.sqrt(squares[np.ix_(labels == h, labels == h)].sum() / 2) for h in np.unique(labels)])


@pytest.mark.parametrize("size", [9, 1100])
def test_joint_strata_minimise_the_sum_of_the_scaled_squares(size):
    rng = np.random.default_rng(size)
    xy, scales = rng.uniform(0, 100, (size, 2)), [0.5, 20.0, 2.0]
    variables = [
        Units(xy, rng.normal(5, scale, size), rng.uniform(0, error, size), range_, "geometric")
        for scale, error, range_ in ((1, 1, 30), (30, 400, 90), (2, 0, 1e12))
    ]
    squares = sum(
        squared_differences(xy, u.pred, u.var, u.range) / s**2 for u, s in zip(variables, scales, strict=True)
    )
    found = stratify(Joint.of(variables, scales), 2)
    assert found.objectives == pytest.approx(objectives(squares, found.labels), rel=1e-8)
    if size < 10:
        rivals = (np.array([0, *rest]) for rest in itertools.product((0, 1), repeat=size - 1))
        rivals = [labels for labels in rivals if 2 <= labels.sum() <= size - 2]
    else:
        rivals = [stratify(each, 2, tries=4).labels for each in variables]
    assert found.total <= min(objectives(squares, labels).sum() for labels in rivals) * (1 + 1e-9)


def test_every_variable_is_forecast_in_every_group(frame):
    plan = strata.build(frame, **TWO, by="side", target_cv=[0.02, 0.03], per_group=True)
    xy, forecast = frame.get_coordinates().to_numpy(), plan.forecast.fillna({"group": "all"})
    labels, n = plan.units["stratum"].to_numpy(int), plan.strata["sample_size"].to_numpy()
    sizes, expected = np.bincount(labels)[1:], []
    for pred, var, range_ in zip(TWO["pred"], TWO["var"], TWO["range"], strict=True):
        squares = squared_differences(xy, frame[pred].to_numpy(), frame[var].to_numpy(), range_)
        parts = objectives(squares, labels) ** 2 * (1 / n - 1 / sizes)
        totals = frame[pred].groupby(labels).sum().to_numpy()
        expected += [np.sqrt(parts[own].sum()) / totals[own].sum() for own in np.s_[:, :2, 2:]]
    assert forecast["cv"].tolist() == pytest.approx(expected, rel=1e-7)
    assert forecast["group"].tolist() == ["all", "north", "south"] * 2
    ratios = (forecast["cv"] / forecast["target"]).groupby(forecast["group"]).max().dropna()
    assert ratios.between(0.96, 1).all() and len(ratios) == 2


def test_the_units_of_a_variable_change_nothing(frame):
    plans = [
        strata.build(each, **TWO | {"method": "kmeans"}, n=40)
        for each in (frame, frame.assign(rooms=frame["rooms"] * 1024, slack=frame["slack"] * 1024**2))
    ]
    assert plans[0].sample["id"].tolist() == plans[1].sample["id"].tolist()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_allocation_is_as_cheap_as_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    a, costs, most = rng.gamma(1, 8, (3, 3)), rng.uniform(1, 5, 3), rng.integers(10, 60, 3)
    every = np.stack(np.meshgrid(*(np.arange(2, size + 1) for size in most)), -1).reshape(-1, 3)
    best = (every[((1 / every - 1 / most) @ a.T <= 1).all(axis=1)] @ costs).min()
    (n,) = cheapest_allocation(
        lambda n: a * (1 / n - 1 / most)[:, None], costs[None], np.full((1, 3), 2), most[None]
    )
    assert (a @ (1 / n - 1 / most) <= 1).all() and (n >= 2).all() and (n <= most).all()
    assert n @ costs <= 1.02 * best


@pytest.mark.parametrize(
    "design",
    [
        {"per_group": True},
        {"min_per_group": 70, "response_rate": 0.8},
        {"cluster": "block", "take": 4, "cluster_cost": 10, "target_cv": [0.03, 0.05]},
    ],
    ids=["groups", "floors", "clusters"],
)
def test_a_plan_costs_at_most_two_percent_more_than_a_general_optimiser(frame, design):
    plan = strata.build(frame, **TWO | {"target_cv": [0.015, 0.03]} | design, by="side", cost="price")
    assert 1 - 1e-9 <= plan.cost / truth.least_cost(plan) <= 1.02
    assert not (plan.forecast["cv"] > plan.forecast["target"]).any()


def test_dear_strata_get_less(frame):
    free, priced = (strata.build(frame, **ONE, by="side", n=200, cost=cost) for cost in (None, "price"))
    shares = free.strata["size"] * free.strata["spread"] / np.sqrt([9, 9, 1, 1])
    assert priced.strata["sample_size"].tolist() == pytest.approx(200 * shares / shares.sum(), abs=1)
    assert (free.cost, priced.cost) == (None, priced.sample["price"].sum())


def test_crossed_groups_are_those_of_one_column_with_both_names(frame):
    crossed = strata.build(frame, **ONE, by=["side", "urban"], n=60)
    joined = strata.build(frame, **ONE, by=frame["side"] + " / " + frame["urban"].astype(str), n=60)
    assert crossed.groups["group"].tolist() == ["north / 0", "north / 1", "south / 0", "south / 1"]
    assert crossed.sample["id"].tolist() == joined.sample["id"].tolist()


def test_groups_get_their_floors_their_roots_or_their_own_sizes(frame):
    def drawn(**options):
        return strata.build(frame, **ONE, by=["side", "urban"], **options).groups["sample_size"].to_numpy()

    roots = np.sqrt(frame.groupby(["side", "urban"]).size().to_numpy())
    assert drawn(n=200, allocation="sqrt") == pytest.approx(200 * roots / roots.sum(), abs=0.7)
    free, floored = drawn(n=200), drawn(n=200, min_per_group=47)
    assert free.min() < 47 == floored.min() and floored.sum() == 200
    assert drawn(target_cv=0.02, min_per_group=30).tolist() == [30] * 4
    table = pd.DataFrame(
        {"Urban": [1.0, 0, 1, 0], "side": ["south"] * 2 + ["north"] * 2, "n": [8, 12, 16, 20]}
    )
    assert drawn(sizes=table.assign(remark="")).tolist() == [20, 16, 12, 8]
    assert drawn(sizes=table.set_index(["side", "Urban"])["n"], response_rate=0.8).tolist() == [
        25,
        20,
        15,
        10,
    ]


def test_a_prevalence_gives_the_textbook_sample():
    big = town(np.full(400, 25))[0]
    plain = strata.build(big, strata=1, prevalence=0.2, target_cv=0.1)
    assert len(plain.sample) == np.ceil(1 / (1 / 400 + 1 / 10_000))  # n₀ = (1 − P) / (P cv²)
    options = {"strata": 4, "prevalence": 0.2, "icc": 0.1, "cluster": "block", "take": 10}
    plan = strata.build(big, **options, n=400)
    # Kish's 1 + (m − 1) ρ, less the same for the whole frame.
    assert plan.predicted_variance == pytest.approx(0.16 * (1.9 / 400 - 3.4 / 10_000))
    assert "prevalence" not in repr(plan) and "0.2 in every stratum" in " ".join(repr(plan).split())


def test_the_best_take_is_cochrans():
    big = town(np.full(300, 40))[0]
    options = {"prevalence": 0.3, "icc": 0.1, "cluster": "block", "take": 20, "target_cv": 0.08}
    plan = strata.build(big, strata=2, **options, cluster_cost=4)
    assert plan.takes.set_index("take")["cost"].idxmin() == np.sqrt(4 * 0.9 / 0.1)
    assert plan.cost == plan.strata["sample_clusters"].sum() * 24
    assert "Best take: 6," in repr(plan)
    again = strata.build(big, strata=2, **options | {"take": 6}, cluster_cost=4)
    assert again.cost == plan.takes["cost"].min()


@pytest.mark.parametrize("design", [{}, {"cluster": "block", "take": 10}], ids=["one stage", "two"])
def test_the_forecast_holds_when_some_do_not_respond(design):
    big, rng = town(np.full(150, 30))[0], np.random.default_rng(2)
    big["y"] = rng.normal(50, 10, len(big))
    plan = strata.build(big, pred="y", strata=1, n=150, response_rate=0.5, draw="random", **design)
    assert len(plan.sample) == 300
    values, means = big["y"].to_numpy().reshape(150, 30), []
    for _ in range(2000):
        if design:
            drawn = rng.permuted(values[rng.choice(150, 30, replace=False)], axis=1)[:, :10].ravel()
        else:
            drawn = rng.choice(values.ravel(), 300, replace=False)
        means.append(drawn[rng.random(300) < 0.5].mean())
    assert np.var(means) == pytest.approx(plan.predicted_variance, rel=0.12)


def test_only_the_first_variable_gains_from_the_order_within_a_cluster():
    big, rng = town(np.full(40, 30))[0], np.random.default_rng(3)
    big["a"], big["b"] = rng.normal(50, 10, (2, len(big)))
    plan = strata.build(big, pred=["a", "b"], strata=1, cluster="block", take=6, n=240)
    first, second = plan.forecast["standard_error"] ** 2 / (100 * (1 / 240 - 1 / 1200))
    assert first < 0.2 and second == pytest.approx(1, abs=0.12)


def test_areas_take_several_variables_and_a_prevalence(frame):
    blocks = areas(frame).assign(rooms=lambda rows: 3 + rows.index % 4)
    options = {"size": "homes", "take": 5, "prevalence": 0.5, "icc": 0.02, "target_cv": [0.05, 0.05, 0.1]}
    plan = strata.build(blocks, pred=["guess", "rooms"], strata=2, **options)
    assert plan.forecast["variable"].tolist() == ["guess", "rooms", "prevalence"]
    assert 0.9 < (plan.forecast["cv"] / plan.forecast["target"]).max() <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"by": "side", "per_group": True, "target_cv": [0.1, 0.002], "cluster": "block", "take": 2},
            'cannot be reached for "rooms" in "south", even with 2 dwellings from every cluster',
        ),
        ({"target_cv": 0.001, "response_rate": 0.5}, "even with every unit, as some do not respond"),
        ({"by": "side", "n": 50, "min_per_group": 30}, "in 2 groups needs a sample of 60, but n= is 50"),
        ({"n": 50, "min_per_group": 30}, "Name their column"),
        ({"target_cv": [0.1, 0.1, 0.1]}, "has 3 values, but the plan has 2 variables"),
        ({"n": 50, "range": [1, 2, 3]}, "has 3 values, but the plan has 2 variables"),
        ({"n": 50, "pred": ["guess", "guess"]}, "more than once"),
        ({"n": 50, "pred": ["guess", "nothing"]}, 'prediction of "nothing" is 0'),
        ({"n": 50, "cost": "nothing"}, "of 0 or less"),
        ({"n": 50, "cluster_cost": 5}, "the cost of reaching a cluster"),
        ({"n": 50, "response_rate": 80}, "such as 0.8 for 80%"),
        ({"n": 900, "response_rate": 0.5}, "or 1,800 to draw"),
        ({"n": 50, "prevalence": 0.2, "cluster": "block", "take": 2}, "needs icc"),
        ({"n": 50, "by": "side", "sizes": {"north": 9, "south": 9}}, "gives every group's sample"),
        ({"by": "side", "sizes": {"north": 9, "suoth": 9}}, 'no row for "side" "south".*\n.*"suoth"'),
        (
            {"by": "side", "sizes": {"north": 3, "south": 9000}},
            '"north" is too small.*\n.*"south" needs 9000',
        ),
        ({"by": "side", "sizes": {"north": 9.5, "south": 9}}, "whole numbers"),
    ],
)
def test_bad_input_is_refused(frame, options, message):
    with pytest.raises(GeoacsError, match=message):
        strata.build(frame, **TWO | options)


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("GEOACS_REFERENCE_DATA"), reason="needs the reference data")
def test_joint_strata_of_real_houses_need_fewer_units_than_the_average_variables():
    houses = truth.houses(step=4)
    joint, alone = truth.compared(houses, seed=1, pilot=300, count=3, model="exponential", method="quick")
    assert len(joint.sample) <= 1.02 * truth.real_optimum(joint)
    # They do not always beat the best one: here lot size, whose target is the hardest, needs 3% fewer.
    assert len(joint.sample) < np.mean([truth.needed(each, joint) for each in alone])
    true = [truth.true_cvs(joint, houses, name) for name in truth.VARIABLES]
    assert 0.8 < np.median(np.ravel(true) / joint.forecast.dropna(subset="group")["cv"]) < 1.25


@pytest.mark.slow
@pytest.mark.usefixtures("reference")
def test_joint_strata_of_all_the_houses_need_fewer_units_than_those_of_any_one_variable():
    joint, alone = truth.compared(truth.houses(), truth.SEED)
    assert len(joint.sample) < min(truth.needed(each, joint) for each in alone)


@pytest.mark.slow
def test_the_shell_plans_for_two_variables_and_the_plan_reopens(cli, frame):
    frame.drop(columns=["guess", "rooms"]).to_file("frame.gpkg")
    frame[::8].to_file("pilot.gpkg")
    job = "strata build frame.gpkg --samples pilot.gpkg --value guess,rooms --log-only rooms --model exponential"
    job += (
        " --by side,urban --strata 2 --target-cv 0.03,0.05 --per-group --method kmeans --seed 1 -o plan.gpkg"
    )
    forecast = pd.DataFrame(cli.json(*job.split())["forecast"])
    options = {
        "value": ["guess", "rooms"],
        "log": [False, True],
        "model": "exponential",
        "method": "kmeans",
        "by": ["side", "urban"],
    }
    plan = strata.build(
        frame, samples=frame[::8], **options, strata=2, target_cv=[0.03, 0.05], per_group=True
    )
    assert forecast["cv"].tolist() == pytest.approx(plan.forecast["cv"].tolist())
    assert strata.build(frame, samples=frame[::8], **plan.options).strata.equals(plan.strata)
    stored = read_plan("plan.gpkg")
    answers = frame[["id", "rooms"]].merge(stored.sample[["id"]])
    mean = strata.estimate(stored, value="rooms", values=answers, aux="pred_rooms").estimates["mean"][0]
    assert mean == pytest.approx(frame["rooms"].mean(), rel=0.05)
    view = view_of(plan)
    assert view.main == "strata" and view.main in view.pictures()  # or --plot has no map of the sample
    assert [axes.get_yticklabels()[1].get_text() for axes in plan.plot("forecast").axes] == ["rooms"]


def test_strata_that_a_stepped_prediction_starves_are_named(frame):
    stepped = frame.assign(steps=np.where(frame["id"] % 5, 1.0, frame["guess"] + 500))
    design = {"pred": "steps", "strata": 2, "n": 100, "method": "quick", "seed": 1}
    plan = strata.build(stepped, **design)
    weights = plan.sample["weight"]
    kish = len(weights) * (weights**2).sum() / weights.sum() ** 2
    (warning,) = plan.warnings
    assert "Only 2 of 100 units go to stratum 1, with 80% of the frame" in warning
    assert f"multiply the variance by {kish:.0f}." in warning
    assert not strata.build(stepped, **design, allocation="proportional").warnings
    assert not strata.build(stepped, **design | {"pred": "guess"}).warnings
