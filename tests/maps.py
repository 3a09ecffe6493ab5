"""Small maps for the tests."""

import geopandas as gpd
import numpy as np
import shapely


def grid(values, crs=None, step=1.0, **columns):
    """Square cells, row by row from the top, with the values in column ``y``."""
    values = np.asarray(values, dtype=float)
    row, col = np.indices(values.shape).reshape(2, -1)
    cells = shapely.box(col * step, (-row - 1) * step, (col + 1) * step, -row * step)
    return gpd.GeoDataFrame({"y": values.ravel(), **columns}, geometry=cells, crs=crs)


def irregular(size, seed, share=0.55):
    """Voronoi cells of random points in a long box, of which some hold a value of at least 1."""
    rng = np.random.default_rng(seed)
    box = shapely.box(0, 0, 2.2, 1)
    points = shapely.multipoints(rng.random((size, 2)) * [2.2, 1])
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points, extend_to=box)), box)
    rich = rng.permutation(size) < share * size
    columns = {
        "y": np.where(rich, rng.uniform(1, 9, size), rng.choice([0, 0.2, 0.7], size)),
        "x": rng.uniform(1, 3, size),
        "half": (shapely.get_x(shapely.centroid(cells)).argsort().argsort() >= size // 2).astype(int),
        "parity": np.arange(size) % 2,
    }
    return gpd.GeoDataFrame(columns, geometry=cells)


def points(xy, crs=None, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points(np.asarray(xy, dtype=float)), crs=crs)
