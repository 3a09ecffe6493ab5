"""What every method works from: the deposit's variograms, and the estimators of a mean over its lease."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError
from geoacs.core.limits import Means
from geoacs.core.memory import require_memory
from geoacs.core.origin import source_of
from geoacs.kriging import Variogram
from geoacs.kriging.anisotropy import Anisotropy
from geoacs.kriging.blocks import MOST_DENSE, Blocks, TiledBlocks, lattice_in
from geoacs.kriging.fitting import Fit, VariogramOptions
from geoacs.kriging.posterior import Posterior
from geoacs.reserves.holes.deposit import Deposit, Parts
from geoacs.reserves.holes.measurements import Units, Variable
from geoacs.reserves.kriged import MOST_HOLES, kriged_means, posterior_of
from geoacs.reserves.lines import Lines, find_lines
from geoacs.reserves.polygonal import estimation_variance, freedom_of

Estimator = Callable[[IntArray, FloatArray, bool], tuple[Means, FloatArray]]
"""From holes, their values, and whether a given variogram is theirs: each block's mean, and the holes' weights."""

_TRACE = 0.02  # of the lease's mean: a block with less of the seam has no quality to speak of


@dataclass(frozen=True, kw_only=True)
class ReserveModel:
    """A deposit with its variograms and its parts, and the ``level`` of its limits."""

    deposit: Deposit
    variograms: VariogramOptions
    units: Units
    level: float
    panels: Parts
    classes: Parts

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """The variogram of each variable; of a quality, that of its linearised ratio."""
        deposit, fits = self.deposit, {}
        for variable in deposit.variables:
            is_first = variable is deposit.variables[0] or variable is deposit.mass
            residuals = variable.linearised(self.area_weights(variable))
            fits[variable.name] = _fit(self.variograms, deposit, variable.holes, residuals, is_first)
        return fits

    @cached_property
    def seam(self) -> Seam:
        return Seam.of(self.deposit)

    @cached_property
    def lines(self) -> Lines | None:
        """The lines that the holes lie on, if they are few and little is known between them."""
        xy = self.deposit.xy[self.deposit.drilled]
        xy = xy[np.lexsort(xy.T)]
        if (lines := find_lines(xy)) is None:
            return None
        lines = lines.among(xy, self.lattice)
        return lines if lines.blind else None

    @cached_property
    def lattice(self) -> FloatArray:
        """Points that are spread evenly over the lease."""
        return lattice_in(self.deposit.lease, 4000)

    @property
    def can_krige(self) -> bool:
        return len(self.deposit.drilled) <= MOST_HOLES

    @property
    def kriges_cutoffs(self) -> bool:
        """Past one system of holes, cut-offs and lines are kriged only beside panels or classes, which need it."""
        return len(self.deposit.drilled) <= MOST_DENSE or bool(len(self.panels) + len(self.classes))

    @cached_property
    def kriged(self) -> Kriged:
        """Block kriging of the lease, then the panels, then the classes that have any ground."""
        deposit = self.deposit
        if not self.can_krige:
            raise GeoacsError(
                f"{source_of(deposit.holes)}: panels, classes and new holes need block kriging, which takes "
                f"at most {MOST_HOLES:,} holes, not {len(deposit.drilled):,}. Take a part with --boundary."
            )
        shapes = [
            each for each in (deposit.lease, *self.panels.shapes, *self.classes.shapes) if not each.is_empty
        ]
        count, spacing = len(deposit.drilled), np.sqrt(deposit.lease.area / len(deposit.drilled))
        require_memory(
            8 * count * len(shapes) * (5 + len(deposit.variables)),
            f"Kriging {len(shapes):,} pieces of ground from {count:,} holes",
            "Merge some panels, or estimate them in several runs.",
        )
        is_dense = count <= MOST_DENSE
        blocks = (
            Blocks(shapes, spacing) if is_dense else TiledBlocks(shapes, spacing, deposit.xy[deposit.drilled])
        )
        given = self.variogram(deposit.variables[0]) if self.variograms.held else None
        if given is not None and not given.sill:
            given = None
        return Kriged(deposit, blocks, given, self.variograms.given_anisotropy)

    @cached_property
    def area_weighted(self) -> AreaWeighted:
        return AreaWeighted(self.deposit, self.variograms)

    def trusted(self, estimator: Estimator) -> Estimator:
        """The estimator, with the error between the lines if the holes lie on a few."""
        return estimator if self.lines is None else OnLines(self.deposit, self.lines, estimator)

    @property
    def tonnes(self) -> float:
        """The tonnage of a unit of area at a unit of thickness."""
        return (self.deposit.measured.density or 1.0) * self.units.volume

    def tonnage(self, seam: Seam, estimator: Estimator) -> Means:
        """The tonnage of the whole lease."""
        return seam.mass_in(estimator)[:1].times(self.deposit.lease.area * self.tonnes)

    @property
    def influence(self) -> float:
        """How far a hole speaks for the ground: the first variable's range, and at least the holes' spacing.

        A fit that found no range vouches only for the distances that it saw.
        """
        first = self.deposit.variables[0]
        seen = self.range_of(first) if self.has_range else self.fits[first.name].lags.distance.max()
        return max(float(seen), self.deposit.spacing)

    @property
    def has_range(self) -> bool:
        """False if the first variable's fitted range is only the longest that was on offer."""
        first = self.fits[self.deposit.variables[0].name]
        return "range" in self.variograms.held or not first.is_still_rising

    @cached_property
    def undrilled(self) -> float:
        """The share of the deposit that is beyond the `influence` of every hole."""
        holes = KDTree(self.deposit.xy[self.deposit.drilled])
        return float(np.mean(holes.query(lattice_in(self.deposit.outline, 4000))[0] > self.influence))

    def variogram(self, variable: Variable) -> Variogram:
        """The model that fits the variable best."""
        return self.fits[variable.name].best

    def range_of(self, variable: Variable) -> float:
        """The variogram's range, or 0 if it shows no spatial structure."""
        variogram = self.variogram(variable)
        return variogram.range if variogram.psill > 0 else 0.0

    def area_weights(self, variable: Variable) -> FloatArray:
        """Each hole's share of the deposit's area, ``w_i = a_i / Σ a_i``."""
        return self.deposit.cells(variable.holes).weights


