"""A frame of points without geometries gives the plan that the whole map gives. The town is synthetic."""

from importlib import import_module
from unittest.mock import Mock

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest

from geoacs import GeoacsError, read_frame, read_points, strata
from geoacs.strata.ospats.search import Units, stratify, stratify_quickly
from tests.strata.towns import areas, town

pytestmark = pytest.mark.filterwarnings("ignore::geoacs.GeoacsWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "crs", "design"),
    [
        ("town.gpkg", 4326, "--samples pilot.gpkg --value guess --model exponential --draw spread"),
        ("town.shp", 32639, "--pred guess --cluster block --take 3"),
    ],
)
def test_the_shell_writes_the_same_plan_either_way(cli, monkeypatch, name, crs, design):
    frame = town()[0].to_crs(crs)
    frame[::9].to_file("pilot.gpkg")
    frame.loc[5, "geometry"] = None
    frame.to_file(name)
    job = (
        f"strata build {name} {design} --by side --strata 2 --n 36 --method kmeans --seed 1 --jobs 1".split()
    )
    whole = cli.json(*job, "-o", "whole.gpkg")
    monkeypatch.setattr(import_module("geoacs.cli.strata"), "_PROCESSES_FROM", 100)
    monkeypatch.setattr("geoacs.io.writing.geopackage._BATCH", 300)
    monkeypatch.setattr("geoacs.report.views.strata_build._MOST_DRAWN", 200)
    monkeypatch.setattr("geoacs.read_points", spy := Mock(wraps=read_points))
    light = cli.json(*job, "-o", "light.gpkg", "--report", "light.html")
    assert spy.called and light | {"written": []} == whole | {"written": []}
    for layer in {*pyogrio.list_layers("whole.gpkg")[:, 0]} - {"layer_styles", "geoacs_run"}:
        ours, theirs = (gpd.read_file(file, layer=layer) for file in ("light.gpkg", "whole.gpkg"))
        pd.testing.assert_frame_equal(ours, theirs)
        assert getattr(ours, "crs", None) == getattr(theirs, "crs", None)


def test_points_are_checked_as_a_map_is(tmp_path):
    frame = town()[0]
    frame.loc[7, "geometry"] = gpd.points_from_xy([-9999], [-9999])[0]
    frame.to_file(path := tmp_path / "town.gpkg")
    points = read_points(path)
    assert points.mapped().equals(read_frame(path))
    with pytest.raises(GeoacsError, match="row 8 are 0 or a code"):
        strata.build(points, strata=2, n=9)
    assert strata.build(points, strata=2, n=9, missing=-9999).units["stratum"].isna().sum() == 1
    areas(frame).to_file(path := tmp_path / "blocks.gpkg")
    with pytest.raises(GeoacsError, match="not one layer of points"):
        read_points(path)


@pytest.mark.slow
def test_the_quick_search_loses_little():
    frame = town(np.full(200, 25))[0]
    units = Units(
        frame.get_coordinates().to_numpy(), frame["guess"].to_numpy(), np.full(5000, 25.0), 500, "geometric"
    )
    quick = stratify_quickly(units, 4)
    assert units.objectives(quick.labels, units.exact()).sum() == pytest.approx(quick.total, rel=0.005)
    assert quick.total <= 1.01 * stratify(units, 4).total
