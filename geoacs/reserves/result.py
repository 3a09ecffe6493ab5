"""The result of `estimate`."""

from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.limits import answer_table
from geoacs.core.result import Result
from geoacs.kriging.fitting import Fit
from geoacs.reserves.lines import Lines
from geoacs.reserves.statement import as_layer
from geoacs.tables.conditions import Condition

STATEMENT = ("panels", "classes", "cutoffs")
TABLES = ("holes", "cells", "deposit", "windows", "limits", "variograms", *STATEMENT)


@dataclass(frozen=True)
class Workings:
    """What the reports need beyond the public tables. It may change in any version.

    Attributes
    ----------
    fits : dict
        The variogram fit of each variable, by name. The first variable is the one on the map.
    thickness, amount : str or None
        The names of the thickness and of the tonnage, if there are any.
    lines : Lines or None
        The lines that the holes lie on.
    influence : float
        The distance beyond which ground counts as undrilled.
    has_range : bool
        Whether that is a range. If not, the variogram was still rising at its longest lag.
    outline_counts : bool
        Whether the quoted tonnage carries the error of the deposit's outline.
    intervals : dict
        How the intervals were read.
    cutoffs : dict
        Each cut-off as one column against one number, if it is no more than that.
    seams : dict
        With several seams, the result of each one that has any.
    """

    fits: dict[str, Fit]
    thickness: str | None
    amount: str | None
    lines: Lines | None
    influence: float
    has_range: bool
    outline_counts: bool
    intervals: dict[str, Any]
    cutoffs: dict[str, Condition | None]
    seams: dict[str, "Estimate"] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """Confidence limits for a deposit, as `estimate` returns them.

    With ``by``, every table holds all the seams, and has a column ``seam``.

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
        The ``model`` of each ``variable``, with its ``psill``, ``nugget``, ``range``, ``shape``, ``ratio``
        and ``azimuth``.
    holes : GeoDataFrame
        The input with each hole's ``role`` and, for the first variable, its ``cell`` and its ``weight``.
        From intervals, it has the composites too: ``thickness``, the qualities, the number of ``intervals``,
        ``depth_from``, ``depth_to``, ``roof``, ``floor``, ``cover``, ``strip_ratio``, and the share of the
        thickness in which each quality is known, such as ``ash_assayed``.
    cells : GeoDataFrame
        The first variable's polygons of influence (Voronoi cells).
    deposit : GeoDataFrame
        The deposit's outline.
    windows : GeoDataFrame
        The windows of one replicate of the block bootstrap, with the ``holes`` in each and the number ``used``.
    area : float
        The deposit's area. If the CRS's scale is off by over 2%, it is the area on the ground.
        With ``by``, it is the sum over the seams.
    panels, classes, cutoffs : GeoDataFrame
        A row for each ``name`` and ``variable``: the ``estimate`` with its ``lower`` and ``upper`` limits and
        ``variance``, and the ground with its ``area`` and ``holes``. They are empty unless they were asked for.
        Classes also have ``known``: the share that is within the class's radius of holes that have the variable.
    undrilled : float
        The share of the deposit that is beyond the variogram's range from every hole; or beyond its longest
        lag, if it shows no range.
    units : dict
        The unit of each kind of figure: ``length``, ``area``, ``thickness``, ``density`` and ``tonnage``.
    seams : DataFrame
        A row for each ``seam``: its ``holes``, ``area`` and ``undrilled`` share, the ``method`` to quote and
        the ``reason``; or the ``problem`` that kept it out.
    """

    limits: pd.DataFrame
    replicates: dict[int, FloatArray]
    variograms: pd.DataFrame
    holes: gpd.GeoDataFrame
    cells: gpd.GeoDataFrame
    deposit: gpd.GeoDataFrame
    windows: gpd.GeoDataFrame
    area: float
    panels: gpd.GeoDataFrame
    classes: gpd.GeoDataFrame
    cutoffs: gpd.GeoDataFrame
    undrilled: float
    units: dict[str, str]
    seams: pd.DataFrame
    workings: Workings

    command = "reserves"

    @property
    def answer(self) -> pd.DataFrame:
        """The line to quote for each variable, and for each seam if there are several."""
        quoted = self.limits.query("quote").reset_index(drop=True)
        is_total = quoted["variable"] == self.workings.amount
        answer = answer_table(quoted.assign(statistic=is_total.map({True: "total", False: "mean"})))
        return quoted.filter(["seam"]).join(answer)

    def _figures(self) -> dict[str, Any]:
        roles = self.holes["role"].value_counts().to_dict()
        figures = {"area": self.area, "holes": roles, "undrilled": self.undrilled, "units": self.units}
        if self.workings.intervals and not self.workings.seams:
            figures["intervals"] = self.workings.intervals
        return figures | {name: getattr(self, name) for name in ("limits", "variograms", *STATEMENT, "seams")}

    def _layers(self) -> dict[str, pd.DataFrame]:
        tables = {name: getattr(self, name) for name in (*TABLES, *["seams"] * bool(self.workings.seams))}
        return {
            name: as_layer(each) if name in STATEMENT else each for name, each in tables.items() if len(each)
        }
