"""A synthetic lignite deposit, made from the published facts of Kalburçayırı at Kangal."""

from dataclasses import replace

import pandas as pd

from geoacs import reserves
from geoacs.demos import data_file
from geoacs.io import read_frame
from geoacs.report.summary import Summary, Table, show
from geoacs.report.view import view_of
from geoacs.reserves.resampling.blocks import DefaultSizes

INPUTS = ("synthetic_boreholes.csv",)
_VARIABLES = ("thickness", "calorific", "ash")
_PRINTED = {
    0: ("6.50–7.69", "1,255–1,354", "20.05–22.26"),
    300: ("6.31–7.79", "1,255–1,359", "20.11–22.41"),
    600: ("6.06–8.06", "1,242–1,367", "20.09–22.26"),
    "polygonal": ("6.62–7.48", "1,271–1,342", "20.64–21.98"),
}


def run() -> tuple[reserves.Estimate, Summary]:
    holes = read_frame(data_file(INPUTS[0]), crs="EPSG:32637")
    blocks = DefaultSizes((0, 300, 600, 1200, 1800, 2100))
    result = reserves.estimate(
        holes,
        thickness="thickness",
        quality=_VARIABLES[1:],
        density=1.3,
        block=blocks,
        model="spherical",
        seed=1,
    )

    ours = {
        (
            row.variable,
            row.block if row.method == "block" else row.method,
        ): f"{show(row.lower)}–{show(row.upper)}"
        for row in result.limits.itertuples()
    }
    rows = pd.DataFrame(
        [
            (variable, str(line), ours[variable, line], printed[place])
            for place, variable in enumerate(_VARIABLES)
            for line, printed in _PRINTED.items()
        ],
        columns=["variable", "block", "synthetic", "the paper"],
    )
    comparison = Table(
        "Beside Tercan's limits for the real holes, to compare in pattern only. The synthetic values are scaled "
        "to the paper's means and to its block 0 widths, so those agree by construction. The density is assumed.",
        rows,
        {name: name for name in rows.columns},
    )
    summary = view_of(result).summary()
    title = "A synthetic lignite deposit, made from the published facts of Kangal"
    return result, replace(summary, title=title, tables=[*summary.tables, comparison])
