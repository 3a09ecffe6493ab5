"""GeoPackages as QGIS and GDAL see them."""

import json
import os
import subprocess
from pathlib import Path
from xml.etree.ElementTree import fromstring

import geopandas as gpd
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import geoacs
from tests.report.conftest import COMMANDS, ID, VALUE

CLUSTER = [30, 31, 32, 39, 40, 41, 48, 49, 50]
RED, SAND, BLUE = "#d9572b", "#f8d9a0", "#a9c7e0"


@pytest.fixture(scope="module")
def packages(outputs):
    return [str(outputs(name, ".gpkg")) for name in COMMANDS]


@pytest.fixture(scope="module")
def in_qgis(system_python, packages):
    probe = [system_python("qgis.core"), str(Path(__file__).with_name("qgis_probe.py")), *packages]
    done = subprocess.run(probe, capture_output=True, env={**os.environ, "QT_QPA_PLATFORM": "offscreen"})
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_every_geopackage_passes_the_validator(system_python, packages):
    python = system_python("osgeo_utils")
    for package in packages:
        done = subprocess.run(
            [python, "-m", "osgeo_utils.samples.validate_gpkg", package], capture_output=True
        )
        assert done.returncode == 0, (package, done.stdout, done.stderr)


@pytest.mark.slow
def test_every_feature_of_every_map_layer_has_a_symbol(in_qgis):
    layers = {(file, name): layer for file in in_qgis for name, layer in in_qgis[file].items()}
    names = (
        "units networks samples strata sample holes cells deposit windows drilled cutoffs classes clusters"
    )
    assert {name for _, name in layers} == set(names.split())
    for key, layer in layers.items():
        assert None not in layer["colours"], key
        # Without a style, QGIS gives a layer one random colour.
        ours = {("drill", "holes"): "#d9572b", ("drill", "deposit"): "#fff7bc"}.get(key, "#000000")
        assert layer["renderer"] != "singleSymbol" or set(layer["colours"]) == {ours}, key
        assert len(layer["pixels"]) > 1, key


@pytest.mark.slow
@pytest.mark.parametrize("name", ["estimate", "estimate_points"])
def test_roles_are_drawn_in_their_colours_with_a_dot_on_initial_units(in_qgis, name):
    units = in_qgis[name]["units"]
    colours = units["colours"]
    assert [unit for unit, colour in enumerate(colours) if colour == RED] == CLUSTER
    assert (colours.count(SAND), colours[0], colours[8]) == (12, BLUE, BLUE)
    assert units["alphas"][80] == 0 < units["alphas"][0]  # a unit that was not visited has no fill
    # A polygon lets the white of the page through, as it would imagery.
    opacity, seen = 0.55 if name == "estimate" else 1, np.array([to_rgb(each) for each in units["pixels"]])
    for colour in (RED, SAND):
        assert abs(seen - (1 - opacity * (1 - np.array(to_rgb(colour))))).max(axis=1).min() < 0.01
    if name == "estimate":
        assert 0 < units["pixels"]["#000000"] < 30  # three dots, not 81


def test_predictions_run_from_purple_to_yellow(in_qgis, outputs):
    pred = gpd.read_file(outputs("krige", ".gpkg"), layer="units")["pred"]
    colours = in_qgis["krige"]["units"]["colours"]
    assert (colours[pred.idxmin()], colours[pred.idxmax()]) == ("#440154", "#fde725")


def test_the_form_takes_the_value_and_locks_the_rest(in_qgis):
    units = in_qgis["draw"]["units"]
    assert units["form"] == [ID, "initial", VALUE, "status"]
    assert set(units["locked"]) == {ID, "initial"}
    assert units["widgets"]["status"] == "ValueMap"
    assert units["widgets"][VALUE] == "TextEdit"
    assert units["title"] == "u00"
    assert units["colours"].count(RED) == 6


def test_a_group_name_stays_text_in_the_legend(in_qgis):
    labels = in_qgis["build"]["units"]["labels"]
    assert len(labels) == 4 and sum("1 + 1 %] <i>" in label for label in labels) == 2
    assert not any("[%" in label for label in labels)


def test_a_plot_is_labelled_with_its_id_above_its_count(in_qgis):
    assert in_qgis["estimate"]["units"]["first_text"] == "u00\n0"


def test_a_grid_is_an_outline_that_hides_nothing(cli):
    cli.json("grid", geoacs.data_file("synthetic_habitat.geojson"), "--cell", 1000, "-o", "plots.gpkg")
    (style,) = gpd.read_file("plots.gpkg", layer="layer_styles")["styleQML"]
    assert fromstring(style).find(".//Option[@name='style']").get("value") == "no"
