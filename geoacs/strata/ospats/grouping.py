"""Stratifying each group of a frame apart, and putting the strata together."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.caps import CAPS
from geoacs.core.work import each
from geoacs.sampling.allocation import Allocator
from geoacs.strata.ospats.moves import Partition
from geoacs.strata.ospats.objective import Units
from geoacs.strata.ospats.search import rough_strata, stratify, unstratified


class Stratification(NamedTuple):
    """Labels numbered on through the groups, with allocators for them and for what they are compared with."""

    labels: IntArray
    allocator: Allocator
    simple_random: Allocator
    rough: dict[int, Allocator]

    def efficiency(self, n: int) -> float:
        variance = self.allocator.variance(n)
        return self.simple_random.variance(n) / variance if variance else np.nan

    def gains(self, strata: int, n: int) -> pd.DataFrame:
        """The efficiency of neighbouring numbers of strata: ours, scaled by how the rough searches compare."""
        variances = pd.Series(
            {h: each.variance(n) for h, each in self.rough.items() if 2 * len(each.sizes) <= n}
        )
        gains = self.efficiency(n) * variances[strata] / variances
        return pd.DataFrame({"strata": gains.index, "efficiency": gains.to_numpy()})


def stratify_groups(
    units: Units, groups: list[IntArray], strata: int, rule: str, executor: Executor | None
) -> Stratification:
    most = min(strata + 2, min(map(len, groups)) // 2, CAPS["strata"])
    choices = list(range(min(strata, max(2, strata - 2)), most + 1))
    pieces = [units.take(rows) for rows in groups]
    done = each(partial(_stratify_group, strata, choices), pieces, "Stratifying", executor)
    partitions, roughs = zip(*done, strict=True)

    labels = np.empty(len(units), dtype=int)
    for place, (rows, partition) in enumerate(zip(groups, partitions, strict=True)):
        labels[rows] = partition.labels + place * strata
    allocator = Allocator(np.bincount(labels), np.hstack([each.objectives for each in partitions]), rule)
    known = partitions[0].whole if len(groups) == 1 else None
    whole = Allocator(
        np.array([len(units)]), np.array([unstratified(units) if known is None else known]), rule
    )
    rough = {
        count: Allocator(
            np.hstack([r[place][0] for r in roughs]), np.hstack([r[place][1] for r in roughs]), rule
        )
        for place, count in enumerate(choices)
    }
    return Stratification(labels, allocator, whole, rough)


def _stratify_group(
    strata: int, choices: list[int], units: Units
) -> tuple[Partition, list[tuple[IntArray, FloatArray]]]:
    rows, rough = rough_strata(units, choices)
    scale = len(units) / len(rows)
    return stratify(units, strata), [
        (np.ceil(np.bincount(p.labels) * scale).astype(int), p.objectives * scale) for p in rough
    ]
