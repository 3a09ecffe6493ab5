"""The options of ``geoacs study``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import SEED, SPREADING, WRITING

STUDY = Command(
    "study",
    None,
    (
        Option(
            "name", "choice", "Study.", choices=("acs", "strata", "reserves"), argument=True, place="form"
        ),
        Option(
            "replicates", "whole", "Populations for each row; by default enough for two digits.", place="form"
        ),
        *(SEED, *WRITING, *SPREADING),
    ),
)

COMMANDS = (STUDY,)
TOOLS = (
    Tool(
        "study",
        "Repeat a simulation study",
        "Examples and studies",
        STUDY,
        "Samples synthetic populations many times, to show how precise each method is and how often its limits "
        "hold the truth.\n"
        "A study can take many minutes. For a first look, ask for a few populations.",
        layers=("*",),
        tags=("simulation", "coverage", "Monte Carlo", "synthetic"),
    ),
)
