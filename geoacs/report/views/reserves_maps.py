"""The layers and maps of a reserve: holes and cells, panels, classes and cut-offs."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np

from geoacs.report import maps
from geoacs.report.summary import percent, show
from geoacs.report.symbology import OCHRE, Categories, Layer, Scale, Shade, spread
from geoacs.reserves import Estimate
from geoacs.reserves.holes.columns import hole_names
from geoacs.reserves.statement import CLASSES, REST, as_layer

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

BLOCK_COLOUR, QUOTE_COLOUR, EDGE = "#2b6a9b", "#d9572b", "#444444"
OUTLINE = Shade("Outline", None)
_HOLE, _BARREN, _LEFT_OUT = "#000000", "#ffffff", "#999999"
_ROLES = Categories(
    "role",
    {
        "used": Shade("Used", _HOLE),
        "barren": Shade("Barren", _BARREN),
        "outside": Shade("Outside the boundary", _LEFT_OUT),
        "unmeasured": Shade("Not measured", _LEFT_OUT),
    },
)
CLASS_COLOURS = dict(zip((*CLASSES, REST), ("#4a9d63", "#a8d38d", "#f3efb5", "#e3e3e3"), strict=True))
_MOST_LABELS = 30


def holes_layer(title: str, holes: gpd.GeoDataFrame, names: list[str]) -> Layer:
    """In QGIS, each hole is labelled with its name and the first of the variables ``names``."""
    leading, labelled = (hole_names(holes), *names, "role", "weight"), [hole_names(holes), *names[:1]]
    return Layer(title, holes, _ROLES, _HOLE, size=5, leading=leading, sampled=True, labelled=labelled)


def unit_of(result: Estimate, variable: str) -> str:
    """The unit of the thickness, if anything says what it is: without a tonnage, it need not be the CRS's."""
    known = result.options["thickness_unit"] or (result.workings.amount and result.holes.crs)
    return result.units["thickness"] if known and variable == result.workings.thickness else ""


def _with_unit(result: Estimate, variable: str) -> str:
    return f"{variable} ({unit})" if (unit := unit_of(result, variable)) else variable


def layers_of(result: Estimate) -> dict[str, Layer]:
    """Every styled layer that the result has, from the bottom up. A report opens with only one that has a fill."""
    names = list(result.workings.fits)
    shown = "classes" if len(result.classes) else "panels" if len(result.panels) else "cells"
    values = Scale.of(result.cells, "value", OCHRE, names[0], unit := unit_of(result, names[0]))
    layers = {"cells": Layer(f"Cells, by {names[0]}", result.cells, values, "#ffffff")}
    if len(result.cutoffs):
        tests = result.cutoffs["name"].unique()
        shades = map(Shade, tests, spread(OCHRE[2:-1], len(tests)))
        colouring = Categories("name", dict(zip(tests, shades, strict=True)))
        layers["cutoffs"] = Layer("Cells that pass each cut-off", as_layer(result.cutoffs), colouring, EDGE)
    if len(result.classes):
        found = {name: Shade(name.capitalize(), CLASS_COLOURS[name]) for name in result.classes["name"]}
        colouring = Categories("name", found)
        layers["classes"] = Layer("Classes", as_layer(result.classes), colouring, EDGE, opacity=0.8)
    if len(result.panels):
        panels = as_layer(result.panels)
        first = panels.columns[panels.columns.get_loc("geometry") + 1]
        scale = Scale.of(panels, first, OCHRE, names[0], unit)
        layers["panels"] = Layer(
            f"Panels, by {names[0]}", panels, scale, EDGE, width=1.5, opacity=0.8, labelled=["name"]
        )
    return {name: replace(layer, shown=name == shown) for name, layer in layers.items()} | {
        "deposit": Layer("Deposit", result.deposit, OUTLINE, EDGE, width=1.5),
        "windows": Layer(
            "One replicate's windows", result.windows, OUTLINE, BLOCK_COLOUR, width=1, shown=False
        ),
        "holes": holes_layer("Holes", result.holes, names),
    }


