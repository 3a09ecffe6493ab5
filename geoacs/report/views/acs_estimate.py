"""The view of an adaptive cluster sample's estimates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoacs.acs.population import Description
from geoacs.acs.result import Estimate
from geoacs.core.checks import as_list
from geoacs.core.errors import counted, listed
from geoacs.core.origin import source_of
from geoacs.core.spelling import spelled
from geoacs.report import citations, maps
from geoacs.report.rounding import with_limits
from geoacs.report.summary import Answer, Summary, Table, percent, show
from geoacs.report.symbology import OCHRE, Categories, Layer, Shade
from geoacs.report.view import Picture, View
from geoacs.sampling.stopping import RULES, StoppingRule

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.axes import Axes

INACCESSIBLE = Shade("Inaccessible", "#4d4d4d")
ROLES: dict[Any, Shade] = {
    "network": Shade("Network", "#d9572b"),
    "edge": Shade("Edge unit", "#f8d9a0"),
    "initial": Shade("Initial, condition not met", "#a9c7e0"),
    "known": Shade("Known, condition not met", "#b9a6cf"),
    "interpolated": Shade("Skipped, value guessed", "#e9a58c"),
    "inaccessible": INACCESSIBLE,
    "unvisited": Shade("Not visited", "#f4f4f2"),
}
UNIT_EDGE, _NETWORK_EDGE = "#a6a6a6", "#6b2410"
_AREAS = {"km2": "km²", "m2": "m²"}
_WORKS = {
    "Thompson 1991": citations.STRATIFIED_ACS,
    "Thompson 1991b": citations.PRIMARY_UNITS,
    "Félix-Medina 2000": citations.WITH_REPLACEMENT,
    "Park, Kim and Son 2007": citations.MODIFIED_DESIGNS,
}
_MEANINGS = {
    "srs": "the initial sample alone",
    "ht": "Horvitz-Thompson",
    "hh": "Hansen-Hurwitz",
    "murthy": "Murthy's estimator",
    "-rb": "Rao-Blackwell version",
    "-edge": "averaged over the edge units",
    "-networks": "averaged over the networks hit",
    "-ratio": "ratio to the auxiliary variable",
    "quoted": "whichever line would be quoted from each sample",
}
_REASONS = {
    "ht": "It is unbiased, and usually the most precise.",
    "hh": "It is unbiased.",
    "murthy": "It is unbiased under the stopping rule, which the usual estimators are not.",
    "srs": "It is unbiased.",
}


@dataclass(frozen=True)
class _Counted(Answer):
    """An answer that is never rounded to less than the crew has ``seen``."""

    seen: float = np.nan

    def __str__(self) -> str:
        value, lower, upper = map(float, (self.value, self.lower, self.upper))
        limits = f"{percent(self.level)} limits"
        return f"{self.name}: {with_limits(value, lower, upper, self.unit, limits, self.seen)}"


class EstimateView(View[Estimate]):
    panel = (8.0, 5.2)

    def summary(self) -> Summary:
        result, options = self.result, self.result.options
        description, names = result.workings.description, as_list(options["value"])
        roles, rows = result.units["role"].value_counts(), len(result.units)
        known = int(result.networks["known"].sum())
        facts = {
            "Frame": f"{counted(rows, 'unit')} in {source_of(result.units)}"
            + (f", of a population of {result.population_size:,}" if result.population_size > rows else ""),
            **describe(description, options, result.initial_size, result.workings.rule, result.seed),
            "Final sample": f"{counted(result.final_size, 'unit')}: {roles['network']:,} in "
            f"{counted(len(result.networks), 'network')}{f' ({known:,} known)' if known else ''}, "
            f"{roles['edge']:,} on their edges",
        }
        headings = {
            name: name
            for name in result.estimates
            if not name.startswith(("quote", "total_", "density_", "variable"))
        }
        caption = f"per unit, with {percent(options['level'])} limits."
        tables = [
            Table(f"Mean of {name} {caption}", rows, headings, marked="quote")
            for name, rows in result.estimates.groupby("variable", sort=False)
        ]
        key = explain_estimators(result.estimates["estimator"])
        if result.estimates["variance_rb"].notna().any():
            key += " variance_rb is a second, steadier estimate of the variance."
        tables[0] = replace(tables[0], caption=f"{tables[0].caption} {key}".strip())
        if result.changes is not None:
            columns = {
                name: name for name in ("variable", "before", "after", "change", "variance", "lower", "upper")
            }
            tables.append(
                Table("Change of the total, from the hh total of each survey.", result.changes, columns)
            )
        title = f"Adaptive cluster sample of {listed(names)}"
        if result.area is not None:
            reachable = " that can be reached" * bool(result.inaccessible)
            facts["Area"] = f"{show(result.area)} {_AREAS.get(options['per'], options['per'])}{reachable}"
        verdict = " ".join(filter(None, [self._verdict(), self._reach(), self._change()]))
        return Summary(title, facts, tables, spelled(verdict), [*self.answers(), *self._changes()])

    def _changes(self) -> Iterator[Answer]:
        level, per = self.result.options["level"], self.result.options["per"]
        for row in () if self.result.changes is None else self.result.changes.itertuples():
            name = row.variable
            yield Answer(f"Change in the total of {name}", row.change, row.lower, row.upper, level, of=name)
            if per:
                density = (row.density_change, row.density_lower, row.density_upper)
                yield Answer(f"Change in its density per {_AREAS.get(per, per)}", *density, level, of=name)

    def _change(self) -> str:
        if (changes := self.result.changes) is None:
            return ""
        unclear = changes["variable"][~((changes["lower"] > 0) | (changes["upper"] < 0))]
        doubt = f" These surveys do not show whether {listed(unclear)} rose or fell." * bool(len(unclear))
        return f"The change is summed draw by draw, so it need not equal that of the quoted totals.{doubt}"

    def _reach(self) -> str:
        result = self.result
        if not result.inaccessible:
            return ""
        share = "none" if np.isnan(result.reachable_share) else how_often(result.reachable_share)
        return (
            f"{counted(len(result.inaccessible), 'unit')} of the sample could not be reached. So every figure is "
            f"for the ground that can be reached, estimated as {share} of the units. The mean and the density "
            "are ratios to that ground's estimated size."
        )

    def answers(self) -> list[Answer]:
        """Each variable's total; and its density or, with one variable, its mean."""
        result, level, answers = self.result, self.result.options["level"], list[Answer]()
        quoted = result.estimates.query("quote")
        for row in quoted.itertuples():
            name, total = row.variable, (row.total, row.total_lower, row.total_upper)
            seen = result.workings.seen[name]
            answers.append(_Counted(f"Total of {name}", *total, level, of=name, seen=seen))
            if per := result.options["per"]:
                density = (row.density, row.density_lower, row.density_upper)
                answers.append(
                    Answer(f"Density of {name} per {_AREAS.get(per, per)}", *density, level, of=name)
                )
            elif len(quoted) == 1:
                mean, seen = (row.mean, row.lower, row.upper), seen / result.population_size
                answers.append(_Counted("Mean per unit", *mean, level, of=name, seen=seen))
        if (quoted["estimator"] == "census").all():
            return [replace(answer, lower=np.nan, upper=np.nan) for answer in answers]
        return answers

    def _verdict(self) -> str:
        quoted = self.result.estimates.query("quote")
        if (quoted["estimator"] == "census").all():
            if self.result.workings.may_be_partial:
                return (
                    "Every row was visited. This is the true total only if the table is the whole population. "
                    "If it holds just the plots visited, give --population-size."
                )
            return "Every unit was visited, so this is the true total."
        lines = quoted.groupby("estimator", sort=False)["variable"]
        sentences = []
        for name, variables in lines:
            scope = f" for {listed(variables)}" if len(lines) > 1 else ""
            sentences += [f"Quote {name}{meaning_of(name)}{scope}.", self._reason(name)]
        return " ".join(filter(None, [*sentences, self._left_out(quoted)]))

    def _reason(self, name: str) -> str:
        if self.result.workings.description.biased:
            return "It is biased in this design."
        if name.endswith("-ratio"):
            return "The auxiliary variable makes it more precise, at the cost of a small bias."
        if name.startswith("hh") and self.result.estimates["estimator"].str.startswith("ht").any():
            return (
                "It is unbiased, and better than ht where the units that fail the condition are far from 0."
            )
        return _REASONS.get(name.partition("-")[0], "")

    def _left_out(self, quoted: pd.DataFrame) -> str:
        """What the limits allow for, and what they do not."""
        result = self.result
        if (unbounded := quoted["upper"].isna()).all():
            cure = " With --ceiling, the most that one unit could hold, it can."
            usable = result.options["ceiling"] is None and quoted["variance"].notna().all()
            return f"This sample cannot bound the total.{cure if usable else ''}"
        others = (
            f"This sample cannot bound {listed(quoted['variable'][unbounded])}. " if unbounded.any() else ""
        )
        if ceilings := as_list(result.options["ceiling"]):
            outside = " outside the known networks" if result.options["known"] else ""
            return (
                f"{others}The limits allow for rich units that were not seen, provided that no unit{outside} holds "
                f"more than {' and '.join(show(ceiling) for ceiling in ceilings)}."
            )
        return (
            f"{others}The limits leave out any rich unit that the sample did not see, and a lone unit is missed "
            f"{how_often(result.p_missed)} of the time. To allow for that, give --ceiling: the most that one unit "
            "could hold."
        )

    def layers(self) -> dict[str, Layer]:
        result, options = self.result, self.result.options
        leading = (options["id"], *as_list(options["value"]), "role", "network", "initial")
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
                labelled=(options["id"], *as_list(options["value"])),
                quiet=("unvisited",),
            ),
            "networks": Layer("Networks", result.networks, Shade("Outline", None), _NETWORK_EDGE, width=1.5),
        }

    def map_layers(self) -> list[Layer]:
        units, networks = self.layers().values()
        return [as_cells(units, self.result.workings.polygons), networks]

    def citations(self) -> Sequence[str]:
        return cite_design(self.result.workings.description, self.result.options)

    def pictures(self) -> dict[str, Picture]:
        pictures: dict[str, Picture] = {"map": self._map}
        if self.result.options["prior"] or self.result.options["prior_column"]:
            chances = self.result.workings.estimators.draws.expected_hits
            pictures["prior"] = partial(
                draw_chances, self.result.units, self.result.workings.polygons, chances
            )
        return pictures | ({} if self.result.changes is None else {"change": self._change_picture})

    def _change_picture(self, ax: Axes) -> None:
        changes, level = self.result.changes, percent(self.result.options["level"])
        assert changes is not None
        places = np.arange(len(changes))
        ax.hlines(places, changes["lower"], changes["upper"], color=_NETWORK_EDGE)
        ax.scatter(changes["change"], places, color=ROLES["network"].colour, zorder=3)
        ax.axvline(0, color="black", linewidth=0.8, linestyle="--")
        labels = [
            f"{row.variable}\n{show(row.before, 3)} → {show(row.after, 3)}" for row in changes.itertuples()
        ]
        ax.set_yticks(places, labels)
        ax.set(title="Change since the last survey", xlabel=f"Change in the total, with {level} limits")
        ax.set_ylim(len(changes), -1)

    def _map(self, ax: Axes) -> None:
        result = self.result
        polygons, role = result.workings.polygons, result.units["role"].to_numpy()
        outlines = result.networks.geometry.to_numpy()
        width = 1.0 if len(polygons) <= maps.MANY else 0.3
        maps.draw_polygons(ax, outlines, facecolor="none", edgecolor=_NETWORK_EDGE, linewidth=width, zorder=3)
        known, options = result.workings.estimators.networks.known, result.options
        legend = draw_sample(ax, polygons, role, ROLES, result.units["initial"].to_numpy(), known)
        drawn = counted(result.initial_size, f"initial {result.workings.description.noun}")
        condition = options["condition"]
        condition = f"{options['value']} {condition}" if condition[0] in "<>=!" else condition
        title = f"{condition}: {drawn} grow to {result.final_size:,} of {result.population_size:,}"
        maps.finish_map(ax, result.units.crs, title + " units" * bool(options["primary"]), legend)


