import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal
from numpy.testing import assert_allclose

from geoacs import GeoacsError
from geoacs.kriging import krige
from geoacs.kriging.variogram import MODELS
from tests.kriging.slow import MODEL, field, points, scattered, universal_kriging


def answers(samples, onto, **options):
    return (
        krige(samples, onto=onto, value="z", diagnostics=False, **options).units[["pred", "var"]].to_numpy()
    )


def test_the_frame_comes_back_as_it_went_in(pilot, frame):
    frame = frame.set_axis([f"u{n % 40}" for n in range(50)]).assign(pred=1)
    frame.attrs["source"] = "units.shp"
    before = pilot.copy(), frame.copy()
    units = krige(pilot, onto=frame, value="z").units
    assert_geodataframe_equal(
        units.drop(columns=["pred", "var"]), frame.rename(columns={"pred": "pred_input"})
    )
    assert units.attrs == frame.attrs and pilot.attrs == {}
    assert_geodataframe_equal(pilot, before[0])
    assert_geodataframe_equal(frame, before[1])


def test_row_order_changes_nothing(pilot, frame):
    assert_allclose(answers(pilot[::-1], frame[::-1])[::-1], answers(pilot, frame))


def test_polygons_stand_for_their_centroids(pilot, frame):
    assert_allclose(
        answers(pilot, frame.set_geometry(frame.buffer(9)), **MODEL), answers(pilot, frame, **MODEL)
    )


def test_with_a_nugget_nothing_jumps_at_a_sample(pilot):
    at, beside = (answers(pilot, pilot.set_geometry(pilot.translate(dx)), **MODEL) for dx in (0, 1e-5))
    assert_allclose(at, beside, atol=1e-6)
    assert (at[:, 1] > MODEL["nugget"]).all()


def test_without_a_nugget_a_sample_is_honoured(pilot):
    assert_allclose(answers(pilot, pilot, **MODEL | {"nugget": 0}), np.c_[pilot.z, 0 * pilot.z], atol=1e-8)


def test_duplicates_without_a_nugget_count_as_their_mean(pilot, frame):
    twice = pd.concat([pilot.assign(z=pilot.z + 1), pilot.assign(z=pilot.z - 1)])
    result = krige(twice, onto=frame, value="z", **MODEL | {"nugget": 0})
    assert_allclose(result.units[["pred", "var"]], answers(pilot, frame, **MODEL | {"nugget": 0}))
    assert "160 samples lie at 80 places" in result.warnings[0]


@pytest.mark.parametrize("model", MODELS)
def test_near_duplicates_and_smooth_models_stay_solvable(frame, model):
    xy = np.vstack([scattered(150), scattered(20) + 1e-5])
    smooth = points(xy, z=np.sin(xy[:, 0] / 300))
    pred, var = answers(smooth, frame, model=model, psill=1, nugget=0, range=2000).T
    assert_allclose(pred, np.sin(scattered(50, 1)[:, 0] / 300), atol=0.1)
    assert (var > 0).all()


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_huge_and_tiny_values_are_as_well_conditioned(pilot, frame, factor):
    assert_allclose(
        answers(pilot.assign(z=pilot.z * factor), frame) / [factor, factor**2], answers(pilot, frame)
    )


def test_skewed_prices_stay_positive_under_log(pilot, frame):
    assert (answers(pilot.assign(z=np.exp(3 * pilot.z)), frame, log=True) > 0).all()


def test_many_dwellings_at_one_address_get_one_answer(pilot, frame):
    assert_allclose(answers(pilot, frame.iloc[[7] * 30]), answers(pilot, frame)[[7] * 30])


def test_towns_far_apart():
    def towns(n, seed):
        return np.vstack([scattered(n, seed + town) + np.array([150_000 * town, 0]) for town in range(3)])

    xy, targets = towns(60, 0), towns(20, 9)
    pred, var, _ = universal_kriging(xy, field(xy), targets)
    found = answers(points(xy, z=field(xy)), points(targets), model="exponential")
    assert np.sqrt(np.mean((found[:, 0] - pred) ** 2 / var)) < 0.25


@pytest.mark.parametrize(
    ("samples_crs", "frame_crs"), [(4326, 32639), (32639, 4326), (4326, 4326), (32640, 32639)]
)
def test_any_crs_gives_the_same_map(pilot, frame, samples_crs, frame_crs):
    def moved(table, crs):
        table = table.to_crs(crs)
        return table.assign(x=table.geometry.x, y=table.geometry.y)

    options = MODEL | {"trend": ["x", "y"]}
    result = krige(moved(pilot, samples_crs), onto=moved(frame, frame_crs), value="z", **options)
    assert result.units.crs == result.samples.crs == frame_crs
    assert_allclose(result.units[["pred", "var"]], answers(pilot, frame, **options), rtol=2e-3)


