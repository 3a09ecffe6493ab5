"""Seeded runs of all that the second release added or extended, on synthetic inputs.

They need the files of `files/release_1` beside those of `files/release_2`. Run as a script with that release on the
path, this writes its results and stored files into a new folder.
"""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pyogrio

ACS = "plots.gpkg --value count --condition >0"
FIELD = "field.gpkg --value ape,pig --condition ape>0"
KRIGE = "krige pilot.csv --value rent --crs EPSG:32639 --onto homes.gpkg --seed 1"
READY = "strata build homes.gpkg --pred guess --var doubt --range 900 --strata 3"
HOLES = "holes.csv --crs EPSG:32637 --thickness thickness --density 1.3"
LOGS = "collars.csv --crs EPSG:32637 --intervals logs.csv --density 1.3"
COAL = f"{LOGS} --where rock=lignite --absent barren"
ANSWERS = "strata estimate stages.gpkg --values answers.csv --status status"
FIXED = "--model spherical --psill 9 --nugget 2 --range 900"
RUNS = {
    "acs estimate budget": f"acs estimate {ACS} --n 8 --budget 50 --seed 1",
    "acs estimate until found": f"acs estimate {ACS} --n 5 --until-found 3 --seed 2",
    "acs estimate ceiling": f"acs estimate {ACS} --n 25 --ceiling 60 --seed 3",
    "acs estimate none": f"acs estimate {ACS} --n 25 --design none --seed 4",
    "acs estimate known": f"acs estimate {FIELD} --n 20 --known known --seed 5",
    "acs estimate primary": f"acs estimate {FIELD} --n 4 --primary strip --seed 6",
    "acs estimate words": "acs estimate field.gpkg --value pig --condition cover=forest --n 20 --seed 7",
    "acs estimate points": "acs estimate field.gpkg --points finds.csv --value nests --condition >0 --n 30 --seed 8",
    "acs estimate visited": "acs estimate visited.gpkg --value count --condition >0 --initial-column first "
    "--population-size 144",
    "acs plan budget": "acs plan plots.gpkg --value count --budget 50 --replicates 20 --seed 1",
    "acs plan rules": f"acs plan {ACS} --n 6 --until-found 2 --ceiling 60 --replicates 20 --seed 2",
    "acs draw budget": "acs draw plots.gpkg --value a,b --condition a>0 --n 6 --budget 40 --seed 1",
    "acs draw primary": "acs draw field.gpkg --value found --condition >0 --n 3 --primary strip --seed 2",
    "acs next begun": "acs next begun.gpkg",
    "acs next values": "acs next begun.gpkg --values day.csv",
    "acs next points": "acs next fresh.gpkg --points day_finds.csv --visited searched.csv",
    "acs estimate finished": "acs estimate finished.gpkg --ceiling 60",
    "krige anisotropy": f"{KRIGE} --anisotropy auto --log",
    "krige exact": f"{KRIGE} --anisotropy 2,30 --exact --model exponential",
    "strata build spread": f"{READY} --n 30 --draw spread --spare 0.2 --seed 1",
    "strata build clusters": f"{READY} --n 48 --cluster district_block --take 4 --seed 2",
    "strata build inner": f"{READY} --n 48 --cluster district_block --take 4 --cluster-strata 2 --draw random --seed 3",
    "strata build areas": "strata build areas.gpkg --pred guess --size homes --take 3 --strata 2 --n 10 --seed 4",
    "strata build cumrootf": f"{READY} --n 30 --method cumrootf --seed 5",
    "strata build kmeans": f"{READY} --n 30 --method kmeans --seed 6",
    "strata build per group": f"{READY} --target-cv 0.04 --by side --per-group --seed 7",
    "strata estimate stages": f"{ANSWERS} --value income,tenure",
    "strata estimate domains": f"{ANSWERS} --value income --by side",
    "strata estimate aux": f"{ANSWERS} --value income --aux guess",
    "strata estimate spread": "strata estimate spread.gpkg --values spread_answers.csv --value income --missing=-99",
    "strata estimate areas": "strata estimate of_areas.gpkg --values area_answers.csv --value income --listed found",
    "reserves kriged": f"reserves {HOLES} --quality ash --methods kriged --seed 1",
    "reserves lines": "reserves lines.csv --crs EPSG:32637 --thickness t --methods lines --seed 6",
    "reserves fixed": f"reserves {HOLES} --methods estimation,kriged {FIXED} --seed 2",
    "reserves statement": f"reserves {COAL} --quality ash --methods kriged --panels panels.geojson --classes 250,500 "
    "--cutoff thickness>=5 --seed 3",
    "reserves surveys": f"reserves {COAL} --surveys surveys.csv --methods polygonal,decorrelated "
    "--replicates 100 --seed 4",
    "reserves seams": f"reserves {LOGS} --by rock --methods polygonal --thickness-unit ft --seed 5",
    "drill holes": f"drill {COAL} --holes 4 --panels panels.geojson --seed 1",
    "drill precision": f"drill {HOLES} --precision 0.1 {FIXED} --seed 2",
    "drill grids": f"drill {HOLES} --spacing 200,400 --seed 3",
    "export survey": "export begun.gpkg -o list.csv",
    "export visited": "export finished.gpkg --visited -o list.csv",
    "export plan": "export stages.gpkg --value income -o list.csv",
    "export holes": "export proposed.gpkg -o list.csv",
    "demo ratio": "demo ratio",
}
COLUMNS = {
    "acs estimate": {"units": ["role", "initial"]},
    "acs draw": {"units": ["status", "initial"]},
    "krige": {"units": ["pred", "var"]},
    "strata build": {"units": ["stratum"], "sample": ["id", "weight"]},
    "strata estimate": {"sample": ["final_weight"]},
}


