"""A synthetic country from a pilot to one plan, and an allocation for many targets.

Run ``python -m benchmarks.country [DISTRICTS [OPTION…]]``. A district has 50,000 dwellings, so 500 make 25 million.
Any options, such as ``--method quick``, go to ``strata build``.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import once, print_table, watch
from benchmarks.households import DWELLINGS

_TOWNS, _PILOT = 10, 120


def write_country(districts, folder):
    """Ten synthetic towns, repeated 30 km apart. Each copy has its own level of rents, and a pilot sample."""
    import pandas as pd
    import pyproj

    from geoacs.io import write_geopackage
    from geoacs.simulate.households import town
    from geoacs.spatial.point_table import PointTable

    def job():
        towns = [town(DWELLINGS, _PILOT, seed)[:2] for seed in range(min(districts, _TOWNS))]
        homes = [dwellings.get_coordinates().to_numpy() @ [1, 1j] for dwellings, _ in towns]
        rng, side, places, pilots = np.random.default_rng(1), int(np.ceil(districts**0.5)), [], []
        for district in range(districts):
            pilot, (east, north) = towns[district % _TOWNS][1], 30_000 * np.array(divmod(district, side))
            east -= 15_000 * side
            places.append(homes[district % _TOWNS] + complex(east, north))
            rents = (pilot["rent"] * rng.lognormal(0, 0.2)).round()
            pilots.append(pd.DataFrame({"x": pilot["x"] + east, "y": pilot["y"] + north, "rent": rents}))
        table = pd.DataFrame({"id": np.arange(districts * DWELLINGS) + 1})
        table["district"] = np.arange(districts).repeat(DWELLINGS) + 1
        frame = PointTable.of(table, np.concatenate(places), pyproj.CRS(32639))
        write_geopackage(Path(folder, "dwellings.gpkg"), {"dwellings": frame}, run={"command": "benchmark"})
        pd.concat(pilots).to_csv(Path(folder, "pilot.csv"), index=False)

    return job


def country(districts, options):
    with tempfile.TemporaryDirectory() as folder:
        once(write_country, districts, folder)
        job = "strata build dwellings.gpkg --samples pilot.csv --crs EPSG:32639 --value rent --log --by district"
        job += f" --strata 5 --n {100 * districts} --seed 1 -o plan.gpkg"
        before = sum(os.times()[2:4])
        run = watch([sys.executable, "-m", "geoacs", *job.split(), *options], folder)
        name = f"{districts * DWELLINGS:,} dwellings in {districts} districts, `{' '.join(options)}`"
        return name, run, f"{sum(os.times()[2:4]) - before:.1f} s", "15 min and 10 GB for 25 million"


def many_targets(variables=10, groups=200, strata=5, size=100):
    """The allocation alone, with costs and a target for each variable in each group."""
    from dataclasses import replace

    import geopandas as gpd

    import geoacs
    from geoacs.core.errors import collect_warnings

    rng, group = np.random.default_rng(1), np.arange(groups).repeat(size)
    spreads = rng.uniform(0.2, 0.6, (variables, groups))[:, group]
    columns = {f"v{k}": rng.lognormal(0, spread) for k, spread in enumerate(spreads)}
    places = gpd.points_from_xy(*rng.uniform(0, 1e4, (2, len(group))))
    frame = gpd.GeoDataFrame(
        {**columns, "group": group, "cost": rng.uniform(1, 3, len(group))}, geometry=places
    )
    options = {"by": "group", "per_group": True, "cost": "cost", "method": "kmeans", "missing": "none"}
    with collect_warnings(quietly=True):
        plan = geoacs.strata.build(frame, pred=[*columns], strata=strata, target_cv=0.08, **options)
        began, cpu = time.perf_counter(), time.process_time()
        replace(plan.workings.sizing).allocation()
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    return f"Allocating {variables} variables in {groups} groups", f"{seconds:.2f} s", f"{cpu:.2f} s", "5 s"


def main(districts=10, *options):
    rows = (
        job() for job in (many_targets, lambda: country(int(districts), options or ("--method", "ospats")))
    )
    print_table("A country", ["Job", "geoacs", "Processor time", "Target"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
