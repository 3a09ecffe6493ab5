"""The anticipated variance of a stratified design, and the precision that follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.sampling.allocation import allocate_beside_certain, shares_of
from geoacs.strata.planning.population import Population, Stage
from geoacs.strata.planning.predictions import Errors, Predictions
from geoacs.strata.planning.specification import BuildSpecification
from geoacs.strata.planning.stratification import Rough, Stratification
from geoacs.tables.groups import members_of

_DRAWS = 2 ** (np.arange(49) / 2)
"""The sample sizes at which the gain of a spread draw is worked out."""
_MOST_UNITS, _LAGS, _PAIRS = 200_000, 16, 1000


class _SizeShares(NamedTuple):
    """A stratum's shares ``q`` of its whole size, from the largest down, and the sums from each one on."""

    certain_from: FloatArray
    rest: FloatArray
    rest_squared: FloatArray

    @classmethod
    def of(cls, measures: FloatArray) -> "_SizeShares":
        q = np.sort(measures) / measures.sum()
        rest, squared = np.cumsum(q)[::-1], np.cumsum(q**2)[::-1]
        return cls(np.arange(len(q)) + rest / q[::-1] * (1 - 1e-12), rest, squared)

    def certain(self, n: int) -> int:
        return int(np.searchsorted(self.certain_from, n, side="right"))

    def factor(self, n: int) -> float:
        """``Σ q² (1 / π − 1)``, which for equal sizes is ``1 / n − 1 / N``."""
        certain = self.certain(n)
        return 0 if certain >= n else self.rest[certain] ** 2 / (n - certain) - self.rest_squared[certain]


