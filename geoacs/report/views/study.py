"""The view of a simulation study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from geoacs.report import citations
from geoacs.report.summary import Summary, Table, show
from geoacs.report.view import Picture, View
from geoacs.simulate.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CITATIONS = {
    "acs": (*citations.ACS, *citations.MODIFIED_DESIGNS, *citations.RATIO_ESTIMATORS),
    "strata": citations.STRATA,
    "reserves": citations.RESERVES,
}


class StudyView(View[Study]):
    panel = (7.0, 4.6)

    def summary(self) -> Summary:
        tables = [
            Table(caption, rows, {name: name.replace("_", " ") for name in rows.columns})
            for caption, rows in self.result.tables.values()
        ]
        return Summary(
            self.result.title, {**self.result.setting, "Seed": str(self.result.seed)}, tables, self._verdict()
        )

    def _verdict(self) -> str:
        chart = self.result.chart
        ranges = "; ".join(
            f"{method} {show(figures.min(), 3)} to {show(figures.max(), 3)}"
            for method, figures in chart.items()
        )
        return f"{chart.columns.name}, on synthetic populations: {ranges}."

    def citations(self) -> Sequence[str]:
        return _CITATIONS[self.result.options["study"]]

    def pictures(self) -> dict[str, Picture]:
        return {"comparison": self._comparison}

    def _comparison(self, ax: Axes) -> None:
        """One line of the chart for each case, with a dot for each method."""
        chart = self.result.chart
        for (method, figures), marker in zip(chart.items(), "osD^v<>PX*hp", strict=False):
            ax.plot(figures.to_numpy(), range(len(chart)), marker, ms=5, alpha=0.8, label=method)
        ax.set_yticks(range(len(chart)), chart.index)
        ax.invert_yaxis()
        ax.grid(color="#e8e8e8", linewidth=0.6)
        ax.set(xlabel=chart.columns.name, title="Simulated on synthetic populations")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


VIEW = StudyView
