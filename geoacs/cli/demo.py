"""``geoacs demo``."""

import shutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import click

from geoacs.cli.parameters import OUTPUT, parameter
from geoacs.cli.writing import announce, print_warnings, write_files
from geoacs.core.errors import GeoacsError, collect_warnings
from geoacs.options.demo import DEMO
from geoacs.options.shared import DETAILS, JSON, OVERWRITE

_NAMES = DEMO["name"].choices
_SUFFIXES = {"output": ".gpkg", "plot": ".png", "report": ".html"}


@click.command()
@click.argument("name", type=click.Choice(_NAMES), required=False)
@click.option("-o", "--output", "folder", type=OUTPUT, default="geoacs-demo", help=DEMO["output"].help)
@parameter(OVERWRITE)
@parameter(JSON)
@parameter(DETAILS)
def demo(name: str | None, folder: Path, overwrite: bool, as_json: bool, details: bool) -> None:
    """Run a worked example, or all of them, and write its input, its results and its report."""
    from geoacs.demos import data_file
    from geoacs.io.writing.target import all_or_nothing, all_together, check_target

    demos = {each: import_module(f"geoacs.demos.{each}") for each in ([name] if name else _NAMES)}
    steps = {step: each for each, module in demos.items() for step in module.STEPS}
    targets = {step: {kind: folder / (step + end) for kind, end in _SUFFIXES.items()} for step in steps}
    for step in (step for module in demos.values() for step in getattr(module, "WORKBOOKS", ())):
        targets[step]["workbook"] = folder / f"{step}.xlsx"
    inputs = {step: demos[each].INPUTS if step == each else () for step, each in steps.items()}
    files = {step: [*(folder / file for file in inputs[step]), *targets[step].values()] for step in steps}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GeoacsError(f"{folder}: cannot make this folder ({error.strerror}). Choose another.") from error
    for path in (path for paths in files.values() for path in paths):
        check_target(path, overwrite=overwrite)

    runs = dict(zip(steps, (run for module in demos.values() for run in module.run()), strict=True))
    with collect_warnings() as notices, all_together():
        for step, (result, summary) in runs.items():
            for file in inputs[step]:
                with all_or_nothing(folder / file, overwrite=overwrite) as draft:
                    shutil.copyfile(data_file(file), draft)
            # Each demo's title says that its data are synthetic or reconstructed.
            command, note = f"geoacs demo {steps[step]}", summary.title
            write_files(result, targets[step], overwrite, command=command, summary=summary, note=note)

    if as_json:
        figures = {step: result.to_dict() for step, (result, _) in runs.items()}
        warnings = [*(warning for result, _ in runs.values() for warning in result.warnings), *notices]
        written = [path for paths in files.values() for path in paths]
        if name:
            figures = figures.pop(name) | figures
        announce(runs[next(iter(steps))][1], figures, warnings, written, as_json=True)
        return
    for step, (result, summary) in runs.items():
        shown = (
            summary if name or details else replace(summary, verdict="", tables=())
        )  # all must fit a screen or two
        announce(shown, {}, result.warnings, files[step], result.reading, as_json=False, details=details)
        click.echo()
    print_warnings(notices)
