import pytest

from tests.kriging.slow import field, points, scattered


@pytest.fixture
def pilot():
    xy = scattered(80)
    return points(xy, z=field(xy), area=scattered(80, 5)[:, 0])


@pytest.fixture
def frame():
    return points(scattered(50, 1), area=scattered(50, 6)[:, 0])
