"""Rounds of batch moves that pay only for the units that moved."""

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.strata.ospats.correlation import MeshSums
from geoacs.strata.ospats.objective import Units

_FEW = 1 / 16  # of the units; if more have moved, the sums start afresh
_CANCELLED = 1e-5  # a difference below this share of its terms has lost too many digits


class Tally:
    """Keeps each stratum's moments, and ``Σ 2 c_tj`` over its units j, from round to round, since few units move."""

    def __init__(self, units: Units, strata: int, correlate: MeshSums) -> None:
        self._correlate, self._everyone = correlate, np.arange(len(units))
        self._labels = np.full(len(units), -1)
        self._shared, self._costs = np.empty((2, strata, len(units)))
        ones, pred = np.ones(len(units)), units.pred - np.median(units.pred[:: 1 + len(units) // 500])
        self._powers, self._weights = np.array([ones, pred, pred**2 + units.var]), units.weighted(ones)
        self._members, self._counts = np.zeros((strata, len(units))), np.zeros(strata, dtype=int)
        # 2 c_tj is ρ_tj times the sum of these products of a factor for t and a factor for j.
        is_mean = units.covariance == "mean"
        factors = [(units.var, ones), (ones, units.var)] if is_mean else [(2 * units.error, units.error)]
        self._factors = [(own, units.weighted(other)) for own, other in factors]

    def reassign(self, labels: IntArray, least: int) -> tuple[FloatArray, IntArray] | None:
        """Each ``O_h``, and each unit's stratum of least ``S_h(t) / O_h``.

        None if a stratum has fewer than ``least`` units, or if rounding could decide: strata tie, or one barely varies.
        """
        self._follow(labels)
        sizes, sums, squares = self._powers @ self._members.T
        squared = sizes * squares - sums**2 - np.einsum("ij,ij->i", self._members, self._shared) / 2
        is_tied = len(set(squared)) < len(squared)
        if self._counts.min() < least or is_tied or (squared <= _CANCELLED * sizes * squares).any():
            return None
        found, costs = np.sqrt(squared), self._costs
        np.matmul(np.column_stack([squares, -2 * sums, sizes]), self._powers, out=costs)
        costs -= self._shared
        costs *= 1 / found[:, None]
        own = costs.take(labels * len(labels) + self._everyone)
        nearest, movers = labels.copy(), np.flatnonzero(costs.min(axis=0) < own)
        nearest[movers] = costs[:, movers].argmin(axis=0)
        return found, nearest

    def _follow(self, labels: IntArray) -> None:
        moved, strata = np.flatnonzero(labels != self._labels), np.arange(len(self._shared))
        left, joined = self._labels[moved], labels[moved]
        self._members[left, moved] = 0
        self._members[joined, moved] = self._weights[moved]
        self._counts += np.bincount(joined, minlength=len(strata))
        self._counts -= np.bincount(left[left >= 0], minlength=len(strata))
        if len(moved) > _FEW * len(labels):
            members, self._shared[:] = labels[:, None] == strata, 0
            for own, other in self._factors:
                self._shared += own * self._correlate(members * other[:, None]).T
        elif len(moved):
            old, new = left[:, None], joined[:, None]
            strata = np.union1d(old, new)
            signs = (new == strata).astype(float) - (old == strata)
            for own, other in self._factors:
                changes = self._correlate.of_few(moved, signs * other[moved, None])
                changes *= own
                for h, change in zip(strata, changes, strict=True):
                    self._shared[h] += change
        self._labels = labels