def results(name, run_json):
    """What a run prints, and the columns of its layers, or of its list, that the print does not cover."""
    import pandas as pd

    layers = next((layers for command, layers in COLUMNS.items() if name.startswith(command)), {})
    output = name.replace(" ", "_") + "_out.gpkg"
    found = run_json(*RUNS[name].split(), *(["-o", output] if layers else []))
    del found["warnings"], found["written"]
    tables = {
        layer: pyogrio.read_dataframe(output, layer=layer)[columns] for layer, columns in layers.items()
    }
    if name.startswith("export"):
        tables["list"] = pd.read_csv("list.csv")
        Path("list.csv").unlink()
        if "next_draw" in found["columns"]:  # added since: the next draws follow the released rows
            found["rows"] -= int(tables["list"]["next_draw"].count())
            found["columns"].remove("next_draw")
            tables["list"] = tables["list"][: found["rows"]]
    for layer, table in tables.items():
        found[f"layer {layer}"] = table.astype(object).where(table.notna(), None).to_dict("list")
    return found


def _write_inputs():
    import pandas as pd

    import geoacs

    rng = np.random.default_rng(1)
    plots = geoacs.read_frame("plots.gpkg")
    field = plots[["id", "geometry"]].assign(
        ape=plots["count"],
        pig=rng.poisson(0.4, len(plots)),
        known=plots["id"] == plots.loc[plots["count"].idxmax(), "id"],
        strip=(plots["id"] - 1) // 12,
        cover=np.where(plots["count"] > 1, "forest", "grass"),
    )
    field.to_file("field.gpkg")
    finds = plots.centroid.get_coordinates()
    finds = finds.loc[plots.index.repeat(plots["count"].astype(int))]
    (finds + rng.uniform(-0.3, 0.3, finds.shape)).round(3).to_csv("finds.csv", index=False)
    units = geoacs.acs.estimate(plots, value="count", condition=">0", n=25, seed=1).units
    units = units[units["role"].notna() & ~units["role"].isin(["unsampled", "unvisited", "none"])]
    units[["id", "count", "initial", "geometry"]].rename(columns={"initial": "first"}).to_file("visited.gpkg")

    truth, bare = field.set_index("id")[["ape", "pig"]], field[["id", "geometry"]]
    for name, waves in (("begun", 2), ("finished", 99)):
        survey = geoacs.acs.draw(bare, value=["ape", "pig"], condition="ape>0", n=8, budget=45, seed=3)
        survey.to_file(f"{name}.gpkg")
        while waves and not survey.complete:
            survey = geoacs.update_survey(f"{name}.gpkg", values=truth.loc[survey.to_visit].reset_index())
            waves -= 1
    truth.loc[geoacs.read_survey("begun.gpkg").to_visit].to_csv("day.csv")
    survey = geoacs.acs.draw(bare, value="nests", condition=">0", n=20, seed=4)
    survey.to_file("fresh.gpkg")
    pd.DataFrame({"id": survey.to_visit}).to_csv("searched.csv", index=False)
    finds = pd.read_csv("finds.csv")[plots["id"].loc[finds.index].isin(survey.to_visit).to_numpy()]
    finds.to_csv("day_finds.csv", index=False)

    homes = geoacs.read_frame("homes.gpkg")
    centres = homes.centroid.get_coordinates()
    cell = (centres - centres.min()) // ((centres.max() - centres.min()) / 5.99)
    homes["district_block"] = (cell["x"] * 6 + cell["y"]).astype(int)
    homes.to_file("homes.gpkg")
    areas = homes.dissolve("district_block", {"guess": "mean", "id": "count"}).rename(columns={"id": "homes"})
    areas = areas.set_geometry(areas.centroid).rename_axis("id").reset_index()
    areas.to_file("areas.gpkg")
    incomes = geoacs.read_table(geoacs.data_file("synthetic_incomes.csv")).set_index("id")["income"]
    ready = {"pred": "guess", "var": "doubt", "range": 900, "strata": 3}

    plan = geoacs.strata.build(homes, **ready, n=60, cluster="district_block", take=4, seed=1)
    plan.to_file("stages.gpkg")
    answers = incomes[plan.sample["id"]].reset_index()
    answers["tenure"] = rng.choice(["own", "rent", "other"], len(answers))
    answers["status"] = np.resize(
        ["responded"] * 8 + ["refused"] + ["responded"] * 7 + ["ineligible"], len(answers)
    )
    answers.loc[answers["status"] != "responded", ["income", "tenure"]] = None
    answers.to_csv("answers.csv", index=False)

    plan = geoacs.strata.build(homes, **ready, n=36, draw="spread", seed=2)
    plan.to_file("spread.gpkg")
    answers = incomes[plan.sample["id"]].reset_index()
    answers.loc[::9, "income"] = -99
    answers.to_csv("spread_answers.csv", index=False)

    plan = geoacs.strata.build(areas, pred="guess", size="homes", take=3, strata=2, n=10, seed=3)
    plan.to_file("of_areas.gpkg")
    answers = plan.sample[["id"]].assign(found=plan.sample["homes"] + 2).loc[plan.sample.index.repeat(3)]
    answers.assign(income=incomes.iloc[: len(answers)].to_numpy()).to_csv("area_answers.csv", index=False)

    collars = geoacs.read_table(geoacs.data_file("synthetic_collars.csv")).iloc[::3]
    collars.to_csv("collars.csv", index=False)
    logs = geoacs.read_table(geoacs.data_file("synthetic_intervals.csv"))
    logs[logs["hole"].isin(collars["hole"])].to_csv("logs.csv", index=False)
    angles = {
        "depth": 0,
        "dip": rng.integers(-90, -70, len(collars)),
        "azimuth": rng.integers(0, 360, len(collars)),
    }
    collars[["hole"]].assign(**angles).to_csv("surveys.csv", index=False)
    shutil.copy(geoacs.data_file("synthetic_panels.geojson"), "panels.geojson")
    x, y = np.mgrid[:3200:800, :2000:100].reshape(2, -1)
    thickness = (5 + np.sin(x / 700) + np.cos(y / 300) + rng.normal(0, 0.3, len(x))).round(2)
    pd.DataFrame({"x": 350_000 + x, "y": 4_300_000 + y, "t": thickness}).to_csv("lines.csv", index=False)
    holes = geoacs.read_frame("holes.csv", crs=32637)
    geoacs.reserves.drill(holes, thickness="thickness", holes=3, seed=1).to_file("proposed.gpkg")


def _pin(folder):
    from tempfile import mkdtemp

    from click.testing import CliRunner

    from geoacs.cli import main

    def run_json(*words):
        outcome = CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
        return json.loads(outcome.stdout)

    first = shutil.copytree(folder.with_name("release_1"), mkdtemp(), dirs_exist_ok=True)
    os.chdir(first)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    _write_inputs()
    folder.mkdir()
    for path in Path().iterdir():
        if before.get(path) != path.read_bytes():
            shutil.copy(path, folder)
    lines = []
    for name in RUNS:
        os.chdir(shutil.copytree(first, mkdtemp(), dirs_exist_ok=True))
        lines.append(f"{json.dumps(name)}: {json.dumps(results(name, run_json))}")
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    _pin(Path(sys.argv[1]).absolute())
