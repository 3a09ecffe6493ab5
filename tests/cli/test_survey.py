"""The field loop, and the file that holds weeks of someone's work."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from libpysal.graph import Graph

import geoacs
from geoacs import acs
from geoacs.io.writing import database
from tests import maps

VERSION_1 = Path(__file__).parents[1] / "files" / "survey_format_1.gpkg"
FRAME = geoacs.simulate.clustered_grid(12, clusters=4, seed=3).set_crs(32636)
FRAME = FRAME.assign(id=FRAME["id"].map("{:03}".format), half=np.arange(144) // 72)
TRUTH = FRAME.set_index("id")["count"]


@pytest.fixture
def survey(cli):
    """A new survey, and the ids to visit."""
    FRAME.drop(columns="count").to_file("frame.gpkg")
    return start(cli)


def start(cli, *options):
    arguments = (
        "--value",
        "count",
        "--condition",
        ">0",
        "--n",
        12,
        "--seed",
        4,
        "-o",
        "survey.gpkg",
        "--overwrite",
    )
    return cli.json("acs", "draw", "frame.gpkg", *arguments, *options)["to_visit"]


def bring(cli, values):
    pd.Series(values, name="count").rename_axis("id").to_csv("values.csv")
    return cli.json("acs", "next", "survey.gpkg", "--values", "values.csv")


def finish(cli, to_visit):
    while to_visit:
        to_visit = bring(cli, TRUTH[to_visit])["to_visit"]


def sql(*statements):
    with closing(sqlite3.connect("survey.gpkg")) as connection, connection:
        for name in database._SPATIAL_FUNCTIONS:
            connection.create_function(name, 1, lambda _: None)
        return [connection.execute(statement).fetchall() for statement in statements][-1]


def everything():
    with closing(sqlite3.connect("survey.gpkg")) as connection:
        return list(connection.iterdump())


@contextmanager
def another_program(*statements):
    """Holds the file open, in another process, after running these statements."""
    code = """if True:
        import sqlite3, sys
        connection = sqlite3.connect("survey.gpkg", isolation_level=None)
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            connection.create_function(name, 1, lambda _: None)
        for statement in sys.argv[1:]:
            connection.execute(statement).fetchall()
        print(flush=True)
        sys.stdin.read()
    """
    with subprocess.Popen(
        [sys.executable, "-c", code, *statements], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline()
        yield other


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "",
        "--design jumped --replace",
        "--design interpolated --neighbours queen",
        "--design generalised --jump-above 2 --strata half",
        "--size aux --within half --neighbours 1.5",
    ],
)
def test_a_survey_run_wave_by_wave_gives_the_estimates_of_the_full_map(cli, survey, options):
    to_visit = start(cli, *options.split())
    assert to_visit[0] in cli.refusal("acs", "estimate", "survey.gpkg")
    finish(cli, to_visit)
    assert cli.json("acs", "next", "survey.gpkg", "--plot", "map.png")["complete"]
    field = cli.json("acs", "estimate", "survey.gpkg", "-o", "result.gpkg")
    FRAME.to_file("full.gpkg")
    full = cli.json(
        "acs",
        "estimate",
        "full.gpkg",
        "--value",
        "count",
        "--condition",
        ">0",
        "--n",
        12,
        "--seed",
        4,
        *options.split(),
    )
    assert field["estimates"] == full["estimates"]
    assert gpd.read_file("survey.gpkg", layer="units")["count"].count() == full["final_size"] > 12


def test_a_correction_is_taken_reported_and_followed(cli, survey):
    assert bring(cli, dict.fromkeys(survey, 0))["complete"]
    sql(f"UPDATE units SET count = 3 WHERE id = '{survey[0]}'")
    grown = cli.json("acs", "next", "survey.gpkg")
    assert grown["corrections"] == [{"id": survey[0], "old": 0, "new": 3}]
    assert grown["to_visit"] == [id for (id,) in sql("SELECT id FROM units WHERE status = 'to_visit'")] != []

    undone = bring(cli, {**dict.fromkeys(grown["to_visit"], 7), survey[0]: 0})
    assert (undone["complete"], undone["unused"]) == (True, grown["to_visit"])
    assert "from 3 to 0" in undone["warnings"][0]
    assert sql(f"SELECT value FROM geoacs_log WHERE unit = '{survey[0]}'") == [(0,), (3,), (0,)]
    result = cli.json("acs", "estimate", "survey.gpkg")
    assert result["estimates"][0]["mean"] == 0
    assert "left out of the estimate" in result["warnings"][0]
    assert sql("SELECT sum(count) FROM units") == [(7 * len(grown["to_visit"]),)]


@pytest.mark.slow
def test_the_users_own_edits_columns_layers_and_styles_are_kept(cli, survey):
    maps.points([[1, 2]], 32636, name=["camp"]).to_file("survey.gpkg", layer="camps")
    sql(
        'ALTER TABLE units ADD COLUMN "crew\'s ""note""" TEXT',
        'UPDATE units SET "crew\'s ""note""" = \'çamur\', aux = 5 WHERE fid = 9',
        "CREATE TABLE IF NOT EXISTS layer_styles (styleName TEXT)",
        "INSERT INTO layer_styles (styleName) VALUES ('mine')",
    )
    ours = (
        'INSERT INTO "units"',
        'INSERT INTO "geoacs_log"',
        'INSERT INTO "gpkg_',
        'INSERT INTO "sqlite_sequence"',
    )
    before, units = everything(), gpd.read_file("survey.gpkg", layer="units")
    finish(cli, survey)
    assert [line for line in everything() if not line.startswith(ours)] == [
        line for line in before if not line.startswith(ours)
    ]
    changed = ["count", "status"]
    assert (
        gpd.read_file("survey.gpkg", layer="units").drop(columns=changed).equals(units.drop(columns=changed))
    )


