"""Rounds of batch moves that pay only for the units that moved."""

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.strata.ospats.correlation import MeshSums
from geoacs.strata.ospats.objective import Units

_FEW = 1 / 16  # of the units; if more have moved, the sums start afresh


class Tally:
    """Keeps ``Σ 2 c_tj`` over each stratum's units j from round to round, since few of them move."""

    def __init__(self, units: Units, strata: int, correlate: MeshSums) -> None:
        self._units, self._correlate, self._everyone = units, correlate, np.arange(len(units))
        self._labels = np.full(len(units), -1)
        self._shared, self._costs = np.empty((2, strata, len(units)))
        # 2 c_tj is ρ_tj times the sum of these products of a factor for t and a factor for j.
        ones = np.ones(len(units))
        is_mean = units.covariance == "mean"
        factors = [(units.var, ones), (ones, units.var)] if is_mean else [(2 * units.error, units.error)]
        self._factors = [(own, units.weighted(other)) for own, other in factors]

    def reassign(self, labels: IntArray) -> tuple[FloatArray, IntArray]:
        """Each ``O_h``, and each unit's stratum of least ``S_h(t) / O_h``. No stratum may be empty."""
        self._follow(labels)
        units, costs, own = self._units, self._costs, labels * len(labels) + self._everyone
        sizes = np.bincount(labels, units.weight).astype(float)

        def totals(values: FloatArray) -> FloatArray:
            return np.bincount(labels, units.weighted(values)).astype(float, copy=False)

        np.subtract(units.pred, (totals(units.pred) / sizes)[:, None], out=costs)
        costs *= costs
        costs += units.var
        within = totals(costs.take(own))
        costs *= sizes[:, None]
        costs += within[:, None]
        costs -= self._shared
        found = np.sqrt(np.maximum(totals(costs.take(own)), 0) / 2)
        if not found.all():
            for h in np.flatnonzero(found == 0):
                costs[h] = np.where((costs[h] > 0) & (labels != h), np.inf, 0)
            return found, (costs / np.where(found, found, 1)[:, None]).argmin(axis=0)
        costs *= 1 / found[:, None]
        nearest, movers = labels.copy(), np.flatnonzero(costs.min(axis=0) < costs.take(own))
        nearest[movers] = costs[:, movers].argmin(axis=0)
        return found, nearest

    def _follow(self, labels: IntArray) -> None:
        moved, strata = np.flatnonzero(labels != self._labels), np.arange(len(self._shared))
        if len(moved) > _FEW * len(labels):
            members, self._shared[:] = labels[:, None] == strata, 0
            for own, other in self._factors:
                self._shared += own * self._correlate(members * other[:, None]).T
        elif len(moved):
            old, new = self._labels[moved, None], labels[moved, None]
            strata = np.union1d(old, new)
            signs = (new == strata).astype(float) - (old == strata)
            for own, other in self._factors:
                changes = self._correlate.of_few(moved, signs * other[moved, None])
                changes *= own
                for h, change in zip(strata, changes, strict=True):
                    self._shared[h] += change
        self._labels = labels
