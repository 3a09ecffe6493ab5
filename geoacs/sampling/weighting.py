"""Weighting: from what became of each sampled unit to a weighted sample, by non-response and then calibration."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.sampling.weighted import WeightedSample


@dataclass(frozen=True, eq=False)
class Dispositions:
    """What became of each row of a sample, in the ``pools`` of its last draw: strata, clusters, their parts or areas.

    A pool has a ``stratum``, a ``size``, the number of its units that were ``tried`` and the ``weight`` that
    they share. In two stages it also has a ``cluster``, which has a ``position`` in the order of its draw and may
    be ``certain``. ``pool`` and ``position`` are each row's own.
    If only some were asked, ``asked`` has those, and ``outside`` the rows that are known to be none of them.
    """

    pools: pd.DataFrame
    pool: IntArray
    position: FloatArray
    spread: bool
    source: str
    ineligible: BoolArray
    outside: BoolArray
    asked: BoolArray | None

    @property
    def staged(self) -> bool:
        return "cluster" in self.pools

    def of_rows(self, column: str) -> np.ndarray:
        """A column of the pools, for each row."""
        return self.pools[column].to_numpy()[self.pool]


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
    each = pools["weight"].to_numpy() / np.maximum(tried, 1)
    weights = each[pool] * rows
    if missing := int(tried.sum() - counts.sum()):
        _refuse_silence(outcome, _hand_on(weights, each * (tried - counts), responded, outcome, name), name)
        warn(
            f"{missing:,} of {tried.sum():,} sampled units did not respond{name}. The others in their "
            f"{'clusters' if outcome.staged else 'strata'} stand in for them, which is unbiased only if they are alike."
        )
    if not answered.any():
        why = "every sampled unit is ineligible" if asked is None else f"nobody in --among answered{name}"
        raise GeoacsError(f"{outcome.source}: {why}, so there is nothing to estimate.")
    if asked is not None and (blank := asked & rows & ~answered & ~empty).any():
        lost, rows = np.bincount(pool, weights * blank, len(pools)).astype(float), rows & ~blank
        far = pools["stratum"][_hand_on(weights, lost, answered, outcome, None)].unique()
        weights[answered] *= 1 + lost.sum() / weights[answered].sum()
        where = f"; for stratum {listed(far)}, those of other strata" if len(far) else ""
        warn(
            f"{int(blank.sum()):,} of the {int(asked.sum()):,} units in --among did not answer{name}. Others "
            f"in --among stand in for them{where}."
        )
    return _in_strata(outcome, rows, weights * rows, answered)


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


def _hand_on(
    weights: FloatArray, lost: FloatArray, answered: BoolArray, outcome: Dispositions, name: str | None
) -> BoolArray:
    """Give each pool's ``lost`` weight to its respondents; if it has none, to those of its cluster or stratum.

    It returns the pools whose weight nobody took. With no ``name`` it gives no warning.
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
    return lost > 0


def _refuse_silence(outcome: Dispositions, pools: BoolArray, name: str) -> None:
    if len(strata := outcome.pools["stratum"][pools].unique()):
        raise GeoacsError(
            f"{outcome.source}: there is no response from stratum {listed(strata)}{name}, so nothing can stand for "
            "it. Enter a value for at least one of its sampled units, or give a table with --values."
        )


def _in_strata(
    outcome: Dispositions, rows: BoolArray, weights: FloatArray, answered: BoolArray
) -> WeightedSample:
    """Clusters are taken as drawn with replacement. A certain cluster is a stratum of its own dwellings."""
    pools, last = outcome.pools, outcome.pools["stratum"].max()
    stratum, size, drawn = (outcome.of_rows(name)[rows] for name in ("stratum", "size", "tried"))
    position = np.argsort(np.lexsort((outcome.position[rows], outcome.pool[rows])))
    if outcome.staged:
        certain, cluster = outcome.of_rows("certain")[rows], outcome.of_rows("cluster")[rows]
        own_size, tried = (np.bincount(pools["cluster"], pools[name])[cluster] for name in ("size", "tried"))
        others = pools[~pools["certain"] & (pools["tried"] > 0)].drop_duplicates("cluster")["stratum"]
        drawn = np.where(certain, tried, np.bincount(others, minlength=last + 1)[stratum])
        stratum, size = np.where(certain, last + 1 + cluster, stratum), np.where(certain, own_size, np.inf)
        position = np.where(certain, position, outcome.of_rows("position")[rows])
    named, one, stratum = np.unique(stratum, return_index=True, return_inverse=True)
    order, units = stratum * (position.max() + 1) + position, np.full(len(rows), -1)
    _, first, units[rows] = np.unique(order, return_index=True, return_inverse=True)
    counts = np.bincount(strata := stratum[first])
    rates = counts / np.maximum(size[one], counts)
    sample = WeightedSample(weights, answered, units, strata, rates, outcome.spread, counts < drawn[one])

    what, beside = "responding cluster" if outcome.staged else "response", " beside its certain ones"
    if sample.lone.any() and counts.max() == 1:
        raise GeoacsError(f"No stratum has two {what}s, so there is no variance. Collect more responses.")
    if len(lone := named[sample.lone & (named <= last)]):
        what += beside if named.max() > last else ""
        warn(f"Stratum {listed(lone)} has one {what}, and borrows a neighbour's variance.")
    if count := int(sample.lone.sum()) - len(lone):
        clusters = counted(count, "certain cluster")
        warn(f"{clusters} with one response: the variance there is borrowed from a stratum.")
    return sample
