"""The change between rounds: against every possible rotation, R's svycontrast, and repeated samples."""

import itertools
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import geoacs
from benchmarks.truth.rounds import Town, chances_of_the_new, judged
from geoacs import GeoacsError, strata
from geoacs.sampling.change import UnitTotals, change_variance
from tests.strata.test_rounds import TWO, build, changed
from tests.strata.towns import areas, town

SCRIPT = """
suppressMessages(library(survey))
data(api); write.csv(apistrat, "apistrat.csv")
for (name in commandArgs(TRUE)) {
  s <- subset(read.csv(paste0(name, ".csv")), final_weight > 0)
  d <- svydesign(~unit, strata = ~part, fpc = ~rate, weights = ~final_weight, data = s, nest = TRUE)
  change <- function(d, what) {
    found <- svycontrast(svyby(~income, ~round, d, what, covmat = TRUE), c(-1, 1))
    c(coef(found), SE(found))
  }
  north <- subset(d, side == "north")
  cat(name, format(c(change(d, svymean), change(d, svytotal), change(north, svymean)), digits = 15), "\\n")
}
"""


def answers(plan, year, **columns):
    """Each dwelling has its own level, and its own growth."""
    ids = plan.sample["id"]
    income = plan.sample["guess"] + 9 * np.sin(ids) + year * (2 + np.cos(7.0 * ids))
    return pd.DataFrame({"id": ids, "income": income, **columns})


def estimate(plan, year, **options):
    return strata.estimate(plan, **{"value": "income", "values": answers(plan, year), **options})


@pytest.mark.parametrize(("size", "n", "step"), [(7, 4, 2), (6, 3, 0)])
def test_the_variance_is_unbiased_over_every_rotation_of_a_small_stratum(size, n, step):
    y = np.random.default_rng(1).normal(0, 1, (2, size)).cumsum(axis=0) * size / n
    found = []
    for stayed in itertools.combinations(range(size), n - step):
        for left in itertools.combinations({*range(size)} - {*stayed}, step):
            for entered in itertools.combinations({*range(size)} - {*stayed, *left}, step):
                rounds = [
                    UnitTotals(
                        own[None, rows], np.zeros(1), np.zeros(n), np.array(rows), np.full(n, n / size)
                    )
                    for own, rows in zip(y, ([*left, *stayed], [*stayed, *entered]), strict=True)
                ]
                variance = change_variance(*rounds, spread=False)[0][0]
                found.append((rounds[1].totals.sum() - rounds[0].totals.sum(), variance))
    changes, variances = np.transpose(found)
    assert changes.mean() == pytest.approx((y[1] - y[0]).sum() * n / size)
    # A variance below 0 is given as 0, which can only add.
    assert changes.var() - 1e-9 <= variances.mean() <= changes.var() * (1.02 if step else 1 + 1e-9)


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder, frame, ours = tmp_path_factory.mktemp("r"), town([20] * 60)[0], {}
    for name, design in {"one": {"n": 80}, "two": TWO, "updated": TWO}.items():
        first = build(frame, **design, draw="random")
        second = strata.next_round(
            first, frame=changed(frame, blocks=9) if name == "updated" else None, seed=1
        )
        before = estimate(first, 0, by="side")
        ours[name] = after = estimate(second, 1, by="side", since=before)
        stack = pd.concat([before.sample.assign(round=1), after.sample.assign(round=2)], ignore_index=True)
        stack["unit"], stack["part"], stack["rate"] = (
            stack[design.get("cluster", "id")],
            stack["stratum"],
            0.0,
        )
        if name == "one":
            fate = stack.groupby("id")["round"].transform("sum")
            stack["part"] += 10 * fate
            overlap = (fate == 3).groupby(stack["stratum"]).transform("mean")
            stack["rate"] = (fate == 3) * stack["sampling_rate"] / overlap
        stack.to_csv(folder / f"{name}.csv")
    (folder / "judge.R").write_text(SCRIPT, encoding="utf-8")
    run = subprocess.run(["Rscript", "judge.R", *ours], cwd=folder, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    theirs = {name: [*map(float, rest)] for name, *rest in map(str.split, run.stdout.splitlines())}
    return ours, theirs, pd.read_csv(folder / "apistrat.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one", "two", "updated"])
