"""Lists that lose nothing, longitudes at 180°, full disks, wide layers and killed jobs. All inputs are synthetic."""

import gc
import json
import re
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import psutil
import pyogrio
import pytest
import rasterio
import shapely
from pyproj import Geod

import geoacs
from geoacs.io import write_geopackage, write_geotiff
from geoacs.io.writing import geopackage
from geoacs.spatial.cells import unit_polygons

MAPS = ("gpx", "kml", "geojson")


def plots(count=6, **columns):
    x = 500_000 + 100 * np.arange(count)
    shapes = shapely.box(x, 4e6, x + 100, 4e6 + 100)
    return gpd.GeoDataFrame({"id": np.arange(count) + 1, **columns}, geometry=shapes, crs=32636)


def survey_of(frame, n=None):
    return geoacs.acs.draw(frame, value="v", condition=">0", n=n or len(frame), seed=1)


def rewrite(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new, 1), "utf-8")


def test_a_corrected_value_is_kept(cli, case):
    case("export-erases-correction")
    corrected = Path("corrected.csv").read_bytes()
    again = ("export", "survey.gpkg", "--visited", "-o", "corrected.csv", "--overwrite")
    assert "corrected.kept-1.csv" in cli.json(*again)["warnings"][0]
    assert Path("corrected.kept-1.csv").read_bytes() == corrected
    assert cli.json(*again)["warnings"] == []


@pytest.mark.parametrize("edit", ["cell", "sheet", "comment", None])
def test_a_workbook_is_kept_if_it_was_edited_and_not_if_it_was_only_saved(cli, edit):
    frame = plots(30, owner=["Ali", None] * 15, guess=np.arange(30) / 7)
    geoacs.strata.build(frame, pred="guess", strata=2, n=8, seed=1).to_file("plan.gpkg")
    cli.json(*(again := ("export", "plan.gpkg", "-o", "crew.xlsx", "--overwrite")))
    book = openpyxl.load_workbook("crew.xlsx")
    if edit == "cell":
        book.active["D2"] = "Ayşe"
    elif edit == "sheet":
        book.create_sheet("notes")["A1"] = "dog at 7"
    elif edit == "comment":
        book.active["A2"].comment = openpyxl.comments.Comment("moved", "crew")
    book.save("crew.xlsx")
    cli.json(*again)
    assert Path("crew.kept-1.xlsx").exists() == bool(edit)


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("gpx", "</gpx>", '<wpt lat="36.1" lon="33"><name>nest</name></wpt></gpx>'),
        (
            "kml",
            "</Folder>",
            "<Placemark><Point><coordinates>33,36</coordinates></Point></Placemark></Folder>",
        ),
        ("geojson", '"v": null', '"v": 3'),
        ("csv", "to_visit", "flooded"),
    ],
)
def test_a_list_that_the_crew_added_to_is_kept(cli, kind, old, new):
    survey_of(plots()).to_file("survey.gpkg")
    cli.json(*(again := ("export", "survey.gpkg", "-o", f"list.{kind}", "--overwrite")))
    rewrite(f"list.{kind}", old, new)
    cli.json(*again)
    assert new in Path(f"list.kept-1.{kind}").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*MAPS, "csv", "xlsx"])
def test_each_days_list_replaces_the_last_in_silence(cli, kind):
    survey_of(plots(20), 3).to_file("survey.gpkg")
    again = ("export", "survey.gpkg", "-o", f"list.{kind}", "--overwrite")
    cli.json(*again)
    pd.DataFrame({"id": cli.json("acs", "next", "survey.gpkg")["to_visit"][:2], "v": 1}).to_csv(
        "day.csv", index=False
    )
    cli.json("acs", "next", "survey.gpkg", "--values", "day.csv")
    assert cli.json(*again)["warnings"] == cli.json(*again, "--visited")["warnings"] == []


def test_outlines_for_odk_are_polygons(cli, case):
    case("odk-outlines")
    cli.json("export", "island_survey.gpkg", "--outlines", "-o", "a.geojson")
    features = json.loads(Path("a.geojson").read_text("utf-8"))["features"]
    assert [each["geometry"]["type"] for each in features] == ["Polygon"] * 4


