"""Final weights: the design's weights, with those of the non-respondents handed to the respondents."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.sampling.variances import Layout
from geoacs.strata.analysis.visits import Visits

WEIGHT_COLUMNS = ("final_weight", "variance_stratum", "variance_unit", "sampling_rate")


@dataclass(frozen=True, eq=False)
class Weighted:
    """The ``rows`` that count: respondents, which are ``eligible``, and units that are none or were not to be asked.

    ``layout`` has their weights. With a regression, ``factors`` multiplies these, and ``known`` has the values
    that the frame gives each row.
    """

    rows: BoolArray
    eligible: BoolArray
    layout: Layout
    factors: FloatArray | float = 1.0
    known: FloatArray | None = None

    @property
    def weights(self) -> FloatArray:
        return self.layout.weights * self.factors

    @property
    def answered(self) -> BoolArray:
        """The respondents, among all the sample's rows."""
        answered = self.rows.copy()
        answered[self.rows] = self.eligible
        return answered

    def variance(self, values: FloatArray, inside: BoolArray) -> tuple[float, float]:
        """Of the weighted sum of the values ``inside`` a domain, with its degrees of freedom."""
        everywhere = self._scores(np.where(self.eligible, values, 0)) if self.layout.lone.any() else None
        return self.layout.variance(self._scores(np.where(inside, values, 0)), inside, everywhere)

    def _scores(self, values: FloatArray) -> FloatArray:
        if self.known is not None:
            root = np.sqrt(self.layout.weights)
            fitted = self.known @ np.linalg.lstsq(self.known * root[:, None], values * root)[0]
            values = np.where(np.abs(values - fitted) > 1e-12 * np.abs(values), values - fitted, 0)
        return self.weights * values

    def calibrated(self, known: FloatArray, totals: FloatArray, names: list[str]) -> "Weighted":
        """With the weights of the regression estimator, which give the ``totals`` of the ``known`` columns."""
        known, weights = known[self.rows], self.layout.weights
        scale = np.sqrt(weights @ known**2)
        known, totals = known / np.where(scale, scale, 1), totals / np.where(scale, scale, 1)
        products = known.T @ (known * weights[:, None])
        if len(known) <= known.shape[1] or np.linalg.cond(products) > 1e12:
            raise GeoacsError(
                f"--aux {listed(names)}: among the responses, a column is constant or follows from the others. "
                "Leave it out."
            )
        factors = 1 + known @ np.linalg.solve(products, totals - weights @ known)
        if negative := int(np.sum(factors < 0)):
            warn(
                f"The regression gives {counted(negative, 'response')} a negative weight. Use fewer columns in --aux."
            )
        return Weighted(self.rows, self.eligible, self.layout, factors, known)

    def columns(self, ending: str) -> dict[str, Any]:
        """What other software needs to repeat the estimate. A row that does not count has weight 0."""
        layout, strata = self.layout, self.layout.strata[self.layout.units]
        cells = (self.weights, strata + 1, layout.units + 1, layout.rates[strata])
        found = dict(zip(WEIGHT_COLUMNS, cells, strict=True))
        places = np.where(self.rows, np.cumsum(self.rows) - 1, -1)
        columns = {
            name: pd.array(cells, "Int64").take(places, allow_fill=True)
            if name.startswith("variance")
            else np.append(cells, 0 if name == "final_weight" else np.nan)[places]
            for name, cells in found.items()
        }
        return {name + ending: cells for name, cells in columns.items()}


def weighted(visits: Visits, answered: BoolArray, name: str) -> Weighted:
    """The weights for a variable that these rows ``answered``. ``name`` is how a message calls it."""
    pools, pool = visits.pools, visits.pool
    if not visits.staged:  # with no stored design, a stratum whose rows are all gone has no size
        _refuse_silence(visits, pools["size"].to_numpy() == 0, name)
    if (empty := visits.of_rows("size") == 0)[answered].any():
        raise GeoacsError(
            f"{visits.source}: an area with 0 households in --listed has responses. Correct one of them."
        )
    responded = answered if visits.asked is None else (visits.asked | visits.outside) & ~empty
    rows = responded | visits.ineligible | empty
    counts = np.bincount(pool, rows & ~empty, len(pools))
    if (extra := counts > pools["tried"]).any():
        raise GeoacsError(
            f"{visits.source}: stratum {listed(pools['stratum'][extra])} has more responses than units were drawn. "
            "Remove the rows that were added to the sample."
        )
    each = pools["weight"].to_numpy() / np.maximum(pools["tried"].to_numpy(), 1)
    weights, lost = each[pool] * rows, each * (pools["tried"].to_numpy() - counts)
    if missing := int(pools["tried"].sum() - counts.sum()):
        _refuse_silence(visits, _hand_on(weights, lost, responded, visits, name), name)
        warn(
            f"{missing:,} of {pools['tried'].sum():,} sampled units did not respond{name}. The others in their "
            f"{'clusters' if visits.staged else 'strata'} stand in for them, which is unbiased only if they are alike."
        )
    if not answered.any():
        why = (
            "every sampled unit is ineligible"
            if visits.asked is None
            else f"nobody in --among answered{name}"
        )
        raise GeoacsError(f"{visits.source}: {why}, so there is nothing to estimate.")
    if visits.asked is not None and (blank := visits.asked & rows & ~answered & ~empty).any():
        lost, rows = np.bincount(pool, weights * blank, len(pools)), rows & ~blank
        far = _hand_on(weights, lost, answered, visits, None)
        weights[answered] *= 1 + lost.sum() / weights[answered].sum()
        warn(
            f"{int(blank.sum()):,} of the {int(visits.asked.sum()):,} units in --among did not answer{name}. Others "
            "in --among stand in for them"
            + (
                f"; for stratum {listed(pools['stratum'][far].unique())}, those of other strata."
                if far.any()
                else "."
            )
        )
    return Weighted(rows, answered[rows], _layout(visits, rows, weights[rows]))


