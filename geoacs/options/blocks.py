"""The options of ``geoacs blocks``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.kriging import ANISOTROPY
from geoacs.options.reserves import INPUTS, RESERVES, dialog_options
from geoacs.options.shared import (
    LEVEL,
    OTHER_LAYER,
    OUTPUT,
    READING_MAPS,
    REPORTING,
    SEED,
    SPREADING,
    WORKBOOK,
)

_ON_FORM = ("boreholes", "thickness", "density", "block_size", "cutoff")

BLOCKS = Command(
    "blocks",
    "geoacs.reserves.blocks",
    (
        INPUTS[0],
        Option(
            "block_size",
            "number",
            "Side of a mining block, in the unit of the coordinates.",
            "Side of a mining block",
            required=True,
            metavar="S",
            place="form",
        ),
        *INPUTS[1:],
        Option("exclude", "map", "Ground to leave out, and to list by name.", "Ground to exclude"),
        OTHER_LAYER.but(name="exclude_layer", help="Its sheet or layer, if it has several."),
        RESERVES["by"].but(help="Column that names the seams, to model each apart."),
        RESERVES["classes"],
        RESERVES["class_holes"],
        RESERVES["cutoff"].but(
            help='Figures for the blocks that pass, as in "thickness>=1.2 and ash<=40". Repeat it for more.',
            label="Cut-offs on blocks, such as thickness>=1.2",
        ),
        Option(
            "top_cut",
            "text",
            'Cap the assays of a column, as in "au=20". Repeat it for more columns.',
            "Top-cuts, such as au=20",
            repeated=True,
            metavar="NAME=CAP",
        ),
        Option(
            "grade_unit",
            "text",
            'A quality\'s unit, for contained metal in t or kg, as in "au=g/t": %, ppm, g/t or ppb.',
            "Units of grades, such as au=g/t or cu=%",
            repeated=True,
            metavar="NAME=UNIT",
        ),
        Option("realisations", "whole", "Deposits to simulate.", default=200, metavar="R"),
        Option(
            "nodes",
            "whole",
            "Nodes along a block's side; by default 4, or more in large blocks.",
            "Nodes along a block's side",
            metavar="K",
        ),
        Option(
            "transform",
            "choice",
            "Simulate normal scores, or the values as they are.",
            "Transform of the values",
            default="normal",
            choices=("normal", "none"),
        ),
        RESERVES["model"].but(
            help="One variogram model for the scores; by default each realisation draws its own.",
            label="One variogram model for the scores",
            default=None,
        ),
        RESERVES["psill"].but(help="The partial sill of the first variable's scores; fitted if not given."),
        RESERVES["nugget"],
        RESERVES["range"],
        ANISOTROPY,
        *(LEVEL, SEED, *READING_MAPS),
        OUTPUT.but(
            help="GeoPackage, workbook or GeoTIFF to write.", formats=(".gpkg", ".xlsx", ".tif", ".tiff")
        ),
        WORKBOOK,
        OUTPUT.but(
            name="raster",
            help="The blocks as a GeoTIFF, as with -o FILE.tif, when -o is the GeoPackage.",
            label="Blocks as a raster",
            formats=(".tif", ".tiff"),
            place="advanced",
        ),
        *(*REPORTING, *SPREADING),
    ),
)


def _in_dialog(option: Option) -> Option:
    if option.name == "output":
        return OUTPUT
    is_extra = option.place == "form" and option.kind != "output" and option.name not in _ON_FORM
    return option.but(place="advanced") if is_extra else option


COMMANDS = (BLOCKS,)
TOOLS = (
    Tool(
        "blocks",
        "Block model and resource statement",
        "Reserves",
        BLOCKS,
        "Simulates the deposit many times from its boreholes. It gives each block's thickness, qualities and chance "
        "of passing each <b>cut-off</b>, and a <b>workbook</b> with the statement and its limits.\n"
        "A cut-off acts on blocks, as a mine does. So give the size of the smallest block that can be mined or left.\n"
        "Qualities, depth intervals, seams, leases, classes and excluded ground are among the advanced parameters. "
        "The boreholes are read as in the tool for confidence limits.",
        layers=("statement", "holes", "excluded", "panels", "contours", "blocks"),
        options=tuple(map(_in_dialog, dialog_options(BLOCKS))),
        tags=("conditional simulation", "grade tonnage", "resource", "cut-off", "isopach", "drillholes"),
        needs=(("thickness", "value", "intervals"),),
    ),
)
