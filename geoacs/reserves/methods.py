"""The methods, and the table of their limits, with a row for each variable, method and block size.

To add one, write the function that gives its limits, enter it in `METHODS`, and add its name to the choices of
``methods`` in `geoacs.options.reserves`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import as_list, positive
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.limits import Means, t_limits
from geoacs.core.memory import require_memory
from geoacs.core.origin import source_of
from geoacs.core.work import each
from geoacs.reserves.bootstrap import (
    MOST_DECORRELATED,
    BlockBootstrap,
    BootstrapOptions,
    bootstrap_limits,
    decorrelated_errors,
    default_sizes,
)
from geoacs.reserves.holes.measurements import Variable
from geoacs.reserves.kriged import MOST_HOLES as MOST_KRIGED
from geoacs.reserves.lines import MOST_LINES
from geoacs.reserves.model import Estimator, ReserveModel
from geoacs.reserves.polygonal import estimation_variance, freedom_of, polygonal_variance
from geoacs.spatial.planes.projection import length_unit

Limits = dict[str, Any]
"""Numbers under the names of the table's columns, and a bootstrap's ``replicates``."""

_NUMBERS = ("estimate", "lower", "upper", "variance")
_OF_WINDOWS = ("holes_per_window", "windows_per_replicate", "at_range")
_COLUMNS = ("variable", "method", "block", *_NUMBERS, "holes", *_OF_WINDOWS)


@dataclass(frozen=True, kw_only=True)
class Evaluation(ReserveModel):
    """A reserve, with what the bootstraps need beside it."""

    bootstrap: BootstrapOptions
    seed: int
    executor: Executor | None

    @cached_property
    def block_sizes(self) -> list[float]:
        """The sizes that were asked for, in order; or else sizes from 0 to past the first variable's range."""
        deposit = self.deposit
        sizes = sorted({positive("block", size, or_zero=True) for size in as_list(self.bootstrap.block)})
        if sizes and sizes[-1] > deposit.extent:
            raise GeoacsError(
                f"A block of {sizes[-1]:g} is larger than the deposit, which is {deposit.extent:,.0f} "
                f"{length_unit(deposit.crs)} across. Choose smaller blocks, or leave out --block to get "
                "the default sizes."
            )
        first = deposit.variables[0]
        return sizes or list(default_sizes(self.range_of(first), deposit.spacing, deposit.extent))

    def nearest_range(self, variable: Variable, sizes: Sequence[float]) -> float:
        """The block size that is nearest the variable's range, which Tercan advises."""
        return min(sizes, key=lambda size: abs(size - self.range_of(variable)))

    def bootstrap_weights(self, variable: Variable) -> FloatArray:
        """The holes' weights in the bootstraps: equal, unless they are declustered."""
        return self.area_weights(variable) if self.bootstrap.decluster else np.ones(len(variable.holes))

    def block_bootstrap(self, variables: list[Variable], size: float) -> BlockBootstrap:
        """The bootstrap at one block size, of variables that are known at the same holes."""
        xy, weights = self.deposit.xy[variables[0].holes], self.bootstrap_weights(variables[0])
        options = self.bootstrap
        window, count, bca = options.window_of(size), options.replicates, options.limits == "bca"
        return BlockBootstrap(xy, weights, variables, window, count, self.level, bca, self.seed)


@dataclass(frozen=True)
class Method:
    """One way to get limits."""

    name: str
    limits: Callable[[Evaluation], Iterable[Limits]]
    reason: str
    """Why its line is quoted, when it is. It follows "Quote the … line:"."""
    bootstraps: Callable[[Evaluation], int] = lambda reserve: 0
    """The number of bootstraps that it runs for each variable."""
    obstacle: Callable[[Evaluation], str] = lambda reserve: ""
    """Why it cannot run on these holes, if it cannot."""
    estimator: Callable[[Evaluation], Estimator] | None = None
    """Its estimator over the whole lease, if its tonnage carries the error of the deposit's outline."""


def block(reserve: Evaluation) -> Iterator[Limits]:
    """Tercan's spatial block bootstrap, at each block size. `BlockBootstrap.run` has the formula."""
    sizes, groups = reserve.block_sizes, reserve.deposit.groups()
    bootstraps = [reserve.block_bootstrap(group, size) for group in groups for size in sizes]
    outcomes = each(BlockBootstrap.run, bootstraps, "Resampling", reserve.executor)
    for bootstrap, results in zip(bootstraps, outcomes, strict=True):
        size = bootstrap.window.size
        for variable, result in zip(bootstrap.variables, results, strict=True):
            at_range = size == reserve.nearest_range(variable, sizes)
            yield limits_of(variable, "block", block=size, at_range=at_range, **result._asdict())


