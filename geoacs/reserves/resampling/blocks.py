"""The ``block`` method: limits at each of a ladder of window sizes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.resampling.bootstrap import Resampler, acceleration, bootstrap_limits
from geoacs.reserves.resampling.windows import Pool, Window


class Ladder(tuple[float, ...]):
    """Window sizes that geoacs chose. The user cannot be asked to change them, so they get no warning."""


class Bootstrap(NamedTuple):
    estimate: float
    lower: float
    upper: float
    replicates: FloatArray
    holes_per_window: float = np.nan
    windows_per_replicate: float = np.nan


@dataclass(frozen=True)
class Rung:
    """One window size, for variables that are known at the same holes and so are resampled together."""

    xy: FloatArray
    weights: FloatArray
    variables: list[Variable]
    window: Window
    replicates: int
    level: float
    bca: bool
    seed: int

    def resampler(self) -> tuple[Resampler, np.random.Generator]:
        # Seeded by the size, so that a rung's limits do not depend on the rest of the ladder.
        rng = np.random.default_rng([self.seed, int(np.float64(self.window.size).view(np.uint64))])
        return Resampler(Pool.of(self.xy, self.window, rng), len(self.xy)), rng


def run(rung: Rung) -> list[Bootstrap]:
    resampler, rng = rung.resampler()
    estimates = [variable.mean(rung.weights) for variable in rung.variables]
    bottoms = [rung.weights * variable.mass for variable in rung.variables]
    tops = [b * (v.values - mean) for b, v, mean in zip(bottoms, rung.variables, estimates, strict=True)]
    varying = [bottom for bottom in bottoms if np.ptp(bottom)]  # the others' sums are known
    sums, windows = resampler.sums(np.array(tops + varying), rng, rung.replicates)
    bottom_sums = iter(sums[len(tops) :])

    results = []
    for estimate, top, bottom, top_sums in zip(estimates, tops, bottoms, sums, strict=False):
        errors = top_sums / (next(bottom_sums) if np.ptp(bottom) else bottom.sum())
        skew = acceleration(resampler.pool, top, bottom) if rung.bca else None
        lower, upper = estimate + bootstrap_limits(errors, rung.level, skew)
        results.append(
            Bootstrap(estimate, lower, upper, estimate + errors, resampler.pool.holes_per_window, windows)
        )
    return results


def ladder(range_: float, spacing: float, extent: float) -> Ladder:
    """Round sizes from 0 to twice the range, within what the drilling can show.

    >>> ladder(range_=1100, spacing=300, extent=5000)
    (0.0, 280.0, 550.0, 820.0, 1100.0, 1600.0, 2200.0)
    """
    base = min(max(range_, 2 * spacing), 0.45 * extent)
    return Ladder(float(f"{share * base:.2g}") for share in (0, 0.25, 0.5, 0.75, 1, 1.5, 2))
