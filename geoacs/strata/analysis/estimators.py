"""One row of estimates: a mean or a share, and a total, with their limits."""

import numpy as np
from scipy.special import betaincinv, stdtrit

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.strata.analysis.weighting import Weighted


def row(
    weighted: Weighted, values: FloatArray, inside: BoolArray, level: float, *, share: bool
) -> dict[str, float]:
    """The estimates for the rows ``inside`` a domain. The variances come from the whole sample."""
    weights, values = weighted.weights * inside, np.where(weighted.eligible, values, 0)
    count, size, total = int(inside.sum()), weights.sum(), float(weights @ values)
    mean = total / size
    residuals = values - (mean if np.ptp(values[inside]) else values[inside][0])
    variance, freedom = weighted.variance(residuals / size, inside)
    total_variance, total_freedom = weighted.variance(values, inside)
    units, strata = weighted.layout.reach(inside)
    census = bool((weighted.layout.rates[weighted.layout.strata[weighted.layout.units[inside]]] == 1).all())
    if not inside.all():
        freedom, total_freedom = (min(each, max(units - 1, 1)) for each in (freedom, total_freedom))
        variance = np.nan if units == 1 and not census else variance

    half, total_half = (
        stdtrit(each, (1 + level) / 2) * np.sqrt(v)
        for v, each in ((variance, freedom), (total_variance, total_freedom))
    )
    lower, upper, total_lower, total_upper = mean - half, mean + half, total - total_half, total + total_half
    if share and not census:
        freedom = max(units - strata, 1)
        lower, upper = korn_graubard(mean, variance, weights[inside], freedom, level)
        if (
            weighted.variance(np.ones(len(inside)), inside)[0] <= 1e-20 * size**2
        ):  # the domain's size is known
            total_lower, total_upper = lower * size, upper * size
        else:
            total_lower, total_upper = max(total_lower, 0), np.fmax(total_upper, upper * size)

    simple = weights @ residuals**2 / size / max(count - 1, 1) * (1 - count / size)
    return {
        **{"mean": mean, "variance": variance, "lower": lower, "upper": upper},
        **{"total": total, "total_lower": total_lower, "total_upper": total_upper},
        **{"degrees_of_freedom": freedom, "total_variance": total_variance},
        **{"deff": variance / simple if simple > 0 else np.nan, "responses": count},
    }


def korn_graubard(
    share: float, variance: float, weights: FloatArray, freedom: float, level: float
) -> tuple[float, float]:
    """Binomial limits at the sample's effective size, which is reduced if there are few degrees of freedom.

    A share with no variance takes the effective size from the weights alone.

    >>> [round(limit, 4) for limit in korn_graubard(0, 0, np.ones(10), 9, 0.95)]
    [0.0, 0.3085]
    """
    if np.isnan(variance):
        return np.nan, np.nan
    share, tail = float(np.clip(share, 0, 1)), (1 - level) / 2
    varies = variance > 0 and 0 < share < 1
    effective = share * (1 - share) / variance if varies else weights.sum() ** 2 / np.sum(weights**2)
    effective *= (stdtrit(max(len(weights) - 1, 1), tail) / stdtrit(freedom, tail)) ** 2
    yes, no = effective * share, effective * (1 - share)
    lower = betaincinv(yes, no + 1, tail) if yes else 0
    return float(lower), float(betaincinv(yes + 1, no, 1 - tail) if no else 1)
