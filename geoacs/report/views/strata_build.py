"""The view of strata and their sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import counted, source_of
from geoacs.report import citations, maps
from geoacs.report.summary import Summary, Table, show
from geoacs.report.symbology import (
    MISSING,
    OCHRE,
    SPECTRAL,
    VIRIDIS,
    Categories,
    Layer,
    Palette,
    Shade,
    spread,
)
from geoacs.report.view import Picture, View, view_of
from geoacs.strata.building import Strata

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADINGS = {
    "stratum": "stratum",
    "group": "group",
    "size": "size",
    "mean": "mean prediction",
    "spread": "spread",
    "sample_size": "sample size",
    "weight": "weight",
}


class StrataView(View[Strata]):
    def summary(self) -> Summary:
        result, options = self.result, self.result.options
        size, n = result.strata["size"].sum(), len(result.sample)
        error = np.sqrt(result.predicted_variance)
        mean = result.strata["mean"] @ result.strata["size"] / size
        variogram = result.kriged.variogram if result.kriged else None
        facts = {
            "Frame": f"{counted(size, 'unit')} in {source_of(result.units)}",
            "Predictions": f"{options['pred']}, with error variances {options['var']}"
            if variogram is None
            else f"{options['value']}, kriged with the {variogram.model} variogram",
            "Errors": f"range {show(float(options['range']))}, {options['covariance']} covariance",
            "Objective": f"{show(result.objective, 7 if result.exact else 4)} "
            f"({'exact' if result.exact else 'approximate'})",
            "Sample": f"{counted(n, 'unit')}, {options['allocation']} allocation, seed {result.seed}",
        }
        gains = Table(
            "Predicted gain over simple random sampling, roughly, for other numbers of strata",
            result.gains,
            {"strata": "strata in each group" if options["by"] else "strata", "efficiency": "efficiency"},
        )
        verdict = f"The mean is predicted to have a standard error of {show(error)}"
        verdict += f" ({error / abs(mean):.1%} of it)." if mean else "."
        if np.isfinite(result.efficiency):
            verdict += (
                f" A simple random sample of {n:,} would have {show(result.efficiency, 3)} times the variance."
                " Both rest on the predictions: a survey variable that follows them loosely gains less."
            )
        title = f"{counted(len(result.strata), 'optimal spatial stratum', 'optimal spatial strata')}"
        return Summary(title, facts, [Table("Strata", result.strata, _HEADINGS), gains], verdict)

    def citations(self) -> Sequence[str]:
        return citations.STRATA

    def pictures(self) -> dict[str, Picture]:
        known = self.result.workings.predictions
        pictures: dict[str, Picture] = {
            "prediction": lambda ax: self._values(ax, known.pred, VIRIDIS, "Prediction"),
            "error": lambda ax: self._values(ax, np.sqrt(known.var), OCHRE, "Standard error"),
            "strata": self._strata,
        }
        if self.result.kriged is not None:
            return {**view_of(self.result.kriged).pictures(), "strata": self._strata}
        return pictures

    def layers(self) -> dict[str, Layer]:
        units, sample = self.map_layers()
        areas = Layer("Strata", self.result.areas, stratum_shades(self.result.strata), "#555555", opacity=0.5)
        return {"strata": areas, "units": units, "sample": sample}

    def map_layers(self) -> list[Layer]:
        result, dot = self.result, Shade("Sampled unit", "#000000")
        shades = stratum_shades(result.strata, unstratified=result.units["stratum"].hasnans)
        units = Layer("Units, by stratum", result.units, shades, size=5, leading=("stratum",))
        sample = Layer(
            "Sample",
            result.sample,
            dot,
            "#ffffff",
            width=1,
            size=7,
            leading=("stratum", "weight"),
            sampled=True,
        )
        # A sampled polygon lets its stratum's colour through.
        return [units, replace(sample, opacity=0.6) if sample.dimension == 2 else sample]

    def _values(self, ax: Axes, values: FloatArray, palette: Palette, title: str) -> None:
        maps.draw_values(ax, self.result.units.geometry.to_numpy(), values, palette, "")
        maps.finish_map(ax, self.result.units.crs, title)

    def _strata(self, ax: Axes) -> None:
        from matplotlib.colors import to_rgba_array

        result, count = self.result, self.result.options["strata"]
        colours = to_rgba_array([MISSING, *_colours(result.strata)])
        stratum = result.units["stratum"].fillna(0).to_numpy(dtype=int)
        maps.draw_units(ax, result.units.geometry.to_numpy(), colours[stratum])
        shown = np.unique(np.linspace(1, count, 10).round().astype(int))
        legend = [maps.swatch(str(h), colours[h]) for h in shown]
        if not stratum.all():
            legend.append(maps.swatch("None", colours[0]))
        legend.append(maps.draw_dots(ax, result.sample.geometry.to_numpy(), "Sample", size=9))
        within = f" within each {result.options['by']}" if result.options["by"] else ""
        maps.finish_map(
            ax, result.units.crs, f"Strata{within}, and the sample of {len(result.sample):,}", legend
        )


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
    return [colour for size in sizes for colour in spread(SPECTRAL, size)]


VIEW = StrataView
