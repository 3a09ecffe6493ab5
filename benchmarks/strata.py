"""OSPATS on synthetic frames. Run ``python -m benchmarks.strata``."""

import os
from pathlib import Path

import numpy as np

from benchmarks.harness import call, print_table


def reference_file(name):
    """One of the data sets that geoacs does not ship, or None if it is not at hand."""
    folder = os.environ.get("GEOACS_REFERENCE_DATA")
    return str(Path(folder) / name) if folder else None


def grid(side):
    """Cells whose predictions are a smooth field, with a range of a fifth of the map."""
    import geopandas as gpd

    from geoacs.kriging import Variogram
    from geoacs.simulate.fields import gaussian_field

    rng = np.random.default_rng(0)
    pred, error = (
        gaussian_field(side, Variogram("spherical", 1, 0, side / 5), rng).ravel() for _ in range(2)
    )
    y, x = np.indices((side, side)).reshape(2, -1) * 10.0
    return gpd.GeoDataFrame(
        {"p": pred, "v": 0.4 * np.exp(error / 3)}, geometry=gpd.points_from_xy(x, y), crs=32639
    )


def cells(side, draw=None):
    from geoacs import strata

    frame, options = grid(side), {"pred": "p", "var": "v", "range": 2 * side, "strata": 5, "n": 1000}
    return lambda: strata.build(frame, draw=draw, **options).objective


def two_stages(side, across):
    """Dwellings in square clusters of ``across`` by ``across``, from ready predictions to a sample."""
    from geoacs import strata

    frame = grid(side)
    frame["block"] = (frame.get_coordinates() // (10 * across)).astype(int) @ [side, 1]
    options = {"pred": "p", "var": "v", "range": 2 * side, "strata": 5, "n": 3000, "seed": 1}
    return lambda: strata.build(frame, cluster="block", take=10, **options).places


def nowley(path, count):
    from geoacs import read_frame, strata

    frame = read_frame(path)
    options = {"pred": "pred", "var": "var", "range": 582, "r2": 0.36, "covariance": "mean"}
    return lambda: strata.build(frame, strata=count, n=100, **options).objective


def houses(path, count):
    """Kriged prices for some Lucas County houses or, without that file, for a synthetic town."""
    import warnings

    import geoacs
    from geoacs.simulate.households import town

    warnings.simplefilter("ignore", geoacs.GeoacsWarning)
    if source := reference_file("lucas_house.csv"):
        frame = geoacs.read_frame(source)
        pilot = frame[::50]
    else:
        frame, rents, _ = town(size=25_000, pilot=500)
        pilot = frame.merge(rents[["id", "rent"]]).rename(columns={"rent": "price"})

    def job():
        kriged = geoacs.krige(
            pilot, onto=frame.sample(count, random_state=0), value="price", log=True, model="exponential"
        )
        xy, units = kriged.units.get_coordinates().to_numpy(), kriged.units
        np.savez(path, xy=xy, pred=units["pred"], var=units["var"], range=kriged.variogram.range)

    return job


def our_search(path):
    import geopandas as gpd

    from geoacs import strata

    data = np.load(path)
    frame = gpd.GeoDataFrame(
        {"p": data["pred"], "v": data["var"]}, geometry=gpd.points_from_xy(*data["xy"].T)
    )
    return lambda: (
        strata.build(frame, pred="p", var="v", range=float(data["range"]), strata=5, n=500).objective
    )


def dense_search(path):
    """The published single transfers on the whole matrix, from our own starts."""
    from scipy.spatial.distance import cdist

    from geoacs.strata.ospats.search import STARTS, Units, refilled, starts

    data = np.load(path)
    xy, pred, var, range_ = data["xy"], data["pred"], data["var"], float(data["range"])
    units, error = Units(xy, pred, var, range_, "geometric"), np.sqrt(var)

    def job():
        d2 = np.empty((len(xy), len(xy)))
        for first in range(0, len(xy), 16):
            rows = slice(first, first + 16)
            covariance = np.exp(cdist(xy[rows], xy) * (-3 / range_)) * error * (2 * error[rows, None])
            d2[rows] = (pred[rows, None] - pred) ** 2 + var[rows, None] + var - covariance
        field = starts(units, 5, STARTS, np.random.default_rng(0))
        return min(transfers(d2, refilled(units, labels, 5)) for labels in field) / len(xy)

    return job


def transfers(d2, labels):
    """Each sweep finds the units that could gain all at once, and visits only those."""
    members = labels == np.arange(labels.max() + 1)[:, None]
    sums, everyone = members.astype(float) @ d2, np.arange(len(labels))
    squares = (sums * members).sum(axis=1) / 2
    while True:
        roots = np.sqrt(squares)
        leaving = np.sqrt(np.maximum(squares[labels] - sums[labels, everyone], 0)) - roots[labels]
        changes = np.sqrt(squares[:, None] + sums) - roots[:, None] + leaving
        changes[labels, everyone] = 0
        if not len(movers := np.flatnonzero(changes.min(axis=0) < -1e-12 * roots.sum())):
            return roots.sum()
        for t in movers:
            old, own = labels[t], sums[:, t].copy()
            joining = np.sqrt(squares + own) - np.sqrt(squares)
            joining[old] = np.inf
            new, left = joining.argmin(), max(squares[old] - own[old], 0)
            if left**0.5 - squares[old] ** 0.5 + joining[new] < 0:
                squares[old], squares[new], labels[t] = left, squares[new] + own[new], new
                sums[old] -= d2[t]
                sums[new] += d2[t]


def rows():
    yield (
        "A million dwellings in 10,000 clusters, from predictions to a sample",
        call(two_stages, 1000, 10),
        "15 s, 2 GB",
    )
    yield "A million cells, with a random draw", call(cells, 1000, "random"), ""
    yield "The same with a spread draw", call(cells, 1000, "spread"), "2 s more"
    for count, budget in ((5, "2.15081 in 5 s"), (3, "3.13865")) if reference_file("nowley.csv") else ():
        run = call(nowley, reference_file("nowley.csv"), count)
        yield f"Nowley farm, 4,382 points, {count} strata", f"{run}: objective {run.answer:.7f}", budget


def main():
    print_table("Strata", ["Job", "Measured", "Budget"], rows())


if __name__ == "__main__":
    main()
