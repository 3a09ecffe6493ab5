"""The options of ``geoacs strata small-areas``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import (
    LEVEL,
    MISSING,
    OTHER_LAYER,
    OUTPUT,
    READING_TABLES,
    REPORTING,
    SEED,
    VALUES_ID,
    WORKBOOK,
)
from geoacs.options.strata import ESTIMATE, MEMBERS, POVERTY_LINE

SMALL_AREAS = Command(
    "strata small-areas",
    "geoacs.strata.small_areas",
    (
        ESTIMATE["file"].but(metavar="PLAN"),
        ESTIMATE["value"].but(
            required=True, help="Column of responses, such as income.", repeated=False, metavar=None
        ),
        ESTIMATE["values"].but(help="Table of responses by id, if they are not in PLAN."),
        ESTIMATE["values_layer"],
        Option(
            "by",
            "column",
            "Column of districts, in the frame or in --outlines.",
            "Name of the field of districts",
            required=True,
            of=None,
            place="form",
        ),
        Option(
            "log",
            "switch",
            "Model the logarithm, as for incomes and prices.",
            default=False,
            place="form",
        ),
        POVERTY_LINE.but(
            help="Map the share below this line: an amount, or a share of the median such as 60%.",
            place="form",
        ),
        ESTIMATE["aux"].but(
            help="Covariates: columns known for the whole frame, such as floor area or persons/homes.",
            label="Covariates: fields known for the whole frame",
            place="advanced",
        ),
        MEMBERS,
        Option(
            "outlines", "map", "Polygons of the districts; by default drawn from the frame.", metavar="FILE"
        ),
        OTHER_LAYER,
        *(ESTIMATE[name].but(place="advanced") for name in ("status", "listed", "where", "id")),
        VALUES_ID,
        Option("replicates", "whole", "Censuses to simulate.", default=1000, metavar="R"),
        *(LEVEL, MISSING, SEED, *READING_TABLES),
        OUTPUT.but(help="GeoPackage to write, or a workbook.", formats=(".gpkg", ".xlsx")),
        *(WORKBOOK, *REPORTING),
    ),
)

COMMANDS = (SMALL_AREAS,)
TOOLS = (
    Tool(
        "strata_small_areas",
        "Map every district (small areas)",
        "Optimal strata",
        SMALL_AREAS,
        "Estimates a mean or a poverty rate, with limits, for <b>every district</b> of the frame, sampled or not. "
        "It borrows from the responses nearby, so the figures rest on a model.\n"
        "For incomes and prices, tick the <b>logarithm</b>. With a <b>poverty line</b> it is a poverty map.\n"
        "<b>Covariates</b> such as floor area make it more precise. They are among the advanced parameters, with "
        "your own <b>outlines</b> of the districts.",
        layers=("areas",),
        tags=("small area estimation", "SAE", "poverty map", "districts", "EBP", "households"),
    ),
)
