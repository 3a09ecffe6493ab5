"""The view of a stratified sample's estimate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from geoacs.core.errors import counted, listed
from geoacs.report import citations
from geoacs.report.summary import Summary, Table, percent, show
from geoacs.report.symbology import Layer
from geoacs.report.view import Picture, View
from geoacs.report.views.strata_build import stratum_shades
from geoacs.strata.estimation import Estimate
from geoacs.tables.columns import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EstimateView(View[Estimate]):
    def summary(self) -> Summary:
        result, strata = self.result, self.result.strata
        row, level = result.estimates.iloc[0], percent(result.options["level"])
        facts = {
            "Frame": f"{counted(strata['size'].sum(), 'unit')} in {counted(len(strata), 'stratum', 'strata')}",
            "Responses": f"{strata['responses'].sum():,} of {strata['sample_size'].sum():,} sampled",
        }
        columns = ("variable", "mean", "variance", "lower", "upper", "total")
        tables = [
            Table("By stratum", strata, {name: name.replace("_", " ") for name in strata.columns}),
            Table(f"Estimate, with {level} limits", result.estimates, {name: name for name in columns}),
        ]
        verdict = (
            f"The mean is {show(row['mean'])}, with {level} limits {show(row['lower'])} to {show(row['upper'])}. "
            f"The total is {show(row['total'])} ({show(row['total_lower'])} to {show(row['total_upper'])})."
        )
        if len(result.estimates) > 1:
            verdict = f"For {row['variable']}: t{verdict[1:]}"
        return Summary(
            f"Stratified estimate of {listed(result.estimates['variable'])}", facts, tables, verdict
        )

    def layers(self) -> dict[str, Layer]:
        sample, options = self.result.sample, self.result.options
        if getattr(sample, "active_geometry_name", None) is None:
            return {}
        shades, leading = (
            stratum_shades(self.result.strata),
            (options["id"], *self.result.estimates["variable"], "stratum", "weight"),
        )
        return {"sample": Layer("Sample", sample, shades, "#333333", size=8, leading=leading, sampled=True)}

    def citations(self) -> Sequence[str]:
        return citations.STRATA

    def pictures(self) -> dict[str, Picture]:
        return {"responses": self._responses}

    def _responses(self, ax: Axes) -> None:
        from matplotlib.ticker import MaxNLocator

        result, row = self.result, self.result.estimates.iloc[0]
        values = numbers(result.sample, row["variable"])
        scatter = np.random.default_rng(0).uniform(-0.2, 0.2, len(values))
        ax.plot(
            numbers(result.sample, "stratum") + scatter, values, ".", color="#7fa6c7", ms=4, label="Response"
        )
        ax.plot(result.strata["stratum"], result.strata["mean"], "_k", ms=22, mew=1.5, label="Stratum mean")
        limits = f"Overall mean, {percent(result.options['level'])} limits"
        ax.axhspan(row["lower"], row["upper"], color="#d9572b", alpha=0.3, linewidth=0, label=limits)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(title="Responses by stratum", xlabel="Stratum", ylabel=row["variable"])
        ax.legend()


VIEW = EstimateView
