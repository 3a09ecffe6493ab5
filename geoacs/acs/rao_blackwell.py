"""Averages of an estimator over a set of equally likely initial samples, without listing them.

The set is described by groups of units. A group of ``m`` is the polynomial ``Σ_j C(m, j) t^j``, less its
constant term if it must be hit, and the samples of size ``n`` are counted by the coefficient of ``t^n``
in the product. Scaled to sum to 1, each polynomial is the distribution of the draws ``j`` from its group,
and two more polynomials carry the first and second moments of the estimator.

With replacement, a group whose draw probabilities sum to ``p`` is the series ``Σ_j (p t)^j / j!`` instead.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, gammaln

from geoacs.acs.networks import Networks
from geoacs.core.arrays import BoolArray, FloatArray, IntArray

_NEGLIGIBLE = 1e-30


class Moments(NamedTuple):
    """The mean and variance of a statistic over a set of samples."""

    mean: float
    variance: float


class _Polynomials(NamedTuple):
    """Probability, first moment and second moment, for ``j = least, least + 1, …`` draws."""

    least: int
    chance: FloatArray
    first: FloatArray
    second: FloatArray

    def times(self, other: "_Polynomials") -> "_Polynomials":
        chance = np.convolve(self.chance, other.chance)
        first = np.convolve(self.first, other.chance) + np.convolve(self.chance, other.first)
        second = (
            np.convolve(self.second, other.chance)
            + 2 * np.convolve(self.first, other.first)
            + np.convolve(self.chance, other.second)
        )
        kept = _bulk(chance)
        return _Polynomials(self.least + other.least + kept.start, chance[kept], first[kept], second[kept])

    def power(self, exponent: int) -> "_Polynomials":
        if exponent == 1:
            return self
        square = self.times(self).power(exponent // 2)
        return square.times(self) if exponent % 2 else square


class _Factor(NamedTuple):
    """So many like groups: the chance of ``j`` draws from one, and the mean and variance of what it then adds."""

    j: IntArray
    chance: FloatArray
    contribution: FloatArray
    spread: FloatArray | float = 0.0
    copies: int = 1


@dataclass(frozen=True)
class SampleSet:
    """The initial samples made of the ``fixed`` draws and ``draws`` more from ``groups`` and ``pool``.

    All are given as networks. ``fixed`` has one entry a draw; ``pool`` holds networks of one unit that
    need not be hit.
    """

    fixed: IntArray
    groups: IntArray
    sizes: IntArray
    required: BoolArray
    pool: IntArray
    draws: int
    _distributions: dict[tuple[int, bool], tuple[IntArray, FloatArray]] = field(default_factory=dict)

    @classmethod
    def of(cls, version: str, networks: Networks, visited: IntArray, initial: IntArray) -> "SampleSet":
        """The set for a sample that ``visited`` these networks, in one of three versions.

        ``rb``: the samples with the same final sample (Salehi 1999). ``edge``: those that differ only in
        their edge units (Dryver and Thompson 2005). ``networks``: those that hit the same networks
        (Salehi 2003).
        """
        drawn, reached = networks.label[initial], np.unique(networks.leads_to[visited].indices)
        edge = reached[~networks.rich[reached]]
        fixed = drawn[~np.isin(drawn, edge) & (version == "edge")]
        free = np.unique({"rb": visited, "edge": edge, "networks": drawn}[version])
        sizes = networks.sizes[free]
        required = ~(np.isin(free, reached) | networks.certain[free]) | (version == "networks")
        single = sizes == 1
        fixed = np.concatenate([fixed, free[single & required]])
        pool = free[single & ~required]
        return cls(fixed, free[~single], sizes[~single], required[~single], pool, len(initial) - len(fixed))

    def moments(self, scores: FloatArray, *, once: bool) -> Moments:
        """The moments of the sum of a network's score over the draws or, with ``once``, over networks hit."""
        mean = scores[np.unique(self.fixed) if once else self.fixed].sum()
        if not self.draws:
            return Moments(float(mean), 0.0)
        factors = []
        for size, required, score in zip(self.sizes, self.required, scores[self.groups], strict=True):
            j, chance = self._distribution(size, required)
            factors.append(_Factor(j, chance, score * (j > 0 if once else j)))
        if size := len(self.pool):
            j, chance = self._distribution(size, False)
            pooled = scores[self.pool]
            spread = j * (size - j) / max(size - 1, 1) * pooled.var()
            factors.append(_Factor(j, chance, j * pooled.mean(), spread))
        return _moments(factors, self.draws, mean)

    def _distribution(self, size: int, required: bool) -> tuple[IntArray, FloatArray]:
        """The likely numbers of draws from a group, and their chances."""
        if (size, required) not in self._distributions:
            j = np.arange(int(required), min(size, self.draws) + 1)
            log_terms = j * self._log_t - gammaln(j + 1) - gammaln(size - j + 1)
            self._distributions[size, required] = _normalised(j, log_terms)
        return self._distributions[size, required]

    @cached_property
    def _log_t(self) -> float:
        """The scale of ``t`` at which ``draws`` is the expected number, so that its term is a large one."""
        sizes, required = np.append(self.sizes, len(self.pool)), np.append(self.required, False)
        target = np.clip(self.draws, required.sum() + 0.25, sizes.sum() - 0.25)

        def excess(log_t: float) -> float:
            hit = np.where(required, -np.expm1(-sizes * np.logaddexp(0, log_t)), 1)
            return (sizes * expit(log_t) / hit).sum() - target

        return brentq(excess, -40, 40)


