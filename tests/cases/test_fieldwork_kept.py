"""No flag erases fieldwork: a survey or plan with entries is kept beside the file that replaces it."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import geoacs
from geoacs import GeoacsWarning
from geoacs.io import read_run

RELEASE = Path(__file__).parents[1] / "files" / "release_1"
DRAW = ["acs", "draw", RELEASE / "plots.gpkg", "--value=found", "--condition=>0", "--n=8"]
BUILD = ["strata", "build", RELEASE / "homes.gpkg", "--pred=guess", "--var=doubt", "--range=900"]
BUILD += ["--strata=2", "--n=10"]
GRID = ["grid", RELEASE / "outline.gpkg", "--cell=300"]
RESERVES = ["reserves", RELEASE / "holes.csv", "--value=ash", "--methods=polygonal"]
OVER = ["-o", "work.gpkg", "--overwrite"]


def edit(script):
    with closing(sqlite3.connect("work.gpkg")) as database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            database.create_function(name, 1, lambda _: None, deterministic=True)
        database.executescript(script)


def files():
    return sorted(path.name for path in Path().iterdir())


def assert_kept_by(cli, command):
    before = Path("work.gpkg").read_bytes()
    outcome = cli(*command, *OVER)
    assert outcome.exit_code == 0, outcome.output
    assert "kept as work.kept-1.gpkg" in outcome.stderr
    assert Path("work.kept-1.gpkg").read_bytes() == before != Path("work.gpkg").read_bytes()


@pytest.mark.parametrize("command", [DRAW, BUILD, GRID, RESERVES], ids=["draw", "build", "grid", "reserves"])
@pytest.mark.parametrize("stored", ["survey.gpkg", "plan.gpkg"])
def test_the_fieldwork_of_the_release_is_kept_whatever_replaces_it(cli, stored, command):
    shutil.copyfile(RELEASE / stored, "work.gpkg")
    assert_kept_by(cli, command)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "script"),
    [
        (DRAW, "UPDATE units SET found = 0 WHERE fid = 1"),
        (DRAW, "ALTER TABLE units RENAME found TO nests; UPDATE units SET nests = 2"),
        (DRAW, "ALTER TABLE units ADD note TEXT; UPDATE units SET note = 'flooded' WHERE fid = 3"),
        (DRAW, "CREATE TABLE diary (entry TEXT); INSERT INTO diary VALUES ('rain')"),
        (DRAW, "UPDATE units SET found = 1; DROP TABLE geoacs_run"),
        (BUILD, "ALTER TABLE sample ADD income REAL; UPDATE sample SET income = 5"),
        (BUILD, "ALTER TABLE units ADD income REAL; UPDATE units SET income = 5 WHERE fid = 1"),
        (BUILD, "UPDATE sample SET area = 1 WHERE fid = 1"),
        (BUILD, "UPDATE geoacs_run SET options = 'damaged'"),
    ],
)
def test_anything_typed_into_a_survey_or_plan_is_kept(cli, command, script):
    cli.json(*command, "-o", "work.gpkg")
    edit(script)
    assert_kept_by(cli, command)


@pytest.mark.slow
def test_values_taken_from_a_table_are_kept_and_the_kept_survey_goes_on(cli):
    to_visit = cli.json(*DRAW, "-o", "work.gpkg")["to_visit"]
    pd.DataFrame({"id": to_visit, "found": 0}).to_csv("day.csv", index=False)
    cli.json("acs", "next", "work.gpkg", "--values=day.csv")
    assert any("work.kept-1.gpkg" in warning for warning in cli.json(*DRAW, *OVER)["warnings"])
    assert cli.json("acs", "estimate", "work.kept-1.gpkg")["final_size"] == 8


@pytest.mark.slow
@pytest.mark.parametrize("command", [DRAW, BUILD, RESERVES], ids=["draw", "build", "reserves"])
def test_a_file_without_fieldwork_is_simply_replaced(cli, command):
    for seed in (1, 2):
        assert "kept" not in cli(*command, "--seed", seed, *OVER).stderr
    assert (files(), read_run("work.gpkg")["seed"] in (2, None)) == (["work.gpkg"], True)


@pytest.mark.parametrize("command", [DRAW, [*DRAW, "--budget=20"], BUILD], ids=["draw", "budget", "build"])
def test_a_file_that_was_only_opened_for_writing_is_simply_replaced(cli, command):
    cli.json(*command, "-o", "work.gpkg")
    edit("CREATE TABLE touched (x); DROP TABLE touched")
    cli.json(*command, *OVER)
    assert files() == ["work.gpkg"]


def test_an_earlier_kept_file_is_never_replaced(cli):
    for stored in ("survey.gpkg", "plan.gpkg"):
        shutil.copyfile(RELEASE / stored, "work.gpkg")
        cli.json(*GRID, *OVER)
    assert Path("work.kept-1.gpkg").read_bytes() == (RELEASE / "survey.gpkg").read_bytes()
    assert Path("work.kept-2.gpkg").read_bytes() == (RELEASE / "plan.gpkg").read_bytes()


def test_edits_that_are_still_in_the_write_ahead_log_are_kept(cli):
    cli.json(*DRAW, "-o", "open.gpkg")
    with closing(sqlite3.connect("open.gpkg", isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE diary AS SELECT 'rain' AS entry")
        for ending in ("", "-wal"):  # as a crash of QGIS leaves them
            shutil.copyfile(f"open.gpkg{ending}", f"work.gpkg{ending}")
    cli.json(*DRAW, *OVER)
    assert not Path("work.gpkg-wal").exists()
    with closing(sqlite3.connect("work.kept-1.gpkg")) as kept:
        assert kept.execute("SELECT entry FROM diary").fetchall() == [("rain",)]


def test_to_file_keeps_it_and_warns(cli):
    shutil.copyfile(RELEASE / "survey.gpkg", "work.gpkg")
    survey = geoacs.acs.draw(geoacs.read_frame(RELEASE / "plots.gpkg"), value="found", condition=">0", n=8)
    with pytest.warns(GeoacsWarning, match=r"kept as work\.kept-1\.gpkg"):
        survey.to_file("work.gpkg", overwrite=True)
    assert Path("work.kept-1.gpkg").read_bytes() == (RELEASE / "survey.gpkg").read_bytes()


@pytest.mark.slow
def test_a_demo_keeps_it(cli):
    shutil.copyfile(RELEASE / "plan.gpkg", "iron.gpkg")
    assert "kept as iron.kept-1.gpkg" in cli("demo", "iron", "-o", ".", "--overwrite").stderr
    assert Path("iron.kept-1.gpkg").read_bytes() == (RELEASE / "plan.gpkg").read_bytes()


def test_with_no_room_for_the_copy_nothing_is_replaced(cli, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    shutil.copyfile(RELEASE / "survey.gpkg", "work.gpkg")
    monkeypatch.setattr("os.link", full)
    monkeypatch.setattr("shutil.copyfile", full)
    assert "No space left" in cli.refusal(*GRID, *OVER)
