"""Every declared tool, filled in and run from its dialog, against the command line. The inputs are synthetic."""

import re
import shutil
from pathlib import Path

import pyogrio
import pytest
from pandas.testing import assert_frame_equal

import geoacs
from geoacs.options import COMMANDS, TOOLS
from tests.qgis_plugin.test_dialogs import told

RELEASE = Path(__file__).parents[1] / "files" / "release_1"
# A tool's fields, and the command that should give the same.
CASES = {
    "frame": (
        {"POPULATION": "plots.gpkg", "SIZE": "count", "MIN_SIZE": 20, "MAX_SIZE": 90},
        "frame plots.gpkg --size count --min-size 20 --max-size 90",
    ),
    "grid": ({"BOUNDARY": "outline.gpkg", "CELL": 300, "HEX": True}, "grid outline.gpkg --cell 300 --hex"),
    "acs_estimate": (
        {"FRAME": "plots.gpkg", "VALUE": "count", "N": 20, "SEED": 1},
        "acs estimate plots.gpkg --value count --condition >0 --n 20 --seed 1",
    ),
    "acs_plan": (
        {"FRAME": "plots.gpkg", "VALUE": "count", "CONDITION": ">0;>2", "REPLICATES": 10, "SEED": 1},
        "acs plan plots.gpkg --value count --condition >0 --condition >2 --n 20,50 --replicates 10 --seed 1",
    ),
    "acs_draw": (
        {"FRAME": "plots.gpkg", "SEED": 1, "PRIOR": "plots.gpkg", "PRIOR_COLUMN": "count"},
        "acs draw plots.gpkg --value found --condition >0 --n 30 --seed 1 --prior plots.gpkg --prior-column count",
    ),
    "acs_repeat": ({"REPEAT": "survey.gpkg"}, "acs draw --repeat survey.gpkg"),
    "acs_next": ({"SURVEY": "plugin.gpkg", "VALUES": "day.csv"}, "acs next shell.gpkg --values day.csv"),
    "acs_estimate_survey": ({"SURVEY": "survey.gpkg", "LEVEL": 0.9}, "acs estimate survey.gpkg --level 0.9"),
    "krige": (
        {
            "SAMPLES": "pilot.csv",
            "VALUE": "rent",
            "ONTO": "homes.gpkg",
            "MODEL": 0,
            "CRS": "EPSG:32639",
            "SEED": 1,
        },
        "krige pilot.csv --value rent --onto homes.gpkg --model exponential --crs EPSG:32639 --seed 1",
    ),
    "strata_build": (
        {"FRAME": "homes.gpkg", "PRED": "guess", "VAR": "doubt", "RANGE": 900, "N": 30, "SEED": 1},
        "strata build homes.gpkg --pred guess --var doubt --range 900 --strata 5 --n 30 --seed 1",
    ),
    "strata_estimate": ({"SAMPLE": "plan.gpkg", "VALUE": "area"}, "strata estimate plan.gpkg --value area"),
    "survey_tables": (
        {"SAMPLE": "rents.csv", "VALUE": "paid", "WEIGHTS": "weight", "STATISTIC": "median,gini"},
        "strata estimate rents.csv --value paid --weights weight --statistic median,gini",
    ),
    "strata_small_areas": (
        {
            "SAMPLE": "plan.gpkg",
            "VALUES": "rents.csv",
            "VALUE": "paid",
            "BY": "district",
            "POVERTY_LINE": "80%",
            "SEED": 1,
        },
        "strata small-areas plan.gpkg --values rents.csv --value paid --by district --poverty-line 80% --seed 1",
    ),
    "strata_next": (
        {"PLAN": "first.gpkg", "FRAME": "homes.gpkg", "SEED": 1},
        "strata next first.gpkg --frame homes.gpkg --seed 1",
    ),
    "reserves": (
        {"BOREHOLES": "holes.csv", "THICKNESS": "thickness", "DENSITY": 1.3, "REPLICATES": 100, "SEED": 1},
        "reserves holes.csv --thickness thickness --density 1.3 --replicates 100 --seed 1",
    ),
    "blocks": (
        {
            "BOREHOLES": "holes.csv",
            "THICKNESS": "thickness",
            "BLOCK_SIZE": 400,
            "REALISATIONS": 40,
            "SEED": 1,
        },
        "blocks holes.csv --thickness thickness --block-size 400 --realisations 40 --seed 1",
    ),
    "drill": (
        {"BOREHOLES": "holes.csv", "THICKNESS": "thickness", "HOLES": 3},
        "drill holes.csv --thickness thickness --holes 3",
    ),
    "export": ({"SOURCE": "plan.gpkg", "VALUE": "pay,car"}, "export plan.gpkg --value pay,car"),
    "study": ({"NAME": 0, "REPLICATES": 2, "SEED": 1}, "study acs --replicates 2 --seed 1"),
    "demo": ({"NAME": 0}, "demo iron"),
    "run": ({"JOB": "job.toml"}, "run job.toml"),
    # The short tools.
    "first_plots": (
        {"FRAME": "plots.gpkg", "SEED": 1},
        "acs draw plots.gpkg --value found --condition >0 --n 30 --seed 1",
    ),
    "plan_for_budget": (
        {"FRAME": "plots.gpkg", "VALUE": "count", "BUDGET": 40, "REPLICATES": 5, "SEED": 1},
        "acs plan plots.gpkg --value count --budget 40 --replicates 5 --seed 1",
    ),
    "sample_dwellings": (
        {"FRAME": "homes.gpkg", "N": 30, "SEED": 1},
        "strata build homes.gpkg --strata 5 --n 30 --seed 1",
    ),
    "sample_clusters": (
        {"FRAME": "homes.gpkg", "CLUSTER": "district", "STRATA": 1, "N": 12, "TAKE": 6, "SEED": 1},
        "strata build homes.gpkg --cluster district --strata 1 --n 12 --take 6 --seed 1",
    ),
    "sample_areas": (
        {"FRAME": "homes.gpkg", "SIZE": "area", "N": 20, "TAKE": 4, "SEED": 1},
        "strata build homes.gpkg --size area --strata 5 --n 20 --take 4 --seed 1",
    ),
    "publish_tables": (
        {"SAMPLE": "plan.gpkg", "VALUES": "rents.csv", "VALUE": "paid", "STATISTIC": "median"},
        "strata estimate plan.gpkg --values rents.csv --value paid --statistic median",
    ),
    "tonnage": (
        {"BOREHOLES": "holes.csv", "THICKNESS": "thickness", "DENSITY": 1.3, "SEED": 1},
        "reserves holes.csv --thickness thickness --density 1.3 --seed 1",
    ),
    "statement": (
        {
            **{
                "BOREHOLES": "collars.csv",
                "INTERVALS": "logs.csv",
                "BY": "seam",
                "QUALITY": "ash",
                "DENSITY": 1.3,
            },
            **{"BLOCK_SIZE": 400, "CUTOFF": "thickness>=1.2", "REALISATIONS": 40, "SEED": 1},
        },
        "blocks collars.csv --intervals logs.csv --by seam --quality ash --density 1.3 --block-size 400 "
        "--cutoff thickness>=1.2 --realisations 40 --seed 1",
    ),
    "new_holes": (
        {"BOREHOLES": "holes.csv", "THICKNESS": "thickness", "HOLES": 2},
        "drill holes.csv --thickness thickness --holes 2",
    ),
}


