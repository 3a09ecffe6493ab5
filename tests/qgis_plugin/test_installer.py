"""The choice of a Python and the naming of faults, with real environments and real pip, but without QGIS."""

import json
import os
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from geoacs.qgis_plugin import installer, pythons
from geoacs.qgis_plugin.installer import Installer, SetupError
from tests.qgis_plugin.network import proxy, untrusted_site, write_wheel
from tests.qgis_plugin.remote import OFFLINE

pytestmark = pytest.mark.skipif(os.name == "nt", reason="its stand-ins are scripts for a POSIX shell")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a tiny geoacs, which needs one library, with the given Pythons. The log is ``install.log``."""
    files = {
        "geoacs.py": "import library\nrun = print",
        "geoacs-1.dist-info/entry_points.txt": "[console_scripts]\ngeoacs = geoacs:run",
    }
    wheel = write_wheel(tmp_path, "geoacs", "1", files, ["library"])
    write_wheel(tmp_path, "library", "1", {"library.py": ""})
    monkeypatch.setattr(installer, "_CHECK", "import geoacs")
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name, value in OFFLINE.items():
        monkeypatch.setenv(name, value)

    def run(among=(sys.executable,), source=tmp_path, **variables):
        monkeypatch.setattr(pythons, "candidates", lambda: among)
        attempt = Installer(lambda *_: None, lambda: False, {"PIP_FIND_LINKS": str(source), **variables})
        run.log = attempt.log
        attempt.install(wheel, tmp_path / "environment")

    return run


def pretend(folder, version, otherwise="exit 1", **facts):
    """A program that describes itself as such a Python."""
    facts = {"is_usual": True, "lends_pip": True, "has_ensurepip": True} | facts
    python = folder / f"python-{len([*folder.iterdir()])}"
    answer = json.dumps({"version": version, "prefix": str(python), **facts})
    python.write_text(
        f"#!/bin/sh\ncase \"$2\" in -c) echo '{answer}';; *) {otherwise};; esac", encoding="utf-8"
    )
    python.chmod(0o755)
    return python


def test_pythons_with_wheels_come_first_and_each_comes_once(tmp_path, monkeypatch):
    newest, threaded = pretend(tmp_path, "3.15"), pretend(tmp_path, "3.13", is_usual=False)
    old, new = pretend(tmp_path, "3.11"), pretend(tmp_path, "3.14")
    (link := tmp_path / "link").symlink_to(old)
    listed = [
        newest,
        tmp_path / "gone",
        threaded,
        old,
        link,
        shutil.copy(new, tmp_path / "copy"),
        new,
        "/bin/echo",
    ]
    monkeypatch.setattr(pythons, "candidates", lambda: listed)
    assert [Path(python.path) for python in pythons.suitable_pythons()] == [
        old,
        tmp_path / "copy",
        newest,
        threaded,
    ]


def test_a_python_without_pip_gets_the_name_of_debians_package(install, tmp_path):
    with pytest.raises(SetupError, match="python3-venv"):
        install([pretend(tmp_path, "3.11", lends_pip=False, has_ensurepip=False)])


def failing_pip(words):
    return f'case "$3" in pip) echo "{words}"; exit 1;; *) exec "{sys.executable}" "$@";; esac'


@pytest.mark.slow
def test_after_a_failure_the_next_python_is_tried(install, tmp_path):
    install([pretend(tmp_path, "3.13"), pretend(tmp_path, "3.12", failing_pip("ERROR: odd")), sys.executable])
    assert sum(line.startswith("Trying") for line in install.log) == 3
    subprocess.run([tmp_path / "environment" / "bin" / "geoacs"], check=True, env={})


@pytest.mark.parametrize(
    ("version", "words", "advice"),
    [
        ("3.15", "error: subprocess-exited-with-error", r"not yet made for .*\(3\.15\)\. Install .* 3\.13"),
        ("3.12", "ERROR: [Errno 28] No space left on device", "The disk is full"),
        ("3.12", "Retrying after ProxyError\nCollecting scipy\nERROR: odd", r"It said: ERROR: odd\.$"),
        ("3.12", "ERROR: Failed to parse: http://me:secret@host:x", r"http://me:\*{4}@host"),
    ],
    ids=["no wheels", "full disk", "a fault that passed", "a password"],
)
def test_what_pip_says_is_explained(install, tmp_path, version, words, advice):
    with pytest.raises(SetupError, match=advice):
        install([pretend(tmp_path, version, failing_pip(words))])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("http://127.0.0.1:{open}", "wants a user name and password"),
        ("http://me:secret@127.0.0.1:{open}", "refused the download"),
        ("http://me:secret@127.0.0.1:{closed}", "The proxy did not answer"),
        ("socks5h://me:secret@127.0.0.1:{closed}", "SOCKS"),
        ("", "Connect to the internet"),
    ],
    ids=["no login", "forbidden", "no proxy there", "socks", "no site there"],
)
def test_a_fault_of_the_network_is_named_and_no_other_python_is_tried(install, tmp_path, address, advice):
    with proxy(tmp_path, ("me", "secret")) as gate, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ports = {"open": gate.port, "closed": closed.getsockname()[1]}
        site = f"https://127.0.0.1:{ports['closed']}/"
        with pytest.raises(SetupError, match=advice):
            install([sys.executable, pretend(tmp_path, "3.12")], site, HTTPS_PROXY=address.format(**ports))
    assert sum(line.startswith("Trying") for line in install.log) == 1
    assert "secret" not in "".join(install.log)


@pytest.mark.slow
def test_an_untrusted_certificate_is_named_and_the_advice_works(install, tmp_path, require, monkeypatch):
    require(shutil.which("openssl"), "OpenSSL")
    with untrusted_site(tmp_path) as site:
        with pytest.raises(SetupError, match=r"certificate .* is not trusted.* PIP_CERT"):
            install(source=site)
        monkeypatch.setenv("PIP_CERT", str(tmp_path / "site.pem"))
        monkeypatch.setenv("CURL_CA_BUNDLE", os.devnull)
        install(source=site)


@pytest.mark.slow
def test_a_python_laid_out_as_in_qgis_for_macos_gives_an_environment_that_stands_alone(
    install, tmp_path, monkeypatch
):
    contents, name = tmp_path / "QGIS.app" / "Contents", f"python{sysconfig.get_python_version()}"
    for folder in ("MacOS", "Frameworks/lib"):
        (contents / folder).mkdir(parents=True)
    (contents / "Frameworks" / "lib" / name).symlink_to(sysconfig.get_path("stdlib"))
    python = shutil.copy(os.path.realpath(sys.executable), contents / "MacOS" / name)
    if subprocess.run([python, "-V"], capture_output=True).returncode:
        pytest.skip("this Python cannot be moved")
    inside_qgis = {
        "platform": "darwin",
        "executable": contents / "MacOS" / "QGIS",
        "base_prefix": str(contents / "Frameworks"),
    }
    monkeypatch.setattr(pythons, "sys", type("sys", (), inside_qgis))
    assert next(filter(Path.exists, pythons.candidates())) == python
    install([python])
    question = "import os, library; print(os.__file__, library.__file__, sep='\\n')"
    found = subprocess.check_output([tmp_path / "environment/bin/python", "-I", "-c", question], text=True)
    standard, library = map(Path, found.splitlines())
    assert standard.is_relative_to(contents / "Frameworks")
    assert library.is_relative_to(tmp_path / "environment")