def test_odk_gets_the_largest_part_and_other_formats_get_all(cli):
    frame = plots(3)
    main = frame.geometry[1]
    frame.loc[1, "geometry"] = shapely.MultiPolygon([shapely.box(5e5, 4000200, 500010, 4000210), main])
    survey_of(frame).to_file("survey.gpkg")
    (warning,) = cli.json("export", "survey.gpkg", "--outlines", "-o", "a.geojson")["warnings"]
    assert "largest part is given for 1 unit: 2." in warning
    assert cli.json("export", "survey.gpkg", "--outlines", "-o", "a.kml")["warnings"] == []
    for kind, area in (("geojson", 10_000), ("kml", 10_100)):
        assert pyogrio.read_dataframe(f"a.{kind}").to_crs(frame.crs).area[1] == pytest.approx(area, abs=1)


@pytest.mark.parametrize("kind", [*MAPS, "csv", "xlsx"])
def test_a_phone_number_keeps_its_digits(cli, kind):
    geoacs.export(survey_of(plots(2, phone=[905321234567, np.nan])), output=f"a.{kind}")
    if kind == "xlsx":
        cell = openpyxl.load_workbook("a.xlsx").active["D2"]
        assert (cell.value, cell.number_format) == (905321234567, "0")
    else:
        assert "905321234567" in Path(f"a.{kind}").read_text("utf-8")


def test_grid_and_export_account_for_their_rows(cli):
    gpd.GeoSeries([shapely.box(5e5, 4e6, 500500, 4000200), shapely.Point(5e5, 4e6)], crs=32636).to_file(
        "b.geojson"
    )
    (read,) = cli.json("grid", "b.geojson", "--cell", 100, "-o", "cells.gpkg")["reading"]
    assert (read["file"], read["rows"], read["used"], [*read["left_out"].values()]) == (
        "b.geojson",
        2,
        1,
        [1],
    )
    assert pyogrio.read_dataframe("cells.gpkg", layer="reading")["rows"].tolist() == [2]
    cli.json("acs", "draw", "cells.gpkg", "--value", "v", "--condition", ">0", "--n", 3, "-o", "survey.gpkg")
    (read,) = cli.json("export", "survey.gpkg", "-o", "a.gpx")["reading"]
    assert (read["file"], read["rows"], read["used"]) == ("survey.gpkg", 10, 3)
    assert (read["left_out"], read["columns"]["id"]["taken_for"]) == ({"not in the sample": 7}, "the id")
    assert read["columns"]["area"]["greatest"] == pytest.approx(10_000)


ACROSS = shapely.Polygon([(179.5, -17), (-179.5, -17), (-179.5, -16.5), (179.5, -16.5)])
AREA = abs(Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(0, -17, 1, -16.5).segmentize(0.001))[0])


def test_a_boundary_crosses_180_the_short_way(cli, case):
    case("grid-antimeridian")
    assert "cross 180°" in cli.json("grid", "b.geojson", "--cell", 25000, "-o", "cells.gpkg")["warnings"][0]
    assert geoacs.read_frame("cells.gpkg")["area"].sum() == pytest.approx(AREA, rel=1e-6)


def test_so_do_a_track_and_a_unit_but_not_the_whole_world():
    track = gpd.GeoDataFrame(geometry=[ACROSS.exterior], crs=4326)
    assert geoacs.make_grid(track, cell=25000, hexagons=True)["area"].sum() == pytest.approx(AREA, rel=1e-6)
    shapes = [ACROSS, shapely.box(-179.5, -17, -179, -16.5), shapely.box(179, -17, 179.5, -16.5)]
    frame = gpd.GeoDataFrame({"id": [1, 2, 3], "v": [1, 1, 0]}, geometry=shapes, crs=4326)
    assert geoacs.acs.estimate(frame, id="id", value="v", condition=">0", initial=[1, 2]).final_size == 3
    belt = gpd.GeoDataFrame(geometry=[shapely.box(-180, -10, 180, 10)], crs=4326)
    assert unit_polygons(belt)[0].area == 7200


@pytest.mark.parametrize("kind", ["csv", "gpx"])
def test_exported_longitudes_run_from_minus_180_to_180(cli, case, kind):
    case("sheet-longitude")
    cli.json("grid", "b.geojson", "--cell", 4000, "-o", "cells.gpkg")
    cli.json("acs", "draw", "cells.gpkg", "--value", "v", "--condition", ">0", "--n", 18, "-o", "survey.gpkg")
    cli.json("export", "survey.gpkg", "-o", f"a.{kind}")
    found = re.findall(r'(?: lon="|\n\d+,)(-?[\d.]+)', Path(f"a.{kind}").read_text("utf-8"))
    assert len(found) == 18
    assert all(179.9 < abs(float(each)) <= 180 for each in found)


