"""Statuses, words, domains and final weights. All data are synthetic."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest

from geoacs import GeoacsError, export, read_plan, strata
from geoacs.io import read_run
from tests.strata.towns import areas, town

FRAME, ANSWERS = town()
FOUR = pd.DataFrame({"stratum": 1, "weight": 25, "stratum_size": 100, "id": range(4)})
STORED = Path(__file__).parents[1] / "files" / "plan_format_2.gpkg"


def test_an_ineligible_unit_is_a_zero_in_the_total_and_a_refusal_is_reweighted():
    sample = FOUR.assign(y=[10, 20, None, None], visit=["responded", None, "Refused", "demolished"])
    found = strata.estimate(sample, value="y", status="visit")
    assert found.sample["final_weight"].tolist() == [37.5, 37.5, 0, 25]
    assert found.estimates.loc[0, ["mean", "total"]].tolist() == [15, 75 * 15]
    with pytest.raises(GeoacsError, match='unknown status "moved"'):
        strata.estimate(sample.assign(visit="moved"), value="y", status="visit")
    doubtful = strata.estimate(sample.assign(y=[10, 20, 37, 0]), value="y", status="visit")
    assert doubtful.estimates["mean"][0] == 15
    assert "a value in 1 row" in doubtful.warnings[0]


def test_each_variable_s_final_weight_gives_its_total():
    plan = strata.build(FRAME, strata=2, n=40, cluster="block", take=4, seed=1)
    values = ANSWERS.loc[plan.sample.index].assign(rent=lambda rows: rows["income"] / 4)
    values.loc[values.index[:6], "income"] = values.loc[values.index[8], "rent"] = np.nan
    found = strata.estimate(plan, value=["income", "rent"], values=values)
    assert 'no response for "income" from 1 whole cluster' in found.warnings[0]
    for name, weight, total in zip(
        ("income", "rent"), ("final_weight", "final_weight_rent"), found.estimates["total"], strict=True
    ):
        assert found.sample[weight].sum() == pytest.approx(len(FRAME))
        assert (found.sample[weight] * found.sample[name]).sum() == pytest.approx(total)


@pytest.mark.parametrize("column", [[0, 0, 0, 1], [False, False, False, True], ["no", "No ", "NO", "yes"]])
def test_a_share_s_limits_stay_between_0_and_1(column):
    row = strata.estimate(FOUR.assign(y=column), value="y").estimates.iloc[0]
    assert 0 < row["lower"] < row["mean"] == 0.25 < row["upper"] < 1
    assert (row["total_lower"], row["total_upper"]) == pytest.approx((100 * row["lower"], 100 * row["upper"]))


def test_a_share_of_none_has_the_binomial_limit():
    assert strata.estimate(FOUR.assign(y=0), value="y").estimates["upper"][0] == pytest.approx(
        1 - 0.025**0.25
    )


@pytest.mark.parametrize(
    "column", [["12", "1o", "7", "9"], ["1,5", "2,5", "3,5", "4,5"], ["$5", "$6", "$7", "$8"]]
)
def test_numbers_with_slips_are_never_taken_as_categories(column):
    with pytest.raises(GeoacsError, match=r"not (a )?number"):
        strata.estimate(FOUR.assign(y=column), value="y")


def test_a_spread_draw_s_variance_comes_from_successive_differences():
    sample = FOUR.assign(y=[1.0, 7, 2, 4], draw_order=[1, 4, 2, 3])
    assert strata.estimate(sample, value="y").estimates["variance"][0] == pytest.approx(
        0.96 * (1 + 4 + 9) / 6 / 4
    )


def test_the_regression_estimator_is_exact_for_a_linear_variable():
    plan = strata.build(FRAME, strata=2, n=40, cluster="block", take=4, seed=1)
    values = plan.sample.assign(y=3 + 2 * plan.sample["guess"])[["id", "y"]]
    row = strata.estimate(plan, value="y", values=values, aux="guess").estimates.iloc[0]
    assert (row["total"], row["variance"]) == pytest.approx(((3 + 2 * FRAME["guess"]).sum(), 0))


def test_a_two_stage_sample_without_its_plan_is_refused():
    plan = strata.build(FRAME, strata=2, n=40, cluster="block", take=4)
    with pytest.raises(GeoacsError, match="Give the plan itself"):
        strata.estimate(plan.sample, value="guess")


@pytest.mark.slow
def test_areas_go_from_files_to_a_weighted_household_table(cli):
    areas(FRAME).to_file("areas.gpkg")
    cli.json("strata", "build", "areas.gpkg", "--size", "homes", "--take", 3, "--pred", "guess", "--strata", 2,
             "--n", 12, "--spare", 0.2, "--seed", 1, "-o", "plan.gpkg")  # fmt: skip
    sample = pyogrio.read_dataframe("plan.gpkg", layer="sample").set_index("id")
    households = ANSWERS.assign(id=FRAME["block"]).groupby("id").head(3)
    seen = households[households["id"].isin(sample.index[sample["spare"] == 0])]
    seen.to_csv("seen.csv", index=False)
    words = ("strata", "estimate", "plan.gpkg", "--value", "income,tenure", "--by", "side", "--values")
    found = cli.json(*words, "seen.csv", "-o", "out.gpkg", "--plot", "out.png", "--report", "out.html")
    means = seen.groupby("id")["income"].mean()
    assert found["total"] == pytest.approx((means * sample["weight"] * sample["homes"]).sum())
    assert pyogrio.read_dataframe("out.gpkg", layer="sample")["final_weight"].sum() == pytest.approx(
        len(FRAME)
    )
    households.to_csv("all.csv", index=False)
    assert "areas that the plan did not draw" in cli.refusal(*words, "all.csv")


def test_the_stored_two_stage_plan_opens_with_its_typed_responses(cli):
    shutil.copy(STORED, "plan.gpkg")
    sample = pyogrio.read_dataframe("plan.gpkg", layer="sample").query("spare == 0")
    found = cli.json("strata", "estimate", "plan.gpkg", "--value", "income")
    assert read_run("plan.gpkg")["format_version"] == 2
    assert (found["responses"], found["warnings"]) == (24, [])
    assert found["total"] == pytest.approx(sample["weight"] @ sample["income"])
    assert Path("plan.gpkg").read_bytes() == STORED.read_bytes()


@pytest.mark.parametrize("options", [{}, {"cluster": "block", "take": 4}, {"size": "homes", "take": 2}])
def test_a_saved_plan_reopens_for_the_estimate_and_the_list(tmp_path, options):
    plan = strata.build(areas(FRAME) if "size" in options else FRAME, strata=2, n=24, seed=1, **options)
    plan.to_file(tmp_path / "plan.gpkg")
    reopened, values = read_plan(tmp_path / "plan.gpkg"), plan.sample[["id"]].assign(y=plan.sample["guess"])
    pd.testing.assert_frame_equal(
        *(strata.estimate(each, value="y", values=values, by="side").estimates for each in (plan, reopened))
    )
    export(reopened, output=tmp_path / "a.csv")
    export(tmp_path / "plan.gpkg", output=tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_a_series_of_the_sample_or_the_frame_stands_for_a_column():
    plan = strata.build(FRAME, strata=2, n=40, cluster="block", take=4, seed=1)
    values, columns = ANSWERS.loc[plan.sample.index], list(plan.sample)
    named = strata.estimate(plan, value="income", values=values, by="side", aux="guess")
    found = strata.estimate(
        plan, value=values["income"], by=FRAME["side"].rename("half"), aux=2 * FRAME["guess"]
    )
    pd.testing.assert_frame_equal(found.estimates, named.estimates)
    assert (list(plan.sample), found.warnings) == (columns, (named.warnings[0].replace("side", "half"),))


def test_the_answer_has_a_row_for_each_variable_and_category():
    found = strata.estimate(FOUR.assign(y=[1, 2, 3, 6], fuel=["gas", "wood", "wood", "wood"]), value="y,fuel")
    assert found.answer[["variable", "statistic", "estimate"]].values.tolist() == [
        ["y", "mean", 3],
        ["fuel=gas", "share", 0.25],
        ["fuel=wood", "share", 0.75],
    ]
    assert found.answer["standard_error"][0] == pytest.approx((0.96 * 14 / 3 / 4) ** 0.5)


def test_the_domains_are_printed_and_the_strata_are_details():
    found = strata.estimate(
        FOUR.assign(y=[1, 2, 3, 6], ward=["Ash", "Ash", "Elm", "Elm"]), value="y", by="ward"
    )
    assert "4.5" in next(line for line in repr(found).splitlines() if line.startswith("y") and "Elm" in line)
    assert "By stratum" not in repr(found) and "By stratum" in found.details()
