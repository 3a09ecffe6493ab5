"""Tables of responses as survey apps and offices write them. The inputs are synthetic."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pyreadstat
import pytest

from geoacs import GeoacsError, read_plan, read_table, strata
from tests.strata.towns import areas, town

FORMATS = ("csv", "xlsx", "sav")
EIGHT = pd.DataFrame({"id": range(1, 9), "stratum": 1, "weight": 10, "stratum_size": 80})


@pytest.fixture(params=FORMATS)
def job(request, case):
    """The words of an estimate from a case's folder, with its table in each format."""

    def words(folder, options, table="r.csv", plan="plan.gpkg"):
        case(folder)
        rows, name = pd.read_csv(table, keep_default_na=False, na_values=""), f"other.{request.param}"
        if request.param == "xlsx":
            rows.to_excel(name, index=False)
        elif request.param == "sav":  # SPSS allows no name that begins with an underscore
            pyreadstat.write_sav(rows.rename(columns={"_uuid": "KEY", "_parent_index": "PARENT_KEY"}), name)
        values = table if request.param == "csv" else name
        return "strata", "estimate", plan, "--values", values, *shlex.split(options)

    return words


def says(result, *phrases):
    warnings = result["warnings"] if isinstance(result, dict) else result.warnings
    return any(all(phrase in warning for phrase in phrases) for warning in warnings)


def shares(result):
    return {row["category"]: row["mean"] for row in result["estimates"]}


def test_digits_of_two_scripts_name_one_ward(cli, job):
    rows = cli.json(*job("small-survey", "--value rent --by ward", "fa.csv"))["estimates"]
    assert [row["responses"] for row in rows] == [30, 20, 10]


def test_rooms_that_end_in_a_plus_are_categories(cli, job):
    words = job("small-survey", "--value rooms", "fa.csv")
    assert "--categories" in cli.refusal(*words)
    weights = read_plan("plan.gpkg").sample[["id", "stratum", "stratum_size"]].merge(pd.read_csv("fa.csv"))
    weights["w"] = weights["stratum_size"] / weights.groupby("stratum")["id"].transform("size")
    expected = weights.groupby("rooms")["w"].sum() / 192
    assert shares(cli.json(*words, "--categories", "rooms")) == pytest.approx(expected.to_dict())


def test_a_variable_may_be_its_own_domain(cli, job):
    rows = cli.json(*job("small-survey", "--value rent,own --by own", "fa.csv"))["estimates"]
    assert {row["domain"]: row["mean"] for row in rows[4:]} == {"0": 0, "1": 1}


def test_a_submission_that_was_sent_twice_counts_once(cli, job):
    found = cli.json(*job("repeated-submissions", "--value income"))
    assert found["mean"] == pytest.approx(300)
    assert found["reading"][0]["left_out"] == {"sent twice": 3}


@pytest.mark.parametrize(("column", "phrase"), [("household", "already has"), (None, "repeat")])
def test_repeated_households_with_no_submission_id_are_named(case, column, phrase):
    case("repeated-submissions")
    rows = pd.read_csv("r.csv")
    rows = (rows.assign(household=rows["_uuid"].str[1].astype(int) % 3) if column else rows).drop(
        columns="_uuid"
    )
    assert says(strata.estimate(read_plan("plan.gpkg"), value="income", values=rows), phrase)


def test_a_roster_s_people_are_not_taken_for_households_in_silence(cli, job):
    assert says(cli.json(*job("roster-rows", "--value earn")), "21 rows for 6 interviews")


def test_a_census_s_old_values_are_no_responses(cli, job):
    found = cli.json(*job("census", "--value rent", "blank.csv", "census.gpkg"))
    assert (found["responses"], found["mean"]) == (30, pytest.approx(1993, abs=0.5))


def test_columns_that_may_be_the_frame_s_get_one_warning():
    plan = strata.build(town()[0], strata=2, n=20, seed=1)
    (warning,) = strata.estimate(plan, value=["guess", "side"]).warnings
    assert warning.startswith('"guess" and "side" have values outside the sample')


@pytest.mark.parametrize("name", ["r.dta", "r.sav", "r.zsav"])
def test_labels_say_what_a_code_means(cli, case, name):
    case("labelled-codes")
    rows, about = pyreadstat.read_dta("r.dta")
    if name != "r.dta":
        labels = about.variable_value_labels
        pyreadstat.write_sav(rows, name, variable_value_labels=labels, compress=name == "r.zsav")
    words = ("strata", "estimate", "plan.gpkg", "--values", name, "--status", "result")
    found = cli.json(*words, "--value", "hours,health,net")
    assert [row["mean"] for row in found["estimates"]] == pytest.approx([320 / 9, 2.5, 2 / 3])
    assert says(found, '666 "Not applicable"', '777 "Refusal"')


