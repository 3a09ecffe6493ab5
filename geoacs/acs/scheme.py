"""From a frame's columns and the user's options to a design and an initial design."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.growth.designs import Design, choose_designs
from geoacs.acs.trigger import Trigger
from geoacs.acs.visited import as_plots, population_of
from geoacs.core.arrays import IntArray
from geoacs.core.errors import GeoacsError, counted, listed, together, warn
from geoacs.core.origin import origin_of, source_of
from geoacs.core.spelling import flag_of
from geoacs.options.acs import SCHEME
from geoacs.sampling.initial import InitialDesign, choose_initial_design
from geoacs.sampling.stopping import RULES, StoppingRule
from geoacs.spatial.contact.neighbours import Neighbours
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column
from geoacs.tables.ids import guess_id, locate, unit_ids

COLUMN_OPTIONS = tuple(option for option in SCHEME if option.kind == "column")
_MARKS = {"true": 1, "yes": 1, "x": 1, "false": 0, "no": 0, "": 0}
_UNBIASED_ONLY = ("known", "primary", *RULES, "ceiling")
_NEIGHBOURS = {"rook": "rook neighbours", "queen": "queen neighbours", "graph": "the given neighbours"}


class GivenGraph(str):
    """The word "graph", which files and reports show for a libpysal graph, with the graph that repeats the call."""

    graph: Any

    @classmethod
    def of(cls, graph: Any) -> "GivenGraph":
        word = cls("graph")
        word.graph = graph
        return word


class Description(NamedTuple):
    """What a report says of a scheme and its designs."""

    growth: str
    """The neighbours, the designs' parameters and any blocks."""
    initial: str
    noun: str
    """What one draw is."""
    biased: bool
    sources: tuple[str, ...]


