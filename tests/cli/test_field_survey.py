"""Surveys with stopping rules, points and several species, run wave by wave. All data are synthetic."""

import shutil
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoacs
from geoacs import GeoacsError, acs
from geoacs.io import read_run
from geoacs.io.writing.database import Tables
from tests import maps
from tests.cli.test_survey import everything, sql

VERSION_2 = Path(__file__).parents[1] / "files" / "survey_format_2.gpkg"
APES = geoacs.simulate.clustered_grid(8, clusters=3, objects=5, spread=0.5, seed=2)["count"].to_numpy()
FULL = maps.grid(APES.reshape(8, 8), 32636, 100).rename(columns={"y": "ape"})
FULL = FULL.set_geometry(FULL.translate(500_000, 4_400_000)).assign(
    id=[f"{i:03}" for i in range(64)],
    pig=np.random.default_rng(0).poisson(0.5, 64),
    strip=np.arange(64) // 4,
    seen=(np.arange(64) == APES.argmax()).astype(int),
    soil=np.where(APES > 0, "wet", "dry"),
)
FRAME, TRUTH = FULL.drop(columns=["ape", "pig"]), FULL.set_index("id")[["ape", "pig"]]
BOTH = {"value": ["ape", "pig"], "condition": "ape>0"}


def finds(ids):
    """A point for each animal in these units, in degrees."""
    units = FULL[FULL["id"].isin(ids)]
    parts = [units.loc[units.index.repeat(units[name])].assign(species=name) for name in ("ape", "pig")]
    animals = pd.concat(parts, ignore_index=True)
    return animals[["species"]].set_geometry(animals.centroid.to_crs(4326))


def write_day(ids):
    day = finds(ids)
    day.assign(lon=day.geometry.x, lat=day.geometry.y).drop(columns="geometry").to_csv("gps.csv", index=False)
    pd.DataFrame({"id": ids}).to_csv("searched.csv", index=False)


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_budget_run_from_gps_files_gives_what_the_full_map_gives(cli, monkeypatch):
    FRAME.to_file("frame.gpkg")
    design = "--value ape,pig --condition ape>0 --n 8 --budget 22 --seed 3".split()
    step = "acs next survey.gpkg --points gps.csv --visited searched.csv".split()
    state, waves = cli.json("acs", "draw", "frame.gpkg", *design, "-o", "survey.gpkg"), []
    while not state["complete"]:
        write_day(state["to_visit"])
        waves.append(len(finds(state["to_visit"])))
        # Stopped after its first few writes, a step changes nothing. Given twice, it changes nothing more.
        before, writes, write = everything(), count(), Tables._write

        def cut_short(*arguments, writes=writes, write=write):
            write(*arguments)
            if next(writes) == len(waves) % 6:
                raise Killed

        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(Tables, "_write", cut_short)
            cli(*step)
        assert everything() == before
        state = cli.json(*step)
        assert not state["warnings"]
        if len(waves) == 1:
            assert cli.json(*step) == state
    assert 0 in waves and len(waves) > 3

    finds(FULL["id"]).to_file("all.geojson")
    field = cli.json("acs", "estimate", "survey.gpkg", "--ceiling", "9,5", "--report", "survey.html")
    full = cli.json("acs", "estimate", "frame.gpkg", "--points", "all.geojson", *design, "--ceiling", "9,5")
    assert field["estimates"] == full["estimates"]
    assert [row["estimator"] for row in field["estimates"]] == ["murthy", "murthy"]
    assert sql("SELECT count(ape), count(pig), sum(initial) FROM units") == [
        (full["final_size"], full["final_size"], full["initial_size"])
    ]
    assert full["final_size"] >= 22 and full["initial_size"] > 8


@pytest.mark.parametrize(
    "options",
    [
        {"until_found": 2, "n": 2},
        {"until_found": 2, "budget": 30, "n": 2, "known": "seen", "design": "generalised", "jump_above": 1},
        {"budget": 30, "n": 2, "primary": "strip"},
        {"n": 3, "primary": "strip", "known": "seen"},
        {"budget": 25, "n": 3, "condition": "soil=wet"},
        {"n": 9, "design": "none"},
    ],
)
def test_no_unit_is_asked_for_that_the_rule_does_not_need(options, tmp_path):
    options = BOTH | options | {"seed": 2}
    survey, asked = acs.draw(FRAME, **options), set()
    while not survey.complete:
        asked |= {*survey.to_visit}
        survey = survey.next(TRUTH.loc[survey.to_visit].reset_index())
    full = acs.estimate(FULL, id="id", **options)
    assert asked == {*full.units.query("role != 'unvisited'")["id"]}
    survey.to_file(tmp_path / "survey.gpkg")
    pd.testing.assert_frame_equal(
        geoacs.read_survey(tmp_path / "survey.gpkg").estimate().estimates, full.estimates
    )
    assert read_run(tmp_path / "survey.gpkg")["format_version"] == 2


def test_a_survey_that_uses_nothing_new_stays_in_format_1(tmp_path):
    acs.draw(FRAME, value=["ape"], condition="ape > 0", n=5).to_file(tmp_path / "survey.gpkg")
    run = read_run(tmp_path / "survey.gpkg")
    assert (run["format_version"], run["options"]["value"], run["options"]["condition"]) == (1, "ape", ">0")


