"""Finding a Python for the private environment. In QGIS, ``sys.executable`` is often QGIS itself."""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .process import ask

WITH_WHEELS = ("3.13", "3.12", "3.11", "3.14")
"""The versions for which every library comes ready-made, best first. Others need a compiler."""

_NAMES = (*(f"python{version}" for version in WITH_WHEELS), "python3", "python")
_QUESTION = """
import ctypes, importlib.metadata, importlib.util, json, sqlite3, ssl, sys, sysconfig, venv
assert sys.version_info >= (3, 11) and sys.maxsize > 2**32
pip = importlib.util.find_spec("pip") and importlib.metadata.version("pip").split(".")
print(json.dumps({
    "version": sysconfig.get_python_version(),
    "prefix": sys.base_prefix,
    "is_usual": sys.implementation.name == "cpython"
        and not sysconfig.get_config_var("Py_GIL_DISABLED")
        and not sysconfig.get_platform().startswith(("win-arm", "mingw")),
    "lends_pip": bool(pip) and int(pip[0]) >= 23,
    "has_ensurepip": bool(importlib.util.find_spec("ensurepip")),
}))
"""


class Python(NamedTuple):
    path: str
    settings: dict[str, str]
    """The variables without which it does not start."""
    version: str
    prefix: str
    is_usual: bool
    """It is the kind of build for which libraries are published."""
    lends_pip: bool
    """Its own pip is new enough to install into another environment."""
    has_ensurepip: bool
    """It can give an environment a pip. Debian packs this apart."""

    @property
    def has_wheels(self) -> bool:
        return self.is_usual and self.version in WITH_WHEELS


def suitable_pythons() -> Iterator[Python]:
    """Each 64-bit Python of 3.11 or later on this computer, once. Those that lack wheels come last."""
    asked, installations, postponed = set(), set(), []
    for path in candidates():
        if not os.path.isfile(path) or (real := os.path.realpath(path)) in asked:  # noqa: PTH113  (never raises)
            continue
        asked.add(real)
        python = _examine(Path(path))
        if python is None or (python.prefix, python.version, python.is_usual) in installations:
            continue
        installations.add((python.prefix, python.version, python.is_usual))
        if python.has_wheels:
            yield python
        else:
            postponed.append(python)
    yield from postponed


def _examine(path: Path) -> Python | None:
    # On macOS, QGIS's Python lies beside QGIS, and finds its standard library only when it is told where.
    is_astray = sys.platform == "darwin" and path.parent == Path(sys.executable).parent
    settings = {"PYTHONHOME": sys.base_prefix} if is_astray else {}
    answer = ask([str(path), "-sP", "-c", _QUESTION], settings) or ""
    try:
        return Python(str(path), settings, **json.loads(answer.splitlines()[-1]))
    except (IndexError, TypeError, ValueError):  # such as an offer to install Python from a store
        return None


def candidates() -> Iterator[Path]:
    """Where a Python may be. On Windows and macOS, that of QGIS is first: it is often the only one."""
    own = [Path(sys.base_prefix), Path(sys.base_prefix, "bin"), Path(sys.executable).parent]
    search_path = [Path(folder) for folder in os.get_exec_path() if folder]
    if sys.platform == "win32":
        yield from _programs(own[:1])
        # QGIS resets the search path, which then leads to no other Python.
        yield from _registered()
        yield from _known_to_launcher()
        yield from _programs(
            _within(os.environ.get("LOCALAPPDATA"), "Programs/Python/Python3*")
            + _within(os.environ.get("LOCALAPPDATA"), "Python/pythoncore-3*")
            + _within(os.environ.get("PROGRAMFILES"), "Python3*")
            + [folder for folder in search_path if folder not in own]
        )
    elif sys.platform == "darwin":
        yield from _programs(
            own
            + _within("/Library/Frameworks/Python.framework/Versions", "3.*/bin")
            + _within("/opt/homebrew/opt", "python@3*/bin")
            + _within("/usr/local/opt", "python@3*/bin")
            + [Path("/opt/local/bin"), Path("/usr/local/bin")]
            # Apple's own is too old, and may be only an offer to install Xcode.
            + [folder for folder in search_path if folder != Path("/usr/bin")]
        )
    else:
        yield from _programs(search_path + own)
    yield from _programs(_within(os.path.expanduser("~"), ".pyenv/versions/3.*/bin"))  # noqa: PTH111  (never raises)


def _programs(folders: list[Path]) -> Iterator[Path]:
    suffix = ".exe" if sys.platform == "win32" else ""
    return (folder / (name + suffix) for folder in folders for name in _NAMES)


def _within(folder: str | None, pattern: str) -> list[Path]:
    return sorted(Path(folder).glob(pattern), reverse=True) if folder else []


def _registered() -> Iterator[Path]:
    r"""The Pythons in Windows's registry, under ``Software\Python\COMPANY\TAG\InstallPath`` (PEP 514)."""
    winreg: Any = __import__("winreg")

    def subkeys(hive: int, name: str) -> list[str]:
        with suppress(OSError), winreg.OpenKey(hive, name) as key:
            return [rf"{name}\{winreg.EnumKey(key, at)}" for at in range(winreg.QueryInfoKey(key)[0])]
        return []

    for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
        for tag in (tag for company in subkeys(hive, r"Software\Python") for tag in subkeys(hive, company)):
            with suppress(OSError, TypeError), winreg.OpenKey(hive, rf"{tag}\InstallPath") as key:
                try:
                    yield Path(winreg.QueryValueEx(key, "ExecutablePath")[0])
                except FileNotFoundError:
                    yield Path(winreg.QueryValueEx(key, "")[0], "python.exe")


def _known_to_launcher() -> list[Path]:
    """The Pythons that Windows's ``py`` lists, in lines that end with a path."""
    launcher = shutil.which("py")
    listing = launcher and ask([launcher, "-0p"])
    return [Path(path) for path in re.findall(r"(?im)\b[a-z]:\\.*\.exe", listing or "")]
