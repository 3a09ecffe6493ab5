"""The kriging variances that a regular grid of holes would leave."""

import numpy as np
import shapely

from geoacs.core.arrays import FloatArray
from geoacs.kriging import Variogram
from geoacs.kriging.blocks import Blocks
from geoacs.kriging.system import System, among

_MOST_KRIGED = 1000
_MARGIN = 3  # in spacings: holes farther from a block add almost nothing
_PLACINGS = 8
_STEPS = np.array([0.7548776662, 0.5698402910])  # of Roberts's sequence, which spreads the placings evenly


def grid_variances(models: list[Variogram], blocks: Blocks, spacing: float) -> FloatArray:
    """For each model and block, the variance from a square grid over all the blocks, with no other hole.

    It is averaged over several placings of the grid, so that no panel is lucky or unlucky.
    """
    drilled, repeats = shapely.union_all(blocks.shapes), -(-_PLACINGS // len(models))
    offsets = (0.5 + np.arange(len(models) * repeats)[:, None] * _STEPS) % 1
    variances = [
        _placed(model, blocks, drilled, spacing, offset)
        for model, offset in zip(models * repeats, offsets, strict=True)
    ]
    return np.reshape(variances, (repeats, len(models), -1)).mean(axis=0)


def _placed(
    model: Variogram, blocks: Blocks, drilled: shapely.Geometry, spacing: float, offset: FloatArray
) -> FloatArray:
    origin = drilled.bounds[:2] + spacing * offset

    def kriged(some: Blocks, within: shapely.Geometry) -> FloatArray:
        if not len(places := _nodes(within, origin, spacing)):
            places = shapely.get_coordinates(within.point_on_surface())
        return System.of(model, places).solve(*some.covariances(model, places))[1]

    if drilled.area <= _MOST_KRIGED * spacing**2:
        return kriged(blocks, drilled)
    variances, of_cell = np.empty(len(blocks.shapes)), _extension_variance(model, spacing)
    for at, shape in enumerate(blocks.shapes):
        near = shapely.intersection(drilled, shapely.buffer(shape, _MARGIN * spacing, quad_segs=2))
        if near.area <= _MOST_KRIGED / 2 * spacing**2:
            variances[at] = kriged(Blocks([shape], spacing), near)[0]
        else:
            variances[at] = of_cell * spacing**2 / shape.area
    return variances


def _extension_variance(model: Variogram, spacing: float) -> float:
    """The variance of a central hole about its cell's mean, allowing for the errors of the cells around it.

    The mean of N such cells has this variance over N. It is taken from the plain mean of 16 by 16 holes.
    """
    side = 16
    square = shapely.box(0, 0, side * spacing, side * spacing)
    places = _nodes(square, np.full(2, spacing / 2), spacing)
    to_holes, within = Blocks([square], spacing / 4).covariances(model, places)
    return float(max(within[0] - 2 * to_holes.mean() + among(model, places).mean(), 0) * side**2)


def _nodes(shape: shapely.Geometry, origin: FloatArray, spacing: float) -> FloatArray:
    """The grid's nodes in a shape."""
    found = []
    for part in shapely.get_parts(shape):
        low, high = (np.reshape(part.bounds, (2, 2)) - origin) / spacing
        axes = (
            o + spacing * np.arange(np.ceil(a), np.floor(b) + 1)
            for o, a, b in zip(origin, low, high, strict=True)
        )
        x, y = (each.ravel() for each in np.meshgrid(*axes))
        found.append((x + 1j * y)[shapely.intersects_xy(part, x, y)])
    return np.unique(np.concatenate(found)).view(float).reshape(-1, 2)