@pytest.mark.parametrize(("crs", "kind"), [(4326, "kml"), (32760, "kml"), (32760, "geojson")])
def test_an_outline_across_180_is_cut_there(cli, crs, kind):
    shapes = gpd.GeoSeries(shapely.box([179.97, 180.01], -17, [180.01, 180.05], -16.9), crs=4326)
    geoacs.export(survey_of(gpd.GeoDataFrame(geometry=shapes.to_crs(crs))), output=f"a.{kind}", outlines=True)
    found = pyogrio.read_dataframe(f"a.{kind}").geometry.to_numpy()
    assert shapely.area(found) == pytest.approx([0.004 if kind == "kml" else 0.003, 0.004], rel=1e-5)
    assert np.abs(shapely.bounds(found)).max() == 180


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def fails_whole(write, path, shortfalls):
    write(path)
    size = path.stat().st_size
    path.unlink()
    for shortfall in shortfalls:
        with (
            room_for(size - shortfall),
            pytest.raises(geoacs.GeoacsError, match=r"cannot be written.*free space"),
        ):
            write(path)
        assert not list(path.parent.iterdir())


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", [*MAPS, "csv", "xlsx"])
def test_a_list_with_no_room_is_one_error_and_no_file(tmp_path, kind):
    survey = survey_of(plots(150))
    fails_whole(lambda path: geoacs.export(survey, output=path), tmp_path / f"a.{kind}", [20, 4000])
    gc.collect()


def test_a_geopackage_with_no_room_for_its_index_is_no_file(tmp_path):
    layers = {"units": plots(3000)}
    fails_whole(
        lambda path: write_geopackage(path, layers, run={}), tmp_path / "a.gpkg", [20, 50_000, 500_000]
    )


def test_a_raster_with_no_room_is_no_file(tmp_path):
    placing = {"crs": 32636, "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6), "dtype": "float32"}
    with rasterio.open(tmp_path / "in.tif", "w", "GTiff", 40, 40, 1, **placing) as raster:
        raster.write(np.random.default_rng(1).random((1, 40, 40)))
    frame = geoacs.read_frame(tmp_path / "in.tif")
    (tmp_path / "out").mkdir()
    fails_whole(
        lambda path: write_geotiff(path, frame, [frame.columns[0]]), tmp_path / "out/a.tif", [20, 4000]
    )


def wide(count):
    return plots(4, **{f"q{number}": number + np.arange(4) for number in range(count)})


@pytest.mark.slow
def test_a_layer_wider_than_a_geopackage_goes_on_in_a_table(tmp_path):
    frame = wide(2010)
    with pytest.warns(UserWarning, match="2,011 columns.*units_more_1"):
        write_geopackage(tmp_path / "a.gpkg", {"units": frame}, run={})
    parts = [pyogrio.read_dataframe(tmp_path / "a.gpkg", layer=name) for name in ("units", "units_more_1")]
    assert pd.concat(parts, axis=1)[frame.columns].equals(frame)


def test_a_wide_estimate_is_exported_whole_and_a_wide_survey_is_refused(cli, monkeypatch):
    monkeypatch.setattr(geopackage, "_MOST_FIELDS", 20)
    frame = wide(50).assign(v=1)
    estimate = geoacs.acs.estimate(frame, id="id", value="v", condition=">0", initial=[1, 2])
    estimate.to_file("result.gpkg")
    stored, direct = geoacs.export("result.gpkg", output="a.csv"), geoacs.export(estimate, output="b.csv")
    pd.testing.assert_frame_equal(stored, direct, check_like=True, check_dtype=False)
    with pytest.raises(geoacs.GeoacsError, match="Remove the columns"):
        survey_of(wide(50)).to_file("survey.gpkg")
    assert not Path("survey.gpkg").exists()


JOB = """
import time
from geoacs.core.executors import local_processes
with local_processes(2) as pool:
    pool.submit(time.sleep, 600)
    pool.submit(int).result()
    print("busy", flush=True)
    time.sleep(600)
"""


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_workers_end_with_their_command(stop):
    with subprocess.Popen(
        [sys.executable, "-c", JOB], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as job:
        assert job.stdout.readline().strip() == b"busy"
        workers = psutil.Process(job.pid).children(recursive=True)
        getattr(job, stop)()
        try:
            assert len(workers) >= 2
            job.communicate(timeout=60)  # which waits for every process that shares the pipe
        finally:
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
