"""Synthetic populations of rare, clustered objects."""

import geopandas as gpd
import numpy as np

from geoacs.core.caps import check_cap
from geoacs.core.checks import positive, whole
from geoacs.simulate.fields import square_cells


def clustered_grid(
    side: int = 20, *, clusters: int = 10, objects: float = 10, spread: float = 0.8, seed: int | None = None
) -> gpd.GeoDataFrame:
    """A synthetic grid with the ``count`` of objects in each cell, as in Park, Kim and Son (2007).

    Objects that fall off the grid are lost. ``aux`` is an auxiliary variable that follows the count, as an
    index from the air might: ``(count + 0.2)`` times lognormal noise with σ 0.4.

    Parameters
    ----------
    side
        The number of cells along each side.
    clusters
        The number of cluster centres, placed uniformly.
    objects
        The mean of the Poisson number of objects in a cluster.
    spread
        The standard deviation, in cells, of their normal scatter about its centre.

    Examples
    --------
    >>> clustered_grid(seed=1).shape
    (400, 5)
    """
    check_cap("units", whole("side", side, least=2) ** 2, "side")
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, side, (whole("clusters", clusters), 2))
    places = np.repeat(centres, rng.poisson(positive("objects", objects), clusters), axis=0)
    places += rng.normal(0, positive("spread", spread, or_zero=True), places.shape)
    count = np.histogramdd(places, side, [(0, side)] * 2)[0].ravel().astype(int)
    aux = (count + 0.2) * rng.lognormal(0, 0.4, len(count))
    return square_cells(side, {"count": count, "aux": aux}, "clustered grid")
