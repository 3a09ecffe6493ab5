"""Every command accounts for its inputs, and its figures depend on neither names nor unused columns.

All data here are synthetic.
"""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import geoacs
from geoacs.cli import main
from geoacs.core.origin import origin_of
from geoacs.options import COMMANDS
from geoacs.report.reading import reading_lines

CRS = "--crs EPSG:32636"
MODEL = "--model exponential --psill 4 --nugget 1 --range 300"
ACS = f"frame.csv {CRS} --id id --condition >0"
LOGS = f"collars.csv {CRS} --intervals logs.csv --quality ash"
PLAN = f"strata build frame.csv {CRS} --pred cover --strata 2 --n 24 --seed 1 -o plan.gpkg"
SURVEY = f"acs draw {ACS} --value found --n 6 --seed 1 -o survey.gpkg"
# The last command of each is the one that is judged.
JOBS = {
    "frame": [f"frame frame.csv {CRS} --size cover --min-size 40 --max-size 100 --within outline.gpkg"],
    "grid": ["grid outline.gpkg --cell 200 -o out.gpkg"],
    "acs estimate": [
        f"acs estimate {ACS} --value count --initial-column first --strata group --within group"
    ],
    "acs estimate points": [f"acs estimate {ACS} --value nests --initial-column first --points pilot.csv"],
    "acs plan": [f"acs plan {ACS} --values counts.csv --value found --n 12 --strata group --replicates 0"],
    "acs draw": [SURVEY],
    "acs next": [SURVEY, "acs next survey.gpkg --values counts.csv"],
    "krige": [f"krige pilot.csv {CRS} --value rent --onto frame.csv {MODEL} --seed 1"],
    "strata build": [
        f"strata build frame.csv {CRS} --samples pilot.csv --value rent {MODEL} --strata 2 --n 12 --seed 1"
    ],
    "strata build by": [f"strata build frame.csv {CRS} --pred cover --by group --strata 1 --n 16 --seed 1"],
    "strata estimate": [PLAN, "strata estimate plan.gpkg --values answers.csv --value income --by group"],
    "strata small-areas": [
        PLAN,
        "strata small-areas plan.gpkg --values answers.csv --value income --by group --seed 1",
    ],
    "strata next": [f"{PLAN} --rotation 2", f"strata next plan.gpkg --frame frame.csv {CRS} --seed 1"],
    "reserves": [
        f"reserves {LOGS} --where rock=coal --surveys dips.csv --boundary outline.gpkg --methods polygonal"
    ],
    "reserves by": [f"reserves {LOGS} --by seam --methods polygonal"],
    "blocks": [
        f"blocks {LOGS} --where rock=coal --block-size 200 --realisations 2 --model spherical --seed 1"
    ],
    "drill": [f"drill {LOGS} --where rock=coal --holes 1 {MODEL} --seed 1"],
    "export": [PLAN, "export plan.gpkg -o list.csv"],
}
WITHOUT_INPUTS = {"demo", "study"}
LOOKALIKES = [
    "1.1",
    "1.10",
    "1.100",
    "01",
    "1",
    "001",
    "1.0",
    "NA",
    "1e0",
    "2.001",
    "2,001",
    "10",
    "1E1",
    "nan",
]
PLAIN_IDS, PLAIN_GROUPS = [f"u{number}" for number in range(64)], list("ABCD")
# Keys that hold names or text, or that say how a run went.
NO_FIGURES = {"reading", "warnings", "written", "seed", "columns"}


