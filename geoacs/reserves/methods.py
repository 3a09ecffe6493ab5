"""The methods, each giving rows of the table of limits.

To add one, write the function that gives its rows, enter it in `METHODS`, and add its name to the choices of
``methods`` in `geoacs.options.reserves`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from geoacs.core.checks import one_of
from geoacs.core.errors import GeoacsError, warn
from geoacs.core.limits import Means
from geoacs.core.work import each
from geoacs.options.reserves import RESERVES
from geoacs.reserves.bootstrap import BlockBootstrap, bootstrap_limits
from geoacs.reserves.holes.measurements import Variable
from geoacs.reserves.kriged.means import MOST_HOLES as MOST_KRIGED
from geoacs.reserves.lines import MOST_LINES
from geoacs.reserves.model import Estimator, ReserveModel
from geoacs.reserves.polygonal import estimation_variance, freedom_of, polygonal_variance
from geoacs.reserves.resampling.decorrelated import MOST_HOLES, decorrelated_errors

Row = dict[str, Any]
"""Figures under the names of the table's columns, and a bootstrap's ``replicates``."""

_FIGURES = ("estimate", "lower", "upper", "variance")
_COLUMNS = (
    *("variable", "method", "block", *_FIGURES, "holes"),
    *("holes_per_window", "windows_per_replicate", "at_range"),
)


@dataclass(frozen=True)
class Method:
    """One way to get limits."""

    name: str
    rows: Callable[[ReserveModel], Iterable[Row]]
    reason: str
    """Why its line is quoted, when it is. It follows "Quote the … line:"."""
    bootstraps: Callable[[ReserveModel], int] = lambda reserve: 0
    """The number of bootstraps that it runs for each variable."""
    obstacle: Callable[[ReserveModel], str] = lambda reserve: ""
    """Why it cannot run on these holes, if it cannot."""
    estimator: Callable[[ReserveModel], Estimator] | None = None
    """Its estimator over the whole lease, if its tonnage carries the error of the deposit's outline."""


def block(reserve: ReserveModel) -> Iterator[Row]:
    """Tercan's spatial block bootstrap, at each block size. `BlockBootstrap.run` has the formula."""
    sizes = reserve.block_sizes
    bootstraps = [
        reserve.block_bootstrap(group, size) for group in reserve.deposit.groups() for size in sizes
    ]
    outcomes = each(BlockBootstrap.run, bootstraps, "Resampling", reserve.executor)
    for bootstrap, results in zip(bootstraps, outcomes, strict=True):
        size = bootstrap.window.size
        for variable, result in zip(bootstrap.variables, results, strict=True):
            at_range = size == reserve.nearest_range(variable, sizes)
            yield row_of(variable, "block", block=size, at_range=at_range, **result._asdict())


def decorrelated(reserve: ReserveModel) -> Iterator[Row]:
    """Tercan's closing proposal: percentile limits from the replicates of `decorrelated_errors`."""
    for variable in reserve.deposit.variables:
        weights, rng = reserve.bootstrap_weights(variable), np.random.default_rng(reserve.seed)
        xy, residuals = reserve.deposit.xy[variable.holes], variable.linearised(weights)
        errors = decorrelated_errors(
            xy, residuals, weights, reserve.variogram(variable), reserve.replicates, rng
        )
        mean = variable.mean(weights)
        lower, upper = mean + bootstrap_limits(errors, reserve.level, None)
        yield row_of(
            variable,
            "decorrelated",
            quietly=True,
            estimate=mean,
            lower=lower,
            upper=upper,
            replicates=mean + errors,
        )


def polygonal(reserve: ReserveModel) -> Iterator[Row]:
    """The area-weighted mean with its `polygonal_variance`, which Tercan compares with the bootstrap."""
    for variable in reserve.deposit.variables:
        variance = polygonal_variance(reserve.deposit.cells(variable.holes), reserve.variogram(variable))
        yield _area_weighted(reserve, variable, "polygonal", variance)


def estimation(reserve: ReserveModel) -> Iterator[Row]:
    """The area-weighted mean with its full `estimation_variance`. It is not in Tercan's paper."""
    for variable in reserve.deposit.variables:
        cells = reserve.deposit.cells(variable.holes)
        variance = estimation_variance(cells, reserve.deposit.outline, reserve.variogram(variable))
        yield _area_weighted(reserve, variable, "estimation", variance)


def _area_weighted(reserve: ReserveModel, variable: Variable, method: str, variance: float) -> Row:
    """``mean ± t √variance``, with ``4 + n / 5`` degrees of freedom for n holes."""
    mean = variable.mean(reserve.area_weights(variable))
    half_width = stdtrit(freedom_of(len(variable.holes)), (1 + reserve.level) / 2) * np.sqrt(variance)
    lower, upper = mean - half_width, mean + half_width
    return row_of(variable, method, estimate=mean, lower=lower, upper=upper, variance=variance)


