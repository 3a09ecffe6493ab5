"""No value changes on its way in."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rasterio.enums import ColorInterp

from geoacs import GeoacsError, join_values, read_frame, read_table
from geoacs.io import write_geopackage
from tests.cases.made_files import holes, polygonal_mean, raster, table, zipped

pytestmark = pytest.mark.usefixtures("cli")
RGBA = [ColorInterp.red, ColorInterp.green, ColorInterp.blue, ColorInterp.alpha]


def test_a_fourth_band_is_data(cli, case):
    case("four-bands")
    result = cli.json("acs", "estimate", "four.tif", "--value", "oak", "--condition", ">2", "--n", 100)
    assert result["population_size"] == 400
    assert read_table("four.tif").shape == (400, 4)


@pytest.mark.parametrize(("name", "driver"), [("a.tif", "GTiff"), ("a.png", "PNG")])
@pytest.mark.parametrize(
    ("fourth", "shape"),
    [([0, 3, 255], (3, 4)), ([0, 0, 0], (3, 4)), ([0, 1, 1], (3, 4)), ([0, 255, 255], (2, 3))],
)
def test_alpha_is_a_mask_only_if_it_is_clear_or_opaque(name, driver, fourth, shape):
    bands = np.uint8([[[1, 2, 3]]] * 3 + [[fourth]])
    assert read_table(raster(name, bands, driver, colorinterp=RGBA)).shape == shape


def test_a_hash_before_the_header(cli, case):
    case("hash-header")
    mean = polygonal_mean(cli, "holes.txt", "--value", "thickness")
    assert mean == polygonal_mean(cli, "holes_plain.txt", "--value", "thickness")
    assert mean == pytest.approx(4.985, abs=1e-3)


@pytest.mark.parametrize(
    "head",
    [
        "# x y v",
        "% x y v",
        "// x y v",
        "# Holes of the north pit in 2020\n#\n# x y v",
        "# by the lab, May\nx y v",
    ],
)
def test_headers_in_remarks(head):
    Path("a.txt").write_text(head + "\n" + table(holes()).to_csv(sep=" ", header=False, index=False), "utf-8")
    pd.testing.assert_frame_equal(read_table("a.txt"), table(holes()))


@pytest.mark.parametrize("delimiter", " ,")
def test_a_hash_may_name_the_row_numbers(delimiter):
    table(holes()).rename_axis("#").to_csv("a.txt", sep=delimiter)
    pd.testing.assert_frame_equal(read_table("a.txt"), table(holes()).rename_axis("#").reset_index())


@pytest.mark.parametrize(
    "text",
    ["x y elev (m) v\n" + "1 2 3 4\n" * 20, "#\tx\ty\tv\n1\t2\t3\n4\t5\t6\n", "x,y,ash, dry,v\n1,2,3,4\n"],
)
def test_a_header_longer_than_every_row_is_refused(text):
    Path("a.txt").write_text(text, "utf-8")
    with pytest.raises(GeoacsError, match="wrong columns"):
        read_table("a.txt")


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".parquet"])
def test_a_date_stays_a_date(cli, suffix):
    frame = holes().assign(drilled=[dt.date(2024, 2, 29), None] * 10)
    frame.to_parquet("a.parquet") if suffix == ".parquet" else frame.to_file(f"a{suffix}", use_arrow=True)
    polygonal_mean(cli, f"a{suffix}", "--value", "v", "-o", "out.gpkg")
    _, written = pyogrio.read_arrow("out.gpkg", layer="holes")
    assert written["drilled"].to_pylist() == frame["drilled"].tolist()


def test_a_time_at_midnight_stays_a_time(cli):
    holes().assign(seen=pd.Timestamp("2024-02-29")).to_file("a.gpkg")
    polygonal_mean(cli, "a.gpkg", "--value", "v", "-o", "out.gpkg")
    seen = pyogrio.read_dataframe("out.gpkg", layer="holes", datetime_as_string=True)["seen"]
    assert seen[0] == "2024-02-29T00:00:00"


@pytest.mark.parametrize(
    ("cpg", "encoding", "word"),
    [
        *[(cpg, "cp1254", "Kırşehir") for cpg in ("System", "ANSI", "ANSI 1254", "1254", "88599", "Turkish")],
        *[
            ("OEM 857", "cp857", "Kırşehir"),
            ("65001", "utf-8", "Iğdır"),
            ("\ufeffUTF8\r\n", "utf-8", "Iğdır"),
        ],
        *[
            ("x-windows-949", "cp949", "강원도"),
            ("ks_c_5601-1987", "cp949", "강원도"),
            ("?", "utf-8", "كرمان"),
        ],
    ],
)
def test_no_cpg_garbles_text(cpg, encoding, word):
    holes().assign(**{word: word}).to_file("a.shp", encoding=encoding)
    Path("a.cpg").write_bytes(cpg.encode())
    assert read_frame("a.shp")[word][0] == word
    assert read_frame(zipped("b.zip", "a.*"))[word][0] == word


@given(
    st.integers(1, 999),
    st.integers(0, 5),
    st.integers(-30_000, 30_000),
    st.sampled_from(["int16", "float32"]),
)
def test_a_scaled_value_is_the_decimal_that_it_prints_as(digits, places, shift, dtype):
    stored = [-32_768, 0, 3, 7, 32_767]
    scaling = {"scales": [float(f"{digits}e-{places}")], "offsets": [float(f"{shift}e-{places}")]}
    values = read_frame(raster("a.tif", np.array([[stored]], dtype), **scaling))["value"]
    assert values.tolist() == [float(f"{count * digits + shift}e-{places}") for count in stored]


def test_single_precision_prints_the_same_after_a_join_or_a_write():
    frame = holes().assign(id=range(20), cover=np.float32(0.7))
    assert join_values(frame, pd.DataFrame({"id": [0], "cover": [0.2]}))["cover"][1] == 0.7
    write_geopackage("a.gpkg", {"units": frame}, run={})
    assert str(read_frame("a.gpkg")["cover"][0]) == "0.7"
