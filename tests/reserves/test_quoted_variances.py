"""Each variance as a user gets it, against a closed form or another route to it. The holes are synthetic."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import stats

from geoacs import reserves
from tests import maps
from tests.reserves.logs import CORNER

SIDE, COUNT = 600, 36
LEASE = shapely.box(*CORNER, *(CORNER + SIDE))
AS_PANEL = gpd.GeoDataFrame(geometry=[LEASE], crs=32636)
NUGGET = {"boundary": LEASE, "psill": 1e-9, "nugget": 0.5, "range": 300}
"""Values that are all but independent, so that a mean of n has the variance 0.5 / n."""
THICKNESS, ASH = np.random.default_rng(0).normal([[6], [20]], [[1], [3]], (2, COUNT))


def grid(**columns):
    return maps.points(np.indices((6, 6)).reshape(2, -1).T * 100.0 + 50 + CORNER, 32636, **columns)


def assert_limits(row, variance, freedom, rel=1e-5):
    assert row["variance"] == pytest.approx(variance, rel=rel)
    half_width = stats.t.ppf(0.975, freedom) * np.sqrt(variance)
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(half_width, rel=rel)


@pytest.mark.parametrize("method", ["polygonal", "estimation"])
def test_independent_holes_in_equal_cells(method):
    limits = reserves.estimate(grid(t=THICKNESS), thickness="t", density=2, methods=method, **NUGGET).limits
    assert_limits(limits.iloc[0], 0.5 / COUNT, 4 + COUNT / 5)
    assert_limits(limits.iloc[1], 0.5 / COUNT * (2 * SIDE**2) ** 2, 4 + COUNT / 5)


def test_barren_holes_count_in_the_variance_of_the_tonnage():
    holes = grid(t=THICKNESS * (np.arange(COUNT) >= 12))
    limits = reserves.estimate(holes, thickness="t", density=2, methods="estimation", **NUGGET).limits
    assert_limits(limits.iloc[1], 0.5 / COUNT * (2 * SIDE**2) ** 2, 4 + COUNT / 5)


@pytest.mark.parametrize("method", ["block", "decorrelated"])
def test_a_bootstrap_of_independent_holes(method):
    options = {"methods": method, "block": 0, "replicates": 8000, "seed": 1, **NUGGET}
    row = reserves.estimate(grid(t=THICKNESS), value="t", **options).limits.iloc[0]
    assert_limits(row, THICKNESS.var() / COUNT, np.inf, rel=0.06)


def test_successive_differences_of_the_lines():
    x, y = np.meshgrid(np.arange(75, SIDE, 150), np.arange(15, SIDE, 30), indexing="ij")
    values = np.array([[10], [14], [11], [17]]) + np.sin(y)
    holes = maps.points(np.c_[x.ravel(), y.ravel()] + CORNER, 32636, v=values.ravel())
    row = reserves.estimate(holes, value="v", methods="lines", **NUGGET).limits.iloc[0]
    assert_limits(row, 4 * 0.25**2 * np.mean(np.diff(values.mean(axis=1)) ** 2) / 4, 3)


def test_a_quality_has_the_variance_of_its_linearised_ratio():
    ratio = THICKNESS * (ASH - np.average(ASH, weights=THICKNESS)) / THICKNESS.mean()
    holes = grid(t=THICKNESS, ash=ASH, ratio=ratio)
    expected = reserves.estimate(holes, value="ratio", methods="kriged", boundary=LEASE).limits["variance"][0]
    found = reserves.estimate(
        holes, thickness="t", quality="ash", methods="kriged", panels=AS_PANEL, **NUGGET
    )
    assert [found.limits["variance"][1], found.panels["variance"][1]] == pytest.approx(
        [expected] * 2, rel=0.1
    )


def test_a_panel_a_class_and_a_cutoff_that_are_the_whole_lease():
    parts = {"panels": AS_PANEL, "classes": 100, "cutoff": "t>0"}
    result = reserves.estimate(
        grid(t=THICKNESS), thickness="t", density=2, methods="polygonal", **parts, **NUGGET
    )
    for table in (result.panels, result.classes, result.cutoffs):
        assert_limits(table.iloc[0], 0.5 / COUNT, np.inf)
        assert_limits(table.iloc[1], 0.5 / COUNT * (2 * SIDE**2) ** 2, np.inf)


def test_the_area_above_a_cutoff_is_the_mean_of_an_indicator():
    holes = grid(t=THICKNESS, passes=(THICKNESS > 6) * 1.0)
    share = reserves.estimate(holes, value="passes", methods="kriged", boundary=LEASE).limits["variance"][0]
    found = reserves.estimate(holes, thickness="t", cutoff="t>6", methods="polygonal", **NUGGET).cutoffs
    assert found["variance"][1] == pytest.approx(share * SIDE**4, rel=1e-6)


def precision(holes):
    return stats.norm.ppf(0.975) * np.sqrt(0.5 / np.asarray(holes)) / THICKNESS.mean()


def test_the_precision_after_more_independent_holes():
    plan = reserves.drill(grid(t=THICKNESS), thickness="t", holes=3, panels=AS_PANEL, **NUGGET)
    assert [plan.precision_now, *plan.holes["precision"]] == pytest.approx(precision(range(36, 40)), rel=1e-5)
    assert plan.panels["precision"][0] == pytest.approx(precision(39), rel=1e-5)


def test_the_precision_of_a_coarse_and_of_a_dense_grid():
    plan = reserves.drill(grid(t=THICKNESS), thickness="t", spacing=(10, 120), **NUGGET)
    assert plan.spacings["precision"].tolist() == pytest.approx(precision([3600, 25]), rel=1e-3)
