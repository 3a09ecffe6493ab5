"""From a variable's values to the scale on which it is Gaussian, and back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from geoacs.core.arrays import FloatArray

_SCORES = np.linspace(
    -6, 6, 4001
)  # at which the way back is tabulated: a look-up is ten times as fast as a search
_TAIL = 0.1  # the share of the holes that gives a tail its slope
_TAIL_DOUBT = 0.5  # the standard deviation of the logarithm of that slope


class Transform(Protocol):
    """``scores`` at the holes, and the way ``back`` from scores at any places."""

    @property
    def scores(self) -> FloatArray: ...

    def back(self, scores: FloatArray, x: FloatArray, y: FloatArray) -> FloatArray: ...

    def drawn(self, weights: FloatArray, rng: np.random.Generator) -> "Transform":
        """Another that the holes allow, if their weights are multiplied by these."""


@dataclass(frozen=True)
class NormalScores:
    """The sorted ``values``, each with the normal quantile of the middle of its share of the weight.

    Between the holes' scores the way back is linear. Beyond them it goes on with the slope of the outer tenth of
    the holes, within the ``bounds``. An end that several holes share, such as a thickness of 0, is a bound.

    Examples
    --------
    >>> xy, values = np.eye(4, 2), np.array([9.0, 1, 3, 2])
    >>> transform = NormalScores.of(xy, values, np.ones(4))
    >>> transform.scores.round(2), transform.back(transform.scores, *xy.T).round(1)
    (array([ 1.15, -1.15,  0.32, -0.32]), array([9., 1., 3., 2.], dtype=float32))
    """

    values: FloatArray
    weights: FloatArray
    ranks: np.ndarray
    bounds: tuple[float, float]
    stretch: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(
        cls, xy: FloatArray, values: FloatArray, weights: FloatArray, cap: float = np.inf
    ) -> "NormalScores":
        """Tied values are ordered by their neighbours. If few values or none are negative, none goes lower."""
        order = np.lexsort((_pull(xy, values), neighbours_mean(xy, values, 8), values))
        ranked, shared = values[order], max(3, len(values) // 20)
        floor = min(ranked[0], 0) if ranked[shared - 1] >= 0 else -np.inf
        lowest = ranked[0] if ranked[0] == ranked[shared - 1] else floor
        highest = ranked[-1] if ranked[-1] == ranked[-shared] else cap
        return cls(ranked, weights[order], np.argsort(order), (lowest, highest))

    @property
    def scores(self) -> FloatArray:
        return self._rising[self.ranks]

    @property
    def _rising(self) -> FloatArray:
        return ndtri((self.weights.cumsum() - self.weights / 2) / self.weights.sum())

    def drawn(self, weights: FloatArray, rng: np.random.Generator) -> "NormalScores":
        """The histogram is itself uncertain: it gets random weights, as in the Bayesian bootstrap, and random tails."""
        weights = self.weights * weights[np.argsort(self.ranks)]
        low, high = rng.lognormal(-(_TAIL_DOUBT**2) / 2, _TAIL_DOUBT, 2)
        return NormalScores(self.values, weights, self.ranks, self.bounds, (low, high))

    def back(self, scores: FloatArray, x: FloatArray, y: FloatArray) -> FloatArray:
        known, values, tail = self._rising, self.values, max(2, round(_TAIL * len(self.values)))
        table = np.interp(_SCORES, known, values)
        for end, inner, stretch, beyond in zip(
            (0, -1), (tail, -1 - tail), self.stretch, (np.minimum, np.maximum), strict=True
        ):
            slope = (values[end] - values[inner]) / (known[end] - known[inner])
            table += stretch * slope * beyond(_SCORES - known[end], 0)
        places = scores * float(1 / (_SCORES[1] - _SCORES[0]))
        places += len(_SCORES) / 2
        return table.clip(*self.bounds).astype(np.float32).take(places.astype(np.intp), mode="clip")


@dataclass(frozen=True)
class Residuals:
    """The values as they are, less their mean or, for an elevation, less a ``plane``."""

    scores: FloatArray
    centre: FloatArray
    plane: FloatArray

    @classmethod
    def of(cls, xy: FloatArray, values: FloatArray, *, sloping: bool) -> "Residuals":
        centre, mean = xy.mean(axis=0), values[0] + (values - values[0]).mean()
        slopes = np.linalg.lstsq(xy - centre, values - mean)[0] if sloping else np.zeros(2)
        return cls(values - mean - (xy - centre) @ slopes, centre, np.r_[mean, slopes])

    def drawn(self, weights: FloatArray, rng: np.random.Generator) -> "Residuals":
        return self

    def back(self, scores: FloatArray, x: FloatArray, y: FloatArray) -> FloatArray:
        mean, east, north = self.plane
        along_x, along_y = mean + east * (x - self.centre[0]), north * (y - self.centre[1])
        return scores + along_x.astype(scores.dtype) + along_y.astype(scores.dtype)


def neighbours_mean(
    xy: FloatArray, values: FloatArray, count: int, at: FloatArray | None = None
) -> FloatArray:
    """The mean of the nearest holes, by inverse distance: ``at`` some places, or at each hole from the others."""
    ranks = np.arange(min(count, len(xy) - 1)) + (2 if at is None else 1)
    distances, nearest = KDTree(xy).query(xy if at is None else at, k=ranks)
    return np.average(values[nearest], axis=1, weights=1 / (distances + 1e-9 * distances.max()))


def _pull(xy: FloatArray, values: FloatArray) -> FloatArray:
    """For holes amid their like at either end of the histogram: the further from any other value, the more extreme."""
    pull = np.zeros(len(values))
    for sign, tied in ((-1, values == values.min()), (1, values == values.max())):
        if not tied.all():
            pull[tied] = sign * KDTree(xy[~tied]).query(xy[tied])[0]
    return pull
