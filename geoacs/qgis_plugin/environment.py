"""The private environment in the QGIS profile, into which the plugin installs its wheel.

Each wheel has an environment of its own, which counts only once it is marked as ready. So a failed or
interrupted set-up harms neither QGIS nor the environment of the plugin's previous version.
"""

from __future__ import annotations

import json
import shutil
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QLockFile

from .installer import Installer, SetupError, program

BUNDLE = json.loads(Path(__file__).with_name("bundle.json").read_text(encoding="utf-8"))
"""The version, the wheel's name and digest, and the path of the command that wrote the zip."""

_READY = "ready"


def command() -> str | None:
    """The geoacs of this plugin's wheel, if it is installed."""
    folder = _home() / BUNDLE["digest"]
    return program(folder, "geoacs") if (folder / _READY).exists() else None


def is_outdated() -> bool:
    """Whether only an earlier version of the plugin has been set up."""
    return command() is None and any(_home().glob(f"*/{_READY}"))


def set_up(installer: Installer) -> None:
    """Install this plugin's wheel, and then remove the environments of its earlier versions."""
    home = _home()
    folder, lock = home / BUNDLE["digest"], QLockFile(str(home.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # it is stale only when its process has gone
    if not lock.tryLock(0) and lock.error() == QLockFile.LockError.LockFailedError:
        raise SetupError("Another QGIS window is setting geoacs up. Wait for it to finish.")
    try:
        _remove(folder)
        installer.install(Path(__file__).with_name(BUNDLE["wheel"]), folder)
        (folder / _READY).touch()
        for earlier in {*home.iterdir()} - {folder}:
            _remove(earlier)
    except OSError as error:
        raise SetupError(f"{home} cannot be written: {error.strerror}. Mend that.") from error
    finally:
        if command() is None:
            _remove(folder)
            with suppress(OSError):
                home.rmdir()
        lock.unlock()


def _home() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath()) / "geoacs"


def _remove(folder: Path) -> None:
    with suppress(OSError):  # the mark goes first, as Windows keeps the files that are in use
        (folder / _READY).unlink()
    shutil.rmtree(folder, ignore_errors=True)
