"""The methods, each giving rows of the table of limits.

To add one, write the function that gives its rows, enter it in `METHODS`, and add its name to the choices of
``methods`` in `geoacs.options.reserves`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from geoacs.core.checks import one_of
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.work import each
from geoacs.options.reserves import RESERVES
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.job import Job
from geoacs.reserves.kriged.means import MOST_HOLES as MOST_KRIGED
from geoacs.reserves.lines import MOST_LINES
from geoacs.reserves.resampling.blocks import BlockBootstrap
from geoacs.reserves.resampling.bootstrap import bootstrap_limits
from geoacs.reserves.resampling.decorrelated import MOST_HOLES, decorrelated_errors
from geoacs.reserves.rows import Row, first_of, row_of
from geoacs.reserves.seam import Means
from geoacs.reserves.variances import estimation_variance, freedom_of, polygonal_variance


@dataclass(frozen=True)
class Method:
    """One way to get limits."""

    name: str
    rows: Callable[[Job], Iterable[Row]]
    reason: str
    """Why its line is quoted, when it is. It follows "Quote the … line:"."""
    bootstraps: Callable[[Job], int] = lambda job: 0
    """The number of bootstraps that it runs for each variable."""
    obstacle: Callable[[Job], str] = lambda job: ""
    """Why it cannot run on these holes, if it cannot."""
    means: Callable[[Job], Means] | None = None
    """Its estimator over the whole lease, if its tonnage carries the error of the deposit's outline."""


def block(job: Job) -> Iterator[Row]:
    """Tercan's spatial block bootstrap, at each block size. `BlockBootstrap.run` has the formula."""
    sizes = job.block_sizes
    bootstraps = [job.block_bootstrap(group, size) for group in job.ground.groups() for size in sizes]
    outcomes = each(BlockBootstrap.run, bootstraps, "Resampling", job.executor)
    for bootstrap, results in zip(bootstraps, outcomes, strict=True):
        size = bootstrap.window.size
        for variable, result in zip(bootstrap.variables, results, strict=True):
            at_range = size == job.nearest_range(variable, sizes)
            yield row_of(variable, "block", block=size, at_range=at_range, **result._asdict())


def decorrelated(job: Job) -> Iterator[Row]:
    """Tercan's closing proposal: percentile limits from the replicates of `decorrelated_errors`."""
    for variable in job.ground.variables:
        weights, rng = job.bootstrap_weights(variable), np.random.default_rng(job.seed)
        xy, residuals = job.ground.xy[variable.holes], variable.linearised(weights)
        errors = decorrelated_errors(xy, residuals, weights, job.variogram(variable), job.replicates, rng)
        mean = variable.mean(weights)
        lower, upper = mean + bootstrap_limits(errors, job.level, None)
        yield row_of(
            variable,
            "decorrelated",
            quietly=True,
            estimate=mean,
            lower=lower,
            upper=upper,
            replicates=mean + errors,
        )


def polygonal(job: Job) -> Iterator[Row]:
    """The area-weighted mean with its `polygonal_variance`, which Tercan compares with the bootstrap."""
    for variable in job.ground.variables:
        variance = polygonal_variance(job.ground.cells(variable.holes), job.variogram(variable))
        yield _area_weighted(job, variable, "polygonal", variance)


def estimation(job: Job) -> Iterator[Row]:
    """The area-weighted mean with its full `estimation_variance`. It is not in Tercan's paper."""
    for variable in job.ground.variables:
        cells = job.ground.cells(variable.holes)
        variance = estimation_variance(cells, job.ground.deposit, job.variogram(variable))
        yield _area_weighted(job, variable, "estimation", variance)


def _area_weighted(job: Job, variable: Variable, method: str, variance: float) -> Row:
    """``mean ± t √variance``, with ``4 + n / 5`` degrees of freedom for n holes."""
    mean = variable.mean(job.area_weights(variable))
    half_width = stdtrit(freedom_of(len(variable.holes)), (1 + job.level) / 2) * np.sqrt(variance)
    lower, upper = mean - half_width, mean + half_width
    return row_of(variable, method, estimate=mean, lower=lower, upper=upper, variance=variance)