class Scheme:
    """A frame with the options that estimating, planning and drawing share.

    It takes the options of `SCHEME` from ``options``, and defaults for those that are absent. The frame of a
    ``stored`` survey holds fieldwork, so a doubt about it gets a warning instead of a refusal.
    """

    def __init__(
        self, frame: gpd.GeoDataFrame, options: Mapping[str, Any] | None = None, *, stored: bool = False
    ) -> None:
        options = options or {}
        self.options = {option.name: options.get(option.name, option.default) for option in SCHEME}
        self._needs_no_bias = [name for name in _UNBIASED_ONLY if options.get(name) is not None]
        if not isinstance(self.options["neighbours"], str | int | float | np.number):
            self.options["neighbours"] = GivenGraph.of(self.options["neighbours"])
        self.id: str | None = self.options["id"]
        self.intake = Intake.of_map(frame, "units", self.options["missing"], lenient=stored)
        self.frame: gpd.GeoDataFrame = self.intake.table
        self.source = source_of(self.frame)
        named = (option for option in COLUMN_OPTIONS if option.name != "id" and self.options[option.name])
        together(lambda option: self.intake.column(self.options[option.name], option.flag), named)
        self.population_size = population_of(self.frame, options.get("population_size"), self.options)
        self.is_partial = self.population_size > len(self.frame)
        if (
            not self.is_partial
            and (raster := origin_of(self.frame).raster)
            and (absent := np.prod(raster.shape) - len(self.frame))
        ):
            warn(
                f"{self.source}: its {counted(absent, 'cell')} of nodata are not part of the population. If they "
                "are units that were not visited, the estimates are wrong: set them to 0, which counts only if reached."
            )

    @cached_property
    def ids(self) -> pd.Index:
        ids = unit_ids(self.frame, self.id)
        if self.id is not None:
            note_column(self.frame, str(ids.name), "the id")
        return ids

    @cached_property
    def plots(self) -> gpd.GeoDataFrame:
        """A frame of only the plots visited, with points on a grid as its cells."""
        return as_plots(self.frame)

    @cached_property
    def neighbourhood(self) -> Neighbours:
        rule = self.options["neighbours"]
        if self.is_partial:
            return Neighbours(self.plots, getattr(rule, "graph", rule), ids=self.ids)
        neighbourhood = Neighbours(self.frame, getattr(rule, "graph", rule), ids=self.ids)
        some = np.unique(np.linspace(0, len(self.frame) - 1, 50).astype(int))
        if not len(neighbourhood.links(some)[0]):
            warn(
                f"{self.source}: none of {counted(len(some), 'unit')} across the map has a neighbour, so the sample "
                "will hardly grow. If gaps part the units, give --neighbours a distance that spans them."
            )
        return neighbourhood

    @cached_property
    def initial_design(self) -> InitialDesign:
        options = {**self.options, "population_size": self.population_size}
        return choose_initial_design(self.intake, self.ids, options)

    @cached_property
    def known(self) -> IntArray:
        """The units that are visited whatever is drawn."""
        if (column := self.options["known"]) is None:
            return np.empty(0, dtype=np.intp)
        if not len(units := np.unique(self.marked_units(column, "known"))):
            raise GeoacsError(
                f'{self.source}: column "{column}" marks no unit. Mark some with 1, or leave out --known.'
            )
        return units

    def stopping_rule(self, minimum: int | None, options: Mapping[str, Any]) -> StoppingRule | None:
        """The rule that the options ask for, if they ask for one."""
        if all(options[name] is None for name in RULES):
            return None
        rule = StoppingRule.of(minimum, options, self.population_size, self.source)
        if not self.initial_design.can_stop:
            raise GeoacsError(
                f"There is no unbiased estimator for {rule.flags} with {flag_of(self.initial_design.parameters[0])}. "
                "A stopping rule needs a simple random order of the units, or of the primary units."
            )
        return rule

    def designs(self, names: Sequence[str], condition: Trigger | str) -> list[Design]:
        """The named designs under one condition, which tests what its `Trigger.read` gives."""
        trigger = Trigger.of(condition, ["value"], self.frame) if isinstance(condition, str) else condition
        kinds, rule = choose_designs(names, self.options), trigger.rule
        for kind in kinds:
            self._refuse_misfit(kind, trigger)
        within = self.options["within"]
        blocks = None if within is None else self.intake.groups(within, "--within")[0]
        return [
            kind(rule, self.neighbourhood, blocks, **{name: self.options[name] for name in kind.parameters})
            for kind in kinds
        ]

    def _refuse_misfit(self, kind: type[Design], trigger: Trigger) -> None:
        if kind.bias and self._needs_no_bias:
            raise GeoacsError(
                f"There is no unbiased estimator for --design {kind.name} with {flag_of(self._needs_no_bias[0])}: "
                f"that design {kind.bias}. Choose another design."
            )
        if kind.skips_units and self.is_partial:
            raise GeoacsError(
                f"There is no estimator for --design {kind.name} with --population-size: a jump needs the unit "
                "that it skips. Give a map of all units, with empty values for those not visited."
            )
        if kind.parameters and not trigger.has_threshold:
            fault = "is on text" if trigger.plain else "is not one column against one number"
            raise GeoacsError(
                f'--design {kind.name} needs a condition on numbers, such as ">0", but "{trigger}" {fault}. '
                "Choose another design or condition."
            )

    def describe(self, designs: Sequence[Design]) -> Description:
        """The scheme in words, as these designs use it."""
        neighbours, within = self.options["neighbours"], self.options["within"]
        growth = [
            _NEIGHBOURS.get(neighbours, f"neighbours within {neighbours}"),
            *(detail for design in designs for detail in design.details),
            *([f"within each {within}"] if within else []),
            *([counted(len(self.known), "known unit")] if len(self.known) else []),
        ]
        sources = [*self.initial_design.sources, *(source for design in designs for source in design.sources)]
        return Description(
            growth=", ".join(dict.fromkeys(growth)),
            initial=self.initial_design.description,
            noun=self.initial_design.noun,
            biased=any(design.bias for design in designs),
            sources=tuple(dict.fromkeys(sources)),
        )

    def named_units(self, ids: Sequence[Any]) -> IntArray:
        """The rows with these ids, repeats included."""
        codes, distinct = pd.factorize(pd.Series(list(ids), dtype=object), use_na_sentinel=False)
        rows = locate(self.ids, list(distinct), source=self.source)
        if self.id is None and (obvious := guess_id(self.frame)):
            by_column = pd.Index(self.frame[obvious]).get_indexer(distinct)
            if (by_column >= 0).all() and (by_column != rows).any():
                warn(
                    f'{self.source}: the initial ids are read as labels of the index, but column "{obvious}" '
                    f'gives them to other units. If they come from that column, add --id "{obvious}".'
                )
        return rows[codes]

    def initial_units(self, names: Sequence[Any]) -> IntArray:
        """The rows of an initial sample that is given by the ids of its units, or by its primary units."""
        return self.initial_design.units_named(names, self.named_units)

    def marked_units(self, column: str, kind: str = "initial") -> IntArray:
        """The rows marked in a column, each as many times as its mark says."""
        column = self.intake.column(column, "--known" if kind == "known" else "--initial-column")
        marks = self.frame[column]
        if not pd.api.types.is_numeric_dtype(marks):
            words = marks.astype("string").fillna("").str.strip().str.lower()
            marks = pd.to_numeric(words.astype(object).map(lambda w: _MARKS.get(w, w)), errors="coerce")
            marks = marks.fillna(-1)
        times = marks.astype(float).fillna(0).to_numpy()
        if (bad := (times < 0) | (times != np.round(times)) | (times > len(times))).any():
            raise GeoacsError(
                f'{self.source}: column "{column}" holds {listed(self.frame[column][bad].unique())}. '
                f"Mark each {kind} unit with 1, and the others with 0 or nothing."
            )
        return np.repeat(np.arange(len(times)), times.astype(int))
