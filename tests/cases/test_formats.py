"""Ordinary files open, whatever program wrote them."""

import gzip
import re
import shutil
import tarfile
import warnings
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyreadstat
import pytest
import shapely
import xlwt
from scipy.io import netcdf_file

import geoacs
from geoacs import GeoacsError, read_frame, read_table
from geoacs.core.errors import collect_warnings
from geoacs.io import DegreesError, XyColumnError, has_layers
from tests.cases.made_files import GRID, holes, ht_total, polygonal_mean, raster, table, zipped

pytestmark = pytest.mark.usefixtures("cli")
MODEL = ("--model", "exponential", "--psill", 0.6, "--nugget", 0.03, "--range", 900)
INITIAL = ("--initial", "101,108,117,122,130")


def quietly(path, **options):
    with collect_warnings() as heard, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        frame = read_frame(path, **options)
    assert heard == []
    return frame


def assert_is_the_holes(frame):
    np.testing.assert_allclose(table(frame[["v", "geometry"]]), table(holes()), rtol=1e-14)


def assert_is_the_grid(frame, column="value"):
    assert frame[column].tolist() == GRID.ravel().tolist()
    assert frame.geometry[7] == shapely.Point(500_150, 4_400_350)
    assert frame.crs.to_epsg() == 32636


@pytest.mark.parametrize(
    ("file", "layer", "value"),
    [("s.gpx", "waypoints", "ele"), ("s.gpx", None, "ele"), ("s.ods", "data", "v")],
)
def test_samples_from_a_layer(cli, case, file, layer, value):
    case("layers")
    options = ("--layer", layer) if layer else ()
    options += ("--crs", "EPSG:32636") if file == "s.ods" else ()
    assert cli.json("krige", file, *options, "--value", value, "--onto", "grid.tif", *MODEL)["samples"] == 40


def test_an_empty_layer_is_passed_over():
    holes()[:0].to_file("a.gpkg", layer="planned")
    holes().to_file("a.gpkg", layer="drilled")
    assert_is_the_holes(quietly("a.gpkg"))


def test_which_files_have_layers():
    assert all(map(has_layers, ["a.GPX", "a.ods", "a.xls", "a.nc", "a.kmz", "a.gpkg", "a.zip"]))
    assert not any(map(has_layers, ["a.csv", "a.shp", "a.tif", "a.dta", "a.geojson"]))


def test_fid_names_units_joins_and_is_kept(cli, case):
    case("fid")
    total = ht_total(cli, "plots.gpkg", "--value", "v", "--id", "fid", *INITIAL, "-o", "out.gpkg")
    assert total == pytest.approx(143.4733, abs=1e-4)
    assert (
        read_frame("out.gpkg")["fid"].tolist()
        == pyogrio.read_dataframe("plots.gpkg", fid_as_index=True).index.tolist()
    )
    nests = pd.read_csv("counts.csv").set_index("fid")["nests"]
    joined = geoacs.join_values(read_frame("plots.gpkg"), read_table("counts.csv")[::-1])
    assert joined.set_index("fid")["nests"].to_dict() == nests.to_dict()
    joining = ("plots.gpkg", "--values", "counts.csv", "--value", "nests", *INITIAL)
    assert ht_total(cli, *joining) == ht_total(cli, *joining, "--id", "fid") > 0


def test_a_survey_by_fid(cli, case):
    case("fid")
    design = ("--value", "seen", "--condition", ">0", "--n", 4, "--seed", 1)
    asked = cli.json("acs", "draw", "plots.gpkg", "--id", "fid", *design, "-o", "s.gpkg")["to_visit"]
    assert min(asked) > 100
    pd.DataFrame({"fid": asked, "seen": 0}).to_csv("seen.csv", index=False)
    assert cli.json("acs", "next", "s.gpkg", "--values", "seen.csv")["complete"]


