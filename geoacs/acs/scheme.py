"""From a frame's columns and the user's options to a design and an initial design."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.growth.designs import Design, choose_designs
from geoacs.core.arrays import IntArray
from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.options.acs import SCHEME
from geoacs.sampling.initial import InitialDesign, choose_initial_design
from geoacs.spatial.contact.neighbours import Neighbours
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import find_column
from geoacs.tables.conditions import Condition
from geoacs.tables.ids import guess_id, locate, unit_ids

COLUMN_OPTIONS = tuple(option for option in SCHEME if option.kind == "column")
_MARKS = {"true": 1, "yes": 1, "x": 1, "false": 0, "no": 0, "": 0}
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
        self.options = {option.name: (options or {}).get(option.name, option.default) for option in SCHEME}
        if not isinstance(self.options["neighbours"], str | int | float | np.number):
            self.options["neighbours"] = GivenGraph.of(self.options["neighbours"])
        self.id: str | None = self.options["id"]
        self.intake = Intake.of_map(frame, "units", self.options["missing"], lenient=stored)
        self.frame: gpd.GeoDataFrame = self.intake.table
        self.source = source_of(self.frame)
        if (raster := self.frame.attrs.get("raster")) and (
            absent := np.prod(raster["shape"]) - len(self.frame)
        ):
            warn(
                f"{self.source}: its {counted(absent, 'cell')} of nodata are not part of the population. If they "
                "are units that were not visited, the estimates are wrong: set them to 0, which counts only if reached."
            )

    @cached_property
    def ids(self) -> pd.Index:
        return unit_ids(self.frame, self.id)

    @cached_property
    def neighbourhood(self) -> Neighbours:
        rule = self.options["neighbours"]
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
        return choose_initial_design(self.intake, self.ids, self.options)

    def designs(self, names: Sequence[str], condition: str, value: str) -> list[Design]:
        """The named designs under one condition."""
        kinds, rule = choose_designs(names, self.options), Condition.parse(condition)
        if rule.word is not None or (rule.column or value).casefold() != value.casefold():
            raise GeoacsError(f'The condition "{condition}" must compare the value with a number.')
        rule = Condition(rule.sign, rule.threshold)
        within = self.options["within"]
        blocks = None if within is None else self.intake.groups(within, "--within")[0]
        return [
            kind(rule, self.neighbourhood, blocks, **{name: self.options[name] for name in kind.parameters})
            for kind in kinds
        ]

    def describe(self, designs: Sequence[Design]) -> Description:
        """The scheme in words, as these designs use it."""
        neighbours, within = self.options["neighbours"], self.options["within"]
        growth = [
            _NEIGHBOURS.get(neighbours, f"neighbours within {neighbours}"),
            *(detail for design in designs for detail in design.details),
            *([f"within each {within}"] if within else []),
        ]
        sources = [*self.initial_design.sources, *(source for design in designs for source in design.sources)]
        return Description(
            growth=", ".join(dict.fromkeys(growth)),
            initial=self.initial_design.description,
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

    def marked_units(self, column: str) -> IntArray:
        """The rows marked in a column, each as many times as its mark says."""
        column = find_column(self.frame, column, option="--initial-column")
        marks = self.frame[column]
        if not pd.api.types.is_numeric_dtype(marks):
            words = marks.astype("string").fillna("").str.strip().str.lower()
            marks = pd.to_numeric(words.astype(object).map(lambda w: _MARKS.get(w, w)), errors="coerce")
            marks = marks.fillna(-1)
        times = marks.astype(float).fillna(0).to_numpy()
        if (bad := (times < 0) | (times != np.round(times)) | (times > len(times))).any():
            raise GeoacsError(
                f'{self.source}: column "{column}" holds {listed(self.frame[column][bad].unique())}. '
                "Mark each initial unit with 1, and the others with 0 or nothing."
            )
        return np.repeat(np.arange(len(times)), times.astype(int))
