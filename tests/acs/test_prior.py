"""Priors, spread draws, plans at equal cost, and repeats. All maps but the gorillas' are synthetic."""

from collections import defaultdict
from itertools import product

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geoacs
from benchmarks.truth import priors
from geoacs import GeoacsError, acs
from geoacs.acs.estimators import Estimators
from geoacs.acs.networks import Networks
from geoacs.acs.population import Population
from geoacs.io import read_run
from geoacs.sampling.spread import SpreadDraws
from tests import maps
from tests.acs import slow

GIVEN = {"value": "y", "condition": ">=1"}


def small(size, seed):
    """An irregular map whose prior is wrong, 0 in one unit and far above the rest in another."""
    frame = maps.irregular(size, seed)
    frame["x"] *= np.r_[0, 6, np.ones(size - 2)]
    return frame.assign(known=frame["y"] == frame["y"].max(), spread_order=np.arange(size)[::-1])


def every_sample(frame, n, share=2 / 3, spread=True):
    """The chance of each set of draws, from the overlap of each unit with each zone."""
    p = (1 - share) / len(frame) + share * frame["x"].to_numpy() / frame["x"].sum()
    ends = dict(zip(range(len(p))[::-1], n * np.cumsum(p[::-1]), strict=True))
    draws, start = [], 0
    for size in [2] * (n // 2 - 1) + [2 + n % 2] if spread else [n]:
        shares = {i: (min(end, start + size) - max(end - n * p[i], start)) / size for i, end in ends.items()}
        draws, start = draws + [[each for each in shares.items() if each[1] > 1e-12]] * size, start + size
    chances = defaultdict(float)
    for sample in product(*draws):
        units, each = zip(*sample, strict=True)
        chances[tuple(sorted(units, reverse=True))] += np.prod(each)
    return list(chances), np.array(list(chances.values()))


@pytest.mark.parametrize(
    ("size", "n", "options"),
    [
        (9, 4, {"prior": "x"}),
        (10, 5, {"prior": "x", "prior_share": 0.9}),
        (8, 7, {"prior": "x", "known": "known"}),
        (9, 6, {"draw": "spread"}),
        (7, 3, {"prior": "x", "draw": "random"}),
    ],
)
def test_every_sample_shows_no_bias_and_gives_the_exact_plan(size, n, options):
    frame = small(size, size + n)
    share = options.get("prior_share", 2 / 3) if "prior" in options else 0
    samples, chances = every_sample(frame, n, share, options.get("draw") != "random")
    truth, population = slow.Population(frame, 1), Population.of(frame, **options)
    networks = Networks.of_population(population.designs(["simple"], ">=1")[0], truth.y, population.known)
    estimators = Estimators(population.initial_design.of_size(n), networks, truth.y)
    plans = acs.plan(frame, **GIVEN, **options, n=n, replicates=0, travel_cost=3).plans
    for name in ("ht", "hh"):
        means, variances = getattr(estimators, name)(np.array(samples))
        variance = chances @ (means - truth.y.mean()) ** 2
        assert chances @ means == pytest.approx(truth.y.mean(), rel=1e-10)
        assert chances @ variances == pytest.approx(variance, rel=1e-9)
        row = plans.query("design == 'simple' and estimator == @name").iloc[0]
        assert row["variance"] == pytest.approx(variance, rel=1e-9)
    trips = [{*sample, *population.known} for sample in samples]
    finals = [list(truth.final(units)) for units in trips]
    cost = chances @ [len(final) + 3 * len(units) for final, units in zip(finals, trips, strict=True)]
    assert row["expected_size"] == pytest.approx(chances @ [len(final) for final in finals])
    assert row["expected_finds"] == pytest.approx(chances @ [truth.y[final].sum() for final in finals])
    assert row["cost"] == pytest.approx(cost)
    if "known" not in options:
        assert row["p_empty"] == pytest.approx(
            chances @ [not truth.meets[list(each)].any() for each in samples]
        )
        assert row["efficiency"] == pytest.approx(truth.y.var(ddof=1) * (4 / cost - 1 / size) / variance)


@pytest.mark.slow
def test_totals_and_changes_are_unbiased_with_a_prior_known_and_inaccessible_units():
    before = small(5, 3)
    before["status"] = np.where(before.index == before["y"].nlargest(2).index[1], "inaccessible", "")
    after, options = before.assign(y=np.roll(before["y"], 2)), GIVEN | {"prior": "x", "known": "known"}
    totals = [frame["y"][frame["status"] == ""].sum() for frame in (before, after)]
    (samples, chances), rows = every_sample(before, 4), []
    for sample in samples:
        first = acs.estimate(before, **options, initial=sample, estimators=["ht", "hh"])
        change = acs.estimate(after, **options, initial=sample[::-1], estimators="hh", since=first).changes
        lines = first.estimates[:2]
        variances = lines.get("total_variance", lines["variance"] * 25)
        rows.append([[*lines["total"], change["change"][0]], [*variances, change["variance"][0]]])
    estimates, variances = np.transpose(rows, (1, 0, 2))
    truths = [totals[0], totals[0], totals[1] - totals[0]]
    assert chances @ estimates == pytest.approx(truths, rel=1e-10)
    assert chances @ variances == pytest.approx(chances @ (estimates - truths) ** 2, rel=1e-9)
    plans = acs.plan(before, **options, n=4, replicates=0).plans
    assert plans["variance"].to_numpy() * 25 == pytest.approx((chances @ variances)[:2])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=12), st.integers(1, 15))
