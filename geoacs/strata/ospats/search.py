"""The OSPATS search: many starts, batch moves, and an exact finish where the frame allows it."""

from functools import partial

import numpy as np

from geoacs.core.arrays import IntArray
from geoacs.core.work import plain_algebra, side_by_side
from geoacs.strata.ospats.correlation import sorted_by
from geoacs.strata.ospats.moves import Partition, batch_moves, reassign, single_transfers
from geoacs.strata.ospats.objective import Units
from geoacs.strata.ospats.starts import starts

EXACT_UP_TO = 30_000
"""Frames up to this size get the single-transfer finish and an exact objective."""
STARTS = 16
_ROUGH, _FINE = 3e-4, 2e-5
_SUBSAMPLE = 20_000
_THREADS_FROM = 5_000  # units; with fewer, the threads mostly wait for each other


@plain_algebra()
def stratify(units: Units, strata: int, tries: int = STARTS) -> Partition:
    """The best strata found, numbered by rising mean prediction.

    They depend on the units alone: not on their order, and on no seed.
    """
    order = _canonical_order(units)
    units, rng = units.take(order), np.random.default_rng(0)
    if strata == 1:
        best = Partition(np.zeros(len(units), dtype=int), np.array([unstratified(units)]))
    elif len(units) <= EXACT_UP_TO:
        best = _finish(units, _race(units, strata, tries, rng), strata)
    else:
        best = _coarse_to_fine(units, strata, tries, rng)

    rank = np.argsort(units.means(best.labels, units.pred), kind="stable")
    labels = np.empty_like(best.labels)
    labels[order] = np.argsort(rank)[best.labels]
    return Partition(labels, best.objectives[rank], best.whole)


@plain_algebra()
def unstratified(units: Units) -> float:
    """``O`` of the whole frame as one stratum."""
    correlate = units.exact() if len(units) <= EXACT_UP_TO else units.mesh(_FINE)
    return float(units.objectives(np.zeros(len(units), dtype=int), correlate)[0])


@plain_algebra()
def rough_strata(units: Units, choices: list[int]) -> tuple[IntArray, list[Partition]]:
    """The rows of a subsample, and its strata from a short search for each number of them."""
    rng, size = np.random.default_rng(0), len(units)
    units = units.take(rows := _canonical_order(units)[_some(size, max(2000, 20 * max(choices)), rng)])
    correlate = units.mesh(10 * _ROUGH)

    def search(strata: int) -> Partition:
        if size <= 500:  # where a few units matter, and the whole search is quick
            return stratify(units, strata, STARTS // 2)
        found = (
            batch_moves(units, s, strata, correlate, rounds=25, settled=1e-4)
            for s in starts(units, strata, 4, rng)
        )
        return min(found, key=lambda each: each.total)

    return rows, [search(strata) for strata in choices]


def _race(units: Units, strata: int, tries: int, rng: np.random.Generator) -> list[Partition]:
    """The most promising partitions, best first. Starts that fall behind are dropped on the way."""
    correlate = units.mesh(_ROUGH)
    finalists = int(np.clip(100_000 // (len(units) * strata), 2, tries))
    field = list(starts(units, strata, tries, rng))
    for rounds, kept in ((12, tries // 2), (25, tries // 4), (200, 0)):
        improve = partial(batch_moves, units, strata=strata, correlate=correlate, rounds=rounds)
        ranked = side_by_side(improve, field) if len(units) >= _THREADS_FROM else list(map(improve, field))
        ranked = sorted({f"{each.total:.11e}": each for each in ranked}.values(), key=lambda each: each.total)
        ranked = ranked[: max(kept, finalists)]
        field = [each.labels for each in ranked]
    return ranked


def _finish(units: Units, finalists: list[Partition], strata: int) -> Partition:
    members = units.weighted(np.vstack([each.labels == np.arange(strata)[:, None] for each in finalists]))
    error_sums = np.vsplit(units.error_sums(members, units.exact()), len(finalists))
    pairs = error_sums[0].sum(axis=0) + units.prediction_sums(units.weighted(np.ones((1, len(units)))))[0]
    whole = np.sqrt(max(units.weighted(pairs).sum() / 2, 0))
    finished = [
        single_transfers(units, each.labels, sums) for each, sums in zip(finalists, error_sums, strict=True)
    ]
    return min(finished, key=lambda each: each.total)._replace(whole=float(whole))


def _coarse_to_fine(units: Units, strata: int, tries: int, rng: np.random.Generator) -> Partition:
    """Stratify a tenth of the units, give the others their nearest stratum, and move on from there."""
    rows = _some(len(units), max(len(units) // 10, _SUBSAMPLE), rng)
    some = units.take(rows)
    coarse = (
        _race(some, strata, tries, rng)[0]
        if len(some) <= EXACT_UP_TO
        else _coarse_to_fine(some, strata, tries, rng)
    )
    labels = np.full(len(units), -1)
    labels[rows] = coarse.labels
    correlate = units.mesh(_FINE)
    labels = reassign(units, labels, strata, correlate)[1]
    return batch_moves(units, labels, strata, correlate, rounds=60, settled=1e-6)


def _canonical_order(units: Units) -> IntArray:
    return sorted_by(*units.xy.T, units.pred, units.var)


def _some(size: int, count: int, rng: np.random.Generator) -> IntArray:
    return np.sort(rng.choice(size, min(size, count), replace=False))
