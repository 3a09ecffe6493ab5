"""What `build` returns: a plan, and its tables of strata, groups, clusters and sampled units."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.result import Result
from geoacs.kriging import Kriged
from geoacs.options.declaration import Recorded
from geoacs.sampling.design import Design
from geoacs.sampling.draws import by_size
from geoacs.spatial.areas import areas_of
from geoacs.spatial.point_table import PointTable, as_map
from geoacs.strata.history import FORMAT, History
from geoacs.strata.planning.forecast import Forecast
from geoacs.strata.planning.sizing import Sizing
from geoacs.strata.planning.specification import BuildSpecification
from geoacs.tables.columns import with_columns
from geoacs.tables.groups import members_of


@dataclass(frozen=True, eq=False)
class Workings:
    """What the strata were made from, and how the sample was drawn.

    Attributes
    ----------
    spec : BuildSpecification
        What was asked for.
    sizing : Sizing
        For each variable: the predictions, the population, its strata and their anticipated variance.
    allocation : ndarray
        The units that the first stage draws in each stratum.
    design : Design
        The design, which the plan's file stores.
    places : ndarray
        For each of its draws, the unit's place in the first stage, or at stage 2 among the dwellings.
    """

    spec: BuildSpecification
    sizing: Sizing
    allocation: IntArray
    design: Design
    places: IntArray

    @property
    def forecast(self) -> Forecast:
        """That of the first variable."""
        return self.sizing.forecasts[0]

    @property
    def drawn(self) -> IntArray:
        """The places of the first stage's drawn units, without the spares."""
        first = self.design.first_draws()
        return self.places[: len(first)][first["spare"] == 0]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Strata(Result):
    """Strata, and a sample drawn from them.

    With several variables, ``forecast`` and ``precision`` cover them all, and ``objective`` is their joint one.
    The other figures are those of the first.

    Attributes
    ----------
    units : GeoDataFrame
        The frame with each unit's ``stratum``, from 1; empty for a unit that cannot be drawn.
    strata : DataFrame
        Each ``stratum`` with its ``size``, ``mean`` prediction, ``spread`` (``O_h / N_h``), predicted
        standard ``deviation``, ``sample_size`` and mean ``weight``, and its ``group`` if ``by`` was given.
        ``cluster`` adds ``clusters`` and ``sample_clusters``, and ``size`` adds ``households``.
        Costs add the expected ``cost`` of the stratum's sample.
    sample : GeoDataFrame
        The units to visit, with their ``weight``, ``stratum_size`` and ``population_size``. Two stages
        add ``cluster_probability``. A replacement has weight 0 and its rank as ``spare``.
    gains : DataFrame
        The rough ``efficiency`` of neighbouring numbers of ``strata``.
    precision : DataFrame
        The predicted ``standard_error``, ``cv`` and ``efficiency``, and the ``n`` that ``target_cv`` needs,
        for each ``case``: the ``plan``; the ``low`` and ``high`` ends of what the pilot allows; ready
        predictions with ``independent errors``; and a ``spread draw`` in place of a random one.
        Several variables add the ``variable``.
    forecast : DataFrame
        Each ``variable`` in the whole frame, whose ``group`` is empty, and in each group: its predicted ``mean``,
        ``standard_error`` and ``cv``, and any ``target``.
    takes : DataFrame
        With ``cluster_cost``: the ``clusters``, ``interviews`` and ``cost`` with which each other ``take`` meets
        the targets, or is as precise as the plan.
    cost : float or None
        The expected cost of the sample, if costs were given.
    groups : DataFrame
        Each ``group`` of ``by``, with its ``size``, its ``sample_size`` and the predicted ``cv`` of its mean.
    objective : float
        ``Σ O_h / N``, which the strata minimise.
    exact : bool
        Whether the objective is exact. It is approximate past 30,000 units in a group.
    predicted_variance : float
        The variance that the estimated mean is predicted to have; NaN with no predictions. For areas with
        ready predictions it covers the draw of the areas alone, not that of the households in them.
    efficiency : float
        The predicted variance of a simple random sample of the same size, over ``predicted_variance``.
        A frame of areas is compared with an unstratified random draw by size.
    kriged : Kriged or None
        The kriging, if it was done here.
    workings : Workings
        For geoacs's own reports and estimates. It may change in any release.
    """

    units: gpd.GeoDataFrame
    strata: pd.DataFrame
    sample: gpd.GeoDataFrame
    gains: pd.DataFrame
    precision: pd.DataFrame
    forecast: pd.DataFrame
    takes: pd.DataFrame
    cost: float | None
    groups: pd.DataFrame
    objective: float
    exact: bool
    predicted_variance: float
    efficiency: float
    kriged: Kriged | None
    workings: Workings

    command = "strata build"

    @cached_property
    def areas(self) -> gpd.GeoDataFrame:
        """The ``strata`` table with the ground that each stratum covers."""
        labels = self.units["stratum"].fillna(0).to_numpy(dtype=int) - 1
        shapes = areas_of(self.units if labels.min() >= 0 else self.units[labels >= 0], labels[labels >= 0])
        return gpd.GeoDataFrame(self.strata, geometry=shapes, crs=self.units.crs)

    @cached_property
    def clusters(self) -> gpd.GeoDataFrame | None:
        """The clusters or areas that the first stage drew from, or None for a plan of one stage.

        Each ``cluster`` has its ``stratum``, ``size``, ``mean`` prediction, ``inclusion`` probability and
        whether it was ``drawn``.
        """
        return _cluster_table(self.units, self.workings) if self.workings.spec.draw.staged else None

    @property
    def places(self) -> int:
        """The number of places that crews must travel to: clusters, areas, or in one stage addresses."""
        xy = self.workings.forecast.population.stage.units.xy[self.workings.drawn]
        return len(xy if self.workings.spec.draw.staged else np.unique(xy, axis=0))

    @property
    def _history(self) -> History:
        built = self.options.whole() if isinstance(self.options, Recorded) else self.options
        return History.begun(self.workings.design, built, self.seed, partial(getattr, self))

    @property
    def _format_version(self) -> int:
        if (draw := self.workings.spec.draw).rotates:
            return FORMAT
        return 2 if draw.staged or draw.spare or draw.method != "random" else 1

    def _figures(self) -> dict[str, Any]:
        names = (
            "objective",
            "exact",
            "predicted_variance",
            "efficiency",
            "places",
            "cost",
            "forecast",
            "takes",
        )
        return {
            "population_size": int(self.strata["size"].sum()),
            "sample_size": int(self.strata["sample_size"].sum()),
            "forecast_omits_households": self.workings.forecast.omits_households,
            "unstratified": int(self.units["stratum"].isna().sum()),
            **{name: getattr(self, name) for name in (*names, "strata", "gains", "precision", "groups")},
            "variogram": self.kriged and self.kriged.to_dict()["variogram"],
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"units": self.units, "strata": self.areas, "sample": self.sample, "gains": self.gains}
        more = {"clusters": self.clusters, "precision": self.precision, "groups": self.groups}
        more |= {
            "forecast": self.forecast if len(self.workings.sizing.forecasts) > 1 else None,
            "takes": self.takes,
        }
        layers |= {name: table for name, table in more.items() if table is not None and len(table)}
        return layers | self.workings.design.tables()


