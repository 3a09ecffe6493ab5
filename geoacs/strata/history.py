"""What a plan holds of its rounds, and how its first round starts the rotation."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.errors import GeoacsError, warn
from geoacs.sampling.design import Design, id_texts
from geoacs.sampling.rotation import ranks, rotation_groups
from geoacs.tables.columns import with_columns

if TYPE_CHECKING:
    from geoacs.strata.result import Strata

FORMAT = 4
"""Of a plan that rotates, or has had several rounds."""
ROUNDS, HISTORY = "rounds", "history"
_COLUMNS = {
    ROUNDS: {
        **dict.fromkeys(("round", "population_size", "new_units", "demolished"), "int64"),
        **dict.fromkeys(("sample_size", "stayed", "entered", "left"), "int64"),
        **{"seed": "string", "fingerprint": "string"},
    },
    HISTORY: {
        **{"round": "int64", "unit": "string", "stratum": "int64", "weight": "float64"},
        **{"rotation_group": "Int64", "entered_round": "int64"},
    },
}


@dataclass(frozen=True, eq=False)
class History:
    """A survey's ``rounds`` so far, and the ``samples`` of them all, with a row for each round of each unit.

    ``built`` has the options of `build`. ``layer`` gives the latest round's units or clusters, with their shapes.
    """

    built: Mapping[str, Any]
    rounds: pd.DataFrame
    samples: pd.DataFrame
    layer: Callable[[str], gpd.GeoDataFrame]

    @classmethod
    def begun(
        cls, design: Design, built: Mapping[str, Any], seed: int | None, layer: Callable[[str], Any]
    ) -> History:
        """The history of a first round, which its design tells in full."""
        return cls(built, _typed(None, ROUNDS), _typed(None, HISTORY), layer).then(design, seed)

    @classmethod
    def stored(
        cls,
        tables: Mapping[str, pd.DataFrame],
        design: Design,
        built: Mapping[str, Any],
        layer: Callable[[str], Any],
        source: str,
    ) -> History:
        """The history in the file ``source``, if it still ends with the file's design."""
        error = GeoacsError(
            f"{source}: its history, in the tables {ROUNDS} and {HISTORY}, does not fit its design. Restore the "
            "file from a copy, or run `geoacs strata next` again with the same seed."
        )
        try:
            rounds, samples = (_typed(tables[name], name) for name in (ROUNDS, HISTORY))
        except (KeyError, TypeError, ValueError) as cause:
            raise error from cause
        counts = samples["round"].value_counts().sort_index()
        if not (
            rounds["round"].tolist() == counts.index.tolist() == list(range(1, len(rounds) + 1))
            and rounds["sample_size"].tolist() == counts.tolist()
            and rounds["fingerprint"].iloc[-1] == fingerprint(design)
        ):
            raise error
        return cls(built, rounds, samples, layer)

    @property
    def round(self) -> int:
        return len(self.rounds)

    @property
    def groups(self) -> int | None:
        """G, if the sample rotates."""
        return None if self.built.get("size") else self.built.get("rotation")

    @property
    def latest(self) -> pd.DataFrame:
        """The latest round's sample, by id."""
        return self.samples[self.samples["round"] == self.round].set_index("unit")

    def then(self, design: Design, seed: int | None, new_units: int = 0, demolished: int = 0) -> History:
        """With one more round."""
        number, before, draws = self.round + 1, self.latest, last_draws(design)
        sample = draws[draws["spare"] == 0].assign(round=number, rotation_group=pd.NA)
        if self.groups:
            pools = last_pools(design)
            sample["rotation_group"] = rotation_groups(
                pd.Index(pools["pool"]).get_indexer(sample["pool"]),
                sample["position"].to_numpy() - 1,
                pools["sample_size"].to_numpy(),
                self.groups,
                number,
            )
        since = before["entered_round"].reindex(sample["unit"]).to_numpy(dtype=float)
        sample["entered_round"], stayed = np.nan_to_num(since, nan=number), int(np.isfinite(since).sum())
        row = {
            "round": number,
            "population_size": design.strata["measure" if self.built.get("cluster") else "size"].sum(),
            **{"new_units": new_units, "demolished": demolished, "sample_size": len(sample)},
            **{"stayed": stayed, "entered": len(sample) - stayed, "left": len(before) - stayed},
            **{"seed": str(seed), "fingerprint": fingerprint(design)},
        }
        return replace(
            self,
            rounds=pd.concat([self.rounds, _typed(pd.DataFrame([row]), ROUNDS)], ignore_index=True),
            samples=pd.concat([self.samples, _typed(sample, HISTORY)], ignore_index=True),
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, by their names in a GeoPackage."""
        return {ROUNDS: self.rounds, HISTORY: self.samples}


def _typed(table: pd.DataFrame | None, name: str) -> pd.DataFrame:
    columns = list(_COLUMNS[name])
    return (pd.DataFrame(columns=columns) if table is None else table[columns]).astype(_COLUMNS[name])


def fingerprint(design: Design) -> str:
    """A short text that tells one drawn sample from any other."""
    drawn = [design.pools[name].tolist() for name in ("size", "sample_size")], design.draws["unit"].tolist()
    return hashlib.sha256(ascii(drawn).encode()).hexdigest()[:16]


def last_pools(design: Design) -> pd.DataFrame:
    """The pools from which the sample's own rows were drawn."""
    return design.pools[design.pools["stage"] == design.pools["stage"].max()].reset_index(drop=True)


def last_draws(design: Design) -> pd.DataFrame:
    """The draws of the sample's own rows, with their ``stratum`` and ``weight``. An area that is gone has none."""
    pools = design.pool_of_draws
    strata = pools["parent"].map(design.first_draws().set_index("unit")["stratum"]).fillna(pools["stratum"])
    draws = design.draws.assign(stratum=strata.astype(int), weight=design.weights())
    return draws[(pools["stage"] == pools["stage"].max()) & (draws["measure"] > 0)].reset_index(drop=True)


def pools_of(design: Design, strata: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Each unit's place among the `last_pools`, by its stratum or its cluster's id; −1 if it is in none."""
    pools = last_pools(design)
    if clusters is None:
        return pd.Index(pools["stratum"]).get_indexer(strata)
    return np.where(strata > 0, pd.Index(pools["parent"].astype(object)).get_indexer(clusters), -1)


def texts(names: pd.Series) -> np.ndarray:
    """`id_texts` of a long column with few values."""
    codes, own = pd.factorize(names)
    return np.array([*id_texts(own), None], dtype=object)[codes]


def turn_column(turns: np.ndarray) -> pd.arrays.IntegerArray:
    """Turns as users see them: from 1, and empty for a unit that is in no queue."""
    return pd.arrays.IntegerArray(turns + 1, turns < 0)


def with_rotation(plan: Strata, id: str) -> Strata:
    """The plan with each unit's ``turn`` and each sampled one's ``rotation_group``, if it is to rotate.

    The last stage was drawn at random, so its draws and spares are the head of a random queue. This adds the rest.
    """
    draw, design, units = plan.workings.spec.draw, plan.workings.design, plan.units
    if draw.rotation is None:
        return plan
    if draw.size:
        warn(
            "A sample of areas holds no households, so --rotation changes nothing. `geoacs strata next` keeps "
            "the areas, and the crews draw anew in them."
        )
        return plan
    clusters = texts(units[draw.cluster]) if draw.cluster else None
    pools = pools_of(design, units["stratum"].fillna(0).to_numpy(dtype=int), clusters)
    ids = plan.sample[id]
    rows, drawn = pd.Index(units[id]).get_indexer(ids), id_texts(ids)
    keys = len(units) + 1 + np.random.default_rng([plan.seed or 0, 2]).permutation(len(units))
    keys[rows] = last_draws(design).set_index("unit")["position"][drawn]
    turns = np.full(len(units), -1)
    turns[pools >= 0] = ranks(pools[pools >= 0], keys[pools >= 0])
    groups = plan._history.latest["rotation_group"].reindex(drawn)
    units = with_columns(units, {"turn": turn_column(turns)})
    sample = with_columns(plan.sample, {"turn": turn_column(turns[rows]), "rotation_group": groups})
    return replace(plan, units=units, sample=sample)
