"""The private environment in the QGIS profile, into which the plugin installs its wheel.

Each wheel has an environment of its own, which counts only once it is marked as ready. So a failed or
interrupted set-up harms neither QGIS nor the environment of the plugin's previous version.
"""

from __future__ import annotations

import json
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QLockFile

from .process import ask, follow
from .pythons import Python, suitable_pythons

BUNDLE = json.loads(Path(__file__).with_name("bundle.json").read_text(encoding="utf-8"))
"""The version, the wheel's name and digest, and the path of the command that wrote the zip."""

_READY = "ready"
_LIBRARIES = 55  # about as many as pip collects
_NO_INDEX = re.compile(r"ConnectionError|ConnectTimeout|ProxyError|SSLError|timed out|from versions: none")
_TRY_AGAIN = "Then press Try again."
_CHECK = "import geoacs.cli, geopandas, matplotlib, pyogrio, pyproj, rasterio, scipy.linalg"


class SetupError(Exception):
    """Why the set-up failed, and what to do."""


class Cancelled(Exception):
    pass


def command() -> str | None:
    """The geoacs of this plugin's wheel, if it is installed."""
    folder = _home() / BUNDLE["digest"]
    return _program(folder, "geoacs") if (folder / _READY).exists() else None


def is_outdated() -> bool:
    """Whether only an earlier version of the plugin has been set up."""
    return command() is None and any(_home().glob(f"*/{_READY}"))


def _home() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath()) / "geoacs"


def _program(folder: Path, name: str) -> str:
    return str(folder / "Scripts" / f"{name}.exe" if sys.platform == "win32" else folder / "bin" / name)


class Setup:
    """One attempt. It tells ``report`` its percentage and its step, and keeps what pip says in ``log``."""

    def __init__(self, report: Callable[[float, str], None], is_cancelled: Callable[[], bool]) -> None:
        self._report, self._is_cancelled = report, is_cancelled
        self._folder = _home() / BUNDLE["digest"]
        self._collected = 0
        self.log: list[str] = []

    def run(self) -> None:
        home = _home()
        lock = QLockFile(str(home.with_suffix(".lock")))
        lock.setStaleLockTime(0)  # it is stale only when its process has gone
        if not lock.tryLock(0) and lock.error() == QLockFile.LockError.LockFailedError:
            raise SetupError(f"Another QGIS window is setting geoacs up. Wait for it to finish. {_TRY_AGAIN}")
        try:
            self._install(self._make())
            (self._folder / _READY).touch()
            for earlier in {*home.iterdir()} - {self._folder}:
                _remove(earlier)
        except OSError as error:
            raise SetupError(
                f"{home} cannot be written: {error.strerror}. Mend that. {_TRY_AGAIN}"
            ) from error
        finally:
            if command() is None:
                _remove(self._folder)
                with suppress(OSError):
                    home.rmdir()
            lock.unlock()

    def _make(self) -> list[str]:
        """Make an empty environment with the first Python that can, and return the pip to fill it."""
        self._report(0, "Looking for Python")
        found: list[Python] = []
        for python in suitable_pythons():
            found.append(python)
            if python.lends_pip or python.has_ensurepip:
                self._report(2, "Making a private environment")
                _remove(self._folder)
                self._folder.mkdir(parents=True, exist_ok=True)
                bare, own = ["--without-pip"] * python.lends_pip, _program(self._folder, "python")
                is_made = self._succeeds([python.path, "-I", "-m", "venv", *bare, str(self._folder)])
                if is_made and self._succeeds([own, "-I", "-c", "import sqlite3, ssl"]):
                    lent = [python.path, "-I", "-m", "pip", "--python", own]
                    return lent if python.lends_pip else [own, "-I", "-m", "pip"]
        if found and not any(python.lends_pip or python.has_ensurepip for python in found):
            raise SetupError(
                f"{found[0].path} has no pip. On Debian or Ubuntu, install the package python3-venv with your "
                f"software manager. {_TRY_AGAIN}"
            )
        lack = (
            f"{found[0].path} could not make an environment" if found else "No Python 3.11 or later was found"
        )
        raise SetupError(
            f"{lack}. Install a 64-bit Python 3.11 or later, with the installer from the Python website or "
            f"with your software manager. {_TRY_AGAIN}"
        )

    def _install(self, pip: Sequence[str]) -> None:
        wheel = Path(__file__).with_name(BUNDLE["wheel"])
        manners = ("--no-input", "--disable-pip-version-check", "--progress-bar=off", "--retries=2")
        self._report(5, "Downloading")
        if not self._succeeds([*pip, "install", *manners, "--no-user", "--prefer-binary", str(wheel)]):
            raise SetupError(self._diagnosis())
        self._report(95, "Checking")
        is_whole = self._succeeds([_program(self._folder, "python"), "-I", "-c", _CHECK])
        if not is_whole or ask([_program(self._folder, "geoacs"), "--version"]) is None:
            raise SetupError(
                f"geoacs was installed but does not start: {self.log[-1]}. Check that a virus scanner does not "
                f"block it. {_TRY_AGAIN}"
            )

    def _succeeds(self, words: Sequence[str]) -> bool:
        try:
            status = follow(words, self._hear, self._is_cancelled, {"PYTHONUNBUFFERED": "1"}).status
        except OSError as error:
            self.log.append(str(error))
            return False
        if self._is_cancelled():
            raise Cancelled
        return status == 0

    def _hear(self, line: str) -> None:
        self.log += [line] if line else []
        if library := re.match(r"Collecting ([\w.-]+)", line):
            self._collected += 1
            self._report(5 + 55 * min(1, self._collected / _LIBRARIES), f"Downloading {library[1]}")
        elif line.startswith("Installing collected"):
            self._report(65, "Installing, which can take a few minutes")

    def _diagnosis(self) -> str:
        said = "\n".join(self.log)
        if "No space left" in said or "not enough space" in said:
            return f"The disk is full. Free 1 GB on the disk of {_home()}. {_TRY_AGAIN}"
        if _NO_INDEX.search(said):
            return (
                "The libraries could not be downloaded. Connect to the internet or, behind a proxy, set "
                f"HTTPS_PROXY under Settings > Options > System > Environment and restart QGIS. {_TRY_AGAIN}"
            )
        errors = [line for line in self.log if line.lower().startswith("error")] or self.log or ["no reason"]
        return f"pip could not install the libraries. It said: {errors[-1]}"


def _remove(folder: Path) -> None:
    with suppress(OSError):  # the mark goes first, as Windows keeps the files that are in use
        (folder / _READY).unlink()
    shutil.rmtree(folder, ignore_errors=True)
