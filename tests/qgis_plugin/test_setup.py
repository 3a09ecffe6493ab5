"""The plugin sets itself up, in real QGIS, with a real environment and real pip.

Here pip finds the libraries on this computer. With ``GEOACS_FULL_SETUP=1`` it downloads them as it is configured to.
"""

import json
import os
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import pytest

from geoacs.cli.wheel import WHEEL_NAME, zipped
from geoacs.demos import iron
from tests.qgis_plugin.network import local_libraries, proxy
from tests.qgis_plugin.remote import OFFLINE, desktop
from tests.qgis_plugin.test_trouble import processes_naming

OFFER, READY, FAILED = "Download and set up", "Run the iron example", "Try again"
LOGIN = ("OFFICE\\ayse", "p@ss:w/rd #1%")


def members(archive):
    with ZipFile(archive) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def next_version(archive):
    """The plugin again, with another wheel."""
    files, wheel = members(archive), f"geoacs_qgis/{WHEEL_NAME}"
    files[wheel] = zipped(members(BytesIO(files[wheel])) | {"geoacs/news.py": b""})
    bundle = json.loads(files["geoacs_qgis/bundle.json"]) | {"digest": "newer"}
    (newer := archive.with_stem("newer")).write_bytes(
        zipped(files | {"geoacs_qgis/bundle.json": json.dumps(bundle).encode()})
    )
    return newer


def test_from_a_zip_to_the_iron_example_and_then_to_an_upgrade(cli, display, tmp_path):
    is_full = os.environ.get("GEOACS_FULL_SETUP")
    libraries = local_libraries(tmp_path / "libraries")
    (libraries / "python3").symlink_to(os.path.realpath(sys.executable))
    assert cli.json("qgis-plugin", "--portable", "-o", "geoacs.zip")["command"] is None
    elsewhere = tmp_path / "packages of QGIS"
    with desktop(tmp_path / "my QGIS ğ", display) as qgis, proxy(libraries, LOGIN) as gate:
        if not is_full:  # the libraries are to be had only through a proxy that wants a password
            qgis.set_variables(**OFFLINE | gate.variables, PATH=f"{libraries}{os.pathsep}{os.defpath}")
            qgis.set_proxy(gate.port, *LOGIN)
        # As on Windows and macOS. None of these may reach the environment.
        qgis.set_variables(
            PYTHONHOME=elsewhere, PROJ_DATA=elsewhere, GDAL_DATA=elsewhere, PIP_TARGET=elsewhere
        )
        qgis.install(tmp_path / "geoacs.zip")
        assert qgis.await_bar(OFFER)["buttons"] == [OFFER]
        home = qgis.profile / "geoacs"
        assert not home.exists()

        qgis.press(OFFER)
        ended = qgis.await_bar(READY, FAILED)
        assert ended["buttons"] == [READY], ended["text"]
        assert len(ended["progress"]) > 2
        qgis.press(READY)
        assert "397 reconstructed map sheets" in qgis.await_bar("Open the report")["text"]
        assert qgis.legend()["iron units"] == "role"
        assert qgis.column("iron estimates", "mean") == pytest.approx(
            [*next(iron.run())[0].estimates["mean"]]
        )
        assert str(tmp_path / "my QGIS ğ") in qgis.press("Open the report")

        (first,) = home.iterdir()
        where = [first / "bin" / "python", "-I", "-c", "import geoacs.data; print(geoacs.data.__file__)"]
        assert subprocess.check_output(where, text=True).startswith(str(first))
        assert not elsewhere.exists()
        if not is_full:
            qgis.install(next_version(tmp_path / "geoacs.zip"))
            assert qgis.await_bar(READY, FAILED)["buttons"] == [READY]
            assert [path.relative_to(home).parts[0] for path in home.glob("*/lib/*/*/geoacs/news.py")] == [
                "newer"
            ]
            assert not first.exists()


@pytest.fixture
def offered(qgis, tmp_path):
    """QGIS with no working command and no index for pip, and the offer on show."""
    qgis.set_command(tmp_path / "gone")
    qgis.choose_set_up()
    qgis.await_bar(OFFER)
    yield qgis
    qgis.limit_pythons(None)
    qgis.set_proxy(None)
    qgis.set_variables(**OFFLINE)
    assert list(qgis.profile.glob("geoacs*")) == []


def stand_in(folder, script):
    (python := folder / "python3").write_text(f"#!/bin/sh\n{script}\n", encoding="utf-8")
    python.chmod(0o755)
    return python


def test_without_a_network_it_says_what_to_do_and_leaves_nothing(offered):
    offered.press(OFFER)
    assert "Connect to the internet" in offered.await_bar(FAILED, READY)["text"]


def test_a_refused_password_is_named_as_the_fault_and_is_not_shown(offered, tmp_path):
    with proxy(tmp_path, ("ayse", "another")) as gate:
        offered.set_variables(PIP_FIND_LINKS=f"https://127.0.0.1:{gate.port}/", no_proxy="", NO_PROXY="")
        offered.set_proxy(gate.port, "ayse", "secret")
        offered.press(OFFER)
        message = offered.await_bar(FAILED, READY)["text"]
    assert {*gate.logins} == {"ayse:secret"}
    assert "user name and password" in message
    assert "407" in offered.logged()
    assert "secret" not in message + offered.logged()


def test_without_a_suitable_python_it_says_what_to_do(offered, tmp_path):
    offered.limit_pythons([stand_in(tmp_path, "exit 1")])
    offered.press(OFFER)
    assert "Install a 64-bit Python 3.13" in offered.await_bar(FAILED, READY)["text"]


def test_cancelling_stops_pip_and_leaves_nothing(offered, tmp_path):
    slow = f'case "$3" in pip) echo Collecting numpy; sleep 60;; *) exec "{sys.executable}" "$@";; esac'
    offered.limit_pythons([stand_in(tmp_path, slow)])
    offered.press(OFFER)
    while "Downloading numpy" not in offered.await_bar("Cancel", FAILED)["text"]:
        assert FAILED not in offered.bar()["buttons"]
        offered.pause()
    assert list(Path(offered.profile, "geoacs").glob("*/pyvenv.cfg"))
    offered.press("Cancel")
    assert offered.await_bar(OFFER, FAILED)["buttons"] == [OFFER]
    assert processes_naming(offered.profile / "geoacs") == []
