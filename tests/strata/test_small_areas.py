"""Small areas, against dense algebra, the direct estimator and the truth of synthetic towns."""

import os

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely
from scipy.spatial.distance import cdist

from geoacs import GeoacsError, read_plan, strata
from geoacs.kriging import Variogram
from geoacs.strata.areas import model
from tests import maps

pytestmark = pytest.mark.filterwarnings("ignore::geoacs.GeoacsWarning")
QUICK = {"value": "income", "by": "ward", "log": True, "aux": "area", "seed": 1, "replicates": 200}


def town(seed=0):
    """144 blocks of 16 dwellings in 36 wards, whose log incomes follow the model. Returns the frame and the truth."""
    rng, (east, north) = np.random.default_rng(seed), np.divmod(np.arange(48 * 48), 48)
    block, ward = east // 4 * 12 + north // 4, east // 8 * 6 + north // 8
    centres = np.column_stack(np.divmod(np.arange(144), 12))
    covariance = 0.15 * np.exp(-3 * cdist(centres, centres) / 6) + 0.02 * np.eye(144)
    effects = (np.linalg.cholesky(covariance) @ rng.standard_normal(144))[block] + rng.normal(0, 0.1, 36)[
        ward
    ]
    area, ids = np.exp(rng.normal(4.5, 0.4, len(block))), np.arange(1, len(block) + 1)
    income = np.exp(4 + 0.7 * np.log(area) + effects + rng.normal(0, 0.3, len(block)))
    frame = maps.points(
        50.0 * np.c_[east, north] + [500_000, 4_000_000], 32639, id=ids, area=area, block=block
    )
    truth = pd.DataFrame({"id": ids, "income": income, "people": rng.integers(1, 7, len(ids))})
    return frame.assign(ward=[f"W{each:02}" for each in ward]), truth


def surveyed(frame, truth, seed=1, **design):
    plan = strata.build(frame, **({"strata": 2, "n": 160, "cluster": "block", "take": 4} | design), seed=seed)
    return plan, truth[truth["id"].isin(plan.sample["id"])]


@pytest.fixture(scope="module")
def survey():
    frame, truth = town()
    return frame, truth, *surveyed(frame, truth)


@pytest.fixture(scope="module")
def result(survey):
    return strata.small_areas(survey[2], values=survey[3], **QUICK)


