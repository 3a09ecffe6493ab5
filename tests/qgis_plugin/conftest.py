import shutil
import subprocess
import sys
import sysconfig
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from click.testing import CliRunner

from geoacs.cli import main
from tests.qgis_plugin.remote import OFFLINE, desktop, small_screen

collect_ignore = ["desk.py"]  # only QGIS can run it


@pytest.fixture(scope="session")
def data():
    return Path(str(files("geoacs.data")))


@pytest.fixture(scope="session")
def real_command():
    return shutil.which("geoacs", path=sysconfig.get_path("scripts")) or shutil.which("geoacs")


@pytest.fixture(scope="session")
def warm_command():
    with TemporaryDirectory() as folder:  # with a short name, as a socket needs
        script, address, command = (
            Path(__file__).with_name("warm.py"),
            Path(folder, "s"),
            Path(folder, "geoacs"),
        )
        command.write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -IS "{script}" "{address}" "$@"\n', encoding="utf-8"
        )
        command.chmod(0o755)
        with subprocess.Popen(
            [sys.executable, "-P", script, "serve", address], stdout=subprocess.PIPE
        ) as server:
            try:
                assert server.stdout.readline() == b"ready\n"
                yield command
            finally:
                server.kill()


@pytest.fixture(scope="session")
def display(require):
    require(shutil.which("qgis") and shutil.which("Xvfb"), "QGIS, with Xvfb,")
    with small_screen() as name:
        yield name


@pytest.fixture(scope="session")
def desk(display, tmp_path_factory):
    """One desktop QGIS, in which the plugin is installed from a zip."""
    home = tmp_path_factory.mktemp("qgis")
    with desktop(home, display, **OFFLINE) as desk:
        assert CliRunner().invoke(main, ["qgis-plugin", "-o", str(home / "geoacs.zip")]).exit_code == 0
        desk.install(home / "geoacs.zip")
        yield desk


@pytest.fixture
def qgis(desk, warm_command):
    """QGIS with an empty project, and with the path of the command set."""
    desk.new_project()
    desk.set_command(warm_command)
    return desk
