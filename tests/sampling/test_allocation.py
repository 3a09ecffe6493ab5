from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoacs.sampling.allocation import allocate


@given(
    st.lists(st.tuples(st.integers(2, 7), st.sampled_from([0, 0.1, 1, 2.5, 40])), min_size=1, max_size=4),
    st.floats(0, 1),
)
def test_allocation_is_the_best_of_all_whole_numbers(strata_, share):
    sizes, shares = (np.array(column) for column in zip(*strata_, strict=True))
    n = 2 * len(sizes) + round(share * (sizes - 2).sum())
    feasible = [each for each in product(*(range(2, size + 1) for size in sizes)) if sum(each) == n]
    ours = allocate(n, sizes, shares.astype(float))
    assert tuple(ours) in feasible
    assert (shares**2 / ours).sum() == pytest.approx(min((shares**2 / each).sum() for each in feasible))
