"""What every method works from: the deposit, its variograms and the options."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import positive
from geoacs.core.errors import GeoacsError, source_of
from geoacs.kriging import Variogram
from geoacs.kriging.fitting import Fit, fit_variograms
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.resampling.blocks import BlockBootstrap, default_sizes
from geoacs.reserves.resampling.windows import Window
from geoacs.spatial.planes.projection import length_unit

FEW_WINDOWS = 6
"""Block limits are too narrow if fewer windows than this fit in the deposit."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """A deposit with the options that the methods share. ``block`` holds the sizes that were asked for."""

    ground: Ground
    model: str
    decluster: bool
    window: Window
    block: Sequence[float]
    replicates: int
    level: float
    bca: bool
    seed: int
    executor: Executor | None

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """The variogram of each variable; of a quality, that of its linearised ratio."""
        return {
            variable.name: fit_variograms(
                self.ground.xy[variable.holes],
                variable.linearised(self.area_weights(variable)),
                self.model,
                source=source_of(self.ground.holes),
            )
            for variable in self.ground.variables
        }

    def variogram(self, variable: Variable) -> Variogram:
        """The model that fits the variable best."""
        return self.fits[variable.name].best

    def range_of(self, variable: Variable) -> float:
        """The variogram's range, or 0 if it shows no spatial structure."""
        variogram = self.variogram(variable)
        return variogram.range if variogram.psill > 0 else 0.0

    def area_weights(self, variable: Variable) -> FloatArray:
        """Each hole's share of the deposit's area, ``w_i = a_i / Σ a_i``."""
        return self.ground.cells(variable.holes).weights

    def bootstrap_weights(self, variable: Variable) -> FloatArray:
        """The holes' weights in the bootstraps: equal, unless they are declustered."""
        return self.area_weights(variable) if self.decluster else np.ones(len(variable.holes))

    @cached_property
    def block_sizes(self) -> list[float]:
        """The sizes that were asked for, in order; or else sizes from 0 to past the first variable's range."""
        ground = self.ground
        if not self.block:
            return list(default_sizes(self.range_of(ground.variables[0]), ground.spacing, ground.extent))
        sizes = sorted({positive("block", size, or_zero=True) for size in self.block})
        if sizes[-1] > ground.extent:
            raise GeoacsError(
                f"A block of {sizes[-1]:g} is larger than the deposit, which is {ground.extent:,.0f} "
                f"{length_unit(ground.crs)} across. Choose smaller blocks, or leave out --block to get "
                "the default sizes."
            )
        return sizes

    def nearest_range(self, variable: Variable, sizes: Sequence[float]) -> float:
        """The block size that is nearest the variable's range, which Tercan advises."""
        return min(sizes, key=lambda size: abs(size - self.range_of(variable)))

    def has_few_windows(self, size: float) -> bool:
        """Whether fewer than `FEW_WINDOWS` windows of this size fit in the deposit."""
        return replace(self.window, size=size).area * FEW_WINDOWS > self.ground.deposit.area

    def block_bootstrap(self, variables: list[Variable], size: float) -> BlockBootstrap:
        """The bootstrap at one block size, of variables that are known at the same holes."""
        xy, weights = self.ground.xy[variables[0].holes], self.bootstrap_weights(variables[0])
        window = replace(self.window, size=size)
        return BlockBootstrap(
            xy, weights, variables, window, self.replicates, self.level, self.bca, self.seed
        )
