"""The view of a stratified sample's estimate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoacs.core.checks import as_list
from geoacs.core.errors import counted, listed
from geoacs.report import citations
from geoacs.report.summary import Answer, Summary, Table, percent
from geoacs.report.symbology import Layer
from geoacs.report.view import Picture, View
from geoacs.report.views.strata_build import stratum_shades
from geoacs.report.views.strata_changes import change_answers, change_sheet, change_table, draw_changes
from geoacs.report.views.strata_tables import WEIGHTING, figures, sheets, whom
from geoacs.strata.estimation import Estimate
from geoacs.tables.columns import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from geoacs.report.workbook import Sheet

_MOST_ANSWERS, _MOST_ROWS = 6, 40


class EstimateView(View[Estimate]):
    def summary(self) -> Summary:
        result, strata, options = self.result, self.result.strata, self.result.options
        level, rows = percent(options["level"]), result.estimates
        responses = f"{strata['responses'].sum():,} of {strata['sample_size'].sum():,} sampled"
        for name in strata.columns.intersection(["ineligible", "unknown", "not_asked"]):
            responses += f"; {strata[name].sum():,} {name.replace('_', ' ')}"
        facts = {
            "Frame": f"{counted(round(strata['size'].sum()), 'unit')} in {counted(len(strata), 'stratum', 'strata')}",
            "Design": options["design"]
            + (f", {strata['clusters'].sum():,} clusters" if "clusters" in strata else ""),
            "Responses": responses,
        }
        if options["among"]:
            facts["Among"] = "; ".join(options["among"])
        if options["aux"]:
            facts["Regression on"] = listed(options["aux"])
        if len(result.calibration):
            known = result.calibration["variable"]
            facts["Calibration"] = (
                f"{options['calibration']}, to {counted(len(known), 'total')} of {listed(known.unique())}"
            )
        if options["replicates"]:
            facts["Replicate weights"] = f"{options['replicates']:,}, with seed {result.seed}"
        shown, tables = rows.assign(deff=rows["deff"].round(2)), []
        shown["domain"] = rows["domain"].fillna("all") if options["by"] else None
        shown.loc[rows["share"], ["mean", "lower", "upper"]] *= 100
        quote = bool(options["by"]) or len(rows) > _MOST_ANSWERS  # otherwise the answers say it all
        for share, part in shown.groupby("share"):
            caption, name, total = ("Shares", "share, %", "number") if share else ("Means", "mean", "total")
            columns = (
                "variable",
                "category",
                "domain",
                "unit",
                "responses",
                "mean",
                "lower",
                "upper",
                "total",
                "deff",
            )
            renamed = {
                "domain": self._by,
                "unit": "of",
                "mean": name,
                "total": total,
                "deff": "design effect",
            }
            headings = {column: renamed.get(column, column) for column in columns}
            tables.append(Table(f"{caption}, with {level} limits", part, headings, quote=quote))
        tables += self._more_tables()
        described = rows[rows["variable"] == self._described]
        first = " ".join(described.iloc[0][["variable", "category"]].dropna()) if len(described) else "people"
        headings = {name: name.replace("_", " ").replace("spread", "standard deviation") for name in strata}
        tables.append(Table(f"By stratum, for {first}", strata, headings))
        title = f"Stratified estimate of {listed(rows['variable'].unique())}"
        answers = self._answers()
        if len(result.changes):
            answers += change_answers(result.changes, options["level"])
            tables.insert(0, change_table(result.changes, self._by, options["level"]))
        return Summary(title, facts, tables, self._verdict(), answers)

    @property
    def _by(self) -> str:
        return ", ".join(as_list(self.result.options["by"]))

    @property
    def _described(self) -> str:
        """The variable that the table of strata describes."""
        result = self.result
        return result.workings.describes if result.workings else result.estimates["variable"].iloc[0]

    def _more_tables(self) -> list[Table]:
        """The statistics, and how the weights were made."""
        result, tables = self.result, []
        if len(rows := figures(result, means=False)):
            rows.loc[rows["share"], ["estimate", "lower", "upper"]] *= 100
            rows["label"] += np.where(rows["share"], ", %", "")
            rows["domain"] = rows["domain"].fillna("all") if self._by else None
            headings = {"label": "statistic", "domain": self._by}
            headings |= {name: name for name in ("responses", "estimate", "lower", "upper")}
            quote = bool(self._by) or len(rows) + len(result.estimates) > _MOST_ANSWERS
            tables.append(
                Table(
                    f"Statistics, with {percent(result.options['level'])} limits", rows, headings, quote=quote
                )
            )
        is_adjusted = bool(len(result.calibration) or result.options["response_classes"])
        headings = {name: heading.lower() for name, heading in WEIGHTING.items()} | {
            "kish": WEIGHTING["kish"]
        }
        tables.append(Table("The weights after each step", result.weighting, headings, quote=is_adjusted))
        if len(known := result.calibration):
            tables.append(Table("The known totals, and the sample's", known, {name: name for name in known}))
        return tables

    def sheets(self) -> list[Sheet]:
        result, tables = self.result, sheets(self.result, self.summary())
        if len(result.changes):
            tables.insert(1, change_sheet(result.changes, self._by, result.options["level"]))
        return tables

    def _answers(self) -> list[Answer]:
        level, rows = self.result.options["level"], self.result.estimates
        whole, answers = rows[rows["domain"].isna()], []
        for row in whole.itertuples():
            mean, lower, upper = np.array([row.mean, row.lower, row.upper]) * (100 if row.share else 1)
            among = whom(self.result, "" if pd.isna(row.unit) else row.unit)
            if row.share:
                name = row.variable if pd.isna(row.category) else f"{row.variable} {row.category}"
                answers.append(Answer(f"Share of {name}{among}", mean, lower, upper, level, "%"))
            else:
                answers.append(
                    Answer(f"Mean {row.variable}{among}", mean, lower, upper, level, of=row.variable)
                )
        more = figures(self.result, means=False)
        if len(whole) == 1 and more.empty:
            name, of = (
                (f"Number with {row.variable}", None)
                if row.share
                else (f"Total {row.variable}", row.variable)
            )
            name += among * bool(self.result.options["among"])
            answers.append(Answer(name, row.total, row.total_lower, row.total_upper, level, of=of))
        for row in more[more["domain"].isna()].itertuples():
            value, lower, upper = np.array([row.estimate, row.lower, row.upper]) * (100 if row.share else 1)
            amount = None if row.statistic in ("gini", "poverty", "ratio") else row.variable
            answers.append(Answer(row.label, value, lower, upper, level, "%" * row.share, amount))
        return answers[:_MOST_ANSWERS]

    def _verdict(self) -> str:
        said = (
            "The limits allow for the chance of the draw. They do not allow for wrong answers, or for households "
            "that the frame misses."
        )
        row = self.result.estimates.iloc[0]
        if np.isfinite(row["deff"]):
            said += (
                f" The design effect for {row['variable']} is {row['deff']:.2f}: that is its variance over the "
                "variance from a simple random sample of this size."
            )
        return said

    def layers(self) -> dict[str, Layer]:
        sample, options = self.result.sample, self.result.options
        if getattr(sample, "active_geometry_name", None) is None or options["weights"]:
            return {}
        own = [name for name in self.result.estimates["variable"].unique() if name in sample]
        leading = (options["id"], *own, "stratum", "final_weight")
        shades = stratum_shades(self.result.strata)
        return {"sample": Layer("Sample", sample, shades, "#333333", size=8, leading=leading, sampled=True)}

    def citations(self) -> Sequence[str]:
        result = self.result
        return [
            *citations.STRATA * (not result.options["weights"]),
            *citations.SHARES * bool(result.estimates["share"].any() or result.statistics["share"].any()),
            *citations.CALIBRATION * bool(len(result.calibration)),
            *citations.DISTRIBUTIONS * bool(result.options["statistic"]),
        ]

    def pictures(self) -> dict[str, Picture]:
        result, rows, pictures = self.result, self.result.estimates, dict[str, Picture]()
        if len(result.changes):
            pictures["changes"] = partial(draw_changes, result.changes, result.options["level"])
        first = rows.iloc[0]
        is_plain = first["variable"] == self._described and not result.options["weights"]
        if (
            pd.isna(first["category"])
            and is_plain
            and (pd.isna(first["unit"]) or first["unit"] == "households")
        ):
            pictures["responses"] = self._responses
        more = figures(result, means=False).rename(columns={"estimate": "mean"})
        more = more[more["statistic"] != "poverty_line"].sort_values("share", ascending=False, kind="stable")
        for (statistic, name), own in list(more.groupby(["statistic", "variable"], sort=False))[
            : 3 * bool(self._by)
        ]:
            pictures[f"{statistic} of {name}"] = partial(
                self._intervals, own, own["label"].iloc[0], "Estimate"
            )
        for name, own in list(rows.groupby("variable", sort=False))[:3]:
            if len(own) > 1 or not pictures:
                pictures[f"estimates of {name}"] = partial(
                    self._intervals, own, f"{name}{whom(result)}", "Mean"
                )
        if len(result.calibration):
            pictures["calibration"] = self._calibration
        return pictures

    def _intervals(self, rows: pd.DataFrame, name: str, axis: str, ax: Axes) -> None:
        options, first, shown = self.result.options, rows.iloc[0], rows[:_MOST_ROWS]
        domains = shown["domain"].fillna("All") if options["by"] else shown["domain"]
        names = [", ".join(filter(pd.notna, pair)) for pair in zip(domains, shown["category"], strict=True)]
        names = [
            each + " (no response)" * (count == 0)
            for each, count in zip(names, shown["responses"], strict=True)
        ]
        places, scale = np.arange(len(shown)), 100 if first["share"] else 1
        colours = np.where(shown["domain"].isna(), "#d9572b", "#2b6a9b")
        ax.hlines(places, scale * shown["lower"], scale * shown["upper"], colors=list(colours))
        ax.scatter(scale * shown["mean"], places, c=colours, s=20, zorder=3)
        ax.set_yticks(places, names)
        ax.set_ylim(len(shown) - 0.5, -0.5)
        ax.locator_params("x", nbins=3)
        ax.xaxis.set_major_formatter("{x:,.10g}")
        title = " by ".join(filter(None, (name, self._by)))
        title += f", with {percent(options['level'])} limits"
        title += f" (first {_MOST_ROWS})" * (len(rows) > _MOST_ROWS)
        ax.set(title=fill(title, 48), xlabel="Share, %" if first["share"] else axis)

    def _calibration(self, ax: Axes) -> None:
        """The totals that the sample missed most."""
        rows = self.result.calibration.query("total != 0")
        miss = 100 * (rows["before"] / rows["total"] - 1)
        shown = rows.loc[miss.abs().nlargest(_MOST_ROWS // 2).index.sort_values()]
        names = shown["variable"] + (" " + shown["category"]).fillna("")
        ax.barh(np.arange(len(shown)), miss[shown.index], color="#7fa6c7", tick_label=list(names))
        ax.axvline(0, color="#333333", linewidth=0.8)
        ax.invert_yaxis()
        ax.set(title="The sample before calibration", xlabel="Above or below the known total, %")

    def _responses(self, ax: Axes) -> None:
        result, row = self.result, self.result.estimates.iloc[0]
        values, strata = (numbers(result.sample, name) for name in (row["variable"], "stratum"))
        scatter = np.random.default_rng(0).uniform(-0.2, 0.2, len(values))
        ax.plot(strata + scatter, values, ".", color="#7fa6c7", ms=4, label="Response")
        ax.plot(result.strata["stratum"], result.strata["mean"], "_k", ms=22, mew=1.5, label="Stratum mean")
        limits = f"Overall mean, {percent(result.options['level'])} limits"
        ax.axhspan(row["lower"], row["upper"], color="#d9572b", alpha=0.3, linewidth=0, label=limits)
        ax.locator_params("x", integer=True)
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.set(title="Responses by stratum", xlabel="Stratum", ylabel=row["variable"])
        ax.legend()


VIEW = EstimateView
