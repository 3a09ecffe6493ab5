import pickle
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pykrige.ok import OrdinaryKriging
from scipy.spatial.distance import cdist

from geoacs.kriging import engine, krige, tiles, trend
from tests.kriging.slow import MODEL, field, points, scattered, universal_kriging


def xy_of(table):
    return table.get_coordinates().to_numpy()


def answers(result):
    return result.units[["pred", "var"]].to_numpy().T


@pytest.fixture
def meuse(reference):
    tables = (pd.read_csv(reference / name) for name in ("meuse.csv", "meuse_grid.csv"))
    samples, grid = (gpd.GeoDataFrame(t, geometry=gpd.points_from_xy(t.x, t.y)) for t in tables)
    return samples.assign(z=np.log(samples.zinc)), grid


def test_meuse_gives_gstats_predictions_and_variances(meuse):
    result = krige(meuse[0], onto=meuse[1], value="z", model="spherical", nugget=0.05, psill=0.59, range=897)
    assert_allclose(
        answers(result)[:, :2], [[6.4998766, 6.6227295], [0.3186776, 0.2509314]], atol=1e-6, rtol=0
    )


def test_meuse_gives_gstats_fit(meuse):
    fitted = krige(meuse[0], onto=meuse[1], value="zinc", log=True, model="spherical").variogram
    assert (fitted.psill, fitted.range) == pytest.approx((0.5906, 897), rel=0.15)


@pytest.mark.parametrize("options", [{}, {"log": True}, {"trend": ["dist", "x"]}])
def test_meuse_times_1000_scales_the_results_and_changes_nothing_else(meuse, options):
    plain, large = (
        krige(meuse[0].assign(v=factor * meuse[0].zinc), onto=meuse[1], value="v", seed=1, **options)
        for factor in (1, 1000)
    )
    assert_allclose(answers(large) / [[1e3], [1e6]], answers(plain), rtol=1e-7)
    assert large.variograms["model"].tolist() == plain.variograms["model"].tolist()
    assert_allclose(large.variograms["range"], plain.variograms["range"])
    assert large.moran == pytest.approx(plain.moran)
    assert large.validation.msse == pytest.approx(plain.validation.msse)


@pytest.mark.parametrize(
    ("model", "theirs"),
    [
        ("exponential", {"psill": 1.0, "nugget": 0.2, "range": 400.0}),
        ("spherical", {"psill": 1.0, "nugget": 0.2, "range": 400.0}),
        ("gaussian", {"psill": 1.0, "nugget": 0.2, "range": 400 / 3**0.5 * 7 / 4}),
    ],
)
def test_pykriges_own_models_agree_once_their_conventions_are_met(pilot, frame, model, theirs):
    expected = OrdinaryKriging(*xy_of(pilot).T, pilot.z, model, theirs).execute("points", *xy_of(frame).T)
    assert_allclose(answers(krige(pilot, onto=frame, value="z", **MODEL | {"model": model})), expected)


def test_a_trend_gives_universal_kriging(pilot, frame):
    def terms(table):
        return np.c_[table["area"], xy_of(table)[:, 0] - 500_000]

    *expected, beta = universal_kriging(xy_of(pilot), pilot.z, xy_of(frame), terms(pilot), terms(frame))
    result = krige(pilot, onto=frame, value="z", trend=["area", "x"], **MODEL)
    assert_allclose(answers(result), expected)
    assert_allclose(result.trend["slope"], beta[1:])


def test_log_gives_the_moments_of_a_lognormal(pilot, frame):
    from scipy.stats import lognorm

    mean, variance, _ = universal_kriging(xy_of(pilot), pilot.z, xy_of(frame))
    result = krige(pilot.assign(price=np.exp(pilot.z)), onto=frame, value="price", log=True, **MODEL)
    assert_allclose(answers(result), lognorm(np.sqrt(variance), scale=np.exp(mean)).stats())


@pytest.mark.parametrize("terms", [[], ["area"]])
def test_leave_one_out_is_kriging_each_sample_from_the_rest(pilot, frame, terms):
    xy, z, f = xy_of(pilot), pilot.z.to_numpy(), pilot[terms].to_numpy()
    each = [universal_kriging(xy[~i], z[~i], xy[i], f[~i], f[i])[:2] for i in np.eye(len(z), dtype=bool)]
    pred, var = np.hstack(each)
    expected = len(z), np.mean(z - pred), np.sqrt(np.mean((z - pred) ** 2)), np.mean((z - pred) ** 2 / var)
    assert krige(pilot, onto=frame, value="z", trend=terms, **MODEL).validation == pytest.approx(expected)


