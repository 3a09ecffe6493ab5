"""People, weights and statistics, against answers worked by hand or by a slow obvious way. All data are synthetic."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoacs import GeoacsError, read_table, strata
from geoacs.report.view import view_of
from geoacs.sampling.distribution import Distribution
from geoacs.sampling.weighted import Domains, WeightedSample
from tests.strata.towns import areas, census, roster, town

HOMES = pd.DataFrame(
    {
        "id": range(1, 9),
        "w": [10.0, 10, 10, 10, 20, 20, 20, 20],
        "income": [5.0, 7, 20, 31, 12, 9, 40, 16],
        "size": [1, 2, 3, 1, 2, 2, 1, 4],
        "side": [*"nnnsnsss"],
        "tenure": ["own", "rent"] * 4,
    }
)
PEOPLE = pd.DataFrame({"id": HOMES["id"].repeat(HOMES["size"]).array, "sex": [*"fmffmmfmffmmfmfm"]})
PEOPLE["age"] = np.arange(16) * 4 + 3


def estimate(sample=HOMES, **options):
    return strata.estimate(sample, **{"value": "income", "weights": "w"} | options)


def totals(*rows):
    return pd.DataFrame(rows, columns=["variable", "category", "total"])


def independent(weights):
    rows = np.arange(len(weights))
    return WeightedSample(np.array(weights, float), rows >= 0, rows, 0 * rows, np.zeros(1)), Domains(
        rows, 0 * rows
    )


def test_a_roster_a_count_and_a_file_of_people_agree():
    asked = {"statistic": "median,gini,poverty", "by": "side"}
    flat = estimate(PEOPLE.merge(HOMES).rename(columns={"id": "home"}), cluster="home", **asked)
    for other in (estimate(persons=PEOPLE, per="people", **asked), estimate(members="size", **asked)):
        assert other.estimates["variance"].tolist() == pytest.approx(flat.estimates["variance"].tolist())
        assert other.statistics["estimate"].tolist() == pytest.approx(flat.statistics["estimate"].tolist())
        assert set(other.statistics["unit"]) == {"people"}


def test_beside_a_roster_a_household_s_income_is_counted_once():
    rows = estimate(value="age,income", persons=PEOPLE).estimates
    assert rows["unit"].tolist() == ["people", "households"]
    assert rows["total"].tolist() == pytest.approx([PEOPLE.merge(HOMES).eval("age * w").sum(), 2170])
    assert estimate(persons=PEOPLE, ratio="income/people").statistics["estimate"][0] == pytest.approx(
        2170 / 250
    )


def test_among_may_test_people_and_their_households_together():
    found = estimate(persons=PEOPLE, among="age<30 and tenure=own", poverty_line=10).statistics.iloc[0]
    assert (found["estimate"], found["responses"]) == (pytest.approx(1 / 4), 4)


def test_people_find_their_households_in_a_sample_of_areas():
    frame, answers = town()
    plan = strata.build(areas(frame), pred="guess", size="homes", take=3, strata=2, n=10, seed=1)
    homes = answers.assign(id=frame["block"], household=frame.groupby("block").cumcount() + 1)
    homes = homes[homes["id"].isin(plan.sample["id"]) & (homes["household"] <= 3)]
    people = pd.concat([homes[["id", "household"]].assign(earned=homes["income"] / 2)] * 2)
    rows = strata.estimate(plan, value="income,earned", values=homes, persons=people).estimates
    assert rows.loc[0, ["total", "total_variance"]].tolist() == pytest.approx(
        rows.loc[1, ["total", "total_variance"]].tolist()
    )


def test_unknown_eligibility_is_shared_and_refusals_stay_in_their_class():
    visit = [
        "responded",
        "refused",
        "unknown",
        "responded",
        "ineligible",
        "refused",
        "responded",
        "responded",
    ]
    homes = HOMES.assign(visit=visit, income=HOMES["income"].where(np.equal(visit, "responded")))
    found = estimate(homes, status="visit", response_classes="side")
    # North: the unknown's 10 raise the other 40 by a quarter. South: 50 of 70 responded.
    assert found.sample["final_weight"].tolist() == pytest.approx([25, 0, 0, 14, 25, 0, 28, 28])
    assert found.weighting["sum"].tolist() == pytest.approx([120, 95])


@pytest.mark.parametrize("cluster", [None, "block"])
@pytest.mark.parametrize("known", [None, totals(("tenure", "own", 150), ("tenure", "rent", 130))])
def test_the_variance_with_response_classes_is_that_of_the_numerical_derivatives(cluster, known):
    rng, rows = np.random.default_rng(2), np.arange(32)
    homes = pd.DataFrame({"region": rows // 16, "block": rows // 2, "w": rng.uniform(5, 15, 32)})
    homes = homes.assign(side=rng.choice([*"ns"], 32), tenure=rng.choice(["own", "rent"], 32))
    visit = np.full(32, "responded", dtype=object)
    visit[[0, 1, 7, 18, 25]], visit[[4, 21]], visit[[10, 29]] = "refused", "unknown", "ineligible"
    income, answered = rng.normal(50 + 30 * homes["region"], 5), visit == "responded"

    def total(w):
        for side in (homes["side"].to_numpy() == each for each in "ns"):
            for leaving, taking in (
                (visit == "unknown", visit != "unknown"),
                (visit == "refused", answered),
            ):
                w = w * np.where(side & taking, 1 + w @ (side & leaving) / (w @ (side & taking)), 1)
                w = w * ~(side & leaving)
        w = w * answered
        for _, tenure, wanted in [] if known is None else known.to_numpy():
            own = homes["tenure"].to_numpy() == tenure
            w = w * np.where(own, wanted / (w @ own), 1)
        return w @ income

    w = homes["w"].to_numpy()
    homes["z"] = [(total(w * (1 + step)) - total(w * (1 - step))) / 2e-6 for step in 1e-6 * np.eye(32)]
    homes["settled"] = answered | (visit == "ineligible")
    units = homes.groupby(["region", homes[cluster] if cluster else rows]).agg({"z": "sum", "settled": "any"})
    n = units["settled"].groupby("region").sum()
    squares = units["z"].groupby("region").agg(lambda z: len(z) * z.var(ddof=0))
    found = estimate(
        homes.assign(visit=visit, income=np.where(answered, income, np.nan)),
        strata="region",
        cluster=cluster,
        status="visit",
        response_classes="side",
        calibrate=known,
    ).estimates.iloc[0]
    assert [found["total"], found["total_variance"]] == pytest.approx([total(w), n / (n - 1) @ squares])


@pytest.mark.parametrize("silent", [[1, 6], [0, 1, 2]])
def test_classes_that_are_the_strata_change_nothing(silent):
    homes = HOMES.assign(region=HOMES["w"], N=HOMES["w"] * 4, income=HOMES["income"].drop(silent))
    plain, classed = (
        estimate(homes, strata="region", fpc="N", response_classes=classes).estimates.iloc[0]
        for classes in (None, "region")
    )
    figures = ["mean", "variance", "lower", "total_variance"]
    assert classed[figures].tolist() == pytest.approx(plain[figures].tolist())


def test_a_census_with_classes_across_its_strata_has_the_variance_of_repeated_responses():
    rng, rows = np.random.default_rng(3), np.arange(600)
    homes = pd.DataFrame({"w": 1.0, "N": 200, "region": rows // 200, "side": rows % 2})
    income, sides = rng.normal(35 + 15 * homes["region"], 6), np.eye(2)[rows % 2]
    responded = rng.random((4000, 600)) < 0.8
    means = ((responded * income) @ sides / (responded @ sides)).mean(axis=1)
    found = [
        estimate(
            homes.assign(income=np.where(each, income, np.nan)),
            strata="region",
            fpc="N",
            response_classes="side",
        )
        for each in responded[:3]
    ]
    assert np.mean([each.estimates["variance"][0] for each in found]) == pytest.approx(means.var(), rel=0.15)


def test_classes_stand_in_for_a_silent_stratum_and_a_change_can_be_taken():
    frame, answers = town()
    plan = strata.build(frame, pred="guess", strata=3, n=60, draw="random", seed=1)
    values = answers.loc[plan.sample.index[plan.sample["stratum"] < 3]]
    found = strata.estimate(plan, value="income", values=values, response_classes="side")
    again = strata.estimate(plan, value="income", values=values, response_classes="side", since=found)
    assert found.estimates["variance"][0] > 0 and again.changes["change"].tolist() == pytest.approx(
        [0] * len(again.changes)
    )


def test_a_variable_with_blanks_and_every_replicate_meet_the_totals():
    frame, answers = town()
    people, plan = roster(frame), strata.build(frame, pred="guess", strata=2, n=120, seed=1)
    values, known = answers.loc[plan.sample.index].copy(), census(frame, people)
    values.loc[values.index[::9], "income"] = np.nan
    own = people[people["id"].isin(values["id"])]
    found = strata.estimate(
        plan, value="income,sex", values=values, persons=own, calibrate=known, replicates=5, seed=1
    )
    women = found.sample["id"].map(own[own["sex"] == "f"]["id"].value_counts()).fillna(0)
    weights = found.sample.filter(regex="final_weight|household_weight|replicate_")
    assert (women @ weights).tolist() == pytest.approx([known["total"][0]] * 7)
    assert (weights["final_weight"] == 0).sum() == 14 and (weights["household_weight"] > 0).all()
    assert found.estimates.loc[1, ["total_lower", "total_upper"]].tolist() == pytest.approx(
        [known["total"][0]] * 2
    )


def test_crossed_totals_counts_and_amounts_are_met():
    known = totals(("households", None, 125), ("people*side", "n", 105), ("people*side", "s", 150))
    known = pd.concat([known, totals(("income", None, 2300), ("side*sex", "n*F", 60))])
    weights = estimate(persons=PEOPLE, calibrate=known, calibration="linear").sample.set_index("id")[
        "final_weight"
    ]
    each = PEOPLE.merge(HOMES).assign(w=weights[PEOPLE["id"]].array)
    assert [weights.sum(), *each.groupby("side")["w"].sum()] == pytest.approx([125, 105, 150])
    assert each.query("side == 'n' and sex == 'f'")["w"].sum() == pytest.approx(60)


def test_a_census_of_people_by_district_is_recognised_and_said():
    found = estimate(members="size", calibrate=totals(("side", "n", 105), ("side", "s", 150)))
    assert found.sample["final_weight"] @ HOMES["size"] == pytest.approx(255)
    assert any("taken as people" in each for each in found.warnings)


def test_domains_with_no_response_are_listed():
    frame, answers = town()
    plan = strata.build(frame, pred="guess", cluster="block", take=3, strata=2, n=30, seed=1)
    found = strata.estimate(
        plan, value="income", values=answers.loc[plan.sample.index], by="side,block", statistic="median"
    )
    for rows in (found.estimates[1:], found.statistics[1:]):
        assert (len(rows), (rows["responses"] > 0).sum(), rows["responses"].sum()) == (60, 10, 30)
    assert found.estimates.query("responses == 0")[["mean", "total"]].isna().all(axis=None)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 5)), min_size=3, max_size=12))
def test_whole_weights_give_the_figures_of_repeated_values(pairs):
    values, weights = np.array(pairs).T
    sample, domains = independent(weights)
    own, every = Distribution(sample, values.astype(float), domains), np.repeat(values, weights)
    quantile, gini = own.quantiles(0.25, 0.95).iloc[0], own.gini(0.95).iloc[0]
    assert quantile["estimate"] == np.quantile(every, 0.25, method="inverted_cdf")
    assert gini["estimate"] == pytest.approx(np.abs(every - every[:, None]).mean() / 2 / every.mean())
    for row in (quantile, gini):
        assert 0 <= row["lower"] <= row["estimate"] + 1e-12 and row["estimate"] <= row["upper"] + 1e-12


def test_the_gini_s_variance_is_that_of_its_numerical_derivatives():
    values, weights = HOMES["income"].to_numpy(), HOMES["w"].to_numpy()

    def gini(w):
        return w @ np.abs(values - values[:, None]) @ w / (2 * w.sum() * (w @ values))

    scores = [(gini(weights * (1 + step)) - gini(weights * (1 - step))) / 2e-6 for step in 1e-6 * np.eye(8)]
    assert estimate(statistic="gini").statistics["variance"][0] == pytest.approx(8 * np.var(scores, ddof=1))


def test_a_relative_line_s_variance_is_that_of_repeated_samples():
    rng, rows = np.random.default_rng(1), np.arange(500)
    sample, domains = (
        independent(np.ones(500))[0],
        Domains(np.r_[rows, rows[:400]], np.r_[0 * rows, [1] * 400]),
    )
    draws = np.exp(rng.normal(0, 0.5, (4000, 500)))
    rates = draws < 0.9 * np.median(draws, axis=1, keepdims=True)
    ours = [
        Distribution(sample, each, domains).poverty(0.9, 0.95, relative=True)["variance"]
        for each in draws[:30]
    ]
    assert np.mean(ours, axis=0) == pytest.approx(
        [rates.mean(1).var(), rates[:, :400].mean(1).var()], rel=0.2
    )


SIDES = [("side", "n", 50), ("side", "s", 70)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"persons": PEOPLE.replace({"id": {8: 88}})}, '4 people with no household.*"88"'),
        (
            {"calibrate": totals(*SIDES, ("tenure", "own", 60), ("tenure", "rent", 70))},
            "contradict.*120.*130",
        ),
        (
            {"calibrate": totals(("side", "nn", 50), ("side", "s", 70))},
            'has "nn" for "side". Did you mean "n"',
        ),
        ({"calibrate": totals(("sid", "n", 50))}, 'column "sid"'),
        ({"calibrate": totals(*SIDES, ("side", "N", 50))}, "repeated total"),
        (
            {"calibrate": totals(*SIDES, ("side*tenure", "n*own", 9), ("side*tenure", "n*rent", 9))},
            "contradict",
        ),
        (
            {"calibrate": totals(("side", "n", 50), ("side", "s", 210)), "bounds": (0.5, 2)},
            'side "s".*factor of 3.00',
        ),
        (
            {
                "calibrate": totals(*SIDES, ("tenure", "own", 40), ("tenure", "rent", 80)),
                "bounds": (0.65, 1.35),
            },
            "hardest to meet.*With none, the factors run",
        ),
        ({"calibrate": totals(*SIDES, ("income", None, 9000))}, 'no positive weights.*"income"'),
        ({"calibrate": totals(("people", None, 300))}, "counts people"),
        (
            {"calibrate": totals(*SIDES), "sample": HOMES.assign(side=[None, *"nnsnsss"])},
            r"1 responding household \(1\)",
        ),
        ({"calibrate": totals(*SIDES), "bounds": (2, 3)}, "one below 1"),
        (
            {"sample": HOMES.assign(w=[0, -66.0, *[5] * 6])},
            '2 weights of 0 or less: "0" at index 0 and "-66" at',
        ),
        ({"value": "tenure", "poverty_line": 10}, '"tenure" holds words'),
        ({"poverty_line": "low"}, "such as 60%"),
        ({"statistic": "mode"}, "Choose from median"),
        ({"ratio": "income/tenure"}, "holds words"),
        ({"fpc": "size"}, "differs between the rows"),
        ({"members": "size", "persons": PEOPLE}, "not both"),
        ({"weights": None, "cluster": "side"}, "also give weights"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(GeoacsError, match=words):
        estimate(**options)


@pytest.mark.slow
def test_the_shell_writes_a_workbook_with_marks_and_the_layers(cli):
    HOMES.assign(side=["=1+1"] * 3 + ["s"] * 5).to_csv("homes.csv", index=False)
    PEOPLE.to_csv("people.csv", index=False)
    job = "strata estimate homes.csv --weights w --persons people.csv --value income --by side,sex --statistic gini"
    outcome = cli(
        *job.split(), "-o", "all.gpkg", "--workbook", "tables.xlsx", "--report", "r.html", "--details"
    )
    assert outcome.exit_code == 0, outcome.output
    book = openpyxl.load_workbook("tables.xlsx")
    assert book.sheetnames == ["Overview", "income mean", "income gini", "Weights", "Notes"]
    headings, whole, first = book["income mean"].iter_rows(3, 5)
    assert [cell.value for cell in headings[:3]] == ["side", "sex", "Estimate"]
    assert whole[2].value == pytest.approx(4100 / 250, abs=0.5)
    assert (first[0].value, first[0].data_type, first[7].value) == ("=1+1", "s", "**")
    assert [len(read_table("all.gpkg", layer=name)) for name in ("statistics", "persons")] == [5, 16]
    assert "--weights" in cli.refusal("strata", "estimate", "homes.csv", "--value", "income")


@pytest.mark.slow
@pytest.mark.usefixtures("reference")
def test_the_limits_hold_on_real_house_prices():
    from benchmarks.truth.tables import coverage

    held, variances = coverage("spread", 200)
    # Taking 100 of 372 clusters as drawn with replacement adds up to 1 / (1 − f). Each ratio has an error of 10%.
    assert held.min() >= 0.92 and (variances > 0.8).all() and (variances < 1.3 / (1 - 100 / 372)).all()


def test_the_median_s_limits_hold_just_below_a_heap_of_equal_answers():
    """Centred on the share at the top of the heap, they hold about 70% of the time."""
    values = np.random.default_rng(1).uniform(size=(400, 100))
    values[(values > 0.52) & (values < 0.7)] = 0.6
    sample, (rows, _) = independent(np.ones(values.size))
    found = Distribution(sample, values.ravel(), Domains(rows, rows // 100)).quantiles(0.5, 0.95)
    assert 0.92 <= ((found["lower"] <= 0.5) & (found["upper"] >= 0.5)).mean() <= 0.98


def test_a_gini_of_losses_is_warned_of():
    found = estimate(HOMES.assign(income=HOMES["income"] - 12), statistic="gini")
    assert found.statistics["estimate"][0] > 1
    assert any('"income" has 3 negative values' in text for text in found.warnings)


@pytest.mark.parametrize(
    ("times", "weight", "is_odd"), [(3, 1, True), (0.001, 1, True), (1.2, 1, False), (1, 15, False)]
)
def test_totals_of_another_population_are_warned_of_unless_the_weights_were_scaled(times, weight, is_odd):
    known = totals(("side", "n", 50 * times), ("side", "s", 70 * times))
    heard = estimate(HOMES.assign(w=HOMES["w"] / weight), calibrate=known).warnings
    assert any(f"population {times} times as large" in each for each in heard) == is_odd


def said(result, words):
    return [each for each in result.warnings if words in each]


def test_a_subgroup_is_named_in_every_figure_and_title():
    view = view_of(estimate(persons=PEOPLE, among="age<18", by="side", statistic="median"))
    assert [each.name for each in view.summary().answers] == [
        "Mean income, among people with age<18",
        "Median income, among people with age<18",
    ]
    assert all("with age<18" in sheet.title for sheet in view.sheets()[:3])
    assert view_of(estimate()).sheets()[0].title == "The whole population"


def test_a_subgroup_s_own_poverty_line_is_warned_of():
    # The owners have 5, 20, 12 and 40, with the weights 10, 10, 20 and 20.
    own = estimate(among="tenure=own", poverty_line="50%")
    assert own.statistics["estimate"][1] == 12 / 2
    assert said(own, "own median")
    assert not estimate(among="tenure=own", poverty_line=10).warnings
    assert not said(estimate(by="tenure", poverty_line="50%"), "own median")


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"poverty_line": 0.6}, "write 60%."),
        ({"poverty_line": "60"}, "write 60%."),
        ({"statistic": "q0.25"}, "write q25."),
        ({"poverty_line": 5000, "statistic": "q1"}, None),
    ],
)
def test_a_share_that_is_written_as_a_number_is_doubted(options, advice):
    found = estimate(HOMES.assign(income=HOMES["income"] * 1000), **options)
    assert said(found, advice) if advice else not found.warnings


def test_a_line_of_a_few_dollars_a_day_is_an_amount():
    assert not estimate(poverty_line=2.15).warnings


def test_weights_in_millionths_give_no_total_of_the_population():
    homes = HOMES.assign(w=HOMES["w"] / 15 * 1e6)
    assert said(estimate(homes), "average 1,000,000")
    calibrated = estimate(homes, calibrate=totals(("households", None, 120)))
    assert calibrated.estimates["total"][0] == pytest.approx(2170)
    assert not said(calibrated, "times as large")


def test_a_household_that_the_roster_lacks_is_named():
    found = estimate(persons=PEOPLE[PEOPLE["id"] != 3], statistic="median")
    assert said(found, "lists nobody for 1 responding household (3)")


def test_a_person_entered_twice_is_told_from_a_twin():
    twins = pd.concat([PEOPLE, PEOPLE[:1]], ignore_index=True)
    numbered = twins.assign(line=twins.groupby("id").cumcount() + 1)
    assert not any(estimate(persons=each).warnings for each in (twins, numbered))
    assert said(estimate(persons=pd.concat([numbered, numbered[3:5]], ignore_index=True)), "2 rows like")


def test_slips_in_the_design_and_the_totals_get_their_own_advice():
    with pytest.raises(GeoacsError, match="swap strata= and cluster="):
        estimate(HOMES.assign(psu=[1, 1, 2, 3, 2, 3, 4, 4]), strata="psu", cluster="side")
    with pytest.raises(GeoacsError, match=r'"All" is the sum.*Delete that row'):
        estimate(calibrate=totals(("side", "n", 50), ("side", "s", 70), ("side", "All", 120)))
    with pytest.raises(GeoacsError, match="say who was with among="):
        estimate(HOMES.assign(income=HOMES["income"].where(HOMES["side"] == "n")), strata="side")
