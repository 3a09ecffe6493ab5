"""The tables of a plan: its strata, its groups, its clusters and its sample."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import GeometryArray, IntArray
from geoacs.sampling.design import Design
from geoacs.sampling.draws import by_size
from geoacs.strata.planning.outlook import Outlook
from geoacs.tables.columns import with_columns
from geoacs.tables.groups import members_of


def sample_table(
    units: gpd.GeoDataFrame, outlook: Outlook, design: Design, places: IntArray
) -> gpd.GeoDataFrame:
    """The rows of the frame that were drawn, in its order. ``places`` is what `select` gave."""
    population, choices, pools = outlook.population, outlook.choices, design.pool_of_draws
    last = np.flatnonzero(pools["stage"] == pools["stage"].max())
    last = last[np.argsort(places[last])]
    drawn, owner = design.draws.iloc[last], population.owner[places[last]]
    labels = outlook.found.labels
    columns = {
        "weight": design.weights()[last],
        "stratum_size": np.bincount(labels[population.owner])[labels[owner]],
        "population_size": np.full(len(last), len(population.rows)),
    }
    if choices.staged:
        first = (pools["stage"] == 1).to_numpy()
        probabilities = pd.Series(design.draws["probability"].to_numpy()[first], places[first])
        columns["cluster_probability"] = probabilities[owner].to_numpy()
        if choices.size and choices.take:
            columns["interviews"] = np.minimum(choices.take, np.ceil(drawn["measure"].to_numpy())).astype(int)
    elif choices.draw == "spread":
        columns["draw_order"] = drawn["position"].to_numpy()
    if choices.spare:
        columns["spare"] = drawn["spare"].to_numpy()
    return with_columns(units.iloc[population.rows[places[last]]], columns)


def strata_table(outlook: Outlook, sample: pd.DataFrame) -> pd.DataFrame:
    """``size`` and ``sample_size`` count rows of the frame, whether they are dwellings or areas."""
    population, choices, forecast = outlook.population, outlook.choices, outlook.effort.forecast
    sizes, names = np.bincount(outlook.found.labels[population.owner]), population.group_names
    drawn = np.bincount(sample["stratum"][sample["weight"] > 0].to_numpy(dtype=int) - 1)
    predicted = 1 if outlook.known.exist else np.nan
    table = {
        "stratum": np.arange(1, len(sizes) + 1),
        **({} if names is None else {"group": names.repeat(choices.strata)}),
        "size": sizes,
        "mean": outlook.means * predicted,
        "spread": outlook.found.objectives * population.stage.least / forecast.measures * predicted,
        "deviation": forecast.deviations * predicted,
        "sample_size": drawn,
        "weight": sizes / drawn,
    }
    if choices.cluster:
        table |= {"clusters": forecast.counts, "sample_clusters": outlook.sample_sizes}
    elif choices.size:
        table["households"] = forecast.measures
    return pd.DataFrame(table)


def group_table(outlook: Outlook, strata: pd.DataFrame) -> pd.DataFrame:
    if "group" not in strata:
        return pd.DataFrame(columns=["group", "size", "sample_size", "cv"])
    sums = strata.groupby("group", sort=False)[["size", "sample_size"]].sum()
    return sums.assign(cv=outlook.group_cvs()).reset_index()


def cluster_table(units: gpd.GeoDataFrame, outlook: Outlook, drawn: IntArray) -> gpd.GeoDataFrame:
    """Every area, or every cluster as the hull of its dwellings. ``drawn`` are the places of the sampled ones."""
    population, labels = outlook.population, outlook.found.labels
    stage, probabilities = population.stage, np.empty(len(labels))
    for rows, n in zip(members_of(labels), outlook.sample_sizes, strict=True):
        probabilities[rows] = by_size(stage.measures[rows], n)
    means = stage.units.pred * np.sqrt(outlook.choices.r2) if outlook.known.exist else np.nan
    shapes, are_areas = units.geometry.to_numpy()[population.rows], outlook.choices.cluster is None
    table = {
        "cluster": population.names.array,
        "stratum": labels + 1,
        "size": stage.measures if are_areas else stage.measures.astype(int),
        "mean": means,
        "inclusion": probabilities,
        "drawn": np.isin(np.arange(len(labels)), drawn).astype(int),
    }
    return gpd.GeoDataFrame(
        table, geometry=shapes if are_areas else _hulls(shapes, population.owner), crs=units.crs
    )


def _hulls(dwellings: GeometryArray, owner: IntArray) -> GeometryArray:
    xy, rows = shapely.get_coordinates(dwellings, return_index=True)
    owner = owner[rows]
    # A line needs two points, so each cluster has one of its points twice.
    twice = np.r_[np.arange(len(owner)), np.unique(owner, return_index=True)[1]]
    twice = twice[np.argsort(owner[twice], kind="stable")]
    hulls = shapely.convex_hull(shapely.linestrings(xy[twice], indices=owner[twice]))
    boxes = shapely.bounds(hulls)
    margin = np.median(np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T)) / 50 or np.ptp(xy, axis=0).max() / 1000
    return shapely.buffer(hulls, margin or 1e-6, quad_segs=2)
