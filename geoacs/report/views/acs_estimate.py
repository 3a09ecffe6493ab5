"""The view of an adaptive cluster sample's estimates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoacs.acs.estimation import Estimate
from geoacs.acs.scheme import Description
from geoacs.core.errors import counted, source_of
from geoacs.report import citations, maps
from geoacs.report.summary import Summary, Table, percent, show
from geoacs.report.symbology import Categories, Layer, Shade
from geoacs.report.view import Picture, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROLES: dict[Any, Shade] = {
    "network": Shade("Network", "#d9572b"),
    "edge": Shade("Edge unit", "#f8d9a0"),
    "initial": Shade("Initial, condition not met", "#a9c7e0"),
    "interpolated": Shade("Skipped, value guessed", "#e9a58c"),
    "unvisited": Shade("Not visited", "#f4f4f2"),
}
UNIT_EDGE, _NETWORK_EDGE = "#a6a6a6", "#6b2410"
_WORKS = {"Thompson 1991": citations.STRATIFIED_ACS, "Park, Kim and Son 2007": citations.MODIFIED_DESIGNS}
_REASONS = {
    "ht-rb": "it is unbiased, and usually the most precise",
    "ht": "it is unbiased, and usually more precise than hh",
    "ht-rb-ratio": "the auxiliary variable makes it more precise, at the cost of a small bias",
    "ht-ratio": "the auxiliary variable makes it more precise, at the cost of a small bias",
}


class EstimateView(View[Estimate]):
    panel = (8.0, 5.2)

    def summary(self) -> Summary:
        result, options = self.result, self.result.options
        roles = result.units["role"].value_counts()
        facts = {
            "Frame": f"{counted(result.population_size, 'unit')} in {source_of(result.units)}",
            "Design": describe_design(result.workings.description, options),
            "Initial sample": f"{counted(result.initial_size, 'unit')}, {result.workings.description.initial}"
            + ("" if result.seed is None else f", seed {result.seed}"),
            "Final sample": f"{counted(result.final_size, 'unit')}: {roles['network']:,} in "
            f"{counted(len(result.networks), 'network')}, {roles['edge']:,} on their edges",
        }
        headings = {
            name: name for name in result.estimates.columns if not name.startswith(("quote", "total_"))
        }
        caption = f"Mean of {options['value']} per unit, with {percent(options['level'])} limits"
        table = Table(caption, result.estimates, headings, marked="quote")
        return Summary(f"Adaptive cluster sample of {options['value']}", facts, [table], self._verdict())

    def _verdict(self) -> str:
        best = self.result.estimates.query("quote").iloc[0]
        options, name = self.result.options, best["estimator"]
        if name == "census":
            return f"Every unit was visited: the mean is {show(best['mean'])}, and the total {show(best['total'])}."
        biased = self.result.workings.description.biased
        reason = "it is biased in this design" if biased else _REASONS.get(name)
        if pd.notna(best["upper"]):
            level = percent(options["level"])
            limits = f"with {level} limits {show(best['total_lower'])} to {show(best['total_upper'])}"
        else:
            limits = "which this sample cannot bound"
        return (
            f"Quote {name}{f' ({reason})' if reason else ''}: the mean is {show(best['mean'])} per unit, "
            f"and the total is {show(best['total'])}, {limits}."
        )

    def layers(self) -> dict[str, Layer]:
        result, options = self.result, self.result.options
        leading = (options["id"], options["value"], "role", "network", "initial")
        roles = Categories("role", ROLES)
        return {
            "units": Layer(
                "Units",
                result.units,
                roles,
                UNIT_EDGE,
                size=8,
                dotted="initial",
                leading=leading,
                sampled=(result.units["role"] != "unvisited").to_numpy(),
            ),
            "networks": Layer("Networks", result.networks, Shade("Outline", None), _NETWORK_EDGE, width=1.5),
        }

    def map_layers(self) -> list[Layer]:
        units, networks = self.layers().values()
        return [as_cells(units, self.result.workings.polygons), networks]

    def citations(self) -> Sequence[str]:
        return cite_design(self.result.workings.description, self.result.options)

    def pictures(self) -> dict[str, Picture]:
        return {"map": self._map}

    def _map(self, ax: Axes) -> None:
        result = self.result
        polygons, role = result.workings.polygons, result.units["role"].to_numpy()
        legend = draw_classes(ax, polygons, role, ROLES)
        outlines = result.networks.geometry.to_numpy()
        width = 1.0 if len(polygons) <= maps.MANY else 0.3
        maps.draw_polygons(ax, outlines, facecolor="none", edgecolor=_NETWORK_EDGE, linewidth=width, zorder=3)
        legend.append(maps.draw_dots(ax, polygons[result.units["initial"].to_numpy() > 0], "Initial unit"))
        title = (
            f"{result.options['value']} {result.options['condition']}: {result.initial_size:,} initial "
            f"units grow to {result.final_size:,} of {result.population_size:,}"
        )
        maps.finish_map(ax, result.units.crs, title, legend)


def as_cells(layer: Layer, polygons: np.ndarray) -> Layer:
    """The layer with the polygons that its units stand for, which differ where the units are points."""
    return replace(layer, table=layer.table.set_geometry(polygons, crs=layer.table.crs))


def draw_classes(ax: Axes, polygons: np.ndarray, kind: np.ndarray, classes: Mapping[str, Shade]) -> list[Any]:
    """Units coloured by class, over the whole frame in the last class's colour. Returns the legend."""
    from matplotlib.colors import to_rgba

    *sampled, (_, (_, ground)) = classes.items()
    maps.draw_units(ax, polygons, np.tile(to_rgba(ground or "none"), (len(polygons), 1)), edge=UNIT_EDGE)
    width = 0.3 if len(polygons) <= maps.MANY else 0.0
    for name, (_, colour) in sampled:
        maps.draw_polygons(ax, polygons[kind == name], facecolor=colour, edgecolor="#8c8c8c", linewidth=width)
    return [maps.swatch(*classes[name]) for name in classes if (kind == name).any()]


def cite_design(description: Description, options: Mapping[str, Any]) -> list[str]:
    """The works to cite. A design's source that has no entry in `citations` is shown as it is."""
    return [
        *citations.ACS,
        *(work for source in description.sources for work in _WORKS.get(source, (source,))),
        *(citations.RATIO_ESTIMATORS if options.get("aux") else ()),
    ]


def describe_design(description: Description, options: Mapping[str, Any]) -> str:
    return f"{options['design']}, condition {options['condition']}, {description.growth}"


VIEW = EstimateView
