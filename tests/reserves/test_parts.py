"""The limits of panels and classes where the ground varies unevenly, kriging in tiles, and the upgrade of a class."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import pdist

import geoacs
from benchmarks.truth.reserves import skewed_terrain
from geoacs import GeoacsError, reserves
from geoacs.kriging import Variogram, blocks
from geoacs.reserves.drilling.siting import Errors, TiledErrors
from geoacs.reserves.kriged import kriged_means, posterior_of
from geoacs.simulate.campaigns import parts_campaign
from tests import maps
from tests.reserves import logs

JOB = {"thickness": "thickness", "boundary": logs.LEASE, "density": 1.5}
FIXED = {"psill": 0.6, "nugget": 0.1, "range": 450}


def squares(count, rng):
    """A synthetic jittered grid of so many holes a side."""
    return (np.indices((count, count)).reshape(2, -1).T + rng.uniform(0.3, 0.7, (count**2, 2))) * 1000 / count


def test_each_half_has_the_variance_of_its_own_ground():
    rng = np.random.default_rng(5)
    xy = squares(16, rng)
    spread = np.where(xy[:, 0] < 500, 0.5, 1.5)
    values, halves = 8 + spread * rng.standard_normal(256), [(0, 0, 500, 1000), (500, 0, 1000, 1000)]
    ground = blocks.Blocks(list(shapely.box(*np.transpose([(0, 0, 1000, 1000), *halves]))), 62)
    means, weights = kriged_means(xy, values, posterior_of(xy, values, None), ground)
    # The holes are independent, so the variance of a weighted sum of them is known.
    assert means.variance[1:] == pytest.approx(spread**2 @ weights[:, 1:] ** 2, rel=0.3)

    holes = maps.points(xy + logs.CORNER, 32636, thickness=values)
    panels = gpd.GeoDataFrame(geometry=shapely.box(*(halves + np.tile(logs.CORNER, 2)).T), crs=32636)
    given = reserves.estimate(holes, panels=panels, methods="kriged", **JOB, **FIXED).panels["variance"]
    assert given[0] == pytest.approx(given[2], rel=0.05)


@pytest.mark.slow
def test_rich_and_poor_panels_are_both_covered_on_a_skewed_terrain():
    seam = skewed_terrain()
    runs = pd.concat(parts_campaign(seam, 63, [3, run], classes=False) for run in range(16))
    runs = runs.query("variable == 'tonnage'")
    assert (runs["truth"].between(runs["lower"], runs["upper"]).groupby(runs["part"]).mean() >= 0.9).all()
    squares = (runs["estimate"] - runs["truth"]) ** 2
    assert squares.sum() / runs["variance"].sum() == pytest.approx(1, abs=0.3)


def test_a_class_says_where_a_quality_is_not_known():
    xy = squares(8, np.random.default_rng(1))
    thickness, ash = np.random.default_rng(2).normal([[4], [15]], 0.3, (2, 64))
    holes = maps.points(
        xy + logs.CORNER, 32636, thickness=thickness, ash=np.where(xy[:, 0] < 250, ash, np.nan)
    )
    result = reserves.estimate(holes, quality="ash", classes=130, methods="kriged", **JOB, **FIXED)
    places = np.random.default_rng(3).uniform(0, 1000, (20_000, 1, 2))
    near = np.linalg.norm(places - xy[:16], axis=2).min(axis=1) <= 130
    assert result.classes["known"][:3].tolist() == pytest.approx([1, near.mean(), 1], abs=0.02)
    assert any('"ash" is known within the class' in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("model", [Variogram("exponential", 1, 0.3, 300), Variogram("spherical", 1, 0, 1500)])
def test_tiles_agree_with_one_system(monkeypatch, model):
    rng = np.random.default_rng(0)
    xy = np.r_[rng.uniform(0, 1000, (1200, 2)), rng.normal(300, 60, (400, 2))]
    shapes = list(
        shapely.box(*np.transpose([(0, 0, 1000, 1000), (330, 330, 360, 400), (100, 100, 700, 500)]))
    )
    values, dense, tiled = (
        np.sin(xy[:, 0] / 90),
        blocks.Blocks(shapes, 25),
        blocks.TiledBlocks(shapes, 25, xy),
    )
    weights, variances, _ = dense.kriged(model, xy, values)
    monkeypatch.setattr(blocks, "MOST_DENSE", 500)
    found = tiled.kriged(model, xy, values)
    assert found[1] == pytest.approx(variances, rel=0.03)
    assert (np.abs(values @ (found[0] - weights)) < 0.1 * np.sqrt(variances)).all()

    sites = rng.uniform(0, 1000, (200, 2))
    one = Errors(model, xy, sites, blocks.Blocks(shapes[:1], 25), 1)
    many = TiledErrors(model, xy, sites, blocks.TiledBlocks(shapes[:1], 25, xy), 1)
    best = int(one.gains.argmax())
    assert many.gains[best] == pytest.approx(one.gains[best], rel=0.05)
    for errors in (one, many):
        errors.drill(best)
    assert many.gains.sum() == pytest.approx(one.gains.sum(), rel=0.05)


@pytest.mark.parametrize("least", [1, 2])
def test_an_upgrade_gives_the_class_that_it_promises(least):
    holes = logs.holes().assign(thickness=3.0)
    job = {**JOB, **FIXED, "classes": (110, 200), "class_holes": least}
    plan = reserves.drill(holes, holes=5, upgrade="measured", **job)
    before, after = (
        reserves.estimate(each, methods="kriged", **job).classes["estimate"][1]
        for each in (
            holes,
            pd.concat([holes, plan.holes[["geometry"]].assign(thickness=3.0)], ignore_index=True),
        )
    )
    assert plan.upgrade["amount"].tolist() == pytest.approx([before, after - before], rel=1e-6)
    assert plan.holes["upgraded"].iloc[-1] == pytest.approx(after - before)
    assert (np.diff(np.r_[plan.precision_now, plan.holes["precision"]]) < 0).all()
    assert plan.plot("upgrade").axes[0].has_data()


@pytest.mark.parametrize("least", [2, 3])
def test_an_upgrade_twins_no_hole_and_still_raises_all_the_ground(least):
    xy = np.indices((4, 4)).reshape(2, -1).T * 250 + 125
    holes = maps.points(xy + logs.CORNER, 32636, thickness=3 + xy[:, 0] / 500)
    plan = reserves.drill(holes, upgrade="measured", classes=150, class_holes=least, **JOB, **FIXED)
    every = np.r_[xy + logs.CORNER, plan.holes[["x", "y"]]]
    assert pdist(every).min() > 150 / least
    assert plan.upgrade["area"].sum() > 0.98 * logs.LEASE.area


def test_an_upgrade_begins_in_the_thicker_of_two_equal_gaps():
    xy = np.indices((10, 10)).reshape(2, -1).T * 100 + 50
    xy = xy[~((np.abs(xy[:, 1] - 500) < 100) & (np.abs(np.abs(xy[:, 0] - 500) - 300) < 100))]
    holes = maps.points(xy + logs.CORNER, 32636, thickness=1 + xy[:, 0] / 500)
    plan = reserves.drill(holes, holes=2, upgrade="measured", classes=110, **JOB, **FIXED)
    assert (plan.holes[["x", "y"]] - logs.CORNER).round(-2).to_numpy().tolist() == [[800, 500], [200, 500]]
    assert "0 new holes" in str(reserves.drill(holes, upgrade="measured", classes=400, **JOB, **FIXED))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"upgrade": "indicated", "classes": 100}, "needs the radius of that class"),
        ({"holes": 3, "classes": 100}, "gives the radii for"),
        ({"upgrade": "measured", "classes": 100, "precision": 0.1}, "Give one of these"),
    ],
)
def test_an_upgrade_needs_its_radius_and_no_other_aim(options, message):
    with pytest.raises(GeoacsError, match=message):
        reserves.drill(logs.holes(), **JOB, **options)


@pytest.mark.parametrize(("names", "twins"), [(["hole"], '"H20" and "H30"'), ([], "rows 21 and 31")])
def test_twins_are_named_as_in_the_file_whatever_is_left_out(tmp_path, names, twins):
    holes = logs.holes()
    holes.loc[30, "geometry"] = holes.geometry[20]
    holes[[*names, "thickness", "geometry"]].assign(kept=holes.index // 10).to_file(tmp_path / "holes.gpkg")
    frame = geoacs.read_frame(tmp_path / "holes.gpkg")
    result = reserves.estimate(frame, thickness="thickness", where="kept>0", methods="polygonal")
    assert any(twins in warning for warning in result.warnings)
