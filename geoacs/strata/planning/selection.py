"""The draw: units or clusters within strata, then dwellings within clusters, then replacements."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.work import each
from geoacs.sampling import draws
from geoacs.sampling.allocation import allocate
from geoacs.sampling.design import Design, id_texts
from geoacs.spatial.curve import along_curve
from geoacs.strata.ospats.search import Units, stratify
from geoacs.strata.planning.population import Population
from geoacs.strata.planning.specification import Draw
from geoacs.strata.planning.stratification import compact
from geoacs.tables.groups import members_of

_TRIES_IN_A_CLUSTER = 4


@dataclass
class _Record:
    """Draws from one pool after another, and keeps the rows of the design's two tables."""

    method: str
    rng: np.random.Generator
    spare_rng: np.random.Generator
    pools: list[dict[str, Any]] = field(default_factory=list)
    draws: list[dict[str, Any]] = field(default_factory=list)

    def draw(
        self, rows: IntArray, measures: FloatArray, n: int, spare: float | None, ids: pd.Series, **pool: Any
    ) -> IntArray:
        """``rows`` are in the order along which to spread."""
        probabilities, spread = draws.by_size(measures, n), self.method == "spread"
        chosen = (draws.pivotal if spread else draws.at_random)(probabilities, self.rng)
        count = math.ceil(round((spare or 0) * n, 9))
        places = np.r_[chosen, draws.spares(measures, chosen, count, self.spare_rng)] if count else chosen
        number = len(self.pools) + 1
        sizes = {"size": len(rows), "sample_size": n, "measure": measures.sum()}
        self.pools.append({"pool": number, "method": self.method, **sizes, **pool})
        self.draws.append(
            {
                "pool": np.full(len(places), number),
                "unit": np.array(id_texts(ids.iloc[rows[places]]), dtype=object),
                "position": 1 + (places.argsort().argsort() if spread else np.arange(len(places))),
                "spare": np.maximum(np.arange(len(places)) - n + 1, 0),
                "probability": probabilities[places],
                "measure": measures[places],
                "row": rows[places],
            }
        )
        return rows[chosen]


def select(
    population: Population,
    labels: IntArray,
    allocation: IntArray,
    draw: Draw,
    seed: int,
    executor: Executor | None = None,
) -> tuple[Design, IntArray]:
    """The design, and for each of its draws the unit's place in the stage, or at stage 2 among the dwellings."""
    record = _Record(draw.method, np.random.default_rng(seed), np.random.default_rng([seed, 1]))
    stage = population.stage
    order = stage.curve if draw.method == "spread" else np.arange(len(stage))
    spare, chosen = None if draw.cluster else draw.spare, []
    for h, (members, n) in enumerate(zip(members_of(labels[order]), allocation, strict=True)):
        rows, pool = order[members], {"stage": 1, "parent": None, "stratum": h + 1}
        chosen.append(record.draw(rows, stage.measures[rows], n, spare, population.names, **pool))
    if draw.cluster is not None:
        record.method = "random" if draw.rotates else record.method
        _within_clusters(record, population, np.hstack(chosen), draw, executor)
    drawn = pd.DataFrame({name: np.hstack([each[name] for each in record.draws]) for name in record.draws[0]})
    return Design.of(pd.DataFrame(record.pools), drawn), drawn["row"].to_numpy()


def _within_clusters(
    record: _Record, population: Population, clusters: IntArray, draw: Draw, executor: Executor | None
) -> None:
    dwellings, owner = population.dwellings, population.owner
    rows = np.flatnonzero(np.isin(owner, clusters))
    # With strata inside the clusters, the predictions are used already, and the draw is spread on the map.
    key = np.zeros(len(rows)) if draw.cluster_strata else dwellings.pred[rows]
    rows = rows[np.lexsort((along_curve(dwellings.xy[rows]), key))]
    members = members_of(owner[rows])
    inside = [rows[members[cluster]] for cluster in clusters]
    divide = partial(_divided, draw.cluster_strata or 1, draw.per_draw)
    pieces = [dwellings.take(each) for each in inside]
    divided = (
        each(divide, pieces, "Stratifying clusters", executor) if draw.cluster_strata else map(divide, pieces)
    )
    parents = id_texts(population.names.iloc[clusters])
    for parent, own, (labels, takes) in zip(parents, inside, divided, strict=True):
        for h, take in enumerate(takes):
            pool, part = {"stage": 2, "parent": parent, "stratum": h + 1}, own[labels == h]
            record.draw(part, np.ones(len(part)), take, draw.spare, population.ids, **pool)


def _divided(strata: int, take: int, units: Units) -> tuple[IntArray, IntArray]:
    """The strata inside a cluster, and how many dwellings each gives."""
    if (strata := min(strata, len(units) // 2)) <= 1 or len(units) <= take:
        return np.zeros(len(units), dtype=int), np.array([min(take, len(units))])
    if np.ptp(units.pred) or units.var.any():
        labels, shares, _ = stratify(units, strata, _TRIES_IN_A_CLUSTER)
    else:
        labels = compact(units.xy, np.ones(len(units)), strata)
        shares = np.bincount(labels).astype(float)
    return labels, allocate(take, np.bincount(labels), shares, np.full(strata, min(2, take // strata)))
