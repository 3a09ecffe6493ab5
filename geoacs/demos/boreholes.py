"""A synthetic lignite deposit, made from the published facts of Kalburçayırı at Kangal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from geoacs import reserves
from geoacs.core.result import Result
from geoacs.demos import data_file
from geoacs.io import read_frame, read_table
from geoacs.report.summary import Summary, Table, show
from geoacs.report.view import view_of
from geoacs.reserves.bootstrap import DefaultSizes

INPUTS = (
    "synthetic_collars.csv",
    "synthetic_intervals.csv",
    "synthetic_panels.geojson",
    "synthetic_boreholes.csv",
    "synthetic_seams_collars.csv",
    "synthetic_seams_logs.csv",
)
STEPS = ("boreholes", "boreholes_next", "boreholes_statement")
WORKBOOKS = STEPS[2:]
_VARIABLES = ("thickness", "calorific", "ash")
_PRINTED = {
    0: ("6.50–7.69", "1,255–1,354", "20.05–22.26"),
    300: ("6.31–7.79", "1,255–1,359", "20.11–22.41"),
    600: ("6.06–8.06", "1,242–1,367", "20.09–22.26"),
    "polygonal": ("6.62–7.48", "1,271–1,342", "20.64–21.98"),
}


def run() -> Iterator[tuple[Result, Summary]]:
    """From collars and intervals to classes and panels, and to the next holes. Then the statement of two seams."""
    collars = read_frame(data_file(INPUTS[0]), crs="EPSG:32637")
    drilling: dict[str, Any] = {
        "intervals": read_table(data_file(INPUTS[1])),
        "where": "rock=lignite",
        "absent": "barren",
        "density": 1.3,
        "panels": read_frame(data_file(INPUTS[2])),
    }
    result = reserves.estimate(
        collars,
        **drilling,
        quality=_VARIABLES[1:],
        classes=(150, 250, 600),
        cutoff=[f"thickness>={least}" for least in (3, 5, 7, 9)],
        block=DefaultSizes((0, 300, 600, 1200, 1800, 2100)),
        seed=1,
    )
    title = "A synthetic lignite deposit, made from the published facts of Kangal"
    yield result, _short(view_of(result).summary(), title, _beside_the_paper(result))

    campaign = reserves.drill(collars, **drilling, holes=20)
    title = "The next holes in the synthetic lignite deposit"
    yield campaign, replace(_short(view_of(campaign).summary(), title), verdict="")

    model = reserves.blocks(
        read_frame(data_file(INPUTS[4]), crs="EPSG:32637"),
        intervals=read_table(data_file(INPUTS[5])),
        by="seam",
        absent="barren",
        max_parting=0.3,
        quality="ash",
        grade_unit="ash=%",
        density=1.3,
        boundary=drilling["panels"].union_all(),
        panels=drilling["panels"],
        classes=(150, 300, 600),
        cutoff="thickness>=2 and ash<=30",
        block_size=100,
        realisations=100,
        seed=1,
    )
    title = "The resource statement of a synthetic deposit with two seams"
    yield model, _short(view_of(model).summary(), title)


def _short(summary: Summary, title: str, *more: Table) -> Summary:
    """Only ``--details`` and the report show the tables, so that the demo fits a screen."""
    return replace(
        summary, title=title, tables=[replace(each, quote=False) for each in (*summary.tables, *more)]
    )


def _beside_the_paper(result: reserves.Estimate) -> Table:
    ours = {}
    for row in result.limits.itertuples():
        line = row.block if row.method == "block" else row.method
        ours[row.variable, line] = f"{show(row.lower)}–{show(row.upper)}"
    pairs = [
        (variable, str(line), ours[variable, line], printed[place])
        for place, variable in enumerate(_VARIABLES)
        for line, printed in _PRINTED.items()
    ]
    rows = pd.DataFrame(pairs, columns=["variable", "block", "synthetic", "the paper"])
    return Table(
        "Beside Tercan's limits for the real holes, to compare in pattern only. The synthetic values are scaled "
        "to the paper's means and to its block 0 widths, so those agree by construction. The density is assumed.",
        rows,
        {name: name for name in rows.columns},
    )
