"""The plugin's catalogue: each tool with its fields, as plain data that goes into the zip."""

from typing import Any

from geoacs.options import TOOLS, Option, Tool

_FORMATS = {".gpkg": "GeoPackage (*.gpkg)", ".tif": "GeoTIFF (*.tif)", ".html": "HTML files (*.html)"}
_WIDGETS = {"text": "Text", "whole": "Whole", "number": "Number", "switch": "Switch", "crs": "Crs"}
_OUTPUTS = {"": "Output", "sample": "SampleOutput", "survey": "SurveyOutput"}


def catalogue() -> list[dict[str, Any]]:
    """What ``catalogue.json`` holds."""
    return [
        {
            **{
                name: getattr(tool, name)
                for name in ("name", "title", "group", "help", "layers", "updates_input")
            },
            "command": tool.command.name,
            "options": _fields(tool),
        }
        for tool in TOOLS
    ]


def _fields(tool: Tool) -> list[dict[str, Any]]:
    shown = [option for option in tool.options or tool.command.options if option.place != "nowhere"]
    main = next((option.name for option in shown if option.argument), "")
    # Outputs come last, since they are checked against the inputs.
    ordered = sorted(shown, key=lambda option: option.kind == "output")
    return [
        {
            "key": option.flag.removeprefix("--"),
            "label": option.caption,
            "default": option.suggested if option.default is None else option.default,
            "required": option.required or option.argument or option.name == "output",
            "advanced": option.place == "advanced",
            **_widget(option, main),
        }
        for option in ordered
    ]


def _widget(option: Option, main: str) -> dict[str, Any]:
    """The plugin's class for this option, and what that class needs to know besides."""
    match option.kind:
        case "map":
            return {"widget": "Layer", "main": option.argument, "or_raster": option.raster}
        case "table" | "stored":
            return {"widget": option.kind.capitalize()}
        case "output":
            formats = ";;".join(_FORMATS[suffix] for suffix in option.formats if suffix in _FORMATS)
            return {"widget": _OUTPUTS[option.role], "formats": formats}
        case "choice":
            return {"widget": "Choice", "among": option.choices, "several": option.several}
        case "column" if option.of is not None:
            parent = (option.of or main).upper()
            return {"widget": "Field", "of": parent, "several": option.several, "typed": option.typed}
    if option.repeated:
        return {"widget": "Repeated"}
    return {"widget": "Text" if option.several else _WIDGETS.get(option.kind, "Text")}