def _hand_on(
    weights: FloatArray, lost: FloatArray, answered: BoolArray, visits: Visits, name: str | None
) -> BoolArray:
    """Give each pool's ``lost`` weight to its respondents; if it has none, to those of its cluster or stratum.

    It returns the pools whose weight nobody took. With no ``name`` it gives no warning.
    """
    pools = visits.pools
    levels = [pools.index]
    if visits.staged:
        levels += [pools["cluster"], 2 * pools["stratum"] + pools["certain"], pools["stratum"]]
    for step, level in enumerate(map(np.asarray, levels)):
        own = level[visits.pool[answered]]
        held, given = np.bincount(own, weights[answered], level.max() + 1), np.bincount(level, lost)
        weights[answered] *= 1 + given[own] / held[own]
        lost[held[level] > 0] = 0
        if step == 1 and lost.any() and name is not None:
            silent = counted(pools["cluster"][lost > 0].nunique(), "whole cluster")
            warn(f"There is no response{name} from {silent}. The other clusters of the stratum stand in.")
    return lost > 0


def _refuse_silence(visits: Visits, pools: BoolArray, name: str) -> None:
    if len(strata := visits.pools["stratum"][pools].unique()):
        raise GeoacsError(
            f"{visits.source}: there is no response from stratum {listed(strata)}{name}, so nothing can stand for "
            "it. Enter a value for at least one of its sampled units, or give a table with --values."
        )


def _layout(visits: Visits, rows: BoolArray, weights: FloatArray) -> Layout:
    """Clusters are taken as drawn with replacement. A certain cluster is a stratum of its own dwellings."""
    stratum, size = visits.of_rows("stratum")[rows], visits.of_rows("size")[rows]
    position = np.argsort(np.lexsort((visits.position[rows], visits.pool[rows])))
    drawn = visits.of_rows("tried")[rows]
    if visits.staged:
        certain, cluster = visits.of_rows("certain")[rows], visits.of_rows("cluster")[rows]
        pools = visits.pools
        own_size, tried = (np.bincount(pools["cluster"], pools[name])[cluster] for name in ("size", "tried"))
        others = pools[~pools["certain"] & (pools["tried"] > 0)].drop_duplicates("cluster")["stratum"]
        drawn = np.where(certain, tried, np.bincount(others, minlength=stratum.max() + 1)[stratum])
        stratum = np.where(certain, visits.pools["stratum"].max() + 1 + cluster, stratum)
        position = np.where(certain, position, visits.of_rows("position")[rows])
        size = np.where(certain, own_size, np.inf)
    named, stratum = np.unique(stratum, return_inverse=True)
    _, first, units = np.unique(
        stratum * (position.max() + 1) + position, return_index=True, return_inverse=True
    )
    sizes, planned = np.empty((2, len(named)))
    sizes[stratum], planned[stratum] = size, drawn
    counts = np.bincount(stratum[first])
    rates = counts / np.maximum(sizes, counts)
    layout = Layout(units, stratum[first], rates, weights, visits.spread, counts < planned)
    if layout.lone.any():
        _warn_of_lone(layout, named, visits)
    return layout


def _warn_of_lone(layout: Layout, named: np.ndarray, visits: Visits) -> None:
    what = "responding cluster" if visits.staged else "response"
    if layout.counts.max() == 1:
        raise GeoacsError(f"No stratum has two {what}s, so there is no variance. Collect more responses.")
    ordinary = named <= visits.pools["stratum"].max()
    if (layout.lone & ordinary).any():
        certain = " beside its certain ones" if not ordinary.all() else ""
        warn(
            f"Stratum {listed(named[layout.lone & ordinary])} has one {what}{certain}, "
            "and borrows a neighbour's variance."
        )
    if count := int(np.sum(layout.lone & ~ordinary)):
        warn(
            f"{counted(count, 'certain cluster')} with one response: the variance there is borrowed from a stratum."
        )
