"""The variograms that could have made the samples' values, each with its posterior weight.

Handcock and Stein (1993): a kriging variance from one fitted variogram is too small, because it takes that
variogram as known. Here the mean and the sill are integrated out, which leaves the restricted likelihood, and
the other parameters are found by adaptive importance sampling. The draws are quasi-random and always the same,
so the result needs no seed. Their azimuths count from the direction in which the values rise: they turn with the map.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from geoacs.core.arrays import FloatArray
from geoacs.kriging.anisotropy import Anisotropy
from geoacs.kriging.places import blocks
from geoacs.kriging.system import System, restricted
from geoacs.kriging.variogram import Variogram

_ROUNDS = (40, *[24] * 9)  # draws; it stops as soon as enough of them count
_PARAMETERS = 5
_RANGES = (0.04, 2.0)  # in diagonals of the sampled ground; shorter ones are allowed where samples are close
_LOG_RATIO = 0.65  # the standard deviation of each component of the anisotropy
_MOST_NUGGET = 0.9
_TILE = 300  # samples in different tiles count as independent in the likelihood
_FEWEST_EFFECTIVE, _ENOUGH_EFFECTIVE = 6, 10
# Roberts's low-discrepancy sequence, from the root of x⁶ = x + 1. SciPy's own take longer to import than to krige.
_STEPS = 1.1347241384015194 ** -np.arange(1.0, _PARAMETERS + 1)


@dataclass(frozen=True)
class Blended(Variogram):
    """The correlation ``(1 + s t) exp(−t)``, ``t = (3 + 1.75 s) h``: exponential at s = 0, and Matérn 3/2 at s = 1."""

    smoothness: float = 0.0

    def __post_init__(self) -> None:
        """No user gives its figures, so they need no check."""

    def _rise(self, h: FloatArray) -> FloatArray:
        h *= -3 - 1.75 * self.smoothness
        decay = np.exp(np.maximum(h, -40, out=h))  # exponentials that underflow are slow
        return 1 - (1 - self.smoothness * h) * decay


@dataclass(frozen=True)
class Posterior:
    """Models with ``weights`` that sum to 1. Unless it is ``known``, each one's sill is its restricted estimate.

    Given a model, the true sill is then distributed as that estimate times ``(n − 1) / χ²(n − 1)``.
    """

    models: tuple[Variogram, ...]
    weights: FloatArray
    known: bool = False

    @classmethod
    def one(cls, variogram: Variogram) -> "Posterior":
        return cls((variogram,), np.ones(1), known=True)


def posterior(
    xy: FloatArray, values: FloatArray, anisotropy: Anisotropy | None = None, count: int | None = None
) -> Posterior:
    """At most ``count`` models that stand for the posterior. ``anisotropy`` holds their ratio and azimuth fixed.

    The prior has a log-uniform range, any direction of anisotropy with a log ratio of about 0.8, a nugget
    share of ``0.9 u³`` for a uniform u, and any smoothness from exponential to Matérn 3/2.
    The time grows in proportion to the samples, past `_TILE` of them. Values that do not vary get a sill of 1.
    """
    xy, n = xy - xy.mean(axis=0), len(xy)
    diagonal = float(np.sqrt(12 * xy.var(axis=0).sum()))
    shortest, longest = min(_RANGES[0], 0.5 / np.sqrt(n)), _RANGES[1]
    standard = (values - values.mean()) / values.std() if np.ptp(values) else np.zeros(n)
    # The small constant decides where the values are so symmetric that rounding would.
    rising = np.degrees(np.arctan2(*(standard @ xy + [0, 1e-7 * n * diagonal])))

    def models_at(points: FloatArray) -> list[Blended]:
        """The prior is standard normal in these coordinates."""
        length, nuggets, smoothness = ndtr(points[:, :3].T)
        stretch, nuggets = _LOG_RATIO * points[:, 3:] @ [1, 1j], _MOST_NUGGET * nuggets**3
        ratios, azimuths = anisotropy or (
            np.exp(abs(stretch)),
            (rising + np.angle(stretch, deg=True) / 2) % 180,
        )
        ranges = diagonal * shortest * (longest / shortest) ** length * np.sqrt(ratios)
        rows = np.transpose(np.broadcast_arrays(nuggets, ranges, ratios, azimuths, smoothness)).tolist()
        return [Blended("matern", 1 - nugget, nugget, range_, None, *rest) for nugget, range_, *rest in rows]

    if not standard.any():
        return Posterior(tuple(models_at(np.zeros((1, _PARAMETERS)))), np.ones(1))
    tiles = [(xy[rows], standard[rows]) for rows in blocks(xy, _TILE)]
    proposals: list[tuple[FloatArray, FloatArray]] = [(np.zeros(_PARAMETERS), np.eye(_PARAMETERS))]
    points, models, fits = np.empty((0, _PARAMETERS)), [], []
    for size in _ROUNDS:
        centre, root = proposals[-1]
        drawn = centre + ndtri((0.5 + np.outer(len(points) + 1 + np.arange(size), _STEPS)) % 1) @ root.T
        points = np.vstack([points, drawn])
        for model in models_at(drawn):
            models.append(model)
            fits.append(restricted((System.of(model, places), z) for places, z in tiles))
        densities = np.array([_density(points, *each) for each in proposals])
        mixture = np.logaddexp.reduce(densities + np.log(_ROUNDS[: len(proposals)])[:, None])
        scores = densities[0] - mixture - np.array([fit.deviance for fit in fits]) / 2
        if _effective(softmax(scores)) >= _ENOUGH_EFFECTIVE:
            break
        proposals.append(_proposal(points, scores))

    # A block's kriging variance goes with γ at about a quarter of the samples' spacing, so the models kept span that.
    sills = values.var() * np.array([fit.sill for fit in fits])
    errors = sills * [each.between_units(diagonal * (each.ratio / (32 * n)) ** 0.5) for each in models]
    kept, weights = _resampled(errors, softmax(scores), count or (12 if n <= 1000 else 4))
    scaled = (
        replace(models[at], psill=sills[at] * models[at].psill, nugget=sills[at] * models[at].nugget)
        for at in kept
    )
    return Posterior(tuple(scaled), weights)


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
