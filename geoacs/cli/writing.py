"""What happens to a command's result: checked targets, files, and tables or JSON."""

from __future__ import annotations

import dataclasses
import functools
import json
import os
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.core.errors import GeoacsError, collect_warnings, listed
from geoacs.core.spelling import spelled
from geoacs.options import Command

if TYPE_CHECKING:
    import pandas as pd

    from geoacs.core.result import Result
    from geoacs.report.summary import Summary


def with_outputs(function: Callable[..., Result], command: Command) -> Callable[..., Result]:
    """Carry out the output options of a command whose function returns a `Result`."""
    outputs = [option for option in command.options if option.kind == "output" and option.role != "job"]

    def run(
        overwrite: bool, as_json: bool, title: str | None, units: Sequence[str], details: bool, **options: Any
    ) -> Result:
        from geoacs.io import check_target
        from geoacs.report.view import view_of

        targets = {output.name: path for output in outputs if (path := options.pop(output.name))}
        given = (each if isinstance(each, tuple) else (each,) for each in options.values())
        inputs = [path for paths in given for path in paths if isinstance(path, Path)]
        _refuse_shared_paths(targets)
        for name, path in targets.items():
            check_target(path, overwrite=overwrite, inputs=inputs, suffixes=command[name].formats)
        with collect_warnings() as warnings:
            result = dataclasses.replace(function(**options), warnings=tuple(warnings))
            summary = view_of(result).summary().worded(title, units)
            line = _command_line(result) if "report" in targets else ""
            write_files(result, targets, overwrite, command=line, summary=summary, details=details)
        announce(
            summary,
            result.to_dict(),
            warnings,
            list(targets.values()),
            result.reading,
            as_json=as_json,
            details=details,
        )
        return result

    return run


def _refuse_shared_paths(targets: Mapping[str, Path]) -> None:
    for (one, path), (other, same) in combinations(targets.items(), 2):
        if os.path.realpath(path.expanduser()) == os.path.realpath(same.expanduser()):
            raise GeoacsError(f"--{one} and --{other} both name {path}. Give each a file of its own.")


def _command_line(result: Result) -> str:
    from geoacs.report.command import command_line

    return command_line(click.get_current_context(), result.seed)


def write_files(
    result: Result,
    targets: Mapping[str, Path],
    overwrite: bool,
    *,
    command: str = "",
    summary: Summary | None = None,
    note: str = "",
    details: bool = False,
) -> None:
    """Write the wanted ones of ``output``, ``workbook``, ``raster``, ``plot`` and ``report``. All appear, or none does.

    The report shows the ``command``, and a ``summary`` in place of the result's own. Pictures carry the ``note``.
    """
    from geoacs.io.writing.target import all_or_nothing, all_together
    from geoacs.report.view import view_of

    draft_of = functools.partial(all_or_nothing, overwrite=overwrite, inputs=result.inputs)
    with all_together():
        if "plot" in targets:
            from geoacs.report.figures import save

            with draft_of(targets["plot"]) as draft:
                save(view_of(result), draft, note, details=details)
        if "report" in targets:
            from geoacs.report.page import write_page

            with draft_of(targets["report"]) as draft:
                write_page(result, draft, summary=summary, command=command, note=note, in_qgis=_is_in_qgis())
        for path in (targets[name] for name in ("output", "workbook", "raster") if name in targets):
            if path.suffix.lower() == ".xlsx":
                from geoacs.report.workbook import write_sheets

                with draft_of(path) as draft:
                    write_sheets(draft, view_of(result).sheets(), note)
            else:
                result.to_file(path, overwrite=overwrite)


def announce(
    summary: Summary,
    figures: Mapping[str, Any],
    warnings: Sequence[str],
    written: Sequence[Path],
    reading: pd.DataFrame | None = None,
    *,
    as_json: bool,
    details: bool = True,
) -> None:
    """Print the figures, or the summary with or without its ``details``. Warnings go to standard error."""
    from rich.console import Console

    from geoacs.core.result import plain
    from geoacs.report.text import print_details, print_lead, print_reading

    if click.get_current_context().obj:  # a job that Python runs
        return
    if as_json:
        files = [str(path) for path in written]
        account = {} if reading is None else {"reading": plain(reading)}
        click.echo(json.dumps({**figures, **account, "warnings": list(warnings), "written": files}, indent=2))
        print_warnings(warnings)
    else:
        print_lead(summary, Console())
        print_warnings(warnings)
        print_reading(reading, Console())
        print_details(summary if details or _is_in_qgis() else summary.brief(), Console())
    if written and not as_json:
        click.echo(f"Wrote {listed(written, most=len(written))}.")
    if _is_in_qgis():
        _hand_to_plugin(summary, written)


def _is_in_qgis() -> bool:
    return bool(os.environ.get("GEOACS_LABELS"))


def _hand_to_plugin(summary: Summary, written: Sequence[Path]) -> None:
    """One line of standard error, from which the QGIS plugin shows the answer."""
    answer = {
        "title": summary.title,
        "facts": {label: spelled(fact) for label, fact in summary.facts.items()},
        "verdict": spelled("\n".join([*map(str, summary.answers), summary.verdict]).strip()),
        "written": [str(path) for path in written],
    }
    click.echo(f"Answer: {json.dumps(answer)}", err=True)


def print_warnings(warnings: Sequence[str]) -> None:
    from rich.console import Console

    from geoacs.report.text import literal

    for warning in warnings:
        Console(stderr=True).print(literal(f"Warning: {warning}", "yellow"), soft_wrap=True)
