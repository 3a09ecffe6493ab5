"""The view of small-area estimates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geoacs.core.errors import counted, listed
from geoacs.report import citations, maps
from geoacs.report.summary import Answer, Summary, Table, percent, show
from geoacs.report.symbology import MISSING, OCHRE, VIRIDIS, Layer, Palette, Scale
from geoacs.report.view import Picture, View
from geoacs.report.workbook import Sheet, facts_sheet, supported_step
from geoacs.strata.areas.estimation import SmallAreas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES = ["estimate", "standard_error", "lower", "upper", "direct", "direct_lower", "direct_upper"]
_BLUES = ("#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b")
_EDGE, _MODEL, _DIRECT = "#4a4a4a", "#2b6a9b", "#d9572b"
_MOST_PRINTED, _MOST_NAMED, _MOST_HATCHED = 30, 40, 500
_WEAK = 0.3  # the coefficient of variation from which a figure is marked
_SMALL_AREAS = (
    "Molina, I. and Rao, J. N. K. (2010). Small area estimation of poverty indicators. Canadian Journal of "
    "Statistics 38, 369–385."
)


class SmallAreasView(View[SmallAreas]):
    panel = (5.8, 4.8)

    @property
    def _is_share(self) -> bool:
        return self.result.statistic != "mean"

    @property
    def _name(self) -> str:
        return "Poverty rate" if self._is_share else f"Mean {self.result.options['value']}"

    @property
    def _label(self) -> str:
        return self._name + ", %" * self._is_share

    @property
    def _counted(self) -> str:
        return "people" if self.result.options["members"] else "households"

    @property
    def _palette(self) -> Palette:
        return OCHRE if self._is_share else VIRIDIS

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """The estimates, with shares as percentages."""
        rows = self.result.estimates.assign(size=self.result.estimates["size"].round())
        rows[_FIGURES] *= 100 if self._is_share else 1
        return rows

    def summary(self) -> Summary:
        result, rows, options = self.result, self._rows, self.result.options
        level, scale = options["level"], 100 if self._is_share else 1
        unit, of = ("%", None) if self._is_share else ("", options["value"])
        middle, low, high = (scale * result.whole[name] for name in ("estimate", "lower", "upper"))
        answers = [Answer(f"{self._name}, whole frame", middle, low, high, level, unit, of)]
        for word, row in (("Highest", rows["estimate"].idxmax()), ("Lowest", rows["estimate"].idxmin())):
            area, estimate, lower, upper = rows.loc[row, ["area", "estimate", "lower", "upper"]]
            answers.append(Answer(f"{word}, {options['by']} {area}", estimate, lower, upper, level, unit, of))
        if result.poverty_line is not None:
            is_relative = str(options["poverty_line"]).strip().endswith("%")
            name = "Poverty line" + f", {options['poverty_line']} of the median" * is_relative
            answers.append(Answer(name, result.poverty_line, of=options["value"]))
        headings = {"area": options["by"], "size": self._counted}
        headings |= {name: name for name in ("responses", "estimate", "lower", "upper", "direct")}
        shown = rows.round(dict.fromkeys(_FIGURES, 1)) if self._is_share else rows
        caption = f"{self._label}, with {percent(level)} limits"
        table = Table(caption, shown, headings, quote=len(rows) <= _MOST_PRINTED)
        return Summary(self._title, self._facts(), [table], self._verdict(), answers)

    @property
    def _title(self) -> str:
        options = self.result.options
        whose = f" of {self._counted}" * bool(options["members"])
        return f"{self._name}{whose} by {options['by']}" + f", from {options['value']}" * self._is_share

    def _verdict(self) -> str:
        rows, unsampled = self._rows, int(np.sum(self._rows["responses"] == 0))
        said = (
            "The districts' figures rest on a model, which borrows from the responses nearby. It cannot see a "
            "district that is unlike its surroundings and covariates. "
        )
        if unsampled:
            said += f"{unsampled:,} of the {len(rows):,} districts {'has' if unsampled == 1 else 'have'} no response. "
        said += (
            "Districts whose limits overlap much cannot be ranked. The whole frame's figure needs no model."
        )
        return said + " For every district, give -o or --details." * (len(rows) > _MOST_PRINTED)

    def _facts(self) -> dict[str, str]:
        result, model, rows = self.result, self.result.model, self._rows
        value, parts = (
            result.options["value"],
            [name for name in ("surface", "district", "cluster", "error") if model[name]],
        )
        modelled = {None: value, 0: f"log {value}"}.get(
            model["shift"]
        ) or f"log ({value} + {show(model['shift'])})"
        variance, scale = sum(model[name] for name in parts), 100 if self._is_share else 1
        return {
            "Districts": f"{len(rows):,}, of which {int(np.sum(rows['responses'] > 0)):,} were sampled",
            "Responses": f"{rows['responses'].sum():,}",
            "Model of": modelled,
            "Covariates": listed(model["covariates"], most=30) or "none",
            "Variance left": ", ".join(f"{name} {model[name] / variance:.0%}" for name in parts),
            "Range of the surface": show(model["range"], 2),
            "Scaling": f"from the model's {show(scale * result.whole['model'])} for the whole frame, to the direct "
            f"{show(scale * result.whole['estimate'])}",
            "Simulation": f"{counted(result.options['replicates'], 'census', 'censuses')}, seed {result.seed}",
        }

    def sheets(self) -> list[Sheet]:
        result, whole, level = self.result, self.result.whole, percent(self.result.options["level"])
        rows = result.estimates.assign(cv=lambda rows: rows["standard_error"] / rows["estimate"].abs())
        weak = (rows["cv"] > _WEAK).to_numpy()
        first = {"area": "Whole frame", "size": whole["total"] / (whole["estimate"] or np.nan), **whole}
        first |= {"responses": rows["responses"].sum(), "direct": whole["estimate"]}
        rows = pd.concat(
            [pd.DataFrame([first]), rows.assign(mark=np.where(weak, "*", ""))], ignore_index=True
        )
        step = supported_step(rows["lower"], rows["upper"])
        step = np.full(len(rows), 0.001) if self._is_share else step
        total = "Poor" if self._is_share else "Total"
        headings = {
            "area": result.options["by"],
            "size": self._counted.capitalize(),
            "responses": "Responses",
        }
        headings |= {
            "estimate": "Rate" if self._is_share else "Mean",
            "mark": "",
            "lower": "Lower",
            "upper": "Upper",
        }
        headings |= {"cv": "CV", "total": total, "direct": "Direct"}
        figures = ("estimate", "lower", "upper", "direct")
        totals = np.fmax(
            supported_step(rows["lower"] * rows["size"], rows["upper"] * rows["size"]), self._is_share
        )
        notes = [
            "The districts' figures rest on a model, and are scaled to add up to the direct total. A direct estimate "
            "uses only the district's own responses.",
            f"Lower and Upper are the {level} limits.",
            f"* The coefficient of variation (CV) is above {_WEAK:.0%}: quote the limits, not the figure.",
        ]
        if result.poverty_line is not None:
            notes.insert(0, f"Poor means {result.options['value']} below {show(result.poverty_line)}.")
        table = Sheet(
            "Districts",
            self._title,
            rows,
            headings,
            steps={**dict.fromkeys(figures, step), "size": 1, "cv": 0.01, "total": totals},
            shares=["cv", *(figures if self._is_share else ())],
            strong=np.arange(len(rows)) == 0,
            weak=np.r_[False, weak],
            notes=notes,
        )
        facts = [*self._facts().items(), *(("Warning", warning) for warning in result.warnings)]
        return [table, facts_sheet("Model", "How the figures were made", facts)]

    def layers(self) -> dict[str, Layer]:
        areas = self.result.areas
        scale = Scale.of(areas, "estimate", self._palette, self._name)
        leading = ("area", "estimate", "lower", "upper", "responses", "direct")
        return {
            "areas": Layer(self._name, areas, scale, _EDGE, opacity=0.85, leading=leading, labelled=("area",))
        }

    def map_layers(self) -> list[Layer]:
        areas, unit = self.result.areas.assign(**self._rows[_FIGURES]), "%" * self._is_share
        leading, layers = ("area", "estimate", "lower", "upper", "responses", "direct"), []
        for column, name, palette in (
            ("standard_error", "Standard error", _BLUES),
            ("estimate", self._name, self._palette),
        ):
            scale = Scale.of(areas, column, palette, name, unit)
            layers.append(Layer(name, areas, scale, _EDGE, leading=leading, shown=column == "estimate"))
        return layers

    def citations(self) -> Sequence[str]:
        return [_SMALL_AREAS, *citations.KRIGED_RESERVES]

    def pictures(self) -> dict[str, Picture]:
        return {"map": self._estimates, "errors": self._errors, "limits": self._limits}

    def _estimates(self, ax: Axes) -> None:
        self._map(ax, self._rows["estimate"], self._palette, self._label, self._title)

    def _errors(self, ax: Axes) -> None:
        label = "Standard error" + ", points" * self._is_share
        self._map(ax, self._rows["standard_error"], _BLUES, label, "How sure each figure is")

    def _map(self, ax: Axes, values: pd.Series, palette: Palette, label: str, title: str) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LinearSegmentedColormap, Normalize
        from matplotlib.patches import Patch

        areas = self.result.areas
        shapes, drawn = areas.geometry.to_numpy(), ~shapely.is_empty(areas.geometry.to_numpy())
        colours = LinearSegmentedColormap.from_list(label, list(palette)).with_extremes(bad=MISSING)
        scale, width = (
            ScalarMappable(Normalize(values.min(), values.max()), colours),
            min(4 / len(areas) ** 0.5, 0.6),
        )
        ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0.1, 0.03, 0.8)), label=label, format="{x:,.10g}")
        fills = scale.to_rgba(np.ma.masked_invalid(values.to_numpy()))
        maps.draw_polygons(ax, shapes[drawn], facecolor=fills[drawn], edgecolor=_EDGE, linewidth=width)
        legend, unsampled = [], drawn & (areas["responses"] == 0).to_numpy()
        if 0 < unsampled.sum() <= _MOST_HATCHED:
            style: dict[str, Any] = {
                "facecolor": "none",
                "edgecolor": "#8a8a8a",
                "linewidth": 0,
                "hatch": "////",
            }
            maps.draw_polygons(ax, shapes[unsampled], **style)
            legend.append(Patch(label="No response: from the model alone", **style))
        maps.finish_map(ax, areas.crs, title, legend)

    def _limits(self, ax: Axes) -> None:
        options, rows = self.result.options, self._rows.dropna(subset="estimate").sort_values("estimate")
        places, size = np.arange(len(rows)), float(np.clip(600 / len(rows), 1, 16))
        ax.hlines(places, rows["lower"], rows["upper"], colors=_MODEL, linewidth=size**0.5 / 3, alpha=0.6)
        ax.scatter(rows["estimate"], places, c=_MODEL, s=size, zorder=3, label="Model")
        ax.scatter(
            rows["direct"], places, c=_DIRECT, s=size, marker="x", linewidths=0.7, zorder=3, label="Direct"
        )
        named = len(rows) <= _MOST_NAMED
        ax.set_yticks(places[: named * len(rows)], rows["area"][: named * len(rows)], fontsize=6.5)
        ax.locator_params("x", nbins=4)
        ax.xaxis.set_major_formatter("{x:,.10g}")
        title = f"Each {options['by']} in order, with {percent(options['level'])} limits"
        ax.set(title=title, xlabel=self._label)
        ax.legend(loc="lower right")


VIEW = SmallAreasView
