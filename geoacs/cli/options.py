"""The options and value types that several commands share."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click

from geoacs.core.errors import GeoacsError, listed

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

INPUT = click.Path(path_type=Path, readable=False)
"""A file to read. The reader checks it, since it can suggest the nearest name."""
OUTPUT = click.Path(path_type=Path, readable=False)


class Listed(click.ParamType):
    """Values separated by commas."""

    name = "list"

    def __init__(self, item: click.ParamType = click.STRING, length: int | None = None) -> None:
        self.item, self.length = item, length

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return value
        words = [word.strip() for word in str(value).split(",") if word.strip()]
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
            given = [",".join(given)]
        elif len(set(given)) > 1:
            raise GeoacsError(
                f"{self.opts[-1]} is given more than once, as {listed(dict.fromkeys(given))}. It takes one value: "
                "give it once."
            )
        return super().consume_value(ctx, {**opts, self.name or "": given[0]})


option = partial(click.option, cls=_Once)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, in the order given."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def column(name: str, help: str, *, required: bool = False) -> Decorator:
    return option(name, metavar="COL", required=required, help=help)


id_column = column("--id", "Column of unit ids; found by name when obvious.")
seed = option("--seed", type=int, help="Seed for anything random; drawn and recorded if not given.")
level = option("--level", type=float, default=0.95, help="Confidence level.")
missing = option(
    "--missing",
    type=Listed(),
    metavar="CODE,…",
    help="Codes for no data, such as -9999; or none, if what looks like a code or a stray place is real.",
)
overwrite = option("--overwrite", is_flag=True, help="Replace output files that exist.")
as_json = option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")
