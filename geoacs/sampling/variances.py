"""The variance of a weighted total, from the differences between the first-stage units of each stratum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Layout:
    """How the rows of a sample hang together.

    Attributes
    ----------
    units : ndarray
        Each row's first-stage unit, numbered from 0 by stratum, and within it in the order of the draw.
    strata : ndarray
        Each unit's stratum, numbered from 0.
    rates : ndarray
        Each stratum's sampling fraction; 0 takes its units as drawn with replacement.
    weights : ndarray
        Each row's weight.
    spread : bool
        Whether the draw was spread along its order.
    reduced : ndarray or bool
        The strata that have fewer units than were drawn.
    """

    units: IntArray
    strata: IntArray
    rates: FloatArray
    weights: FloatArray
    spread: bool = False
    reduced: BoolArray | bool = True

    @cached_property
    def counts(self) -> IntArray:
        """The number of units in each stratum."""
        return np.bincount(self.strata)

    @property
    def lone(self) -> BoolArray:
        """The strata that need a variance and have one unit to give it."""
        return (self.counts == 1) & (self.rates < 1)

    def variance(
        self, scores: FloatArray, inside: BoolArray | None = None, everywhere: FloatArray | None = None
    ) -> tuple[float, float]:
        """The variance of a sum of weighted values, and its degrees of freedom.

        Parameters
        ----------
        scores : ndarray
            Each row's weight times its value.
        inside : ndarray, optional
            The rows of the domain that the sum is for; by default all.
        everywhere : ndarray, optional
            The scores that the rows would have if all of them were in that domain.

        Returns
        -------
        tuple of float
            ``Σ (1 − f_h) n_h s_h²``, and Satterthwaite's degrees of freedom.

        Notes
        -----
        ``s_h²`` is the variance of the units' totals ``z``. After a spread draw it is
        ``Σ (z_{i+1} − z_i)² / 2 (n_h − 1)``. A stratum with one unit takes the larger ``s_h²`` of its two
        neighbours, in proportion to its squared weight. For a domain, only strata that hold some of it lend or
        borrow, and with no lender the variance is NaN. But a stratum that lost its other units takes at least
        what its neighbours show ``everywhere``, in proportion to the domain's squared weight in it.

        References
        ----------
        Wolter, K. M. (2007). Introduction to Variance Estimation, second edition, chapters 2 and 8. Springer.

        Examples
        --------
        >>> Layout(np.arange(2), np.zeros(2, int), np.zeros(1), np.ones(2)).variance(np.array([1.0, 4]))
        (9.0, 1.0)
        """
        squares, freedom = self._squares(scores), np.maximum(self.counts - 1.0, 1)
        if self.spread:
            freedom = 2 * freedom**2 / (3 * freedom - 1)  # neighbouring differences share a unit
        if self.lone.any():
            whole = self._mean_weights(True)
            own = whole if inside is None else self._mean_weights(inside)
            borrowed = self._lent(squares, whole * (own > 0)) * whole**2
            if everywhere is not None:
                least = self._lent(self._squares(everywhere), whole) * own**2
                borrowed = np.where(self.reduced, np.fmax(borrowed, least), borrowed)
            squares = np.where(self.lone & (own > 0), borrowed, squares)
        parts = (1 - self.rates) * self.counts * squares
        # Equal values leave only rounding.
        if (variance := float(parts.sum())) <= 1e-26 * np.sum(np.bincount(self.units, scores) ** 2):
            return 0.0, np.inf
        return variance, float(1 / np.sum((parts / variance) ** 2 / freedom))

    def _squares(self, scores: FloatArray) -> FloatArray:
        """Each stratum's ``s_h²``, which is 0 if it has one unit."""
        strata, counts, totals = self.strata, self.counts, np.bincount(self.units, scores)
        freedom = np.maximum(counts - 1.0, 1)
        if self.spread:
            steps = np.diff(totals) ** 2 * (np.diff(strata) == 0)
            return np.bincount(strata[1:], steps, len(counts)) / (2 * freedom)
        means = np.bincount(strata, totals) / counts
        return np.bincount(strata, (totals - means[strata]) ** 2) / freedom

    def _mean_weights(self, rows: BoolArray | bool) -> FloatArray:
        """The weight that these rows give to an average unit of each stratum."""
        return np.bincount(self.strata[self.units], self.weights * rows) / self.counts

    def _lent(self, squares: FloatArray, weights: FloatArray) -> FloatArray:
        """For a unit of weight 1, the larger ``s_h²`` of the nearest strata that have a variance and a weight."""
        plain = pd.Series(squares / np.where((self.counts > 1) & (weights > 0), weights**2, np.nan))
        return np.fmax(plain.ffill(), plain.bfill()).to_numpy()

    def reach(self, rows: BoolArray) -> tuple[int, int]:
        """How much of the sample some rows lie in.

        Parameters
        ----------
        rows : ndarray
            Which rows count.

        Returns
        -------
        tuple of int
            The number of units that hold one of them, and the number of strata.
        """
        units = np.flatnonzero(np.bincount(self.units[rows]))
        return len(units), len(np.unique(self.strata[units]))
