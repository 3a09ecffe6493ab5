"""The estimators of the mean and of their variances: the unbiased ones, and their Rao-Blackwell and ratio versions."""

from collections.abc import Mapping, Sequence
from copy import copy
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoacs.acs.designs import Design, NotAdaptive
from geoacs.acs.networks import Networks
from geoacs.acs.rao_blackwell import SampleSet, SequenceSet
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError
from geoacs.sampling.initial import InitialDesign, Spread
from geoacs.sampling.initial_draws import Draws, IndependentDraws
from geoacs.sampling.spread import SpreadDraws
from geoacs.sampling.stopping import murthy

_PLAIN = ("srs", "ht", "ht-rb", "ht-edge", "hh", "hh-rb", "hh-edge", "hh-networks")
ESTIMATORS = (*_PLAIN, *(f"{name}-ratio" for name in _PLAIN))
"""The estimators for an initial sample of a fixed size."""
MURTHY = "murthy"
"""The only one after a stopping rule."""
Estimates = tuple[FloatArray, FloatArray]
"""One mean and one variance estimate for each sample."""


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
        offsets, drawn = np.r_[0, taken.sum(axis=1).cumsum()], samples[taken]
        shape = (len(samples), self.touched.shape[0])
        draws = sparse.csr_array((np.ones(len(drawn), dtype=bool), drawn, offsets), shape)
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
        return mean + self.certain, variance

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
            return mean, np.full(len(samples), np.nan)
        variance = np.bincount(sample, scores**2 * (1 - self.inclusion[network]), len(samples))
        return mean, variance + self._between_networks(sample, network, len(samples))

    def _sum(self, scores: FloatArray) -> Estimates:
        variance = self.draws.estimated_variance_of_sum(scores) * (1 if self.draws.has_variance else np.nan)
        return scores.sum(axis=1) + self.certain, variance

    def _between_networks(self, sample: IntArray, network: IntArray, samples: int) -> FloatArray:
        """``ΣΣ_{j≠k} score_j score_k (α_jk - α_j α_k) / α_jk``, summed by kinds of equal network size."""
        result = np.zeros(samples)
        if not len(network):
            return result
        if isinstance(self.draws, SpreadDraws):
            j, k, covariance = self.draws.dependent_pairs(self.network_sizes[network], sample)
            scores, inclusion = self.ht_scores[network], self.inclusion[network]
            terms = scores[j] * scores[k] * covariance / (covariance + inclusion[j] * inclusion[k])
            return result + 2 * np.bincount(sample[j], terms, samples)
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


class Row(NamedTuple):
    """An estimate of the mean. ``unimproved`` is the variance before any Rao-Blackwell step.

    A ratio version has the ``ratio`` ``T(y) / T(x)``.
    """

    mean: float
    variance: float
    variance_rb: float
    unimproved: float
    ratio: float = np.nan


