"""A table of depth intervals, checked, and the signs in it that a hole does not show the whole seam."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, Problems, counted, warn
from geoacs.core.origin import source_of
from geoacs.kriging.fitting import FEWEST_PLACES
from geoacs.reserves.holes.columns import (
    FROM,
    MAYBE_TOTAL_DEPTH,
    TO,
    TOTAL_DEPTH,
    Assays,
    collar_of,
    loose_numbers,
    only_column,
    usual_column,
)
from geoacs.reserves.holes.selection import CHECK_SAMPLES, marked
from geoacs.tables.account import note_column
from geoacs.tables.columns import as_typed, cited, find_column, quoted

_ROUNDING = 1e-6  # of a depth, as single precision leaves it
_SLACK = 0.011  # depths that were written to two decimals may miss each other by this much
_FULL = 0.75  # of a hole's length: a log that covers this much is of all the rock, not of the seams alone


@dataclass(frozen=True)
class Logs:
    """The intervals of the ``collars``: for each row of the table, its ``hole`` and its two depths.

    A row that no seam needs may have the hole -1, or no depths.
    """

    collars: gpd.GeoDataFrame
    assays: Assays
    hole: IntArray
    top: FloatArray
    bottom: FloatArray
    id: str
    headings: list[str]
    """The names of the columns of tops and bottoms."""

    @classmethod
    def read(
        cls, collars: gpd.GeoDataFrame, assays: Assays, id: str | None, depths: list[str], needed: BoolArray
    ) -> "Logs":
        """Refuse ``needed`` intervals that have no collar, run backwards or overlap."""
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
        (top, bottom), hole = (loose_numbers(table, name) for name in names), np.full(len(table), -1)
        own = assays.part(names, np.flatnonzero(needed)).intake
        with Problems() as problems:
            with problems.caught():
                hole, id = collar_of(table, collars, id, needed)
            for name, values, role in zip(names, (top, bottom), ("top", "bottom"), strict=True):
                with problems.caught():
                    values[needed] = own.unscreened(name, required=True)
                note_column(table, name, f"the depth of the {role}", values, among=needed)
            logs = cls(collars, assays, hole, top, bottom, str(id), names)
            logs._check(needed, problems)
        if not needed.all():
            logs._warn_of_others(needed)
        return logs

    def _check(self, needed: BoolArray, problems: Problems) -> None:
        table, source, (start, end) = self.assays.table, source_of(self.assays.table), self.headings
        if (backwards := needed & (self.bottom < self.top)).any():
            problems.add(
                f"{source}: {counted(int(backwards.sum()), 'interval runs', 'intervals run')} backwards, with "
                f'"{end}" above "{start}": {cited(table, end, backwards)}. Depths grow down the hole: correct them.'
            )
        if (negative := needed & (self.top < 0)).any():
            problems.add(
                f'{source}: column "{start}" has a negative depth: {cited(table, start, negative)}. '
                "Depths are measured down the hole from its collar: correct or delete those rows."
            )
        upper, lower = self._overlaps(self._order[needed[self._order]])
        if len(upper):
            problems.add(f"{self._describe(upper, lower)} Correct the depths, or delete the repeated rows.")
        column, checks = marked(table, CHECK_SAMPLES, needed)
        if (checks & (bool(len(upper)) | (self.hole < 0) | np.isnan(self.bottom - self.top))).any():
            problems.add(f'{source}: column "{column}" marks check samples: select the others with --where.')

    def _warn_of_others(self, needed: BoolArray) -> None:
        """The rows that no seam needs cannot stop the job, but they can show that another row is wrong."""
        table = self.assays.table
        real = ~marked(table, CHECK_SAMPLES, ~needed)[1]
        if (lost := real & (self.hole < 0) & (self.bottom > self.top)).any():
            warn(
                f"{source_of(table)}: there is no collar for {counted(int(lost.sum()), 'unselected interval')}:"
                f" {cited(table, self.id, lost)}. A barren hole may so be lost. Correct the ids."
            )
        # A check sample, or a second description of the same depths, lies over the seam by design.
        upper, lower = self._overlaps(self._order[real[self._order]])
        same = (self.top[upper] == self.top[lower]) & (self.bottom[upper] == self.bottom[lower])
        if (odd := (needed[upper] | needed[lower]) & ~same).any():
            warn(f"{self._describe(upper[odd], lower[odd])} Only the selected one counts. Check its depths.")

    def _overlaps(self, order: IntArray) -> tuple[IntArray, IntArray]:
        upper, lower = order[:-1], order[1:]
        above = self.top[lower] < self.bottom[upper] * (1 - _ROUNDING)
        clash = above & (self.hole[upper] == self.hole[lower])
        return upper[clash], lower[clash]

    def _describe(self, upper: IntArray, lower: IntArray) -> str:
        table, (start, end) = self.assays.table, self.headings
        others = f" {counted(len(upper), 'overlap')} in all." if len(upper) > 1 else ""
        return (
            f'{source_of(table)}: intervals overlap in hole "{as_typed(table.iloc[upper[:1]], self.id).iloc[0]}". '
            f"One ends at {self._cited(end, upper[:1])}, and another starts at {self._cited(start, lower[:1])}.{others}"
        )

    def _cited(self, column: str, rows: IntArray) -> str:
        return cited(self.assays.table, column, np.bincount(rows, minlength=len(self.hole)) > 0)

    @cached_property
    def _order(self) -> IntArray:
        """The rows that have a hole and a length, down each hole in turn."""
        rows = np.flatnonzero((self.hole >= 0) & (self.bottom > self.top))
        # Complex numbers sort by both parts, and a stable sort is quick on logs that are in order already.
        return rows[np.argsort(self.hole[rows] + 1j * self.top[rows], kind="stable")]

    def having(self, rows: BoolArray | IntArray) -> BoolArray:
        """Which holes have any of these rows."""
        return np.bincount(self.hole[rows] + 1, minlength=len(self.collars) + 1)[1:] > 0

    def names(self, holes: BoolArray) -> str:
        """The first few of these logged holes, as a phrase."""
        rows = np.flatnonzero(np.r_[holes, False][self.hole])
        first = rows[np.unique(self.hole[rows], return_index=True)[1]]
        return quoted(as_typed(self.assays.table[[self.id]].iloc[first], self.id))

    @cached_property
    def ends(self) -> FloatArray:
        """The depth at which each hole's log ends."""
        ends = np.zeros(len(self.collars))
        np.maximum.at(ends, self.hole[self._order], self.bottom[self._order])
        return ends

    @cached_property
    def total_depth(self) -> tuple[str | None, FloatArray]:
        """The collars' column of total depths, and its values. A mere "depth" must fit most of the logs."""
        sure = usual_column(self.collars, TOTAL_DEPTH)
        depths = loose_numbers(self.collars, name := sure or usual_column(self.collars, MAYBE_TOTAL_DEPTH))
        depths[depths <= 0] = np.nan
        if name and (sure or np.sum(depths + _SLACK >= self.ends) > 0.8 * np.isfinite(depths).sum()):
            note_column(self.collars, name, "the total depth", depths)
            return name, depths
        return None, depths * np.nan

    @cached_property
    def _joints(self) -> tuple[IntArray, IntArray, FloatArray]:
        """Each interval with the next one down its hole, and the length between them that no row describes."""
        order, hole = self._order, self.hole[self._order]
        reached = pd.Series(self.bottom[order]).groupby(hole, sort=False).cummax().to_numpy()
        same = hole[:-1] == hole[1:]
        return order[:-1][same], order[1:][same], (self.top[order[1:]] - reached[:-1])[same].clip(min=0)

    def _described(self, chosen: BoolArray) -> BoolArray:
        """The holes whose logs describe the other rock too, from the collar down."""
        order = self._order
        lengths = np.bincount(self.hole[order], (self.bottom - self.top)[order], len(self.collars))
        return (lengths >= _FULL * self.ends) & self.having(order[~chosen[order]])

    def warn_of_depths(self, chosen: BoolArray) -> None:
        """Warn of selected intervals below the end of their hole, and of unlogged lengths in the seam."""
        source, (name, total) = source_of(self.assays.table), self.total_depth
        if (past := chosen & (self.bottom > total[self.hole] * (1 + _ROUNDING) + _SLACK)).any():
            warn(
                f"{source}: {counted(int(past.sum()), 'selected interval ends', 'selected intervals end')} below the "
                f'"{name}" of {source_of(self.collars)}, in {self.names(self.having(past))}: '
                f"{cited(self.assays.table, self.headings[1], past)}. All their length counts. Correct either depth."
            )
        upper, lower, gaps = self._joints
        within, beside, gap = chosen[upper] & chosen[lower], chosen[upper] ^ chosen[lower], gaps > _SLACK
        if not (gap & (within | beside)).any():
            return
        # In a table of the plies alone, the gaps are partings.
        is_odd = self.having(upper[beside & ~gap])[self.hole[upper]] | (gap[within].sum() < within.sum() / 2)
        described = self._described(chosen)[self.hole[upper]]
        if (found := gap & ((within & is_odd) | ((within | beside) & described))).any():
            holes = self.having(upper[found])
            warn(
                f"{source}: a length of {gaps[found].sum():,.4g} in or beside the seam is not logged, in "
                f"{counted(int(holes.sum()), 'hole')} ({self.names(holes)}): the gaps start at "
                f"{self._cited(self.headings[1], upper[found])}. They do not count as seam. If core was lost there, "
                "the thickness is too low: add a row for each gap that says what it is."
            )

    def unfinished(self, chosen: BoolArray, floors: FloatArray) -> tuple[BoolArray, BoolArray]:
        """The holes that end in the seam by their total depth; and those with none, whose full log ends in it."""
        total = self.total_depth[1]
        likely = np.isnan(total) & (floors >= self.ends)
        return np.abs(floors - total) <= _SLACK, likely & self._described(chosen) if likely.any() else likely

    def too_short(
        self, sure: BoolArray, likely: BoolArray, thickness: FloatArray, xy: FloatArray
    ) -> BoolArray:
        """Of the holes that surely end in the seam, those that show less of it than the three nearest whole ones.

        The others stay: the seam is at least that thick there, and to leave them out would lower the mean.
        """
        short, whole = np.zeros(len(sure), dtype=bool), (thickness > 0) & ~sure & ~likely
        if sure.any() and whole.sum() >= FEWEST_PLACES:
            nearby = thickness[whole][KDTree(xy[whole]).query(xy[sure], k=3)[1]]
            short[sure] = thickness[sure] < nearby.mean(axis=1) - _SLACK
        source, name = source_of(self.assays.table), self.total_depth[0]
        if short.any():
            warn(
                f'{source}: by "{name}", {counted(int(short.sum()), "hole ends", "holes end")} in the seam, with less '
                f"of it than the holes nearby: {self.names(short)}. They are left out. Confirm it with "
                "--unfinished unmeasured, or give --unfinished whole if they stop at its floor."
            )
        if (kept := (sure | likely) & ~short).any():
            warn(
                f"{source}: {counted(int(kept.sum()), 'log ends', 'logs end')} in the seam, with no floor: "
                f"{self.names(kept)}. Each counts as the whole seam, which may be thicker. Confirm it with "
                "--unfinished whole, or leave them out with --unfinished unmeasured."
            )
        return short
