"""What every public method does around its work, so that all take their arguments and report on them alike."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from geoacs.core.errors import GeoacsError, collect_warnings, warn
from geoacs.core.origin import paths_of
from geoacs.core.result import Result
from geoacs.options import Command, Option
from geoacs.tables.account import accounting, entered, is_accounting
from geoacs.tables.codes import Codes
from geoacs.tables.columns import quoted, unused_name

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def method(command: Command) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function the Python form of a command.

    A Series that is given for a column joins its table, and the function gets its name. Every table enters the
    account. The result gets its ``warnings``, ``reading`` and ``inputs``.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def run(*arguments: P.args, **options: P.kwargs) -> R:
            call, is_inner = signature.bind(*arguments, **options), is_accounting()
            given = call.arguments
            with collect_warnings() as warnings, accounting() as account:
                for option in (each for each in command.options if each.name in given):
                    if not option.is_file or option.or_column:
                        given[option.name] = _named(given[option.name], option, given)
                given.update({name: entered(value, name) for name, value in given.items()})
                result = function(*call.args, **call.kwargs)
                if not is_inner and (
                    odd := Codes.parse(given.get("missing")).unknown_among(account.headings)
                ):
                    warn(f"--missing names {quoted(odd)}, but no input has such a column. Correct the name.")
            inputs = tuple(dict.fromkeys((*paths_of(*given.values()), *result.inputs)))
            reading = result.reading if is_inner else account.table()
            return replace(result, warnings=tuple(warnings), reading=reading, inputs=inputs)

        return run

    return decorate


def _named(value: Any, option: Option, given: dict[str, Any]) -> Any:
    """An option's value, with a column's name in place of each Series. Its table in ``given`` gains that column."""
    if option.kind != "column" and not option.or_column:
        return value
    if isinstance(value, list | tuple) and any(isinstance(item, pd.Series) for item in value):
        return [_named(item, option, given) for item in value]
    if not isinstance(value, pd.Series):
        return value
    tables = [name for name, table in given.items() if isinstance(table, pd.DataFrame)]
    tables.sort(key=lambda name: (value.name not in given[name], name != option.of))
    fitting = [name for name in tables if given[name].index.equals(value.index)]
    for name, plan in given.items():
        for part in ("sample", "units") if not fitting and is_dataclass(plan) else ():
            if isinstance(held := getattr(plan, part, None), pd.DataFrame) and held.index.equals(value.index):
                column = _named(value, option, tables_of_plan := {part: held})
                given[name] = replace(plan, **tables_of_plan)
                return column
    if not fitting and value.index.is_unique:
        fitting = [name for name in tables[:1] if given[name].index.isin(value.index).all()]
    if not fitting:
        raise GeoacsError(
            f"{option.flag} is a Series of {len(value):,} values, whose index is not that of a table in this call. "
            "Give it the index of its table, or give the name of a column."
        )
    table, name = given[fitting[0]], str(option.name if value.name is None else value.name)
    value = value if table.index.equals(value.index) else value.reindex(table.index)
    if name not in table or not table[name].equals(value):
        given[fitting[0]] = table = table.copy(deep=False)
        table[name := unused_name(name, table.columns)] = value.array
    return name
