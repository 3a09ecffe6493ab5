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
    """

    units: IntArray
    strata: IntArray
    rates: FloatArray
    weights: FloatArray
    spread: bool = False

    @cached_property
    def counts(self) -> IntArray:
        """The number of units in each stratum."""
        return np.bincount(self.strata)

    @property
    def lone(self) -> BoolArray:
        """The strata that need a variance and have one unit to give it."""
        return (self.counts == 1) & (self.rates < 1)

    def variance(self, scores: FloatArray) -> tuple[float, float]:
        """The variance of a sum of weighted values, and its degrees of freedom.

        Parameters
        ----------
        scores : ndarray
            Each row's weight times its value.

        Returns
        -------
        tuple of float
            ``Σ (1 − f_h) n_h s_h²``, and Satterthwaite's degrees of freedom.

        Notes
        -----
        ``s_h²`` is the variance of the units' totals ``z``. After a spread draw it is
        ``Σ (z_{i+1} − z_i)² / 2 (n_h − 1)``. A stratum with one unit takes the larger ``s_h²`` of its two
        neighbours, in proportion to its squared weight.

        References
        ----------
        Wolter, K. M. (2007). Introduction to Variance Estimation, second edition, chapters 2 and 8. Springer.

        Examples
        --------
        >>> Layout(np.arange(2), np.zeros(2, int), np.zeros(1), np.ones(2)).variance(np.array([1.0, 4]))
        (9.0, 1.0)
        """
        strata, counts, totals = self.strata, self.counts, np.bincount(self.units, scores)
        freedom = np.maximum(counts - 1.0, 1)
        if self.spread:
            steps = np.diff(totals) ** 2 * (np.diff(strata) == 0)
            squares = np.bincount(strata[1:], steps, len(counts)) / (2 * freedom)
            freedom = 2 * freedom**2 / (3 * freedom - 1)  # neighbouring differences share a unit
        else:
            means = np.bincount(strata, totals) / counts
            squares = np.bincount(strata, (totals - means[strata]) ** 2) / freedom
        if self.lone.any():
            scale = (np.bincount(strata[self.units], self.weights) / counts) ** 2
            plain = pd.Series(squares / np.where((counts > 1) & (scale > 0), scale, np.nan))
            borrowed = np.fmax(plain.ffill(), plain.bfill()).to_numpy() * scale
            squares = np.where(self.lone, borrowed, squares)
        parts = (1 - self.rates) * counts * squares
        # Equal values leave only rounding.
        if (variance := float(parts.sum())) <= 1e-26 * np.sum(totals**2):
            return 0.0, np.inf
        return variance, float(1 / np.sum((parts / variance) ** 2 / freedom))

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