def test_morans_i_by_its_definition(pilot, frame):
    nearest, z = np.argsort(cdist(xy_of(pilot), xy_of(pilot)))[:, 1:9], (pilot.z - pilot.z.mean()).to_numpy()
    result = krige(pilot, onto=frame, value="z", seed=3, **MODEL)
    assert result.moran.i == pytest.approx(z @ z[nearest].mean(axis=1) / (z @ z))
    assert result.moran.p_value < 0.01 and result.seed == 3 and not result.warnings


@pytest.fixture
def small_tiles(monkeypatch):
    """Tiles and blocks at a third of their size, so that they start at a few hundred samples."""
    monkeypatch.setattr(tiles, "_REGION", 60)
    monkeypatch.setattr(tiles, "_AROUND", 330)
    monkeypatch.setattr(trend, "WHOLE", 660)
    monkeypatch.setattr(tiles, "WHOLE", 660)


@pytest.mark.parametrize(("reach", "terms"), [(200, []), (15, []), (200, ["area"])])
def test_tiles_are_within_5_percent_of_the_standard_error(small_tiles, reach, terms):
    xy, targets = scattered(900), scattered(600, 1)
    pilot = points(xy, z=field(xy, range=reach), area=scattered(900, 2)[:, 0])
    frame = points(targets, area=scattered(600, 3)[:, 0])
    pred, var, _ = universal_kriging(xy, pilot.z, targets, pilot[terms], frame[terms], range=reach)
    result = krige(pilot, onto=frame, value="z", trend=terms, **MODEL | {"range": reach})
    assert 0 < np.max(np.abs(result.units["pred"] - pred) / np.sqrt(var)) < 0.05
    assert_allclose(result.units["var"], var, rtol=0.01)
    assert result.validation.n == 900


@pytest.mark.slow
@pytest.mark.parametrize(("targets", "tiled"), [(9000, False), (9001, True)])
def test_many_targets_bring_on_tiles_sooner(small_tiles, monkeypatch, targets, tiled):
    monkeypatch.setattr(tiles, "_WHOLE_PAIRS", 500 * 9000)
    xy, places = scattered(500), scattered(targets, 1)
    pilot = points(xy, z=field(xy))
    pred, var, _ = universal_kriging(xy, pilot.z, places)
    result = krige(pilot, onto=points(places), value="z", diagnostics=False, **MODEL)
    gap = np.max(np.abs(result.units["pred"] - pred) / np.sqrt(var))
    assert (gap > 1e-9) == tiled and gap < 0.05


@pytest.mark.slow
def test_pykrige_never_gets_more_than_a_tile_and_a_chunk(monkeypatch):
    sizes, execute = [], OrdinaryKriging.execute

    def watched(self, style, x, y):
        sizes.append((len(self.Z), len(x)))
        return execute(self, style, x, y)

    monkeypatch.setattr(OrdinaryKriging, "execute", watched)
    xy = scattered(10_000)
    krige(points(xy, z=xy[:, 0]), onto=points(scattered(4500) / 1e3), value="z", diagnostics=False, **MODEL)
    samples, targets = np.array(sizes).T
    assert samples.max() <= 1000 and targets.max() <= 4000 and targets.sum() == 4500


class PicklingPool(ThreadPoolExecutor):
    def submit(self, *call):
        return super().submit(*pickle.loads(pickle.dumps(call)))


def test_chunks_and_executors_change_nothing(pilot, monkeypatch):
    for module in (engine, tiles):
        monkeypatch.setattr(module, "chunk_size", lambda samples: 64)
    frame = points(scattered(1281, 1))  # ten pieces of two chunks, and one of one target
    here = answers(krige(pilot, onto=frame, value="z", **MODEL))
    assert_allclose(here, universal_kriging(xy_of(pilot), pilot.z, xy_of(frame))[:2])
    with PicklingPool(2) as pool:
        assert_array_equal(answers(krige(pilot, onto=frame, value="z", executor=pool, **MODEL)), here)
