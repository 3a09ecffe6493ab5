"""R's survey and laeken judge the calibrated weights, the people, and every statistic."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from geoacs import strata
from tests.strata.towns import census, roster, town

pytestmark = pytest.mark.slow

SCRIPT = """
suppressMessages({library(survey); library(laeken)})
data(api); data(eusilc); write.csv(apistrat, "apistrat.csv"); write.csv(apiclus1, "apiclus1.csv")
write.csv(eusilc[c("rb050", "eqIncome", "db030")], "eusilc.csv")
say <- function(name, ...) cat(name, format(c(...), digits = 15), "\\n")
for (name in commandArgs(TRUE)) {
  s <- read.csv(paste0(name, ".csv")); known <- read.csv(paste0(name, "_totals.csv"))$total
  # Non-response within classes, from the design's weights alone
  class <- switch(name, one = s$stratum, two = , linear = , held = s$block, s$side)
  s$base <- s$weight * ave(s$weight, class, FUN = sum) / ave(s$weight * !is.na(s$income), class, FUN = sum)
  s <- subset(s, !is.na(income))
  p <- merge(read.csv("people.csv"), s, by = "id"); p <- p[order(p$id), ]; p$size <- ave(p$id, p$id, FUN = length)
  p$head <- !duplicated(p$id); p$north <- (p$side == "north") / p$size; p$south <- (p$side == "south") / p$size
  # Lemaitre and Dufour: each person has the household's means
  p$f <- ave(1 * (p$sex == "f"), p$id); p$m <- 1 - p$f
  d <- svydesign(~variance_unit, strata = ~variance_stratum, fpc = ~sampling_rate, weights = ~base, data = p)
  d <- calibrate(d, ~0 + f + m + north + south, known, epsilon = 1e-12, maxit = 200,
    calfun = if (name == "linear") "linear" else "raking",
    bounds = switch(name, bounded = c(.88, 1.12), held = c(0.85, 1.15), c(-Inf, Inf)))
  homes <- subset(d, head); w <- weights(d)
  m <- svymean(~income, homes); t <- svytotal(~income, homes); r <- svyratio(~food, ~income, homes)
  by <- svyby(~age, ~sex + side, d, svymean); by <- by[order(by$sex, by$side), ]
  q <- svyquantile(~income, d, c(.1, .5))$income
  say(name, coef(m), SE(m), coef(t), SE(t), coef(r), SE(r), coef(by), SE(by), q[, 1:4],
      gini(p$income, w)$value / 100, arpr(p$income, w, p = .9)$value / 100, range(w), sum(w^2))
  b <- svrepdesign(repweights = "replicate_[0-9]+", weights = ~household_weight, type = "bootstrap", data = s)
  errors <- c(SE(svymean(~income, b)), SE(svytotal(~income, b)), SE(svyratio(~food, ~income, b)))
  write.csv(errors, paste0(name, "_se.csv"))
}
"""
TWO = {"cluster": "block", "take": 5, "n": 250}
SIDES = {"response_classes": "side"}
CASES = {
    "one": ({"n": 500}, {}),
    "two": (TWO, {}),
    "linear": (TWO, {"calibration": "linear"}),
    "held": (TWO, {"bounds": (0.85, 1.15)}),
    "one_classes": ({"n": 500}, SIDES),
    "two_classes": (TWO, SIDES),
    "bounded": (TWO, SIDES | {"bounds": (0.88, 1.12)}),
}


@pytest.fixture(scope="module")
def judged(require, tmp_path_factory):
    found = "find.package(c('survey', 'laeken'))"
    has_r = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", found], capture_output=True).returncode
    )
    require(has_r, "R with survey and laeken")
    folder, rng, ours = tmp_path_factory.mktemp("r"), np.random.default_rng(4), {}
    frame, answers = town(rng.integers(5, 12, 200))
    answers = answers[["id", "income"]].assign(food=answers["income"] * rng.uniform(0.2, 0.5, len(frame)))
    people = roster(frame)
    totals = census(frame, people)
    people.to_csv(folder / "people.csv", index=False)
    for name, (design, options) in CASES.items():
        plan = strata.build(frame, pred="guess", strata=3, draw="random", seed=1, **design)
        values = answers.loc[plan.sample.index].sample(frac=0.85, random_state=1)
        asked = {"values": values, "persons": people[people["id"].isin(values["id"])], "calibrate": totals}
        asked |= options
        whole = strata.estimate(
            plan,
            value="income",
            ratio="food/income",
            statistic="q10,median,gini",
            poverty_line="90%",
            replicates=300,
            seed=1,
            **asked,
        )
        ours[name] = whole, strata.estimate(plan, value="age", by="sex,side", **asked)
        rows = whole.sample.drop(columns="geometry").merge(values[["id", "food"]], how="left")
        rows.assign(**frame.set_index("id").loc[rows["id"], ["side", "block"]].to_dict("list")).to_csv(
            folder / f"{name}.csv"
        )
        totals.to_csv(folder / f"{name}_totals.csv")
    (folder / "judge.R").write_text(SCRIPT, encoding="utf-8")
    run = subprocess.run(["Rscript", "judge.R", *CASES], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder, ours, pd.read_csv(io.StringIO(run.stdout), sep=r"\s+", header=None, index_col=0)


def errors(result):
    row, ratio = result.estimates.iloc[0], result.statistics.iloc[-1]
    return np.sqrt([row["variance"], row["total_variance"], ratio["variance"]])


@pytest.mark.parametrize("name", CASES)
def test_r_gives_our_weights_statistics_and_errors(judged, name):
    whole, ages = judged[1][name]
    row, found, cells = whole.estimates.iloc[0], whole.statistics.set_index("statistic"), ages.estimates[1:]
    weights, figures = (
        whole.persons["final_weight"],
        [row["mean"], row["total"], found.loc["ratio", "estimate"]],
    )
    ours = [*np.column_stack([figures, errors(whole)]).ravel(), *cells["mean"], *cells["variance"] ** 0.5]
    ours += [*found.loc[["q10", "median"], ["estimate", "lower", "upper"]].to_numpy().T.ravel()]
    ours += [*found.loc[["q10", "median"], "variance"] ** 0.5]
    ours += [*found.loc[["gini", "poverty"], "estimate"], weights.min(), weights.max(), weights @ weights]
    compared = np.ones(len(ours), dtype=bool)
    if "response_classes" in CASES[name][1]:
        # R takes these weights as fixed. Its replicates judge our errors below, and test_tables.py has them exactly.
        compared[[1, 3, 5, *range(10, 14), *range(16, 22)]] = False
    assert np.array(ours)[compared] == pytest.approx(judged[2].loc[name].to_numpy()[compared], rel=1e-7)


@pytest.mark.parametrize("names", [("two", "held"), ("two_classes", "bounded")])
def test_the_bounds_bind(judged, names):
    free, bound = (judged[1][name][0].sample["final_weight"] for name in names)
    assert not np.allclose(free, bound)


def test_replicates_go_beyond_the_bounds_to_meet_the_totals(judged):
    whole = judged[1]["bounded"][0]
    assert any("and go beyond them" in each for each in whole.warnings)
    weights = whole.sample.filter(regex="replicate_")
    assert weights.sum().to_numpy() == pytest.approx(whole.sample["final_weight"].sum())
    assert (weights >= 0).all(axis=None)


@pytest.mark.parametrize("name", CASES)
def test_r_gets_our_errors_from_the_replicates(judged, name):
    theirs = pd.read_csv(judged[0] / f"{name}_se.csv")["x"].to_numpy()
    assert theirs == pytest.approx(errors(judged[1][name][0]), rel=3.5 / np.sqrt(2 * 300))


def test_the_printed_answer_for_raked_schools(judged):
    rows = [("stype", "E", 4421), ("stype", "H", 755), ("stype", "M", 1018)]
    rows += [("sch.wide", "No", 1072), ("sch.wide", "Yes", 5122)]
    totals = pd.DataFrame(rows, columns=["variable", "category", "total"])
    schools = pd.read_csv(judged[0] / "apiclus1.csv")
    found = strata.estimate(schools, value="api00", weights="pw", cluster="dnum", calibrate=totals).answer
    assert found.loc[0, ["estimate", "standard_error"]].tolist() == pytest.approx(
        [641.2303, 23.94201], rel=5e-6
    )


def test_the_printed_ratio_and_median_of_stratified_schools(judged):
    schools, design = (
        pd.read_csv(judged[0] / "apistrat.csv"),
        {"weights": "pw", "strata": "stype", "fpc": "fpc"},
    )
    found = strata.estimate(
        schools, value="api00", statistic="median", ratio="api.stu/enroll", **design
    ).answer
    assert found.loc[1, ["estimate", "lower", "upper"]].tolist() == [668, 642, 694]
    assert found.loc[2, ["estimate", "standard_error"]].tolist() == pytest.approx(
        [0.836956887, 0.00775710317]
    )


def test_the_printed_gini_and_poverty_of_synthetic_austria(judged):
    people = pd.read_csv(judged[0] / "eusilc.csv")
    found = strata.estimate(
        people, value="eqIncome", weights="rb050", cluster="db030", statistic="gini,poverty"
    )
    assert found.statistics["estimate"].tolist() == pytest.approx(
        [0.264896192, 0.144442182, 10_859.236], rel=1e-8
    )