def write_inputs(ids=PLAIN_IDS, groups=PLAIN_GROUPS, extra=None, gaps=()):
    """Writes the files, and returns each one's number of rows. The rows in ``gaps`` lack a value."""
    rng, ids, groups, number = np.random.default_rng(3), np.array(ids), np.array(groups), np.arange(64)
    x, y = np.divmod(number, 8) * np.array([[100], [100]]) + [[500_000], [4_400_000]]
    count, blank = np.where(rng.random(64) < 0.2, rng.integers(1, 9, 64), 0), np.isin(number, gaps)
    frame = {"id": ids, "x": x, "y": y, "count": count, "cover": rng.uniform(5, 20, 64).round(1)}
    holes = pd.DataFrame({"id": ids, "x": x + rng.integers(-30, 30, 64), "y": y + rng.integers(-30, 30, 64)})[
        ::3
    ]
    logs = pd.DataFrame(
        {
            "id": holes["id"].repeat(2),
            "from": np.tile([10, 20], len(holes)),
            "seam": np.tile(groups[:2], len(holes)),
            "rock": np.tile(["coal", "shale"], len(holes)),
            "ash": rng.uniform(10, 30, 2 * len(holes)).round(1),
        }
    )
    tables = {
        "frame.csv": pd.DataFrame({**frame, "group": groups[number // 16], "first": (number % 5 == 0) * 1}),
        "counts.csv": pd.DataFrame({"id": ids, "found": count}),
        "answers.csv": pd.DataFrame(
            {"id": ids, "income": np.where(blank, np.nan, rng.integers(100, 400, 64))}
        ),
        "pilot.csv": holes.assign(rent=np.where(blank, np.nan, rng.integers(20, 40, 64))[::3]),
        "collars.csv": holes,
        "logs.csv": logs.assign(to=logs["from"] + rng.uniform(1, 4, len(logs)).round(1))[~blank[: len(logs)]],
        "dips.csv": holes[["id"]].assign(depth=0, dip=-90, azimuth=0),
        "outline.gpkg": gpd.GeoDataFrame(
            geometry=[shapely.box(499_950, 4_399_950, 500_750, 4_400_750)], crs=32636
        ),
    }
    for name, table in tables.items():
        if extra:
            table = table.copy()
            table.insert(min(extra[0], len(table.columns)), "zz_spare", np.resize(extra[1], len(table)))
        table.to_csv(name, index=False) if name.endswith(".csv") else table.to_file(name)
    return {name: len(table) for name, table in tables.items()}


def run(job, folder, **inputs):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with chdir(folder):
        rows = write_inputs(**inputs)
        for words in JOBS[job]:
            outcome = CliRunner().invoke(main, [*words.split(), "--json"], catch_exceptions=False)
            assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout), rows


def figures(printed, path=""):
    """Each number under its path, and the length of each list of names."""
    if isinstance(printed, dict):
        kept = {key: item for key, item in printed.items() if key not in NO_FIGURES}
        return [each for key, item in kept.items() for each in figures(item, f"{path}.{key}")]
    if isinstance(printed, list):
        return [(path, len(printed)), *(each for item in printed for each in figures(item, path))]
    is_name = path.rpartition(".")[2] in {"domain", "group", "name", "seam", "to_visit", "id", "stratum"}
    return [(path, float(f"{printed:.9g}"))] if isinstance(printed, int | float) and not is_name else []


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    found = {}

    def of(job):
        if job not in found:
            found[job] = sorted(figures(run(job, tmp_path_factory.mktemp("plain"))[0]))
        assert found[job]
        return found[job]

    return of


def test_every_command_is_among_the_jobs():
    assert {command.name for command in COMMANDS} - WITHOUT_INPUTS - {"run"} <= {*JOBS}


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
@settings(max_examples=3)
@given(gaps=st.sets(st.integers(0, 63), min_size=1, max_size=6))
def test_the_account_adds_up_to_the_rows_of_each_file(tmp_path, job, gaps):
    printed, rows = run(job, tmp_path / "job", gaps=sorted(gaps))
    words = JOBS[job][-1].split()
    named = {
        word for before, word in zip(["", *words], words, strict=False) if before != "-o" and "." in word
    }
    assert {each["file"] for each in printed["reading"]} == named
    for each in printed["reading"]:
        assert each["rows"] == rows.get(each["file"], each["rows"])
        assert each["used"] + sum(each["left_out"].values()) == each["rows"]
        assert min([each["used"], *each["left_out"].values()]) >= 0
        assert "unexplained" not in each["left_out"]
        assert all(column["taken_for"] != "an input" for column in each["columns"].values()), each


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
@settings(max_examples=4)
@given(names=st.permutations(LOOKALIKES), numeric=st.booleans())
def test_renaming_ids_and_groups_to_lookalikes_changes_no_figure(tmp_path, plain, job, names, numeric):
    rest = [f"{number // 2 + 3}.5{'0' * (number % 2)}" if numeric else f"u{number}" for number in range(64)]
    # Holes are every third unit.
    ids = [names[at // 3] if at % 3 == 0 and at // 3 < len(names) else rest[at] for at in range(64)]
    printed, _ = run(job, tmp_path / "job", ids=ids, groups=names[:4])
    assert sorted(figures(printed)) == plain(job)


ANYTHING = st.one_of(
    st.sampled_from(
        ["1,234", "1.234", "7,2", "-9999", "NA", "", "total", "m", '"', "=1+1", "2020-01-31", "a;b", "۱۲"]
    ),
    st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=6),
    st.floats().map(str),
)


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
@settings(max_examples=4)
@given(place=st.integers(0, 9), cells=st.lists(ANYTHING, min_size=2, max_size=5, unique=True))
def test_a_column_of_anything_changes_no_figure(tmp_path, plain, job, place, cells):
    printed, _ = run(job, tmp_path / "job", extra=(place, cells))
    assert sorted(figures(printed)) == plain(job)


@pytest.mark.slow
def test_the_terminal_the_report_the_file_and_python_give_one_account(cli):
    write_inputs(gaps=[0, 3])
    pilot = pd.read_csv("pilot.csv")
    pilot.loc[5, "rent"], pilot.loc[6, "rent"] = 77, -66
    Path("pilot.csv").write_text(pilot.to_csv(index=False) + "total,,,600\n", encoding="utf-8")
    words = [*JOBS["krige"][0].split(), "--missing", "rent=-66"]
    least = pilot["rent"][pilot["rent"] > 0].min()

    printed = cli(*words, "-o", "out.gpkg", "--report", "out.html").stdout
    assert (
        f"Read pilot.csv: 23 rows, 19 used (a summary row: 1, no value: 3); rent {least:.0f} to 77 (3 blank)."
        in printed
    )
    assert "Read frame.csv: 64 rows, all used." in printed
    samples, _ = cli.json(*words)["reading"]
    rent = samples["columns"]["rent"]
    assert (rent["taken_for"], rent["least"], rent["greatest"], rent["blanks"]) == ("--value", least, 77, 3)
    assert (samples["columns"]["x"]["taken_for"], samples["unused_columns"]) == ("the x coordinate", ["id"])
    stored = pyogrio.read_dataframe("out.gpkg", layer="reading").iloc[0]
    assert (stored["used"], json.loads(stored["columns"])) == (19, samples["columns"])
    assert f'<td class="left">{least:.0f} to 77</td>' in Path("out.html").read_text(encoding="utf-8")
    maps = [geoacs.read_frame(name, crs=32636) for name in ("pilot.csv", "frame.csv")]
    result = geoacs.krige(maps[0], onto=maps[1], value="rent", missing={"rent": -66})
    assert result.to_dict()["reading"][0] == samples
    assert origin_of(maps[0]).mark is None


@pytest.fixture
def kids(cli):
    """Estimates the children of a sample, whose answers and ages repeat these."""
    write_inputs()
    cli.json(*PLAN.split())
    ids = pyogrio.read_dataframe("plan.gpkg", layer="sample")["id"]

    def words(answers, suffix=".csv"):
        table = pd.DataFrame({"id": ids, "kids": np.resize(answers, 24), "age": np.resize([66, 88], 24)})
        (table.to_csv if suffix == ".csv" else table.to_excel)(f"r{suffix}", index=False)
        return ["strata", "estimate", "plan.gpkg", "--values", f"r{suffix}", "--value", "kids,age"]

    return words


@pytest.mark.parametrize(
    ("codes", "suffix"), [((-66, -88), ".csv"), ((-1, -2), ".xlsx"), ((-97, -998), ".csv")]
)
def test_several_negative_codes_are_named_and_can_be_declared_for_one_column(cli, kids, codes, suffix):
    words = kids([2, 2, codes[0], 2, 2, codes[1]], suffix)
    assert any("may be a code" in warning for warning in cli.json(*words)["warnings"])
    found = cli.json(*words, "--missing", "kids={},{},66".format(*codes), "--missing=-5")
    assert found["mean"] == pytest.approx(2)
    assert 66 < found["estimates"][-1]["mean"] < 88  # the other column keeps its 66
    assert not any("code" in warning for warning in found["warnings"])


@pytest.mark.parametrize("code", [-999999999, -99999999, -99999999999])
def test_a_long_run_of_nines_is_refused(cli, kids, code):
    assert f"--missing={code}" in cli.refusal(*kids([1, 3, 2, 5, code]))
    pilot = pd.read_csv("pilot.csv")
    pilot.assign(rent=pilot["rent"].mask(pilot.index == 4, code)).to_csv("pilot.csv", index=False)
    assert f"--missing={code}" in cli.refusal(*JOBS["krige"][0].split())


def test_codes_for_a_column_that_no_file_has_are_named(cli, kids):
    found = cli.json(*kids([1, 2]), "--missing", "kid=-66")
    assert any('--missing names "kid"' in warning for warning in found["warnings"])


def test_the_faults_of_several_columns_come_in_one_run(cli):
    write_inputs()
    pilot = pd.read_csv("pilot.csv", dtype=str).assign(cover="7")
    pilot.loc[1, "rent"], pilot.loc[2, "cover"] = "?", "7 m"
    pilot.to_csv("pilot.csv", index=False)
    refusal = cli.refusal(*JOBS["krige"][0].split(), "--trend", "cover")
    assert '"?" in row 3' in refusal
    assert '"7 m" in row 4' in refusal


def test_where_chooses_the_samples_to_krige(cli):
    write_inputs()
    pilot = pd.read_csv("pilot.csv").assign(year=np.resize([2025, 2026], 22))
    pilot.assign(rent=pilot["rent"].where(pilot["year"] == 2026, -9999)).to_csv("both.csv", index=False)
    pilot[pilot["year"] == 2026].to_csv("pilot.csv", index=False)
    words = JOBS["krige"][0]
    chosen = cli.json(*words.replace("pilot", "both").split(), "--where", "year=2026")
    assert figures(chosen) == figures(cli.json(*words.split()))
    assert chosen["reading"][0]["left_out"] == {"failed --where": 11}


def test_coordinates_have_a_range_and_two_layers_of_one_file_are_told_apart(cli):
    pd.DataFrame({"x": range(30), "y": np.arange(30) % 7 * 1.5, "v": range(1, 31)}).to_csv(
        "a.csv", index=False
    )
    (read,) = cli.json("strata", "build", "a.csv", "--pred=v", "--strata=2", "--n=8", "-o", "p.gpkg")[
        "reading"
    ]
    assert [(read["columns"][axis]["least"], read["columns"][axis]["greatest"]) for axis in "xy"] == [
        (0, 29),
        (0, 9),
    ]
    twice = pd.DataFrame([read | {"input": "sample"}, read | {"input": "units"}])
    assert [line.split(":")[0] for line in reading_lines(twice)] == [
        "Read a.csv (sample)",
        "Read a.csv (units)",
    ]
