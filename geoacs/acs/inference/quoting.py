"""One sample's table of estimates: its limits, the line to quote, and the reasons to doubt it."""

import numpy as np
import pandas as pd

from geoacs.acs.growth.designs import Design
from geoacs.acs.inference.intervals import confidence_limits, variance_for_limits
from geoacs.core.arrays import FloatArray
from geoacs.core.errors import counted, listed, warn
from geoacs.sampling.initial_draws import Draws

FEW_NETWORKS = 5
_BEST_FIRST = (
    "census",
    "ht-rb",
    "ht-edge",
    "ht",
    "hh-rb",
    "hh-networks",
    "hh-edge",
    "hh",
    "ht-rb-ratio",
    "ht-ratio",
)


def with_limits(
    rows: pd.DataFrame, draws: Draws, seen: FloatArray, size: int, found: int, scale: str, level: float
) -> pd.DataFrame:
    """The table of estimates, with totals and limits. ``seen`` holds the values of the final sample."""
    mean = rows["mean"].to_numpy()
    lower, upper = confidence_limits(
        mean,
        variance_for_limits(rows["variance"], rows["unimproved"]),
        scale=scale,
        level=level,
        degrees_of_freedom=draws.degrees_of_freedom,
        seen=seen.sum() / size if seen.min() >= 0 else None,
        found=found > 0,
    )
    if len(seen) == size:  # every unit was visited, so the mean is known
        lower = upper = np.full(len(rows), seen.mean())
    table = rows.drop(columns="unimproved").rename_axis("estimator").reset_index()
    variances = table[["variance", "variance_rb"]]
    table[variances.columns] = variances.mask((variances < 0) & (variances > -1e-14 * seen.max() ** 2), 0.0)
    return table.assign(
        lower=lower, upper=upper, total=mean * size, total_lower=lower * size, total_upper=upper * size
    )


def to_quote(rows: pd.DataFrame, found: int) -> str:
    """The best unbiased estimator, or its ratio version where enough networks show that to be better."""
    best = next((name for name in _BEST_FIRST if name in rows.index), rows.index[0])
    ratio, variance = f"{best}-ratio", rows["unimproved"]
    return (
        ratio if ratio in rows.index and found >= FEW_NETWORKS and variance[ratio] < variance[best] else best
    )


def warn_of_doubts(table: pd.DataFrame, draws: Draws, design: Design, found: int, size: int) -> None:
    """Say why a figure is missing, or less sure than it looks. ``found`` counts the networks hit."""

    def named(rows: pd.Series) -> str:
        return listed(table["estimator"][rows], most=len(table))

    if design.bias:
        warn(f"The {design.name} design {design.bias}, so its estimates are biased.")
    if (negative := (table["variance"] < 0) | (table["variance_rb"] < 0)).any():
        warn(
            f"A variance estimate is negative for {named(negative)}, as an unbiased one can be. It is "
            "shown as it is; where `variance` is negative, the limits use the unimproved estimator's."
        )
    if (undefined := table["mean"].isna()).any():
        warn(f"The auxiliary variable is estimated as 0, so there is no ratio for {named(undefined)}.")
    if (table["lower"] == table["upper"]).any():
        warn(f"All {size:,} units were visited, so both limits are the true mean.")
    elif not draws.has_variance:
        warn("A variance needs two initial units, in every stratum if there are strata: there are no limits.")
    elif not found:
        warn(
            "No initial unit meets the condition, so this sample cannot bound the total: clusters of any "
            "richness may have been missed. There are no limits."
        )
    else:
        if found < FEW_NETWORKS:
            warn(
                f"The initial sample hit only {counted(found, 'network')}. The limits rest on so few that "
                "they can miss by far: richer networks may have gone unseen. Report them as rough. To choose "
                "a larger initial sample for the next survey, run `geoacs acs plan`."
            )
        if (below := table["mean"] < table["lower"]).any():
            warn(
                f"The total from {named(below)} is less than the sample saw, so it lies below its own lower limit."
            )
        if (unbounded := table["upper"].isna() & ~undefined).any():
            warn(
                f"There is no upper limit for {named(unbounded)}: the variance estimate is not above 0, "
                "or gives a limit below what was seen."
            )
