"""Synthetic populations of rare, clustered objects."""

import geopandas as gpd
import numpy as np

from geoacs.core.caps import check_cap
from geoacs.core.checks import positive, whole
from geoacs.simulate.fields import square_cells


def clustered_grid(
    side: int = 20, *, clusters: int = 10, objects: float = 10, spread: float = 0.8, seed: int | None = None
) -> gpd.GeoDataFrame:
    """Make a synthetic grid of rare, clustered objects, as in Park, Kim and Son (2007).

    The objects come from a Poisson cluster process. Those that fall off the grid are lost.

    Parameters
    ----------
    side : int, default 20
        The number of cells along each side.
    clusters : int, default 10
        The number of cluster centres, placed uniformly.
    objects : float, default 10
        The mean of the Poisson number of objects in a cluster.
    spread : float, default 0.8
        The standard deviation, in cells, of the objects' normal scatter about their centre.
    seed : int, optional
        The same seed gives the same population. By default each call gives a new one.

    Returns
    -------
    GeoDataFrame
        Unit squares with no CRS, row by row from the north-west, with an ``id``, the ``count`` of objects,
        ``aux`` and ``synthetic``, which is always true. ``aux`` is an auxiliary variable that follows the count,
        as an index from aerial photographs might: ``count + 0.2`` times lognormal noise with σ 0.4.

    References
    ----------
    Park, J.-S., Kim, Y.-W. and Son, C.-K. (2007). Modified adaptive cluster sampling designs. In Korean.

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
