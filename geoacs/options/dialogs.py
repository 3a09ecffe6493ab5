"""The plugin's catalogue: each tool with its fields, as plain data that goes into the zip."""

from collections.abc import Iterable, Sequence
from typing import Any

from geoacs.options import TOOLS, Option, Tool

_FORMATS = {
    ".gpkg": "GeoPackage",
    ".tif": "GeoTIFF",
    ".html": "HTML files",
    ".xlsx": "Excel workbook",
    ".geojson": "GeoJSON",
    ".qgz": "Project for QField",
    ".*": "All files",
}
_OTHER_SPELLINGS = (".htm", ".tiff")
_WIDGETS = {"text": "Text", "whole": "Whole", "number": "Number", "switch": "Switch", "crs": "Crs"}
_OUTPUTS = {"": "Output", "sample": "SampleOutput", "survey": "SurveyOutput", "job": "JobOutput"}
_COPIED = ("name", "title", "group", "help", "layers", "updates_input", "tags")


def catalogue(tools: Iterable[Tool] = TOOLS) -> list[dict[str, Any]]:
    """What ``catalogue.json`` holds."""
    return [
        {
            **{name: getattr(tool, name) for name in _COPIED},
            "command": tool.command.name,
            "options": _fields(tool),
        }
        for tool in tools
    ]


def _fields(tool: Tool) -> list[dict[str, Any]]:
    shown = [option for option in tool.options or tool.command.options if option.place != "nowhere"]
    # A table's CRS is asked for just under the table. Outputs come last, to be checked against the inputs.
    ordered = sorted(shown, key=lambda each: (not each.argument, each.kind != "crs", each.kind == "output"))
    return [_field(option, tool, shown) for option in ordered]


def _field(option: Option, tool: Tool, shown: Sequence[Option]) -> dict[str, Any]:
    widget, label = _widget(option, tool, shown), option.caption
    default = option.suggested if option.default is None else option.default
    if widget["widget"] == "Repeated" and "semicolon" not in label:
        label += " (semicolons between several)"
    if isinstance(default, tuple | list):
        default = (";" if widget["widget"] == "Repeated" else ",").join(map(str, default))
    needed = next((names for names in tool.needs if option.name in names), ())
    return {
        "key": _key(option),
        "label": label,
        "default": default,
        "required": option.required or option.argument or option.name == "output" or len(needed) == 1,
        "advanced": option.place == "advanced" and option.kind != "crs",
        "main": option.argument,
        "either": len(needed) > 1,
        "suggested": option.suggested is not None,
        **widget,
    }


def _key(option: Option) -> str:
    return option.flag.removeprefix("--")


def _widget(option: Option, tool: Tool, shown: Sequence[Option]) -> dict[str, Any]:
    """The plugin's class for this option, and what that class needs to know besides."""
    listing = {"several": option.several or option.repeated, "repeated": option.repeated}
    match option.kind:
        case "map" | "table":
            widget = "Layer" if option.kind == "map" else "Table"
            return {"widget": widget, "or_raster": option.raster, "sheet_option": _sheet_option(option, tool)}
        case "stored":
            return {"widget": "Stored"}
        case "file":
            return {"widget": "File", "extension": option.formats[0][1:]}
        case "output" if not option.formats:
            return {"widget": "Folder"}
        case "output":
            suffixes = (suffix for suffix in option.formats if suffix not in _OTHER_SPELLINGS)
            formats = (f"{_FORMATS.get(end, f'{end[1:].upper()} files')} (*{end})" for end in suffixes)
            return {"widget": _OUTPUTS[option.role], "formats": ";;".join(formats)}
        case "choice":
            return {"widget": "Choice", "among": option.choices, **listing}
        case "column" if parent := _parent(option, shown):
            return {
                "widget": "Field",
                "of": _key(parent).upper().replace("-", "_"),
                "typed": option.typed,
                "rejoined": (option.name == "value" and option.typed) or tool.command.name == "strata build",
                **listing,
            }
    if option.each:
        return {"widget": "NumberOrEach"}
    if option.repeated:
        return {"widget": "Repeated"}
    return {"widget": "Text" if option.several else _WIDGETS.get(option.kind, "Text")}


def _parent(column: Option, shown: Sequence[Option]) -> Option | None:
    """The input whose fields are offered for this column, if the dialog has it."""
    inputs = (each for each in shown if each.is_file)
    if column.of == "":
        return next((each for each in inputs if each.argument), None)
    return next((each for each in inputs if column.of in (each.name, _key(each))), None)


def _sheet_option(file: Option, tool: Tool) -> str:
    """The option that names this file's sheet. Without one of its own, the plugin copies the sheet."""
    maps = [each for each in tool.command.options if each.kind == "map" and not each.argument]
    maps = [each for each in maps if f"{each.name}_layer" not in tool.command]
    names = ["layer"] if file.argument else [f"{file.name}_layer", *["other_layer"] * (maps == [file])]
    if maps == [file] and any(each.argument and each.kind == "stored" for each in tool.command.options):
        names.append("layer")  # which a stored file has no use for
    return next((_key(tool.command[name]) for name in names if name in tool.command), "")