def draw_chances(units: gpd.GeoDataFrame, polygons: np.ndarray, chances: np.ndarray, ax: Axes) -> None:
    """Where a prior sends the draws, and where they fell."""
    maps.draw_values(ax, polygons, chances / chances.mean(), OCHRE, "Chance of a draw, over the mean chance")
    dots = maps.draw_dots(ax, polygons[units["initial"].to_numpy() > 0], "Initial unit")
    maps.finish_map(ax, units.crs, "Where the prior sends the draws", [dots])


def as_cells(layer: Layer, polygons: np.ndarray) -> Layer:
    """The layer with the polygons that its units stand for, which differ where the units are points."""
    return replace(layer, table=layer.table.set_geometry(polygons, crs=layer.table.crs))


def draw_sample(
    ax: Axes,
    polygons: np.ndarray,
    kind: np.ndarray,
    classes: Mapping[str, Shade],
    initial: np.ndarray,
    known: np.ndarray,
) -> list[Any]:
    """Units coloured by class, over the whole frame in the last class's colour. Returns the legend.

    Each unit that was drawn has a dot, and each known one a star.
    """
    from matplotlib.colors import to_rgba

    *sampled, (_, (_, background)) = classes.items()
    maps.draw_units(ax, polygons, np.tile(to_rgba(background or "none"), (len(polygons), 1)), edge=UNIT_EDGE)
    width = 0.3 if len(polygons) <= maps.MANY else 0.0
    for name, (_, colour) in sampled:
        maps.draw_polygons(ax, polygons[kind == name], facecolor=colour, edgecolor="#8c8c8c", linewidth=width)
    legend = [maps.swatch(*classes[name]) for name in classes if (kind == name).any()]
    legend.append(maps.draw_dots(ax, polygons[initial > 0], "Initial unit"))
    star: dict[str, Any] = {"marker": "*", "color": "white", "edgecolors": "black", "size": 70}
    return [*legend, maps.draw_dots(ax, polygons[known], "Known unit", **star)] if len(known) else legend


