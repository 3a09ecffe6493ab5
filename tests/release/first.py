"""Seeded runs of every command, on the synthetic inputs in `files/release_1`.

Run as a script with a release on the path, it writes that release's results and stored files into a new folder.
"""

import json
import os
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pyogrio

ACS = "plots.gpkg --value count --condition >0"
KRIGE = "--value rent --crs EPSG:32639"
READY = "strata build homes.gpkg --pred guess --var doubt --range 900"
HOLES = "reserves holes.csv --crs EPSG:32637 --replicates 100"
RUNS = {
    "grid": "grid outline.gpkg --cell 130",
    "grid hex": "grid outline.gpkg --cell 130 --hex",
    "acs estimate": f"acs estimate {ACS} --n 25 --seed 1 --aux aux",
    "acs estimate given": f"acs estimate {ACS} --initial 3,40,41,77,90,101,120,133 --limits t --level 0.9",
    "acs estimate queen": f"acs estimate {ACS} --n 25 --seed 2 --neighbours queen --within half",
    "acs estimate distance": f"acs estimate {ACS} --n 25 --seed 3 --neighbours 2.1",
    "acs estimate replace": f"acs estimate {ACS} --n 25 --seed 4 --replace",
    "acs estimate size": f"acs estimate {ACS} --n 25 --seed 5 --size extent",
    "acs estimate strata": f"acs estimate {ACS} --n 25 --seed 6 --strata half",
    "acs estimate jumped": f"acs estimate {ACS} --n 25 --seed 7 --design jumped",
    "acs estimate interpolated": f"acs estimate {ACS} --n 25 --seed 8 --design interpolated",
    "acs estimate generalised": f"acs estimate {ACS} --n 25 --seed 9 --design generalised --jump-above 5",
    "acs plan": f"acs plan {ACS} --condition >3 --n 10,25 --design simple,jumped --replicates 40 --seed 1",
    "acs draw": "acs draw plots.gpkg --value found --condition >0 --n 12 --strata half --seed 1",
    "acs next": "acs next survey.gpkg",
    "acs estimate survey": "acs estimate survey.gpkg",
    "krige": f"krige pilot.csv {KRIGE} --onto homes.gpkg --seed 1",
    "krige log trend": f"krige pilot.csv {KRIGE} --onto homes.gpkg --log --trend area --model spherical --seed 1",
    "strata build": f"strata build homes.gpkg --samples pilot.csv {KRIGE} --log --strata 4 --n 40 --seed 1",
    "strata build ready": f"{READY} --strata 3 --n 30 --seed 2 --allocation proportional --covariance mean",
    "strata build by": f"{READY} --strata 2 --n 30 --seed 3 --by side --r2 0.8",
    "strata build target": f"{READY} --strata 3 --target-cv 0.03 --seed 4",
    "strata estimate": "strata estimate plan.gpkg --value income",
    "reserves": f"{HOLES} --thickness thickness --quality ash --density 1.3 --block 0,600 --seed 1",
    "reserves windows": f"{HOLES} --value ash --decluster --window rectangle --azimuth 30 --methods block --seed 2",
    "study acs": "study acs --replicates 2 --seed 1",
    "study strata": "study strata --replicates 2 --seed 1",
    "study reserves": "study reserves --replicates 2 --seed 1",
    "demo iron": "demo iron",
}
COLUMNS = {
    "grid": {"units": ["id", "row", "col", "area"]},
    "acs estimate": {"units": ["role", "initial"]},
    "acs draw": {"units": ["status", "initial"]},
    "krige": {"units": ["pred", "var"]},
    "strata build": {"units": ["stratum"], "sample": ["id", "weight"]},
}


def results(name, run_json):
    """What a run prints, and the columns of its layers that the print does not cover."""
    words = RUNS[name].split()
    layers = next((layers for command, layers in COLUMNS.items() if name.startswith(command)), {})
    output = name.replace(" ", "_") + "_out.gpkg"
    found = run_json(*words, *(["-o", output] if layers else []))
    del found["warnings"], found["written"]
    for layer, columns in layers.items():
        table = pyogrio.read_dataframe(output, layer=layer, read_geometry=False)
        found[f"layer {layer}"] = {column: table[column].tolist() for column in columns}
    return found


def _write_inputs():
    import geopandas as gpd
    import shapely

    import geoacs

    plots = geoacs.simulate.clustered_grid(12, clusters=4, seed=1).set_crs(32636)
    plots.assign(half=plots["id"] > 72, extent=1 + plots["id"] % 3).astype({"half": int}).to_file(
        "plots.gpkg"
    )
    ring = shapely.Point(500_000, 4_400_000).buffer(500, quad_segs=3)
    gpd.GeoDataFrame(geometry=[ring], crs=32636).to_file("outline.gpkg")
    homes = geoacs.read_frame(geoacs.data_file("synthetic_dwellings.zip")).iloc[::20]
    x = homes.geometry.centroid.x
    homes = homes.assign(
        guess=homes["area"] * 2.0, doubt=homes["area"] * 9.0, side=np.where(x > x.median(), "E", "W")
    )
    homes.to_file("homes.gpkg", index=False)
    geoacs.read_table(geoacs.data_file("synthetic_pilot.csv")).iloc[::3].to_csv("pilot.csv", index=False)
    geoacs.read_table(geoacs.data_file("synthetic_boreholes.csv")).iloc[::3].to_csv("holes.csv", index=False)

    survey = geoacs.acs.draw(plots.drop(columns="count"), value="nests", condition=">0", n=20, seed=5)
    survey.to_file("survey.gpkg")
    counts = plots.set_index("id")["count"]
    while not survey.complete:
        survey = geoacs.update_survey("survey.gpkg", values=counts[survey.to_visit].to_dict())

    plan = geoacs.strata.build(homes, pred="guess", var="doubt", range=900, strata=3, n=30, seed=1)
    plan.to_file("plan.gpkg")
    incomes = geoacs.read_table(geoacs.data_file("synthetic_incomes.csv")).set_index("id")["income"]
    with closing(sqlite3.connect("plan.gpkg")) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
            database.create_function(name, 1, lambda _: None)
        database.execute("ALTER TABLE sample ADD COLUMN income REAL")
        # Typed in as a crew would, with three refusals.
        answers = [(float(incomes[id]), int(id)) for id in plan.sample["id"].drop(plan.sample.index[::10])]
        database.executemany("UPDATE sample SET income = ? WHERE id = ?", answers)


def _pin(folder):
    from tempfile import mkdtemp

    from click.testing import CliRunner

    from geoacs.cli import main

    def run_json(*words):
        outcome = CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
        return json.loads(outcome.stdout)

    folder.mkdir()
    os.chdir(folder)
    _write_inputs()
    os.chdir(shutil.copytree(folder, mkdtemp(), dirs_exist_ok=True))
    lines = (f"{json.dumps(name)}: {json.dumps(results(name, run_json))}" for name in RUNS)
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    _pin(Path(sys.argv[1]).absolute())