@dataclass(frozen=True)
class Seam:
    """The ``mass`` at every place, and the ``variables``, whose support is 0 where there is none.

    Without a thickness, the mass is 1 wherever there is ground that counts.
    """

    deposit: Deposit
    mass: Variable
    variables: list[Variable]
    is_whole: bool = True

    @classmethod
    def of(cls, deposit: Deposit) -> Seam:
        def with_barren(variable: Variable, value: float, support: float) -> Variable:
            more = np.ones(len(deposit.barren))
            values, supports = np.r_[variable.values, value * more], np.r_[variable.support, support * more]
            return Variable(variable.name, np.r_[variable.holes, deposit.barren], values, supports)

        if deposit.measured.thickness is None:
            ones = np.ones(len(deposit.drilled))
            return cls(deposit, Variable("area", deposit.drilled, ones, ones), deposit.reported)
        variables = [with_barren(each, each.values[0], 0) for each in deposit.reported]
        return cls(deposit, with_barren(deposit.mass, 0, 1), variables)

    def where(self, passes: BoolArray) -> Seam:
        """The seam with nothing at the rows that fail a test."""
        if passes[self.mass.holes[self.mass.values > 0]].all():
            return self
        mass = replace(self.mass, values=self.mass.values * passes[self.mass.holes])
        variables = [replace(each, support=each.support * passes[each.holes]) for each in self.variables]
        return Seam(self.deposit, mass, variables, is_whole=False)

    def mass_in(self, estimator: Estimator) -> Means:
        """Each block's mean mass."""
        return estimator(self.mass.holes, self.mass.values, self._has_given_variogram)[0]

    def mean_of(self, variable: Variable, estimator: Estimator) -> Means:
        """Each block's mean of a variable z with the support s: ``m + r̄ / s̄``.

        m is the polygonal mean, ``r = s (z - m)``, and a bar is the block's estimate. The variance is that of
        ``r̄``, over ``s̄²``. The size of r follows that of s. A part's local variance shows that, but under a given
        variogram it is scaled by the block's mean of ``s²``.
        """
        given = self.is_whole and variable is self.variables[0]
        if not np.ptp(variable.support) and variable.support.any():
            return estimator(variable.holes, variable.values, given)[0]
        weights = estimator(self.mass.holes, self.mass.values, self._has_given_variogram)[1]
        shares = self.deposit.cells(self.mass.holes, in_lease=True).weights
        own = self.deposit.cells(variable.holes, in_lease=True).weights if variable.support.any() else None
        if own is None or not own @ variable.support > 0:
            return Means(*np.full((4, weights.shape[1]), np.nan))

        is_thickness = variable.name == self.deposit.measured.thickness
        support = (self.mass.values > 0) * 1.0 if is_thickness else self.mass.values
        amount, squares = (each @ weights / (each @ shares) for each in (support, support**2))
        amount[amount < _TRACE] = np.nan
        residuals, _ = estimator(variable.holes, variable.linearised(own), given)
        found = variable.values[variable.support > 0]
        estimate = np.clip(variable.mean(own) + residuals.estimate / amount, found.min(), found.max())
        size = np.maximum(squares, amount)
        variance = residuals.variance * np.where(np.isinf(residuals.freedom), size, size[0]) / amount**2
        # A given variogram is that of the thickness where there is a seam, and r is divided by that share.
        variance /= np.where(np.isinf(residuals.freedom), support @ shares, 1)
        return replace(residuals, estimate=estimate, variance=variance)

    @property
    def _has_given_variogram(self) -> bool:
        return self.is_whole and self.deposit.measured.thickness is not None


