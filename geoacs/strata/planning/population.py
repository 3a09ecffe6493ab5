"""The units of the first stage: the frame's own rows, clusters of them, or areas with a size."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.kriging.places import evenly
from geoacs.kriging.variogram import stretched
from geoacs.spatial.curve import along_curve
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import coordinates, planar_crs
from geoacs.strata.ospats.search import Units
from geoacs.strata.ospats.sums import sorted_by
from geoacs.strata.planning.predictions import Predictions
from geoacs.strata.planning.specification import BuildSpecification, Draw
from geoacs.tables.account import note_rows
from geoacs.tables.columns import cited

_MEAN_DISTANCE = 1.28
"""Between two points of a disc, in root mean square distances from its centre."""
_PROBED, _SCATTERED = 1000, 4


@dataclass(frozen=True, eq=False)
class Stage:
    """What the first stage draws from.

    ``units`` has their places, their mean predictions and error variances, and as weights their sizes over
    ``least``. The error of a unit's mean has a spatially correlated variance ``shared`` and an independent one
    ``own``. ``within`` has two rows, the variances that predictions and errors give to the mean of its take.
    """

    units: Units
    shared: FloatArray
    own: FloatArray
    within: FloatArray | None = None
    least: float = 1.0

    def __len__(self) -> int:
        return len(self.units)

    def take(self, rows: IntArray) -> "Stage":
        within = None if self.within is None else self.within[:, rows]
        return Stage(self.units.take(rows), self.shared[rows], self.own[rows], within, self.least)

    @cached_property
    def measures(self) -> FloatArray:
        """Each unit's size."""
        return self.units.weights * self.least

    @cached_property
    def curve(self) -> IntArray:
        """The units in their order along a Hilbert curve, and at one address by prediction."""
        return sorted_by(along_curve(self.units.xy).astype(float), self.units.pred)


@dataclass(frozen=True, eq=False)
class Population:
    """The ``rows`` of the frame that can be drawn, each with its place in the ``stage`` as its ``owner``.

    ``groups`` numbers the group of each unit of the stage. ``ids`` are those of the rows, and ``names`` those
    of the stage's units.
    """

    rows: IntArray
    dwellings: Units
    ids: pd.Series
    owner: IntArray
    stage: Stage
    names: pd.Series
    groups: IntArray
    group_names: pd.Index | None


def population_of(intake: Intake, predictions: Predictions, id: str, spec: BuildSpecification) -> Population:
    """The first stage that the specification asks for."""
    frame, draw, usable = intake.table, spec.draw, _usable(predictions, id)
    sizes = None if draw.size is None else _sizes(intake, draw.size, id)
    rows = np.flatnonzero(usable if sizes is None else usable & (sizes > 0))
    left_out = {"no prediction, variance or place": int(np.sum(~usable))}
    left_out["no households"] = 0 if sizes is None else int(np.sum(usable & (sizes == 0)))
    # The kriging has named its own reasons, which these replace.
    note_rows(frame, used=len(rows), left_out={"no place": 0, "no value in --trend": 0} | left_out)
    if not len(rows):
        raise GeoacsError(
            f"{source_of(frame)}: no area has both a size above 0 and a prediction. Check both."
        )
    covered = intake if len(rows) == len(frame) else Intake(frame.iloc[rows], intake.codes)
    plane = planar_crs(frame)
    xy = stretched(coordinates(covered.table.geometry, plane), *predictions.anisotropy)
    pred, var = predictions.pred[rows] / np.sqrt(spec.predictor.r2), predictions.var[rows]
    dwellings = Units(xy - xy.min(axis=0), pred, var, predictions.range, spec.covariance)
    shared = (predictions.var * predictions.errors.shared)[rows]
    ids = covered.table[id]
    owner: IntArray = np.arange(len(rows))
    groups, group_names = covered.groups(spec.by, "--by") if spec.by else (np.zeros(len(rows), int), None)
    stage, names = Stage(dwellings, shared, var - shared), ids
    if draw.cluster is not None:
        owner, labels = covered.groups(draw.cluster, "--cluster")
        names = pd.Series(labels)
        groups = _groups_of_clusters(groups, owner, names, source_of(frame), spec)
        stage = _clusters(stage, owner, predictions, draw)
        if _are_scattered(dwellings.xy, owner, stage.units.xy):
            warn(
                f'{source_of(frame)}: the dwellings of a "{draw.cluster}" lie far apart, among those of many '
                "others. The crews would travel to more places than the plan says. If each district numbers its "
                "clusters from 1, give every cluster an id of its own."
            )
    elif sizes is not None:
        if predictions.kriged is None and predictions.exist and seems_a_count(pred, sizes[rows]):
            warn(
                f'{source_of(frame)}: the predictions grow with "{draw.size}", as a count for the whole area does. '
                "But --pred is taken as a mean for each household. If it is a count, divide it by the size."
            )
        shapes = covered.table.geometry
        areas = shapely.area((shapes if plane is None else shapes.to_crs(plane)).to_numpy())
        stage = _areas(stage, sizes[rows], areas, predictions, draw.take)
    return Population(rows, dwellings, ids, owner, stage, names, groups, group_names)


def _usable(predictions: Predictions, id: str) -> BoolArray:
    shapes = predictions.frame.geometry.to_numpy()
    usable = ~(
        np.isnan(predictions.pred + predictions.var) | shapely.is_missing(shapes) | shapely.is_empty(shapes)
    )
    if not usable.any():
        raise GeoacsError(
            f"{source_of(predictions.frame)}: no unit has both a prediction and a variance. Check both."
        )
    if not usable.all():
        warn(
            f"{counted(int(np.sum(~usable)), 'unit')} with no prediction, variance or place "
            f"({id} {listed(predictions.frame[id][~usable])}): kept in the output with no stratum. The sample and "
            "its estimates do not cover them."
        )
    return usable


