import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph

from geoacs.core.errors import GeoacsError, collect_warnings
from geoacs.spatial.cells import unit_polygons
from tests.spatial.maps import FAR, frame_of, grid_links, links, nodes, rotated


def cells_of(xy, **options):
    frame = frame_of(shapely.points(xy), **options)
    with collect_warnings() as heard:
        cells = unit_polygons(frame)
    (message,) = heard
    assert shapely.contains(cells, frame.geometry.to_numpy()).all()
    return cells, message


@settings(max_examples=25)
@given(st.integers(0, 999), st.floats(0, 180), st.sampled_from([10, 25, 200]))
def test_rotated_rounded_grid_with_missing_cells(seed, angle, height):
    positions = np.random.default_rng(seed).permutation(nodes(8, 9))[:55]
    xy = (rotated(positions * [10, height], angle) + FAR).round(2)
    cells, message = cells_of(xy)
    assert "lie on a regular grid" in message
    np.testing.assert_allclose(shapely.area(cells), 10 * height, rtol=1e-3)
    assert links(frame_of(cells)) == grid_links(positions, "rook")


@pytest.mark.parametrize("angle", [0, 30, 45, 90])
@pytest.mark.parametrize("steps", [[0, 1], [0, 1, 2, 5, 6]])
def test_single_row_has_square_cells(angle, steps):
    cells, _ = cells_of(rotated(np.outer(steps, [4.0, 0]), angle))
    np.testing.assert_allclose([shapely.area(cells), shapely.length(cells)], 16)


def test_whole_number_grid_has_exact_cells():
    cells, _ = cells_of(nodes(20, 20))
    assert (shapely.bounds(cells) == np.hstack([nodes(20, 20) - 0.5, nodes(20, 20) + 0.5])).all()


def test_grid_in_degrees():
    cells, _ = cells_of(nodes(3, 4) / 2 + [30.25, 60.25], crs=4326)
    np.testing.assert_allclose(cells[0].bounds, [30, 60, 30.5, 60.5])


def test_metric_grid_given_in_degrees():
    frame = frame_of(shapely.points(nodes(12, 12) * 5000 + FAR)).to_crs(4326)
    assert links(frame, "queen") == grid_links(nodes(12, 12), "queen")
    assert links(frame) == grid_links(nodes(12, 12), "rook")


def test_staggered_points_get_hexagons():
    xy = nodes(5, 5)
    xy = np.column_stack([xy[:, 0] + xy[:, 1] % 2 / 2, xy[:, 1] * np.sqrt(0.75)])
    assert "Voronoi" in cells_of(xy)[1]
    assert sum(i == 12 for i, _ in links(frame_of(shapely.points(xy)))) == 6


def test_scattered_whole_numbers_are_not_a_grid():
    xy = np.random.default_rng(1).permutation(nodes(60, 60))[:150]
    assert "Voronoi" in cells_of(xy)[1]


@pytest.mark.filterwarnings("ignore:The numba package")
def test_scattered_points_have_delaunay_neighbours():
    frame = frame_of(shapely.points(np.random.default_rng(2).uniform(0, 100, (80, 2))))
    delaunay = set(Graph.build_triangulation(frame, "delaunay", kernel="boxcar").adjacency.index)
    found = links(frame)
    assert found <= delaunay
    assert len(found) > 0.85 * len(delaunay)


def test_scattered_points_across_the_antimeridian():
    xy = np.random.default_rng(3).uniform(-1, 1, (40, 2))
    expected = links(frame_of(shapely.points(xy), crs=4326))
    xy[:, 0] = xy[:, 0] % 360 - 180
    assert shapely.area(cells_of(xy, crs=4326)[0]).max() < 1
    assert links(frame_of(shapely.points(xy), crs=4326)) == expected


@pytest.mark.parametrize(
    ("xy", "message"),
    [
        ([(0, 0), (1, 0), (0, 0)], "row 3 repeats row 1"),
        ([(0, 0)], "one point"),
        ([(0, 0), (np.inf, 1)], "not a finite number in row 2"),
    ],
)
def test_points_that_cannot_stand_for_cells(xy, message):
    with pytest.raises(GeoacsError, match=message):
        unit_polygons(frame_of(shapely.points(xy)))
