"""Finding the ``geoacs`` command, and running it for a tool."""

from __future__ import annotations

import json
import re
import shutil
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

from . import environment
from .answer import Listener
from .process import ask, follow, pasteable

SETTING = "GEOACS_COMMAND"
_SET_UP = "Choose Plugins > geoacs > Set up geoacs."
_SETTINGS = {"GEOACS_PROGRESS": "lines", "COLUMNS": "100"}
_working: set[str] = set()


class NoCommand(QgsProcessingException):
    """There is no geoacs to run, which the set-up can mend."""


def find_command() -> str:
    """The command in the settings. Or else the first that works of: our own, the zip's, the search path's."""
    # Windows puts quotation marks round a path that is copied.
    if setting := (ProcessingConfig.getSetting(SETTING) or "").strip().strip('"'):
        if found := shutil.which(Path(setting).expanduser().as_posix()):
            return found
        raise NoCommand(
            f"The geoacs command was not found at {setting}. {_SET_UP} Or correct the path under "
            "Settings > Options > Processing > Providers > geoacs."
        )
    for command in (environment.command(), environment.BUNDLE["command"], shutil.which("geoacs")):
        if command and works(command):
            return command
    raise NoCommand(f"geoacs is not set up yet. {_SET_UP}")


def works(command: str) -> bool:
    """Whether it runs, and is no older than the plugin, whose tools would give it options that it lacks."""
    if command not in _working and _release(ask([command, "--version"]) or "") >= _release(
        environment.BUNDLE["version"]
    ):
        _working.add(command)
    return command in _working and Path(command).exists()


def _release(text: str) -> list[int]:
    found = re.search(r"\d+(\.\d+)+", text)
    return [int(part) for part in found[0].split(".")] if found else []


def run(
    command: Sequence[str], outputs: Sequence[Path], listener: Listener, labels: Mapping[str, str]
) -> str | None:
    """What the command printed, or None if it was cancelled. Its error message is raised.

    Messages name each option by its label in the dialog.
    """
    listener.feedback.pushCommandInfo(pasteable(command))
    earlier_drafts, complaints = _drafts(outputs), list[str]()

    def hear(line: str) -> None:
        if line and not listener.takes(line):
            complaints.append(line)

    with TemporaryFile("w+", encoding="utf-8", errors="replace") as printed:
        settings = _SETTINGS | {"GEOACS_LABELS": json.dumps(labels)}
        try:
            status, was_killed = follow(command, hear, listener.isCanceled, settings, printed.fileno())
        except (OSError, ValueError) as error:
            raise NoCommand(f"{command[0]} cannot be run: {error}. {_SET_UP}") from error
        for draft in _drafts(outputs) - earlier_drafts if was_killed else ():
            if not _is_in_use(draft):
                shutil.rmtree(draft, ignore_errors=True)
        if status == 0:
            for line in complaints:
                listener.feedback.pushInfo(line)
            printed.seek(0)
            return printed.read()
    if listener.isCanceled():
        return None
    before, found, message = "\n".join(complaints).partition("Error: ")
    if status == 2 and found:
        raise QgsProcessingException(listener.reword(message))
    raise QgsProcessingException(f"geoacs stopped with status {status}.\n{before}{found}{message}")


def _drafts(outputs: Sequence[Path]) -> set[Path]:
    """The folders in which geoacs builds a file before giving it its name."""
    folders = (output if output.is_dir() else output.parent for output in outputs)
    return {draft for folder in folders for draft in folder.glob(".geoacs-*")}


def _is_in_use(draft: Path) -> bool:
    """Whether another run, which is still alive, holds this folder's lock."""
    try:
        with closing(sqlite3.connect(draft / "lock", timeout=0)) as lock:
            lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        return True
    return False
