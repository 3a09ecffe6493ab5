"""Saved jobs: ``--save-job`` writes a command with its inputs' checksums, and ``geoacs run`` repeats it."""

from __future__ import annotations

import hashlib
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs import __version__
from geoacs.core.errors import GeoacsError, listed, standing_warnings
from geoacs.options import COMMANDS, Command, Option

if TYPE_CHECKING:
    from geoacs.core.result import Result

FORMAT = 1
_NOT_SAVED = ("save_job", "overwrite", "as_json", "details", "jobs", "scheduler")  # they change no figure
_SECTIONS = ("inputs", "options", "outputs")
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".dat", ".map", ".tfw")


def with_saved_job(function: Callable[..., Result | None], command: Command) -> Callable[..., Result | None]:
    """Carry out ``--save-job``."""

    def run(save_job: Path | None, **options: Any) -> Result | None:
        if save_job is None:
            return function(**options)
        import tomli_w

        from geoacs.io import all_or_nothing, check_target

        inputs = [
            path
            for each in command.options
            if _section(each) == "inputs"
            for path in _items(options[each.name])
        ]
        path = check_target(save_job, overwrite=options["overwrite"], inputs=inputs, suffixes=(".toml",))
        result = function(**options)
        job = _described(command, options, getattr(result, "seed", None), path.parent)
        heading = "# `geoacs run` repeats this job. You may edit it. Paths are relative to this file.\n"
        with all_or_nothing(path, overwrite=options["overwrite"]) as draft:
            draft.write_text(heading + tomli_w.dumps(job), encoding="utf-8", errors="replace")
        click.echo(f"Saved the job as {path}.", err=options["as_json"])
        return result

    return run


def _described(
    command: Command, options: Mapping[str, Any], seed: int | None, folder: Path
) -> dict[str, Any]:
    """What was given on the command line, and the seed even if it was drawn."""
    source = click.get_current_context().get_parameter_source
    job: dict[str, Any] = {"format": FORMAT, "geoacs": __version__, "command": command.name}
    job |= {section: {} for section in (*_SECTIONS, "checksums")}
    for option in command.options:
        if option.name in _NOT_SAVED or source(option.name) is not click.core.ParameterSource.COMMANDLINE:
            continue
        items = [_relative(each, folder) if option.is_file else each for each in _items(options[option.name])]
        job[_section(option)][option.name] = items if len(items) > 1 else items[0]
        if _section(option) == "inputs":
            job["checksums"] |= {name: _checksum(folder / name) for name in items}
    if seed is not None and "seed" in command:
        job["options"]["seed"] = seed
    return {key: value for key, value in job.items() if value}


def _section(option: Option) -> str:
    return "outputs" if option.kind == "output" else "inputs" if option.is_file else "options"


