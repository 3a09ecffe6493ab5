from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from geoacs import GeoacsError, strata
from geoacs.sampling.draws import at_random
from geoacs.simulate.strata_study import true_efficiency
from tests import maps
from tests.strata import slow
from tests.strata.test_search import build, population


@pytest.mark.slow
def test_predicted_variance_and_efficiency_follow_their_definitions():
    xy, pred, var = population("plain", 150)
    result = build(xy, pred, var, n=40)
    d2, table = slow.squared_differences(xy, pred, var, 300), result.strata
    o = slow.objectives(d2, result.units["stratum"].to_numpy(int))
    variance = (o**2 / table["sample_size"] * (1 - table["sample_size"] / table["size"])).sum() / 150**2
    assert result.predicted_variance == pytest.approx(variance)
    assert result.efficiency == pytest.approx(d2.sum() / 2 / 40 * (1 - 40 / 150) / 150**2 / variance)
    assert result.sample["weight"].sum() == pytest.approx(150)
    assert result.sample.groupby("stratum").size().tolist() == table["sample_size"].tolist()
    for other, rough in result.gains.itertuples(index=False):
        assert rough == pytest.approx(build(xy, pred, var, n=40, strata=other).efficiency, rel=0.05)


@pytest.mark.slow
def test_the_other_allocations():
    xy, pred, var = population("skewed", 400)
    tables = {
        rule: build(xy, pred, var, n=60, allocation=rule)
        for rule in ("neyman", "proportional", "size-weighted")
    }
    assert tables["neyman"].predicted_variance == min(each.predicted_variance for each in tables.values())
    even = build(*population("plain", 400), n=60, allocation="proportional").strata
    assert np.abs(even["sample_size"] - 60 * even["size"] / 400).max() < 1


def test_target_cv_gives_the_smallest_sample_that_reaches_it():
    xy, pred, var = population("plain", 300)
    result = build(xy, pred + 10, var, n=None, target_cv=0.01)
    smaller = build(xy, pred + 10, var, n=len(result.sample) - 1)
    assert result.predicted_variance <= (0.01 * (pred.mean() + 10)) ** 2 < smaller.predicted_variance


def test_groups_are_stratified_apart_and_numbered_on():
    xy, pred, var = population("plain", 200)
    frame = maps.points(xy, 32639, p=pred, v=var, province=np.where(xy[:, 1] > 400, "Van", "Muş"))
    options = {"pred": "p", "var": "v", "range": 300, "strata": 3, "n": 30}
    both, van = (
        strata.build(frame, by="province", **options),
        strata.build(frame.query("province == 'Van'"), **options),
    )
    assert both.strata["group"].tolist() == ["Muş"] * 3 + ["Van"] * 3
    assert both.units["stratum"][van.units.index].tolist() == (van.units["stratum"] + 3).tolist()
    assert len(both.sample) == 30


def test_units_with_no_prediction_are_kept_and_reported():
    xy, pred, var = population("plain", 60)
    pred[[3, 7]] = np.nan
    result = build(xy, pred, var)
    assert result.units["stratum"].isna().to_numpy().nonzero()[0].tolist() == [3, 7]
    assert "2 units with no prediction" in result.warnings[0]
    assert len(result.plot().axes) == 3
    survey = strata.estimate(result.sample, value="p", units=result.units)
    assert "leaves out 2 units" in survey.warnings[-1]


@pytest.mark.parametrize("as_points", [False, True])
def test_the_areas_of_a_grid_are_its_cells_dissolved(as_points):
    cells = maps.grid(np.random.default_rng(0).random((9, 12)), 32639, step=50.0, v=0.01)
    frame = cells.set_geometry(cells.centroid) if as_points else cells
    result = strata.build(frame, pred="y", var="v", range=100, strata=3, n=9)
    dissolved = cells.dissolve(result.units["stratum"]).reset_index(drop=True)
    assert result.areas.symmetric_difference(dissolved).area.max() < 1e-6


def test_scattered_units_lie_in_their_own_strata():
    result = build(*population("plain", 300))
    own = result.areas.geometry.to_numpy()[result.units["stratum"].to_numpy(int) - 1]
    assert result.units.geometry.array.intersects(own).mean() > 0.98


def sample_of(values, labels, rows):
    sizes, drawn = np.bincount(labels), np.bincount(labels[rows])
    h = labels[rows]
    return pd.DataFrame(
        {"stratum": h + 1, "weight": (sizes / drawn)[h], "stratum_size": sizes[h], "y": values[rows]}
    )


@pytest.mark.slow
def test_every_sample_of_a_small_frame_shows_no_bias():
    values, labels = np.array([1.0, 4, 2, 8, 20, 11, 35, 17, 9]), np.array([0] * 4 + [1] * 5)
    samples = [[*a, *b] for a in combinations(range(4), 2) for b in combinations(range(4, 9), 3)]
    rows = pd.concat(
        strata.estimate(sample_of(values, labels, rows), value="y").estimates for rows in samples
    )
    assert rows["total"].mean() == pytest.approx(values.sum())
    assert rows["variance"].mean() == pytest.approx(rows["mean"].var(ddof=0))
    srs = np.var([values[list(rows)].mean() for rows in combinations(range(9), 5)])
    assert true_efficiency(values, labels, np.array([2, 3])) == pytest.approx(srs / rows["mean"].var(ddof=0))


