from collections import Counter
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from geoacs.sampling import draws
from tests.sampling import slow


def every_outcome(probabilities, n):
    """Each random number matters only by the interval that it falls in. Find those, and try them all."""
    edges = np.unique([k / d for d in range(1, 13) for k in range(d + 1)])
    middles = (edges[1:] + edges[:-1]) / 2

    def drawn(numbers):
        return tuple(
            draws.pivotal(probabilities, SimpleNamespace(random=np.reshape(numbers, (2, n)).reshape))
        )

    others, cells = np.random.default_rng(0).random((12, 2 * n)), []
    for place in range(2 * n):
        seen = [[drawn(np.where(np.arange(2 * n) == place, u, row)) for row in others] for u in middles]
        firsts = [k for k in range(len(seen)) if k == 0 or seen[k] != seen[k - 1]]
        cells.append(list(zip(middles[firsts], np.diff([*edges[firsts], 1]), strict=True)))
    found = Counter()
    for cell in product(*cells):
        numbers, widths = zip(*cell, strict=True)
        found[drawn(numbers)] += np.prod(widths)
    return found


@pytest.mark.parametrize(
    ("sizes", "n"), [([1] * 7, 3), ([1] * 6, 2), ([3, 1, 2, 1, 3, 2], 3), ([2, 30, 1, 3, 1, 2, 2], 3)]
)
def test_the_quick_pivotal_draw_gives_every_sample_its_published_chance(sizes, n):
    probabilities = draws.by_size(np.array(sizes, dtype=float), n)
    found = every_outcome(probabilities, n - int(np.sum(probabilities == 1)))
    assert dict(found) == pytest.approx(dict(slow.pivotal(probabilities)))
    assert [sum(c for s, c in found.items() if k in s) for k in range(len(sizes))] == pytest.approx(
        probabilities
    )


def test_a_random_draw_by_size_is_pivotal_in_a_random_order():
    probabilities, rng = np.array([0.2, 0.4, 0.6, 0.8]), np.random.default_rng(0)
    seen = Counter(tuple(sorted(draws.at_random(probabilities, rng))) for _ in range(2000))
    chances = slow.at_random(probabilities)
    assert stats.chisquare([seen[s] for s in chances], [2000 * c for c in chances.values()]).pvalue > 0.01


@given(st.lists(st.floats(1e-3, 1e6), min_size=1, max_size=40), st.floats(0, 1), st.integers(0, 99))
def test_any_sizes_give_n_different_units_and_probabilities_in_proportion(sizes, share, seed):
    sizes, n = np.array(sizes), max(1, round(share * len(sizes)))
    probabilities = draws.by_size(sizes, n)
    assert probabilities.sum() == pytest.approx(n)
    assert probabilities == pytest.approx(np.minimum(sizes * (probabilities / sizes).max(), 1))
    drawn = draws.pivotal(probabilities, np.random.default_rng(seed))
    assert len(set(drawn)) == len(drawn) == n
    assert set(np.flatnonzero(probabilities == 1)) <= set(drawn)
