"""The Hilbert order, on which seeded spread draws depend."""

import geopandas as gpd
import numpy as np
import shapely
from hypothesis import given
from hypothesis import strategies as st

from geoacs.spatial.curve import along_curve


@given(st.integers(1, 300), st.sampled_from([0, -170.5, 4e6]), st.sampled_from([0.01, 7, 1e5]), st.booleans())
def test_it_is_the_distance_that_geopandas_gives(count, origin, extent, on_a_grid):
    xy = np.random.default_rng(count).random((count, 2)) * [1, 0.6]
    xy = origin + extent * (xy.round(1) if on_a_grid else xy)
    low = xy.min(axis=0)
    square = (*low, *(low + (np.ptp(xy, axis=0).max() or 1)))
    expected = gpd.GeoSeries(shapely.points(xy)).hilbert_distance(square, level=16)
    assert along_curve(xy).tolist() == expected.tolist()
