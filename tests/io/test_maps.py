"""Vector files and rasters."""

import pickle
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from shapely import Point

from geoacs import GeoacsError
from geoacs.core.caps import CAPS
from geoacs.core.origin import origin_of
from geoacs.io import read_frame, read_table, write_geotiff
from geoacs.io.readers.archive import check_unpacked_size


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb", ".parquet"])
def test_each_format_keeps_ids_integers_and_crs(tmp_path, squares, heard, suffix):
    squares["count"] = pd.array([2**53 + 1, None, 3], dtype="Int64")
    path = tmp_path / f"kömür #1 %20!{suffix}"
    draft = tmp_path / f"draft{suffix}"
    squares.to_parquet(draft) if suffix == ".parquet" else squares.to_file(draft)
    for part in list(tmp_path.iterdir()):
        part.rename(path.with_suffix(part.suffix))
    frame = read_frame(path)
    assert frame.attrs["source"] == path.name
    assert origin_of(frame).path == str(path.resolve())
    frame = frame.sort_values("id", ignore_index=True)
    assert list(frame["id"]) == ["007", "010", "A3"]
    assert frame["count"].equals(squares["count"])
    assert frame.crs == squares.crs
    assert frame.geom_equals(squares).all()
    assert list(read_table(path).columns) == ["id", "ash", "count"]
    assert heard == []


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp1254", "Kırşehir"), ("cp1256", "كرمان"), ("cp949", "강원도"), ("utf-8", "Iğdır")],
)
def test_a_shapefile_without_a_cpg_is_not_garbled(tmp_path, squares, encoding, word):
    squares[word] = [word, None, "plain"]
    squares.to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    for stated in (None, encoding):
        assert list(read_frame(tmp_path / "a.shp", encoding=stated)[word].fillna("")) == [word, "", "plain"]


def test_a_cpg_that_lies_is_named(tmp_path, squares):
    squares.assign(place="Kırşehir").to_file(tmp_path / "a.shp", encoding="cp1254")
    (tmp_path / "a.cpg").write_bytes(b"UTF-8")
    with pytest.raises(GeoacsError, match=" encoding="):
        read_frame(tmp_path / "a.shp")
    assert read_frame(tmp_path / "a.shp", encoding="cp1254")["place"][0] == "Kırşehir"


@pytest.mark.parametrize("part", ["a.dbf", "a.shx"])
def test_a_missing_part_is_named_and_nothing_is_written(tmp_path, squares, part):
    squares.to_file(tmp_path / "a.shp")
    (tmp_path / part).unlink()
    before = set(tmp_path.iterdir())
    with pytest.raises(GeoacsError, match=part):
        read_frame(tmp_path / "a.shp")
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("part", ["a.dbf", "a.shp"])
def test_a_shapefile_cut_short_is_refused(tmp_path, squares, part):
    squares.to_file(tmp_path / "a.shp")
    (tmp_path / part).write_bytes((tmp_path / part).read_bytes()[:-110])
    with pytest.raises(GeoacsError, match=r"a\.shp"):
        read_frame(tmp_path / "a.shp")


def test_a_dbf_that_lost_a_row_is_refused(tmp_path, squares):
    squares.to_file(tmp_path / "a.shp")
    squares[1:].to_file(tmp_path / "b.shp")
    (tmp_path / "b.dbf").replace(tmp_path / "a.dbf")
    with pytest.raises(GeoacsError, match="3 shapes but 2 rows"):
        read_frame(tmp_path / "a.shp")


def test_crs_fills_a_gap_but_does_not_overrule_the_file(tmp_path, squares, heard):
    squares.to_file(tmp_path / "a.shp")
    assert read_frame(tmp_path / "a.shp", crs="EPSG:32635").crs == "EPSG:32636"
    assert len(heard) == 1
    (tmp_path / "a.prj").unlink()
    assert read_frame(tmp_path / "a.shp").crs is None
    assert read_frame(tmp_path / "a.shp", crs="EPSG:32635").crs == "EPSG:32635"


def test_geojson_in_metres_needs_its_crs(saved):
    path = saved('{"type": "Point", "coordinates": [500000, 4300000, 12]}', "a.geojson")
    with pytest.raises(GeoacsError, match="crs="):
        read_frame(path)
    assert read_frame(path, crs=32636).geometry[0] == Point(500000, 4300000, 12)


def test_a_primary_key_with_a_name_of_its_own_is_a_column(tmp_path, squares):
    squares.assign(plot=[10, 20, 30]).to_file(tmp_path / "a.gpkg", FID="plot")
    assert read_frame(tmp_path / "a.gpkg")["plot"].to_dict() == {0: 10, 1: 20, 2: 30}


def test_a_field_named_geometry_is_kept(saved):
    point = '{"type": "Point", "coordinates": [1, 2]}'
    path = saved(
        f'{{"type": "Feature", "properties": {{"geometry": "flat"}}, "geometry": {point}}}', "a.json"
    )
    assert read_frame(path).iloc[0].to_dict() == {"geometry": Point(1, 2), "geometry_input": "flat"}


def test_decimal_commas_in_a_text_field(tmp_path, squares):
    squares.assign(ash=["7,5", "", "1.200,5"]).to_file(tmp_path / "a.gpkg")
    np.testing.assert_array_equal(read_frame(tmp_path / "a.gpkg", decimal=",")["ash"], [7.5, np.nan, 1200.5])


