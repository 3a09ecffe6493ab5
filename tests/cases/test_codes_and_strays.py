"""A code for no data, or a place that cannot be right, is never taken as data in silence. Inputs are synthetic."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st

import geoacs
from geoacs import GeoacsError, acs, strata
from geoacs.core.errors import collect_warnings
from geoacs.spatial.intake import Intake
from geoacs.spatial.strays import check_strays

K = "--model exponential --psill 0.6 --nugget 0.03 --range 900 --crs EPSG:32636 --value v".split()


def figures(result):
    return {key: value for key, value in result.items() if key not in ("warnings", "reading")}


def town(size=60, seed=1):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 1000, (2, size)) + np.array([[500_000], [4_400_000]])
    columns = {"id": np.arange(1, size + 1), "v": 10 + np.sin(x / 200) + rng.normal(0, 0.2, size), "e": 0.1}
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=32636)


def moved(frame, row, x, y):
    frame = frame.copy()
    frame.loc[row, "geometry"] = shapely.Point(x, y)
    return frame


def test_nodata_in_a_trend_is_refused_until_it_is_declared(cli, case):
    case("nodata-in-trend")
    job = ["--samples", "s.csv", *K, *"--trend elev --strata 3 --n 20 --seed 1".split()]
    assert "--missing=-9999" in cli.refusal("strata", "build", "dem.tif", *job)
    declared = cli.json("strata", "build", "dem_declared.tif", *job)
    assert declared["population_size"] == 80
    assert figures(cli.json("strata", "build", "dem.tif", *job, "--missing", -9999)) == figures(declared)


def test_rows_at_zero_zero_are_refused_by_row(cli, case):
    case("zero-zero")
    job = ["--samples", "s.csv", *K, *"--trend x,y --strata 3 --target-cv 0.02 --seed 1".split()]
    assert "rows 1, 2, 3, 4 and 5" in cli.refusal("strata", "build", "frame.csv", *job)
    clean = cli.json("strata", "build", "frame_clean.csv", *job)
    declared = cli.json("strata", "build", "frame.csv", *job, "--missing", 0)
    assert (declared["unstratified"], declared["strata"]) == (5, clean["strata"])


@pytest.mark.slow
def test_a_lognormal_mean_is_checked_on_the_original_scale(reference):
    walker = geoacs.read_frame(reference / "walker.csv")
    result = geoacs.krige(walker[walker["U"] > 0], onto=walker, value="U", log=True, seed=1)
    assert any("original scale" in text and "without log=True" in text for text in result.warnings)


@pytest.mark.slow
def test_truly_lognormal_values_pass_that_check():
    samples = town(200).assign(v=lambda frame: np.exp(frame["v"]))
    # The town's values change only from west to east.
    assert not geoacs.krige(samples, onto=samples, value="v", log=True, anisotropy="auto", seed=1).warnings


def test_predictions_below_zero_are_mentioned():
    samples = town().assign(v=np.where(np.arange(60) % 9 == 0, 500.0, 0))
    model = {"model": "gaussian", "psill": 1, "nugget": 0.01, "range": 300}
    result = geoacs.krige(samples, onto=town(300, seed=2), value="v", **model)
    assert (result.units["pred"] < 0).sum() > 30
    assert any("below 0" in text for text in result.warnings)


@pytest.mark.parametrize(("kind", "code"), [("uint8", 255), ("uint16", 65535), ("float32", -3.4028235e38)])
def test_a_raster_that_does_not_declare_its_nodata(cli, kind, code):
    cells = np.arange(100).reshape(10, 10).astype(kind)
    cells[0] = code
    grid = {"crs": 32636, "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 44e5), "dtype": kind}
    with rasterio.open("cover.tif", "w", "GTiff", 10, 10, 1, **grid) as raster:
        raster.write(cells, 1)
    job = "acs plan cover.tif --value value --condition >90 --n 5 --replicates 0".split()
    cure = next(word for word in cli.refusal(*job).split() if word.startswith("--missing="))
    assert cli.json(*job, cure)["true_mean"] == np.arange(10, 100).mean()


@pytest.mark.parametrize("code", [-99, 9999999, "NS"])
def test_a_declared_response_is_a_unit_that_did_not_respond(code):
    plan = strata.build(town(), pred="v", var="e", range=300, strata=2, n=20, seed=1)
    responses = dict(zip(plan.sample["id"], plan.sample["v"], strict=True))
    first = next(iter(responses))
    with pytest.raises(GeoacsError, match=str(code)):
        strata.estimate(plan, value="rent", values=responses | {first: code})
    declared = strata.estimate(plan, value="rent", values=responses | {first: code}, missing=code)
    del responses[first]
    assert declared.estimates.equals(strata.estimate(plan, value="rent", values=responses).estimates)


def test_a_survey_takes_a_code_in_with_a_warning_but_gives_no_estimate_from_it():
    frame = geoacs.simulate.clustered_grid(10, seed=1)
    survey = acs.draw(frame, value="nests", condition=">0", n=5, seed=1)
    first, *others = survey.to_visit
    coded = survey.next({first: -9999, **dict.fromkeys(others, 0)})
    assert any("-9999" in text for text in coded.warnings)
    with pytest.raises(GeoacsError, match="missing=-9999"):
        coded.estimate()
    assert coded.next(missing=-9999).to_visit == [first]


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        (0, 0, "0 or a code"),
        (500_400, 0, "0 or a code"),
        (-9999, -9999, "0 or a code"),
        (4_400_500, 500_500, "swapped"),
        (500_500, 44_005_000, "far from all"),
    ],
)
def test_a_stray_sample_is_refused_unless_the_user_vouches_for_it(x, y, words):
    samples = moved(town(), 6, x, y)
    with pytest.raises(GeoacsError, match=f"row 7 .*{words}"):
        geoacs.krige(samples, onto=town(), value="v")
    model = {"model": "exponential", "psill": 1, "nugget": 0.1, "range": 300}
    assert len(geoacs.krige(samples, onto=town(), value="v", missing="none", **model).samples) == 60


def test_null_island_and_an_outlying_farm():
    with pytest.raises(GeoacsError, match="row 3"):
        check_strays(moved(town().to_crs(4326), 2, 0, 0))
    with collect_warnings() as heard:
        check_strays(moved(town(), 2, 520_000, 4_400_000))
    assert len(heard) == 1 and "row 3" in heard[0]


@pytest.mark.parametrize(
    "xy",
    [
        np.mgrid[0:9, 0:9].reshape(2, -1).T * 50.0,
        np.column_stack([np.arange(30.0), np.zeros(30)]),
        np.vstack([town().get_coordinates(), town(30, seed=2).get_coordinates() + 300_000]),
        [(0, 0), (100, 0), (0, 100), (100, 100), (100, 20), (150, 20), (150, 80), (120, 80)],
    ],
    ids=["a local grid", "a transect", "two towns", "a local outline"],
)
def test_real_layouts_are_not_suspected(xy):
    with collect_warnings() as heard:
        check_strays(gpd.GeoDataFrame(geometry=shapely.points(xy)))
    assert not heard


def test_the_antimeridian_is_an_ordinary_place():
    longitudes = np.r_[np.linspace(179, 179.99, 200), -179.9]
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(longitudes, -17 + np.sin(longitudes * 99)), crs=4326)
    with collect_warnings() as heard:
        check_strays(frame)
    assert not heard


@given(st.lists(st.floats(0, 5000), min_size=3), st.sampled_from([-99, -999, -9999, -32768, 1e30]), st.data())
def test_a_usual_code_among_amounts_is_always_refused_and_can_always_be_declared(amounts, code, data):
    amounts.insert(at := data.draw(st.integers(0, len(amounts))), code)
    table = pd.DataFrame({"v": amounts})
    with pytest.raises(GeoacsError, match="missing="):
        Intake.of(table, None).numbers("v")
    assert np.flatnonzero(np.isnan(Intake.of(table, [code, "none"]).numbers("v"))).tolist() == [at]


def test_real_negative_values_are_not_suspected():
    with collect_warnings() as heard:
        Intake.of(pd.DataFrame({"anomaly": np.arange(-120, 121)}), None).numbers("anomaly")
    assert not heard
