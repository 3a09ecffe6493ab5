"""Stratifying each group of a frame apart, and putting the strata together."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.caps import CAPS
from geoacs.core.work import each
from geoacs.strata.ospats.moves import Partition
from geoacs.strata.ospats.objective import Units
from geoacs.strata.ospats.search import rough_strata, stratify, unstratified
from geoacs.strata.planning.baselines import baseline


class Rough(NamedTuple):
    """Strata of a subsample. Each of its ``rows`` in stratum h stands for ``scales[h]`` units."""

    rows: IntArray
    labels: IntArray
    objectives: FloatArray
    scales: FloatArray


class Stratification(NamedTuple):
    """Labels numbered on through the groups, each stratum's ``O_h``, and other numbers of strata to compare."""

    labels: IntArray
    objectives: FloatArray
    whole: float | None
    rough: dict[int, Rough]

    def unstratified(self, units: Units) -> float:
        """``O`` of all the units as one stratum."""
        return unstratified(units) if self.whole is None else self.whole


def stratify_groups(
    units: Units, groups: list[IntArray], strata: int, method: str, executor: Executor | None
) -> Stratification:
    most = min(strata + 2, min(map(len, groups)) // 2, CAPS["strata"])
    choices = list(range(min(strata, max(2, strata - 2)), most + 1)) if method == "ospats" else []
    pieces = [units.take(rows) for rows in groups]
    done = each(partial(_stratify_group, strata, method, choices), pieces, "Stratifying", executor)
    partitions, subsamples, roughs = zip(*done, strict=True)

    labels = np.empty(len(units), dtype=int)
    for place, (rows, partition) in enumerate(zip(groups, partitions, strict=True)):
        labels[rows] = partition.labels + place * strata
    some = [rows[chosen] for rows, chosen in zip(groups, subsamples, strict=True)]
    rough = {
        count: Rough(
            np.hstack(some),
            np.hstack([found[place].labels + group * count for group, found in enumerate(roughs)]),
            np.hstack([found[place].objectives for found in roughs]),
            np.repeat([len(rows) / len(few) for rows, few in zip(groups, some, strict=True)], count),
        )
        for place, count in enumerate(choices)
    }
    whole = partitions[0].whole if len(groups) == 1 else None
    return Stratification(labels, np.hstack([each.objectives for each in partitions]), whole, rough)


def _stratify_group(
    strata: int, method: str, choices: list[int], units: Units
) -> tuple[Partition, IntArray, list[Partition]]:
    if method != "ospats":
        return baseline(units, strata, method), np.empty(0, dtype=int), []
    return stratify(units, strata), *rough_strata(units, choices)
