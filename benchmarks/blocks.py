"""`geoacs blocks` beside gstat's sequential simulation, on synthetic holes. Run ``python -m benchmarks.blocks``.

Add ``ours``, ``gstat`` or ``large`` for a part, and a number for gstat's realisations if 100 take too long.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from benchmarks.harness import print_table, watch
from geoacs.kriging import Variogram
from geoacs.simulate.fields import gaussian_field

REALISATIONS, STEP = 100, 10
FIXED = ("--model", "exponential", "--psill", 0.7, "--nugget", 0.3, "--range", 1500)
_GSTAT = """
suppressMessages(library(gstat))
holes <- read.csv("holes.csv")
holes$score <- qnorm((rank(holes$thickness) - 0.5) / nrow(holes))
nodes <- expand.grid(x = (1:{side} - 0.5) * {step}, y = (1:{side} - 0.5) * {step})
fields <- krige(score ~ 1, ~x + y, holes, nodes, vgm(0.7, "Exp", 500, 0.3), nmax = 24, nsim = {count}, debug.level = 0)
cat(mean(quantile(holes$thickness, pnorm(fields$sim1))))
"""


def write_holes(folder, side, count):
    """Holes at random in a lognormal seam of ``side`` by ``side`` nodes, whose scores have the `FIXED` variogram."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, side * STEP, (count, 2))
    field = gaussian_field(side, Variogram("exponential", 0.7, 0, 1500 / STEP), rng)
    scores = field[*(xy // STEP).astype(int).T] + rng.normal(0, 0.3**0.5, count)
    table = np.c_[xy, np.exp(1 + 0.4 * scores)]
    np.savetxt(folder / "holes.csv", table, "%.3f", ",", header="x,y,thickness", comments="")
    lease = shapely.box(0, 0, side * STEP, side * STEP)
    gpd.GeoDataFrame(geometry=[lease], crs=32637).to_file(folder / "lease.gpkg")


def timed(folder, *words):
    """One run, with its processor time, which other work on the machine hardly changes."""
    before = sum(os.times()[2:4])
    run = watch(list(map(str, words)), str(folder))
    return run.answer, (run, f"{sum(os.times()[2:4]) - before:.1f} s")


def ours(folder, *more):
    printed, measured = timed(
        folder, sys.executable, "-m", "geoacs", "blocks", "holes.csv", "--crs", "EPSG:32637",
        "--boundary", "lease.gpkg", "--thickness", "thickness", "--density", 1.3,
        "--block-size", 4 * STEP, "--nodes", 4, "--cutoff", "thickness>=3",
        "--realisations", REALISATIONS, "--seed", 1, "-o", "model.gpkg", "--overwrite", "--json", *more,
    )  # fmt: skip
    mean = next(row for row in json.loads(printed)["statement"] if row["variable"] == "thickness")
    return *measured, f"{mean['estimate']:.3f}"


def rows(folder, parts, count):
    write_holes(folder, 500, 500)
    if "ours" in parts:
        yield "250,000 nodes from 500 holes, one variogram", *ours(folder, *FIXED)
        yield "The same, with the variogram's uncertainty", *ours(folder)
    if "gstat" in parts and shutil.which("Rscript"):
        mean, measured = timed(folder, "Rscript", "-e", _GSTAT.format(side=500, step=STEP, count=count))
        yield f"gstat, `nmax` 24, one variogram, {count} realisations", *measured, f"{float(mean):.3f}"
    if "large" in parts:
        write_holes(folder, 1000, 10_000)
        yield "A million nodes from 10,000 holes, with the uncertainty", *ours(folder)


def main(words=()):
    parts = [word for word in words if not word.isdigit()] or ("ours", "gstat", "large")
    count = next((int(word) for word in words if word.isdigit()), REALISATIONS)
    with tempfile.TemporaryDirectory() as folder:
        headings = [f"{REALISATIONS} realisations", "Measured", "Processor time", "Mean thickness"]
        print_table("Block models", headings, rows(Path(folder), parts, count))


if __name__ == "__main__":
    main(sys.argv[1:])
