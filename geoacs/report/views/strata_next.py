"""The view of a survey's later round."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from geoacs.core.errors import counted
from geoacs.core.origin import source_of
from geoacs.core.spelling import spelled
from geoacs.report import citations, maps
from geoacs.report.summary import Answer, Summary, Table
from geoacs.report.symbology import Categories, Layer, Shade
from geoacs.report.view import Picture, View
from geoacs.report.views.strata_build import cluster_outlines, stratum_shades
from geoacs.strata.rounds import Round

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STAYS, _ENTERS, _LEAVES, _OTHERS = "#2b6a9b", "#d9572b", "#555555", "#d9d9d9"
_ROUNDS = {
    **{"round": "round", "population_size": "frame", "new_units": "new", "demolished": "demolished"},
    **{"sample_size": "sample size", "stayed": "stayed", "entered": "entered", "left": "left"},
}


class RoundView(View[Round]):
    def summary(self) -> Summary:
        result, options, now = self.result, self.result.options, self.result.rounds.iloc[-1]
        noun = "dwelling" if options["cluster"] else "area" if options["size"] else "unit"
        visit = counted(now["sample_size"], noun)
        if options["cluster"]:
            clusters = result.clusters
            assert clusters is not None
            visit += (
                f" in {counted(int(np.sum((clusters['drawn'] == 1) & (clusters['size'] > 0))), 'cluster')}"
            )
        answers = [
            Answer("Visit", f"{visit}, {now['entered']:,} of them new to the sample"),
            Answer(f"Overlap with round {now['round'] - 1}", f"{result.overlap:.1%}"),
        ]
        facts = {"Frame": f"{counted(now['population_size'], noun)} in {source_of(result.units)}"}
        if groups := result.workings.history.groups:
            retired = (now["round"] - 2) % groups + 1
            facts["Rotation"] = f"group {retired} of {groups} has retired, and its successor has its number"
        facts["Seed"] = str(result.seed)
        tables = [
            Table("Rounds", result.rounds, _ROUNDS, quote=True),
            Table("Strata", result.strata, {name: name.replace("_", " ") for name in result.strata}),
        ]
        verdict = "The crews draw the households anew in each area. " * bool(options["size"]) + (
            "Keep this file: the round after it starts from here. For the change, estimate this round with "
            "--since and the last round's result."
        )
        return Summary(f"Round {now['round']}", facts, tables, spelled(verdict), answers)

    def citations(self) -> Sequence[str]:
        return [*citations.STRATA, *citations.ROTATION]

    def pictures(self) -> dict[str, Picture]:
        return {"map": self._map, "rounds": self._rounds}

    def layers(self) -> dict[str, Layer]:
        result, number = self.result, len(self.result.rounds)
        shades = stratum_shades(result.strata, unstratified=result.units["stratum"].hasnans)
        layers = {"units": Layer("Units, by stratum", result.units, shades, size=5, leading=("stratum",))}
        if result.clusters is not None:
            layers["clusters"] = cluster_outlines(result.clusters)
        classes: dict[str | int | None, Shade] = {
            k: Shade(f"Since round {k}", "#000000") for k in range(1, number)
        }
        classes[number] = Shade("New to the sample", _ENTERS)
        if result.options["spare"]:
            classes[None] = Shade("Spare", "#9a9a9a")
        leading = [name for name in ("stratum", "weight", "rotation_group") if name in result.sample]
        dots = Categories("entered_round", classes)
        layers["sample"] = Layer(
            "Sample", result.sample, dots, "#ffffff", width=1, size=7, leading=tuple(leading), sampled=True
        )
        return layers

    def map_layers(self) -> list[Layer]:
        is_areas = bool(self.result.options["size"])  # which are on the map already, as its units
        return [layer for name, layer in self.layers().items() if not (is_areas and name == "clusters")]

    def _map(self, ax: Axes) -> None:
        from matplotlib.colors import to_rgba_array

        result, number = self.result, len(self.result.rounds)
        maps.draw_units(
            ax, result.units.geometry.to_numpy(), to_rgba_array(_OTHERS).repeat(len(result.units), 0)
        )
        since = result.sample["entered_round"].fillna(0).to_numpy(dtype=int)
        shapes = result.sample.geometry
        legend = []
        for places, label, look in (
            (result.workings.left.geometry, "Left", {"marker": "X", "color": _LEAVES}),
            (shapes[(since > 0) & (since < number)], "Stayed", {"marker": "o", "color": _STAYS}),
            (shapes[since == number], "Entered", {"marker": "^", "color": _ENTERS}),
        ):
            if len(places):
                legend.append(
                    maps.draw_dots(ax, places.to_numpy(), f"{label}: {len(places):,}", size=16, **look)
                )
        maps.finish_map(ax, result.units.crs, f"The sample of round {number}", legend)

    def _rounds(self, ax: Axes) -> None:
        rounds = self.result.rounds
        ax.bar(rounds["round"], rounds["stayed"], color=_STAYS, label="Stayed")
        ax.bar(rounds["round"], rounds["entered"], bottom=rounds["stayed"], color=_ENTERS, label="Entered")
        ax.locator_params(integer=True)
        ax.set_xticks(rounds["round"][:: 1 + len(rounds) // 12])
        ax.set(title="The sample in each round", xlabel="Round", ylabel="Sample size")
        ax.set_ylim(0, 1.15 * rounds["sample_size"].max())
        ax.legend(ncols=2, loc="upper center")


VIEW = RoundView
