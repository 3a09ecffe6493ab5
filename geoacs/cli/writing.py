"""What happens to a command's result: checked targets, files, and tables or JSON."""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli import options as shared
from geoacs.errors import collect_warnings, listed

if TYPE_CHECKING:
    from geoacs.report.summary import Summary
    from geoacs.result import Result

_SUFFIXES = {"output": (".gpkg",), "plot": (".png", ".pdf", ".svg")}


def writes_result(*, output: str = "optional", suffixes: tuple[str, ...] = (".gpkg",)) -> shared.Decorator:
    """Add the output options to a command that returns a `Result`, and carry them out.

    The ``output`` file is ``"optional"``, ``"required"``, or ``"none"`` where there is none to write.
    """
    file_option = click.option(
        "-o", "--output", type=shared.OUTPUT, required=output == "required", help="GeoPackage to write."
    )
    add_options = shared.together(
        *([] if output == "none" else [file_option]),
        click.option("--plot", type=shared.OUTPUT, help="Pictures to write: a PNG, PDF or SVG file."),
        shared.overwrite,
        shared.as_json,
    )

    def decorate(command: Callable[..., Result]) -> Callable[..., Any]:
        @functools.wraps(command)
        def run(overwrite: bool, as_json: bool, **options: Any) -> None:
            from geoacs.io import check_target

            targets = {kind: path for kind in _SUFFIXES if (path := options.pop(kind, None))}
            inputs = [path for path in options.values() if isinstance(path, Path)]
            for kind, path in targets.items():
                allowed = suffixes if kind == "output" else _SUFFIXES[kind]
                check_target(path, overwrite=overwrite, inputs=inputs, suffixes=allowed)
            with collect_warnings() as warnings:
                result = command(**options)
                write_files(dataclasses.replace(result, warnings=tuple(warnings)), targets, overwrite)
            announce(
                result._view.summary(), result.to_dict(), warnings, list(targets.values()), as_json=as_json
            )

        return add_options(run)

    return decorate


def write_files(result: Result, targets: Mapping[str, Path], overwrite: bool) -> None:
    """Write a result's ``output`` and ``plot``, as far as they are wanted."""
    if "output" in targets:
        result.to_file(targets["output"], overwrite=overwrite)
    if "plot" in targets:
        from geoacs.report.figures import save

        save(result._view, targets["plot"], overwrite=overwrite)


def announce(
    summary: Summary,
    figures: Mapping[str, Any],
    warnings: Sequence[str],
    written: Sequence[Path],
    *,
    as_json: bool,
) -> None:
    """Print the summary or the figures, and the warnings to standard error."""
    from rich.console import Console

    from geoacs.report.text import literal, print_summary

    if as_json:
        files = [str(path) for path in written]
        click.echo(json.dumps({**figures, "warnings": list(warnings), "written": files}, indent=2))
    else:
        print_summary(summary, Console())
    for warning in warnings:
        Console(stderr=True).print(literal(f"Warning: {warning}", "yellow"), soft_wrap=True)
    if written and not as_json:
        click.echo(f"Wrote {listed(written, most=len(written))}.")
