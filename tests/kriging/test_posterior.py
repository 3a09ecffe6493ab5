"""The restricted likelihood, the posterior and the ``kriged`` limits, against slow and obvious versions."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from geoacs import Variogram, reserves
from geoacs.kriging.posterior import Blended, posterior
from geoacs.kriging.system import System, restricted
from tests.kriging import slow
from tests.kriging.slow import field, scattered

LEASE = shapely.box(0, 0, 1000, 1000)


def kriged(xy, values, degrees=0, **options):
    """The ``kriged`` line for a map that is turned about its corner."""
    holes = gpd.GeoDataFrame({"z": values}, geometry=gpd.points_from_xy(*xy.T))
    maps = (
        each.set_geometry(each.rotate(degrees, origin=(0, 0)).translate(*slow.ORIGIN), crs=32639)
        for each in (holes, gpd.GeoDataFrame(geometry=[LEASE]))
    )
    limits = reserves.estimate(next(maps), boundary=next(maps), value="z", methods="kriged", **options).limits
    return limits.iloc[0]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(0, 2), st.floats(0, 1), st.floats(1, 4), st.floats(0, 180))
def test_the_restricted_likelihood_is_the_density_of_the_contrasts(seed, terms, smoothness, ratio, azimuth):
    """Two independent parts share one mean, and the larger takes the other way to its matrix."""
    xy, rng = scattered(112, seed), np.random.default_rng(seed)
    columns, parts = rng.normal(size=(112, terms + 1)), (slice(0, 10), slice(10, None))
    model = Blended("matern", 0.7, 0.3, 300, None, ratio, azimuth, smoothness)
    found = restricted((System.of(model, xy[rows]), columns[rows]) for rows in parts)

    covariance = 0.7 * slow.blended(xy[:, None] - xy, 300, ratio, azimuth, smoothness) + 0.3 * np.eye(112)
    covariance[parts] = covariance[parts[::-1]] = 0
    drift, freedom = np.c_[np.ones(112), columns[:, :-1]], 111 - terms
    density, sill = slow.contrast_density(covariance, drift, columns[:, -1])
    constant = freedom * np.log(2 * np.pi * np.e / freedom) - np.linalg.slogdet(drift.T @ drift)[1]
    assert (found.sill, found.freedom) == pytest.approx((sill, freedom))
    assert found.deviance + constant == pytest.approx(-2 * density)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "nugget", "reach"), [(1, 0.05, 700), (2, 0.5, 300)])
def test_kriged_is_the_mean_and_variance_of_the_posterior(seed, nugget, reach):
    xy = scattered(25, seed)
    values = field(xy, seed, nugget, reach)
    mean, variance, nugget_share = slow.posterior_of_square(xy, values, 1000)
    line, found = kriged(xy, values), posterior(xy, values, count=100)
    assert line["estimate"] == pytest.approx(mean, abs=0.15 * variance**0.5)
    assert line["variance"] == pytest.approx(variance, rel=0.12)
    assert found.weights @ [each.nugget / each.sill for each in found.models] == pytest.approx(
        nugget_share, abs=0.05
    )


def test_kriged_has_the_variance_and_limits_of_its_models():
    xy = scattered(20, 3)
    values = field(xy, 3)
    found, line = posterior(xy, values), kriged(xy, values)
    figures = [(m.nugget / m.sill, m.range, m.ratio, m.azimuth, m.smoothness) for m in found.models]
    _, means, variances, sills = np.transpose([slow.kriged_square(xy, values, 1000, *f) for f in figures])
    mean = found.weights @ means
    assert_allclose([each.sill for each in found.models], sills, rtol=1e-4)
    assert line["estimate"] == pytest.approx(mean, rel=1e-3)
    assert line["variance"] == pytest.approx(found.weights @ (variances + (means - mean) ** 2), rel=0.03)
    nearer = min(line["upper"] - line["estimate"], line["estimate"] - line["lower"])
    assert nearer == pytest.approx(stats.t.ppf(0.975, 19) * line["variance"] ** 0.5)


def test_a_variogram_as_the_model_is_the_one_that_kriges_the_lease():
    xy = scattered(20, 4)
    values = field(xy, 4)
    _, mean, variance, sill = slow.kriged_square(xy, values, 1000, 0.2, 600, 2, 40, 0)
    line = kriged(xy, values, model=Variogram("exponential", 1.6, 0.4, 600, ratio=2, azimuth=40))
    assert line["estimate"] == pytest.approx(mean, rel=1e-3)
    assert line["variance"] == pytest.approx(2 * variance / sill, rel=0.03)


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
def test_turning_the_map_does_not_move_the_limits(seed):
    xy = scattered(50, seed)
    values = np.exp(field(xy * [1, 1 + seed], seed) / 2)
    lines = [kriged(xy, values, degrees) for degrees in (0, 23, 90, 141)]
    widths = np.array([line["upper"] - line["lower"] for line in lines])
    assert np.ptp(widths) < 0.003 * widths.mean()
