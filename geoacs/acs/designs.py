"""A design is a rule for arcs: which units are visited after one that meets the condition."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import finite, one_of
from geoacs.core.errors import GeoacsError
from geoacs.core.specification import Specification
from geoacs.core.spelling import flag_of
from geoacs.spatial.contact.neighbours import Neighbours
from geoacs.tables.conditions import Condition

DESIGNS: dict[str, type["Design"]] = {}
"""Every subclass of `Design`, by name."""
_NO_UNIT = -1
_PARK = ("Park, Kim and Son 2007",)


class GivenGraph(str):
    """The word "graph", which files and reports show for a libpysal graph, with the graph that repeats the call."""

    graph: Any


@dataclass(frozen=True, kw_only=True)
class Growth(Specification):
    """The options of the designs."""

    neighbours: Any
    jump_above: float | None
    within: str | None

    def __post_init__(self) -> None:
        if not isinstance(self.neighbours, str | int | float | np.number):
            word = GivenGraph("graph")
            word.graph = self.neighbours
            object.__setattr__(self, "neighbours", word)


class Arcs(NamedTuple):
    """Arcs ``tail → head``. ``over`` is the unit that a jump skips, or -1 for a step."""

    tail: IntArray
    head: IntArray
    over: IntArray

    def take(self, which: np.ndarray) -> "Arcs":
        return Arcs(self.tail[which], self.head[which], self.over[which])

    @classmethod
    def join(cls, parts: Sequence["Arcs"]) -> "Arcs":
        nothing = (np.empty(0, dtype=np.intp),) * 3
        return cls(*(np.concatenate(column) for column in zip(nothing, *parts, strict=True)))


@dataclass(frozen=True)
class Design(ABC):
    """A design on a map. With ``blocks``, no arc leaves its unit's block."""

    condition: Condition
    neighbourhood: Neighbours
    blocks: IntArray | None
    growth: Growth

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, str]] = {}
    """The fields of `Growth` that only it takes, each with what it does."""
    estimators: ClassVar[tuple[str, ...] | None] = None
    """The only estimators that are defined for it, or None if all are."""
    bias: ClassVar[str] = ""
    """Why its estimates are biased, if they are."""
    skips_units: ClassVar[bool] = False
    """Whether it needs units on the map that it does not visit."""
    sources: ClassVar[tuple[str, ...]] = ()
    """The works to cite for it, besides those for adaptive sampling as a whole."""

    def __init_subclass__(cls) -> None:
        DESIGNS[cls.name] = cls

    @property
    def details(self) -> tuple[str, ...]:
        """Its parameters in words, for a report."""
        return ()

    def arcs(self, units: IntArray, values: FloatArray) -> Arcs:
        """The arcs that leave these units. Only the units' own values are looked at."""
        arcs = self.arcs_from(units[self.condition(values[units])], values)
        return arcs if self.blocks is None else arcs.take(self.blocks[arcs.tail] == self.blocks[arcs.head])

    @abstractmethod
    def arcs_from(self, units: IntArray, values: FloatArray) -> Arcs:
        """The design's rule: the arcs from units that meet the condition."""

    def skips(self, arcs: Arcs, label: IntArray) -> Arcs:
        """The jumps whose skipped unit joins the network unvisited. ``label`` is each unit's network."""
        return Arcs.join([])


class Simple(Design):
    """Step to every neighbour (Thompson 1990)."""

    name = "simple"

    def arcs_from(self, units: IntArray, values: FloatArray) -> Arcs:
        return steps(self.neighbourhood, units)


class Jumped(Design):
    """Jump over every neighbour, to the unit beyond it."""

    name = "jumped"
    skips_units = True
    sources = _PARK

    def arcs_from(self, units: IntArray, values: FloatArray) -> Arcs:
        return jumps(self.neighbourhood, units)


class Interpolated(Jumped):
    """Jump, and give a unit that is skipped inside a network the average of those on either side."""

    name = "interpolated"
    estimators = ("hh", "ht")
    bias = "guesses the values of skipped units"

    def skips(self, arcs: Arcs, label: IntArray) -> Arcs:
        return arcs.take(label[arcs.tail] == label[arcs.head])


