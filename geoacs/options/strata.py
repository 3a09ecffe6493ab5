"""The options of ``geoacs strata``."""

from typing import Any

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
    VALUES_ID,
    WHERE,
    WORKBOOK,
    values_table,
)

_COLUMNS = Option("", "column", "", repeated=True, metavar="COL,…", of=None)

BUILD = Command(
    "strata build",
    "geoacs.strata.build",
    (
        FRAME,
        Option("strata", "whole", "Number of strata.", required=True, metavar="H", place="form", suggested=5),
        Option("n", "whole", "Sample size: dwellings, or with --size areas.", "Sample size", place="form"),
        Option(
            "target_cv",
            "number",
            "Or the mean's coefficient of variation to reach, such as 0.02; or one for each variable.",
            "Or the coefficient of variation to reach, such as 0.02",
            several=True,
            each=True,
            metavar="CV,…",
            place="form",
        ),
        Option(
            "pred",
            "column",
            "Column of ready predictions, or one for each of several variables.",
            "Field of ready predictions",
            several=True,
            typed=True,
        ),
        Option(
            "var",
            "column",
            "Column of their error variances; needs --range.",
            "Field of their error variances",
            several=True,
            typed=True,
        ),
        Option(
            "samples", "map", "Or a pilot sample to krige from; needs --value.", "Pilot sample", place="form"
        ),
        OTHER_LAYER,
        Option(
            "value",
            "column",
            "The pilot sample's column to krige, or one for each of several variables.",
            "Its field to krige",
            several=True,
            of="samples",
            place="form",
        ),
        WHERE.but(
            help='Use only these rows of the pilot sample, as in "year>=2020". Repeat it for more tests.',
            label="Rows of the pilot sample to use, such as year>=2020",
        ),
        *(
            each.but(several=True, each=True, metavar="R,…") if each.name == "range" else each
            for each in KRIGING
        ),
        Option(
            "log_only",
            "text",
            "Of several variables, krige the logarithm of just these.",
            "Of several fields, krige the logarithm of just these",
            several=True,
            metavar="NAME,…",
            keyword=False,
        ),
        Option(
            "r2",
            "number",
            "Squared correlation of predictions and true values.",
            default=1.0,
            several=True,
            each=True,
            metavar="R2,…",
        ),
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
            "How the strata share the sample. With sqrt, the groups share it by the square roots of their sizes.",
            "Allocation",
            default="neyman",
            choices=("neyman", "proportional", "size-weighted", "sqrt"),
        ),
        Option(
            "by",
            "column",
            "Stratify each group of this column apart. Several columns are crossed.",
            "Stratify each group of this field apart",
            several=True,
        ),
        Option(
            "per_group",
            "switch",
            "Reach --target-cv in every group of --by.",
            "Reach the precision in every group",
            default=False,
        ),
        Option(
            "min_per_group",
            "whole",
            "Least sample in each group of --by.",
            "Least sample in each group",
            metavar="K",
        ),
        Option(
            "sizes",
            "table",
            "Table of each group's own sample size: the columns of --by, and n.",
            "Or a table of each group's sample size",
            metavar="TABLE",
        ),
        Option(
            "cost",
            "column",
            "Column of the cost of one interview.",
            "Field of the cost of one interview",
            typed=True,
        ),
        Option(
            "cluster_cost",
            "number",
            "Cost of reaching a cluster or area, to find the best --take. Without --cost, an interview costs 1.",
            "Cost of reaching a cluster",
            metavar="C",
        ),
        Option(
            "prevalence",
            "number",
            "Share to estimate, such as 0.2. It needs no pilot sample.",
            "Share to estimate, such as 0.2",
            metavar="P",
        ),
        Option("icc", "number", "That share's correlation within a cluster, such as 0.05.", metavar="R"),
        Option(
            "response_rate",
            "number",
            "Share that is expected to respond, such as 0.8. More are drawn, to lose the rest.",
            "Share that is expected to respond, such as 0.8",
            metavar="R",
        ),
        Option(
            "cluster",
            "column",
            "Column of each dwelling's cluster, for two stages; needs --take.",
            "For two stages: field of each dwelling's cluster",
            place="form",
        ),
        Option(
            "size",
            "column",
            "Or, for a frame of areas, the column of households in each.",
            "For a frame of areas: field of households in each",
            typed=True,
        ),
        Option("take", "whole", "Dwellings to visit in each cluster or area.", metavar="M", place="form"),
        Option("cluster_strata", "whole", "Strata to make inside each drawn cluster.", metavar="K"),
        Option(
            "draw",
            "choice",
            "Draw at random, or spread over the map. By default, one stage is random and two are spread.",
            "Draw (by default one stage is random, two are spread)",
            choices=("random", "spread"),
        ),
        Option("spare", "number", "Share of replacements to draw, such as 0.2.", metavar="SHARE"),
        Option(
            "rotation",
            "whole",
            "Number of rotation groups; `strata next` retires one in each round.",
            "For a repeated survey: number of rotation groups",
            metavar="G",
        ),
        Option(
            "method",
            "choice",
            "How to make the strata: OSPATS, a baseline to compare with, or OSPATS with a quick search.",
            "Method of making the strata",
            default="ospats",
            choices=("ospats", "cumrootf", "kmeans", "quick"),
        ),
        *(*values_table(), VALUES_ID.but(keyword=False), ID, MISSING, SEED, *READING_MAPS),
        OUTPUT.but(label="Strata and sample", role="sample"),
        *(*REPORTING, *SPREADING),
    ),
)
POVERTY_LINE = Option(
    "poverty_line",
    "text",
    "An amount, or a share of the median such as 60%, which is the default.",
    "Poverty line: an amount, or 60% of the median",
    metavar="X|P%",
)
MEMBERS = Option(
    "members",
    "column",
    "Column of how many people a household counts for.",
    "Name of the field that counts a household's people",
    of=None,
)
_SHEET = OTHER_LAYER.but(help="Its sheet or layer, if it has several.")
_STATISTICS = (
    Option(
        "statistic",
        "text",
        "More statistics: median, quantiles such as q10, gini, poverty.",
        "Statistics, such as median,q10,gini,poverty",
        several=True,
        metavar="NAME,…",
        place="form",
    ),
    POVERTY_LINE,
    Option(
        "ratio",
        "text",
        "Ratio of two columns' totals, such as food/spending. Repeat it for more.",
        "Ratios, such as food/spending",
        repeated=True,
        metavar="A/B",
    ),
)
_PEOPLE = (
    Option(
        "persons",
        "table",
        "Table with a row for each person, and the household's id.",
        "Table of people",
        metavar="TABLE",
    ),
    _SHEET.but(name="persons_layer"),
    _COLUMNS.but(
        name="persons_id",
        help="Its columns that name the household, if that is not obvious.",
        label="Its fields that name the household",
    ),
    MEMBERS,
    Option(
        "per",
        "choice",
        "Whom a household's variable is counted for. By default people, but with --persons its mean and total "
        "are of households.",
        "Count a household's variable for",
        choices=("households", "people"),
    ),
)
_WEIGHTING = (
    Option(
        "response_classes",
        "column",
        "Column of classes, in which respondents stand in for the others.",
        "Name of a field of response classes",
        of=None,
    ),
    Option(
        "calibrate",
        "table",
        "Table of known totals: variable, category and total.",
        "Table of known totals, to calibrate the weights",
        metavar="TOTALS",
    ),
    _SHEET.but(name="calibrate_layer"),
    Option(
        "calibration",
        "choice",
        "How the weights reach the totals.",
        default="raking",
        choices=("raking", "linear"),
    ),
    Option(
        "bounds",
        "number",
        "Least and greatest factor by which calibration multiplies a weight.",
        "Bounds for calibration, such as 0.5,2",
        several=True,
        length=2,
        metavar="LOW,HIGH",
    ),
    Option("replicates", "whole", "Bootstrap weights to add to the sample.", metavar="R"),
)
# In QGIS these are a tool of their own, whose input is any table.
_FOREIGN = (
    *(
        Option(name, "column", help, label, place="nowhere")
        for name, help, label in (
            ("weights", "For a sample that geoacs did not draw: its column of weights.", "Field of weights"),
            ("strata", "Its column of strata.", "Field of strata"),
            ("cluster", "Its column of clusters, or first-stage units.", "Field of clusters"),
            (
                "fpc",
                "Its column of each stratum's number of first-stage units in the population, or sampling rate.",
                "Field of each stratum's population or sampling rate",
            ),
        )
    ),
    _SHEET.but(name="layer"),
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
        Option(
            "by",
            "column",
            "Estimate each domain of this column apart. Several columns are crossed.",
            "Name of a field of domains, such as district or district,sex",
            metavar="COL,…",
            of=None,
            place="form",
        ),
        Option(
            "aux",
            "column",
            "Columns known for the whole frame, such as pred or persons/homes, for the regression estimator.",
            "Fields known for the whole frame, such as pred",
            several=True,
            metavar="COL,…",
            of=None,
        ),
        Option(
            "status",
            "column",
            "Column that says responded, refused, ineligible or unknown.",
            "Field that says responded, refused or ineligible",
            of=None,
        ),
        Option(
            "since",
            "stored",
            "An earlier round's estimate, to add the change since then.",
            "For the change: estimates layer of an earlier round",
            metavar="RESULT",
        ),
        Option(
            "listed",
            "column",
            "For a sample of areas, the column of households found in each.",
            "Field of the households found in each area",
            of=None,
        ),
        WHERE.but(
            help='Use only these rows of the responses, as in "visit=2". A unit with no row left did not respond.',
            label="Rows of the responses to use, such as visit=2",
        ),
        WHERE.but(
            name="among",
            help='Who was to be asked, as in "tenure=rent". The others add 0 to totals, and stay out of means.',
            label="Who was to be asked, such as tenure=rent",
        ),
        _COLUMNS.but(
            name="categories",
            help="Columns whose numbers or codes are categories: estimate the share of each.",
            label="Fields whose numbers or codes are categories",
        ),
        _COLUMNS.but(
            name="multiple",
            help="Columns in which one answer may hold several choices: estimate the share of each choice.",
            label="Fields in which one answer may hold several choices",
        ),
        *(*_STATISTICS, *_PEOPLE, *_WEIGHTING, *_FOREIGN),
        *(VALUES_ID, ID.but(of="sample"), LEVEL, MISSING, SEED.but(help="Seed for --replicates.")),
        *READING_TABLES,
        OUTPUT.but(help="GeoPackage to write, or a .xlsx workbook of tables.", formats=(".gpkg", ".xlsx")),
        *(WORKBOOK, *REPORTING),
    ),
)
NEXT = Command(
    "strata next",
    "geoacs.strata.next_round",
    (
        Option("plan", "stored", "Sample layer of the latest round.", argument=True, place="form"),
        Option(
            "frame",
            "map",
            "The whole frame as it is now, if it has changed. Each unit keeps its id.",
            "Updated frame, if it has changed",
            raster=True,
            metavar="FILE",
            place="form",
        ),
        ID.but(
            help="The updated frame's column of ids, if it has another name than in the plan.",
            label="Its id field, if that has another name",
            of="frame",
        ),
        *(MISSING, SEED, *READING_MAPS),
        OUTPUT.but(label="Next round", role="sample"),
        *REPORTING,
    ),
)

