"""The geometry behind the limits, as layers in the holes' own CRS."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.reserves.job import Job
from geoacs.tables.columns import with_columns


def map_layers(job: Job, sizes: list[float]) -> dict[str, Any]:
    """``holes``, ``cells``, ``deposit`` and ``windows``."""
    ground, first = job.ground, job.ground.variables[0]
    cells = ground.cells(first.holes)
    cell, weight = np.zeros(len(ground.xy), dtype=int), np.zeros(len(ground.xy))
    own = cells.place[first.place]
    twins = np.bincount(own)
    cell[first.rows], weight[first.rows] = own + 1, cells.weights[first.place] / twins[own]
    added = {"role": ground.roles, "cell": pd.arrays.IntegerArray(cell, cell == 0), "weight": weight}
    of_cells = {"cell": np.arange(1, len(twins) + 1), "holes": twins, "area": cells.areas}
    return {
        "holes": with_columns(ground.holes, added),
        "cells": ground.layer({**of_cells, "value": np.bincount(cells.place, first.values)}, cells.polygons),
        "deposit": ground.layer({"area": [ground.area]}, np.array([ground.deposit])),
        "windows": _windows_layer(job, [size for size in sizes if size]),
    }


def _windows_layer(job: Job, sizes: list[float]) -> gpd.GeoDataFrame:
    """One replicate at the size nearest the first variable's range."""
    first = job.ground.variables[0]
    if not sizes:
        return job.ground.layer({"block": [], "holes": [], "used": []}, np.empty(0, dtype=object))
    bootstrap = job.block_bootstrap([first], job.nearest_range(first, sizes))
    window, (resampler, rng) = bootstrap.window, bootstrap.resampler()
    windows, begins, ends = resampler.one_replicate(rng)
    columns = {"block": window.size, "holes": np.diff(resampler.pool.starts)[windows], "used": ends - begins}
    return job.ground.layer(columns, window.polygons(resampler.pool.centres[windows]))
