import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import affinity

import geoacs
from geoacs import GeoacsError, reserves, simulate
from tests import maps

QUICK = {"replicates": 200, "seed": 1}


def grid(angle=0, side=8, **columns):
    nodes = shapely.multipoints(np.indices((side, side)).reshape(2, -1).T * 100.0)
    xy = shapely.get_coordinates(affinity.rotate(nodes, angle)) + np.array([500_000, 4_300_000])
    rng = np.random.default_rng(0)
    return maps.points(
        xy, 32637, **{"t": rng.gamma(5, 1, side**2), "q": rng.normal(20, 3, side**2), **columns}
    )


def boundary(shape, crs=32637):
    return gpd.GeoDataFrame(geometry=[affinity.translate(shape, 500_000, 4_300_000)], crs=crs)


def line(result, variable, method):
    return result.limits.query("variable == @variable and method == @method").iloc[0]


@pytest.mark.slow
def test_walker_lake(reference):
    holes = geoacs.read_frame(reference / "walker.csv")
    box = gpd.GeoDataFrame(geometry=[shapely.box(0.5, 0.5, 260.5, 300.5)])
    plain, declustered = (
        reserves.estimate(holes, value="V", boundary=box, decluster=d, seed=1) for d in (False, True)
    )
    assert line(plain, "V", "polygonal")["estimate"] == pytest.approx(275.9925, abs=5e-5)
    assert line(plain, "V", "block")[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [435.2987, 409, 463], abs=3
    )
    assert (declustered.limits["lower"] < 277.9786).all() and (declustered.limits["upper"] > 277.9786).all()
    assert ["decluster=True" in " ".join(result.warnings) for result in (plain, declustered)] == [True, False]


@pytest.mark.slow
def test_estimation_limits_cover_the_mean_of_gaussian_deposits():
    box, covered = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 3900, 3900)]), []
    for seed in range(300):
        holes, truth = simulate.drilled_deposit(seed=seed)
        row = reserves.estimate(holes, value="value", boundary=box, methods="estimation").limits.iloc[0]
        covered.append(row["lower"] < truth < row["upper"])
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("angle", [0, 1, 17, 30, 45, 73])
def test_cells_of_a_rotated_drill_grid_are_equal_and_fill_the_deposit(angle):
    holes = grid(angle)
    result = reserves.estimate(holes, thickness="t", density=1.3, **QUICK)
    assert result.cells.area.to_numpy() == pytest.approx(100**2)
    assert result.cells.area.sum() == pytest.approx(result.deposit.area[0]) == 800**2
    assert result.limits.query("variable == 'tonnage' and method != 'kriged'")[
        "estimate"
    ].to_numpy() == pytest.approx(800**2 * 1.3 * holes["t"].mean())


def test_each_quality_is_thickness_weighted_over_its_own_holes_and_barren_ones_bound_the_deposit():
    holes = grid()
    holes.loc[:7, "t"], holes.loc[8:15, "q"], holes.loc[:3, "q"] = 0, np.nan, np.nan
    result = reserves.estimate(holes, thickness="t", quality="q", **QUICK)
    assert result.area == pytest.approx(700 * 800)
    assert line(result, "t", "block")[["holes", "estimate"]].tolist() == pytest.approx(
        [56, holes["t"][8:].mean()]
    )
    assayed = holes[16:]
    assert line(result, "q", "block")["estimate"] == pytest.approx(
        np.average(assayed["q"], weights=assayed["t"])
    )
    doubled = np.where(assayed.index < 24, 2, 1)  # the first assayed row also stands for the one before it
    assert line(result, "q", "polygonal")["estimate"] == pytest.approx(
        np.average(assayed["q"], weights=assayed["t"] * doubled)
    )
    assert result.holes["role"].value_counts().to_dict() == {"used": 56, "barren": 8}


