"""A survey that runs in its field file, against the same survey run wave by wave. The maps are synthetic."""

import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import geoacs
from geoacs import GeoacsError

pytestmark = pytest.mark.filterwarnings("ignore::geoacs.GeoacsWarning")


def plots(side):
    row, column = np.indices((side, side)).reshape(2, -1)
    x, y = 500_000 + column * 100, 700_000 + row * 100
    cells = {
        "plot": [f"p{at}" for at in range(side**2)],
        "strip": row,
        "half": column < side // 2,
        "cover": np.where((row + column) % 3, "forest", "o'pen"),
        "area": 1 + column % 2,
        "old": (row == 1) & (column == 1),
    }
    return gpd.GeoDataFrame(cells, geometry=shapely.box(x, y, x + 100, y + 100), crs=32632)


def drawn(side=6, **options):
    usual = {"id": "plot", "value": ["ape", "pig"], "condition": "ape>0", "n": 3, "seed": 1}
    return geoacs.acs.draw(plots(side), **usual | options)


def opened(path):
    """As GDAL opens a GeoPackage: triggers recurse, and the spatial index's functions exist."""
    database = sqlite3.connect(path, isolation_level=None)
    database.executescript("PRAGMA recursive_triggers = 1; PRAGMA synchronous = 0")
    for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):
        database.create_function(name, 1, lambda _: 1 / 0)
    return closing(database)


def save(path, plot, **cells):
    names = ", ".join('"' + name.replace('"', '""') + '" = ?' for name in cells)
    with opened(path) as database:
        database.execute(f"UPDATE units SET {names} WHERE plot = ?", [*cells.values(), plot])


def table(path, name="units"):
    with opened(path) as database:
        return pd.read_sql(f"SELECT * FROM {name}", database)


@pytest.fixture
def crews(tmp_path, monkeypatch):
    """A survey, and a field file for each of two crews. Gives the first plots to visit."""
    monkeypatch.chdir(tmp_path)
    (survey := drawn()).to_file("survey.gpkg")
    geoacs.export("survey.gpkg", output="a.qgz")
    shutil.copy("a.gpkg", "b.gpkg")
    return survey.to_visit


def taken(*files):
    survey = geoacs.update_survey("survey.gpkg", values=list(files))
    return survey.units.set_index("plot"), " ".join(survey.warnings)


RULES = [{}, {"budget": 14}, {"until_found": 3}, {"until_found": 2, "budget": 20}]
GROWTHS = [
    {},
    {"design": "jumped"},
    {"design": "generalised", "jump_above": 2},
    {"design": "generalised", "jump_above": 1, "neighbours": "queen", "within": "half"},
    {"condition": "ape/area >= 1 or pig > 2"},
    {"condition": "ape - 0.1 * pig * 10 >= 0 and cover = forest"},
    {"condition": "pig / ape < 2"},
    {"condition": "cover != forest"},
]
STARTS = [{}, {"known": "old"}, {"primary": "strip"}, {"missing": 3}]


@pytest.mark.slow
@pytest.mark.parametrize("turn", range(len(GROWTHS)))
@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_any_saves_give_the_marks_of_the_wave_by_wave_route(turn, seed):
    rng = np.random.default_rng([turn, seed])
    rule, start = RULES[rng.choice(4, p=[0.1, 0.25, 0.4, 0.25])], STARTS[rng.integers(4)]
    survey = drawn(seed=seed, **{"n": 2} | rule | GROWTHS[turn] | start)
    with tempfile.TemporaryDirectory() as folder:
        geoacs.export(survey, output=f"{folder}/field.qgz")
        field = f"{folder}/field.gpkg"
        units = table(field)
        for _ in range(5):
            for _ in range(rng.integers(1, 8)):
                # Mostly the next plot; at times a correction, or a plot out of turn.
                waiting = units["plot"][units["status"] == "to_visit"]
                plot = rng.choice(waiting if len(waiting) and rng.random() < 0.85 else units["plot"])
                ape, pig = rng.choice([0, 1, 2, 3, np.nan], 2, p=[0.55, 0.15, 0.1, 0.15, 0.05]).tolist()
                status = "inaccessible" if rng.random() < 0.1 else "to_visit"
                save(field, str(plot), ape=ape, pig=pig, status=status)
                survey.units.loc[survey.units["plot"] == plot, ["ape", "pig", "status"]] = [ape, pig, status]
                units = table(field)
            survey = survey.next()
            assert units["status"].tolist() == survey.units["status"].tolist()
            assert units["initial"].tolist() == survey.units["initial"].tolist()
            if rule:
                ranks = {draw: rank for rank, draw in enumerate(map(str, survey.next_draws), 1)}
                expected = units[start.get("primary", "plot")].astype(str).map(ranks)
                expected = expected.where(units["status"] == "not_reached")
                np.testing.assert_array_equal(units["next_draw"].astype(float), expected.astype(float))


