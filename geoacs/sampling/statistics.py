"""Totals, means, shares and ratios of a weighted sample, with their limits, in all domains at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.limits import binomial_limits, critical_value, t_limits
from geoacs.sampling.weighted import Domains, Statistic, WeightedSample


def total(sample: WeightedSample, values: FloatArray, domains: Domains) -> Statistic:
    """Horvitz and Thompson's (1952) ``Σ w y``, whose scores are ``y``."""
    return Statistic(domains, domains.sum(sample.weights * values), lambda rows, _: values[rows])


def mean(sample: WeightedSample, values: FloatArray, domains: Domains) -> Statistic:
    """The ratio ``ȳ = Σ w y / Σ w``, whose scores are ``(y − ȳ) / Σ w``."""
    sizes, own = domains.sum(sample.weights), pd.Series(values[domains.rows]).groupby(domains.codes)
    means = domains.sum(sample.weights * values) / sizes
    centres = np.where(own.min() == own.max(), own.min(), means)  # equal values must leave no rounding
    return Statistic(domains, means, lambda rows, codes: (values[rows] - centres[codes]) / sizes[codes])


def ratio(sample: WeightedSample, above: FloatArray, below: FloatArray, domains: Domains) -> Statistic:
    """``R = Σ w a / Σ w b``, whose scores are ``(a − R b) / Σ w b``. It is 0 where ``Σ w b`` is 0."""
    divisors = domains.sum(sample.weights * below)
    divisors = np.where(divisors == 0, np.inf, divisors)
    ratios = domains.sum(sample.weights * above) / divisors
    return Statistic(
        domains, ratios, lambda rows, codes: (above[rows] - ratios[codes] * below[rows]) / divisors[codes]
    )


