import geopandas as gpd
import pytest
from shapely import box

from geoacs.core.errors import collect_warnings


@pytest.fixture
def heard():
    """The warnings given during a test."""
    with collect_warnings() as messages:
        yield messages


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and returns the file's path."""

    def save(content, name="holes.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def squares():
    return gpd.GeoDataFrame(
        {"id": ["007", "010", "A3"], "ash": [7.5, 12.0, 30.25]},
        geometry=[box(at, 0, at + 1, 1) for at in range(3)],
        crs="EPSG:32636",
    )
