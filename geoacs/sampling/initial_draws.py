"""The ``n`` draws of an initial design, and the chance ``q`` that they miss a network.

The chance depends only on the *network size*, as the design measures it: the number of units in each
stratum, or the sum of the draw probabilities. Everything is kept as ``log q``, since
``1 - q(j) - q(k) + q(j ∪ k)`` cancels to noise on a large frame. A batch of samples is an array with one
row of ``n`` units for each.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.tables.groups import members_of

_BLOCK = 2_000_000  # pairs of networks held at once


class Draws(ABC):
    """``n`` draws, and the probabilities that estimators need of them."""

    n: int
    population_size: int
    """N. The arrays may hold only the units that were visited."""
    choices: int
    """How many things there are to draw: units, or primary units."""
    expected_hits: FloatArray
    """How often each unit is drawn, on average."""
    unit_sizes: sparse.csr_array
    """What each unit adds to its network's size, one row each."""
    degrees_of_freedom: int
    has_variance: bool
    """Whether every two units can be drawn together, without which no variance estimate is unbiased."""
    repeats = False
    """Whether a unit can be drawn more than once."""
    guided = False
    """Whether they follow a prior or are spread. Such a sample has limits even if it hits no network."""
    largest_draw = 1
    """The most units that one draw can hold."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, samples: int) -> IntArray:
        """A batch of initial samples."""

    @abstractmethod
    def log_miss(self, network_sizes: sparse.csr_array) -> FloatArray:
        """``log q`` of each set."""

    @abstractmethod
    def log_dependence(self, one: FloatArray, other: FloatArray) -> FloatArray:
        """``log q(j ∪ k) - log q(j) - log q(k)`` for every pair of disjoint sets."""

    @abstractmethod
    def variance_of_sum(self, scores: FloatArray) -> float:
        """The variance of the sum of a score over the draws, given the score of every unit."""

    @abstractmethod
    def estimated_variance_of_sum(self, scores: FloatArray) -> FloatArray:
        """The unbiased estimate of `variance_of_sum` from each row of drawn scores."""

    def mean_of_sum(self, scores: FloatArray) -> float:
        """The expectation of the sum of a score over the draws."""
        return float(scores @ self.expected_hits)

    def units_of(self, sample: IntArray) -> IntArray:
        """The units that one sample holds."""
        return sample

    def by_draw(self, of_units: Any) -> Any:
        """A vector or matrix with a row for each unit, summed to a row for each thing that can be drawn."""
        return of_units

    def expected_draws(self, members: sparse.csr_array) -> FloatArray:
        """How many draws hit each set of units, on average."""
        return members @ self.expected_hits

    def kinds(self, network_sizes: sparse.csr_array) -> tuple[FloatArray, IntArray]:
        """The distinct network sizes, and which of them each row is. Networks of equal size share their ``α``."""
        kinds, kind = np.unique(network_sizes.toarray(), axis=0, return_inverse=True)
        return kinds, kind.ravel()

    @property
    def least_inclusion(self) -> float:
        """π, the chance of drawing the unit that is least likely to be drawn."""
        return float(-np.expm1(self.log_miss(self.unit_sizes[[int(self.expected_hits.argmin())]])[0]))

    def covariances(self, network_sizes: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """``α_jk - α_j α_k`` for distinct networks of these sizes, some rows at a time."""
        miss = np.exp(self.log_miss(sparse.csr_array(network_sizes)))
        step = max(1, _BLOCK // max(1, len(network_sizes)))
        for first in range(0, len(network_sizes), step):
            rows = slice(first, first + step)
            dependence = np.expm1(self.log_dependence(network_sizes[rows], network_sizes))
            yield rows, np.outer(miss[rows], miss) * dependence

    def variance_of_hits(self, network_sizes: sparse.csr_array, scores: FloatArray) -> float:
        """The variance of the sum of a score over the distinct networks that are hit."""
        log_miss = self.log_miss(network_sizes)
        alone = scores**2 @ (np.exp(log_miss) * -np.expm1(log_miss))
        return float(alone + self._between_networks(network_sizes, scores))

    def _between_networks(self, network_sizes: sparse.csr_array, scores: FloatArray) -> float:
        kinds, kind = self.kinds(network_sizes)
        sums, squares = np.bincount(kind, scores), np.bincount(kind, scores**2)
        return sum(
            float(sums[rows] @ block @ sums - squares[rows] @ block[:, rows].diagonal())
            for rows, block in self.covariances(kinds)
        )


class StratifiedDraws(Draws):
    """A simple random sample of ``n_h`` from each stratum; with one stratum, of the whole frame.

    ``q = Π_h C(N_h - m_h, n_h) / C(N_h, n_h)`` (Thompson 1991). In a batch, each row lists
    its units stratum by stratum. A single stratum may have a ``size`` above the number of its rows.
    """

    def __init__(self, stratum: IntArray, sample_sizes: IntArray, size: int | None = None) -> None:
        self.stratum, self.sample_sizes = stratum, sample_sizes
        self.stratum_sizes = np.bincount(stratum) if size is None else np.array([size])
        self.population_size = self.choices = int(self.stratum_sizes.sum())
        self.n = int(sample_sizes.sum())
        self.expected_hits = (sample_sizes / self.stratum_sizes)[stratum]
        self.unit_sizes = _one_each(stratum)
        self._effective_sizes = sample_sizes * (1 - sample_sizes / self.stratum_sizes)
        self.degrees_of_freedom = self.n - len(self.stratum_sizes)
        self.has_variance = bool(np.all(sample_sizes >= np.minimum(self.stratum_sizes, 2)))

    @cached_property
    def _members(self) -> list[IntArray]:
        return members_of(self.stratum)

    def draw(self, rng: np.random.Generator, samples: int) -> IntArray:
        # Seeded plans depend on this order: all samples of one stratum are drawn before the next stratum.
        parts = [
            np.array([rng.choice(members, n, replace=False) for _ in range(samples)])
            for members, n in zip(self._members, self.sample_sizes, strict=True)
        ]
        return np.hstack(parts)

    def log_miss(self, network_sizes: sparse.csr_array) -> FloatArray:
        by_stratum = network_sizes.tocsc()
        result = np.zeros(network_sizes.shape[0])
        for h, (size, n) in enumerate(zip(self.stratum_sizes, self.sample_sizes, strict=True)):
            column = slice(*by_stratum.indptr[h : h + 2])
            counts = by_stratum.data[column].astype(int)
            left = size - np.arange(counts.max(initial=0))
            result[by_stratum.indices[column]] += _log_products(n, left)[counts]
        return result

    def log_dependence(self, one: FloatArray, other: FloatArray) -> FloatArray:
        result = np.zeros((len(one), len(other)))
        for h, (size, n) in enumerate(zip(self.stratum_sizes, self.sample_sizes, strict=True)):
            counts = other[:, h].astype(int)
            left = float(size) - np.arange(counts.max())
            for m in np.unique(one[one[:, h] > 0, h]):
                room = np.maximum(left - m, 0) * np.maximum(left - n, 0)
                result[one[:, h] == m] += _log_products(n * m, room)[counts]
        return result

    def variance_of_sum(self, scores: FloatArray) -> float:
        means = np.bincount(self.stratum, scores) / self.stratum_sizes
        squares = np.bincount(self.stratum, (scores - means[self.stratum]) ** 2)
        return float(self._effective_sizes @ (squares / np.maximum(self.stratum_sizes - 1, 1)))

    def estimated_variance_of_sum(self, scores: FloatArray) -> FloatArray:
        parts = np.split(scores, np.cumsum(self.sample_sizes)[:-1], axis=1)
        return self._effective_sizes @ np.array([_spread(part) for part in parts])


class IndependentDraws(Draws):
    """``n`` independent draws, each of unit i with probability ``p_i``: ``q = (1 - Σ p_i)^n``."""

    repeats = True

    def __init__(
        self, probabilities: FloatArray, n: int, population_size: int | None = None, *, guided: bool = False
    ) -> None:
        self.probabilities, self.n, self.guided = probabilities, n, guided
        self.population_size = self.choices = population_size or len(probabilities)
        self.expected_hits = n * probabilities
        self.unit_sizes = sparse.csr_array(probabilities[:, None])
        self.degrees_of_freedom = n - 1
        self.has_variance = n >= 2

    def draw(self, rng: np.random.Generator, samples: int) -> IntArray:
        return rng.choice(len(self.probabilities), (samples, self.n), p=self.probabilities)

    def log_miss(self, network_sizes: sparse.csr_array) -> FloatArray:
        return self.n * log_complement(network_sizes.toarray()[:, 0], 1.0)

    def log_dependence(self, one: FloatArray, other: FloatArray) -> FloatArray:
        return self.n * log_complement(one @ other.T, (1 - one) @ (1 - other).T)

    def variance_of_sum(self, scores: FloatArray) -> float:
        return float(self.expected_hits @ (scores - self.probabilities @ scores) ** 2)

    def estimated_variance_of_sum(self, scores: FloatArray) -> FloatArray:
        return self.n * _spread(scores)

    def _between_networks(self, network_sizes: sparse.csr_array, scores: FloatArray) -> float:
        # With unequal probabilities no two networks share a size. But the covariance is
        # q_j q_k ((1 - r_j r_k)^n - 1) with r = p / (1 - p), whose binomial series separates j from k.
        # It converges quickly where n r² <= 1, which leaves about √n networks to pair one by one.
        p = network_sizes.toarray()[:, 0]
        weighted = scores * np.exp(self.log_miss(network_sizes))
        small = p * np.sqrt(self.n) <= 1 - p
        total = 0.0
        for k in np.flatnonzero(~small):
            pairs = np.expm1(self.log_dependence(p[[k], None], p[:, None]))[0] * np.where(small, 2, 1)
            pairs[k] = 0
            total += weighted[k] * (pairs @ weighted)
        term, odds, coefficient = weighted[small], np.sqrt(self.n) * p[small] / (1 - p[small]), 1.0
        for power in range(1, min(self.n, 25) + 1):
            term, coefficient = term * odds, -coefficient * (self.n - power + 1) / (self.n * power)
            total += coefficient * (term.sum() ** 2 - term @ term)
        return total


class PrimaryDraws(StratifiedDraws):
    """A simple random sample of ``n`` of the P primary units (Thompson 1991b).

    ``q = C(P - x, n) / C(P, n)``, where x is the number of primary units that a set touches. A network's size
    is its number of units in each of them. In a batch, each row lists primary units.
    """

    def __init__(self, primary: IntArray, n: int) -> None:
        super().__init__(np.zeros(primary.max() + 1, dtype=int), np.array([n]))
        self.primary, self.population_size = primary, len(primary)
        self.largest_draw = int(np.bincount(primary).max())
        self.expected_hits = np.full(len(primary), n / self.choices)
        self.unit_sizes = _one_each(primary)
        self._log_q = super().log_miss(sparse.csr_array(np.arange(self.choices + 1.0)[:, None]))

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
        return float(scores.sum() * self.n / self.choices)


def _one_each(group: IntArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), group, np.arange(len(group) + 1)))


def _touched(network_sizes: sparse.csr_array) -> IntArray:
    """x, the number of primary units that each set touches."""
    return np.asarray((network_sizes > 0).sum(axis=1))


def _spread(scores: FloatArray) -> FloatArray:
    """The sample variance of each row; 0 for a single column."""
    return scores.var(axis=1, ddof=int(scores.shape[1] > 1))


def log_complement(part: FloatArray | float, whole: FloatArray | IntArray | float) -> FloatArray:
    """``log(1 - part / whole)``; minus infinity where the part is the whole or more."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(part < whole, np.log1p(-np.divide(part, whole)), -np.inf)


def _log_products(part: float, wholes: FloatArray | IntArray) -> FloatArray:
    """``log Π_{i<m} (1 - part / wholes_i)`` for m = 0, 1, 2, …"""
    return np.concatenate([[0.0], np.cumsum(log_complement(part, wholes))])
