"""GeoPackages, and writing all or nothing."""

import sqlite3
import subprocess
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pyogrio
import pytest
from shapely import MultiPolygon, box

import geoacs
from geoacs import GeoacsError
from geoacs.io import all_or_nothing, check_target, read_frame, read_run, write_geopackage

RUN = {"command": "acs estimate", "seed": 7, "options": {"value": "kül'); --", "n": np.int64(3)}}
VALIDATOR = "osgeo_utils.samples.validate_gpkg"


def query(path, sql):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(sql).fetchall()


@pytest.fixture
def awkward(squares):
    squares.loc[1, "geometry"] = MultiPolygon([box(1, 0, 2, 1), box(5, 5, 6, 6)])
    return squares.set_axis(pd.Index(["c", "b", "a"], name="plot")).assign(
        fid=[30, 10, 10],
        geom=["x", "y", None],
        Ash=[1, 2, 3],
        count=pd.array([2**53 + 1, None, 3], dtype="Int64"),
        role=pd.Categorical(["edge", None, "edge"]),
        mixed=[1, "two", [3]],
        nothing=None,
        half=np.float16([0.5, 1, 2]),
        huge=np.uint64([2**64 - 1, 0, 1]),
        flag=[True, None, False],
        money=Decimal("1.50"),
        when=pd.Timestamp("2024-02-01 10:00", tz="Asia/Tehran"),
        day=pd.Timestamp("2024-02-01"),
        centre=lambda frame: frame.centroid,
        **{'a "b"; --': 1},
    )


def test_every_row_column_and_geometry_is_kept_in_order(tmp_path, awkward):
    before = awkward.copy()
    write_geopackage(
        tmp_path / "a.gpkg", {"estimates": pd.DataFrame({"mean": [1.5]}), "units": awkward}, run=RUN
    )
    pd.testing.assert_frame_equal(awkward, before)
    back = read_frame(tmp_path / "a.gpkg")
    assert len(back.columns) == len(awkward.columns) + 1
    assert list(back["plot"]) == ["c", "b", "a"]
    assert list(back["fid"]) == [30, 10, 10]
    assert list(back["geom"].fillna("")) == ["x", "y", ""]
    assert (list(back["ash"]), list(back["Ash_2"])) == ([7.5, 12, 30.25], [1, 2, 3])
    assert back["count"].tolist() == [2**53 + 1, pd.NA, 3]
    assert back["flag"].tolist() == [True, pd.NA, False]
    assert list(back["role"].fillna("")) == ["edge", "", "edge"]
    assert back["huge"][0] == str(2**64 - 1)
    assert back["when"][0] == pd.Timestamp("2024-02-01 06:30", tz="UTC")
    assert back.crs == awkward.crs
    assert back.geom_equals(awkward, align=False).all()
    assert query(tmp_path / "a.gpkg", "PRAGMA user_version") == [(10300,)]


@pytest.mark.slow
def test_gdals_validator_accepts_the_file(tmp_path, awkward, squares, system_python):
    validator = [system_python(VALIDATOR), "-m", VALIDATOR]
    layers = {
        "units": awkward,
        "none": squares[:0],
        "local": squares.set_crs(None, allow_override=True),
        "high": squares.set_geometry(squares.force_3d(5)),
        "estimates": pd.DataFrame({"mean": [np.nan]}),
    }
    write_geopackage(tmp_path / "a.gpkg", layers, run=RUN, styles={"units": "<qgis/>"})
    checked = subprocess.run([*validator, tmp_path / "a.gpkg"], capture_output=True, text=True)
    assert (checked.returncode, checked.stdout, checked.stderr) == (0, "", "")


def test_a_style_is_the_default_of_its_layers_geometry_column(tmp_path, awkward):
    write_geopackage(tmp_path / "a.gpkg", {"units": awkward}, run=RUN, styles={"units": "<q a='ş'/>"})
    assert query(
        tmp_path / "a.gpkg",
        "SELECT styleQML, useAsDefault FROM layer_styles JOIN gpkg_geometry_columns"
        " ON f_table_name = table_name AND f_geometry_column = column_name",
    ) == [("<q a='ş'/>", 1)]


