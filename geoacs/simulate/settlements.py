"""A synthetic population raster: dense towns, villages, scattered farms and empty land."""

import geopandas as gpd
import numpy as np

from geoacs.core.caps import check_cap
from geoacs.core.checks import whole
from geoacs.core.origin import RasterGrid, set_origin
from geoacs.kriging import Variogram
from geoacs.simulate.fields import gaussian_field

_CELL, _WEST, _NORTH = 100.0, 400_000.0, 3_800_000.0
# For towns and for villages: the cells for each, its radius in cells, and the people in its central cell.
_SETTLEMENTS = ((20_000, 3.0, 1100.0), (1500, 1.2, 70.0))


def population_raster(side: int = 200, *, seed: int | None = None) -> gpd.GeoDataFrame:
    """Make a synthetic raster of people, with dense towns, villages, scattered farms, empty land and a lake.

    The density of a settlement falls exponentially from its centre. As in modelled rasters, counts are fractional.

    Parameters
    ----------
    side : int, default 200
        The number of cells along each side. A cell is 100 m wide.
    seed : int, optional
        The same seed gives the same population. By default each call gives a new one.

    Returns
    -------
    GeoDataFrame
        The raster as `read_frame` gives one: a point at the centre of each cell, in EPSG:32639, with its ``people``
        and ``synthetic``, which is always true. The lake has no data, and so no rows.

    Examples
    --------
    >>> population_raster(20, seed=1).columns.tolist()
    ['people', 'synthetic', 'geometry']
    """
    check_cap("units", whole("side", side, least=10) ** 2, "side")
    rng = np.random.default_rng(seed)
    fertility = gaussian_field(side, Variogram("exponential", 1, 0, min(side / 2, 80)), rng)
    people = np.where((fertility > 0) & (rng.random((side, side)) < 0.15), rng.gamma(2, 3, (side, side)), 0)
    for cells_each, radius, peak in _SETTLEMENTS:
        for centre in rng.uniform(0.05 * side, 0.95 * side, (max(1, round(side**2 / cells_each)), 2)):
            own = radius * rng.uniform(0.6, 1.4)
            window = tuple(
                slice(max(0, int(at - 8 * own)), min(side, int(at + 8 * own) + 1)) for at in centre
            )
            down, across = np.ogrid[window]
            density = peak * np.exp(-np.hypot(down - centre[0], across - centre[1]) / own)
            density *= rng.lognormal(0, 0.4, density.shape)
            people[window] += np.where(density > 3, density, 0)
    down, across = np.ogrid[:side, :side]
    is_lake = np.hypot(down / side - 0.75, (across / side - 0.25) / 1.5) < 0.07
    cells = np.flatnonzero(~is_lake)
    row, column = np.divmod(cells, side)
    centres = gpd.points_from_xy(_WEST + _CELL * (column + 0.5), _NORTH - _CELL * (row + 0.5), crs=32639)
    frame = gpd.GeoDataFrame(
        {"people": people.flat[cells].round(2), "synthetic": True}, cells, geometry=centres
    )
    grid = RasterGrid((side, side), (_CELL, 0.0, _WEST, 0.0, -_CELL, _NORTH))
    return set_origin(frame, source="the synthetic population raster", raster=grid)
