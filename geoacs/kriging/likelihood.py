"""The restricted likelihood of a variogram's anisotropy.

The unknowns are the log of the mean range, the nugget's share of the sill, and a point ``(u, v)`` whose length is
the log of the ratio and whose angle is twice the azimuth. Isotropy is then an ordinary point, the origin.
Thousands of samples are taken in compact blocks, as if those were independent.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from geoacs.core.arrays import FloatArray
from geoacs.kriging.places import blocks, diagonal, evenly
from geoacs.kriging.system import precision_from
from geoacs.kriging.variogram import rise

_ONE_BLOCK, _BLOCK, _MOST_BLOCKS = 300, 150, 8
_LARGEST_RATIO = 20
_LEAST_NUGGET = 1e-4
_STEP = 1e-6
_HINT = 4
_STARTS = [np.array([np.log(reach), share, 0, 0]) for reach in (0.03, 0.15, 0.8) for share in (0.1, 0.5)]


class Likeliest(NamedTuple):
    """The likeliest anisotropy, its −2 log L, and that of the likeliest isotropic model."""

    ratio: float
    azimuth: float
    deviance: float
    isotropic_deviance: float


class _Block(NamedTuple):
    """For each pair, ``d²``, ``d² cos 2θ`` and ``d² sin 2θ`` at azimuth θ; and the values."""

    squares: FloatArray
    values: FloatArray


class Likelihood:
    """Of values at distinct places, under a model with a sill. The mean of each block is unknown."""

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

    def likeliest(self) -> Likeliest:
        """The best of a search from isotropy and from the likeliest of twelve strong anisotropies."""
        free = [(np.log(1e-4), np.log(30)), (_LEAST_NUGGET, 1 - _LEAST_NUGGET)]
        level, plain = self._search(min(_STARTS, key=self.deviance), [*free, (0, 0), (0, 0)])
        turned = _turned(plain, 3, 12)
        bounds = [*free, *[(-np.log(_LARGEST_RATIO), np.log(_LARGEST_RATIO))] * 2]
        found = [self._search(start, bounds) for start in (plain, min(turned, key=self.deviance))]
        least, best = min(found, key=lambda each: round(each[0], 3))
        u, v = best[2:]
        ratio = min(float(np.exp(np.hypot(u, v))), _LARGEST_RATIO)
        return Likeliest(ratio, float(np.degrees(np.arctan2(v, u)) / 2), least, level)

    def deviance(self, unknowns: FloatArray) -> float:
        """−2 log L, with the sill at its best."""
        solved = [_solved(self._covariance(unknowns, block)[0], block.values) for block in self.blocks]
        return self._deviance(solved)

    def _deviance(self, solved: list["_Solved"]) -> float:
        squares = sum(each.squares for each in solved)
        return float(self.freedom * np.log(squares) + sum(each.log_determinant for each in solved))

    def _search(self, start: FloatArray, bounds: list[tuple[float, float]]) -> tuple[float, FloatArray]:
        found = minimize(self._with_slopes, start, jac=True, bounds=bounds, options={"ftol": 1e-7})
        return float(found.fun), found.x

    def _with_slopes(self, unknowns: FloatArray) -> tuple[float, FloatArray]:
        """The deviance and its slopes, ``tr(Q K′) − z′Q K′ Qz / σ²`` for each derivative ``K′`` of the covariance."""
        solved, traces, forms = [], np.zeros(4), np.zeros(4)
        for block in self.blocks:
            covariance, slopes = self._covariance(unknowns, block, with_slopes=True)
            solved.append(each := _solved(covariance, block.values))
            q = precision_from(each.root)
            weighted = q @ block.values
            traces += slopes.reshape(4, -1) @ q.ravel()
            forms += slopes @ weighted @ weighted
        return self._deviance(solved), traces - forms * self.freedom / sum(each.squares for each in solved)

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


class _Solved(NamedTuple):
    root: FloatArray
    squares: float
    log_determinant: float


def _solved(covariance: FloatArray, values: FloatArray) -> _Solved:
    root = lapack.dpotrf(covariance, lower=True)[0]
    ones, z = lapack.dtrtrs(root, np.column_stack([np.ones(len(values)), values]), lower=True)[0].T
    log_determinant = 2 * np.log(np.diag(root)).sum() + np.log(ones @ ones)
    return _Solved(root, float(z @ z - (ones @ z) ** 2 / (ones @ ones)), float(log_determinant))