def test_a_column_named_x_that_is_no_coordinate_is_used(pilot, frame):
    renamed = (table.rename(columns={"area": "x"}) for table in (pilot, frame))
    assert_allclose(answers(*renamed, trend="x"), answers(pilot, frame, trend="area"))


def test_a_constant_and_an_exact_trend_have_no_error(pilot, frame):
    assert_allclose(answers(pilot.assign(z=0.1), frame, log=True), [[0.1, 0]] * 50)
    found = answers(pilot.assign(z=3 + 2 * pilot["area"]), frame, trend="area")
    assert_allclose(found, np.c_[3 + 2 * frame["area"], np.zeros(50)])


def test_a_pure_nugget_gives_the_mean(pilot, frame):
    assert_allclose(answers(pilot, frame, psill=0, nugget=2), [[pilot.z.mean(), 2 + 2 / 80]] * 50)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_given_variogram_needs_few_samples(n):
    xy, target = scattered(n), scattered(1, 1)
    result = krige(points(xy, z=field(xy)), onto=points(target), value="z", **MODEL)
    assert_allclose(result.units[["pred", "var"]].T, universal_kriging(xy, field(xy), target)[:2])
    assert repr(result) and result.plot("variogram")


def test_noise_and_false_confidence_are_warned_of(pilot, frame):
    noise = pilot.assign(z=np.random.default_rng(0).normal(0, 9, 80))
    no_structure, too_sure = krige(noise, onto=frame, value="z", seed=1, **MODEL).warnings
    assert "no spatial structure" in no_structure and "too small" in too_sure


def test_a_sample_with_no_value_is_left_out(pilot, frame):
    assert_allclose(answers(pilot.assign(z=pilot.z.mask(pilot.index == 0)), frame), answers(pilot[1:], frame))


def test_units_that_cannot_be_predicted_stay(pilot, frame):
    holed = frame.copy()
    holed.loc[0, "area"], holed.loc[1, "geometry"], holed.loc[2, "geometry"] = np.nan, None, shapely.Point()
    result = krige(pilot, onto=holed, value="z", trend="area")
    found = result.units[["pred", "var"]].to_numpy()
    assert np.isnan(found[:3]).all()
    assert_allclose(found[3:], answers(pilot, frame, trend="area")[3:])
    assert "kept without a prediction: rows 1, 2 and 3" in result.warnings[0]
    assert "3 without a prediction" in str(result.details()) and result.plot()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t, {"psill": -1}, "psill= is -1. Give a number of 0 or more"),
        (lambda t: t, {"nugget": -1}, "nugget= is -1"),
        (lambda t: t, {"range": 0}, "range= is 0"),
        (lambda t: t, {"psill": 0, "nugget": 0}, "the values vary"),
        (lambda t: t, {"model": "linear"}, "Choose from: exponential"),
        (lambda t: t, {"trend": ["area", "area"]}, "follows from the other columns"),
        (lambda t: t.assign(area=0.1), {"trend": "area"}, "the same at every sample"),
        (lambda t: t.assign(age=t.z**2), {"trend": "age"}, r'the frame has no column "age" \(trend=\)'),
        (lambda t: t.assign(z=t.z.mask(t.index == 4, 0)), {"log": True}, "1 value that is not positive"),
        (lambda t: t.assign(z=np.nan), {}, "every sample has an empty"),
        (lambda t: t.assign(z="?"), {}, "not numbers"),
        (lambda t: t[:6], {}, "6 places are too few to fit a variogram"),
        (lambda t: t[:0], {}, "no rows"),
        (lambda t: pd.DataFrame(t), {}, "the samples has no geometry"),
        (lambda t: t.set_geometry(t.translate(50_000)), {}, "nowhere near"),
        (lambda t: t.to_crs(4326).set_crs(None, allow_override=True), {}, "nowhere near"),
    ],
)
def test_bad_input_is_refused(pilot, frame, change, options, message):
    with pytest.raises(GeoacsError, match=message):
        krige(change(pilot), onto=frame, value="z", **options)


def test_a_range_that_the_samples_do_not_reach_is_reported(frame):
    xy = scattered(80)
    noise = np.random.default_rng(0).normal(size=80)
    slope = points(xy, z=xy[:, 0] / xy[:, 0].std() + noise / 20)

    def is_reported(**options):
        result = krige(slope, onto=frame, value="z", model="spherical", seed=1, **options)
        return any("does not level off" in warning for warning in result.warnings)

    assert is_reported()
    assert not is_reported(trend=["x", "y"])
