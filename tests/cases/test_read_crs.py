"""A file's coordinates end up at the place on Earth that they mean."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pyproj
import pytest

from geoacs import read_frame
from geoacs.core.errors import collect_warnings
from tests.cases.made_files import holes, raster, table

pytestmark = pytest.mark.usefixtures("cli")


def read(path, **options):
    """Where the first point is, in degrees, and the warnings."""
    with collect_warnings() as heard:
        point = read_frame(path, **options).to_crs(4326).geometry[0]
    return pytest.approx((point.x, point.y), abs=0.1), " ".join(heard)


def holes_at(crs, longitude, latitude):
    return holes(crs, *pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude))


def test_x_is_the_northing_in_turkey(cli, case):
    case("x-is-northing")
    options = ("--crs", "EPSG:5255", "--thickness", "z", "--methods", "polygonal", "-o", "out.gpkg")
    assert "x is taken as the northing" in " ".join(cli.json("reserves", "tr.csv", *options)["warnings"])
    assert read("out.gpkg") == ((33, 39.75), "")
    assert read("tr.csv", crs=5255, xy=("Y", "X")) == ((33, 39.75), "")


@pytest.mark.parametrize(
    ("crs", "place"), [(5186, (127, 37.5)), (5179, (127, 37.5)), (31467, (9, 50)), (32636, (33, 40))]
)
@pytest.mark.parametrize("form", ["csv", "xlsx", "shp"])
def test_other_grids_and_formats(crs, place, form):
    right = holes_at(crs, *place)
    wrong = right.set_geometry(right.affine_transform([0, 1, 1, 0, 0, 0]))
    for frame, is_swapped in [(right, False), (wrong, True)]:
        if form == "shp":
            frame.to_file("a.shp")
            Path("a.prj").unlink()
        else:
            (table(frame).to_csv if form == "csv" else table(frame).to_excel)(f"a.{form}", index=False)
        found, heard = read(f"a.{form}", crs=crs)
        assert (found, "northing" in heard) == (place, is_swapped)


def test_a_zone_used_past_its_edge_is_not_swapped():
    table(holes_at(5186, 129.05, 35.15)).to_csv("busan.csv", index=False)
    found, heard = read("busan.csv", crs=5186)
    assert found == (129.05, 35.15)
    assert "used as given" in heard


def test_a_map_with_its_own_crs_is_only_doubted():
    holes(5255, 4_400_000, 500_000).to_file("a.gpkg")
    assert "used as given" in read("a.gpkg")[1]
    assert read_frame("a.gpkg").total_bounds[0] > 4e6


SCRIPT = """
import geoacs, geoacs.io, rasterio
for name in ("f5255.tif", "s5255.gpkg", "a.img", "a.nc"):
    print(geoacs.read_frame(name).crs.to_epsg())
geoacs.io.write_geotiff("b.tif", frame := geoacs.read_frame("f5255.tif"), frame.columns[:1].tolist())
print(geoacs.read_frame("b.tif").crs.to_epsg())
"""


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["PROJ_LIB", "PROJ_DATA"])
def test_the_database_of_another_proj_is_not_used(case, variable):
    case("foreign-proj")
    raster("a.img", driver="HFA", crs=5255)
    raster("a.nc", driver="netCDF", crs=5255)
    Path("old").mkdir()
    with (
        closing(sqlite3.connect(shutil.copy(Path(pyproj.datadir.get_data_dir(), "proj.db"), "old"))) as old,
        old,
    ):
        old.execute("UPDATE metadata SET value = '0' WHERE key = 'DATABASE.LAYOUT.VERSION.MINOR'")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PROJ_")}
    environment[variable] = str(Path("old").resolve())
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["5255"] * 5, "")
