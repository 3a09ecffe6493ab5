"""The seam over the whole lease, with nothing where it is barren, so that its outline's error counts too.

The tonnage is then the plain mean of one variable. The seam's thickness and its qualities are ratios.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.reserves.figures import Figures
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import Variable

Means = Callable[[IntArray, FloatArray, bool], tuple[Figures, FloatArray]]
"""From holes, their values, and whether a given variogram is theirs: each block's mean, and the holes' weights."""

_TRACE = 0.02  # of the lease's mean: a block with less of the seam has no quality to speak of


@dataclass(frozen=True)
class Seam:
    """The ``mass`` at every place, and the ``variables``, whose support is 0 where there is none.

    Without a thickness, the mass is 1 wherever there is ground that counts.
    """

    ground: Ground
    mass: Variable
    variables: list[Variable]
    is_whole: bool = True

    @classmethod
    def of(cls, ground: Ground) -> "Seam":
        def with_barren(variable: Variable, value: float, support: float) -> Variable:
            more = np.ones(len(ground.barren))
            values, supports = np.r_[variable.values, value * more], np.r_[variable.support, support * more]
            return Variable(variable.name, np.r_[variable.holes, ground.barren], values, supports)

        if ground.measured.thickness is None:
            ones = np.ones(len(ground.drilled))
            return cls(ground, Variable("area", ground.drilled, ones, ones), ground.reported)
        variables = [with_barren(each, each.values[0], 0) for each in ground.reported]
        return cls(ground, with_barren(ground.mass, 0, 1), variables)

    def where(self, passes: BoolArray) -> "Seam":
        """The seam with nothing at the rows that fail a test."""
        if passes[self.mass.holes[self.mass.values > 0]].all():
            return self
        mass = replace(self.mass, values=self.mass.values * passes[self.mass.holes])
        variables = [replace(each, support=each.support * passes[each.holes]) for each in self.variables]
        return Seam(self.ground, mass, variables, is_whole=False)

    def mass_in(self, means: Means) -> Figures:
        """Each block's mean mass."""
        return means(self.mass.holes, self.mass.values, self._has_given_variogram)[0]

    def mean_of(self, variable: Variable, means: Means) -> Figures:
        """Each block's mean of a variable z with the support s: ``m + r̄ / s̄``.

        m is the polygonal mean, ``r = s (z - m)``, and a bar is the block's estimate. The variance is that of
        ``r̄``, over ``s̄²``. The size of r follows that of s, so it is scaled by the block's mean of ``s²``.
        """
        given = self.is_whole and variable is self.variables[0]
        if not np.ptp(variable.support) and variable.support.any():
            return means(variable.holes, variable.values, given)[0]
        weights, shares = (
            means(self.mass.holes, self.mass.values, self._has_given_variogram)[1],
            self._weights,
        )
        own = self.ground.cells(variable.holes, in_lease=True).weights if variable.support.any() else None
        if own is None or not own @ variable.support > 0:
            return Figures(*np.full((4, weights.shape[1]), np.nan))

        is_thickness = variable.name == self.ground.measured.thickness
        support = (self.mass.values > 0) * 1.0 if is_thickness else self.mass.values
        amount, squares = (each @ weights / (each @ shares) for each in (support, support**2))
        amount[amount < _TRACE] = np.nan
        residuals, _ = means(variable.holes, variable.linearised(own), given)
        found = variable.values[variable.support > 0]
        estimate = np.clip(variable.mean(own) + residuals.estimate / amount, found.min(), found.max())
        variance = residuals.variance * np.maximum(squares, amount) / amount**2
        # A given variogram is that of the thickness where there is a seam, and r is divided by that share.
        variance /= np.where(np.isinf(residuals.freedom), support @ shares, 1)
        return replace(residuals, estimate=estimate, variance=variance)

    @property
    def _weights(self) -> FloatArray:
        return self.ground.cells(self.mass.holes, in_lease=True).weights

    @property
    def _has_given_variogram(self) -> bool:
        return self.is_whole and self.ground.measured.thickness is not None
