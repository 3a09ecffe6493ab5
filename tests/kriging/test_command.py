import geopandas as gpd
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

from geoacs.kriging import krige
from tests.kriging.slow import MODEL, ORIGIN, points

KRIGE = ("krige", "pilot.csv", "--crs", "EPSG:32639", "--value", "z")
GIVEN = [word for name, size in MODEL.items() for word in (f"--{name}", size)]


@pytest.fixture(autouse=True)
def files(tmp_path, pilot, frame):
    pilot.get_coordinates().assign(z=pilot.z, area=pilot["area"]).to_csv(tmp_path / "pilot.csv", index=False)
    frame.set_geometry(frame.buffer(10)).to_file(tmp_path / "frame.gpkg", layer="parcels")


@pytest.mark.slow
def test_polygons_to_a_geopackage_and_a_picture(cli, pilot, frame, tmp_path):
    frame[:3].to_file("frame.gpkg", layer="other")
    options = "--layer", "parcels", "--log", "--trend", "area", "-o", "out.gpkg", "--plot", "out.png"
    printed = cli.json(*KRIGE, "--onto", "frame.gpkg", *options)
    expected = krige(pilot, onto=frame, value="z", log=True, trend="area")
    assert printed["variogram"] == pytest.approx(vars(expected.variogram))
    written = gpd.read_file("out.gpkg", layer="units")
    assert_allclose(written[["pred", "var"]], expected.units[["pred", "var"]], rtol=1e-6)
    assert (tmp_path / "out.png").stat().st_size


def test_a_raster_frame_keeps_its_grid_and_nodata(cli, pilot):
    grid = rasterio.Affine(100, 0, ORIGIN[0], 0, -100, ORIGIN[1] + 800)
    cells = np.where(np.eye(8, 10), -9, 1).astype("int16")
    with rasterio.open("in.tif", "w", "GTiff", 10, 8, 1, "EPSG:32639", grid, "int16", -9) as raster:
        raster.write(cells, 1)
    assert "Exponential, with nugget 0.2" in cli(*KRIGE, "--onto", "in.tif", *GIVEN, "-o", "out.tif").stdout
    with rasterio.open("out.tif") as raster:
        assert (raster.transform, raster.descriptions) == (grid, ("pred", "var"))
        bands = raster.read(masked=True)
    assert (bands.mask == (cells == -9)).all()
    one = krige(pilot, onto=points(np.array([[350, 750]])), value="z", **MODEL).units
    assert_allclose(bands[:, 0, 3], one.loc[0, ["pred", "var"]].astype(float))


def test_refusals_name_the_file(cli, frame):
    assert "frame.gpkg is not a raster" in cli.refusal(*KRIGE, "--onto", "frame.gpkg", "-o", "out.tif")
    frame.set_geometry(frame.translate(50_000)).to_file("far.gpkg")
    assert "pilot.csv: the samples lie nowhere near far.gpkg" in cli.refusal(*KRIGE, "--onto", "far.gpkg")
