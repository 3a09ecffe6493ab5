"""The strata of each group of a frame, by OSPATS or by a simpler rule, numbered on through the groups."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.caps import CAPS
from geoacs.core.work import each
from geoacs.strata.ospats import search
from geoacs.strata.ospats.search import LEAST, Joint, Partition, Units, rough_strata, stratify, unstratified
from geoacs.tables.groups import members_of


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
    own: FloatArray | None = None
    """With several variables, each one's own ``O_h``, as variables × strata."""

    def of_variable(self, place: int) -> "Stratification":
        return self if self.own is None else Stratification(self.labels, self.own[place], None, self.rough)

    def unstratified(self, units: Units) -> float:
        """``O`` of all the units as one stratum."""
        return unstratified(units) if self.whole is None else self.whole


def stratify_groups(
    variables: Sequence[Units],
    scales: FloatArray,
    groups: list[IntArray],
    strata: int,
    method: str,
    executor: Executor | None,
) -> Stratification:
    """``scales`` weigh several variables against each other, as groups × variables."""
    most = min(strata + 2, min(map(len, groups)) // 2, CAPS["strata"])
    counts = list(range(min(strata, max(2, strata - 2)), most + 1)) if method == "ospats" else []
    pieces = [
        Joint.of([units.take(rows) for units in variables], own)
        for rows, own in zip(groups, scales, strict=True)
    ]
    done = each(partial(_stratify_group, strata, method, counts), pieces, "Stratifying", executor)
    partitions, parts, subsamples, roughs = zip(*done, strict=True)

    labels = np.empty(len(variables[0]), dtype=int)
    for place, (rows, partition) in enumerate(zip(groups, partitions, strict=True)):
        labels[rows] = partition.labels + place * strata
    some = [rows[chosen] for rows, chosen in zip(groups, subsamples, strict=True)]
    rough = {
        count: Rough(
            np.hstack(some),
            np.hstack([own[place].labels + group * count for group, own in enumerate(roughs)]),
            np.hstack([own[place].objectives for own in roughs]),
            np.repeat([len(rows) / len(few) for rows, few in zip(groups, some, strict=True)], count),
        )
        for place, count in enumerate(counts)
    }
    whole = partitions[0].whole if len(groups) == 1 else None
    apart = np.hstack(parts) * scales.T.repeat(strata, axis=1) if len(variables) > 1 else None
    return Stratification(labels, np.hstack([each.objectives for each in partitions]), whole, rough, apart)


def _stratify_group(
    strata: int, method: str, counts: list[int], units: Units
) -> tuple[Partition, FloatArray, IntArray, list[Partition]]:
    searches: dict[str, Callable[[Units, int], Partition]] = {
        "ospats": stratify,
        "quick": search.stratify_quickly,
    }
    best = searches[method](units, strata) if method in searches else _baseline(units, strata, method)
    parts = units.parts if isinstance(units, Joint) else ()
    own = np.array([[unstratified(part.take(rows)) for rows in members_of(best.labels)] for part in parts])
    rows, roughs = rough_strata(units, counts) if counts else (np.empty(0, dtype=int), [])
    return best, own, rows, roughs


def _baseline(units: Units, strata: int, method: str) -> Partition:
    """The household paper's baselines, ``cumrootf`` and ``kmeans``, by rising mean prediction; or ``compact``."""
    if method == "compact":
        return Partition(compact(units.xy, units.weights, strata), np.zeros(strata), 0)
    order = np.lexsort((units.pred, *units.xy.T))
    ordered, labels = units.take(order), np.empty(len(units), dtype=int)
    if method == "cumrootf":
        start = search.cumulative_root_frequency(ordered.leading, strata)
    else:
        places = ordered.xy - ordered.xy.mean(axis=0)
        spread = np.sqrt(sum(each.pred.var() for each in ordered.variables))
        features = np.c_[ordered.features / (spread or 1), places / (places.std() or 1)]
        start = search.k_means(features, strata, np.random.default_rng(0))
    labels[order] = search.refilled(ordered, start, strata)
    labels = np.argsort(np.argsort(units.means(labels, units.pred), kind="stable"))[labels]
    return Partition(labels, np.array([unstratified(units.take(rows)) for rows in members_of(labels)]))


def compact(xy: FloatArray, sizes: FloatArray, strata: int) -> IntArray:
    """Strata of equal size, made by cutting the map across its longest direction again and again.

    >>> compact(np.c_[np.arange(6.0), np.zeros(6)], np.ones(6), 3)
    array([0, 0, 1, 1, 2, 2])
    """
    labels = np.zeros(len(xy), dtype=int)
    if strata == 1:
        return labels
    longest = np.linalg.eigh(np.cov(xy.T, aweights=sizes, ddof=0))[1][:, 1].round(9)
    order = np.lexsort((*xy.T, xy @ (longest * np.sign(longest[np.abs(longest).argmax()]))))
    before, middles = strata // 2, np.cumsum(sizes[order]) - sizes[order] / 2
    cut = np.searchsorted(middles, sizes.sum() * before / strata)
    first, second = np.split(order, [np.clip(cut, LEAST * before, len(xy) - LEAST * (strata - before))])
    labels[first] = compact(xy[first], sizes[first], before)
    labels[second] = before + compact(xy[second], sizes[second], strata - before)
    return labels
