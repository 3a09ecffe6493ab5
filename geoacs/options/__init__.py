"""Every option, declared once. The command line, the recorded options and the QGIS tools are made from these.

The package is plain data and imports nothing else, so that every layer can use it and ``--help`` stays quick.
"""

from geoacs.options import (
    acs,
    blocks,
    demo,
    drill,
    export,
    frame,
    grid,
    kriging,
    reserves,
    run,
    small_areas,
    steps,
    strata,
    study,
)
from geoacs.options.declaration import Command, Option, Tool

_MODULES = (grid, frame, acs, kriging, strata, small_areas, reserves, blocks, drill, export, run, study, demo)
COMMANDS = tuple(each for module in _MODULES for each in module.COMMANDS)
TOOLS = tuple(each for module in (*_MODULES, steps) for each in module.TOOLS)
TITLES = {tool.command.name: tool.title for tool in TOOLS if tool.name.startswith(tool.command.slug)}
"""What a message in QGIS calls each command. Of two tools that bear its name, it means the later step."""

__all__ = ["COMMANDS", "TITLES", "TOOLS", "Command", "Option", "Tool"]
