import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geoacs import reserves
from geoacs.reserves.bootstrap import Pool, Resampler, Window, acceleration
from tests import maps

WINDOWS = [Window(300), Window(700), Window(400, "circle"), Window(600, "rectangle", 3, 30)]


def holes(size=80, seed=0):
    rng = np.random.default_rng(seed)
    xy = np.vstack([rng.uniform(0, 1000, (size // 2, 2)), rng.normal(500, 80, (size - size // 2, 2))])
    return maps.points(xy, 32637, t=rng.lognormal(1, 0.8, size), q=rng.lognormal(2, 1.2, size))


@pytest.mark.slow
def test_block_zero_agrees_with_scipys_bca():
    frame = holes()
    ours = reserves.estimate(
        frame, thickness="t", quality="q", block=0, methods="block", replicates=200_000, seed=1
    )
    statistics = {
        "t": lambda t, q, axis: t.mean(axis),
        "q": lambda t, q, axis: (t * q).sum(axis) / t.sum(axis),
    }
    for row in ours.limits.itertuples():
        data, options = (frame["t"], frame["q"]), {"paired": True, "n_resamples": 200_000, "rng": 0}
        bca = stats.bootstrap(data, statistics[row.variable], method="BCa", **options)
        slack = 0.04 * bca.standard_error  # about four simulation errors
        assert (row.lower, row.upper) == pytest.approx(bca.confidence_interval, abs=slack)
        # The skew is large enough that percentile limits would fail this test.
        assert abs(np.quantile(ours.replicates[row.Index], 0.975) - row.upper) > 2 * slack


@pytest.mark.parametrize("window", WINDOWS)
def test_every_hole_is_equally_likely_at_the_rim_as_in_the_middle(window):
    xy, rng = shapely.get_coordinates(holes().geometry), np.random.default_rng(1)
    counts, _ = Resampler(Pool.of(xy, window, rng), 80).sums(np.eye(80), rng, 40_000)
    assert counts.sum(axis=0) == pytest.approx(80)
    often, rim = counts.mean(axis=1), np.hypot(*(xy - 500).T) > 350
    assert often == pytest.approx(1, abs=0.04 if window.shape == "circle" else 0.02)
    assert often[rim].mean() == pytest.approx(often[~rim].mean(), abs=0.01)


@pytest.mark.slow
def test_the_spread_is_that_of_windows_thrown_one_by_one():
    frame, rng = holes(200), np.random.default_rng(2)
    xy = shapely.get_coordinates(frame.geometry)
    values = np.sin(xy[:, 0] / 60) + np.cos(xy[:, 1] / 90)
    thrown = []
    for _ in range(1500):
        caught = []
        while len(caught) < 200:
            inside = (np.abs(xy - rng.uniform(-50, 1050, (60, 1, 2))) <= 50).all(axis=2)
            caught.extend(values[np.nonzero(inside)[1]])
        thrown.append(np.mean(caught[:200]))
    ours = reserves.estimate(
        frame.assign(v=values), value="v", block=100, methods="block", seed=1, replicates=5000
    )
    assert ours.replicates[0].std() == pytest.approx(np.std(thrown), rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("window", WINDOWS)
@given(seed=st.integers(0, 10**6))
def test_a_windows_holes_are_those_that_shapely_finds_in_it(window, seed):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 1000, (30, 2)) + np.array([350_000, 4_300_000])
    pool = Pool.of(xy, window, rng)
    for w in rng.integers(len(pool), size=5):
        polygon, points = window.polygons(pool.centres[[w]])[0], shapely.points(xy)
        differing = set(np.flatnonzero(polygon.contains(points))) ^ set(
            pool.holes[pool.starts[w] : pool.starts[w + 1]]
        )
        assert all(
            polygon.distance(points[hole]) < 1e-4 * window.size for hole in differing
        )  # a circle's chords
        assert window.shape == "circle" or not differing


@pytest.mark.parametrize(
    "options", [{}, {"window": "circle"}, {"window": "rectangle", "aspect": 3, "azimuth": 90}]
)
def test_the_exported_replicate_has_as_many_holes_as_the_data(options):
    frame = holes()
    windows = reserves.estimate(frame, thickness="t", block=300, seed=3, **options).windows
    assert windows["holes"].tolist() == [frame.within(window).sum() for window in windows.geometry]
    assert windows["used"].sum() == 80
    assert (windows["used"] == windows["holes"])[1:-1].all()
    west, south, east, north = windows.geometry[0].bounds
    assert (east - west, north - south) == pytest.approx((300, 300 / options.get("aspect", 1)))


def test_the_acceleration_comes_from_leaving_out_whole_blocks():
    values = np.random.default_rng(0).lognormal(0, 1, (12, 5))
    xy = np.repeat(np.c_[np.arange(12) * 1000.0, np.arange(12) % 3 * 1000.0], 5, axis=0)
    means = np.array([np.delete(values, block, axis=0).mean() for block in range(12)])
    influence = means.mean() - means
    pool = Pool.of(xy, Window(100), np.random.default_rng(0))
    expected = (influence**3).sum() / 6 / (influence**2).sum() ** 1.5
    assert acceleration(pool, values.ravel(), np.ones(60)) == pytest.approx(expected)