@dataclass(frozen=True)
class Kriged:
    """Block kriging, with the ``given`` variogram where it applies, and else averaged over variograms."""

    deposit: Deposit
    blocks: Blocks
    given: Variogram | None
    anisotropy: Anisotropy | None
    _posteriors: dict[bytes, Posterior] = field(default_factory=dict)
    _results: dict[bytes, tuple[Means, FloatArray]] = field(default_factory=dict)

    def __call__(self, holes: IntArray, values: FloatArray, is_first: bool) -> tuple[Means, FloatArray]:
        if (key := self._key(holes, values, is_first)) not in self._results:
            models = self.posterior(holes, values, is_first)
            self._results[key] = kriged_means(self.deposit.xy[holes], values, models, self.blocks)
        return self._results[key]

    def posterior(self, holes: IntArray, values: FloatArray, is_first: bool) -> Posterior:
        """The models of these values."""
        if is_first and self.given is not None:
            return Posterior.one(self.given)
        if (key := self._key(holes, values, is_first)) not in self._posteriors:
            self._posteriors[key] = posterior_of(self.deposit.xy[holes], values, self.anisotropy)
        return self._posteriors[key]

    def of(self, shapes: Sequence[shapely.Geometry]) -> Kriged:
        """The same for other ground: the lease, and then any parts."""
        return replace(self, blocks=replace(self.blocks, shapes=shapes), _results={})

    def of_lease(self) -> Kriged:
        return self.of(self.blocks.shapes[:1])

    def _key(self, holes: IntArray, values: FloatArray, is_first: bool) -> bytes:
        return holes.tobytes() + values.tobytes() + bytes([is_first and self.given is not None])


@dataclass(frozen=True)
class AreaWeighted:
    """The lease's mean by polygons of influence, with its estimation variance. It takes any number of holes."""

    deposit: Deposit
    variograms: VariogramOptions
    _results: dict[bytes, tuple[Means, FloatArray]] = field(default_factory=dict)

    def __call__(self, holes: IntArray, values: FloatArray, is_first: bool) -> tuple[Means, FloatArray]:
        if (key := holes.tobytes() + values.tobytes() + bytes([is_first])) not in self._results:
            cells = self.deposit.cells(holes, in_lease=True)
            variogram = _fit(self.variograms, self.deposit, holes, values, is_first).best
            mean = values[0] + cells.weights @ (values - values[0])
            variance = estimation_variance(cells, self.deposit.lease, variogram)
            means = Means(*np.array([[mean], [variance], [freedom_of(len(holes))], [0]]))
            self._results[key] = means, cells.weights[:, None]
        return self._results[key]


@dataclass(frozen=True)
class OnLines:
    """Another estimator's means, with the error that the differences between the lines show."""

    deposit: Deposit
    lines: Lines
    estimator: Estimator

    def __call__(self, holes: IntArray, values: FloatArray, is_first: bool) -> tuple[Means, FloatArray]:
        """The variances of the lease's parts grow as its own does, unless the user gave the variogram."""
        means, weights = self.estimator(holes, values, is_first)
        shares = self.deposit.cells(holes, in_lease=True).weights
        growth = self.lines.growth(self.deposit.xy[holes], values, shares, means.variance[0])
        wider = self.lines.widened(means, growth)
        if np.isinf(means.freedom[0]):
            wider.variance[1:], wider.freedom[1:] = means.variance[1:], np.inf
        return wider, weights


def _fit(
    options: VariogramOptions, deposit: Deposit, holes: IntArray, values: FloatArray, is_first: bool
) -> Fit:
    """What the user holds fixed is of the first variable alone."""
    options = options if is_first else options.for_other_variables()
    return options.fit(deposit.xy[holes], values, source_of(deposit.holes))
