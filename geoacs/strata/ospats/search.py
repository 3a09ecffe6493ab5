"""OSPATS (de Gruijter, Minasny and McBratney 2015): the objective, and the search for the strata that minimise it.

``D²_ij = (p_i − p_j)² / R² + v_i + v_j − 2 c_ij`` is the expected squared difference of two units.
``S_h(t)`` is its sum from unit t to the units of stratum h, ``O_h² = Σ_{i<j in h} D²_ij``, and the objective is
``Σ O_h``. `Units` has these formulas, and `Joint` adds them up for several variables.
`stratify` takes many `starts`, improves them by `batch_moves`, and ends with the published `single_transfers`
where the frame allows. Strata are numbered from 0 here, and -1 is in none.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.spatial.distance import cdist

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.work import plain_algebra, side_by_side
from geoacs.kriging.variogram import exponential_correlation
from geoacs.strata.ospats.sums import MeshSums, exact_sums, sorted_by

Sums = Any
"""What `Units.exact` or `Units.mesh` gives: a function from weights to ``Σ_j ρ_ij w_j``, or one for each variable."""
HELD = 6_000_000
"""Pairs of a unit and a stratum that are in memory at once."""
EXACT_UP_TO = 30_000
"""Frames up to this size get the single-transfer finish and an exact objective."""
STARTS = 16
_QUICK_STARTS, _QUICK_SUBSAMPLE = 5, 3000
_ROUGH, _FINE = 3e-4, 2e-5
_SUBSAMPLE = 20_000
_THREADS_FROM = 5_000  # units; with fewer, the threads mostly wait for each other
LEAST = 2
"""A stratum keeps two units, so that its variance can be estimated."""
_TALLY_FROM = 1_000  # units
_FEW = 1 / 16  # of the units; if more have moved, the sums start afresh
_CANCELLED = 1e-5  # a difference below this share of its terms has lost too many digits


@dataclass(frozen=True)
class Units:
    """Positions, predictions already divided by R, and error variances.

    A unit with a ``weight``, such as a cluster, counts as that many units that stay together. The least is 1.
    """

    xy: FloatArray
    pred: FloatArray
    var: FloatArray
    range: float
    covariance: str
    weight: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.pred)

    def take(self, rows: IntArray) -> "Units":
        weight = None if self.weight is None else self.weight[rows]
        return replace(self, xy=self.xy[rows], pred=self.pred[rows], var=self.var[rows], weight=weight)

    def weighted(self, columns: np.ndarray) -> np.ndarray:
        """An array with a column for each unit, times the units' weights."""
        return columns if self.weight is None else columns * self.weight

    def means(self, labels: IntArray, values: FloatArray) -> FloatArray:
        """The mean of the values in each stratum."""
        return np.bincount(labels, self.weighted(values)) / np.bincount(labels, self.weight)

    @property
    def weights(self) -> FloatArray:
        return np.ones(len(self)) if self.weight is None else self.weight

    @cached_property
    def error(self) -> FloatArray:
        return np.sqrt(self.var)

    @property
    def variables(self) -> tuple["Units", ...]:
        return (self,)

    @property
    def features(self) -> FloatArray:
        """The predictions, with a column for each variable."""
        return np.column_stack([each.pred for each in self.variables])

    @property
    def leading(self) -> FloatArray:
        """One figure for each unit that orders the predictions best."""
        return self.pred

    def exact(self) -> Sums:
        return partial(exact_sums, self.xy, self.range)

    def mesh(self, tolerance: float) -> Sums:
        return MeshSums(self.xy, self.range, tolerance)

    def prediction_row(self, t: int) -> FloatArray:
        """``(p_t - p_j)²`` for every unit j."""
        return (self.pred - self.pred[t]) ** 2

    def error_row(self, t: int) -> FloatArray:
        """``v_t + v_j - 2 c_tj`` for every unit j."""
        rho = exponential_correlation(cdist(self.xy[[t]], self.xy)[0], self.range)
        if self.covariance == "mean":
            return (self.var[t] + self.var) * (1 - rho)
        return self.var[t] + self.var - 2 * self.error[t] * self.error * rho

    def error_sums(self, members: np.ndarray, correlate: Sums) -> FloatArray:
        """The errors' part of ``S_h(t)``. Both it and the `weighted` ``members`` are strata × units."""
        if self.covariance == "mean":
            plain, weighted = np.vsplit(correlate(np.hstack([members.T, members.T * self.var[:, None]])).T, 2)
            twice_covariance = self.var * plain + weighted
        else:
            twice_covariance = correlate(np.multiply(members.T, self.error[:, None], order="C")).T * (
                2 * self.error
            )
        sums = np.outer(members.sum(axis=1), self.var)
        sums += (members @ self.var)[:, None]
        sums -= twice_covariance
        return sums

    def prediction_sums(self, members: np.ndarray) -> FloatArray:
        """The predictions' part of ``S_h(t)``."""
        sizes = members.sum(axis=1)
        squares = self.pred - (members @ self.pred / np.maximum(sizes, 1))[:, None]
        squares *= squares
        within = np.einsum("ht,ht->h", squares, members)
        squares *= sizes[:, None]
        squares += within[:, None]
        return squares

    def sums(self, labels: IntArray, strata: int, correlate: Sums) -> Iterator[tuple[int, FloatArray, float]]:
        """``h``, ``S_h`` and ``O_h`` for each stratum."""
        step = max(1, HELD // len(self))
        for first in range(0, strata, step):
            numbers = np.arange(first, min(first + step, strata))
            members = self.weighted(labels == numbers[:, None])
            sums = self.error_sums(members, correlate)
            sums += self.prediction_sums(members)
            yield from zip(numbers, sums, objectives(sums, members), strict=True)

    def objectives(self, labels: IntArray, correlate: Sums) -> FloatArray:
        """``O_h`` of each stratum."""
        return np.array([objective for _, _, objective in self.sums(labels, labels.max() + 1, correlate)])


@dataclass(frozen=True)
class Joint(Units):
    """Several variables of the same units: ``D²_ij = Σ_k D²_ijk / s_k²``, for a scale ``s_k`` of each.

    The ``parts`` are the variables, already scaled. ``pred`` is the first one's, which numbers the strata.
    """

    parts: tuple[Units, ...] = ()

    @classmethod
    def of(cls, variables: Sequence[Units], scales: Sequence[float]) -> Units:
        if len(variables) == 1:
            return variables[0]
        scaled = zip(variables, scales, strict=True)
        return cls._of([replace(each, pred=each.pred / s, var=each.var / s**2) for each, s in scaled])

    @classmethod
    def _of(cls, parts: list[Units]) -> "Joint":
        first, var = parts[0], np.sum([each.var for each in parts], axis=0)
        return cls(first.xy, first.pred, var, first.range, first.covariance, first.weight, tuple(parts))

    def take(self, rows: IntArray) -> "Joint":
        return self._of([each.take(rows) for each in self.parts])

    @property
    def variables(self) -> tuple[Units, ...]:
        return self.parts

    @property
    def leading(self) -> FloatArray:
        """The first principal component of the predictions."""
        axis = np.linalg.eigh(np.cov(self.features.T))[1][:, -1].round(9)
        return self.features @ (axis * np.sign(axis[np.abs(axis).argmax()]))

    def exact(self) -> Sums:
        return [each.exact() if each.var.any() else np.zeros_like for each in self.parts]

    def mesh(self, tolerance: float) -> Sums:
        return [each.mesh(tolerance) if each.var.any() else np.zeros_like for each in self.parts]

    def prediction_row(self, t: int) -> FloatArray:
        return reduce(np.add, (each.prediction_row(t) for each in self.parts))

    def error_row(self, t: int) -> FloatArray:
        return reduce(np.add, (each.error_row(t) for each in self.parts))

    def error_sums(self, members: np.ndarray, correlate: Sums) -> FloatArray:
        pairs = zip(self.parts, correlate, strict=True)
        return reduce(np.add, (each.error_sums(members, own) for each, own in pairs))

    def prediction_sums(self, members: np.ndarray) -> FloatArray:
        return reduce(np.add, (each.prediction_sums(members) for each in self.parts))


def objectives(sums: FloatArray, members: np.ndarray) -> FloatArray:
    """``O_h`` from ``S_h(t)``: each pair of members is in it twice."""
    return np.sqrt(np.maximum(np.einsum("ht,ht->h", sums, members), 0) / 2)


class Partition(NamedTuple):
    """Each unit's stratum, and each stratum's ``O_h``; and ``O`` of all the units, where it came free."""

    labels: IntArray
    objectives: FloatArray
    whole: float | None = None

    @property
    def total(self) -> float:
        return float(self.objectives.sum())


@plain_algebra()
def stratify(units: Units, strata: int, tries: int = STARTS) -> Partition:
    """The best strata found, numbered by rising mean prediction.

    They depend on the units alone: not on their order, and on no seed.
    """
    order = _canonical_order(units)
    units, rng = units.take(order), np.random.default_rng(0)
    if strata == 1:
        best = Partition(np.zeros(len(units), dtype=int), np.array([unstratified(units)]))
    elif len(units) <= EXACT_UP_TO:
        best = _finish(units, _race(units, strata, tries, rng), strata)
    else:
        best = _coarse_to_fine(units, strata, tries, rng)
    return _numbered(units, best, order)


@plain_algebra()
def stratify_quickly(units: Units, strata: int) -> Partition:
    """As `stratify`, from fewer starts on a subsample and then a few rounds on a coarse mesh."""
    if strata == 1 or len(units) <= 500:
        return stratify(units, strata, _QUICK_STARTS)
    order = _canonical_order(units)
    units, rng = units.take(order), np.random.default_rng(0)
    rows, labels = _some(len(units), max(_QUICK_SUBSAMPLE, 50 * strata), rng), np.full(len(units), -1)
    some = units.take(rows)
    improve = partial(batch_moves, strata=strata, rounds=25, settled=1e-4)
    correlate = some.mesh(10 * _ROUGH)
    field = (improve(some, start, correlate=correlate) for start in starts(some, strata, _QUICK_STARTS, rng))
    labels[rows] = min(field, key=lambda each: each.total).labels
    correlate = units.mesh(_ROUGH)
    return _numbered(
        units, improve(units, reassign(units, labels, strata, correlate)[1], correlate=correlate), order
    )


def _numbered(units: Units, best: Partition, order: IntArray) -> Partition:
    """The partition by rising mean prediction, with the units back in the rows that ``order`` took them from."""
    rank = np.argsort(units.means(best.labels, units.pred), kind="stable")
    labels = np.empty_like(best.labels)
    labels[order] = np.argsort(rank)[best.labels]
    return Partition(labels, best.objectives[rank], best.whole)


@plain_algebra()
def unstratified(units: Units) -> float:
    """``O`` of the whole frame as one stratum."""
    correlate = units.exact() if len(units) <= EXACT_UP_TO else units.mesh(_FINE)
    return float(units.objectives(np.zeros(len(units), dtype=int), correlate)[0])


@plain_algebra()
def rough_strata(units: Units, counts: list[int]) -> tuple[IntArray, list[Partition]]:
    """The rows of a subsample, and its strata from a short search for each number of them."""
    rng, size = np.random.default_rng(0), len(units)
    units = units.take(rows := _canonical_order(units)[_some(size, max(2000, 20 * max(counts)), rng)])
    correlate = units.mesh(10 * _ROUGH)

    def search(strata: int) -> Partition:
        if size <= 500:  # where a few units matter, and the whole search is quick
            return stratify(units, strata, STARTS // 2)
        partitions = (
            batch_moves(units, s, strata, correlate, rounds=25, settled=1e-4)
            for s in starts(units, strata, 4, rng)
        )
        return min(partitions, key=lambda each: each.total)

    return rows, [search(strata) for strata in counts]


def _race(units: Units, strata: int, tries: int, rng: np.random.Generator) -> list[Partition]:
    """The most promising partitions, best first. Starts that fall behind are dropped on the way."""
    correlate = units.mesh(_ROUGH)
    finalists = int(np.clip(100_000 // (len(units) * strata), 2, tries))
    field = list(starts(units, strata, tries, rng))
    for rounds, kept in ((12, tries // 2), (25, tries // 4), (200, 0)):
        improve = partial(batch_moves, units, strata=strata, correlate=correlate, rounds=rounds)
        ranked = side_by_side(improve, field) if len(units) >= _THREADS_FROM else list(map(improve, field))
        ranked = sorted({f"{each.total:.11e}": each for each in ranked}.values(), key=lambda each: each.total)
        ranked = ranked[: max(kept, finalists)]
        field = [each.labels for each in ranked]
    return ranked


def _finish(units: Units, finalists: list[Partition], strata: int) -> Partition:
    members = units.weighted(np.vstack([each.labels == np.arange(strata)[:, None] for each in finalists]))
    error_sums = np.vsplit(units.error_sums(members, units.exact()), len(finalists))
    pairs = error_sums[0].sum(axis=0) + units.prediction_sums(units.weighted(np.ones((1, len(units)))))[0]
    whole = np.sqrt(max(units.weighted(pairs).sum() / 2, 0))
    finished = [
        single_transfers(units, each.labels, sums) for each, sums in zip(finalists, error_sums, strict=True)
    ]
    return min(finished, key=lambda each: each.total)._replace(whole=float(whole))


def _coarse_to_fine(units: Units, strata: int, tries: int, rng: np.random.Generator) -> Partition:
    """Stratify a tenth of the units, give the others their nearest stratum, and move on from there."""
    rows = _some(len(units), max(len(units) // 10, _SUBSAMPLE), rng)
    some = units.take(rows)
    coarse = (
        _race(some, strata, tries, rng)[0]
        if len(some) <= EXACT_UP_TO
        else _coarse_to_fine(some, strata, tries, rng)
    )
    labels = np.full(len(units), -1)
    labels[rows] = coarse.labels
    correlate = units.mesh(_FINE)
    labels = reassign(units, labels, strata, correlate)[1]
    return batch_moves(units, labels, strata, correlate, rounds=60, settled=1e-6)


def _canonical_order(units: Units) -> IntArray:
    return sorted_by(*units.xy.T, units.pred, units.var)


def _some(size: int, count: int, rng: np.random.Generator) -> IntArray:
    return np.sort(rng.choice(size, min(size, count), replace=False))


def starts(units: Units, strata: int, count: int, rng: np.random.Generator) -> Iterator[IntArray]:
    """Cumulative √f, then k-means on prediction, error and position, with ever more weight on position."""
    yield cumulative_root_frequency(units.leading, strata)
    position = units.xy / (units.xy.std(axis=0).max() or 1)
    scale = np.sqrt(sum(each.pred.var() for each in units.variables) + units.var.mean()) or 1
    for weight in np.geomspace(0.03, 2, count - 1):
        yield k_means(np.c_[units.features, units.error, position * weight * scale], strata, rng)


def cumulative_root_frequency(values: FloatArray, strata: int) -> IntArray:
    """Strata that cut the cumulative square root of the values' frequency into equal steps.

    >>> cumulative_root_frequency(np.array([1.0, 1.1, 5.0, 5.2, 9.0, 9.1]), 3)
    array([0, 0, 1, 1, 2, 2])
    """
    bins = max(100, 10 * strata)
    place = np.minimum(((values - values.min()) / (np.ptp(values) or 1) * bins).astype(int), bins - 1)
    roots = np.sqrt(np.bincount(place))
    middle = (np.cumsum(roots) - roots / 2) / roots.sum()
    return (middle * strata).astype(int)[place]


def k_means(features: FloatArray, strata: int, rng: np.random.Generator) -> IntArray:
    """k-means clusters of the rows, with centres fitted to a few thousand of them."""
    features = np.asfortranarray(features)  # whose columns add up much faster
    features = (features - features.mean(axis=0)) / (features.std(axis=0).max() or 1)
    some = features[rng.permutation(len(features))[: max(2000, 20 * strata)]]
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # the search refills a cluster that empties
        centres = kmeans2(some, some[:strata], iter=15, minit="matrix")[0]
    return vq(features, centres)[0].astype(int)


def reassign(units: Units, labels: IntArray, strata: int, correlate: Sums) -> tuple[Partition, IntArray]:
    """The partition as it is, and each unit's stratum of least ``S_h(t) / O_h``.

    That ratio is the objective's gradient. With the geometric covariance the objective is concave in the
    memberships, so moving every unit there at once never raises it.
    """
    least, nearest = np.full(len(units), np.inf), np.maximum(labels, 0)
    o = np.empty(strata)
    for h, sums, o[h] in units.sums(labels, strata, correlate):
        cost = sums / o[h] if o[h] else np.where((sums > 0) & (labels != h), np.inf, 0)
        nearest = np.where(cost < least, h, nearest)
        np.minimum(least, cost, out=least)
    return Partition(labels, o), nearest


def batch_moves(
    units: Units, labels: IntArray, strata: int, correlate: Sums, *, rounds: int, settled: float = 1e-9
) -> Partition:
    """Reassign all units until a round gains less than the share ``settled`` of the objective."""
    tally = _Tally(units, strata, correlate) if _TALLY_FROM <= len(units) <= HELD // strata else None

    def one_round(labels: IntArray) -> tuple[Partition, IntArray]:
        quick = tally.reassign(labels) if tally else None
        return quick or reassign(units, refilled(units, labels, strata), strata, correlate)

    best, moved = one_round(labels)
    for _ in range(rounds):
        now, moved = one_round(moved)
        gain = best.total - now.total
        if gain > 0:
            best = now
        if gain <= settled * best.total:
            break
    return best


def refilled(units: Units, labels: IntArray, strata: int) -> IntArray:
    """The labels with at least `LEAST` units in every stratum."""
    sizes = np.bincount(labels, minlength=strata)
    if sizes.min() >= LEAST:
        return labels
    labels = labels.copy()
    for h in np.flatnonzero(sizes == 0):  # take the upper half of the stratum that is worst off
        means = np.bincount(labels, units.pred, strata) / np.maximum(sizes, 1)
        burden = sizes * np.bincount(labels, (units.pred - means[labels]) ** 2 + units.var, strata)
        donors = np.flatnonzero(labels == np.lexsort((sizes, burden, sizes > 1))[-1])
        labels[donors[np.argsort(units.pred[donors], kind="stable")[len(donors) // 2 :]]] = h
        sizes = np.bincount(labels, minlength=strata)
    for h in np.flatnonzero(sizes < LEAST):  # take the unit most like the lone one
        t = int(np.argmax(labels == h))
        unlike = units.prediction_row(t) + units.error_row(t)
        labels[np.argmin(np.where(sizes[labels] > LEAST, unlike, np.inf))] = h
        sizes = np.bincount(labels, minlength=strata)
    return labels


def single_transfers(units: Units, labels: IntArray, error_sums: FloatArray) -> Partition:
    """The published search, until no transfer of one unit lowers the exact objective.

    ``error_sums`` is the exact errors' part of ``S_h(t)`` for these labels, and is overwritten.
    Moving t from A to B changes the objective by ``√(O_A² - S_A(t)) - O_A + √(O_B² + S_B(t)) - O_B``.
    """
    labels, strata, rows = labels.copy(), len(error_sums), np.arange(len(units))
    before, weight = None, units.weights
    while True:
        members = units.weighted(labels == np.arange(strata)[:, None])
        sums = error_sums + units.prediction_sums(members)
        now = Partition(labels.copy(), objectives(sums, members))
        if before is not None and now.total >= before.total:
            return before
        before, squares, sizes = now, now.objectives**2, np.bincount(labels, minlength=strata)
        noise = 1e-13 * now.total
        gains = _changes(squares, units.weighted(sums), labels, rows).min(axis=0)
        for t in np.argsort(gains)[: np.sum(gains < -noise)]:
            change = _changes(squares, weight[t] * sums[:, [t]], labels[[t]], rows[:1])[:, 0]
            old, new = labels[t], change.argmin()
            if change[new] < -noise and sizes[old] > LEAST:
                errors = units.error_row(t)
                row = errors + units.prediction_row(t)
                for h, sign in ((old, -1), (new, 1)):
                    squares[h] = max(squares[h] + sign * weight[t] * sums[h, t], 0)
                    sums[h] += sign * weight[t] * row
                    error_sums[h] += sign * weight[t] * errors
                    sizes[h] += sign
                labels[t] = new


def _changes(squares: FloatArray, sums: FloatArray, labels: IntArray, columns: IntArray) -> FloatArray:
    """Strata × units: how the objective changes if a unit moves there."""
    leaving = np.sqrt(np.maximum(squares[labels] - sums[labels, columns], 0)) - np.sqrt(squares[labels])
    changes = np.sqrt(np.maximum(squares[:, None] + sums, 0)) - np.sqrt(squares)[:, None] + leaving
    changes[labels, columns] = 0
    return changes


class _Tally:
    """Keeps each stratum's moments, and ``Σ 2 c_tj`` over its units j, from round to round, since few units move."""

    def __init__(self, units: Units, strata: int, correlate: Sums) -> None:
        self._rows, self._labels = np.arange(len(units)), np.full(len(units), -1)
        self._shared, self._costs = np.empty((2, strata, len(units)))
        ones, step = np.ones(len(units)), 1 + len(units) // 500
        preds = np.array([each.pred - np.median(each.pred[::step]) for each in units.variables])
        self._powers, self._weights = (
            np.vstack([ones, preds, (preds**2).sum(axis=0) + units.var]),
            units.weights,
        )
        self._members, self._counts = np.zeros((strata, len(units))), np.zeros(strata, dtype=int)
        # 2 c_tj is ρ_tj times the sum of these products of a factor for t and a factor for j.
        is_mean, self._factors = units.covariance == "mean", []
        for each, mesh in zip(
            units.variables, correlate if isinstance(units, Joint) else [correlate], strict=True
        ):
            factors = [(each.var, ones), (ones, each.var)] if is_mean else [(2 * each.error, each.error)]
            self._factors += [(own, units.weighted(other), mesh) for own, other in factors if each.var.any()]

    def reassign(self, labels: IntArray) -> tuple[Partition, IntArray] | None:
        """As `reassign`. None if a stratum is too small, or rounding could decide: strata tie, or one barely varies."""
        self._follow(labels)
        moments = self._powers @ self._members.T
        sizes, sums, squares = moments[0], moments[1:-1], moments[-1]
        squared = (
            sizes * squares - (sums**2).sum(axis=0) - np.einsum("ij,ij->i", self._members, self._shared) / 2
        )
        is_tied = len(set(squared)) < len(squared)
        if self._counts.min() < LEAST or is_tied or (squared <= _CANCELLED * sizes * squares).any():
            return None
        o, costs = np.sqrt(squared), self._costs
        np.matmul(np.column_stack([squares, -2 * sums.T, sizes]), self._powers, out=costs)
        costs -= self._shared
        costs *= 1 / o[:, None]
        own = costs.take(labels * len(labels) + self._rows)
        nearest, movers = labels.copy(), np.flatnonzero(costs.min(axis=0) < own)
        nearest[movers] = costs[:, movers].argmin(axis=0)
        return Partition(labels, o), nearest

    def _follow(self, labels: IntArray) -> None:
        moved, strata = np.flatnonzero(labels != self._labels), np.arange(len(self._shared))
        left, joined = self._labels[moved], labels[moved]
        self._members[left, moved] = 0
        self._members[joined, moved] = self._weights[moved]
        self._counts += np.bincount(joined, minlength=len(strata))
        self._counts -= np.bincount(left[left >= 0], minlength=len(strata))
        if len(moved) > _FEW * len(labels):
            members, self._shared[:] = labels[:, None] == strata, 0
            for own, other, mesh in self._factors:
                self._shared += own * mesh(members * other[:, None]).T
        elif len(moved):
            old, new = left[:, None], joined[:, None]
            strata = np.union1d(old, new)
            signs = (new == strata).astype(float) - (old == strata)
            for own, other, mesh in self._factors:
                changes = mesh.of_few(moved, signs * other[moved, None])
                changes *= own
                for h, change in zip(strata, changes, strict=True):
                    self._shared[h] += change
        self._labels = labels
