"""Synthetic samples, and kriging written the slow and obvious way, with covariances."""

import geopandas as gpd
import numpy as np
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
