"""Weighting: from what became of each sampled unit to a weighted sample, by non-response and then calibration."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.sampling.weighted import Adjustment, WeightedSample


@dataclass(frozen=True, eq=False)
class Dispositions:
    """What became of each row of a sample, in the ``pools`` of its last draw: strata, clusters, their parts or areas.

    A pool has a ``stratum``, a ``size``, the number of its units that were ``tried`` and the ``weight`` that
    they share. In two stages it also has a ``cluster``, which has a ``position`` in the order of its draw and may
    be ``certain``. ``pool`` and ``position`` are each row's own.
    If only some were asked, ``asked`` has those, and ``outside`` the rows that are known to be none of them.

    A row is ``used`` unless it is a spare that was not needed. It may be ``interviewed``, ``refused`` or
    ``ineligible``, or it is ``unknown`` whether it is eligible. Its response class is among the ``classes``, or −1.

    In a sample that was drawn elsewhere, a row's weight is ``relative`` to its pool's mean, the strata have
    ``names``, and a pool of two stages has its stratum's number of clusters as ``population``.
    """

    pools: pd.DataFrame
    pool: IntArray
    position: FloatArray
    spread: bool
    source: str
    ineligible: BoolArray
    outside: BoolArray
    asked: BoolArray | None
    used: BoolArray
    interviewed: BoolArray
    refused: BoolArray
    unknown: BoolArray
    classes: pd.Categorical | None = None
    relative: FloatArray | float = 1.0
    names: pd.Index | None = None

    @property
    def staged(self) -> bool:
        return "cluster" in self.pools

    def of_rows(self, column: str) -> np.ndarray:
        """A column of the pools, for each row."""
        return self.pools[column].to_numpy()[self.pool]

    def named(self, strata: Iterable[int]) -> str:
        """Some strata, as a message lists them."""
        return listed(strata if self.names is None else (self.names[each - 1] for each in strata))

    def design_weights(self, settled: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Each row's weight as it was drawn, and for each pool the weight of the units that have no row.

        The ``settled`` rows are sure to be among those tried. A crew's list may have blank rows beyond them.
        """
        tried = self.pools["tried"].to_numpy()
        each, blank = self.pools["weight"].to_numpy() / np.maximum(tried, 1), self.used & ~settled
        left = np.maximum(tried - np.bincount(self.pool, settled, len(tried)), 0)
        blanks = np.bincount(self.pool, blank, len(tried))
        share = np.minimum(left / np.maximum(blanks, 1), 1)[self.pool]
        return each[self.pool] * self.relative * (settled + blank * share), each * np.maximum(
            left - blanks, 0
        )

    @cached_property
    def pool_classes(self) -> IntArray:
        """Each pool's response class if all its rows have the same, or else −1."""
        assert self.classes is not None
        own = pd.Series(self.classes.codes[self.used]).groupby(self.pool[self.used])
        return own.min().where(own.min() == own.max()).reindex(self.pools.index).fillna(-1).to_numpy(int)


def after_nonresponse(
    outcome: Dispositions,
    design: FloatArray,
    absent: FloatArray,
    responded: BoolArray,
    name: str | None,
    moves: list[Adjustment] | None = None,
) -> tuple[FloatArray, FloatArray]:
    """The rows' weights once the respondents stand in for the others, and the weight of each pool that none took.

    The weight of units whose eligibility is unknown is first shared by all the others, eligible or not (Valliant,
    Dever and Kreuter 2018, chapter 13). ``design`` and ``absent`` are the `design_weights`. Each move within
    response classes is added to ``moves``.
    """
    weights, lost = design.copy(), absent.copy()
    if outcome.unknown.any():
        lost += _stand_in(weights, outcome.unknown, 0 * lost, ~outcome.unknown, outcome, None, moves)
    leaving = ~responded & ~outcome.ineligible
    return weights, _stand_in(weights, leaving, lost, responded, outcome, name, moves)