def sample_table(units: gpd.GeoDataFrame, workings: Workings) -> gpd.GeoDataFrame:
    """The rows of the frame that were drawn, in its order."""
    population, draw = workings.forecast.population, workings.spec.draw
    design, places, pools = workings.design, workings.places, workings.design.pool_of_draws
    last = np.flatnonzero(pools["stage"] == pools["stage"].max())
    last = last[np.argsort(places[last])]
    drawn, owner = design.draws.iloc[last], population.owner[places[last]]
    labels = workings.forecast.stratification.labels
    columns = {
        "weight": design.weights()[last],
        "stratum_size": np.bincount(labels[population.owner])[labels[owner]],
        "population_size": np.full(len(last), len(population.rows)),
    }
    if draw.staged:
        first = (pools["stage"] == 1).to_numpy()
        probabilities = pd.Series(design.draws["probability"].to_numpy()[first], places[first])
        columns["cluster_probability"] = probabilities[owner].to_numpy()
        if draw.size and draw.take:
            columns["interviews"] = np.minimum(draw.take, np.ceil(drawn["measure"].to_numpy())).astype(int)
    elif draw.method == "spread":
        columns["draw_order"] = drawn["position"].to_numpy()
    if draw.spare:
        columns["spare"] = drawn["spare"].to_numpy()
    return with_columns(as_map(units.iloc[population.rows[places[last]]]), columns)