def kriged(job: Job) -> Iterator[Row]:
    """The block-kriged mean, averaged over variograms. `kriged_means` has the formula."""
    return _over_lease(job, "kriged", job.kriged)


def lines(job: Job) -> Iterator[Row]:
    """The same mean, with the lines of holes as the sample. `OnLines` has the formula."""
    return _over_lease(job, "lines", _on_lines(job))


def _on_lines(job: Job) -> Means:
    return job.trusted(job.kriged if job.can_krige else job.area_weighted)


def _over_lease(job: Job, method: str, means: Means) -> Iterator[Row]:
    for variable, over_lease in zip(job.ground.reported, job.seam.variables, strict=True):
        yield row_of(variable, method, **first_of(job.seam.mean_of(over_lease, means), job.level))


def _too_many(method: str, most: int, count: int) -> str:
    problem = f"The {method} method holds a dense matrix, for at most {most:,} holes, not {count:,}"
    return problem if count > most else ""


def _not_on_lines(job: Job) -> str:
    problem = f"The lines method needs holes on 2 to {MOST_LINES} distant, parallel lines, and these are not"
    return "" if job.lines else problem


BLOCK = Method(
    "block",
    block,
    "the size nearest the range keeps most of the holes' correlation, and is cautious for this deposit",
    bootstraps=lambda job: len(job.block_sizes),
)
LINES = Method(
    "lines",
    lines,
    "the holes lie on a few lines, and no variogram can see between them, so the lines are the sample",
    obstacle=_not_on_lines,
    means=_on_lines,
)
METHODS = (
    BLOCK,
    Method(
        "decorrelated",
        decorrelated,
        "it allows for the holes' correlation, and is cautious for this deposit's own mean",
        bootstraps=lambda job: 1,
        obstacle=lambda job: _too_many(
            "decorrelated", MOST_HOLES, max(len(each.holes) for each in job.ground.variables)
        ),
    ),
    Method(
        "polygonal",
        polygonal,
        "it gives the error in this deposit's own mean, if the cells' errors are independent",
    ),
    Method(
        "estimation",
        estimation,
        "it gives the error in this deposit's own mean, allowing for where the holes are. The block "
        "limits also ask how another deposit of the same kind might differ, and so are usually wider",
        means=lambda job: job.area_weighted,
    ),
    Method(
        "kriged",
        kriged,
        "the holes are spread over the ground, and it gives the error in this deposit's own mean without "
        "trusting one fitted variogram",
        obstacle=lambda job: _too_many("kriged", MOST_KRIGED, len(job.ground.drilled)),
        means=lambda job: job.kriged,
    ),
    LINES,
)
"""In the order of the table of limits, which ends with the method that is most to be trusted."""


def methods_to_run(wanted: Sequence[str], job: Job) -> list[Method]:
    """The methods that are named, or else all that suit these holes."""
    choices = RESERVES["methods"].choices
    names, chosen = {one_of("methods", name, choices) for name in wanted or choices}, []
    for method in (method for method in METHODS if method.name in names):
        if not (problem := method.obstacle(job)):
            chosen.append(method)
        elif wanted:
            raise GeoacsError(f"{problem}. Give --methods without it.")
        elif method is not LINES:
            warn(f"{problem}: it is left out.")
    return chosen


def method_to_quote(methods: Sequence[Method], job: Job) -> Method:
    """Of the methods that ran, the one whose line should be reported.

    The layout of the holes decides, through the methods that it lets run. The limits' widths never do.
    """
    quoted = methods[-1]
    if quoted.name == "estimation" and not job.can_krige:
        reason = (
            f"over {MOST_KRIGED:,} holes are too many to krige, and it too gives the error in this "
            "deposit's own mean"
        )
        return replace(quoted, reason=reason)
    if quoted.name == "kriged" and (job.variograms.held or job.lines):
        return replace(
            quoted, reason="it gives the error in this deposit's own mean, if the variogram is right"
        )
    return quoted