def test_negative_codes_are_named_and_then_left_out(cli, job):
    words = job("negative-codes", "--value kids")
    assert says(cli.json(*words), "--missing", "-66", "-88")
    assert cli.json(*words, "--missing", "kids=-66,-88")["mean"] == pytest.approx(2)


def test_one_column_s_code_is_a_real_value_in_another():
    rows = EIGHT.assign(kids=[1, 2, 3, 9, 1, 2, 3, 9], age=[9, 9, 9, 9, 29, 29, 29, 29])
    found = strata.estimate(rows, value=["kids", "age"], missing="kids=9")
    assert found.answer["estimate"].tolist() == pytest.approx([2, 19])


def test_nine_nines_are_refused(cli, job):
    assert "--missing=-999999999" in cli.refusal(*job("nine-nines", "--value income"))


def test_n_a_among_words_is_no_answer(cli, job):
    found = cli.json(*job("na-among-words", "--value net"))
    assert found["mean"] == pytest.approx(2 / 3)
    assert says(found, '"n/a"', "no answer")


def test_na_among_countries_is_namibia():
    found = strata.estimate(EIGHT.assign(born=["NA", "ZA", "BW", "ZA"] * 2), value="born")
    assert found.answer.set_index("variable")["estimate"]["born=NA"] == 0.25
    assert says(found, "so it is a category")


def test_each_of_several_choices_gets_its_share(cli, job):
    words = job("select-multiple", "--value fuel")
    assert says(cli.json(*words), '"wood gas"', "--multiple")
    assert shares(cli.json(*words, "--multiple", "fuel")) == pytest.approx({"gas": 0.75, "wood": 0.75})


def test_those_who_were_not_asked_did_not_refuse(cli, job):
    words = job("not-applicable", "--value rent --status status --by tenure")
    assert says(cli.json(*words), "--among")
    found = cli.json(*words, "--among", "tenure=rent")
    assert (found["mean"], found["total"]) == pytest.approx((100, 1000))


def test_where_chooses_each_unit_s_row():
    visits = pd.DataFrame({"home": [*range(1, 9)] * 2, "visit": np.repeat([1, 2], 8), "y": range(16)})
    with pytest.raises(GeoacsError, match="among its rows with where"):
        strata.estimate(EIGHT, value="y", values=visits, values_id="home")
    found = strata.estimate(EIGHT, value="y", values=visits, values_id="home", where="visit=2")
    assert found.answer["estimate"].tolist() == [11.5]


def test_an_area_s_count_is_not_a_household_s_mean(cli, job):
    words = job("aux-counts", "--value members --aux")
    assert says(cli.json(*words, "persons"), '--aux "persons/hh"')
    assert cli.json(*words, "persons/hh")["total"] == pytest.approx(4410)


def test_a_lost_cluster_narrows_no_limits(cli, job):
    whole, lost = (
        {
            row["domain"]: row
            for row in cli.json(*job("lost-cluster", "--value income --by urb", name))["estimates"]
        }
        for name in ("all.csv", "lost.csv")
    )
    assert (whole["R"]["variance"], lost["R"]["variance"], whole["U"]["variance"]) == pytest.approx(
        (200, 200, 225.25)
    )
    assert lost["U"]["upper"] - lost["U"]["lower"] >= whole["U"]["upper"] - whole["U"]["lower"]


@pytest.mark.parametrize("take", [1, 40])
def test_a_forecast_without_the_households_is_no_headline(cli, case, take):
    case("area-forecast")
    words = "strata build areas.csv --crs EPSG:32639 --id ea --size hh --pred rate --strata 1 --n 4 --take"
    assert "Predicted standard error: not known" in cli(*words.split(), take).stdout


@pytest.mark.slow
def test_500_variables_with_their_own_gaps_go_into_a_file(cli, case):
    case("small-survey")
    ids, rng = read_plan("plan.gpkg").sample["id"], np.random.default_rng(1)
    values = np.where(rng.random((40, 500)) < 0.2, np.nan, rng.normal(50, 5, (40, 500)))
    rows = pd.DataFrame(values, ids).add_prefix("q")
    rows.to_csv("r.csv")
    cli.json(
        "strata", "estimate", "plan.gpkg", "--values", "r.csv", "--value", ",".join(rows), "-o", "out.gpkg"
    )
    long, estimates = (pyogrio.read_dataframe("out.gpkg", layer=name) for name in ("responses", "estimates"))
    totals = (long["final_weight"] * long["value"]).groupby(long["variable"], sort=False).sum()
    assert totals.tolist() == pytest.approx(estimates["total"].tolist())
    assert pytest.approx(values, nan_ok=True) == long["value"].to_numpy().reshape(500, 40).T
    assert long["sample_row"].tolist() == [*range(1, 41)] * 500


