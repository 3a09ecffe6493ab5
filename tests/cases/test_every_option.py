"""No option that names a column or a file can skip the checks. All data here are synthetic.

A new option of either kind fails the first test until it appears in one of `RUNS`.
"""

import re
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import click
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoacs
from geoacs.cli import main
from geoacs.cli.parameters import INPUT

KRIGING = "--model exponential --psill 4 --nugget 1 --range 300"
DRILLING = f"--holes 1 {KRIGING}"
BLOCKS = "--block-size 200 --nodes 2 --realisations 2 --model exponential"
ACS = "--condition >0 --id id"
RUNS = [
    "frame frame.gpkg --size area --min-size 8 --max-size 20 --within outline.gpkg",
    "grid outline.gpkg --cell 200 -o out.gpkg",
    f"acs estimate frame.gpkg --value count {ACS} --initial-column first --aux cover --within block",
    f"acs estimate frame.gpkg --values table.csv --value found {ACS} --initial 11,20,40 --size area",
    f"acs estimate frame.gpkg --value count {ACS} --initial 11,20,40,50 --strata block",
    f"acs plan frame.gpkg --value count {ACS} --n 8 --replicates 0 --aux cover --strata block",
    f"acs plan frame.gpkg --values table.csv --value found {ACS} --n 8 --replicates 0 --size area --within block",
    f"acs draw frame.gpkg --value new {ACS} --n 8 --size area --within block -o out.gpkg",
    f"acs draw frame.gpkg --value new {ACS} --n 8 --strata block -o out.gpkg",
    f"acs estimate frame.gpkg --value count,area {ACS} --n 2 --known first --primary block".replace(
        ">0", "cover>0"
    ),
    f"acs estimate frame.gpkg --points holes.gpkg --value count {ACS} --n 8",
    f"acs plan frame.gpkg --points holes.gpkg --value count {ACS} --n 2 --replicates 0 --known first --primary block",
    f"acs draw frame.gpkg --value new {ACS} --n 2 --known first --primary block -o out.gpkg",
    f"acs estimate frame.gpkg --value count {ACS} --initial 11,20,40 --prior holes.gpkg --prior-column area",
    f"acs plan frame.gpkg --value count {ACS} --n 8 --replicates 0 --prior holes.gpkg --prior-column area",
    f"acs draw frame.gpkg --value new {ACS} --n 8 --prior holes.gpkg --prior-column area -o out.gpkg",
    "acs draw frame.gpkg --repeat last.gpkg -o out.gpkg",
    "acs estimate last.gpkg --since last.gpkg",
    f"acs estimate frame.gpkg --points holes.gpkg --count count --value count {ACS} --n 8",
    f"acs plan frame.gpkg --points holes.gpkg --count count --value count {ACS} --n 8 --replicates 0",
    "acs next survey.gpkg --points holes.gpkg --count count",
    "acs next survey.gpkg --values table.csv",
    "acs next survey.gpkg --points holes.gpkg --visited holes.gpkg",
    f"krige holes.gpkg --value count --trend cover --onto frame.gpkg {KRIGING}",
    f"krige holes.gpkg --values table.csv --id id --value found --onto frame.gpkg {KRIGING}",
    "strata build frame.gpkg --pred cover --var area --range 300 --strata 2 --n 12 --by block --id id",
    "strata build frame.gpkg --values table.csv --pred found --var area --range 300 --strata 2 --n 12",
    f"strata build frame.gpkg --samples holes.gpkg --value count --trend cover {KRIGING} --strata 2 --n 12",
    "strata estimate plan.gpkg --values table.csv --value found --id id",
    "strata build frame.gpkg --pred cover --cluster row --take 2 --strata 2 --n 8",
    "strata build frame.gpkg --pred cover --size area --strata 2 --n 8",
    "strata build frame.gpkg --pred cover,count --cost area --by block --strata 2 --sizes sizes.csv",
    "strata estimate plan.gpkg --values table.csv --value found --by kind --aux cover --status visit",
    "strata estimate table.csv --value found --weights homes --strata kind --cluster homes --fpc many --members kind",
    "strata estimate plan.gpkg --values table.csv --value found --response-classes kind --calibrate totals.csv",
    "strata estimate table.csv --weights homes --value years --persons people.csv --persons-id home",
    "strata estimate areas.gpkg --values homes.csv --value found --listed homes",
    "strata estimate plan.gpkg --values table.csv --value found --since earlier.gpkg",
    "strata small-areas plan.gpkg --values table.csv --value found --by block --outlines frame.gpkg "
    "--id id --aux area --status visit",
    "strata small-areas areas.gpkg --values homes.csv --value found --by block --outlines frame.gpkg "
    "--listed homes --members homes",
    "strata next plan.gpkg --frame frame.gpkg --id id",
    "reserves holes.gpkg --thickness area --by block --density-column cover --panels outline.gpkg --methods polygonal",
    "reserves holes.gpkg --intervals logs.csv --id id --quality ash --density rho --surveys dips.csv --block 0",
    f"blocks holes.gpkg --thickness area --quality cover --density-column cover --boundary outline.gpkg {BLOCKS}",
    f"blocks holes.gpkg --values table.csv --id id --value found --by block --panels outline.gpkg {BLOCKS}",
    f"blocks holes.gpkg --intervals logs.csv --surveys dips.csv --assays cores.csv --surface ground.gpkg {BLOCKS}",
    f"blocks holes.gpkg --intervals logs.csv --density rho {BLOCKS}",
    f"blocks holes.gpkg --value cover --exclude corner.gpkg {BLOCKS}",
    f"drill holes.gpkg --thickness area --quality cover --density-column cover --boundary outline.gpkg {DRILLING}",
    f"drill holes.gpkg --values table.csv --id id --value found --panels outline.gpkg {DRILLING}",
    f"drill holes.gpkg --intervals logs.csv --quality ash --density rho --surveys dips.csv {DRILLING}",
    "reserves holes.gpkg --intervals logs.csv --assays cores.csv --quality gold --surface ground.gpkg --block 0",
    f"drill holes.gpkg --intervals logs.csv --assays cores.csv --surface ground.gpkg {DRILLING}",
    "export survey.gpkg --value new -o out.csv",
    "reserves holes.gpkg --thickness area --quality cover --boundary outline.gpkg --methods polygonal",
    "reserves holes.gpkg --values table.csv --id id --value count,found --methods polygonal",
]
ROW = 10  # the unit with id 11, which every sample here reaches
NOT_READ = {("acs draw", "--value"), ("export", "--value")}  # name empty columns that the command adds
# These name codes, ids, categories, a picture and a saved job, in which there is no number to check.
NO_NUMBERS = {"missing", "values_id", "categories", "multiple", "basemap", "job"}
STORED = {"survey.gpkg": "units", "last.gpkg": "units", "plan.gpkg": "sample", "areas.gpkg": "sample"}
EARLIER = "earlier.gpkg"  # a result, in which a user types nothing
# A column that each table must have.
NUMBERS = {
    "table.csv": "found",
    "homes.csv": "found",
    "logs.csv": "from",
    "cores.csv": "from",
    "dips.csv": "dip",
    "totals.csv": "total",
    "people.csv": "years",
    "sizes.csv": "n",
}


