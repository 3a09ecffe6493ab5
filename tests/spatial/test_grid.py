import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod
from shapely import box

from geoacs.core.errors import GeoacsError
from geoacs.spatial.grid import make_grid
from tests.spatial.maps import frame_of, grid_links, links


def test_squares_are_numbered_from_the_north_west():
    grid = make_grid(frame_of([box(0, 0, 30, 20)]), cell=10)
    assert grid.columns.tolist() == ["id", "row", "col", "area", "geometry"]
    assert grid.iloc[[0, -1], :4].to_numpy().tolist() == [[1, 1, 1, 100], [6, 2, 3, 100]]
    assert grid.geometry[0].equals(box(0, 10, 10, 20))
    assert links(grid) == grid_links(grid[["row", "col"]].to_numpy(), "rook")


def test_rounding_leaves_no_slivers():
    assert len(make_grid(frame_of([box(0, 0, 0.1 + 0.2, 0.1 + 0.2)]), cell=0.1)) == 9


def test_cell_cut_into_pieces_is_one_unit():
    grid = make_grid(frame_of([box(0, 0, 2, 10), box(8, 0, 10, 10)]), cell=10)
    assert (grid.geom_type.tolist(), grid["area"].tolist()) == (["MultiPolygon"], [40])


def test_hexagons_have_six_neighbours_one_cell_away():
    grid = make_grid(frame_of([box(0, 0, 100, 100)]), cell=10, hexagons=True)
    whole = np.flatnonzero(np.isclose(grid["area"], 100 * np.sqrt(3) / 2))
    inner = whole[grid.geometry[whole].within(box(15, 15, 85, 85))]
    centres = grid.centroid.to_numpy()
    distances = [centres[i].distance(centres[j]) for i, j in links(grid) if i in inner]
    assert len(inner) > 30
    assert distances == pytest.approx([10] * 6 * len(inner))


@settings(max_examples=20)
@given(st.floats(0.7, 40), st.booleans(), st.booleans())
def test_cells_tile_the_boundary(cell, hexagons, curved):
    outer = shapely.Point(5, 5).buffer(9, quad_segs=80) if curved else box(0, 0, 13, 11)
    boundary = outer - box(3, 3, 6, 6)
    grid = make_grid(frame_of([boundary]), cell=cell, hexagons=hexagons)
    assert set(grid.geom_type) <= {"Polygon", "MultiPolygon"}
    assert grid["area"].sum() == pytest.approx(boundary.area)
    assert (grid.union_all() ^ boundary).area < 1e-6


@pytest.mark.parametrize("west", [30, 179.5, -180.5, 300])
def test_longitude_and_latitude_are_cut_in_metres(west):
    boundary = box(west, 40, west + 1, 41)
    grid = make_grid(frame_of([boundary], crs=4326), cell=10_000)
    true_area, _ = Geod(ellps="WGS84").geometry_area_perimeter(boundary.segmentize(0.001))
    assert grid.crs == 4326
    assert grid["area"].max() == pytest.approx(1e8)
    assert grid["area"].sum() == pytest.approx(true_area, rel=1e-6)
    np.testing.assert_allclose(grid.total_bounds, boundary.bounds, atol=1e-5)


@pytest.mark.parametrize(
    ("cell", "message"), [(0, "above zero"), (np.nan, "above zero"), (0.01, "limit"), (1e-320, "limit")]
)
def test_bad_cell_size(cell, message):
    with pytest.raises(GeoacsError, match=message):
        make_grid(frame_of([box(0, 0, 1000, 1000)]), cell=cell)


def test_a_sliver_joins_the_neighbour_with_the_longest_border():
    grid = make_grid(frame_of([box(0, 0, 20.2, 20)]), cell=10, min_share=0.25)
    assert grid["area"].tolist() == pytest.approx([100, 102, 100, 102])
    assert grid.geometry[1].equals(box(10, 10, 20.2, 20))


@pytest.mark.parametrize("hexagons", [False, True])
def test_no_sliver_is_left_and_no_ground_is_lost(hexagons):
    outline = shapely.Point(500, 500).buffer(47).union(box(540, 500, 600, 501))
    grid = make_grid(frame_of([outline]), cell=10, hexagons=hexagons, min_share=0.4)
    assert grid["area"].min() >= 0.4 * grid["area"].median()
    assert [grid["area"].sum(), grid.union_all().area] == pytest.approx([outline.area] * 2)
    assert grid["id"].tolist() == list(range(1, len(grid) + 1))


def test_an_islet_stays_a_unit():
    with pytest.warns(UserWarning, match="1 piece below"):
        grid = make_grid(frame_of([box(0, 0, 10, 10), box(24, 4, 25, 5)]), cell=10, min_share=0.25)
    assert grid["area"].tolist() == [100, 1]
