"""Saved jobs, on the synthetic inputs of the releases."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import geoacs
from geoacs.options import COMMANDS

FILES = Path(__file__).parents[1] / "files"
ACS = "plots.gpkg --value count --condition >0"
MODEL = "--model spherical --psill 9 --nugget 2 --range 900"
HOLES = "holes.csv --crs EPSG:32637 --thickness thickness --density 1.3"
# None gives a seed, so the job must keep the one that was drawn.
JOBS = {
    "frame": "plots.gpkg --size count --min-size 20 --max-size 90 -o out.gpkg",
    "grid": "outline.gpkg --cell 200 --hex -o out.gpkg",
    "acs estimate": f"{ACS} --n 25 --missing count=-1,-2 --missing=-9",
    "acs plan": f"{ACS} --condition >3 --n 10,25 --replicates 10",
    "acs draw": "plots.gpkg --value found --condition >0 --n 12 -o out.gpkg",
    "acs next": "begun.gpkg",
    "krige": "pilot.csv --xy x,y --value rent --crs EPSG:32639 --onto homes.gpkg --model spherical",
    "strata build": "homes.gpkg --pred guess --var doubt --range 900 --strata 3 --n 30 -o out.gpkg",
    "strata estimate": "stages.gpkg --values answers.csv --status status --value income,tenure",
    "strata small-areas": "stages.gpkg --values answers.csv --status status --value income --by side -o out.xlsx",
    "strata next": "round_2.gpkg -o out.gpkg",
    "reserves": f"{HOLES} --quality ash --methods block --block 0,600 --replicates 50 --report out.html",
    "blocks": f"{HOLES} --block-size 500 --realisations 4 --transform none {MODEL} --cutoff thickness>=5",
    "drill": f"{HOLES} --holes 2 {MODEL}",
    "export": "stages.gpkg --value income,rent -o out.csv",
    "study": "acs --replicates 2",
}


@pytest.fixture
def moved(cli, tmp_path, monkeypatch):
    """Saves a job in a folder beside its inputs, and then moves both. Returns what the command printed."""

    def save(command):
        for release in ("release_1", "release_2"):
            shutil.copytree(FILES / release, "then/data", dirs_exist_ok=True)
        shutil.copyfile(FILES / "plan_format_4.gpkg", "then/data/round_2.gpkg")
        monkeypatch.chdir("then/data")
        printed = cli.json(*command.split(), *JOBS[command].split(), "--save-job", "../job.toml")
        monkeypatch.chdir(tmp_path)
        Path("then").rename("now")
        return printed

    return save


def test_every_command_with_a_result_can_be_saved():
    assert {command.name for command in COMMANDS} - {"demo", "run"} == JOBS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("command", JOBS)
def test_a_saved_job_repeats_its_result_from_another_folder(cli, moved, command):
    first, again = moved(command), cli.json("run", "now/job.toml", "--overwrite")
    assert [Path(each).name for each in again.pop("written")] == first.pop("written")
    assert again == first


def test_a_job_is_short_and_can_be_edited(cli, moved):
    first = moved("drill")
    text = Path("now/job.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text)["inputs"] == {"boreholes": "data/holes.csv"}
    assert len(text.splitlines()) < 25
    Path("now/job.toml").write_text(text.replace("holes = 2", "holes = 3"), encoding="utf-8")
    again = cli.json("run", "now/job.toml")
    assert (len(again["holes"]), again["warnings"]) == (3, first["warnings"])


@pytest.mark.slow
def test_a_changed_input_is_named_everywhere_and_outputs_are_left_alone(cli, moved):
    first, report = moved("reserves"), Path("now/data/out.html").read_bytes()
    holes = Path("now/data/holes.csv")
    holes.write_text(holes.read_text(encoding="utf-8").replace(",5.01,", ",6.01,"), encoding="utf-8")
    again = cli.json("run", "now/job.toml")
    assert again["limits"] != first["limits"]
    assert "data/holes.csv has changed since job.toml was saved" in again["warnings"][0]
    assert "out.html is already there" in again["warnings"][1]
    assert Path("now/data/out.html").read_bytes() == report
    cli.json("run", "now/job.toml", "--report", "new.html")
    assert "holes.csv has changed" in Path("new.html").read_text(encoding="utf-8")
    result = geoacs.run_job("now/job.toml")
    assert json.dumps(result.to_dict()["limits"]) == json.dumps(again["limits"])
    assert "has changed" in result.warnings[0]


def test_a_change_in_a_shapefiles_table_is_seen(cli):
    frame = geoacs.read_frame(FILES / "release_1" / "plots.gpkg")
    frame.to_file("plots.shp")
    cli.json("acs", "estimate", *ACS.replace("gpkg", "shp").split(), "--n", 20, "--save-job", "job.toml")
    frame.assign(count=frame["count"] * 2).to_file("plots.shp")
    assert "plots.shp has changed" in cli.json("run", "job.toml")["warnings"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("command = reserves", "job.toml cannot be read"),
        ('command = "run"', "needs a line such as"),
        ('command = "grid"\nformat = 9', "later format"),
        ('command = "grid"\ncell = 9', '"cell" is out of place'),
        ('command = "grid"\n[options]\ncel = 9', "has no cel"),
        ('command = "study"\n[options]\nname = "acs"\njobs = 2', "has no jobs"),
        ('command = "study"\n[options]\nname = "acs"\nreplicates = "many"', "job.toml: Invalid value"),
        (
            'command = "grid"\n[inputs]\nboundary = "gone.shp"\n[options]\ncell = 9\n[outputs]\noutput = "a.gpkg"',
            "no such file",
        ),
    ],
)
def test_a_broken_job_gets_one_message(cli, text, message):
    Path("job.toml").write_text(text, encoding="utf-8")
    assert message in cli.refusal("run", "job.toml")
