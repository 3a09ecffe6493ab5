"""Synthetic maps, and the promises that every frame of areas must keep. The checks use shapely and libpysal alone."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely

WEST, NORTH = 500_000, 4_400_000
UTM = rasterio.Affine(100, 0, WEST, 0, -100, NORTH)


def write_raster(path, values, transform=UTM, crs="EPSG:32636", nodata=-99999):
    values = np.nan_to_num(np.asarray(values, dtype=float), nan=-99999)
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, crs, transform, "float64", nodata
    ) as raster:
        raster.write(values, 1)
    return path


def districts_over(bounds, crs, count=4, seed=1):
    """Polygons with slanting borders that fill a box."""
    low, high = np.reshape(bounds, (2, 2))
    seats = shapely.multipoints(np.random.default_rng(seed).uniform(low, high, (count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seats, extend_to=shapely.box(*bounds)))
    names = [f"d{number}" for number in range(count)]
    return gpd.GeoDataFrame(
        {"district": names}, geometry=shapely.intersection(cells, shapely.box(*bounds)), crs=crs
    )


def dwellings(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points(np.add(xy, [WEST, NORTH])), crs=32636)


def blocks(homes, gap=0.0):
    row, column = np.indices(np.shape(homes)).reshape(2, -1) * 100
    shapes = shapely.box(WEST + column, NORTH + row, WEST + column + 100 - gap, NORTH + row + 100 - gap)
    return gpd.GeoDataFrame({"homes": np.ravel(homes)}, geometry=shapes, crs=32636)


def check_promises(frame, households, districts=None):
    """Every household is in one area, and every area is one polygon that holds its units, inside its district."""
    areas, units = frame.areas.set_index("area_id"), frame.units
    shapes = areas.geometry.to_numpy()
    assert areas.index.tolist() == list(range(1, len(areas) + 1))
    assert areas["size"].sum() + frame.households_left_out == pytest.approx(households)
    assert (areas["size"] > 0).all()
    own = (
        units["size"] if "size" in units else units["homes"] if "homes" in units else units["area_id"] * 0 + 1
    )
    assert own.groupby(units["area_id"]).sum().to_numpy() == pytest.approx(areas["size"].to_numpy())
    assert {*areas.geom_type} == {"Polygon"}
    assert shapely.is_valid(shapes).all()
    ground = shapely.area(shapes).sum()
    assert shapely.union_all(shapes).area == pytest.approx(ground, rel=1e-6)
    places = shapely.point_on_surface(units.geometry.to_numpy())
    assert shapely.dwithin(shapes[units["area_id"] - 1], places, 1e-6 * np.sqrt(ground)).all()
    if districts is not None:
        homes = districts.to_crs(areas.crs) if areas.crs else districts
        homes = homes.set_index("district").geometry[areas["district"]].to_numpy()
        assert shapely.area(shapely.difference(shapes, homes)).max() < 1e-6 * ground


def share_within(frame):
    return frame.areas["size"].between(frame.options["min_size"], frame.options["max_size"]).mean()


def compactness(frame):
    """Polsby and Popper's 4πA / P²: 0.79 for a square, and 0.44 for a strip five times as long as it is wide."""
    shapes = frame.areas.geometry.to_numpy()
    return 4 * np.pi * shapely.area(shapes) / shapely.length(shapes) ** 2
