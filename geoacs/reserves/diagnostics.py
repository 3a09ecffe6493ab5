"""Warnings about what the limits cannot show."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from geoacs.core.errors import listed, warn
from geoacs.core.origin import source_of
from geoacs.kriging.fitting import warn_of_anisotropy
from geoacs.options.reserves import RESERVES
from geoacs.reserves.bootstrap import FEW_WINDOWS
from geoacs.reserves.holes.deposit import near_hull
from geoacs.reserves.holes.measurements import Variable
from geoacs.reserves.model import ReserveModel

_MOST_UNDRILLED = 0.15
_MOST_OUTSIDE = 0.4
_ALIGNED = 0.25


def diagnose(reserve: ReserveModel, quoted: str, unweighted: bool, large_blocks: Sequence[float]) -> None:
    """Warn of undrilled ground, constants, clustered holes in an ``unweighted`` bootstrap, and large blocks."""
    warn_of_undrilled_ground(reserve)
    _warn_of_layout(reserve, quoted)
    if quoted in ("kriged", "lines") and reserve.can_krige:
        warn_of_unused_model(reserve, f"the {quoted} line")
    moves = []
    for variable in reserve.deposit.reported:
        even = np.ones(len(variable.holes))
        plain, weighted = variable.mean(even), variable.mean(reserve.area_weights(variable))
        error = variable.linearised(even).std(ddof=1) / np.sqrt(len(even))
        if not np.ptp(variable.values):
            warn(f'"{variable.name}" is the same in every hole, so its limits have no width.')
        elif unweighted and abs(weighted - plain) > error:
            errors = abs(weighted - plain) / error
            moves.append(
                f'"{variable.name}" from {plain:.5g} to {weighted:.5g}, by {errors:.1f} standard errors'
            )
    if moves:
        warn(
            f"The holes are unevenly spread: weighting them by area moves the mean of {'; and of '.join(moves)}. The "
            "bootstrap limits ignore that: add --decluster."
        )
    if large_blocks:
        warn(
            f"Fewer than {FEW_WINDOWS} windows of size {listed(f'{size:g}' for size in large_blocks)} fit in the "
            "deposit. Replicates then resemble each other, and those limits shrink for that reason alone. "
            "Choose smaller sizes with --block."
        )


def warn_of_undrilled_ground(reserve: ReserveModel) -> None:
    source = source_of(reserve.deposit.holes, "the holes")
    deposit, influence = reserve.deposit, f"{reserve.influence:,.4g} {reserve.units.names()['length']}"
    cure = "The limits assume that it is like the drilled ground. Drill it, or leave it out with --boundary."
    outside = deposit.outline.difference(near_hull(deposit.xy[deposit.drilled])).area / deposit.area
    if reserve.undrilled > _MOST_UNDRILLED:
        why = "the longest distance that the variogram covers: it is still rising there, so its range is not known"
        why = "which is beyond the variogram's range" if reserve.has_range else why
        warn(
            f"{source}: {reserve.undrilled:.0%} of the deposit is over {influence} from every hole, {why}. {cure}"
        )
    elif outside > _MOST_OUTSIDE:
        warn(f"{source}: {outside:.0%} of the deposit lies beyond the outermost holes. {cure}")
    reserve.deposit.warn_of_undrilled_ground()


def warn_of_unused_model(reserve: ReserveModel, figure: str) -> None:
    if reserve.variograms.family != RESERVES["model"].default and not reserve.variograms.held:
        warn(
            f"--model does not change {figure}, which averages over many variograms. To use one "
            f"{reserve.variograms.family} variogram instead, give its --nugget, --psill or --range too."
        )


def _warn_of_layout(reserve: ReserveModel, quoted: str) -> None:
    source = source_of(reserve.deposit.holes, "the holes")
    if reserve.lines is not None and quoted != "lines":
        warn(
            f"{source}: the holes lie on {reserve.lines.count} lines, so these limits may be much too narrow. "
            "Add lines to --methods."
        )
    # The other methods allow for anisotropy, or need no variogram.
    elif (
        quoted in ("estimation", "polygonal") and reserve.variograms.for_other_variables().anisotropy is None
    ):
        for variable in reserve.deposit.reported:
            if _is_uneven(reserve, variable):
                warn_of_anisotropy(reserve.fits[variable.name], f'{source}, "{variable.name}"')


def _is_uneven(reserve: ReserveModel, variable: Variable) -> bool:
    """Whether the holes' nearest neighbours lie mostly along one direction.

    Only then does anisotropy move the error of the mean much: among evenly spread holes it averages out.
    """
    xy = reserve.deposit.xy[variable.holes]
    steps = (xy[KDTree(xy).query(xy, k=[2, 3, 4, 5])[1]] - xy[:, None]) @ [1, 1j]
    return bool(abs(np.mean((steps / np.abs(steps)) ** 2)) > _ALIGNED)
