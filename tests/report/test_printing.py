"""Maps to print, scale bars and fonts. The places are synthetic."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pypdf import PdfReader
from pyproj import CRS

import geoacs
from geoacs.io.readers.basemap import base_map
from geoacs.report import figures, maps
from geoacs.report.atlas import nearby_groups

RELEASE = Path(__file__).parents[1] / "files" / "release_2"
EAST, NORTH = 500_000, 4_000_000


def survey(ids=None):
    row, column = np.divmod(np.arange(900), 30)
    x, y = EAST + 100 * column, NORTH + 100 * row
    ids = ids or [f"P{number}" for number in range(900)]
    plots = gpd.GeoDataFrame({"plot": ids}, geometry=shapely.box(x, y, x + 100, y + 100), crs=32636)
    return geoacs.acs.draw(plots, id="plot", value="nests", condition=">0", n=6, seed=1)


def pages(path):
    return [page.extract_text() for page in PdfReader(path).pages]


def halves(path, crs=32636, west=EAST, **profile):
    """Red in the west and blue in the east."""
    bounds = (
        gpd.GeoSeries([shapely.box(west, NORTH, west + 3000, NORTH + 3000)], crs=32636)
        .to_crs(crs)
        .total_bounds
    )
    cells = np.zeros((3, 40, 40), dtype="uint8")
    cells[0, :, :20] = cells[2, :, 20:] = 255
    grid = {"height": 40, "width": 40, "transform": rasterio.transform.from_bounds(*bounds, 40, 40)}
    with rasterio.open(path, "w", count=3, dtype="uint8", crs=crs, **grid, **profile) as file:
        file.write(cells)
    return path


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1, max_size=60), st.integers(1, 9)
)
def test_every_place_is_on_one_page_that_has_room_for_it(points, most):
    xy = np.array(points, dtype=float)
    groups = list(nearby_groups(xy, most, 8))
    assert sorted(np.concatenate(groups)) == list(range(len(xy)))
    assert all(len(rows) <= most and np.ptp(xy[rows], axis=0).max() <= 8 for rows in groups)


@pytest.mark.slow
def test_each_plot_is_labelled_and_listed_on_the_page_that_the_list_gives(tmp_path):
    drawn = survey()
    listed = geoacs.export(drawn, output=tmp_path / "maps.pdf", basemap=halves(tmp_path / "photo.tif"))
    overview, *others = pages(tmp_path / "maps.pdf")
    assert f"6 places on {len(others)} pages" in overview
    assert sorted(listed["plot"]) == sorted(drawn.to_visit)
    for number, text in enumerate(others, 1):
        own = listed[listed["page"] == number]
        places = [divmod(int(plot[1:]), 30) for plot in own["plot"]]
        near = {
            f"P{other}"
            for other in range(900)
            if any(max(abs(other // 30 - row), abs(other % 30 - column)) <= 1 for row, column in places)
        }
        assert sorted(re.findall(r"P\d+", text)) == sorted([*own["plot"], *near])
        assert text.count("________") == len(own)
        assert "If a unit has >0, search each unit that shares a side" in " ".join(text.split())
        assert all(f"{latitude:.5f}" in text for latitude in own["latitude"])


@pytest.mark.parametrize(
    ("design", "said"), [("jumped", "has >0, more units follow"), ("none", "or inaccessible.")]
)
def test_a_page_sends_a_crew_to_the_neighbours_only_if_the_design_does(tmp_path, design, said):
    plots = survey().units[["plot", "geometry"]]
    drawn = geoacs.acs.draw(plots[:60], id="plot", value="nests", condition=">0", design=design, n=2, seed=1)
    geoacs.export(drawn, output=tmp_path / "maps.pdf")
    text = " ".join(pages(tmp_path / "maps.pdf")[1].split())
    assert said in text and "shares a side" not in text


@pytest.mark.slow
def test_a_two_stage_plan_has_a_page_for_each_cluster(cli):
    cli.json("export", RELEASE / "stages.gpkg", "-o", "maps.pdf")
    plan = geoacs.read_frame(RELEASE / "stages.gpkg", layer="clusters")
    printed = [re.search(r"cluster (\S+)", text)[1] for text in pages("maps.pdf")[1:]]
    assert sorted(printed) == sorted(plan["cluster"][plan["drawn"].astype(bool)].astype(str))


@pytest.mark.parametrize(("name", "crs"), [("a.tif", 32636), ("a.tif", 4326), ("a.png", 3857)])
def test_a_base_map_lies_where_it_belongs_whatever_its_crs(tmp_path, name, crs):
    with base_map(halves(tmp_path / name, crs), CRS(32636)) as image:
        pixels = image.within(np.array([EAST, NORTH, EAST + 6000, NORTH + 3000.0]))
    west, east, beyond = pixels[len(pixels) // 2, (np.array([0.2, 0.3, 0.6]) * pixels.shape[1]).astype(int)]
    assert (west.tolist(), east.tolist(), beyond[3]) == ([255, 0, 0, 255], [0, 0, 255, 255], 0)


def test_a_useless_base_map_gets_one_message(cli):
    survey().to_file("survey.gpkg")
    halves("far.tif", west=EAST + 90_000)
    Path("broken.tif").write_bytes(b"II*\0")
    for words, message in {
        "far.tif -o a.pdf": "lies elsewhere",
        "broken.tif -o a.pdf": "cannot be drawn",
        "gone.tif -o a.pdf": "no such file",
        "far.tif -o a.gpx": "cannot show a base map",
    }.items():
        assert message in cli.refusal("export", "survey.gpkg", "--basemap", *words.split())


# At 60°N a degree of longitude is 55.8 km, and a unit of Web Mercator half a metre. EPSG:2263 is in US feet.
@pytest.mark.parametrize(
    ("crs", "x", "y", "span", "metres"),
    [(4326, 10, 60, 1, 55_800), (3857, 0, 8_399_738, 9000, 0.5013), (2263, 1e6, 2e5, 9000, 0.3048)],
)
def test_a_scale_bar_is_true_on_the_ground(crs, x, y, span, metres):
    ax = Figure().subplots()
    ax.set(xlim=(x - span / 2, x + span / 2), ylim=(y - span / 2, y + span / 2))
    maps.finish_map(ax, CRS(crs), "")
    (bar,) = ax.artists
    number, unit = bar.txt_label.get_text().split()
    length = bar.size_bar.get_children()[0].get_width()
    assert length * metres == pytest.approx(float(number) * {"m": 1, "km": 1000}[unit], rel=2e-3)


def test_a_letter_that_no_font_has_is_named_with_the_font_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "_fonts", lambda: ["DejaVu Sans"])
    with pytest.warns(geoacs.GeoacsWarning, match="구.*Noto Sans CJK"):
        geoacs.export(survey([f"구{number}" for number in range(900)]), output=tmp_path / "maps.pdf")


def test_persian_letters_are_joined():
    """Joined, a word is narrower than its letters with a non-joiner between each two."""
    figure = Figure()
    with figures.style():
        joined, apart = (
            figure.text(0, 0, joint.join("شششش")).get_window_extent().width for joint in ("", "\u200c")
        )
    assert joined < 0.85 * apart
