"""What every method works from: the deposit, its variograms and the options."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import positive
from geoacs.core.errors import GeoacsError
from geoacs.core.origin import source_of
from geoacs.kriging import Variogram
from geoacs.kriging.fitting import Fit
from geoacs.reserves.estimators import AreaWeighted, Kriged, OnLines
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.units import Units
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.kriged.blocks import lattice_in
from geoacs.reserves.kriged.means import MOST_HOLES, Blocks
from geoacs.reserves.lines import Lines, find_lines
from geoacs.reserves.resampling.blocks import BlockBootstrap, default_sizes
from geoacs.reserves.resampling.windows import Window
from geoacs.reserves.seam import Means, Seam
from geoacs.reserves.statement.parts import Parts, undrilled_share
from geoacs.reserves.variograms import Variograms
from geoacs.spatial.planes.projection import length_unit

FEW_WINDOWS = 6
"""Block limits are too narrow if fewer windows than this fit in the deposit."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """A deposit with the options that the methods share. ``block`` holds the sizes that were asked for."""

    ground: Ground
    variograms: Variograms
    units: Units
    level: float
    panels: Parts = field(default_factory=Parts.none)
    classes: Parts = field(default_factory=Parts.none)
    decluster: bool = False
    window: Window = field(default_factory=lambda: Window(0.0))
    block: Sequence[float] = ()
    replicates: int = 0
    bca: bool = True
    seed: int = 0
    executor: Executor | None = None

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """The variogram of each variable; of a quality, that of its linearised ratio."""
        ground = self.ground
        return {
            variable.name: self.variograms.fit(
                ground,
                variable.holes,
                variable.linearised(self.area_weights(variable)),
                is_first=variable is ground.variables[0] or variable is ground.mass,
            )
            for variable in ground.variables
        }

    @cached_property
    def seam(self) -> Seam:
        return Seam.of(self.ground)

    @cached_property
    def lines(self) -> Lines | None:
        """The lines that the holes lie on, if they are few and little is known between them."""
        xy = self.ground.xy[self.ground.drilled]
        xy = xy[np.lexsort(xy.T)]
        if (lines := find_lines(xy)) is None:
            return None
        lines = lines.among(xy, self.lattice)
        return lines if lines.blind else None

    @cached_property
    def lattice(self) -> FloatArray:
        """Points that are spread evenly over the lease."""
        return lattice_in(self.ground.lease, 4000)

    @property
    def can_krige(self) -> bool:
        return len(self.ground.drilled) <= MOST_HOLES

    @cached_property
    def kriged(self) -> Kriged:
        """Block kriging of the lease, then the panels, then the classes that have any ground."""
        ground = self.ground
        if not self.can_krige:
            raise GeoacsError(
                f"{source_of(ground.holes)}: panels, classes and new holes need block kriging, which holds a dense "
                f"matrix for at most {MOST_HOLES:,} holes, not {len(ground.drilled):,}. Take a part with --boundary."
            )
        shapes = [
            each for each in (ground.lease, *self.panels.shapes, *self.classes.shapes) if not each.is_empty
        ]
        blocks = Blocks(shapes, np.sqrt(ground.lease.area / len(ground.drilled)))
        given = self.variogram(ground.variables[0]) if self.variograms.held else None
        if given is not None and not given.sill:
            given = None
        return Kriged(ground, blocks, given, self.variograms.given_anisotropy)

    @cached_property
    def area_weighted(self) -> AreaWeighted:
        return AreaWeighted(self.ground, self.variograms)

    def trusted(self, means: Means) -> Means:
        """The estimator, with the error between the lines if the holes lie on a few."""
        return means if self.lines is None else OnLines(self.ground, self.lines, means)

    @cached_property
    def lease_area(self) -> float:
        return float(self.ground.lease.area)

    @property
    def tonnes(self) -> float:
        """The tonnage of a unit of area at a unit of thickness."""
        return (self.ground.measured.density or 1.0) * self.units.volume

    @property
    def reach(self) -> float:
        """How far a hole speaks for the ground: the first variable's range, and at least the holes' spacing.

        A fit that found no range vouches only for the distances that it saw.
        """
        first = self.ground.variables[0]
        seen = self.range_of(first) if self.has_range else self.fits[first.name].lags.distance.max()
        return max(float(seen), self.ground.spacing)

    @property
    def has_range(self) -> bool:
        """False if the first variable's fitted range is only the longest that was on offer."""
        return "range" in self.variograms.held or not self.fits[self.ground.variables[0].name].is_still_rising

    @cached_property
    def undrilled(self) -> float:
        """The share of the deposit that is beyond the `reach` of every hole."""
        return undrilled_share(self.ground, self.reach)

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