COMMANDS = (BUILD, ESTIMATE, NEXT)
_GROUP = "Optimal strata"
_AS_FOREIGN: dict[str, dict[str, Any]] = {
    "file": {"kind": "table", "label": "Table of the sample"},
    **{name: {"place": "form"} for name in ("weights", "strata", "cluster")},
    **{name: {"place": "advanced"} for name in ("fpc", "values", "statistic")},
}
TOOLS = (
    Tool(
        "strata_build",
        "Build strata and draw a sample",
        _GROUP,
        BUILD,
        "Finds the strata that make a survey's mean most precise (OSPATS), shares the sample among them, "
        "and draws it.\n"
        "Give a <b>pilot sample</b> of the variable or of a proxy for it. If the frame already has predictions, "
        "give instead their field, their variance and the practical range, among the advanced parameters. With "
        "neither, the strata are compact and of equal size.\n"
        "For <b>several variables</b>, choose several fields. The advanced parameters take a coefficient of "
        "variation for each, and costs and floors.\n"
        "For <b>two stages</b>, give the field of clusters and the dwellings to visit in each.\n"
        "The <b>sample</b> layer lists the units to visit. Save the results to a file, since the estimate needs it.",
        layers=("sample", "clusters", "units", "strata"),
        tags=("households", "dwellings", "OSPATS", "stratified", "Neyman", "two-stage", "PPS"),
        needs=(("n", "target_cv"),),
    ),
    Tool(
        "strata_estimate",
        "Estimate from a stratified sample",
        _GROUP,
        ESTIMATE,
        "Estimates means, shares and totals after the fieldwork. Bring a table of ids and responses, or type the "
        "responses into a new field of the sample layer and save them.\n"
        "A sampled unit with no value did not respond, and the others in its stratum or cluster are reweighted.",
        layers=("changes", "estimates", "statistics"),
        tags=("households", "weights", "nonresponse", "confidence interval", "poverty", "calibration"),
    ),
    Tool(
        "survey_tables",
        "Estimate from any weighted sample",
        _GROUP,
        ESTIMATE,
        "Estimates means, shares, medians, poverty and the Gini coefficient from a sample that geoacs did not "
        "draw. It needs a field of weights. Give its strata and clusters too, or the limits will be wrong.",
        layers=("changes", "estimates", "statistics"),
        options=tuple(
            option.but(**_AS_FOREIGN.get(option.name, {}))
            for option in ESTIMATE.options
            if option.name not in ("aux", "listed")
        ),
        tags=("DHS", "MICS", "survey", "weights", "poverty", "raking"),
        needs=(("weights",),),
    ),
    Tool(
        "strata_next",
        "Plan the next round",
        _GROUP,
        NEXT,
        "Retires one rotation group of a repeated survey, and draws its successor. The first round needs a number "
        "of <b>rotation groups</b>. A sample of areas needs none: it keeps its areas.\n"
        "With an <b>updated frame</b>, demolished units leave and new ones get their chance.\n"
        "Save the results to a new file. It holds all the rounds so far, and the round after starts from it.",
        layers=("sample", "clusters", "units"),
        tags=("households", "rotation", "panel", "wave", "master sample", "permanent random numbers"),
    ),
)
