"""Inaccessible units, and densities. All maps here are synthetic."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoacs
from geoacs import GeoacsError, acs
from geoacs.io import read_run
from tests import maps

ROW = [[0, 3, 9, 4, 0, 0, 2, 0, 0, 0]]
GIVEN = {"value": "y", "condition": ">0", "id": "id"}


def row(cliff=None, **options):
    frame = maps.grid(ROW, id=np.arange(10), **{"crs": 32636, "step": 100} | options)
    frame = frame.set_geometry(frame.translate(500_000, 4_400_000))
    if cliff is None:
        return frame
    return frame.assign(
        y=frame["y"].mask(frame["id"] == cliff), status=np.where(frame["id"] == cliff, "Inaccessible", None)
    )


@pytest.fixture
def survey():
    return acs.draw(row()[["id", "geometry"]], value="y", condition=">0", n=3, seed=1)


def type_status(path, id, status):
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            database.create_function(name, 1, lambda _: None)
        database.execute("UPDATE units SET status = ? WHERE id = ?", [status, id])


def test_the_mean_and_the_density_are_the_textbook_ratio():
    result = acs.estimate(row(cliff=2), **GIVEN, initial=[1, 2, 6, 8], estimators="hh", limits="t", per="km2")
    y, reached = np.array([3, 0, 2, 0]), np.array([1, 0, 1, 1])
    ratio, line = y.sum() / reached.sum(), result.estimates.iloc[0]
    assert line["total"] == pytest.approx(10 * y.mean())
    assert line["total_variance"] == pytest.approx(100 * 0.6 * y.var(ddof=1) / 4)
    assert result.answer["standard_error"].item() ** 2 == pytest.approx(line["total_variance"])
    assert line["mean"] == pytest.approx(ratio)
    assert line["variance"] == pytest.approx(0.6 * (y - ratio * reached).var(ddof=1) / 4 / 0.75**2)
    assert (line["density"], line["density_upper"]) == pytest.approx((100 * ratio, 100 * line["upper"]))
    assert (result.inaccessible, result.reachable_share, result.area) == ([2], 0.75, pytest.approx(0.075))
    assert result.units["role"][[2, 3]].tolist() == ["inaccessible", "unvisited"]
    assert "75% of the units" in " ".join(repr(result).split())


@pytest.mark.parametrize("condition", ["<1", "!=3", "y+id>0"])
def test_an_inaccessible_unit_never_meets_the_condition(condition):
    result = acs.estimate(row(cliff=8), **GIVEN | {"condition": condition}, initial=[8, 9])
    assert result.units["role"][7] == "unvisited"


@pytest.mark.parametrize("crs", [32636, 4326, 3857, 2263])
def test_a_density_is_over_the_true_area_in_any_crs(crs):
    frame = row() if crs != 2263 else row().set_crs(32618, allow_override=True)
    result = acs.estimate(frame.to_crs(crs), **GIVEN, initial=[1, 5, 8], per="acre", estimators="hh")
    assert result.area == pytest.approx(24.71, rel=2e-3)
    line = result.estimates.iloc[0]
    assert line["density_lower"] == pytest.approx(line["total_lower"] / result.area)


def test_a_density_needs_an_area():
    with pytest.raises(GeoacsError, match="has no CRS"):
        acs.estimate(row(crs=None), **GIVEN, initial=[1, 5], per="ha")
    assert acs.estimate(
        row()[:6], **GIVEN, initial=[1, 5], per="ha", population_size=50
    ).area == pytest.approx(50)


@pytest.mark.parametrize("form", ["dict", "status", "only status", "value", "visited"])
def test_each_way_to_say_so_ends_the_growth(survey, form):
    cliff, *others = survey.to_visit
    table = pd.DataFrame({"id": [cliff], "status": ["no access"]})
    batch = {
        "dict": {"values": {cliff: "inaccessible"}},
        "status": {"values": table.assign(y=np.nan)},
        "only status": {"values": table},
        "value": {"values": table.rename(columns={"status": "y"})},
        "visited": {"visited": table},
    }[form]
    later = survey.next(**batch)
    assert (later.inaccessible, later.to_visit) == ([cliff], others)
    assert later.next(dict.fromkeys(others, 0)).estimate().inaccessible == [cliff]


def test_a_typed_status_is_kept_and_makes_the_file_format_3(survey, tmp_path):
    survey.to_file(path := tmp_path / "survey.gpkg")
    cliff, second, third = survey.to_visit
    assert read_run(path)["format_version"] == 1
    type_status(path, cliff, "Inaccessible ")
    assert geoacs.update_survey(path, values={second: 0, third: 0}).complete
    assert read_run(path)["format_version"] == 3
    assert geoacs.read_survey(path).inaccessible == [cliff]
    reopened = geoacs.update_survey(path, values={cliff: 4})
    assert not reopened.inaccessible
    assert "now counts as searched" in reopened.warnings[0]


@pytest.mark.parametrize("typed", ["cliff", "visited", "not_reached"])
def test_no_typed_status_is_reset_in_silence(survey, tmp_path, typed):
    survey.to_file(path := tmp_path / "survey.gpkg")
    type_status(path, id := survey.to_visit[0], typed)
    (warning,) = geoacs.update_survey(path).warnings
    assert f'{id} from "{typed}" to to_visit' in warning
    assert not geoacs.update_survey(path, values={id: 5}).warnings


def test_an_inaccessible_unit_uses_up_the_budget():
    survey = acs.draw(row()[["id", "geometry"]], value="y", condition=">0", n=2, budget=4, seed=1)
    survey = survey.next({survey.to_visit[0]: "inaccessible"})
    while not survey.complete:
        survey = survey.next(dict.fromkeys(survey.to_visit, 0))
    result = survey.estimate()
    assert (result.final_size, result.reachable_share) == (4, pytest.approx(0.75))


def test_a_joined_table_marks_them_too(cli):
    row()[["id", "geometry"]].to_file("plots.gpkg")
    Path("found.csv").write_text(
        "id,y,searched\n0,0,yes\n1,3,yes\n2,,inaccessible\n8,0,yes\n", encoding="utf-8"
    )
    job = "acs estimate plots.gpkg --values found.csv --value y --condition >0 --initial 1,8 --per ha"
    assert cli.json(*job.split())["inaccessible"] == [2]
