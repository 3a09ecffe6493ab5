"""The options of ``geoacs drill``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.reserves import CLASS_HOLES, INPUTS, RESERVES, VARIOGRAM, dialog_options
from geoacs.options.shared import LEVEL, READING_MAPS, SEED, WRITING

DRILL = Command(
    "drill",
    "geoacs.reserves.drill",
    (
        INPUTS[0],
        Option(
            "holes", "whole", "Number of new holes to place.", "New holes to place", metavar="K", place="form"
        ),
        Option(
            "precision",
            "number",
            "Or place holes until the limits' half-width is this share of the estimate, such as 0.05.",
            "Or the precision to reach, such as 0.05",
            metavar="P",
            place="form",
        ),
        Option(
            "spacing",
            "number",
            "Or give the precision of square grids with these spacings.",
            "Or grid spacings to compare, such as 200,400",
            several=True,
            metavar="S,S,…",
            place="form",
        ),
        Option(
            "upgrade",
            "choice",
            "Or place the holes to raise the most tonnage into this class, by the radii of --classes.",
            "Or the class to raise the most tonnage into",
            choices=("measured", "indicated", "inferred"),
        ),
        RESERVES["classes"].but(place="advanced"),
        CLASS_HOLES,
        *INPUTS[1:],
        *VARIOGRAM,
        LEVEL,
        SEED.but(help="Accepted as in reserves, but nothing here is random.", place="nowhere"),
        *(*READING_MAPS, *WRITING),
    ),
)

COMMANDS = (DRILL,)
TOOLS = (
    Tool(
        "drill",
        "Where to drill next",
        "Reserves",
        DRILL,
        "Places new holes one by one, each where it most reduces the error of the tonnage. Give their "
        "<b>number</b>, or the <b>precision</b> to reach: 0.05 means limits of ±5%.\n"
        "Or give <b>grid spacings</b>, to see how precise a regular grid would make the deposit and each panel.\n"
        "Or choose a <b>class</b> and give its radii, among the advanced parameters: each hole then goes where it "
        "raises the most tonnage into that class.\n"
        "The boreholes are read as in the tool for confidence limits. The forecast assumes that the new holes "
        "will vary as the old ones do.",
        layers=("holes", "drilled", "spacings", "panels", "upgrade", "deposit"),
        options=dialog_options(DRILL),
        tags=("infill", "drilling", "drillhole spacing", "campaign", "kriging variance"),
        needs=(("thickness", "value", "intervals"), ("holes", "precision", "spacing", "upgrade")),
    ),
)
