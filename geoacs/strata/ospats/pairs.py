"""Sums ``Σ_j ρ_ij w_j`` to about eleven digits, from a fraction of the pairs.

Seen from far enough away, ρ is so smooth across a box that a polynomial gives it. So the box's Chebyshev nodes stand
in for its units, however many they are. Only units in neighbouring boxes are paired one by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.work import side_by_side

_ORDER = 12
_NODES = chebpts1(_ORDER)
_TO_LAGRANGE = np.linalg.inv(chebvander(_NODES, _ORDER - 1)).T
_LEAF = 256
_MOST_COLUMNS = 128  # at once
_HORIZON = 13.0  # in ranges; beyond it ρ is below 1e-16


def correlation(distances: FloatArray, range_: float) -> FloatArray:
    """``ρ`` at these distances, which are overwritten."""
    distances *= -3 / range_
    # The floor keeps clear of subnormal numbers, which are a hundred times slower.
    return np.exp(np.maximum(distances, -100, out=distances), out=distances)


@dataclass(frozen=True, eq=False)
class _Box:
    """The units in some ``rows`` of the sorted frame. Lengths are in thirds of the range."""

    rows: slice
    xy: FloatArray
    low: complex
    high: complex
    halves: tuple["_Box", ...]

    @property
    def side(self) -> float:
        return max((self.high - self.low).real, (self.high - self.low).imag)

    def gap(self, other: "_Box") -> float:
        before, after = self.low - other.high, other.low - self.high
        return abs(complex(max(before.real, after.real, 0), max(before.imag, after.imag, 0)))

    def nodes(self) -> FloatArray:
        centre, half = (self.high + self.low) / 2, (self.high - self.low) / 2
        x, y = centre.real + half.real * _NODES, centre.imag + half.imag * _NODES
        return np.column_stack([x.repeat(_ORDER), np.tile(y, _ORDER)])

    def shares(self) -> FloatArray:
        """Nodes × units: the Lagrange polynomials."""
        centre, half = (self.high + self.low) / 2, (self.high - self.low) / 2
        within = (self.xy - [centre.real, centre.imag]) / [half.real or 1, half.imag or 1]
        x, y = _TO_LAGRANGE @ chebvander(within.T, _ORDER - 1).transpose(0, 2, 1)
        return (x[:, None] * y).reshape(_ORDER**2, -1)


_Side = tuple[_Box, bool]
"""A box, and whether its nodes stand in for its units."""


def exact_sums(xy: FloatArray, range_: float, weights: FloatArray) -> FloatArray:
    """The sums for each column of ``weights``.

    >>> exact_sums(np.array([[0.0, 0], [1, 0]]), 3.0, np.array([[1.0], [0]])).ravel().round(4)
    array([1.    , 0.3679])
    """
    if weights.shape[1] > _MOST_COLUMNS:
        return np.hstack([exact_sums(xy, range_, half) for half in np.array_split(weights, 2, axis=1)])
    order = np.arange(len(xy))
    root = _boxed((xy - xy.min(axis=0)) * (3 / range_), order, slice(0, len(xy)))
    pairs, weights = list(_pairs(root, root)), weights[order]
    places, loads = {}, {}
    for side in dict.fromkeys(side for pair in pairs for side in pair):
        box, by_nodes = side
        places[side] = box.nodes() if by_nodes else box.xy
        loads[side] = box.shares() @ weights[box.rows] if by_nodes else weights[box.rows]

    # Always two halves, however many cores there are, so that the sums round alike.
    even, odd = side_by_side(partial(_summed, places, loads), [pairs[::2], pairs[1::2]])
    sums = np.zeros(weights.shape)
    for side in places:
        box, by_nodes = side
        found = even[side] + odd[side]
        sums[order[box.rows]] += box.shares().T @ found if by_nodes else found
    return sums


def _boxed(xy: FloatArray, order: IntArray, rows: slice) -> _Box:
    """The tree of boxes over these rows. ``xy`` and ``order`` are sorted on the way."""
    low, high = xy[rows].min(axis=0), xy[rows].max(axis=0)
    halves: tuple[_Box, ...] = ()
    if rows.stop - rows.start > _LEAF:
        axis = (high - low).argmax()
        along = np.argsort(xy[rows, axis], kind="stable")
        xy[rows], order[rows] = xy[rows][along], order[rows][along]
        # Cutting at the middle keeps boxes square; the limits keep the tree shallow.
        lower = np.searchsorted(xy[rows, axis], (low[axis] + high[axis]) / 2)
        cut = rows.start + int(np.clip(lower, len(along) // 4, len(along) * 3 // 4))
        halves = _boxed(xy, order, slice(rows.start, cut)), _boxed(xy, order, slice(cut, rows.stop))
    return _Box(rows, xy[rows], complex(*low), complex(*high), halves)


def _pairs(first: _Box, second: _Box) -> Iterator[tuple[_Side, _Side]]:
    """Pairs of boxes that hold every pair of these units once."""
    if first is second and first.halves:
        lower, upper = first.halves
        for pair in ((lower, lower), (lower, upper), (upper, upper)):
            yield from _pairs(*pair)
    elif (gap := first.gap(second)) < 3 * _HORIZON:
        near = [box for box in (first, second) if box.side > gap]
        if divisible := [box for box in near if box.halves]:
            wider = max(divisible, key=lambda box: box.side)
            for half in wider.halves:
                yield from _pairs(half, second if wider is first else first)
        else:
            yield _side(first, gap), _side(second, gap)


def _side(box: _Box, gap: float) -> _Side:
    return box, box.side <= gap and len(box.xy) > _ORDER**2


def _summed(
    places: dict[_Side, FloatArray], loads: dict[_Side, FloatArray], pairs: list[tuple[_Side, _Side]]
) -> dict[_Side, FloatArray]:
    sums: dict[_Side, FloatArray] = {side: np.zeros(load.shape) for side, load in loads.items()}
    for first, second in pairs:
        rho = cdist(places[first], places[second])
        if first[0].side + second[0].side > 50:  # exponentials that underflow are slow
            np.minimum(rho, 100, out=rho)
        np.exp(np.negative(rho, out=rho), out=rho)
        sums[first] += rho @ loads[second]
        if first != second:
            sums[second] += rho.T @ loads[first]
    return sums
