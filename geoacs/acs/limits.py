"""Confidence limits for the mean of a rare, clustered variable, and when they cannot be trusted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.acs.designs import Design
from geoacs.acs.networks import Networks
from geoacs.acs.population import Population
from geoacs.acs.specification import Inference
from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import as_list, confidence, one_of, positive
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.limits import log_limits, t_limits
from geoacs.sampling.initial_draws import Draws

SCALES = ("log", "t", "normal")
FEW_NETWORKS = 5


@dataclass(frozen=True)
class Limits:
    """How limits are set: on a ``scale``, or from a ``ceiling`` on what one unit can hold."""

    scale: str = "log"
    level: float = 0.95
    ceiling: float | None = None


def confidence_limits(
    mean: FloatArray, variance: FloatArray, limits: Limits, freedom: IntArray | int, seen: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Lower and upper limits; NaN where the sample gives none.

    With the half-width ``h = t √variance``, they are ``mean ± h``, or ``mean exp(± h / mean)`` on the log scale.
    ``seen`` is the final sample's total over N, below which the mean cannot lie, or None if values can
    be negative; the log scale then gives way to t. A variance estimate that is not positive gives no limits.

    Examples
    --------
    >>> one = np.array([1.0])
    >>> np.round(confidence_limits(one, one, Limits(), 9, seen=one / 4), 2).ravel()
    array([0.25, 9.6 ])
    """
    variance = np.where(variance > (1e-12 * mean) ** 2, variance, np.nan)
    of_scale = log_limits if limits.scale == "log" and seen is not None else t_limits
    lower, upper = of_scale(mean, variance, np.inf if limits.scale == "normal" else freedom, limits.level)
    if seen is not None:
        lower = np.maximum(lower, seen)
    return lower, np.where(np.isfinite(upper) & (upper > lower), upper, np.nan)


def limits_for(values: int, inference: Inference) -> list[Limits]:
    """How the limits of each of so many values are set. One ceiling serves them all."""
    level, scale = confidence(inference.level), one_of("limits", inference.limits, SCALES)
    ceilings: list[float | None] = [positive("ceiling", each) for each in as_list(inference.ceiling)]
    if ceilings and scale != SCALES[0]:
        raise GeoacsError(
            f"--ceiling and --limits {scale} are two ways to set the limits. Choose one of them."
        )
    if len(ceilings) not in (0, 1, values):
        raise GeoacsError(
            f"--ceiling has {counted(len(ceilings), 'number')}, but --value has {counted(values, 'column')}. "
            "Give one number, or one for each column."
        )
    return [Limits(scale, level, ceiling) for ceiling in (ceilings * values)[:values] or [None] * values]


def check_ceiling(
    population: Population, networks: Networks, name: str, values: FloatArray, limits: Limits
) -> None:
    """Refuse values that a ceiling's limits cannot hold for. The known networks may exceed it."""
    if limits.ceiling is None:
        return
    if (negative := values < 0).any():
        raise GeoacsError(
            f'{population.source}: --ceiling needs values of 0 or more, but "{name}" is negative for '
            f"{listed(population.ids[negative])}. Correct the values, or leave out the ceiling."
        )
    # A value in single precision can lie a hair above the ceiling that it prints as.
    if (above := (values > limits.ceiling * (1 + 1e-7)) & ~networks.certain[networks.label]).any():
        raise GeoacsError(
            f'{population.source}: --ceiling is {limits.ceiling:.10g}, but "{name}" is higher for '
            f"{listed(population.ids[above])}, and reaches {values[above].max():.10g}. Give the most that any unit "
            "could hold, outside the known networks."
        )


def warn_of_weak_limits(
    table: pd.DataFrame, draws: Draws, design: Design, found: int, known: bool, ceiling: bool
) -> None:
    """Say why a figure is missing, or less sure than it looks. ``found`` counts the networks hit but not known."""

    def named(rows: pd.Series) -> str:
        several = table["variable"].nunique() > 1
        names = table["estimator"] + " of " + table["variable"].astype(str) if several else table["estimator"]
        return listed(names[rows], most=len(table))

    besides = ", besides the known networks" if known else ""
    wanted = "holds anything" if draws.guided else "meets the condition"
    if design.bias:
        warn(f"The {design.name} design {design.bias}, so its estimates are biased.")
    if (negative := (table["variance"] < 0) | (table["variance_rb"] < 0)).any():
        warn(
            f"A variance estimate is negative for {named(negative)}, as an unbiased one can be. It is "
            "shown as it is; where `variance` is negative, the limits use the unimproved estimator's."
        )
    if (undefined := table["mean"].isna()).any():
        warn(f"The auxiliary variable is estimated as 0, so there is no ratio for {named(undefined)}.")
    if (table["estimator"] == "census").any():
        warn(f"All {draws.population_size:,} units were visited, so both limits are the true mean.")
    elif not draws.has_variance:
        warn("A variance needs two initial units, in every stratum if there are strata: there are no limits.")
    elif not found and not ceiling:
        warn(
            f"No initial unit {wanted}{besides}, so this sample cannot bound the total: clusters of any "
            "richness may have been missed. There are no limits without --ceiling."
        )
    else:
        if found < FEW_NETWORKS and not ceiling:
            warn(
                f"The initial sample hit only {counted(found, 'network')}{besides}. The limits rest on so few that "
                "they can miss by far: richer networks may have gone unseen. Report them as rough. To choose "
                "a larger initial sample for the next survey, run `geoacs acs plan`."
            )
        if (below := table["mean"] < table["lower"] - 1e-12 * table["lower"].abs()).any():
            warn(
                f"The total from {named(below)} is less than the sample saw, so it lies below its own lower limit."
            )
        if (unbounded := table["upper"].isna() & ~undefined).any():
            warn(
                f"There is no upper limit for {named(unbounded)}: the variance estimate is not above 0, "
                "or gives a limit below what was seen."
            )