def test_a_crew_can_work_ahead_down_the_order():
    survey = acs.draw(FRAME, value="ape", condition=">0", n=3, budget=8, seed=1)
    assert len(survey.next_draws) == 5
    done = survey.next(dict.fromkeys([*survey.to_visit, *survey.next_draws], 0))
    assert done.complete and not done.warnings and done.estimate().initial_size == 8


def test_a_unit_with_no_point_is_zero_only_if_it_was_searched():
    survey = acs.draw(FRAME, **BOTH, n=12, seed=3)
    ids, busy = survey.to_visit, TRUTH.index[TRUTH.sum(axis=1) > 0]
    unsure = survey.next(points=finds(ids))
    assert {*ids} - {*busy} == {*ids} & {*unsure.to_visit} != set()
    assert "list them with visited=" in unsure.warnings[0]

    first = next(id for id in ids if id in busy)
    partly = survey.next(points=finds(ids), visited=[id for id in ids if id != first])
    assert {*ids} & {*partly.to_visit} == {first}
    assert f"are not taken: {first}" in partly.warnings[0]
    with pytest.raises(GeoacsError, match=f"different values for {first}"):
        survey.next({first: [50, 50]}, points=finds(ids))


def test_a_unit_needs_every_value_and_a_correction_names_its_variable(cli):
    acs.draw(FRAME, **BOTH, n=3, seed=1).to_file("survey.gpkg")
    first = geoacs.read_survey("survey.gpkg").to_visit[0]
    assert first in geoacs.update_survey("survey.gpkg", values={first: {"ape": 0}}).to_visit
    assert first not in geoacs.update_survey("survey.gpkg", values={first: [0, 2]}).to_visit
    sql(f"UPDATE units SET pig = 4 WHERE id = '{first}'")
    corrections = cli.json("acs", "next", "survey.gpkg")["corrections"]
    assert corrections == [{"id": first, "variable": "pig", "old": 2, "new": 4}]
    FRAME.to_file("frame.gpkg")
    cli.json(*"acs draw frame.gpkg --value ape --condition >0 --n 5 -o survey.gpkg --overwrite".split())
    assert len(list(Path().glob("survey*.gpkg"))) == 2


def test_a_sheet_with_places_and_empty_rows_goes_back_as_it_is(cli):
    survey = acs.draw(FRAME, **BOTH, n=4, seed=1)
    survey.to_file("survey.gpkg")
    units = FRAME[FRAME["id"].isin(survey.to_visit)]
    places = units.centroid.to_crs(4326)
    sheet = units[["id", "strip"]].assign(ape=[0, None, 0, None], pig=[1, None, 0, None], note=None)
    sheet.assign(longitude=places.x, latitude=places.y).to_csv("sheet.csv", index=False)
    state = cli.json("acs", "next", "survey.gpkg", "--values", "sheet.csv")
    assert (state["to_visit"], state["warnings"]) == (survey.to_visit[1::2], [])
    sheet.assign(longitude=places.x + 0.003, latitude=places.y).to_csv("sheet.csv", index=False)
    assert "outside the units" in " ".join(
        cli.refusal("acs", "next", "survey.gpkg", "--values", "sheet.csv").split()
    )


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("DROP TABLE geoacs_order", "order of the draws"),
        ("DELETE FROM geoacs_order WHERE position = 16", "order of the draws"),
        ("UPDATE geoacs_order SET position = -position", "no longer marks"),
        ("ALTER TABLE units RENAME COLUMN pig TO boar", '"pig"'),
    ],
)
def test_edits_that_break_a_stopping_rule_are_refused(cli, edit, words):
    shutil.copy(VERSION_2, "survey.gpkg")
    sql(edit)
    assert words in " ".join(cli.refusal("acs", "next", "survey.gpkg").split())


def test_a_condition_that_nobody_fills_in_is_refused():
    with pytest.raises(GeoacsError, match="add its name to value="):
        acs.draw(FRAME, value="ape", condition="pig>0", n=4)


def test_a_survey_of_format_version_2_opens_and_can_be_finished(cli):
    """The file is a synthetic survey after one wave. It must never be made again."""
    shutil.copy(VERSION_2, "survey.gpkg")
    survey = geoacs.read_survey("survey.gpkg")
    assert not survey.warnings and not survey.complete
    truth = survey.units.assign(ape=survey.units["true_ape"], pig=survey.units["true_pig"])
    while not survey.complete:
        survey = geoacs.update_survey(
            "survey.gpkg", values=truth.query("id in @survey.to_visit")[["id", "ape", "pig"]]
        )
    options = {**BOTH, "n": 2, "budget": 36, "until_found": 3, "known": "seen", "primary": "strip"}
    expected = acs.estimate(truth.assign(first=survey.units["initial"]), initial_column="first", **options)
    pd.testing.assert_frame_equal(survey.estimate().estimates, expected.estimates)
    order = [strip for (strip,) in sql("SELECT drawn FROM geoacs_order ORDER BY position")]
    assert {*survey.units.query("initial > 0")["strip"]} == {*order[: expected.initial_size]}
    assert expected.initial_size > 2
