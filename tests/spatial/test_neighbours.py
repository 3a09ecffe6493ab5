import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph
from shapely import box

from geoacs.core.errors import GeoacsError, collect_warnings
from geoacs.spatial.contact import borders
from geoacs.spatial.contact.neighbours import Neighbours, neighbour_graph
from tests.spatial.maps import FAR, both_ways, frame_of, grid_links, links, nodes, rotated, square_corners

RULES = pytest.mark.parametrize("rule", ["rook", "queen"])


def example(name):
    return gpd.read_file(libpysal.examples.get_path(name))


def links_of(graph):
    return set(graph.adjacency[graph.adjacency > 0].index)


@RULES
@pytest.mark.parametrize("name", ["virginia.shp", "columbus.shp", "sids2.shp", "us48.shp", "mexicojoin.shp"])
def test_clean_maps_agree_with_libpysal(name, rule):
    frame = example(name)
    assert links(frame, rule) == links_of(Graph.build_contiguity(frame, rook=rule == "rook"))


@RULES
def test_another_crs_gives_the_same_links(rule):
    frame = example("virginia.shp").set_crs(4326, allow_override=True)
    assert links(frame.to_crs(32617), rule) == links(frame, rule)


def test_small_batches_give_the_same_links(monkeypatch):
    monkeypatch.setattr(borders, "_VERTICES_AT_ONCE", 500)
    frame = example("columbus.shp")
    assert links(frame) == links_of(Graph.build_contiguity(frame))


def test_grid_built_by_adding_a_tenth():
    frame = frame_of(box(x, y, x + 0.1, y + 0.1) for x, y in nodes(20, 20) * 0.1)
    assert len(links(frame)) == 2 * 760
    assert len(links(frame, "queen")) == 2 * (760 + 722)


@RULES
@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([0, 1e-12, 1e-8, 1e-5, 3e-4]), st.sampled_from([0, 17, 45]))
def test_noisy_corners_give_the_grids_links(rule, seed, noise, angle):
    corners = square_corners(5, 6)
    corners += np.random.default_rng(seed).uniform(-noise, noise, corners.shape)
    frame = frame_of(shapely.polygons(rotated(corners, angle) * 30 + FAR))
    assert links(frame, rule) == grid_links(nodes(5, 6), rule)


def test_cells_that_all_overlap_are_not_rook_neighbours_at_corners():
    frame = frame_of(box(x - 0.01, y - 0.01, x + 1.01, y + 1.01) for x, y in nodes(4, 4))
    assert links(frame) == grid_links(nodes(4, 4), "rook")


@pytest.mark.parametrize("gap", [0, 1e-7, -1e-7, 5e-4, -0.02])
def test_t_junction(gap):
    frame = frame_of([box(0, 0, 4, 1), box(1, 1 + gap, 2, 2), box(2, 1 + gap, 3, 2)])
    assert links(frame) == both_ways((0, 1), (0, 2), (1, 2))


def test_t_junction_opened_by_reprojection():
    frame = frame_of([box(32, 39, 33, 40), box(32, 40, 32.5, 40.5), box(32.5, 40, 33, 40.5)], crs=4326)
    assert links(frame.to_crs(32636)) == both_ways((0, 1), (0, 2), (1, 2))


@RULES
def test_a_real_gap_parts_units(rule):
    assert links(frame_of([box(0, 0, 1, 1), box(1.002, 0, 2, 1)]), rule) == set()


def test_repeated_corner_is_not_a_border():
    first = shapely.Polygon([(0, 0), (1, 0), (1, 1), (1, 1), (0, 1)])
    second = shapely.Polygon([(1, 1), (1, 1), (2, 1), (2, 2), (1, 2)])
    assert links(frame_of([first, second])) == set()
    assert links(frame_of([first, second]), "queen") == both_ways((0, 1))


def test_thin_wedges_meet_only_at_the_tip():
    rim = np.array([rotated(np.array([1.0, 0]), angle) for angle in range(0, 20, 3)])
    frame = frame_of(shapely.Polygon([(0, 0), rim[k], rim[k + 1]]) for k in range(6))
    assert links(frame) == grid_links(nodes(1, 6), "rook")


def test_holes_enclaves_islands_and_multipolygons():
    country = box(0, 0, 10, 10) - box(1, 1, 2, 2) - box(5, 5, 9, 9)
    enclave, in_the_lake, abroad = box(1, 1, 2, 2), box(6, 6, 7, 7), box(21, 0, 22, 1)
    two_parts = shapely.MultiPolygon([box(10, 0, 11, 1), box(20, 0, 21, 1)])
    frame = frame_of([country, enclave, in_the_lake, two_parts, abroad])
    assert links(frame) == both_ways((0, 1), (0, 3), (3, 4))


@pytest.mark.parametrize(("gap", "expected"), [(1e-5, both_ways((0, 1))), (0.01, set())])
def test_detailed_outlines_that_share_no_vertex(gap, expected):
    lake = shapely.Point(0, 0).buffer(1, quad_segs=500)
    shore = box(-3, -3, 3, 3) - shapely.Point(0, 0).buffer(1 + gap, quad_segs=333)
    assert links(frame_of([lake, shore])) == expected


@pytest.mark.parametrize("detailed", [1, 2, 3])
def test_very_long_outlines(detailed):
    shapes = np.array([box(x, 0, x + 1, 1) for x in range(3)])
    shapes[:detailed] = shapely.segmentize(shapes[:detailed], 3e-4)
    assert links(frame_of(shapes)) == both_ways((0, 1), (1, 2))