@pytest.mark.slow
def test_a_crew_finishes_a_survey_in_qgis_alone(system_python, cli, tmp_path):
    import rasterio

    rng, survey = np.random.default_rng(3), drawn(10, budget=55, n=4)
    apes = rng.poisson(3, 100) * (rng.random(100) < 0.3)
    truth = {f"p{at}": [int(ape), int(rng.poisson(1))] for at, ape in enumerate(apes)}
    truth[survey.to_visit[1]] = "inaccessible"
    entries = {
        plot: {"status": cells}
        if cells == "inaccessible"
        else {"ape": cells[0], "pig": cells[1], "observer": "Ayşe"}
        for plot, cells in truth.items()
    }
    Path("entries.json").write_text(json.dumps(entries), "utf-8")
    place = rasterio.Affine(600, 0, 499_900, 0, -600, 701_100)
    with rasterio.open("photo.tif", "w", "GTiff", 2, 2, 3, "EPSG:32632", place, "uint8") as photo:
        photo.write(np.broadcast_to(np.uint8([230, 240, 250])[:, None, None], (3, 2, 2)))
    survey.to_file("survey.gpkg")
    Path("out").mkdir()
    cli("export", "survey.gpkg", "-o", "out/field.qgz", "--basemap", "photo.tif")
    Path("out").rename("phone")

    crew = [
        system_python("qgis.core"),
        Path(__file__).with_name("qgis_crew.py"),
        tmp_path / "phone/field.qgz",
    ]
    offscreen = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run([*crew, "entries.json"], capture_output=True, env=offscreen)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen["form"] == ["plot", "ape", "pig", "status", "date", "observer", "notes"]
    assert sorted(seen["open"]) == sorted(seen["form"][1:])
    assert [seen["widgets"][name] for name in ("ape", "status", "date")] == [
        "TextEdit",
        "ValueMap",
        "DateTime",
    ]
    assert (seen["crs"], seen["locked"], seen["allowed"]) == ("EPSG:32632", True, [True, False])
    assert seen["layers"] == {"units": True, "basemap": True}
    assert "#e6f0fa" in seen["colours"]

    while not survey.complete:
        survey = survey.next({plot: truth[plot] for plot in survey.to_visit})
    step = json.loads(cli("acs", "next", "survey.gpkg", "--values", "phone/field.gpkg", "--json").stdout)
    assert (step["complete"], step["unused"], step["warnings"]) == (True, [], [])
    assert step["inaccessible"] == survey.inaccessible != []
    assert sorted(seen["visited"]) == sorted(survey.units["plot"][survey.units["status"] != "not_reached"])
    assert survey.workings.drawn > 4 and len(seen["visited"]) > survey.workings.drawn
    pd.testing.assert_frame_equal(
        geoacs.read_survey("survey.gpkg").estimate().estimates, survey.estimate().estimates
    )
    visits = table("survey.gpkg", "geoacs_visits")
    assert visits["date"].notna().all() and (visits["observer"] == "Ayşe").sum() == len(seen["visited"]) - 1


