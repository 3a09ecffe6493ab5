"""The program in a process of its own, as a Turkish Windows runs it."""

import os
import subprocess
import sys

import geoacs


def printed(*words):
    turkish = os.environ | {"PYTHONIOENCODING": "cp1254"}
    ran = subprocess.run([sys.executable, "-m", "geoacs", *words], env=turkish, capture_output=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.decode("cp1254")


def test_every_demo_runs_into_a_folder_that_the_code_page_cannot_spell(tmp_path):
    folder = tmp_path / "Çağrı 김"
    assert "0.7109013" in printed("demo", "--details", "-o", folder)
    assert {report.stem for report in folder.glob("*.html")} >= {"iron", "households", "boreholes", "ratio"}


def test_workers_give_the_serial_result(cli):
    job = ["acs", "plan", geoacs.data_file("iron_sheets.geojson"), "--value=reserve_mt", "--condition=>0"]
    job += ["--n=10,20", "--replicates=50", "--seed=1", "--json"]
    assert printed(*job, "--jobs=2").split() == cli(*job).stdout.split()
