"""The ``polygonal`` and ``estimation`` methods: the variance of the area-weighted mean, from the variogram.

In simulations of 169 holes, these variances varied as much as a sample variance with 35 to 40 degrees of freedom.
In 500 Gaussian deposits (`simulate.drilled_deposit`, seeds 1000 to 1499) of 100 places with four assays each, whose
error was 0.3 of the deposit's standard deviation, the 95% limits of ``estimation`` covered 94.8%, and those of
``polygonal`` 93.0%.
"""

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray
from geoacs.kriging import Variogram
from geoacs.kriging.blocks import Averager, Rim
from geoacs.kriging.places import blocks
from geoacs.reserves.holes.deposit import Cells

WHOLE_UP_TO = 4000
"""Past this many places the estimation variance is summed over tiles."""
_TILE = 1000


def extension_variances(cells: Cells, variogram: Variogram) -> FloatArray:
    """The extension variance of each hole to its cell, ``σ²_i = 2 γ̄(hole, cell) - γ̄(cell, cell)``.

    Twin holes count as one: the variogram, and so its nugget, is already that of their means.
    """
    some = np.flatnonzero(cells.areas > 0)
    polygons = shapely.transform(cells.polygons[some], variogram.isotropic)
    centres, size = variogram.isotropic(cells.centres[some]), np.sqrt(shapely.area(polygons))
    longest = np.maximum(np.clip(variogram.range / 2, size / 6, size), shapely.length(polygons) / 40)
    rim, averager = Rim.of(polygons, longest), _averager(cells, variogram)
    structured = np.zeros(len(cells.areas))
    structured[some] = 2 * averager.to_own_polygon(centres, rim) - averager.within(rim)
    return np.maximum(structured, 0) + variogram.nugget


def polygonal_variance(cells: Cells, variogram: Variogram) -> float:
    """The variance of the area-weighted mean, if the cells' errors are independent.

    Tercan's polygonal method: ``Σ a_i² σ²_i / (Σ a_i)²``, with areas a and extension variances σ².
    """
    return float((cells.areas / cells.areas.sum()) ** 2 @ extension_variances(cells, variogram))


def estimation_variance(cells: Cells, deposit: shapely.Geometry, variogram: Variogram) -> float:
    """The variance of the area-weighted mean about the deposit's true mean.

    The estimation variance of geostatistics, with ``w_i = a_i / Σ a_i``:
    ``2 Σ w_i γ̄(i, deposit) - γ̄(deposit, deposit) - ΣΣ w_i w_j γ_ij``.

    With very many holes it is summed over tiles of cells, whose errors are all but independent.
    """
    averager, places = _averager(cells, variogram), np.flatnonzero(cells.areas > 0)
    whole, structured = len(places) <= WHOLE_UP_TO, 0.0
    for rows in blocks(cells.centres[places], WHOLE_UP_TO if whole else _TILE):
        tile = places[rows]
        ground = deposit if whole else shapely.union_all(cells.polygons[tile])
        ground = shapely.transform(ground, variogram.isotropic)
        centres, areas = variogram.isotropic(cells.centres[tile]), cells.areas[tile]
        longest = max(min(variogram.range / 4, np.sqrt(ground.area) / 12), ground.length / 600)
        rim, weights = Rim.of(np.array([ground]), np.array([longest])), areas / areas.sum()
        between = weights @ variogram.between_units(cdist(centres, centres)) @ weights - variogram.nugget
        variance = 2 * weights @ averager.to_polygon(centres, rim) - averager.within(rim)[0] - between
        structured += (areas.sum() / cells.areas.sum()) ** 2 * max(variance, 0)
    return structured + variogram.nugget * float(np.sum((cells.areas / cells.areas.sum()) ** 2))


def freedom_of(holes: int) -> float:
    """The degrees of freedom of a variance from a fitted variogram: ``4 + n / 5`` for n holes."""
    # A fitted variogram is less certain than a sample variance: on simulated deposits of 169 holes,
    # these variances vary by a quarter, as one with 35 to 40 degrees of freedom does.
    return 4 + holes / 5


def _averager(cells: Cells, variogram: Variogram) -> Averager:
    corners = np.vstack([shapely.total_bounds(cells.polygons).reshape(2, 2), cells.centres])
    return Averager(variogram, variogram.ratio * float(np.hypot(*np.ptp(corners, axis=0))))
