"""Every initial sample of small irregular maps."""

from collections import defaultdict
from fractions import Fraction
from math import comb

import numpy as np
import pytest

from geoacs.acs.estimators import ESTIMATORS, Estimators, Family
from geoacs.acs.networks import grow
from geoacs.acs.population import Population
from geoacs.acs.rao_blackwell import SampleSet
from geoacs.sampling.initial_draws import StratifiedDraws
from tests import maps
from tests.acs import slow

UNBIASED = [name for name in ESTIMATORS if not name.endswith("-ratio")]


@pytest.fixture(scope="module", params=[(10, 3, 1, 0.4), (9, 4, 2, 0.3), (12, 2, 3, 0.5), (8, 6, 4, 0.4)])
def enumerated(request):
    size, n, seed, share = request.param
    frame = maps.irregular(size, seed, share)
    population, sampled = slow.Population(frame, 1), Population.of(frame)
    (design,) = sampled.designs(["simple"], ">=1")
    rows = {}
    for sample in population.samples(n):
        initial = np.array(sample)
        final, networks = grow(design, initial, population.y)
        assert set(np.flatnonzero(final)) == population.final(sample)
        family = Family(
            Estimators(sampled.initial_design.of_size(n), networks, population.y),
            initial,
            np.unique(networks.label[final]),
        )
        rows[sample] = {name: family[name] for name in UNBIASED}
    return population, rows


@pytest.mark.parametrize("name", UNBIASED)
def test_mean_and_variance_estimates_are_unbiased(enumerated, name):
    population, rows = enumerated
    means, variances, improved, *_ = np.array([row[name] for row in rows.values()]).T
    assert means.mean() == pytest.approx(population.y.mean(), rel=1e-11)
    assert variances.mean() == pytest.approx(means.var(), rel=1e-9)
    if name.startswith("hh-"):
        assert improved.mean() == pytest.approx(means.var(), rel=1e-9)


@pytest.mark.parametrize("name", [name for name in UNBIASED if "-" in name])
def test_rao_blackwell_versions_equal_the_brute_force_average(enumerated, name):
    population, rows = enumerated
    base, version = name.split("-")
    alike = defaultdict(dict)
    for sample in rows:
        alike[population.key(version, sample)][sample] = getattr(population, base)(sample)
    assert max(map(len, alike.values())) > 1
    for samples in alike.values():
        means, variances = np.array(list(samples.values())).T
        for sample, (_, variance) in samples.items():
            row = rows[sample][name]
            assert row[:2] == pytest.approx((means.mean(), variance - means.var()), abs=1e-10)
            if base == "hh":
                assert row.variance_rb == pytest.approx(variances.mean() - means.var(), abs=1e-10)


def test_covariance_of_hits_keeps_its_digits_on_a_million_units():
    size, n, masses = 1_000_000, 135, [1, 2, 40]
    draws = StratifiedDraws(np.zeros(size, dtype=int), np.array([n]))
    ((_, ours),) = draws.covariances(np.array(masses, dtype=float)[:, None])

    def miss(m):
        return Fraction(comb(size - m, n), comb(size, n))

    exact = [[float(miss(a + b) - miss(a) * miss(b)) for b in masses] for a in masses]
    np.testing.assert_allclose(ours, exact, rtol=1e-12)


def test_polynomials_keep_their_digits_where_binomials_overflow():
    # With no network required, the draws are a simple random sample, whose moments are known.
    rng = np.random.default_rng(0)
    sizes, pooled, n = rng.integers(2, 40, 300), 5000, 2000
    scores = 1e6 + rng.random(300 + pooled)
    samples = SampleSet(
        np.empty(0, int), np.arange(300), sizes, np.zeros(300, bool), 300 + np.arange(pooled), n
    )
    units = np.repeat(scores, np.r_[sizes, np.ones(pooled, int)])
    expected = n * units.mean(), n * (1 - n / len(units)) * units.var(ddof=1)
    assert samples.moments(scores, once=False) == pytest.approx(expected, rel=1e-3)
    assert samples.moments(scores - 1e6, once=False).variance == pytest.approx(expected[1], rel=1e-9)
