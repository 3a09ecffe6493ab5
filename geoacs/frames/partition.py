"""Dividing a map of patches into connected, compact areas of a given size, by recursive bisection.

A patch is the smallest piece of ground that stays whole: a block, a dwelling's Voronoi cell, or some raster cells.
All regions of one depth are cut at once, so the time grows as n log n for n patches.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoacs.core.arrays import BoolArray, FloatArray, IntArray

_DIRECTIONS = 4
_ROUNDS, _PATIENCE = 40, 8
_ROUNDING = 1e-9
_MISFIT_COST = 1e6  # so that no shape is worth a size outside the limits


@dataclass(frozen=True)
class Sizes:
    """The least and the greatest number of households in an area."""

    least: float
    most: float

    @property
    def middle(self) -> float:
        return (self.least + self.most) / 2

    def count(self, size: FloatArray) -> FloatArray:
        """Into how many equal areas each size is best divided.

        >>> Sizes(80, 200).count(np.array([5, 200, 201, 1400]))
        array([ 1.,  1.,  2., 10.])
        """
        fewest = np.maximum(np.ceil(size / self.most - _ROUNDING), 1)
        most = np.floor(size / self.least + _ROUNDING)
        count = np.where(fewest == 1, 1, np.clip(np.rint(size / self.middle), fewest, most))
        # Between two counts that both fail, take the one that fails by less.
        is_nearer_below = (most >= 1) & (size - most * self.most < fewest * self.least - size)
        return np.where(fewest <= most, count, np.where(is_nearer_below, most, fewest))

    def misfit(self, size: FloatArray) -> FloatArray:
        """How far each size lies outside the limits, as a share of the limit that it passes.

        >>> Sizes(80, 200).misfit(np.array([40, 80, 300]))
        array([0.5, 0. , 0.5])
        """
        beyond = np.maximum(1 - size / self.least, size / self.most - 1)
        return np.where(beyond > _ROUNDING, beyond, 0)


@dataclass(frozen=True)
class Patches:
    """Patches with their centres ``xy``, households and ground, and the ``length`` of each border ``i``, ``j``."""

    xy: FloatArray
    size: FloatArray
    area: FloatArray
    i: IntArray
    j: IntArray
    length: FloatArray

    def __len__(self) -> int:
        return len(self.size)

    def among(self, kept: BoolArray, region: IntArray) -> "Patches":
        """The ``kept`` patches, with only the borders inside a region."""
        inner = kept[self.i] & (region[self.i] == region[self.j])
        place = np.cumsum(kept) - 1
        borders = place[self.i[inner]], place[self.j[inner]], self.length[inner]
        return Patches(self.xy[kept], self.size[kept], self.area[kept], *borders)

    def components(self, label: np.ndarray) -> IntArray:
        """The connected parts of the patches that share a label, numbered from 0."""
        inner = label[self.i] == label[self.j]
        links = sparse.coo_array((np.ones(inner.sum()), (self.i[inner], self.j[inner])), (len(self),) * 2)
        return connected_components(links, directed=False)[1].astype(np.int64)


def totals(label: IntArray, values: FloatArray, count: int = 0) -> FloatArray:
    """The sum of the values of each label, for at least ``count`` labels."""
    return np.asarray(np.bincount(label, values, count), dtype=float)


def partition(patches: Patches, sizes: Sizes) -> IntArray:
    """Each patch's area, numbered from 0. An area is connected, and has households unless its island has none."""
    # A patch that is too large cannot be helped, and must not count as several areas.
    patches = replace(patches, size=np.minimum(patches.size, sizes.most))
    islands = patches.components(np.zeros(len(patches), dtype=bool))
    area = _bisected(patches, islands, sizes, turn=0.0)
    # The generator only varies the attempts. Its seed is fixed, so that a map always gives the same areas.
    rng, idle = np.random.default_rng(0), 0
    for _ in range(_ROUNDS):
        if idle == _PATIENCE or (mended := _redrawn(patches, area, sizes, rng)) is None:
            break
        area, idle = mended, idle + 1 if np.array_equal(area, mended) else 0
    return area


def _bisected(patches: Patches, region: IntArray, sizes: Sizes, turn: float) -> IntArray:
    """Cut each connected region in two, and so on, until every part is one area."""
    area, rows, done = np.empty(len(patches), dtype=np.int64), np.arange(len(patches)), 0
    # The slight tilt orders the cells within one row of a raster.
    angles = (np.arange(_DIRECTIONS) + turn) * np.pi / _DIRECTIONS + 1e-5
    orders: list[IntArray] = [
        np.argsort(patches.xy @ [np.cos(angle), np.sin(angle)], kind="stable") for angle in angles
    ]
    while True:
        several = np.bincount(region, patches.size > 0) > 1
        is_open = (several & (sizes.count(totals(region, patches.size)) > 1))[region]
        area[rows[~is_open]] = done + region[~is_open]
        done += len(several)
        if not is_open.any():
            return _renumbered(area)
        place = np.cumsum(is_open) - 1
        patches, rows, region = patches.among(is_open, region), rows[is_open], _renumbered(region[is_open])
        orders = [place[order[is_open[order]]] for order in orders]
        orders = [order[np.argsort(region[order], kind="stable")] for order in orders]
        region = 2 * region + _connected(patches, region, _best_cuts(patches, region, orders, sizes))


