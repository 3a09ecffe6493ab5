"""The options of ``geoacs reserves``."""

from geoacs.options.declaration import Command, Option, Tool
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

RESERVES = Command(
    "reserves",
    "geoacs.reserves.estimate",
    (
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
        Option("boundary", "map", "Outline of the deposit.", "Boundary of the deposit", place="form"),
        OTHER_LAYER,
        *values_table("Table of assays to join to the holes by id.", place="nowhere"),
        ID.but(keyword=False, place="nowhere"),
        Option(
            "density",
            "number",
            "Tonnes per cubic metre, for the tonnage.",
            "Density, in tonnes per cubic metre",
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
            "Of block, decorrelated, polygonal and estimation.",
            "Methods",
            choices=("block", "decorrelated", "polygonal", "estimation"),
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
        Option(
            "model",
            "choice",
            "Variogram model.",
            default="spherical",
            choices=("exponential", "spherical", "gaussian", "matern"),
        ),
        MISSING,
        Option(
            "detection_limit",
            "choice",
            'What an entry such as "<0.01" stands for.',
            "What an entry below the detection limit stands for",
            choices=("half", "zero", "limit", "missing"),
        ),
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
        "Gives a deposit's mean thickness, qualities and tonnage from boreholes, with limits by four methods. "
        "Quote the <b>estimation</b> line.\n"
        "Give a <b>thickness</b>, where 0 is barren, with any qualities to weight by it. For grades, give "
        "<b>fields to average</b> instead. Without a boundary, the deposit is the ground nearest to the holes "
        "that are not barren.\n"
        "Tonnage is area × mean thickness × density. Its limits leave out any error in the area and the density.",
        layers=("limits", "holes", "deposit", "cells"),
        tags=("boreholes", "drillholes", "bootstrap", "tonnage", "resource", "confidence interval"),
        needs=(("thickness", "value"),),
    ),
)
