"""Running a program apart from QGIS's own libraries, and stopping it."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import NamedTuple

from .quoting import quoted

# QGIS points these at its own Python, PROJ, GDAL and Qt, which are not those of geoacs.
_NOT_INHERITED = (
    *("PYTHON", "__PYVENV_", "DYLD_", "GDAL_", "PROJ_", "GEOTIFF_", "QT_", "MPLBACKEND"),
    *("PIP_TARGET", "PIP_PREFIX", "PIP_ROOT", "FORCE_COLOR", "TTY_COMPATIBLE"),
)
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
_GRACE = 2.0  # seconds for a cancelled command to tidy up
_PATIENCE = 60  # seconds for a short question, which a virus scanner can make long


class Ending(NamedTuple):
    status: int
    was_killed: bool


def pasteable(command: Sequence[str]) -> str:
    """The command as a line for this system's shell."""
    return " ".join(quoted(word, windows=sys.platform == "win32") for word in command)


def clean_environment() -> dict[str, str]:
    """The variables of this process, without those that lead to the libraries of QGIS."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if name == "PYTHONUSERBASE" or not name.upper().startswith(_NOT_INHERITED)
    }
    return kept | {"PYTHONIOENCODING": "utf-8"}


def ask(command: Sequence[str], settings: Mapping[str, str] | None = None) -> str | None:
    """What a quick command prints, or None if it fails."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={**clean_environment(), **(settings or {})},
            timeout=_PATIENCE,
            creationflags=_NO_WINDOW,
        )
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return None
    return done.stdout if done.returncode == 0 else None


def follow(
    command: Sequence[str],
    hear: Callable[[str], None],
    is_cancelled: Callable[[], bool],
    settings: Mapping[str, str] | None = None,
    stdout: int | None = None,
) -> Ending:
    """Run a command to its end or until it is cancelled, and pass each line that it prints to ``hear``.

    With a file for ``stdout``, only the lines of standard error are passed.
    """
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE if stdout is None else stdout,
        stderr=subprocess.STDOUT if stdout is None else subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        env={**clean_environment(), **(settings or {})},
        start_new_session=True,  # so that its workers can be stopped with it
        creationflags=_NO_WINDOW,
    )
    stream, was_killed = _Stream(process), False
    stream.start()
    try:
        for line in stream.lines(is_cancelled):
            hear(line)
    finally:
        if stream.is_alive() or process.poll() is None:
            was_killed = not _interrupt(process)
            _kill(process)
            stream.join(_GRACE)
    return Ending(process.returncode, was_killed)


class _Stream(Thread):
    """Drains the command's pipe. It lives as long as the command or any of its workers does."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        super().__init__(daemon=True)
        self._process = process
        self._lines: SimpleQueue[str] = SimpleQueue()

    def run(self) -> None:
        pipe = self._process.stderr or self._process.stdout
        assert pipe is not None
        with pipe:
            for line in pipe:
                self._lines.put(line.rstrip())

    def lines(self, is_cancelled: Callable[[], bool]) -> Iterator[str]:
        """The lines as they come, until the command ends or the user cancels."""
        while self._process.poll() is None or self.is_alive() or not self._lines.empty():
            if is_cancelled():
                return
            with suppress(Empty):
                yield self._lines.get(timeout=0.05)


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
        with suppress(OSError):
            subprocess.run(tree, capture_output=True, creationflags=_NO_WINDOW)
        process.kill()  # where taskkill is missing or forbidden
    else:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
