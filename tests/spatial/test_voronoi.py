import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geoacs.core.errors import GeoacsError
from geoacs.spatial.voronoi import voronoi_cells
from tests.spatial.maps import FAR, nodes, rotated


@settings(max_examples=30)
@given(st.floats(0, 90), st.sampled_from([0, 1]))
def test_rotated_drill_grid_has_equal_cells(angle, far):
    corners = np.array([[-0.5, -0.5], [7.5, -0.5], [7.5, 6.5], [-0.5, 6.5]])
    xy, outline = (rotated(points * 50, angle) + far * FAR for points in (nodes(7, 8), corners))
    cells = voronoi_cells(xy, shapely.Polygon(outline))
    assert shapely.is_valid(cells).all()
    np.testing.assert_allclose(shapely.area(cells), 2500)
    np.testing.assert_allclose(shapely.get_coordinates(shapely.centroid(cells)), xy, rtol=0, atol=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1, 2, 3, 150]))
def test_every_place_belongs_to_its_nearest_point(seed, count):
    random = np.random.default_rng(seed)
    ring = shapely.Point(0, 0).buffer(5, quad_segs=100) - shapely.box(-1, -1, 1, 1)
    boundary = ring | shapely.box(6, 6, 8, 8)
    xy, places = random.uniform(-9, 9, (count, 2)), random.uniform(-9, 9, (300, 2))
    nearest = np.linalg.norm(places[:, None] - xy, axis=2).argmin(axis=1)
    cells = voronoi_cells(xy, boundary)
    assert not shapely.is_prepared(boundary)
    assert (shapely.contains_xy(cells[nearest], places) == shapely.contains_xy(boundary, places)).all()


def test_far_point_has_an_empty_cell():
    near, far = voronoi_cells(np.array([[0.5, 0.5], [1000, 0.5]]), shapely.box(0, 0, 1, 1))
    assert near.area == pytest.approx(1)
    assert far.is_empty


def test_coincident_points_fail_the_area_check():
    with pytest.raises(GeoacsError, match="Merge points"):
        voronoi_cells(np.array([[1, 1], [1, 1], [3, 1]]), shapely.box(0, 0, 4, 2))