@dataclass(frozen=True)
class SequenceSet:
    """The sequences of ``draws`` with replacement that give one final sample (Félix-Medina 2000).

    Each is as likely as the product of its draw probabilities. ``shares`` sums those for each of the networks
    in ``groups``.
    """

    groups: IntArray
    shares: FloatArray
    required: BoolArray
    draws: int

    @classmethod
    def of(cls, networks: Networks, visited: IntArray, probabilities: FloatArray, n: int) -> "SequenceSet":
        required = ~(np.isin(visited, networks.leads_to[visited].indices) | networks.certain[visited])
        shares = networks.members[visited] @ probabilities
        return cls(visited, shares / shares.sum(), required, n)

    def moments(self, scores: FloatArray, *, once: bool) -> Moments:
        """As `SampleSet.moments`."""
        scores = scores[self.groups]
        if self.required.sum() == self.draws:
            return Moments(float(scores[self.required].sum()), 0.0)
        pooled = ~self.required & ((scores == 0) | (not once))
        groups = np.column_stack([self.shares, self.required, scores])[~pooled]
        factors, (kinds, counts) = [], np.unique(groups, axis=0, return_counts=True)
        for (share, required, score), copies in zip(kinds, counts, strict=True):
            j, chance = self._distribution(share, bool(required))
            factors.append(_Factor(j, chance, score * (j > 0 if once else j), copies=copies))
        if pooled.any():
            j, chance = self._distribution(self.shares[pooled].sum(), False)
            centre = np.average(scores[pooled], weights=self.shares[pooled])
            spread = np.average((scores[pooled] - centre) ** 2, weights=self.shares[pooled])
            factors.append(_Factor(j, chance, j * centre, j * spread))
        return _moments(factors, self.draws, 0.0)

    def _distribution(self, share: float, required: bool) -> tuple[IntArray, FloatArray]:
        expected = share * self._t
        j = np.arange(int(required), min(self.draws, int(expected + 15 * np.sqrt(expected)) + 40) + 1)
        return _normalised(j, j * np.log(expected) - gammaln(j + 1))

    @cached_property
    def _t(self) -> float:
        """The scale of ``t`` at which ``draws`` is the expected number."""

        def excess(t: float) -> float:
            hit = np.where(self.required, -np.expm1(-self.shares * t), 1)
            return (self.shares * t / hit).sum() - self.draws

        return brentq(excess, 1e-3, self.draws + 1)


def _moments(factors: list[_Factor], draws: int, mean: float) -> Moments:
    """The moments of ``mean`` plus what the groups add, given that their draws sum to ``draws``."""
    product = _Polynomials(0, np.ones(1), np.zeros(1), np.zeros(1))
    for j, chance, contribution, spread, copies in factors:
        centre = float(chance @ contribution)  # centring keeps the variance from cancelling
        mean, offset = mean + copies * centre, contribution - centre
        one = _Polynomials(j[0], chance, chance * offset, chance * (offset**2 + spread))
        product = product.times(one.power(copies))
    at = draws - product.least
    shift = product.first[at] / product.chance[at]
    variance = product.second[at] / product.chance[at] - shift**2
    return Moments(float(mean + shift), max(float(variance), 0.0))


def _normalised(j: IntArray, log_terms: FloatArray) -> tuple[IntArray, FloatArray]:
    kept = _bulk(terms := np.exp(log_terms - log_terms.max()))
    return j[kept], terms[kept] / terms.sum()


def _bulk(chance: FloatArray) -> slice:
    kept = np.flatnonzero(chance > _NEGLIGIBLE * chance.max())
    return slice(kept[0], kept[-1] + 1)