def decorrelated(reserve: Evaluation) -> Iterator[Limits]:
    """Tercan's closing proposal: percentile limits from the replicates of `decorrelated_errors`."""
    for variable in reserve.deposit.variables:
        weights, rng = reserve.bootstrap_weights(variable), np.random.default_rng(reserve.seed)
        xy, residuals = reserve.deposit.xy[variable.holes], variable.linearised(weights)
        count, mean = reserve.bootstrap.replicates, variable.mean(weights)
        errors = decorrelated_errors(xy, residuals, weights, reserve.variogram(variable), count, rng)
        lower, upper = mean + bootstrap_limits(errors, reserve.level, None)
        yield limits_of(
            variable, "decorrelated", estimate=mean, lower=lower, upper=upper, replicates=mean + errors
        )


def polygonal(reserve: Evaluation) -> Iterator[Limits]:
    """The area-weighted mean with its `polygonal_variance`, which Tercan compares with the bootstrap."""
    for variable in reserve.deposit.variables:
        variance = polygonal_variance(reserve.deposit.cells(variable.holes), reserve.variogram(variable))
        yield _area_weighted(reserve, variable, "polygonal", variance)


def estimation(reserve: Evaluation) -> Iterator[Limits]:
    """The area-weighted mean with its full `estimation_variance`. It is not in Tercan's paper."""
    for variable in reserve.deposit.variables:
        cells = reserve.deposit.cells(variable.holes)
        variance = estimation_variance(cells, reserve.deposit.outline, reserve.variogram(variable))
        yield _area_weighted(reserve, variable, "estimation", variance)


def _area_weighted(reserve: Evaluation, variable: Variable, method: str, variance: float) -> Limits:
    """``mean ± t √variance``, with ``4 + n / 5`` degrees of freedom for n holes."""
    mean = variable.mean(reserve.area_weights(variable))
    lower, upper = t_limits(mean, variance, freedom_of(len(variable.holes)), reserve.level)
    return limits_of(variable, method, estimate=mean, lower=lower, upper=upper, variance=variance)


def kriged(reserve: Evaluation) -> Iterator[Limits]:
    """The block-kriged mean, averaged over variograms. `kriged_means` has the formula."""
    return _over_lease(reserve, "kriged", reserve.kriged)


def lines(reserve: Evaluation) -> Iterator[Limits]:
    """The same mean, with the lines of holes as the sample. `OnLines` has the formula."""
    return _over_lease(reserve, "lines", _on_lines(reserve))


def _on_lines(reserve: Evaluation) -> Estimator:
    return reserve.trusted(reserve.kriged if reserve.kriges_cutoffs else reserve.area_weighted)


def _over_lease(reserve: Evaluation, method: str, estimator: Estimator) -> Iterator[Limits]:
    for variable, over_lease in zip(reserve.deposit.reported, reserve.seam.variables, strict=True):
        means = reserve.seam.mean_of(over_lease, estimator)
        yield limits_of(variable, method, **first_of(means, reserve.level))


def _too_many(method: str, most: int, count: int) -> str:
    problem = f"The {method} method takes at most {most:,} holes, not {count:,}"
    return problem if count > most else ""


def _not_on_lines(reserve: Evaluation) -> str:
    problem = f"The lines method needs holes on 2 to {MOST_LINES} distant, parallel lines, and these are not"
    return "" if reserve.lines else problem