def test_a_boundary_with_holes_and_parts_twins_and_holes_outside():
    outline = (
        shapely.box(-50, -50, 350, 750)
        .difference(shapely.box(50, 50, 150, 150))
        .union(shapely.box(550, -50, 750, 350))
    )
    holes = pd.concat([grid(), grid()[:1].assign(t=9.0)], ignore_index=True)
    result = reserves.estimate(
        holes, thickness="t", boundary=boundary(outline).to_crs(4326), decluster=True, **QUICK
    )
    assert result.cells.area.sum() == pytest.approx(outline.area)
    assert (result.holes["role"] == "outside").sum() == 64 - 31 - 8
    assert result.holes["weight"][[0, 64, 1]].tolist() == pytest.approx([0.5 / 39, 0.5 / 39, 1 / 39])
    by_area = result.limits.query("method != 'kriged'")["estimate"].to_numpy()
    assert by_area == pytest.approx(result.holes["weight"] @ holes["t"])
    assert "25 holes outside" in result.warnings[0]


def test_barren_holes_inside_a_boundary_take_their_ground_out_of_it():
    holes = grid()
    holes.loc[9, "t"] = 0
    ring = boundary(shapely.box(-50, -50, 750, 750).exterior)
    result = reserves.estimate(holes, thickness="t", boundary=ring, **QUICK)
    assert result.area == pytest.approx(63 * 100**2)
    assert "1 barren hole" in result.warnings[0]


@pytest.mark.slow
def test_a_constant_variable_has_limits_of_no_width():
    result = reserves.estimate(grid(q=0.1), thickness="t", quality="q", decluster=True, **QUICK)
    assert (result.limits.query("variable == 'q'")[["lower", "estimate", "upper"]] == 0.1).all(axis=None)
    assert any("same in every hole" in warning for warning in result.warnings)
    assert result.plot().axes


@pytest.mark.slow
def test_row_order_units_and_longitude_change_nothing():
    holes = geoacs.read_frame(geoacs.data_file("synthetic_boreholes.csv"), crs=32637)
    options, figures = (
        {"thickness": "thickness", "quality": "ash", "block": (0, 600), **QUICK},
        ["estimate", "lower", "upper"],
    )
    first = reserves.estimate(holes, **options)
    pd.testing.assert_frame_equal(
        reserves.estimate(holes.sample(frac=1, random_state=0), **options).limits, first.limits
    )
    scaled = reserves.estimate(
        holes.assign(thickness=holes["thickness"] * 1000, ash=holes["ash"] * 1000), **options
    )
    np.testing.assert_allclose(scaled.limits[figures], 1000 * first.limits[figures], rtol=1e-6)
    degrees = reserves.estimate(holes.to_crs(4326), **options)
    assert degrees.area == pytest.approx(first.area, rel=1e-3)
    np.testing.assert_allclose(
        degrees.limits.query("quote")[figures], first.limits.query("quote")[figures], rtol=2e-3
    )
    assert degrees.cells.crs == degrees.windows.crs == 4326


def test_default_block_sizes_pass_the_range_and_the_nearest_is_marked():
    result = reserves.estimate(simulate.drilled_deposit(seed=2)[0], value="value", model="spherical", **QUICK)
    blocks, range_ = result.limits.query("method == 'block'"), result.variograms["range"][0]
    assert blocks["block"].min() == 0 and blocks["block"].max() > range_
    assert blocks.query("at_range").index.tolist() == [(blocks["block"] - range_).abs().idxmin()]
    assert blocks["few_windows"].tolist() == (6 * blocks["block"] ** 2 > result.area).tolist()
    assert "† is too narrow" in " ".join(result.details().split())
    assert not any("shrink" in warning for warning in result.warnings)


def test_windows_too_large_get_a_warning_when_the_user_chose_them():
    result = reserves.estimate(grid(), value="t", block=(100, 400), **QUICK)
    assert any("size 400 fit" in warning and "block=" in warning for warning in result.warnings)


@pytest.mark.parametrize("order", ["VU", "UV"])
def test_walker_lake_warns_of_the_sparse_variable_in_either_order(reference, order):
    holes = geoacs.read_frame(reference / "walker.csv")
    heard = reserves.estimate(holes, value=list(order), methods="polygonal").warnings
    (warning,) = (warning for warning in heard if "rests on" in warning)
    assert 'For "U",' in warning and "43 holes" in warning


