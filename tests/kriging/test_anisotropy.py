"""Anisotropy against gstat, against a map stretched by hand, and on fields whose anisotropy is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geoacs
from geoacs import GeoacsError, GeoacsWarning, Variogram, krige
from geoacs.kriging.anisotropy import evident, suggested
from geoacs.kriging.fitting import fit_variograms
from tests.kriging.slow import MODEL, field, points, scattered, universal_kriging
from tests.kriging.test_known_answers import answers, xy_of


def by_hand(xy, ratio, azimuth):
    """Distance along the azimuth, and ``ratio`` times the distance across it."""
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return xy @ np.array([[sin, ratio * cos], [cos, -ratio * sin]])


@pytest.fixture(scope="module")
def streaked():
    xy = scattered(200)
    return points(xy, z=field(by_hand(xy, 5, 120), nugget=0.02, range=1200))


def test_meuse_matches_gstat(reference):
    samples, grid = (
        geoacs.read_frame(reference / name, crs=28992) for name in ("meuse.csv", "meuse_grid.csv")
    )
    model = Variogram("spherical", 0.59, 0.05, 1200)
    result = krige(
        samples.assign(z=np.log(samples["zinc"])), onto=grid[:2], value="z", model=model, anisotropy="2,40"
    )
    assert_allclose(
        answers(result), [[6.66232556, 6.74682329], [0.274129403, 0.219706638]], atol=1e-8, rtol=0
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geoacs.GeoacsWarning")
def test_auto_helps_on_the_joker_of_sic2004_and_costs_nothing_on_a_usual_day(reference):
    tables = (pd.read_csv(reference / f"sic2004_{part}.csv") for part in ("train", "test"))
    train, test = (points(t[["x", "y"]].to_numpy(), joker=t["joker"], dayx=t["dayx"]) for t in tables)

    for value in ("joker", "dayx"):
        warnings = krige(train, onto=test[:1], value=value).warnings
        assert any("anisotropy" in each for each in warnings) == (value == "joker")

    def error(value, anisotropy):
        units = krige(train, onto=test, value=value, anisotropy=anisotropy, diagnostics=False).units
        return np.sqrt(np.mean((units["pred"] - test[value]) ** 2))

    assert error("joker", "auto") <= 55 < error("joker", None)
    assert error("dayx", "auto") <= 1.02 * error("dayx", None)


@pytest.mark.parametrize("given", [(3, 120), "3,300", [3, -60]])
def test_it_is_kriging_on_the_stretched_map(pilot, frame, given):
    xy, targets = (by_hand(xy_of(table), 3, 120) for table in (pilot, frame))
    result = krige(pilot, onto=frame, value="z", trend="area", anisotropy=given, **MODEL)
    assert_allclose(
        answers(result), universal_kriging(xy, pilot.z, targets, pilot["area"], frame["area"])[:2], rtol=1e-6
    )
    assert (result.variogram.ratio, result.variogram.azimuth) == (3, 120)
    again = krige(pilot, onto=frame, value="z", trend="area", model=result.variogram)
    assert_allclose(answers(again), answers(result))


@pytest.mark.slow
def test_auto_finds_what_the_default_warns_of(streaked, frame):
    with pytest.warns(GeoacsWarning, match='anisotropy="auto"'):
        plain = krige(streaked, onto=frame, value="z", model="exponential")
    auto = krige(streaked, onto=frame, value="z", model="exponential", anisotropy="auto")
    assert 3 < auto.variogram.ratio < 8 and abs(auto.variogram.azimuth - 120) < 8
    assert auto.validation.rmse < 0.9 * plain.validation.rmse


@pytest.mark.parametrize("shape", [np.positive, np.exp])
def test_isotropic_fields_pass_even_if_skewed(shape):
    fields = [(xy := scattered(70, seed), shape(field(xy, seed))) for seed in range(10)]
    assert not any(evident(*each) for each in fields)
    assert sum(bool(suggested(*each)) for each in fields[:5]) <= 1


def test_directional_lags_are_clockwise_from_north():
    xy = np.indices((12, 12)).reshape(2, -1).T
    fit = fit_variograms(xy, xy[:, 0], "power")
    north, east = fit.lags_towards(0), fit.lags_towards(90)
    assert (north.distance[0], north.gamma[0], east.distance[0], east.gamma[0]) == (1, 0, 1, 0.5)


def test_strata_follow_it_as_they_would_a_stretched_map():
    xy, options = scattered(120), {"pred": "p", "var": "v", "range": 900, "strata": 3, "n": 12, "seed": 1}
    columns = {"p": field(xy), "v": np.full(120, 2.0)}
    turned = geoacs.strata.build(points(xy, **columns), anisotropy=(4, 30), **options)
    stretched = geoacs.strata.build(points(by_hand(xy, 4, 30), **columns), **options)
    assert turned.objective == pytest.approx(stretched.objective, rel=2e-3)
    assert turned.objective > 1.02 * geoacs.strata.build(points(xy, **columns), **options).objective
    with pytest.raises(GeoacsError, match="needs a pilot sample"):
        geoacs.strata.build(points(xy, **columns), anisotropy="auto", **options)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("0.5,40", "give 2"),
        ("2", "two numbers"),
        (2, "two numbers"),
        ("2,nan", "two numbers"),
        ("2,5,40", "two"),
    ],
)
def test_a_wrong_anisotropy_is_refused(pilot, frame, given, words):
    with pytest.raises(GeoacsError, match=words):
        krige(pilot, onto=frame, value="z", anisotropy=given)
