"""Conditional fields against kriging that is written out with dense matrices."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geoacs.kriging import Variogram
from geoacs.kriging.simulation import ConditionalField, Embedding, Mesh
from geoacs.simulate.fields import gaussian_field

MESH = Mesh((0, 0), 1, (26, 32))
NODES = np.indices(MESH.shape).reshape(2, -1).T * 1.0


def block_kriging(covariance, nugget, xy, values, averages):
    """Ordinary kriging of weighted means of the nodes, without the nodes' own nugget."""
    ones = np.ones((len(xy), 1))
    left = np.block([[covariance(xy, xy) + nugget * np.eye(len(xy)), ones], [ones.T, 0]])
    right = np.vstack([covariance(xy, NODES) @ averages.T, np.ones(len(averages))])
    weights = np.linalg.solve(left, right)
    within = np.diag(averages @ covariance(NODES, NODES) @ averages.T)
    return values @ weights[:-1], within - (weights * right).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(("range_", "nugget", "ratio"), [(6, 0.3, 1), (25, 0.3, 3), (150, 0, 1)])
def test_realisations_have_the_mean_and_variance_of_block_kriging(range_, nugget, ratio):
    """The eastern third has no sample, and the longest range needs the cut-off embedding."""
    rng = np.random.default_rng(1)
    xy, values = rng.uniform(0, [17, 31], (25, 2)), rng.normal(5, 1, 25)
    values = values if nugget else np.sin(xy[:, 0] / 9) + xy[:, 1] / 40
    turn = np.array([[np.sin(0.6), ratio * np.cos(0.6)], [np.cos(0.6), -ratio * np.sin(0.6)]])
    averages = np.array(
        [(at == NODES // 6).all(axis=1) for at in ([0, 0], [1, 2], [3, 4])] + [NODES[:, 0] >= 0]
    )
    averages = averages / averages.sum(axis=1, keepdims=True)
    mean, variance = block_kriging(
        lambda a, b: 0.7 * np.exp(-3 * cdist(a @ turn, b @ turn) / range_), nugget, xy, values, averages
    )
    model = Variogram("exponential", 0.7, nugget, range_, None, ratio, np.degrees(0.6))
    field = ConditionalField(model, MESH, xy)
    pairs = (field.pair(np.c_[values, values], np.ones(2), rng).reshape(-1, 2) for _ in range(800))
    drawn = np.hstack([averages @ pair for pair in pairs])
    assert (drawn.mean(axis=1) - mean) / np.sqrt(variance) == pytest.approx(0, abs=0.15)
    assert drawn.var(axis=1) == pytest.approx(variance, rel=0.14)
    assert abs(np.corrcoef(drawn[-1, ::2], drawn[-1, 1::2])[0, 1]) < 0.12


@pytest.mark.parametrize("range_", [8, 200])
def test_realisations_reproduce_the_variogram(range_):
    """Given one sample, an increment has its unconditional variance."""
    rng, model = np.random.default_rng(2), Variogram("spherical", 2, 0, range_)
    field = ConditionalField(model, MESH, np.array([[3.0, 4.0]]))
    drawn = np.dstack([field.pair(np.zeros((1, 2)), np.ones(2), rng) for _ in range(300)])
    for lag in (1, 4, 20):
        h = min(lag / range_, 1)
        for steps in (drawn[lag:] - drawn[:-lag], drawn[:, lag:] - drawn[:, :-lag]):
            assert np.mean(steps**2) / 2 == pytest.approx(2 * (1.5 * h - 0.5 * h**3), rel=0.12)


def test_samples_on_nodes_are_honoured_and_twins_do_no_harm():
    xy = np.array([[2, 2], [20, 9], [8, 25], [12.3, 12.3], [12.31, 12.3]])
    values = np.array([[1.0], [-2], [0.5], [-1], [1]]).repeat(2, axis=1)
    field = ConditionalField(Variogram("matern", 1, 0, 30), MESH, xy)
    drawn = field.pair(values, np.ones(2), np.random.default_rng(3))
    assert drawn[*xy[:3].astype(int).T] == pytest.approx(values[:3], abs=1e-3)
    assert np.abs(drawn).max() < 6


def test_negative_eigenvalues_are_measured():
    assert not Embedding.of(Variogram("spherical", 1, 0, 20), MESH).cut_off
    assert Embedding.of(Variogram("exponential", 1, 0, 200), MESH).distortion < 0.02
    assert Embedding.of(Variogram("gaussian", 1, 0, 60), MESH).cut_off


def test_a_synthetic_field_that_is_embedded_well_gives_no_warning(recwarn):
    gaussian_field(20, Variogram("exponential", 1, 0, 15), np.random.default_rng(0))
    assert not recwarn
