"""The linear trend of the samples, by generalised least squares."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.kriging.places import blocks, evenly
from geoacs.kriging.system import point_system, precision, standardised
from geoacs.kriging.variogram import Variogram

WHOLE = 2_000
"""The most samples that are solved as one system."""
_MOST_BLOCKS = 32


@dataclass(frozen=True, eq=False)
class Trend:
    """The slopes β and their covariance. The intercept is left to ordinary kriging."""

    slopes: FloatArray
    covariance: FloatArray


def solvable_blocks(xy: FloatArray) -> list[IntArray]:
    """All the rows as one block if they can be solved whole; otherwise compact blocks across the map."""
    if len(xy) <= WHOLE:
        return [np.arange(len(xy))]
    every = blocks(xy, WHOLE // 2)
    return [every[at] for at in evenly(len(every), _MOST_BLOCKS)]


def ordinary_trend(values: FloatArray, covariates: FloatArray) -> Trend:
    """The trend by ordinary least squares, taken as certain: a start, before there is a variogram."""
    slopes = np.linalg.lstsq(covariates - covariates.mean(axis=0), values - values.mean())[0]
    return Trend(slopes, np.zeros((len(slopes), len(slopes))))


def generalised_trend(
    xy: FloatArray, values: FloatArray, covariates: FloatArray, variogram: Variogram, *, whole: bool = False
) -> Trend:
    """``β = (F′QF)⁻¹ F′Qz``, with covariance ``(F′QF)⁻¹``.

    Past `WHOLE` samples the sums run over blocks, unless ``whole``. One more block is spread over the map,
    since a covariate may vary only between the compact ones.
    """
    start = ordinary_trend(values, covariates)
    if not covariates.size or variogram.sill == 0:
        return start
    parts = [np.arange(len(xy))] if whole else solvable_blocks(xy)
    if len(parts) > 1:
        spread = evenly(len(xy), WHOLE // 2)
        parts = [spread, *(np.setdiff1d(rows, spread) for rows in parts)]
    columns = np.column_stack([covariates, values - values.mean() - covariates @ start.slopes])
    sums = np.sum(
        [columns[rows].T @ precision(xy[rows], variogram) @ columns[rows] for rows in parts], axis=0
    )
    covariance = np.linalg.pinv(sums[:-1, :-1], rtol=1e-12, hermitian=True)
    return Trend(start.slopes + covariance @ sums[:-1, -1], covariance)


def overall_mean(xy: FloatArray, columns: FloatArray, variogram: Variogram) -> tuple[FloatArray, float]:
    """The kriged mean of each column over the whole map, and its variance as a share of the sill.

    Each block's mean is kriged from its samples, and the overall mean from the blocks' means.
    """
    model, parts = standardised(variogram), solvable_blocks(xy)
    systems = (point_system(xy[rows], model)[0] for rows in parts)
    solved = [(each.mean(columns[rows]), each.information) for each, rows in zip(systems, parts, strict=True)]
    means, information = map(np.array, zip(*solved, strict=True))
    centres = np.array([xy[rows].mean(axis=0) for rows in parts])
    correlation = 1 - model.gamma(cdist(centres, centres))
    shares, errors = information / information.sum(), information**-0.5
    return shares @ means, float((shares * errors) @ correlation @ (shares * errors))