def weighted(outcome: Dispositions, answered: BoolArray, name: str) -> WeightedSample:
    """The sample for a variable that these rows ``answered``. ``name`` is how a message calls it."""
    pools, pool, asked, tried = outcome.pools, outcome.pool, outcome.asked, outcome.pools["tried"].to_numpy()
    if not outcome.staged:  # with no stored design, a stratum whose rows are all gone has no size
        _refuse_silence(outcome, pools["size"].to_numpy() == 0, name)
    if (empty := outcome.of_rows("size") == 0)[answered].any():
        raise GeoacsError(
            f"{outcome.source}: an area with 0 households in --listed has responses. Correct one of them."
        )
    responded = answered if asked is None else (asked | outcome.outside) & ~empty
    rows = responded | outcome.ineligible | empty
    counts = np.bincount(pool, rows & ~empty, len(pools))
    if (extra := counts > tried).any():
        raise GeoacsError(
            f"{outcome.source}: stratum {listed(pools['stratum'][extra])} has more responses than units were drawn. "
            "Remove the rows that were added to the sample."
        )
    (weights, absent), moves = outcome.design_weights(rows), list[Adjustment]()
    if missing := int(tried.sum() - counts.sum()):
        weights, lost = after_nonresponse(outcome, weights, absent, responded, name, moves)
        _refuse_silence(outcome, lost > 0, name)
        within = "clusters" if outcome.staged else "strata"
        warn(
            f"{missing:,} of {tried.sum():,} sampled units did not respond{name}. The others in their "
            f"{within if outcome.classes is None else 'response classes'} stand in for them, which is unbiased "
            "only if they are alike."
        )
    if not answered.any():
        why = "every sampled unit is ineligible" if asked is None else f"nobody in --among answered{name}"
        raise GeoacsError(f"{outcome.source}: {why}, so there is nothing to estimate.")
    if asked is not None and (blank := asked & rows & ~answered & ~empty).any():
        lost = _stand_in(weights, blank, np.zeros(len(pools)), answered, outcome, None, moves)
        rows = rows & ~blank
        far = pools["stratum"][lost > 0].unique()
        weights[answered] *= 1 + lost.sum() / weights[answered].sum()
        where = f"; for stratum {outcome.named(far)}, those of other strata" if len(far) else ""
        warn(
            f"{int(blank.sum()):,} of the {int(asked.sum()):,} units in --among did not answer{name}. Others "
            f"in --among stand in for them{where}."
        )
    adjustment = reduce(lambda earlier, later: later.after(earlier), moves) if moves else None
    return _in_strata(outcome, rows, weights * rows, answered, adjustment)


def calibrated(sample: WeightedSample, known: FloatArray, totals: FloatArray, names: str) -> WeightedSample:
    """With the regression estimator's weights, which give the ``totals`` X of the ``known`` columns x.

    Deville and Särndal (1992): each weight is multiplied by ``1 + x' (Σ w x x')⁻¹ (X − Σ w x)``.
    """
    weights, counts = sample.base, sample.units >= 0
    scale = np.sqrt(weights @ known**2)
    known, totals = known / np.where(scale, scale, 1), totals / np.where(scale, scale, 1)
    products = known.T @ (known * weights[:, None])
    if counts.sum() <= known.shape[1] or np.linalg.cond(products) > 1e12:
        raise GeoacsError(
            f"--aux {names}: among the responses, a column is constant or follows from the others. Leave it out."
        )
    factors = np.where(counts, 1 + known @ np.linalg.solve(products, totals - weights @ known), 0)
    if count := int(np.sum(factors < 0)):
        warn(
            f"The regression gives {counted(count, 'response')} a negative weight. Use fewer columns in --aux."
        )
    return replace(sample, factors=factors, auxiliary=known)


def _stand_in(
    weights: FloatArray,
    leaving: BoolArray,
    absent: FloatArray,
    taking: BoolArray,
    outcome: Dispositions,
    name: str | None,
    moves: list[Adjustment] | None,
) -> FloatArray:
    """Move the weight of the ``leaving`` rows, and that which is ``absent`` from each pool, to the ``taking`` rows.

    It stays within a response class if it can, and that move is added to ``moves``. The result is the weight of
    each pool that nobody took.
    """
    moving, taking, absent = weights * leaving, taking & (weights > 0), absent.copy()
    weights[leaving] = 0
    if (classes := outcome.classes) is not None:
        own, of_pool, count = (
            classes.codes.astype(int) + 1,
            outcome.pool_classes + 1,
            len(classes.categories) + 1,
        )
        held, given = np.bincount(own, weights * taking, count), np.bincount(own, moving, count)
        given += np.bincount(of_pool, absent, count)
        held[0] = 0  # which is no class
        gains = np.divide(given, held, out=np.zeros(count), where=held > 0)[own] * taking
        if moves is not None and gains.any():
            # The units that have no row are counted with the rows of their pool.
            there = (weights > 0) | (moving > 0)
            each = absent * (held[of_pool] > 0) / np.maximum(np.bincount(outcome.pool, there, len(absent)), 1)
            losses = moving + each[outcome.pool] * there - weights * gains
            shares = losses / np.where(held > 0, held + given, np.inf)[own]
            moves.append(Adjustment(*(_by_class(part, own, count) for part in (1.0 * taking, shares))))
        weights *= 1 + gains
        moving[held[own] > 0], absent[held[of_pool] > 0] = 0, 0
        if name is not None and (silent := ((held == 0) & (given > 0))[1:]).any():
            warn(
                f"There is no response{name} in the response class {listed(classes.categories[silent])}. Its "
                "strata or clusters stand in. To choose who does, merge it with another class."
            )
    lost = absent + np.bincount(outcome.pool, moving, len(absent))
    _hand_on(weights, lost, taking, outcome, name)
    return lost


def _by_class(values: FloatArray, classes: IntArray, count: int) -> csr_array:
    rows = np.flatnonzero(values)
    return csr_array((values[rows], (classes[rows], rows)), (count, len(values)))


