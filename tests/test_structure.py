"""The design's one-way flow, and independence from the platform."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_imports_follow_the_contracts_in_pyproject():
    code = "from importlinter.cli import lint_imports_command as check; check(['--no-cache'])"
    checked = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, encoding="utf-8")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    assert "4 kept" in checked.stdout


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"][
        "packages"
    ]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "geoacs").rglob("__init__.py")}
    assert {*listed} == found | {"geoacs.data"}


def test_methods_read_numbers_only_through_the_intake():
    importers = [
        path.relative_to(ROOT / "geoacs").as_posix()
        for package in ("acs", "frames", "kriging", "strata", "reserves")
        for path in (ROOT / "geoacs" / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and "numbers" in (each.name for each in node.names)
    ]
    assert importers == ["reserves/holes/columns.py"]  # the intake of assays, whose checks are stricter


def test_no_source_assumes_fork_or_a_temporary_folder():
    for path in (ROOT / "geoacs").rglob("*.py"):
        assert not re.search(
            r"""/tmp\b|\bfork\b|import (fcntl|resource)""", path.read_text(encoding="utf-8")
        ), path


@pytest.mark.slow
def test_the_demo_runs_where_the_locale_is_not_utf8(tmp_path):
    legacy = {
        **os.environ,
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONIOENCODING": "cp949",
    }
    run = subprocess.run(
        [sys.executable, "-m", "geoacs", "demo", "iron", "--details"],
        cwd=tmp_path,
        env=legacy,
        capture_output=True,
    )
    assert run.returncode == 0, run.stderr
    assert b"0.7109013" in run.stdout
    assert "Türkiye" in (tmp_path / "geoacs-demo" / "iron.html").read_text(encoding="utf-8")
