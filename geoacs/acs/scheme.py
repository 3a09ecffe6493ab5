"""From a frame's columns and the user's options to a design and a start."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.condition import Condition
from geoacs.acs.designs import DESIGNS, Design
from geoacs.acs.starts import Start, Stratified, WithReplacement
from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import finite, one_of, whole
from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.sampling.allocation import allocate
from geoacs.spatial.contact.neighbours import Neighbours
from geoacs.spatial.intake import Intake
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column
from geoacs.tables.ids import guess_id, locate, unit_ids

_MARKS = {"true": 1, "yes": 1, "x": 1, "false": 0, "no": 0, "": 0}


@dataclass(frozen=True)
class Scheme:
    """A frame with the options that estimating, planning and drawing share."""

    frame: gpd.GeoDataFrame
    id: str | None = None
    neighbours: Any = "rook"
    jump_above: float | None = None
    replace: bool = False
    size: str | None = None
    strata: str | None = None
    within: str | None = None
    missing: Missing = None
    stored: bool = False
    intake: Intake = field(init=False)

    def __post_init__(self) -> None:
        intake = Intake.of_map(self.frame, "units", self.missing, lenient=self.stored)
        object.__setattr__(self, "intake", intake)
        object.__setattr__(self, "frame", intake.table)
        if (raster := self.frame.attrs.get("raster")) and (
            absent := np.prod(raster["shape"]) - len(self.frame)
        ):
            warn(
                f"{self.source}: its {counted(absent, 'cell')} of nodata are not part of the population. If they "
                "are units that were not visited, the estimates are wrong: set them to 0, which counts only if reached."
            )
        if self.strata is not None and self.with_replacement:
            raise GeoacsError(
                f"There is no estimator for --strata with {'--size' if self.size else '--replace'}: "
                "a stratified start is drawn with equal chances and without replacement. Choose one of them."
            )

    @property
    def source(self) -> str:
        return source_of(self.frame)

    @property
    def with_replacement(self) -> bool:
        return self.replace or self.size is not None

    @cached_property
    def ids(self) -> pd.Index:
        return unit_ids(self.frame, self.id)

    @cached_property
    def neighbourhood(self) -> Neighbours:
        neighbourhood = Neighbours(self.frame, self.neighbours, ids=self.ids)
        some = np.unique(np.linspace(0, len(self.frame) - 1, 50).astype(int))
        if not len(neighbourhood.links(some)[0]):
            warn(
                f"{self.source}: none of {counted(len(some), 'unit')} across the map has a neighbour, so the sample "
                "will hardly grow. If gaps part the units, give --neighbours a distance that spans them."
            )
        return neighbourhood

    def options(self) -> dict[str, Any]:
        """The options, as they are recorded in a result."""
        named = isinstance(self.neighbours, str | int | float | np.number)
        return {
            "id": self.id,
            "neighbours": self.neighbours if named else "graph",
            **{name: getattr(self, name) for name in ("jump_above", "replace", "size", "strata", "within")},
            "missing": self.missing,
        }

    def designs(self, names: Sequence[str], condition: str, value: str) -> list[Design]:
        """The named designs under one condition."""
        for name in names:
            one_of("design", name, DESIGNS)
        if ("generalised" in names) != (self.jump_above is not None):
            raise GeoacsError(
                "--design generalised and --jump-above go together: a unit jumps if its value is above "
                "that number, and steps otherwise. Give both or neither."
            )
        rule = Condition.parse(condition, value)
        jump_above = None if self.jump_above is None else finite("jump_above", self.jump_above)
        blocks = None if self.within is None else self.intake.groups(self.within, "--within")[0]
        return [
            Design(name, rule, self.neighbourhood, jump_above if name == "generalised" else None, blocks)
            for name in names
        ]

    def start(self, n: int) -> Start:
        """The start of ``n`` draws. Strata share them in proportion to their sizes."""
        n = whole("n", n)
        if n > len(self.frame):
            raise GeoacsError(
                f"{self.source}: --n is {n:,}, but there are only {counted(len(self.frame), 'unit')}. "
                "Choose a smaller --n."
            )
        if self.with_replacement:
            return WithReplacement(self._probabilities, n)
        stratum, _ = self._strata
        sizes = np.bincount(stratum)
        if len(sizes) == 1:
            return Stratified(stratum, np.array([n]))
        if n < (least := np.minimum(sizes, 2).sum()):
            raise GeoacsError(
                f"{self.source}: --n is {n}, but a variance needs two units from each of the {len(sizes)} "
                f"strata. Choose --n of at least {least}."
            )
        return Stratified(stratum, allocate(n, sizes, sizes.astype(float)))

    def start_of(self, initial: IntArray) -> tuple[Start, IntArray]:
        """The start that drew these units, and the units in the order that it expects."""
        if not len(initial):
            raise GeoacsError(f"{self.source}: the initial sample is empty. Name or mark at least one unit.")
        if self.with_replacement:
            return WithReplacement(self._probabilities, len(initial)), initial
        if len(again := np.flatnonzero(np.bincount(initial) > 1)):
            raise GeoacsError(
                f"{self.source}: the initial sample repeats {listed(self.ids[again])}. "
                "Give each unit once, or add --replace if they were drawn with replacement."
            )
        stratum, names = self._strata
        sample_sizes = np.bincount(stratum[initial], minlength=len(names))
        if not sample_sizes.all():
            raise GeoacsError(
                f'{self.source}: the initial sample has no unit where "{self.strata}" is '
                f"{listed(names[sample_sizes == 0])}. Sample every stratum, or merge strata."
            )
        return Stratified(stratum, sample_sizes), initial[np.argsort(stratum[initial], kind="stable")]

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

    @cached_property
    def _strata(self) -> tuple[IntArray, pd.Index]:
        if self.strata is None:
            return np.zeros(len(self.frame), dtype=int), pd.Index([""])
        codes, names = self.intake.groups(self.strata, "--strata")
        check_cap("strata", len(names), self.source, "Merge strata.")
        return codes, names

    @cached_property
    def _probabilities(self) -> FloatArray:
        if self.size is None:
            return np.full(len(self.frame), 1 / len(self.frame))
        sizes = self.intake.numbers(self.size, "--size", required=True)
        if (sizes <= 0).any():
            raise GeoacsError(
                f'{self.source}: "{self.size}" is not above 0 for {listed(self.ids[sizes <= 0])}, which '
                "could then never be drawn. Give every unit a positive size."
            )
        return sizes / sizes.sum()
