"""The OSPATS objective (de Gruijter, Minasny and McBratney 2015).

``D²_ij = (p_i - p_j)² / R² + v_i + v_j - 2 c_ij`` is the expected squared difference of two units.
``S_h(t)`` is its sum from unit t to the units of stratum h, and ``O_h² = Σ_{i<j in h} D²_ij``.
Strata are numbered from 0 here, and a unit labelled -1 is in none.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.strata.ospats.correlation import MeshSums
from geoacs.strata.ospats.pairs import correlation, exact_sums

COVARIANCES = ("geometric", "mean")
Sums = Callable[[FloatArray], FloatArray]
HELD = 6_000_000
"""Pairs of a unit and a stratum that are in memory at once."""


@dataclass(frozen=True)
class Units:
    """Positions, predictions already divided by R, and error variances.

    A unit with a ``weight``, such as a cluster, counts as that many units that stay together. The least is 1.
    """

    xy: FloatArray
    pred: FloatArray
    var: FloatArray
    range: float
    covariance: str
    weight: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.pred)

    def take(self, rows: IntArray) -> "Units":
        weight = None if self.weight is None else self.weight[rows]
        return replace(self, xy=self.xy[rows], pred=self.pred[rows], var=self.var[rows], weight=weight)

    def weighted(self, columns: np.ndarray) -> np.ndarray:
        """An array with a column for each unit, times the units' weights."""
        return columns if self.weight is None else columns * self.weight

    def means(self, labels: IntArray, values: FloatArray) -> FloatArray:
        """The mean of the values in each stratum."""
        return np.bincount(labels, self.weighted(values)) / np.bincount(labels, self.weight)

    @cached_property
    def error(self) -> FloatArray:
        return np.sqrt(self.var)

    def exact(self) -> Sums:
        return partial(exact_sums, self.xy, self.range)

    def mesh(self, tolerance: float) -> MeshSums:
        return MeshSums(self.xy, self.range, tolerance)

    def error_row(self, t: int) -> FloatArray:
        """``v_t + v_j - 2 c_tj`` for every unit j."""
        rho = correlation(cdist(self.xy[[t]], self.xy)[0], self.range)
        if self.covariance == "mean":
            return (self.var[t] + self.var) * (1 - rho)
        return self.var[t] + self.var - 2 * self.error[t] * self.error * rho

    def error_sums(self, members: np.ndarray, correlate: Sums) -> FloatArray:
        """The errors' part of ``S_h(t)``. Both it and the `weighted` ``members`` are strata × units."""
        if self.covariance == "mean":
            plain, weighted = np.vsplit(correlate(np.hstack([members.T, members.T * self.var[:, None]])).T, 2)
            twice_covariance = self.var * plain + weighted
        else:
            twice_covariance = correlate(np.multiply(members.T, self.error[:, None], order="C")).T * (
                2 * self.error
            )
        sums = np.outer(members.sum(axis=1), self.var)
        sums += (members @ self.var)[:, None]
        sums -= twice_covariance
        return sums

    def prediction_sums(self, members: np.ndarray) -> FloatArray:
        """The predictions' part of ``S_h(t)``."""
        sizes = members.sum(axis=1)
        squares = self.pred - (members @ self.pred / np.maximum(sizes, 1))[:, None]
        squares *= squares
        within = np.einsum("ht,ht->h", squares, members)
        squares *= sizes[:, None]
        squares += within[:, None]
        return squares

    def sums(self, labels: IntArray, strata: int, correlate: Sums) -> Iterator[tuple[int, FloatArray, float]]:
        """``h``, ``S_h`` and ``O_h`` for each stratum."""
        step = max(1, HELD // len(self))
        for first in range(0, strata, step):
            numbers = np.arange(first, min(first + step, strata))
            members = self.weighted(labels == numbers[:, None])
            sums = self.error_sums(members, correlate)
            sums += self.prediction_sums(members)
            yield from zip(numbers, sums, objectives(sums, members), strict=True)

    def objectives(self, labels: IntArray, correlate: Sums) -> FloatArray:
        """``O_h`` of each stratum."""
        return np.array([objective for _, _, objective in self.sums(labels, labels.max() + 1, correlate)])


def objectives(sums: FloatArray, members: np.ndarray) -> FloatArray:
    """``O_h`` from ``S_h(t)``: each pair of members is in it twice."""
    return np.sqrt(np.maximum(np.einsum("ht,ht->h", sums, members), 0) / 2)
