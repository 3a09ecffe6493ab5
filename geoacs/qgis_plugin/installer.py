"""Making an environment and installing the wheel into it, with the first Python that can. It needs no QGIS."""

from __future__ import annotations

import os
import re
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from urllib.request import getproxies

from .process import follow
from .pythons import WITH_WHEELS, Python, suitable_pythons

_LIBRARIES = 55  # about as many as pip collects
_CHECK = "import geoacs.cli, geopandas, matplotlib, pyogrio, pyproj, rasterio, scipy.linalg"
_MANNERS = ("--no-input", "--disable-pip-version-check", "--progress-bar=off", "--retries=2")
_PASSWORD = re.compile(r"(://[^/:@\s]*):[^/\s]*@")
_GET_PYTHON = (
    f"Install a 64-bit Python {WITH_WHEELS[0]}, with the installer from the Python website or with your "
    "software manager."
)
_PROXY_PAGE = "under Settings > Options > Network"
_NO_PROXY_THERE = f"The proxy did not answer. Check its host and port {_PROXY_PAGE}."
_UNREACHED = re.compile(r"NewConnectionError|NameResolutionError|ConnectTimeout")
# What pip says, and what it means. The first match counts. Another Python would fail in the same way.
_OBSTACLES = {
    r"No space left|not enough space": "The disk is full. Free 1 GB on the disk of {folder}.",
    r"(failed:|error) 407|407 (Client Error|Proxy)": (
        f"The proxy wants a user name and password, or refused those that it got. Type them {_PROXY_PAGE}. "
        "If it accepts only a Windows login, use another network once."
    ),
    r"Tunnel connection failed": (
        "The proxy refused the download. Ask its administrator to allow the Python Package Index."
    ),
    r"dependencies for SOCKS": f"pip cannot use a SOCKS proxy. Choose an HTTP proxy {_PROXY_PAGE}.",
    r"ProxyError|connect to proxy": _NO_PROXY_THERE,
    r"ConnectionError|ConnectTimeout|timed out|from versions: none": (
        f"The libraries could not be downloaded. Connect to the internet, or name your proxy {_PROXY_PAGE}."
    ),
}
_UNTRUSTED = re.compile(r"CERTIFICATE_VERIFY_FAILED|SSLCertVerificationError|certificate verify failed")
_CERTIFICATE = (
    "The certificate of the download site is not trusted. Check this computer's date. If your network or "
    "virus scanner signs sites itself, ask for its certificate as a PEM file, set PIP_CERT to that file "
    "under Settings > Options > System > Environment, and restart QGIS."
)


class SetupError(Exception):
    """Why the set-up failed, and what to do."""


class _Unfit(SetupError):
    """One Python failed, and another may not."""


class Cancelled(Exception):
    pass


def program(folder: Path, name: str) -> str:
    """The path of a program of the environment in ``folder``."""
    return str(folder / "Scripts" / f"{name}.exe" if sys.platform == "win32" else folder / "bin" / name)