def test_fids_that_count_the_rows_serve_when_asked_for(cli):
    grid = geoacs.simulate.clustered_grid(6, clusters=3, seed=1).set_crs(32636).reset_index(drop=True)
    grid[["count", "geometry"]].to_file("a.gpkg")
    grid[["count", "geometry"]].assign(plot=grid.index + 1).to_file("b.gpkg")
    asked = ("--value", "count", "--initial", f"{grid['count'].argmax() + 1},1,36")
    assert ht_total(cli, "a.gpkg", "--id", "fid", *asked) == ht_total(cli, "b.gpkg", "--id", "plot", *asked)
    design = ("--samples", "b.gpkg", "--value", "count", *MODEL, "--strata", 2, "--n", 8)
    cli.json("strata", "build", "a.gpkg", "--id", "fid", *design, "-o", "p.gpkg")
    assert read_frame("p.gpkg")["fid"].tolist() == list(range(1, 37))
    frame, notes = read_frame("a.gpkg"), pd.DataFrame({"fid": [3], "note": ["wet"]})
    assert "fid" not in frame
    assert geoacs.join_values(frame, notes)["note"].dropna().to_dict() == {2: "wet"}
    with pytest.raises(GeoacsError, match='no column "fid"'):
        geoacs.join_values(frame[::-1].reset_index(drop=True), notes)


@pytest.mark.parametrize("file", ["plots.zip", "ewkt.csv"])
def test_a_zipped_geodatabase_and_ewkt(cli, case, file):
    case("zip-and-ewkt")
    assert ht_total(cli, file, "--value", "v", "--initial-column", "init") == pytest.approx(
        143.4733, abs=1e-4
    )
    assert quietly(file).crs == "EPSG:32636"


def test_shapes_as_postgis_exports_them():
    shapes = shapely.set_srid(holes().geometry.to_numpy(), 32636)
    pd.DataFrame({"v": holes()["v"], "geom": shapely.to_wkb(shapes, hex=True, include_srid=True)}).to_csv(
        "a.csv"
    )
    assert_is_the_holes(frame := quietly("a.csv"))
    assert frame.crs == "EPSG:32636"
    Path("b.csv").write_bytes(b"v,wkt\n1,SRID=32636;POINT(1 2)\n2,SRID=4326;POINT(1 2)\n")
    with pytest.raises(GeoacsError, match="mixes the SRIDs"):
        read_frame("b.csv")


@pytest.mark.parametrize("file", ["grid.asc", "grid.img"])
def test_kriging_onto_other_rasters(cli, case, file):
    case("other-rasters")
    options = ("--crs", "EPSG:32636", "--value", "v", "--onto", file, *MODEL, "-o", "out.tif")
    assert cli.json("krige", "s.csv", *options)["units"] == 100
    assert read_frame("out.tif").geom_equals(read_frame(file)).all()


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        *[
            ("a.asc", "AAIGrid"),
            ("a.txt", "AAIGrid"),
            ("a.img", "HFA"),
            ("a.nc", "netCDF"),
            ("a.gpkg", "GPKG"),
        ],
        *[("a.bil", "EHdr"), ("a.dat", "ENVI"), ("a.sdat", "SAGA"), ("a.grd", "GS7BG"), ("a.gtiff", "GTiff")],
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_any_raster_with_its_side_files(name, driver, packed):
    raster(name, GRID.astype("float32"), driver)
    if packed and name == "a.gtiff":
        Path(name).rename("a.tif")
    frame = quietly(zipped("maps.zip", "a.*", "in/") if packed else name)
    assert_is_the_grid(frame, "Band1" if driver == "netCDF" else frame.columns[0])


def test_a_zip_brings_the_scale_and_the_crs_beside_a_raster():
    raster("a.tif", (GRID * 4).astype("int16"), options={"PROFILE": "BASELINE", "TFW": "YES"}, scales=[0.25])
    assert Path("a.tif.aux.xml").exists()
    assert_is_the_grid(quietly(zipped("b.zip", "a.*")))


def test_a_text_grid_keeps_every_digit():
    Path("a.asc").write_bytes(
        b"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 5\nNODATA_value -9999\n1234567.891 -9999\n"
    )
    assert quietly("a.asc")["value"].tolist() == [1234567.891]


