"""The view of kriged predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import counted, listed
from geoacs.core.origin import source_of
from geoacs.kriging.fitting import Fit
from geoacs.kriging.prediction import Kriged
from geoacs.kriging.variogram import Variogram
from geoacs.report import citations, maps
from geoacs.report.summary import Answer, Summary, Table, show
from geoacs.report.symbology import OCHRE, VIRIDIS, Layer, Palette, Scale, Shade
from geoacs.report.view import Picture, View
from geoacs.spatial.planes.projection import length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {"gaussian": "Gaussian", "matern": "Matérn"}
_MODEL_HEADINGS = {name: name for name in ("model", "nugget", "psill", "range", "shape", "misfit", "score")}
_DIRECTIONS = (("#d9572b", "o"), ("#e0a526", "^"), ("#2a6f97", "s"), ("#5aa68a", "v"))
_TREND_HEADINGS = {"term": "term", "slope": "slope", "standard_error": "standard error"}


class KrigeView(View[Kriged]):
    panel = (5.2, 4.3)

    @property
    def _variable(self) -> str:
        """What the variogram describes."""
        options = self.result.options
        return ("log " if options["log"] else "") + str(options["value"])

    def summary(self) -> Summary:
        result = self.result
        missing = int(result.units["pred"].isna().sum())
        facts = {
            "Samples": f"{len(result.samples):,} in {source_of(result.samples)}",
            "Frame": f"{counted(len(result.units), 'unit')} in {source_of(result.units)}"
            + (f", {missing:,} without a prediction" if missing else ""),
            "Variogram": describe_variogram(result.variogram, length_unit(result.units.crs)),
        }
        if moran := result.moran:
            facts["Moran's I"] = f"{moran.i:.3f}, p = {moran.p_value:.3f}, seed {result.seed}"
        if check := result.validation:
            facts["Leave-one-out"] = (
                f"root mean square error {show(check.rmse)} in {self._variable}; "
                f"mean squared standardised error {check.msse:.2f} (1 is ideal)"
            )
        tables = []
        if len(result.variograms) > 1:
            caption = f"Variograms of {self._variable}, best first"
            tables.append(Table(caption, result.variograms, _MODEL_HEADINGS, marked="chosen"))
        if len(result.trend):
            tables.append(Table(f"Trend of {self._variable}", result.trend, _TREND_HEADINGS, quote=True))
        pred, error, name = (
            result.units["pred"],
            np.sqrt(result.units["var"]).median(),
            result.options["value"],
        )
        answers = [
            Answer(f"Mean predicted {name}", pred.mean(), of=name),
            Answer("Median standard error of a prediction", error, of=name),
        ]
        verdict = (
            f"The predictions run from {show(pred.min())} to {show(pred.max())}. Their standard errors take the "
            "variogram as known, and are larger far from the samples. "
            f"Variogram of {self._variable}: {facts['Variogram'].replace(':', ', with', 1)}."
        )
        return Summary(f"Kriging of {name}", facts, tables, verdict, answers)

    def layers(self) -> dict[str, Layer]:
        units, value = self.result.units, self.result.options["value"]
        predictions, dot = Scale.of(units, "pred", VIRIDIS), Shade("Sample", "#000000")
        return {
            "units": Layer(f"Predicted {value}", units, predictions, leading=("pred", "var")),
            "samples": Layer("Samples", self.result.samples, dot, "#ffffff", leading=(value,), sampled=True),
        }

    def citations(self) -> Sequence[str]:
        return [citations.HOUSEHOLDS]

    def pictures(self) -> dict[str, Picture]:
        has_lags = len(self.result.workings.fit.lags.distance) > 0
        directions = {"directions": self._directions} if has_lags else {}
        return {
            "variogram": self._variogram,
            **directions,
            "prediction": self._prediction,
            "error": self._error,
        }

    def _directions(self, ax: Axes) -> None:
        draw_directions(ax, self.result.workings.fit, unit=length_unit(self.result.units.crs))

    def _variogram(self, ax: Axes) -> None:
        terms = self.result.options["trend"]
        title = f"Variogram of {self._variable}" + (f", less its trend in {listed(terms)}" if terms else "")
        draw_variogram(ax, self.result.workings.fit, title, unit=length_unit(self.result.units.crs))

    def _prediction(self, ax: Axes) -> None:
        self._map(ax, self.result.units["pred"].to_numpy(), VIRIDIS)
        maps.finish_map(ax, self.result.units.crs, f"Predicted {self.result.options['value']}")

    def _error(self, ax: Axes) -> None:
        self._map(ax, np.sqrt(self.result.units["var"].to_numpy()), OCHRE)
        dots = maps.draw_dots(ax, self.result.samples.geometry.to_numpy(), "Measured", size=8, linewidths=0.2)
        maps.finish_map(ax, self.result.units.crs, "Standard error of the prediction", [dots])

    def _map(self, ax: Axes, values: FloatArray, palette: Palette) -> None:
        units = self.result.units
        drawn = ~(units.geometry.isna() | units.geometry.is_empty).to_numpy()
        maps.draw_values(
            ax, units.geometry.to_numpy()[drawn], values[drawn], palette, self.result.options["value"]
        )
        for polygons in ax.collections:  # without an edge, hairlines show between neighbours
            polygons.set_edgecolor("face")
        ax.child_axes[-1].yaxis.set_major_formatter(_with_commas)
        ax.use_sticky_edges = False
        ax.margins(0.03)


def draw_variogram(ax: Axes, fit: Fit, title: str = "Variogram", *, unit: str | None = None) -> None:
    """The empirical lags, sized by their pairs, with the best model and, faintly, the others."""
    lags, best = fit.lags, fit.best
    reach = 1.04 * lags.distance[-1] if len(lags.distance) else 1.5 * best.range
    logarithmic = len(lags.distance) > 0 and best.psill > 0 and best.range < reach / 25
    distances = np.geomspace(lags.distance[0] / 2, reach, 300) if logarithmic else np.linspace(0, reach, 300)
    if len(lags.distance):
        sizes = 10 + 30 * lags.pairs / lags.pairs.max()
        ax.scatter(lags.distance, lags.gamma, sizes, "#22303c", linewidths=0, zorder=4, label="Samples")
    label = (
        describe_variogram(best, unit)
        .replace(": ", "\n")
        .replace(", range", "\nrange")
        .replace("° and ", "°\nand ")
    )
    ax.plot(distances, best.between_units(distances), color="#d9572b", linewidth=1.8, zorder=3, label=label)
    for rank, (other, _, _) in enumerate(fit.candidates[1:]):
        label = "_" if rank else "Other models"
        ax.plot(distances, other.between_units(distances), color="#bdbdbd", linewidth=0.7, label=label)
    if logarithmic:
        ax.set_xscale("log")
    else:
        ax.locator_params(nbins=6)
    _finish(ax, title, unit, (distances[0], reach), max(lags.gamma.max(initial=0), float(best.gamma(reach))))
    if best.ratio > 1:
        ax.set_xlabel(f"{ax.get_xlabel()}, stretched across azimuth {best.azimuth:.0f}°")
    ax.legend(loc="best" if logarithmic else "lower right")


def draw_directions(
    ax: Axes, fit: Fit, title: str = "Variogram by direction", *, unit: str | None = None
) -> None:
    """The empirical lags in four directions, from the model's azimuth on, each with the model's curve."""
    best = fit.best
    azimuths = (best.azimuth + np.array([0, 45, 90, 135])) % 180
    found = [fit.lags_towards(azimuth) for azimuth in azimuths]
    reach = 1.04 * max(lags.distance.max(initial=0) for lags in found) or 1.5 * best.range
    distances = np.linspace(0, reach, 300)
    for azimuth, lags, (colour, marker) in zip(azimuths, found, _DIRECTIONS, strict=True):
        ax.plot(lags.distance, lags.gamma, f"{marker}:", color=colour, ms=4, lw=0.6, label=f"{azimuth:.0f}°")
        if best.ratio > 1:
            step = best.isotropic([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
            ax.plot(distances, best.between_units(distances * np.hypot(*step)), color=colour, linewidth=1.4)
    if best.ratio == 1:
        ax.plot(distances, best.between_units(distances), color="#22303c", linewidth=1.4, label="Model")
    ax.locator_params(nbins=6)
    highest = max(*(lags.gamma.max(initial=0) for lags in found), best.gamma(reach))
    _finish(ax, title, unit, (0, reach), float(highest))
    ax.legend(loc="lower right", title="Clockwise from north", ncols=2)


def _finish(ax: Axes, title: str, unit: str | None, distances: tuple[float, float], top: float) -> None:
    ax.xaxis.set_major_formatter(_with_commas)
    ax.yaxis.set_major_formatter(_with_commas)
    ax.set(xlim=distances, ylim=(0, 1.1 * (top or 1.0)), ylabel="Semivariance")
    ax.set_xlabel(f"Distance ({unit})" if unit else "Distance")
    ax.set_title(title)
    ax.set_box_aspect(0.8)


def _with_commas(value: float, _: object) -> str:
    return f"{value:,.10g}"


def describe_variogram(variogram: Variogram, unit: str | None = None) -> str:
    """A model in words.

    >>> describe_variogram(Variogram("spherical", 0.59, 0.05, 897), "m")
    'Spherical: nugget 0.05, partial sill 0.59, range 897 m'
    """
    name = _NAMES.get(variogram.model, variogram.model.capitalize())
    nugget, psill = (f"{float(f'{size:.3g}'):,.10g}" for size in (variogram.nugget, variogram.psill))
    reach = f"{show(variogram.range, 3)} {unit or ''}".strip()
    if variogram.ratio > 1:
        across = f"{show(variogram.range / variogram.ratio, 3)} {unit or ''}".strip()
        reach += f" along azimuth {variogram.azimuth:.0f}° and {across} across"
    if variogram.model == "power":
        return f"{name}, exponent {variogram.shape:g}: nugget {nugget}, rising by {psill} over {reach}"
    smoothness = f", smoothness {variogram.shape:g}" if variogram.model == "matern" else ""
    return f"{name}{smoothness}: nugget {nugget}, partial sill {psill}, range {reach}"


VIEW = KrigeView