BLOCK = Method(
    "block",
    block,
    "the size nearest the range keeps most of the holes' correlation, and is cautious for this deposit",
    bootstraps=lambda reserve: len(reserve.block_sizes),
)
LINES = Method(
    "lines",
    lines,
    "the holes lie on a few lines, and no variogram can see between them, so the lines are the sample",
    obstacle=_not_on_lines,
    estimator=_on_lines,
)
METHODS = (
    BLOCK,
    Method(
        "decorrelated",
        decorrelated,
        "it allows for the holes' correlation, and is cautious for this deposit's own mean",
        bootstraps=lambda reserve: 1,
        obstacle=lambda reserve: _too_many(
            "decorrelated", MOST_DECORRELATED, max(len(each.holes) for each in reserve.deposit.variables)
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
        estimator=lambda reserve: reserve.area_weighted,
    ),
    Method(
        "kriged",
        kriged,
        "the holes are spread over the ground, and it gives the error in this deposit's own mean without "
        "trusting one fitted variogram",
        obstacle=lambda reserve: _too_many("kriged", MOST_KRIGED, len(reserve.deposit.drilled)),
        estimator=lambda reserve: reserve.kriged,
    ),
    LINES,
)
"""In the order of the table of limits, which ends with the method that is most to be trusted."""


def methods_to_run(wanted: Sequence[str], reserve: Evaluation) -> list[Method]:
    """The methods that are named, or else all that suit these holes."""
    chosen = []
    for method in (method for method in METHODS if method.name in wanted or not wanted):
        if not (problem := method.obstacle(reserve)):
            chosen.append(method)
        elif wanted:
            raise GeoacsError(f"{problem}. Give --methods without it.")
        elif method is not LINES:
            warn(f"{problem}: it is left out.")
    return chosen


def method_to_quote(methods: Sequence[Method], reserve: Evaluation) -> Method:
    """Of the methods that ran, the one whose line should be reported.

    The layout of the holes decides, through the methods that it lets run. The limits' widths never do.
    """
    quoted = methods[-1]
    if quoted.name == "estimation" and not reserve.can_krige:
        reason = (
            f"over {MOST_KRIGED:,} holes are too many to krige, and it too gives the error in this "
            "deposit's own mean"
        )
        return replace(quoted, reason=reason)
    if quoted.name == "kriged" and (reserve.variograms.held or reserve.lines):
        reason = "it gives the error in this deposit's own mean, if the variogram is right"
        return replace(quoted, reason=reason)
    return quoted


def limits_of(variable: Variable, method: str, **numbers: Any) -> Limits:
    """A method's estimate and limits as a row of the table.

    If no value is negative, a lower limit below 0 is raised to 0: with a warning, unless it is a percentile.
    """
    if "replicates" in numbers:
        numbers["variance"] = numbers["replicates"].var(ddof=1)
    if numbers["lower"] < 0 <= variable.values.min():
        numbers["lower"] = 0.0
        if method != "decorrelated":
            warn(
                f'"{variable.name}" is so skewed that a symmetric lower limit falls below 0, and is raised to it. '
                "A few high values carry the mean, so the upper limit may be too low as well."
            )
    names = {"variable": variable.name, "method": method}
    return names | {"holes": len(variable.holes), "at_range": False} | numbers


def first_of(means: Means, level: float) -> Limits:
    """The estimate, limits and variance of the first block."""
    columns = (means.estimate, *means.limits(level), means.variance)
    return {name: float(each[0]) for name, each in zip(_NUMBERS, columns, strict=True)}


def _tonnages(limits: Sequence[Limits], reserve: Evaluation, estimator: Estimator | None) -> list[Limits]:
    """One method's tonnage, from its ``limits``: ``area × mean thickness × density``.

    With an ``estimator``, the thickness is estimated with its zeros over the whole lease, which brings in the error of
    the deposit's outline.
    """
    deposit, name = reserve.deposit, reserve.deposit.measured.tonnage
    own = [row for row in limits if row["variable"] == deposit.mass.name]
    if estimator is not None and (len(deposit.barren) or not own):
        means = first_of(reserve.tonnage(reserve.seam, estimator), reserve.level)
        return [limits_of(replace(reserve.seam.mass, name=name), limits[0]["method"], **means)]
    scale = deposit.area * reserve.tonnes
    scales = dict.fromkeys(("estimate", "lower", "upper", "replicates"), scale) | {"variance": scale**2}
    return [
        row | {key: row[key] * by for key, by in scales.items() if key in row} | {"variable": name}
        for row in own
    ]


def limits_by(methods: Sequence[Method], reserve: Evaluation) -> list[Limits]:
    """Every method's limits, by variable, and then those of the tonnage."""
    deposit, variables = reserve.deposit, len(reserve.deposit.variables)
    has_tonnage, replicates = deposit.measured.density is not None, reserve.bootstrap.replicates
    # The result keeps every replicate of every bootstrap, and making one takes a few more arrays as long.
    if bootstraps := sum(method.bootstraps(reserve) for method in methods) * (variables + has_tonnage):
        require_memory(
            8 * replicates * (bootstraps + 4 * variables + 2),
            f"Keeping {replicates:,} replicates of {counted(bootstraps, 'bootstrap')}",
            "Lower --replicates, or give fewer sizes with --block.",
        )
    names, means, tonnages = [variable.name for variable in deposit.reported], [], []
    if has_tonnage:
        reserve.units.warn_of_tonnage(source_of(deposit.holes, "the holes"))
        reserve.units.warn_of_density(deposit.measured.densities)
    for method in methods:
        own = list(method.limits(reserve))
        means += [row for row in own if row["variable"] in names]
        if has_tonnage:
            tonnages += _tonnages(own, reserve, method.estimator(reserve) if method.estimator else None)
    return sorted(means, key=lambda row: names.index(row["variable"])) + tonnages


def table_of(limits: Sequence[Limits], quoted: str, large_blocks: Sequence[float]) -> pd.DataFrame:
    """The table, with marks on the rows of the ``quoted`` method and on those whose blocks are too large."""
    table = pd.DataFrame(limits, columns=_COLUMNS).astype({"block": float})
    table["quote"] = table["method"].eq(quoted) & (table["at_range"] | table["block"].isna())
    table["few_windows"] = table["block"].isin(large_blocks)
    return table
