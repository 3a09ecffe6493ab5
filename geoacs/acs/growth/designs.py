"""A design is a rule for arcs: which units are visited after one that meets the condition."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from geoacs.acs.growth.arcs import Arcs, Neighbourhood, jumps, steps
from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import finite, one_of
from geoacs.core.errors import GeoacsError
from geoacs.core.spelling import flag_of
from geoacs.tables.conditions import Condition

DESIGNS: dict[str, type["Design"]] = {}
"""Every subclass of `Design`, by name."""
_PARK = ("Park, Kim and Son 2007",)


@dataclass(frozen=True)
class Design(ABC):
    """A design on a map. With ``blocks``, no arc leaves its unit's block."""

    condition: Condition
    neighbourhood: Neighbourhood
    blocks: IntArray | None

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, str]] = {}
    """The options that it needs, each with what it does. The subclass has a field for each."""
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


@dataclass(frozen=True)
class Generalised(Design):
    """Jump from a value above ``jump_above``, and step from the others."""

    jump_above: float

    name = "generalised"
    skips_units = True
    parameters: ClassVar[Mapping[str, str]] = {
        "jump_above": "a unit jumps if its value is above that number, and steps otherwise"
    }
    sources = _PARK

    def __post_init__(self) -> None:
        object.__setattr__(self, "jump_above", finite("jump_above", self.jump_above))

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


def choose_designs(names: Sequence[str], options: Mapping[str, Any]) -> list[type[Design]]:
    """The named designs. A parameter that one lacks is refused, and so is one that none of them takes."""
    chosen = [DESIGNS[one_of("design", name, tuple(DESIGNS))] for name in names]
    needed = {parameter for kind in chosen for parameter in kind.parameters}
    for kind in (*chosen, *DESIGNS.values()):
        for parameter, meaning in kind.parameters.items():
            if (parameter in needed) != (options[parameter] is not None):
                raise GeoacsError(
                    f"--design {kind.name} and {flag_of(parameter)} go together: {meaning}. Give both or neither."
                )
    return chosen
