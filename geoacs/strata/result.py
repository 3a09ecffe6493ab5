"""What `build` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.arrays import IntArray
from geoacs.core.result import Result
from geoacs.kriging import Kriged
from geoacs.sampling.design import Design
from geoacs.spatial.areas import areas_of
from geoacs.strata.planning.outlook import Outlook
from geoacs.strata.planning.predictions import Predictions
from geoacs.strata.planning.tables import cluster_table


@dataclass(frozen=True, eq=False)
class Workings:
    """What the strata were made from, and how the sample was drawn.

    Attributes
    ----------
    outlook : Outlook
        The first stage's units, their strata and the forecast.
    design : Design
        The design, which the plan's file stores.
    drawn : ndarray
        The places of the first stage's drawn units, without the spares.
    """

    outlook: Outlook
    design: Design
    drawn: IntArray

    @property
    def predictions(self) -> Predictions:
        """Each unit's prediction and error variance."""
        return self.outlook.known


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Strata(Result):
    """Strata, and a sample drawn from them.

    Attributes
    ----------
    units : GeoDataFrame
        The frame with each unit's ``stratum``, from 1; empty for a unit that cannot be drawn.
    strata : DataFrame
        Each ``stratum`` with its ``size``, ``mean`` prediction, ``spread`` (``O_h / N_h``), predicted
        standard ``deviation``, ``sample_size`` and mean ``weight``, and its ``group`` if ``by`` was given.
        ``cluster`` adds ``clusters`` and ``sample_clusters``, and ``size`` adds ``households``.
    sample : GeoDataFrame
        The units to visit, with their ``weight``, ``stratum_size`` and ``population_size``. Two stages
        add ``cluster_probability``. A replacement has weight 0 and its rank as ``spare``.
    gains : DataFrame
        The rough ``efficiency`` of neighbouring numbers of ``strata``.
    precision : DataFrame
        The predicted ``standard_error``, ``cv`` and ``efficiency``, and the ``n`` that ``target_cv`` needs,
        for each ``case``: the ``plan``; the ``low`` and ``high`` ends of what the pilot allows; ready
        predictions with ``independent errors``; and a ``spread draw`` in place of a random one.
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
        shapes = areas_of(self.units[labels >= 0], labels[labels >= 0])
        return gpd.GeoDataFrame(self.strata, geometry=shapes, crs=self.units.crs)

    @cached_property
    def clusters(self) -> gpd.GeoDataFrame | None:
        """The clusters or areas that the first stage drew from, or None for a plan of one stage.

        Each ``cluster`` has its ``stratum``, ``size``, ``mean`` prediction, ``inclusion`` probability and
        whether it was ``drawn``.
        """
        if not self.workings.outlook.choices.staged:
            return None
        return cluster_table(self.units, self.workings.outlook, self.workings.drawn)

    @property
    def places(self) -> int:
        """The number of places that crews must travel to: clusters, areas, or in one stage addresses."""
        outlook, drawn = self.workings.outlook, self.workings.drawn
        if outlook.choices.staged:
            return len(drawn)
        return len(np.unique(outlook.population.stage.units.xy[drawn], axis=0))

    @property
    def _format_version(self) -> int:
        choices = self.workings.outlook.choices
        return 2 if choices.staged or choices.spare or choices.draw != "random" else 1

    def _figures(self) -> dict[str, Any]:
        names = ("objective", "exact", "predicted_variance", "efficiency", "places")
        return {
            "population_size": int(self.strata["size"].sum()),
            "sample_size": int(self.strata["sample_size"].sum()),
            "forecast_omits_households": self.workings.outlook.omits_households,
            "unstratified": int(self.units["stratum"].isna().sum()),
            **{name: getattr(self, name) for name in (*names, "strata", "gains", "precision", "groups")},
            "variogram": self.kriged and self.kriged.to_dict()["variogram"],
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"units": self.units, "strata": self.areas, "sample": self.sample, "gains": self.gains}
        more = {"clusters": self.clusters, "precision": self.precision, "groups": self.groups}
        layers |= {name: table for name, table in more.items() if table is not None and len(table)}
        return layers | self.workings.design.tables()
