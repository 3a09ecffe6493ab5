"""The view of a stratified sample's estimate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoacs.core.errors import counted, listed
from geoacs.report import citations
from geoacs.report.summary import Answer, Summary, Table, percent
from geoacs.report.symbology import Layer
from geoacs.report.view import Picture, View
from geoacs.report.views.strata_build import stratum_shades
from geoacs.strata.estimation import Estimate
from geoacs.tables.columns import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ANSWERS, _MOST_ROWS = 6, 40


class EstimateView(View[Estimate]):
    def summary(self) -> Summary:
        result, strata, options = self.result, self.result.strata, self.result.options
        level, rows = percent(options["level"]), result.estimates
        responses = f"{strata['responses'].sum():,} of {strata['sample_size'].sum():,} sampled"
        for name in strata.columns.intersection(["ineligible", "not_asked"]):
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
                "responses",
                "mean",
                "lower",
                "upper",
                "total",
                "deff",
            )
            renamed = {"domain": options["by"], "mean": name, "total": total, "deff": "design effect"}
            headings = {column: renamed.get(column, column) for column in columns}
            tables.append(Table(f"{caption}, with {level} limits", part, headings, quote=quote))
        first = " ".join(rows.iloc[0][["variable", "category"]].dropna())
        headings = {name: name.replace("_", " ").replace("spread", "standard deviation") for name in strata}
        tables.append(Table(f"By stratum, for {first}", strata, headings))
        title = f"Stratified estimate of {listed(rows['variable'].unique())}"
        return Summary(title, facts, tables, self._verdict(), self._answers())

    def _answers(self) -> list[Answer]:
        level, rows = self.result.options["level"], self.result.estimates
        whole, answers = rows[rows["domain"].isna()], []
        for row in whole.itertuples():
            mean, lower, upper = np.array([row.mean, row.lower, row.upper]) * (100 if row.share else 1)
            if row.share:
                name = row.variable if pd.isna(row.category) else f"{row.variable} {row.category}"
                answers.append(Answer(f"Share of {name}", mean, lower, upper, level, "%"))
            else:
                answers.append(Answer(f"Mean {row.variable}", mean, lower, upper, level, of=row.variable))
        if len(whole) == 1:
            name, of = (
                (f"Number with {row.variable}", None)
                if row.share
                else (f"Total {row.variable}", row.variable)
            )
            answers.append(Answer(name, row.total, row.total_lower, row.total_upper, level, of=of))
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
        if getattr(sample, "active_geometry_name", None) is None:
            return {}
        leading = (options["id"], *self.result.estimates["variable"].unique(), "stratum", "final_weight")
        shades = stratum_shades(self.result.strata)
        return {"sample": Layer("Sample", sample, shades, "#333333", size=8, leading=leading, sampled=True)}

    def citations(self) -> Sequence[str]:
        return [*citations.STRATA, *(citations.SHARES if self.result.estimates["share"].any() else ())]

    def pictures(self) -> dict[str, Picture]:
        rows, pictures = self.result.estimates, dict[str, Picture]()
        if pd.isna(rows["category"].iloc[0]):
            pictures["responses"] = self._responses
        for name, own in list(rows.groupby("variable", sort=False))[:3]:
            if len(own) > 1 or not pictures:
                pictures[f"estimates of {name}"] = partial(self._intervals, own)
        return pictures

    def _intervals(self, rows: pd.DataFrame, ax: Axes) -> None:
        options, first, shown = self.result.options, rows.iloc[0], rows[:_MOST_ROWS]
        domains = shown["domain"].fillna("All") if options["by"] else shown["domain"]
        names = [", ".join(filter(pd.notna, pair)) for pair in zip(domains, shown["category"], strict=True)]
        places, scale = np.arange(len(shown)), 100 if first["share"] else 1
        colours = np.where(shown["domain"].isna(), "#d9572b", "#2b6a9b")
        ax.hlines(places, scale * shown["lower"], scale * shown["upper"], colors=list(colours))
        ax.scatter(scale * shown["mean"], places, c=colours, s=20, zorder=3)
        ax.set_yticks(places, names)
        ax.set_ylim(len(shown) - 0.5, -0.5)
        ax.locator_params("x", nbins=3)
        ax.xaxis.set_major_formatter("{x:,.10g}")
        title = " by ".join(filter(None, (first["variable"], options["by"])))
        title += f", with {percent(options['level'])} limits"
        title += f" (first {_MOST_ROWS})" * (len(rows) > _MOST_ROWS)
        ax.set(title=title, xlabel="Share, %" if first["share"] else "Mean")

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
