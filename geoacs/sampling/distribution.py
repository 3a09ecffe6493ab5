"""Quantiles, the Gini coefficient and poverty rates of a weighted sample, with their limits, in all domains at once."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.limits import critical_value, t_limits
from geoacs.sampling.statistics import Support, figure_rows
from geoacs.sampling.weighted import Domains, Statistic, WeightedSample

_ROUNDING = 1e-11  # of a cumulative share, which equal weights bring to exactly one half


class Distribution:
    """A variable's values in order, within each domain. Domain 0 is the whole sample.

    >>> rows = np.arange(4)
    >>> sample = WeightedSample(np.array([1.0, 1, 1, 5]), rows >= 0, rows, 0 * rows, np.zeros(1))
    >>> Distribution(sample, np.array([30.0, 10, 20, 40]), Domains(rows, 0 * rows)).quantile(0.25)
    array([20.])
    """

    def __init__(self, sample: WeightedSample, values: FloatArray, domains: Domains) -> None:
        self.sample, self.values, self.domains = sample, values, domains
        self.support = Support.of(sample, domains)
        distinct, self._ranks = np.unique(values, return_inverse=True)
        self._width = len(distinct)
        keys = domains.codes * self._width + self._ranks[domains.rows]
        order = np.argsort(keys, kind="stable")
        self._keys, self._codes, rows = keys[order], domains.codes[order], domains.rows[order]
        self._sorted, self._weights = values[rows], sample.weights[rows]
        self._ends = np.cumsum(self.support.count)
        self._starts = self._ends - self.support.count
        self.sizes = domains.sum(sample.weights)

    def quantile(self, share: FloatArray | float) -> FloatArray:
        """For each domain, the least value at which the cumulative share of the weights reaches ``share``."""
        wanted = 2 * np.arange(len(self.sizes)) + np.clip(share, 0, 1) - _ROUNDING
        places = np.searchsorted(self._shares, wanted).clip(self._starts, self._ends - 1)
        return np.where(np.isnan(wanted), np.nan, self._sorted[places])

    @cached_property
    def _shares(self) -> FloatArray:
        """Cumulative shares, each domain's raised above the last. A negative weight cannot make them fall."""
        within = pd.Series(self._weights).groupby(self._codes).cumsum().to_numpy() / self.sizes[self._codes]
        return np.maximum.accumulate(2 * self._codes + within.clip(0, 1))

    def share_below(self, lines: FloatArray) -> Statistic:
        """The share of each domain that is below its line."""
        (rows, codes), values = self.domains, self.values
        shares = np.bincount(codes, self.sample.weights[rows] * (values[rows] < lines[codes])) / self.sizes
        return Statistic(
            self.domains,
            shares,
            lambda rows, codes: ((values[rows] < lines[codes]) - shares[codes]) / self.sizes[codes],
        )

    def quantiles(self, share: float, level: float) -> pd.DataFrame:
        """With Woodruff's (1952) limits: the quantiles at the limits of the share F that is at or below the estimate.

        ::

            limits   = quantile(F ± t √var F)
            variance = ((upper − lower) / 2t)²

        A heap of equal answers, such as a minimum wage, takes F far above ``share``, and the lower limit could
        never leave the heap. There, and at a domain's greatest value, the limits are those of ``share`` itself,
        with the larger variance of the shares at the heap's two ends.
        """
        estimate = self.quantile(share)
        t = critical_value(level, self.support.design_freedom)
        reached = self.share_below(np.nextafter(estimate, np.inf))
        centre, half = reached.value, t * np.sqrt(self.support.variance(reached)[0])
        is_tied = np.bincount(self._codes, self._sorted == estimate[self._codes]) > 1
        is_heap = (estimate == self._sorted[self._ends - 1]) | is_tied & (centre - share > half / 2)
        if is_heap.any():
            under = t * np.sqrt(self.support.variance(self.share_below(estimate))[0])
            centre, half = np.where(
                is_heap, [np.full_like(half, share), np.maximum(half, under)], [centre, half]
            )
        lower, upper = np.minimum(self.quantile(centre - half), estimate), self.quantile(centre + half)
        return figure_rows(estimate, ((upper - lower) / (2 * t)) ** 2, lower, upper)

    def gini(self, level: float) -> pd.DataFrame:
        """The Gini coefficient, with N for ``Σ w`` and Y for ``Σ w y``, and its scores (Deville 1999).

        ::

            G   = Σ w_k a_k / 2NY,        a_k = Σ w_j |y_k − y_j|
            z_k = (a_k − G (Y + N y_k)) / NY

        The limits are Student's on the logit scale, so they stay between 0 and 1. G needs a total above 0.
        """
        (rows, codes), values, sizes = self.domains, self.values, self.sizes
        totals = self.domains.sum(self.sample.weights * values)
        products = np.where(totals > 0, sizes * totals, np.inf)
        weight, amount = (np.r_[0, np.cumsum(each)] for each in (self._weights, self._weights * self._sorted))
        is_flat = self._sorted[self._starts] == self._sorted[self._ends - 1]

        def distances(rows: IntArray, codes: IntArray) -> FloatArray:
            place, start = (
                np.searchsorted(self._keys, codes * self._width + self._ranks[rows]),
                self._starts[codes],
            )
            lighter, less = weight[place] - weight[start], amount[place] - amount[start]
            return (values[rows] * (2 * lighter - sizes[codes]) + totals[codes] - 2 * less) * ~is_flat[codes]

        gini = np.bincount(codes, self.sample.weights[rows] * distances(rows, codes)) / (2 * products)

        def scores(rows: IntArray, codes: IntArray) -> FloatArray:
            own = gini[codes] * (totals[codes] + sizes[codes] * values[rows])
            return (distances(rows, codes) - own) / products[codes]

        variance, freedom = self.support.variance(Statistic(self.domains, gini, scores))
        inside = (gini > 0) & (gini < 1)  # negative values can take it above 1
        g = np.where(inside, gini, 0.5)
        bent = expit(t_limits(logit(g), variance / (g * (1 - g)) ** 2, freedom, level))
        limits = np.where(inside, bent, np.maximum(t_limits(gini, variance, freedom, level), 0))
        return figure_rows(*np.where(totals > 0, [gini, variance, *limits], np.nan))

    def poverty(self, line: float, level: float, *, relative: bool) -> pd.DataFrame:
        """The share P below a line L. A ``relative`` line is that share of the whole sample's median M.

        The line is then an estimate too. With g and g_d for the densities of ``log y`` in the whole and in the
        domain, every row adds to the domain's scores (Deville 1999)::

            −g_d(log L) / g(log M) · (1[y ≤ M] − ½) / N

        The limits are those of a share.
        """
        median = self.quantile(0.5)[0]
        line = line * median if relative else line
        below = self.share_below(np.full(len(self.sizes), line))
        if relative:
            scores = np.where(self.sample.answered, 0.5 - (self.values <= median), 0) / self.sizes[0]
            below = below._replace(shared=(self._log_density(line) / self._log_density(median)[0], scores))
        variance = self.support.variance(below)[0]
        return figure_rows(below.value, variance, *self.support.share_limits(below.value, variance, level))

    def _log_density(self, at: float) -> FloatArray:
        """Each domain's density of ``log y``, but for a common factor: a normal kernel of Silverman's width."""
        whole, is_positive = slice(self._ends[0]), self._sorted > 0
        logs = np.log(np.where(is_positive, self._sorted, at) / at)
        spread = float(np.std(logs[whole][is_positive[whole]]))
        if 0 < (first := self.quantile(0.25)[0]) < (third := self.quantile(0.75)[0]):
            spread = min(spread, float(np.log(third / first)) / 1.34)
        width = 0.9 * max(spread, 1e-9) * self.support.effective[0] ** -0.2
        kernel = np.exp(-0.5 * (logs / width) ** 2) * is_positive
        return np.bincount(self._codes, self._weights * kernel) / self.sizes