@dataclass(frozen=True, eq=False)
class AnticipatedVariance:
    """The variance that the estimated mean is expected to have, for any allocation ``n_h``::

        V = Σ_h M_h² (B_h Σ_i q_i² (1 / π_i − 1) + W_h Σ_i q_i² / π_i) / M²,    q_i = M_i / M_h

    ``B_h`` is the variance ``between`` the first stage's units, and ``W_h`` that of a unit's mean from the take
    ``within`` it. In one stage this is ``Σ N_h² S_h² (1 / n_h − 1 / N_h) / N²``. Each stratum has ``counts`` units,
    whose sizes ``M_i`` add up to its ``measures``.

    ``between`` and ``within`` have a row for the predictions and a row for the errors, which ``scale``
    multiplies. ``kept`` is the share of ``between`` that a spread draw leaves, for each size in `_DRAWS`.
    In one stage, ``loss`` units do not respond for each that does, which adds ``loss · S_h² / n_h``.
    """

    counts: IntArray
    measures: FloatArray
    between: FloatArray
    within: FloatArray
    scale: float
    by_size: list[_SizeShares] | None = None
    kept: FloatArray | None = None
    loss: float = 0.0

    @classmethod
    def of(cls, stage: Stage, labels: IntArray, scale: float, loss: float = 0.0) -> "AnticipatedVariance":
        """For a random draw, with errors that are independent across a stratum."""
        units, counts = stage.units, np.bincount(labels)
        measures = np.bincount(labels, stage.measures).astype(float)
        scatter = units.means(labels, (units.pred - units.means(labels, units.pred)[labels]) ** 2)
        scatter /= np.maximum(1 - np.bincount(labels, stage.measures**2) / measures**2, 1e-12)
        between = np.array([scatter, units.means(labels, stage.shared + stage.own)])
        if stage.within is None:
            return cls(counts, measures, between, np.zeros_like(between), scale, loss=loss)
        within = np.array([units.means(labels, part) for part in stage.within])
        by_size = [_SizeShares.of(stage.measures[rows]) for rows in members_of(labels)]
        return cls(counts, measures, between, within, scale, by_size)

    def published(self, objectives: FloatArray) -> "AnticipatedVariance":
        """With ``S_h = O_h / N_h``, which takes the errors' stated range at its word."""
        whole = (objectives / self.measures) ** 2
        predictions = np.minimum(self.between[0] * (1 - 1 / self.counts), whole)
        return replace(self, between=np.array([predictions, whole - predictions]))

    def spread(self, stage: Stage, labels: IntArray, errors: Errors) -> "AnticipatedVariance":
        """For a draw that is spread along the curve."""
        if (step := min(len(stage) // _MOST_UNITS, self.counts.min() // 100)) > 1:
            rows = np.hstack([members[::step] for members in members_of(labels)])
            stage, labels = stage.take(rows), labels[rows]
        kept = [_kept(stage, stage.curve[rows], errors) for rows in members_of(labels[stage.curve])]
        return replace(self, kept=np.stack(kept, axis=1))

    def take(self, strata: slice) -> "AnticipatedVariance":
        totals = self.counts[strata], self.measures[strata], self.between[:, strata], self.within[:, strata]
        kept = None if self.kept is None else self.kept[:, strata]
        return AnticipatedVariance(
            *totals, self.scale, self.by_size and self.by_size[strata], kept, self.loss
        )

    @property
    def deviations(self) -> FloatArray:
        """``S_h``: the standard deviation of what one unit of the first stage reports."""
        return np.sqrt(np.array([1, self.scale]) @ (self.between + self.within))

    def certain(self, allocation: IntArray) -> IntArray:
        """How many units of each stratum are so large that they are always drawn."""
        if self.by_size is None:
            return np.where(allocation == self.counts, allocation, 0)
        return np.array([each.certain(n) for each, n in zip(self.by_size, allocation, strict=True)])

    def shares(self, objectives: FloatArray, rule: str) -> FloatArray:
        """What ``n_h`` should follow. One stage takes the published ``O_h``; two allow for the variance within."""
        if self.by_size is not None:
            objectives = self.measures * self.deviations
        rule = "neyman" if rule == "sqrt" else rule  # which is Neyman's within a group
        return shares_of(rule if objectives.any() else "proportional", self.measures, objectives)

    def allocation(self, n: int, shares: FloatArray) -> IntArray:
        return allocate_beside_certain(n, self.counts, shares, self.certain)

    def variance(self, allocation: IntArray) -> float:
        """The variance of the mean."""
        return float(self.measures**2 @ self.of_strata(allocation) / self.measures.sum() ** 2)

    def of_strata(self, allocation: IntArray) -> FloatArray:
        """The variance of each stratum's mean."""
        if self.by_size is None:
            factors, squares = 1 / allocation - 1 / self.counts, 1 / self.counts
        else:
            factors = np.array(
                [each.factor(n) for each, n in zip(self.by_size, allocation.tolist(), strict=True)]
            )
            squares = np.array([each.rest_squared[0] for each in self.by_size])
        between = self.between
        if self.kept is not None:
            place, strata = 2 * np.log2(allocation), np.arange(len(allocation))
            below = np.minimum(place.astype(int), len(_DRAWS) - 2)
            low, high = self.kept[:, strata, below], self.kept[:, strata, below + 1]
            between = between * (low + (high - low) * (place - below))
        lost = self.between * self.loss / allocation
        return np.array([1, self.scale]) @ (between * factors + self.within * (factors + squares) + lost)


def _kept(stage: Stage, order: IntArray, errors: Errors) -> FloatArray:
    """The variance within one stretch of the curve over that in the whole stratum, from their variograms."""
    units, size = stage.units, len(order)
    lags = np.unique(np.geomspace(1, size - 1, _LAGS).round().astype(int))
    starts = np.linspace(0, size - 1 - lags, min(size, _PAIRS), axis=1).round().astype(int)
    i, j = order[starts], order[starts + lags[:, None]]
    rho = errors.correlation(np.linalg.norm(units.xy[i] - units.xy[j], axis=2))
    shared, own = stage.shared, stage.own
    unlike = shared[i] + own[i] + shared[j] + own[j] - 2 * np.sqrt(shared[i] * shared[j]) * rho
    weights = stage.measures[i] * stage.measures[j]
    # Two units of one stretch are more often near than far: their lag has a triangular distribution.
    apart = np.outer(size / _DRAWS, 1 - np.sqrt(np.linspace(1, 63, 32) / 64))
    kept = []
    for squares in ((units.pred[i] - units.pred[j]) ** 2, unlike):
        local = np.interp(apart, lags, np.average(squares, axis=1, weights=weights)).mean(axis=1)
        kept.append(np.minimum.accumulate(local / local[0]) if local[0] > 0 else np.ones(len(local)))
    return np.array(kept)


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the predictions of one variable say of a stratification, under any allocation."""

    population: Population
    stratification: Stratification
    predictions: Predictions
    spec: BuildSpecification

    @property
    def anticipated_variance(self) -> AnticipatedVariance:
        """That of the design as it will be drawn."""
        is_spread = self.spec.draw.method == "spread" and self.predictions.icc is None
        return self._spread if is_spread else self._random

    @cached_property
    def means(self) -> FloatArray:
        """Each stratum's mean prediction."""
        units = self.population.stage.units
        return units.means(self.stratification.labels, units.pred) * np.sqrt(self.predictions.r2)

    @property
    def omits_households(self) -> bool:
        """Whether the crews draw only some households of an area, and nothing says how these differ."""
        ready, take = self.predictions.are_ready, self.spec.draw.take
        return bool(self.spec.draw.size and ready and take and take < self.population.stage.measures.max())

    @property
    def shares(self) -> FloatArray:
        """What ``n_h`` follows under the rule of allocation, if this variable alone decides."""
        return self._random.shares(self.stratification.objectives, self.spec.sample_size.allocation)

    @cached_property
    def mean(self) -> float:
        """The mean prediction."""
        return float(np.average(self.means, weights=self._random.measures))

    @cached_property
    def group_means(self) -> FloatArray:
        means, measures = (each.reshape(-1, self.spec.strata) for each in (self.means, self._random.measures))
        return np.average(means, axis=1, weights=measures)

    def variance(self, allocation: IntArray) -> float:
        return self.anticipated_variance.variance(allocation) if self.predictions.exist else np.nan

    def efficiency(self, allocation: IntArray) -> float:
        return _ratio(self._unstratified.variance(self._compared(allocation)), self.variance(allocation))

    @cached_property
    def scenarios(self) -> dict[str, tuple[AnticipatedVariance, AnticipatedVariance]]:
        """The anticipated variance of the plan and of an unstratified sample, under each assumption."""
        plan, whole, predictions = self.anticipated_variance, self._unstratified, self.predictions
        scenarios = {"plan": (plan, whole)}
        for name, scale in zip(("low", "high"), predictions.errors.scale_limits or (), strict=False):
            scenarios[name] = replace(plan, scale=scale), replace(whole, scale=scale)
        if predictions.are_ready and predictions.var.any():
            scenarios["independent errors"] = self._independent(), self._one_stratum()
        if self.spec.draw.method == "random" and predictions.icc is None:
            scenarios["spread draw"] = self._spread, whole
        return scenarios if predictions.exist else {}

    def precision(self, allocation: IntArray) -> Iterator[tuple[str, float, float, float]]:
        """Each scenario with its standard error, coefficient of variation and efficiency."""
        for name, (anticipated, simple) in self.scenarios.items():
            variance = anticipated.variance(allocation)
            efficiency = _ratio(simple.variance(self._compared(allocation)), variance)
            yield name, np.sqrt(variance), _ratio(np.sqrt(variance), abs(self.mean)), efficiency

    def group_errors(self, allocation: IntArray) -> FloatArray:
        """The predicted standard error of each group's mean."""
        anticipated = self.anticipated_variance
        measures = anticipated.measures.reshape(-1, self.spec.strata)
        variances = anticipated.of_strata(allocation).reshape(measures.shape)
        return np.sqrt(np.sum(measures**2 * variances, axis=1)) / measures.sum(axis=1)

    def group_cvs(self, allocation: IntArray) -> list[float]:
        """The predicted coefficient of variation of each group's mean."""
        return list(map(_ratio, self.group_errors(allocation), np.abs(self.group_means)))

    def with_take(self, take: int) -> AnticipatedVariance:
        """For another take. The order within a cluster is taken to gain what it gains at the plan's own."""
        stage, labels = (
            self.population.stage.with_take(take, self.spec.sample_size.loss),
            self.stratification.labels,
        )
        assert stage.within is not None
        within = np.array([stage.units.means(labels, part) for part in stage.within])
        return replace(self.anticipated_variance, within=within)

    def gains(self, allocation: IntArray) -> pd.DataFrame:
        """The efficiency of neighbouring numbers of strata: ours, scaled by how the rough searches compare."""
        n, strata, roughs = int(allocation.sum()), self.spec.strata, self.stratification.rough
        feasible = {
            h: self._rough_variance(rough, n) for h, rough in roughs.items() if 2 * len(rough.scales) <= n
        }
        variances = pd.Series(feasible or {strata: 1.0})
        gains = self.efficiency(allocation) * variances[strata] / variances
        return pd.DataFrame({"strata": gains.index, "efficiency": gains.to_numpy()})

    @property
    def _is_published(self) -> bool:
        """Whether the forecast is the published one: ready predictions, in one stage."""
        return self.predictions.kriged is None and self.predictions.icc is None and not self.spec.draw.staged

    @cached_property
    def _random(self) -> AnticipatedVariance:
        random = self._at_random(self.population.stage, self.stratification.labels)
        return random.published(self.stratification.objectives) if self._is_published else random

    @cached_property
    def _spread(self) -> AnticipatedVariance:
        return self._random.spread(self.population.stage, self.stratification.labels, self.predictions.errors)

    @cached_property
    def _unstratified(self) -> AnticipatedVariance:
        if not self._is_published:
            return self._one_stratum()
        objective = self.stratification.unstratified(self.population.stage.units)
        return self._one_stratum().published(np.array([objective]))

    def _at_random(self, stage: Stage, labels: IntArray) -> AnticipatedVariance:
        return AnticipatedVariance.of(
            stage, labels, self.predictions.errors.scale, self.spec.sample_size.loss
        )

    def _one_stratum(self) -> AnticipatedVariance:
        """A simple random sample of dwellings. A frame of areas has none, so there it is a draw by size."""
        stage, dwellings = self.population.stage, self.population.dwellings
        if self.spec.draw.cluster is not None:
            stage = Stage(dwellings, np.zeros(len(dwellings)), dwellings.var)
        return self._at_random(stage, np.zeros(len(stage), dtype=int))

    def _compared(self, allocation: IntArray) -> IntArray:
        """The size of the unstratified sample: as many rows of the frame as this design draws on average."""
        stage, draw = self.population.stage, self.spec.draw
        if draw.cluster is None:
            return allocation.sum(keepdims=True)
        takes = stage.units.means(self.stratification.labels, np.minimum(stage.measures, draw.per_draw))
        return np.array([min(round(float(takes @ allocation)), len(self.population.rows))])

    def _independent(self) -> AnticipatedVariance:
        stage, labels, draw = self.population.stage, self.stratification.labels, self.spec.draw
        own, within = stage.units.var, stage.within
        if draw.cluster is not None and within is not None:
            fraction = 1 / np.minimum(stage.measures, draw.per_draw) - 1 / stage.measures
            fraction += self.spec.sample_size.loss / np.minimum(stage.measures, draw.per_draw)
            own, within = own / stage.measures, np.array([within[0], own * fraction])
        stage = replace(stage, shared=np.zeros(len(stage)), own=own, within=within)
        random = self._at_random(stage, labels)
        return random.spread(stage, labels, self.predictions.errors) if draw.method == "spread" else random

    def _rough_variance(self, rough: Rough, n: int) -> float:
        some = self._at_random(self.population.stage.take(rough.rows), rough.labels)
        objectives, counts = rough.objectives * rough.scales, np.ceil(some.counts * rough.scales).astype(int)
        measures = some.measures * rough.scales if self.spec.draw.staged else counts.astype(float)
        scaled = replace(some, counts=counts, measures=measures)
        shares = scaled.shares(objectives, self.spec.sample_size.allocation)
        scaled = replace(scaled.published(objectives) if self._is_published else scaled, by_size=None)
        return scaled.variance(scaled.allocation(n, shares))


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below else np.nan