@pytest.mark.parametrize(
    "columns", [{"value": ["t", "q"]}, {"value": ["q", "t"]}, {"thickness": "t", "quality": "q"}]
)
def test_a_variable_measured_in_one_corner_is_named(columns):
    holes = grid(side=12)
    holes["q"] = holes["q"].where((holes.geometry.x < 500_550) & (holes.geometry.y < 4_300_550))
    (warning,) = reserves.estimate(holes, **columns, methods="polygonal").warnings
    assert warning.startswith('For "q",')


@pytest.mark.parametrize(
    ("entry", "options", "meant"),
    [
        (-99, {"missing": -99}, np.nan),
        (-9999, {"missing": ["-9999", "NS"]}, np.nan),
        (9999, {"missing": 9999}, np.nan),
        (-999.25, {"missing": "none"}, -999.25),
        ("NS", {"missing": "ns"}, np.nan),
        ("<0.5", {"detection_limit": "half"}, 0.25),
        ("< 0,5", {"detection_limit": "limit"}, 0.5),
        ("<0.5", {"detection_limit": "zero"}, 0),
        ("<0.5", {"detection_limit": "missing"}, np.nan),
        (">50", {"detection_limit": "half"}, 50),
    ],
)
def test_codes_and_detection_limits_are_named_until_an_option_says_what_they_mean(entry, options, meant):
    values = grid()["q"].tolist()[1:]
    holes = grid(q=[entry, *values])
    with pytest.raises(GeoacsError, match=str(entry)):
        reserves.estimate(holes, value="q", methods="polygonal")
    result = reserves.estimate(holes, value="q", methods="block", block=0, **options, **QUICK)
    assert result.limits["estimate"][0] == pytest.approx(np.nanmean([meant, *values]))


def test_twins_and_infill_do_not_move_the_outline():
    xy = shapely.get_coordinates(grid().geometry)
    infill = xy[27] + np.random.default_rng(0).uniform(0, 100, (70, 2))
    for extra, slack in ((infill, 1e-9), (xy + 0.5, 0.01)):
        holes = maps.points(np.vstack([xy, extra]), 32637, t=np.arange(1.0, 65 + len(extra)))
        assert reserves.estimate(holes, thickness="t", methods="polygonal").area == pytest.approx(
            800**2, rel=slack
        )


def test_a_stray_coordinate_and_undrilled_ground_are_pointed_out():
    holes = grid()
    lease = boundary(shapely.box(0, 0, 700, 700).union(shapely.box(9000, 0, 9700, 700))).geometry[0]
    assert (
        "50% of the deposit is over"
        in reserves.estimate(holes, value="t", boundary=lease, methods="estimation").warnings[0]
    )
    holes.loc[5, "geometry"] = shapely.Point(0, 0)
    with pytest.raises(GeoacsError, match=r"row 6 are .*far from"):
        reserves.estimate(holes, value="t")
    holes.loc[5, "geometry"] = shapely.Point(520_000, 4_300_000)
    assert "wrong coordinate" in reserves.estimate(holes, value="t", methods="estimation").warnings[-1]


def test_a_stray_barren_hole_is_refused_unless_it_is_vouched_for_or_outside_the_boundary():
    holes, quick = grid(), {"thickness": "t", "methods": "polygonal"}
    holes.loc[5, ["t", "geometry"]] = 0, shapely.Point(5_000_000, 4_300_000)
    with pytest.raises(GeoacsError, match="row 6"):
        reserves.estimate(holes, **quick)
    assert reserves.estimate(holes, **quick, missing="none").area > 1000 * 800**2
    fenced = reserves.estimate(holes, **quick, boundary=boundary(shapely.box(-50, -50, 750, 750)))
    assert fenced.area == pytest.approx(800**2)


def test_limits_of_a_positive_variable_are_not_negative():
    result = reserves.estimate(grid(q=np.random.default_rng(3).lognormal(0, 2.2, 64)), value="q", **QUICK)
    assert result.limits["lower"].min() == 0
    assert any("skewed" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("entry", "words"), [(99.99, " missing=99.99"), (-7777, "-7777"), (">10,000", "thousands")]
)
def test_less_obvious_codes(entry, words):
    with pytest.raises(GeoacsError, match=words):
        reserves.estimate(grid(q=[entry, *np.linspace(10, 45, 63)]), value="q", detection_limit="limit")
