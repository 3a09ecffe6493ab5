import pandas as pd
import pytest
import shapely

import geoacs
from tests import maps


@pytest.fixture(scope="session")
def gorillas(reference):
    """The sanctuary in cells of 100 m, with the nests in each."""
    ring, nests = (pd.read_csv(reference / f"gorilla_{name}.csv") for name in ("boundary", "nests"))
    outline = maps.points([[0, 0]], 32632).set_geometry([shapely.Polygon(ring[["x", "y"]])], crs=32632)
    cells, points = geoacs.make_grid(outline, cell=100).units, maps.points(nests[["x", "y"]], 32632)
    units = geoacs.acs.estimate(cells, points=points, value="nests", condition=">0", n=2).units
    return units[["nests", "geometry"]]
