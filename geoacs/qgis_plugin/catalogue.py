"""The tools that the plugin offers. ``geoacs qgis-plugin`` writes their description into the zip."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import inputs, options, outputs

_WIDGETS = {**vars(options), **vars(inputs), **vars(outputs)}


@dataclass(frozen=True)
class Tool:
    name: str
    title: str
    group: str
    command: str
    help: str
    """Paragraphs of HTML, one on each line."""
    options: tuple[options.Option, ...]
    """Inputs come before outputs, which are checked against them."""
    layers: tuple[str, ...] = ()
    """The layers to load, from the top down."""
    updates_input: bool = False
    tags: tuple[str, ...] = ()

    @property
    def labels(self) -> dict[str, str]:
        """Each flag's label in this tool's dialog, for the command to use in its messages."""
        return {f"--{option.key}": option.label for option in self.options}


def _tool(described: dict[str, Any]) -> Tool:
    fields = tuple(_WIDGETS[field.pop("widget")](**field) for field in described.pop("options"))
    return Tool(options=fields, **described)


TOOLS = tuple(map(_tool, json.loads(Path(__file__).with_name("catalogue.json").read_text(encoding="utf-8"))))
GROUP_IDS = {
    tool.group: "jobs_" * tool.group.startswith("Common jobs") + tool.command.split()[0]
    for tool in reversed(TOOLS)
}
TITLES = {
    tool.command: tool.title for tool in TOOLS if tool.name.startswith(re.sub("[ -]", "_", tool.command))
}
"""What a message calls each command. Of two tools that bear its name, it means the later step."""
