"""The variograms that could have made the holes' values, each with its posterior weight.

Handcock and Stein (1993): a kriging variance from one fitted variogram is too small, because it takes that
variogram as known. Here the mean and the sill are integrated out, which leaves the restricted likelihood, and
the other parameters are found by adaptive importance sampling. The draws are quasi-random and always the same,
so the result needs no seed.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.special import logsumexp, ndtr, ndtri, softmax

from geoacs.core.arrays import FloatArray
from geoacs.kriging.places import blocks
from geoacs.reserves.kriged.models import Model, blended

_ROUNDS = (40, *[24] * 9)  # draws; it stops as soon as enough of them count
_PARAMETERS = 5
_RANGES = (0.04, 2.0)  # in diagonals of the drilled ground; shorter ones are allowed where holes are close
_LOG_RATIO = 0.65  # the standard deviation of each component of the anisotropy
_MOST_NUGGET = 0.9
_TILE = 300  # holes in different tiles count as independent in the likelihood
_FEWEST_EFFECTIVE, _ENOUGH_EFFECTIVE = 6, 10


@dataclass(frozen=True)
class Ensemble:
    """Models with ``weights`` that sum to 1. If the sill is not ``known``, each model's is 1."""

    models: tuple[Model, ...]
    weights: FloatArray
    known: bool = False

    @classmethod
    def one(cls, model: Model) -> "Ensemble":
        return cls((model,), np.ones(1), known=True)


def posterior(places: np.ndarray, values: FloatArray, anisotropy: tuple[float, float] | None) -> Ensemble:
    """A few models that stand for the posterior. ``anisotropy`` holds their ratio and azimuth fixed.

    The prior has a log-uniform range, any direction of anisotropy with a log ratio of about 0.8, a nugget
    share of ``0.9 u³`` for a uniform u, and any smoothness from exponential to Matérn 3/2.
    """
    diagonal = float(np.sqrt(12) * places.std())
    shortest = min(_RANGES[0], 0.5 / np.sqrt(len(places)))
    model_at = partial(_model, (shortest * diagonal, _RANGES[1] * diagonal), anisotropy)
    if not np.ptp(values):
        return Ensemble((model_at(np.zeros(_PARAMETERS)),), np.ones(1))
    standard = (values - values.mean()) / values.std()
    groups = blocks(np.c_[places.real, places.imag], _TILE)
    data = [(places[rows], np.c_[np.ones(len(rows)), standard[rows]]) for rows in groups]

    proposals: list[tuple[FloatArray, FloatArray]] = [(np.zeros(_PARAMETERS), np.eye(_PARAMETERS))]
    points, likelihoods = np.empty((0, _PARAMETERS)), np.empty(0)
    for count in _ROUNDS:
        centre, root = proposals[-1]
        drawn = centre + _normal_points()[len(points) : len(points) + count] @ root.T
        points = np.vstack([points, drawn])
        likelihoods = np.r_[likelihoods, [_likelihood(model_at(point), data) for point in drawn]]
        densities = [_density(points, *each) + np.log(n) for each, n in zip(proposals, _ROUNDS, strict=False)]
        scores = likelihoods + _density(points, *proposals[0]) - logsumexp(densities, axis=0)
        if _effective(softmax(scores)) >= _ENOUGH_EFFECTIVE:
            break
        proposals.append(_proposal(points, scores))
    kept, weights = _resampled(points[:, 1], softmax(scores), 12 if len(places) <= 1000 else 4)
    return Ensemble(tuple(model_at(point) for point in points[kept]), weights)


def _model(ranges: tuple[float, float], anisotropy: tuple[float, float] | None, point: FloatArray) -> Model:
    """The model at a point of the prior, which is standard normal in these coordinates."""
    reach, nugget, smoothness = ndtr(point[:3])
    stretch = _LOG_RATIO * complex(*point[3:])
    ratio, azimuth = anisotropy or (np.exp(abs(stretch)), np.degrees(np.angle(stretch)) / 2)
    longest = ranges[0] * (ranges[1] / ranges[0]) ** reach * np.sqrt(ratio)
    nugget = _MOST_NUGGET * nugget**3
    return Model.of(partial(blended, smoothness), 1 - nugget, nugget, longest, ratio, azimuth)


def _likelihood(model: Model, data: list[tuple[np.ndarray, FloatArray]]) -> float:
    """The restricted log likelihood, ``-½ [log |C| + log 1'C⁻¹1 + (n - 1) log r'C⁻¹r]``."""
    products, half_log_det, count = np.zeros((2, 2)), 0.0, 0
    for places, columns in data:
        factor, failed = dpotrf(model.among(places).T, lower=True, clean=False, overwrite_a=True)
        if failed:
            return -np.inf
        white = dtrtrs(factor, columns, lower=True)[0]
        products += white.T @ white
        half_log_det += np.log(factor.diagonal()).sum()
        count += len(places)
    (ones, cross), (_, squares) = products
    return float(-half_log_det - (np.log(ones) + (count - 1) * np.log(squares - cross**2 / ones)) / 2)


@cache
def _normal_points() -> FloatArray:
    """Roberts's low-discrepancy sequence, made standard normal."""
    root = 1.1347241384015194  # of x⁶ = x + 1
    steps = root ** -np.arange(1.0, _PARAMETERS + 1)
    return ndtri((0.5 + np.arange(1, sum(_ROUNDS) + 1)[:, None] * steps) % 1)


def _density(points: FloatArray, centre: FloatArray, root: FloatArray) -> FloatArray:
    white = np.linalg.solve(root, (points - centre).T)
    return -(white**2).sum(axis=0) / 2 - np.log(root.diagonal()).sum()


def _proposal(points: FloatArray, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A normal distribution round the likely points. The weights are flattened until several points count."""
    for power in 0.8 ** np.arange(60):
        weights = softmax(power * scores)
        if _effective(weights) >= _FEWEST_EFFECTIVE:
            break
    spread = np.cov(points.T, aweights=weights, bias=True)
    spread = spread + 0.4 * np.diag(spread.diagonal()) + 0.02 * np.eye(_PARAMETERS)
    return weights @ points, np.linalg.cholesky(spread)


def _effective(weights: FloatArray) -> float:
    return float(1 / (weights @ weights))


def _resampled(key: FloatArray, weights: FloatArray, count: int) -> tuple[np.ndarray, FloatArray]:
    """A systematic sample along ``key``, in proportion to the weights: the points taken, and how often."""
    order = np.argsort(key)
    taken = order[np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)]
    kept, times = np.unique(taken, return_counts=True)
    return kept, times / count
