"""The ``block`` and ``decorrelated`` methods: Tercan's spatial bootstraps, and their limits (Efron 1987).

Windows come from randomly shifted grids, each of which covers every hole once; circles leave gaps. A replicate uses
only some holes of its first window and of its last. If only the last were cut short, holes at the edge of the deposit
would be drawn too often.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import ndtr, ndtri

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import finite, one_of, positive, whole
from geoacs.core.errors import GeoacsError
from geoacs.core.specification import Specification
from geoacs.kriging import Variogram
from geoacs.kriging.system import among
from geoacs.options.reserves import RESERVES
from geoacs.reserves.holes.measurements import Variable

MOST_DECORRELATED = 3000
FEW_WINDOWS = 6
"""Block limits are too narrow if fewer windows than this fit in the deposit."""
_POOLED = 500_000  # holes in all the windows of a pool, roughly
_EVEN_STEPS = 1.324717957244746 ** np.array([-1.0, -2.0])  # successive multiples fill a square evenly
_DRAWS = 100_000  # windows drawn at once


@dataclass(frozen=True, kw_only=True)
class BootstrapOptions(Specification):
    """How the holes are resampled. `reserves.estimate` describes each option."""

    decluster: bool
    block: float | Sequence[float] | None
    window: str
    aspect: float | None
    azimuth: float
    replicates: int
    limits: str

    def __post_init__(self) -> None:
        one_of("window", self.window, RESERVES["window"].choices)
        one_of("limits", self.limits, RESERVES["limits"].choices)
        replicates = whole("replicates", self.replicates, least=50)
        check_cap("replicates", replicates, "--replicates", "Choose fewer.")
        if self.window != "rectangle" and self.aspect is not None:
            raise GeoacsError(
                "Only a rectangle has a length and a width. Add --window rectangle, or leave out --aspect."
            )
        self.window_of(0.0)

    def window_of(self, size: float) -> Window:
        usual = 2.0 if self.window == "rectangle" else 1.0
        aspect = usual if self.aspect is None else positive("aspect", self.aspect)
        return Window(size, self.window, aspect, finite("azimuth", self.azimuth))


class DefaultSizes(tuple[float, ...]):
    """Block sizes that geoacs chose. The user cannot be asked to change them, so they get no warning."""


class Bootstrap(NamedTuple):
    """The limits of one variable at one block size."""

    estimate: float
    lower: float
    upper: float
    replicates: FloatArray
    holes_per_window: float = np.nan
    windows_per_replicate: float = np.nan


@dataclass(frozen=True)
class BlockBootstrap:
    """One block size, for variables that are known at the same holes and so are resampled together."""

    xy: FloatArray
    weights: FloatArray
    variables: list[Variable]
    window: Window
    replicates: int
    level: float
    bca: bool
    seed: int

    def resampler(self) -> tuple[Resampler, np.random.Generator]:
        """The windows to draw from, and the random numbers to draw them with."""
        # Seeded by the size, so that its limits do not depend on which other sizes are run.
        rng = np.random.default_rng([self.seed, int(np.float64(self.window.size).view(np.uint64))])
        return Resampler(Pool.of(self.xy, self.window, rng), len(self.xy)), rng

    def run(self) -> list[Bootstrap]:
        """Each variable's replicates and limits.

        Tercan: a replicate is the mean of n holes that are collected from random windows. With the estimate
        m, weights w and supports t, its error is ``Σ w_i t_i (z_i - m) / Σ w_i t_i`` over those holes.
        """
        resampler, rng = self.resampler()
        estimates = np.array([variable.mean(self.weights) for variable in self.variables])
        denominators = self.weights * np.array([variable.support for variable in self.variables])
        numerators = denominators * ([variable.values for variable in self.variables] - estimates[:, None])
        varying = denominators[np.ptp(denominators, axis=1) > 0]  # the others' sums are known
        sums, windows = resampler.sums(np.vstack([numerators, varying]), rng, self.replicates)
        denominator_sums, results, pool = iter(sums[len(numerators) :]), [], resampler.pool
        for mean, numerator, denominator, total in zip(
            estimates, numerators, denominators, sums, strict=False
        ):
            errors = total / (next(denominator_sums) if np.ptp(denominator) else denominator.sum())
            skew = acceleration(pool, numerator, denominator) if self.bca else None
            lower, upper = mean + bootstrap_limits(errors, self.level, skew)
            results.append(Bootstrap(mean, lower, upper, mean + errors, pool.holes_per_window, windows))
        return results


def default_sizes(range_: float, spacing: float, extent: float) -> DefaultSizes:
    """Round block sizes from 0 to twice the range, within what the drilling can show.

    >>> default_sizes(range_=1100, spacing=300, extent=5000)
    (0.0, 280.0, 550.0, 820.0, 1100.0, 1600.0, 2200.0)
    """
    base = min(max(range_, 2 * spacing), 0.45 * extent)
    return DefaultSizes(float(f"{share * base:.2g}") for share in (0, 0.25, 0.5, 0.75, 1, 1.5, 2))


@dataclass(frozen=True)
class Window:
    """A square of side ``size``, a circle of that diameter, or a rectangle of that length.

    A rectangle is ``aspect`` times as long as it is wide. Its length runs along ``azimuth``, in degrees
    clockwise from north; a square turns with it too.
    """

    size: float
    shape: str = "square"
    aspect: float = 1.0
    azimuth: float = 0.0

    @property
    def axes(self) -> FloatArray:
        """The window's two sides, as vectors in rows."""
        sin, cos = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return self.size * np.array([[cos / self.aspect, -sin / self.aspect], [sin, cos]])

    @property
    def area(self) -> float:
        return self.size**2 * (np.pi / 4 if self.shape == "circle" else 1 / self.aspect)

    def polygons(self, centres: FloatArray) -> GeometryArray:
        if self.shape == "circle":
            arcs = 64 if len(centres) < 5000 else 16
            return shapely.buffer(shapely.points(centres), self.size / 2, quad_segs=arcs)
        corners = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]) @ self.axes
        return shapely.polygons(centres[:, None] + corners)