class Family:
    """The estimators of y from one initial sample, which ``visited`` these networks.

    The ratio versions need those of x, and its known mean. The ``plain`` rows of y may be ready from a batch.
    """

    def __init__(
        self,
        of_y: Estimators,
        initial: IntArray,
        visited: IntArray,
        of_x: Estimators | None = None,
        aux_mean: float = np.nan,
        plain: Mapping[str, Row] | None = None,
    ) -> None:
        self._of_y, self._of_x, self._aux_mean = of_y, of_x, aux_mean
        self._initial, self._visited = initial, visited
        self._of_residuals: dict[str, Estimators] = {}
        self._sets: dict[str, SampleSet | SequenceSet] = {}
        self._rows = {(of_y, base, ""): row for base, row in (plain or {}).items()}

    def __getitem__(self, name: str) -> Row:
        base, _, version = name.removesuffix("-ratio").partition("-")
        row = self._row(self._of_y, base, version)
        return self._ratio(row.mean, base, version) if name.endswith("-ratio") else row

    def _ratio(self, mean: float, base: str, version: str) -> Row:
        """The ratio version of an estimator T (Chao and Lin 2014).

        ``T(y) / T(x)`` times the known mean of x. The variance estimate is that of T on the residuals
        ``y - R x``, where R is the ratio from the unimproved estimator.
        """
        assert self._of_x is not None
        of_x = self._row(self._of_x, base, version).mean
        unimproved_x = self._row(self._of_x, base, "").mean
        if of_x == 0 or unimproved_x == 0:
            return Row(np.nan, np.nan, np.nan, np.nan)
        if base not in self._of_residuals:
            ratio = self._row(self._of_y, base, "").mean / unimproved_x
            self._of_residuals[base] = self._of_y.less(ratio, self._of_x)
        residuals = self._row(self._of_residuals[base], base, version)
        return residuals._replace(mean=mean / of_x * self._aux_mean, ratio=mean / of_x)

    def _row(self, estimators: Estimators, base: str, version: str) -> Row:
        if (key := (estimators, base, version)) not in self._rows:
            if version:
                self._rows[key] = self._improved(*key)
            else:
                mean, variance = (float(each[0]) for each in getattr(estimators, base)(self._initial[None]))
                self._rows[key] = Row(mean, variance, np.nan, variance)
        return self._rows[key]

    def _improved(self, estimators: Estimators, base: str, version: str) -> Row:
        """The Rao-Blackwell version ``E[T | set]``, over one of the sets of `SampleSet.of`.

        Its variance estimate is ``v(T) - Var(T | set)`` (Salehi 1999). For ``hh``, ``variance_rb`` is
        ``E[v(T) | set] - Var(T | set)`` (Dryver and Thompson 2005). Either can be negative.
        """
        variance = self._row(estimators, base, "").variance
        draws, networks, certain = estimators.draws, estimators.networks, estimators.certain
        if version not in self._sets:
            self._sets[version] = (
                SequenceSet.of(networks, self._visited, draws.probabilities, draws.n)
                if isinstance(draws, IndependentDraws)
                else SampleSet.of(version, networks, self._visited, self._initial)
            )
        samples = self._sets[version]
        if base == "ht":
            average = samples.moments(estimators.ht_scores, once=True)
            return Row(average.mean + certain, variance - average.variance, np.nan, variance)

        n = draws.n
        unsampled = 1.0 if draws.repeats else 1 - n / draws.population_size
        average = samples.moments(estimators.hh_scores, once=False)
        squares = samples.moments((estimators.hh_scores - average.mean / n) ** 2, once=False).mean
        expected = unsampled * (n * squares - average.variance) / (n - 1) if n > 1 else np.nan
        return Row(average.mean + certain, variance - average.variance, expected - average.variance, variance)


def choose(
    wanted: Sequence[str], design: Design, initial: InitialDesign, *, aux: bool, stops: bool = False
) -> list[str]:
    """The wanted estimators, or with none wanted all the valid ones. An invalid one is refused."""
    if stops:
        if aux:
            raise GeoacsError(
                "There is no ratio estimator after a stopping rule. Leave out --aux, or --until-found and --budget."
            )
        if others := [name for name in wanted if name != MURTHY]:
            raise GeoacsError(
                f'The estimator "{others[0]}" is biased after a stopping rule (--until-found, --budget). '
                f"Choose {MURTHY}."
            )
        return [MURTHY]
    if aux and not any(name.endswith("-ratio") for name in design.estimators or ESTIMATORS):
        raise GeoacsError(
            f"The {design.name} design has no ratio estimator. Leave out --aux, or choose another --design."
        )
    for name in wanted:
        if reason := _obstacle(name, design, initial, aux):
            raise GeoacsError(f'The estimator "{name}" {reason}')
    return list(dict.fromkeys(wanted)) or [e for e in ESTIMATORS if not _obstacle(e, design, initial, aux)]


def _obstacle(name: str, design: Design, initial: InitialDesign, aux: bool) -> str | None:
    if name == MURTHY:
        return "needs a stopping rule. Give --until-found or --budget."
    if name not in ESTIMATORS:
        return f"is unknown. Choose from: {', '.join(ESTIMATORS)}."
    defined = design.estimators
    if isinstance(design, NotAdaptive) and isinstance(
        initial, Spread
    ):  # ht counts a unit once, however often drawn
        defined = (*design.estimators, "ht", "hh", "ht-ratio", "hh-ratio")
    if defined and name not in defined:
        return f"is not defined for the {design.name} design. Choose from: {', '.join(defined)}."
    if name.removesuffix("-ratio") not in initial.estimators:
        return (
            f"is not defined for this initial design ({initial.description}). "
            f"Choose from: {', '.join(initial.estimators)}."
        )
    if name.endswith("-ratio") and not aux:
        return "needs an auxiliary variable. Name its column with --aux."
    return None


def added_estimators() -> dict[str, EntryPoint]:
    """The installed estimators by name. None can take the name of one of ours."""
    entries = sorted(entry_points(group="geoacs.acs_estimators"), key=lambda entry: entry.name)
    return {entry.name: entry for entry in entries if entry.name not in (*ESTIMATORS, MURTHY)}
