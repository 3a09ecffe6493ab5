"""``strata small-areas`` on a synthetic million dwellings. Run ``python -m benchmarks.small_areas``."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import once, print_table, watch

SIDE, CLUSTERS, TAKE = 1000, 2000, 10


def write_survey(folder):
    """A million dwellings in 15,625 blocks and 625 districts, a plan, and its responses. Returns the true rates."""
    import geopandas as gpd

    from geoacs import strata
    from geoacs.kriging import Variogram
    from geoacs.simulate.fields import gaussian_field

    def job():
        rng, count = np.random.default_rng(1), SIDE**2
        east, north = np.divmod(np.arange(count), SIDE)
        block, district = (east // side * SIDE + north // side for side in (8, 40))
        surface = gaussian_field(SIDE // 4, Variogram("exponential", 0.2, 0, 40), rng)[east // 4, north // 4]
        area = np.exp(rng.normal(4.5, 0.35, count))
        effects = surface + rng.normal(0, 0.15, block.max() + 1)[block]
        income = np.round(np.exp(6 + 0.6 * np.log(area) + effects + rng.normal(0, 0.4, count)))
        places = gpd.points_from_xy(
            *(30 * (np.array([east, north]) + rng.random((2, count))) + [[5e5], [4e6]])
        )
        columns = {"id": np.arange(count), "block": block, "district": district, "area": area.round()}
        frame = gpd.GeoDataFrame(columns, geometry=places, crs=32639)
        plan = strata.build(frame, strata=5, n=CLUSTERS * TAKE, cluster="block", take=TAKE, seed=1)
        plan.to_file(Path(folder, "plan.gpkg"))
        drawn = plan.sample[["id"]]
        drawn.assign(income=income[drawn["id"]]).to_csv(Path(folder, "responses.csv"), index=False)
        poor = frame.assign(poor=income < 0.6 * np.median(income)).groupby("district")["poor"].mean()
        return poor.tolist()

    return job


def rows():
    with tempfile.TemporaryDirectory() as folder:
        truth = np.array(once(write_survey, folder).answer)
        words = "strata small-areas plan.gpkg --values responses.csv --value income --by district --aux area --log"
        words += " --poverty-line 60% --seed 1 -o map.gpkg --json"
        run = watch([sys.executable, "-m", "geoacs", *words.split()], folder)
        areas = json.loads(run.answer)["areas"]
        figures = np.array(
            [[row[name] for row in areas] for name in ("estimate", "direct", "lower", "upper")], float
        )
        errors = np.sqrt(np.nanmean((figures[:2] - truth) ** 2, axis=1))
        held = np.mean((figures[2] <= truth) & (truth <= figures[3]))
        job = f"A poverty map of {len(areas)} districts: a million synthetic dwellings, {CLUSTERS:,} clusters of {TAKE}"
        yield job, run, "{:.1%}; direct {:.1%}".format(*errors), f"{held:.1%}", "120 s, and 3 GB"


def main():
    print_table("Small areas", ["Job", "geoacs", "Error", "Covered", "Target"], rows())


if __name__ == "__main__":
    main()
