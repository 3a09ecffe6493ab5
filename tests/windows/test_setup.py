"""The plugin's set-up on Windows, where QGIS's Python is the only one. QGIS itself is not there."""

import os
import subprocess
import sys
import threading
import winreg
from importlib import import_module
from pathlib import Path
from unittest.mock import Mock
from zipfile import ZipFile

import psutil
import pytest

from geoacs.qgis_plugin import pythons
from geoacs.qgis_plugin.process import clean_environment, follow


def test_a_plain_environment_of_this_python_lacks_sqlite(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True, capture_output=True)
    tried = subprocess.run(
        [tmp_path / "Scripts/python.exe", "-I", "-c", "import sqlite3"], capture_output=True
    )
    assert b"DLL load failed" in tried.stderr


def test_from_the_zip_to_a_command_that_runs_the_iron_example(cli, tmp_path, monkeypatch):
    profile = tmp_path / "Çağrı 김"
    cli("qgis-plugin", "--portable", "-o", "geoacs.zip")
    with ZipFile("geoacs.zip") as archive:
        archive.extractall(profile / "plugins")
    monkeypatch.syspath_prepend(profile / "plugins")
    qgis = Mock(**{"QgsApplication.qgisSettingsDirPath.return_value": str(profile)})
    for name in ("qgis", "qgis.core", "qgis.PyQt", "qgis.PyQt.QtCore"):
        monkeypatch.setitem(sys.modules, name, qgis)
    # The wheels were downloaded beforehand. Compiling every module would take minutes under Wine.
    pip = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": os.environ["GEOACS_WINDOWS_WHEELS"], "PIP_COMPILE": "0"}
    for name, value in (pip | {"PYTHONHOME": sys.base_prefix}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "executable", str(Path(sys.base_prefix).parents[1] / "bin" / "qgis-bin.exe"))
    assert [python.prefix for python in pythons.suitable_pythons()] == [sys.base_prefix]

    environment = import_module("geoacs_qgis.environment")
    installer = environment.Installer(lambda *_: None, lambda: False, {})
    try:
        environment.set_up(installer)
    finally:
        print(*installer.log, sep="\n")
    assert Path(environment.command()).is_relative_to(profile)
    words = [environment.command(), "demo", "iron", "--details", "-o", profile / "demo"]
    ran = subprocess.run(words, env=clean_environment(), capture_output=True, encoding="utf-8")
    assert ran.returncode == 0, ran.stderr
    assert "0.7109013" in ran.stdout
    assert "Türkiye" in (profile / "demo" / "iron.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "value"), [("ExecutablePath", r"D:\A b\python.exe"), ("", "D:\\A b\\")])
def test_a_python_in_the_registry_is_found_after_that_of_qgis(name, value):
    company, made = r"Software\Python\geoacs-test", ["", r"\broken", r"\3.13", r"\3.13\InstallPath"]
    try:
        for key in made:
            winreg.CreateKey(winreg.HKEY_CURRENT_USER, company + key).Close()
        with winreg.CreateKey(winreg.HKEY_CURRENT_USER, company + made[-1]) as key:
            winreg.SetValueEx(key, name, 0, winreg.REG_SZ, value)
        found = list(pythons.candidates())
    finally:
        for key in reversed(made):
            winreg.DeleteKey(winreg.HKEY_CURRENT_USER, company + key)
    assert found.index(Path(sys.base_prefix, "python.exe")) < found.index(Path(r"D:\A b\python.exe"))


def test_the_pythons_that_the_launcher_lists_are_found(tmp_path, monkeypatch):
    listing = [r" -V:3.13 *        D:\New one\python.exe", r" -3.11-64        D:\old\python.exe *"]
    (tmp_path / "py.bat").write_text("".join(f"@echo {line}\n" for line in listing), encoding="ascii")
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert {Path(r"D:\New one\python.exe"), Path(r"D:\old\python.exe")} <= {*pythons.candidates()}


def test_cancelling_stops_the_command():
    heard, cancelled = [], threading.Event()
    code = "import os, time; print(os.getpid(), flush=True); time.sleep(100)"
    ending = follow(
        [sys.executable, "-c", code], lambda line: (heard.append(line), cancelled.set()), cancelled.is_set
    )
    assert ending.was_killed
    assert ending.status != 0
    assert not psutil.pid_exists(int(heard[0]))
