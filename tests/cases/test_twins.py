"""Rows at one place are not worth as many holes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoacs
from geoacs import reserves, simulate

HOLES = geoacs.data_file("synthetic_boreholes.csv")
SEAM = "--crs EPSG:32637 --thickness thickness".split()


def test_every_row_four_times_keeps_the_variance(cli):
    pd.concat([pd.read_csv(HOLES)] * 4).to_csv("four.csv", index=False)
    figures = cli.json("reserves", "four.csv", *SEAM, "--methods", "estimation")
    assert figures["limits"][0]["variance"] == pytest.approx(0.0496, abs=5e-5)
    assert "680 rows lie at 170 places" in figures["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize("decluster", [False, True])
def test_repeating_some_rows_changes_no_method(decluster):
    holes = geoacs.read_frame(HOLES, crs=32637)
    repeated = holes.iloc[np.repeat(np.arange(len(holes)), np.arange(len(holes)) % 4 + 1)]
    options = {"thickness": "thickness", "quality": "ash", "density": 1.3, "block": (0, 600), "seed": 1}
    once, often = (
        reserves.estimate(t, replicates=100, decluster=decluster, **options) for t in (holes, repeated)
    )
    pd.testing.assert_frame_equal(often.limits, once.limits, rtol=1e-6)
    assert often.cells["holes"].sum() == (repeated["thickness"] > 0).sum()
    assert often.holes["weight"].sum() == pytest.approx(1)


def test_twins_a_hair_apart_are_one_hole_with_its_quality_weighted_by_thickness():
    holes = geoacs.read_frame(HOLES, crs=32637).dropna()
    thin = holes.assign(thickness=holes["thickness"] * 0.5, ash=holes["ash"] + 3)
    thick = holes.assign(
        thickness=holes["thickness"] * 1.5, ash=holes["ash"] - 1, geometry=holes.translate(1e-4)
    )
    options = {"thickness": "thickness", "quality": "ash", "block": 0, "replicates": 100, "seed": 1}
    fence = shapely.box(*holes.total_bounds).buffer(100)
    twins, single = (
        reserves.estimate(t, boundary=fence, **options) for t in (pd.concat([thin, thick]), holes)
    )
    pd.testing.assert_frame_equal(twins.limits, single.limits, rtol=1e-4)


@pytest.mark.slow
def test_limits_cover_with_four_assays_at_each_of_100_places():
    box, covered = shapely.box(0, 0, 3900, 3900), []
    for seed in range(100):
        holes, truth = simulate.drilled_deposit(seed=seed)
        rng = np.random.default_rng(seed)
        assays = holes.iloc[np.repeat(rng.choice(len(holes), 100, replace=False), 4)]
        assays = assays.assign(value=assays["value"] + rng.normal(0, 0.3, 400))
        row = reserves.estimate(assays, value="value", boundary=box, methods="estimation").limits.iloc[0]
        covered.append(row["lower"] < truth < row["upper"])
    assert np.mean(covered) >= 0.9  # 95%, less two standard errors of so short a trial


def plies(top="FROM", bottom="TO"):
    holes = pd.read_csv(HOLES).query("thickness > 0")[:30]
    half = holes.assign(thickness=holes["thickness"] / 2)
    return pd.concat(
        [half.assign(**{top: at, bottom: at + half["thickness"]}) for at in (20, 40)], ignore_index=True
    )


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("plies.csv", plies),
        ("plies.xlsx", lambda: plies("Depth_From", "Depth_To").rename(columns={"hole": "BHID"})),
        ("no_ids.csv", lambda: plies("From (m)", "To (m)").drop(columns="hole")),
        ("inclined.csv", lambda: plies().eval("x = x + FROM / 10")),
    ],
)
def test_depth_intervals_are_not_averaged_as_holes(cli, name, table):
    (table().to_excel if name.endswith("xlsx") else table().to_csv)(name, index=False)
    message = cli.refusal("reserves", name, *SEAM, "--density", 1.3)
    assert "--intervals" in message and "rows 1 and 31" in message


def test_one_interval_to_a_hole_is_a_table_of_holes():
    table = plies()
    table["hole"] += np.repeat(["", " twin"], 30)
    holes = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"]), crs=32637)
    assert reserves.estimate(holes, thickness="thickness", methods="polygonal").limits["holes"][0] == 30
