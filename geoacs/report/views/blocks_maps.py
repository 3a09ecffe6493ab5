"""The layers and pictures of a block model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
import shapely

from geoacs.report import maps
from geoacs.report.summary import percent
from geoacs.report.symbology import OCHRE, SPECTRAL, VIRIDIS, Categories, Layer, Palette, Scale, Shade
from geoacs.report.view import Picture
from geoacs.report.views.reserves_maps import (
    BLOCK_COLOUR,
    CLASS_COLOURS,
    EDGE,
    OUTLINE,
    QUOTE_COLOUR,
    draw_holes,
    draw_outlines,
    holes_layer,
)
from geoacs.reserves import BlockModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T", bound=pd.DataFrame)
_EXCLUDED = "#bbbbbb"
_CONTOUR_COLOURS = ("#5a2d0c", BLOCK_COLOUR, "#3c7a3c")
_CHANCE = ("#f7f7f7", "#d9f0d3", "#a6dba0", "#5aae61", "#1b7837")
_MOST_SEAMS, _MOST_CUTOFFS = 4, 3  # that get pictures
_MOST_LABELS = 40


def _of(table: T, seam: str | None) -> T:
    """A seam's rows. Its name is in the first column."""
    return table if seam is None else table[table.iloc[:, 0] == seam]


def _unit(result: BlockModel, name: str) -> str:
    levels = {"floor": result.units["length"], "cover": result.units["thickness"]}
    units = {own: levels.get(level, "") for level, own in result.workings.levels.items()}
    return (units | {each.variable: each.unit for each in result.workings.quantities}).get(name, "")


def _label(result: BlockModel, name: str) -> str:
    return f"{name} ({unit})" if (unit := _unit(result, name)) else name


def layers_of(result: BlockModel, seam: str | None = None, *, shown: bool = True) -> dict[str, Layer]:
    """Every styled layer that the result has, from the bottom up: of one ``seam``, or of all."""
    names, of = result.workings.variables, f" of seam {seam}" * (seam is not None)
    blocks, contours = _of(result.blocks, seam), _of(result.contours, seam)
    scale = Scale.of(blocks, names[0], OCHRE, f"Mean {names[0]}", _unit(result, names[0]))
    traced = contours["variable"].unique()
    lines = Categories(
        "variable", {name: Shade(name, _CONTOUR_COLOURS[at % 3]) for at, name in enumerate(traced)}
    )
    layers = {
        "blocks": Layer(
            f"Blocks{of}, by {names[0]}", blocks, scale, leading=(*names, *result.chances.values())
        ),
        "contours": Layer(f"Contours{of}", contours, lines, width=0.8, labelled=("level",), shown=False),
        "panels": Layer(
            f"Panels{of}", _of(result.panels, seam), OUTLINE, EDGE, width=1.5, labelled=("name",)
        ),
        "excluded": Layer(
            f"Excluded{of}",
            _of(result.excluded, seam),
            Shade("Excluded", _EXCLUDED),
            EDGE,
            labelled=("name",),
        ),
        "holes": replace(holes_layer(f"Holes{of}", _of(result.holes, seam), names), leading=(*names, "role")),
    }
    return {
        name: replace(each, shown=each.shown and shown) for name, each in layers.items() if len(each.table)
    }


def pictures_of(result: BlockModel) -> dict[str, Picture]:
    """The pictures of the first seam have plain names, and those of the others end with the seam's."""
    seams = result.seams.dropna(subset="blocks")["seam"].dropna().tolist()[:_MOST_SEAMS] or [None]
    return {
        name if seam == seams[0] else f"{name} {seam}": picture
        for seam in seams
        for name, picture in _pictures(result, seam, seam == seams[0])
    }


def _pictures(result: BlockModel, seam: str | None, is_first: bool) -> Iterator[tuple[str, Picture]]:
    (first, *others), levels = result.workings.variables, result.workings.levels
    draw, lead = partial(_draw_blocks, result, seam), "" if seam is None else f"Seam {seam}: "
    yield "map", partial(draw, first, OCHRE, f"{lead}mean {first} of the blocks")
    for at, (text, column) in enumerate(list(result.chances.items())[: _MOST_CUTOFFS if is_first else 1]):
        yield "chance" + f" {at + 1}" * bool(at), partial(draw, column, _CHANCE, f"{lead}chance of {text}")
    yield "curve", partial(_draw_curve, result, seam, lead)
    if result.options["classes"]:
        yield "classes", partial(_draw_classes, result, seam, lead)
    for at, name in enumerate(others if is_first else ()):
        yield (
            "quality" + f" {at + 1}" * bool(at),
            partial(draw, name, VIRIDIS, f"{lead}mean {name} of the blocks"),
        )
    for level in ("floor", "cover"):
        if level in levels and _of(result.blocks, seam)[levels[level]].notna().any():
            yield level, partial(draw, levels[level], SPECTRAL, f"{lead}{level}")
    if is_first:
        yield "validation", partial(_draw_validation, result, seam, lead)
        yield from ((f"swath {axis}", partial(_draw_swath, result, seam, lead, axis)) for axis in "xy")


def _capital(title: str) -> str:
    return title[0].upper() + title[1:]


