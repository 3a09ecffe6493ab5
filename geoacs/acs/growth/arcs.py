"""Arcs between units: steps to neighbours, and jumps over them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray

_NO_UNIT = -1


class Neighbourhood(Protocol):
    """What a design needs to know of the map."""

    def links(self, units: IntArray) -> tuple[IntArray, IntArray]: ...

    def centres(self, units: IntArray) -> FloatArray: ...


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


def steps(neighbourhood: Neighbourhood, units: IntArray) -> Arcs:
    """Arcs to each unit's neighbours."""
    if not len(units):
        return Arcs.join([])
    tail, head = neighbourhood.links(units)
    return Arcs(tail, head, np.full(len(tail), _NO_UNIT))


def jumps(neighbourhood: Neighbourhood, units: IntArray) -> Arcs:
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


def _straight_on(neighbourhood: Neighbourhood, units: IntArray) -> Arcs:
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
    start, middle, end = (neighbourhood.centres(involved) @ [1, 1j])[place.reshape(3, -1)]
    turn = np.abs(np.angle((end - middle) * np.conj(middle - start)))
    least = pd.Series(turn).groupby(i * base + j).transform("min").to_numpy()
    # Ties are all kept, so that row order cannot matter. A turn of exactly 45° is left out: at the rim
    # of a grid with queen neighbours it would be a knight's move.
    slack = 1e-6
    return Arcs(i, k, j).take((turn <= least + slack) & (turn < np.pi / 4 - slack))
