"""Boundaries drawn as lines: none is dropped in silence."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import LineString, Point, box

import geoacs
from geoacs.spatial.outlines import enclosed_by

PIT = box(0, 0, 100, 100).exterior
RESERVES = "reserves holes.geojson --thickness v --methods polygonal --boundary".split()


def drawing(*shapes):
    return gpd.GeoDataFrame(geometry=list(shapes), crs=32636)


def in_utm(*shapes):
    return drawing(*drawing(*shapes).translate(500_000, 4_400_000))


@pytest.mark.parametrize(
    ("name", "area", "words"),
    [
        ("closed", 1_071_200, None),
        ("pits", 1_071_200, "outline in row 2"),
        ("with_point", 644_800, "row 2 are ignored"),
    ],
)
def test_reserves_and_grid_read_a_drawing_alike(cli, case, name, area, words):
    case("open-outline")
    reserve = cli.json(*RESERVES, f"{name}.dxf")
    grid = cli.json("grid", f"{name}.dxf", "--cell", 100, "-o", "cells.gpkg")
    assert reserve["area"] == pytest.approx(area, abs=1)
    assert gpd.read_file("cells.gpkg", layer="units")["area"].sum() == pytest.approx(area, abs=1)
    assert [words in warning for warning in grid["warnings"]] == [True] * bool(words)
    assert set(grid["warnings"]) <= set(reserve["warnings"])


@pytest.mark.parametrize("name", ["wide.dxf", "wide.shp", "wide.geojson"])
def test_a_wide_gap_is_refused_by_row(cli, case, name):
    case("open-outline")
    first, second = gpd.read_file("closed.dxf").geometry
    drawing(first, LineString([*second.coords[:-1], (500_990, 4_399_980)])).to_file(name)
    for command in ([*RESERVES, name], ["grid", name, "--cell", 100, "-o", "cells.gpkg"]):
        assert f"{name}: the outline in row 2 does not close: it has a loose end at x = 50" in cli.refusal(
            *command
        )


@pytest.mark.parametrize(
    ("shapes", "area"),
    [
        ([PIT, LineString([(20, 20), (40, 20), (40, 40), (20, 40), (20, 20.001)])], 9600),
        ([PIT, LineString([(100.001, 20), (150, 20), (150, 80), (100.001, 80)])], 13_000),
        ([LineString([(-1, 0), (100, 0), (100, 100), (0, 100), (0, -1)])], 10_000),
        ([box(200, 0, 300, 100), LineString([*PIT.coords[:-1], (99.99, 0)])], 20_000),
        ([shapely.force_3d(PIT, 7), Point(5e6, 5e6)], 10_000),
        ([box(0, 0, 100, 100), Point(5, 5)], 10_000),
        ([PIT, PIT], 10_000),
    ],
    ids=[
        "island",
        "against a pit",
        "overshoot",
        "beside a polygon",
        "far label",
        "label in a polygon",
        "twice",
    ],
)
def test_ways_of_drawing(shapes, area):
    assert geoacs.make_grid(in_utm(*shapes), cell=50)["area"].sum() == pytest.approx(area, abs=0.5)


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ([Point(1, 1), PIT, LineString([(20, 20), (40, 20), (40, 40), (20, 40)])], "row 3 does not close"),
        ([PIT, LineString([(100, 20), (150, 20), (150, 80), (120, 80)])], "row 2 does not close"),
        ([LineString([(0, 0), (9, 9)])], "row 1 does not close"),
        ([Point(1, 1), Point(2, 2)], "only points"),
        ([PIT, None], "missing in row 2"),
    ],
)
def test_what_encloses_nothing_is_refused(shapes, words):
    with pytest.raises(geoacs.GeoacsError, match=words):
        geoacs.make_grid(in_utm(*shapes), cell=50)


def test_a_track_in_degrees_that_ends_beside_its_start():
    field = box(33, 40, 33.01, 40.01)
    track = LineString([*field.exterior.coords[:-1], (33.009999, 40)])
    walked, drawn = (
        geoacs.make_grid(gpd.GeoDataFrame(geometry=[s], crs=4326), cell=500) for s in (track, field)
    )
    assert walked["area"].sum() == pytest.approx(drawn["area"].sum())


def test_a_corner_at_zero_is_refused_unless_it_is_vouched_for():
    corners = shapely.get_coordinates(Point(500_000, 4_400_000).buffer(500))
    corners[5] = 0
    spiked = drawing(shapely.Polygon(corners))
    with pytest.raises(geoacs.GeoacsError, match="row 1"):
        geoacs.make_grid(spiked, cell=1e6)
    assert geoacs.make_grid(spiked, cell=1e6, missing="none").total_bounds[0] == 0


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(3, 12))
def test_loose_sides_in_any_order_and_direction_make_the_polygon(seed, sides):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(300, 500, sides) * np.exp(2j * np.pi * np.arange(sides) / sides)
    corners = np.c_[corners.real, corners.imag] + [500_000, 4_400_000]
    edges = np.stack([corners, np.roll(corners, 1, axis=0)], axis=1) + rng.uniform(
        -0.002, 0.002, (sides, 2, 2)
    )
    lines = shapely.linestrings([rng.permutation(edge) for edge in rng.permutation(edges)])
    assert enclosed_by(lines, "pit.dxf").area == pytest.approx(shapely.Polygon(corners).area, rel=1e-4)