@dataclass(frozen=True)
class Pool:
    """Many windows that each hold a hole: window w holds ``holes[starts[w]:starts[w + 1]]``, shuffled.

    They come from tilings of the plane, each shifted at random. A tiling covers every hole once, so a
    hole at the rim is in exactly as many windows as one in the middle. Circles, which leave gaps,
    are in as many on average, and get more tilings to come close to that.
    """

    holes: IntArray
    starts: IntArray
    centres: FloatArray

    @classmethod
    def of(cls, xy: FloatArray, window: Window, rng: np.random.Generator) -> Pool:
        if window.size == 0:
            return cls(np.arange(len(xy)), np.arange(len(xy) + 1), xy)
        origin = xy.min(axis=0)
        local = (xy - origin) @ np.linalg.inv(window.axes)
        tilings = int(np.clip(_POOLED // len(xy), 32 if window.shape == "circle" else 5, 512))
        holes, sizes, centres = [], [], []
        for shift in (rng.random(2) + np.arange(tilings)[:, None] * _EVEN_STEPS) % 1:
            order = rng.permutation(len(xy)).astype(np.int32)
            shifted = local[order] - shift
            tile = np.rint(shifted)
            if window.shape == "circle":
                inside = np.hypot(*(shifted - tile).T) <= 0.5
                order, tile = order[inside], tile[inside]
            keys = (tile - tile.min(axis=0, initial=0)) @ [np.ptp(local[:, 1]) // 1 + 4, 1]
            by_tile = np.argsort(keys, kind="stable")
            first = np.flatnonzero(np.diff(keys[by_tile], prepend=-1))
            holes.append(order[by_tile])
            sizes.append(np.diff(first, append=len(order)))
            centres.append((tile[by_tile[first]] + shift) @ window.axes + origin)
        return cls(np.concatenate(holes), np.r_[0, np.cumsum(np.concatenate(sizes))], np.concatenate(centres))

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def holes_per_window(self) -> float:
        return len(self.holes) / len(self)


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
            more = rng.integers(len(self.pool), size=(replicates, self._enough // 8 + 1))
            windows = np.hstack([windows, more])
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
        begins = np.r_[begin, starts[windows]]
        ends = np.r_[end, starts[windows[:-1] + 1], starts[windows[-1]] + rest]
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


def decorrelated_errors(
    xy: FloatArray,
    residuals: FloatArray,
    weights: FloatArray,
    variogram: Variogram,
    replicates: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Replicates of the weighted mean of the residuals.

    Tercan: with the covariance C, whiten them as ``u = C^(-1/2) r``, resample u, and colour each resample
    as ``C^(1/2) u*``. The root is the symmetric one: unlike Cholesky's, it does not depend on the holes' order.
    """
    scales, axes = np.linalg.eigh(among(variogram, xy, least_nugget=0))
    kept = scales > 1e-8 * scales[-1]  # twin holes without a nugget leave directions with no variance
    scales, axes = np.sqrt(scales[kept]), axes[:, kept]
    white = axes @ (residuals @ axes / scales)
    white -= white.mean()
    colouring = axes @ (weights / weights.sum() @ axes * scales)
    counts = np.diff(np.r_[0:replicates:1000, replicates])
    return np.concatenate([rng.choice(white, (count, len(white))) @ colouring for count in counts])
