import pytest
from threadpoolctl import threadpool_limits

from tests.kriging.slow import field, points, scattered


@pytest.fixture
def pilot():
    xy = scattered(80)
    return points(xy, z=field(xy), area=scattered(80, 5)[:, 0])


@pytest.fixture
def frame():
    return points(scattered(50, 1), area=scattered(50, 6)[:, 0])


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """The matrices here are small, and threads only slow them on a busy machine."""
    with threadpool_limits(1):
        yield
