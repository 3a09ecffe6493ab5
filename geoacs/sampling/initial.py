"""Initial designs: the ways in which the first units of an adaptive sample are drawn from a frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import finite, one_of, whole
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.core.specification import Specification
from geoacs.core.spelling import flag_of
from geoacs.sampling.allocation import allocate
from geoacs.sampling.initial_draws import Draws, IndependentDraws, PrimaryDraws, StratifiedDraws
from geoacs.sampling.spread import SpreadDraws
from geoacs.spatial.curve import along_curve
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import numbers
from geoacs.tables.ids import locate

UNIMPROVED = ("srs", "ht", "hh")
PRIOR_SHARE = 2 / 3
ORDER_COLUMN = "spread_order"
"""A survey stores each unit's place along the curve here, so that its zones outlast an edit of the map."""
_RAO_BLACKWELL = ("ht-rb", "ht-edge", "hh-rb", "hh-edge", "hh-networks")
_WITH_REPLACEMENT = (*UNIMPROVED, "ht-rb", "hh-rb")
_INITIAL_DESIGNS: list[type["InitialDesign"]] = []


@dataclass(frozen=True, kw_only=True)
class Draw(Specification):
    """The options that choose an initial design."""

    strata: str | None
    size: str | None
    replace: bool
    primary: str | None
    prior: str | None
    """The column that has a prior for every unit."""
    prior_share: float | None
    draw: str | None


class InitialDesign(ABC):
    """A way to draw from one frame. A subclass is chosen when the options in its ``parameters`` are given."""

    parameters: ClassVar[tuple[str, ...]]
    wording: ClassVar[str]
    implies: ClassVar[tuple[str, ...]] = ()
    """Options that may be given too, since they say nothing new."""
    sources: ClassVar[tuple[str, ...]] = ()
    """The works to cite for it, besides those for adaptive sampling as a whole."""
    can_stop: ClassVar[bool] = False
    """Whether every order of its draws is equally likely, which a stopping rule relies on."""
    repeats: ClassVar[bool] = False
    noun: ClassVar[str] = "unit"
    """What one draw is."""

    def __init_subclass__(cls) -> None:
        _INITIAL_DESIGNS.append(cls)

    def __init__(self, intake: Intake, ids: pd.Index, draw: Draw, population_size: int) -> None:
        self.intake, self.ids, self.source = intake, ids, source_of(intake.table)
        self.draw, self.population_size = draw, population_size

    @property
    def description(self) -> str:
        """How the units are drawn, for a report."""
        return self.wording.format(draw=self.draw, choices=self.choices)

    @property
    def estimators(self) -> tuple[str, ...]:
        """The estimators that are valid after it. Each has a ratio version too."""
        return UNIMPROVED

    @property
    def choices(self) -> int:
        """How many things there are to draw, with any units that the frame leaves out."""
        return len(self.names) + self.population_size - len(self.ids)

    @property
    def names(self) -> pd.Index:
        """The name of each thing that can be drawn."""
        return self.ids

    def units_named(self, names: Sequence[Any], find: Callable[[Sequence[Any]], IntArray]) -> IntArray:
        """The units of a sample that is given by these names. ``find`` looks them up as the ids of units."""
        return find(names)

    def of_size(self, n: int) -> Draws:
        """The draws of a sample that is still to be drawn."""
        n = whole("n", n)
        if n > self.choices:
            raise GeoacsError(
                f"{self.source}: --n is {n:,}, but there are only {counted(self.choices, self.noun)}. "
                "Choose a smaller --n."
            )
        return self._of_size(n)

    def of_sample(self, units: IntArray) -> tuple[Draws, IntArray]:
        """The draws that gave these units, and the sample as a row of their batches."""
        if not len(units):
            raise GeoacsError(f"{self.source}: the initial sample is empty. Name or mark at least one unit.")
        if not self.repeats and len(again := np.flatnonzero(np.bincount(units) > 1)):
            raise GeoacsError(
                f"{self.source}: the initial sample repeats {listed(self.ids[again])}. "
                "Give each unit once, or add --replace if they were drawn with replacement."
            )
        return self._of_sample(units)

    @abstractmethod
    def _of_size(self, n: int) -> Draws: ...

    def _of_sample(self, units: IntArray) -> tuple[Draws, IntArray]:
        return self._of_size(len(units)), units


class SimpleRandom(InitialDesign):
    """Every set of ``n`` units is equally likely, which the Rao-Blackwell estimators rely on."""

    parameters = ()
    wording = "simple random"
    estimators = (*UNIMPROVED, *_RAO_BLACKWELL)
    can_stop = True

    def _of_size(self, n: int) -> Draws:
        return StratifiedDraws(np.zeros(len(self.ids), dtype=int), np.array([n]), self.population_size)


