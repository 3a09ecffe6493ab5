"""Geometric anisotropy: as the user gives it, as the samples suggest it, and a warning if it is ignored."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.kriging.places import blocks, diagonal, evenly
from geoacs.kriging.system import Restricted, System, restricted
from geoacs.kriging.variogram import rise

FEWEST_FOR_ANISOTROPY = 30
_FAMILIES = (("exponential", None), ("matern", 1.5), ("gaussian", None))
_CLEAR, _BEYOND_DOUBT = 9.2, 13.8  # χ² with 2 degrees of freedom passes them once in 100 and in 1,000 times
_OVERWHELMING = 0.5  # for each sample, counting at least 200
_STRONG = 2
_ONE_BLOCK, _BLOCK, _MOST_BLOCKS = 300, 150, 8
_LARGEST_RATIO = 20
_LEAST_NUGGET = 1e-4
_STEP = 1e-6
_HINT = 4
_STARTS = [np.array([np.log(reach), share, 0, 0]) for reach in (0.03, 0.15, 0.8) for share in (0.1, 0.5)]

Given = str | Sequence[float] | None
"""``"auto"``, or a ratio and an azimuth as a pair or as text."""


class Anisotropy(NamedTuple):
    """The longest range over the shortest, and its direction in degrees clockwise from north."""

    ratio: float = 1.0
    azimuth: float = 0.0


def parsed(given: Given) -> Anisotropy | Literal["auto"]:
    """The option, checked.

    >>> parsed("2, 220"), parsed(None).ratio
    (Anisotropy(ratio=2.0, azimuth=40.0), 1.0)
    """
    if given is None:
        return Anisotropy()
    if isinstance(given, str) and given.strip().lower() == "auto":
        return "auto"
    try:
        ratio, azimuth = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        ratio = azimuth = np.nan
    if not np.isfinite([ratio, azimuth]).all():
        raise GeoacsError(
            f"--anisotropy is {given!r}. Give auto, or two numbers such as 2,40: the longest range over the "
            "shortest, and the direction of the longest in degrees clockwise from north."
        )
    if not 1 <= ratio <= 1000:
        hint = (
            f" If {ratio:g} is the shortest over the longest, give {1 / ratio:.4g}." if 0 < ratio < 1 else ""
        )
        raise GeoacsError(
            f"--anisotropy has a ratio of {ratio:g}. Give the longest range over the shortest, from 1 to 1,000.{hint}"
        )
    return Anisotropy(ratio, azimuth % 180)


def suggested(xy: FloatArray, values: FloatArray) -> Anisotropy | None:
    """The likeliest anisotropy of values at distinct places, if it is clearly likelier than none."""
    return _clear(xy, values, _CLEAR) if _can_tell(values) else None


def evident(xy: FloatArray, values: FloatArray) -> Anisotropy | None:
    """The same if it is strong and beyond doubt. Most isotropic samples are passed after a quick look."""
    looks = (Likelihood(xy, values, model).hints_at_anisotropy() for model in ("exponential", "gaussian"))
    if not _can_tell(values) or not any(looks):
        return None
    found = _clear(xy, values, _BEYOND_DOUBT)
    return found if found and found.ratio >= _STRONG else None


def _can_tell(values: FloatArray) -> bool:
    return len(values) >= FEWEST_FOR_ANISOTROPY and bool(np.ptp(values))


def _clear(xy: FloatArray, values: FloatArray, needed: float) -> Anisotropy | None:
    """In skewed values, a few large ones that happen to line up can pass for anisotropy.

    So the values' normal scores must show it too, unless the evidence is overwhelming.
    """
    found, evidence, count = _likeliest(xy, values)
    if evidence < needed:
        return None
    if evidence > _OVERWHELMING * max(count, 200):
        return found
    _, tie, ties = np.unique(values, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(ties) - ties / 2) / len(values))[tie]
    return found if _likeliest(xy, scores)[1] >= needed else None


def _likeliest(xy: FloatArray, values: FloatArray) -> tuple[Anisotropy, float, int]:
    """The anisotropy, twice the log of its likelihood ratio to none, and the degrees of freedom."""
    likelihoods = [Likelihood(xy, values, *family) for family in _FAMILIES]
    searches = [likelihood.likeliest() for likelihood in likelihoods]
    best, least, _ = min(searches, key=lambda search: search[1])
    return best, min(isotropic for _, _, isotropic in searches) - least, likelihoods[0].freedom


class _Block(NamedTuple):
    """For each pair, ``d²``, ``d² cos 2θ`` and ``d² sin 2θ`` at azimuth θ; and the values."""

    squares: FloatArray
    values: FloatArray


class Likelihood:
    """Of values at distinct places, under a model with a sill. The mean of each block is unknown.

    The unknowns are the log of the mean range, the nugget's share of the sill, and a point ``(u, v)`` whose length is
    the log of the ratio and whose angle is twice the azimuth. Isotropy is then an ordinary point, the origin.
    Thousands of samples are taken in compact blocks, as if those were independent.
    """

    def __init__(self, xy: FloatArray, values: FloatArray, model: str, shape: float | None = None) -> None:
        parts = blocks(xy, _ONE_BLOCK if len(xy) <= _ONE_BLOCK else _BLOCK)
        parts = [parts[at] for at in evenly(len(parts), _MOST_BLOCKS)]
        self.model, self.shape = model, shape
        self.extent, self.spread = max(diagonal(xy[rows]) for rows in parts), float(values.std())
        self.freedom = sum(len(rows) - 1 for rows in parts)
        self.blocks = []
        for rows in parts:
            east, north = (np.subtract.outer(along, along) / self.extent for along in xy[rows].T)
            squares = np.array([north**2 + east**2, north**2 - east**2, 2 * north * east])
            self.blocks.append(_Block(squares, (values[rows] - values[rows].mean()) / self.spread))

    def hints_at_anisotropy(self) -> bool:
        """A quick look, with no search: whether a ratio of 2 in any direction is likelier than isotropy."""
        plain = min(_STARTS, key=self.deviance)
        return min(map(self.deviance, _turned(plain, 2, 6))) < self.deviance(plain) - _HINT

    def likeliest(self) -> tuple[Anisotropy, float, float]:
        """The best search from isotropy or from one of twelve strong anisotropies, its deviance, and isotropy's."""
        free = [(np.log(1e-4), np.log(30)), (_LEAST_NUGGET, 1 - _LEAST_NUGGET)]
        level, plain = self._search(min(_STARTS, key=self.deviance), [*free, (0, 0), (0, 0)])
        turned = _turned(plain, 3, 12)
        bounds = [*free, *[(-np.log(_LARGEST_RATIO), np.log(_LARGEST_RATIO))] * 2]
        found = [self._search(start, bounds) for start in (plain, min(turned, key=self.deviance))]
        least, best = min(found, key=lambda each: round(each[0], 3))
        u, v = best[2:]
        ratio = min(float(np.exp(np.hypot(u, v))), _LARGEST_RATIO)
        azimuth = float(np.degrees(np.arctan2(v, u)) / 2)
        return Anisotropy(round(ratio, 2), round(azimuth % 180, 1) % 180), least, level

    def deviance(self, unknowns: FloatArray) -> float:
        """−2 log L, with the sill at its best."""
        systems = (System(self._covariance(unknowns, block)[0]) for block in self.blocks)
        return self._restricted(systems).deviance

    def _restricted(self, systems: Iterable[System]) -> Restricted:
        terms = [restricted([(each, block.values)]) for each, block in zip(systems, self.blocks, strict=True)]
        return Restricted(*np.sum(terms, axis=0))

    def _search(self, start: FloatArray, bounds: list[tuple[float, float]]) -> tuple[float, FloatArray]:
        found = minimize(self._with_slopes, start, jac=True, bounds=bounds, options={"ftol": 1e-7})
        return float(found.fun), found.x

    def _with_slopes(self, unknowns: FloatArray) -> tuple[float, FloatArray]:
        """The deviance and its slopes, ``tr(Q K′) − z′Q K′ Qz / σ²`` for each derivative ``K′`` of the covariance."""
        systems, traces, forms = [], np.zeros(4), np.zeros(4)
        for block in self.blocks:
            covariance, slopes = self._covariance(unknowns, block, with_slopes=True)
            systems.append(System(covariance))
            q = systems[-1].precision()
            weighted = q @ block.values
            traces += slopes.reshape(4, -1) @ q.ravel()
            forms += slopes @ weighted @ weighted
        whole = self._restricted(systems)
        return whole.deviance, traces - forms / whole.sill

    def _covariance(
        self, unknowns: FloatArray, block: _Block, *, with_slopes: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        share = unknowns[1]
        squares = np.maximum(np.tensordot(_metric(unknowns), block.squares, 1), 1e-300)
        h = np.sqrt(squares)
        correlation = 1 - rise(self.model, h.copy(), self.shape)
        covariance = (1 - share) * correlation
        np.fill_diagonal(covariance, 1)
        if not with_slopes:
            return covariance, np.empty(0)
        by_square = (1 - rise(self.model, h * (1 + _STEP), self.shape) - correlation) / squares
        by_square *= (1 - share) / (2 * _STEP)
        metrics = [
            (_metric(unknowns + step) - _metric(unknowns - step)) / (2 * _STEP) for step in _STEP * np.eye(4)
        ]
        slopes = np.tensordot(np.array(metrics), block.squares, 1)
        slopes *= by_square
        slopes[1] = np.eye(len(h)) - correlation
        return covariance, slopes


def _turned(plain: FloatArray, ratio: float, directions: int) -> list[FloatArray]:
    turns = np.linspace(0, 2 * np.pi, directions, endpoint=False)
    return [plain + np.log(ratio) * np.array([0, 0, np.cos(turn), np.sin(turn)]) for turn in turns]


def _metric(unknowns: FloatArray) -> FloatArray:
    """The weights that turn a pair's three squares into its squared distance in ranges."""
    log_range, _, u, v = unknowns
    length = max(np.hypot(u, v), 1e-12)
    return np.exp(-2 * log_range) * np.r_[np.cosh(length), -np.sinh(length) / length * np.array([u, v])]
