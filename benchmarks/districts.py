"""A national frame in small: synthetic districts from file to file. Run ``python -m benchmarks.districts``."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import command, once, print_table

DWELLINGS = 50_000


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
            frames.append(dwellings.assign(district=district, geometry=places).drop(columns="id"))
            pilots.append(pilot.assign(x=pilot["x"] + east, y=pilot["y"] + north).drop(columns="id"))
        pd.concat(frames, ignore_index=True).to_file(Path(folder, "dwellings.gpkg"))
        pd.concat(pilots).to_csv(Path(folder, "pilot.csv"), index=False)

    return job


def rows():
    for districts, choices in ((2, [1]), (20, [1, 2])):
        with tempfile.TemporaryDirectory() as folder:
            once(write_country, districts, folder)
            kriged, plan = Path(folder, "kriged.gpkg"), Path(folder, "plan.gpkg")
            for jobs in choices:
                shared = "--jobs", jobs, "--seed", 1, "--overwrite", "--json"
                krige = (
                    "krige",
                    Path(folder, "pilot.csv"),
                    "--onto",
                    Path(folder, "dwellings.gpkg"),
                    "-o",
                    kriged,
                )
                build = "strata", "build", kriged, "--by", "district", "--n", 100 * districts, "-o", plan
                yield (
                    f"{districts * DWELLINGS:,} in {districts} districts",
                    jobs,
                    command(*krige, "--value", "rent", "--log", *shared),
                    command(
                        *build, "--pred", "pred", "--var", "var", "--range", 3000, "--strata", 5, *shared
                    ),
                )


def main():
    print_table("Districts", ["Dwellings", "`--jobs`", "`krige`", "`strata build --by`"], rows())


if __name__ == "__main__":
    main()
