"""The ``kriged`` method: block kriging, averaged over the variograms that the holes allow."""

import numpy as np
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray
from geoacs.core.limits import Means
from geoacs.kriging.anisotropy import Anisotropy
from geoacs.kriging.blocks import MOST_DENSE, Blocks
from geoacs.kriging.places import blocks as compact_groups
from geoacs.kriging.places import evenly
from geoacs.kriging.posterior import Posterior, posterior
from geoacs.kriging.system import System

MOST_HOLES = 50_000
_GROUP = 300  # holes that predict each other
# These three were chosen on Walker Lake.
_NEIGHBOURS = 5  # a hole's squared error is averaged over so many holes
_PRIOR_HOLES = 3  # the whole deposit counts as so many holes in each part
_UNSEEN_TAIL = 0.75  # of the deposit's skewness, which a part has even if its own holes show none


def posterior_of(xy: FloatArray, values: FloatArray, anisotropy: Anisotropy | None) -> Posterior:
    """The models of these values. Many holes leave little doubt: one model then serves, from ten groups of them."""
    if len(xy) <= MOST_DENSE:
        return posterior(xy, values, anisotropy)
    groups = compact_groups(xy, _GROUP)
    rows = np.concatenate([groups[at] for at in evenly(len(groups), 10)])
    rows = rows if np.ptp(values[rows]) else np.arange(len(xy))
    return posterior(xy[rows], values[rows], anisotropy, count=1)


def kriged_means(
    xy: FloatArray, values: FloatArray, posterior: Posterior, blocks: Blocks
) -> tuple[Means, FloatArray]:
    """Ordinary block kriging of each block's mean, and the holes' weights for it, averaged over the models.

    The variance is the models' mean kriging variance, plus the variance of their estimates. An estimated sill
    leaves n - 1 degrees of freedom. The skewness is that of the weighted sum, as if its terms were independent.

    The first block is the lease. The others are parts of it, which have their `local_variances`. A few holes
    often miss the rare high values, so a part also has most of the skewness ``g Σ λ³ / (Σ λ²)^1.5`` that the
    skewness g of all the holes would give it. A variogram that is known is taken to hold everywhere.
    """
    weights = np.zeros((len(xy), len(blocks.shapes)))
    means, variances = np.empty((2, len(posterior.models), len(blocks.shapes)))
    for at, (model, share) in enumerate(zip(posterior.models, posterior.weights, strict=True)):
        own, variances[at], sill = blocks.kriged(model, xy, values)
        variances[at] *= 1 if posterior.known else sill
        # Taken from the first value, so that a constant comes out exactly.
        means[at] = (values - values[0]) @ own
        weights += share * own

    mean, usual = posterior.weights @ means, posterior.weights @ variances
    variance = usual + posterior.weights @ (means - mean) ** 2
    if posterior.known:
        return Means(values[0] + mean, variance, np.full(len(mean), np.inf), np.zeros(len(mean))), weights
    skew = _skewness(weights * (values[:, None] - values[0] - mean))
    of_holes = _skewness(values - values[0] - np.mean(values - values[0])) * np.sqrt(len(xy))
    least = _UNSEEN_TAIL * of_holes * _skewness(weights[:, 1:])
    skew[1:] = np.maximum(skew[1:], least) if of_holes > 0 else np.minimum(skew[1:], least)
    factors, freedom = local_variances(xy, values, posterior, weights)
    return Means(values[0] + mean, variance * factors, freedom, skew), weights


def local_variances(
    xy: FloatArray, values: FloatArray, posterior: Posterior, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """How many times as much each block's ground varies as that of the first, and the degrees of freedom of that.

    Each hole is predicted from the others. Its squared error over its kriging variance is e², scaled to a mean
    of 1. A block's own mean of e² has the weights b: its squared kriging weights, each spread over the hole's
    nearest neighbours. That is worth ``ν = 1 / Σ b²`` holes, and the whole deposit counts as ν₀ more::

        factor = (ν₀ + ν Σ b e²) / (ν₀ + ν),    with ν₀ + ν degrees of freedom
    """
    count, blocks = weights.shape
    if posterior.known or blocks == 1 or not np.ptp(values):
        return np.ones(blocks), np.full(blocks, count - 1.0)
    errors, variances = np.zeros((2, count))
    for rows in compact_groups(xy, _GROUP):
        for model, share in zip(posterior.models, posterior.weights, strict=True):
            precision = System.of(model, xy[rows]).precision()
            errors[rows] += share * precision @ (values[rows] - values[0]) / precision.diagonal()
            variances[rows] += share / precision.diagonal()
    squares, shares = errors**2 / variances, np.zeros_like(weights)
    for neighbour in KDTree(xy).query(xy, _NEIGHBOURS)[1].T:
        np.add.at(shares, neighbour, weights**2)
    shares /= shares.sum(axis=0)
    holes = 1 / np.einsum("ij,ij->j", shares, shares)
    factors = (_PRIOR_HOLES * squares.mean() + holes * (squares @ shares)) / (_PRIOR_HOLES + holes)
    freedom = np.r_[count - 1, np.minimum(_PRIOR_HOLES + holes[1:], count - 1)]
    return factors / factors[0] if factors[0] else np.ones(blocks), freedom


def _skewness(terms: FloatArray) -> FloatArray:
    """That of each column's sum, if its terms are independent and have a mean of 0."""
    return (terms**3).sum(axis=0) / np.maximum((terms**2).sum(axis=0) ** 1.5, np.finfo(float).tiny)
