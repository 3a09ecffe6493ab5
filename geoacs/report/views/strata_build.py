"""The view of strata and their sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import counted, listed
from geoacs.core.origin import source_of
from geoacs.core.spelling import spelled
from geoacs.report import citations, maps, symbology
from geoacs.report.summary import Answer, Summary, Table, show
from geoacs.report.symbology import MISSING, OCHRE, VIRIDIS, Categories, Layer, Palette, Shade
from geoacs.report.view import Picture, View, view_of
from geoacs.sampling.design import id_texts
from geoacs.spatial.point_table import as_map
from geoacs.strata.result import Strata

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.axes import Axes

    from geoacs.strata.planning.predictions import Predictions
    from geoacs.strata.planning.specification import BuildSpecification

_HEADINGS = {
    **{name: name for name in ("stratum", "group", "size", "households", "clusters")},
    "mean": "mean prediction",
    "deviation": "standard deviation",
    "sample_clusters": "clusters drawn",
    "sample_size": "sample size",
    "weight": "weight",
    "cost": "cost",
}
_SAMPLED, _SPARE = Shade("Sampled unit", "#000000"), "#9a9a9a"
_METHODS = {
    "ospats": "optimal spatial",
    "cumrootf": "cumulative √f",
    "kmeans": "k-means",
    "quick": "optimal spatial",
}
_MOST_DRAWN = 200_000  # of the points that have no geometry


class StrataView(View[Strata]):
    main = "strata"

    def summary(self) -> Summary:
        result, spec = self.result, self._spec
        kind = _METHODS[spec.method] if self._mapped else "compact"
        caption = "Strata" + f", with the figures of {self._predictions.name}" * self._several
        tables = [Table(caption, _named(result.strata), _HEADINGS, quote=spec.by is None)]
        alone = " of the areas alone" * self._partial
        if self._several and len(result.groups):
            tables.insert(0, self._every_variable(alone))
        elif len(result.groups):
            groups = _named(result.groups).assign(cv=(100 * result.groups["cv"]).round(1))
            error = f"standard error{alone}, % of the mean"
            tables.insert(0, Table("Groups", groups, {**_HEADINGS, "cv": error}, quote=True))
        if len(result.takes) > 1:
            goal = "meet the targets" if spec.sample_size.target_cv else "be as precise"
            takes = result.takes.assign(cost=result.takes["cost"].round())
            tables.append(Table(f"Takes that would {goal}, roughly", takes, {name: name for name in takes}))
        if len(result.gains) > 1:
            caption = (
                f"Efficiency{alone} (the gain over an unstratified random sample), roughly, for other numbers "
                "of strata"
            )
            headings = {"strata": "strata" + " in each group" * bool(spec.by), "efficiency": "efficiency"}
            tables.append(Table(caption, result.gains, headings))
        title = counted(len(result.strata), f"{kind} stratum", f"{kind} strata")
        return Summary(title, self._facts(), tables, spelled(self._verdict()), self._answers())

    def _every_variable(self, alone: str) -> Table:
        """A row for each group and for all, with a column for each variable."""
        groups, names = _named(self.result.groups), self.result.forecast["variable"].unique()
        rows = pd.concat([groups, pd.DataFrame([{**groups[["size", "sample_size"]].sum(), "group": "all"}])])
        cvs = np.roll(self.result.forecast["cv"].to_numpy().reshape(len(names), -1), -1, axis=1)
        rows = rows.assign(
            **{f"cv {name}": (100 * own).round(1) for name, own in zip(names, cvs, strict=True)}
        )
        headings = {**_HEADINGS, **{f"cv {name}": name for name in names}}
        return Table(
            f"Groups, and each variable's standard error{alone}, % of the mean", rows, headings, quote=True
        )

    def citations(self) -> Sequence[str]:
        is_spread = self._spec.draw.method == "spread"
        return [*citations.STRATA, *(citations.SPREAD_DRAW if is_spread else ())]

    @property
    def _spec(self) -> BuildSpecification:
        return self.result.workings.spec

    @property
    def _predictions(self) -> Predictions:
        return self.result.workings.forecast.predictions

    @property
    def _variables(self) -> list[Predictions]:
        return [each.predictions for each in self.result.workings.sizing.forecasts]

    @property
    def _several(self) -> bool:
        return len(self._variables) > 1

    @property
    def _mapped(self) -> list[Predictions]:
        """The variables that shaped the strata."""
        return [each for each in self._variables if each.exist and each.icc is None]

    @property
    def _partial(self) -> bool:
        return self.result.workings.forecast.omits_households

    def _answers(self) -> list[Answer]:
        result, draw = self.result, self._spec.draw
        n = int(result.strata["sample_size"].sum())
        visit = counted(n, draw.row_noun)
        if draw.size and draw.take:
            interviews = int(result.sample["interviews"][result.sample["weight"] > 0].sum())
            visit = f"{counted(interviews, 'household')} in {visit}"
        elif draw.cluster:
            visit += f" in {counted(result.places, 'cluster')}"
        elif not draw.size:
            visit += f" at {counted(result.places, 'place')}"
        if (rate := self._spec.sample_size.response_rate or 1) < 1:
            visit += f", of which {rate:.0%} should respond"
        answers = [Answer("Visit", visit)]
        if self._partial:
            answers.append(Answer("Predicted standard error", "not known"))
        elif self._several:
            whole = result.forecast[result.forecast["group"].isna()]
            errors = ", ".join(f"{row.variable} {_share(row.cv)}" for row in whole.itertuples())
            answers.append(Answer("Predicted standard errors, as shares of the means", errors))
        elif self._predictions.exist:
            plan = result.precision.iloc[0]
            error = show(float(f"{plan['standard_error']:.2g}"), 2)
            if np.isfinite(plan["cv"]):
                error = f"{_share(plan['cv'])} of the mean, or about {error}"
            if draw.size and not draw.take:
                error += ", if all households of the drawn areas answer"
            answers.append(Answer("Predicted standard error", error))
        if result.cost is not None:
            answers.append(Answer("Expected cost", show(result.cost)))
        if len(result.takes) > 1 and result.cost:
            best = result.takes.loc[result.takes["cost"].idxmin()]
            saving = 1 - best["cost"] / result.cost
            advice = (
                f"{best['take']:.0f}, in {best['clusters']:,.0f} {draw.noun}s, for about {saving:.0%} less"
            )
            answers.append(
                Answer("Best take", advice if saving >= 0.02 else f"about {draw.take}, as planned")
            )
        return answers

    def _verdict(self) -> str:
        result, draw = self.result, self._spec.draw
        if not self._predictions.exist:
            return (
                "With no predictions, the precision cannot be forecast. A pilot sample would give a forecast."
            )
        if not self._mapped:
            return (
                f"The forecast takes the share to be {self._spec.sample_size.prevalence:g} in every stratum. "
                "A rarer share needs a larger sample."
            )
        scenarios, said = result.precision.drop_duplicates("case").set_index("case"), []
        if self._several:
            said.append(f"The strata serve all the variables. What follows is for {self._predictions.name}.")

        def outcome(*names: str) -> str:
            rows = [scenarios.loc[name] for name in names]
            errors = " to ".join(
                _share(r["cv"]) if np.isfinite(r["cv"]) else show(r["standard_error"], 2) for r in rows
            )
            if self._spec.sample_size.target_cv is None:
                return errors
            sizes = " to ".join(
                "more than the frame allows" if pd.isna(r["n"]) else f"{r['n']:,.0f}" for r in rows
            )
            return f"{errors}, and the target would need a sample of {sizes}"

        if self._partial:
            return (
                f"The draw of the areas alone gives a standard error of {outcome('plan')}. The draw of "
                f"{counted(draw.take or 0, 'household')} in each adds to that, often several times as much, and "
                "ready predictions do not say how households differ. For a forecast, give a pilot sample of "
                "households with --samples."
            )
        if "low" in scenarios.index:
            said.append(
                f"The pilot is only a sample, so the standard error could be {outcome('low', 'high')}."
            )
        if "independent errors" in scenarios.index:
            said.append(
                "This trusts the range that you gave. Kriging errors are often nearly independent. If these are, "
                f"the standard error is {outcome('independent errors')}."
            )
        if np.isfinite(result.efficiency):
            simple = (
                "An unstratified random draw by size" if draw.size else "A simple random sample of this size"
            )
            said.append(f"{simple} would have {result.efficiency:.1f} times the variance.")
        if "spread draw" in scenarios.index and result.predicted_variance:
            gain = 1 - scenarios.loc["spread draw", "standard_error"] ** 2 / result.predicted_variance
            if gain >= 0.02:
                said.append(f"With --draw spread the variance would be about {gain:.0%} less.")
        if not self._predictions.var.any():
            said.append("The forecast takes the predictions to have no error.")
        return " ".join([*said, "A survey variable that follows the predictions loosely gains less."])

    def _facts(self) -> dict[str, str]:
        result, spec, predictions = self.result, self._spec, self._predictions
        draw, predictor, strata = spec.draw, spec.predictor, result.strata
        frame = counted(strata["size"].sum(), draw.row_noun)
        if draw.cluster:
            frame += f" in {counted(strata['clusters'].sum(), 'cluster')},"
        elif draw.size:
            frame += f" with {show(strata['households'].sum())} households,"
        facts = {"Frame": f"{frame} in {source_of(result.units)}"}
        if kriged := result.kriged:
            facts["Predictions"] = "; ".join(
                f"{each.name}, kriged with the {each.kriged.variogram.model} variogram"
                for each in self._variables
                if each.kriged
            )
            scales = listed((f"{each.errors.scale:.2f}" for each in self._mapped), len(self._mapped))
            facts["Errors"] = f"{scales} times the kriging variance, as measured in the pilot"
        elif predictor.pred:
            facts["Predictions"] = "; ".join(
                f"{each.pred}" + f", with error variances {each.var}" * bool(each.var)
                for each in predictor.each()
            )
        if self._mapped:
            digits, kind = (7, "exact") if result.exact else (4, "approximate")
            facts["Objective"] = f"{show(result.objective, digits)} ({kind})"
        if kriged or predictor.var:
            ranges = listed((show(each.range) for each in self._mapped), len(self._mapped))
            facts["Objective"] += f", with range {ranges} and {spec.covariance} covariance"
        allocation = spec.sample_size.allocation if predictions.exist else "proportional"
        facts["Draw"] = f"{draw.method}, {allocation} allocation, seed {result.seed}"
        if draw.staged:
            certain = int(np.sum(result.workings.design.first_draws()["probability"] == 1))
            remark = f"; {certain:,} so large that they are certain" * bool(certain)
            facts["First stage"] = f"in proportion to size{remark}"
        if draw.rotates:
            facts["Rotation"] = (
                f"{counted(draw.rotation or 0, 'group')}; the stage that rotates is drawn at random"
            )
        if draw.spare:
            facts["Spares"] = f"{np.sum(result.sample['weight'] == 0):,}, in the sample layer with weight 0"
        return facts

    def pictures(self) -> dict[str, Picture]:
        predictions = self._predictions
        pictures: dict[str, Picture] = {}
        if predictions.kriged:
            pictures |= view_of(
                replace(predictions.kriged, units=as_map(predictions.kriged.units, _MOST_DRAWN))
            ).pictures()
        elif self._mapped:
            pictures["prediction"] = lambda ax: self._values(ax, predictions.pred, VIRIDIS, "Prediction")
            if predictions.var.any():
                pictures["error"] = lambda ax: self._values(ax, predictions.var**0.5, OCHRE, "Standard error")
        if self._several or len(self.result.takes) > 1:
            own = {"forecast": self._forecast} if self._several else {}
            pictures = own | ({"takes": self._takes} if len(self.result.takes) > 1 else {}) | pictures
        return pictures | {"strata": self._strata}

    def _forecast(self, ax: Axes) -> None:
        """Each variable's precision in every group, beside its target."""
        from matplotlib.ticker import PercentFormatter

        marks: dict[str, Any] = {}
        for place, (_, rows) in enumerate(self.result.forecast.groupby("variable", sort=False)):
            whole, groups = rows.iloc[0], rows["cv"].iloc[1:]
            if len(groups):
                heights = place + np.linspace(-0.25, 0.25, len(groups))
                marks["A group"] = ax.scatter(groups, heights, s=18, color="#3b7ea1", alpha=0.8, zorder=3)
            marks["Whole frame"] = ax.scatter(whole["cv"], place, s=45, marker="D", color="black", zorder=4)
            if pd.notna(target := rows["target"].max()):
                marks["Target"] = ax.vlines(target, place - 0.4, place + 0.4, color="#c0392b")
        names = [each.name or "" for each in self._variables]
        ax.set_yticks(range(len(names)), names, parse_math=False)
        ax.set(
            ylim=(len(names) - 0.3, -0.7),
            xlim=(0, None),
            xlabel="Predicted standard error, as a share of the mean",
        )
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set_title("Every variable" + " in every group" * bool(self._spec.by))
        ax.legend(marks.values(), marks.keys(), loc="best", fontsize="small")

    def _takes(self, ax: Axes) -> None:
        takes = self.result.takes
        ax.plot(takes["take"], takes["cost"], marker="o", markersize=4, color="#3b7ea1")
        ax.plot(self._spec.draw.take or 0, self.result.cost or 0, "D", color="black", label="This plan")
        ax.set(xlabel=f"Households in each {self._spec.draw.noun}", ylabel="Expected cost", ylim=(0, None))
        ax.set_title("The cost of the same precision")
        ax.legend(fontsize="small")

    def layers(self) -> dict[str, Layer]:
        units, *_, sample = self.map_layers()
        areas = Layer("Strata", self.result.areas, stratum_shades(self.result.strata), "#555555", opacity=0.5)
        clusters = (
            {} if self.result.clusters is None else {"clusters": cluster_outlines(self.result.clusters)}
        )
        return {"strata": areas, "units": units, **clusters, "sample": sample}

    def map_layers(self) -> list[Layer]:
        result = self.result
        dot: Shade | Categories = _SAMPLED
        if self._spec.draw.spare:
            ranks = range(1, int(result.sample["spare"].max()) + 1)
            dot = Categories("spare", {0: _SAMPLED, **{k: Shade(f"Spare {k}", _SPARE) for k in ranks}})
        shades = stratum_shades(result.strata, unstratified=result.units["stratum"].hasnans)
        units = Layer("Units, by stratum", self._units, shades, size=5, leading=("stratum",))
        leading = ("stratum", "weight")
        sample = Layer(
            "Sample", result.sample, dot, "#ffffff", width=1, size=7, leading=leading, sampled=True
        )
        # A sampled polygon lets its stratum's colour through.
        sample = replace(sample, opacity=0.6) if sample.dimension == 2 else sample
        return [units, sample] if self._hulls is None else [units, cluster_outlines(self._hulls), sample]

    @cached_property
    def _units(self) -> gpd.GeoDataFrame:
        """The units to draw."""
        return as_map(self.result.units, _MOST_DRAWN)

    @property
    def _hulls(self) -> gpd.GeoDataFrame | None:
        """The clusters of dwellings. Areas are on the map already, as its units."""
        return self.result.clusters if self._spec.draw.cluster else None

    def _values(self, ax: Axes, values: FloatArray, palette: Palette, title: str) -> None:
        values = values[:: 1 if self._units is self.result.units else -(-len(values) // _MOST_DRAWN)]
        maps.draw_values(ax, self._units.geometry.to_numpy(), values, palette, "")
        maps.finish_map(ax, self.result.units.crs, title)

    def _strata(self, ax: Axes) -> None:
        from matplotlib.colors import to_rgba_array

        result, spec = self.result, self._spec
        colours = to_rgba_array([MISSING, *_colours(result.strata)])
        stratum = self._units["stratum"].fillna(0).to_numpy(dtype=int)
        maps.draw_units(ax, self._units.geometry.to_numpy(), colours[stratum])
        shown = np.unique(np.linspace(1, spec.strata, 10).round().astype(int))
        legend = [maps.swatch(str(h), colours[h]) for h in shown]
        if not stratum.all():
            legend.append(maps.swatch("None", colours[0]))
        if (clusters := self._hulls) is not None:
            hulls, drawn = clusters.geometry.to_numpy(), clusters["drawn"].to_numpy() == 1
            if len(hulls) <= maps.MANY:
                maps.draw_polygons(ax, hulls[~drawn], facecolor="none", edgecolor="#999999", linewidth=0.2)
            maps.draw_polygons(ax, hulls[drawn], facecolor="none", edgecolor="black", linewidth=0.8)
            legend.append(maps.swatch("Drawn cluster", "none", "black"))
        sample = result.sample.geometry.to_numpy()[result.sample["weight"] > 0]
        legend.append(maps.draw_dots(ax, sample, "Sample", size=9 if clusters is None else 4))
        within = f" within each {spec.by_name}" if spec.by else ""
        maps.finish_map(ax, result.units.crs, f"Strata{within}, and the sample of {len(sample):,}", legend)


def _named(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with their groups as text, since the year 2024 or a postcode is no amount."""
    return rows.assign(group=id_texts(rows["group"])) if "group" in rows else rows


def cluster_outlines(clusters: gpd.GeoDataFrame) -> Layer:
    drawn = Categories("drawn", {1: Shade("Drawn cluster", "#000000"), 0: Shade("Other cluster", None)})
    chosen = clusters["drawn"].to_numpy() == 1
    return Layer("Clusters", clusters, drawn, "#333333", opacity=0.35, leading=("cluster",), sampled=chosen)


def _share(cv: float) -> str:
    return f"{cv:.1%}" if cv >= 0.00995 or not cv else f"{100 * cv:.2g}%"


def stratum_shades(strata: pd.DataFrame, *, unstratified: bool = False) -> Categories:
    """A shade for each row of a table of strata, and grey for the units in none."""
    groups = [f" ({group})" for group in strata["group"]] if "group" in strata else [""] * len(strata)
    classes: dict[str | int | None, Shade] = {
        int(stratum): Shade(f"Stratum {stratum:g}{group}", colour)
        for stratum, group, colour in zip(strata["stratum"], groups, _colours(strata), strict=True)
    }
    if unstratified:
        classes[None] = Shade("No stratum", MISSING)
    return Categories("stratum", classes)


def _colours(strata: pd.DataFrame) -> list[str]:
    """A colour for each stratum, from low to high within its group."""
    sizes = strata.groupby("group", sort=False, dropna=False).size() if "group" in strata else [len(strata)]
    return [colour for size in sizes for colour in symbology.spread(symbology.SPECTRAL, size)]


VIEW = StrataView
