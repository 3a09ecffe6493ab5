"""The tools that the plugin offers: for each, its command, options, result layers and help."""

from __future__ import annotations

from dataclasses import dataclass

from .inputs import Layer, Stored, Table
from .options import Choice, Crs, Field, Number, Option, Repeated, Switch, Text, TypedField, Whole
from .outputs import Output, SampleOutput, SurveyOutput


@dataclass(frozen=True)
class Tool:
    name: str
    title: str
    group: str
    command: str
    help: str
    """Paragraphs of HTML, one on each line."""
    options: tuple[Option, ...]
    """Inputs come before outputs, which are checked against them."""
    layers: tuple[str, ...] = ()
    """The layers to load, from the top down."""
    updates_input: bool = False


_ACS, _STRATA = "Adaptive cluster sampling", "Optimal strata"
_DESIGNS = ("simple", "jumped", "interpolated", "generalised")
_MODELS = ("exponential", "spherical", "gaussian", "matern")

_FRAME = Layer("frame", "Frame of all units", main=True, or_raster=True)
_SURVEY = Stored("survey", "Survey's units layer")
_VALUES = Table("values", "Table of values by id")
_CONDITION = Text("condition", "Condition for adding neighbours", ">0")
_DESIGN = Choice("design", "Design", "simple", among=_DESIGNS)
_ID = Field("id", "Id field, if it is not obvious", advanced=True)
_AUX = Field("aux", "Auxiliary field, for ratio estimators", advanced=True)
_AUX_MEAN = Number("aux-mean", "Population mean of the auxiliary field", advanced=True)
_LEVEL = Number("level", "Confidence level", 0.95, advanced=True)
_SEED = Whole("seed", "Random seed", advanced=True)
_JOBS = Whole("jobs", "Processes to use", advanced=True)
_CRS = Crs("crs", "CRS of an input that has none", advanced=True)
_MISSING = Text("missing", "Codes for not measured, such as -99, or none", advanced=True)
_TEXT = (
    Choice("decimal", "Decimal mark of a table, if it is not clear", advanced=True, among=(".", ",")),
    Text("encoding", "Text encoding of a table, such as cp1254", advanced=True),
)
_READING = (_MISSING, *_TEXT)
_OUTPUT = Output("output", "Results", required=True)
_REPORT = Output("report", "Report", formats="HTML files (*.html)")

_SCHEME = (
    Text("neighbours", "Neighbours: rook, queen or a distance", "rook"),
    _ID,
    Number("jump-above", "Generalised design: jump from values above", advanced=True),
    Switch("replace", "Initial units are drawn with replacement", advanced=True),
    Field("size", "Drawn in proportion to", advanced=True),
    Field("strata", "Drawn within the strata of", advanced=True),
    Field("within", "Do not grow across the blocks of", advanced=True),
)
_ANALYSIS = (
    Text("estimators", "Estimators, such as ht,hh", advanced=True),
    Choice("limits", "Scale of the limits", "log", advanced=True, among=("log", "t", "normal")),
    _LEVEL,
)
_KRIGING = (
    Switch("log", "Krige the logarithm, for skewed values"),
    Text("trend", "Trend: fields of both layers, or x,y", advanced=True),
    Choice("model", "Variogram model, if not the best", advanced=True, among=(*_MODELS, "power")),
    Number("psill", "Partial sill", advanced=True),
    Number("nugget", "Nugget", advanced=True),
    Number("range", "Practical range", advanced=True),
)