@pytest.mark.slow
@pytest.mark.parametrize("spilled", [False, True])
def test_a_kill_in_mid_write_loses_nothing(cli, survey, spilled):
    wave = bring(cli, TRUTH[survey])["to_visit"]
    before, size = everything(), Path("survey.gpkg").stat().st_size
    TRUTH[wave].to_csv("wave.csv")
    # The process stops once it has changed the units. Making SQLite spill pages early leaves the state of
    # a kill in the middle of the commit: a half-written file, and a journal to undo it.
    code = f"""if True:
        import sys
        from geoacs.cli import main
        from geoacs.io.writing import database

        def stop(self, *_):
            if {spilled}:
                self._database.execute("UPDATE units SET id = hex(randomblob(50000))")
            print(flush=True)
            sys.stdin.read()

        database.Tables.append = stop
        database._SPILL = {spilled}
        main(["acs", "next", "survey.gpkg", "--values", "wave.csv"])
    """
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout.readline()
        process.kill()
    assert Path("survey.gpkg-journal").exists()
    assert (Path("survey.gpkg").stat().st_size > size) == spilled
    if not spilled:
        assert pyogrio.read_dataframe("survey.gpkg", layer="units")["count"].count() == 12
    assert geoacs.read_survey("survey.gpkg").to_visit == wave
    assert everything() == before
    finish(cli, wave)


def test_edits_still_in_a_write_ahead_log_are_taken(cli, survey):
    edit = f"UPDATE units SET count = 0 WHERE id <> '{survey[0]}' AND initial"
    with another_program("PRAGMA journal_mode = WAL", edit) as other:
        assert Path("survey.gpkg-wal").stat().st_size
        assert cli.json("acs", "next", "survey.gpkg")["to_visit"] == survey[:1]
        assert bring(cli, {survey[0]: 0})["complete"]
        other.kill()
    assert cli.json("acs", "estimate", "survey.gpkg")["final_size"] == 12


def test_a_file_that_another_program_is_writing_is_refused(cli, survey, monkeypatch):
    monkeypatch.setattr(database, "_PATIENCE", 0.1)
    with another_program("BEGIN IMMEDIATE"):
        assert "in use by another program" in cli.refusal("acs", "next", "survey.gpkg")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("UPDATE units SET count = '7 nests' WHERE id = '005'", ['"7 nests" at id 005']),
        ("DELETE FROM units WHERE fid = 1", ["144", "143"]),
        ("ALTER TABLE units RENAME COLUMN count TO nests", ['"count"']),
        ("UPDATE units SET id = '002' WHERE fid = 1", ["002"]),
        ("UPDATE units SET id = printf('%03d', 145 - id)", ["no longer marks"]),
        ("UPDATE geoacs_run SET options = '{}'", ["damaged"]),
        ("UPDATE geoacs_run SET format_version = 99", ["format version 99"]),
    ],
)
def test_edits_that_break_the_design_are_refused(cli, survey, edit, words):
    sql(edit)
    message = cli.refusal("acs", "next", "survey.gpkg")
    assert all(word in message for word in words), message


