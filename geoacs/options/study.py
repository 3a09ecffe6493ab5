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
        Option("replicates", "whole", "Populations for each row; by default enough for two digits."),
        *(SEED, *WRITING, *SPREADING),
    ),
)

COMMANDS = (STUDY,)
TOOLS: tuple[Tool, ...] = ()
