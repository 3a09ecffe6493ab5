"""Sums ``Σ_j ρ_ij w_j`` over all units, with ``ρ = exp(-3 d / range)``, and never the N×N matrix."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.spatial.distance import cdist

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.tables.groups import members_of

_TILE = 384  # a tile of correlations fits the processor's cache
_REACH = 4.0  # in ranges; beyond it ρ is below 0.00001
_SIDES = (16, 32, 64, 128, 256, 512)
_FEW_PAIRS = 40_000


def correlation(distances: FloatArray, range_: float) -> FloatArray:
    """``ρ`` at these distances, which are overwritten."""
    distances *= -3 / range_
    # The floor keeps clear of subnormal numbers, which are a hundred times slower.
    return np.exp(np.maximum(distances, -100, out=distances), out=distances)


def exact_sums(xy: FloatArray, range_: float, weights: FloatArray) -> FloatArray:
    """The sums for each column of ``weights``, from every pair of units.

    >>> exact_sums(np.array([[0.0, 0], [1, 0]]), 3.0, np.array([[1.0], [0]])).ravel().round(4)
    array([1.    , 0.3679])
    """
    tiles = [slice(first, first + _TILE) for first in range(0, len(xy), _TILE)]

    def half(first: int) -> FloatArray:
        sums = np.zeros_like(weights)
        for place in range(first, len(tiles), 2):
            rows = tiles[place]
            for columns in tiles[place:]:
                rho = correlation(cdist(xy[rows], xy[columns]), range_)
                sums[rows] += rho @ weights[columns]
                if columns is not rows:
                    sums[columns] += rho.T @ weights[rows]
        return sums

    # Always two halves, however many cores there are, so that the sums round alike.
    with ThreadPoolExecutor(1) as thread:
        odd = thread.submit(half, 1)
        return half(0) + odd.result()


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
        places, self._address, counts = np.unique(xy @ [1, 1j], return_inverse=True, return_counts=True)
        self._xy, self._share = np.c_[places.real, places.imag], counts / len(xy)
        self._gather = sparse.csr_array((np.ones(len(xy)), (self._address, np.arange(len(xy)))))
        self._shared = len(places) < len(xy) or bool(np.any(np.diff(self._address) < 0))
        self._range, self._tolerance = range_, tolerance
        self._parts = list(self._divide(np.arange(len(places)), np.empty(0, dtype=int)))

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

    def _divide(self, targets: IntArray, around: IntArray) -> Iterator[_Part]:
        """Parts that add up to the sums at the targets, over themselves and the units around them."""
        low, high = self._xy[targets].min(axis=0), self._xy[targets].max(axis=0)
        reach = _REACH * self._range
        near = np.all((self._xy[around] >= low - reach) & (self._xy[around] <= high + reach), axis=1)
        sources = np.concatenate([targets, around[near]])
        xy = self._xy[sources]
        if len(targets) * len(sources) <= _FEW_PAIRS or len(targets) == 1:
            yield _Part(targets, sources, correlation(cdist(xy[: len(targets)], xy), self._range))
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
        self._spread, self._read = read.T, read if targets == len(xy) else read[:targets]

        reach = int(min(_REACH * range_ / step, max(self._shape))) + 1
        self._padded = tuple(fft.next_fast_len(n + min(n, reach), real=True) for n in self._shape)
        down, across = (np.minimum(np.arange(n), n - np.arange(n)) * step for n in self._padded)
        self._kernel = fft.rfft2(correlation(np.hypot(down[:, None], across), range_)).real

        # The mesh blurs a unit's correlation with itself, which should be 1.
        offsets = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * step
        own = shares[:targets]
        self._own = 1 - np.einsum("ij,ij->i", own @ correlation(cdist(offsets, offsets), range_), own)

    def __matmul__(self, weights: FloatArray) -> FloatArray:
        rows, columns = self._shape
        mesh = (self._spread @ weights).T.reshape(-1, rows, columns)
        smooth = fft.irfft2(fft.rfft2(mesh, self._padded) * self._kernel, self._padded)[:, :rows, :columns]
        sums = self._read @ smooth.reshape(len(smooth), -1).T
        sums += self._own[:, None] * weights[: len(sums)]
        return sums
