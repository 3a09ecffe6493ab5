"""A final sample as tables: each unit's role, and the networks that were found."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.growth.networks import Networks
from geoacs.acs.inference.estimators import Estimators
from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.tables.columns import with_columns
from geoacs.tables.groups import members_of

ROLES = ("network", "edge", "initial", "interpolated", "unvisited", "known")


def network_numbers(networks: Networks) -> IntArray:
    """Each unit's network, numbered from 1 in row order, or 0 if it fails the condition."""
    numbers = np.zeros(len(networks.label), dtype=int)
    numbers[networks.meets] = pd.factorize(networks.label[networks.meets])[0] + 1
    return numbers


def units_layer(
    frame: gpd.GeoDataFrame, networks: Networks, final: BoolArray, initial: IntArray
) -> gpd.GeoDataFrame:
    """The frame with ``role``, ``network`` and ``initial``, the number of times that a unit was drawn."""
    skipped = np.bincount(networks.skips.over, minlength=len(final)) > 0
    known = np.bincount(networks.known, minlength=len(final)) > 0
    roles = {"network": networks.meets, "known": known, "edge": networks.edge_units, "initial": final}
    roles |= {"interpolated": skipped, "unvisited": ~final}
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
    scheme: Scheme,
    estimators: Estimators,
    sample: IntArray,
    values: Mapping[str, FloatArray],
    *,
    stopped: bool,
) -> gpd.GeoDataFrame:
    """One row for each network that meets the condition. A ``stopped`` sample has no inclusion probabilities."""
    networks = estimators.networks
    units, label = np.flatnonzero(networks.meets), numbered_networks(networks)
    members = [units[rows] for rows in members_of(network_numbers(networks)[units] - 1) if len(rows)]
    totals = {f"total_{name}": networks.totals(numbers)[label] for name, numbers in values.items()}
    polygons, known = scheme.neighbourhood.polygons, networks.certain[label]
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
        geometry=gpd.GeoSeries([shapely.union_all(polygons[rows]) for rows in members], crs=scheme.frame.crs),
    )
