import numpy as np
import pytest
from libpysal.weights import lat2W

from geoacs import simulate
from geoacs.kriging import Variogram
from geoacs.simulate.fields import gaussian_field


@pytest.mark.parametrize(
    ("variogram", "at_five"),
    [(Variogram("exponential", 1, 0, 15), np.exp(-1)), (Variogram("spherical", 1, 0, 10), 0.3125)],
)
def test_a_field_has_its_covariance(variogram, at_five):
    rng = np.random.default_rng(0)
    fields = np.array([gaussian_field(30, variogram, rng) for _ in range(400)])
    assert np.mean(fields**2) == pytest.approx(1, abs=0.03)
    assert np.mean(fields[:, 3:, 4:] * fields[:, :-3, :-4]) == pytest.approx(at_five, abs=0.03)


def test_households_have_the_stated_correlations():
    weights, morans, correlations = lat2W(20, 20).sparse, [], []
    for seed in range(60):
        frame = simulate.household_grid(20, moran=0.25, seed=seed)
        z = np.log(frame["rent"].to_numpy())
        z -= z.mean()
        morans.append(400 / weights.sum() * (z @ weights @ z) / (z @ z))
        correlations.append(np.corrcoef(z, np.log(frame["income"]))[0, 1])
    assert np.mean(morans) == pytest.approx(0.25, abs=0.04)
    assert np.mean(correlations) == pytest.approx(0.7, abs=0.01)
