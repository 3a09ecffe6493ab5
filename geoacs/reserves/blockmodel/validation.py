"""What an auditor asks of a block model: each hole predicted from the others, and swaths of blocks against holes."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from geoacs.core.arrays import FloatArray
from geoacs.kriging.places import blocks
from geoacs.kriging.system import leave_one_out
from geoacs.reserves.blockmodel.realisations import Factor
from geoacs.reserves.blockmodel.scores import neighbours_mean
from geoacs.reserves.blockmodel.statement import ratio

_TILE, _HALO = 600, 24  # holes that are predicted together, and the neighbours that each brings along
_QUANTILES = ndtri((np.arange(95) + 0.5) / 95)  # the 10th is the P10, and the 86th the P90
_MOST_SWATHS = 15


def cross_validation(xy: FloatArray, factors: Sequence[Factor]) -> Iterator[pd.DataFrame]:
    """For each attribute, its ``value`` at each ``place``, and the mean, P10 and P90 that the other holes give there.

    The transform and the variograms are those of all the holes.
    """
    means, variances = np.empty((2, len(xy), len(factors)))
    for at, factor in enumerate(factors):
        attribute, rows = factor.attribute, factor.attribute.rows
        errors, own = _left_out(xy[rows], factor)
        means[:, at], variances[:, at] = neighbours_mean(xy[rows], factor.values, 4, at=xy), own.mean()
        means[rows, at], variances[rows, at] = factor.values - errors, own
        slopes = np.r_[factor.slopes, 1]
        mean, spread = means[rows, : at + 1] @ slopes, np.sqrt(variances[rows, : at + 1] @ slopes**2)
        mean += factor.bend * np.sqrt(
            means[rows, 0] ** 2 + 2 / np.pi * variances[rows, 0]
        )  # about the mean of |f|
        values = attribute.transform.back(
            mean[:, None] + spread[:, None] * _QUANTILES, *xy[rows].T[..., None]
        )
        # To the digits that the transform keeps, so that a tied value lies within its own percentiles.
        value = attribute.values.astype(values.dtype)
        columns = {"value": attribute.values, "predicted": values.mean(axis=1, dtype=float)}
        columns |= {"p10": values[:, 9].astype(float), "p90": values[:, 85].astype(float)}
        within = (values[:, 9] <= value) & (value <= values[:, 85])
        yield pd.DataFrame({"place": rows, "variable": attribute.name, **columns, "within": within})


def _left_out(xy: FloatArray, factor: Factor) -> FloatArray:
    found, tree = np.zeros((2, len(xy))), KDTree(xy)
    for rows in blocks(xy, _TILE) if np.ptp(factor.values) else ():
        near = np.unique(tree.query(xy[rows], k=min(_HALO, len(xy)))[1])
        found[:, rows] = np.array(leave_one_out(xy[near], factor.values[near], factor.likeliest))[
            :, near.searchsorted(rows)
        ]
    return found


def swaths(
    holes: FloatArray,
    values: FloatArray,
    weights: FloatArray,
    centres: FloatArray,
    means: FloatArray,
    masses: FloatArray,
) -> pd.DataFrame:
    """Strips across each axis, with the weighted means of the holes and of the blocks in each."""
    tables = []
    for axis, name in enumerate("xy"):
        lines = np.unique(centres[:, axis])
        strips = np.array_split(lines, min(len(lines), _MOST_SWATHS, int(np.sqrt(len(holes)))))
        edges = [(before[-1] + after[0]) / 2 for before, after in pairwise(strips)]
        columns: dict[str, Any] = {"axis": name, "position": [each.mean() for each in strips]}
        for kind, xy, own, weight in (("holes", holes, values, weights), ("blocks", centres, means, masses)):
            strip = np.searchsorted(edges, xy[:, axis])
            sums = [
                np.bincount(strip, each, len(strips)) for each in (np.nan_to_num(own) * weight, weight, None)
            ]
            columns |= {kind: sums[2], f"{kind}_mean": ratio(sums[0], sums[1])}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