def _best_cuts(patches: Patches, region: IntArray, orders: list[IntArray], sizes: Sizes) -> BoolArray:
    """The side of each patch, for the cheapest straight cut of its region in any of the directions.

    A cut of length L leaves the shares a and 1 - a of the ground, and f and 1 - f of the households. It costs
    ``L / (√(a (1 - a)) f (1 - f))``: the first factor is against slivers, and the second keeps the halves even.
    The cost rises as the halves' areas would near a limit, and is prohibitive beyond it.
    """
    counts = np.bincount(region)
    starts, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    total, ground, inhabited = (
        np.bincount(region, each)[owner] for each in (patches.size, patches.area, patches.size > 0)
    )
    positions = np.arange(len(patches))

    def running(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(values)
        return sums - (sums - values)[starts][owner]

    least, side = np.full(len(counts), np.inf), np.zeros(len(patches), dtype=bool)
    for order in orders:
        rank = np.empty_like(order)
        rank[order] = positions
        # A border is cut from when the sweep passes its first patch until it passes its second.
        signed = np.where(rank[patches.i] < rank[patches.j], patches.length, -patches.length)
        change = np.bincount(patches.i, signed, len(rank)) - np.bincount(patches.j, signed, len(rank))
        size = patches.size[order]
        length, before, passed = running(change[order]), running(size), running((size > 0).astype(np.int64))
        a, f = (x.clip(1e-9, 1 - 1e-9) for x in (running(patches.area[order]) / ground, before / total))
        cost = np.abs(length) / (np.sqrt(ground * a * (1 - a)) * f * (1 - f))
        cost = np.log(cost + 1e-12)
        # Only a half of a few areas can be hard to divide.
        for half in (before, total - before):
            few = np.flatnonzero(half < 12 * sizes.most)
            count = sizes.count(half[few])
            each = half[few] / count
            strain = ((each - sizes.middle) / max(sizes.most - sizes.middle, 0.01 * sizes.most)) ** 2
            cost[few] += np.where(count > 1, 0.5, 0.1) * strain.clip(max=1)
            cost[few] += _MISFIT_COST * count * sizes.misfit(each)
        cost[(passed == 0) | (passed == inhabited)] = np.inf
        lowest = np.minimum.reduceat(cost, starts)
        last = np.maximum.reduceat(np.where(cost == lowest[owner], positions, -1), starts)
        side = np.where((lowest < least)[region], rank > last[region], side)
        least = np.minimum(least, lowest)
    return side


def _connected(patches: Patches, region: IntArray, side: BoolArray) -> BoolArray:
    """The sides made connected: each keeps its most populous part, and gives the rest to the other."""
    for own in (False, True):
        part = patches.components(side)
        if part.max() + 1 == 2 * (region.max() + 1):
            break
        member = np.empty(part.max() + 1, dtype=np.int64)
        member[part] = np.arange(len(part))
        ranked = np.argsort(np.bincount(part, patches.size), kind="stable")
        ranked = ranked[side[member[ranked]] == own]
        main = np.zeros(region.max() + 1, dtype=np.int64)
        np.maximum.at(main, region[member[ranked]], np.arange(len(ranked)))
        side = np.where(part == ranked[main][region], own, not own)
    return side


def _redrawn(patches: Patches, area: IntArray, sizes: Sizes, rng: np.random.Generator) -> IntArray | None:
    """Pool each area of a wrong size with some neighbours, cut the pool anew, and keep what fits better.

    None if no such area has a neighbour.
    """
    faults = _faults(totals(area, patches.size), sizes)
    i, j = area[patches.i], area[patches.j]
    outer = (i != j) & (faults[i] + faults[j] > 0)
    if not outer.any():
        return None
    pairs = np.unique(np.r_[i[outer] * len(faults) + j[outer], j[outer] * len(faults) + i[outer]])
    centre, neighbour = np.divmod(pairs, len(faults))
    chosen = (faults[centre] > 0) & (rng.random(len(pairs)) < rng.uniform(0.3, 1.2))
    centre, neighbour = centre[chosen], neighbour[chosen]
    # An area that several pools want goes to the one of the highest rank.
    rank = np.where(faults > 0, rng.permutation(len(faults)), -1)
    pool = rank.copy()
    np.maximum.at(pool, neighbour, rank[centre])
    if not (pooled := pool[area] >= 0).any():
        return area
    some = patches.among(pooled, pool[area])
    old, region = area[pooled], some.components(pool[area][pooled])
    new = _bisected(some, region, sizes, turn=rng.random())

    def total_faults(labels: IntArray) -> FloatArray:
        owner = np.empty(labels.max() + 1, dtype=np.int64)
        owner[labels] = region
        return totals(owner, _faults(totals(labels, some.size), sizes))

    is_better = total_faults(new) < total_faults(_renumbered(old)) - _ROUNDING
    area = area.copy()
    area[pooled] = np.where(is_better[region], len(faults) + new, old)
    return _renumbered(area)


def _faults(size: FloatArray, sizes: Sizes) -> FloatArray:
    """Each wrong size counts once, and more the further off it is."""
    misfit = sizes.misfit(size)
    return (misfit > 0) + 2 * misfit


def _renumbered(labels: IntArray) -> IntArray:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