def test_zones_share_out_each_units_chance(weights, n):
    p = np.array(weights) / sum(weights)
    draws = SpreadDraws(p, np.arange(len(p))[::-1], n)
    assert draws.unit_sizes @ draws.sample_sizes == pytest.approx(n * p)
    assert draws.unit_sizes.sum(axis=0) == pytest.approx(1)
    drawn = draws.draw(np.random.default_rng(0), 4000)
    assert np.bincount(drawn.ravel(), minlength=len(p)) / 4000 == pytest.approx(n * p, abs=0.08)


def test_joint_inclusion_and_the_least_chance_equal_the_enumeration():
    frame = small(9, 13)
    samples, chances = every_sample(frame, 5)
    network = slow.Population(frame, 1).network
    richest = max(samples, key=lambda sample: len({network[i] for i in sample if frame["y"][i] >= 1}))
    result = acs.estimate(frame, **GIVEN, prior="x", initial=richest)
    groups = result.units.groupby("network").groups.values()
    hit = np.array([[bool({*sample} & {*units}) for units in groups] for sample in samples]) * 1.0
    assert result.joint_inclusion.to_numpy() == pytest.approx(hit.T * chances @ hit)
    assert result.p_missed == pytest.approx(
        max(chances @ [i not in each for each in samples] for i in range(9))
    )


@pytest.fixture
def plots():
    frame = geoacs.simulate.clustered_grid(8, clusters=3, seed=2)[["id", "count", "geometry"]]
    frame = frame.set_geometry(frame.scale(100, 100, origin=(0, 0)).translate(500_000, 4_400_000), crs=32636)
    return frame.assign(habitat=np.arange(64) % 7 * 1.0)


def drawn(plots, **options):
    return acs.draw(
        plots.drop(columns="count"), **{"value": "y", "condition": ">1", "n": 12, "seed": 1} | options
    )


def finished(survey, values):
    while not survey.complete:
        survey = survey.next(values[survey.to_visit].to_dict())
    return survey


def raster(path, values, step, west=500_000, nodata=None):
    place = {"crs": "EPSG:32636", "transform": rasterio.Affine(step, 0, west, 0, -step, 4_400_800)}
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, dtype="float64", nodata=nodata, **place
    ) as file:
        file.write(values, 1)
    return geoacs.read_frame(path)


def layer(*shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes).translate(500_000, 4_400_000), crs=32636)


