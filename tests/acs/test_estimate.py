"""What `acs.estimate` must not depend on, its limits, and its warnings."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geoacs import GeoacsError, acs, read_frame
from geoacs.demos import iron
from geoacs.tables.conditions import Test
from tests import maps


def estimates(frame, initial=iron.INITIAL, **options):
    return acs.estimate(frame, value="reserve_mt", condition=">=0.1", initial=initial, **options).estimates


@pytest.fixture(scope="module")
def sheets():
    return iron.sheets().set_index("sheet")


def noisy(frame):
    rng = np.random.default_rng(0)
    corners = shapely.get_coordinates(frame.geometry).reshape(len(frame), -1, 2)[:, :-1]
    return frame.set_geometry(shapely.polygons(corners + rng.normal(0, 1e-9, corners.shape)), crs=frame.crs)


@pytest.mark.parametrize("design", ["simple", "jumped"])
@pytest.mark.parametrize("neighbours", ["rook", "queen"])
@pytest.mark.parametrize(
    "change",
    [lambda f: f.sample(frac=1, random_state=1), lambda f: f.to_crs(32636), lambda f: f.to_crs(3857), noisy],
)
def test_row_order_crs_and_rounding_noise_change_nothing(sheets, change, neighbours, design):
    options = {"neighbours": neighbours, "design": design}
    pd.testing.assert_frame_equal(
        estimates(change(sheets), **options), estimates(sheets, **options), rtol=1e-11
    )


def test_string_ids_and_row_numbers_agree(sheets):
    numbered = estimates(sheets.reset_index(), sheets.index.get_indexer(iron.INITIAL))
    pd.testing.assert_frame_equal(numbered, estimates(sheets.reset_index(), id="sheet"))
    pd.testing.assert_frame_equal(numbered, estimates(sheets))


@pytest.mark.slow
@given(seed=st.integers(0, 10**6), outside=st.sampled_from([np.nan, -5.0, 1e9]))
def test_values_outside_the_final_sample_change_nothing(seed, outside):
    frame = maps.grid(np.random.default_rng(seed).poisson(0.6, (7, 7)))
    before = acs.estimate(frame, value="y", condition=">0", n=4, seed=seed)
    changed = frame.assign(y=frame["y"].mask(before.units["role"] == "unvisited", outside))
    after = acs.estimate(changed, value="y", condition=">0", n=4, seed=seed)
    pd.testing.assert_frame_equal(after.estimates, before.estimates, check_exact=True)


def test_a_long_network_is_followed_to_its_end_and_no_further():
    values = np.ones((1, 60))
    values[0, [0, 40]] = 0
    result = acs.estimate(maps.grid(values), value="y", condition=">0", initial=[3, 0])
    assert result.units["role"].tolist() == ["edge"] + ["network"] * 39 + ["edge"] + ["unvisited"] * 19


def test_the_input_is_unchanged_and_the_output_keeps_its_index(sheets):
    frame = sheets.sample(frac=1, random_state=2).assign(role="mine")
    before = frame.copy()
    units = acs.estimate(frame, value="reserve_mt", condition=">=0.1", initial=iron.INITIAL).units
    pd.testing.assert_frame_equal(frame, before)
    assert units.index.equals(frame.index)
    assert units.crs == frame.crs
    assert (units["role_input"] == "mine").all()


def test_a_drawn_seed_is_recorded_and_repeats_the_sample(sheets):
    first = acs.estimate(sheets, value="reserve_mt", condition=">1", n=20)
    again = acs.estimate(sheets, value="reserve_mt", condition=">1", n=20, seed=first.seed)
    assert again.options["initial"] == first.options["initial"]


def test_limits_on_each_scale(sheets):
    mean, error, t = 2.02379394, 1.15236451**0.5, stats.t.ppf(0.95, 9)
    upper = {
        "normal": mean + 1.6448536 * error,
        "t": mean + t * error,
        "log": mean * np.exp(t * error / mean),
    }
    for scale, expected in upper.items():
        row = estimates(sheets, estimators="hh", limits=scale, level=0.9).iloc[0]
        assert row["upper"] == pytest.approx(expected)


def test_the_total_is_at_least_what_was_seen(sheets):
    result = acs.estimate(sheets, value="reserve_mt", condition=">=0.1", initial=iron.INITIAL, limits="t")
    seen = result.units.query("role != 'unvisited'")["reserve_mt"].sum()
    assert result.estimates["total_lower"].to_numpy() == pytest.approx(seen)


def test_a_sample_that_finds_nothing_has_no_limits(sheets):
    result = acs.estimate(sheets, value="reserve_mt", condition=">=0.1", initial=["L44", "E36", "G23"])
    assert all(row["lower"] is None and row["upper"] is None for row in result.to_dict()["estimates"])
    assert "cannot bound" in result.warnings[0]
    assert "cannot bound" in repr(result)
    assert len(result.plot().axes) == 1


def test_a_census_gives_the_true_mean():
    rows = acs.estimate(maps.grid([[0, 3, 4], [0, 0, 5]]), value="y", condition=">0", n=6).estimates
    assert rows[["mean", "lower", "upper"]].to_numpy() == pytest.approx(2.0)
    assert rows["variance"].to_numpy() == pytest.approx(0, abs=1e-12)


def test_one_initial_unit_gives_no_variance():
    result = acs.estimate(maps.grid([[0, 3, 4, 0, 0]]), value="y", condition=">0", initial=[1])
    assert result.estimates["variance"].isna().all()
    assert "two initial units" in result.warnings[0]


def test_a_negative_variance_is_reported_and_the_limits_use_the_unimproved_one():
    result = acs.estimate(
        maps.grid([[0, 5, 4.9, 0, 0, 0]]), value="y", condition=">=5", initial=[1, 2], limits="t"
    )
    rows = result.estimates.set_index("estimator")
    assert rows.loc["hh-rb", "variance"] < 0
    reach = stats.t.ppf(0.975, 1) * rows.loc["hh", "variance"] ** 0.5
    assert rows.loc["hh-rb", "upper"] == pytest.approx(rows.loc["hh-rb", "mean"] + reach)
    assert any("negative" in warning for warning in result.warnings)


def test_a_threshold_is_met_by_the_same_number_in_single_precision():
    frame = maps.grid([[0.7, 0.7, 0, 0]]).astype({"y": "float32"})
    result = acs.estimate(frame, value="y", condition=">=0.7", initial=[0, 3])
    assert result.units["role"].tolist() == ["network", "network", "edge", "initial"]
    assert result.options["condition"] == ">=0.7"


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (">=0.1", ">=0.1"),
        (" ≥ 5 ", ">=5"),
        ("y > 1e3", ">1000"),
        ("=1", "==1"),
        ("<-0,25", "<-0.25"),
        (">۲٫۵", ">2.5"),
    ],
)
def test_conditions_as_people_write_them(text, meant):
    assert acs.estimate(maps.grid([[0, 3]]), value="y", condition=text, n=1).options["condition"] == meant


@pytest.mark.parametrize("text", ["", "5", "=>5", ">", ">nan", ">1e999", ">1,000", "z>0", ">0 and", "exit()"])
def test_conditions_that_are_refused(text):
    with pytest.raises(GeoacsError, match="condition"):
        acs.estimate(maps.grid([[0, 3]]), value="y", condition=text, n=1)


@pytest.mark.slow
@given(st.text() | st.text("<>=!≥ 0123456789.,e-+y۵"))
def test_any_text_is_a_condition_or_a_clear_error(text):
    try:
        condition = Test.parse(text, subject="y").simple
    except GeoacsError:
        return
    assert condition is None or str(Test.parse(str(condition)).simple) == str(condition)


def test_a_sample_that_reaches_every_unit_quotes_the_census():
    result = acs.estimate(maps.grid([[1, 2, 9, 0]]), value="y", condition=">0", initial=[0, 3])
    assert result.estimates.query("quote")[["estimator", "total"]].values.tolist() == [["census", 12]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.set_geometry(f.buffer(-0.05)), "has a neighbour"),
        (lambda f: f.assign(y=[0, 3, -9, 0, 0, 0]), "code for missing data"),
    ],
)
def test_likely_mistakes_in_a_frame_are_pointed_out(change, words):
    result = acs.estimate(change(maps.grid([[0, 3, 4, 0, 0, 0]])), value="y", condition=">0", initial=[1, 5])
    assert words in result.warnings[0]


def test_a_rasters_nodata_is_said_to_be_outside_the_population(tmp_path):
    profile = {"width": 4, "height": 2, "count": 1, "dtype": "int16", "nodata": -1, "crs": "EPSG:32636"}
    with rasterio.open(tmp_path / "a.tif", "w", transform=rasterio.Affine.scale(9, -9), **profile) as raster:
        raster.write(np.array([[[0, 3, 0, -1], [0, 0, 0, -1]]], dtype="int16"))
    result = acs.estimate(read_frame(tmp_path / "a.tif"), value="value", condition=">0", n=2)
    assert result.population_size == 6
    assert "2 cells of nodata" in result.warnings[0]