def test_several_layers_need_the_option(tmp_path, squares):
    squares.to_file(tmp_path / "a.gpkg", layer="north")
    squares[:1].to_file(tmp_path / "a.gpkg", layer="south")
    with pytest.raises(GeoacsError, match=r'"north" and "south".* layer='):
        read_frame(tmp_path / "a.gpkg")
    with pytest.raises(GeoacsError, match='Did you mean "south"'):
        read_frame(tmp_path / "a.gpkg", layer="soutj")
    assert len(read_frame(tmp_path / "a.gpkg", layer="south")) == 1


def test_a_zipped_shapefile_in_a_folder(tmp_path, squares):
    squares.to_file(tmp_path / "a.shp")
    with zipfile.ZipFile(tmp_path / "map.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"maps/{part.name.upper()}")
            archive.writestr(f"__MACOSX/maps/._{part.name}", "")
    assert list(read_frame(tmp_path / "map.zip")["id"]) == ["007", "010", "A3"]
    with pytest.raises(GeoacsError, match="unpacks to"):
        check_unpacked_size(tmp_path / "map.zip", most=100)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".zip", ".xlsx", ".tif", ".parquet", ".xls", ".pdf"])
def test_a_damaged_file_is_named(saved, suffix):
    with pytest.raises(GeoacsError, match=f"broken{suffix}"):
        read_frame(saved("not what it says", f"broken{suffix}"))


def test_only_local_files_are_opened(tmp_path, saved):
    with pytest.raises(GeoacsError, match="only local files"):
        read_frame(saved("x,y\n1,2\n").as_uri())
    with pytest.raises(GeoacsError, match="points to data elsewhere"):
        read_frame(saved("<OGRVRTDataSource></OGRVRTDataSource>", "a.vrt"))
    with pytest.raises(GeoacsError, match=r'no such file. Did you mean "holes\.csv"'):
        read_frame(tmp_path / "hole.csv")


def geotiff(path, bands, *, scales=None, offsets=None, **profile):
    count, height, width = bands.shape
    profile = {"crs": "EPSG:32636", "transform": rasterio.Affine(10, 0, 100, 0, -10, 220), **profile}
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=bands.dtype, **profile) as raster:
        raster.write(bands)
        if scales:
            raster.scales, raster.offsets = scales, offsets
    return path


def test_limits_are_checked(tmp_path, squares, saved, monkeypatch):
    monkeypatch.setitem(CAPS, "units", 2)
    squares.to_file(tmp_path / "a.gpkg")
    squares.to_parquet(tmp_path / "a.parquet")
    saved("x,y\n1,1\n2,2\n3,3\n", "a.csv")
    geotiff(tmp_path / "a.tif", np.ones((1, 1, 3)))
    for path in tmp_path.iterdir():
        with pytest.raises(GeoacsError, match="3 units is more than the limit"):
            read_frame(path)


def test_a_raster_gives_scaled_values_at_cell_centres(tmp_path):
    stored = np.array([[[1, -9, 3], [4, 5, -9]]], dtype="int16")
    frame = read_frame(geotiff(tmp_path / "a.tif", stored, nodata=-9, scales=[0.5], offsets=[100]))
    assert frame["value"].to_dict() == {0: 100.5, 2: 101.5, 3: 102, 4: 102.5}
    assert frame.geometry[3] == Point(105, 205)
    assert frame.crs == "EPSG:32636"
    assert origin_of(pickle.loads(pickle.dumps(frame))).raster.shape == (2, 3)


def test_a_rotated_raster_with_gaps_in_one_band(tmp_path):
    bands = np.array([[[1, np.nan, np.nan]], [[4, 5, np.nan]]])
    path = geotiff(tmp_path / "a.tif", bands, transform=rasterio.Affine(8, 6, 100, 6, -8, 200))
    frame = read_frame(path)
    np.testing.assert_array_equal(frame[["band_1", "band_2"]], [[1, 4], [np.nan, 5]])
    with rasterio.open(path) as raster:
        assert frame.geometry[1] == Point(raster.xy(0, 1))


def test_a_written_geotiff_keeps_the_grid_and_tells_zero_from_nodata(tmp_path):
    frame = read_frame(geotiff(tmp_path / "a.tif", np.array([[[1, 0], [3, 4]]], dtype="uint8"), nodata=0))
    frame["pred"] = frame["value"] - 3
    write_geotiff(tmp_path / "b.tif", frame[::-1], ["pred", "value"])
    with rasterio.open(tmp_path / "a.tif") as before, rasterio.open(tmp_path / "b.tif") as after:
        assert (after.transform, after.crs, after.descriptions) == (
            before.transform,
            before.crs,
            ("pred", "value"),
        )
        assert after.read(1, masked=True).tolist() == [[-2, None], [0, 1]]


def test_only_a_raster_frame_becomes_a_geotiff(tmp_path):
    with pytest.raises(GeoacsError, match="not a raster"):
        write_geotiff(tmp_path / "a.tif", gpd.GeoDataFrame({"a": [1]}, geometry=[Point(0, 0)]), ["a"])