class Stratified(InitialDesign):
    """A simple random sample from each stratum. The strata share ``n`` in proportion to their sizes."""

    parameters = ("strata",)
    sources = ("Thompson 1991",)
    wording = "stratified by {draw.strata}"

    @property
    def estimators(self) -> tuple[str, ...]:
        return SimpleRandom.estimators if len(self._strata[1]) == 1 else UNIMPROVED

    def _of_size(self, n: int) -> Draws:
        stratum, _ = self._strata
        sizes = np.bincount(stratum)
        if len(sizes) == 1:
            return StratifiedDraws(stratum, np.array([n]))
        if n < (least := np.minimum(sizes, 2).sum()):
            raise GeoacsError(
                f"{self.source}: --n is {n}, but a variance needs two units from each of the {len(sizes)} "
                f"strata. Choose --n of at least {least}."
            )
        return StratifiedDraws(stratum, allocate(n, sizes, sizes.astype(float)))

    def _of_sample(self, units: IntArray) -> tuple[Draws, IntArray]:
        stratum, names = self._strata
        sample_sizes = np.bincount(stratum[units], minlength=len(names))
        if not sample_sizes.all():
            raise GeoacsError(
                f'{self.source}: the initial sample has no unit where "{self.draw.strata}" is '
                f"{listed(names[sample_sizes == 0])}. Sample every stratum, or merge strata."
            )
        return StratifiedDraws(stratum, sample_sizes), units[np.argsort(stratum[units], kind="stable")]

    @cached_property
    def _strata(self) -> tuple[IntArray, pd.Index]:
        codes, names = self.intake.groups(str(self.draw.strata), "--strata")
        check_cap("strata", len(names), self.source, "Merge strata.")
        return codes, names


class ProportionalToSize(InitialDesign):
    """Draws with replacement, and with probability proportional to a column (PPS)."""

    parameters = ("size",)
    implies = ("replace",)
    estimators, repeats = _WITH_REPLACEMENT, True
    sources = ("Félix-Medina 2000",)
    wording = "with replacement, in proportion to {draw.size}"

    def _of_size(self, n: int) -> Draws:
        return IndependentDraws(self._probabilities, n)

    @cached_property
    def _probabilities(self) -> FloatArray:
        column = str(self.draw.size)
        sizes = self.intake.numbers(column, "--size", required=True)
        if (sizes <= 0).any():
            raise GeoacsError(
                f'{self.source}: "{column}" is not above 0 for {listed(self.ids[sizes <= 0])}, which '
                "could then never be drawn. Give every unit a positive size."
            )
        return sizes / sizes.sum()


class WithReplacement(InitialDesign):
    """Draws with replacement and equal probabilities."""

    parameters = ("replace",)
    wording = "with replacement"
    estimators, repeats = _WITH_REPLACEMENT, True
    sources = ("Félix-Medina 2000",)

    def _of_size(self, n: int) -> Draws:
        return IndependentDraws(np.full(len(self.ids), 1 / self.population_size), n, self.population_size)


class Primary(InitialDesign):
    """A simple random sample of primary units, such as transects or strips."""

    parameters = ("primary",)
    sources = ("Thompson 1991b",)
    can_stop = True
    noun = "primary unit"
    wording = "simple random from the {choices:,} in column {draw.primary}"

    @property
    def names(self) -> pd.Index:
        return self.groups[1]

    @cached_property
    def groups(self) -> tuple[IntArray, pd.Index]:
        """Each unit's primary unit, and their names."""
        return self.intake.groups(str(self.draw.primary), "--primary")

    def units_named(self, names: Sequence[Any], find: Callable[[Sequence[Any]], IntArray]) -> IntArray:
        """Ids of units if they make up whole primary units, or else names of primary units."""
        primary, groups = self.groups
        column, units = self.draw.primary, None
        with suppress(GeoacsError):
            units = find(names)
            if not len(self._partly_held(units)):
                return units
        try:
            sample = locate(groups.rename(column), names, source=self.source)
        except GeoacsError:
            if units is not None:
                return units
            raise GeoacsError(
                f'{self.source}: --initial is {listed(names)}. Give names from column "{column}", such as '
                f"{listed(groups[:2])}, each once; or the ids of all their units."
            ) from None
        if units is not None:
            warn(f'{self.source}: --initial is read as names in column "{column}", not as the ids of units.')
        return PrimaryDraws(primary, len(sample)).units_of(sample)

    def _partly_held(self, units: IntArray) -> pd.Index:
        """The primary units of which some, but not all, are among these units."""
        primary, names = self.groups
        held = np.bincount(primary[units], minlength=len(names))
        return names[(held > 0) & (held < np.bincount(primary))]

    def _of_size(self, n: int) -> Draws:
        return PrimaryDraws(self.groups[0], n)

    def _of_sample(self, units: IntArray) -> tuple[Draws, IntArray]:
        if len(partly := self._partly_held(units)):
            raise GeoacsError(
                f'{self.source}: the initial sample has only some of the units where "{self.draw.primary}" '
                f"is {listed(partly)}. With --primary, each is drawn whole: give all of its units, or its name."
            )
        sample = pd.unique(self.groups[0][units])
        return self._of_size(len(sample)), sample


