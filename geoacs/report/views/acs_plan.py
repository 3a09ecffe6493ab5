"""The view of a plan."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from geoacs.acs.planning import Plan
from geoacs.core.errors import counted
from geoacs.report.summary import Summary, Table, percent, show
from geoacs.report.view import Picture, View
from geoacs.report.views.acs_estimate import cite_design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CASE = ["design", "condition", "n"]
_EFFORT = {
    "expected_size": "expected size",
    "size_median": "median",
    "size_95": "95th percentile",
    "p_empty": "finds nothing",
}
_COLOURS = ("#2b6a9b", "#d9572b", "#4c9a6a", "#8a63b0", "#b8962e", "#555555")


class PlanView(View[Plan]):
    def summary(self) -> Summary:
        plan, options = self.result, self.result.options
        facts = {
            "Population": f"{counted(plan.population_size, 'unit')}, with mean {show(plan.true_mean)}",
            "Design": plan.workings.description.growth,
            "Initial sample": plan.workings.description.initial,
            "Simulation": f"{options['replicates']:,} samples a case, seed {plan.seed}"
            if options["replicates"]
            else "none",
        }
        rows = plan.plans.round({"expected_size": 1, "p_empty": 3, "coverage": 3})
        case = {name: name for name in _CASE}
        figures = [
            "estimator",
            *(["bias"] if rows["bias"].any() else []),
            "variance",
            "efficiency",
            "coverage",
        ]
        precision = (
            "Precision of the mean. Efficiency above 1 beats a simple random sample of the same expected size. "
            f"Coverage is of {percent(options['level'])} limits; a sample that finds nothing has none, "
            "and counts as a miss."
        )
        tables = [
            Table("Effort: the size of the final sample", rows.drop_duplicates(_CASE), case | _EFFORT),
            Table(precision, rows, case | {name: name for name in figures}),
        ]
        return Summary(f"Plan for an adaptive survey of {options['value']}", facts, tables, self._verdict())

    def _best(self) -> pd.DataFrame:
        """The most efficient estimator of each case."""
        rated = self.result.plans.dropna(subset="efficiency")
        return rated.loc[rated.groupby(_CASE, sort=False)["efficiency"].idxmax()]

    def _verdict(self) -> str:
        cases = self._best()
        if not len(cases):
            return "No case has any sampling error, so there is nothing to choose between."
        best = cases.loc[cases["efficiency"].idxmax()]
        described = (
            f"the {best['design']} design with condition {best['condition']}, n = {best['n']:,} "
            f"and {best['estimator']}, at efficiency {best['efficiency']:.2f}; "
            f"expect {best['expected_size']:,.0f} units"
            + (f", and {best['size_95']:,.0f} or fewer 19 times in 20." if pd.notna(best["size_95"]) else ".")
        )
        losing = int((cases["efficiency"].round(9) <= 1).sum())
        travel = " That counts every unit as equally costly, though neighbours are usually cheaper to visit."
        if losing == len(cases):
            plainly = "Simple random sampling would do better, or as well, in every case here."
            return f"{plainly}{travel} The nearest is {described}"
        others = f" Simple random sampling would do better in {losing} of the {len(cases)} cases.{travel}"
        return f"The most efficient is {described}{others if losing else ''}"

    def citations(self) -> Sequence[str]:
        return cite_design(self.result.workings.description, self.result.options)

    def pictures(self) -> dict[str, Picture]:
        return {"efficiency": self._efficiency, "effort": self._effort}

    def _lines(self, cases: pd.DataFrame) -> list[tuple[str, pd.DataFrame, dict[str, Any]]]:
        """A line for each design (its colour) and condition (its marker)."""
        colours = dict(zip(self.result.plans["design"].unique(), cycle(_COLOURS), strict=False))
        markers = dict(zip(self.result.plans["condition"].unique(), cycle("os^Dv"), strict=False))
        return [
            (
                f"{design}, {condition}",
                rows.sort_values("n"),
                {"color": colours[design], "marker": markers[condition]},
            )
            for (design, condition), rows in cases.groupby(_CASE[:2], sort=False)
        ]

    def _efficiency(self, ax: Axes) -> None:
        for label, rows, style in self._lines(self._best()):
            ax.plot(rows["expected_size"], rows["efficiency"], ms=4, linewidth=1.2, label=label, **style)
        ax.axhline(1, color="black", linewidth=0.8, linestyle="--", label="Simple random sampling")
        ax.set(
            title="Efficiency against effort",
            xlabel="Expected final size",
            ylabel="Efficiency of the best estimator",
        )
        ax.legend()

    def _effort(self, ax: Axes) -> None:
        cases = self.result.plans.drop_duplicates(_CASE)
        simulated = cases["size_95"].notna().all()
        for label, rows, style in self._lines(cases):
            ax.plot(
                rows["n"],
                rows["size_95" if simulated else "expected_size"],
                ms=4,
                linewidth=1.2,
                label=label,
                **style,
            )
        size = "95th percentile of the final size" if simulated else "Expected final size"
        ax.set(title="How far the sample grows", xlabel="Initial size", ylabel=size, ylim=(0, None))
        ax.legend()


VIEW = PlanView
