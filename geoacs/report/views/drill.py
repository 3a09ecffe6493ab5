"""The view of a drilling plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoacs.core.errors import counted
from geoacs.report import citations, maps
from geoacs.report.summary import Answer, Summary, Table, percent, show
from geoacs.report.symbology import Categories, Layer, Shade
from geoacs.report.view import Picture, View
from geoacs.report.views.reserves import drilling_facts
from geoacs.report.views.reserves_maps import (
    BLOCK_COLOUR,
    EDGE,
    OUTLINE,
    QUOTE_COLOUR,
    draw_holes,
    draw_outlines,
    holes_layer,
    plus_minus,
)
from geoacs.reserves import Campaign

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_RANKED, _MOST_GRIDS = 50, 30, 6
_LEADING = ("rank", "precision")
_GROUND: dict[Any, Shade] = {
    "now": Shade("In the class now", "#a8d38d"),
    "upgraded": Shade("Upgraded", "#fdbf8f"),
}


class DrillView(View[Campaign]):
    def summary(self) -> Summary:
        result = self.result
        facts = drilling_facts(result.drilled, result.workings.intervals, result.units)
        facts["Deposit"] = f"{show(result.deposit['area'].iloc[0])} {result.units['area']}"
        title = "The precision of regular grids" if len(result.spacings) else "Where to drill next"
        return Summary(title, facts, list(self._tables()), self._verdict(), self._answers())

    def _answers(self) -> list[Answer]:
        result, unit = self.result, self.result.units["length"]
        now = Answer(f"Precision of {result.workings.subject} now", plus_minus(result.precision_now))
        if len(result.spacings):
            grids = [
                Answer(
                    f"On a grid of {show(spacing)} {unit}, {counted(holes, 'hole')}", plus_minus(precision)
                )
                for spacing, _, holes, precision in self._whole[:_MOST_GRIDS].itertuples(index=False)
            ]
            return [*grids, now]
        if len(result.upgrade):
            name, unit = result.options["upgrade"], result.workings.amount_unit
            held, raised = (f"{show(float(f'{each:.3g}'))} {unit}" for each in result.upgrade["amount"])
            return [
                Answer(f"Made {name} by {counted(len(result.holes), 'new hole')}", raised),
                Answer(f"{name.capitalize()} or better now", held),
                now,
            ]
        if not len(result.holes):
            return [Answer(f"New holes for {plus_minus(result.options['precision'])}", "none"), now]
        count, reached = (
            counted(len(result.holes), "new hole"),
            plus_minus(result.holes["precision"].iloc[-1]),
        )
        return [Answer(f"Precision of {result.workings.subject} after {count}", reached), now]

    def _verdict(self) -> str:
        result = self.result
        sentences = [f"A precision is half the width of the {self._level} limits, over the estimate."]
        if len(result.spacings):
            sentences.append("Each grid is judged alone, without the holes that there are.")
        elif len(result.holes):
            sentences.append("Drill the holes in order.")
        if len(result.upgrade):
            sentences.append("A new hole raises its ground only if it meets the seam.")
        sentences.append("The forecast assumes that new holes vary as the old ones do.")
        if lines := result.workings.lines:
            sentences.append(
                f"The old ones lie on {lines.count} lines and say little of the ground between, so plan again "
                "after the first new ones."
            )
        return " ".join(sentences)

    def _tables(self) -> Iterator[Table]:
        result, unit = self.result, self.result.units["length"]
        if len(holes := result.holes):
            digits = 6 if holes.crs and holes.crs.is_geographic else 1
            places = {name: holes[name].map(f"{{:.{digits}f}}".format) for name in ("x", "y")}
            yield _table("New holes, each with the precision once it is drilled", holes.assign(**places))
        if len(result.spacings):
            rows = result.spacings.assign(panel=result.spacings["panel"].fillna("(the deposit)"))
            rows = rows.sort_values("panel", key=lambda names: names.factorize()[0], kind="stable")
            yield _table(f"Square grids, by spacing in {unit}", rows[["panel", *rows.columns.drop("panel")]])
        elif len(result.panels):
            rows = result.panels.rename(columns={"name": "panel"})
            yield _table("Panels, now and after the new holes", rows)

    @property
    def _whole(self) -> pd.DataFrame:
        return self.result.spacings[self.result.spacings["panel"].isna()]

    @property
    def _level(self) -> str:
        return percent(self.result.options["level"])

    def layers(self) -> dict[str, Layer]:
        result = self.result
        deposit, proposed = Shade("Deposit", "#fff7bc"), Shade("Proposed", QUOTE_COLOUR)
        holes = Layer(
            "Proposed holes", result.holes, proposed, "#ffffff", size=10, leading=_LEADING, sampled=True,
            labelled=["rank"],
        )  # fmt: skip
        ground = result.upgrade[result.upgrade["area"] > 0]
        layers = {
            "deposit": Layer("Deposit", result.deposit, deposit, EDGE, width=1.5, opacity=0.7),
            "upgrade": Layer("Class", ground, Categories("ground", _GROUND), EDGE, opacity=0.8),
            "panels": Layer("Panels", result.panels, OUTLINE, BLOCK_COLOUR, 1, labelled=["name"]),
            "drilled": holes_layer("Drilled holes", result.drilled, []),
            "holes": holes,
        }
        return {name: layer for name, layer in layers.items() if len(getattr(result, name))}

    def citations(self) -> Sequence[str]:
        return citations.KRIGED_RESERVES

    def pictures(self) -> dict[str, Picture]:
        result, raised = self.result, {"upgrade": self._raised} if len(self.result.upgrade) else {}
        return {"map": self._map, **raised, "precision": self._grids if len(result.spacings) else self._gains}

    def _raised(self, ax: Axes) -> None:
        result, name = self.result, self.result.options["upgrade"]
        amounts = result.upgrade["amount"].iloc[0] + np.r_[0, result.holes["upgraded"]]
        ax.plot(amounts, "o-" if len(amounts) <= 60 else "-", color=BLOCK_COLOUR, ms=3)
        ax.locator_params(axis="x", integer=True)
        ax.yaxis.set_major_formatter("{x:,.12g}")
        ylabel = f"{name.capitalize()} or better ({result.workings.amount_unit})"
        ax.set(title=f"What the holes make {name}", xlabel="New holes", ylabel=ylabel)

    def _map(self, ax: Axes) -> None:
        result = self.result
        outline = result.deposit.geometry.to_numpy()
        maps.draw_polygons(ax, outline, facecolor="#fff7bc", edgecolor=EDGE, linewidth=0.8)
        legend: list[Artist] = []
        for row in result.upgrade[result.upgrade["area"] > 0].itertuples():
            colour, label = _GROUND[row.ground].colour, _GROUND[row.ground].label
            maps.draw_polygons(ax, np.array([row.geometry]), facecolor=colour, edgecolor="none")
            legend.append(maps.swatch(label, colour))
        if len(result.panels):
            draw_outlines(ax, result.panels, BLOCK_COLOUR, 0.6)
        legend += draw_holes(ax, result.drilled)
        if len(holes := result.holes):
            shapes = holes.geometry.to_numpy()
            legend.append(maps.draw_dots(ax, shapes, "Proposed", size=30, color=QUOTE_COLOUR, marker="D"))
            for row in holes[:_MOST_RANKED].itertuples():
                ax.annotate(
                    str(row.rank), (row.x, row.y), (4, 3), textcoords="offset points", size=7, color="#8c2d04"
                )
        title = "New holes, by rank" if len(holes) else "Drilled holes"
        maps.finish_map(ax, result.drilled.crs, title, legend)

    def _gains(self, ax: Axes) -> None:
        result = self.result
        precisions = 100 * np.r_[result.precision_now, result.holes["precision"]]
        ax.plot(precisions, "o-" if len(precisions) <= 60 else "-", color=BLOCK_COLOUR, ms=3)
        if target := result.options["precision"]:
            ax.axhline(100 * target, color=QUOTE_COLOUR, linestyle="--", linewidth=1, label="Target")
            ax.legend()
        ax.locator_params(axis="x", integer=True)
        self._finish(ax, "New holes")

    def _grids(self, ax: Axes) -> None:
        result = self.result
        for number, (_, rows) in enumerate(result.spacings.groupby("panel", sort=False)):
            label = None if number else "Each panel"
            ax.plot(rows["spacing"], 100 * rows["precision"], ".-", color="#aaaaaa", lw=0.8, label=label)
        whole = self._whole
        ax.plot(whole["spacing"], 100 * whole["precision"], "o-", color=BLOCK_COLOUR, label="The deposit")
        ax.axhline(100 * result.precision_now, color=QUOTE_COLOUR, ls="--", lw=1, label="The deposit now")
        ax.legend()
        self._finish(ax, f"Spacing ({result.units['length']})")

    def _finish(self, ax: Axes, xlabel: str) -> None:
        title = f"Precision of {self.result.workings.subject}"
        ax.set(title=title, xlabel=xlabel, ylabel=f"Half-width of the {self._level} limits (%)")
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])


def _table(caption: str, rows: pd.DataFrame) -> Table:
    shown = pd.DataFrame(rows[:_MOST_ROWS]).drop(columns="geometry", errors="ignore")
    for name in shown.columns.intersection(["precision_now", "precision"]):
        shown[name] = shown[name].map(plus_minus)
    more = f": the first {_MOST_ROWS} of {len(rows):,} rows" * (len(rows) > _MOST_ROWS)
    return Table(caption + more, shown, {name: name.replace("_", " ") for name in shown.columns}, quote=True)


VIEW = DrillView