def _draw_blocks(
    result: BlockModel, seam: str | None, name: str, palette: Palette, title: str, ax: Axes
) -> None:
    """With the variable's contours, if it has any."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    blocks, contours = _of(result.blocks, seam), _of(result.contours, seam)
    label = "chance" if palette is _CHANCE else _label(result, name)
    maps.draw_values(ax, blocks.geometry.to_numpy(), blocks[name].to_numpy(dtype=float), palette, label)
    contours = contours[contours["variable"] == name]
    lines = contours.geometry.to_numpy()
    ax.add_collection(
        LineCollection([shapely.get_coordinates(each) for each in lines], colors=EDGE, linewidths=0.4)
    )
    lengths = shapely.length(lines)
    longest = np.argsort(-lengths)[:_MOST_LABELS]
    for at in longest[lengths[longest] > 0.2 * np.ptp(blocks.total_bounds[::2])]:
        point, halo = (
            lines[at].interpolate(0.2 + 0.37 * at % 0.6, normalized=True),
            withStroke(linewidth=1.5, foreground="w"),
        )
        text = f"{contours['level'].iloc[at]:g}"
        ax.text(point.x, point.y, text, size=6.5, ha="center", va="center", path_effects=[halo], zorder=6)
    _finish(result, seam, ax, title, [])


def _draw_classes(result: BlockModel, seam: str | None, lead: str, ax: Axes) -> None:
    from matplotlib.colors import to_rgba_array

    blocks = _of(result.blocks, seam)
    classes = blocks[result.workings.columns["class"]]
    maps.draw_units(ax, blocks.geometry.to_numpy(), to_rgba_array(classes.map(CLASS_COLOURS).tolist()))
    legend = [
        maps.swatch(name.capitalize(), colour)
        for name, colour in CLASS_COLOURS.items()
        if (classes == name).any()
    ]
    _finish(result, seam, ax, f"{lead}classes", legend)


def _finish(result: BlockModel, seam: str | None, ax: Axes, title: str, legend: list) -> None:
    draw_outlines(ax, _of(result.panels, seam))
    if len(excluded := _of(result.excluded, seam)):
        maps.draw_polygons(
            ax, excluded.geometry.to_numpy(), facecolor=_EXCLUDED, edgecolor=EDGE, linewidth=0.5, zorder=3
        )
        legend.append(maps.swatch("Excluded", _EXCLUDED))
    maps.finish_map(
        ax, result.holes.crs, _capital(title), legend + draw_holes(ax, _of(result.holes, seam), 5)
    )


def _draw_curve(result: BlockModel, seam: str | None, lead: str, ax: Axes) -> None:
    """The amount that passes, with the mean of what passes written along it."""
    from matplotlib.ticker import EngFormatter

    curves, amount = _of(result.curves, seam), result.workings.quantities[0]
    on, sign = curves[["on", "sign"]].iloc[0]
    curves = curves[curves["on"] == on]
    rows, grade = curves[curves["variable"] == amount.variable], on if on in set(curves["variable"]) else None
    limits = f"{percent(result.options['level'])} limits"
    ax.fill_between(
        rows["cutoff"], rows["lower"], rows["upper"], color=BLOCK_COLOUR, alpha=0.2, lw=0, label=limits
    )
    ax.plot(rows["cutoff"], rows["estimate"], color=BLOCK_COLOUR, label=amount.variable.capitalize())
    means = curves[curves["variable"] == (grade or result.workings.variables[0])]
    marked = np.unique(np.linspace(0, len(rows) - 1, 7).round().astype(int))
    x, y, mean = (each.to_numpy()[marked] for each in (rows["cutoff"], rows["estimate"], means["estimate"]))
    ax.plot(x, y, "o", color=QUOTE_COLOUR, ms=3, label=f"Mean {means['variable'].iloc[0]} of those blocks")
    for *point, value in zip(x, y, mean, strict=True):
        if np.isfinite(value):
            text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
            ax.annotate(text, tuple(point), (3, 4), textcoords="offset points", size=7.5, color=QUOTE_COLOUR)
    ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    xlabel = f"Blocks with {_label(result, on)} of at {'least' if sign == '>=' else 'most'}"
    ax.set(title=_capital(f"{lead}grade and tonnage"), xlabel=xlabel, ylabel=_label(result, amount.variable))
    ax.set_ylim(bottom=0)
    ax.legend()


def _draw_validation(result: BlockModel, seam: str | None, lead: str, ax: Axes) -> None:
    name, rows = result.workings.variables[0], _of(result.validation, seam)
    rows = rows[rows["variable"] == name]
    for within, colour, label in (
        (True, BLOCK_COLOUR, "From its P10 to its P90"),
        (False, QUOTE_COLOUR, "Outside"),
    ):
        own = rows[rows["within"] == within]
        ax.plot(
            own["predicted"],
            own["value"],
            ".",
            color=colour,
            ms=4,
            label=f"{label}: {len(own) / len(rows):.0%}",
        )
    ax.axline((rows["value"].mean(),) * 2, slope=1, color=EDGE, linewidth=0.6)
    title, label = _capital(f"{lead}each hole predicted from the others"), _label(result, name)
    ax.set(title=title, xlabel=f"Predicted {label}", ylabel=f"Measured {label}")
    ax.legend()


def _draw_swath(result: BlockModel, seam: str | None, lead: str, axis: str, ax: Axes) -> None:
    name, rows = result.workings.variables[0], _of(result.swaths, seam)
    rows = rows[(rows["variable"] == name) & (rows["axis"] == axis)]
    ax.plot(
        rows["position"],
        rows["holes_mean"],
        "o--",
        color=QUOTE_COLOUR,
        ms=3,
        lw=0.8,
        label="Holes, declustered",
    )
    ax.plot(rows["position"], rows["blocks_mean"], color=BLOCK_COLOUR, label="Blocks")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    way = "west to east" if axis == "x" else "south to north"
    ax.set(
        title=_capital(f"{lead}swaths from {way}"),
        xlabel=f"{axis} ({result.units['length']})",
        ylabel=_label(result, name),
    )
    ax.legend()
