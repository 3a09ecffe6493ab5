"""The table of limits, which has a row for each variable, method and block size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from geoacs.core.errors import warn
from geoacs.reserves.figures import Figures
from geoacs.reserves.holes.variables import Variable
from geoacs.reserves.job import Job
from geoacs.reserves.seam import Means

Row = dict[str, Any]
"""Figures under the names of the table's columns, and a bootstrap's ``replicates``."""

_FIGURES = ("estimate", "lower", "upper", "variance")
_COLUMNS = (
    *("variable", "method", "block", *_FIGURES, "holes"),
    *("holes_per_window", "windows_per_replicate", "at_range"),
)


def row_of(variable: Variable, method: str, *, quietly: bool = False, **figures: Any) -> Row:
    """A method's figures as a row.

    If no value is negative, a lower limit below 0 is raised to 0: with a warning, unless ``quietly``.
    """
    if "replicates" in figures:
        figures["variance"] = figures["replicates"].var(ddof=1)
    if figures["lower"] < 0 <= variable.values.min():
        figures["lower"] = 0.0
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
        **figures,
    }


def first_of(figures: Figures, level: float) -> Row:
    """The estimate, limits and variance of the first block."""
    columns = (figures.estimate, *figures.limits(level), figures.variance)
    return {name: float(each[0]) for name, each in zip(_FIGURES, columns, strict=True)}


def tonnage_rows(rows: Sequence[Row], job: Job, means: Means | None) -> list[Row]:
    """One method's tonnage, from its ``rows``: ``area × mean thickness × density``.

    With ``means``, the thickness is estimated with its zeros over the whole lease, which brings in the error of
    the deposit's outline.
    """
    ground, name = job.ground, job.ground.measured.tonnage
    own = [row for row in rows if row["variable"] == ground.mass.name]
    if means is not None and (len(ground.barren) or not own):
        figures = first_of(job.seam.mass_in(means).times(job.lease_area * job.tonnes), job.level)
        return [row_of(replace(job.seam.mass, name=name), rows[0]["method"], **figures)]
    scale, scaled = ground.area * job.tonnes, ("estimate", "lower", "upper", "replicates")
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