def test_the_variables_of_a_netcdf_file_are_columns():
    with netcdf_file("a.nc", "w") as file:
        for name, unit, values in [("lat", "north", [40, 41]), ("lon", "east", [30, 31, 32])]:
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", [name])
            axis[:], axis.units = values, f"degrees_{unit}"
        for name in ("rain", "snow"):
            file.createVariable(name, "h", ["lat", "lon"])[:] = [[1, 2, 3], [4, 5, 7]]
        file.variables["snow"].scale_factor = np.float32(0.1)
    frame = quietly("a.nc")
    assert frame.loc[2].to_dict() == {"rain": 7, "snow": 0.7, "geometry": shapely.Point(32, 41)}
    assert frame.crs == "EPSG:4326"
    assert list(quietly("a.nc", layer="snow")) == ["snow", "geometry"]


def test_rasters_beside_features_in_a_geopackage():
    holes().to_file("a.gpkg", layer="holes")
    for name, factor in [("dem", 1), ("slope", 2)]:
        options = {"RASTER_TABLE": name, "APPEND_SUBDATASET": "YES"}
        raster("a.gpkg", (GRID * factor).astype("float32"), "GPKG", options=options)
    assert_is_the_grid(frame := quietly("a.gpkg", layer="dem"), frame.columns[0])
    assert_is_the_holes(read_frame("a.gpkg"))


def test_a_mosaic_opens_only_if_its_tiles_are_local_files():
    import rasterio.shutil

    rasterio.shutil.copy(raster("tile.tif"), "a.vrt", driver="VRT")
    assert_is_the_grid(quietly("a.vrt"))
    text = Path("a.vrt").read_text(encoding="utf-8")
    Path("b.vrt").write_text(text.replace("tile.tif", "/vsimem/tile.tif"), encoding="utf-8")
    with pytest.raises(GeoacsError, match="not a local file"):
        read_frame("b.vrt")


def test_a_raster_too_large_for_memory(cli, monkeypatch):
    raster("a.tif", np.ones((1, 1000, 1000), "uint8"))
    monkeypatch.setattr("geoacs.core.memory.free_memory", lambda: 1e8)
    message = cli.refusal("acs", "estimate", "a.tif", "--value", "value", "--condition", ">0", "--n", 5)
    assert "1,000,000 cells of a.tif would need" in message
    assert "resample" in message


@pytest.mark.parametrize(
    ("name", "driver"), [("a.tab", "MapInfo File"), ("a.gml", "GML"), ("a.mif", "MapInfo File")]
)
def test_a_zip_brings_every_part_of_a_map(name, driver):
    holes().to_file(name, driver=driver)
    expected = read_frame(name)
    pd.testing.assert_frame_equal(read_frame(zipped("b.zip", "a.*")), expected)


def test_tar_and_gzip():
    holes().to_file("a.shp")
    with tarfile.open("b.tar.gz", "w:gz") as tar:
        for part in Path().glob("a.*"):
            tar.add(part)
    Path("c.csv.gz").write_bytes(gzip.compress(table(holes()).to_csv(index=False).encode()))
    assert_is_the_holes(quietly("b.tar.gz"))
    assert_is_the_holes(quietly("c.csv.gz"))


@pytest.mark.parametrize("writer", ["zip", "gdal"])
def test_a_kmz_keeps_the_columns_of_its_kml(writer):
    holes().to_file("doc.kml", driver="LIBKML")
    expected = read_frame("doc.kml")
    zipped("a.kmz", "doc.kml") if writer == "zip" else holes().to_file("a.kmz", driver="LIBKML")
    frame = read_frame("a.kmz")
    assert list(frame) == list(expected)
    assert frame["v"].tolist() == holes()["v"].tolist()


@pytest.mark.parametrize(("folder", "file"), [("gslib", "holes.dat"), ("measured", "holes.shp")])
def test_gslib_and_measured_holes(cli, case, folder, file):
    case(folder)
    assert len(quietly(file)) == 40
    assert polygonal_mean(cli, file, "--value", "v") == pytest.approx(4.9846, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "head", "end"),
    [
        ("a.gslib", "Pit, 2020\n3\nXlocation\nYlocation\nv\n", "\n"),
        ("a.out", "\n3 20 1 1\nEasting (m)\nNorthing (m)\nv   thickness\n", "\r\n"),
        ("a.txt", "42\n 3\nx: east\ny: north\nv\n", "\r"),
    ],
)
def test_gslib_as_other_programs_write_it(name, head, end):
    rows = table(holes()).to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    Path(name).write_bytes((head + rows).replace("\n", end).encode())
    assert_is_the_holes(quietly(name))


