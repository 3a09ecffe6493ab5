import functools
import json
import os
import random
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from geoacs.cli import main
from geoacs.core import checks

CASES = Path(__file__).parent / "files" / "cases"

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """The seeds that a test leaves to chance are the same in every run."""
    checks.secrets = SimpleNamespace(randbelow=random.Random(0).randrange)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs a desktop or a browser is slow."""
    for item in items:
        if {"display", "browser"} & {*getattr(item, "fixturenames", ())}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's data sets, which are not part of the project."""
    folder = os.environ.get("GEOACS_REFERENCE_DATA")
    if not folder:
        pytest.skip("GEOACS_REFERENCE_DATA is not set: this test needs a data set that geoacs does not ship")
    assert Path(folder).is_dir(), f"GEOACS_REFERENCE_DATA names {folder}, which is not a folder"
    return Path(folder)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder. ``cli.json`` gives the parsed ``--json`` output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)

    def run_json(*arguments):
        outcome = run(*arguments, "--json")
        assert outcome.exit_code == 0, outcome.output
        return json.loads(outcome.stdout, parse_constant=pytest.fail)

    def refusal(*arguments):
        before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        outcome = run(*arguments)
        assert (outcome.exit_code, outcome.stdout) == (2, ""), outcome.output
        assert outcome.stderr.count("Error:") == 1
        assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
        return outcome.stderr

    run.json, run.refusal = run_json, refusal
    return run


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def require():
    """Skips a test whose outside program is missing, or fails it where CI has promised that program."""

    def check(available, what):
        if not available:
            (pytest.fail if os.environ.get("GEOACS_REQUIRE_TOOLS") else pytest.skip)(
                f"{what} is not installed"
            )

    return check


@pytest.fixture(scope="session")
def system_python(require):
    """Finds a Python that can import a module which the system's packages supply, such as ``qgis.core``."""

    @functools.cache
    def find(module):
        found = (shutil.which("python3", path=folder) for folder in os.get_exec_path())
        for python in filter(None, found):
            if subprocess.run([python, "-c", f"import {module}"], capture_output=True).returncode == 0:
                return python
        return require(False, f"A Python with {module}")

    return find


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Copies a folder of synthetic troublesome inputs into the working folder."""
    monkeypatch.chdir(tmp_path)
    return lambda name: shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
