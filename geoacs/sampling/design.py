"""The design of a sample as it was drawn: what a plan stores, and where its weights come from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError

POOLS, DRAWS = "geoacs_pools", "geoacs_draws"
METHODS = ("random", "spread")
_COLUMNS = {
    POOLS: {
        **{"pool": "int64", "stage": "int64", "parent": "string", "stratum": "int64", "method": "string"},
        **{"size": "int64", "sample_size": "int64", "measure": "float64"},
    },
    DRAWS: {
        **{"pool": "int64", "unit": "string", "position": "int64", "spare": "int64"},
        **{"probability": "float64", "measure": "float64"},
    },
}


@dataclass(frozen=True, eq=False)
class Design:
    """A sample in any number of stages. A *pool* is a set of units from which one draw was made.

    Attributes
    ----------
    pools : DataFrame
        A row for each ``pool``, numbered from 1. At ``stage`` 1 a pool is a ``stratum`` of the frame. At a
        later stage it is a stratum of its ``parent``, a unit that the stage before drew. It has ``size``
        units (``N_h``), of which ``sample_size`` (``n_h``) were drawn by ``method``. Its ``measure`` is the
        sum of its units' measures of size.
    draws : DataFrame
        A row for each drawn ``unit``, by its id as text, with its ``pool`` and its ``position`` in the order
        of that draw, from 1. ``probability`` is its inclusion probability, given that its parent was drawn.
        ``measure`` is its measure of size, which is 1 in a draw with equal probabilities. ``spare`` is 0 in
        the sample itself, and otherwise the unit's rank as a replacement.
    """

    pools: pd.DataFrame
    draws: pd.DataFrame

    @classmethod
    def of(cls, pools: pd.DataFrame, draws: pd.DataFrame) -> "Design":
        """The design with these pools and draws, in the columns and types that a file stores."""
        return cls(_typed(pools, POOLS), _typed(draws, DRAWS))

    @classmethod
    def from_tables(cls, tables: dict[str, pd.DataFrame], source: str, *, resized: bool = False) -> "Design":
        """The design that the file ``source`` stores, if its two tables still agree with each other.

        In a later round, clusters are ``resized``: they have today's sizes, but their first probabilities.
        """
        try:
            design = cls.of(tables[POOLS], tables[DRAWS])
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(source) from error
        if not design._is_sound(resized):
            raise damaged(source)
        return design

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables to store, by their names in a GeoPackage."""
        return {POOLS: self.pools, DRAWS: self.draws}

    @property
    def strata(self) -> pd.DataFrame:
        """The first stage's ``pools``, by their strata's numbers."""
        return self.pools[self.pools["stage"] == 1].set_index("stratum").sort_index()

    @property
    def pool_of_draws(self) -> pd.DataFrame:
        """For each row of ``draws``, its row of ``pools``."""
        return self.pools.set_index("pool").loc[self.draws["pool"]].set_axis(self.draws.index)

    def first_draws(self) -> pd.DataFrame:
        """The first stage's rows of ``draws``, each with its ``stratum``."""
        pools = self.pool_of_draws
        return self.draws.assign(stratum=pools["stratum"])[pools["stage"] == 1].reset_index(drop=True)

    def weights(self) -> FloatArray:
        """Each draw's ``1 / π``, with ``π`` the product of the stages' probabilities (Horvitz and Thompson 1952)."""
        pool, probability = self.pool_of_draws, self.draws["probability"]
        # 1 / (n / N) can miss a whole N / n in the last digit.
        equal = probability == pool["sample_size"] / pool["size"]
        weights = (pool["size"] / pool["sample_size"]).where(equal, 1 / probability)
        weights = weights.where(self.draws["spare"] == 0, 0)
        for stage in range(2, pool["stage"].max() + 1):
            above, here = pool["stage"] == stage - 1, pool["stage"] == stage
            weights[here] *= pool["parent"][here].map(weights[above].set_axis(self.draws["unit"][above]))
        return weights.to_numpy()

    def _is_sound(self, resized: bool) -> bool:
        pools, draws = self.pools.set_index("pool"), self.draws
        if pools.empty or pools.index.has_duplicates or not draws["pool"].isin(pools.index).all():
            return False
        pool, counts = self.pool_of_draws, draws["pool"][draws["spare"] == 0].value_counts()
        certain = draws["probability"] == 1
        places_left = pool["sample_size"] - certain.groupby(draws["pool"]).transform("sum")
        measure_left = pool["measure"] - (draws["measure"] * certain).groupby(draws["pool"]).transform("sum")
        by_size = places_left * draws["measure"] / measure_left
        free = (pools["stage"] == 1) & resized
        checked = ~certain & ~draws["pool"].map(free)
        first, inner = draws[pool["stage"] == 1], pools[pools["stage"] == 2]
        held = inner.groupby("parent")["size"].sum()
        return bool(
            pools["method"].isin(METHODS).all()
            and pools["stage"].isin([1, 2]).all()
            and not pools.duplicated(["stage", "parent", "stratum"]).any()
            and not draws.assign(stage=pool["stage"]).duplicated(["stage", "unit"]).any()
            and (counts.reindex(pools.index, fill_value=0) == pools["sample_size"]).all()
            and draws["probability"].between(0, 1, inclusive="right").all()
            and ((pools["sample_size"] <= pools["size"]) | free).all()
            and (inner["measure"] == inner["size"]).all()
            and np.allclose(draws["probability"][checked], by_size[checked], 1e-7, 0)
            and (inner.empty or held.to_dict() == dict(zip(first["unit"], first["measure"], strict=True)))
        )


def damaged(source: str) -> GeoacsError:
    """The error for a stored design that contradicts itself."""
    return GeoacsError(
        f"{source}: its design, in the tables {POOLS} and {DRAWS}, is damaged. Restore them from a copy of "
        "the file. Or make the plan again with the same seed, and give the responses with --values."
    )


def id_texts(ids: pd.Series | pd.Index) -> list[str]:
    """Ids as a design stores them: as text, since each stage may have its own kind of id.

    Examples
    --------
    >>> id_texts(pd.Series([7.0, "007", 1.5]))
    ['7', '007', '1.5']
    """
    return [f"{id:.0f}" if isinstance(id, float) and id.is_integer() else str(id).strip() for id in ids]


def _typed(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[list(_COLUMNS[name])].astype(_COLUMNS[name]).reset_index(drop=True)
