"""The result of `drill`."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd

from geoacs.core.result import Result
from geoacs.reserves.lines import Lines

UPGRADE = ("class", "ground", "area", "amount")
_TABLES = ("holes", "spacings", "panels", "upgrade")


@dataclass(frozen=True)
class Workings:
    """What the reports need beyond the public tables. It may change in any version.

    Attributes
    ----------
    subject : str
        What the precision is of, in words.
    lines : Lines or None
        The lines that the drilled holes lie on.
    intervals : dict
        How the intervals were read.
    amount_unit : str
        The unit of what a class holds.
    """

    subject: str
    lines: Lines | None
    intervals: dict[str, Any]
    amount_unit: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Campaign(Result):
    """Proposed holes, or the precision of regular grids, as `drill` returns them.

    A precision is half the width of the confidence limits, as a share of the estimate: 0.05 is ±5%.

    Attributes
    ----------
    precision_now : float
        The precision of the line that `estimate` quotes, from the holes that there are.
    holes : GeoDataFrame
        The proposed holes by ``rank``, at ``x`` and ``y`` in the boreholes' CRS. Each has the ``precision`` once
        it and those before it are drilled. With ``upgrade``, ``upgraded`` is the amount that they raise.
    upgrade : GeoDataFrame
        With ``upgrade``, the ``ground`` that is in the ``class`` or a better one ``now``, and that which is
        ``upgraded``, each with its ``area`` and ``amount``. That is the tonnage; without a density the volume;
        and without a thickness the area.
    spacings : DataFrame
        For each ``spacing``, a row for the deposit and one for each ``panel``: the number of ``holes`` that the
        grid puts in it, and its ``precision``. In the deposit's row, ``panel`` is empty.
    panels : GeoDataFrame
        Each panel's ``name`` and ``precision_now``, and its ``precision`` after the proposed holes.
    drilled : GeoDataFrame
        The boreholes, each with its ``role``.
    deposit : GeoDataFrame
        The deposit's outline.
    units : dict
        The unit of each kind of figure, as in `Estimate`.
    """

    precision_now: float
    holes: gpd.GeoDataFrame
    upgrade: gpd.GeoDataFrame
    spacings: pd.DataFrame
    panels: gpd.GeoDataFrame
    drilled: gpd.GeoDataFrame
    deposit: gpd.GeoDataFrame
    units: dict[str, str]
    workings: Workings

    command = "drill"

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("precision_now", *_TABLES, "units")}

    def _layers(self) -> dict[str, pd.DataFrame]:
        tables = {name: getattr(self, name) for name in (*_TABLES, "drilled", "deposit")}
        return {name: table for name, table in tables.items() if len(table) or name == "holes"}
