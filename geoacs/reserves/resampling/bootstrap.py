"""The spatial block bootstrap (Tercan), and bias-corrected accelerated limits (Efron 1987)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.reserves.resampling.windows import Pool

_DRAWS = 100_000  # windows drawn at once


class Draws(NamedTuple):
    """Replicates, one in each row, as runs of a pool's holes.

    A replicate is ``holes[head[0]:head[1]]``, then the ``windows`` before its ``last``, whole, and then
    the first ``rest`` holes of that last one.
    """

    head: tuple[IntArray, IntArray]
    windows: IntArray
    last: IntArray
    rest: IntArray


class Resampler:
    """Draws windows from a pool until they hold ``n`` holes, and cuts the last one short.

    Cutting only the last window would favour the rim, since a full window is the likelier to be last. So
    a replicate also begins part-way through a window, at a hole chosen at random. Each of its n places
    is then equally likely to hold any hole.
    """

    def __init__(self, pool: Pool, n: int) -> None:
        self.pool, self.n = pool, n
        sizes = np.diff(pool.starts)
        self._sizes = sizes.astype(np.min_scalar_type(sizes.max()))  # small enough to stay in the cache
        windows = n / self._sizes.mean()
        self._enough = int(windows + 4 * np.sqrt(windows) * self._sizes.std() / self._sizes.mean()) + 2

    def draw(self, rng: np.random.Generator, replicates: int) -> Draws:
        starts = self.pool.starts
        begin = rng.integers(starts[-1], size=replicates)
        end = starts[np.searchsorted(starts, begin, side="right")]
        wanted = self.n - (end - begin)
        windows = rng.integers(len(self.pool), size=(replicates, self._enough))
        while ((filled := self._sizes.take(windows).cumsum(axis=1, dtype=np.int32))[:, -1] <= wanted).any():
            windows = np.hstack(
                [windows, rng.integers(len(self.pool), size=(replicates, self._enough // 8 + 1))]
            )
        last = (filled > wanted[:, None]).argmax(axis=1)
        before = np.where(last > 0, filled[np.arange(replicates), last - 1], 0)
        return Draws((begin, end), windows, last, wanted - before)

    def sums(
        self, columns: FloatArray, rng: np.random.Generator, replicates: int
    ) -> tuple[FloatArray, float]:
        """Each replicate's sum of each column (columns × replicates), and the mean number of windows."""
        batch = max(1, _DRAWS // self._enough)
        counts = np.diff(np.r_[0:replicates:batch, replicates])
        if len(self.pool) == len(self.pool.holes) == self.n:
            return np.hstack([_ordinary(columns, rng, count) for count in counts]), float(self.n)

        running, whole = _running_sums(self.pool, columns)
        sums, used = [], 0
        for count in counts:
            (begin, end), windows, last, rest = self.draw(rng, count)
            cut = self.pool.starts[windows[np.arange(count), last]]
            total = running[:, end] - running[:, begin] + running[:, cut + rest] - running[:, cut]
            common = last.min()
            ragged = np.arange(common, windows.shape[1]) < last[:, None]
            for row, column in zip(total, whole, strict=True):
                drawn = column.take(windows)
                row += drawn[:, :common].sum(axis=1) + (drawn[:, common:] * ragged).sum(axis=1)
            sums.append(total)
            used += np.sum(1 + last + (rest > 0))
        return np.hstack(sums), float(used / replicates)

    def one_replicate(self, rng: np.random.Generator) -> tuple[IntArray, IntArray, IntArray]:
        """The windows of a replicate, and the run ``holes[begin:end]`` that is used from each."""
        ((begin,), (end,)), (windows,), (last,), (rest,) = self.draw(rng, 1)
        starts, windows = self.pool.starts, windows[: last + 1]
        begins, ends = (
            np.r_[begin, starts[windows]],
            np.r_[end, starts[windows[:-1] + 1], starts[windows[-1]] + rest],
        )
        used = ends > begins
        return np.searchsorted(starts, begins[used], side="right") - 1, begins[used], ends[used]


def acceleration(pool: Pool, numerator: FloatArray, denominator: FloatArray) -> float:
    """The BCa acceleration of a ratio of sums, from leaving out each window in turn.

    Efron (1987): ``a = Σ u³ / (6 (Σ u²)^(3/2))``. Here a window's influence u is the mean of the ratios less
    the ratio without that window. The pool covers the holes k times, so a is multiplied by ``√k``.
    """
    _, (top, bottom) = _running_sums(pool, np.array([numerator, denominator]))
    left = denominator.sum() - bottom
    ratios = ((numerator.sum() - top) / np.where(left > 0, left, 1))[left > 1e-9 * denominator.sum()]
    if not len(ratios) or not np.ptp(ratios):
        return 0.0
    influence = ratios.mean() - ratios
    influence /= np.abs(influence).max()
    tilings = len(pool.holes) / len(numerator)
    return float(np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5) * np.sqrt(tilings))


def bootstrap_limits(replicates: FloatArray, level: float, acceleration: float | None) -> FloatArray:
    """Limits from replicates less their estimate: BCa, or with no acceleration the percentiles.

    Efron (1987): the limit for a tail α is the replicates' quantile at ``Φ(z0 + z / (1 - a z))``, where
    ``z = z0 + Φ⁻¹(α)``, and ``Φ(z0)`` is the share of the replicates that are below the estimate.

    >>> bootstrap_limits(np.arange(-50.0, 51), 0.9, None).round(9)
    array([-45.,  45.])
    """
    tails = np.array([1 - level, 1 + level]) / 2
    if acceleration is not None:
        below = np.mean(replicates < 0) + np.mean(replicates == 0) / 2
        bias = ndtri(np.clip(below, 0.5 / len(replicates), 1 - 0.5 / len(replicates)))
        z = bias + ndtri(tails)
        tails = ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9))
    return np.quantile(replicates, tails)


def _ordinary(columns: FloatArray, rng: np.random.Generator, replicates: int) -> FloatArray:
    n = columns.shape[1]
    drawn = rng.integers(n, size=(replicates, n))
    return np.array([column.take(drawn).sum(axis=1) for column in columns])


def _running_sums(pool: Pool, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column summed along the pool's holes, and over each window."""
    running = np.zeros((len(columns), len(pool.holes) + 1))
    np.cumsum(columns[:, pool.holes], axis=1, out=running[:, 1:])
    return running, np.ascontiguousarray(np.diff(running[:, pool.starts], axis=1))