@pytest.mark.slow
def test_crews_in_conflict_are_named_and_logged_and_neither_wins(crews, cli):
    first, second, third = crews
    save("a.gpkg", first, ape=3, pig=0, observer="Min")
    save("b.gpkg", first, ape=5, pig=0)
    save("a.gpkg", second, ape=0, pig=1)
    save("a.gpkg", third, status="inaccessible")
    save("b.gpkg", third, ape=0, pig=0)
    step = json.loads(
        cli("acs", "next", "survey.gpkg", "--values", "a.gpkg", "--values", "b.gpkg", "--json").stdout
    )
    assert f"ape of {first} is 3 in a.gpkg (Min) but 5 in b.gpkg" in step["warnings"][0]
    assert f"pig of {third} is inaccessible in a.gpkg but 0 in b.gpkg" in step["warnings"][0]
    assert step["to_visit"] == [first, third]
    log = table("survey.gpkg", "geoacs_log").query("unit == @first and variable == 'ape'")
    assert log.dropna().set_index("conflict")["value"].to_dict() == {"a.gpkg (Min)": 3, "b.gpkg": 5}
    assert not geoacs.read_survey("survey.gpkg").warnings

    geoacs.update_survey("survey.gpkg", values={first: [4, 0], third: "inaccessible"})
    units, warnings = taken("a.gpkg", "b.gpkg")
    assert (units.loc[first, "ape"], units.loc[third, "status"], warnings) == (4, "inaccessible", "")


@pytest.mark.slow
def test_a_crew_can_correct_its_own_value_but_not_that_of_another(crews):
    plot = crews[0]
    for ape in (3, 5, 3, None, 2):
        save("a.gpkg", plot, ape=ape, pig=0)
        np.testing.assert_equal(taken("a.gpkg")[0].loc[plot, "ape"], np.nan if ape is None else ape)
    save("b.gpkg", plot, ape=7, pig=0)
    units, warnings = taken("b.gpkg")
    assert units.loc[plot, "ape"] == 2 and "2 in the survey but 7 in b.gpkg" in warnings


@pytest.mark.slow
def test_values_that_went_out_with_a_field_file_undo_no_correction(crews):
    geoacs.update_survey("survey.gpkg", values={crews[0]: [1, 1], crews[1]: "inaccessible"})
    geoacs.export("survey.gpkg", output="c.qgz")
    geoacs.update_survey("survey.gpkg", values={crews[0]: [0, 1]})
    save("c.gpkg", crews[0], notes="steep")
    save("c.gpkg", crews[1], ape=0, pig=0, status="visited")
    units, warnings = taken("c.gpkg")
    assert (units.loc[crews[0], "ape"], units.loc[crews[1], "status"], warnings) == (0, "visited", "")
    assert table("survey.gpkg", "geoacs_visits")["notes"].dropna().tolist() == ["steep"]


@pytest.mark.slow
def test_tables_of_one_step_can_be_in_conflict_too(crews):
    for name, ape in (("a.csv", 1), ("b.csv", 2)):
        pd.DataFrame({"plot": crews[:2], "ape": [ape, 0], "pig": 0}).to_csv(name, index=False)
    units, warnings = taken("a.csv", "b.csv", "a.gpkg")
    assert units.loc[crews[:2], "status"].tolist() == ["to_visit", "visited"]
    assert "1 in a.csv but 2 in b.csv" in warnings


@pytest.mark.slow
@pytest.mark.parametrize("other", [{"seed": 2}, {"budget": 20}, {"condition": "ape>1"}, "next year"])
def test_the_field_file_of_another_survey_is_refused(crews, other):
    survey = geoacs.acs.draw(plots(6), repeat=drawn()) if other == "next year" else drawn(**other)
    geoacs.export(survey, output="other.qgz")
    before = Path("survey.gpkg").read_bytes()
    with pytest.raises(GeoacsError, match=r"other\.gpkg is the field file of another survey"):
        taken("a.gpkg", "other.gpkg")
    assert Path("survey.gpkg").read_bytes() == before


def zipped(name, *files):
    """A project's folder as QField sends it, with its base map."""
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("project/a_basemap.tif", b"II*")
        for file in files:
            archive.write(file, f"project/{file}")
    return name


def test_a_zipped_folder_is_checked_as_its_field_file_is(crews, cli):
    save("a.gpkg", crews[0], ape=3, pig=0)
    taken("a.gpkg")
    with opened("b.gpkg") as device:  # still open, so that the save is in the log alone
        device.execute("PRAGMA journal_mode = WAL")
        device.execute("UPDATE units SET ape = 5, pig = 0 WHERE plot = ?", crews[:1])
        whole, bare = zipped("b.zip", "b.gpkg", "b.gpkg-wal"), zipped("bare.zip", "b.gpkg")
    units, warnings = taken(whole)
    assert units.loc[crews[0], "ape"] == 3 and "3 in the survey but 5 in b.zip/project/b.gpkg" in warnings
    assert "holds nothing that was entered after the export" in taken(bare)[1]
    geoacs.export(drawn(seed=2), output="other.qgz")
    other = zipped("other.zip", "other.gpkg")
    assert "field file of another survey" in cli.refusal("acs", "next", "survey.gpkg", "--values", other)


