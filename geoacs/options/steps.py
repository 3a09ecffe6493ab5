"""The short tools of QGIS: one common job each, with a few fields in plain words."""

from dataclasses import replace

from geoacs.options import acs, blocks, drill, reserves, strata
from geoacs.options.declaration import Tool

_FULL = {tool.name: tool for module in (acs, strata, reserves, drill, blocks) for tool in module.TOOLS}
_ALWAYS = ("id", "missing", "seed", "xy", "crs", "encoding", "decimal", "title", "units")


def _short(
    name: str, title: str, group: str, of: str, help: str, form: dict[str, str], needed: str, more: str
) -> Tool:
    """The tool ``of`` with only the fields of ``form``, under those labels, and some ``more`` as advanced."""
    full = _FULL[of]
    options = {option.name: option for option in full.options or full.command.options}
    shown = [options[key].but(label=label, place="form") for key, label in form.items()]
    advanced = [options[key].but(place="advanced") for key in (*more.split(), *_ALWAYS) if key in options]
    outputs = [option for option in options.values() if option.kind == "output"]
    fields = [*shown, *advanced, *outputs]
    if "intervals" in form:  # no picker can list the fields of two tables
        fields = [each.but(of=None) if each.name == "quality" else each for each in fields]
    return replace(
        full,
        name=name,
        title=title,
        group=f"Common jobs: {group}",
        help=f"{help}\nFor every option, use <b>{full.title}</b>.",
        options=tuple(fields),
        needs=tuple((key,) for key in needed.split()),
    )


_PILOT = {"samples": "Pilot sample, or last year's", "value": "Its field to learn from, such as income"}
_DWELLINGS = "Dwellings: a point for each"
_DENSITY = "Density, in tonnes per cubic metre"
_PRIOR = "Map of where more is expected, such as last year's finds"

TOOLS = (
    _short(
        "first_plots",
        "Draw the first plots",
        "rare species",
        "acs_draw",
        "Starts an adaptive survey. Wherever a plot meets the <b>condition</b>, its neighbours are searched too.\n"
        "A map of <b>where more is expected</b> sends more of the plots there. A wrong map adds no bias.\n"
        "Save the survey to a new file. Then use <b>Export a list for a crew</b>.",
        {
            "frame": "Plots: a polygon for each",
            "value": "What the crew counts, such as nests",
            "condition": "Search the neighbours when the count is",
            "n": "Number of plots to start with",
            "prior": _PRIOR,
            "prior_column": "Its field, such as a habitat's suitability",
            "prior_distance": "For points or lines, the distance over which they fade",
        },
        needed="value condition n",
        more="budget neighbours",
    ),
    _short(
        "plan_for_budget",
        "Plan a survey for a budget",
        "rare species",
        "acs_plan",
        "Tries designs on a map whose counts are all known, and says which does best for the effort.",
        {
            "frame": "Plots with known counts, from a similar place or year",
            "value": "Field of the counts",
            "budget": "Number of plots that you can afford",
            "prior": _PRIOR,
            "travel_cost": "Cost of reaching a plot, over that of searching one",
        },
        needed="value budget",
        more="prior_column prior_distance replicates",
    ),
    _short(
        "sample_dwellings",
        "Draw a sample of dwellings",
        "households",
        "strata_build",
        "Learns from a <b>pilot sample</b> where values are high and low, makes strata from that, and draws the "
        "dwellings to visit. With no pilot, the strata are compact parts of the map.",
        {
            "frame": _DWELLINGS,
            "n": "Number of dwellings to visit",
            **_PILOT,
            "log": "The values are skewed, as incomes are",
            "by": "Field of regions to plan apart",
        },
        needed="n",
        more="strata spare response_rate rotation trend draw",
    ),
    _short(
        "sample_clusters",
        "Draw clusters, then dwellings",
        "households",
        "strata_build",
        "Draws clusters, such as census blocks, and then a few dwellings in each. That saves travel.",
        {
            "frame": _DWELLINGS,
            "cluster": "Field of each dwelling's cluster",
            "n": "Number of dwellings to visit in all",
            "take": "Number to visit in each cluster",
            **_PILOT,
            "log": "The values are skewed, as incomes are",
        },
        needed="cluster n take",
        more="strata by spare response_rate rotation trend draw",
    ),
    _short(
        "sample_areas",
        "Draw a sample of areas",
        "households",
        "strata_build",
        "Draws areas in proportion to their households. The crews list each area, and choose the households there.\n"
        "<b>Make areas from a population map</b> makes such areas.",
        {
            "frame": "Areas",
            "size": "Field of the households in each",
            "n": "Number of areas to visit",
            "take": "Interviews in each area",
            "by": "Field of regions to plan apart",
        },
        needed="size n take",
        more="strata pred min_per_group draw",
    ),
    _short(
        "publish_tables",
        "Make the tables of a survey",
        "households",
        "strata_estimate",
        "Weights the responses, and writes a <b>workbook</b> of means, shares and totals with their confidence limits.",
        {
            "file": "The sample that was drawn",
            "values": "Table of responses, with the sample's ids",
            "value": "Names of its fields to estimate, such as income",
            "by": "Name of the field of districts",
            "statistic": "More statistics, such as median,gini,poverty",
            "poverty_line": "Poverty line, such as 60% of the median",
            "calibrate": "Table of census totals to agree with",
        },
        needed="values value",
        more="persons persons_id members per status listed among categories since values_id",
    ),
    _short(
        "tonnage",
        "Tonnage from a table of holes",
        "boreholes",
        "reserves",
        "Gives one seam's tonnage, thickness and qualities with confidence limits. A thickness of 0 is a barren hole.",
        {
            "boreholes": "Boreholes: a row for each",
            "thickness": "Field of the seam's thickness",
            "quality": "Fields of its qualities, such as ash",
            "density": _DENSITY,
            "boundary": "Outline of the deposit",
        },
        needed="thickness density",
        more="panels classes thickness_unit detection_limit",
    ),
    _short(
        "statement",
        "Resource statement from drilling logs",
        "boreholes",
        "blocks",
        "Makes a block model from collars and logs, and a <b>workbook</b> with the resources of each seam above a "
        "<b>cut-off</b>.\nLeases, classes and partings are among the advanced parameters.",
        {
            "boreholes": "Collars: a row for each hole",
            "intervals": "Logs: hole, from, to, seam and assays",
            "by": "Name of the logs' field of seams",
            "quality": "Names of the assay fields, such as ash,sulphur",
            "density": _DENSITY,
            "block_size": "Side of a mining block, such as 100",
            "cutoff": "Cut-off, such as thickness>=1.2",
        },
        needed="intervals density block_size",
        more="where absent panels classes boundary exclude assays max_parting min_thickness surveys surface "
        "thickness_unit detection_limit realisations",
    ),
    _short(
        "new_holes",
        "Place new holes",
        "boreholes",
        "drill",
        "Places each new hole where it most reduces the error of the tonnage.",
        {
            "boreholes": "Boreholes: a row for each",
            "thickness": "Field of the seam's thickness",
            "holes": "Number of new holes",
            "boundary": "Outline of the deposit",
        },
        needed="thickness holes",
        more="panels upgrade classes",
    ),
)
