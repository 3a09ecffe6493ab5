"""The options of ``geoacs grid``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import JSON, MISSING, OUTPUT, OVERWRITE, READING_MAPS, SAVE_JOB

GRID = Command(
    "grid",
    "geoacs.make_grid",
    (
        Option("boundary", "map", "Boundary to cut.", argument=True, place="form"),
        Option(
            "cell",
            "number",
            "Width of a cell; metres for longitude and latitude.",
            "Width of a cell, in map units or, for degrees, in metres",
            required=True,
            place="form",
        ),
        Option(
            "hexagons", "switch", "Hexagons instead of squares.", default=False, spelled="--hex", place="form"
        ),
        Option(
            "min_share",
            "number",
            "A piece with less than this share of a cell, such as 0.25, joins a neighbour.",
            "Join pieces below this share of a cell, such as 0.25, to a neighbour",
            default=0.0,
            place="form",
        ),
        MISSING,
        *READING_MAPS,
        *(OUTPUT.but(label="Grid", required=True), SAVE_JOB, OVERWRITE, JSON),
    ),
)

COMMANDS = (GRID,)
TOOLS = (
    Tool(
        "grid",
        "Cut a boundary into units",
        "Frames",
        GRID,
        "Cuts a boundary into squares or hexagons. Use them as the <b>frame</b> of a survey, or to krige onto.\n"
        "The width is in the units of the boundary's CRS, or in metres for longitude and latitude.",
        layers=("units",),
        tags=("grid", "squares", "hexagons", "quadrats", "plots", "cells", "fishnet", "frame"),
    ),
)
