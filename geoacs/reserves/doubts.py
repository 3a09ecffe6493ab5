"""Warnings about what the limits cannot show."""

from collections.abc import Sequence

import numpy as np

from geoacs.core.errors import listed, warn
from geoacs.reserves.job import FEW_WINDOWS, Job


def warn_of_doubts(job: Job, bootstrapped: bool, large_blocks: Sequence[float]) -> None:
    """Warn of undrilled ground, constant values, clustered holes and blocks that are too large."""
    job.ground.warn_of_undrilled_ground()
    for variable in job.ground.variables:
        even = np.ones(len(variable.holes))
        plain, weighted = variable.mean(even), variable.mean(job.area_weights(variable))
        error = variable.linearised(even).std(ddof=1) / np.sqrt(len(even))
        if not np.ptp(variable.values):
            warn(f'"{variable.name}" is the same in every hole, so its limits have no width.')
        elif bootstrapped and not job.decluster and abs(weighted - plain) > error:
            warn(
                f'The holes are unevenly spread: weighting them by area moves the mean of "{variable.name}" from '
                f"{plain:.5g} to {weighted:.5g}, by {abs(weighted - plain) / error:.1f} standard errors. The "
                "bootstrap limits ignore that: add --decluster."
            )
    if large_blocks:
        warn(
            f"Fewer than {FEW_WINDOWS} windows of size {listed(f'{size:g}' for size in large_blocks)} fit in the "
            "deposit. Replicates then resemble each other, and those limits shrink for that reason alone. "
            "Choose smaller sizes with --block."
        )
