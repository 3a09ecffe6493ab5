"""Click's parameters, made from the declared options."""

from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import click

from geoacs.core.errors import GeoacsError, listed
from geoacs.options import Command, Option

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

INPUT = click.Path(path_type=Path, readable=False)
"""A file to read. The reader checks it, since it can suggest the nearest name."""
OUTPUT = click.Path(path_type=Path, readable=False)
_TYPES: dict[str, click.ParamType] = {
    "whole": click.INT,
    "number": click.FLOAT,
    "map": INPUT,
    "table": INPUT,
    "stored": INPUT,
    "file": INPUT,
    "output": OUTPUT,
}


class Listed(click.ParamType):
    """Values separated by commas. In a ``named`` list, a word such as ``kids=-66,-88`` is one value."""

    name = "list"

    def __init__(
        self, item: click.ParamType = click.STRING, length: int | None = None, named: bool = False
    ) -> None:
        self.item, self.length, self.named = item, length, named

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return value
        given = value if isinstance(value, list) else [str(value)]
        parts = ([each] if self.named and "=" in each else each.split(",") for each in given)
        words = [word.strip() for part in parts for word in part if word.strip()]
        words.sort(
            key=lambda word: self.named and "=" in word
        )  # joined again, none may follow another's name
        if not words or self.length not in (None, len(words)):
            self.fail(f"expected {self.length or 'one or more'} values with commas between them", param, ctx)
        return tuple(self.item.convert(word, param, ctx) for word in words)


class _Once(click.Option):
    """An option that drops nothing when it is given twice: lists are joined, and anything else is refused."""

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        if self.is_flag or self.multiple:
            super().add_to_parser(parser, ctx)
        else:
            parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append", nargs=self.nargs)

    def consume_value(self, ctx: click.Context, opts: Mapping[str, Any]) -> Any:
        given = opts.get(self.name or "")
        if self.multiple or not isinstance(given, list):
            return super().consume_value(ctx, opts)
        if isinstance(self.type, Listed) and self.type.length is None:
            given = [given]
        elif len(set(given)) > 1:
            raise GeoacsError(
                f"{self.opts[-1]} is given more than once, as {listed(dict.fromkeys(given))}. It takes one value: "
                "give it once."
            )
        return super().consume_value(ctx, {**opts, self.name or "": given[0]})


def with_parameters(command: Command) -> Decorator:
    """The decorator that gives a function all the options of a command."""
    return lambda function: reduce(
        lambda run, option: parameter(option)(run), reversed(command.options), function
    )


def parameter(option: Option) -> Decorator:
    """The decorator that gives a command this option."""
    kind: click.ParamType = _TYPES.get(option.kind, click.STRING)
    if option.choices:
        kind = click.Choice(option.choices, case_sensitive=False)
    if option.argument:
        return click.argument(option.name, type=kind, metavar=option.metavar, required=option.default is None)
    flags = ["-o", option.flag] if option.name == "output" else [option.flag]
    if option.kind == "switch":
        return click.option(*flags, option.name, is_flag=True, help=option.help)
    column = ("COL,…" if option.several else "COL") if option.kind == "column" else None
    return click.option(
        *flags,
        option.name,
        cls=_Once,
        type=Listed(kind, option.length, "=" in (option.metavar or "")) if option.several else kind,
        metavar=option.metavar or column,
        required=option.required,
        multiple=option.repeated,
        help=option.help,
        **({} if option.default is None else {"default": option.default}),
    )