class Generalised(Design):
    """Jump from a value above ``jump_above``, and step from the others."""

    name = "generalised"
    skips_units = True
    parameters: ClassVar[Mapping[str, str]] = {
        "jump_above": "a unit jumps if its value is above that number, and steps otherwise"
    }
    sources = _PARK

    @cached_property
    def jump_above(self) -> float:
        return finite("jump_above", self.growth.jump_above)

    @property
    def details(self) -> tuple[str, ...]:
        return (f"jumping above {self.jump_above:g}",)

    def arcs_from(self, units: IntArray, values: FloatArray) -> Arcs:
        high = Condition(">", self.jump_above)(values[units])
        return Arcs.join([steps(self.neighbourhood, units[~high]), jumps(self.neighbourhood, units[high])])


class NotAdaptive(Design):
    """Visit the initial units alone: the sample that adapting has to beat."""

    name = "none"
    estimators = ("srs", "srs-ratio")

    def arcs_from(self, units: IntArray, values: FloatArray) -> Arcs:
        return Arcs.join([])


def choose_designs(names: Sequence[str], growth: Growth) -> list[type[Design]]:
    """The named designs. A parameter that one lacks is refused, and so is one that none of them takes."""
    chosen = [DESIGNS[one_of("design", name, tuple(DESIGNS))] for name in names]
    needed = {parameter for kind in chosen for parameter in kind.parameters}
    given = {name for name, option in growth.keywords().items() if option is not None}
    for kind in (*chosen, *DESIGNS.values()):
        for parameter, meaning in kind.parameters.items():
            if (parameter in needed) != (parameter in given):
                raise GeoacsError(
                    f"--design {kind.name} and {flag_of(parameter)} go together: {meaning}. Give both or neither."
                )
    return chosen


def steps(neighbourhood: Neighbours, units: IntArray) -> Arcs:
    """Arcs to each unit's neighbours."""
    if not len(units):
        return Arcs.join([])
    tail, head = neighbourhood.links(units)
    return Arcs(tail, head, np.full(len(tail), _NO_UNIT))


def jumps(neighbourhood: Neighbours, units: IntArray) -> Arcs:
    """Arcs over each neighbour to the unit beyond it (Park, Kim and Son 2007), made symmetric."""
    if not len(units):
        return Arcs.join([])
    near = units
    for _ in range(2):  # any unit within two steps may jump to one of ours
        near = np.union1d(near, neighbourhood.links(near)[1])
    forth = _straight_on(neighbourhood, near)
    both = Arcs.join([forth, Arcs(forth.head, forth.tail, forth.over)])
    both = both.take(np.isin(both.tail, units))
    return both.take(~pd.DataFrame(both._asdict()).duplicated().to_numpy())


def _straight_on(neighbourhood: Neighbours, units: IntArray) -> Arcs:
    """From i over j to the neighbour of j, not adjacent to i, that best continues the line."""
    tail, over = neighbourhood.links(units)
    if not len(tail):
        return Arcs.join([])
    onward = pd.DataFrame(dict(zip(("over", "head"), neighbourhood.links(np.unique(over)), strict=True)))
    paths = pd.DataFrame({"tail": tail, "over": over}).merge(onward)
    i, j, k = (paths[name].to_numpy(dtype=np.int64) for name in ("tail", "over", "head"))
    base = int(k.max(initial=over.max())) + 1
    beyond = (k != i) & ~pd.Index(i * base + k).isin(tail.astype(np.int64) * base + over)
    i, j, k = i[beyond], j[beyond], k[beyond]
    if not len(i):
        return Arcs.join([])

    involved, place = np.unique([i, j, k], return_inverse=True)
    first, middle, end = (neighbourhood.centres(involved) @ [1, 1j])[place.reshape(3, -1)]
    turn = np.abs(np.angle((end - middle) * np.conj(middle - first)))
    least = pd.Series(turn).groupby(i * base + j).transform("min").to_numpy()
    # Ties are all kept, so that row order cannot matter. A turn of exactly 45° is left out: at the rim
    # of a grid with queen neighbours it would be a knight's move.
    slack = 1e-6
    return Arcs(i, k, j).take((turn <= least + slack) & (turn < np.pi / 4 - slack))
