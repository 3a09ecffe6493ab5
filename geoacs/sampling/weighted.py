"""The weighted sample, which turns the linearised scores of any statistic into its variance in every domain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import pinvh
from scipy.sparse import csr_array, diags_array, hstack, vstack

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
    them. Its two arguments broadcast. If the values also rest on a figure of the whole sample, such as a poverty
    line, ``shared`` has each domain's derivative by that figure, and the figure's score for every row.
    """

    domains: Domains
    value: FloatArray
    scores: Callable[[IntArray, IntArray], FloatArray]
    shared: tuple[FloatArray, FloatArray] | None = None


class Adjustment(NamedTuple):
    """Weight that was moved within response classes, as matrices with a row for each class and a column for each row.

    ``takers`` marks the rows that took it. ``shares`` has each row's loss of weight, which is negative for those,
    over the weight that the class ends with. If the takers' weighted scores sum to ``T``, the derivative of a
    statistic by the logarithm of a row's earlier weight is its own weighted score plus ``T`` times its share.
    """

    takers: csr_array
    shares: csr_array

    def after(self, earlier: "Adjustment") -> "Adjustment":
        """The two as one, by the chain rule."""
        passed_on = earlier.takers + earlier.takers @ self.shares.T @ self.takers
        return Adjustment(
            csr_array(vstack([self.takers, passed_on])), csr_array(vstack([self.shares, earlier.shares]))
        )


