from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from geoacs import strata
from geoacs.sampling.design import DRAWS, POOLS, Design
from geoacs.sampling.draws import at_random
from tests import maps


def test_every_stratified_sample_is_equally_likely():
    members, rng = [np.array([0, 2, 5]), np.array([1, 3, 4, 6])], np.random.default_rng(0)
    samples = (
        [rows[at_random(np.full(len(rows), 2 / len(rows)), rng)] for rows in members] for _ in range(1800)
    )
    seen = Counter(frozenset(np.hstack(sample).tolist()) for sample in samples)
    assert len(seen) == 3 * 6
    assert all(len(sample & {0, 2, 5}) == 2 == len(sample & {1, 3, 4, 6}) for sample in seen)
    assert stats.chisquare(list(seen.values())).pvalue > 0.01


def test_a_whole_weight_is_whole_to_the_last_digit():
    assert 1 / (2 / 98) != 49
    frame = maps.points(np.c_[np.arange(98.0), np.zeros(98)], 32639)
    assert strata.build(frame, strata=1, n=2).sample["weight"].tolist() == [49, 49]


def test_weights_multiply_through_the_stages_and_a_spare_has_none():
    pools = pd.DataFrame(
        [(1, 1, None, 10, 2), (2, 2, "1", 20, 2), (3, 2, "2", 5, 1)],
        columns=["pool", "stage", "parent", "size", "sample_size"],
    )
    # The dwellings' ids repeat those of the clusters.
    draws = pd.DataFrame(
        [
            (1, "1", 0, 0.4),
            (1, "2", 0, 0.1),
            (2, "2", 0, 0.1),
            (2, "7", 0, 0.1),
            (2, "8", 1, 0.1),
            (3, "1", 0, 0.2),
        ],
        columns=["pool", "unit", "spare", "probability"],
    )
    assert Design(pools, draws).weights() == pytest.approx([2.5, 10, 25, 25, 0, 50])


def test_the_tables_hold_the_sizes_probabilities_and_order():
    frame = maps.points(np.c_[np.arange(11.0), np.zeros(11)], 32639, p=[0] * 8 + [9, 20, 31])
    tables = strata.build(frame, pred="p", strata=2, n=5, method="cumrootf").workings.design.tables()
    assert tables[POOLS][["stage", "stratum", "size", "sample_size"]].to_numpy().tolist() == [
        [1, 1, 8, 2],
        [1, 2, 3, 3],
    ]
    assert set(tables[DRAWS]["unit"][2:]) == {"9", "10", "11"}
    assert tables[DRAWS]["position"].tolist() == [1, 2, 1, 2, 3]
    assert tables[DRAWS]["probability"].tolist() == [0.25, 0.25, 1, 1, 1]
