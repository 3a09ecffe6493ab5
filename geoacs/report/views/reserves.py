"""The view of a deposit's limits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoacs.core.errors import counted, source_of
from geoacs.report import citations, maps
from geoacs.report.summary import Summary, Table, percent, show
from geoacs.report.symbology import OCHRE, Categories, Layer, Scale, Shade
from geoacs.report.view import Picture, View
from geoacs.report.views.krige import draw_variogram
from geoacs.reserves import Estimate
from geoacs.reserves.job import FEW_WINDOWS
from geoacs.spatial.planes.projection import length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADINGS = {
    "method": "method",
    "size": "block",
    "estimate": "estimate",
    "lower": "lower",
    "upper": "upper",
    "holes_per_window": "holes/window",
    "windows_per_replicate": "windows",
}
BLOCK_COLOUR, QUOTE_COLOUR = "#2b6a9b", "#d9572b"
_DEPOSIT_EDGE = "#444444"
_HOLE, _BARREN, _LEFT_OUT = "#000000", "#ffffff", "#999999"
_ROLES = Categories(
    "role",
    {
        "used": Shade("Used", _HOLE),
        "barren": Shade("Barren", _BARREN),
        "outside": Shade("Outside the boundary", _LEFT_OUT),
        "unmeasured": Shade("Not measured", _LEFT_OUT),
    },
)


class ReservesView(View[Estimate]):
    panel = (5.0, 3.9)

    def summary(self) -> Summary:
        result, options = self.result, self.result.options
        unit, roles = length_unit(result.holes.crs), result.holes["role"].value_counts()
        facts = {
            "Holes": f"{len(result.holes):,} in {source_of(result.holes, 'the table')}: "
            + ", ".join(f"{count:,} {role}" for role, count in roles.items()),
            "Deposit": f"{show(result.area)} square {unit}, "
            + ("within the boundary" if options["boundary"] else "the ground nearest to the holes used"),
        }
        if result.replicates:
            facts["Bootstraps"] = (
                f"{options['replicates']:,} replicates, {options['window']} windows, "
                f"{'declustered' if options['decluster'] else 'not declustered'}, seed {result.seed}"
            )
        tables = [
            self._table(str(name), rows) for name, rows in result.limits.groupby("variable", sort=False)
        ]
        return Summary("Confidence limits for a reserve", facts, tables, self._verdict())

    def _table(self, name: str, rows: pd.DataFrame) -> Table:
        level, holes = percent(self.result.options["level"]), counted(rows["holes"].iloc[0], "hole")
        caption = f"{name}, {level} limits from {holes}"
        if name in self.result.workings.fits and (best := self.result.workings.fits[name].best).psill:
            caption += f"; {best.model} range {show(best.range, 3)}, nugget {best.nugget / best.sill:.0%}"
        if rows["at_range"].any():
            caption += "; * is nearest the range"
        if rows["few_windows"].any():
            caption += f"; † is too narrow, as fewer than {FEW_WINDOWS} such windows fit"
        marks = np.char.add(np.where(rows["at_range"], " *", ""), np.where(rows["few_windows"], " †", ""))
        size = rows["block"].map(show, na_action="ignore").astype("string") + marks
        shown = rows.assign(size=size).round({"holes_per_window": 1, "windows_per_replicate": 0})
        return Table(caption, shown, _HEADINGS, marked="quote")

    def _verdict(self) -> str:
        quoted = self.result.limits.query("quote")
        method = quoted["method"].iloc[0]
        figures = "; ".join(
            f"{row.variable} {show(row.estimate)} ({show(row.lower)} to {show(row.upper)})"
            for row in quoted.itertuples()
        )
        area = " The tonnage's limits leave out any error in the area and the density."
        return (
            f"Quote the {method} line: {self.result.workings.reason}. "
            f"With {percent(self.result.options['level'])} limits: {figures}."
            f"{area if self.result.options['density'] else ''}"
        )

    def layers(self) -> dict[str, Layer]:
        result, outline = self.result, Shade("Outline", None)
        values, names = Scale.of(result.cells, "value", OCHRE), list(result.workings.fits)
        return {
            "cells": Layer(f"Cells, by {names[0]}", result.cells, values, "#ffffff"),
            "deposit": Layer("Deposit", result.deposit, outline, _DEPOSIT_EDGE, width=1.5),
            "windows": Layer("One replicate's windows", result.windows, outline, BLOCK_COLOUR, width=1),
            "holes": Layer(
                "Holes", result.holes, _ROLES, _HOLE, size=5, leading=(*names, "role", "weight"), sampled=True
            ),
        }

    def citations(self) -> Sequence[str]:
        return citations.RESERVES

    def pictures(self) -> dict[str, Picture]:
        result = self.result
        pictures: dict[str, Picture] = {"map": self._map}
        for name, fit in result.workings.fits.items():
            rows = result.limits[result.limits["variable"] == name]
            title, unit = f"Variogram of {name}", length_unit(result.holes.crs)
            pictures[f"variogram of {name}"] = partial(draw_variogram, fit=fit, title=title, unit=unit)
            if (rows["method"] == "block").any():
                pictures[f"replicates of {name}"] = partial(self._replicates, rows=rows)
                pictures[f"limits of {name}"] = partial(self._limits, rows=rows)
        return pictures

    def _map(self, ax: Axes) -> None:
        result = self.result
        name, windows = next(iter(result.workings.fits)), result.windows
        maps.draw_values(ax, result.cells.geometry.to_numpy(), result.cells["value"].to_numpy(), OCHRE, name)
        maps.draw_polygons(
            ax, result.deposit.geometry.to_numpy(), facecolor="none", edgecolor=_DEPOSIT_EDGE, linewidth=0.8
        )
        shapes, role = result.holes.geometry.to_numpy(), result.holes["role"].to_numpy()
        legend = []
        for chosen, label, style in (
            (role == "used", "Hole", {"color": _HOLE, "edgecolors": "none"}),
            (role == "barren", "Barren", {"color": _BARREN, "edgecolors": _HOLE}),
            (np.isin(role, ["outside", "unmeasured"]), "Left out", {"color": _LEFT_OUT, "marker": "X"}),
        ):
            if chosen.any():
                legend.append(maps.draw_dots(ax, shapes[chosen], label, size=7, **style))
        if 0 < len(windows) <= maps.MANY:
            maps.draw_polygons(
                ax, windows.geometry.to_numpy(), facecolor="none", edgecolor=BLOCK_COLOUR, linewidth=0.7
            )
            legend.append(
                maps.swatch(f"One replicate's windows of {windows['block'].iloc[0]:g}", "none", BLOCK_COLOUR)
            )
        maps.finish_map(ax, result.holes.crs, "Holes and their polygons of influence", legend)

    def _replicates(self, ax: Axes, rows: pd.DataFrame) -> None:
        blocks = rows[rows["method"] == "block"]
        shown = blocks[blocks["at_range"] | (blocks["block"] == blocks["block"].min())]
        bins = np.histogram_bin_edges(
            np.concatenate([self.result.replicates[row] for row in shown.index]), 40
        )
        for row in shown.itertuples():
            colour = BLOCK_COLOUR if row.at_range else "#999999"
            ax.hist(
                self.result.replicates[row.Index],
                list(bins),
                color=colour,
                alpha=0.5,
                label=f"Block {row.block:g}",
            )
            for limit in (row.lower, row.upper):
                ax.axvline(limit, color=colour, linestyle="--", linewidth=1)
        ax.axvline(blocks["estimate"].iloc[0], color="black", linewidth=1, label="Estimate")
        ax.set(
            title="Bootstrap distribution, with its limits",
            xlabel=f"Mean {rows['variable'].iloc[0]}",
            ylabel="Replicates",
        )
        ax.legend(frameon=True, edgecolor="none")

    def _limits(self, ax: Axes, rows: pd.DataFrame) -> None:
        blocks = rows[rows["method"] == "block"]
        for row in rows[rows["method"].isin(["polygonal", "estimation"])].itertuples():
            if row.method == "estimation":
                ax.axhspan(
                    row.lower, row.upper, color=QUOTE_COLOUR, alpha=0.2, linewidth=0, label="Estimation"
                )
            else:
                for limit, label in ((row.lower, "Polygonal"), (row.upper, None)):
                    ax.axhline(limit, color=QUOTE_COLOUR, linestyle="--", linewidth=1, label=label)
        ax.vlines(
            blocks["block"], blocks["lower"], blocks["upper"], color=BLOCK_COLOUR, linewidth=2, label="Block"
        )
        ax.plot(blocks["block"], blocks["estimate"], "o", color=BLOCK_COLOUR, ms=4)
        marked = blocks[blocks["at_range"]]
        ax.plot(marked["block"], marked["estimate"], "D", color="black", ms=6, label="Nearest the range")
        unit = length_unit(self.result.holes.crs)
        ax.set(
            title="Limits against block size",
            xlabel=f"Block size ({unit})",
            ylabel=f"Mean {rows['variable'].iloc[0]}",
        )
        ax.margins(y=0.2)
        ax.legend(loc="upper center", ncols=4, columnspacing=0.9, handlelength=1.3, handletextpad=0.4)


VIEW = ReservesView