class Spread(InitialDesign):
    """Two draws from each of ``n / 2`` zones along a Hilbert curve, with equal probabilities."""

    parameters: ClassVar[tuple[str, ...]] = ("draw",)
    implies: ClassVar[tuple[str, ...]] = ("replace",)
    repeats = True
    sources = ("Thompson 1991",)
    wording = "spread over the map"

    @property
    def is_spread(self) -> bool:
        return self.draw.draw != "random"

    @property
    def estimators(self) -> tuple[str, ...]:
        return UNIMPROVED if self.is_spread else _WITH_REPLACEMENT

    @cached_property
    def probabilities(self) -> FloatArray:
        """Each unit's chance at a draw."""
        return np.full(len(self.ids), 1 / len(self.ids))

    @cached_property
    def order(self) -> IntArray:
        """The units along the curve, whatever the order of their rows."""
        table = self.intake.table
        if ORDER_COLUMN in table:
            return np.argsort(numbers(table, ORDER_COLUMN, required=True), kind="stable")
        boxes = shapely.bounds(table.geometry.to_numpy())
        along = along_curve(middles := (boxes[:, :2] + boxes[:, 2:]) / 2)
        order = np.argsort(along)
        return order if np.diff(along[order]).all() else np.lexsort((*middles.T, along))

    @cached_property
    def places(self) -> IntArray:
        """Each unit's place in that order, from 1."""
        places = np.empty_like(self.order)
        places[self.order] = np.arange(1, len(places) + 1)
        return places

    def misplaced(self, n: int) -> list[Draws]:
        """The draws if the probabilities lay a quarter, a half and three quarters of the curve from where they do."""
        along, size = self.probabilities[self.order], len(self.order)
        return [self._draws(np.roll(along, size * part // 4)[self.places - 1], n) for part in (1, 2, 3)]

    def _draws(self, probabilities: FloatArray, n: int) -> Draws:
        if self.is_spread:
            return SpreadDraws(probabilities, self.order, n)
        return IndependentDraws(probabilities, n, guided=True)

    def _of_size(self, n: int) -> Draws:
        return self._draws(self.probabilities, n)

    def _of_sample(self, units: IntArray) -> tuple[Draws, IntArray]:
        if not isinstance(draws := self._of_size(len(units)), SpreadDraws):
            return draws, units
        units = units[np.argsort(self.places[units], kind="stable")]
        if (astray := draws.unit_sizes[units, draws.zone_of_draw] == 0).any():
            raise GeoacsError(
                f"{self.source}: a spread draw cannot have given this initial sample. It takes two units from each "
                f"zone, and {listed(self.ids[units[astray]])} do not fit. List a unit twice if it was drawn twice, "
                "and give the prior that it was drawn with. If the draws were independent, give --draw random."
            )
        return draws, units


class Guided(Spread):
    """Draws with the chance ``p = (1 - s) / N + s · prior / Σ prior``, spread unless they are asked to be random."""

    parameters = ("prior",)
    implies = ("prior_share", "draw", "replace")

    @property
    def description(self) -> str:
        way = self.wording if self.is_spread else "with replacement"
        return f"{way}, with {self.share:.0%} of the chance from the prior"

    @cached_property
    def share(self) -> float:
        share = PRIOR_SHARE if self.draw.prior_share is None else finite("prior_share", self.draw.prior_share)
        if not 0 <= share < 1:
            raise GeoacsError(
                f"--prior-share is {share:g}. It must be 0 or more and below 1, so that every unit keeps a chance."
            )
        return share

    @cached_property
    def prior(self) -> FloatArray:
        prior = numbers(self.intake.table, column := str(self.draw.prior), required=True)
        if prior.min() < 0 or not prior.any():
            raise GeoacsError(
                f'{self.source}: the prior in "{column}" is negative, or 0 everywhere. Undo the edit.'
            )
        return prior

    @cached_property
    def probabilities(self) -> FloatArray:
        prior = self.prior / self.prior.max()
        return (1 - self.share) / len(prior) + self.share * prior / prior.sum()


def choose_initial_design(intake: Intake, ids: pd.Index, draw: Draw, population_size: int) -> InitialDesign:
    """The initial design that the options ask for. A mixture of two is refused."""
    given = [name for name, option in draw.keywords().items() if option not in (None, False)]
    if draw.draw is not None and one_of("draw", draw.draw, ("random", "spread")) == "random":
        given.remove("draw")
    for kind in _INITIAL_DESIGNS:
        if {*kind.parameters} <= {*given} <= {*kind.parameters, *kind.implies}:
            return kind(intake, ids, draw, population_size)
    first, *others = (flag_of(name) for name in given if name != "prior_share")
    raise GeoacsError(
        f"There is no estimator for {first} with {listed(others)}: they are different ways to draw the "
        "initial sample. Choose one of them."
    )