def cite_design(description: Description, options: Mapping[str, Any]) -> list[str]:
    """The works to cite. A design's source that has no entry in `citations` is shown as it is."""
    return [
        *citations.ACS,
        *(work for source in description.sources for work in _WORKS.get(source, (source,))),
        *(citations.RATIO_ESTIMATORS if options.get("aux") else ()),
        *(citations.STOPPING_RULES if any(options.get(name) for name in RULES) else ()),
        *(citations.GAMMA_LIMITS if options.get("ceiling") else ()),
    ]


def describe(
    description: Description, options: Mapping[str, Any], n: int, rule: StoppingRule | None, seed: int | None
) -> dict[str, str]:
    """The design and the initial sample of ``n`` draws, as facts."""
    stopping = f", at least {rule.minimum:,} and {rule}" if rule else ""
    initial = f"{counted(n, description.noun)}, {description.initial}{stopping}"
    design = f"{options['design']}, condition {options['condition']}, {description.growth}"
    initial += "" if seed is None else f", seed {seed}"
    return {"Design": design, "Initial sample": initial, **describe_prior(options)}


def describe_prior(options: Mapping[str, Any]) -> dict[str, str]:
    """The prior as a fact, if there is one."""
    fading = options["prior_distance"] and f"fading over a distance of {show(options['prior_distance'])}"
    parts = [str(part) for part in (options["prior"], options["prior_column"], fading) if part]
    parts = ["as stored in its column"] if parts == ["prior"] else parts
    return {"Prior": ", ".join(parts)} if parts else {}


def _parts(name: str) -> list[str]:
    base, *versions = name.split("-")
    return [base, *(f"-{version}" for version in versions)] if base in _MEANINGS else []


def meaning_of(name: str) -> str:
    """An estimator's name in words, in brackets; nothing for one that another package added.

    >>> meaning_of("ht-rb")
    ' (Horvitz-Thompson, Rao-Blackwell version)'
    """
    words = [_MEANINGS[part] for part in _parts(name) if part in _MEANINGS]
    return f" ({', '.join(words)})" if words else ""


def explain_estimators(names: Iterable[str]) -> str:
    """A key to the abbreviations in these estimators' names."""
    used = {part for name in names for part in _parts(name)}
    key = "; ".join(f"{part}: {meaning}" for part, meaning in _MEANINGS.items() if part in used)
    return key and f"{key}."


def how_often(share: float) -> str:
    """A share as a whole percentage, which is 0% or 100% only if it is so.

    >>> how_often(0.924), how_often(0.9997), how_often(1)
    ('92%', 'over 99%', '100%')
    """
    return "over 99%" if 0.99 < share < 1 else "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


VIEW = EstimateView
