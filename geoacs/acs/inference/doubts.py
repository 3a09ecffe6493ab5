"""The reasons why a figure of one sample is missing, or less sure than it looks."""

import pandas as pd

from geoacs.acs.growth.designs import Design
from geoacs.core.errors import counted, listed, warn
from geoacs.sampling.initial_draws import Draws

FEW_NETWORKS = 5


def warn_of_doubts(
    table: pd.DataFrame, draws: Draws, design: Design, found: int, *, known: bool, ceiling: bool
) -> None:
    """Warn of each doubt about a table of estimates. ``found`` counts the networks hit, but not the known ones."""

    def named(rows: pd.Series) -> str:
        several = table["variable"].nunique() > 1
        names = table["estimator"] + " of " + table["variable"].astype(str) if several else table["estimator"]
        return listed(names[rows], most=len(table))

    besides = ", besides the known networks" if known else ""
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
            f"No initial unit meets the condition{besides}, so this sample cannot bound the total: clusters of any "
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