def test_the_likelihood_of_sites_is_that_of_every_response():
    rng, count = np.random.default_rng(1), 40
    at = np.r_[np.arange(12), rng.integers(0, 12, count - 12)]
    sites = model.Sites(at, rng.random((12, 2)), np.arange(12) // 4, np.arange(12) // 2, 12)
    x, z = np.c_[np.ones(count), rng.random((count, 2))], rng.standard_normal(count)
    sample, effects = (
        model.Sample(sites, at, np.c_[x, z]),
        model.Effects(Variogram("exponential", 2, 0, 0.7), 0.3, 0.5),
    )
    fit = sample.fit([(sample.system(effects, np.arange(12)), np.arange(12))])

    dense = 2 * np.exp(-3 * cdist(sites.xy[at], sites.xy[at]) / 0.7) + np.eye(count)
    dense += 0.3 * np.equal.outer(at // 4, at // 4) + 0.5 * np.equal.outer(at // 2, at // 2)
    information = x.T @ np.linalg.solve(dense, x)
    beta = np.linalg.solve(information, x.T @ np.linalg.solve(dense, z))
    squares = (z - x @ beta) @ np.linalg.solve(dense, z - x @ beta)
    determinant = (
        np.linalg.slogdet(dense)[1] + np.linalg.slogdet(information)[1] - np.log(np.bincount(at)).sum()
    )
    assert fit.coefficients == pytest.approx(beta)
    assert fit.root.T @ fit.root == pytest.approx(information)
    assert fit.likelihood == pytest.approx((determinant, squares, count - 3))


def test_the_simulated_surface_has_its_variogram():
    rng, variogram = np.random.default_rng(2), Variogram("exponential", 3, 0, 100)
    steps = np.array([0, 1, 5, 30, 300])
    xy = np.outer(steps, [0.6, 0.8])
    fields = np.hstack([model.simulated_surface(variogram, xy, 200, rng) for _ in range(50)])
    assert np.mean((fields[1:] - fields[0]) ** 2, axis=1) / 2 == pytest.approx(
        variogram.gamma(steps[1:]), rel=0.06
    )


@pytest.mark.slow
def test_the_stated_errors_are_a_little_larger_than_the_true_ones():
    """They are widened for real towns. With the variance times 0.6 or 1.6 this fails."""
    tables = []
    for seed in range(12):
        frame, truth = town(seed)
        plan, answers = surveyed(frame, truth, seed)
        rows = strata.small_areas(plan, values=answers, **QUICK).estimates
        tables.append(rows.assign(truth=truth.groupby(frame["ward"])["income"].mean().to_numpy()))
    rows = pd.concat(tables)
    errors, sampled = rows[["estimate", "direct"]].sub(rows["truth"], axis=0), rows["responses"] > 0
    half = (rows["upper"] - rows["lower"]) / 2
    for stated in (rows["standard_error"], half / 1.96):
        assert 0.6 < np.mean((errors["estimate"] / stated) ** 2) < 1
    held = rows["truth"].between(rows["lower"], rows["upper"])
    assert min(held[sampled].mean(), held[~sampled].mean()) > 0.92
    assert errors["estimate"][sampled].std() < 0.8 * errors["direct"].std()


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("GEOACS_REFERENCE_DATA"), reason="GEOACS_REFERENCE_DATA is not set")
def test_lucas_has_a_smaller_error_and_limits_that_hold():
    from benchmarks.truth import small_areas as study

    frame = study.town("Lucas")
    _, _, ratio, sampled, unsampled, *_ = study.judged(
        study.repeated(frame, study.planned(frame, "Two stages"), 5)
    )
    assert ratio <= 0.65
    assert min(sampled, unsampled) >= 0.9


def test_every_district_has_limits_and_the_direct_estimate_beside_it(survey, result):
    _, _, plan, answers = survey
    rows, direct = (
        result.estimates,
        strata.estimate(plan, values=answers, value="income", by="ward").estimates,
    )
    assert len(rows) == 36
    assert (rows["responses"] == 0).any()
    assert (
        (rows["lower"] > 0) & (rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])
    ).all()
    own, direct = rows[rows["responses"] > 0], direct[direct["responses"] > 0]
    assert own["area"].tolist() == direct["domain"][1:].tolist()
    ours, theirs = own[["direct", "direct_lower", "responses"]], direct[["mean", "lower", "responses"]][1:]
    np.testing.assert_allclose(ours.to_numpy(float), theirs.to_numpy(float))
    assert rows["size"].tolist() == pytest.approx([64] * 36)
    assert rows["total"].sum() == pytest.approx(direct["total"][0])
    assert result.answer.loc["W07", "upper"] == rows["upper"][7]
    assert result.model["covariates"] == ["log area"]
    assert result.warnings == ()


def test_the_units_and_the_order_of_the_responses_change_nothing(survey, result):
    _, _, plan, answers = survey
    other = strata.small_areas(plan, values=answers[::-1].assign(income=1000 * answers["income"]), **QUICK)
    for column in ("estimate", "lower", "upper"):
        assert other.estimates[column].to_numpy() == pytest.approx(1000 * result.estimates[column], rel=0.02)


