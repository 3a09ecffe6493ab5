import numpy as np
import pytest
import shapely
from pyproj import CRS, Geod

from geoacs.core.errors import GeoacsError, collect_warnings
from geoacs.spatial.planes.projection import align, coordinates, planar_crs, to_planar
from tests.spatial.maps import FAR, UTM, frame_of


@pytest.mark.parametrize(
    ("places", "error"),
    [
        ([(32.8, 39.9), (32.9, 40.0), (32.7, 40.1)], 1e-6),
        ([(179.8, -17), (-179.7, -16.5), (179.9, -16)], 1e-4),
        ([(26, 40), (44.8, 39.7), (36, 36), (35, 42)], 3e-3),
        ([(0, 89), (120, 89), (-120, 89)], 1e-4),
    ],
    ids=["town", "antimeridian", "country", "pole"],
)
def test_local_lengths_are_geodesic(places, error):
    frame = frame_of(shapely.points(places), crs=4326)
    with collect_warnings() as heard:
        xy = coordinates(frame, planar_crs(frame))
    true = Geod(ellps="WGS84").line_lengths(*np.transpose(places))
    np.testing.assert_allclose(np.hypot(*np.diff(xy, axis=0).T), true, rtol=error)
    assert len(heard) == 1
    assert "metres" in heard[0]


def test_crs_in_grads_from_paris():
    frame = frame_of(shapely.points([(5, 45), (5.1, 45.1)]), crs=4326).to_crs(4807)
    first, second = coordinates(frame, planar_crs(frame))
    assert np.hypot(*first) < 10_000
    true = Geod(ellps="WGS84").line_length([5, 5.1], [45, 45.1])
    assert np.hypot(*(first - second)) == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize(("xy", "crs", "warnings"), [(FAR, UTM, 0), (FAR, None, 0), ((33, 40), None, 1)])
def test_planar_frames_keep_their_crs(xy, crs, warnings):
    with collect_warnings() as heard:
        assert planar_crs(frame_of([shapely.Point(xy)], crs=crs)) == crs
    assert len(heard) == warnings


def test_metres_labelled_as_degrees():
    frame = frame_of([shapely.Point(FAR)], crs=4326)
    frame.attrs["source"] = "holes.csv"
    with pytest.raises(GeoacsError, match=r"holes\.csv.*cannot be degrees"):
        planar_crs(frame)


def test_second_input_is_brought_to_the_frames_crs():
    other = frame_of([shapely.Point(33, 0, 12)], crs=4326).assign(depth=3).rename_geometry("shape")
    aligned = align(other, frame_of([shapely.Point(FAR)]))
    assert (aligned.crs, other.crs, aligned["depth"][0]) == (UTM, 4326, 3)
    assert aligned.geometry.x[0] == pytest.approx(500_000)
    assert not to_planar(other, CRS(UTM)).has_z.any()


@pytest.mark.parametrize(("own", "target"), [(None, UTM), (UTM, None)])
def test_missing_crs_is_taken_to_agree(own, target):
    other = frame_of([shapely.Point(FAR)], crs=own)
    with collect_warnings() as heard:
        aligned = align(other, frame_of([shapely.Point(FAR)], crs=target))
    assert (aligned.crs, aligned.geometry[0], len(heard)) == (target, other.geometry[0], 1)
    assert other.crs == own


def test_coordinates_of_points_and_polygons():
    frame = frame_of([shapely.Point(1, 2, 3), shapely.box(0, 0, 4, 2)])
    assert coordinates(frame, frame.crs).tolist() == [[1, 2], [2, 1]]
    with pytest.raises(GeoacsError, match="rows 2 and 3"):
        coordinates(frame_of([shapely.Point(1, 2), None, shapely.Point()]), frame.crs)
