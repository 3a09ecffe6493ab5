"""The accessor, and the entry points."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import geoacs
from geoacs.demos import iron

PLUGIN = Path(__file__).parent / "files" / "example_plugin"
IRON = {"id": "sheet", "value": "reserve_mt", "condition": ">=0.1", "initial": iron.INITIAL}


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The example package on the path, with the metadata that pip would write for it."""
    project = tomllib.loads((PLUGIN / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (metadata := tmp_path / "geoacs_example-1.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1\n")
    lines = [
        line
        for group, entries in project["entry-points"].items()
        for line in (f"[{group}]", *(f"{name} = {target}" for name, target in entries.items()))
    ]
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(PLUGIN)


def test_another_package_adds_an_estimator(installed):
    result = geoacs.acs.estimate(iron.sheets(), **IRON)
    rows = result.estimates.set_index("estimator")
    assert rows.loc["naive", "mean"] == pytest.approx(
        result.units.query("role != 'unvisited'")["reserve_mt"].sum() / 44
    )
    assert rows.query("quote").index.tolist() == ["ht-rb"]
    assert '"faulty"' in result.warnings[0]
    assert geoacs.acs.estimate(iron.sheets(), estimators="naive", **IRON).estimates["estimator"].tolist() == [
        "naive"
    ]
    with pytest.raises(geoacs.GeoacsError, match="does not apply"):
        geoacs.acs.estimate(iron.sheets(), estimators="naive", design="jumped", **IRON)


def test_another_package_adds_a_command(installed, cli):
    assert "Count the units of FRAME." in cli("--help").stdout
    assert cli("count", geoacs.data_file("iron_sheets.geojson")).stdout == "397\n"
    assert "no such file" in cli.refusal("count", "missing.gpkg")
    assert "cannot be loaded" in cli.refusal("lost", "--anything")


def test_the_accessor_calls_the_same_functions():
    sheets = iron.sheets()
    pd.testing.assert_frame_equal(
        sheets.geoacs.acs.estimate(**IRON).estimates, geoacs.acs.estimate(sheets, **IRON).estimates
    )
    for name in dir(sheets.geoacs):
        part, home = getattr(sheets.geoacs, name), getattr(geoacs, name)
        pairs = (
            [(part, home)] if callable(home) else [(getattr(part, n), getattr(home, n)) for n in dir(part)]
        )
        assert pairs and all(bound.func is function for bound, function in pairs)


@pytest.mark.parametrize("imports", ["geoacs, geopandas", "geopandas, geoacs"])
def test_importing_geoacs_adds_the_accessor_in_either_order(imports):
    code = f"import {imports}; print(dir(geopandas.GeoDataFrame().geoacs.strata))"
    assert (
        subprocess.check_output([sys.executable, "-W", "error::UserWarning", "-c", code], text=True).strip()
        == "['build', 'estimate']"
    )
