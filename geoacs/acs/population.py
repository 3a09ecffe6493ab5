"""The population of an adaptive sample: a frame's units, and the ways in which they are drawn and added."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.designs import Design, choose_designs
from geoacs.acs.specification import Sampling
from geoacs.acs.trigger import Trigger
from geoacs.acs.visited import as_plots
from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import whole
from geoacs.core.errors import GeoacsError, counted, listed, together, warn
from geoacs.core.origin import origin_of, source_of
from geoacs.core.spelling import flag_of
from geoacs.options.acs import DRAW
from geoacs.sampling.initial import InitialDesign, choose_initial_design
from geoacs.sampling.stopping import StoppingRule
from geoacs.spatial.contact.neighbours import Neighbours
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column
from geoacs.tables.ids import guess_id, locate, unit_ids

_MARKS = {"true": 1, "yes": 1, "x": 1, "false": 0, "no": 0, "": 0}
_NEIGHBOURS = {"rook": "rook neighbours", "queen": "queen neighbours", "graph": "the given neighbours"}


class Description(NamedTuple):
    """What a report says of how a population is sampled."""

    growth: str
    """The neighbours, the designs' parameters and any blocks."""
    initial: str
    noun: str
    """What one draw is."""
    biased: bool
    sources: tuple[str, ...]


def design_columns(sampling: Sampling) -> dict[str, str]:
    """The columns that the sampling relies on, by their flags."""
    draw = sampling.draw
    columns = {"--size": draw.size, "--strata": draw.strata, "--within": sampling.growth.within}
    columns |= {"--known": sampling.known, "--primary": draw.primary, "--prior": draw.prior}
    return {flag: column for flag, column in columns.items() if column}


