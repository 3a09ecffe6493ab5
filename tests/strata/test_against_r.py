"""R's survey package reads our weighted sample, and is the judge of every estimate."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from geoacs import strata
from geoacs.sampling.statistics import means_and_totals
from geoacs.sampling.weighted import Domains, WeightedSample
from tests.strata.towns import areas, town

SCRIPT = """
suppressMessages(library(survey))
data(api); write.csv(apistrat, "apistrat.csv"); write.csv(apiclus2, "apiclus2.csv")
say <- function(name, ...) cat(name, format(c(...), digits = 15), "\\n")
for (name in commandArgs(TRUE)) {
  s <- subset(read.csv(paste0(name, ".csv"), na.strings = ""), !is.na(variance_unit))
  whole <- svydesign(~variance_unit, strata = ~variance_stratum, fpc = ~sampling_rate,
    weights = ~final_weight, data = s)
  if (name == "plain") whole <- svydesign(~block, strata = ~stratum, weights = ~final_weight, data = s)
  if (name == "regression") {
    whole <- svydesign(~1, strata = ~stratum, fpc = ~stratum_size, data = s)
    whole <- calibrate(whole, ~guess, c(s$population_size[1], s$frame_total[1]))
  }
  d <- subset(whole, !is.na(income))
  m <- svymean(~income, d, deff = TRUE); t <- svytotal(~income, d); k <- svymean(~tenure, d)
  by <- svyby(~income, ~side, d, svymean); sums <- svyby(~income, ~side, d, svytotal)
  p <- svyciprop(~car, d, method = "beta")
  say(name, coef(m), coef(by), coef(p), coef(k), SE(m), SE(by), SE(p), SE(k), coef(t), coef(sums), SE(t), SE(sums),
      confint(p), deff(m))
}
"""
TWO = {"cluster": "block", "take": 5, "n": 100, "draw": "random"}
DESIGNS = {
    "one": {"n": 80},
    "regression": {"n": 80},
    "plain": TWO,
    "certain": TWO,
    "areas": {"size": "homes", "take": 5, "n": 20, "draw": "random"},
}


def survey(name):
    large = [300] if name in ("certain", "areas") else []
    frame, answers = town([*large, *np.random.default_rng(1).integers(3, 30, 90)])
    plan = strata.build(
        areas(frame) if name == "areas" else frame, pred="guess", strata=3, seed=1, **DESIGNS[name]
    )
    options = {"aux": "pred"} if name == "regression" else {"status": "visit"}
    if name == "areas":
        answers = answers.assign(
            id=frame["block"], found=frame["block"].map(frame["block"].value_counts()) + 2
        )
        answers, options["listed"] = (
            answers[answers["id"].isin(plan.sample["id"])].groupby("id").head(5),
            "found",
        )
    else:
        answers = answers.loc[plan.sample.index]
    if name != "regression":
        visit = np.random.default_rng(2).choice(
            ["responded", "refused", "Ineligible"], len(answers), p=[0.8, 0.1, 0.1]
        )
        answers = answers.assign(visit=visit)
        answers.loc[visit != "responded", ["income", "car", "tenure"]] = np.nan
    found = strata.estimate(plan, value=["income", "car", "tenure"], values=answers, by="side", **options)
    assert (found.sample.get("cluster_probability", pd.Series()) == 1).any() == bool(large)
    return found, frame["guess"].sum()


@pytest.fixture(scope="module")
def judged(require, tmp_path_factory):
    has_survey = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "find.package('survey')"], capture_output=True).returncode
    )
    require(has_survey, "R with survey")
    folder, ours = tmp_path_factory.mktemp("r"), {}
    for name in DESIGNS:
        found, total = survey(name)
        found.sample.drop(columns="geometry").assign(frame_total=total).to_csv(folder / f"{name}.csv")
        ours[name] = found.estimates
    (folder / "judge.R").write_text(SCRIPT, encoding="utf-8")
    run = subprocess.run(["Rscript", "judge.R", *DESIGNS], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder, ours, pd.read_csv(io.StringIO(run.stdout), sep=r"\s+", header=None, index_col=0)


@pytest.mark.parametrize("name", DESIGNS)
def test_r_gives_our_means_totals_domains_shares_and_errors(judged, name):
    rows, theirs = judged[1][name], judged[2].loc[name].tolist()
    income, car = rows.query("variable == 'income'"), rows.query("variable == 'car'").iloc[0]
    means = rows[(rows["variable"] == "income") | rows["domain"].isna()]
    ours = [*means["mean"], *means["variance"] ** 0.5, *income["total"], *income["total_variance"] ** 0.5]
    assert [*ours, car["lower"], car["upper"], income["deff"].iloc[0]] == pytest.approx(theirs, rel=1e-9)


def test_the_printed_answers_for_stratified_schools(judged):
    schools = pd.read_csv(judged[0] / "apistrat.csv")
    stratum = schools["stype"].map({"E": 1, "M": 2, "H": 3})
    sample = schools[["api00", "sch.wide"]].assign(
        stratum=stratum, stratum_size=schools["fpc"], weight=schools["pw"]
    )
    rows = strata.estimate(sample, value="api00", by="sch.wide").estimates
    assert rows["mean"].tolist() == pytest.approx([662.29, 593.74686, 676.53044], rel=5e-6)
    assert (rows["variance"] ** 0.5).tolist() == pytest.approx([9.4089, 18.619168, 10.520389], rel=5e-6)
    share = strata.estimate(sample, value="sch.wide").estimates.iloc[0]
    assert share[["mean", "lower", "upper"]].tolist() == pytest.approx(
        [0.827948, 0.774171, 0.87343], abs=5e-6
    )


def test_the_printed_answer_for_schools_in_two_stages(judged):
    schools = pd.read_csv(judged[0] / "apiclus2.csv")
    districts, rows = pd.factorize(schools["dnum"])[0], np.arange(len(schools))
    one_stratum = np.zeros(districts.max() + 1, int)
    sample = WeightedSample(schools["pw"].to_numpy(), rows >= 0, districts, one_stratum, np.zeros(1))
    found = means_and_totals(sample, schools["api00"].to_numpy(), Domains(rows, 0 * rows), 0.95).iloc[0]
    assert (round(found["mean"], 2), round(found["variance"] ** 0.5, 3)) == (670.81, 30.712)