@pytest.mark.parametrize("step", [40, 160])
def test_a_raster_is_averaged_by_area(plots, tmp_path, step):
    cells = raster(tmp_path / "a.tif", np.random.default_rng(0).random((800 // step,) * 2), step)
    squares, values = cells.buffer(step / 2, cap_style="square"), cells.iloc[:, 0]
    expected = [squares.intersection(unit).area @ values / unit.area for unit in plots.geometry]
    assert drawn(plots, prior=cells).units["prior"].tolist() == pytest.approx(expected)
    moved = drawn(plots.to_crs(4326), prior=cells).units["prior"]
    assert np.corrcoef(moved, expected)[0, 1] > 0.75


def test_features_fade_with_distance_and_polygons_cover(plots):
    points, line = (
        layer(shapely.Point(120, 300), shapely.Point(700, 90), n=[1, 3]),
        shapely.LineString([(0, 0), (0, 800)]),
    )
    kernels = [np.exp(-0.5 * (plots.centroid.distance(point) / 200) ** 2) for point in points.geometry]
    for options, expected in (({}, sum(kernels)), ({"prior_column": "n"}, kernels[0] + 3 * kernels[1])):
        survey = drawn(plots, prior=points.to_crs(4326), prior_distance=200, **options)
        assert survey.units["prior"].tolist() == pytest.approx(expected.tolist())
    east = plots.centroid.x - 500_000
    faded = drawn(plots, prior=layer(line, line), prior_distance=200).units["prior"]
    assert faded.tolist() == pytest.approx(np.exp(-0.5 * (east / 200) ** 2).tolist())
    forest = layer(shapely.box(0, 0, 125, 800), shapely.box(50, 0, 100, 800))
    assert drawn(plots, prior=forest).units["prior"].tolist() == pytest.approx(
        np.clip(1.75 - east / 100, 0, 1).tolist()
    )


def test_gaps_get_the_mean_and_are_named(plots, tmp_path):
    survey = drawn(plots, prior=raster(tmp_path / "a.tif", np.array([[2.0, -1], [4, 9]]), 400, nodata=-1))
    assert survey.units["prior"].value_counts().to_dict() == {2: 16, 4: 16, 5: 16, 9: 16}
    assert "16 of the 64 units" in survey.warnings[0] and "the mean of the others, 5" in survey.warnings[0]


def test_negative_cells_matter_only_on_the_units(plots, tmp_path):
    coast = np.array([[2.0, 3, -0.4], [4, 9, -0.1]])
    survey = drawn(plots, prior=raster(tmp_path / "a.tif", coast, 400))
    assert survey.units["prior"].round(9).value_counts().to_dict() == {2: 16, 3: 16, 4: 16, 9: 16}
    coast[0, 0] = -0.2
    with pytest.raises(GeoacsError, match=r"negative values on 16 of the 64 units: .* Its lowest is -0\.4"):
        drawn(plots, prior=raster(tmp_path / "b.tif", coast, 400))
    with pytest.raises(GeoacsError, match="If -9999 means no data, give missing="):
        drawn(plots, prior=raster(tmp_path / "c.tif", np.where(coast < 0, -9999, coast), 400))


@pytest.mark.slow
def test_two_rounds_are_not_taken_for_each_other(plots, cli):
    counts = plots.set_index("id")["count"]
    (first := finished(drawn(plots), counts)).to_file("first.gpkg")
    (again := acs.draw(first.units, repeat=first)).to_file("second.gpkg")
    assert "another round" in cli.refusal("acs", "next", "second.gpkg", "--values", "first.gpkg")
    assert geoacs.read_survey("second.gpkg").to_visit == again.to_visit
    drawn(plots).to_file("copy.gpkg")
    assert geoacs.update_survey("copy.gpkg", values="first.gpkg").complete
    second = finished(again, 2 * counts)
    assert "runs backwards" in " ".join(first.estimate(since=second).warnings)
    assert "runs backwards" not in " ".join(second.estimate(since=first).warnings)


def test_bad_priors_get_one_clear_message(plots, tmp_path):
    far, point = layer(shapely.Point(90_000, 0)), layer(shapely.Point(50, 50))
    for options, message in [
        ({"prior": plots["habitat"] - 1}, "negative value"),
        ({"prior": plots["habitat"] * 0}, "0 to every unit"),
        ({"prior": raster(tmp_path / "a.tif", np.ones((4, 4)), 100, west=700_000)}, "lies elsewhere"),
        ({"prior": far, "prior_distance": 200}, "lies elsewhere"),
        ({"prior": far.set_geometry(far.buffer(9))}, "lies elsewhere"),
        ({"prior": point}, "prior_distance="),
        ({"prior": "habitat.tif"}, "read_frame"),
        ({"prior": "habitat", "prior_share": 1}, "below 1"),
        ({"prior_share": 0.5}, "Give prior= too"),
        ({"prior": "habitat", "budget": 30}, "no unbiased estimator for budget= with prior="),
        ({"prior": "habitat", "strata": "habitat"}, "different ways to draw"),
    ]:
        with pytest.raises(GeoacsError, match=message):
            drawn(plots, **options)
    with pytest.raises(GeoacsError, match="a spread draw cannot have given"):
        acs.estimate(plots, value="count", condition=">1", prior="habitat", initial=[0, 1, 8, 9])


def test_the_draw_does_not_depend_on_the_rows_and_is_repeated_by_its_options(plots):
    survey = drawn(plots, prior="habitat")
    shuffled = drawn(plots.sample(frac=1, random_state=1), **survey.options)
    assert sorted(shuffled.to_visit) == sorted(survey.to_visit)


@pytest.mark.slow
def test_a_stored_survey_needs_no_prior_file_and_is_repeated(plots, cli, tmp_path):
    plots.drop(columns="count").to_file("plots.gpkg")
    raster(path := tmp_path / "habitat.tif", np.arange(16.0).reshape(4, 4), 200)
    job = "acs draw plots.gpkg --value y --condition >1 --n 13 --seed 1 -o first.gpkg --prior".split()
    first = cli.json(*job, path)
    path.unlink()
    assert read_run(tmp_path / "first.gpkg")["format_version"] == 3
    assert cli.json(*"acs draw --repeat first.gpkg -o second.gpkg".split())["to_visit"] == first["to_visit"]
    counts = plots.set_index("id")["count"]
    for name, values in (("first.gpkg", counts), ("second.gpkg", 3 * counts)):
        geoacs.update_survey(name, values=values.to_dict())
    answer = cli.json(*"acs estimate second.gpkg --since first.gpkg --per ha --plot change.png".split())
    (change,), earlier = answer["changes"], geoacs.read_survey("first.gpkg").estimate().estimates
    totals = [
        next(row["total"] for row in rows if row["estimator"] == "hh")
        for rows in (earlier.to_dict("records"), answer["estimates"])
    ]
    assert change["change"] == pytest.approx(totals[1] - totals[0])
    assert change["density_upper"] == pytest.approx(change["upper"] / 64)


def test_a_job_with_a_column_as_its_prior_runs_again(plots, cli, tmp_path):
    plots.to_file("plots.gpkg")
    (tmp_path / "jobs").mkdir()
    job = "acs estimate plots.gpkg --value count --condition >1 --n 8 --prior".split()
    answer = cli.json(*job, "habitat", "--save-job", tmp_path / "jobs" / "job.toml")
    assert cli.json("run", tmp_path / "jobs" / "job.toml")["estimates"] == answer["estimates"]
    assert "neither a file nor a column" in cli.refusal(*job, "habitt")


def test_a_repeat_refuses_what_would_bias_it(plots):
    plots = plots.assign(rich=plots["id"] == 5)
    last, frame = drawn(plots, prior="habitat", known="rich"), plots.drop(columns="count")
    assert sorted(acs.draw(frame[::-1], repeat=last).to_visit) == last.to_visit
    for units, options, message in [
        (frame, {"repeat": drawn(plots, budget=30)}, "stopping rule"),
        (frame, {"prior": layer(shapely.Point(50, 50)), "prior_distance": 200}, "would bias"),
        (frame.assign(rich=frame["id"] < 7), {}, "would bias"),
        (frame.assign(habitat=frame["habitat"] + 1), {}, "would bias"),
        (frame, {"n": 20}, "Leave out n="),
        (frame[1:], {}, "the same units"),
    ]:
        with pytest.raises(GeoacsError, match=message):
            acs.draw(units, **{"repeat": last} | options)


def test_a_change_names_the_plots_reached_once_and_needs_the_same_draws(plots):
    counts = plots.set_index("id")["count"]
    last = finished(drawn(plots), counts)
    again = acs.draw(last.units, repeat=last)
    assert again.options["repeat"] != acs.draw(last.units, repeat=last).options["repeat"]
    result = finished(again.next({(cliff := again.to_visit[0]): "inaccessible"}), counts).estimate(since=last)
    assert any(f"inaccessible in the other: {cliff}." in warning for warning in result.warnings)
    with pytest.raises(GeoacsError, match="other initial units"):
        finished(drawn(plots, seed=2), counts).estimate(since=last)


def test_a_plan_spends_its_budget_with_and_without_the_prior(plots):
    options = {
        "value": "count",
        "condition": ">1",
        "budget": 60,
        "travel_cost": 3,
        "replicates": 20,
        "seed": 1,
    }
    plan = acs.plan(plots, **options, prior=plots["count"] + 0.0)
    rows = plan.plans.query("quote").set_index(["prior", "design"])
    assert len(rows) == 4 and rows["cost"].between(54, 60).all()
    assert rows.loc[(False, "none"), ["n", "efficiency"]].tolist() == [15, pytest.approx(1)]
    assert rows.loc[(True, "none"), "efficiency_if_wrong"] < 1 < rows.loc[(True, "none"), "efficiency"]
    assert "very map" in plan.warnings[0] and "with the prior" in " ".join(repr(plan).split())
    assert not acs.plan(plots, **options, prior="habitat").warnings


@pytest.mark.slow
def test_the_key_to_a_plan_lies_on_no_bar(plots):
    plan = acs.plan(plots, value="count", budget=60, travel_cost=3, prior="habitat", replicates=0)
    figure = plan.plot()
    figure.draw_without_rendering()
    (ax,) = (ax for ax in figure.axes if ax.get_legend())
    assert not any(
        bar.get_window_extent().overlaps(ax.get_legend().get_window_extent()) for bar in ax.patches
    )


def test_a_prior_that_covers_a_common_species_is_not_taken_for_the_truth(plots):
    random = np.random.default_rng(1)
    frame = plots.assign(trees=random.poisson(1.5, len(plots)), slope=random.uniform(1, 9, len(plots)))
    options = {"value": "trees", "condition": ">3", "n": 10, "replicates": 0}
    assert not acs.plan(frame, **options, prior="slope").warnings
    assert "very map" in acs.plan(frame, **options, prior=frame["slope"] * (frame["trees"] > 0)).warnings[0]


def test_a_habitat_map_without_its_column_is_said_to_guide_nothing():
    habitat = geoacs.read_frame(geoacs.data_file("synthetic_habitat.geojson"))
    frame, options = (
        geoacs.make_grid(habitat, cell=500),
        {"value": "nests", "condition": ">0", "n": 6, "seed": 1},
    )
    (warning,) = acs.draw(frame, **options, prior=habitat).warnings
    assert "covers 100%" in warning and 'prior_column=: it has "suitability"' in warning
    assert not acs.draw(frame, **options, prior=habitat, prior_column="suitability").warnings
    assert not acs.draw(frame, **options, prior=habitat[habitat["habitat"] == "forest"]).warnings


def test_the_account_of_a_step_gives_the_range_of_the_prior_and_of_the_values(plots):
    frame = plots.assign(slope=np.linspace(1, 9, len(plots)))
    survey = acs.draw(frame, value="trees", condition=">30", n=20, prior="slope", seed=1)
    step = survey.next({id: count for count, id in enumerate(survey.to_visit)})
    read = step.reading.set_index("input")["columns"]
    assert (read["survey"]["slope"]["least"], read["survey"]["slope"]["greatest"]) == (1, 9)
    assert read["values"]["trees"]["greatest"] == len(survey.to_visit) - 1


@pytest.mark.slow
def test_limits_allow_for_the_ground_that_the_prior_neglects():
    habitat = geoacs.read_frame(geoacs.data_file("synthetic_habitat.geojson"))
    frame = geoacs.make_grid(habitat, cell=100, min_share=0.25)
    frame["y"] = geoacs.read_table(geoacs.data_file("synthetic_nests.csv"))["y2025"].to_numpy()
    options = {"prior": habitat, "prior_column": "suitability", "n": 120, "estimators": "ht", "seed": 1}
    held, plain = (
        acs.plan(frame, value="y", condition=">=5", limits=scale, **options).plans.iloc[0]
        for scale in ("log", "t")
    )
    assert plain["coverage"] < 0.92 < held["coverage"]
    assert held["width"] < 1.6 * plain["width"]


@pytest.mark.slow
def test_earlier_nests_find_the_later_ones(reference):
    frame, prior = priors.gorillas()
    rows = priors.measured(frame, prior, ">=3", samples=1000).query("prior")
    assert len(rows) == 2 and (rows["efficiency"] >= 3.3).all()
    assert rows["coverage"].between(0.94, 0.985).all()
    assert rows["expected_size"].between(198, 200).all()
    assert 0.93 < priors.change_coverage(">=3") < 0.975
