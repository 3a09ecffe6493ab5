"""Synthetic samples, and kriging written the slow and obvious way, with covariances."""

import geopandas as gpd
import numpy as np
from scipy import linalg, stats
from scipy.spatial.distance import cdist

ORIGIN = np.array([500_000.0, 3_900_000.0])
MODEL = {"model": "exponential", "psill": 1.0, "nugget": 0.2, "range": 400.0}


def points(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*(ORIGIN + xy).T), crs=32639)


def scattered(n, seed=0):
    return np.random.default_rng(seed).random((n, 2)) * 1000


def covariance(a, b, psill=1.0, range=400.0):
    return psill * np.exp(-3 * cdist(a, b) / range)


def field(xy, seed=0, nugget=0.2, range=400.0):
    """One draw of a Gaussian field with mean 5 and an exponential covariance."""
    root = np.linalg.cholesky(covariance(xy, xy, range=range) + (nugget + 1e-10) * np.eye(len(xy)))
    return 5 + root @ np.random.default_rng([seed, 1]).normal(size=len(xy))


def universal_kriging(xy, z, targets, f=None, f0=None, nugget=0.2, range=400.0):
    """Prediction, variance and trend coefficients, from the covariance matrix and Lagrange's equations."""
    f = np.column_stack([np.ones(len(xy)), *([] if f is None else [f])])
    f0 = np.column_stack([np.ones(len(targets)), *([] if f0 is None else [f0])])
    c = covariance(xy, xy, range=range) + nugget * np.eye(len(xy))
    sides = np.vstack([covariance(xy, targets, range=range), f0.T])
    weights = np.linalg.solve(np.block([[c, f], [f.T, np.zeros((f.shape[1],) * 2)]]), sides)
    whitened = np.linalg.solve(c, f)
    beta = np.linalg.solve(f.T @ whitened, whitened.T @ z)
    return z @ weights[: len(xy)], 1 + nugget - (weights * sides).sum(axis=0), beta


def blended(steps, range, ratio, azimuth, smoothness):
    """The correlation over steps of x and y, from exponential (0) to Matérn 3/2 (1)."""
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    t = (3 + 1.75 * smoothness) * np.hypot(steps @ [sin, cos], ratio * steps @ [cos, -sin]) / range
    return (1 + smoothness * t) * np.exp(-t)


def contrast_density(covariance, drift, z):
    """The log density of the contrasts that are free of the drift, at the likeliest sill; and that sill."""
    contrasts = linalg.null_space(drift.T)
    y, c = z @ contrasts, contrasts.T @ covariance @ contrasts
    sill = y @ np.linalg.solve(c, y) / len(y)
    return stats.multivariate_normal.logpdf(y, cov=sill * c), sill


def kriged_square(xy, z, side, nugget, *shape, cells=30):
    """The likelihood, the kriged mean of a square of small cells, its variance, and the fitted sill."""
    ones, c = (
        np.ones((len(xy), 1)),
        (1 - nugget) * blended(xy[:, None] - xy, *shape) + nugget * np.eye(len(xy)),
    )
    density, sill = contrast_density(c, ones, z)
    centres = (np.indices((cells, cells)).reshape(2, -1).T + 0.5) * side / cells
    lags = np.indices((2 * cells - 1,) * 2).reshape(2, -1).T - (cells - 1)
    within = (1 - nugget) * np.average(
        blended(lags * side / cells, *shape), weights=(cells - abs(lags)).prod(axis=1)
    )
    sides = np.r_[(1 - nugget) * blended(xy[:, None] - centres, *shape).mean(axis=1), 1]
    weights = np.linalg.solve(np.block([[c, ones], [ones.T, 0]]), sides)
    return density, z @ weights[:-1], sill * (within - weights @ sides), sill


def posterior_of_square(xy, z, side, draws=1500):
    """The square's mean and variance and the nugget's share, over plain draws of the prior weighted by likelihood."""
    rng, diagonal = np.random.default_rng(0), np.sqrt(12 * xy.var(axis=0).sum())
    nuggets, ratios = 0.9 * rng.random(draws) ** 3, np.exp(rng.rayleigh(0.65, draws))
    ranges = diagonal * np.exp(rng.uniform(np.log(0.04), np.log(2), draws)) * np.sqrt(ratios)
    models = zip(nuggets, ranges, ratios, rng.uniform(0, 180, draws), rng.random(draws), strict=True)
    densities, means, variances, _ = np.transpose([kriged_square(xy, z, side, *each) for each in models])
    weights = np.exp(densities - densities.max())
    weights /= weights.sum()
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2), weights @ nuggets
