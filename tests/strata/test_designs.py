"""Two stages, spread draws, spares and the other designs. All data are synthetic."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from geoacs import GeoacsError, strata
from geoacs.sampling import draws
from tests.sampling import slow
from tests.strata.towns import areas, town

FRAME, ANSWERS = town()
READY = {"pred": "guess", "var": "doubt", "range": 300}


def every_plan(monkeypatch, frame, **options):
    """Each plan that the options can give, with its chance."""
    paths = [()]
    while paths:
        path, taken, chances = paths.pop(), [], []

        def walk(outcomes, path=path, taken=taken, chances=chances):
            samples = list(outcomes)
            if len(taken) >= len(path):
                paths.extend((*taken, other) for other in range(1, len(samples)))
            taken.append(path[len(taken)] if len(taken) < len(path) else 0)
            chances.append(outcomes[samples[taken[-1]]])
            return np.array(samples[taken[-1]])

        monkeypatch.setattr(draws, "pivotal", lambda p, _, walk=walk: walk(slow.pivotal(p)))
        monkeypatch.setattr(draws, "at_random", lambda p, _, walk=walk: walk(slow.at_random(p)))
        yield strata.build(frame, seed=1, **options), np.prod(chances)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ([4, 4], {"strata": 2, "n": 5, "draw": "spread", "spare": 0.3}),
        ([1, 2, 2, 4], {"n": 6, "cluster": "block", "take": 2, "draw": "random"}),
        ([1, 3, 2, 3], {"n": 4, "cluster": "block", "take": 2, "pred": "guess", "method": "cumrootf"}),
        ([5, 2, 1], {"n": 4, "cluster": "block", "take": 2, "cluster_strata": 2, "draw": "random"}),
    ],
)
def test_every_sample_shows_the_stated_probabilities_and_an_unbiased_total(monkeypatch, sizes, options):
    frame, answers = town(sizes)
    drawn, stated, total, whole = pd.Series(0.0, frame["id"]), {}, 0, 0
    for plan, chance in every_plan(monkeypatch, frame, **{"strata": 1, **options}):
        sample = plan.sample[plan.sample["weight"] > 0]
        drawn[sample["id"]] += chance
        stated |= dict(zip(sample["id"], 1 / sample["weight"], strict=True))
        found = strata.estimate(plan, value="income", values=answers.loc[sample.index])
        total, whole = total + chance * found.estimates["total"][0], whole + chance
    assert whole == pytest.approx(1)
    assert drawn.to_dict() == pytest.approx(stated)
    assert total == pytest.approx(answers["income"].sum())


@pytest.mark.slow
@pytest.mark.parametrize("draw", ["random", "spread"])
def test_areas_give_an_unbiased_total_even_if_their_sizes_are_out_of_date(monkeypatch, draw):
    frame, answers = town([2, 3, 4, 3, 9])
    census = areas(frame).assign(homes=[4, 2.5, 3, 1, 30])
    households = answers.assign(id=frame["block"], found=frame.groupby("block")["id"].transform("size"))
    drawn, stated, total = pd.Series(0.0, census["id"]), {}, 0
    for plan, chance in every_plan(monkeypatch, census, strata=1, n=3, size="homes", draw=draw):
        drawn[plan.sample["id"]] += chance
        stated |= dict(zip(plan.sample["id"], plan.sample["cluster_probability"], strict=True))
        seen = households[households["id"].isin(plan.sample["id"])]
        total += (
            chance * strata.estimate(plan, value="income", values=seen, listed="found").estimates["total"][0]
        )
    assert drawn.to_dict() == pytest.approx(stated)
    assert plan.clusters.set_index("cluster")["inclusion"].to_dict() == pytest.approx(drawn.to_dict())
    assert (stated["B04"], stated["B00"]) == pytest.approx((1, 2 * 4 / 10.5))
    assert total == pytest.approx(answers["income"].sum())


def test_a_small_cluster_gives_all_it_has_and_a_huge_one_is_certain():
    frame, answers = town([200, *[2] * 6, *[9] * 20])
    plan = strata.build(frame, strata=1, n=60, cluster="block", take=5, seed=3)
    counts, clusters = plan.sample["block"].value_counts(), plan.clusters.set_index("cluster")
    assert plan.places == 12 == clusters["drawn"].sum() == len(counts)
    assert counts.to_dict() == np.minimum(clusters["size"][counts.index], 5).to_dict()
    assert counts.min() == 2
    assert (clusters["inclusion"]["B00"], clusters["inclusion"].sum()) == pytest.approx((1, 12))
    assert clusters.geometry[frame["block"]].contains(frame.geometry, align=False).all()
    found = strata.estimate(plan, value="income", values=answers.loc[plan.sample.index])
    assert not found.warnings
    assert found.sample["final_weight"].sum() == pytest.approx(len(frame))


def test_a_plan_of_areas_lists_every_area_that_could_be_drawn(tmp_path):
    census = areas(town([2, 3, 4, 3, 9])[0]).assign(homes=[4, 0, 2.5, 3.5, 10]).set_axis([9, 7, 5, 3, 1])
    plan = strata.build(census, strata=1, n=2, size="homes", seed=1)
    plan.to_file(tmp_path / "plan.gpkg")
    clusters, lived_in = gpd.read_file(tmp_path / "plan.gpkg", layer="clusters"), census.drop(7)
    assert clusters["cluster"].tolist() == lived_in["id"].tolist()
    assert clusters["size"].tolist() == [4, 2.5, 3.5, 10]
    assert clusters["inclusion"].tolist() == pytest.approx([0.4, 0.25, 0.35, 1])
    assert clusters.query("drawn == 1")["cluster"].tolist() == plan.sample["id"].tolist()
    assert clusters.geom_equals(lived_in.geometry, align=False).all()


def test_strata_inside_clusters_follow_the_predictions():
    frame = FRAME.assign(guess=np.where(FRAME["id"] % 2, 10.0, 90), doubt=1.0)
    plan = strata.build(frame, **READY, strata=2, n=24, cluster="block", take=4, cluster_strata=2, seed=1)
    large = plan.sample[plan.sample["block"].map(frame["block"].value_counts()) > 4]
    assert set(large.groupby("block")["guess"].mean()) == {50}


def test_with_no_predictions_the_strata_are_compact_and_equal():
    plan = strata.build(FRAME, strata=3, n=30)
    assert np.ptp(plan.strata["size"]) <= 1
    assert plan.strata["sample_size"].tolist() == [10, 10, 10]
    hulls = plan.units.dissolve("stratum").convex_hull
    assert hulls.union_all().area == pytest.approx(hulls.area.sum())
    assert plan.to_dict()["predicted_variance"] is None
    assert list(plan.plot().axes) and "cannot be forecast" in repr(plan)


@pytest.mark.slow
def test_ospats_beats_its_two_baselines_on_its_objective():
    plans = [strata.build(FRAME, **READY, strata=4, n=40, method=m) for m in ("ospats", "cumrootf", "kmeans")]
    assert plans[0].objective < min(plans[1].objective, plans[2].objective)
    bands = plans[1].units.groupby("stratum")["guess"].agg(["min", "max"]).to_numpy().ravel()
    assert (np.diff(bands) >= 0).all()


@pytest.mark.slow
def test_a_target_for_each_group_is_each_group_s_own_target():
    options = {**READY, "strata": 2, "target_cv": 0.02}
    both = strata.build(FRAME, by="side", per_group=True, **options)
    apart = [len(strata.build(part, **options).sample) for _, part in FRAME.groupby("side")]
    assert both.groups["sample_size"].tolist() == apart
    assert both.groups["cv"].between(0.019, 0.02).all()


@pytest.mark.parametrize("options", [{}, {"cluster": "block", "take": 4}])
def test_spares_leave_the_sample_alone_and_count_only_when_used(options):
    plain, plan = (strata.build(FRAME, strata=2, n=24, seed=2, spare=s, **options) for s in (None, 0.25))
    main = plan.sample[plan.sample["spare"] == 0]
    assert main.drop(columns="spare").equals(plain.sample)
    assert (plan.sample["weight"] == 0).sum() == 6
    values = ANSWERS.loc[main.index]
    same = [strata.estimate(each, value="income", values=values) for each in (plain, plan)]
    assert same[0].estimates.equals(same[1].estimates) and not same[1].warnings

    spare = plan.sample[plan.sample["spare"] == 1].iloc[[0]]
    pool = "block" if options else "stratum"
    lost = main[main[pool] == spare[pool].iloc[0]].iloc[[0]]
    found = strata.estimate(
        plan, value="income", values=pd.concat([values.drop(lost.index), ANSWERS.loc[spare.index]])
    )
    weights = found.sample["final_weight"]
    assert (weights[spare.index].item(), weights[lost.index].item()) == pytest.approx(
        (lost["weight"].item(), 0)
    )
    assert "1 spare" in found.warnings[0]


def test_an_area_of_size_0_is_reported_and_never_drawn():
    census = areas(FRAME)
    census.loc[5, "homes"] = 0
    plan = strata.build(census, pred="guess", strata=2, n=59, size="homes", take=4)
    assert "1 area with size 0 (id B05)" in plan.warnings[0]
    assert "B05" not in set(plan.sample["id"])


TWO = {"cluster": "block", "take": 4}


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"block": None}, TWO, '"block" is empty for 1 unit'),
        ({"side": "east"}, {**TWO, "by": "side"}, "B00 lies in more than one group"),
        ({"doubt": -3}, {"size": "doubt"}, 'negative size: "-3"'),
        ({}, {**TWO, "n": 12}, "3 clusters of 4, but a variance needs two clusters from each of 2 strata"),
        ({}, {**TWO, "strata": 31, "n": 400}, "31 strata need 62 clusters"),
        ({}, {**TWO, "n": 400}, "only 60 clusters"),
        ({}, {**TWO, **READY, "n": None, "target_cv": 1e-4}, "cannot be reached"),
        ({}, {"cluster": "block"}, "needs take="),
        ({}, {"take": 4}, "Name the column of clusters"),
        ({}, {**TWO, "size": "doubt"}, "not both"),
        ({}, {**TWO, "cluster_strata": 5}, "needs a dwelling"),
        ({}, {"per_group": True}, "Give both"),
        ({}, {"n": None, "target_cv": 0.1}, "needs a forecast"),
        ({}, {"method": "kmeans"}, "needs predictions"),
        ({}, {"spare": 20}, "such as 0.2"),
    ],
)
def test_bad_input_is_named(change, options, words):
    frame = FRAME.copy()
    for column, value in change.items():
        frame.loc[0, column] = value
    with pytest.raises(GeoacsError, match=words):
        strata.build(frame, **{"strata": 2, "n": 40, **options})