def layers(file):
    names = {name for name, _ in pyogrio.list_layers(file)} - {"geoacs_run", "geoacs_log"}
    return {name: pyogrio.read_dataframe(file, layer=name) for name in names - {"layer_styles"}}


def prepare(cli, tool):
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True)
    if "rents.csv" in CASES[tool.name][1]:
        sample = pyogrio.read_dataframe("plan.gpkg", layer="sample")
        sample[["id", "weight"]].assign(paid=7 * sample["area"] + sample["id"] % 90).to_csv(
            "rents.csv", index=False
        )
    if tool.name == "statement":
        for name in ("collars", "logs"):
            shutil.copyfile(geoacs.data_file(f"synthetic_seams_{name}.csv"), f"{name}.csv")
    if tool.name == "run":
        cli.json(*CASES["acs_estimate"][1].split(), "--save-job", "job.toml")
    if tool.name == "strata_next":
        cli.json(*CASES["strata_build"][1].split(), "--rotation", 3, "-o", "first.gpkg")
    if tool.name == "acs_next":
        cli.json(*CASES["acs_draw"][1].split(), "-o", "shell.gpkg")
        shutil.copyfile("shell.gpkg", "plugin.gpkg")
        counts = pyogrio.read_dataframe("plots.gpkg").set_index("id")["count"].rename("found")
        counts[geoacs.read_survey("shell.gpkg").to_visit].to_csv("day.csv")


def test_every_command_has_a_tool_and_every_tool_a_case():
    assert {tool.command.name for tool in TOOLS} == {command.name for command in COMMANDS}
    assert {tool.name for tool in TOOLS} == CASES.keys()


@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: tool.name)
def test_a_tool_gives_the_layers_and_the_answer_of_its_command(qgis, cli, tmp_path, tool):
    fields, words = CASES[tool.name]
    prepare(cli, tool)
    suffix = {"demo": "", "export": ".geojson"}.get(tool.name, ".gpkg")
    ours, theirs = f"plugin{suffix}", f"shell{suffix}"
    fields = {
        name: tmp_path / value if Path(str(value)).exists() else value for name, value in fields.items()
    }
    seen = qgis.use(tool.name, {**fields, "OUTPUT": tmp_path / ours, "REPORT": None})
    shell = cli(*words.split(), *([] if tool.updates_input else ["-o", theirs]))
    assert seen["results"] or tool.updates_input, seen["log"]
    assert shell.exit_code == 0, shell.output

    found, expected = (
        layers(f"{each}/iron.gpkg" if tool.name == "demo" else each) for each in (ours, theirs)
    )
    assert found.keys() == expected.keys()
    for name in expected:
        assert_frame_equal(found[name], expected[name], check_dtype=False, rtol=1e-9)
    wanted = expected.keys() if "*" in tool.layers else expected.keys() & tool.layers
    assert {name.split()[-1] for name in qgis.legend()} == wanted

    title, answer, warnings = told(qgis)
    printed = " ".join(shell.stdout.split())
    assert title in printed
    assert set(re.findall(r"\d(?:[\d,.]*\d)?", answer)) <= set(re.findall(r"\d(?:[\d,.]*\d)?", printed))
    assert bool(warnings) >= ("Warning: " in shell.stderr)
    ending = seen["log"][seen["log"].index(title) :]
    assert answer in " ".join(ending)
    assert not re.search(r"--[a-z]|`geoacs|processing_|\.html", " ".join(ending))
