"""The table of limits, which has a row for each variable, method and block size."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from geoacs.core.errors import source_of, warn
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import Variable
from geoacs.spatial.planes.projection import length_unit
from geoacs.tables.columns import unused_name

Row = dict[str, Any]
"""Figures under the names of the table's columns, and a bootstrap's ``replicates``."""

_COLUMNS = (
    *("variable", "method", "block", "estimate", "lower", "upper", "variance", "holes"),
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


def tonnage_rows(rows: Sequence[Row], ground: Ground, density: float) -> list[Row]:
    """``area × mean thickness × density``, for each row of the thickness."""
    if ground.crs is None:
        warn(
            f"{source_of(ground.holes, 'the holes')} has no CRS, so for the tonnage metres are assumed. If the "
            "coordinates are in feet or degrees, it is wrong. Set the CRS with --crs."
        )
    elif (unit := length_unit(ground.crs)) != "m":
        unit = ground.crs.axis_info[0].unit_name if unit == "map units" else unit
        warn(
            f"The area is in square {unit}: the tonnage needs thickness in {unit} and density per cubic {unit}."
        )
    names = [variable.name for variable in ground.variables]
    scale, name = ground.area * density, unused_name("tonnage", names)
    scaled = ("estimate", "lower", "upper", "replicates")
    return [
        row
        | {key: row[key] * scale for key in scaled if key in row}
        | {"variable": name, "variance": row["variance"] * scale**2}
        for row in rows
        if row["variable"] == names[0]
    ]


def table_of(rows: Sequence[Row], quoted: str, large_blocks: Sequence[float]) -> pd.DataFrame:
    """The rows, with marks on those of the ``quoted`` method and on those whose blocks are too large."""
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"block": float})
    table["quote"] = table["method"].eq(quoted) & (table["at_range"] | table["block"].isna())
    table["few_windows"] = table["block"].isin(large_blocks)
    return table
