"""`make_areas` keeps its promises on rasters, dwellings and blocks. All data but Lucas's houses are synthetic."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from libpysal.graph import Graph

import geoacs
from geoacs import make_areas, read_frame
from tests.frames.maps import (
    NORTH,
    WEST,
    blocks,
    check_promises,
    compactness,
    districts_over,
    dwellings,
    share_within,
    write_raster,
)

SIZES = {"min_size": 80, "max_size": 200}
LIMITS = st.tuples(st.integers(1, 40), st.floats(1, 4)).map(
    lambda two: {"min_size": two[0], "max_size": two[0] * two[1]}
)


@pytest.fixture
def raster(tmp_path):
    return lambda values, **options: read_frame(write_raster(tmp_path / "people.tif", values, **options))


def box(west, south, east, north, name="a"):
    """A district, with its sides in cells from the raster's north-west corner."""
    shape = shapely.box(WEST + 100 * west, NORTH - 100 * south, WEST + 100 * east, NORTH - 100 * north)
    return gpd.GeoDataFrame({"district": [name]}, geometry=[shape], crs=32636)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_raster_with_empty_land_and_dense_towns(seed):
    people = geoacs.simulate.population_raster(120, seed=seed)
    assert (people["people"] == 0).mean() > 0.5
    assert people["people"].max() > 800
    districts = districts_over(people.total_bounds + np.array([-50, -50, 50, 50]), people.crs, seed=seed)
    frame = make_areas(people, household_size=4, within=districts, **SIZES)
    check_promises(frame, people["people"].sum() / 4, districts)
    assert frame.households_left_out == 0
    assert frame.areas.area.sum() == pytest.approx(12_000**2)
    assert frame.units.groupby("cell")["share"].sum().to_numpy() == pytest.approx(np.ones(len(people)))
    assert share_within(frame) >= 0.95
    assert np.quantile(compactness(frame), 0.1) > 0.44
    assert frame.areas["synthetic"].all()


@pytest.mark.slow
def test_the_houses_of_lucas_county(reference):
    houses = read_frame(reference / "lucas_house.csv")
    districts = districts_over(houses.total_bounds + np.array([-50, -50, 50, 50]), None, count=6)
    frame = make_areas(houses, within=districts, **SIZES)
    check_promises(frame, 25_357, districts)
    assert frame.units.index.equals(houses.index)
    assert share_within(frame) >= 0.95
    assert np.median(compactness(frame)) > 0.5


@pytest.mark.slow
@settings(max_examples=30)
@given(
    values=arrays(
        float,
        st.tuples(st.integers(1, 9), st.integers(1, 9)),
        elements=st.sampled_from([0, 0, np.nan, 0.3, 2, 9.5, 31, 170]),
    ),
    limits=LIMITS,
    count=st.sampled_from([0, 2, 5]),
    margin=st.sampled_from([0, 70, -30]),
)
def test_any_raster(tmp_path, values, limits, count, margin):
    values[len(values) // 2, values.shape[1] // 2] = 12
    cells = read_frame(write_raster(tmp_path / "people.tif", values))
    bounds = np.array([WEST, NORTH - 100 * len(values), WEST + 100 * values.shape[1], NORTH], dtype=float)
    districts = districts_over(bounds + margin * np.array([-1, -1, 1, 1]), 32636, count) if count else None
    frame = make_areas(cells, within=districts, **limits)
    check_promises(frame, np.nansum(values), districts)
    assert frame.households_left_out == 0 or (count and margin < 0)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    xy=arrays(int, st.tuples(st.integers(1, 80), st.just(2)), elements=st.integers(0, 12)),
    limits=LIMITS,
    count=st.sampled_from([0, 2, 5]),
)
def test_any_dwellings_even_in_rows_and_stacks(xy, limits, count):
    districts = (
        districts_over([WEST - 5, NORTH - 5, WEST + 130, NORTH + 130], 32636, count) if count else None
    )
    frame = make_areas(dwellings(10 * xy), within=districts, missing="none", **limits)
    check_promises(frame, len(xy), districts)
    assert len(frame.units) == len(xy)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    homes=arrays(int, (5, 6), elements=st.integers(0, 60)), limits=LIMITS, order=st.permutations(range(30))
)
def test_any_blocks_are_connected_on_libpysals_graph_in_any_order(homes, limits, order):
    homes[0, 0] = 1
    census = blocks(homes)
    frame = make_areas(census, size="homes", **limits)
    check_promises(frame, homes.sum())
    graph = Graph.build_contiguity(census)
    for _, members in frame.units.groupby("area_id"):
        assert len(members) == 1 or graph.subgraph(members.index).n_components == 1
    shuffled = make_areas(census.iloc[order], size="homes", **limits)
    assert shuffled.units["area_id"].sort_index().equals(frame.units["area_id"])


def test_an_even_population_gives_squares(raster):
    frame = make_areas(raster(np.full((16, 16), 6.25)), min_size=90, max_size=110)
    assert frame.areas["size"].tolist() == [100] * 16
    assert compactness(frame) == pytest.approx(np.pi / 4)


def test_areas_in_degrees_are_square_on_the_ground(raster):
    cells = raster(
        np.full((16, 32), 3.125), transform=rasterio.Affine(0.001, 0, 10, 0, -0.001, 60), crs="EPSG:4326"
    )
    west, south, east, north = make_areas(cells, min_size=90, max_size=110).areas.bounds.to_numpy().T
    assert (east - west) / (north - south) == pytest.approx(np.full(16, 2))