@pytest.mark.slow
def test_repeated_draws_are_unbiased_and_their_limits_cover():
    xy, pred, var = population("plain", 1500)
    rng = np.random.default_rng(1)
    truth, design = pred + rng.normal(0, np.sqrt(var)), build(xy, pred, var, n=60)
    labels, sizes = design.units["stratum"].to_numpy(int) - 1, design.strata["sample_size"].to_numpy()
    members = [np.flatnonzero(labels == h) for h in range(len(sizes))]
    pools = [(rows, np.full(len(rows), n / len(rows))) for rows, n in zip(members, sizes, strict=True)]
    draws = (np.hstack([rows[at_random(chances, rng)] for rows, chances in pools]) for _ in range(1000))
    samples = (sample_of(truth, labels, drawn) for drawn in draws)
    rows = pd.concat(strata.estimate(sample, value="y").estimates for sample in samples)
    assert abs(rows["mean"].mean() - truth.mean()) < 3 * rows["mean"].sem()
    assert 0.93 <= ((rows["lower"] < truth.mean()) & (truth.mean() < rows["upper"])).mean() <= 0.97


def test_one_stratum_gives_students_limits():
    values = np.array([3.0, 8, 1, 9, 4])
    sample = pd.DataFrame({"stratum": 1, "weight": 2e8, "stratum_size": 1e9, "y": values})
    row = strata.estimate(sample, value="y", level=0.9).estimates.iloc[0]
    assert (row["lower"], row["upper"]) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval(0.9)
    )


def test_non_response_is_reweighted_within_the_stratum_whether_rows_are_empty_or_deleted():
    sample = pd.DataFrame(
        {"stratum": [1, 1, 1, 2, 2], "weight": [10, 10, 10, 5, 5], "y": [1, np.nan, 3, 9, 11]}
    )
    sample["stratum_size"] = [30, 30, 30, 10, 10]
    for form in (sample, sample.dropna()):
        result = strata.estimate(form, value="y")
        assert result.to_dict()["mean"] == pytest.approx(4)
        assert result.to_dict()["variance"] == pytest.approx(0.75**2 * (1 - 2 / 30) + 0.25**2 * (1 - 2 / 10))
        assert "1 of 5" in result.warnings[0]
    assert "borrows" in strata.estimate(sample.drop(0), value="y").warnings[1]
    for silent in (sample.assign(y=[np.nan] * 3 + [9, 11]), sample[3:], sample[:3]):
        with pytest.raises(GeoacsError, match="no response from stratum"):
            strata.estimate(silent, value="y", units=pd.DataFrame({"stratum": [1] * 30 + [2] * 10}))


def test_a_dict_of_responses_gives_each_variable_its_own_values():
    plan = build(*population("plain", 60))
    ids, income, weights = (plan.sample[name].to_numpy() for name in ("unit_id", "p", "weight"))
    rows = pd.DataFrame({"income": income, "rent": income**2}, index=ids)
    for values in (rows.to_dict("index"), dict(zip(ids, rows.to_numpy().tolist(), strict=True))):
        totals = strata.estimate(plan, value=["income", "rent"], values=values).estimates["total"]
        assert totals.tolist() == pytest.approx([weights @ income, weights @ income**2])
    with pytest.raises(GeoacsError, match="needs 2 values for each id"):
        strata.estimate(plan, value=["income", "rent"], values=rows["income"].to_dict())
    alone = strata.estimate(plan, value="income", values=rows["income"])
    assert alone.to_dict()["total"] == pytest.approx(weights @ income)


def test_responses_are_gathered_from_the_units_the_sample_and_a_table():
    plan = build(*population("plain", 60))
    ids, truth = plan.sample["unit_id"], plan.sample["p"]
    units = plan.units.assign(y=truth[:4])
    sample = plan.sample.assign(y=truth[4:8])
    result = strata.estimate(
        sample, value="y", units=units, values=dict(zip(ids[8:], truth[8:], strict=True))
    )
    assert result.to_dict()["total"] == pytest.approx(plan.sample["weight"] @ truth)
    weighed = strata.estimate(plan, value="weight", values=dict(zip(ids, truth, strict=True)))
    assert weighed.to_dict()["total"] == result.to_dict()["total"]
    with pytest.raises(GeoacsError, match="code for missing data"):
        strata.estimate(plan, value="y", values=dict(zip(ids, [-9999, *truth[1:]], strict=True)))


@pytest.mark.parametrize(("column", "factor"), [("weight", 0), ("weight", 1.1), ("stratum_size", 2)])
def test_edited_design_columns_are_refused(column, factor):
    plan = build(*population("plain", 60))
    edited = plan.sample.astype({column: float})
    edited.loc[edited.index[0], column] *= factor
    with pytest.raises(GeoacsError, match="do not fit the design"):
        strata.estimate(edited, value="p", units=plan.units)