class Installer:
    """One attempt. It tells ``report`` its percentage and its step, and keeps what pip says in ``log``.

    ``proxy`` holds variables for pip. A password in them is on no command line, and is hidden in the log.
    """

    def __init__(
        self, report: Callable[[float, str], None], is_cancelled: Callable[[], bool], proxy: Mapping[str, str]
    ) -> None:
        self._report, self._is_cancelled, self._proxy = report, is_cancelled, proxy
        self._collected = 0
        self._said: list[str] = []  # by the latest command
        self.log: list[str] = []

    def install(self, wheel: Path, folder: Path) -> None:
        """Leave a working geoacs in ``folder``, or raise why the most promising Python failed."""
        self._report(0, "Looking for Python")
        failures, without_pip = [], []
        for python in suitable_pythons():
            if not (python.lends_pip or python.has_ensurepip):
                without_pip.append(python)
                continue
            self.log.append(f"Trying Python {python.version} at {python.path}")
            try:
                self._make(python, folder)
                self._fill(python, folder, wheel)
                self._check(folder)
                return
            except _Unfit as failure:
                self.log.append(str(failure))
                failures.append(failure)
        if failures:
            raise failures[0]
        if without_pip:
            raise SetupError(
                f"{without_pip[0].path} has no pip. On Debian or Ubuntu, install the package python3-venv with "
                "your software manager."
            )
        raise SetupError(f"No Python 3.11 or later was found. {_GET_PYTHON}")

    def _make(self, python: Python, folder: Path) -> None:
        self._report(2, "Making a private environment")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        own = [program(folder, "python"), "-I"]
        if self._succeeds([python.path, "-sP", "-m", "venv", "--without-pip", str(folder)], python.settings):
            _lead_to_standard_library(python, folder)
            is_whole = self._succeeds([*own, "-c", "import sqlite3, ssl"])
            if is_whole and (python.lends_pip or self._succeeds([*own, "-m", "ensurepip"])):
                return
        raise _Unfit(f"{python.path} could not make an environment: {self._reason()}. {_GET_PYTHON}")

    def _fill(self, python: Python, folder: Path, wheel: Path) -> None:
        own = program(folder, "python")
        if python.lends_pip:
            pip, settings = [python.path, "-sP", "-m", "pip", "--python", own], python.settings
        else:
            pip, settings = [own, "-I", "-m", "pip"], {}
        if certificates := os.environ.get("PIP_CERT"):  # which a bundle that QGIS names would overrule
            settings = {**settings, "REQUESTS_CA_BUNDLE": certificates}
        where = ("--no-user", "--require-virtualenv")  # never among QGIS's own packages
        self._collected = 0
        self._report(5, "Downloading")
        words = [*pip, "install", *_MANNERS, *where, "--prefer-binary", str(wheel)]
        if not self._succeeds(words, {**settings, **self._proxy}):
            raise self._diagnosis(python, folder)

    def _check(self, folder: Path) -> None:
        self._report(95, "Checking")
        for words in (
            [program(folder, "python"), "-I", "-c", _CHECK],
            [program(folder, "geoacs"), "--version"],
        ):
            if not self._succeeds(words):
                raise _Unfit(
                    f"geoacs was installed but does not start: {self._reason()}. Check that a virus scanner "
                    "does not block it."
                )

    def _succeeds(self, words: Sequence[str], settings: Mapping[str, str] | None = None) -> bool:
        self._said = []
        try:
            ending = follow(
                words, self._hear, self._is_cancelled, {"PYTHONUNBUFFERED": "1", **(settings or {})}
            )
        except OSError as error:
            self._hear(str(error))
            return False
        if self._is_cancelled():
            raise Cancelled
        return ending.status == 0

    def _hear(self, line: str) -> None:
        if line := _PASSWORD.sub(r"\1:****@", line):
            self._said.append(line)
            self.log.append(line)
        if library := re.match(r"Collecting ([\w.-]+)", line):
            self._collected += 1
            self._report(5 + 55 * min(1, self._collected / _LIBRARIES), f"Downloading {library[1]}")
        elif line.startswith("Installing collected"):
            self._report(65, "Installing, which can take a few minutes")

    def _reason(self) -> str:
        errors = [line for line in self._said if line.lower().startswith("error")]
        return (errors or self._said or ["it gave no reason"])[-1].rstrip(".")

    def _diagnosis(self, python: Python, folder: Path) -> SetupError:
        # A download that pip had to repeat on its way is not why it stopped.
        last = max((at for at, line in enumerate(self._said) if line.startswith("Collecting")), default=0)
        said = " ".join(" ".join(self._said[last:]).split())
        if _UNTRUSTED.search(said):
            return _Unfit(_CERTIFICATE)  # a newer pip also trusts the certificates that the system does
        if not python.has_wheels and re.search(
            r"subprocess-exited|Failed (building|to build)|Ignored the", said
        ):
            return _Unfit(
                f"Some libraries are not yet made for {python.path} ({python.version}). {_GET_PYTHON}"
            )
        # The latest pip does not say that what it could not reach was the proxy.
        if _UNREACHED.search(said) and (self._proxy.get("HTTPS_PROXY") or getproxies().get("https")):
            return SetupError(_NO_PROXY_THERE)
        for sign, advice in _OBSTACLES.items():
            if re.search(sign, said):
                return SetupError(advice.format(folder=folder.parent))
        return _Unfit(f"pip could not install the libraries. It said: {self._reason()}.")


def _lead_to_standard_library(python: Python, folder: Path) -> None:
    """Give a new environment what QGIS's Python gets from the way in which QGIS starts it."""
    prefix = Path(python.prefix)
    if "PYTHONHOME" in python.settings:
        # An environment looks for the standard library in the folders above its "home".
        configuration = folder / "pyvenv.cfg"
        lines = configuration.read_text(encoding="utf-8").splitlines()
        others = [line for line in lines if not line.startswith("home")]
        configuration.write_text("\n".join([f"home = {prefix / 'bin'}", *others, ""]), encoding="utf-8")
    # On Windows, QGIS and conda keep SQLite and OpenSSL apart from Python, where an environment does not look.
    for libraries in (prefix.parent.parent / "bin", prefix / "Library" / "bin"):
        if sys.platform == "win32" and (libraries / "sqlite3.dll").exists():
            line = (
                f"import os; os.path.isdir({str(libraries)!a}) and os.add_dll_directory({str(libraries)!a})\n"
            )
            (folder / "Lib" / "site-packages" / "_libraries.pth").write_text(line, encoding="ascii")
