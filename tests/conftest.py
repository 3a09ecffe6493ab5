import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's data sets, which are not part of the project."""
    folder = os.environ.get("GEOACS_REFERENCE_DATA")
    if not folder:
        pytest.skip("GEOACS_REFERENCE_DATA is not set: this test needs a data set that geoacs does not ship")
    return Path(folder)