def test_tolerance_follows_the_smaller_unit():
    frame = frame_of([box(0, 0, 1e5, 1e5), box(-1, 5, 0, 6), box(-1.1, 8, -0.1, 9), box(-1, -1, 0, 0)])
    assert links(frame) == both_ways((0, 1))
    assert links(frame, "queen") == both_ways((0, 1), (0, 3))


def test_neighbours_across_the_antimeridian():
    frame = frame_of([box(179, 0, 180, 1), box(-180, 0, -179, 1), box(-180, 1, -179, 2)], crs=4326)
    assert links(frame) == both_ways((0, 1), (1, 2))
    with collect_warnings() as heard:
        west, east, north = Neighbours(frame).centres(np.arange(3))
    assert heard == []
    np.testing.assert_allclose([east - west, north - east], np.radians(np.eye(2)), atol=1e-5)


@pytest.mark.parametrize("rule", ["rook", "queen", 1.2])
@settings(max_examples=10)
@given(st.integers(0, 999))
def test_links_are_symmetric_whatever_is_asked_and_in_any_row_order(rule, seed):
    random = np.random.default_rng(seed)
    corners = square_corners(5, 5) + random.normal(0, 2e-3, (25, 4, 2))
    frame = frame_of(shapely.polygons(corners))
    everything = links(frame, rule)
    assert everything == both_ways(*everything)

    order, asked = random.permutation(25), random.integers(0, 25, 6)
    i, j = Neighbours(frame.iloc[order], rule).links(asked)
    assert list(zip(i, j, strict=True)) == sorted(set(zip(i, j, strict=True)))
    assert set(zip(order[i], order[j], strict=True)) == {
        link for link in everything if link[0] in order[asked]
    }


@pytest.mark.parametrize("rule", ["rook", "queen", 1])
def test_nothing_asked_and_nothing_found(rule):
    neighbours = Neighbours(frame_of([box(0, 0, 1, 1), box(5, 5, 6, 6)]), rule)
    for units in ([], [0]):
        i, j = neighbours.links(np.array(units))
        assert (len(i), len(j), i.dtype.kind) == (0, 0, "i")


@pytest.mark.parametrize(("distance", "rule"), [(0.1, "rook"), ("0.15", "queen")])
def test_distance_is_inclusive(distance, rule):
    frame = frame_of(shapely.points(nodes(6, 6) * 0.1 + FAR))
    assert links(frame, distance) == grid_links(nodes(6, 6), rule)


def test_distance_agrees_with_libpysal():
    frame = example("columbus.shp")
    assert links(frame, 0.6) == links_of(Graph.build_distance_band(frame.centroid, 0.6))


def test_distance_links_units_with_one_centroid():
    assert links(frame_of([box(0, 0, 3, 3) - box(1, 1, 2, 2), box(1, 1, 2, 2)]), 1) == both_ways((0, 1))


def test_distance_is_in_metres_for_longitude_and_latitude():
    # At 60° north, 0.01° is 558 m to the east and 1,114 m to the north.
    frame = frame_of(shapely.points([(10, 60), (10.01, 60), (10, 60.01)]), crs=4326)
    assert links(frame, 560) == both_ways((0, 1))
    assert links(frame, 1115) == both_ways((0, 1), (0, 2))


@pytest.mark.parametrize("rule", ["bishop", "-5", 0, "nan", "inf", None, True, {0: [1]}])
def test_unknown_rule(rule):
    with pytest.raises(GeoacsError, match="not a neighbourhood"):
        Neighbours(frame_of([box(0, 0, 1, 1)]), rule)


@pytest.fixture
def named():
    return frame_of(box(x, 0, x + 1, 1) for x in (0, 1, 2, 9)).set_axis(list("dbca"))


@pytest.mark.filterwarnings("ignore:The weights matrix")
@pytest.mark.parametrize("convert", [lambda graph: graph, Graph.to_W])
def test_graph_is_matched_by_label(named, convert):
    graph = convert(Graph.build_contiguity(named.sort_index()))
    expected = both_ways((0, 1), (1, 2))
    assert links(named, graph) == expected
    assert links(named.reset_index(), graph, ids=named.index) == expected
    assert links(named, graph, ids=pd.Index([5, 6, 7, 8])) == expected


def test_graph_is_never_matched_by_position(named):
    with pytest.raises(GeoacsError, match=r"only in the graph: 0, 1.*missing from the graph: 'd'"):
        Neighbours(named, Graph.build_contiguity(named.reset_index()))


def test_graph_that_fits_ids_and_index_differently_is_flagged(named):
    frame = named.reset_index()
    with collect_warnings() as heard:
        found = links(frame, Graph.build_contiguity(frame), ids=pd.Index([3, 2, 1, 0]))
    assert found == both_ways((3, 2), (2, 1))
    assert "matched to the ids" in heard[0]


def test_nearest_neighbour_graph_is_made_symmetric():
    frame = frame_of(shapely.points([(0, 0), (1, 0), (5, 0)]))
    with collect_warnings() as heard:
        assert links(frame, Graph.build_knn(frame, 1)) == both_ways((0, 1), (1, 2))
    assert "1 one-way link" in heard[0]


def test_whole_graph_keeps_labels_and_islands(named):
    graph = neighbour_graph(named)
    assert graph.unique_ids.tolist() == list("dbca")
    assert graph.neighbors == {"d": ("b",), "b": ("d", "c"), "c": ("b",), "a": ()}
    assert len(neighbour_graph(named, 0.5).isolates) == 4


def test_repeated_index_matters_only_to_a_graph(named):
    frame = named.set_axis(list("aabb"))
    assert links(frame) == links(frame, 1) == both_ways((0, 1), (1, 2))
    with pytest.raises(GeoacsError, match="index repeats a and b"):
        neighbour_graph(frame)
