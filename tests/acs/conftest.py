import pytest

import geoacs


@pytest.fixture(scope="session")
def gorillas(reference):
    """The sanctuary in cells of 100 m, with the nests in each."""
    outline, nests = (
        geoacs.read_frame(reference / f"gorilla_{name}.csv", crs=32632) for name in ("boundary", "nests")
    )
    cells = geoacs.make_grid(outline, cell=100)
    return geoacs.acs.estimate(cells, points=nests, value="nests", condition=">0", n=2).units[
        ["nests", "geometry"]
    ]