def _hand_on(
    weights: FloatArray, lost: FloatArray, answered: BoolArray, outcome: Dispositions, name: str | None
) -> None:
    """Give each pool's ``lost`` weight to its respondents; if it has none, to those of its cluster or stratum.

    What nobody took stays in ``lost``. With no ``name`` it gives no warning.
    """
    pools, levels = outcome.pools, [outcome.pools.index]
    if outcome.staged:
        levels += [pools["cluster"], 2 * pools["stratum"] + pools["certain"], pools["stratum"]]
    for step, level in enumerate(map(np.asarray, levels)):
        own = level[outcome.pool[answered]]
        held, given = np.bincount(own, weights[answered], level.max() + 1), np.bincount(level, lost)
        weights[answered] *= 1 + given[own] / held[own]
        lost[held[level] > 0] = 0
        if step == 1 and lost.any() and name is not None:
            silent = counted(pools["cluster"][lost > 0].nunique(), "whole cluster")
            warn(f"There is no response{name} from {silent}. The other clusters of the stratum stand in.")


def _refuse_silence(outcome: Dispositions, pools: BoolArray, name: str) -> None:
    if len(strata := outcome.pools["stratum"][pools].unique()):
        raise GeoacsError(
            f"{outcome.source}: there is no response from stratum {outcome.named(strata)}{name}, so nothing can "
            "stand for it. Enter a value for at least one of its sampled units, or give a table with --values. "
            "If nobody there was to be asked, say who was with --among."
        )


def vanished(outcome: Dispositions) -> IntArray:
    """The pools of drawn clusters that an updated frame has left empty, by stratum and then in the order drawn."""
    if not outcome.staged:
        return np.empty(0, dtype=int)
    pools = outcome.pools.reset_index(drop=True)
    gone = pools[(pools["size"] == 0) & ~pools["certain"] & ~pools.index.isin(outcome.pool)]
    return gone.sort_values(["stratum", "position"]).index.to_numpy()


def _in_strata(
    outcome: Dispositions,
    settled: BoolArray,
    weights: FloatArray,
    answered: BoolArray,
    adjustment: Adjustment | None,
) -> WeightedSample:
    """Clusters are taken as drawn with replacement. A certain cluster is a stratum of its own dwellings.

    The units are those of the ``settled`` rows, and of the rows whose weight the ``adjustment`` moved.
    """
    rows = settled if adjustment is None else settled | (abs(adjustment.shares).sum(axis=0) > 0)
    pools, last = outcome.pools, outcome.pools["stratum"].max()
    stratum, size, drawn = (outcome.of_rows(name)[rows] for name in ("stratum", "size", "tried"))
    position = np.argsort(np.lexsort((outcome.position[rows], outcome.pool[rows])))
    if outcome.staged:
        certain, cluster = outcome.of_rows("certain")[rows], outcome.of_rows("cluster")[rows]
        own_size, tried = (np.bincount(pools["cluster"], pools[name])[cluster] for name in ("size", "tried"))
        others = pools[~pools["certain"] & (pools["tried"] > 0)].drop_duplicates("cluster")["stratum"]
        drawn = np.where(certain, tried, np.bincount(others, minlength=last + 1)[stratum])
        population = outcome.of_rows("population")[rows] if "population" in pools else np.inf
        stratum, size = (
            np.where(certain, last + 1 + cluster, stratum),
            np.where(certain, own_size, population),
        )
        position = np.where(certain, position, outcome.of_rows("position")[rows])
        if len(gone := pools.iloc[vanished(outcome)]):  # each is a unit whose totals are 0
            stratum, position = np.r_[stratum, gone["stratum"]], np.r_[position, gone["position"]]
            size, drawn = np.r_[size, [np.inf] * len(gone)], np.r_[drawn, [0] * len(gone)]
    named, one, stratum = np.unique(stratum, return_index=True, return_inverse=True)
    order, units = stratum * (position.max() + 1) + position, np.full(len(rows), -1)
    _, first, numbers = np.unique(order, return_index=True, return_inverse=True)
    units[rows] = numbers[: rows.sum()]
    strata, is_silent = stratum[first], np.zeros(len(first), dtype=bool)
    is_silent[units[rows]], is_silent[units[settled]] = True, False
    counts = np.bincount(strata[~is_silent], minlength=len(named))
    rates = counts / np.maximum(size[one], np.maximum(counts, 1))
    sample = WeightedSample(weights, answered, units, strata, rates, outcome.spread, counts < drawn[one])
    if adjustment is not None:
        own = np.where(settled, units, -1)
        sample = replace(sample, units=own, adjustment=adjustment, drawn=units, silent=is_silent)

    what, beside = "responding cluster" if outcome.staged else "response", " beside its certain ones"
    if sample.lone.any() and counts.max() == 1:
        raise GeoacsError(f"No stratum has two {what}s, so there is no variance. Collect more responses.")
    if len(lone := named[sample.lone & (named <= last)]):
        what += beside if named.max() > last else ""
        each = "Each of the strata" if lone[1:].size else "Stratum"
        warn(f"{each} {outcome.named(lone)} has one {what}, and borrows a neighbour's variance.")
    if count := int(sample.lone.sum()) - len(lone):
        clusters = counted(count, "certain cluster")
        warn(f"{clusters} with one response: the variance there is borrowed from a stratum.")
    return sample
