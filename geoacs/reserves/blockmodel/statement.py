"""From the blocks' realisations to the statement and the grade–tonnage curves.

Every figure is a sum over blocks, or a ratio of two. So each realisation's subtotals add up, and so do their means.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.reserves.blockmodel.ground import round_up

KEYS = ("seam", "panel", "class", "cutoff")
FIGURES = ("estimate", "lower", "upper", "p10", "p50", "p90", "standard_error")
MEASURED_AND_INDICATED = "measured + indicated"
AREA, _SEAM_AREA = "area", "area with no cut-off"
_WIDER = 0.2  # chosen on Walker Lake and a terrain, whose flat valleys no Gaussian field has
_CURVE_STEPS = 25
_CHUNK = 2_000_000


class Quantity(NamedTuple):
    """A ``variable`` of the statement: ``factor`` times the sum of a measure, or its ratio to that ``per`` another."""

    variable: str
    unit: str
    measure: str
    per: str | None = None
    factor: float = 1.0


@dataclass(frozen=True)
class Tally:
    """For each measure, its ``sums`` in a row for each of the ``keys`` and a column for each realisation."""

    keys: pd.DataFrame
    sums: dict[str, FloatArray]

    @classmethod
    def of(
        cls,
        zones: sparse.csr_array,
        keys: pd.DataFrame,
        measures: Mapping[str, FloatArray],
        passes: Mapping[str | None, BoolArray],
    ) -> "Tally":
        """``zones`` has a row of the blocks' areas for each key. The ``measures`` are amounts in a unit of area."""
        sums = {
            name: np.vstack([zones @ (each * some) for some in passes.values()])
            for name, each in measures.items()
        }
        sums[_SEAM_AREA] = np.tile(zones @ measures[AREA], (len(passes), 1))
        cutoffs = pd.Series(np.repeat(np.array(list(passes), dtype=object), len(keys)), dtype=object)
        return cls(pd.concat([keys] * len(passes), ignore_index=True).assign(cutoff=cutoffs), sums)

    @classmethod
    def of_seams(cls, seams: Mapping[str, "Tally"]) -> "Tally":
        """The seams' tallies, and then their sums for all seams. Seams are simulated apart, as if independent."""
        keys = pd.concat([each.keys for each in seams.values()], ignore_index=True)
        shared = [name for name in KEYS[1:] if name in keys] + ["name"] * ("name" in keys)
        group = keys.groupby(shared, dropna=False, sort=False).ngroup().to_numpy()
        adding = sparse.csr_array((np.ones(len(keys)), (group, np.arange(len(keys)))))
        first = np.unique(group, return_index=True)[1]
        names = [name for name, each in seams.items() for _ in range(len(each.keys))] + [None] * len(first)
        keys = pd.concat([keys, keys.iloc[first]], ignore_index=True).assign(
            seam=pd.Series(names, dtype=object)
        )
        measures = set.intersection(*(set(each.sums) for each in seams.values()))
        stacked = {name: np.vstack([each.sums[name] for each in seams.values()]) for name in measures}
        return cls(keys, {name: np.vstack([each, adding @ each]) for name, each in stacked.items()})

    def table(self, quantities: Sequence[Quantity], level: float) -> pd.DataFrame:
        """A row for each key and quantity. A ratio's estimate is that of the mean sums, so the columns multiply out.

        Its percentiles are over the realisations in which anything passes. What passes a cut-off rests on the shape
        of the blocks' histogram, which real ground gives less surely than the model. So the limits of such a sum are
        a fifth wider than its percentiles, or less where the cut-off removes under a tenth of the area.
        """
        kept = ratio(*(self.sums[name].mean(axis=1) for name in (AREA, _SEAM_AREA)))
        wider = _WIDER * np.nan_to_num(10 * (1 - kept)).clip(0, 1)
        shares, figures = [(1 - level) / 2, (1 + level) / 2, 0.1, 0.5, 0.9], []
        quantities = [each for each in quantities if each.measure in self.sums]
        for each in quantities:
            sums = self.sums[each.measure] * each.factor
            estimate = sums.mean(axis=1)
            if each.per is not None:
                per = self.sums[each.per]
                estimate, sums = ratio(estimate, per.mean(axis=1)), ratio(sums, per)
            known = np.isfinite(sums).sum(axis=1)
            centred = sums - ratio(np.nansum(sums, axis=1), known)[:, None]
            error = np.sqrt(ratio(np.nansum(centred**2, axis=1), (known - 1).clip(min=0)))
            lower, upper, *others = percentiles(sums, shares)
            if each.per is None:
                floor = np.where(lower < 0, -np.inf, 0)
                lower = np.maximum(lower - wider * (estimate - lower).clip(min=0), floor)
                upper = upper + wider * (upper - estimate).clip(min=0)
            figures.append(np.column_stack([estimate, lower, upper, *others, error]))
        table = self.keys.loc[self.keys.index.repeat(len(quantities))].reset_index(drop=True)
        table["variable"] = np.tile([each.variable for each in quantities], len(self.keys))
        table[list(FIGURES)] = np.stack(figures, axis=1).reshape(-1, len(FIGURES))
        return table.assign(unit=np.tile([each.unit for each in quantities], len(self.keys)))


