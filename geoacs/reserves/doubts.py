"""Warnings about what the limits cannot show."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from geoacs.core.errors import listed, warn
from geoacs.core.origin import source_of
from geoacs.kriging.fitting import warn_of_anisotropy
from geoacs.options.reserves import RESERVES
from geoacs.reserves.holes.deposit import near_hull
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.job import FEW_WINDOWS, Job

_MOST_UNDRILLED = 0.15
_MOST_OUTSIDE = 0.4
_ALIGNED = 0.25


def warn_of_doubts(job: Job, quoted: str, bootstrapped: bool, large_blocks: Sequence[float]) -> None:
    """Warn of undrilled ground, constant values, clustered holes and blocks that are too large."""
    warn_of_undrilled_ground(job)
    _warn_of_layout(job, quoted)
    if quoted in ("kriged", "lines") and job.can_krige:
        warn_of_unused_model(job, f"the {quoted} line")
    for variable in job.ground.reported:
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


def warn_of_undrilled_ground(job: Job) -> None:
    source = source_of(job.ground.holes, "the holes")
    ground, reach = job.ground, f"{job.reach:,.4g} {job.units.names()['length']}"
    cure = "The limits assume that it is like the drilled ground. Drill it, or leave it out with --boundary."
    if job.undrilled > _MOST_UNDRILLED:
        why = (
            "which is beyond the variogram's range"
            if job.has_range
            else "the longest distance that the variogram covers: it is still rising there, so its range is not known"
        )
        warn(f"{source}: {job.undrilled:.0%} of the deposit is over {reach} from every hole, {why}. {cure}")
    elif (
        outside := ground.deposit.difference(near_hull(ground.xy[ground.drilled])).area / ground.area
    ) > _MOST_OUTSIDE:
        warn(f"{source}: {outside:.0%} of the deposit lies beyond the outermost holes. {cure}")
    job.ground.warn_of_undrilled_ground()


def warn_of_unused_model(job: Job, figure: str) -> None:
    if job.variograms.model != RESERVES["model"].default and not job.variograms.held:
        warn(
            f"--model does not change {figure}, which averages over many variograms. To use one "
            f"{job.variograms.model} variogram instead, give its --nugget, --psill or --range too."
        )


def _warn_of_layout(job: Job, quoted: str) -> None:
    source = source_of(job.ground.holes, "the holes")
    if job.lines is not None and quoted != "lines":
        warn(
            f"{source}: the holes lie on {job.lines.count} lines, so these limits may be much too narrow. "
            "Add lines to --methods."
        )
    # The other methods allow for anisotropy, or need no variogram.
    elif quoted in ("estimation", "polygonal") and job.variograms.anisotropy is None:
        for variable in job.ground.reported:
            if _is_uneven(job, variable):
                warn_of_anisotropy(job.fits[variable.name], f'{source}, "{variable.name}"')


def _is_uneven(job: Job, variable: Variable) -> bool:
    """Whether the holes' nearest neighbours lie mostly along one direction.

    Only then does anisotropy move the error of the mean much: among evenly spread holes it averages out.
    """
    xy = job.ground.xy[variable.holes]
    steps = (xy[KDTree(xy).query(xy, k=[2, 3, 4, 5])[1]] - xy[:, None]) @ [1, 1j]
    return bool(abs(np.mean((steps / np.abs(steps)) ** 2)) > _ALIGNED)
