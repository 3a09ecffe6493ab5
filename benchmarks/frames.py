"""``geoacs frame`` on a synthetic raster, beside copying its cells to a GeoPackage and beside square tiles.

Run ``python -m benchmarks.frames``, or give the raster's side in cells after it.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import command, once, print_table

SIDE = 2255  # just over five million cells, with the lake
LEAST, MOST, HOUSEHOLD, DISTRICTS = 80, 200, 4, 50


def write_inputs(side, folder):
    import geopandas as gpd
    import shapely

    from geoacs import simulate
    from geoacs.io import write_geotiff
    from geoacs.spatial.voronoi import voronoi_cells

    def job():
        people = simulate.population_raster(side, seed=1)
        write_geotiff(Path(folder, "people.tif"), people, ["people"])
        low, high = people.total_bounds.reshape(2, 2) + np.array([[-50], [50]])
        seats = np.random.default_rng(1).uniform(low, high, (DISTRICTS, 2))
        shapes = voronoi_cells(seats, shapely.box(*low, *high))
        districts = gpd.GeoDataFrame({"district": range(DISTRICTS)}, geometry=shapes, crs=people.crs)
        districts.to_file(Path(folder, "districts.gpkg"))
        return len(people)

    return job


def square_tiles(areas, folder):
    """The usual stand-in: as many equal squares as we have areas. Each cell is written with its square."""
    import geopandas as gpd
    import rasterio

    def job():
        with rasterio.open(Path(folder, "people.tif")) as raster:
            people = raster.read(1)
            row, column = np.nonzero(~np.isnan(people))
            places = gpd.points_from_xy(*(raster.transform * (column + 0.5, row + 0.5)), crs=raster.crs)
        side = round(np.sqrt(len(row) / areas))
        cells = {"people": people[row, column], "area_id": row // side * len(people) + column // side}
        cells = gpd.GeoDataFrame(cells, geometry=places)
        cells.to_file(Path(folder, "tiles.gpkg"), use_arrow=True)
        sizes = cells.groupby("area_id")["people"].sum() / HOUSEHOLD
        return len(sizes), sizes.between(LEAST, MOST).mean()

    return job


def rows(side, folder):
    cells = once(write_inputs, side, folder).answer
    ours = command(
        *("frame", Path(folder, "people.tif"), "--within", Path(folder, "districts.gpkg")),
        *("--household-size", HOUSEHOLD, "--min-size", LEAST, "--max-size", MOST),
        *("-o", Path(folder, "areas.gpkg"), "--overwrite", "--json"),
    )
    answer = json.loads(ours.answer)
    yield "`geoacs frame`", f"{cells:,}", f"{answer['areas']:,}", f"{answer['share_within_sizes']:.1%}", ours
    tiles = once(square_tiles, answer["areas"], folder)
    yield "Square tiles, by GeoPandas", f"{cells:,}", f"{tiles.answer[0]:,}", f"{tiles.answer[1]:.1%}", tiles


def main(side=SIDE):
    with tempfile.TemporaryDirectory() as folder:
        headings = [
            "Method",
            "Cells with data",
            "Areas",
            f"Within {LEAST} to {MOST} households",
            "Time and memory",
        ]
        print_table("Frames of areas", headings, rows(side, folder))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
