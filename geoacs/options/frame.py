"""The options of ``geoacs frame``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import MISSING, OTHER_LAYER, READING_MAPS, WRITING

FRAME = Command(
    "frame",
    "geoacs.make_areas",
    (
        Option(
            "population",
            "map",
            "Population raster, census blocks or dwellings.",
            argument=True,
            raster=True,
            place="form",
        ),
        Option(
            "min_size", "number", "Fewest households in an area.", required=True, metavar="A", place="form"
        ),
        Option("max_size", "number", "Most households in an area.", required=True, metavar="B", place="form"),
        Option(
            "size",
            "column",
            "Column of households or people in each unit. Dwellings, and a raster of one band, need none.",
            "For blocks: field of households or people",
            typed=True,
            place="form",
        ),
        Option(
            "household_size",
            "number",
            "People in a household, if the map counts people.",
            metavar="PEOPLE",
            place="form",
        ),
        Option("within", "map", "Districts that no area may cross.", metavar="FILE", place="form"),
        OTHER_LAYER,
        MISSING,
        *READING_MAPS,
        *WRITING,
    ),
)

COMMANDS = (FRAME,)
TOOLS = (
    Tool(
        "frame",
        "Make areas from a population map",
        "Frames",
        FRAME,
        "Joins the cells of a population raster, census blocks or dwellings into compact <b>areas</b> that one "
        "crew can list. Crowded cells are cut, and empty ground joins a neighbour.\n"
        "Choose a <b>raster</b> among the advanced parameters.\n"
        "The sizes are in households. If the map counts people, give the <b>people in a household</b>.\n"
        "With <b>districts</b>, no area crosses a border, and each takes its district's fields. "
        "Use the areas as the frame of a stratified sample.",
        layers=("left_out", "areas"),
        tags=(
            "enumeration areas",
            "EA",
            "PSU",
            "clusters",
            "gridded population",
            "WorldPop",
            "census",
            "frame",
        ),
    ),
)
