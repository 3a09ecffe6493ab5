"""The result of `estimate`."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.result import Result
from geoacs.kriging.fitting import Fit


@dataclass(frozen=True)
class Workings:
    """What the reports need beyond the public tables. It may change in any version.

    Attributes
    ----------
    fits : dict
        The variogram fit of each variable, by name. The first variable is the one on the map.
    reason : str
        Why the quoted line is the one to quote.
    """

    fits: dict[str, Fit]
    reason: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """Confidence limits for a deposit, as `estimate` returns them.

    Attributes
    ----------
    limits : DataFrame
        A row for each ``variable``, ``method`` and ``block`` size: the ``estimate`` with its ``lower``
        and ``upper`` limits and ``variance``; the number of ``holes``, ``holes_per_window`` and
        ``windows_per_replicate``; ``at_range``, true for the block nearest the variogram's range;
        ``quote``, true in the rows to report; and ``few_windows``, true where fewer than six windows fit
        in the deposit, so that the limits are too narrow. Rows of the input at one place count as one hole.
    replicates : dict
        The bootstrap replicates behind each row of ``limits`` that has any, by the row's index.
    variograms : DataFrame
        The variogram of each variable.
    holes : GeoDataFrame
        The input with each hole's ``role`` and, for the first variable, its ``cell`` and its ``weight``.
    cells : GeoDataFrame
        The first variable's polygons of influence (Voronoi cells).
    deposit : GeoDataFrame
        The deposit's outline.
    windows : GeoDataFrame
        The windows of one replicate of the block bootstrap.
    area : float
        The deposit's area. If the CRS's scale is off by over 2%, it is the area on the ground.
    """

    limits: pd.DataFrame
    replicates: dict[int, FloatArray]
    variograms: pd.DataFrame
    holes: gpd.GeoDataFrame
    cells: gpd.GeoDataFrame
    deposit: gpd.GeoDataFrame
    windows: gpd.GeoDataFrame
    area: float
    workings: Workings

    command = "reserves"

    def _figures(self) -> dict[str, Any]:
        roles = self.holes["role"].value_counts().to_dict()
        return {"area": self.area, "holes": roles, "limits": self.limits, "variograms": self.variograms}

    def _layers(self) -> dict[str, pd.DataFrame]:
        names = ("holes", "cells", "deposit", "windows", "limits", "variograms")
        return {name: getattr(self, name) for name in names if len(getattr(self, name))}
