"""Tables of the plots visited, points, and several values."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geoacs
from geoacs import GeoacsError, acs
from geoacs.spatial.points import holding_units
from tests import maps

GRID = geoacs.simulate.clustered_grid(seed=4)
PLOTS = maps.grid([[0, 0, 0, 0], [0, 5, 0, 0], [0, 0, 0, 0]], crs=32636, step=100, id=range(1, 13))


def visited_only(result):
    return result.units[result.units["role"] != "unvisited"].drop(columns=["role", "network"])


@pytest.mark.slow
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    points=st.booleans(),
    options=st.sampled_from([{}, {"neighbours": "queen"}, {"replace": True}, {"budget": 70}, {"ceiling": 9}]),
)
def test_the_plots_visited_give_what_the_whole_map_gives(seed, points, options):
    whole = acs.estimate(GRID, id="id", value="count", condition=">0", n=20, seed=seed, **options)
    plots = visited_only(whole).drop(columns="initial")
    plots = plots.set_geometry(plots.centroid) if points else plots
    part = acs.estimate(plots, **whole.options | {"population_size": 400})
    pd.testing.assert_frame_equal(part.estimates, whole.estimates, rtol=1e-9)
    assert part.units.geometry.equals(plots.geometry)


def test_thompsons_45_plots(reference):
    frame = geoacs.read_frame(reference / "thompson1990.csv")
    options = {"value": "count", "condition": ">0"}
    plots = frame[acs.estimate(frame, initial_column="initial", **options).units["role"] != "unvisited"]
    rows = acs.estimate(plots, initial_column="initial", population_size=400, **options).estimates
    assert len(plots) == 45
    np.testing.assert_allclose(
        rows.set_index("estimator").loc[["ht", "hh"], ["mean", "variance"]],
        [[1.7231777198, 1.1162551979], [1.5727272727, 1.1470888430]],
        rtol=0,
        atol=5e-11,
    )


def test_a_sample_that_reaches_every_row_asks_whether_that_is_all():
    plots, options = (
        PLOTS.iloc[[1, 4, 5, 6, 9, 11]],
        {"id": "id", "value": "y", "condition": ">0", "initial": [6, 12]},
    )
    result = acs.estimate(plots, **options)
    assert "Is that the whole population?" in result.warnings[0]
    assert "only if the table is the whole population" in " ".join(repr(result).split())
    for size in (6, 12):
        assert "whole population" not in repr(acs.estimate(plots, population_size=size, **options))


@pytest.mark.parametrize("neighbours", ["rook", 110])
def test_a_plot_that_lacks_a_neighbour_or_is_not_reached_is_named(neighbours):
    options = {"id": "id", "value": "y", "condition": ">0", "initial": [6, 12], "neighbours": neighbours}

    def said(rows):
        return " ".join(acs.estimate(PLOTS.iloc[rows], population_size=12, **options).warnings)

    assert "absent" not in said([1, 4, 5, 6, 9, 11])
    assert "absent for 1 plot where the condition is met: 6." in said([1, 4, 5, 6, 11])
    assert "does not reach 1 plot of the table: 4." in said([1, 3, 4, 5, 6, 9, 11])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"population_size": 11}, "12 rows, but population_size= is 11"),
        ({"initial": None, "n": 3}, "no sample can be drawn"),
        ({"strata": "id"}, "population_size= with strata="),
        ({"design": "jumped"}, 'design="jumped" with population_size='),
        ({"aux": "id"}, "empty for 28 units"),
    ],
)
def test_what_a_table_of_plots_cannot_give_is_refused(options, words):
    with pytest.raises(GeoacsError, match=words):
        acs.estimate(PLOTS, value="y", condition=">0", **{"population_size": 40, "initial": [5, 0]} | options)


def test_scattered_plots_need_a_distance():
    plots = maps.points(np.random.default_rng(0).random((9, 2)), y=[4] + [0] * 8)
    with pytest.raises(GeoacsError, match="not on a regular grid"):
        acs.estimate(plots, value="y", condition=">0", initial=[0, 1], population_size=90)


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_each_point_is_counted_once_in_a_unit_that_holds_it(seed):
    rng = np.random.default_rng(seed)
    polygons = (maps.irregular(12, seed) if seed % 2 else maps.grid(np.zeros((3, 4)))).geometry.to_numpy()
    xy = np.r_[shapely.get_coordinates(polygons), rng.uniform(-3, 4, (200, 2))]
    holder, order = holding_units(polygons, xy), rng.permutation(12)
    holds = shapely.intersects(polygons[:, None], shapely.points(xy))
    assert ((holder >= 0) == holds.any(axis=0)).all()
    assert holds[holder, np.arange(len(xy))][holder >= 0].all()
    assert (order[holding_units(polygons[order], xy)] == holder)[holder >= 0].all()


def test_points_are_counted_or_summed_or_told_apart_in_any_crs():
    xy = [[150, -150], [160, -140], [100, -150], [350, -50], [420, -50]]
    finds = maps.points(xy, 32636, eggs=[2, 3, 1, 7, 9], bird=["Owl", "owl", "kite", "kite", "owl"]).to_crs(
        4326
    )
    finds.loc[2, "geometry"] = finds.loc[0, "geometry"]

    def found(value, condition=">0"):
        result = acs.estimate(PLOTS, points=finds, value=value, condition=condition, n=3, seed=1)
        assert any("1 of 5, lie outside" in warning for warning in result.warnings)
        return result.units[value].to_numpy()[[5, 3, 0]].tolist()

    assert (found("nests"), found("eggs")) == ([3, 1, 0], [6, 7, 0])
    assert found(["owl", "kite"], "owl>0") == [[2, 1], [0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("points", "value", "words"),
    [
        (maps.points([[30.1, 40.2]], 4326), "nests", "in another place"),
        (maps.points([[50, -50]], 32636, nests=[np.nan]), "nests", "with no number"),
        (maps.points([[50, -50]], 32636), ["nests", "eggs"], "does not say how much"),
        (PLOTS, "nests", "not a single point"),
    ],
)
def test_points_that_cannot_be_counted_are_refused(points, value, words):
    with pytest.raises(GeoacsError, match=words):
        acs.estimate(PLOTS, points=points, value=value, condition="nests>0", n=3)


def test_the_gorilla_nests(gorillas):
    counts = gorillas["nests"]
    assert (counts.sum(), (counts > 0).sum(), len(counts)) == (647, 323, 2091)


def test_each_value_is_estimated_over_the_networks_of_the_condition():
    frame = maps.grid(
        [[0, 4, 8, 0, 0, 0]], pig=[1, 0, 6, 5, 0, 2], soil=["dry", "WET", "wet ", "dry", None, "dry"]
    )
    for condition in ("y>0", "soil=wet"):
        result = acs.estimate(frame, value=["pig", "y"], condition=condition, initial=[1, 5], estimators="hh")
        assert result.estimates[["variable", "mean", "quote"]].values.tolist() == [
            ["pig", 2.5, True],
            ["y", 3, True],
        ]
        assert result.networks[["total", "total_pig", "total_y"]].values.tolist() == [[6, 6, 12]]
    with pytest.raises(GeoacsError, match='no value in "soil"'):
        acs.estimate(frame, value="pig", condition="soil=wet", initial=[1, 4])
    with pytest.raises(GeoacsError, match='must name the column that it tests, as in "pig>0"'):
        acs.estimate(frame, value=["pig", "y"], condition=">0", n=2)


def test_a_column_with_a_comma_in_its_name_is_still_one_value(cli):
    PLOTS.rename(columns={"y": "Fe, %"}).to_file("plots.gpkg")
    result = cli.json("acs", "estimate", "plots.gpkg", "--value", "Fe, %", "--condition", ">0", "--n", 3)
    assert {row["variable"] for row in result["estimates"]} == {"Fe, %"}


@pytest.mark.parametrize("name", ["finds.csv", "finds.geojson"])
def test_finds_given_as_values_are_not_joined_to_the_wrong_cells(cli, name):
    PLOTS.to_file("plots.gpkg")
    job = "acs estimate plots.gpkg --value nests --condition >0 --empty zero --n 3".split()

    def write(ids):
        table = gpd.GeoDataFrame({"id": ids, "nests": 1}, geometry=PLOTS.centroid[5:7].to_crs(4326).array)
        plain = table.assign(longitude=table.geometry.x, latitude=table.geometry.y).drop(columns="geometry")
        plain.to_csv(name, index=False) if name.endswith(".csv") else table.to_file(name)

    write([1, 2])
    assert "give the file as --points" in " ".join(cli.refusal(*job, "--values", name).split())
    write([6, 7])
    assert cli.json(*job, "--values", name)["population_size"] == 12