def test_a_crowded_cell_is_cut_into_equal_pieces(raster):
    frame = make_areas(raster([[11_963, 0], [0, 0]]), **SIZES)
    check_promises(frame, 11_963)
    pieces = frame.units[frame.units["cell"] == 0]
    assert pieces["share"].to_numpy() == pytest.approx(np.full(85, 1 / 85), rel=1e-4)
    assert (len(frame.areas), share_within(frame), frame.warnings) == (85, 1, ())


def test_narrow_limits_cut_cells_that_could_not_be_combined(raster):
    assert share_within(make_areas(raster(np.full((8, 8), 70)), min_size=100, max_size=120)) == 1


def test_a_cell_across_a_border_is_shared_by_area_and_the_rest_is_named(raster):
    districts = pd.concat([box(0, 1, 0.25, 0, "west"), box(0.25, 1, 1.5, 0, "east")])
    frame = make_areas(raster([[100, 40, 7]]), within=districts, min_size=20, max_size=100)
    assert frame.areas[["district", "size"]].to_numpy().tolist() == [["west", 25], ["east", 95]]
    assert frame.left_out[["cell", "size"]].to_numpy().tolist() == [[1, 20], [2, 7]]
    assert "27 of 147 households lie outside every district" in frame.warnings[0]
    assert frame.reading["left_out"][0] == {"outside every district": 1}


def test_cells_without_data_part_islands_unless_a_district_covers_them(raster):
    cells = raster([[150, np.nan, 10, np.nan, 0]])
    apart = make_areas(cells, **SIZES)
    assert sorted(apart.areas["size"]) == [10, 150]
    assert f"no neighbour to join: area_id {apart.to_dict()['too_small'][0]}." in apart.warnings[0]
    assert apart.left_out["reason"].tolist() == ["on ground where nobody lives"]
    joined = make_areas(cells, within=box(0, 1, 5, 0), **SIZES)
    assert (joined.areas["size"].tolist(), joined.areas.area.tolist(), joined.warnings) == (
        [160],
        [50_000],
        (),
    )


def test_a_declared_code_is_no_data(raster):
    frame = make_areas(raster([[150, np.nan, 20]], nodata=None), missing=-99999, **SIZES)
    assert sorted(frame.areas["size"]) == [20, 150]
    assert frame.reading["left_out"][0] == {"a code for no data": 1}


def test_a_table_of_cell_centres_gives_the_areas_of_its_raster(raster):
    cells = raster(np.random.default_rng(1).gamma(0.5, 150, (6, 7)))
    table = gpd.GeoDataFrame(
        {"n": cells["value"].to_numpy()}, geometry=cells.geometry.to_numpy(), crs=cells.crs
    )
    frame = make_areas(table, size="n", **SIZES)
    check_promises(frame, cells["value"].sum())
    assert frame.areas.area.sum() == pytest.approx(420_000)
    assert (frame.units["share"] < 1).any()


def test_a_tower_is_cut_into_areas_that_meet_at_its_door():
    xy = np.r_[np.full((700, 2), 250), np.random.default_rng(1).uniform(0, 500, (400, 2))]
    frame = make_areas(dwellings(xy), **SIZES)
    check_promises(frame, 1100)
    assert share_within(frame) == 1


def test_dwellings_in_degrees_with_districts_in_metres():
    homes = dwellings(np.random.default_rng(2).uniform(0, 3000, (900, 2)))
    districts = districts_over([WEST, NORTH, WEST + 3000, NORTH + 2500], 32636, 3)
    frame = make_areas(homes.to_crs(4326), within=districts, **SIZES)
    check_promises(frame, 900, districts)
    assert frame.left_out.index.equals(homes.index[homes.geometry.y > NORTH + 2500])
    assert frame.units["district"].equals(homes.sjoin(districts)["district"].sort_index())


def test_dwellings_on_both_sides_of_180_degrees_are_neighbours():
    homes = gpd.GeoDataFrame(geometry=shapely.points([179.99, -179.99, 179.98], [-17, -17, -17.01]), crs=4326)
    (area,) = make_areas(homes, min_size=2, max_size=5).areas.geometry
    assert area.bounds[2] - area.bounds[0] < 0.1


def test_a_block_that_is_too_large_is_named_and_stays_whole():
    frame = make_areas(blocks([[100, 900, 100]]), size="homes", **SIZES)
    assert sorted(frame.areas["size"]) == [100, 100, 900]
    assert "Divide the blocks in row 2," in frame.warnings[0]


@pytest.mark.parametrize("gap", [0.01, 15])
def test_blocks_join_across_hairlines_and_streets(gap):
    frame = make_areas(blocks(np.full((6, 6), 30), gap), size="homes", **SIZES)
    check_promises(frame, 1080)
    assert share_within(frame) == 1
    assert any("streets" in warning for warning in frame.warnings) == (gap > 1)


def test_a_block_across_a_border_goes_where_most_of_it_is():
    districts = pd.concat([box(0, 0, 1.3, -1, "west"), box(1.3, 0, 3, -1, "east")])
    frame = make_areas(blocks([[90, 50, 50]]), size="homes", within=districts, **SIZES)
    assert frame.units["district"].tolist() == ["west", "east", "east"]
    assert "1 block crosses a district's border: row 2." in frame.warnings[0]


def test_no_input_is_changed_and_no_column_is_lost(raster):
    cells, districts = raster([[500, 3]]), box(0, 1, 2, 0).assign(size="large")
    before = cells.copy(), districts.copy()
    frame = make_areas(cells, within=districts, **SIZES)
    assert cells.equals(before[0])
    assert districts.equals(before[1])
    assert {*frame.areas["size_input"]} == {"large"}
