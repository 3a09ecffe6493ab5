"""The sums ``Σ_j ρ_ij w_j`` over all units, with ``ρ = exp(−3 d / range)``, without the matrix of ρ.

`MeshSums` is quick and approximate, for the search. `exact_sums` gives about eleven digits, for its finish.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import fft, ndimage, sparse
from scipy.spatial.distance import cdist

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.work import side_by_side
from geoacs.kriging.variogram import exponential_correlation
from geoacs.tables.groups import members_of

_REACH = 4.0  # in ranges; beyond it ρ is below 0.00001
_SIDES = (16, 32, 64, 128, 256, 512)
_FEW_PAIRS = 40_000
_ORDER = 12
_NODES = chebpts1(_ORDER)
_TO_LAGRANGE = np.linalg.inv(chebvander(_NODES, _ORDER - 1)).T
_LEAF = 256
_MOST_COLUMNS = 128  # at once
_HORIZON = 13.0  # in ranges; beyond it ρ is below 1e-16


def sorted_by(first: FloatArray, *others: FloatArray) -> IntArray:
    """The stable order of rows by these keys. The others are sorted only where the first has ties.

    >>> sorted_by(np.array([2.0, 1, 2]), np.array([5.0, 9, 4]))
    array([1, 2, 0])
    """
    order = np.argsort(first)
    repeats = np.diff(first.take(order)) == 0
    tied = np.r_[repeats, False] | np.r_[False, repeats]
    rows = np.sort(order[tied])
    order[tied] = rows[np.lexsort([key[rows] for key in (*others[::-1], first)])]
    return order


class _Part(NamedTuple):
    targets: IntArray
    sources: IntArray
    operator: "_Mesh | FloatArray"
    sign: int = 1


class MeshSums:
    """The sums by convolution on meshes, misjudging about ``tolerance`` of all pairs or fewer.

    The map is halved until each part can have a mesh that is fine enough, so towns far apart get a mesh
    each and lone farms are paired directly. Towns within reach of each other share a coarse mesh, and
    each has a fine one for its own pairs. Units at one address are paired exactly.
    """

    def __init__(self, xy: FloatArray, range_: float, tolerance: float) -> None:
        order = sorted_by(*xy.T)
        x, y = (along.take(order) for along in xy.T)
        is_new = np.r_[True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])]
        self._address, starts = np.empty_like(order), np.r_[np.flatnonzero(is_new), len(xy)]
        self._address[order] = np.cumsum(is_new) - 1
        self._xy, self._share = np.c_[x[is_new], y[is_new]], np.diff(starts) / len(xy)
        self._gather = sparse.csr_array((np.ones(len(xy)), order, starts), (len(self._xy), len(xy)))
        self._shared = not is_new.all() or bool(np.any(np.diff(self._address) < 0))
        self._range, self._tolerance = range_, tolerance
        self._parts = list(self._divide(np.arange(len(self._xy)), np.empty(0, dtype=int)))

    def __call__(self, weights: FloatArray) -> FloatArray:
        if self._shared:
            weights = self._gather @ weights
        if len(self._parts) == 1:
            sums = self._parts[0].operator @ weights
        else:
            sums = np.zeros_like(weights)
            for targets, sources, operator, sign in self._parts:
                sums[targets] += sign * (operator @ weights[sources])
        return sums[self._address] if self._shared else sums

    def of_few(self, rows: IntArray, weights: FloatArray) -> FloatArray:
        """The sums, transposed, of weights that are 0 outside a few ``rows``. That saves spreading the rest."""
        if len(self._parts) == 1 and isinstance(mesh := self._parts[0].operator, _Mesh):
            sums = mesh.of_few(self._address[rows], weights)
            return sums.take(self._address, axis=1) if self._shared else sums
        every = np.zeros((len(self._address), weights.shape[1]))
        every[rows] = weights
        return self(every).T

    def _divide(self, targets: IntArray, around: IntArray) -> Iterator[_Part]:
        """Parts that add up to the sums at the targets, over themselves and the units around them."""
        low, high = self._xy[targets].min(axis=0), self._xy[targets].max(axis=0)
        reach = _REACH * self._range
        near = np.all((self._xy[around] >= low - reach) & (self._xy[around] <= high + reach), axis=1)
        sources = np.concatenate([targets, around[near]])
        xy = self._xy[sources]
        if len(targets) * len(sources) <= _FEW_PAIRS or len(targets) == 1:
            yield _Part(targets, sources, exponential_correlation(cdist(xy[: len(targets)], xy), self._range))
            return

        divisible = (high - low).max() > reach
        origin, extent = xy.min(axis=0), np.ptp(xy, axis=0).max()
        for side in _SIDES:
            if divisible and side**2 > max(16 * len(sources), 1024):
                break
            step = extent / side
            cell = ((xy - origin) / step).astype(int) @ [side + 1, 1]
            # The share of the frame in each cell, times how far ρ varies across a cell.
            error = np.bincount(cell, self._share[sources], (side + 1) ** 2) * min(
                1, step / min(self._range, extent)
            )
            crowds: list[IntArray] | None = []
            if np.average(error[cell[: len(targets)]], weights=self._share[targets]) > self._tolerance:
                crowds = None if divisible or side < 128 else _crowds(error > self._tolerance, cell, side)
            if crowds is not None or (side == _SIDES[-1] and not divisible):
                yield _Part(targets, sources, _Mesh(xy, len(targets), origin, step, self._range))
                for crowd in crowds or ():
                    yield from self._refine(sources[crowd], int(np.sum(crowd < len(targets))), origin, step)
                return

        axis = np.argmax(high - low)
        first = self._xy[targets, axis] <= (low[axis] + high[axis]) / 2
        for half in (first, ~first):
            yield from self._divide(targets[half], np.concatenate([targets[~half], around[near]]))

    def _refine(self, crowd: IntArray, targets: int, origin: FloatArray, step: float) -> Iterator[_Part]:
        """Take back what a coarse mesh made of the pairs within a crowd, and do them again."""
        if targets and len(crowd) > 1:
            yield _Part(
                crowd[:targets], crowd, _Mesh(self._xy[crowd], targets, origin, step, self._range), -1
            )
            yield from self._divide(crowd[:targets], crowd[targets:])


def _crowds(crowded: BoolArray, cell: IntArray, side: int) -> list[IntArray] | None:
    """The units in each patch of crowded cells; None if a patch is so wide that a finer mesh is simpler."""
    patches, _ = ndimage.label(ndimage.maximum_filter(crowded.reshape(side + 1, side + 1), 3))
    if any(span.stop - span.start > side // 4 for box in ndimage.find_objects(patches) for span in box):
        return None
    return members_of(patches.ravel()[cell])[1:]


class _Mesh:
    """Spreads weights bilinearly onto a mesh, convolves them with ρ, and reads the first ``targets`` back."""

    def __init__(self, xy: FloatArray, targets: int, origin: FloatArray, step: float, range_: float) -> None:
        within, corner = np.modf((xy - origin) / step)
        corner -= corner.min(axis=0)
        rows, columns = self._shape = tuple(corner.max(axis=0).astype(int) + 2)
        u, v = within.T
        shares = np.c_[(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v]
        nodes = ((corner @ [columns, 1])[:, None] + [0, 1, columns, columns + 1]).astype(np.int32)
        starts = np.arange(0, nodes.size + 1, 4, dtype=np.int32)
        read = sparse.csr_array((shares.ravel(), nodes.ravel(), starts), (len(xy), rows * columns))
        self._nodes, self._shares = read.indices.reshape(-1, 4), read.data.reshape(-1, 4)
        self._spread, self._read = read.T, read if targets == len(xy) else read[:targets]

        reach = int(min(_REACH * range_ / step, max(self._shape))) + 1
        self._padded = tuple(fft.next_fast_len(n + min(n, reach), real=True) for n in self._shape)
        down, across = (np.minimum(np.arange(n), n - np.arange(n)) * step for n in self._padded)
        self._kernel = fft.rfft2(exponential_correlation(np.hypot(down[:, None], across), range_)).real

        # The mesh blurs a unit's correlation with itself, which should be 1.
        offsets = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * step
        own = shares[:targets]
        self._own = 1 - np.einsum(
            "ij,ij->i", own @ exponential_correlation(cdist(offsets, offsets), range_), own
        )

    def __matmul__(self, weights: FloatArray) -> FloatArray:
        sums = self._read @ self._convolved((self._spread @ weights).T).T
        sums += self._own[:, None] * weights[: len(sums)]
        return sums

    def of_few(self, rows: IntArray, weights: FloatArray) -> FloatArray:
        """`MeshSums.of_few`, where every unit is a target. A row may repeat."""
        columns, size = np.arange(weights.shape[1]), self._spread.shape[0]
        nodes = self._nodes[rows, :, None] + size * columns
        spread = np.bincount(
            nodes.ravel(), (self._shares[rows, :, None] * weights[:, None]).ravel(), size * len(columns)
        )
        sums = np.array([self._read @ mesh for mesh in self._convolved(spread.astype(float, copy=False))])
        np.add.at(sums, (columns, rows[:, None]), self._own[rows, None] * weights)
        return sums

    def _convolved(self, meshes: FloatArray) -> FloatArray:
        """One axis at a time, to skip the rows that are only padding."""
        (rows, columns), (tall, wide) = self._shape, self._padded
        spectrum = fft.fft(fft.rfft(meshes.reshape(-1, rows, columns), wide), tall, axis=1)
        spectrum *= self._kernel
        smooth = fft.irfft(fft.ifft(spectrum, axis=1, overwrite_x=True)[:, :rows], wide)
        return smooth[:, :, :columns].reshape(len(smooth), -1)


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
    """The sums for each column of ``weights``, to about eleven digits, from a fraction of the pairs.

    Seen from far enough away, ρ is so smooth across a box that a polynomial gives it. So the box's Chebyshev nodes
    stand in for its units, however many they are. Only units in neighbouring boxes are paired one by one.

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
        both = even[side] + odd[side]
        sums[order[box.rows]] += box.shares().T @ both if by_nodes else both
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
