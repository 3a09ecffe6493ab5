"""The command that is running, written so that it can be pasted and run again."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from geoacs.qgis_plugin.quoting import quoted


def command_line(context: click.Context, seed: int | None) -> str:
    """The arguments and options that were given, and the seed if it was drawn."""
    words = ["geoacs", *context.command_path.removeprefix(context.find_root().command_path).split()]
    for parameter in context.command.params:
        name = parameter.name or ""
        if context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
            words += _words(parameter, context.params.get(name))
        elif name == "seed" and seed is not None:
            words += _words(parameter, seed)
    return " ".join(quoted(word, windows=os.name == "nt") for word in words)


def _words(parameter: click.Parameter, value: Any) -> Iterator[str]:
    if isinstance(parameter, click.Option) and parameter.is_flag:
        yield max(parameter.opts if value else parameter.secondary_opts or parameter.opts, key=len)
    elif value is not None:
        for each in value if parameter.multiple else [value]:
            if isinstance(parameter, click.Option):
                yield max(parameter.opts, key=len)
            yield from map(_text, each if parameter.nargs != 1 else [each])


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    if isinstance(value, Path) and str(value).startswith("-"):
        return f"./{value}"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