def _sizes(intake: Intake, column: str, id: str) -> FloatArray:
    sizes = intake.numbers(column, "--size")
    if (negative := sizes < 0).any():
        raise GeoacsError(
            f"{intake.has(column, negative, 'negative size')}: {cited(intake.table, column, negative)}. "
            "Give the number of households in each area, or 0 if it has none."
        )
    for chosen, what in ((np.isnan(sizes), "no size"), (sizes == 0, "size 0")):
        if chosen.any():
            warn(
                f"{counted(int(chosen.sum()), 'area')} with {what} ({id} {listed(intake.table[id][chosen])}): kept "
                "in the output with no stratum, and never drawn. Give a size to any that may have households."
            )
    return np.nan_to_num(sizes)


def seems_a_count(values: FloatArray, sizes: FloatArray) -> bool:
    """Whether a column of areas grows with their sizes, as a total does and a mean for each household does not.

    >>> homes = np.array([10.0, 20, 40, 80])
    >>> seems_a_count(np.array([45.0, 70, 170, 300]), homes), seems_a_count(np.array([4.5, 3.5, 4.2, 3.8]), homes)
    (True, False)
    """
    if values.min() < 0 or values.max() <= 1 or not (np.ptp(values) and np.ptp(sizes)):
        return False
    correlation, means = np.corrcoef(values, sizes)[0, 1], values / sizes
    is_steadier = means.std() / means.mean() < values.std() / values.mean()
    return bool(correlation > 0.3 and (is_steadier or (values % 1 == 0).all()))


def _groups_of_clusters(
    groups: IntArray, owner: IntArray, names: pd.Series, source: str, spec: BuildSpecification
) -> IntArray:
    of_cluster = np.empty(len(names), dtype=int)
    of_cluster[owner] = groups
    if len(split := np.unique(owner[of_cluster[owner] != groups])):
        raise GeoacsError(
            f'{source}: "{spec.draw.cluster}" {listed(names.iloc[split])} lies in more than one group of '
            f'"{spec.by}". Put each cluster in one group. If each group numbers its clusters from 1, give '
            "every cluster an id of its own."
        )
    return of_cluster


def _clusters(dwellings: Stage, owner: IntArray, predictions: Predictions, draw: Draw) -> Stage:
    assert draw.take is not None
    units, sizes = dwellings.units, np.bincount(owner).astype(float)
    centres = np.column_stack([units.means(owner, axis) for axis in units.xy.T])
    radii = np.sqrt(units.means(owner, np.sum((units.xy - centres[owner]) ** 2, axis=1)))
    pred, var = units.means(owner, units.pred), units.means(owner, units.var)
    shared = units.means(owner, dwellings.shared) * predictions.errors.correlation(_MEAN_DISTANCE * radii)
    apart = np.maximum(var - shared, 0)

    taken = np.minimum(draw.take, sizes)
    stretches = draw.cluster_strata or (draw.take if draw.method == "spread" and not draw.rotates else 1)
    scatter = _scatter(units.pred, owner, stretches)
    within = np.array([scatter, apart]) * (1 / taken - 1 / sizes)
    return Stage(replace(units, xy=centres, pred=pred, var=var, weight=sizes), shared, apart / sizes, within)


def _are_scattered(xy: FloatArray, owner: IntArray, centres: FloatArray) -> bool:
    """Whether most dwellings have several clusters' worth of others nearer than their own cluster's centre.

    In a compact cluster they have at most about one cluster's worth.
    """
    tree, rows = KDTree(xy[evenly(len(xy), 20 * _PROBED)]), evenly(len(xy), _PROBED)
    radii = np.hypot(*(xy[rows] - centres[owner[rows]]).T)
    nearer, same_address = (tree.query_ball_point(xy[rows], r, return_length=True) for r in (radii, 0))
    worth = (nearer - same_address) * len(xy) / tree.n / np.bincount(owner)[owner[rows]]
    return bool(np.median(worth) > _SCATTERED)


def _scatter(values: FloatArray, owner: IntArray, stretches: int) -> FloatArray:
    """Each cluster's variance within equal stretches of its sorted values."""
    order, sizes = np.lexsort((values, owner)), np.bincount(owner)
    values, owner = values[order], owner[order]
    parts = np.clip(sizes - 1, 1, stretches)
    rank = np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner]
    stretch = (np.cumsum(parts) - parts)[owner] + rank * parts[owner] // sizes[owner]
    means = np.bincount(stretch, values) / np.bincount(stretch)
    return np.bincount(owner, (values - means[stretch]) ** 2) / np.maximum(sizes - parts, 1)


def _areas(
    stage: Stage, sizes: FloatArray, areas: FloatArray, predictions: Predictions, take: int | None
) -> Stage:
    """A kriged variance is that of one household. A ready one is that of the area's mean."""
    least = 2.0 ** np.floor(np.log2(min(sizes.min(), 1)))  # a power of 2 loses no digit
    units, shared = replace(stage.units, weight=sizes / least), stage.shared
    if predictions.kriged is not None:
        shared = shared * predictions.errors.correlation(_MEAN_DISTANCE * np.sqrt(areas / (2 * np.pi)))
    apart, households = np.maximum(units.var - shared, 0), np.maximum(sizes, 1)
    errors = apart * (1 / np.minimum(take or np.inf, households) - 1 / households)
    return Stage(units, shared, apart / households, np.array([np.zeros(len(sizes)), errors]), least)
