"""Variances against brute-force sums over a fine grid of points."""

import numpy as np
import pytest
import shapely
from scipy.signal import fftconvolve
from scipy.spatial.distance import cdist

from geoacs.kriging import Variogram
from geoacs.reserves import polygonal
from geoacs.reserves.bootstrap import decorrelated_errors
from geoacs.reserves.holes.deposit import Cells

DEPOSIT = shapely.union(
    shapely.Polygon([(0, 0), (900, 0), (900, 400), (500, 500), (400, 900), (0, 800)]).difference(
        shapely.box(200, 200, 350, 330)
    ),
    shapely.box(700, 600, 900, 850),
)
VARIOGRAMS = [
    Variogram("spherical", 2, 0, 400),
    Variogram("exponential", 1, 0, 3000),
    Variogram("spherical", 1, 0, 60),
    Variogram("gaussian", 1, 0, 300),
]


def drilled(count):
    xy = np.random.default_rng(0).uniform(0, 900, (4 * count, 2))
    return xy[shapely.contains_xy(DEPOSIT, *xy.T)][:count]


def brute_force(xy, weights, polygon, variogram, steps=700):
    west, south, east, north = polygon.bounds
    step = max(east - west, north - south) / steps
    x, y = np.meshgrid(*((np.arange(steps) + 0.5) * step + low for low in (west, south)))
    inside = shapely.contains_xy(polygon, x, y)
    lag = np.arange(1 - steps, steps) * step
    pairs = fftconvolve(inside * 1.0, inside[::-1, ::-1] * 1.0)
    within = np.average(variogram.gamma(np.hypot(lag, lag[:, None])), weights=pairs)
    to_polygon = variogram.gamma(cdist(xy, np.c_[x[inside], y[inside]])).mean(axis=1)
    return 2 * weights @ to_polygon - within - weights @ variogram.gamma(cdist(xy, xy)) @ weights


@pytest.mark.parametrize("variogram", VARIOGRAMS)
def test_extension_and_estimation_variances(variogram):
    cells = Cells.of(drilled(12), DEPOSIT)
    each = [
        brute_force(cells.centres[[i]], np.ones(1), cell, variogram, 300)
        for i, cell in enumerate(cells.polygons)
    ]
    assert polygonal.extension_variances(cells, variogram) == pytest.approx(each, rel=0.01)
    shares = cells.areas / DEPOSIT.area
    assert polygonal.polygonal_variance(cells, variogram) == pytest.approx(shares**2 @ each, rel=0.005)
    whole = brute_force(cells.centres, shares, DEPOSIT, variogram)
    assert polygonal.estimation_variance(cells, DEPOSIT, variogram) == pytest.approx(whole, rel=0.005)


def test_a_linear_variogram_in_a_square_has_its_closed_form():
    # The mean distance in a unit square: from its centre, and between two of its points.
    from_centre = (2**0.5 + np.arcsinh(1)) / 6
    between = (2 + 2**0.5 + 5 * np.arcsinh(1)) / 15
    square = shapely.box(0, 0, 1, 1)
    cells = Cells(np.array([[0.5, 0.5]]), np.array([square]), np.zeros(1, int))
    ours = polygonal.estimation_variance(cells, square, Variogram("power", 1, 0, 1, 1.0))
    assert ours == pytest.approx(2 * from_centre - between, rel=1e-4)


def test_a_pure_nugget_gives_the_variance_of_a_weighted_mean_with_twins_counted_once():
    xy = drilled(12)
    cells = Cells.of(np.vstack([xy, xy[:3] + 1e-9]), DEPOSIT)
    assert len(cells.polygons) == 12
    nugget, expected = Variogram("spherical", 0, 3, 100), 3 * np.sum((cells.areas / DEPOSIT.area) ** 2)
    assert polygonal.polygonal_variance(cells, nugget) == pytest.approx(expected)
    assert polygonal.estimation_variance(cells, DEPOSIT, nugget) == pytest.approx(expected)


def test_tiles_give_nearly_the_whole_estimation_variance(monkeypatch):
    cells = Cells.of(drilled(3000), DEPOSIT)
    whole = polygonal.estimation_variance(cells, DEPOSIT, VARIOGRAMS[0])
    monkeypatch.setattr(polygonal, "WHOLE_UP_TO", 1000)
    assert polygonal.estimation_variance(cells, DEPOSIT, VARIOGRAMS[0]) == pytest.approx(whole, rel=0.05)


def test_decorrelated_replicates_have_the_variance_of_the_correlated_mean():
    xy, rng, variogram = drilled(600), np.random.default_rng(0), Variogram("exponential", 2, 1, 300)
    covariance = 2 * np.exp(-cdist(xy, xy) / 100) + np.eye(600)
    values, weights = np.linalg.cholesky(covariance) @ rng.normal(size=600), rng.dirichlet(np.ones(600))
    errors = decorrelated_errors(xy, values, weights, variogram, 4000, rng)
    assert errors.std() == pytest.approx(np.sqrt(weights @ covariance @ weights), rel=0.1)
