"""The options of ``geoacs acs``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import (
    FRAME,
    ID,
    LEVEL,
    MISSING,
    OUTPUT,
    READING_MAPS,
    READING_TABLES,
    REPORT,
    REPORTING,
    SEED,
    SPREADING,
    WRITING,
    values_table,
)

_VALUE = Option("value", "column", "Column to estimate.", "Value field", place="form", typed=True)
_CONDITION = Option(
    "condition",
    "text",
    'When neighbours are added, such as ">=0.1".',
    "Condition for adding neighbours",
    place="form",
    suggested=">0",
)
_DESIGN = Option(
    "design",
    "choice",
    "How the sample grows.",
    "Design",
    default="simple",
    choices=("simple", "jumped", "interpolated", "generalised"),
    place="form",
)
_VALUES = (
    *values_table(),
    Option(
        "empty",
        "choice",
        "What no value means: unvisited, but zero for the sheets that a table of sheet names leaves out.",
        "What an empty value means",
        choices=("unvisited", "zero"),
        keyword=False,
    ),
)
SCHEME = (
    ID,
    Option(
        "neighbours",
        "text",
        "Who is a neighbour.",
        "Neighbours: rook, queen or a distance",
        default="rook",
        metavar="rook|queen|DISTANCE",
        place="form",
    ),
    Option(
        "jump_above",
        "number",
        "In the generalised design, jump from values above this.",
        "Generalised design: jump from values above",
    ),
    Option("replace", "switch", "The initial units are drawn with replacement.", default=False),
    Option(
        "size",
        "column",
        "They are drawn with replacement, in proportion to this column.",
        "Drawn in proportion to",
    ),
    Option(
        "strata", "column", "They are drawn within the strata of this column.", "Drawn within the strata of"
    ),
    Option(
        "within",
        "column",
        "The sample does not grow across the blocks of this column.",
        "Do not grow across the blocks of",
    ),
    MISSING,
)
"""What estimating, planning and drawing share, and a survey stores."""
_AUX = Option(
    "aux", "column", "Auxiliary variable, for the ratio estimators.", "Auxiliary field, for ratio estimators"
)
_ESTIMATORS = Option(
    "estimators",
    "text",
    "Only these, such as ht,hh.",
    "Estimators, such as ht,hh",
    several=True,
    metavar="E,E,…",
)
_LIMITS = Option("limits", "choice", "Scale of the limits.", default="log", choices=("log", "t", "normal"))
ANALYSIS = (
    _AUX,
    Option(
        "aux_mean",
        "number",
        "Its population mean, if the column is not complete.",
        "Population mean of the auxiliary field",
    ),
    *(_ESTIMATORS, _LIMITS, LEVEL),
)
"""What can still be chosen when a survey is finished."""
_SURVEY = Option("survey", "stored", "Survey's units layer.", argument=True, place="form")

ESTIMATE = Command(
    "acs estimate",
    "geoacs.acs.estimate",
    (
        FRAME.but(metavar="FRAME|SURVEY"),
        *(_VALUE, _CONDITION, *_VALUES),
        Option(
            "n",
            "whole",
            "Draw this many initial units at random.",
            "Initial sample: number of units to draw",
            place="form",
        ),
        Option(
            "initial",
            "text",
            "Or the ids of the initial units.",
            "Or their ids, with commas between them",
            several=True,
            metavar="ID,ID,…",
            place="form",
        ),
        Option(
            "initial_column",
            "column",
            "Or the column that marks them with 1.",
            "Or the field that marks them with 1",
            place="form",
        ),
        *(_DESIGN, *SCHEME, *ANALYSIS, SEED, *READING_MAPS, *WRITING),
    ),
)
PLAN = Command(
    "acs plan",
    "geoacs.acs.plan",
    (
        FRAME,
        _VALUE.but(help="Column of pilot or simulated values, known for every unit.", required=True),
        *_VALUES,
        _CONDITION.but(
            help=f"{_CONDITION.help} Repeat it to compare several.",
            label="Conditions, with semicolons between them",
            required=True,
            repeated=True,
        ),
        Option(
            "n",
            "whole",
            "Initial sample sizes.",
            "Initial sample sizes, with commas between them",
            required=True,
            several=True,
            metavar="N,N,…",
            place="form",
            suggested="20,50",
        ),
        _DESIGN.but(help="Designs to compare.", label="Designs", several=True, metavar="D,D,…"),
        *(*SCHEME, _AUX, _ESTIMATORS.but(help="Estimators to compare, or all.")),
        Option("replicates", "whole", "Simulated samples; 0 for the exact figures alone.", default=1000),
        *(_LIMITS, LEVEL, SEED, *READING_MAPS, *WRITING, *SPREADING),
    ),
)
DRAW = Command(
    "acs draw",
    "geoacs.acs.draw",
    (
        FRAME,
        Option(
            "value",
            "column",
            "Name of the empty column for the crew's values.",
            "Name of the new field for the crew's values",
            required=True,
            of=None,
            place="form",
            suggested="found",
        ),
        _CONDITION.but(required=True),
        Option("n", "whole", "Initial sample size.", required=True, place="form", suggested=30),
        *(_DESIGN, *SCHEME, SEED, *READING_MAPS),
        OUTPUT.but(label="Survey", required=True, role="survey"),
        *REPORTING,
    ),
)
NEXT = Command(
    "acs next",
    "geoacs.update_survey",
    (
        _SURVEY,
        *values_table("Table of values by id, besides those typed into SURVEY.", keyword=True, place="form"),
        *(MISSING, *READING_TABLES, *REPORTING),
    ),
)

COMMANDS = (ESTIMATE, PLAN, DRAW, NEXT)
_GROUP = "Adaptive cluster sampling"
TOOLS = (
    Tool(
        "acs_estimate",
        "Estimate from a frame",
        _GROUP,
        ESTIMATE,
        "Estimates the mean and total of something rare and clustered, from values that are already on a map.\n"
        "The <b>frame</b> has one feature for every unit, visited or not. An empty value means not visited, "
        "never zero. Whenever a unit meets the <b>condition</b>, such as &gt;=0.1, its neighbours join the sample.\n"
        "Give the <b>initial sample</b> in one way: a size to draw, a list of ids, or a field that marks it with 1.\n"
        "The log marks the estimator to quote. The interpolated design is biased; the others are not.",
        layers=("estimates", "networks", "units"),
        tags=("adaptive", "rare", "cluster", "Horvitz", "Thompson", "total"),
        needs=(("value",), ("n", "initial", "initial_column")),
    ),
    Tool(
        "acs_plan",
        "Plan a survey",
        _GROUP,
        PLAN,
        "Compares designs, conditions and sample sizes on a map whose values are all known, such as last "
        "year's census or a similar area.\n"
        "An <b>efficiency</b> below 1 means that simple random sampling does better for the same effort. "
        "Budget for <b>size_95</b> units. <b>p_empty</b> is the chance of finding nothing.",
        layers=("plans",),
        tags=("adaptive", "efficiency", "sample size", "budget"),
    ),
    Tool(
        "acs_draw",
        "Start a survey",
        _GROUP,
        DRAW,
        "Draws the initial units, and writes a survey file in which their status is <b>to_visit</b>.\n"
        "Type each one's value into the new field, with 0 where there is nothing. Save the edits, and run "
        "<b>Find the next units</b>.\n"
        "The survey must be saved to a new file: it will hold your field values.",
        layers=("units",),
        tags=("adaptive", "draw", "fieldwork", "crew"),
    ),
    Tool(
        "acs_next",
        "Find the next units",
        _GROUP,
        NEXT,
        "Takes the values typed into a survey, and any in a table with its id and value columns, and marks "
        "the next units as <b>to_visit</b>.\n"
        "It updates the survey's own file, so save your edits first. Repeat it until the log says that the "
        "survey is complete, then run <b>Estimate from a survey</b>.",
        updates_input=True,
        tags=("adaptive", "fieldwork", "crew"),
    ),
    Tool(
        "acs_estimate_survey",
        "Estimate from a survey",
        _GROUP,
        ESTIMATE,
        "Estimates the mean and total from a finished survey. The design is read from its file.\n"
        "An unfinished survey is refused, with the units still to visit. The log marks the estimator to quote.",
        layers=("estimates", "networks", "units"),
        options=(_SURVEY, *ANALYSIS, MISSING, OUTPUT, REPORT),
        tags=("adaptive", "total", "confidence interval"),
    ),
)
