import json
import os
import shutil
import subprocess
import sysconfig
import threading
from importlib.resources import files
from pathlib import Path
from zipfile import ZipFile

import pytest
from click.testing import CliRunner

from geoacs.cli import main

PATIENCE = 120  # seconds for one request
collect_ignore = ["desk.py"]  # only the Python of QGIS can import it


class Desk:
    """The functions of ``desk.py``, called in the process that runs QGIS."""

    def __init__(self, process):
        self._process = process

    def __getattr__(self, name):
        def call(*arguments, **options):
            watchdog = threading.Timer(PATIENCE, self._process.kill)
            watchdog.start()
            try:
                print(
                    json.dumps([name, arguments, options], default=str), file=self._process.stdin, flush=True
                )
                line = self._process.stdout.readline()
            finally:
                watchdog.cancel()
            assert line, f"QGIS crashed or hung in {name}"
            answer = json.loads(line)
            assert "failure" not in answer, answer["failure"]
            return answer["value"]

        return call


@pytest.fixture(scope="session")
def data():
    return Path(str(files("geoacs.data")))


@pytest.fixture(scope="session")
def desk(system_python, tmp_path_factory):
    """One QGIS with a profile of its own, into which the plugin is unzipped."""
    python, profile = system_python("qgis.core"), tmp_path_factory.mktemp("profile")
    archive, plugins = profile / "geoacs.zip", profile / "python" / "plugins"
    assert CliRunner().invoke(main, ["qgis-plugin", "-o", str(archive)]).exit_code == 0
    with ZipFile(archive) as zipped:
        zipped.extractall(plugins)
    # The command would fail if it inherited this PYTHONPATH, as it does with the one that QGIS sets.
    poisoned = tmp_path_factory.mktemp("poisoned")
    (poisoned / "click.py").write_text("raise ImportError('this is the Python path of QGIS')")
    environment = os.environ | {
        "QT_QPA_PLATFORM": "offscreen",
        "QGIS_CUSTOM_CONFIG_PATH": str(profile),
        "XDG_CONFIG_HOME": str(profile),
        "XDG_DATA_HOME": str(profile),
        "TMPDIR": str(tmp_path_factory.mktemp("temporary")),
        "PATH": os.defpath,
        "PYTHONPATH": str(poisoned),
    }
    command = [python, str(Path(__file__).with_name("desk.py")), str(profile)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, cwd=profile, **pipes) as process:
        desk = Desk(process)
        desk.start(plugins)
        yield desk


@pytest.fixture
def qgis(desk):
    """QGIS with an empty project, and with the path of the command set."""
    desk.new_project()
    desk.set_command(shutil.which("geoacs", path=sysconfig.get_path("scripts")) or shutil.which("geoacs"))
    return desk
