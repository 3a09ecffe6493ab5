"""The view of a plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoacs.acs.performance import SCENARIO
from geoacs.acs.planning import Plan
from geoacs.core.errors import counted
from geoacs.core.spelling import spelled
from geoacs.report.summary import Answer, Summary, Table, percent, show
from geoacs.report.view import Picture, View
from geoacs.report.views.acs_estimate import cite_design, describe_prior, explain_estimators, how_often
from geoacs.sampling.stopping import RULES, StoppingRule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCENARIO = {name: name.replace("_", " ") for name in SCENARIO}
_EFFORT = {
    "expected_size": "expected size",
    "size_median": "median",
    "size_95": "95th percentile",
    "p_empty": "finds nothing",
}
_COLOURS = ("#2b6a9b", "#d9572b", "#4c9a6a", "#8a63b0", "#b8962e", "#555555")
_SHORTFALL = 0.03  # of coverage below the level, which a simulation can show by chance
_TRAVEL = "That counts every unit as equally costly. To allow for the walk to each draw, give --travel-cost."
_COSTS = {"cost": "cost", "expected_finds": "expected finds"}


class PlanView(View[Plan]):
    def __init__(self, result: Plan) -> None:
        super().__init__(result)
        self._scenarios = result.plans[result.plans["quote"]]
        self._best = result.plans[result.plans["best"]].iloc[0]
        self._adaptive = self._scenarios[self._scenarios["design"] != "none"]
        self._budget, self._level = result.options["budget"], result.options["level"]
        self._travel, self._has_prior = result.options["travel_cost"], bool(describe_prior(result.options))

    def summary(self) -> Summary:
        plan, options = self.result, self.result.options
        facts = {
            "Population": f"{counted(plan.population_size, 'unit')}, with mean {show(plan.true_mean)}",
            "Design": plan.workings.growth,
            "Initial sample": plan.workings.initial,
            **describe_prior(options),
            **(
                {}
                if self._travel is None
                else {"Travel cost": f"{show(self._travel)} searches for each draw"}
            ),
            "Simulation": f"{options['replicates']:,} samples a case, seed {plan.seed}"
            if options["replicates"]
            else "none",
        }
        rows = plan.plans.round({"expected_size": 1, "p_empty": 3, "coverage": 3, "cost": 1})
        rows = rows[rows["quote"]] if self._budget and not options["estimators"] else rows
        figures = ["estimator", *["bias"] * bool(rows["bias"].any()), "variance", "efficiency", "coverage"]
        cases, effort, precise = _SCENARIO, _EFFORT, {name: name for name in figures}
        if "cost" in rows:
            effort = effort | {
                name: words for name, words in _COSTS.items() if self._travel or name != "cost"
            }
            precise |= {"expected_finds": "finds"}
        if self._has_prior:
            cases, precise = {"prior": "prior", **cases}, precise | {"efficiency_if_wrong": "if wrong"}
        empty = "" if options["ceiling"] else "; a sample that finds nothing has none, and counts as a miss"
        precision = (
            "Precision of the mean. Efficiency above 1 beats a simple random sample of the same expected "
            f"{'cost' if self._travel else 'size'}. "
            f"Coverage is of {percent(self._level)} limits{empty}. {explain_estimators(rows['estimator'])}"
        )
        stopping = " With a stopping rule, n is the least number of draws." * bool(
            rows[list(RULES)].notna().any(axis=None)
        )
        marked = "best" if rows["quote"].all() else "quote"
        tables = [
            Table(f"Effort: the size of the final sample.{stopping}", rows[rows["quote"]], cases | effort),
            Table(precision, rows, cases | precise, marked=marked, quote=True),
        ]
        verdict = " ".join(filter(None, self._verdict()))
        title = f"Plan for an adaptive survey of {options['value']}"
        return Summary(title, facts, tables, spelled(verdict), self._answers())

    def _answers(self) -> list[Answer]:
        """What to do, and how often the limits hold. Where they fail in every adaptive case, that comes first."""
        best, words = self._best, ""
        if self.result.adapt:
            words = f"adapt, {self._in_words(best)}"
        elif best["design"] == "none" and best["efficiency"] > 1 + 1e-9:
            words = f"do not adapt: {self._draws(best)}"
        elif best["design"] == "none":
            words = f"do not adapt, since simple random sampling does as well or better: {self._draws(best)}"
        elif self._adaptive["efficiency"].notna().any():
            words = "do not adapt. Simple random sampling would do better, or as well, in every case"
        advice = [Answer("Advice", words)] if words else []
        if pd.isna(best["coverage"]):
            return advice
        low, high = (how_often(share) for share in self._scenarios["coverage"].agg(["min", "max"]))
        name = f"The {percent(self._level)} limits hold the truth"
        if not self._budget and low != high and self._falls_short(self._scenarios):
            held = Answer(name, f"only {low} to {high} of the time in these cases")
            return [held, *advice] if self.result.adapt else [*advice, held]
        return [
            *advice,
            Answer(name, f"{'only ' * self._falls_short(best)}{how_often(best['coverage'])} of the time"),
        ]

    def _falls_short(self, rows: pd.DataFrame | pd.Series) -> bool:
        return bool(np.all(rows["coverage"] < self._level - _SHORTFALL))

    def _verdict(self) -> Iterator[str]:
        best, plan = self._best, self.result
        if self._scenarios["efficiency"].isna().all():
            yield "No case has any sampling error, so there is nothing to choose between."
            return
        if self._falls_short(best) and plan.options["ceiling"] is None:
            yield (
                "The limits fail when a sample misses the richest units. For limits that hold, give --ceiling, the "
                "most that one unit could hold; --known for the richest units makes them narrower."
            )
        if plan.adapt or best.get("prior"):
            yield f"Its efficiency is {best['efficiency']:.2f}, where simple random sampling has 1."
            yield self._effort_of(best)
            yield from self._prior_gain()
        if plan.adapt:
            stopping = self._adaptive[self._adaptive["budget"].notna()].dropna(subset="efficiency")
            if pd.isna(best["budget"]) and len(stopping):
                other = stopping.loc[stopping["efficiency"].idxmax()]
                yield f"To keep closer to the budget, adapt {self._rated(other)}."
            if not self._budget and (losing := int((self._adaptive["efficiency"].round(9) <= 1).sum())):
                yield f"Simple random sampling would do better in {losing} of the {len(self._adaptive)} cases."
        elif len(rated := self._adaptive.dropna(subset="efficiency")):
            nearest = rated.loc[rated["efficiency"].idxmax()]
            rival = best["efficiency"] if best["design"] == "none" else 1
            close = ", a gain too small to be sure of" * bool(nearest["efficiency"] > rival + 1e-9)
            yield f"The best way to adapt is {self._rated(nearest)}{close}."
            if self._travel is None:
                yield _TRAVEL
            else:
                yield f"It would find {show(nearest['expected_finds'], 3)} on average."
            yield "To run the survey without adapting, give --design none."
        if pd.notna(best["width"]) and plan.true_mean > 0:
            yield f"The limits are typically {show(best['width'] / plan.true_mean, 2)} times the true total apart."

    def _prior_gain(self) -> Iterator[str]:
        best, scenarios = self._best, self._scenarios
        if not best.get("prior"):
            return
        if pd.notna(wrong := best["efficiency_if_wrong"]):
            yield f"If the prior pointed to the wrong places, the efficiency could fall to {wrong:.2f}, with no bias."
        if not scenarios["prior"].all():
            yield f"Without the prior, the best is {scenarios['efficiency'][~scenarios['prior']].max():.2f}."
        elif (scenarios["design"] != "none").all():
            yield "The gain may be the prior's alone. To compare with not adapting, give --budget or --travel-cost."

    def _draws(self, scenario: pd.Series) -> str:
        rule = [None if pd.isna(scenario[name]) else int(scenario[name]) for name in RULES]
        draws = counted(int(scenario["n"]), self.result.workings.noun)
        draws += f" with{'' if scenario['prior'] else 'out'} the prior" if self._has_prior else ""
        return (
            f"draw at least {draws}, {StoppingRule(scenario['n'], *rule)}" if any(rule) else f"draw {draws}"
        )

    def _in_words(self, scenario: pd.Series) -> str:
        return f"with the {scenario['design']} design and condition {scenario['condition']}: {self._draws(scenario)}"

    def _rated(self, scenario: pd.Series) -> str:
        return f"{self._in_words(scenario)}, at efficiency {scenario['efficiency']:.2f}"

    def _effort_of(self, scenario: pd.Series) -> str:
        most = (
            f", and {scenario['size_95']:,.0f} or fewer 19 times in 20"
            if pd.notna(scenario["size_95"])
            else ""
        )
        finds = f" They hold {show(scenario['expected_finds'], 3)} on average." if "cost" in scenario else ""
        return f"Expect to visit {scenario['expected_size']:,.0f} units{most}.{finds}"

    def citations(self) -> Sequence[str]:
        return cite_design(self.result.workings, self.result.options)

    def pictures(self) -> dict[str, Picture]:
        if self._budget and "cost" in self._scenarios:
            return {"efficiency": self._efficiency_at_budget, "finds": self._finds_at_budget}
        if self._budget:
            return {"efficiency": self._efficiency_at_budget, "effort": self._effort_at_budget}
        return {"efficiency": self._efficiency, "effort": self._effort}

    def _priors(self) -> np.ndarray:
        """What each case's label says of the prior."""
        return np.where(self._scenarios.get("prior", [False] * len(self._scenarios)), ", prior", "")

    def _lines(self) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        """A line for each design (its colour), and each condition and rule (its marker)."""
        scenarios = self._scenarios.assign(
            kind=self._scenarios["condition"]
            + self._scenarios["until_found"].map(_until_found)
            + self._priors()
        )
        colours = dict(zip(scenarios["design"].unique(), cycle(_COLOURS), strict=False))
        markers = dict(zip(scenarios["kind"].unique(), cycle("os^Dv"), strict=False))
        for (design, kind), rows in scenarios.groupby(["design", "kind"], sort=False):
            style = {"color": colours[design], "marker": markers[kind], "ms": 4, "linewidth": 1.2}
            yield rows.sort_values("n"), {**style, "label": f"{design}, {kind}"}

    def _efficiency(self, ax: Axes) -> None:
        for rows, style in self._lines():
            ax.plot(rows["expected_size"], rows["efficiency"], **style)
        ax.axhline(1, color="black", linewidth=0.8, linestyle="--", label="Simple random sampling")
        ax.set(
            title="Efficiency against effort",
            xlabel="Expected final size",
            ylabel="Efficiency of the line to quote",
        )
        ax.legend()

    def _effort(self, ax: Axes) -> None:
        simulated = self._scenarios["size_95"].notna().all()
        for rows, style in self._lines():
            ax.plot(rows["n"], rows["size_95" if simulated else "expected_size"], **style)
        size = "95th percentile of the final size" if simulated else "Expected final size"
        ax.set(title="How far the sample grows", xlabel="Initial size", ylabel=size, ylim=(0, None))
        ax.legend()

    def _bars(self, ax: Axes, column: str, mark: float | None, meaning: str, **style: Any) -> None:
        """A bar for each case, with the one to follow picked out, and a line to compare them with."""
        labels = [_label(*scenario) for scenario in self._scenarios[list(SCENARIO)].itertuples(index=False)]
        labels = [label + prior for label, prior in zip(labels, self._priors(), strict=True)]
        colours = np.where(self._scenarios["best"], _COLOURS[1], "#a9c7e0")
        ax.barh(range(len(labels)), self._scenarios[column].fillna(0), color=colours, **style)
        ax.set_yticks(range(len(labels)), labels, fontsize=min(8, 200 / len(labels)))
        if mark is not None:
            ax.axvline(mark, color="black", linewidth=0.8, linestyle="--")
        # Among the bars, a prior's key would pass for a figure. Each panel leaves it room, so that their rows align.
        ax.set(xlabel=meaning, ylim=(1.1 * len(labels) if self._has_prior else len(labels) - 0.4, -0.6))
        ax.grid(False, axis="y")

    def _efficiency_at_budget(self, ax: Axes) -> None:
        errors = {"xerr": 2 * self._scenarios["efficiency_error"].fillna(0), "error_kw": {"linewidth": 0.8}}
        self._bars(ax, "efficiency", 1, "Efficiency; simple random sampling is dashed", **errors)
        ax.set_title(f"Precision for {self._budget:,} {'searches' if self._travel else 'units'}")
        if self._has_prior:
            wrong = self._scenarios["efficiency_if_wrong"].astype(float)
            ax.plot(wrong, range(len(wrong)), "kx", ms=4, label="If the prior is wrong")
            ax.legend(loc="lower left")

    def _finds_at_budget(self, ax: Axes) -> None:
        self._bars(ax, "expected_finds", None, "Expected total in the units visited")
        ax.set_title("What the crew finds")

    def _effort_at_budget(self, ax: Axes) -> None:
        self._bars(ax, "size_95", self._budget, "95th percentile of the final size; the budget is dashed")
        ax.set_title("How far the sample can overrun")


def _until_found(count: Any) -> str:
    return "" if pd.isna(count) else f", until {count:,.0f} found"


def _label(design: str, condition: str, n: int, until_found: Any, budget: Any) -> str:
    if design == "none":
        return f"not adaptive, n = {n:,}"
    draws = f"n = {n:,}" if pd.isna(budget) else f"n ≥ {n:,} to budget"
    return f"{design} {condition}, {draws}{_until_found(until_found)}"


VIEW = PlanView