def _items(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _relative(path: Path, folder: Path) -> str:
    path = path.expanduser()
    path = path.parent.resolve() / path.name
    with suppress(ValueError):  # on Windows, another drive
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def _checksum(path: Path) -> str:
    """SHA-256 of a file. For a shapefile or a folder, it is that of its parts, one after another."""
    sidecars = [path.with_suffix(each) for end in _SIDECARS for each in (end, end.upper())]
    has_sidecars = path.suffix.lower() in (".shp", ".tab", ".asc")
    parts = (
        sorted(path.rglob("*")) if path.is_dir() else [path, Path(f"{path}-wal"), *sidecars * has_sidecars]
    )
    digest = hashlib.sha256()
    for part in {each.stat().st_ino or each: each for each in parts if each.is_file()}.values():
        with part.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return f"sha256:{digest.hexdigest()}"


def repeat(path: Path, given: Mapping[str, Any], *, quietly: bool = False) -> Result | None:
    """Run a saved job. The options that are ``given`` take the place of its own."""
    from geoacs.cli import main

    job, folder = _loaded(path), path.expanduser().absolute().parent
    command = next(each for each in COMMANDS if each.name == job["command"])
    options = {name: value for section in _SECTIONS for name, value in job.get(section, {}).items()}
    if unknown := [name for name in options if name not in command or name in _NOT_SAVED]:
        raise GeoacsError(
            f"{path.name}: a job of `geoacs {command.name}` has no {listed(unknown)}. Correct or delete it."
        )
    options |= {
        name: [folder / str(each) for each in _items(options[name])]
        for name in options
        if command[name].is_file
    }
    given = {name: value for name, value in given.items() if value and (name in command or name != "details")}
    if unknown := [f"--{name}" for name in given if name not in command]:
        raise GeoacsError(f"{path.name} runs `geoacs {command.name}`, which has no {listed(unknown)}.")
    notices = list(_changes(job, folder, path.name))
    for name in [name for name in options if command[name].kind == "output" and name not in given]:
        there = [file.name for file in options[name] if file.exists()]
        if there and not given.get("overwrite") and not command[name].required:
            notices.append(
                f"{listed(there)} is already there, and is left as it is. To replace it, give --overwrite."
            )
            del options[name]

    runner: Any = main
    for word in command.name.split():
        runner = runner.commands[word]
    ordered = sorted((options | given).items(), key=lambda item: not command[item[0]].argument)
    words = [word for name, value in ordered for word in _words(command[name], value)]
    try:
        with (
            standing_warnings(notices),
            runner.make_context(f"geoacs {command.name}", words, obj=quietly) as context,
        ):
            return runner.invoke(context)
    except click.UsageError as error:
        raise GeoacsError(f"{path.name}: {error.format_message()}") from error


def _loaded(path: Path) -> dict[str, Any]:
    try:
        job = tomllib.loads(path.expanduser().read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise GeoacsError(f"{path} cannot be read: {cause}. Give a file that --save-job wrote.") from error
    if job.get("format", FORMAT) != FORMAT:
        raise GeoacsError(
            f"{path.name} was saved by geoacs {job.get('geoacs')}, in a later format. Upgrade geoacs."
        )
    names, tables = [each.name for each in COMMANDS if "save_job" in each], (*_SECTIONS, "checksums")
    if job.get("command") not in names:
        raise GeoacsError(
            f'{path.name} needs a line such as command = "reserves". Choose from: {", ".join(names)}.'
        )
    for key in job.keys() - {"format", "geoacs", "command"}:
        if key not in tables or not isinstance(job[key], dict):
            raise GeoacsError(
                f'{path.name}: "{key}" is out of place. Put it under [inputs], [options] or [outputs].'
            )
    return job


def _changes(job: Mapping[str, Any], folder: Path, name: str) -> Iterator[str]:
    """Why the result may not be the one that was saved."""
    for file in (str(each) for files in job.get("inputs", {}).values() for each in _items(files)):
        if (saved := job.get("checksums", {}).get(file)) is None:
            yield f"{name} has no checksum for {file}, so that input may not be the one that the job was saved with."
        elif (folder / file).exists() and _checksum(folder / file) != saved:
            yield f"{file} has changed since {name} was saved, so the figures may differ. Restore it to repeat them."
    if job.get("geoacs", __version__) != __version__:
        yield f"{name} was saved by geoacs {job['geoacs']}. The changelog lists the figures that were corrected since."


def _words(option: Option, value: Any) -> list[str]:
    """An option as the command line has it, so that a job is checked as a command is."""
    items = [str(item) for item in _items(value)]
    if option.kind == "switch" and isinstance(value, bool):
        return [option.flag] * value
    if option.argument:
        return items
    return [f"{option.flag}={item}" for item in ([",".join(items)] if option.length else items)]


def run_job(path: str | os.PathLike[str], *, overwrite: bool = False) -> Result | None:
    """Repeat a job that ``--save-job`` wrote, and write its outputs.

    Parameters
    ----------
    path : str or path
        The job's TOML file.
    overwrite : bool
        Replace the outputs that exist. Otherwise they are left as they are.

    Returns
    -------
    Result or None
        The result, whose ``warnings`` name any input that has changed. ``grid`` and ``export`` give None.
    """
    return repeat(Path(path), {"overwrite": overwrite}, quietly=True)
