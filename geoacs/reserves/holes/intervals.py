"""From a table of depth intervals to one composite for each hole."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, source_of, warn
from geoacs.reserves.holes.assays import Assays
from geoacs.reserves.holes.collars import collar_of
from geoacs.reserves.holes.names import FROM, TO, only_column
from geoacs.reserves.holes.surveys import Paths
from geoacs.reserves.holes.units import Units
from geoacs.reserves.holes.variables import densities
from geoacs.spatial.planes.projection import coordinates, planar_crs
from geoacs.tables.columns import cited, find_column, quoted, with_columns

THICKNESS = "thickness"
_ROUNDING = 1e-6  # of a depth, as single precision leaves it


@dataclass(frozen=True)
class Logs:
    """The intervals of the ``collars``: for each row of the table, its ``hole`` and its two depths."""

    collars: gpd.GeoDataFrame
    assays: Assays
    hole: IntArray
    top: FloatArray
    bottom: FloatArray
    id: str
    heading: str
    """The name of the column of tops."""

    @classmethod
    def read(cls, collars: gpd.GeoDataFrame, assays: Assays, id: str | None, depths: Sequence[str]) -> "Logs":
        """Refuse intervals that have no collar, run backwards or overlap."""
        table = assays.table
        if depths and (len(depths) != 2 or depths[0] == depths[1]):
            raise GeoacsError(
                f"--depths needs two different columns, as in --depths FROM,TO, not {depths!r}."
            )
        cure = "Name both with --depths FROM,TO."
        names = [find_column(table, name, option="--depths") for name in depths] or [
            only_column(table, FROM, "where an interval starts", cure),
            only_column(table, TO, "where an interval ends", cure),
        ]
        hole, id = collar_of(table, collars, id)
        top, bottom = (assays.intake.unscreened(name, required=True) for name in names)
        logs = cls(collars, assays, hole, top, bottom, id, names[0])
        logs._check(*names)
        return logs

    def _check(self, start: str, end: str) -> None:
        table, source = self.assays.table, source_of(self.assays.table)
        if (backwards := self.bottom < self.top).any():
            raise GeoacsError(
                f"{source}: {counted(int(backwards.sum()), 'interval runs', 'intervals run')} backwards, with "
                f'"{end}" above "{start}": {cited(table, end, backwards)}. Depths grow down the hole: correct them.'
            )
        if (negative := self.top < 0).any():
            raise GeoacsError(
                f'{source}: column "{start}" has a negative depth: {cited(table, start, negative)}. '
                "Depths are measured down the hole from its collar: correct or delete those rows."
            )
        order = np.flatnonzero(self.bottom > self.top)
        order = order[np.lexsort((self.top[order], self.hole[order]))]
        upper, lower = order[:-1], order[1:]
        clash = (self.hole[upper] == self.hole[lower]) & (
            self.top[lower] < self.bottom[upper] * (1 - _ROUNDING)
        )
        if clash.any():
            first, second = (np.arange(len(table)) == rows[clash][0] for rows in (upper, lower))
            others = f" {counted(int(clash.sum()), 'overlap')} in all." if clash.sum() > 1 else ""
            raise GeoacsError(
                f'{source}: intervals overlap in hole "{table[self.id][first].iloc[0]}". One ends at '
                f"{cited(table, end, first)}, and another starts at {cited(table, start, second)}.{others} "
                "Correct the depths, or delete the repeated rows."
            )

    def composites(
        self,
        chosen: BoolArray,
        qualities: Sequence[str],
        density: str | None,
        *,
        absent: str | None,
        paths: Paths | None,
        thickness_unit: str | None,
    ) -> gpd.GeoDataFrame:
        """The collars, each with the sum of its ``chosen`` lengths and its mean qualities.

        With lengths l and densities ρ, a quality is ``Σ l ρ z / Σ l ρ`` over the intervals that have it, and the
        density is ``Σ l ρ / Σ l``. Along ``paths``, a length is vertical and the hole stands at its intercept.
        """
        rows, count = np.flatnonzero(chosen), len(self.collars)
        hole, top, bottom = self.hole[rows], self.top[rows], self.bottom[rows]
        length = bottom - top if paths is None else np.abs(paths.at(hole, bottom) - paths.at(hole, top))[:, 2]
        wanted = list(dict.fromkeys([*qualities, *filter(None, [density])]))
        assays = Assays(
            self.assays.table[wanted].iloc[rows], self.assays.missing, self.assays.detection_limit
        )

        def mean(values: FloatArray, weights: FloatArray) -> FloatArray:
            known = ~np.isnan(values)
            total = np.bincount(hole[known], weights[known], count)
            return np.bincount(hole[known], (weights * values)[known], count) / np.where(
                total > 0, total, np.nan
            )

        # Differences of depths carry rounding, which would decide a cut-off that a hole meets exactly.
        thickness = np.bincount(hole, length, count).round(9).astype(float)
        columns, mass = {THICKNESS: np.where(self._counts(thickness, absent), thickness, np.nan)}, length
        if density is not None:
            own = densities(assays, density, length > 0)
            columns[density] = mean(own, length)
            mass = length * np.nan_to_num(np.where(np.isnan(own), columns[density][hole], own), nan=1)
        columns |= {name: mean(assays[name], mass) for name in qualities if name != density}
        ends = pd.DataFrame({"depth_from": top, "depth_to": bottom}).groupby(hole)
        depths = ends.agg({"depth_from": "min", "depth_to": "max"}).reindex(range(count))
        added = {**columns, "intervals": np.bincount(hole, minlength=count), **dict(depths.items())}
        holes = with_columns(self.collars, added)
        if paths is None:
            return holes
        return self._moved(holes, paths, depths.mean(axis=1).to_numpy(), thickness_unit)

    def _counts(self, thickness: FloatArray, absent: str | None) -> BoolArray:
        """Which holes have a thickness, if only of 0. A collar with no log says nothing of the seam."""
        logged = np.bincount(self.hole, minlength=len(thickness)) > 0
        if absent is None and (empty := logged & (thickness == 0)).any():
            names = self.assays.table[self.id][empty[self.hole]].unique()
            warn(
                f"{source_of(self.assays.table)}: nothing is selected in {counted(len(names), 'logged hole')}, "
                f"taken as barren: {quoted(names)}. Confirm it with --absent barren, or give --absent unmeasured "
                "if they may not have reached the seam."
            )
        return thickness > 0 if absent == "unmeasured" else logged

    def _moved(
        self, holes: gpd.GeoDataFrame, paths: Paths, middles: FloatArray, thickness_unit: str | None
    ) -> gpd.GeoDataFrame:
        """Each hole at the middle of its intercept. A barren one is at the others' usual depth, or at its end."""
        ends = np.zeros(len(holes))
        np.maximum.at(ends, self.hole, self.bottom)
        depths = np.where(np.isnan(middles), np.minimum(np.nanmedian(middles), ends), middles)
        crs = planar_crs(holes)
        offsets = paths.at(np.arange(len(holes)), depths)[:, :2] * Units(crs, thickness_unit).depth_on_map
        points = gpd.points_from_xy(*(coordinates(holes, crs) + offsets).T, crs=crs)
        moved = holes.copy(deep=False)
        moved[holes.geometry.name] = points if crs == holes.crs else points.to_crs(holes.crs)
        return moved
