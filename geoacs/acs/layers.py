"""A final sample as tables: each unit's role, and the networks that were found."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.growth.networks import Networks
from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.tables.columns import with_columns
from geoacs.tables.groups import members_of

ROLES = ("network", "edge", "initial", "interpolated", "unvisited")


def network_numbers(networks: Networks) -> IntArray:
    """Each unit's network, numbered from 1 in row order, or 0 if it fails the condition."""
    numbers = np.zeros(len(networks.label), dtype=int)
    numbers[networks.meets] = pd.factorize(networks.label[networks.meets])[0] + 1
    return numbers


def units_layer(scheme: Scheme, networks: Networks, final: BoolArray, initial: IntArray) -> gpd.GeoDataFrame:
    """The frame with ``role``, ``network`` and ``initial``, the number of times that a unit was drawn."""
    skipped = np.bincount(networks.skips.over, minlength=len(final)) > 0
    role = np.select([networks.meets, networks.edge_units, final, skipped], range(4), default=4)
    number = network_numbers(networks)
    columns = {
        "role": pd.Categorical.from_codes(role, ROLES),
        "network": pd.arrays.IntegerArray(number, number == 0),
        "initial": np.bincount(initial, minlength=len(final)),
    }
    return with_columns(scheme.frame, columns)


def networks_layer(
    scheme: Scheme, networks: Networks, initial: IntArray, values: FloatArray, inclusion: FloatArray
) -> gpd.GeoDataFrame:
    """One row for each network that meets the condition."""
    units = np.flatnonzero(networks.meets)
    members = [units[rows] for rows in members_of(network_numbers(networks)[units] - 1) if len(rows)]
    label = networks.label[[rows[0] for rows in members]]
    polygons = scheme.neighbourhood.polygons
    return gpd.GeoDataFrame(
        {
            "network": np.arange(1, len(label) + 1),
            "size": np.diff(networks.counted.indptr)[label],
            "total": networks.totals(np.nan_to_num(values))[label],
            "hits": np.bincount(networks.label[initial], minlength=len(networks.sizes))[label],
            "inclusion": inclusion[label],
        },
        geometry=gpd.GeoSeries([shapely.union_all(polygons[rows]) for rows in members], crs=scheme.frame.crs),
    )
