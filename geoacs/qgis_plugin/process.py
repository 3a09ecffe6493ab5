"""Finding the ``geoacs`` command, running it, and stopping it."""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryFile
from threading import Thread

from qgis.core import QgsProcessingException, QgsProcessingFeedback

from .quoting import quoted

# QGIS points these at its own Python, PROJ, GDAL and Qt, which are not those of geoacs.
_NOT_INHERITED = {
    *("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH"),
    *("QT_PLUGIN_PATH", "FORCE_COLOR", "TTY_COMPATIBLE"),
}
_SETTINGS = {"PYTHONIOENCODING": "utf-8", "GEOACS_PROGRESS": "lines", "COLUMNS": "100"}
_PROGRESS = re.compile(r"Progress: (\d+)% (.*)")
_GRACE = 2.0  # seconds for a cancelled command to tidy up
_HOW_TO_INSTALL = (
    "Install geoacs in a Python 3.11 or later that is not QGIS's own: run `pip install .` in the project's "
    "checkout, or give `pip install` the path of its wheel. Then set the path of the command (bin/geoacs or "
    "Scripts\\geoacs.exe in that Python) under Settings > Options > Processing > Providers > geoacs."
)


def find_command(setting: str) -> str:
    """The command that the setting names, or else the one on the search path."""
    found = shutil.which(Path(setting).expanduser().as_posix() if setting else "geoacs")
    if found is None:
        where = f"at {setting}" if setting else "on the search path"
        raise QgsProcessingException(f"The geoacs command was not found {where}. {_HOW_TO_INSTALL}")
    return found


def pasteable(command: Sequence[str]) -> str:
    """The command as a line for this system's shell."""
    return " ".join(quoted(word, windows=sys.platform == "win32") for word in command)


def run(
    command: Sequence[str],
    outputs: Sequence[Path],
    feedback: QgsProcessingFeedback,
    labels: Mapping[str, str],
) -> str | None:
    """What the command printed, or None if it was cancelled. Its error message is raised.

    Messages name each option by its label in the dialog.
    """
    feedback.pushCommandInfo(pasteable(command))
    earlier_drafts = _drafts(outputs)
    with TemporaryFile("w+", encoding="utf-8", errors="replace") as printed:
        process = _start(command, printed.fileno(), labels)
        errors = _ErrorStream(process)
        errors.start()
        try:
            complaints = _relay(errors.lines(feedback), feedback)
        finally:
            if errors.is_alive() or process.poll() is None:
                has_tidied = _interrupt(process)
                _kill(process)
                errors.join(_GRACE)
                for draft in () if has_tidied else _drafts(outputs) - earlier_drafts:
                    if not _is_in_use(draft):
                        shutil.rmtree(draft, ignore_errors=True)
        if process.returncode == 0:
            for line in complaints:
                feedback.pushInfo(line)
            printed.seek(0)
            return printed.read()
    if feedback.isCanceled():
        return None
    before, found, message = "\n".join(complaints).partition("Error: ")
    if process.returncode == 2 and found:
        raise QgsProcessingException(message)
    raise QgsProcessingException(
        f"geoacs stopped with status {process.returncode}.\n{before}{found}{message}"
    )


def _start(command: Sequence[str], stdout: int, labels: Mapping[str, str]) -> subprocess.Popen[str]:
    inherited = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=inherited | _SETTINGS | {"GEOACS_LABELS": json.dumps(labels)},
            start_new_session=True,  # so that its workers can be stopped with it
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except (OSError, ValueError) as error:
        raise QgsProcessingException(f"{command[0]} cannot be run: {error}. {_HOW_TO_INSTALL}") from error


class _ErrorStream(Thread):
    """Drains standard error. It lives as long as the command or any of its workers does."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        super().__init__(daemon=True)
        self._process = process
        self._lines: SimpleQueue[str] = SimpleQueue()

    def run(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as stream:
            for line in stream:
                self._lines.put(line.rstrip())

    def lines(self, feedback: QgsProcessingFeedback) -> Iterator[str]:
        """The lines as they come, until the command ends or the user cancels."""
        while self._process.poll() is None or self.is_alive() or not self._lines.empty():
            if feedback.isCanceled():
                return
            with suppress(Empty):
                yield self._lines.get(timeout=0.1)


def _relay(lines: Iterator[str], feedback: QgsProcessingFeedback) -> list[str]:
    """Show progress and warnings, and return the other lines."""
    others, stage = [], None
    for line in lines:
        if progress := _PROGRESS.fullmatch(line):
            if progress[2] != stage:
                feedback.setProgressText(stage := progress[2])
            feedback.setProgress(int(progress[1]))
        elif line.startswith("Warning: "):
            feedback.pushWarning(line)
        elif line:
            others.append(line)
    return others


def _interrupt(process: subprocess.Popen[str]) -> bool:
    """Press Ctrl+C, which lets the command remove its drafts, and say whether that stopped it."""
    if sys.platform != "win32":  # where a process without a console cannot be interrupted
        with suppress(OSError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGINT)
            process.wait(_GRACE)
    return process.poll() is not None


def _kill(process: subprocess.Popen[str]) -> None:
    if sys.platform == "win32":  # geoacs.exe only launches Python, so the whole tree must go
        tree = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
        subprocess.run(tree, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW)
    else:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _drafts(outputs: Sequence[Path]) -> set[Path]:
    """The folders in which geoacs builds a file before giving it its name."""
    return {draft for output in outputs for draft in output.parent.glob(".geoacs-*")}


def _is_in_use(draft: Path) -> bool:
    """Whether another run, which is still alive, holds this folder's lock."""
    try:
        with closing(sqlite3.connect(draft / "lock", timeout=0)) as lock:
            lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        return True
    return False
