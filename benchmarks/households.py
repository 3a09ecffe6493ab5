"""The household job and its two costly steps, each beside what one would use instead.

Run ``python -m benchmarks.households``, or name some of ``gstat``, ``ospats``, ``million`` and ``country`` after it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import kriging, strata
from benchmarks.harness import call, command, once, print_table

DWELLINGS = 50_000
JOBS = ("gstat", "ospats", "million", "country")


def write_country(districts, folder):
    """Synthetic towns 30 km apart, each with a pilot sample of 100 rents."""
    import geopandas as gpd
    import pandas as pd

    from geoacs.simulate.households import town

    def job():
        frames, pilots = [], []
        for district in range(districts):
            dwellings, pilot, _ = town(DWELLINGS, 100, seed=district)
            east, north = 30_000 * np.array(divmod(district, 5))
            places = gpd.points_from_xy(
                dwellings.geometry.x + east, dwellings.geometry.y + north, crs=dwellings.crs
            )
            frames.append(dwellings.assign(district=district, geometry=places).drop(columns=["id", "block"]))
            pilots.append(pilot.assign(x=pilot["x"] + east, y=pilot["y"] + north).drop(columns="id"))
        pd.concat(frames, ignore_index=True).to_file(Path(folder, "dwellings.gpkg"))
        pd.concat(pilots).to_csv(Path(folder, "pilot.csv"), index=False)

    return job


def copy_frame(folder):
    import geopandas as gpd

    Path(folder, "copy.gpkg").unlink(missing_ok=True)
    return lambda: gpd.read_file(Path(folder, "dwellings.gpkg")).to_file(Path(folder, "copy.gpkg"))


def whole_job(districts, folder):
    """From a frame and a pilot sample to a plan, with no option for speed."""
    once(write_country, districts, folder)
    frame, pilot, plan = (Path(folder, name) for name in ("dwellings.gpkg", "pilot.csv", "plan.gpkg"))
    options = (
        f"--value rent --log --by district --strata 5 --n {100 * districts} --seed 1 --overwrite".split()
    )
    return command("strata", "build", frame, "--samples", pilot, *options, "-o", plan)


def compared(job, ours, peer, theirs, answer, target):
    return job, ours, peer, theirs, f"{ours.seconds / theirs.seconds:.3f}", answer, target


def beside_gstat(folder):
    job, peer = "Kriging 2,000 Lucas County houses onto 200,000 places", "gstat with `nmax` 32"
    if not kriging.can_run_gstat():
        return job, "Not run: it needs the reference data, and R with gstat", peer, "", "", "", ""
    kriging.write_houses(Path(folder))
    ours, theirs = call(kriging.houses_by_geoacs, folder), kriging.houses_by_gstat(folder)
    whole, variance = once(kriging.houses_by_geoacs, folder, True).answer
    gaps = (np.sqrt(np.mean(np.subtract(p, whole) ** 2 / variance)) for p in (ours.answer[0], theirs.answer))
    answer = "{:.2%} of a standard error from whole kriging; gstat {:.2%}".format(*gaps)
    return compared(job, ours, peer, theirs, answer, "0.333, and 1.5%")


def beside_dense(count, folder, target=""):
    once(strata.houses, path := str(Path(folder, "houses.npz")), count)
    ours, dense = call(strata.our_search, path), call(strata.dense_search, path)
    job = f"OSPATS, {count:,} {'Lucas County' if strata.reference_file('lucas_house.csv') else 'synthetic'} houses"
    answer = f"objective {ours.answer / dense.answer - 1:+.4%}"
    return compared(job, ours, "Single transfers on a dense matrix", dense, answer, target)


def rows(jobs):
    with tempfile.TemporaryDirectory() as folder:
        if "gstat" in jobs:
            yield beside_gstat(folder)
        if "ospats" in jobs:
            yield beside_dense(2000, folder)
            yield beside_dense(20_000, folder, "0.1, with the same objective")
        if {"million", "country"} & {*jobs}:
            job, million = "`strata build`, a million dwellings in 20 districts", whole_job(20, folder)
            copy = call(copy_frame, folder)
            yield compared(job, million, "Reading and writing with geopandas", copy, "", "5, and 2 GB")
    if "country" in jobs:
        with tempfile.TemporaryDirectory() as folder:
            job = "`strata build`, ten million dwellings in 200 districts"
            yield compared(job, whole_job(200, folder), "The million", million, "", "12, and 12 GB")


def main(jobs=JOBS):
    headings = ["Job", "geoacs", "Beside", "Its cost", "Time ratio", "Answer", "Target"]
    print_table("The household job", headings, rows(jobs))


if __name__ == "__main__":
    if unknown := {*sys.argv[1:]} - {*JOBS}:
        sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(JOBS)}.")
    main(sys.argv[1:] or JOBS)