def generalised_inverse(products: FloatArray) -> FloatArray:
    """Of a matrix ``Σ w x x'`` whose columns may follow from each other, and may differ in scale."""
    scale = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    return pinvh(products / np.outer(scale, scale), rtol=1e-12) / np.outer(scale, scale)


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """All that an estimate needs to know of a sample.

    A row has a ``base`` weight, which allows for non-response, and lies in one of the first-stage ``units``. They
    are numbered from 0 by stratum, and within it in the order of the draw, along which it may be ``spread``.
    A non-respondent has weight 0 and unit −1. An ineligible row has both, but has not ``answered``.

    Each unit lies in one of the ``strata``, numbered from 0. Each stratum has one of the sampling ``rates``, where
    0 means with replacement, and is ``reduced`` if it has fewer units than were drawn. Calibration to the columns
    of ``auxiliary`` multiplies the weights by ``factors``. Its regression weights each row by ``base * scales``.

    An ``adjustment`` within response classes rests on the non-respondents too. Then ``drawn`` has their units
    beside those of the other rows, and ``silent`` marks the units that hold nothing else.
    """

    base: FloatArray
    answered: BoolArray
    units: IntArray
    strata: IntArray
    rates: FloatArray
    spread: bool = False
    reduced: BoolArray | bool = True
    factors: FloatArray | float = 1.0
    auxiliary: FloatArray | csr_array | None = None
    scales: FloatArray | float = 1.0
    adjustment: Adjustment | None = None
    drawn: IntArray | None = None
    silent: BoolArray | None = None

    @cached_property
    def weights(self) -> FloatArray:
        return self.base * self.factors

    @cached_property
    def counts(self) -> IntArray:
        """The number of units in each stratum that its variance rests on."""
        sizes = np.bincount(self.strata)
        if self.silent is None:
            return sizes
        # Where the classes stand in for a whole stratum, its drawn units still vary, and it borrows nothing.
        responding = np.bincount(self.strata[~self.silent], minlength=len(sizes))
        return np.where(responding > 0, responding, np.maximum(sizes, 2))

    @property
    def lone(self) -> BoolArray:
        """The strata that need a variance and have one unit to give it."""
        return (self.counts == 1) & (self.rates < 1)

    def variance(self, statistic: Statistic) -> tuple[FloatArray, FloatArray]:
        """For each domain, ``Σ (1 − f_h) n_h s_h²`` and Satterthwaite's degrees of freedom.

        ``s_h²`` is the variance of the units' weighted totals ``z`` of the scores or, after calibration, of their
        residuals. After a spread draw it is ``Σ (z_{i+1} − z_i)² / 2 (n_h − 1)`` (Wolter 2007, chapters 2 and 8).

        In a response class whose weights ``d`` were multiplied by ``a``, and whose respondents' mean score is ``ē``,
        a respondent adds ``d (ē + a (e − ē))`` to ``z``, and a non-respondent ``d ē`` (Deville 1999). The squares are
        then summed over all the drawn units, while ``n_h`` still counts those that responded. The part
        of them that lies between the respondents and the others is not reduced by ``1 − f_h``: it is the chance of
        response, which a census has too (Shao and Steel 1999).

        >>> two = np.arange(2)
        >>> sample = WeightedSample(np.ones(2), two >= 0, two, 0 * two, np.zeros(1))
        >>> sample.variance(Statistic(Domains(two, 0 * two), np.array([5.0]), lambda rows, _: 1.0 + 3 * rows))
        (array([9.]), array([1.]))
        """
        (rows, codes), shape = statistic.domains, (len(statistic.value), len(self.base))
        scores = csr_array((statistic.scores(rows, codes), (codes, rows)), shape)
        totals, coefficients = self._totals(scores)
        squares = self._squares(totals, coefficients, statistic.shared)
        if self.lone.any():
            squares = self._with_borrowed(squares, statistic)
        parts, freedom = (1 - self.rates) * self.counts * squares, np.maximum(self.counts - 1.0, 1)
        if self.spread:
            freedom = 2 * freedom**2 / (3 * freedom - 1)  # neighbouring differences share a unit
        variance = parts.sum(axis=1)
        rounding = variance <= (1e-24 if coefficients is None else 1e-20) * totals.power(2).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            freedom = 1 / np.sum((parts / variance[:, None]) ** 2 / freedom, axis=1)
        return np.where(rounding, 0, variance), np.where(rounding, np.inf, freedom)

    def of_members(self, household: IntArray, number: FloatArray, answered: BoolArray) -> "Members":
        """The sample of people. Each new row stands for a ``number`` of the members of a ``household``."""
        return Members(
            base=self.base[household] * number,
            answered=answered & self.answered[household] & (number > 0),
            units=np.where(number > 0, self.units[household], -1),
            strata=self.strata,
            rates=self.rates,
            spread=self.spread,
            reduced=self.reduced,
            silent=self.silent,
            factors=np.broadcast_to(self.factors, len(self.base))[household],
            households=self,
            to_households=csr_array(
                (number, household, np.arange(len(household) + 1)), (len(household), len(self.base))
            ),
        )

    @property
    def is_calibrated(self) -> bool:
        return self.auxiliary is not None

    def unit_totals(self, scores: csr_array) -> FloatArray:
        """By domain and first-stage unit, the weighted totals of the scores or of their residuals."""
        return self._residuals(*self._totals(scores), slice(None))

    def _totals(self, scores: csr_array) -> tuple[csr_array, FloatArray | None]:
        """From scores by domain and row: their weighted totals by unit, and the coefficients of `_explained`."""
        coefficients = None
        if self.auxiliary is not None:
            weighted, inverse = self._regression
            coefficients = (scores @ weighted).toarray() @ inverse
        if self.adjustment is not None:
            sums = (scores @ self._to_classes).toarray()
            if coefficients is not None:  # the classes' sums of the residuals
                sums = np.hstack([coefficients, sums - (self._auxiliary_sums @ coefficients.T).T])
            coefficients = sums
        return scores @ self._to_totals, coefficients

    def _residuals(self, totals: csr_array, coefficients: FloatArray | None, block: slice) -> FloatArray:
        own = totals[block].toarray()
        if coefficients is not None:
            own -= (self._explained @ coefficients[block].T).T
        return own

    def _squares(
        self,
        totals: csr_array,
        coefficients: FloatArray | None,
        shared: tuple[FloatArray, FloatArray] | None = None,
    ) -> FloatArray:
        """``s_h²`` by domain and stratum. It is 0 in a stratum of one unit."""
        sizes = np.bincount(self.strata)
        firsts, squares = np.cumsum(sizes) - sizes, []
        if shared is not None:
            common = self.unit_totals(csr_array(shared[1][None]))
        for block in _blocks(*totals.shape):
            z = self._residuals(totals, coefficients, block)
            if shared is not None:
                z += shared[0][block, None] * common
            of_response = self._of_response(z, firsts, sizes)
            if self.spread:
                z = np.diff(z, prepend=0) / np.sqrt(2)
                z[:, firsts] = 0
            else:
                z -= np.repeat(np.add.reduceat(z, firsts, axis=1) / sizes, sizes, axis=1)
            squares.append(np.add.reduceat(np.square(z, out=z), firsts, axis=1) + of_response)
        return np.vstack(squares) / np.maximum(self.counts - 1, 1)

    def _of_response(self, z: FloatArray, firsts: IntArray, sizes: IntArray) -> FloatArray | float:
        """What ``1 − f_h`` would take from the sum of squares between a stratum's silent units and its others."""
        if self.silent is None:
            return 0.0
        contrast = self.silent - (np.bincount(self.strata, self.silent) / sizes)[self.strata]
        divisors = np.bincount(self.strata, contrast**2) * (1 - self.rates)
        sums = np.add.reduceat(z * contrast, firsts, axis=1)
        return sums**2 * self.rates / np.where(divisors > 0, divisors, np.inf)

    def _with_borrowed(self, squares: FloatArray, statistic: Statistic) -> FloatArray:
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
        whole = np.bincount(strata, self.base, len(self.counts))[None] / self.counts
        borrowed = lent(squares, whole * (own > 0)) * whole**2
        blocks = (np.arange(len(own))[block, None] for block in _blocks(len(own), len(every)))
        everywhere = (statistic.scores(*np.broadcast_arrays(every, block)) for block in blocks)
        answers = (csr_array(np.where(self.answered, each, 0)) for each in everywhere)
        shown = np.vstack([self._squares(*self._totals(each)) for each in answers])
        borrowed = np.where(self.reduced, np.fmax(borrowed, lent(shown, whole) * own**2), borrowed)
        return np.where(self.lone & (own > 0), borrowed, squares)

    @cached_property
    def _to_totals(self) -> csr_array:
        """The matrix that takes the rows' values to the units' weighted totals."""
        rows = np.flatnonzero(self.units >= 0)
        return csr_array((self.weights[rows], (rows, self.units[rows])), (len(self.base), len(self.strata)))

    @cached_property
    def _regression(self) -> tuple[csr_array, FloatArray]:
        """``w x`` for each row, and ``(Σ w x x')⁻¹``."""
        known = csr_array(self.auxiliary)
        weighted = diags_array(self.base * self.scales) @ known
        return weighted, generalised_inverse((known.T @ weighted).toarray())

    @cached_property
    def _to_classes(self) -> csr_array:
        """The matrix that takes the rows' values to the response classes' weighted totals."""
        assert self.adjustment is not None
        return csr_array(diags_array(self.weights) @ self.adjustment.takers.T)

    @cached_property
    def _auxiliary_sums(self) -> csr_array:
        """Each response class's weighted totals of the auxiliary columns."""
        return csr_array(self._to_classes.T @ csr_array(self.auxiliary))

    @cached_property
    def _explained(self) -> csr_array:
        """For each unit, its weighted totals of the auxiliary columns, and then the weight it took in each class."""
        columns = [] if self.auxiliary is None else [self._to_totals.T @ csr_array(self.auxiliary)]
        if self.adjustment is not None and self.drawn is not None:
            rows = np.flatnonzero(self.drawn >= 0)
            to_units = csr_array((np.ones(len(rows)), (self.drawn[rows], rows)), self._to_totals.T.shape)
            columns.append(-to_units @ self.adjustment.shares.T)
        return csr_array(hstack(columns))


@dataclass(frozen=True, eq=False, kw_only=True)
class Members(WeightedSample):
    """People, who have the weights of their ``households``. Their scores add up to those of the households."""

    households: WeightedSample
    to_households: csr_array

    @property
    def is_calibrated(self) -> bool:
        return self.households.is_calibrated

    def _totals(self, scores: csr_array) -> tuple[csr_array, FloatArray | None]:
        return self.households._totals(scores @ self.to_households)

    def _residuals(self, totals: csr_array, coefficients: FloatArray | None, block: slice) -> FloatArray:
        return self.households._residuals(totals, coefficients, block)


def _blocks(domains: int, width: int) -> list[slice]:
    step = max(1, _CELLS // width)
    return [slice(first, min(first + step, domains)) for first in range(0, domains, step)]
