"""The options of ``geoacs reserves``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.kriging import ANISOTROPY
from geoacs.options.shared import (
    ID,
    LEVEL,
    MISSING,
    OTHER_LAYER,
    READING_MAPS,
    SEED,
    SPREADING,
    WRITING,
    values_table,
)


def _layer_of(file: str) -> Option:
    return OTHER_LAYER.but(name=f"{file}_layer", help="Its sheet or layer, if it has several.")


INPUTS = (
    Option("boreholes", "map", "Boreholes.", argument=True, place="form"),
    Option(
        "thickness", "column", "The seam's thickness, where 0 is barren.", "Thickness field", place="form"
    ),
    Option(
        "quality",
        "column",
        "Columns to weight by the thickness.",
        "Quality fields",
        several=True,
        typed=True,
        place="form",
    ),
    Option(
        "value",
        "column",
        "Or columns to average as they are.",
        "Or fields to average as they are",
        several=True,
        place="form",
    ),
    Option(
        "intervals",
        "table",
        "Or a table of depth intervals, to composite: hole, from, to, codes and assays.",
        "Or a table of depth intervals",
        metavar="TABLE",
        place="form",
    ),
    _layer_of("intervals"),
    Option(
        "assays",
        "table",
        "A second table of intervals, with the assays, to cut against those.",
        "Table of assays, if they are not among the intervals",
        metavar="TABLE",
    ),
    _layer_of("assays"),
    Option(
        "where",
        "text",
        'Select intervals or holes, as in "seam=A" or "ash<=40". Repeat it for more tests.',
        "Intervals or holes to select, such as seam=A",
        repeated=True,
        metavar="TEST",
        place="form",
    ),
    Option(
        "max_parting",
        "number",
        "Selected intervals no farther apart than this make one working section, with the parting.",
        "Thickest parting in a working section",
        metavar="P",
    ),
    Option(
        "parting",
        "text",
        'The value of a parting that has no assay, as in "ash=85". Repeat it for more columns.',
        "Values of a parting with no assay, such as ash=85",
        repeated=True,
        metavar="NAME=VALUE",
    ),
    Option(
        "min_thickness",
        "number",
        "Leave out thinner sections. A hole with none left is barren.",
        "Least thickness of a working section",
        metavar="T",
    ),
    Option(
        "section",
        "choice",
        "Which of a hole's working sections count; the thickest if not given.",
        "The working sections that count in a hole",
        choices=("thickest", "upper", "all"),
    ),
    Option(
        "surface",
        "map",
        "The ground's elevation, for the cover: a raster, spot heights or contours. By default the collars give it.",
        "Elevations of the ground",
        raster=True,
        metavar="RASTER",
    ),
    _layer_of("surface"),
    Option(
        "absent",
        "choice",
        "What a logged hole with no selected interval is; barren, with a warning, if not given.",
        "A logged hole with no selected interval is",
        choices=("barren", "unmeasured"),
    ),
    Option(
        "unfinished",
        "choice",
        "What the thickness of a hole that ends in the seam is; judged, with a warning, if not given.",
        "The thickness of a hole that ends in the seam is",
        choices=("whole", "unmeasured"),
    ),
    Option(
        "depths",
        "text",
        "The intervals' from and to columns; found by name when obvious.",
        "From and to fields of the intervals, if they are not obvious",
        several=True,
        length=2,
        metavar="FROM,TO",
        or_column=True,
    ),
    Option(
        "surveys",
        "table",
        "Table of the holes' directions: hole, depth, azimuth and dip.",
        "Table of downhole surveys",
        metavar="TABLE",
    ),
    _layer_of("surveys"),
    Option(
        "dip_from",
        "choice",
        "What the holes' dips are measured from; horizontal, unless they look like inclinations.",
        "The holes' dips are measured from the",
        choices=("horizontal", "vertical"),
    ),
    Option(
        "seam_dip",
        "number",
        "The seam's dip and its direction, for inclined holes; by default from the collars' elevations.",
        "The seam's dip and its direction in degrees, such as 30,90",
        several=True,
        length=2,
        metavar="DIP,AZIMUTH",
    ),
    Option("boundary", "map", "Outline of the deposit.", "Boundary of the deposit", place="form"),
    OTHER_LAYER,
    *values_table("Table of assays to join to the holes by id.", place="nowhere"),
    ID.but(help="Column of hole ids; found by name when obvious."),
    Option(
        "density",
        "text",
        "Tonnes per cubic metre, or a column of them, for the tonnage.",
        "Density, in tonnes per cubic metre",
        metavar="D|COL",
        or_column=True,
        place="form",
    ),
    Option(
        "density_column",
        "column",
        "The same, for a column only.",
        "Or a field of densities",
        keyword=False,
        of=None,
    ),
    Option(
        "thickness_unit",
        "choice",
        "Unit of thicknesses and depths, for metric tonnes; by default the CRS's own.",
        "Unit of thickness and depth, if not that of the CRS",
        choices=("m", "cm", "ft", "in"),
    ),
    Option("panels", "map", "Leases or panels to estimate one by one.", "Panels", place="form"),
    _layer_of("panels"),
    MISSING,
    Option(
        "detection_limit",
        "choice",
        'What an entry such as "<0.01" stands for.',
        "What an entry below the detection limit stands for",
        choices=("half", "zero", "limit", "missing"),
    ),
)
"""What ``drill`` takes too."""

CLASS_HOLES = Option(
    "class_holes", "whole", "Holes that a class needs within its radius.", default=1, metavar="K"
)

VARIOGRAM = (
    Option(
        "model",
        "choice",
        "Variogram model.",
        default="spherical",
        choices=("exponential", "spherical", "gaussian", "matern"),
    ),
    Option("psill", "number", "The first variable's partial sill; fitted if not given.", "Partial sill"),
    Option("nugget", "number", "Its nugget; fitted if not given.", "Nugget"),
    Option("range", "number", "Its practical range; fitted if not given.", "Practical range"),
    ANISOTROPY,
)


def dialog_options(command: Command) -> tuple[Option, ...]:
    """In QGIS the density is a number, and a column of densities has a field of its own."""
    return tuple(each.but(kind="number") if each.name == "density" else each for each in command.options)


RESERVES = Command(
    "reserves",
    "geoacs.reserves.estimate",
    (
        *INPUTS,
        Option(
            "by",
            "column",
            "Column that names the seams, to report each apart.",
            "Field that names the seams",
            of=None,
        ),
        Option(
            "classes",
            "number",
            "Distances from a hole for measured, indicated and inferred ground.",
            "Radii of measured, indicated and inferred ground, such as 400,1200,4800",
            several=True,
            metavar="R,R,R",
            place="form",
        ),
        CLASS_HOLES,
        Option(
            "cutoff",
            "text",
            'Figures for the holes that pass, as in "thickness>=0.7". Repeat it for a curve.',
            "Cut-offs, such as thickness>=0.7",
            repeated=True,
            metavar="TEST",
            place="form",
        ),
        Option(
            "decluster",
            "switch",
            "Weight each hole by its cell's area in the bootstraps.",
            default=False,
            place="form",
        ),
        Option(
            "methods",
            "choice",
            "Of block, decorrelated, polygonal, estimation, kriged and lines.",
            "Methods",
            choices=("block", "decorrelated", "polygonal", "estimation", "kriged", "lines"),
            several=True,
            metavar="M,M,…",
        ),
        Option(
            "block",
            "number",
            "Window sizes; by default from 0 to past the range.",
            "Window sizes, with commas between them",
            several=True,
            metavar="B,B,…",
        ),
        Option(
            "window",
            "choice",
            "Their shape.",
            "Window shape",
            default="square",
            choices=("square", "circle", "rectangle"),
        ),
        Option(
            "aspect",
            "number",
            "A rectangle's length over its width; 2 if not given.",
            "A rectangle's length over its width",
        ),
        Option("azimuth", "number", "Direction of its length, in degrees from north.", default=0.0),
        Option("replicates", "whole", "Bootstrap replicates.", default=2000),
        Option("limits", "choice", "Kind of block limits.", default="bca", choices=("bca", "percentile")),
        *VARIOGRAM,
        *(LEVEL, SEED, *READING_MAPS, *WRITING, *SPREADING),
    ),
)

COMMANDS = (RESERVES,)
TOOLS = (
    Tool(
        "reserves",
        "Confidence limits for a reserve",
        "Reserves",
        RESERVES,
        "Gives a deposit's mean thickness, qualities and tonnage from boreholes, with limits by several methods. "
        "Report the rows that are marked <b>quote</b>.\n"
        "Give a <b>thickness</b>, where 0 is barren, with any qualities to weight by it. For grades, give "
        "<b>fields to average</b> instead. Without a boundary, the deposit is the ground nearest to the holes "
        "that are not barren.\n"
        "Or give the collars with a <b>table of depth intervals</b>, and say which intervals to select. Type the "
        "names of its quality fields among the advanced parameters.\n"
        "<b>Panels</b>, <b>radii</b> and <b>cut-offs</b> each add a layer with its own figures and limits.\n"
        "Tonnage is area × mean thickness × density. The quoted limits include the error in the deposit's outline, "
        "but none in an assumed density.",
        layers=("limits", "holes", "deposit", "panels", "classes", "cutoffs", "cells"),
        options=dialog_options(RESERVES),
        tags=("boreholes", "drillholes", "bootstrap", "tonnage", "resource", "confidence interval"),
        needs=(("thickness", "value", "intervals"),),
    ),
)
