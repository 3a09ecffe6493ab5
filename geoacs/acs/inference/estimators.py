"""The unbiased estimators of the mean and of their variance, for a batch of initial samples at once."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoacs.acs.growth.networks import Networks
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import murthy


class Estimates(NamedTuple):
    """One mean and one variance estimate for each sample."""

    mean: FloatArray
    variance: FloatArray


class Estimators:
    """``srs``, ``hh``, ``ht`` and ``murthy`` of one variable.

    Each is a sum of scores: over the draws for ``srs`` and ``hh``, over distinct networks for ``ht``. The known
    networks score 0, and their share of the mean, ``certain``, is added to every estimate.
    """

    def __init__(self, draws: Draws, networks: Networks, values: FloatArray) -> None:
        self.draws, self.networks = draws, networks
        size = draws.population_size
        self.certain = float(values[networks.certain[networks.label]].sum() / size)
        values = np.where(networks.certain[networks.label], 0.0, values)
        self.totals = totals = networks.totals(values)
        self.touched = networks.touched_by(draws)
        self.network_sizes = networks.counted @ draws.unit_sizes
        self.inclusion = np.where(networks.certain, 1.0, -np.expm1(draws.log_miss(self.network_sizes)))
        self.srs_scores = draws.by_draw(values / draws.expected_hits / size)
        self.hh_scores = totals / draws.expected_draws(networks.counted) / size
        self.hh_by_draw = self.touched @ self.hh_scores
        self.ht_scores = totals / self.inclusion / size

    def less(self, ratio: float, other: "Estimators") -> "Estimators":
        """The estimators of the residuals ``y - R x``. Scores are linear in the values."""
        residuals = copy(self)
        for name in ("srs_scores", "hh_scores", "hh_by_draw", "ht_scores", "certain"):
            setattr(residuals, name, getattr(self, name) - ratio * getattr(other, name))
        return residuals

    def hit(self, samples: IntArray, taken: BoolArray | None = None) -> sparse.csr_array:
        """Samples × networks: whether the sample's draws, or those ``taken`` of them, hit the network."""
        taken = np.ones(samples.shape, dtype=bool) if taken is None else taken
        starts, drawn = np.r_[0, taken.sum(axis=1).cumsum()], samples[taken]
        shape = (len(samples), self.touched.shape[0])
        draws = sparse.csr_array((np.ones(len(drawn), dtype=bool), drawn, starts), shape)
        return (draws @ self.touched).sorted_indices()

    def joint_inclusion(self, networks: IntArray) -> FloatArray:
        """``α_jk`` for every pair of these networks, with ``α_k`` on the diagonal."""
        certain, alone = self.networks.certain[networks], self.inclusion[networks]
        joint = np.outer(alone, alone)
        if len(networks):
            for rows, covariance in self.draws.covariances(self.network_sizes[networks].toarray()):
                joint[rows] += covariance * np.outer(~certain[rows], ~certain)
        np.fill_diagonal(joint, alone)
        return joint.clip(0, 1)

    def srs(self, samples: IntArray) -> Estimates:
        """The estimate from the initial units alone, as if nothing had been added.

        ``Σ_i y_i / (N e_i)`` over the draws, where unit i is drawn ``e_i`` times on average. For a simple
        random sample that is the mean of y, with the variance estimate ``(1 - n/N) s² / n``.
        """
        return self._sum(self.srs_scores[samples])

    def hh(self, samples: IntArray) -> Estimates:
        """The Hansen-Hurwitz estimator (Thompson 1990; for strata, Thompson 1991).

        ``Σ y*_k / (N e_k)`` over the draws, where k is the network drawn, ``y*_k`` its total and ``e_k`` the
        expected number of draws in it. For a simple random sample that is the mean of the network means
        ``w = y*_k / m_k``. The variance estimate is that of the initial design, applied to the network
        means: ``(1 - n/N) s²_w / n``.
        """
        return self._sum(self.hh_by_draw[samples])

    def murthy(self, samples: IntArray, taken: BoolArray, last: BoolArray) -> Estimates:
        """Murthy's estimator on the network means, for samples that a stopping rule ended."""
        mean, variance = murthy(self.hh_by_draw[samples] * self.draws.n, taken, last, self.draws.choices)
        return Estimates(mean + self.certain, variance)

    def ht(self, samples: IntArray) -> Estimates:
        """The Horvitz-Thompson estimator (Thompson 1990).

        ``(1/N) Σ_k y*_k / α_k`` over the distinct networks hit, where ``α_k = 1 - q(k)`` is the chance of
        hitting network k. With ``α_jk = 1 - q(j) - q(k) + q(j ∪ k)`` and ``α_kk = α_k``, the variance
        estimate is ``(1/N²) ΣΣ y*_j y*_k (α_jk - α_j α_k) / (α_j α_k α_jk)``.
        """
        sample, network = self.hit(samples).nonzero()
        counts = self.ht_scores[network] != 0
        sample, network = sample[counts], network[counts]
        scores = self.ht_scores[network]
        mean = np.bincount(sample, scores, len(samples)) + self.certain
        if not self.draws.has_variance:
            return Estimates(mean, np.full(len(samples), np.nan))
        variance = np.bincount(sample, scores**2 * (1 - self.inclusion[network]), len(samples))
        return Estimates(mean, variance + self._between_networks(sample, network, len(samples)))

    def _sum(self, scores: FloatArray) -> Estimates:
        variance = self.draws.estimated_variance_of_sum(scores)
        return Estimates(
            scores.sum(axis=1) + self.certain, variance if self.draws.has_variance else variance * np.nan
        )

    def _between_networks(self, sample: IntArray, network: IntArray, samples: int) -> FloatArray:
        """``ΣΣ_{j≠k} score_j score_k (α_jk - α_j α_k) / α_jk``, summed by kinds of equal network size."""
        result = np.zeros(samples)
        if not len(network):
            return result
        distinct, which = np.unique(network, return_inverse=True)
        kinds, kind = self.draws.kinds(self.network_sizes[distinct])
        inclusion = np.empty(len(kinds))
        inclusion[kind] = self.inclusion[distinct]
        scores, cells = self.ht_scores[network], (sample, kind[which])
        sums, squares = (sparse.csc_array((s, cells), (samples, len(kinds))) for s in (scores, scores**2))
        for rows, covariance in self.draws.covariances(kinds):
            together = covariance + np.outer(inclusion[rows], inclusion)
            weights = np.divide(covariance, together, out=np.zeros_like(together), where=together > 0)
            result += sums.multiply(sums[:, rows] @ weights).sum(axis=1)
            result -= squares[:, rows] @ weights[:, rows].diagonal()
        return result