def test_a_poverty_map_of_people_adds_up_to_the_direct_count(survey):
    frame, truth, plan, answers = survey
    found = strata.small_areas(plan, values=answers, poverty_line="80%", members="people", **QUICK)
    sample = plan.sample.merge(answers).sort_values("income")
    people = sample["weight"] * sample["people"]
    assert found.poverty_line == pytest.approx(
        0.8 * sample["income"][people.cumsum() >= people.sum() / 2].iloc[0]
    )
    rows = found.estimates
    assert rows["total"].sum() == pytest.approx(people[sample["income"] < found.poverty_line].sum())
    assert rows["size"].sum() == pytest.approx(people.sum())
    poor = (truth["people"] * (truth["income"] < found.poverty_line)).groupby(frame["ward"]).sum()
    rates = (poor / truth.groupby(frame["ward"])["people"].sum()).to_numpy()
    assert np.mean((rows["lower"] <= rates) & (rates <= rows["upper"])) > 0.85
    assert rows["lower"].min() >= 0
    assert rows["upper"].max() <= 1


def test_a_census_gives_each_district_exactly():
    frame, truth = town()
    frame = frame[frame["block"] < 12]
    plan = strata.build(frame, strata=1, n=len(frame), seed=1)
    rows = strata.small_areas(plan, values=truth[truth["id"].isin(frame["id"])], **QUICK).estimates
    means = frame.merge(truth).groupby("ward")["income"].mean().to_numpy()
    assert rows[["estimate", "lower", "upper"]].to_numpy() == pytest.approx(np.tile(means, (3, 1)).T)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["one stage", "areas", "refusals", "losses", "next round"])
def test_other_plans_and_responses_add_up_and_follow_the_truth(design):
    (frame, truth), options = town(3), {}
    if design == "areas":
        blocks = frame.dissolve("block", {"area": "mean", "id": "count", "ward": "first"})
        blocks = blocks.rename(columns={"id": "homes"}).rename_axis("id").reset_index()
        plan = strata.build(
            blocks.set_geometry(blocks.envelope), strata=2, n=50, size="homes", take=4, seed=1
        )
        homes = truth.assign(id=frame["block"]).sample(frac=1, random_state=1)
        answers = homes[homes["id"].isin(plan.sample["id"])].groupby("id").head(4)
    elif design == "one stage":
        plan, answers = surveyed(frame, truth, cluster=None, take=None, pred="area")
    elif design == "next round":
        plan = strata.next_round(surveyed(frame, truth, rotation=2)[0], seed=1)
        answers = truth[truth["id"].isin(plan.sample["id"])]
    else:
        truth["income"] -= 500 * (design == "losses")
        plan, answers = surveyed(frame, truth)
    if design == "refusals":
        status = np.resize(["responded"] * 7 + ["refused", "refused", "ineligible"], len(answers))
        answers, options = (
            answers.assign(visit=status, income=answers["income"].where(status == "responded")),
            {"status": "visit"},
        )
    found = strata.small_areas(plan, values=answers, **QUICK, **options)
    direct = strata.estimate(plan, values=answers, value="income", **options).estimates.iloc[0]
    rows, means = found.estimates, truth.groupby(frame["ward"])["income"].mean().to_numpy()
    assert rows["total"].sum() == pytest.approx(direct["total"])
    assert np.average(rows["estimate"], weights=rows["size"]) == pytest.approx(direct["mean"])
    assert np.mean((rows["lower"] <= means) & (means <= rows["upper"])) > 0.85
    assert np.corrcoef(rows["estimate"], means)[0, 1] > 0.7
    assert (found.model["cluster"] == 0) == (design == "one stage")
    assert bool(found.model["shift"]) == (design == "losses")