def kriged(reserve: ReserveModel) -> Iterator[Row]:
    """The block-kriged mean, averaged over variograms. `kriged_means` has the formula."""
    return _over_lease(reserve, "kriged", reserve.kriged)


def lines(reserve: ReserveModel) -> Iterator[Row]:
    """The same mean, with the lines of holes as the sample. `OnLines` has the formula."""
    return _over_lease(reserve, "lines", _on_lines(reserve))


def _on_lines(reserve: ReserveModel) -> Estimator:
    return reserve.trusted(reserve.kriged if reserve.can_krige else reserve.area_weighted)


def _over_lease(reserve: ReserveModel, method: str, estimator: Estimator) -> Iterator[Row]:
    for variable, over_lease in zip(reserve.deposit.reported, reserve.seam.variables, strict=True):
        yield row_of(variable, method, **first_of(reserve.seam.mean_of(over_lease, estimator), reserve.level))


def _too_many(method: str, most: int, count: int) -> str:
    problem = f"The {method} method holds a dense matrix, for at most {most:,} holes, not {count:,}"
    return problem if count > most else ""


def _not_on_lines(reserve: ReserveModel) -> str:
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
            "decorrelated", MOST_HOLES, max(len(each.holes) for each in reserve.deposit.variables)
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


def methods_to_run(wanted: Sequence[str], reserve: ReserveModel) -> list[Method]:
    """The methods that are named, or else all that suit these holes."""
    choices = RESERVES["methods"].choices
    names, chosen = {one_of("methods", name, choices) for name in wanted or choices}, []
    for method in (method for method in METHODS if method.name in names):
        if not (problem := method.obstacle(reserve)):
            chosen.append(method)
        elif wanted:
            raise GeoacsError(f"{problem}. Give --methods without it.")
        elif method is not LINES:
            warn(f"{problem}: it is left out.")
    return chosen


def method_to_quote(methods: Sequence[Method], reserve: ReserveModel) -> Method:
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
        return replace(
            quoted, reason="it gives the error in this deposit's own mean, if the variogram is right"
        )
    return quoted


def row_of(variable: Variable, method: str, *, quietly: bool = False, **means: Any) -> Row:
    """A method's figures as a row.

    If no value is negative, a lower limit below 0 is raised to 0: with a warning, unless ``quietly``.
    """
    if "replicates" in means:
        means["variance"] = means["replicates"].var(ddof=1)
    if means["lower"] < 0 <= variable.values.min():
        means["lower"] = 0.0
        if not quietly:
            warn(
                f'"{variable.name}" is so skewed that a symmetric lower limit falls below 0, and is raised to it. '
                "A few high values carry the mean, so the upper limit may be too low as well."
            )
    return {
        "variable": variable.name,
        "method": method,
        "holes": len(variable.holes),
        "at_range": False,
        **means,
    }


def first_of(means: Means, level: float) -> Row:
    """The estimate, limits and variance of the first block."""
    columns = (means.estimate, *means.limits(level), means.variance)
    return {name: float(each[0]) for name, each in zip(_FIGURES, columns, strict=True)}


def tonnage_rows(rows: Sequence[Row], reserve: ReserveModel, estimator: Estimator | None) -> list[Row]:
    """One method's tonnage, from its ``rows``: ``area × mean thickness × density``.

    With ``means``, the thickness is estimated with its zeros over the whole lease, which brings in the error of
    the deposit's outline.
    """
    deposit, name = reserve.deposit, reserve.deposit.measured.tonnage
    own = [row for row in rows if row["variable"] == deposit.mass.name]
    if estimator is not None and (len(deposit.barren) or not own):
        means = first_of(
            reserve.seam.mass_in(estimator).times(reserve.lease_area * reserve.tonnes), reserve.level
        )
        return [row_of(replace(reserve.seam.mass, name=name), rows[0]["method"], **means)]
    scale, scaled = deposit.area * reserve.tonnes, ("estimate", "lower", "upper", "replicates")
    return [
        row
        | {key: row[key] * scale for key in scaled if key in row}
        | {"variable": name, "variance": row["variance"] * scale**2}
        for row in own
    ]


def table_of(rows: Sequence[Row], quoted: str, large_blocks: Sequence[float]) -> pd.DataFrame:
    """The rows, with marks on those of the ``quoted`` method and on those whose blocks are too large."""
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"block": float})
    table["quote"] = table["method"].eq(quoted) & (table["at_range"] | table["block"].isna())
    table["few_windows"] = table["block"].isin(large_blocks)
    return table
