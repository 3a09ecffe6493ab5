"""Totals, means and shares of a weighted sample, with their limits, in all domains at once."""

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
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


def means_and_totals(
    sample: WeightedSample, values: FloatArray, domains: Domains, level: float, *, share: bool = False
) -> pd.DataFrame:
    """A row for each domain, with Student's limits. For a ``share`` they are Korn and Graubard's (1998).

    Those are binomial limits at the effective size ``p (1 − p) / variance``, or with no variance at Kish's
    ``(Σ w)² / Σ w²``. Few degrees of freedom reduce it, by ``(t_{n − 1} / t)²``.
    """
    (rows, codes), weights = domains, sample.weights
    means, totals = mean(sample, values, domains), total(sample, values, domains)
    (variance, freedom), (total_variance, total_freedom) = sample.variance(means), sample.variance(totals)
    count, size, stratum = np.bincount(codes), domains.sum(weights), sample.strata[sample.units]
    units, strata = (
        pd.Series(of[rows]).groupby(codes).nunique().to_numpy() for of in (sample.units, stratum)
    )
    sampled, is_part = domains.sum(1 - sample.rates[stratum]) > 0, count < np.sum(sample.units >= 0)
    most = np.where(is_part, np.maximum(units - 1, 1), np.inf)
    freedom, variance = (
        np.minimum(freedom, most),
        np.where(is_part & sampled & (units == 1), np.nan, variance),
    )
    limits = np.array(t_limits(means.value, variance, freedom, level))
    total_limits = np.array(t_limits(totals.value, total_variance, np.minimum(total_freedom, most), level))

    if share:
        p, freedom = means.value.clip(0, 1), np.where(sampled, np.maximum(units - strata, 1), freedom)
        effective = size**2 / domains.sum(weights**2)
        np.divide(p * (1 - p), variance, out=effective, where=(variance > 0) & (p > 0) & (p < 1))
        effective *= (critical_value(level, np.maximum(count - 1, 1)) / critical_value(level, freedom)) ** 2
        limits = np.where(sampled & ~np.isnan(variance), binomial_limits(p, effective, level), limits)
        size_is_known = sample.variance(total(sample, np.ones(len(values)), domains))[0] <= 1e-20 * size**2
        wide = np.maximum(total_limits[0], 0), np.fmax(total_limits[1], limits[1] * size)
        total_limits = np.where(sampled, np.where(size_is_known, limits * size, wide), total_limits)

    simple = np.bincount(codes, weights[rows] * means.scores(rows, codes) ** 2) * (size - count)
    deff = variance * np.maximum(count - 1, 1) / np.where(simple > 0, simple, np.nan)
    return pd.DataFrame(
        {"mean": means.value, "variance": variance, "lower": limits[0], "upper": limits[1]}
        | {"total": totals.value, "total_lower": total_limits[0], "total_upper": total_limits[1]}
        | {"degrees_of_freedom": freedom, "total_variance": total_variance, "deff": deff, "responses": count}
    )
