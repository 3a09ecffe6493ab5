"""The quick sums behind OSPATS, against the dense matrix and against the plain round of moves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from geoacs.core import work
from geoacs.strata.ospats import search, sums
from geoacs.strata.ospats.search import Units
from tests.strata import slow
from tests.strata.test_search import population


@pytest.mark.parametrize("range_", [5, 100, 3000])
@pytest.mark.parametrize("kind", ["plain", "towns", "few addresses", "one address", "line"])
def test_nodes_that_stand_in_for_far_units_lose_no_digit_that_counts(kind, range_):
    xy, pred, var = population(kind, 2500)
    weights = np.c_[var, pred > 0]
    dense = np.exp(np.maximum(-3 * cdist(xy, xy) / range_, -100)) @ weights
    assert_allclose(sums.exact_sums(xy, range_, weights), dense, rtol=0, atol=1e-10 * len(xy))


def test_no_single_transfer_improves_a_frame_too_large_for_every_pair():
    xy, pred, var = population("plain", 2000)
    found = search.stratify(Units(xy, pred, var, 300, "geometric"), 4, tries=2)
    d2, members = slow.squared_differences(xy, pred, var, 300), np.eye(4)[found.labels]
    sums = d2 @ members
    squares = (sums * members).sum(axis=0) / 2
    assert found.objectives == pytest.approx(np.sqrt(squares), rel=1e-12)
    assert found.whole == pytest.approx(np.sqrt(d2.sum() / 2), rel=1e-12)
    leaving = np.sqrt(members @ squares - (sums * members).sum(axis=1)) - members @ np.sqrt(squares)
    changes = np.sqrt(squares + sums) - np.sqrt(squares) + leaving[:, None]
    assert changes[members == 0].min() > 0


@pytest.mark.parametrize("covariance", ["geometric", "mean"])
@pytest.mark.parametrize("kind", ["plain", "towns", "few addresses", "skewed", "two values"])
def test_following_the_movers_takes_the_same_path_as_starting_afresh(kind, covariance, monkeypatch):
    xy, pred, var = population(kind, 1200)
    weight = np.random.default_rng(1).uniform(1, 5, 1200) if covariance == "mean" else None
    units, start = Units(xy, pred, var, 300, covariance, weight), np.argsort(xy[:, 0]) % 4
    followed = search.batch_moves(units, start, 4, units.mesh(3e-4), rounds=30)
    monkeypatch.setattr(search, "_TALLY_FROM", np.inf)
    afresh = search.batch_moves(units, start, 4, units.mesh(3e-4), rounds=30)
    assert_array_equal(followed.labels, afresh.labels)
    assert followed.objectives == pytest.approx(afresh.objectives, rel=1e-9)


def test_the_number_of_cores_changes_no_digit(monkeypatch):
    monkeypatch.setattr(search, "_THREADS_FROM", 0)
    units, found = Units(*population("plain", 1500), 300, "geometric"), []
    for count in (1, 2):
        monkeypatch.setattr(work, "cores", lambda count=count: count)
        found.append(search.stratify(units, 3, tries=4))
    assert_array_equal(found[0].labels, found[1].labels)
    assert_array_equal(found[0].objectives, found[1].objectives)
