"""Refusals, failures and cancellation."""

import shlex
import sys

import geopandas as gpd
import psutil
import pytest


@pytest.fixture
def iron(data, tmp_path):
    frame = data / "iron_sheets.geojson"
    return {"FRAME": frame, "VALUE": "reserve_mt", "N": 30, "OUTPUT": tmp_path / "result.gpkg"}


@pytest.fixture
def stand_in(qgis, tmp_path_factory):
    """Puts a few lines of Python in the command's place."""

    def install(code):
        command = tmp_path_factory.mktemp("command") / "geoacs"
        command.write_text(f"#!{sys.executable}\nimport os, signal, sys, time\n{code}")
        command.chmod(0o755)
        qgis.set_command(command)

    return install


def processes_naming(path):
    lines = (process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"]))
    return [line for line in lines if any(str(path) in word for word in line)]


def test_bad_input_gives_the_message_of_the_command_line(qgis, cli, iron, tmp_path):
    (error,) = qgis.run("acs_estimate", iron | {"CONDITION": "-büyük"})["errors"]
    expected = cli.refusal(
        "acs", "estimate", iron["FRAME"], "--value=reserve_mt", "--n=30", "--condition=-büyük"
    )
    assert f"Error: {error}".strip() == expected.strip().replace(
        "--condition", "“Condition for adding neighbours”"
    )
    assert list(tmp_path.iterdir()) == []


def test_a_missing_command_says_where_to_set_it_and_offers_the_set_up(qgis, iron, tmp_path):
    qgis.set_command(tmp_path)
    message = qgis.script("acs_estimate", iron)
    assert f"not found at {tmp_path}" in message
    assert "Plugins > geoacs > Set up geoacs" in message
    assert "Processing > Providers > geoacs" in message
    assert qgis.await_bar("Download and set up")


def test_the_command_that_wrote_the_zip_is_remembered(qgis, real_command, iron):
    qgis.set_command("")
    log = qgis.run("acs_estimate", iron)
    assert (log["errors"], shlex.split(log["command"])[0]) == ([], real_command)


def test_a_survey_is_never_temporary_and_never_replaces_a_file(qgis, iron):
    survey = iron | {"VALUE": "found"}
    assert "Save the survey to a file" in qgis.script("acs_draw", survey | {"OUTPUT": "TEMPORARY_OUTPUT"})
    iron["OUTPUT"].write_text("a season's work")
    assert "already exists" in qgis.script("acs_draw", survey)
    assert iron["OUTPUT"].read_text() == "a season's work"
    qgis.add("copy", iron["FRAME"], memory=True)
    assert "not a copy" in qgis.script("acs_next", {"SURVEY": "copy"})


def test_an_input_or_an_open_file_is_not_overwritten(qgis, iron):
    gpd.read_file(iron["FRAME"]).to_file(iron["OUTPUT"])
    qgis.add("north", iron["OUTPUT"], subset="sheet < 'L'")
    assert "is an input" in qgis.script("acs_estimate", iron | {"FRAME": "north"})
    assert "is open in this project" in qgis.script("acs_estimate", iron)


def test_what_cannot_be_passed_on_is_refused(qgis, iron, tmp_path):
    gpd.read_file(iron["FRAME"]).assign(**{"ash, %": 1.0}).to_file(holes := tmp_path / "holes.gpkg")
    message = qgis.script("reserves", {"BOREHOLES": holes, "VALUE": ["ash, %"], "OUTPUT": iron["OUTPUT"]})
    assert '"ash, %" has a comma' in message
    assert "either a layer or" in qgis.script("acs_estimate", iron | {"FRAME": None})


def test_cancelling_leaves_no_file_and_no_process(qgis, real_command, iron, tmp_path):
    qgis.set_command(real_command)
    long_plan = iron | {"N": ",".join(map(str, range(10, 110))), "REPLICATES": 500}
    log = qgis.run("acs_plan", long_plan, cancel_at=1)
    assert 1 <= max(log["progress"]) < 100
    assert (log["results"], list(tmp_path.iterdir()), processes_naming(tmp_path)) == ({}, [], [])


def test_a_command_that_will_not_stop_is_killed_with_its_workers_and_its_draft(
    qgis, stand_in, iron, tmp_path
):
    (earlier := tmp_path / ".geoacs-of-another-run").mkdir()
    stand_in(
        "signal.signal(signal.SIGINT, signal.SIG_IGN)\n"
        f"os.mkdir({str(tmp_path / '.geoacs-draft')!r})\n"
        "os.fork()\n"
        "os.write(2, b'Progress: 50% Writing\\n')\n"
        "time.sleep(60)"
    )
    assert qgis.run("acs_estimate", iron, cancel_at=50)["results"] == {}
    assert (list(tmp_path.iterdir()), processes_naming(tmp_path)) == ([earlier], [])


def test_a_crash_is_reported_however_much_was_printed(qgis, stand_in, iron):
    stand_in(
        "print('o' * 2**20, flush=True)\nprint('e' * 2**20, file=sys.stderr)\nraise MemoryError('no room')"
    )
    message = qgis.script("acs_estimate", iron)
    assert message.startswith("geoacs stopped with status 1.")
    assert message.endswith("MemoryError: no room")
