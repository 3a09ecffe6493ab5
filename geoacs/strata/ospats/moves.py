"""The two kinds of move that lower the objective: all units at once, and one at a time."""

from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.strata.ospats.correlation import MeshSums
from geoacs.strata.ospats.objective import HELD, Sums, Units, objectives
from geoacs.strata.ospats.tally import Tally

LEAST = 2
"""A stratum keeps two units, so that its variance can be estimated."""
_TALLY_FROM = 1_000  # units


class Partition(NamedTuple):
    """Each unit's stratum, and each stratum's ``O_h``; and ``O`` of all the units, where it came free."""

    labels: IntArray
    objectives: FloatArray
    whole: float | None = None

    @property
    def total(self) -> float:
        return float(self.objectives.sum())


def reassign(units: Units, labels: IntArray, strata: int, correlate: Sums) -> tuple[Partition, IntArray]:
    """The partition as it is, and each unit's stratum of least ``S_h(t) / O_h``.

    That ratio is the objective's gradient. With the geometric covariance the objective is concave in the
    memberships, so moving every unit there at once never raises it.
    """
    least, nearest = np.full(len(units), np.inf), np.maximum(labels, 0)
    found = np.empty(strata)
    for h, sums, found[h] in units.sums(labels, strata, correlate):
        cost = sums / found[h] if found[h] else np.where((sums > 0) & (labels != h), np.inf, 0)
        nearest = np.where(cost < least, h, nearest)
        np.minimum(least, cost, out=least)
    return Partition(labels, found), nearest


def batch_moves(
    units: Units, labels: IntArray, strata: int, correlate: MeshSums, *, rounds: int, settled: float = 1e-9
) -> Partition:
    """Reassign all units until a round gains less than the share ``settled`` of the objective."""
    tally = Tally(units, strata, correlate) if _TALLY_FROM <= len(units) <= HELD // strata else None

    def one_round(labels: IntArray) -> tuple[Partition, IntArray]:
        if tally and (quick := tally.reassign(labels, LEAST)):
            return Partition(labels, quick[0]), quick[1]
        return reassign(units, refilled(units, labels, strata), strata, correlate)

    best, moved = one_round(labels)
    for _ in range(rounds):
        now, moved = one_round(moved)
        gain = best.total - now.total
        if gain > 0:
            best = now
        if gain <= settled * best.total:
            break
    return best


def refilled(units: Units, labels: IntArray, strata: int) -> IntArray:
    """The labels with at least `LEAST` units in every stratum."""
    sizes = np.bincount(labels, minlength=strata)
    if sizes.min() >= LEAST:
        return labels
    labels = labels.copy()
    for h in np.flatnonzero(sizes == 0):  # take the upper half of the stratum that is worst off
        means = np.bincount(labels, units.pred, strata) / np.maximum(sizes, 1)
        burden = sizes * np.bincount(labels, (units.pred - means[labels]) ** 2 + units.var, strata)
        donors = np.flatnonzero(labels == np.lexsort((sizes, burden, sizes > 1))[-1])
        labels[donors[np.argsort(units.pred[donors], kind="stable")[len(donors) // 2 :]]] = h
        sizes = np.bincount(labels, minlength=strata)
    for h in np.flatnonzero(sizes < LEAST):  # take the unit most like the lone one
        t = int(np.argmax(labels == h))
        unlike = (units.pred - units.pred[t]) ** 2 + units.error_row(t)
        labels[np.argmin(np.where(sizes[labels] > LEAST, unlike, np.inf))] = h
        sizes = np.bincount(labels, minlength=strata)
    return labels


def single_transfers(units: Units, labels: IntArray, error_sums: FloatArray) -> Partition:
    """The published search, until no transfer of one unit lowers the exact objective.

    ``error_sums`` is the exact errors' part of ``S_h(t)`` for these labels, and is overwritten.
    Moving t from A to B changes the objective by ``√(O_A² - S_A(t)) - O_A + √(O_B² + S_B(t)) - O_B``.
    """
    labels, strata, everyone = labels.copy(), len(error_sums), np.arange(len(units))
    before, weight = None, units.weighted(np.ones(len(units)))
    while True:
        members = units.weighted(labels == np.arange(strata)[:, None])
        sums = error_sums + units.prediction_sums(members)
        now = Partition(labels.copy(), objectives(sums, members))
        if before is not None and now.total >= before.total:
            return before
        before, squares, sizes = now, now.objectives**2, np.bincount(labels, minlength=strata)
        noise = 1e-13 * now.total
        gains = _changes(squares, units.weighted(sums), labels, everyone).min(axis=0)
        for t in np.argsort(gains)[: np.sum(gains < -noise)]:
            change = _changes(squares, weight[t] * sums[:, [t]], labels[[t]], everyone[:1])[:, 0]
            old, new = labels[t], change.argmin()
            if change[new] < -noise and sizes[old] > LEAST:
                errors = units.error_row(t)
                row = errors + (units.pred - units.pred[t]) ** 2
                for h, sign in ((old, -1), (new, 1)):
                    squares[h] = max(squares[h] + sign * weight[t] * sums[h, t], 0)
                    sums[h] += sign * weight[t] * row
                    error_sums[h] += sign * weight[t] * errors
                    sizes[h] += sign
                labels[t] = new


def _changes(squares: FloatArray, sums: FloatArray, labels: IntArray, columns: IntArray) -> FloatArray:
    """Strata × units: how the objective changes if a unit moves there."""
    leaving = np.sqrt(np.maximum(squares[labels] - sums[labels, columns], 0)) - np.sqrt(squares[labels])
    changes = np.sqrt(np.maximum(squares[:, None] + sums, 0)) - np.sqrt(squares)[:, None] + leaving
    changes[labels, columns] = 0
    return changes
