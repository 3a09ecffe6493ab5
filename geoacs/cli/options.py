"""The options and value types that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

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


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, in the order given."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def column(name: str, help: str, *, required: bool = False) -> Decorator:
    return click.option(name, metavar="COL", required=required, help=help)


id_column = column("--id", "Column of unit ids; found by name when obvious.")
seed = click.option("--seed", type=int, help="Seed for anything random; drawn and recorded if not given.")
level = click.option("--level", type=float, default=0.95, help="Confidence level.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace output files that exist.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")
