"""Draws of primary units, such as transects or strips, each of which is visited whole."""

from typing import Any

import numpy as np
from scipy import sparse

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.sampling.initial_draws import Draws, StratifiedDraws


class PrimaryDraws(Draws):
    """A simple random sample of ``n`` of the P primary units (Thompson 1991b).

    ``q = C(P - x, n) / C(P, n)``, where x is the number of primary units that a set touches. A network's size
    is its number of units in each of them. In a batch, each row lists primary units.
    """

    def __init__(self, primary: IntArray, n: int) -> None:
        self.primary, self.n = primary, n
        self.population_size, self.choices = len(primary), int(primary.max()) + 1
        self.largest_draw = int(np.bincount(primary).max())
        self._simple = StratifiedDraws(np.zeros(self.choices, dtype=int), np.array([n]))
        self.expected_hits = np.full(len(primary), n / self.choices)
        self.unit_sizes = sparse.csr_array((np.ones(len(primary)), primary, np.arange(len(primary) + 1)))
        self.degrees_of_freedom, self.has_variance = n - 1, self._simple.has_variance
        self._log_q = self._simple.log_miss(sparse.csr_array(np.arange(self.choices + 1.0)[:, None]))

    def draw(self, rng: np.random.Generator, samples: int) -> IntArray:
        return self._simple.draw(rng, samples)

    def units_of(self, sample: IntArray) -> IntArray:
        place = np.full(self.choices, -1)
        place[sample] = np.arange(len(sample))
        units = np.flatnonzero(place[self.primary] >= 0)
        return units[np.argsort(place[self.primary[units]], kind="stable")]

    def by_draw(self, of_units: Any) -> Any:
        return self.unit_sizes.T @ of_units

    def expected_draws(self, members: sparse.csr_array) -> FloatArray:
        return _touched(members @ self.unit_sizes) * self.n / self.choices

    def log_miss(self, network_sizes: sparse.csr_array) -> FloatArray:
        return self._log_q[_touched(network_sizes)]

    def log_dependence(self, one: FloatArray, other: FloatArray) -> FloatArray:
        # Disjoint networks can share primary units, which their union touches only once.
        left, right = sparse.csr_array(one > 0, dtype=int), sparse.csr_array(other > 0, dtype=int)
        x_j, x_k = _touched(left)[:, None], _touched(right)
        apart = self._log_q[x_j] + self._log_q[x_k]
        together = self._log_q[x_j + x_k - (left @ right.T).toarray()]
        return np.subtract(together, apart, out=np.zeros_like(apart), where=np.isfinite(apart))

    def kinds(self, network_sizes: sparse.csr_array) -> tuple[FloatArray, IntArray]:
        # A dense row for every network would not fit in memory, so each set of primary units gets a 64-bit key.
        touched = (network_sizes > 0).astype(np.uint64)
        keys = touched @ np.random.default_rng(0).integers(2**64, size=self.choices, dtype=np.uint64)
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        return touched[first].toarray().astype(float), kind

    def mean_of_sum(self, scores: FloatArray) -> float:
        return self._simple.mean_of_sum(scores)

    def variance_of_sum(self, scores: FloatArray) -> float:
        return self._simple.variance_of_sum(scores)

    def estimated_variance_of_sum(self, scores: FloatArray) -> FloatArray:
        return self._simple.estimated_variance_of_sum(scores)


def _touched(network_sizes: sparse.csr_array) -> IntArray:
    """x, the number of primary units that each set touches."""
    return np.asarray((network_sizes > 0).sum(axis=1))