@pytest.mark.parametrize("seed", [None, 7, 2**62 + 1, 2**127 + 1])
def test_the_run_is_read_back(tmp_path, squares, seed):
    path = tmp_path / "new!" / "ş #1; %20.gpkg"
    path.parent.mkdir()
    write_geopackage(path, {"units": squares}, run={**RUN, "seed": seed})
    assert read_run(path) == {**RUN, "seed": seed, "format_version": 1, "package_version": geoacs.__version__}
    assert len(read_frame(path)) == 3
    assert list(path.parent.iterdir()) == [path]


def test_other_files_have_no_run(tmp_path, squares, saved):
    squares.to_file(tmp_path / "a.gpkg")
    assert [read_run(path) for path in (tmp_path / "a.gpkg", saved("x,y\n"), tmp_path / "no.gpkg")] == [
        None
    ] * 3


@pytest.mark.parametrize("read", [read_run, read_frame])
def test_a_later_format_is_refused_by_name(tmp_path, squares, read):
    write_geopackage(tmp_path / "a.gpkg", {"units": squares}, run=RUN)
    query(tmp_path / "a.gpkg", "UPDATE geoacs_run SET format_version = 99")
    with pytest.raises(GeoacsError, match="format version 99"):
        read(tmp_path / "a.gpkg")


def test_overwriting_leaves_no_stale_layer_or_log(tmp_path, squares, saved):
    squares.to_file(tmp_path / "a.gpkg", layer="old")
    saved("log", "a.gpkg-wal"), saved("index", "a.gpkg-shm")
    write_geopackage(tmp_path / "a.gpkg", {"units": squares}, run=RUN, overwrite=True)
    assert list(tmp_path.iterdir()) == [tmp_path / "a.gpkg"]
    assert set(pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0]) == {"units", "geoacs_run"}


@pytest.mark.parametrize(
    ("failure", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, GeoacsError)]
)
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, saved, failure, seen):
    path = saved("old", "a.gpkg")
    with pytest.raises(seen), all_or_nothing(path, overwrite=True) as draft:
        assert draft.suffix == ".gpkg"
        draft.write_bytes(b"half")
        raise failure
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path, saved):
    with pytest.raises(GeoacsError, match="exists"), all_or_nothing(tmp_path / "a", overwrite=False) as draft:
        draft.write_bytes(b"ours")
        saved("theirs", "a")
    assert (tmp_path / "a").read_bytes() == b"theirs"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("old.gpkg", {"overwrite": False}, "overwrite=True"),
        ("folder/../map.shp", {}, "is an input"),
        ("map.dbf", {}, "is an input"),
        ("nowhere/a.gpkg", {}, "does not exist"),
        ("folder", {}, "is a folder"),
        ("a.csv", {"suffixes": (".gpkg", ".tif")}, r"\.gpkg or \.tif"),
    ],
)
def test_a_bad_target_is_refused_early(tmp_path, saved, name, options, message):
    (tmp_path / "folder").mkdir()
    saved("", "old.gpkg")
    with pytest.raises(GeoacsError, match=message):
        check_target(tmp_path / name, inputs=[saved("", "map.shp")], **{"overwrite": True, **options})


@pytest.mark.parametrize("undefined", [0, -1])
def test_a_missing_crs_as_older_gdal_stores_it_is_no_crs(tmp_path, squares, undefined):
    squares.set_geometry(squares.translate(500_000, 4e6)).to_file(tmp_path / "a.gpkg")
    for table in ("gpkg_contents", "gpkg_geometry_columns"):
        query(tmp_path / "a.gpkg", f"UPDATE {table} SET srs_id = {undefined}")
    assert read_frame(tmp_path / "a.gpkg").crs is None
