"""Small synthetic inputs for the tests of reading."""

import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import rasterio.shutil

GRID = np.arange(1.0, 31).reshape(1, 5, 6) / 4
CORNER = rasterio.Affine(100, 0, 500_000, 0, -100, 4_400_500)


def raster(path, bands=GRID, driver="GTiff", *, options=None, crs=32636, nodata=None, **properties):
    count, height, width = bands.shape
    placing = {"crs": crs and f"EPSG:{crs}", "transform": CORNER, "nodata": nodata, "dtype": bands.dtype}
    with rasterio.open("", "w", "MEM", width, height, count, **placing) as image:
        image.write(bands)
        for name, value in properties.items():
            setattr(image, name, value)
        rasterio.shutil.copy(image, path, driver=driver, **options or {})
    return path


def holes(crs=32636, east=500_000, north=4_400_000):
    x, y, v = np.random.default_rng(1).uniform([0, 0, 3], [600, 500, 7], (20, 3)).round(2).T
    return gpd.GeoDataFrame({"v": v}, geometry=gpd.points_from_xy(east + x, north + y), crs=crs)


def table(frame):
    return frame.get_coordinates().join(frame.drop(columns="geometry"))


def zipped(name, pattern, folder=""):
    """Move the files that match into a zip."""
    with zipfile.ZipFile(name, "w") as archive:
        for part in sorted(Path().glob(pattern)):
            archive.write(part, folder + part.as_posix())
            part.unlink()
    return name


def polygonal_mean(cli, *arguments):
    return cli.json("reserves", *arguments, "--methods", "polygonal")["limits"][0]["estimate"]


def ht_total(cli, *arguments):
    estimates = cli.json("acs", "estimate", *arguments, "--condition", ">0")["estimates"]
    return next(row["total"] for row in estimates if row["estimator"] == "ht")
