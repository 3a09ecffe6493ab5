"""OSPATS on synthetic frames. Run ``python -m benchmarks.strata``."""

import os
from pathlib import Path

import numpy as np

from benchmarks.harness import call, print_table


def reference_file(name):
    """One of the data sets that geoacs does not ship, or None if it is not at hand."""
    folder = os.environ.get("GEOACS_REFERENCE_DATA")
    return str(Path(folder) / name) if folder else None


def cells(side):
    """Cells whose predictions are a smooth field, with a range of a fifth of the map."""
    import geopandas as gpd

    from geoacs import strata
    from geoacs.simulate.fields import gaussian_field, spherical

    rng = np.random.default_rng(0)
    pred, error = (gaussian_field(side, spherical(side / 5), rng).ravel() for _ in range(2))
    y, x = np.indices((side, side)).reshape(2, -1) * 10.0
    frame = gpd.GeoDataFrame(
        {"p": pred, "v": 0.4 * np.exp(error / 3)}, geometry=gpd.points_from_xy(x, y), crs=32639
    )
    return lambda: strata.build(frame, pred="p", var="v", range=2 * side, strata=5, n=1000).objective


def nowley(path, count):
    from geoacs import read_frame, strata

    frame = read_frame(path)
    options = {"pred": "pred", "var": "var", "range": 582, "r2": 0.36, "covariance": "mean"}
    return lambda: strata.build(frame, strata=count, n=100, **options).objective


def rows():
    small, large = call(cells, 316), call(cells, 1000)
    yield "100,000 cells into 5 strata", small, ""
    yield (
        "A million cells",
        f"{large}: {large.seconds / small.seconds:.1f} times the time",
        "30 s, 2 GB, 15 times",
    )
    if path := reference_file("nowley.csv"):
        for count, budget in ((5, "2.15081 in 5 s"), (3, "3.13865")):
            run = call(nowley, path, count)
            yield f"Nowley farm, 4,382 points, {count} strata", f"{run}: objective {run.answer:.7f}", budget


def main():
    print_table("Strata", ["Job", "Measured", "Budget"], rows())


if __name__ == "__main__":
    main()
