"""Every variance that an estimate quotes, against a slow version of the textbook's formula. The town is synthetic."""

import functools
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from geoacs import strata
from geoacs.sampling import weighted
from tests.strata.towns import town

FRAME, ANSWERS = town()


@functools.cache
def planned(stages, draw, n=80):
    two = {"cluster": "block", "take": 4} if stages == 2 else {}
    return strata.build(FRAME, pred="guess", strata=3, n=n, draw=draw, seed=1, **two)


def slow_variance(rows, scores, stages, draw):
    """Cochran's and Wolter's sums, stratum by stratum, with Satterthwaite's degrees of freedom."""
    parts, freedoms = [], []
    for _, own in rows.assign(z=scores).groupby("stratum"):
        totals = own.groupby("position")["z"].sum().tolist()
        n = len(totals)
        left = 1 - n / own["stratum_size"].iloc[0] if stages == 1 else 1
        if draw == "random":
            parts.append(left * n * np.var(totals, ddof=1))
            freedoms.append(n - 1)
        else:
            parts.append(left * n * sum((b - a) ** 2 for a, b in pairwise(totals)) / (2 * (n - 1)))
            freedoms.append(2 * (n - 1) ** 2 / (3 * n - 4))
    return sum(parts), sum(parts) ** 2 / sum(v**2 / f for v, f in zip(parts, freedoms, strict=True))


@pytest.mark.parametrize("refusals", [False, True])
@pytest.mark.parametrize("aux", [None, "guess"])
@pytest.mark.parametrize("draw", ["random", "spread"])
@pytest.mark.parametrize("stages", [1, 2])
def test_means_shares_and_totals_have_the_textbook_s_variances(stages, draw, aux, refusals):
    plan = planned(stages, draw)
    rows = plan.sample.drop(columns="geometry").join(ANSWERS[["income", "car"]])
    positions = plan.workings.design.first_draws().set_index("unit")["position"]
    rows["position"] = rows["id" if stages == 1 else "block"].astype(str).map(positions)
    pool = rows["stratum" if stages == 1 else "block"]
    planned_weight = rows["weight"].groupby(pool).transform("sum")
    rows = rows[rows.groupby(pool).cumcount() % 3 != 1] if refusals else rows
    base = (planned_weight / rows.groupby(pool)["id"].transform("size")).dropna().to_numpy()
    x, weights = np.column_stack([np.ones(len(rows)), rows["guess"]]), base
    inverse = np.linalg.inv(x.T @ np.diag(base) @ x)
    if aux:
        weights = base * (1 + x @ inverse @ ([len(FRAME), FRAME["guess"].sum()] - base @ x))

    def variance(scores):
        residuals = scores - x @ inverse @ x.T @ (base * scores) if aux else scores
        return slow_variance(rows, weights * residuals, stages, draw)

    found = strata.estimate(
        plan, value=["income", "car"], values=rows[["id", "income", "car"]], by="side", aux=aux
    )
    assert len(found.estimates) == 6
    for row in found.estimates.itertuples():
        y = (rows["car"] == "Yes" if row.share else rows["income"]).to_numpy(float)
        inside = np.ones(len(y)) if pd.isna(row.domain) else (rows["side"] == row.domain).to_numpy(float)
        total, size = weights @ (y * inside), weights @ inside
        (of_mean, freedom), (of_total, _) = variance((y - total / size) * inside / size), variance(y * inside)
        assert (row.mean, row.total) == pytest.approx((total / size, total))
        assert (row.variance, row.total_variance) == pytest.approx((of_mean, of_total))
        if not row.share:
            units = len(rows[inside > 0].groupby(["stratum", "position"]))
            limits = stats.t.interval(0.95, min(freedom, units - 1), total / size, of_mean**0.5)
            assert (row.lower, row.upper) == pytest.approx(limits)


def test_a_stratum_with_one_response_borrows_the_larger_variance_beside_it():
    sample = pd.DataFrame({"stratum": [1, 1, 2, 2, 3, 3], "stratum_size": 20, "weight": 10})
    found = strata.estimate(sample.assign(y=[1, 3, 5, None, 2, 8]), value="y").estimates
    assert found["total_variance"][0] == pytest.approx(20**2 * (0.9 * 2 / 2 + 0.95 * 18 / 1 + 0.9 * 18 / 2))


def test_a_domain_in_a_stratum_that_lost_a_unit_borrows_from_outside_itself():
    sample = pd.DataFrame({"stratum": [1, 1, 2, 2], "stratum_size": 20, "weight": 10, "side": [*"aabb"]})
    found = strata.estimate(sample.assign(y=[1, 3, 5, None]), value="y", by="side").estimates
    assert found["total_variance"][2] == pytest.approx(20**2 * 0.95 * 2)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from(["random", "spread"]), st.sampled_from([24, 80]), st.integers(0, 999))
def test_a_lost_cluster_changes_no_variance_outside_its_stratum(draw, n, seed):
    plan, rng = planned(2, draw, n), np.random.default_rng(seed)
    sample = plan.sample
    lost = sample["block"] == rng.choice(sample["block"].unique())
    apart = sample["stratum"] != sample["stratum"][lost].iloc[0]
    domains = np.where(apart, rng.choice([*"abc"], len(sample)), rng.choice([*"cd"], len(sample)))
    values = ANSWERS.loc[sample.index].assign(domain=domains)
    before, after = (
        strata.estimate(plan, value=["income", "car"], values=rows, by="domain")
        .estimates.query("domain in ['a', 'b']")[["variance", "total_variance", "lower", "upper"]]
        .to_numpy()
        for rows in (values, values[~lost])
    )
    assert len(before)
    assert after == pytest.approx(before, nan_ok=True)


def test_domains_may_be_worked_on_a_few_at_a_time(monkeypatch):
    plan = planned(2, "spread", 24)
    values = ANSWERS.loc[plan.sample.index][4:]
    at_once = strata.estimate(plan, value="income", values=values, by="tenure", aux="guess").estimates
    monkeypatch.setattr(weighted, "_CELLS", 1)
    singly = strata.estimate(plan, value="income", values=values, by="tenure", aux="guess").estimates
    pd.testing.assert_frame_equal(singly, at_once)
