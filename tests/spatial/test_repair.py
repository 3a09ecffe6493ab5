import pytest
import shapely
from shapely import box

from geoacs.core.errors import GeoacsError, collect_warnings
from geoacs.spatial.repair import valid_polygons
from tests.spatial.maps import frame_of

LINE = shapely.LineString([(0, 0), (5, 5)])


def test_repair_keeps_the_ground_and_leaves_the_input_alone():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    overlapping = shapely.MultiPolygon([box(0, 0, 2, 1), box(1, 0, 3, 1)])
    frame = frame_of([bow_tie, shapely.GeometryCollection([box(0, 0, 1, 1), LINE]), overlapping])
    with collect_warnings() as heard:
        polygons = valid_polygons(frame)
    assert shapely.area(polygons).tolist() == [2, 1, 3]
    assert polygons[1].geom_type == "Polygon"
    assert heard == ["the frame: repaired 2 invalid polygons (rows 1 and 3)."]
    assert frame.geometry[0] is bow_tie


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "empty or missing in row 2"),
        (shapely.Polygon(), "empty or missing in row 2"),
        (shapely.Polygon([(0, 0), (1, 1), (2, 2)]), "row 2 is invalid and cannot be repaired"),
        (shapely.Polygon([(0, 0), (1, 0), (1, float("inf")), (0, 1)]), "row 2 is invalid"),
        (LINE, "lines in row 2"),
        (shapely.Point(0, 0), r"mixes points \(row 2\)"),
    ],
)
def test_unusable_geometry_is_named(shape, message):
    frame = frame_of([box(0, 0, 1, 1), shape])
    frame.attrs["source"] = "plots.shp"
    with pytest.raises(GeoacsError, match=rf"plots\.shp.*{message}"):
        valid_polygons(frame)
