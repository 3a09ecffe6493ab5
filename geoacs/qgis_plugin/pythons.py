"""Finding a Python for the private environment. In QGIS, ``sys.executable`` is often QGIS itself."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .process import ask

# The newest Python comes late, since the libraries take some months to catch up with it.
_NAMES = ("python3.13", "python3.12", "python3.11", "python3", "python3.14", "python")
_QUESTION = """
import ctypes, importlib.metadata, importlib.util, json, sqlite3, ssl, sys, venv
assert sys.version_info >= (3, 11) and sys.maxsize > 2**32
pip = importlib.util.find_spec("pip") and importlib.metadata.version("pip").split(".")
print(json.dumps([bool(pip) and int(pip[0]) >= 23, bool(importlib.util.find_spec("ensurepip"))]))
"""


class Python(NamedTuple):
    path: str
    lends_pip: bool
    """Its own pip is new enough to install into another environment."""
    has_ensurepip: bool
    """It can give an environment a pip. Debian packs this apart."""


def suitable_pythons() -> Iterator[Python]:
    """Each 64-bit Python of 3.11 or later on this computer that runs without the settings of QGIS."""
    seen = set()
    for path in candidates():
        if os.path.isfile(path) and (real := os.path.realpath(path)) not in seen:  # noqa: PTH113  (never raises)
            seen.add(real)
            if answer := ask([str(path), "-I", "-c", _QUESTION]):
                yield Python(str(path), *json.loads(answer.splitlines()[-1]))


def candidates() -> Iterator[Path]:
    """Where a Python may be. That of QGIS is last, since an upgrade of QGIS takes it away."""
    folders = [Path(folder) for folder in os.get_exec_path() if folder]
    if sys.platform == "win32":
        folders += _within(os.environ.get("LOCALAPPDATA"), "Programs/Python/Python3*")
        folders += _within(os.environ.get("LOCALAPPDATA"), "Python/pythoncore-3*")
        folders += _within(os.environ.get("PROGRAMFILES"), "Python3*")
    elif sys.platform == "darwin":
        # Apple's own is too old, and may be only an offer to install Xcode.
        folders = [folder for folder in folders if folder != Path("/usr/bin")]
        folders += _within("/Library/Frameworks/Python.framework/Versions", "3.*/bin")
        folders += [Path("/opt/homebrew/bin"), Path("/usr/local/bin")]
    own = [Path(sys.base_prefix), Path(sys.executable).parent]
    folders += [folder for base in own for folder in (base, base / "bin")]
    suffix = ".exe" if sys.platform == "win32" else ""
    return (folder / (name + suffix) for folder in folders for name in _NAMES)


def _within(folder: str | None, pattern: str) -> list[Path]:
    return sorted(Path(folder).glob(pattern), reverse=True) if folder else []
