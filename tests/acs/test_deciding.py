"""Limits from a ceiling, the line to quote, and a plan's advice. All grids are synthetic."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import geoacs
from geoacs import GeoacsError, acs
from geoacs.demos import iron, ratio
from tests import maps

IRON = {"id": "sheet", "value": "reserve_mt", "condition": ">=0.1"}
GRID = geoacs.simulate.clustered_grid(seed=1)


@pytest.fixture(scope="module")
def sheets():
    return iron.with_known(iron.sheets())[0]


def opening(result):
    return " ".join(repr(result).split("\n\n")[0].split()[7:])


def gamma(share, mean, variance):
    return stats.gamma.ppf(share, mean**2 / variance, scale=variance / mean)


def test_a_ceiling_gives_fay_and_feuers_limits(sheets):
    row = acs.estimate(sheets, initial=iron.INITIAL, ceiling=700, estimators="ht", **IRON).estimates.iloc[0]
    total, variance, w = 397 * 1.31545550, 397**2 * 0.71090132, 700 * 387 / 10
    assert row["total_upper"] == pytest.approx(gamma(0.975, total + w, variance + w**2))
    narrow = acs.estimate(sheets, initial=iron.INITIAL, ceiling=700, level=0.5, **IRON).estimates.iloc[1]
    assert narrow["total_lower"] == pytest.approx(gamma(0.25, total, variance))


def test_a_sample_that_finds_nothing_is_bounded_above_the_known_networks():
    frame = maps.grid([[50, 30, 0, 0, 0, 0, 0, 0, 2, 0]], seen=[1] + [0] * 9)
    result = acs.estimate(frame, value="y", condition=">0", initial=[4, 5], known="seen", ceiling=3)
    row = result.estimates.query("quote").iloc[0]
    assert row[["total", "variance", "total_lower"]].tolist() == pytest.approx([80, 0, 80])
    assert row["total_upper"] == pytest.approx(80 - 3 * 4 * np.log(0.025))
    assert not result.warnings


@pytest.mark.parametrize("name", ["iron", "thompson", "gorillas"])
def test_with_a_ceiling_the_limits_hold(request, sheets, name):
    if name == "thompson":
        frame, value = geoacs.read_frame(request.getfixturevalue("reference") / "thompson1990.csv"), "count"
    else:
        frame, value = (sheets, "reserve_mt") if name == "iron" else (request.getfixturevalue(name), "nests")
    options = {"value": value, "condition": ">=0.1", "n": [10, 30, 100], "estimators": "ht", "seed": 1}
    assert acs.plan(frame, ceiling=frame[value].max(), **options).plans["coverage"].min() >= 0.94
    assert acs.plan(frame, **options).plans["coverage"].min() < 0.9


def test_without_a_ceiling_the_result_says_what_the_limits_leave_out(sheets):
    result = acs.estimate(sheets, n=30, seed=1, **IRON)
    assert result.p_missed == pytest.approx(367 / 397)
    assert "a lone unit is missed 92% of the time" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ceiling": 3}, 'ceiling= is 3, but "y" is higher for 1, and reaches 4'),
        ({"ceiling": 0}, "above 0"),
        ({"ceiling": 9, "limits": "t"}, "two ways to set the limits"),
        ({"ceiling": [9, 9]}, "2 numbers, but value= has 1 column"),
        ({"ceiling": 9, "value": "z", "missing": "none"}, "values of 0 or more"),
    ],
)
def test_a_ceiling_that_cannot_hold_is_refused(options, words):
    frame = maps.grid([[0, 4, 0]], z=[1, -2, 0])
    for job in (acs.estimate, acs.plan):
        with pytest.raises(GeoacsError, match=words):
            job(frame, **{"value": "y", "condition": "y>0", "n": 3} | options)


@pytest.mark.parametrize(("background", "line"), [(0, "ht-rb"), (5, "hh-rb"), (20, "hh-rb")])
def test_the_quoted_line_suits_the_background(background, line):
    frame = GRID.assign(count=GRID["count"] + background)
    options = {"value": "count", "condition": f">{background}", "n": 30, "seed": 1}
    assert acs.estimate(frame, **options).estimates.query("quote")["estimator"].item() == line
    rows = acs.plan(frame, replicates=60, **options).plans
    errors = rows["variance"] + rows["bias"] ** 2
    assert errors[rows["quote"]].item() <= 1.5 * errors.min()
    assert acs.plan(frame, replicates=0, **options).plans.query("quote")["estimator"].item() == line[:2]


@pytest.mark.slow
def test_a_plan_measures_the_line_that_estimate_quotes_when_that_varies():
    frame = maps.grid([[3, 5, 5, 3, 3, 14, 12, 3]])
    options = {"value": "y", "condition": ">3", "estimators": ["ht", "hh"]}
    every = pd.concat(
        acs.estimate(frame, initial=s, **options).estimates.query("quote") for s in combinations(range(8), 3)
    )
    (row,) = acs.plan(frame, n=3, replicates=6000, seed=1, **options).plans.query("quote").itertuples()
    assert {"ht", "hh"} <= {*every["estimator"]} and row.estimator == "quoted"
    assert row.variance + row.bias**2 == pytest.approx(((every["mean"] - 6) ** 2).mean(), rel=0.04)


def test_a_ratio_version_is_quoted_only_with_many_networks():
    frame = geoacs.simulate.clustered_grid(40, clusters=40, seed=1)
    options = {"value": "count", "condition": ">0", "aux": "aux", "seed": 1}
    few, many = (acs.estimate(frame, n=n, **options) for n in (80, 400))
    assert 5 <= len(few.networks) < 20 <= len(many.networks)
    assert [each.estimates.query("quote")["estimator"].item() for each in (few, many)] == [
        "ht-rb",
        "ht-rb-ratio",
    ]
    row = many.estimates.query("quote").iloc[0]
    assert row["ratio"] * frame["aux"].mean() == pytest.approx(row["mean"])


def test_a_plan_does_not_drop_the_samples_that_have_no_ratio():
    frame = GRID.assign(aux=2.0 * GRID["count"])
    plan = acs.plan(frame, value="count", condition=">0", n=5, aux="aux", replicates=80, seed=1)
    rows = plan.plans.set_index("estimator")
    # With a ratio the estimate is exact, and without one it is 0.
    assert rows.loc["hh-ratio", "bias"] == pytest.approx(-rows["p_empty"].iloc[0] * plan.true_mean, rel=0.3)
    assert rows.query("best").index.item() == "ht-rb"


def test_a_plan_says_first_that_the_limits_fail(sheets):
    plan = acs.plan(sheets, **IRON | {"condition": ">=5"}, n=[20, 60], estimators="ht", seed=1)
    assert opening(plan).startswith("The 95% limits hold the truth: only")


def test_with_a_budget_a_plan_searches_and_decides():
    options = {"value": "y", "budget": 60, "replicates": 40, "seed": 1}
    patch = np.zeros((15, 15))
    patch[3:6, 3:6] = [[1, 1, 1], [1, 400, 1], [1, 1, 1]]
    clustered = acs.plan(maps.grid(patch), **options)
    best = clustered.plans.query("best").iloc[0]
    assert clustered.adapt and best["condition"] == ">0" and 57 < best["expected_size"] <= 60
    assert opening(clustered).startswith(
        f"Advice: adapt, with the simple design and condition >0: draw {best['n']} units"
    )
    assert "limits hold the truth" in opening(clustered)

    apart = np.zeros((15, 15))
    apart[1::4, 1::4] = np.arange(1, 17).reshape(4, 4)
    scattered = acs.plan(maps.grid(apart), **options)
    assert not scattered.adapt and scattered.plans["condition"].nunique() > 1
    assert opening(scattered).startswith("Advice: do not adapt, since simple random sampling")
    plain = scattered.plans.query("best").iloc[0]
    assert (plain["design"], plain["n"]) == ("none", 60)
    assert plain["variance"] == pytest.approx(apart.var(ddof=1) * (1 / 60 - 1 / 225))
    assert len(scattered.plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 5}, "nothing to compare"),
        ({"budget": 50, "n": 60}, "asks for at least 60"),
        ({"budget": 50, "replicates": 0}, "found by simulation"),
        ({"budget": 50, "replace": True}, "budget= with replace=True"),
        ({"condition": ">0", "n": 5, "until_found": 99}, "networks to find"),
    ],
)
def test_a_plan_that_cannot_be_made_is_refused(options, words):
    with pytest.raises(GeoacsError, match=words):
        acs.plan(GRID, value="count", **options)


def test_the_ratio_demo_has_the_exact_figures():
    result, summary = next(ratio.run())
    rows = result.estimates.set_index("estimator")
    assert rows.loc["ht-rb-ratio", ["mean", "variance"]].tolist() == pytest.approx(
        [10.784009, 1.539636], abs=5e-7
    )
    assert result.units.query("role == 'edge'")["unit"].tolist() == [3, 4, 11, 15, 17]
    assert summary.tables[-1].rows.values.tolist()[1] == ["hh-rb variance", "5.346605", "4.19"]
