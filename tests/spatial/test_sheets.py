import pytest
import shapely

from geoacs.core.errors import GeoacsError
from geoacs.spatial.sheets import is_sheet_name, sheet_name, sheet_polygons, turkey_sheets


@pytest.mark.parametrize("text", ["I17", "İ17", "i17", "ı17", "I-17", " i 17 ", "İ17".lower()])
def test_spellings(text):
    assert sheet_name(text) == "I17"


@pytest.mark.parametrize("text", ["Q17", "T17", "I", "17", "I0", "I170", "I17-a1", "", None, 3.5])
def test_not_a_sheet(text):
    assert not is_sheet_name(text)
    with pytest.raises(GeoacsError, match="such as I17"):
        sheet_name(text)


def test_cities_lie_on_their_sheets():
    ankara, izmir, antakya = shapely.points([(32.85, 39.93), (27.14, 38.42), (36.16, 36.2)])
    assert shapely.contains(sheet_polygons(["I29", "L18", "P36"]).to_numpy(), [ankara, izmir, antakya]).all()


def test_turkey_has_397_sheets():
    sheets = turkey_sheets()
    assert len(sheets) == sheets["sheet"].nunique() == 397
    assert sheets.crs == 4230
    assert sheets.total_bounds.tolist() == [25.5, 35.5, 45, 42.5]
