"""The options of ``geoacs strata``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.kriging import KRIGING
from geoacs.options.shared import (
    FRAME,
    ID,
    LEVEL,
    MISSING,
    OTHER_LAYER,
    OUTPUT,
    READING_MAPS,
    READING_TABLES,
    REPORTING,
    SEED,
    SPREADING,
    WRITING,
    values_table,
)

BUILD = Command(
    "strata build",
    "geoacs.strata.build",
    (
        FRAME,
        Option("strata", "whole", "Number of strata.", required=True, metavar="H", place="form", suggested=5),
        Option("n", "whole", "Sample size.", place="form"),
        Option(
            "target_cv",
            "number",
            "Or the mean's coefficient of variation to reach, such as 0.02.",
            "Or the coefficient of variation to reach, such as 0.02",
            place="form",
        ),
        Option(
            "pred",
            "column",
            "Column of ready predictions; needs --var and --range.",
            "Field of ready predictions",
            typed=True,
        ),
        Option(
            "var", "column", "Column of their error variances.", "Field of their error variances", typed=True
        ),
        Option(
            "samples", "map", "Or a pilot sample to krige from; needs --value.", "Pilot sample", place="form"
        ),
        OTHER_LAYER,
        Option(
            "value",
            "column",
            "The pilot sample's column to krige.",
            "Its field to krige",
            of="samples",
            place="form",
        ),
        *KRIGING,
        Option("r2", "number", "Squared correlation of predictions and true values.", default=1.0),
        Option(
            "covariance",
            "choice",
            "Form of the errors' covariance.",
            default="geometric",
            choices=("geometric", "mean"),
        ),
        Option(
            "allocation",
            "choice",
            "How the strata share the sample.",
            "Allocation",
            default="neyman",
            choices=("neyman", "proportional", "size-weighted"),
        ),
        Option(
            "by",
            "column",
            "Stratify each group of this column apart.",
            "Stratify each group of this field apart",
        ),
        *(*values_table(), ID, MISSING, SEED, *READING_MAPS),
        OUTPUT.but(label="Strata and sample", role="sample"),
        *(*REPORTING, *SPREADING),
    ),
)
ESTIMATE = Command(
    "strata estimate",
    "geoacs.strata.estimate",
    (
        # Scripts know this input as "file", and QGIS models as SAMPLE.
        Option(
            "file",
            "stored",
            "Sample layer.",
            spelled="--sample",
            argument=True,
            metavar="STRATA",
            place="form",
        ),
        Option(
            "value",
            "column",
            "Columns of responses.",
            "Name of the field of responses",
            required=True,
            repeated=True,
            metavar="COL,…",
            of=None,
            place="form",
        ),
        *values_table("Table of responses by id, if they are not in STRATA.", keyword=True, place="form"),
        *(ID.but(of="sample"), LEVEL, MISSING),
        *(*READING_TABLES, *WRITING),
    ),
)

COMMANDS = (BUILD, ESTIMATE)
_GROUP = "Optimal strata"
TOOLS = (
    Tool(
        "strata_build",
        "Build strata and draw a sample",
        _GROUP,
        BUILD,
        "Finds the strata that make a survey's mean most precise (OSPATS), shares the sample among them, "
        "and draws it.\n"
        "Give a <b>pilot sample</b> of the variable or of a proxy for it. If the frame already has predictions, "
        "give instead their field, their variance and the practical range, among the advanced parameters.\n"
        "The <b>sample</b> layer lists the units to visit. Save the results to a file, since the estimate needs it.",
        layers=("sample", "units", "strata"),
        tags=("households", "dwellings", "OSPATS", "stratified", "Neyman"),
        needs=(("n", "target_cv"), ("samples", "pred")),
    ),
    Tool(
        "strata_estimate",
        "Estimate from a stratified sample",
        _GROUP,
        ESTIMATE,
        "Estimates the mean and total after the fieldwork. Bring a table of ids and responses, or type the "
        "responses into a new field of the sample layer and save them.\n"
        "A sampled unit with no value did not respond, and the others in its stratum are reweighted.",
        layers=("estimates",),
        tags=("households", "weights", "nonresponse", "confidence interval"),
    ),
)
