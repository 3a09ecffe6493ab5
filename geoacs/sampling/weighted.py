"""The weighted sample, which turns the linearised scores of any statistic into its variance in every domain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from geoacs.core.arrays import BoolArray, FloatArray, IntArray

_CELLS = 2**19  # rows times domains that are worked on at once


class Domains(NamedTuple):
    """Row ``rows[i]`` is in domain ``codes[i]``. Domains are numbered from 0; they may overlap, and none is empty."""

    rows: IntArray
    codes: IntArray

    def sum(self, values: FloatArray) -> FloatArray:
        """For each domain, the sum of its rows' values."""
        return np.bincount(self.codes, values[self.rows]).astype(float)


class Statistic(NamedTuple):
    """A ``value`` for each domain, and its linearised ``scores`` (Deville 1999).

    ``scores(rows, codes)`` is the derivative of those domains' values by those rows' weights, were the rows in
    them. Its two arguments broadcast.
    """

    domains: Domains
    value: FloatArray
    scores: Callable[[IntArray, IntArray], FloatArray]


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """All that an estimate needs to know of a sample.

    A row has a ``base`` weight, which allows for non-response, and lies in one of the first-stage ``units``. They
    are numbered from 0 by stratum, and within it in the order of the draw, along which it may be ``spread``.
    A non-respondent has weight 0 and unit −1. An ineligible row has both, but has not ``answered``.

    Each unit lies in one of the ``strata``, numbered from 0. Each stratum has one of the sampling ``rates``, where
    0 means with replacement, and is ``reduced`` if it has fewer units than were drawn. Calibration to the columns
    of ``auxiliary`` multiplies the weights by ``factors``.
    """

    base: FloatArray
    answered: BoolArray
    units: IntArray
    strata: IntArray
    rates: FloatArray
    spread: bool = False
    reduced: BoolArray | bool = True
    factors: FloatArray | float = 1.0
    auxiliary: FloatArray | None = None

    @cached_property
    def weights(self) -> FloatArray:
        return self.base * self.factors

    @cached_property
    def counts(self) -> IntArray:
        """The number of units in each stratum."""
        return np.bincount(self.strata)

    @property
    def lone(self) -> BoolArray:
        """The strata that need a variance and have one unit to give it."""
        return (self.counts == 1) & (self.rates < 1)

    def variance(self, statistic: Statistic) -> tuple[FloatArray, FloatArray]:
        """For each domain, ``Σ (1 − f_h) n_h s_h²`` and Satterthwaite's degrees of freedom.

        ``s_h²`` is the variance of the units' weighted totals ``z`` of the scores or, after calibration, of their
        residuals. After a spread draw it is ``Σ (z_{i+1} − z_i)² / 2 (n_h − 1)`` (Wolter 2007, chapters 2 and 8).

        >>> two = np.arange(2)
        >>> sample = WeightedSample(np.ones(2), two >= 0, two, 0 * two, np.zeros(1))
        >>> sample.variance(Statistic(Domains(two, 0 * two), np.array([5.0]), lambda rows, _: 1.0 + 3 * rows))
        (array([9.]), array([1.]))
        """
        (rows, codes), shape = statistic.domains, (len(statistic.value), len(self.base))
        scores = csr_array((statistic.scores(rows, codes), (codes, rows)), shape)
        blocks = np.array_split(np.arange(shape[0]), min(shape[0], 1 + shape[0] * shape[1] // _CELLS))
        squares = np.vstack([self._squares(scores[block]) for block in blocks])
        if self.lone.any():
            squares = self._with_borrowed(squares, statistic, blocks)
        parts, freedom = (1 - self.rates) * self.counts * squares, np.maximum(self.counts - 1.0, 1)
        if self.spread:
            freedom = 2 * freedom**2 / (3 * freedom - 1)  # neighbouring differences share a unit
        variance = parts.sum(axis=1)
        rounding = variance <= 1e-24 * (scores @ self._to_totals).power(2).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            freedom = 1 / np.sum((parts / variance[:, None]) ** 2 / freedom, axis=1)
        return np.where(rounding, 0, variance), np.where(rounding, np.inf, freedom)

    def _squares(self, scores: csr_array) -> FloatArray:
        """``s_h²`` by domain and stratum, from scores by domain and row. It is 0 in a stratum of one unit."""
        totals, firsts = (scores @ self._to_totals).toarray(), np.cumsum(self.counts) - self.counts
        if self.auxiliary is not None:
            totals -= (scores @ self._regression[0]) @ self._regression[1]
        if self.spread:
            totals = np.diff(totals, prepend=0) / np.sqrt(2)
            totals[:, firsts] = 0
        else:
            totals -= np.repeat(np.add.reduceat(totals, firsts, axis=1) / self.counts, self.counts, axis=1)
        return np.add.reduceat(totals**2, firsts, axis=1) / np.maximum(self.counts - 1, 1)

    def _with_borrowed(
        self, squares: FloatArray, statistic: Statistic, blocks: Sequence[IntArray]
    ) -> FloatArray:
        """A lone stratum takes the larger ``s_h²`` of its two neighbours, in proportion to its squared weight.

        Only strata that hold some of the domain lend or borrow, and with no lender the variance is NaN. But a
        stratum that lost its other units takes at least what its neighbours would show if all their rows were in
        the domain, in proportion to the domain's squared weight in it.
        """

        def lent(squares: FloatArray, weights: FloatArray) -> FloatArray:
            plain = pd.DataFrame(
                squares.T / np.where((self.counts > 1) & (weights > 0), weights**2, np.nan).T
            )
            return np.fmax(plain.ffill(), plain.bfill()).to_numpy().T

        (rows, codes), strata, every = statistic.domains, self.strata[self.units], np.arange(len(self.base))
        own = csr_array((self.base[rows], (codes, strata[rows])), squares.shape).toarray() / self.counts
        whole = np.bincount(strata, self.base)[None] / self.counts
        borrowed = lent(squares, whole * (own > 0)) * whole**2
        everywhere = (statistic.scores(*np.broadcast_arrays(every, block[:, None])) for block in blocks)
        shown = np.vstack([self._squares(csr_array(np.where(self.answered, each, 0))) for each in everywhere])
        borrowed = np.where(self.reduced, np.fmax(borrowed, lent(shown, whole) * own**2), borrowed)
        return np.where(self.lone & (own > 0), borrowed, squares)

    @cached_property
    def _to_totals(self) -> csr_array:
        """The matrix that takes the rows' values to the units' weighted totals."""
        rows = np.flatnonzero(self.units >= 0)
        return csr_array((self.weights[rows], (rows, self.units[rows])), (len(self.base), len(self.strata)))

    @cached_property
    def _regression(self) -> tuple[FloatArray, FloatArray]:
        """The matrices that take the rows' values to their coefficients, and those to the units' fitted totals."""
        assert self.auxiliary is not None
        root = np.sqrt(self.base)[:, None]
        return np.linalg.pinv(self.auxiliary * root).T * root, self.auxiliary.T @ self._to_totals