# In each export the fifth interview was rejected, and the fourth has no income.
ODK = """SubmissionDate,ident-id,econ-income,econ-fuel,meta-instanceID,KEY,SubmitterID,SubmitterName,\
AttachmentsPresent,AttachmentsExpected,Status,ReviewState,DeviceID,Edits,FormVersion
2024-03-01T08:10:00.000Z,1,100,wood,uuid:a,uuid:a,7,crew,0,0,,approved,collect:x,0,1
2024-03-01T09:10:00.000Z,2,200,wood gas,uuid:b,uuid:b,7,crew,0,0,,,collect:x,0,1
2024-03-01T10:10:00.000Z,3,600,gas,uuid:c,uuid:c,7,crew,0,0,,hasIssues,collect:x,0,1
2024-03-01T11:10:00.000Z,4,,wood,uuid:d,uuid:d,7,crew,0,0,,edited,collect:x,1,1
2024-03-01T12:10:00.000Z,2,9000,gas,uuid:e,uuid:e,7,crew,0,0,,rejected,collect:x,0,1
"""
KOBO = """"start";"ident/id";"econ/income";"econ/fuel";"econ/fuel/wood";"econ/fuel/gas";"_id";"_uuid";\
"_submission_time";"_validation_status";"_notes";"_status";"_submitted_by";"__version__";"_tags";"_index"
"2024-03-01 08:10:00+03:00";"1";"100";"wood";"1";"0";"51";"a";"2024-03-01T18:00:00";"Approved";"";"submitted_via_web";"";"v1";"";"1"
"2024-03-01 09:10:00+03:00";"2";"200";"wood gas";"1";"1";"52";"b";"2024-03-01T18:00:00";"";"";"submitted_via_web";"";"v1";"";"2"
"2024-03-01 10:10:00+03:00";"3";"600";"gas";"0";"1";"53";"c";"2024-03-01T18:00:00";"On Hold";"";"submitted_via_web";"";"v1";"";"3"
"2024-03-01 11:10:00+03:00";"4";"";"wood";"1";"0";"54";"d";"2024-03-01T18:00:00";"";"";"submitted_via_web";"";"v1";"";"4"
"2024-03-01 12:10:00+03:00";"2";"9000";"gas";"0";"1";"55";"e";"2024-03-01T18:00:00";"Not Approved";"";"submitted_via_web";"";"v1";"";"5"
"""  # noqa: E501
SURVEY_SOLUTIONS = """\
interview__key,interview__id,id,income,fuel__1,fuel__2,note,sssys_irnd,has__errors,interview__status,assignment__id
12-34-56-01,0a,1,100,1,0,##N/A##,0.31,0,130,1
12-34-56-02,0b,2,200,1,1,,0.52,0,120,2
12-34-56-03,0c,3,600,0,1,,0.13,0,100,3
12-34-56-04,0d,4,-999999999,1,0,,0.74,1,100,4
12-34-56-05,0e,2,9000,0,1,,0.95,0,65,2
""".replace(",", "\t")


@pytest.mark.parametrize(
    ("name", "text", "wood"),
    [("odk.csv", ODK, "wood"), ("kobo.csv", KOBO, "wood"), ("homes.tab", SURVEY_SOLUTIONS, "1")],
    ids=["ODK Central", "KoboToolbox", "Survey Solutions"],
)
@pytest.mark.usefixtures("cli")
def test_a_survey_app_s_export_goes_in_as_it_is(name, text, wood):
    Path(name).write_text(text, encoding="utf-8")
    found = strata.estimate(EIGHT, values=read_table(name), value=["income", "fuel"], multiple="fuel")
    means = found.estimates.set_index("category")["mean"]
    assert (means.iloc[0], means[wood], len(means)) == pytest.approx((300, 0.75, 3))
    assert says(found, "1 rejected submission")
    expected = ("did not respond", "rejected", "using column")
    assert [each for each in found.warnings if not any(words in each for words in expected)] == []


def test_a_survey_solutions_roster_is_named():
    plan = strata.build(areas(town()[0]), size="homes", take=2, strata=1, n=4, seed=1)
    people = pd.DataFrame({"id": plan.sample["id"].repeat(6).to_numpy(), "age": range(24)})
    people = people.assign(interview__id=[f"h{at // 3}" for at in range(24)], members__id=[1, 2, 3] * 8)
    assert says(strata.estimate(plan, value="age", values=people), "24 rows for 8 interviews")
