"""The four methods, each giving rows of the table of limits."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import source_of, warn
from geoacs.core.work import each
from geoacs.kriging.fitting import Fit, fit_variograms
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.resampling import blocks
from geoacs.reserves.resampling.bootstrap import bootstrap_limits
from geoacs.reserves.resampling.decorrelated import decorrelated_errors
from geoacs.reserves.resampling.windows import Window
from geoacs.reserves.variances import estimation_variance, polygonal_variance

METHODS = ("block", "decorrelated", "polygonal", "estimation")
Row = dict[str, Any]


@dataclass(frozen=True)
class Methods:
    """A deposit with the options that the methods share."""

    ground: Ground
    model: str
    decluster: bool
    replicates: int
    level: float
    bca: bool
    seed: int

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """The variogram of each variable; of a quality, that of its linearised ratio."""
        return {
            v.name: fit_variograms(
                self.ground.xy[v.holes],
                v.linearised(self.areas(v)),
                self.model,
                source=source_of(self.ground.holes),
            )
            for v in self.ground.variables
        }

    def range_of(self, name: str) -> float:
        """The variogram's range, or 0 if it shows no spatial structure."""
        variogram = self.fits[name].best
        return variogram.range if variogram.psill > 0 else 0.0

    def areas(self, variable: Variable) -> FloatArray:
        return self.ground.cells(variable.holes).weights

    def weights(self, variable: Variable) -> FloatArray:
        """The holes' weights in the bootstraps."""
        return self.areas(variable) if self.decluster else np.ones(len(variable.holes))

    def rung(self, variables: list[Variable], window: Window) -> blocks.Rung:
        xy, weights = self.ground.xy[variables[0].holes], self.weights(variables[0])
        return blocks.Rung(xy, weights, variables, window, self.replicates, self.level, self.bca, self.seed)

    def block(self, window: Window, sizes: Sequence[float], executor: Executor | None) -> Iterator[Row]:
        rungs = [
            self.rung(group, replace(window, size=size)) for group in self.ground.groups() for size in sizes
        ]
        for rung, results in zip(rungs, each(blocks.run, rungs, "Resampling", executor), strict=True):
            for variable, result in zip(rung.variables, results, strict=True):
                nearest = min(sizes, key=lambda size: abs(size - self.range_of(variable.name)))
                size = rung.window.size
                yield _row(variable, "block", block=size, at_range=size == nearest, **result._asdict())

    def decorrelated(self, variable: Variable) -> Row:
        weights, rng = self.weights(variable), np.random.default_rng(self.seed)
        xy, variogram = self.ground.xy[variable.holes], self.fits[variable.name].best
        errors = decorrelated_errors(
            xy, variable.linearised(weights), weights, variogram, self.replicates, rng
        )
        mean = variable.mean(weights)
        lower, upper = mean + bootstrap_limits(errors, self.level, None)
        return _row(
            variable, "decorrelated", estimate=mean, lower=lower, upper=upper, replicates=mean + errors
        )

    def polygonal(self, variable: Variable) -> Row:
        cells, variogram = self.ground.cells(variable.holes), self.fits[variable.name].best
        return self._symmetric(variable, "polygonal", polygonal_variance(cells, variogram))

    def estimation(self, variable: Variable) -> Row:
        cells, variogram = self.ground.cells(variable.holes), self.fits[variable.name].best
        return self._symmetric(
            variable, "estimation", estimation_variance(cells, self.ground.deposit, variogram)
        )

    def _symmetric(self, variable: Variable, method: str, variance: float) -> Row:
        mean = variable.mean(self.areas(variable))
        # A fitted variogram is less certain than a sample variance: on simulated deposits of 169 holes,
        # these variances vary by a quarter, as one with 35 to 40 degrees of freedom does.
        reach = stdtrit(4 + len(variable.holes) / 5, (1 + self.level) / 2) * np.sqrt(variance)
        return _row(
            variable, method, estimate=mean, lower=mean - reach, upper=mean + reach, variance=variance
        )


def _row(variable: Variable, method: str, **figures: Any) -> Row:
    if "replicates" in figures:
        figures["variance"] = figures["replicates"].var(ddof=1)
    if figures["lower"] < 0 <= variable.values.min():
        figures["lower"] = 0.0
        if method != "decorrelated":
            warn(
                f'"{variable.name}" is so skewed that a symmetric lower limit falls below 0, and is raised to it. '
                "A few high values carry the mean, so the upper limit may be too low as well."
            )
    return {
        "variable": variable.name,
        "method": method,
        "holes": len(variable.holes),
        "at_range": False,
        **figures,
    }
