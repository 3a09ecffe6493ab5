"""Starting desktop QGIS with a fresh profile, and calling ``desk.py`` in it."""

import json
import os
import shutil
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

PATIENCE = 900 if os.environ.get("GEOACS_FULL_SETUP") else 120  # seconds for one request
OFFLINE = {"PIP_CONFIG_FILE": os.devnull, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": ""}
# QGIS asks nothing of the network, and nothing of the user.
_SETTINGS = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[qgis]
checkVersion=false
askToSaveProjectChanges=false
[app]
plugin_installer\checkOnStart=false
askToSaveMemoryLayers=false
[PythonPlugins]
processing=true
db_manager=false
MetaSearch=false
grassprovider=false
otbprovider=false
sagaprovider=false
"""


class Desk:
    """The functions of ``desk.py``, called in the process that runs QGIS."""

    def __init__(self, process, answers, profile):
        self._process, self._answers, self.profile = process, answers, profile

    def __getattr__(self, name):
        def call(*arguments, **options):
            watchdog = threading.Timer(PATIENCE, self._process.kill)
            watchdog.start()
            try:
                request = json.dumps([name, arguments, options], default=str)
                print(request, file=self._process.stdin, flush=True)
                line = self._answers.readline()
            finally:
                watchdog.cancel()
            assert line, f"QGIS crashed or hung in {name}"
            answer = json.loads(line)
            assert "failure" not in answer, answer["failure"]
            return answer["value"]

        return call


@contextmanager
def small_screen():
    """The name of a virtual display of 1366×768."""
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1366x768x24",
        "-dpi",
        "96",
        "-nolisten",
        "tcp",
        "-noreset",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


@contextmanager
def desktop(home, display, **variables):
    """QGIS with all its files in ``home``, and with no geoacs on its search path."""
    profile = home / "profiles" / "default"
    for folder in (profile / "QGIS", home / "temporary", home / "poisoned"):
        folder.mkdir(parents=True)
    (profile / "QGIS" / "QGIS3.ini").write_text(_SETTINGS, encoding="utf-8")
    # The command would fail if it inherited this PYTHONPATH, as it does with the one that QGIS sets.
    (home / "poisoned" / "click.py").write_text("raise ImportError('the path of QGIS')", encoding="utf-8")
    ours, theirs = os.pipe()
    environment = os.environ | {
        "QT_QPA_PLATFORM": "xcb",
        "DISPLAY": display,
        "XDG_CONFIG_HOME": str(home),
        "XDG_DATA_HOME": str(home),
        "TMPDIR": str(home / "temporary"),
        "PATH": os.defpath,
        "PYTHONPATH": str(home / "poisoned"),
        "DESK_ANSWERS": str(theirs),
    }
    command = [shutil.which("qgis"), "--nologo", "--noversioncheck", "--profiles-path", home]
    command += ["--code", Path(__file__).with_name("desk.py")]
    pipes = {"stdin": subprocess.PIPE, "text": True, "pass_fds": [theirs]}
    with subprocess.Popen(command, env=environment | variables, cwd=home, **pipes) as process:
        os.close(theirs)
        with os.fdopen(ours, encoding="utf-8") as answers:
            try:
                yield Desk(process, answers, profile)
            finally:
                process.kill()
