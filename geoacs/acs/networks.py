"""Growing a sample along a design's arcs, and the networks that the arcs form."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from geoacs.acs.designs import Arcs, Design
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.sampling.initial_draws import Draws

# A wave has a fixed cost, so past this many it is cheaper to find every remaining arc at once.
_WAVES = 8


@dataclass(frozen=True)
class Networks:
    """The strongly connected components of the arcs. A unit without arcs is a network of one.

    Attributes
    ----------
    label
        The network of each unit.
    meets
        Whether each unit meets the condition.
    arcs
        The arcs between units.
    skips
        The jumps whose skipped unit joins the network. Most designs have none.
    known
        The units that are visited whatever is drawn.
    """

    label: IntArray
    meets: BoolArray
    arcs: Arcs
    skips: Arcs
    known: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    @classmethod
    def of(cls, design: Design, arcs: Arcs, values: FloatArray, known: IntArray | None = None) -> "Networks":
        _, label = connected_components(_matrix(arcs.tail, arcs.head, len(values)), connection="strong")
        known = arcs.tail[:0] if known is None else known
        return cls(label, design.condition(values), arcs, design.skips(arcs, label), known)

    @classmethod
    def of_population(cls, design: Design, values: FloatArray, known: IntArray | None = None) -> "Networks":
        """All the networks of a map whose values are all known."""
        return cls.of(design, design.arcs(np.arange(len(values)), values), values, known)

    @cached_property
    def sizes(self) -> IntArray:
        """``m_k``, without skipped units."""
        return np.bincount(self.label)

    @cached_property
    def members(self) -> sparse.csr_array:
        """Networks × units: the units that reveal each network when they are drawn."""
        units = np.arange(len(self.label))
        return sparse.csr_array((np.ones(len(units)), (self.label, units)))

    @cached_property
    def counted(self) -> sparse.csr_array:
        """Networks × units: the units that the estimators count in each network, skipped ones too."""
        if not len(self.skips.tail):
            return self.members
        network, unit, _ = self._interpolate(np.zeros(len(self.label)))
        return self.members + sparse.csr_array((np.ones(len(unit)), (network, unit)), self.members.shape)

    @cached_property
    def leads_to(self) -> sparse.csr_array:
        """Networks × networks: whether an arc runs from one to another."""
        tail, head = self.label[self.arcs.tail], self.label[self.arcs.head]
        return _matrix(tail[tail != head], head[tail != head], len(self.sizes))

    @cached_property
    def rich(self) -> BoolArray:
        """Whether each network meets the condition."""
        return np.bincount(self.label, self.meets) > 0

    @cached_property
    def reveals(self) -> sparse.csr_array:
        """Networks × networks: whether drawing one puts the other in the final sample."""
        onward = self.leads_to
        while (further := onward + onward @ onward).nnz > onward.nnz:
            onward = further
        return onward + sparse.eye_array(len(self.sizes), dtype=bool, format="csr")

    @cached_property
    def certain(self) -> BoolArray:
        """Whether each network holds a known unit, and so has probability 1."""
        return np.bincount(self.label[self.known], minlength=len(self.sizes)) > 0

    @cached_property
    def finds(self) -> BoolArray:
        """Whether each network meets the condition, and was not known."""
        return self.rich & ~self.certain

    @cached_property
    def always_seen(self) -> BoolArray:
        """Whether the known units lead to each network."""
        return self.certain @ self.reveals if len(self.known) else self.certain

    def touched_by(self, draws: Draws) -> sparse.csr_array:
        """Things that can be drawn × networks: whether one hits the other."""
        return sparse.csr_array(draws.by_draw(self.members.T), dtype=bool)

    @cached_property
    def edge_units(self) -> BoolArray:
        """Whether each unit fails the condition and has an arc into it."""
        return (np.bincount(self.arcs.head, minlength=len(self.label)) > 0) & ~self.meets

    def totals(self, values: FloatArray) -> FloatArray:
        """``y*_k``, the total of each network."""
        network, _, guess = self._interpolate(values)
        return self.members @ values + np.bincount(network, guess, len(self.sizes))

    def _interpolate(self, values: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        """Each network's skipped units, once each, with the average of the units on either side."""
        tail, head, over = self.skips
        key = self.label[tail].astype(np.int64) * len(self.label) + over
        _, first, pair = np.unique(key, return_index=True, return_inverse=True)
        guess = np.bincount(pair, (values[tail] + values[head]) / 2) / np.bincount(pair)
        network, unit = self.label[tail[first]], over[first]
        outside = self.label[unit] != network
        return network[outside], unit[outside], guess[outside]


def grow(
    design: Design, initial: IntArray, values: FloatArray, known: IntArray | None = None
) -> tuple[BoolArray, Networks]:
    """The final sample, which is all that the initial and ``known`` units lead to, and its networks.

    Growth stops at a unit with no value. Values outside the final sample have no effect.
    """
    size = len(values)
    final = np.zeros(size, dtype=bool)
    wave, parts = np.unique(initial if known is None else np.r_[initial, known]), []
    for _ in range(_WAVES):
        final[wave] = True
        parts.append(design.arcs(wave, values))
        wave = np.unique(parts[-1].head[~final[parts[-1].head]])
    if len(wave):
        rest = design.arcs(np.flatnonzero(~final), values)
        # One search from an extra unit that leads to the whole wave.
        graph = _matrix(np.r_[rest.tail, np.full(len(wave), size)], np.r_[rest.head, wave], size + 1)
        final[breadth_first_order(graph, size, return_predecessors=False)[1:]] = True
        parts.append(rest.take(final[rest.tail]))
    return final, Networks.of(design, Arcs.join(parts), np.where(final, values, np.nan), known)


def _matrix(tail: IntArray, head: IntArray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(tail), dtype=bool), (tail, head)), shape=(size, size))
