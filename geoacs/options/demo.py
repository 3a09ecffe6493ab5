"""The options of ``geoacs demo``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import DETAILS, JSON, OUTPUT, OVERWRITE

DEMO = Command(
    "demo",
    None,
    (
        Option(
            "name",
            "choice",
            "Example.",
            choices=("iron", "households", "boreholes", "ratio"),
            argument=True,
            place="form",
            suggested="iron",
        ),
        OUTPUT.but(help="Folder to write in.", label="Folder for its input, results and report", formats=()),
        OVERWRITE.but(label="Replace the files of an earlier run", place="form"),
        *(JSON, DETAILS),
    ),
)

COMMANDS = (DEMO,)
TOOLS = (
    Tool(
        "demo",
        "Run an example",
        "Examples and studies",
        DEMO,
        "Runs a whole job on data that comes with geoacs, and loads its results.\n"
        "<b>iron</b>: an adaptive cluster sample of Türkiye's iron reserves, on reconstructed map sheets.\n"
        "<b>households</b>: a two-stage survey of a synthetic town, from a pilot sample to a poverty map.\n"
        "<b>boreholes</b>: a resource statement for a synthetic lignite deposit, and the next holes.\n"
        "<b>ratio</b>: a worked example of ratio estimators, on 20 units in a row.\n"
        "The folder also gets the example's input files. Add them to the project to try the other tools.",
        layers=(
            *("estimates", "limits", "holes", "panels", "classes", "deposit", "networks"),
            *("sample", "clusters", "units", "strata", "cells"),
        ),
        tags=("demo", "tutorial", "iron", "households", "boreholes", "ratio"),
    ),
)
