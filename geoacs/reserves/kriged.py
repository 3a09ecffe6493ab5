"""The ``kriged`` method: block kriging, averaged over the variograms that the holes allow."""

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.limits import Means
from geoacs.kriging.blocks import Blocks
from geoacs.kriging.posterior import Posterior
from geoacs.kriging.system import System

MOST_HOLES = 3000


def kriged_means(
    xy: FloatArray, values: FloatArray, posterior: Posterior, blocks: Blocks
) -> tuple[Means, FloatArray]:
    """Ordinary block kriging of each block's mean, and the holes' weights for it, averaged over the models.

    The variance is the models' mean kriging variance, plus the variance of their estimates. An estimated sill
    leaves n - 1 degrees of freedom. The skewness is that of the weighted sum, as if its terms were independent.
    """
    weights = np.zeros((len(xy), len(blocks.shapes)))
    means, variances = np.empty((2, len(posterior.models), len(blocks.shapes)))
    for at, (model, share) in enumerate(zip(posterior.models, posterior.weights, strict=True)):
        system = System.of(model, xy)
        own, variances[at] = system.solve(*blocks.covariances(model, xy))
        variances[at] *= 1 if posterior.known else system.sill(values)
        # Taken from the first value, so that a constant comes out exactly.
        means[at] = (values - values[0]) @ own
        weights += share * own

    mean, usual = posterior.weights @ means, posterior.weights @ variances
    variance = usual + posterior.weights @ (means - mean) ** 2
    if posterior.known:
        return Means(values[0] + mean, variance, np.full(len(mean), np.inf), np.zeros(len(mean))), weights
    terms = weights * (values[:, None] - values[0] - mean)
    skew = (terms**3).sum(axis=0) / np.maximum((terms**2).sum(axis=0) ** 1.5, np.finfo(float).tiny)
    return Means(values[0] + mean, variance, np.full(len(mean), len(xy) - 1.0), skew), weights