class Population:
    """The units of a frame, as they are sampled: their ids, neighbours, designs and initial design.

    ``size`` is N. The frame of a ``stored`` survey holds fieldwork, so its faults get warnings instead of refusals.
    """

    def __init__(
        self, frame: gpd.GeoDataFrame, sampling: Sampling, size: int | None = None, *, stored: bool = False
    ) -> None:
        self.sampling, self.id, self.growth = sampling, sampling.id, sampling.growth
        self.intake = Intake.of_map(frame, "units", sampling.missing, lenient=stored)
        self.frame: gpd.GeoDataFrame = self.intake.table
        self.source, columns, rows = source_of(self.frame), design_columns(sampling), len(self.frame)
        together(lambda flag: self.intake.column(columns[flag], flag), columns)
        self.size = rows if size is None else whole("population_size", size, most=2**53)
        self.is_partial, raster = self.size > rows, origin_of(self.frame).raster
        if self.size < rows:
            raise GeoacsError(
                f"{self.source} has {counted(rows, 'row')}, but --population-size is {self.size:,}. Give the "
                "number of all units in the study area, visited or not."
            )
        for flag in ("--strata", "--size", "--primary"):
            if flag in columns:
                self.require_whole(flag)
        if sampling.draw.draw == "spread":
            self.require_whole("--draw spread")
        if not self.is_partial and raster and (absent := int(np.prod(raster.shape)) - rows):
            warn(
                f"{self.source}: its {counted(absent, 'cell')} of nodata are not part of the population. If they "
                "are units that were not visited, the estimates are wrong: set them to 0, which counts only if reached."
            )

    @classmethod
    def of(cls, frame: gpd.GeoDataFrame, **keywords: Any) -> "Population":
        """With the defaults of `geoacs.acs.draw`, but for these keywords."""
        return cls(frame, Sampling.of(DRAW.keywords | keywords))

    def require_whole(self, flag: str) -> None:
        """Refuse an option that needs every unit, if the frame holds only the plots visited."""
        if self.is_partial:
            raise GeoacsError(
                f"There is no estimator for --population-size with {flag}, which needs its column for "
                "every unit. Give a map of all units, with empty values for those not visited."
            )

    def add_column(self, name: str, values: FloatArray | IntArray) -> None:
        """Add what the design needs to the frame. The caller's own table is not changed."""
        self.frame = self.frame.copy(deep=False)
        self.frame[name] = values
        self.intake = replace(self.intake, table=self.frame)

    @cached_property
    def ids(self) -> pd.Index:
        ids = unit_ids(self.frame, self.id)
        if self.id is not None:
            note_column(self.frame, str(ids.name), "the id")
        return ids

    @cached_property
    def plots(self) -> gpd.GeoDataFrame:
        """The frame; if it holds only the plots visited, with points on a grid as its cells."""
        return as_plots(self.frame) if self.is_partial else self.frame

    @cached_property
    def neighbourhood(self) -> Neighbours:
        rule = self.growth.neighbours
        neighbourhood = Neighbours(self.plots, getattr(rule, "graph", rule), ids=self.ids)
        some = np.unique(np.linspace(0, len(self.frame) - 1, 50).astype(int))
        if not self.is_partial and not len(neighbourhood.links(some)[0]):
            warn(
                f"{self.source}: none of {counted(len(some), 'unit')} across the map has a neighbour, so the sample "
                "will hardly grow. If gaps part the units, give --neighbours a distance that spans them."
            )
        return neighbourhood

    @cached_property
    def initial_design(self) -> InitialDesign:
        return choose_initial_design(self.intake, self.ids, self.sampling.draw, self.size)

    @cached_property
    def known(self) -> IntArray:
        """The units that are visited whatever is drawn."""
        if (column := self.sampling.known) is None:
            return np.empty(0, dtype=np.intp)
        if not len(units := np.unique(self.marked_units(column, "known"))):
            raise GeoacsError(
                f'{self.source}: column "{column}" marks no unit. Mark some with 1, or leave out --known.'
            )
        return units

    def stopping_rule(
        self, n: int | None, until_found: int | None = None, budget: int | None = None
    ) -> StoppingRule | None:
        """The rule of at least ``n`` draws, if one is asked for."""
        if until_found is None and budget is None:
            return None
        rule = StoppingRule.of(n, until_found, budget, self.size, self.source)
        if not self.initial_design.can_stop:
            raise GeoacsError(
                f"There is no unbiased estimator for {rule.flags} with {flag_of(self.initial_design.parameters[0])}. "
                "A stopping rule needs a simple random order of the units, or of the primary units."
            )
        return rule

    def designs(self, names: Sequence[str], condition: Trigger | str, unbiased_for: str = "") -> list[Design]:
        """The named designs under one condition, which tests what its `Trigger.read` gives.

        A biased design is refused if there is a flag that it would have to be ``unbiased_for``.
        """
        trigger = Trigger.of(condition, ["value"], self.frame) if isinstance(condition, str) else condition
        kinds, within = choose_designs(names, self.growth), self.growth.within
        flag = (
            "--known" if self.sampling.known else "--primary" if self.sampling.draw.primary else unbiased_for
        )
        for kind in kinds:
            self._refuse_misfit(kind, trigger, flag)
        blocks = None if within is None else self.intake.groups(within, "--within")[0]
        return [kind(trigger.rule, self.neighbourhood, blocks, self.growth) for kind in kinds]

    def _refuse_misfit(self, kind: type[Design], trigger: Trigger, unbiased_for: str) -> None:
        if kind.bias and unbiased_for:
            raise GeoacsError(
                f"There is no unbiased estimator for --design {kind.name} with {unbiased_for}: "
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
        """The sampling in words, with these designs."""
        neighbours, within = self.growth.neighbours, self.growth.within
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


def needing_no_bias(until_found: object, budget: int | None, ceiling: object = None) -> str:
    """The first flag given of those that rely on an unbiased design."""
    given = {"--until-found": until_found, "--budget": budget, "--ceiling": ceiling}
    return next((flag for flag, option in given.items() if option is not None), "")