def ratio(amounts: FloatArray | IntArray, per: FloatArray | IntArray) -> FloatArray:
    """NaN where there is nothing to divide by."""
    return amounts / np.where(per != 0, per, np.nan)


def percentiles(values: FloatArray, shares: Sequence[float]) -> list[FloatArray]:
    """Each row's quantiles, without its NaNs. That of p has the rank ``p (n + 1)``, which a new draw is below so often.

    >>> percentiles(np.array([[3.0, 1, np.nan, 2]]), [0.25, 0.625])
    [array([1.]), array([2.5])]
    """
    ordered, count, rows = np.sort(values, axis=1), np.isfinite(values).sum(axis=1), np.arange(len(values))
    last, found = np.maximum(count - 1, 0), []
    for share in shares:
        rank = np.clip(share * (count + 1) - 1, 0, last)
        below, above = ordered[rows, rank.astype(int)], ordered[rows, np.minimum(rank.astype(int) + 1, last)]
        found.append(below + (above - below) * (rank % 1))
    return found


def zones_of(
    panels: sparse.csr_array, names: Sequence[str], classes: IntArray, class_names: Sequence[str]
) -> tuple[sparse.csr_array, pd.DataFrame]:
    """The blocks' areas in each panel and class that has any, with the subtotals, where None stands for all."""
    everywhere = sparse.csr_array(panels.sum(axis=0)[None])
    rows = sparse.vstack([panels, everywhere], "csr") if any(names) else everywhere
    chosen: dict[str | None, BoolArray] = {name: classes == at for at, name in enumerate(class_names)}
    if len(class_names) > 2 and (classes == 0).any() and (classes == 1).any():
        chosen[MEASURED_AND_INDICATED] = classes <= 1
    chosen[None] = classes >= 0
    zones = sparse.vstack([rows @ sparse.diags_array(some * 1.0) for some in chosen.values()], "csr")
    pairs = [(panel, name) for name in chosen for panel in (*filter(None, names), None)]
    some = np.flatnonzero(zones.sum(axis=1))
    return zones[some], pd.DataFrame([pairs[at] for at in some], columns=["panel", "class"], dtype=object)


def in_order(table: pd.DataFrame, orders: Mapping[str, Sequence[str | None]]) -> pd.DataFrame:
    """The rows by each column in turn, in the order given for it. Any other value, such as None for all, is last."""
    places = [{value: at for at, value in enumerate(order)} for order in orders.values()]
    ranks = [
        [own.get(value, len(own)) for value in table[name]] for name, own in zip(orders, places, strict=True)
    ]
    return table.iloc[np.lexsort(ranks[::-1])].reset_index(drop=True)


def curve(
    values: FloatArray, sign: str, areas: FloatArray, measures: Mapping[str, FloatArray], seam: BoolArray
) -> Tally:
    """The sums over the blocks of the ``seam`` whose ``values`` are ``>=`` or ``<=`` each of some round cut-offs."""
    low, high = np.nanquantile(values[seam][:: seam.size // 100_000 + 1], [0.005, 0.995]).tolist()
    step = round_up((high - low or abs(high) or 1) / _CURVE_STEPS)
    cutoffs = (np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step).round(12)
    turn, count = 1 if sign == ">=" else -1, values.shape[1]
    edges = (turn * cutoffs)[::turn].astype(values.dtype)
    sums = {name: np.zeros((len(edges) + 1) * count) for name in measures}
    for start in range(0, len(values), size := _CHUNK // count + 1):
        rows = slice(start, start + size)
        passed = np.searchsorted(edges, turn * values[rows], "right") * (
            seam[rows] & np.isfinite(values[rows])
        )
        cells = (passed * count + np.arange(count)).ravel()
        for name, each in measures.items():
            sums[name] += np.bincount(cells, (each[rows] * areas[rows, None]).ravel(), len(sums[name]))
    passing = {name: each.reshape(-1, count)[:0:-1].cumsum(axis=0)[::-turn] for name, each in sums.items()}
    passing[_SEAM_AREA] = np.tile(areas @ measures[AREA], (len(cutoffs), 1))
    return Tally(pd.DataFrame({"sign": sign, "cutoff": cutoffs}), passing)
