"""The options of ``geoacs run``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import DETAILS, JSON, OUTPUT, OVERWRITE, PLOT, REPORT, SPREADING

RUN = Command(
    "run",
    None,
    (
        Option("job", "file", "Saved job.", argument=True, place="form", formats=(".toml",)),
        OUTPUT.but(
            help="Where to write the results, in place of the job's own file.", formats=(".gpkg", ".*")
        ),
        *(REPORT, PLOT, OVERWRITE, JSON, DETAILS, *SPREADING),
    ),
)

COMMANDS = (RUN,)
TOOLS = (
    Tool(
        "run",
        "Repeat a saved job",
        "Saved jobs",
        RUN,
        "Repeats a result from its job file, with the same inputs, options and seed. It says if an input has changed.\n"
        "To make such a file, fill in <b>Job</b> among the advanced parameters of any tool.",
        layers=("*",),
        tags=("repeat", "reproduce", "audit", "toml"),
    ),
)
