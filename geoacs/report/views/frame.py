"""The view of a frame of areas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely

from geoacs.core.errors import counted
from geoacs.core.origin import source_of
from geoacs.frames.building import FITS, TOO_LARGE, TOO_SMALL, WITHIN, Areas
from geoacs.report import maps
from geoacs.report.summary import Answer, Summary, Table, show
from geoacs.report.symbology import Categories, Layer, Shade
from geoacs.report.view import Picture, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHADES = {
    WITHIN: Shade("Within the sizes", "#dbe9d3"),
    TOO_SMALL: Shade("Too small", "#5b9bd0"),
    TOO_LARGE: Shade("Too large", "#e0793a"),
}
_EDGE, _LEFT_OUT = "#44543f", "#a1123f"
_MOST_LISTED, _CLOSE_UP = 20, 120
_BISECTION = (
    "Berger, M. J. and Bokhari, S. H. (1987). A partitioning strategy for nonuniform problems on multiprocessors. "
    "IEEE Transactions on Computers C-36, 570–580."
)


class FrameView(View[Areas]):
    panel = (5.2, 4.8)

    @property
    def _limits(self) -> tuple[float, float]:
        return self.result.options["min_size"], self.result.options["max_size"]

    def summary(self) -> Summary:
        result, (least, most) = self.result, self._limits
        areas, units, people = result.areas, result.units, result.options["household_size"]
        size, misfits = areas["size"], areas[areas["fit"] != WITHIN]
        fitting = len(areas) - len(misfits)
        answers = [
            Answer("Areas", f"{len(areas):,}, with {size.sum():,.0f} households"),
            # Rounded down, so that 100% means all.
            Answer(
                f"Within {least:g} to {most:g} households", f"{fitting:,} ({100 * fitting // len(areas)}%)"
            ),
        ]
        facts = {
            "Units": f"{len(units):,} {result.kind} of {source_of(units, 'the population')}",
            "Households in an area": f"{show(size.min())} to {show(size.max())}, median {show(size.median())}",
        }
        if result.kind == "cells":
            facts["Cut cells"] = f"{units['cell'][units['share'] < 1].nunique():,}, shared by area"
        if result.districts is not None:
            facts["Districts"] = f"{len(result.districts):,} in {source_of(result.districts, '--within')}"
        if result.kind == "dwellings":
            verdict = "Each point is one household, and stands for the ground that is nearest to it."
        elif people is None:
            verdict = "The map's counts are taken as households. If they are people, give --household-size."
        else:
            verdict = f"The map's counts are taken as people, {people:g} to a household."
        verdict += " The outlines follow the map's units, and not roads or rivers."
        worst = misfits.iloc[
            np.argsort(-np.maximum(least / misfits["size"], misfits["size"] / most).to_numpy())
        ]
        caption = f"{counted(len(misfits), 'area')} outside the sizes"
        caption += f": the {_MOST_LISTED} furthest" if len(misfits) > _MOST_LISTED else ""
        table = Table(
            caption, worst.head(_MOST_LISTED), {"area_id": "area_id", "size": "households", "fit": "fit"}
        )
        title = f"Areas from {source_of(units, 'the population')}"
        return Summary(title, facts, [table] if len(misfits) else [], verdict, answers)

    def layers(self) -> dict[str, Layer]:
        result, fits = self.result, Categories("fit", {fit: _SHADES[fit] for fit in FITS})
        return {
            "units": Layer("Units", result.units, Shade("Unit", "#999999"), size=2, leading=("area_id",)),
            "areas": Layer(
                "Areas", result.areas, fits, _EDGE, opacity=0.7, leading=("area_id", "size", "fit")
            ),
            "left_out": Layer(
                "Left out", result.left_out, Shade("In no area", _LEFT_OUT), size=3, leading=("reason",)
            ),
        }

    def map_layers(self) -> list[Layer]:
        layers, districts = self.layers(), self.result.districts
        borders = (
            []
            if districts is None
            else [Layer("Districts", districts, Shade("District", None), "#000000", 1.5)]
        )
        return [layers["areas"], *borders, layers["left_out"]]

    def citations(self) -> Sequence[str]:
        return [_BISECTION]

    def pictures(self) -> dict[str, Picture]:
        close_up = {"densest": self._densest} if len(self.result.areas) > _CLOSE_UP else {}
        return {"areas": self._areas, **close_up, "sizes": self._sizes}

    def _areas(self, ax: Axes) -> None:
        self._map(ax, self.result.areas.total_bounds, counted(len(self.result.areas), "area"))

    def _densest(self, ax: Axes) -> None:
        """The surroundings of the area that has its neighbours nearest."""
        from scipy.spatial import KDTree

        centres = shapely.get_coordinates(shapely.centroid(self.result.areas.geometry.to_numpy()))
        some = centres[:: len(centres) // 5000 + 1]
        reach = KDTree(centres).query(some, k=[_CLOSE_UP], p=np.inf)[0][:, 0]
        centre = some[reach.argmin()]
        self._map(ax, np.r_[centre - reach.min(), centre + reach.min()], "Where they are smallest")
        ax.locator_params(axis="x", nbins=3)  # a close-up has long labels

    def _map(self, ax: Axes, bounds: np.ndarray, title: str) -> None:
        from matplotlib.colors import to_rgba_array

        areas, districts = self.result.areas, self.result.districts
        shown = areas[shapely.intersects(shapely.envelope(areas.geometry.to_numpy()), shapely.box(*bounds))]
        colours = to_rgba_array([_SHADES[fit].colour or "none" for fit in shown["fit"]])
        width = float(np.clip(12 / np.sqrt(len(shown)), 0.05, 0.6))
        maps.draw_polygons(ax, shown.geometry.to_numpy(), facecolor=colours, edgecolor=_EDGE, linewidth=width)
        if districts is not None:
            maps.draw_polygons(
                ax, districts.geometry.to_numpy(), facecolor="none", edgecolor="black", linewidth=1
            )
        ax.set(xlim=bounds[::2], ylim=bounds[1::2])
        present = {*shown["fit"]}
        maps.finish_map(
            ax, areas.crs, title, [maps.swatch(*_SHADES[fit]) for fit in _SHADES if fit in present]
        )

    def _sizes(self, ax: Axes) -> None:
        size, (least, most) = self.result.areas["size"], self._limits
        top = min(max(size.max(), 1.1 * most), 2 * most)
        ax.hist(size.clip(upper=top), bins=_bars(least, most, top), color="#7fa070")
        ax.locator_params(axis="y", integer=True)
        for limit in (least, most):
            ax.axvline(limit, color="#22303c", linewidth=0.8, linestyle="--")
        ax.set(xlabel="Households" + (" (the last bar holds all larger areas)" if size.max() > top else ""))
        ax.set(ylabel="Areas", title="Sizes, between the least and the greatest")
        ax.set_box_aspect(0.8)


def _bars(least: float, most: float, top: float) -> list[float]:
    """Edges of about 45 bars from 0 to ``top``. An area that just meets a limit is drawn inside it."""
    ends = np.array([0, least * (1 - 1e-9), most * (1 + 1e-9), top])
    counts = np.ceil(np.diff(ends) * 44 / top).astype(int)
    parts = (np.linspace(a, b, n, endpoint=False) for a, b, n in zip(ends, ends[1:], counts, strict=False))
    return [*np.concatenate([*parts]), top]


VIEW = FrameView