_ACS_ESTIMATE = Tool(
    "acs_estimate",
    "Estimate from a frame",
    _ACS,
    "acs estimate",
    "Estimates the mean and total of something rare and clustered, from values that are already on a map.\n"
    "The <b>frame</b> has one feature for every unit, visited or not. An empty value means not visited, "
    "never zero. Whenever a unit meets the <b>condition</b>, such as &gt;=0.1, its neighbours join the sample.\n"
    "Give the <b>initial sample</b> in one way: a size to draw, a list of ids, or a field that marks it with 1.\n"
    "The log marks the estimator to quote. The interpolated design is biased; the others are not.",
    (
        _FRAME,
        Field("value", "Value field"),
        _CONDITION,
        Whole("n", "Initial sample: number of units to draw"),
        Text("initial", "Or their ids, with commas between them"),
        Field("initial-column", "Or the field that marks them with 1"),
        _DESIGN,
        *_SCHEME,
        Table("values", "Table of values by id", advanced=True),
        TypedField("value", "Name of the value in that table, or of the raster's band", advanced=True),
        *(_AUX, _AUX_MEAN, *_ANALYSIS, _SEED, _CRS, *_READING, _OUTPUT, _REPORT),
    ),
    layers=("estimates", "networks", "units"),
)
_ACS_PLAN = Tool(
    "acs_plan",
    "Plan a survey",
    _ACS,
    "acs plan",
    "Compares designs, conditions and sample sizes on a map whose values are all known, such as last "
    "year's census or a similar area.\n"
    "An <b>efficiency</b> below 1 means that simple random sampling does better for the same effort. "
    "Budget for <b>size_95</b> units. <b>p_empty</b> is the chance of finding nothing.",
    (
        _FRAME,
        Field("value", "Value field"),
        Repeated("condition", "Conditions, with semicolons between them", ">0"),
        Text("n", "Initial sample sizes, with commas between them", "20,50"),
        Choice("design", "Designs", "simple", among=_DESIGNS, several=True),
        *_SCHEME,
        TypedField("value", "Name of the raster's band", advanced=True),
        Whole("replicates", "Simulated samples; 0 for the exact figures alone", 1000, advanced=True),
        *(_AUX, *_ANALYSIS, _SEED, _JOBS, _CRS, *_READING, _OUTPUT, _REPORT),
    ),
    layers=("plans",),
)
_ACS_DRAW = Tool(
    "acs_draw",
    "Start a survey",
    _ACS,
    "acs draw",
    "Draws the initial units, and writes a survey file in which their status is <b>to_visit</b>.\n"
    "Type each one's value into the new field, with 0 where there is nothing. Save the edits, and run "
    "<b>Find the next units</b>.\n"
    "The survey must be saved to a new file: it will hold your field values.",
    (
        _FRAME,
        Text("value", "Name of the new field for the crew's values", "found"),
        _CONDITION,
        Whole("n", "Initial sample size", 30),
        _DESIGN,
        *(*_SCHEME, _SEED, _CRS, *_READING),
        SurveyOutput("output", "Survey", required=True),
        _REPORT,
    ),
    layers=("units",),
)
_ACS_NEXT = Tool(
    "acs_next",
    "Find the next units",
    _ACS,
    "acs next",
    "Takes the values typed into a survey, and any in a table with its id and value columns, and marks "
    "the next units as <b>to_visit</b>.\n"
    "It updates the survey's own file, so save your edits first. Repeat it until the log says that the "
    "survey is complete, then run <b>Estimate from a survey</b>.",
    (_SURVEY, _VALUES, *_READING, _REPORT),
    updates_input=True,
)
_ACS_ESTIMATE_SURVEY = Tool(
    "acs_estimate_survey",
    "Estimate from a survey",
    _ACS,
    "acs estimate",
    "Estimates the mean and total from a finished survey. The design is read from its file.\n"
    "An unfinished survey is refused, with the units still to visit. The log marks the estimator to quote.",
    (
        _SURVEY,
        Field("aux", _AUX.label, advanced=True, of="SURVEY"),
        _AUX_MEAN,
        *_ANALYSIS,
        _MISSING,
        _OUTPUT,
        _REPORT,
    ),
    layers=("estimates", "networks", "units"),
)
_KRIGE = Tool(
    "krige",
    "Krige",
    "Kriging",
    "krige",
    "Predicts a variable for every unit of a frame from samples of it. The result has the prediction "
    "<b>pred</b> and its error variance <b>var</b>.\n"
    "The variogram is fitted, apart from any figure that you give. Lengths are in the frame's units, or in "
    "metres for longitude and latitude.\n"
    "A raster frame is among the advanced parameters. Its result can be saved as a GeoTIFF.",
    (
        Layer("samples", "Samples", required=True, main=True),
        Field("value", "Field to predict", required=True, of="SAMPLES"),
        Layer("onto", "Frame to predict onto", or_raster=True),
        *(*_KRIGING, _SEED, _JOBS, _CRS, *_READING),
        Output("output", "Results", required=True, formats="GeoPackage (*.gpkg);;GeoTIFF (*.tif)"),
        _REPORT,
    ),
    layers=("samples", "units"),
)
_STRATA_BUILD = Tool(
    "strata_build",
    "Build strata and draw a sample",
    _STRATA,
    "strata build",
    "Finds the strata that make a survey's mean most precise (OSPATS), shares the sample among them, "
    "and draws it.\n"
    "Give a <b>pilot sample</b> of the variable or of a proxy for it. If the frame already has predictions, "
    "give instead their field, their variance and the practical range, among the advanced parameters.\n"
    "The <b>sample</b> layer lists the units to visit. Save the results to a file, since the estimate needs it.",
    (
        _FRAME,
        Whole("strata", "Number of strata", 5),
        Whole("n", "Sample size"),
        Number("target-cv", "Or the coefficient of variation to reach, such as 0.02"),
        Layer("samples", "Pilot sample"),
        Field("value", "Its field to krige", of="SAMPLES"),
        *_KRIGING,
        Field("pred", "Field of ready predictions", advanced=True),
        Field("var", "Field of their error variances", advanced=True),
        TypedField("pred", "Name of the raster's band of predictions", advanced=True),
        TypedField("var", "Name of its band of variances", advanced=True),
        Number("r2", "Squared correlation of predictions and true values", 1.0, advanced=True),
        Choice("covariance", "Errors' covariance", "geometric", advanced=True, among=("geometric", "mean")),
        Choice(
            "allocation",
            "Allocation",
            "neyman",
            advanced=True,
            among=("neyman", "proportional", "size-weighted"),
        ),
        Field("by", "Stratify each group of this field apart", advanced=True),
        *(_ID, _SEED, _JOBS, _CRS, *_READING),
        SampleOutput("output", "Strata and sample", required=True),
        _REPORT,
    ),
    layers=("sample", "units", "strata"),
)
_STRATA_ESTIMATE = Tool(
    "strata_estimate",
    "Estimate from a stratified sample",
    _STRATA,
    "strata estimate",
    "Estimates the mean and total after the fieldwork. Bring a table of ids and responses, or type the "
    "responses into a new field of the sample layer and save them.\n"
    "A sampled unit with no value did not respond, and the others in its stratum are reweighted.",
    (
        Stored("sample", "Sample layer"),
        Text("value", "Name of the field of responses", required=True),
        _VALUES,
        Field("id", _ID.label, advanced=True, of="SAMPLE"),
        *(_LEVEL, *_READING, _OUTPUT, _REPORT),
    ),
    layers=("estimates",),
)
_RESERVES = Tool(
    "reserves",
    "Confidence limits for a reserve",
    "Reserves",
    "reserves",
    "Gives a deposit's mean thickness, qualities and tonnage from boreholes, with limits by four methods. "
    "Quote the <b>estimation</b> line.\n"
    "Give a <b>thickness</b>, where 0 is barren, with any qualities to weight by it. For grades, give "
    "<b>fields to average</b> instead. Without a boundary, the deposit is the ground nearest to the holes "
    "that are not barren.\n"
    "Tonnage is area × mean thickness × density. Its limits leave out any error in the area and the density.",
    (
        Layer("boreholes", "Boreholes", required=True, main=True),
        Field("thickness", "Thickness field", of="BOREHOLES"),
        Field("quality", "Quality fields", of="BOREHOLES", several=True),
        Field("value", "Or fields to average as they are", of="BOREHOLES", several=True),
        Layer("boundary", "Boundary of the deposit"),
        Number("density", "Density, in tonnes per cubic metre"),
        Switch("decluster", "Weight holes by their cells' areas in the bootstraps"),
        Choice(
            "methods",
            "Methods",
            advanced=True,
            among=("block", "decorrelated", "polygonal", "estimation"),
            several=True,
        ),
        Text("block", "Window sizes, with commas between them", advanced=True),
        Choice("window", "Window shape", "square", advanced=True, among=("square", "circle", "rectangle")),
        Number("aspect", "A rectangle's length over its width", advanced=True),
        Number("azimuth", "Direction of its length, in degrees from north", advanced=True),
        Whole("replicates", "Bootstrap replicates", 2000, advanced=True),
        Choice("limits", "Kind of block limits", "bca", advanced=True, among=("bca", "percentile")),
        Choice("model", "Variogram model", "spherical", advanced=True, among=_MODELS),
        _MISSING,
        Choice(
            "detection-limit",
            "What an entry below the detection limit stands for",
            advanced=True,
            among=("half", "zero", "limit", "missing"),
        ),
        Text("xy", "Coordinate fields of a table, such as east,north", advanced=True),
        *(_LEVEL, _SEED, _JOBS, _CRS, *_TEXT, _OUTPUT, _REPORT),
    ),
    layers=("limits", "holes", "deposit", "cells"),
)

TOOLS = (
    *(_ACS_ESTIMATE, _ACS_PLAN, _ACS_DRAW, _ACS_NEXT, _ACS_ESTIMATE_SURVEY),
    *(_KRIGE, _STRATA_BUILD, _STRATA_ESTIMATE, _RESERVES),
)