def test_a_field_file_is_not_estimated_without_its_design(crews, cli):
    assert "is a field file. Take it into its survey" in cli.refusal("acs", "estimate", "a.gpkg")


def test_a_base_map_that_lies_elsewhere_is_named(tmp_path):
    roads = plots(2).boundary
    with pytest.warns(geoacs.GeoacsWarning, match="lies elsewhere than the units"):
        geoacs.export(drawn(), output=tmp_path / "a.qgz", basemap=roads.translate(9000).to_frame())


@pytest.mark.slow
def test_a_field_file_with_work_in_it_is_kept(crews):
    geoacs.export("survey.gpkg", output="a.qgz", overwrite=True)
    assert not Path("a.kept-1.gpkg").exists()
    save("a.gpkg", crews[0], notes="only a note")
    with pytest.raises(GeoacsError, match=r"b\.gpkg already exists"):
        geoacs.export("survey.gpkg", output="b.qgz")
    with pytest.raises(GeoacsError, match="is an input"):
        geoacs.export("survey.gpkg", output="survey.qgz", overwrite=True)
    geoacs.export("survey.gpkg", output="a.qgz", overwrite=True)
    assert table("a.kept-1.gpkg")["notes"].dropna().tolist() == ["only a note"]
    with (
        opened("a.gpkg") as database,
        pytest.raises(sqlite3.IntegrityError, match="cannot be added or deleted"),
    ):
        database.execute("DELETE FROM units")


@pytest.mark.parametrize("design", ["interpolated", "none"])
def test_other_designs_are_refused_by_name(tmp_path, design):
    with pytest.raises(GeoacsError, match=f"has the design {design}"):
        geoacs.export(drawn(design=design, value="ape"), output=tmp_path / "field.qgz")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    odd = "n\"); DROP TABLE units; -- <b>&'{x}"
    frame = plots(4).assign(notes="ours", fid=7, date=1, meets=2)
    survey = geoacs.acs.draw(frame, id="plot", value=odd, condition=">0", n=2, budget=9, seed=1)
    survey.to_file(tmp_path / "survey.gpkg")
    geoacs.export(survey, output=tmp_path / "a & b.qgz", basemap=frame.iloc[:2])
    save(field := tmp_path / "a & b.gpkg", survey.to_visit[0], **{odd: 2})
    expected = survey.next({survey.to_visit[0]: 2}).to_visit
    assert table(field).query("status == 'to_visit'")["plot"].tolist() == expected
    assert geoacs.update_survey(tmp_path / "survey.gpkg", values=field).to_visit == expected
    project = ElementTree.fromstring(zipfile.ZipFile(tmp_path / "a & b.qgz").read("field.qgs"))
    assert odd in [each.get("name") for each in project.iter("attributeEditorField")]
    assert [each.text for each in project.iter("layername")] == ["units", "basemap_polygon"]


@pytest.mark.parametrize("ending", [".csv", ".gpx", pytest.param(".pdf", marks=pytest.mark.slow)])
def test_a_list_carries_the_next_draws_by_rank(tmp_path, ending):
    survey = drawn(budget=20)
    rows = geoacs.export(survey, output=(path := tmp_path / f"list{ending}"))
    assert rows["plot"].tolist() == survey.to_visit + survey.next_draws
    assert rows["next_draw"].dropna().tolist() == list(range(1, 11))
    if ending == ".gpx":  # its waypoints are no finds
        assert survey.next(points=geoacs.read_frame(path), visited=[]).units["ape"].isna().all()
    if ending == ".csv":
        sheet = geoacs.read_table(path)
        assert survey.next(visited=sheet).units["ape"].notna().sum() == 3
        filled = survey.next(sheet.assign(ape=0, pig=0))
        assert filled.units["ape"].notna().sum() == 13 and not filled.warnings