@pytest.mark.parametrize(("form", "extra"), [("M", "9"), ("ZM", "800 9"), ("Z", "800")])
def test_measures_and_heights_in_wkt(cli, form, extra):
    shapes = [f"POINT {form} ({point.x} {point.y} {extra})" for point in holes().geometry]
    pd.DataFrame({"v": holes()["v"], "wkt": shapes}).to_csv("a.csv", index=False)
    holes().to_file("b.gpkg")
    mean = polygonal_mean(cli, "a.csv", "--crs", "EPSG:32636", "--value", "v", "-o", "out.gpkg")
    assert mean == polygonal_mean(cli, "b.gpkg", "--value", "v")
    assert quietly("out.gpkg").has_z.all() == ("Z" in form)


def test_an_old_workbook():
    book = xlwt.Workbook()
    book.add_sheet("blank")
    sheet = book.add_sheet("holes")
    for row, values in enumerate([["x", "y", "v"], *table(holes()).to_numpy().tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
        sheet.write(row, 3, row or "id", xlwt.easyxf(num_format_str="000"))
    sheet.write(0, 4, "ratio")
    sheet.row(1).set_cell_error(4, "#DIV/0!")
    book.save("a.xls")
    assert_is_the_holes(frame := quietly("a.xls"))
    assert (frame["id"][6], frame["ratio"][0]) == ("007", "#DIV/0!")


def test_an_error_in_an_ods_is_not_an_empty_cell():
    table(holes()).pipe(pyogrio.write_dataframe, "a.ods")
    assert_is_the_holes(quietly("a.ods"))
    error = rb'office:value-type="string" office:string-value=""><text:p>#DIV/0!</text:p></table:table-cell>'
    with zipfile.ZipFile("a.ods") as good, zipfile.ZipFile("b.ods", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, re.sub(rb'office:value-type="float"[^>]*/>', error, good.read(name), count=1))
    with pytest.raises(GeoacsError, match='"#DIV/0!" in row 2'):
        read_frame("b.ods")


def test_other_things_named_xls():
    table(holes()).to_csv("a.xls", sep="\t", index=False)
    table(holes()).to_excel("b.xlsx", index=False)
    assert_is_the_holes(quietly("a.xls"))
    assert_is_the_holes(quietly(shutil.copy("b.xlsx", "b.xls")))


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version):
    more = {
        "id": np.arange(20.0),
        "cover": np.float32([0.7, np.nan] * 10),
        "kind": pd.Categorical(["a", "b"] * 10),
    }
    table(holes()).assign(**more).to_stata("a.dta", version=version, write_index=False)
    assert_is_the_holes(frame := quietly("a.dta"))
    assert (frame["id"].dtype, str(frame["cover"][0]), frame["cover"].count()) == ("int64", "0.7", 10)
    assert frame["kind"].tolist() == [0, 1] * 10


def test_spss_leaves_out_what_it_declares_missing():
    answers = table(holes()).assign(income=[99.0, 5.5] * 10, town="Iğdır")
    pyreadstat.write_sav(answers, "a.sav", missing_ranges={"income": [99]})
    assert_is_the_holes(frame := quietly("a.sav", encoding="cp1256"))
    assert (frame["income"].mean(), frame["town"][0]) == (5.5, "Iğdır")


@pytest.mark.parametrize("suffix", [".dta", ".sav", ".ods", ".xls", ".nc", ".img", ".kmz", ".tar", ".gz"])
def test_a_damaged_file_is_named(suffix):
    Path(f"broken{suffix}").write_bytes(b"\xd0\xcf\x00 not what it says")
    with pytest.raises(GeoacsError, match=f"broken{suffix}"):
        read_frame(f"broken{suffix}")


def test_options_that_may_be_meant_for_another_file_have_their_own_errors():
    gpd.GeoDataFrame({"lon": [33], "lat": [40]}).to_csv("a.csv", index=False)
    with pytest.raises(XyColumnError):
        read_frame("a.csv", xy=("e", "n"))
    with pytest.raises(DegreesError):
        read_frame("a.csv", crs=32636)
