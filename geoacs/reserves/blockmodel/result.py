"""The result of `blocks`."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.origin import RasterGrid, set_origin
from geoacs.core.result import Result
from geoacs.reserves.blockmodel.statement import Quantity
from geoacs.reserves.statement import CLASSES, REST

_TABLES = ("statement", "curves", "exclusions", "top_cuts", "checks", "swaths", "variograms", "seams")


@dataclass(frozen=True)
class Workings:
    """What the reports need beyond the public tables. It may change in any version.

    Attributes
    ----------
    quantities : list of Quantity
        The variables of the statement, with the amount first.
    variables : list of str
        Those that the user named.
    levels : dict
        What the floor and the cover are called, where they are known.
    columns : dict
        What the columns ``seam``, ``panel`` and ``class`` of the blocks are called.
    full_statement : DataFrame
        The statement, with a subtotal of the measured and indicated classes too.
    intervals : dict
        How the intervals were read, for each seam.
    centres, block_size, crs
        The middle of each block in the plane, its side, and that plane.
    """

    quantities: list[Quantity]
    variables: list[str]
    levels: dict[str, str]
    columns: dict[str, str]
    full_statement: pd.DataFrame
    intervals: dict[str, dict[str, Any]]
    centres: FloatArray
    block_size: float
    crs: Any


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BlockModel(Result):
    """A simulated block model and its resource statement, as `blocks` returns them.

    With ``by``, every table has a column ``seam``. ``p10``, ``p50`` and ``p90`` are percentiles, from low to high.
    `to_file` also writes a workbook, or a GeoTIFF with a band for each seam and column of the blocks. There the classes
    are numbered from 1, for measured.

    Attributes
    ----------
    statement : DataFrame
        A row for each ``seam``, ``panel``, ``class`` and ``cutoff``, where None stands for all, and each ``variable``:
        the tonnage, the area, the thickness, each quality, and what is contained of it, such as ``ash_contained``.
        It has the ``estimate``, its ``lower`` and ``upper`` limits, ``p10``, ``p50``, ``p90``, ``standard_error`` and
        ``unit``. With classes, ``known`` is the share of the tonnage that has a quality within its class's radius.
    blocks : GeoDataFrame
        Each block's ``panel``, ``class``, the ``area`` that counts and its ``tonnage``; each variable's mean, with
        columns such as ``ash_p10`` and ``ash_p90``; and its chance of passing each cut-off.
    chances : dict
        The column of ``blocks`` for each cut-off: ``chance_1`` for the first, and so on.
    realisations : dict
        For each variable, an array with a row for each of the ``blocks`` and a column for each realisation.
    curves : DataFrame
        The grade–tonnage curves: the statement's figures for the blocks in which the variable ``on`` meets a
        ``sign`` and a ``cutoff``.
    exclusions : DataFrame
        The statement's figures for each ``name`` of excluded ground.
    top_cuts : DataFrame
        Each ``variable`` with its ``cap``, the ``holes`` that it lowers, and the share of the metal ``removed``.
    contours : GeoDataFrame
        Lines of the mean thickness, floor and cover, each with its ``variable`` and ``level``.
    validation : GeoDataFrame
        Each ``hole`` and ``variable``: its ``value``, what the other holes ``predicted``, their ``p10`` and ``p90``,
        and whether it lies ``within`` those.
    checks : DataFrame
        For each variable: the declustered ``holes_mean``, the ``blocks_mean``, and the validation's ``mean_error``,
        ``rmse`` and share ``within``, which should be near 0.8.
    swaths : DataFrame
        Those two means in strips, by ``axis`` and ``position``.
    variograms : DataFrame
        For each variable, a typical one of the variograms drawn. It is of the scores, less their regression on
        the earlier variables. ``distortion`` is the share by which the fields' fine detail is off: 0, unless a
        range is too long for exact embedding.
    holes : GeoDataFrame
        The holes or their composites, each with its ``role``.
    panels, excluded : GeoDataFrame
        The ground that counts and the ground that does not, by ``name``.
    seams : DataFrame
        Each seam's ``holes``, ``blocks`` and ``nodes``; or the ``problem`` that kept it out.
    units : dict
        The unit of each kind of figure.
    """

    statement: pd.DataFrame
    blocks: gpd.GeoDataFrame
    chances: dict[str, str]
    realisations: dict[str, FloatArray]
    curves: pd.DataFrame
    exclusions: pd.DataFrame
    top_cuts: pd.DataFrame
    contours: gpd.GeoDataFrame
    validation: gpd.GeoDataFrame
    checks: pd.DataFrame
    swaths: pd.DataFrame
    variograms: pd.DataFrame
    holes: gpd.GeoDataFrame
    panels: gpd.GeoDataFrame
    excluded: gpd.GeoDataFrame
    seams: pd.DataFrame
    units: dict[str, str]
    workings: Workings

    command = "blocks"

    @property
    def answer(self) -> pd.DataFrame:
        """Each variable for the whole of each seam and of all seams, with no cut-off and with each."""
        rows = self.statement[self.statement["panel"].isna() & self.statement["class"].isna()]
        totals = [each.variable for each in self.workings.quantities if each.per is None]
        rows = rows.assign(
            statistic=np.where(rows["variable"].isin(totals), "total", "mean"), method="simulation"
        )
        keys = [name for name in ("seam", "cutoff") if rows[name].notna().any()]
        figures = ["variable", "statistic", "estimate", "standard_error", "lower", "upper", "method"]
        return rows[keys + figures].reset_index(drop=True)

    def _raster(self) -> tuple[gpd.GeoDataFrame, list[str]]:
        """The blocks as the cells of a raster, with the seams side by side."""
        size, centres, names = self.workings.block_size, self.workings.centres, self.workings.columns
        west, north = centres[:, 0].min(), centres[:, 1].max()
        column, row = np.rint(np.abs(centres - [west, north]) / size).astype(int).T
        table = pd.DataFrame(self.blocks).drop(columns=["geometry", names["panel"]], errors="ignore")
        if names["class"] in table:
            table[names["class"]] = table[names["class"]].map(
                dict(zip((*CLASSES, REST), range(1, 5), strict=True))
            )
        table.index = pd.Index(row * (column.max() + 1) + column)
        if names["seam"] in table:
            seams = table.groupby(table.pop(names["seam"]).to_numpy(), sort=False)
            table = pd.concat([own.add_prefix(f"{seam}: ") for seam, own in seams], axis=1)
        grid = RasterGrid(
            (row.max() + 1, column.max() + 1), (size, 0, west - size / 2, 0, -size, north + size / 2)
        )
        cells = gpd.GeoDataFrame(table, geometry=[None] * len(table), crs=self.workings.crs)
        return set_origin(cells, raster=grid), list(table.columns)

    def _figures(self) -> dict[str, Any]:
        figures = {
            "holes": self.holes["role"].value_counts().to_dict(),
            "units": self.units,
            "chances": self.chances,
        }
        return figures | {name: getattr(self, name) for name in _TABLES}

    def _layers(self) -> dict[str, pd.DataFrame]:
        names = ("blocks", "contours", "holes", "panels", "excluded", "validation", *_TABLES)
        return {name: table for name in names if len(table := getattr(self, name))}
