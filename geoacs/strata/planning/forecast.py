"""The variance that a stratified design is expected to have."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.strata.planning.errors import Errors
from geoacs.strata.planning.stage import Stage
from geoacs.tables.groups import members_of

_DRAWS = 2 ** (np.arange(49) / 2)
"""The sample sizes at which the gain of a spread draw is worked out."""
_MOST_UNITS, _LAGS, _PAIRS = 200_000, 16, 1000


class _Shares(NamedTuple):
    """A stratum's shares ``q`` of its whole size, from the largest down, and the sums from each one on."""

    certain_from: FloatArray
    rest: FloatArray
    rest_squared: FloatArray

    @classmethod
    def of(cls, measures: FloatArray) -> "_Shares":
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
class Forecast:
    """Each stratum's ``counts`` of first-stage units and its ``measures``, with the parts of its variance.

    ``between`` and ``within`` have a row for the predictions and a row for the errors, which ``scale``
    multiplies. ``kept`` is the share of ``between`` that a spread draw leaves, for each size in `_DRAWS`.
    """

    counts: IntArray
    measures: FloatArray
    between: FloatArray
    within: FloatArray
    scale: float
    shares: list[_Shares] | None = None
    kept: FloatArray | None = None

    @classmethod
    def of(cls, stage: Stage, labels: IntArray, scale: float) -> "Forecast":
        """For a random draw, with errors that are independent across a stratum."""
        units, counts = stage.units, np.bincount(labels)
        measures = np.bincount(labels, stage.measures).astype(float)
        scatter = units.means(labels, (units.pred - units.means(labels, units.pred)[labels]) ** 2)
        scatter /= np.maximum(1 - np.bincount(labels, stage.measures**2) / measures**2, 1e-12)
        between = np.array([scatter, units.means(labels, stage.shared + stage.own)])
        if stage.within is None:
            return cls(counts, measures, between, np.zeros_like(between), scale)
        within = np.array([units.means(labels, part) for part in stage.within])
        shares = [_Shares.of(stage.measures[rows]) for rows in members_of(labels)]
        return cls(counts, measures, between, within, scale, shares)

    def published(self, objectives: FloatArray) -> "Forecast":
        """With ``S_h = O_h / N_h``, which takes the errors' stated range at its word."""
        whole = (objectives / self.measures) ** 2
        predictions = np.minimum(self.between[0] * (1 - 1 / self.counts), whole)
        return replace(self, between=np.array([predictions, whole - predictions]))

    def spread(self, stage: Stage, labels: IntArray, errors: Errors) -> "Forecast":
        """For a draw that is spread along the curve."""
        if (step := min(len(stage) // _MOST_UNITS, self.counts.min() // 100)) > 1:
            rows = np.hstack([members[::step] for members in members_of(labels)])
            stage, labels = stage.take(rows), labels[rows]
        kept = [_kept(stage, stage.curve[rows], errors) for rows in members_of(labels[stage.curve])]
        return replace(self, kept=np.stack(kept, axis=1))

    def take(self, strata: slice) -> "Forecast":
        return Forecast(
            self.counts[strata],
            self.measures[strata],
            self.between[:, strata],
            self.within[:, strata],
            self.scale,
            self.shares and self.shares[strata],
            None if self.kept is None else self.kept[:, strata],
        )

    @property
    def deviations(self) -> FloatArray:
        """``S_h``: the standard deviation of what one unit of the first stage reports."""
        return np.sqrt(np.array([1, self.scale]) @ (self.between + self.within))

    def certain(self, sample_sizes: IntArray) -> IntArray:
        """How many units of each stratum are so large that they are always drawn."""
        if self.shares is None:
            return np.where(sample_sizes == self.counts, sample_sizes, 0)
        return np.array([each.certain(n) for each, n in zip(self.shares, sample_sizes, strict=True)])

    def variance(self, sample_sizes: IntArray) -> float:
        """The variance of the mean."""
        if self.shares is None:
            factors, squares = 1 / sample_sizes - 1 / self.counts, 1 / self.counts
        else:
            factors = np.array([each.factor(n) for each, n in zip(self.shares, sample_sizes, strict=True)])
            squares = np.array([each.rest_squared[0] for each in self.shares])
        between = self.between
        if self.kept is not None:
            place, strata = 2 * np.log2(sample_sizes), np.arange(len(sample_sizes))
            below = np.minimum(place.astype(int), len(_DRAWS) - 2)
            low, high = self.kept[:, strata, below], self.kept[:, strata, below + 1]
            between = between * (low + (high - low) * (place - below))
        parts = np.array([1, self.scale]) @ (between * factors + self.within * (factors + squares))
        return float(self.measures**2 @ parts / self.measures.sum() ** 2)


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
