"""The methods, each giving rows of the table of limits.

To add one, write the function that gives its rows, enter it in `METHODS`, and add its name to the choices of
``methods`` in `geoacs.options.reserves`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from geoacs.core.checks import one_of
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.work import each
from geoacs.options.reserves import RESERVES
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.job import Job
from geoacs.reserves.resampling.blocks import BlockBootstrap
from geoacs.reserves.resampling.bootstrap import bootstrap_limits
from geoacs.reserves.resampling.decorrelated import MOST_HOLES, decorrelated_errors
from geoacs.reserves.rows import Row, row_of
from geoacs.reserves.variances import estimation_variance, polygonal_variance


@dataclass(frozen=True)
class Method:
    """One way to get limits."""

    name: str
    rows: Callable[[Job], Iterable[Row]]
    reason: str
    """Why its line is quoted, when it is. It follows "Quote the … line:"."""
    bootstraps: Callable[[Job], int] = lambda job: 0
    """The number of bootstraps that it runs for each variable."""
    most_holes: int | None = None
    """Its limit on holes, if it holds a dense matrix."""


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
    # A fitted variogram is less certain than a sample variance: on simulated deposits of 169 holes,
    # these variances vary by a quarter, as one with 35 to 40 degrees of freedom does.
    half_width = stdtrit(4 + len(variable.holes) / 5, (1 + job.level) / 2) * np.sqrt(variance)
    lower, upper = mean - half_width, mean + half_width
    return row_of(variable, method, estimate=mean, lower=lower, upper=upper, variance=variance)


BLOCK = Method(
    "block",
    block,
    "the size nearest the range keeps most of the holes' correlation, and is cautious for this deposit",
    bootstraps=lambda job: len(job.block_sizes),
)
METHODS = (
    BLOCK,
    Method(
        "decorrelated",
        decorrelated,
        "it allows for the holes' correlation, and is cautious for this deposit's own mean",
        bootstraps=lambda job: 1,
        most_holes=MOST_HOLES,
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
    ),
)
"""In the order of the table of limits, which ends with the method that is most to be trusted."""


def methods_to_run(wanted: Sequence[str], ground: Ground) -> list[Method]:
    """The methods that are named, or else all that can take this many holes."""
    choices = RESERVES["methods"].choices
    names = {one_of("methods", name, choices) for name in wanted or choices}
    count, chosen = max(len(variable.holes) for variable in ground.variables), []
    for method in (method for method in METHODS if method.name in names):
        if method.most_holes is None or count <= method.most_holes:
            chosen.append(method)
            continue
        problem = (
            f"The {method.name} method holds a dense matrix, for at most {method.most_holes:,} holes, "
            f"not {count:,}"
        )
        if wanted:
            raise GeoacsError(f"{problem}. Give --methods without it.")
        warn(f"{problem}: it is left out.")
    return chosen


def method_to_quote(methods: Sequence[Method]) -> Method:
    """Of the methods that ran, the one whose line should be reported."""
    return methods[-1]