def test_svycontrast_on_the_stacked_rounds_gives_our_change_and_its_error(from_r, name):
    whole, north = (from_r[0][name].changes.iloc[row] for row in (0, 1))
    ours = [whole["change"], whole["variance"] ** 0.5, whole["total_change"], whole["total_variance"] ** 0.5]
    assert [*ours, north["change"], north["variance"] ** 0.5] == pytest.approx(from_r[1][name], rel=1e-9)


@pytest.mark.slow
def test_the_schools_of_apistrat_as_a_full_panel(from_r):
    schools, design = from_r[2], {"weights": "pw", "strata": "stype", "fpc": "fpc", "id": "snum"}
    before = strata.estimate(schools, value="api99", **design)
    after = strata.estimate(schools[::-1], value="api00", since=before, **design)
    assert after.changes["change"][0] == pytest.approx(32.89252, abs=5e-6)
    assert after.changes["variance"][0] ** 0.5 == pytest.approx(2.05111, abs=5e-6)
    assert any('"api00" is compared with its "api99"' in each for each in after.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("take", [None, 8])
def test_the_limits_hold_and_totals_are_unbiased_while_the_frame_changes(take):
    frame, known = town([16] * 150)
    rng = np.random.default_rng(1)
    values = known["income"].to_numpy() + [[0], [1]] * rng.normal(2, 3, len(frame))
    values[rng.random(values.shape) < 0.05] = np.nan
    blocks = pd.factorize(frame["block"])[0]
    labels = (frame.groupby("block")["guess"].transform("mean") > 50).to_numpy(int)
    allocation = np.array([8, 8] if take else [60, 60])
    halves, ratio, bias, error = judged(Town(values, labels, blocks), allocation, 500, take=take)
    assert 0.93 <= halves.mean() <= 0.98
    assert 0.8 < ratio < 1.25
    assert abs(bias) < 3 * error


def test_a_start_after_the_last_retired_unit_would_favour_new_units():
    plain, ours = chances_of_the_new(3, old=5, new=1, take=4, pools=20_000)
    assert (plain, ours) == pytest.approx((5 / 4, 1), abs=0.015)


@pytest.mark.parametrize("design", [TWO, {"n": 60}], ids=["two stages", "one stage"])
@pytest.mark.parametrize("options", [{}, {"aux": "guess"}], ids=["plain", "regression"])
def test_in_a_full_panel_the_change_is_the_estimate_of_the_difference(design, options):
    plan, options = build(town([300, *[20] * 50])[0], **design), options | {"by": "side"}
    found = estimate(plan, 1, since=estimate(plan, 0, **options), **options).changes
    growth = answers(plan, 1).assign(income=lambda rows: rows["income"] - answers(plan, 0)["income"])
    direct = estimate(plan, 0, values=growth, **options).estimates
    columns = ["variance", "total_variance"]
    np.testing.assert_allclose(
        found[["change", "total_change", *columns]], direct[["mean", "total", *columns]]
    )
    assert found["lower"][0] == pytest.approx(direct["lower"][0])


def test_areas_share_their_covariance_but_not_their_households():
    frame, known = town([400, *[20] * 40])
    first = build(areas(frame), size="homes", take=5, n=12, rotation=None, draw="random")
    homes = known.assign(id=frame["block"], home=known["id"])[frame["block"].isin(first.sample["id"])]
    rounds = [homes.groupby("id").nth(slice(5 * year, 5 * year + 5)) for year in (0, 1)]
    before = strata.estimate(first, value="income", values=rounds[0])
    after = strata.estimate(strata.next_round(first), value="income", values=rounds[1], since=before)
    sample = first.sample.set_index("id")
    growth = np.subtract(*(each.groupby("id")["income"].mean() for each in rounds[::-1]))
    totals = (growth * sample["homes"] * sample["weight"]).drop("B00").groupby(sample["stratum"])
    within = sum(400**2 * (1 / 5 - 1 / 400) * each["income"][each["id"] == "B00"].var() for each in rounds)
    assert after.changes["total_variance"][0] == pytest.approx((totals.var() * totals.size()).sum() + within)


def test_a_vanished_cluster_counts_as_zero_in_the_variances():
    frame, _ = town([20] * 40)
    first = build(frame, **TWO, strata=1, draw="random")
    second = strata.next_round(first, frame=frame[frame["block"] != first.sample["block"].iloc[0]])
    before = estimate(first, 0)
    after = estimate(second, 1, since=before)
    old, new = (
        (each.sample["income"] * each.sample["weight"]).groupby(each.sample["block"]).sum()
        for each in (before, after)
    )
    new = new.reindex(old.index, fill_value=0)
    assert after.estimates["total_variance"][0] == pytest.approx(16 * new.var())
    assert after.changes["total_variance"][0] == pytest.approx(16 * (new - old).var())


def test_a_category_of_one_round_only_is_zero_in_the_other():
    first = build(town()[0], n=60)
    second = strata.next_round(first)
    fuels = [np.resize(words, 60) for words in (["wood", "gas"], ["gas", "solar", "gas"])]
    before = estimate(first, 0, value="fuel", values=answers(first, 0, fuel=fuels[0]))
    after = estimate(
        second, 1, value=["fuel", "income"], values=answers(second, 1, fuel=fuels[1]), since=before
    )
    found, now = (rows.set_index("category") for rows in (after.changes, after.estimates))
    assert (found["after"]["wood"], found["before"]["solar"]) == (0, 0)
    assert found["change"].sum() == pytest.approx(0)
    assert found["variance"]["solar"] == pytest.approx(now["variance"]["solar"], rel=0.2)
    assert any('no estimate of "income"' in each for each in after.warnings)


@pytest.mark.slow
def test_rounds_of_different_surveys_are_refused():
    frame, _ = town()
    first = build(frame, **TWO)
    second, sibling = strata.next_round(first), strata.next_round(first, frame=changed(frame), seed=1)
    for plan, other in ((second, build(frame, **TWO, seed=2)), (first, second), (second, sibling)):
        with pytest.raises(GeoacsError, match="is not from the survey of"):
            estimate(plan, 1, since=estimate(other, 0))
    assert len(estimate(strata.next_round(second), 2, since=estimate(first, 0)).changes) == 1
    with pytest.raises(GeoacsError, match="read_estimate"):
        estimate(second, 1, since="result.gpkg")


@pytest.mark.slow
def test_a_saved_result_gives_the_same_change_from_the_shell(cli):
    first = build(town()[0], **TWO)
    second = strata.next_round(first, frame=changed(town()[0]), seed=1)
    before = estimate(first, 0, by="side", aux="guess")
    before.to_file("before.gpkg")
    second.to_file("2.gpkg")
    answers(second, 1).to_csv("answers.csv", index=False)
    words = "strata estimate 2.gpkg --values answers.csv --value income --by side --aux guess --since".split()
    printed = cli.json(*words, "before.gpkg", "-o", "after.gpkg", "--workbook", "t.xlsx", "--plot", "p.png")
    expected = estimate(second, 1, by="side", aux="guess", since=before).changes
    for found in (pd.DataFrame(printed["changes"]), geoacs.read_table("after.gpkg", layer="changes")):
        np.testing.assert_allclose(found[["change", "lower"]], expected[["change", "lower"]])
    assert [(row["rows"], row["used"]) for row in printed["reading"] if row["file"] == "before.gpkg"] == [
        (3, 3)
    ]
    assert "Changes" in openpyxl.load_workbook("t.xlsx").sheetnames
    assert "was written by `geoacs strata next`" in " ".join(cli(*words, "2.gpkg").stderr.split())
    assert cli(*words, "before.gpkg", "-o", "before.gpkg", "--overwrite").exit_code == 2
