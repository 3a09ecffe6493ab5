"""Conditions with arithmetic, and, or and brackets, against a column that was worked out beforehand."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoacs
from geoacs import GeoacsError, acs
from geoacs.io import read_run
from tests import maps
from tests.cli.test_survey import sql

RNG = np.random.default_rng(5)
APE, PIG = RNG.poisson(0.3, 36), RNG.poisson(2, 36) * (RNG.random(36) < 0.3)
HABITAT = RNG.choice(["forest", "sand and gravel"], 36, p=[0.7, 0.3])
FULL = maps.grid(np.zeros((6, 6)), id=range(36), ape=APE, pig=PIG, habitat=HABITAT).drop(columns="y")
BOTH = {"id": "id", "value": ["ape", "pig"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("condition", "met", "version"),
    [
        ("ape+pig>0", APE + PIG > 0, 3),
        ("(ape>0 or pig>2) and habitat=forest", ((APE > 0) | (PIG > 2)) & (HABITAT == "forest"), 3),
        ("pig/(ape+1)>=1", PIG >= APE + 1, 3),
        ("habitat=sand and gravel", HABITAT != "forest", 2),
        ("(pig > 1)", PIG > 1, 2),
    ],
)
@pytest.mark.parametrize("rule", [{"n": 8}, {"n": 3, "budget": 20}])
def test_a_condition_gives_what_its_worked_column_gives(cli, condition, met, version, rule):
    worked, options = FULL.assign(met=met.astype(int)), {**BOTH, **rule, "seed": 2}
    expected = acs.estimate(worked, condition="met>0", **options)
    result = acs.estimate(FULL, condition=condition, **options)
    assert result.final_size > result.initial_size
    pd.testing.assert_frame_equal(result.estimates, expected.estimates)
    pd.testing.assert_frame_equal(acs.estimate(FULL, **result.options).estimates, expected.estimates)

    survey = acs.draw(FULL.drop(columns=["ape", "pig"]), condition=condition, **options)
    survey.to_file("survey.gpkg")
    while not survey.complete:
        survey = geoacs.update_survey("survey.gpkg", values=FULL.loc[survey.to_visit, ["id", "ape", "pig"]])
    assert not survey.warnings and read_run("survey.gpkg")["format_version"] == version
    pd.testing.assert_frame_equal(survey.estimate().estimates, expected.estimates)


def test_a_plan_compares_any_conditions(cli):
    FULL.assign(met=((APE > 0) | (PIG > 2)) * 1).to_file("full.gpkg")
    job = "acs plan full.gpkg --value ape --n 5 --replicates 0 --estimators ht --condition met>0 --condition"
    worked, asked = cli.json(*job.split(), ">0 or pig>2")["plans"]
    assert (asked["variance"], asked["expected_size"]) == (worked["variance"], worked["expected_size"])


def test_an_empty_cell_matters_only_if_it_could_change_the_answer():
    frame = maps.grid([[0, 4, 0, 0]], cover=[0, None, 0, None])
    options = {"value": "y", "condition": "y>0 or cover>10"}
    assert acs.estimate(frame, initial=[0, 1], **options).final_size == 3
    with pytest.raises(GeoacsError, match='no value in "cover": 3'):
        acs.estimate(frame, initial=[0, 3], **options)


@pytest.mark.parametrize("job", [acs.estimate, acs.plan, acs.draw])
def test_a_design_that_needs_a_threshold_refuses_other_conditions(job):
    with pytest.raises(GeoacsError, match=r'design="generalised" needs .* "ape\+pig>0" is not one column'):
        job(FULL, value="ape", condition="ape+pig>0", n=4, design="generalised", jump_above=2)


def test_a_survey_watches_every_column_of_its_condition(cli):
    frame = FULL.drop(columns=["ape", "pig"])
    with pytest.raises(GeoacsError, match="add its name to value="):
        acs.draw(frame, value="ape", condition="ape+pig>0", n=4)
    acs.draw(frame, value="ape", condition=">0 and habitat=forest", n=4).to_file("survey.gpkg")
    sql("UPDATE units SET habitat = 'forest' WHERE id < 20")
    assert "was edited after the draw" in geoacs.read_survey("survey.gpkg").warnings[0]
    sql("ALTER TABLE units RENAME COLUMN habitat TO cover")
    with pytest.raises(GeoacsError, match='lost its column "habitat"'):
        geoacs.read_survey("survey.gpkg")


def test_a_survey_of_format_version_3_opens_and_can_be_finished(cli):
    """The file is a synthetic survey after one wave. It must never be made again."""
    shutil.copy(Path(__file__).parents[1] / "files" / "survey_format_3.gpkg", "survey.gpkg")
    survey = geoacs.read_survey("survey.gpkg")
    assert (read_run("survey.gpkg")["format_version"], survey.warnings, survey.complete) == (3, (), False)
    while not survey.complete:
        survey = geoacs.update_survey("survey.gpkg", values=FULL.loc[survey.to_visit, ["id", "ape", "pig"]])
    worked = FULL.assign(met=(((APE > 0) | (PIG > 2)) & (HABITAT == "forest")) * 1)
    expected = acs.estimate(worked, condition="met>0", initial=survey.options["initial"], **BOTH)
    pd.testing.assert_frame_equal(survey.estimate().estimates, expected.estimates)
