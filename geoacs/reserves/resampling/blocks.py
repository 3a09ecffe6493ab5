"""The ``block`` method: Tercan's spatial block bootstrap at one block size, and the sizes to try."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.resampling.bootstrap import Resampler, acceleration, bootstrap_limits
from geoacs.reserves.resampling.windows import Pool, Window


class DefaultSizes(tuple[float, ...]):
    """Block sizes that geoacs chose. The user cannot be asked to change them, so they get no warning."""


class Bootstrap(NamedTuple):
    """The figures of one variable at one block size."""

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
        estimates = [variable.mean(self.weights) for variable in self.variables]
        denominators = [self.weights * variable.support for variable in self.variables]
        numerators = [
            denominator * (variable.values - estimate)
            for denominator, variable, estimate in zip(denominators, self.variables, estimates, strict=True)
        ]
        varying = [each for each in denominators if np.ptp(each)]  # the others' sums are known
        sums, windows = resampler.sums(np.array(numerators + varying), rng, self.replicates)
        denominator_sums = iter(sums[len(numerators) :])

        results, pool = [], resampler.pool
        for estimate, numerator, denominator, total in zip(
            estimates, numerators, denominators, sums, strict=False
        ):
            errors = total / (next(denominator_sums) if np.ptp(denominator) else denominator.sum())
            skew = acceleration(pool, numerator, denominator) if self.bca else None
            lower, upper = estimate + bootstrap_limits(errors, self.level, skew)
            results.append(
                Bootstrap(estimate, lower, upper, estimate + errors, pool.holes_per_window, windows)
            )
        return results


def default_sizes(range_: float, spacing: float, extent: float) -> DefaultSizes:
    """Round block sizes from 0 to twice the range, within what the drilling can show.

    >>> default_sizes(range_=1100, spacing=300, extent=5000)
    (0.0, 280.0, 550.0, 820.0, 1100.0, 1600.0, 2200.0)
    """
    base = min(max(range_, 2 * spacing), 0.45 * extent)
    return DefaultSizes(float(f"{share * base:.2g}") for share in (0, 0.25, 0.5, 0.75, 1, 1.5, 2))