def commands(group=main, words=()):
    for word, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands(command, (*words, word))
        else:
            yield " ".join((*words, word)), command


def naming(command):
    """The command's parameters that name columns, and those that name files to read."""
    parameters = [each for each in command.params if each.name not in NO_NUMBERS]
    columns = [each for each in parameters if re.search(r"\bCOL\b", each.metavar or "")]
    return columns, [each for each in parameters if each.type is INPUT]


def given(run, name, parameter):
    words = run.removeprefix(name).split()
    if isinstance(parameter, click.Argument):
        return words[0]
    return words[words.index(parameter.opts[0]) + 1] if parameter.opts[0] in words else None


def plantings():
    for name, command in commands():
        columns, files = naming(command)
        for run in (run for run in RUNS if run.startswith(f"{name} ")):
            paths = [path for each in files if (path := given(run, name, each)) not in (None, EARLIER)]
            for path in paths[name == "strata next" :]:  # which reads no response from its plan
                yield pytest.param(run, paths, path, None, id=f"{name} {path}")
            for each in columns:
                if (text := given(run, name, each)) and (name, each.opts[0]) not in NOT_READ:
                    for column in text.split(","):
                        yield pytest.param(run, paths, None, column, id=f"{name} {each.opts[0]} {column}")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("clean"), np.random.default_rng(3)
    east, north = np.divmod(np.arange(64), 8) * np.array([[100], [100]]) + [[500_000], [4_400_000]]
    columns = {
        "id": np.arange(1, 65),
        "count": np.where(rng.random(64) < 0.2, rng.integers(1, 9, 64), 0),
        "cover": rng.uniform(5, 20, 64).round(1),
        "area": rng.uniform(1, 3, 64).round(2),
        "block": np.arange(64) // 32 + 1,
        "row": np.arange(64) // 8 + 1,
        "first": np.isin(np.arange(64), [ROW, 20, 30, 40, 50]).astype(int),
    }
    frame = gpd.GeoDataFrame(columns, geometry=shapely.box(east, north, east + 100, north + 100), crs=32636)
    frame.to_file(folder / "frame.gpkg")
    frame.set_geometry(frame.centroid).to_file(folder / "holes.gpkg")
    frame[["area"]].set_geometry(frame.centroid).to_file(folder / "ground.gpkg")
    ring = shapely.segmentize(frame.union_all().envelope, 200)
    gpd.GeoDataFrame(geometry=[ring], crs=32636).to_file(folder / "outline.gpkg")
    corner = shapely.segmentize(frame.geometry[:16].union_all().envelope, 200)
    gpd.GeoDataFrame(geometry=[corner], crs=32636).to_file(folder / "corner.gpkg")
    tables = {
        "table": {
            "found": rng.integers(1, 9, 64),
            "kind": frame["block"],
            "visit": "responded",
            "many": 50,
            "homes": frame["row"] + 9,
        },
        "logs": {"from": 5, "to": 5 + frame["area"], "ash": frame["cover"], "rho": 1 + frame["area"] / 4},
        "cores": {"from": 4, "to": 9, "gold": frame["area"]},
        "dips": {"azimuth": 30, "dip": -80},
    }
    for name, table in tables.items():
        pd.DataFrame({"id": frame["id"], **table}).to_csv(folder / f"{name}.csv", index=False)
    pd.DataFrame({"block": [1, 2], "n": [6, 8]}).to_csv(folder / "sizes.csv", index=False)
    people = pd.DataFrame({"home": frame["id"].repeat(2), "years": np.arange(128) % 70})
    people.to_csv(folder / "people.csv", index=False)
    known = {"variable": "id", "category": frame["id"], "total": 2}
    pd.DataFrame(known).to_csv(folder / "totals.csv", index=False)
    areas = geoacs.strata.build(frame, pred="cover", size="area", strata=2, n=58, seed=1)
    areas.to_file(folder / "areas.gpkg")
    pd.read_csv(folder / "table.csv").merge(areas.sample["id"]).to_csv(folder / "homes.csv", index=False)
    geoacs.acs.draw(frame, value="found", condition=">0", n=8, seed=1).to_file(folder / "survey.gpkg")
    last = geoacs.acs.draw(frame, value="found", condition=">0", n=8, seed=1)
    last.next(dict(zip(frame["id"], frame["count"], strict=True))).to_file(folder / "last.gpkg")
    plan = geoacs.strata.build(frame, pred="cover", var="area", range=300, strata=2, n=64, rotation=2, seed=1)
    plan.to_file(folder / "plan.gpkg")
    answers = pd.read_csv(folder / "table.csv")
    geoacs.strata.estimate(plan, value="found", values=answers).to_file(folder / EARLIER)
    return folder


