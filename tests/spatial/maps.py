"""Small maps, and what is known about them without geoacs."""

import geopandas as gpd
import numpy as np

from geoacs.spatial.contact.neighbours import Neighbours

UTM = 32636
FAR = np.array([500_000.0, 4_400_000.0])


def frame_of(shapes, crs=UTM):
    return gpd.GeoDataFrame(geometry=list(shapes), crs=crs)


def nodes(rows, cols):
    row, col = np.divmod(np.arange(rows * cols), cols)
    return np.column_stack([col, row]).astype(float)


def square_corners(rows, cols):
    return nodes(rows, cols)[:, None, :] + [[0, 0], [1, 0], [1, 1], [0, 1]]


def rotated(xy, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return xy @ [[cos, sin], [-sin, cos]]


def grid_links(positions, rule):
    steps = np.abs(positions[:, None] - positions)
    adjacent = steps.sum(axis=2) == 1 if rule == "rook" else steps.max(axis=2) == 1
    return set(map(tuple, np.argwhere(adjacent).tolist()))


def links(frame, rule="rook", **options):
    i, j = Neighbours(frame, rule, **options).links(np.arange(len(frame)))
    return set(zip(i.tolist(), j.tolist(), strict=True))


def both_ways(*pairs):
    return {*pairs, *((j, i) for i, j in pairs)}
