"""Kriging of synthetic samples and of real houses. Run ``python -m benchmarks.kriging``."""

import shutil
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.harness import Run, call, once, print_table, watch
from benchmarks.strata import reference_file

SIDE = 10_000
MODEL = {"psill": 1.0, "nugget": 0.1, "range": 2000.0}
HOUSES = {"model": "exponential", "psill": 0.6, "nugget": 0.08, "range": 9000.0}
CHECKED = slice(None, None, 40)
GSTAT = """
library(gstat)
houses <- read.csv("houses.csv"); places <- read.csv("places.csv")
model <- vgm(0.6, "Exp", 9000 / 3, 0.08)
took <- system.time(kriged <- krige(z ~ 1, ~ x + y, houses, places, model, nmax = 32, debug.level = 0))
cat(took[["elapsed"]], format(kriged$var1.pred[seq(1, nrow(places), 40)], digits = 10))
"""


def synthetic(samples, targets, psill=1.0, nugget=0.1, range=2000.0):
    """Samples of a field with an exponential variogram, made from random waves; and scattered targets."""
    rng, waves = np.random.default_rng(0), 300
    xy = rng.random((samples, 2)) * SIDE
    frequencies = 3 / range * rng.normal(size=(2, waves)) / np.abs(rng.normal(size=waves))
    field = np.cos(xy @ frequencies + rng.uniform(0, 2 * np.pi, waves)).sum(axis=1) * np.sqrt(
        2 * psill / waves
    )
    return xy, 10 + field + rng.normal(0, np.sqrt(nugget), samples), rng.random((targets, 2)) * SIDE


def digest(pred, var):
    """A thousand predictions and their variances, by which to compare two runs."""
    step = max(len(pred) // 1000, 1)
    return [np.asarray(column)[::step].tolist() for column in (pred, var)]


def by_geoacs(targets, samples=500, given=True):
    """``krige`` with `MODEL` if it is ``given``; otherwise with all the fitting and the diagnostics."""
    import geopandas as gpd
    import pykrige  # noqa: F401  (imported before the clock starts, as in `by_pykrige`)

    from geoacs.kriging import krige

    xy, values, places = synthetic(samples, targets)
    pilot = gpd.GeoDataFrame({"z": values}, geometry=gpd.points_from_xy(*xy.T), crs=32639)
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*places.T), crs=32639)
    options = {"model": "exponential", **MODEL, "diagnostics": False} if given else {"seed": 1}

    def job():
        units = krige(pilot, onto=frame, value="z", **options).units
        return digest(units["pred"], units["var"])

    return job


def by_pykrige(targets, samples=500):
    """The same job in one plain call of PyKrige."""
    from pykrige.ok import OrdinaryKriging

    xy, values, places = synthetic(samples, targets)
    return lambda: digest(
        *OrdinaryKriging(*xy.T, values, "exponential", dict(MODEL)).execute("points", *places.T)
    )


def tiles_against_whole(nugget, range, samples=4000, targets=100_000):
    """The largest differences in prediction and in standard error, as shares of the standard error."""
    from geoacs.kriging import Variogram
    from geoacs.kriging.tiles import predict
    from geoacs.kriging.trend import ordinary_trend

    xy, values, places = synthetic(samples, targets, 1.0, nugget, range)
    arrays = xy, values, np.empty((samples, 0)), places, np.empty((targets, 0))
    model = {"variogram": Variogram("exponential", 1.0, nugget, range), "trend": ordinary_trend(*arrays[1:3])}

    def job():
        pred, var = (column[::25] for column in predict(*arrays, **model))
        whole, whole_var = predict(*arrays[:3], *(each[::25] for each in arrays[3:]), **model, whole=True)
        error = np.sqrt(whole_var)
        return [np.max(np.abs(pred - whole) / error), np.max(np.abs(np.sqrt(var) / error - 1))]

    return job


def write_houses(folder):
    """Log price at 2,000 Lucas County houses, and 200,000 places about 50 m from any of its houses."""
    import pandas as pd

    rng, houses = np.random.default_rng(0), pd.read_csv(reference_file("lucas_house.csv"))
    sample = houses.drop_duplicates(["x", "y"]).sample(2000, random_state=0)
    sample.assign(z=np.log(sample["price"]))[["x", "y", "z"]].to_csv(folder / "houses.csv", index=False)
    places = houses[["x", "y"]].sample(200_000, replace=True, random_state=0)
    (places + rng.normal(0, 40, places.shape)).to_csv(folder / "places.csv", index=False)


def houses_by_geoacs(folder, exact=False):
    """The predictions and variances at the `CHECKED` places. Like gstat's call, it makes no diagnostics."""
    import geopandas as gpd
    import pandas as pd
    import pykrige  # noqa: F401

    from geoacs.kriging import krige

    houses, places = (
        gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"]), crs=32122)
        for table in (pd.read_csv(Path(folder) / name) for name in ("houses.csv", "places.csv"))
    )

    def job():
        onto = places[CHECKED] if exact else places
        units = krige(houses, onto=onto, value="z", **HOUSES, exact=exact, diagnostics=False).units
        return (units if exact else units[CHECKED])[["pred", "var"]].to_numpy().T.tolist()

    return job


def can_run_gstat():
    if not (reference_file("lucas_house.csv") and shutil.which("Rscript")):
        return False
    return subprocess.run(["Rscript", "-e", "library(gstat)"], capture_output=True).returncode == 0


def houses_by_gstat(folder):
    """The same predictions, from the faster of two runs. R times the call alone."""
    runs = []
    for run in (watch(["Rscript", "-e", GSTAT], folder) for _ in range(2)):
        seconds, *predictions = map(float, run.answer.split())
        runs.append(Run(seconds, run.megabytes, predictions))
    return min(runs, key=lambda run: run.seconds)


def rows():
    yield "500 samples onto a million targets, with fitting", call(by_geoacs, 10**6, 500, False), "60 s, 1 GB"
    yield "25,000 samples onto 25,000 targets, with fitting", call(by_geoacs, 25_000, 25_000, False), "2 GB"
    for nugget, reach in ((0.1, 2000), (0.1, 150), (1.0, 5000)):
        pred, error = once(tiles_against_whole, nugget, reach).answer
        yield (
            f"Tiles against the whole: 4,000 samples, partial sill 1, nugget {nugget:g}, range {reach:,} m",
            f"at worst {pred:.2%} of the standard error, which itself is within {error:.2%}",
            "5%",
        )


def main():
    print_table("Kriging", ["Job", "Measured", "Budget"], rows())


if __name__ == "__main__":
    main()