def strata_table(workings: Workings, sample: pd.DataFrame) -> pd.DataFrame:
    """``size`` and ``sample_size`` count rows of the frame, whether they are dwellings or areas."""
    forecast, draw = workings.forecast, workings.spec.draw
    population, anticipated = forecast.population, forecast.anticipated_variance
    sizes, names = np.bincount(forecast.stratification.labels[population.owner]), population.group_names
    drawn = np.bincount(sample["stratum"][sample["weight"] > 0].to_numpy(dtype=int) - 1)
    predicted = 1 if forecast.predictions.exist else np.nan
    table = {
        "stratum": np.arange(1, len(sizes) + 1),
        **({} if names is None else {"group": names.repeat(workings.spec.strata)}),
        "size": sizes,
        "mean": forecast.means * predicted,
        "spread": forecast.stratification.objectives
        * population.stage.least
        / anticipated.measures
        * (predicted if forecast.predictions.icc is None else np.nan),
        "deviation": anticipated.deviations * predicted,
        "sample_size": drawn,
        "weight": sizes / drawn,
    }
    if draw.cluster:
        table |= {"clusters": anticipated.counts, "sample_clusters": workings.allocation}
    elif draw.size:
        table["households"] = anticipated.measures
    if workings.spec.sample_size.has_costs:
        table["cost"] = workings.sizing.costs * workings.allocation
    return pd.DataFrame(table)


def group_table(workings: Workings, strata: pd.DataFrame) -> pd.DataFrame:
    """The size, sample size and predicted ``cv`` of each group."""
    if "group" not in strata:
        return pd.DataFrame(columns=["group", "size", "sample_size", "cv"])
    sums = strata.groupby("group", sort=False)[["size", "sample_size"]].sum()
    return sums.assign(cv=workings.forecast.group_cvs(workings.allocation)).reset_index()


def _cluster_table(units: gpd.GeoDataFrame, workings: Workings) -> gpd.GeoDataFrame:
    """Every area, or every cluster as the hull of its dwellings."""
    forecast, spec = workings.forecast, workings.spec
    population, labels = forecast.population, forecast.stratification.labels
    stage, probabilities = population.stage, np.empty(len(labels))
    for rows, n in zip(members_of(labels), workings.allocation, strict=True):
        probabilities[rows] = by_size(stage.measures[rows], n)
    means = stage.units.pred * np.sqrt(forecast.predictions.r2) if forecast.predictions.exist else np.nan
    covered, are_areas = units[[units.active_geometry_name]].iloc[population.rows], spec.draw.cluster is None
    table = {
        "cluster": population.names.array,
        "stratum": labels + 1,
        "size": stage.measures if are_areas else stage.measures.astype(int),
        "mean": means,
        "inclusion": probabilities,
        "drawn": np.isin(np.arange(len(labels)), workings.drawn).astype(int),
    }
    if are_areas:
        outlines = covered.geometry.to_numpy()
    elif isinstance(covered, PointTable):
        outlines = _around(covered.xy, population.owner)
    else:
        outlines = hulls(covered.geometry.to_numpy(), population.owner)
    return gpd.GeoDataFrame(table, geometry=outlines, crs=units.crs)


def hulls(dwellings: GeometryArray, owner: IntArray) -> GeometryArray:
    """An outline around each cluster's dwellings."""
    xy, rows = shapely.get_coordinates(dwellings, return_index=True)
    return _around(xy, owner[rows])


def _around(xy: FloatArray, owner: IntArray) -> GeometryArray:
    # A line needs two points, so each cluster has one of its points twice.
    twice = np.r_[np.arange(len(owner)), np.unique(owner, return_index=True)[1]]
    twice = twice[np.argsort(owner[twice], kind="stable")]
    outlines = shapely.convex_hull(shapely.linestrings(xy[twice], indices=owner[twice]))
    boxes = shapely.bounds(outlines)
    margin = np.median(np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T)) / 50 or np.ptp(xy, axis=0).max() / 1000
    return shapely.buffer(outlines, margin or 1e-6, quad_segs=2)
