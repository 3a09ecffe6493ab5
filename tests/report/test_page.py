"""Reports as a browser shows them."""

import os

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geoacs
from geoacs import acs, kriging
from geoacs.core.origin import set_origin
from geoacs.report import webmap
from tests.report.conftest import COMMANDS, ID, MARKUP, VALUE, field


def click(page, east=0.0, north=0.0):
    """The values shown by a click so far from the map's middle, in heights of the frame."""
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map").bounding_box()
    side = min(box["width"], box["height"]) - 26
    page.mouse.click(box["x"] + box["width"] / 2 + east * side, box["y"] + box["height"] / 2 - north * side)
    popup = page.locator(".leaflet-popup").last
    popup.wait_for()
    return dict(
        zip(popup.locator("th").all_text_contents(), popup.locator("td").all_text_contents(), strict=True)
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_every_report_opens_whole_and_fits_a_phone(outputs, opened, name):
    page = opened(outputs(name, ".html"))
    text = page.locator("main").text_content()
    assert page.locator(".verdict").inner_text()
    opening = " ".join(page.locator("main").inner_text().split())[:250]
    lead = " ".join(page.locator(".answer, .verdict").first.inner_text().split())
    assert lead[:100] in opening
    assert any(letter.isdigit() for letter in lead[:150])
    assert all(warning in text for warning in outputs.figures[name]["warnings"])
    assert f"geoacs {geoacs.__version__}" in text
    assert page.locator(".citations li").count()
    assert min(page.locator(".pictures img").evaluate_all("all => all.map(img => img.naturalWidth)")) > 200
    assert page.locator("#map canvas").count() == (name not in ("plan", "study"))
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize("name", ["estimate", "estimate_points", "draw", "krige", "build", "build_points"])
def test_a_click_shows_the_unit_under_it_with_markup_as_text(outputs, opened, name):
    values = click(opened(outputs(name, ".html")))
    assert (values[ID], values["remark"]) == ("u40", MARKUP)
    assert values[VALUE] == ("–" if name == "draw" else "77.5")


@pytest.mark.parametrize(
    "name, layers", [("reserves", ["holes", "deposit", "windows"]), ("strata_estimate", ["sample"])]
)
def test_a_sampled_unit_can_be_clicked(outputs, opened, name, layers):
    drawn = [gpd.read_file(outputs(name, ".gpkg"), layer=layer) for layer in layers]
    units = drawn[0]
    west, south, east, north = shapely.total_bounds(np.concatenate([each.geometry for each in drawn]))
    page, place = opened(outputs(name, ".html")), units.centroid[7]
    values = click(
        page,
        (place.x - (west + east) / 2) / (north - south),
        (place.y - (south + north) / 2) / (north - south),
    )
    assert values[ID] == units[ID][7]
    assert float(values["depth"]) == pytest.approx(units["depth"][7])


def test_north_is_up_and_the_map_pans_and_zooms(outputs, opened):
    page = opened(outputs("estimate", ".html"))
    assert click(page, east=4 / 9, north=-4 / 9)[ID] == "u08"
    page.reload()
    page.get_by_role("button", name="Zoom in").click()
    page.wait_for_timeout(500)
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x - 2 * 2 * box["height"] / 9, y, steps=4)
    page.wait_for_timeout(200)  # a pause, so that the map does not glide on
    page.mouse.up()
    page.wait_for_timeout(300)
    assert click(page)[ID] == "u42"


def test_names_of_columns_and_files_stay_text(tmp_path, opened):
    frame = field()
    name = "<script>ran=1<.gpkg" if os.name != "nt" else "&lt;script&gt;.gpkg"
    set_origin(frame, source=name, path=str(tmp_path / name))
    acs.estimate(frame, value=VALUE, condition=">0", n=9, seed=5).to_report(tmp_path / "report.html")
    page = opened(tmp_path / "report.html")
    assert page.locator("h1").text_content() == page.title() == f"Adaptive cluster sample of {VALUE}"
    assert f"81 units in {name}" in page.locator(".geoacs-summary").first.text_content()
    repeat = page.locator("#repeat").text_content()
    assert name in repeat and "condition='>0'" in repeat and "Seed5" in repeat


def test_the_policy_stops_a_script_that_is_not_ours(outputs, browser, tmp_path):
    report = outputs("estimate", ".html").read_bytes()
    (tmp_path / "edited.html").write_bytes(report.replace(b"<main>", b"<main><script>window.ran=1</script>"))
    with browser.new_page(offline=True) as page:
        page.goto((tmp_path / "edited.html").as_uri())
        assert page.evaluate("window.ran") is None
        assert page.locator("#map canvas").count() == 1


def test_a_large_frame_becomes_a_picture_and_its_sample_stays_clickable(tmp_path, opened, monkeypatch):
    monkeypatch.setattr(webmap, "MOST_SHAPES", 50)
    result = acs.estimate(field(), id=ID, value=VALUE, condition=">0", initial=["u40", "u00"])
    result.to_report(tmp_path / "report.html")
    page = opened(tmp_path / "report.html")
    # The cluster of 9, its 12 edge units and u00.
    assert "Only the 22 sampled units can be clicked" in page.locator(".left-out").inner_text()
    assert page.locator("#map img").count() == 1
    assert click(page, east=-4 / 9, north=-4 / 9)[ID] == "u00"


def test_a_large_kriged_frame_with_a_missing_shape_keeps_its_samples_clickable(tmp_path, opened, monkeypatch):
    monkeypatch.setattr(webmap, "MOST_SHAPES", 50)
    frame = field()
    samples = frame.set_geometry(frame.centroid).iloc[::2]
    frame.loc[1, "geometry"] = None
    kriging.krige(samples, onto=frame, value="depth", model="spherical").to_report(tmp_path / "report.html")
    page = opened(tmp_path / "report.html")
    assert "All 80 are drawn as one picture" in page.locator(".left-out").inner_text()
    assert click(page)[ID] == "u40"


def test_heavy_outlines_and_columns_are_cut_to_the_budget(tmp_path, opened, monkeypatch):
    monkeypatch.setattr(webmap, "_BYTES", 30_000)
    frame = field().assign(**{f"essay{number}": "글" * 150 for number in range(3)})
    frame.geometry = frame.segmentize(0.5)
    result = acs.estimate(frame, id=ID, value=VALUE, condition=">0", initial=["u40", "u00"])
    result.to_report(tmp_path / "report.html")
    page = opened(tmp_path / "report.html")
    assert len(page.locator("#map-data").text_content()) < 30_000
    notes = " ".join(page.locator(".left-out").all_inner_texts())
    assert "simplified" in notes and "essay0, essay1 and essay2" in notes
    assert click(page)[VALUE] == "77.5"
