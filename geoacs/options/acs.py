"""The options of ``geoacs acs``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import (
    FRAME,
    ID,
    LEVEL,
    MISSING,
    OTHER_LAYER,
    OUTPUT,
    READING_MAPS,
    REPORT,
    REPORTING,
    SEED,
    SPREADING,
    TITLE,
    UNITS,
    VALUES_ID,
    WHERE,
    WRITING,
    values_table,
)

_VALUE = Option("value", "column", "Columns to estimate.", "Value field", place="form", typed=True)
_CONDITION = Option(
    "condition",
    "text",
    'When neighbours are added, such as ">=0.1", or "ape+pig>0 and habitat=forest" for any columns.',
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
    choices=("simple", "jumped", "interpolated", "generalised", "none"),
    place="form",
)
_VALUES = (
    *values_table(),
    VALUES_ID.but(keyword=False),
    Option(
        "empty",
        "choice",
        "What no value means: unvisited, but zero for the sheets that a table of sheet names leaves out.",
        "What an empty value means",
        choices=("unvisited", "zero"),
        keyword=False,
    ),
)
_ROWS = (
    WHERE.but(
        help='Use only the rows of --points or --values that pass a test, such as "age=fresh". Repeat it for more.',
        label="Points or values to use, such as age=fresh",
    ),
    Option(
        "count",
        "column",
        "Column of --points that says how many were found, if not obvious; or none, to count each point as 1.",
        "Field of the points that says how many were found, or none",
        of=None,
    ),
)
_POINTS = (
    Option(
        "points",
        "map",
        "Finds, such as GPS points, to count or sum in each unit.",
        "Points to count in each unit, such as GPS finds",
    ),
    OTHER_LAYER,
    *_ROWS,
)
_UNTIL_FOUND = Option(
    "until_found",
    "whole",
    "Draw at least --n, and go on until so many networks are found.",
    "Keep drawing until so many networks are found",
    metavar="K",
)
_BUDGET = Option(
    "budget",
    "whole",
    "Draw at least --n, and go on until so many units are visited.",
    "Budget: keep drawing until so many units are visited",
    metavar="UNITS",
    place="form",
)
_SAMPLING = (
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
    Option(
        "known",
        "column",
        "Column that marks with 1 the units known to be rich. They are always visited.",
        "Field that marks with 1 the units known to be rich",
    ),
    Option(
        "primary",
        "column",
        "Column of transects or other primary units, of which --n whole ones are drawn.",
        "Draw whole transects or strips, named in",
    ),
    Option(
        "prior",
        "map",
        "Where more is expected: a column, a raster, or a map of points, lines or polygons. It adds no bias.",
        "Prior: a map of where more is expected",
        metavar="FILE|COLUMN",
        or_column=True,
        raster=True,
        place="form",
    ),
    OTHER_LAYER.but(name="prior_layer"),
    Option(
        "prior_column",
        "column",
        "The band or column of that file which holds the prior. Without --prior, a column of the frame.",
        "Field that holds the prior",
        of="prior",
        typed=True,
    ),
    Option(
        "prior_distance",
        "number",
        "How far the prior's points, lines or polygons reach: the standard deviation of a Gaussian kernel.",
        "Distance over which the prior's features fade",
    ),
    Option(
        "prior_share",
        "number",
        "Share of each draw's chance that follows the prior; 2/3 if not given.",
        "Share of the chance that follows the prior, if not 2/3",
    ),
    Option(
        "draw",
        "choice",
        "A spread draw takes two units from each of n/2 zones. It is the default with --prior.",
        "Draw: spread if there is a prior, and else random",
        choices=("random", "spread"),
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
_CEILING = Option(
    "ceiling",
    "number",
    "The most that one unit could hold. The limits then allow for rich units that were not seen.",
    "Ceiling on the value of one unit",
    metavar="X",
    place="form",
)
ANALYSIS = (
    _AUX,
    Option(
        "aux_mean",
        "number",
        "Its population mean, if the column is not complete.",
        "Population mean of the auxiliary field",
    ),
    *(_ESTIMATORS, _LIMITS, _CEILING.but(several=True, metavar="X,…"), LEVEL),
    Option(
        "per",
        "choice",
        "Also give the density: the total over the area on the ground, in this unit.",
        "Give the density per",
        choices=("ha", "km2", "m2", "acre"),
        place="form",
    ),
    Option(
        "since",
        "stored",
        "The survey that this one repeats. The change since then is given too.",
        "Earlier survey's units layer, for the change since then",
        metavar="LAST",
        place="form",
    ),
)
"""What can still be chosen when a survey is finished."""
_SURVEY = Option("survey", "stored", "Survey's units layer.", argument=True, place="form")

ESTIMATE = Command(
    "acs estimate",
    "geoacs.acs.estimate",
    (
        FRAME.but(metavar="FRAME|SURVEY"),
        *(_VALUE.but(several=True), _CONDITION, *_VALUES, *_POINTS),
        Option(
            "population_size",
            "whole",
            "Number of all units, if FRAME holds only the plots visited.",
            "Number of all units, if the frame holds only the plots visited",
            metavar="N",
        ),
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
        *(_UNTIL_FOUND, _BUDGET.but(place="advanced"), _DESIGN, *_SAMPLING),
        *(
            *(option.but(place="advanced") if option.name == "since" else option for option in ANALYSIS),
            SEED,
            *READING_MAPS,
            *WRITING,
        ),
    ),
)
PLAN = Command(
    "acs plan",
    "geoacs.acs.plan",
    (
        FRAME,
        _VALUE.but(help="Column of pilot or simulated values, known for every unit.", required=True),
        *(*_VALUES, *_POINTS),
        _BUDGET.but(
            help="Units that you can afford to visit. Conditions and rules are compared at that effort.",
            label="Budget: units that you can afford to visit",
        ),
        _CONDITION.but(
            help=f"{_CONDITION.help} Repeat it to compare several. With --budget and none, thresholds are searched.",
            label="Conditions, with semicolons between them",
            repeated=True,
        ),
        Option(
            "n",
            "whole",
            "Initial sample sizes; with a stopping rule, the least ones.",
            "Initial sample sizes, with commas between them",
            several=True,
            metavar="N,N,…",
            place="form",
            suggested="20,50",
        ),
        Option(
            "travel_cost",
            "number",
            "Cost of reaching a drawn unit, over that of searching one. Designs are then compared at equal cost, "
            "and --budget is a cost, counted in searches.",
            "Cost of reaching a drawn unit, counted in searches",
            metavar="C",
            place="form",
        ),
        _UNTIL_FOUND.but(several=True, metavar="K,K,…"),
        _DESIGN.but(help="Designs to compare.", label="Designs", several=True, metavar="D,D,…"),
        *(*_SAMPLING, _AUX, _ESTIMATORS.but(help="Estimators to compare, or all.")),
        Option("replicates", "whole", "Simulated samples; 0 for the exact figures alone.", default=1000),
        *(_LIMITS, _CEILING, LEVEL, SEED, *READING_MAPS, *WRITING, *SPREADING),
    ),
)
_REPEAT = Option(
    "repeat",
    "stored",
    "An earlier survey, whose design and initial units are copied. Nothing else is then needed.",
    "Earlier survey's units layer",
    metavar="LAST",
    place="nowhere",
)
DRAW = Command(
    "acs draw",
    "geoacs.acs.draw",
    (
        FRAME.but(default=""),
        Option(
            "value",
            "column",
            "Names of the empty columns for the crew's values.",
            "Name of the new field for the crew's values",
            several=True,
            of=None,
            place="form",
            suggested="found",
        ),
        _CONDITION,
        Option("n", "whole", "Initial sample size.", place="form", suggested=30),
        _REPEAT,
        *(_UNTIL_FOUND, _BUDGET, _DESIGN, *_SAMPLING, SEED, *READING_MAPS),
        OUTPUT.but(label="Survey", required=True, role="survey"),
        *REPORTING,
    ),
)
NEXT = Command(
    "acs next",
    "geoacs.update_survey",
    (
        _SURVEY,
        *values_table(
            "Table of values by id, or a crew's field.gpkg. Repeat it for several crews.",
            label="Table of values by id, or the units of a crew's field file",
            keyword=True,
            repeated=True,
            place="form",
        ),
        *(VALUES_ID, _POINTS[0].but(place="form"), *_POINTS[1:]),
        Option(
            "visited",
            "table",
            "Table of the ids of the units that were searched. Those with no point or value hold 0, unless marked no.",
            "Table of the units that were searched: with no point, they hold 0",
            metavar="TABLE",
            place="form",
        ),
        OTHER_LAYER.but(name="visited_layer", help="Its sheet or layer, if it has several."),
        *(MISSING, *(option for option in READING_MAPS if option.name != "layer"), *REPORTING),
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
        "If the frame holds <b>only the plots visited</b>, give the number of all units. For GPS <b>points</b>, "
        "type a name for their count as the value. With a <b>ceiling</b>, the limits allow for rich units that "
        "were not seen.\n"
        "The log marks the estimator to quote. The interpolated design is biased; the others are not.",
        layers=("estimates", "changes", "networks", "units"),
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
        "With a <b>budget</b>, it says what to do with that effort. Empty the conditions and the sizes, and it "
        "searches for them.\n"
        "An <b>efficiency</b> below 1 means that simple random sampling does better for the same effort. "
        "Budget for <b>size_95</b> units. <b>p_empty</b> is the chance of finding nothing.",
        layers=("plans",),
        tags=("adaptive", "efficiency", "sample size", "budget"),
        needs=(("n", "budget"),),
    ),
    Tool(
        "acs_draw",
        "Start a survey",
        _GROUP,
        DRAW,
        "Draws the initial units, and writes a survey file in which their status is <b>to_visit</b>.\n"
        "Type each one's value into the new field, with 0 where there is nothing. If a unit cannot be "
        "reached, set its status to <b>inaccessible</b>. Save the edits, and run <b>Find the next units</b>.\n"
        "With a <b>budget</b>, the initial sample size is the least one, and more units follow one at a time.\n"
        "A <b>prior</b>, such as a habitat map or last year's finds, sends more draws to where more is expected. "
        "For points or lines, give the distance over which they fade. It cannot go with a budget.\n"
        "The survey must be saved to a new file: it will hold your field values.",
        layers=("units",),
        tags=("adaptive", "draw", "fieldwork", "crew", "prior", "habitat"),
        needs=(("value",), ("condition",), ("n",)),
    ),
    Tool(
        "acs_repeat",
        "Repeat a survey",
        _GROUP,
        DRAW,
        "Starts a new survey with the design and the initial units of an earlier one, and no values.\n"
        "When it is complete, give both to <b>Estimate from a survey</b> for the change between them.",
        layers=("units",),
        options=(_REPEAT.but(required=True, place="form"), DRAW["output"], REPORT, TITLE),
        tags=("adaptive", "monitoring", "change", "trend"),
    ),
    Tool(
        "acs_next",
        "Find the next units",
        _GROUP,
        NEXT,
        "Takes the values typed into a survey, and any in a table with its id and value columns, and marks "
        "the next units as <b>to_visit</b>.\n"
        "It can count GPS <b>points</b> instead. A unit with no point holds 0 only if the table of the units "
        "that were <b>searched</b> lists it.\n"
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
        layers=("estimates", "changes", "networks", "units"),
        options=(_SURVEY, *ANALYSIS, MISSING, OUTPUT, REPORT, TITLE, UNITS),
        tags=("adaptive", "total", "confidence interval"),
    ),
)
