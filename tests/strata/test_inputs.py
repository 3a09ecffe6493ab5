"""The forms in which `build` takes its inputs. All data are synthetic."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from geoacs import strata
from geoacs.cli import main
from tests.strata.towns import town

FRAME, ANSWERS = town([8] * 16)
PILOT = FRAME.assign(income=ANSWERS["income"], year=2020 + FRAME["id"] % 2).iloc[::3]
SMALL = {"strata": 2, "n": 16, "seed": 1}
KRIGING = {"model": "exponential", "psill": 100, "nugget": 30, "range": 900}


def test_a_series_stands_for_a_column():
    names = {"pred": "guess", "var": "doubt", "cluster": "block", "by": "side", "id": "id"}
    options = {**SMALL, "range": 300, "take": 2}
    plan = strata.build(FRAME[["geometry"]], **{key: FRAME[name] for key, name in names.items()}, **options)
    assert plan.sample["id"].equals(strata.build(FRAME, **names, **options).sample["id"])


def test_a_series_of_the_pilot_is_kriged():
    plain = strata.build(FRAME, samples=PILOT, value="income", **KRIGING, **SMALL)
    raised = strata.build(FRAME, samples=PILOT, value=PILOT["income"] + 10, **KRIGING, **SMALL)
    assert raised.units["pred"].to_numpy() == pytest.approx(plain.units["pred"] + 10)


def test_a_generator_gives_a_seed_that_repeats_the_plan():
    rng = np.random.default_rng(1)
    first, second = (strata.build(FRAME, strata=2, n=16, seed=rng) for _ in range(2))
    assert not first.sample.equals(second.sample)
    assert strata.build(FRAME, strata=2, n=16, seed=first.seed).sample.equals(first.sample)


@pytest.mark.parametrize(("missing", "lost"), [("guess=7", [1]), ("doubt=7", [2]), (7, [1, 2])])
def test_a_code_can_hold_for_one_column_of_the_frame(missing, lost):
    frame = FRAME.copy()
    frame.loc[0, "guess"] = frame.loc[1, "doubt"] = 7
    plan = strata.build(frame, pred="guess", var="doubt", range=300, missing=missing, **SMALL)
    assert plan.units["id"][plan.units["stratum"].isna()].tolist() == lost


def test_a_code_of_the_pilot_leaves_the_frame_s_columns_alone():
    pilot = PILOT.assign(income=PILOT["income"].mask(PILOT["id"] == 1, 7))
    options = {"value": "income", "size": "homes", **KRIGING, **SMALL}
    plan = strata.build(FRAME.assign(homes=7), samples=pilot, missing="income=7", **options)
    clean = strata.build(FRAME.assign(homes=7), samples=pilot[1:], **options)
    assert plan.units.equals(clean.units)
    assert not any("missing=" in warning for warning in plan.warnings)


def build(*arguments):
    run = CliRunner().invoke(
        main, ["strata", "build", *map(str, arguments), "--json", "--strata=2", "--n=16"]
    )
    assert run.exit_code == 0, run.output
    return json.loads(run.stdout)


def test_where_chooses_rows_of_the_pilot_and_not_of_the_frame(tmp_path):
    FRAME.assign(year=1999).to_file(frame := tmp_path / "frame.gpkg")
    PILOT.to_file(pilot := tmp_path / "pilot.gpkg")
    variogram = [f"--{name}={value}" for name, value in KRIGING.items()]
    printed = build(frame, "--samples", pilot, "--value=income", "--where=year>=2021", *variogram)
    recent = PILOT[PILOT["year"] >= 2021]
    plan = strata.build(FRAME, samples=recent, value="income", **KRIGING, **SMALL)
    assert printed["objective"] == pytest.approx(plan.objective)
    assert {row["rows"]: row["used"] for row in printed["reading"]} == {128: 128, len(PILOT): len(recent)}


def test_a_table_of_predictions_joins_by_an_id_of_another_name(tmp_path):
    FRAME[["id", "geometry"]].to_file(frame := tmp_path / "frame.gpkg")
    FRAME[["id", "guess"]][::-1].rename(columns={"id": "home"}).to_csv(
        table := tmp_path / "t.csv", index=False
    )
    printed = build(frame, "--values", table, "--values-id=home", "--pred=guess")
    assert printed["objective"] == pytest.approx(strata.build(FRAME, pred="guess", **SMALL).objective)


def test_a_plan_prints_its_strata_or_else_its_groups():
    plain, grouped = (strata.build(FRAME, pred="guess", by=by, **SMALL) for by in (None, "side"))
    assert "mean prediction" in repr(plain) and "Objective" not in repr(plain)
    assert "north" in repr(grouped) and "mean prediction" not in repr(grouped)
    assert "mean prediction" in grouped.details() and "Objective" in grouped.details()