def test_outlines_go_by_name_or_else_by_place(survey, result):
    frame, truth, plan, answers = survey
    wards = frame.dissolve("ward").reset_index()[["ward", "geometry"]]
    wards = wards.set_geometry(wards.envelope.buffer(25, join_style="mitre"))
    drawn = result.areas.set_index("area").geometry
    assert shapely.contains(drawn[frame["ward"]].to_numpy(), frame.geometry.to_numpy()).all()

    theirs = wards.assign(ward=wards["ward"].str.lower())[:0:-1].to_crs(4326)
    named = strata.small_areas(plan, values=answers, outlines=theirs, **QUICK)
    assert 'has no ward "W00"' in named.warnings[0]
    assert named.areas.centroid.distance(wards.centroid).max() < 0.01

    bare, _ = surveyed(frame.drop(columns="ward"), truth)
    placed = strata.small_areas(bare, values=answers, outlines=wards, **QUICK)
    pd.testing.assert_frame_equal(placed.estimates, result.estimates)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"aux": "people"}, r'no column "people".*must be known for the whole frame'),
        ({"aux": ["area", "block", "area/area"]}, "constant, or follows from the others"),
        ({"by": "county"}, r'no column "county".*outlines='),
        ({"value": "tenure", "poverty_line": 5}, r"has words, such as .*poverty_line= needs an amount"),
        ({"value": "car"}, "only yes and no"),
        ({"value": "one"}, "the same value in every response"),
        ({"value": ["income", "people"]}, "one variable at a time"),
        ({"value": "copy"}, "follow exactly"),
        ({"poverty_line": "low"}, "Give an amount"),
        ({"poverty_line": 0.6}, r'is 0.6, but "income" runs from'),
        ({"members": "gaps"}, "is empty, 0 or negative in 1 response"),
        (
            {"outlines": gpd.GeoDataFrame({"ward": ["x"]}, geometry=[shapely.box(0, 0, 9, 9)], crs=32639)},
            "alike",
        ),
    ],
)
def test_bad_input_gets_one_clear_message(survey, options, words):
    frame, _, plan, answers = survey
    answers = answers.assign(
        tenure=np.resize(["own", "rent", "free"], 160), car=np.resize(["yes", "no"], 160), one=5
    )
    answers = answers.assign(copy=2 * frame["area"], gaps=np.r_[np.nan, np.resize([2, 3], 159)])
    with pytest.raises(GeoacsError, match=words):
        strata.small_areas(plan, values=answers, **(QUICK | options))


def test_a_sample_alone_or_a_tiny_one_is_refused(survey):
    frame, truth, plan, answers = survey
    with pytest.raises(GeoacsError, match="Give the plan itself"):
        strata.small_areas(plan.sample, values=answers, **QUICK)
    plan, answers = surveyed(frame, truth, n=16)
    with pytest.raises(GeoacsError, match="16 responses from 4 places, too few"):
        strata.small_areas(plan, values=answers, **QUICK)


@pytest.mark.slow
def test_the_command_writes_a_map_a_workbook_and_a_report(cli, survey, result):
    _, _, plan, answers = survey
    plan.to_file("plan.gpkg")
    answers.to_csv("answers.csv", index=False)
    words = (
        "strata small-areas plan.gpkg --values answers.csv --value income --by ward --aux area --log --seed 1"
    )
    files = "-o map.gpkg --workbook map.xlsx --report map.html --replicates 200"
    printed = pd.DataFrame(cli.json(*words.split(), *files.split())["areas"])
    assert printed["estimate"].to_numpy() == pytest.approx(result.estimates["estimate"], rel=0.02)
    stored = pyogrio.read_dataframe("map.gpkg", layer="areas")
    assert stored["upper"].tolist() == printed["upper"].tolist()
    assert (stored.area > 0).all()
    cells = list(openpyxl.load_workbook("map.xlsx")["Districts"].values)[3:40]
    assert [row[0] for row in cells] == ["Whole frame", *printed["area"]]
    assert [row[3] for row in cells[1:]] == pytest.approx(printed["estimate"].tolist(), rel=0.1)
    assert "rest on a model" in repr(strata.small_areas(read_plan("plan.gpkg"), values=answers, **QUICK))


def test_a_covariate_of_words_is_refused_with_the_way_to_give_it(survey):
    for method, options in ((strata.small_areas, QUICK), (strata.estimate, {"value": "income"})):
        with pytest.raises(GeoacsError, match=r'"ward" \(aux=\) holds words.*1 and 0'):
            method(survey[2], values=survey[3], **options | {"aux": "ward"})
