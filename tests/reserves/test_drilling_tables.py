"""From collars, intervals and surveys to composites."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geoacs
from geoacs import reserves
from tests.reserves import logs

QUICK = {"methods": "polygonal", "boundary": logs.LEASE}


@pytest.mark.parametrize(
    ("absent", "thickness", "tonnes"),
    [((), 1.0425438, 103_367_215), (("--absent", "unmeasured"), 1.0155498, 143_656_337)],
)
def test_ararangua_from_its_two_files(cli, reference, absent, thickness, tonnes):
    files = (reference / "ararangua_collars.csv", "--intervals", reference / "ararangua_intervals.csv")
    found = cli.json(
        "reserves", *files, "--where", "Camada=Barro Branco", "--density", 1.5, "--crs", "EPSG:31982", *absent
    )
    assert [found["intervals"][name] for name in ("selected", "holes", "length")] == pytest.approx(
        [26, 10, 10.05]
    )
    polygonal = [row["estimate"] for row in found["limits"] if row["method"] == "polygonal"]
    assert polygonal == pytest.approx([thickness, tonnes], rel=5e-8)
    assert any("--absent" in warning for warning in found["warnings"]) == (not absent)


def test_a_quality_is_weighted_by_length_and_by_density():
    collars, intervals = logs.tables()
    options = {"intervals": intervals, "where": "seam=A", "quality": "ash", **QUICK}
    by_length = reserves.estimate(collars, **options).holes
    assert by_length["thickness"].eq(4).all()
    assert by_length["ash"].to_numpy() == pytest.approx((40 + 3 * 10) / 4 + np.arange(12))
    by_mass = reserves.estimate(collars, density="density", **options)
    assert by_mass.holes["ash"][0] == pytest.approx((2 * 40 + 3.6 * 10) / 5.6)
    assert by_mass.limits["estimate"].iloc[-1] == pytest.approx(1e6 * 5.6)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_cutting_and_shuffling_the_intervals_changes_nothing(seed):
    (collars, intervals), rng = logs.tables(), np.random.default_rng(seed)
    cut = intervals["from"] + rng.random(len(intervals)) * (intervals["to"] - intervals["from"])
    pieces = pd.concat([intervals.assign(to=cut), intervals.assign(**{"from": cut})]).sample(
        frac=1, random_state=rng
    )
    whole, parts = (
        reserves.estimate(collars, intervals=each, where="seam=A", quality="ash", density="density", **QUICK)
        for each in (intervals, pieces)
    )
    assert parts.limits["estimate"].tolist() == pytest.approx(whole.limits["estimate"].tolist())


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_inclined_hole_gives_the_true_thickness_at_the_right_place(sign):
    """A flat seam lies from 100 to 104 m down."""
    collars = logs.holes(12)[["hole", "geometry"]]
    dip, azimuth = np.radians(np.linspace(45, 90, 12)), np.radians(np.arange(12) * 30)
    intervals = pd.DataFrame({"BHID": collars["hole"], "FROM": 100 / np.sin(dip), "TO": 104 / np.sin(dip)})
    surveys = pd.DataFrame(
        {"BHID": collars["hole"], "AT": 0, "AZM": np.degrees(azimuth), "DIP": sign * np.degrees(dip)}
    )
    result = reserves.estimate(collars, intervals=intervals, surveys=surveys, methods="polygonal")
    assert result.holes["thickness"].to_numpy() == pytest.approx(4)
    moved = result.holes.get_coordinates() - collars.get_coordinates()
    assert moved.to_numpy() == pytest.approx(
        (102 / np.tan(dip) * [np.sin(azimuth), np.cos(azimuth)]).T, abs=1e-6
    )
    assert result.to_dict()["intervals"]["dip_down"] == {-1: "negative", 1: "positive"}[sign]


def test_feet_and_metres_give_the_same_tonnes():
    metric = logs.holes().set_crs("+proj=utm +zone=36 +datum=WGS84", allow_override=True)
    feet = metric.to_crs("+proj=utm +zone=36 +datum=WGS84 +units=ft")
    tonnes = [
        reserves.estimate(
            holes.assign(thickness=holes["thickness"] / metres),
            thickness="thickness",
            density=1.4,
            thickness_unit=unit,
            methods=["estimation", "kriged"],
        )
        .limits[["estimate", "lower", "upper"]][-2:]
        .to_numpy()
        for holes, unit, metres in (
            (metric, None, 1),
            (feet, "ft", 0.3048),
            (feet, "m", 1),
            (metric, "in", 0.0254),
        )
    ]
    assert np.array(tonnes[1:]) == pytest.approx(np.array([tonnes[0]] * 3), rel=1e-4)


def test_a_seam_with_too_few_holes_does_not_stop_the_others():
    collars, intervals = logs.tables()
    result = reserves.estimate(collars, intervals=intervals, by="seam", density=1.5, **QUICK)
    assert result.limits[["seam", "estimate"]].to_numpy().tolist() == [["A", 4], ["A", pytest.approx(6e6)]]
    assert result.seams["problem"].notna().tolist() == [False, True]
    assert any('Seam "B" is left out' in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("cell", "options", "said"),
    [
        (("to", 51.5), (), 'overlap in hole "H00".*row 3.*row 4'),
        (("to", 49), (), "runs backwards.*row 3"),
        (("hole", "X9"), (), "X9"),
        (None, ("--where", "seam=C"), 'selects no interval.*"A" and "B"'),
        (None, ("--classes", "400,200"), "rising order"),
        (None, ("--thickness", "ash"), "Leave out --thickness"),
    ],
)
def test_bad_tables_get_one_message(cli, cell, options, said):
    collars, intervals = logs.tables()
    intervals = intervals.astype({"to": float})
    if cell:
        intervals.loc[1, cell[0]] = cell[1]
    collars.to_file("collars.gpkg")
    intervals.to_csv("logs.csv", index=False)
    message = cli.refusal("reserves", "collars.gpkg", "--intervals", "logs.csv", *options, "-o", "out.gpkg")
    assert re.search(said, message), message


def test_the_demos_plies_add_up_to_its_table_of_holes():
    collars, table = (
        geoacs.read_frame(geoacs.data_file(f"synthetic_{name}.csv")) for name in ("collars", "boreholes")
    )
    intervals = geoacs.read_table(geoacs.data_file("synthetic_intervals.csv"))
    found = reserves.estimate(
        collars, intervals=intervals, where="rock=lignite", quality="ash", methods="polygonal"
    )
    assert found.holes["thickness"].tolist() == pytest.approx(table["thickness"].tolist())
    assert found.holes["ash"].tolist() == pytest.approx(table["ash"].tolist(), abs=0.006, nan_ok=True)
