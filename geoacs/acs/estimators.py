"""The unbiased estimators of the mean and of their variance, for a batch of initial samples at once."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoacs.acs.networks import Networks
from geoacs.acs.starts import Start, distinct_rows
from geoacs.core.arrays import FloatArray, IntArray


class Estimates(NamedTuple):
    """One mean and one variance estimate for each sample."""

    mean: FloatArray
    variance: FloatArray


class Estimators:
    """``srs``, ``hh`` and ``ht`` of one variable.

    Each is a sum of scores: over the draws for ``srs`` and ``hh``, over distinct networks for ``ht``.
    """

    def __init__(self, start: Start, networks: Networks, values: FloatArray) -> None:
        self.start, self.networks = start, networks
        size = len(values)
        totals = networks.totals(values)
        self.mass = networks.counted @ start.unit_mass
        self.inclusion = -np.expm1(start.log_miss(self.mass))
        self.srs_scores = values / start.expected_hits / size
        self.hh_scores = totals / (networks.counted @ start.expected_hits) / size
        self.ht_scores = totals / self.inclusion / size

    def less(self, ratio: float, other: "Estimators") -> "Estimators":
        """The estimators of the residuals ``y - R x``. Scores are linear in the values."""
        residuals = copy(self)
        for name in ("srs_scores", "hh_scores", "ht_scores"):
            setattr(residuals, name, getattr(self, name) - ratio * getattr(other, name))
        return residuals

    def srs(self, samples: IntArray) -> Estimates:
        """The estimate from the initial units alone, as if nothing had been added."""
        return self._sum(self.srs_scores[samples])

    def hh(self, samples: IntArray) -> Estimates:
        """Hansen-Hurwitz (Thompson 1990): each draw counts its network's total over its expected hits."""
        return self._sum(self.hh_scores[self.networks.label[samples]])

    def ht(self, samples: IntArray) -> Estimates:
        """Horvitz-Thompson (Thompson 1990): each network hit counts once, as ``y*_k / α_k``."""
        hits = np.sort(self.networks.label[samples], axis=1)
        counts = (np.diff(hits, axis=1, prepend=-1) > 0) & (self.ht_scores[hits] != 0)
        sample, network = np.nonzero(counts)[0], hits[counts]
        scores = self.ht_scores[network]
        mean = np.bincount(sample, scores, len(samples)).astype(float)
        if not self.start.has_variance:
            return Estimates(mean, np.full(len(samples), np.nan))
        variance = np.bincount(sample, scores**2 * (1 - self.inclusion[network]), len(samples))
        return Estimates(mean, variance + self._between_networks(sample, network, len(samples)))

    def _sum(self, scores: FloatArray) -> Estimates:
        variance = self.start.estimated_variance_of_sum(scores)
        return Estimates(scores.sum(axis=1), variance if self.start.has_variance else variance * np.nan)

    def _between_networks(self, sample: IntArray, network: IntArray, samples: int) -> FloatArray:
        """``ΣΣ_{j≠k} score_j score_k (α_jk - α_j α_k) / α_jk``, summed by kinds of equal mass."""
        result = np.zeros(samples)
        if not len(network):
            return result
        distinct, which = np.unique(network, return_inverse=True)
        kinds, kind = distinct_rows(self.mass[distinct].toarray())
        inclusion = np.empty(len(kinds))
        inclusion[kind] = self.inclusion[distinct]
        scores, cells = self.ht_scores[network], (sample, kind[which])
        sums, squares = (sparse.csc_array((s, cells), (samples, len(kinds))) for s in (scores, scores**2))
        for rows, covariance in self.start.covariances(kinds):
            together = covariance + np.outer(inclusion[rows], inclusion)
            weights = np.divide(covariance, together, out=np.zeros_like(together), where=together > 0)
            result += sums.multiply(sums[:, rows] @ weights).sum(axis=1)
            result -= squares[:, rows] @ weights[:, rows].diagonal()
        return result