def read(path):
    return pd.read_csv(path) if path.endswith(".csv") else gpd.read_file(path, layer=STORED.get(path))


def write(table, path):
    Path(path).unlink()
    table.to_csv(path, index=False) if path.endswith(".csv") else table.to_file(path)


def plant_code(path, column):
    table = read(path)
    if table[column].dtype.kind not in "if":
        table[column] = table[column].astype(object)
    # An id is only a label, so the code does harm where several units share it.
    row = min(ROW, len(table) - 1)
    table.iloc[row : row + 1 + (column == "id"), table.columns.get_loc(column)] = -9999
    write(table, path)


def plant_stray(path):
    table = read(path)
    row = min(ROW, len(table) - 1)
    xy = shapely.get_coordinates(table.geometry[row])
    xy[min(1, len(xy) - 1)] = 0
    table.loc[row, "geometry"] = shapely.Point(xy) if len(xy) == 1 else shapely.Polygon(xy)
    write(table, path)
    return f"row {row + 1}"


@contextmanager
def editing(path):
    with closing(sqlite3.connect(path)) as database, database:
        for (trigger,) in database.execute(
            "select name from sqlite_master where type = 'trigger'"
        ).fetchall():
            database.execute(f'drop trigger "{trigger}"')
        yield database


def type_code(path, run):
    """As a user would in QGIS, into the stored file's own column."""
    layer = STORED[path]
    with editing(path) as database:
        if layer == "sample":
            database.execute("alter table sample add column found real default 4")
        database.execute(f"update {layer} set found = -9999 where id = {ROW + 1}")
    return (
        re.sub(r" --(values|by(?! block)|status|listed|response-classes|calibrate) \S+", "", run)
        if layer == "sample"
        else re.sub(r" --(values|points|count) \S+", "", run)
    )


