"""Panels, classes and cut-offs. The holes are synthetic."""

import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from geoacs import GeoacsError, reserves
from tests.reserves import logs

FIXED = {"psill": 0.6, "nugget": 0.1, "range": 450}
JOB = {"thickness": "thickness", "boundary": logs.LEASE, "density": 1.5, "methods": "kriged"}
BOXES = np.array([[0, 0, 300, 1000], [300, 0, 1000, 600], [300, 600, 980, 1000], [980, 600, 1000, 1000]])
GSTAT = """
suppressMessages(library(gstat))
holes <- read.csv("holes.csv"); boxes <- read.csv("boxes.csv")
model <- eval(parse(text = commandArgs(TRUE)[1]))
rows <- lapply(seq_len(nrow(boxes)), function(i) with(boxes[i, ], {
  steps <- (seq_len(70) - 0.5) / 70 - 0.5
  block <- expand.grid(x = steps * (e - w), y = steps * (n - s))
  krige(thickness ~ 1, ~x + y, holes, data.frame(x = (w + e) / 2, y = (s + n) / 2), model,
    block = block, debug.level = 0)
}))
write.csv(do.call(rbind, rows), "gstat.csv")
"""


def panels(boxes=BOXES):
    return gpd.GeoDataFrame(geometry=shapely.box(*(boxes + np.tile(logs.CORNER, 2)).T), crs=32636)


def rows(table, variable):
    return table[table["variable"] == variable]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, 'vgm(0.6, "Sph", 450, 0.1)'),
        ({"model": "exponential", "anisotropy": (2.5, 40)}, 'vgm(0.6, "Exp", 150, 0.1, anis = c(40, 0.4))'),
    ],
)
def test_panels_agree_with_gstat_and_add_up(cli, require, options, model):
    has_gstat = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(gstat)"], capture_output=True).returncode
    )
    require(has_gstat, "R with gstat")
    holes = logs.holes()
    (holes.get_coordinates() - logs.CORNER).assign(thickness=holes["thickness"]).to_csv("holes.csv")
    pd.DataFrame([*BOXES, [0, 0, 1000, 1000]], columns=list("wsen")).to_csv("boxes.csv")
    Path("judge.R").write_text(GSTAT, encoding="utf-8")
    subprocess.run(["Rscript", "judge.R", model], check=True)
    theirs = pd.read_csv("gstat.csv")

    result = reserves.estimate(holes, panels=panels(), **JOB, **FIXED, **options)
    ours = pd.concat([rows(result.panels, "thickness"), rows(result.limits, "thickness")])
    errors = np.sqrt(theirs["var1.var"].to_numpy())
    assert (np.abs(ours["estimate"].to_numpy() - theirs["var1.pred"]) < 0.01 * errors).all()
    assert np.sqrt(ours["variance"].to_numpy()) == pytest.approx(errors, rel=0.01)
    assert result.panels["holes"].iloc[-1] == 0
    whole = rows(result.limits, "tonnage")["estimate"].item()
    assert rows(result.panels, "tonnage")["estimate"].sum() == pytest.approx(whole, rel=1e-4)


@pytest.mark.slow
def test_panels_and_classes_add_up_on_a_patchy_seam():
    holes = logs.holes(60)
    holes.loc[holes["thickness"] < 2.6, "thickness"] = 0
    result = reserves.estimate(holes, panels=panels(), classes=(40, 90, 150), quality="ash", **JOB)
    for table in (result.panels, result.classes):
        tonnes = rows(table, "tonnage")
        assert tonnes["estimate"].sum() == pytest.approx(
            rows(result.limits, "tonnage")["estimate"].item(), rel=1e-3
        )
        assert tonnes["area"].sum() == pytest.approx(1e6)


@pytest.mark.slow
def test_classes_are_the_ground_within_each_radius():
    holes, radii = logs.holes(), (40, 90, 150)
    places = np.random.default_rng(1).uniform(0, 1000, (200_000, 1, 2)) + logs.CORNER
    nearest = np.linalg.norm(places - holes.get_coordinates().to_numpy(), axis=2).min(axis=1)
    found = rows(reserves.estimate(holes, classes=radii, **JOB).classes, "tonnage")
    assert found["name"].tolist() == ["measured", "indicated", "inferred", "unclassified"]
    assert found["area"].to_numpy() / 1e6 == pytest.approx(
        np.bincount(np.digitize(nearest, radii)) / len(places), abs=0.004
    )


def test_a_hole_that_fails_a_cutoff_counts_as_barren():
    holes = logs.holes(60)
    result = reserves.estimate(
        holes, cutoff=["thickness>=0.1", "thickness>=3", "thickness>=3 and ash<25"], **JOB
    )
    passes = holes["thickness"] >= 3
    for (_, found), kept in zip(
        rows(result.cutoffs, "tonnage").iterrows(),
        (passes | True, passes, passes & (holes["ash"] < 25)),
        strict=True,
    ):
        direct = reserves.estimate(holes.assign(thickness=holes["thickness"] * kept), **JOB).limits.iloc[-1]
        assert found["holes"] == kept.sum()
        assert [found["estimate"], found["upper"]] == pytest.approx(
            [direct["estimate"], direct["upper"]], rel=1e-6
        )


def test_overlapping_panels_are_refused():
    with pytest.raises(GeoacsError, match=r'panels overlap.*"1" with "2"'):
        reserves.estimate(
            logs.holes(), panels=panels(np.array([[0, 0, 600, 600], [500, 0, 900, 600]])), **JOB
        )


def test_each_part_is_a_styled_layer_with_a_picture(cli):
    result = reserves.estimate(logs.holes(), panels=panels(), classes=(40, 90), cutoff=[">=2", ">=3"], **JOB)
    result.to_file("out.gpkg")
    styled = set(pyogrio.read_dataframe("out.gpkg", layer="layer_styles")["f_table_name"])
    for name, count in (("panels", 4), ("classes", 3), ("cutoffs", 2)):
        layer = pyogrio.read_dataframe("out.gpkg", layer=name)
        assert (name in styled, len(layer)) == (True, count)
        assert layer["tonnage_upper"].tolist() == rows(getattr(result, name), "tonnage")["upper"].tolist()
        assert result.plot(name).axes[0].has_data()


def test_a_lone_panel_beside_the_drilled_ground_works_and_a_distant_one_is_refused():
    job = {**JOB, **FIXED, "boundary": None}
    inside, beside, distant = (
        gpd.GeoDataFrame({"name": [east]}, geometry=[shapely.box(*corner, *(corner + 300))], crs=32636)
        for east in (100, 1200, 30_000)
        for corner in [logs.CORNER + np.array([east, 300])]
    )
    alone = reserves.estimate(logs.holes(), panels=beside, **job)
    together = reserves.estimate(logs.holes(), panels=pd.concat([inside, beside], ignore_index=True), **job)
    figures = ["estimate", "lower", "upper"]
    assert alone.panels[figures].to_numpy() == pytest.approx(
        together.panels[figures][2:].to_numpy(), rel=1e-3
    )
    assert any("beyond the drilled ground" in warning for warning in alone.warnings)
    with pytest.raises(GeoacsError, match="no panel reaches"):
        reserves.estimate(logs.holes(), panels=distant, **job)
