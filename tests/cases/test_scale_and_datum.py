"""A projection whose scale is off, a datum that PROJ cannot shift, and no CRS at all."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import CRS, Geod

import geoacs
from geoacs.core.errors import collect_warnings
from geoacs.spatial.planes.projection import align, planar_crs
from geoacs.spatial.planes.scale import ground_areas

TONNES = "--thickness v --density 1.3 --methods polygonal".split()
MODEL = "--model exponential --psill 0.6 --nugget 0.03 --range 900".split()
NAMELESS_MERCATOR = "+proj=merc +datum=WGS84 +units=ft"


def said(figures, words):
    return [warning for warning in figures["warnings"] if words in warning]


def test_mercator_gives_the_tonnage_of_utm(cli, case):
    case("mercator")
    utm, mercator = (cli.json("reserves", f"{name}.geojson", *TONNES) for name in ("utm", "mercator"))
    assert utm["limits"][-1]["estimate"] == pytest.approx(6_135_404, abs=1)
    assert not utm["warnings"]
    # On its central meridian, UTM itself shrinks lengths by 0.9996.
    assert mercator["limits"][-1]["estimate"] == pytest.approx(6_135_404 / 0.9996**2, rel=1e-5)
    assert said(mercator, "an area 1.69 times")


@pytest.mark.parametrize(
    ("crs", "metres"), [(3857, 1), (32631, 1), (3413, 1), (4087, 1), (NAMELESS_MERCATOR, 0.3048)]
)
def test_areas_are_those_on_the_ground_in_any_projection(case, crs, metres):
    case("mercator")
    holes = gpd.read_file("utm.geojson")
    fence = gpd.GeoDataFrame(geometry=[shapely.box(499_900, 4_399_900, 501_100, 4_401_100)], crs=holes.crs)
    result = geoacs.reserves.estimate(holes.to_crs(crs), value="v", boundary=fence, block=300, replicates=50)
    true = (1200 / 0.9996 / metres) ** 2
    assert [result.area, result.cells["area"].sum(), result.deposit["area"][0]] == pytest.approx([true] * 3)
    assert result.windows.to_crs(holes.crs).area.to_numpy() == pytest.approx(
        (300 * metres * 0.9996) ** 2, rel=1e-4
    )
    assert "scale is off" in result.warnings[0]


@pytest.mark.parametrize("cell", [40_000, 400_000])
def test_grid_keeps_the_cell_in_map_units_and_gives_true_areas(cli, cell):
    land = shapely.box(20, 55, 30, 65).difference(shapely.box(22, 57, 24, 60))
    gpd.GeoSeries([land], crs=4326).to_crs(3857).to_file("land.shp")
    assert said(cli.json("grid", "land.shp", "--cell", cell, "-o", "cells.gpkg"), "scale is off")
    cells = gpd.read_file("cells.gpkg", layer="units")
    true, _ = Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(land.segmentize(0.01)))
    assert cells["area"].sum() == pytest.approx(true, rel=1e-5)
    assert cells.area.max() == pytest.approx(cell**2)


def test_an_equal_area_projection_keeps_its_areas_but_not_its_lengths():
    square = gpd.GeoSeries([shapely.box(0, 6e6, 1000, 6e6 + 1000), shapely.Polygon()], crs=6933)
    assert ground_areas(square.to_numpy(), square.crs) == pytest.approx([1e6, 0], rel=1e-5)
    with collect_warnings() as heard:
        planar_crs(square)
    assert "an area 1 times" in heard[0]


@pytest.mark.parametrize(
    "command",
    [
        ["krige", "utm.geojson", "--onto", "mercator.geojson", *MODEL],
        [*"strata build mercator.geojson --samples utm.geojson --strata 2 --n 8 --seed 1".split(), *MODEL],
        "acs estimate mercator.geojson --condition >6 --n 8 --seed 1 --neighbours 200".split(),
    ],
    ids=lambda command: command[0],
)
def test_every_job_that_measures_says_so_once(cli, case, command):
    case("mercator")
    assert len(said(cli.json(*command, "--value", "v"), "scale is off")) == 1


@pytest.mark.parametrize(
    ("crs", "place"),
    [(3857, (32, 1)), (32636, (37, 40)), (2263, (-74, 40.7)), (27572, (2, 47)), (3031, (0, -71))],
)
def test_a_projection_that_is_true_enough_here_passes(crs, place):
    with collect_warnings() as heard:
        planar_crs(gpd.GeoSeries([shapely.Point(place).buffer(0.1)], crs=4326).to_crs(crs))
    assert not heard


def test_a_ballpark_shift_is_named(cli, case):
    case("no-datum")
    (warning,) = said(cli.json("krige", "bp.gpkg", "--value", "z", "--onto", "f.tif"), "ballpark")
    assert "bp.gpkg" in warning and "Ain el Abd" in warning
    plan = "strata build f.tif --samples bp.gpkg --value z --strata 2 --n 8 --seed 1".split()
    assert said(cli.json(*plan), "ballpark")


def test_a_boundary_with_an_ellipsoid_and_no_datum(cli, case):
    case("mercator")
    fence = shapely.box(499_000, 4_399_000, 502_000, 4_402_000)
    gpd.GeoSeries([fence], crs="+proj=utm +zone=36 +ellps=intl").to_file("fence.gpkg")
    assert (
        "fence.gpkg"
        in said(cli.json("reserves", "utm.geojson", *TONNES, "--boundary", "fence.gpkg"), "ballpark")[0]
    )


@pytest.mark.parametrize(
    ("crs", "place", "ballpark"),
    [
        (4230, (33, 40), False),
        (4230, (140, -30), True),  # ED50 has shifts, but none in Australia.
        (4204, (33, 40), True),  # PROJ would use a shift made for Saudi Arabia.
        (4204, (45, 24), False),
        (4807, (-7.2, 53.6), False),  # Brest, in grads from Paris
        (4269, (-100, 40), False),
        (5252, (33, 40), False),
        ("EPSG:4326+5773", (33, 40), False),
        ("+proj=longlat +ellps=intl +towgs84=-87,-98,-121", (33, 40), False),
        ("+proj=longlat +ellps=bessel", (127, 37), True),
    ],
)
def test_proj_is_asked_about_the_place(crs, place, ballpark):
    points = gpd.GeoDataFrame(geometry=[shapely.Point(place), None], crs=CRS(crs))
    with collect_warnings() as heard:
        align(points, gpd.GeoDataFrame(geometry=[], crs=4326))
    assert ["ballpark" in warning for warning in heard] == [True] * ballpark


@pytest.mark.parametrize(
    ("options", "assumed"), [("--density 1.3", 1), ("", 0), ("--density 1.3 --crs EPSG:32637", 0)]
)
def test_tonnes_without_a_crs_assume_metres(cli, options, assumed):
    holes = geoacs.data_file("synthetic_boreholes.csv")
    figures = cli.json("reserves", holes, *f"--thickness thickness --methods polygonal {options}".split())
    assert len(said(figures, "metres are assumed")) == assumed


@pytest.mark.parametrize(
    ("crs", "words"), [(None, "metres are assumed"), ("+proj=tmerc +units=yd", "square yard")]
)
def test_tonnes_in_python_name_the_unit(crs, words):
    x, y = np.indices((4, 4)).reshape(2, -1) * 500.0
    holes = gpd.GeoDataFrame({"t": 2 + x / 500}, geometry=gpd.points_from_xy(x, y), crs=crs)
    assert words in geoacs.reserves.estimate(holes, thickness="t", density=1, methods="polygonal").warnings[0]
