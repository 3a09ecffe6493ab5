from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.special import gamma, j0, kv

from geoacs import GeoacsError
from geoacs.kriging.fitting import fit_variograms
from geoacs.kriging.variogram import MATERN_SCALES, MODELS, Variogram
from tests.kriging.slow import field, scattered


@pytest.mark.parametrize(
    ("model", "shape"), [("exponential", None), ("gaussian", None), *(("matern", nu) for nu in MATERN_SCALES)]
)
def test_correlation_is_exp_minus_three_at_the_range(model, shape):
    found = Variogram(model, 2, 0.5, 70, shape).gamma([0, 1e-9, 70, 1e9])
    assert found == pytest.approx([0, 0.5, 2.5 - 2 * np.exp(-3), 2.5], abs=1e-6)


@pytest.mark.parametrize("nu", MATERN_SCALES)
def test_matern_is_the_bessel_form(nu):
    h = np.linspace(0.01, 3, 20)
    t = MATERN_SCALES[nu] * h
    expected = 1 - 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t)
    assert Variogram("matern", 1, 0, 1, nu).gamma(h) == pytest.approx(expected)


def test_power_rises_by_its_partial_sill_over_its_range():
    assert Variogram("power", 3, 1, 10, 0.5).gamma(np.array([0, 10, 40])) == pytest.approx([0, 4, 7])


def test_gamma_keeps_the_shape_and_the_contents_of_its_argument():
    model, distances = Variogram("spherical", 1, 0, 5), np.full((2, 3), 9.0)
    assert model.gamma(distances).shape == (2, 3) and model.gamma(9).shape == ()
    assert (distances == 9).all()


@pytest.mark.parametrize(
    "arguments",
    [("cubic", 1, 0, 1), ("power", 1, 0, 1, 2), ("matern", 1, 0, 1, 3), ("spherical", 1, 0, np.inf)],
)
def test_impossible_models_are_refused(arguments):
    with pytest.raises(GeoacsError):
        Variogram(*arguments)


def test_lags_of_a_line_whose_value_is_its_position():
    x = np.arange(40.0)
    lags = fit_variograms(np.c_[x, 0 * x], x, "power").lags
    assert lags.distance == pytest.approx(np.arange(1, 14))
    assert lags.gamma == pytest.approx(lags.distance**2 / 2)
    assert lags.pairs.tolist() == list(range(39, 26, -1))


@pytest.mark.parametrize(
    "held", [{}, {"nugget": 0.3}, {"psill": 0.7}, {"range": 250}, {"psill": 1, "nugget": 0}]
)
def test_no_general_optimiser_fits_better_and_given_parameters_are_held(held):
    xy = scattered(200)
    fit = fit_variograms(xy, field(xy), "exponential", **held)
    start = {
        name: size for name, size in {"psill": 1, "nugget": 0.2, "range": 400}.items() if name not in held
    }

    def gaps(psill, nugget, range):
        curve = nugget + psill * (1 - np.exp(-3 * fit.lags.distance / range))
        return np.sqrt(fit.lags.weight) * (curve - fit.lags.gamma)

    other = least_squares(
        lambda free: gaps(**held, **dict(zip(start, free, strict=True))),
        [*start.values()],
        bounds=(0, np.inf),
    )
    assert np.sum(gaps(*astuple(fit.best)[1:4]) ** 2) <= 2 * other.cost * (1 + 1e-4)
    assert {name: getattr(fit.best, name) for name in held} == held


def test_the_fit_finds_the_true_model_where_pykriges_own_does_not():
    xy = scattered(400)
    fits = [fit_variograms(xy, field(xy, seed, 0.1, 200), "exponential").best for seed in range(25)]
    psill, nugget, reach = np.median([astuple(fit)[1:4] for fit in fits], axis=0)
    assert (psill, reach) == pytest.approx((1, 200), rel=0.15)
    assert nugget == pytest.approx(0.1, abs=0.05)


def test_a_smooth_surface_gets_a_smooth_model():
    xy = scattered(200)
    assert fit_variograms(xy, np.sin(xy[:, 0] / 60) * np.cos(xy[:, 1] / 60)).best.model in (
        "gaussian",
        "matern",
    )


@given(st.integers(0, 999), st.integers(12, 50), st.integers(-9, 9), st.sampled_from(MODELS))
def test_units_and_row_order_change_nothing(seed, n, power, model):
    xy, factor = scattered(n, seed), 10.0**power
    z, order = field(xy, seed), np.random.default_rng(seed).permutation(n)
    plain, other = (
        fit_variograms(xy, z, model).best,
        fit_variograms(8 * xy[order], factor * z[order], model).best,
    )
    found = other.psill / factor**2, other.nugget / factor**2, other.range / 8
    assert found == pytest.approx(astuple(plain)[1:4], rel=1e-6, abs=1e-9)


def test_a_short_range_shows_in_towns_far_apart():
    xy = np.vstack([scattered(150, town) + np.array([200_000 * town, 0]) for town in range(5)])
    fits = [fit_variograms(xy, field(xy, seed, range=250), "exponential").best for seed in range(15)]
    assert np.median([fit.range for fit in fits]) == pytest.approx(250, rel=0.15)


def test_a_large_sample_keeps_its_short_lags_in_any_row_order():
    xy = scattered(100_000)
    z = np.sin(xy[:, 0] / 8) + np.random.default_rng(1).normal(0, 0.3, len(xy))
    fit = fit_variograms(xy, z, "gaussian")
    assert fit.lags.distance[0] < 2 and fit.lags.pairs.min() >= 300
    short = fit.lags.distance < 8
    wave = (1 - j0(fit.lags.distance[short] / 8)) / 2  # the semivariance of a sine, over all directions
    assert fit.lags.gamma[short] == pytest.approx(0.09 + wave, rel=0.05)
    assert fit_variograms(xy[::-1], z[::-1], "gaussian").best == fit.best


@pytest.mark.parametrize("side", [4, 30])
def test_noise_on_a_grid_is_flat_at_its_variance(side):
    xy = np.indices((side, side)).reshape(2, -1).T
    draws = np.random.default_rng(0).normal(size=(2000 // side**2, side**2))
    fitted = np.mean([fit_variograms(xy, z, "spherical").best.gamma([1, 2, 3]) for z in draws], axis=0)
    assert fitted == pytest.approx(1, rel=0.15)


def test_a_constant_has_no_variance_even_with_duplicates():
    best = fit_variograms(np.tile(scattered(20), (3, 1))[:50], np.full(50, 0.1)).best
    assert (best.psill, best.nugget) == (0, 0) and 0 < best.range < np.inf


def test_too_few_places_and_missing_values_are_refused():
    with pytest.raises(GeoacsError, match="9 places are too few"):
        fit_variograms(np.tile(scattered(9), (3, 1)), np.arange(27))
    with pytest.raises(GeoacsError, match="not a finite number"):
        fit_variograms(scattered(20), np.r_[np.nan, np.arange(19)])