@dataclass(frozen=True, eq=False)
class Support:
    """What each domain's limits rest on: its ``count`` of rows, and the first-stage ``units`` and ``strata`` of those.

    It is ``sampled`` unless all of it was surveyed, ``is_part`` of the sample or all of it, and has Kish's
    ``effective`` size ``(Σ w)² / Σ w²``.
    """

    sample: WeightedSample
    count: IntArray
    units: IntArray
    strata: IntArray
    sampled: BoolArray
    is_part: BoolArray
    effective: FloatArray

    @classmethod
    def of(cls, sample: WeightedSample, domains: Domains) -> "Support":
        (rows, codes), width = domains, len(sample.strata)
        count = np.bincount(codes)
        code, unit = np.divmod(pd.unique(codes * width + sample.units[rows]), width)
        strata = np.bincount(pd.unique(code * width + sample.strata[unit]) // width)
        sampled = np.bincount(code, 1 - sample.rates[sample.strata[unit]]) > 0
        effective = domains.sum(sample.weights) ** 2 / domains.sum(sample.weights**2)
        is_part = count < np.sum(sample.units >= 0)
        return cls(sample, count, np.bincount(code), strata, sampled, is_part, effective)

    @property
    def most_freedom(self) -> FloatArray:
        return np.where(self.is_part, np.maximum(self.units - 1, 1), np.inf)

    @property
    def design_freedom(self) -> IntArray:
        """The units less the strata."""
        return np.maximum(self.units - self.strata, 1)

    def variance(self, statistic: Statistic) -> tuple[FloatArray, FloatArray]:
        """The variance and degrees of freedom of anything but a total. One unit is too few to give them."""
        variance, freedom = self.sample.variance(statistic)
        too_few = self.is_part & self.sampled & (self.units == 1)
        return np.where(too_few, np.nan, variance), np.minimum(freedom, self.most_freedom)

    def share_limits(self, share: FloatArray, variance: FloatArray, level: float) -> FloatArray:
        """Korn and Graubard's (1998) limits.

        They are binomial limits at the effective size ``p (1 − p) / variance``, or with no variance at Kish's.
        Few degrees of freedom reduce that size, by ``(t_{n − 1} / t)²``.
        """
        p, effective = share.clip(0, 1), self.effective.copy()
        np.divide(p * (1 - p), variance, out=effective, where=(variance > 0) & (p > 0) & (p < 1))
        own, simple = (critical_value(level, f) for f in (self.design_freedom, np.maximum(self.count - 1, 1)))
        is_known = (variance == 0) & (p > 0) & (p < 1) & self.sample.is_calibrated
        is_open = self.sampled & ~np.isnan(variance) & ~is_known
        return np.where(
            is_open, binomial_limits(p, effective * (simple / own) ** 2, level), share + 0 * variance
        )


def means_and_totals(
    sample: WeightedSample,
    values: FloatArray,
    domains: Domains,
    level: float,
    *,
    share: bool = False,
    support: Support | None = None,
) -> pd.DataFrame:
    """A row for each domain, with Student's limits. For a ``share`` they are Korn and Graubard's (1998)."""
    (rows, codes), weights, support = domains, sample.weights, support or Support.of(sample, domains)
    means, totals = mean(sample, values, domains), total(sample, values, domains)
    (variance, freedom), (total_variance, total_freedom) = support.variance(means), sample.variance(totals)
    count, size, sampled = support.count, domains.sum(weights), support.sampled
    limits = np.array(t_limits(means.value, variance, freedom, level))
    total_freedom = np.minimum(total_freedom, support.most_freedom)
    total_limits = np.array(t_limits(totals.value, total_variance, total_freedom, level))

    if share:
        limits = support.share_limits(means.value, variance, level)
        freedom = np.where(sampled, support.design_freedom, freedom)
        size_is_known = sample.variance(total(sample, np.ones(len(values)), domains))[0] <= 1e-20 * size**2
        wide = np.maximum(total_limits[0], 0), np.fmax(total_limits[1], limits[1] * size)
        is_known = (total_variance == 0) & (totals.value > 0) & sample.is_calibrated
        total_limits = np.where(
            sampled & ~is_known, np.where(size_is_known, limits * size, wide), total_limits
        )

    simple = np.bincount(codes, weights[rows] * means.scores(rows, codes) ** 2) * (size - count)
    deff = variance * np.maximum(count - 1, 1) / np.where(simple > 0, simple, np.nan)
    return pd.DataFrame(
        {"mean": means.value, "variance": variance, "lower": limits[0], "upper": limits[1]}
        | {"total": totals.value, "total_lower": total_limits[0], "total_upper": total_limits[1]}
        | {"degrees_of_freedom": freedom, "total_variance": total_variance, "deff": deff, "responses": count}
    )


def ratios(
    sample: WeightedSample, above: FloatArray, below: FloatArray, domains: Domains, level: float
) -> pd.DataFrame:
    """A row for each domain, with Student's limits. A count within another is a share, and has a share's limits."""
    a, b = above[sample.answered], below[sample.answered]
    share = bool(np.isin(a, (0, 1)).all() and np.isin(b, (0, 1)).all() and (a <= b).all())
    defined = domains.sum(sample.weights * below) != 0
    # Only the rows below the line tell how well a share is known.
    counted = (below[domains.rows] > 0) | ~defined[domains.codes] | (not share)
    domains = Domains(domains.rows[counted], domains.codes[counted])
    statistic, support = ratio(sample, above, below, domains), Support.of(sample, domains)
    variance, freedom = support.variance(statistic)
    if share:
        limits = support.share_limits(statistic.value, variance, level)
    else:
        limits = np.array(t_limits(statistic.value, variance, freedom, level))
        limits = np.maximum(limits, 0 if min(a.min(), b.min()) >= 0 else -np.inf)
    figures = np.where(defined, [statistic.value, variance, *limits], np.nan)
    return figure_rows(*figures).assign(responses=support.count * (defined | (not share)), share=share)


def figure_rows(
    estimate: FloatArray, variance: FloatArray, lower: FloatArray, upper: FloatArray
) -> pd.DataFrame:
    """A statistic's row for each domain."""
    return pd.DataFrame({"estimate": estimate, "variance": variance, "lower": lower, "upper": upper})
