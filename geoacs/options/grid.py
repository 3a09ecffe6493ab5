"""The options of ``geoacs grid``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import JSON, MISSING, OUTPUT, OVERWRITE, READING_MAPS

GRID = Command(
    "grid",
    "geoacs.make_grid",
    (
        Option("boundary", "map", "Boundary to cut.", argument=True, place="form"),
        Option(
            "cell",
            "number",
            "Width of a cell; metres for longitude and latitude.",
            required=True,
            place="form",
        ),
        Option(
            "hexagons", "switch", "Hexagons instead of squares.", default=False, spelled="--hex", place="form"
        ),
        MISSING,
        *READING_MAPS,
        *(OUTPUT.but(required=True), OVERWRITE, JSON),
    ),
)

COMMANDS = (GRID,)
TOOLS: tuple[Tool, ...] = ()
