"""The result of `estimate`, and its layers: each unit's role, and the networks that were found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.estimators import Estimators
from geoacs.acs.networks import Networks
from geoacs.acs.population import Description, Population
from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.limits import answer_table
from geoacs.core.result import Result
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import StoppingRule
from geoacs.tables.columns import with_columns
from geoacs.tables.groups import members_of

ROLES = ("network", "edge", "initial", "interpolated", "unvisited", "known", "inaccessible")
_MOST_PAIRED = 100  # networks whose joint inclusion probabilities go into the JSON


class Drawn(NamedTuple):
    """What a change needs of a sample: each draw's name and chance, and its term in each variable's ``hh`` total."""

    names: list[str]
    chances: FloatArray
    ids: pd.Index
    known: set[str]
    scores: dict[str, FloatArray]
    certain: dict[str, float]
    """The totals of the known networks."""

    @classmethod
    def of(cls, population: Population, draws: Draws, sample: IntArray) -> "Drawn":
        """With no variable yet."""
        names, ids = population.initial_design.names[sample], population.ids
        return cls(
            [*map(str, names)], draws.expected_hits[sample], ids, {*map(str, ids[population.known])}, {}, {}
        )


@dataclass(frozen=True)
class EstimateWorkings:
    """What reports need of an estimate. ``polygons`` are the cells that the units stand for."""

    description: Description
    polygons: GeometryArray
    estimators: Estimators
    rule: StoppingRule | None
    initial: list[Any]
    may_be_partial: bool
    """Whether the sample reaches every row of a table that may hold only the plots visited."""
    seen: Mapping[str, float]
    """Each variable's total over the final sample, or NaN if it has negative values."""
    drawn: Drawn


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """The estimates from one adaptive cluster sample.

    Attributes
    ----------
    estimates : DataFrame
        A row for each ``variable`` and ``estimator``: the ``mean`` per unit with its ``variance``, ``variance_rb``,
        ``lower`` and ``upper`` limits; the ``total`` with ``total_lower`` and ``total_upper``; the ``ratio``
        of a ratio version; and ``quote``, which is true in each variable's row to report. With ``per``, also
        ``density``, ``density_lower`` and ``density_upper``. With inaccessible units, the mean and the density are
        those of the ground that can be reached, and ``total_variance`` is the variance of the total.
    units : GeoDataFrame
        The frame with each unit's ``role``, its ``network``, and ``initial``, the times it was drawn.
    networks : GeoDataFrame
        The networks found: ``size``, ``total``, ``hits`` by the initial sample, ``inclusion`` probability,
        and whether each was ``known``. With several variables, ``total`` is of the first, and each has a
        ``total_<name>``.
    population_size : int
        N, the number of units in the population.
    initial_size : int
        n, the number of initial draws: of units, or of primary units.
    final_size : int
        The number of distinct units visited.
    p_missed : float
        The chance that the initial sample misses a lone unit. It is approximate after a stopping rule.
    inaccessible : list
        The ids of the units in the final sample that could not be reached.
    reachable_share : float
        The estimated share of all units that can be reached.
    area : float or None
        With ``per``, the area that the density is of, in that unit.
    changes : DataFrame or None
        With ``since``, a row for each ``variable``: the ``change`` of its total, with its ``variance``, ``lower`` and
        ``upper`` limits, and the ``hh`` totals ``before`` and ``after``. With ``per``, also ``density_change``,
        ``density_lower`` and ``density_upper``.
    """

    estimates: pd.DataFrame
    units: gpd.GeoDataFrame
    networks: gpd.GeoDataFrame
    population_size: int
    initial_size: int
    final_size: int
    p_missed: float
    inaccessible: list[Any]
    reachable_share: float
    area: float | None
    changes: pd.DataFrame | None = None
    workings: EstimateWorkings

    command = "acs estimate"

    @property
    def answer(self) -> pd.DataFrame:
        """The total of each variable from its line to quote, with its standard error, limits and method."""
        rows = self.estimates.query("quote").rename(columns={"total": "estimate", "estimator": "method"})
        rows = rows.assign(statistic="total", lower=rows["total_lower"], upper=rows["total_upper"])
        variance = rows.get("total_variance", rows["variance"] * float(self.population_size) ** 2)
        return answer_table(rows.assign(variance=variance))

    @property
    def joint_inclusion(self) -> pd.DataFrame:
        """The chance that the initial sample hits both of two networks, by their numbers.

        The diagonal holds each network's own ``inclusion``. After a stopping rule they are not known, and are NaN.
        """
        estimators, numbers = self.workings.estimators, pd.Index(self.networks["network"])
        joint = estimators.joint_inclusion(numbered_networks(estimators.networks))
        return pd.DataFrame(np.nan if self.workings.rule else joint, index=numbers, columns=numbers)

    def _figures(self) -> dict[str, Any]:
        is_few = len(self.networks) <= _MOST_PAIRED
        return {
            "population_size": self.population_size,
            "initial_size": self.initial_size,
            "final_size": self.final_size,
            "initial": self.workings.initial,
            "p_missed": self.p_missed,
            "inaccessible": self.inaccessible,
            "reachable_share": self.reachable_share,
            "area": self.area,
            "networks": self.networks,
            "joint_inclusion": self.joint_inclusion.to_numpy() if is_few else None,
            "estimates": self.estimates,
            **self._changes,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        return {"units": self.units, "networks": self.networks, "estimates": self.estimates, **self._changes}

    @property
    def _changes(self) -> dict[str, pd.DataFrame]:
        return {} if self.changes is None else {"changes": self.changes}


def network_numbers(networks: Networks) -> IntArray:
    """Each unit's network, numbered from 1 in row order, or 0 if it fails the condition."""
    numbers = np.zeros(len(networks.label), dtype=int)
    numbers[networks.meets] = pd.factorize(networks.label[networks.meets])[0] + 1
    return numbers


def units_layer(
    frame: gpd.GeoDataFrame, networks: Networks, final: BoolArray, initial: IntArray, inaccessible: BoolArray
) -> gpd.GeoDataFrame:
    """The frame with ``role``, ``network`` and ``initial``, the number of times that a unit was drawn."""
    skipped = np.bincount(networks.skips.over, minlength=len(final)) > 0
    known = np.bincount(networks.known, minlength=len(final)) > 0
    roles = {
        "inaccessible": inaccessible,
        "network": networks.meets,
        "known": known,
        "edge": networks.edge_units,
    }
    roles |= {"initial": final, "interpolated": skipped, "unvisited": ~final}
    role = np.select(list(roles.values()), [ROLES.index(name) for name in roles])
    number = network_numbers(networks)
    columns = {
        "role": pd.Categorical.from_codes(role, ROLES),
        "network": pd.arrays.IntegerArray(number, number == 0),
        "initial": np.bincount(initial, minlength=len(final)),
    }
    return with_columns(frame, columns)


def numbered_networks(networks: Networks) -> IntArray:
    """The networks that meet the condition, in the order of their numbers."""
    return pd.unique(networks.label[networks.meets])


def networks_layer(
    population: Population,
    estimators: Estimators,
    sample: IntArray,
    values: Mapping[str, FloatArray],
    stopped: bool,
) -> gpd.GeoDataFrame:
    """One row for each network that meets the condition. A ``stopped`` sample has no inclusion probabilities."""
    networks = estimators.networks
    units, label = np.flatnonzero(networks.meets), numbered_networks(networks)
    members = [units[rows] for rows in members_of(network_numbers(networks)[units] - 1) if len(rows)]
    totals = {f"total_{name}": networks.totals(numbers)[label] for name, numbers in values.items()}
    polygons, known = population.neighbourhood.polygons, networks.certain[label]
    return gpd.GeoDataFrame(
        {
            "network": np.arange(1, len(label) + 1),
            "size": np.diff(networks.counted.indptr)[label],
            "total": next(iter(totals.values())),
            **(totals if len(totals) > 1 else {}),
            "hits": estimators.touched[sample].sum(axis=0)[label],
            "inclusion": np.where(stopped & ~known, np.nan, estimators.inclusion[label]),
            "known": known,
        },
        geometry=gpd.GeoSeries(
            [shapely.union_all(polygons[rows]) for rows in members], crs=population.frame.crs
        ),
    )