def test_a_bad_table_or_another_design_is_refused(cli, survey):
    Path("values.csv").write_text(f"id,count\n{survey[0]},4\n999,1\n", encoding="utf-8")
    assert "999" in cli.refusal("acs", "next", "survey.gpkg", "--values", "values.csv")
    assert "--condition" in cli.refusal("acs", "estimate", "survey.gpkg", "--condition", ">5")
    assert "Rename" in cli.refusal(
        "acs", "draw", "frame.gpkg", *["--value", "geometry", "--condition", ">0", "--n", "5", "-o", "g.gpkg"]
    )
    assert "acs draw" in cli.refusal("acs", "next", "frame.gpkg")


def test_an_edited_block_is_noticed(cli, survey):
    start(cli, "--within", "half")
    assert not cli.json("acs", "next", "survey.gpkg")["warnings"]
    sql("UPDATE units SET half = 1 WHERE fid = 1")
    assert "edited after the draw" in cli.json("acs", "next", "survey.gpkg")["warnings"][0]


def test_in_python_with_ones_own_graph_and_a_column_of_old_values(tmp_path):
    frame = FRAME.set_index("id")
    options = {
        "value": "count",
        "condition": ">0",
        "n": 12,
        "seed": 4,
        "neighbours": Graph.build_contiguity(frame, rook=False),
    }
    survey = acs.draw(frame, **options)
    assert survey.units["count"].isna().all() and survey.units["count_input"].equals(frame["count"])
    survey.next(TRUTH[survey.to_visit].to_dict()).to_file(path := tmp_path / "survey.gpkg")
    while not (survey := geoacs.read_survey(path)).complete:
        geoacs.update_survey(path, values=TRUTH[survey.to_visit].reset_index())
    pd.testing.assert_frame_equal(survey.estimate().estimates, acs.estimate(frame, **options).estimates)


def test_strata_from_strata_build_can_start_a_survey(cli):
    FRAME.assign(v=0.1).to_file("frame.gpkg")
    cli.json(
        "strata",
        "build",
        "frame.gpkg",
        *["--pred", "aux", "--var", "v", "--range", "3", "--strata", "3", "--n", "12", "-o", "strata.gpkg"],
    )
    cli.json(
        "acs",
        "draw",
        "strata.gpkg",
        *["--value", "nests", "--condition", ">0", "--n", "12", "--strata", "stratum", "-o", "s.gpkg"],
    )
    assert gpd.read_file("s.gpkg", layer="units").groupby("stratum")["initial"].sum().min() >= 2


@pytest.mark.slow
def test_a_survey_of_format_version_1_opens_and_can_be_finished(cli):
    """The file is a synthetic survey after one wave. It must never be made again."""
    shutil.copy(VERSION_1, "survey.gpkg")
    state = cli.json("acs", "next", "survey.gpkg")
    assert (state["visited"], state["warnings"]) == (12, [])
    truth = gpd.read_file("survey.gpkg", layer="units").assign(count=lambda units: units["truth"])
    while state["to_visit"]:
        state = bring(cli, truth.set_index("id")["count"][state["to_visit"]])
    options = {"design": "generalised", "jump_above": 2, "strata": "half", "within": "half"}
    expected = acs.estimate(truth, value="count", condition=">0", initial_column="initial", **options)
    ours = cli.json("acs", "estimate", "survey.gpkg")["estimates"]
    assert [row["mean"] for row in ours] == pytest.approx(expected.estimates["mean"].tolist())


@pytest.mark.slow
def test_plan_and_study(cli):
    FRAME.to_file("pilot.gpkg")
    options = "--value count --condition >0 --condition >2 --n 10,20 --design simple,jumped --replicates 30"
    rows = cli.json("acs", "plan", "pilot.gpkg", *options.split(), "-o", "plan.gpkg")["plans"]
    assert len(rows) == len(pyogrio.read_dataframe("plan.gpkg", layer="plans")) == 2 * 2 * 2 * 4
    study = cli.json("study", "acs", "--replicates", 2, "--seed", 1, "--plot", "study.png")
    sizes = pd.DataFrame(study["designs"]).groupby("design")["final_size"].mean()
    assert sizes["jumped"] < sizes["simple"]
    assert len(study["estimators"]) == 16