def draw_holes(ax: Axes, holes: gpd.GeoDataFrame, size: float = 7) -> list[Artist]:
    """The holes by their roles. Returns the legend's entries."""
    shapes, role = holes.geometry.to_numpy(), holes["role"].to_numpy()
    kinds = (
        (role == "used", "Hole", {"color": _HOLE, "edgecolors": "none"}),
        (role == "barren", "Barren", {"color": _BARREN, "edgecolors": _HOLE}),
        (np.isin(role, ["outside", "unmeasured"]), "Left out", {"color": _LEFT_OUT, "marker": "X"}),
    )
    return [
        maps.draw_dots(ax, shapes[some], name, size=size, **how) for some, name, how in kinds if some.any()
    ]


def draw_outlines(ax: Axes, table: gpd.GeoDataFrame, colour: str = EDGE, width: float = 0.8) -> None:
    maps.draw_polygons(ax, table.geometry.to_numpy(), facecolor="none", edgecolor=colour, linewidth=width)


def draw_cells(ax: Axes, result: Estimate, title: str = "Holes and their polygons of influence") -> None:
    name, cells = next(iter(result.workings.fits)), result.cells
    maps.draw_values(
        ax, cells.geometry.to_numpy(), cells["value"].to_numpy(), OCHRE, _with_unit(result, name)
    )
    draw_outlines(ax, result.deposit)
    maps.finish_map(ax, result.holes.crs, title, draw_holes(ax, result.holes))


def draw_windows(ax: Axes, result: Estimate, title: str = "One replicate's windows") -> None:
    draw_outlines(ax, result.deposit)
    draw_outlines(ax, result.windows[: maps.MANY], BLOCK_COLOUR, 0.7)
    size = f"{result.windows['block'].iloc[0]:g} {result.units['length']}"
    maps.finish_map(ax, result.holes.crs, f"{title} of {size}", draw_holes(ax, result.holes))


def draw_classes(ax: Axes, result: Estimate, title: str = "Classes") -> None:
    classes, legend = result.classes.drop_duplicates("name").query("area > 0"), []
    colours = classes["name"].map(CLASS_COLOURS).tolist()
    maps.draw_polygons(ax, classes.geometry.to_numpy(), facecolor=colours, edgecolor="none")
    for name, colour in zip(classes["name"], colours, strict=True):
        legend.append(maps.swatch(name.capitalize(), colour))
    draw_outlines(ax, result.deposit)
    draw_holes(ax, result.holes, 4)
    holes = "a hole" if (least := result.options["class_holes"]) == 1 else f"{least} holes"
    maps.finish_map(ax, result.holes.crs, f"{title}, by distance to {holes} in the seam", legend)


def draw_panels(ax: Axes, result: Estimate, title: str = "Panels") -> None:
    """Coloured by the first variable. A few are labelled with the precision of the tonnage, or else of that."""
    name, layer = result.panels["variable"].iloc[0], as_layer(result.panels)
    first = result.panels[result.panels["variable"] == name]
    maps.draw_values(
        ax, first.geometry.to_numpy(), first["estimate"].to_numpy(), OCHRE[:7], _with_unit(result, name)
    )
    draw_outlines(ax, first)
    draw_outlines(ax, result.deposit, "#888888", 0.5)
    if len(layer) > _MOST_LABELS:
        maps.finish_map(ax, result.holes.crs, title, draw_holes(ax, result.holes, 3))
        return
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    for label, precision, at in (
        layer[["name", "precision"]].assign(at=layer.representative_point()).to_numpy()
    ):
        text = f"{label[:14]}\n{plus_minus(precision)}"
        ax.text(at.x, at.y, text, ha="center", va="center", size=7, bbox=box, zorder=6)
    of = f"{percent(result.options['level'])} limits of {result.workings.amount or name}"
    maps.finish_map(ax, result.holes.crs, f"{title}, with the {of}", draw_holes(ax, result.holes, 3))


def plus_minus(share: float) -> str:
    """A half-width as a percentage of its estimate.

    >>> plus_minus(0.0634), plus_minus(0.25), plus_minus(float("nan"))
    ('±6.3%', '±25%', '–')
    """
    return f"±{show(100.0 * share, 2)}%" if np.isfinite(share) else "–"