def test_every_option_that_names_a_column_or_a_file_is_walked():
    for name, command in commands():
        for parameter in (each for kind in naming(command) for each in kind):
            runs = [run for run in RUNS if run.startswith(f"{name} ")]
            assert any(given(run, name, parameter) for run in runs), f"{name} {parameter.opts[0]}"


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_clean_files_are_not_suspected(cli, clean, run):
    shutil.copytree(clean, ".", dirs_exist_ok=True)
    outcome = cli(*run.split())
    assert outcome.exit_code == 0, outcome.output
    assert "--missing" not in outcome.output


@pytest.mark.slow
@pytest.mark.parametrize(("run", "paths", "path", "column"), list(plantings()))
def test_a_planted_code_or_stray_is_named(cli, clean, run, paths, path, column):
    shutil.copytree(clean, ".", dirs_exist_ok=True)
    if f"--aux {column}" in run and paths[0] in STORED:  # read from the plan's frame
        with editing(paths[0]) as database:
            database.execute(f"update units set {column} = -9999 where id = {ROW + 1}")
        assert re.search(rf"{paths[0]}.*-9999", cli(*run.split()).stderr)
        return
    holders = [path] if path else [each for each in paths if each not in STORED and column in read(each)]
    if f"--prior-column {column}" in run or f"--count {column}" in run:
        holders = holders[-1:]
    elif f"--trend {column}" not in run:  # which alone is read from two maps
        holders = holders[-1:] if re.search(rf"--\w+ holes.gpkg --value {column}", run) else holders[:1]
    for holder in holders:
        if holder == "table.csv" and not column and "--value years" in run:
            column = "homes"
        shutil.copytree(clean, ".", dirs_exist_ok=True)
        words, sign = run, "-9999"
        if holder in STORED:
            words = type_code(holder, run)
        elif column or holder.endswith(".csv"):
            plant_code(holder, column or NUMBERS[holder])
        else:
            sign = plant_stray(holder)
        said = " ".join(cli(*words.split(), *(["--overwrite"] if " -o " in run else [])).stderr.split())
        assert re.search(rf"{re.escape(holder)}.*{sign}", said), said
    assert holders
