"""A spread initial sample: two draws from each of some zones that hold equal shares of the probability."""

from math import comb

import numpy as np
from scipy import sparse

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.sampling.initial_draws import Draws, log_complement

_NOISE = 1e-9  # of a unit's probability: a smaller part of it lies in a zone only by rounding


class SpreadDraws(Draws):
    """``n_h`` independent draws from each zone, in proportion to the units' ``probabilities``.

    The units lie end to end in their ``order``, each as long as its probability, and that line is cut into zones
    of two draws. For an odd ``n`` the last zone has three, and is half as long again. A unit may lie partly in
    several. With ``p_h(S)`` the share of zone h that lies in the set S::

        q(S) = Π_h (1 - p_h(S))^n_h

    A network's size is its share of each zone. In a batch, each row lists its units zone by zone.

    >>> SpreadDraws(np.array([0.25, 0.5, 0.25]), np.arange(3), 4).unit_sizes.toarray()
    array([[0.5, 0. ],
           [0.5, 0.5],
           [0. , 0.5]])
    """

    repeats = guided = True

    def __init__(self, probabilities: FloatArray, order: IntArray, n: int) -> None:
        self.n, self.order = n, order
        self.population_size = self.choices = len(order)
        self.sample_sizes = np.full(max(n // 2, 1), 2)
        self.sample_sizes[-1] += n - self.sample_sizes.sum()
        self.zone_of_draw = np.repeat(np.arange(len(self.sample_sizes)), self.sample_sizes)
        self.expected_hits = n * probabilities
        self.degrees_of_freedom, self.has_variance = n - len(self.sample_sizes), n >= 2

        # Along the line, each draw has the length 1.
        ends, self._borders = np.cumsum(probabilities[order]), np.r_[0, np.cumsum(self.sample_sizes)]
        self._ends = ends / ends[-1] * n
        cuts = np.sort(np.r_[self._borders[:-1], self._ends], kind="stable")
        lengths, zone = np.diff(cuts), np.searchsorted(self._borders[1:-1], cuts[:-1], side="right")
        unit = order[np.searchsorted(self._ends[:-1], cuts[:-1], side="right")]
        real, shape = lengths > _NOISE * self.expected_hits[unit], (len(order), len(self.sample_sizes))
        self.unit_sizes = sparse.csr_array(
            ((lengths / self.sample_sizes[zone])[real], (unit[real], zone[real])), shape
        )

    @property
    def least_inclusion(self) -> float:
        return float(-np.expm1(self.log_miss(self.unit_sizes).max()))

    def draw(self, rng: np.random.Generator, samples: int) -> IntArray:
        zone = self.zone_of_draw
        along = self._borders[zone] + rng.random((samples, self.n)) * self.sample_sizes[zone]
        return self.order[np.searchsorted(self._ends[:-1], along, side="right")]

    def log_miss(self, network_sizes: sparse.csr_array) -> FloatArray:
        shares = network_sizes.tocoo()
        terms = self.sample_sizes[shares.col] * log_complement(shares.data, 1.0)
        return np.bincount(shares.row, terms, shares.shape[0]).astype(float)

    def log_dependence(self, one: FloatArray, other: FloatArray) -> FloatArray:
        result = np.zeros((len(one), len(other)))
        for h in np.flatnonzero(one.any(axis=0) & other.any(axis=0)):
            j, k = np.flatnonzero(one[:, h]), np.flatnonzero(other[:, h])
            result[np.ix_(j, k)] += self._in_zone(int(h), one[j, h, None], other[k, h])
        return result

    def dependent_pairs(
        self, network_sizes: sparse.csr_array, group: IntArray
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """The rows j < k of one ``group`` that share a zone, and their ``α_jk - α_j α_k``. For all others it is 0."""
        shares = network_sizes.tocoo()
        cell = group[shares.row].astype(np.int64) * shares.shape[1] + shares.col
        order = np.lexsort((shares.row, cell))
        cell, row, zone, share = cell[order], shares.row[order], shares.col[order], shares.data[order]
        later = np.searchsorted(cell, cell, side="right") - np.arange(len(cell)) - 1
        first = np.repeat(np.arange(len(cell)), later)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
        pairs, pair = np.unique(row[first].astype(np.int64) * len(group) + row[second], return_inverse=True)
        dependence = np.bincount(pair, self._in_zone(zone[first], share[first], share[second]), len(pairs))
        (j, k), log_miss = np.divmod(pairs, len(group)), self.log_miss(network_sizes)
        return j, k, np.exp(log_miss[j] + log_miss[k]) * np.expm1(dependence)

    def variance_of_sum(self, scores: FloatArray) -> float:
        shares, means = self.unit_sizes.tocoo(), scores @ self.unit_sizes
        return float(
            self.sample_sizes[shares.col] * shares.data @ (scores[shares.row] - means[shares.col]) ** 2
        )

    def estimated_variance_of_sum(self, scores: FloatArray) -> FloatArray:
        """``Σ_h n_h s_h²``, which for two draws is ``Σ_h (z_h1 - z_h2)²``."""
        sizes, zone = self.sample_sizes, self.zone_of_draw
        means = np.add.reduceat(scores, self._borders[:-1], axis=1) / sizes
        return (scores - means[:, zone]) ** 2 @ (sizes / np.maximum(sizes - 1, 1))[zone]

    def _in_zone(self, zone: IntArray | int, one: FloatArray, other: FloatArray) -> FloatArray:
        return self.sample_sizes[zone] * log_complement(one * other, (1 - one) * (1 - other))

    def _between_networks(self, network_sizes: sparse.csr_array, scores: FloatArray) -> float:
        # Two networks that share one zone have the covariance q_j q_k ((1 - r_j r_k)^n_h - 1), with r = p / (1 - p).
        # That polynomial separates j from k. Only the networks that lie in several zones are paired one by one.
        weighted = scores * np.exp(self.log_miss(network_sizes))

        def zone_by_zone(rows: IntArray) -> float:
            shares, total = network_sizes[rows].tocoo(), 0.0
            for power in (1, 2, 3):
                factor = np.array([comb(size, power) * (-1) ** power for size in self.sample_sizes])
                term = weighted[rows][shares.row] * (shares.data / (1 - shares.data)) ** power
                term *= factor[shares.col] != 0
                total += (
                    factor @ np.bincount(shares.col, term, len(factor)) ** 2 - factor[shares.col] @ term**2
                )
            return float(total)

        uncertain = np.flatnonzero(weighted)
        wide = uncertain[np.diff(network_sizes.indptr)[uncertain] > 1]
        j, k, covariance = self.dependent_pairs(network_sizes[wide], np.zeros(len(wide), dtype=int))
        return (
            zone_by_zone(uncertain)
            - zone_by_zone(wide)
            + 2 * float(scores[wide][j] * scores[wide][k] @ covariance)
        )
