"""Ordinary block kriging under each model of an ensemble, and the mixture of the results."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.linalg import cholesky, solve_triangular

from geoacs.core.arrays import FloatArray
from geoacs.core.limits import Means
from geoacs.reserves.kriged.blocks import Block, averager_for, block_of
from geoacs.reserves.kriged.ensemble import Ensemble
from geoacs.reserves.kriged.models import Model

MOST_HOLES = 3000


@dataclass(frozen=True)
class Blocks:
    """Pieces of ground, among holes that are about ``spacing`` apart."""

    shapes: Sequence[shapely.Geometry]
    spacing: float

    @cached_property
    def each(self) -> list[Block]:
        return [block_of(shape, self.spacing) for shape in self.shapes]

    def covariances(self, model: Model, places: np.ndarray) -> tuple[FloatArray, FloatArray]:
        """``C̄(hole, block)`` with a column for each block, and ``C̄(block, block)``."""
        corners = np.r_[shapely.total_bounds(self.shapes).view(complex), places]
        averager = averager_for(model, np.hypot(np.ptp(corners.real), np.ptp(corners.imag)))
        to_holes = np.column_stack([block.to_holes(model, averager, places) for block in self.each])
        return to_holes, np.array([block.within(model, averager) for block in self.each])


class System:
    """The ordinary kriging equations of some holes under one model, with ``C = L L'``."""

    def __init__(self, model: Model, places: np.ndarray) -> None:
        self._factor = cholesky(model.among(places).T, lower=True, overwrite_a=True, check_finite=False)
        self.ones = self.whitened(np.ones(len(places)))
        self.information = float(self.ones @ self.ones)

    def whitened(self, columns: FloatArray) -> FloatArray:
        """``L⁻¹ columns``."""
        return solve_triangular(self._factor, columns, lower=True, check_finite=False)

    def sill(self, values: FloatArray) -> float:
        """The restricted estimate of the factor by which the model's sill is to be multiplied."""
        white = self.whitened(values - values[0])
        white -= self.ones * (self.ones @ white) / self.information
        return float(white @ white) / (len(values) - 1)

    def solve(self, to_holes: FloatArray, within: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights λ for each block, and its kriging variance.

        With ``c = C̄(hole, block)`` and ``μ = (1 - 1'C⁻¹c) / 1'C⁻¹1``, they are ``λ = C⁻¹(c + μ 1)`` and
        ``C̄(block, block) - c'C⁻¹c + μ² 1'C⁻¹1``.
        """
        white = self.whitened(to_holes)
        multiplier = (1 - self.ones @ white) / self.information
        variances = within - (white**2).sum(axis=0) + multiplier**2 * self.information
        white += self.ones[:, None] * multiplier
        weights = solve_triangular(self._factor, white, lower=True, trans="T", check_finite=False)
        return weights, np.maximum(variances, 0)


def kriged_means(
    places: np.ndarray, values: FloatArray, ensemble: Ensemble, blocks: Blocks
) -> tuple[Means, FloatArray]:
    """Each block's mean, and the holes' weights for it, averaged over the models.

    The variance is the models' mean kriging variance, plus the variance of their estimates. An estimated sill
    leaves n - 1 degrees of freedom.
    The skewness is that of the weighted sum, as if its terms were independent.
    """
    weights = np.zeros((len(places), len(blocks.shapes)))
    means, variances = np.empty((2, len(ensemble.models), len(blocks.shapes)))
    for at, (model, share) in enumerate(zip(ensemble.models, ensemble.weights, strict=True)):
        system = System(model, places)
        own, variances[at] = system.solve(*blocks.covariances(model, places))
        variances[at] *= 1 if ensemble.known else system.sill(values)
        # Taken from the first value, so that a constant comes out exactly.
        means[at] = (values - values[0]) @ own
        weights += share * own

    mean, usual = ensemble.weights @ means, ensemble.weights @ variances
    variance = usual + ensemble.weights @ (means - mean) ** 2
    if ensemble.known:
        return Means(values[0] + mean, variance, np.full(len(mean), np.inf), np.zeros(len(mean))), weights
    terms = weights * (values[:, None] - values[0] - mean)
    skew = (terms**3).sum(axis=0) / np.maximum((terms**2).sum(axis=0) ** 1.5, np.finfo(float).tiny)
    return Means(values[0] + mean, variance, np.full(len(mean), len(places) - 1.0), skew), weights
