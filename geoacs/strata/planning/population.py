"""The units of the first stage: the frame's own rows, clusters of them, or areas with a size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.kriging.places import evenly
from geoacs.kriging.variogram import stretched
from geoacs.sampling.design import id_texts
from geoacs.spatial.curve import along_curve
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import are_placed, coordinates, planar_crs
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
    They follow from ``inside``, the variances of one household: among those that stand next to it in the order of
    the draw, and among all. The first variable's stage is the ``leader`` of the others, and orders the draw.
    """

    units: Units
    shared: FloatArray
    own: FloatArray
    within: FloatArray | None = None
    least: float = 1.0
    inside: FloatArray | None = None
    leader: "Stage | None" = None

    def __len__(self) -> int:
        return len(self.units)

    def take(self, rows: IntArray) -> "Stage":
        within = None if self.within is None else self.within[:, rows]
        leader = None if self.leader is None else self.leader.take(rows)
        return Stage(
            self.units.take(rows), self.shared[rows], self.own[rows], within, self.least, None, leader
        )

    def with_take(self, take: int | None, loss: float) -> "Stage":
        """If so many households are drawn in each unit, and ``loss`` of them do not respond for each that does."""
        assert self.inside is not None
        households = np.maximum(self.measures, 1)
        taken = np.minimum(take or np.inf, households)
        return replace(
            self, within=self.inside[0] * (1 / taken - 1 / households) + self.inside[1] * loss / taken
        )

    @cached_property
    def measures(self) -> FloatArray:
        """Each unit's size."""
        return self.units.weights * self.least

    @cached_property
    def curve(self) -> IntArray:
        """The units in their order along a Hilbert curve, and at one address by prediction."""
        if self.leader is not None:
            return self.leader.curve
        return sorted_by(along_curve(self.units.xy).astype(float), self.units.pred)


@dataclass(frozen=True, eq=False)
class Population:
    """The ``rows`` of the frame that can be drawn, each with its place in the ``stage`` as its ``owner``.

    ``groups`` numbers the group of each unit of the stage. ``ids`` are those of the rows, and ``names`` those
    of the stage's units. ``costs`` has the mean cost of an interview in each of those.
    """

    rows: IntArray
    dwellings: Units
    ids: pd.Series
    owner: IntArray
    stage: Stage
    names: pd.Series
    groups: IntArray
    group_names: pd.Index | None
    costs: FloatArray | None = None


def populations_of(
    intake: Intake, variables: Sequence[Predictions], id: str, spec: BuildSpecification
) -> list[Population]:
    """The first stage that the specification asks for, once for each variable. They differ only in their figures."""
    frame, draw, usable = intake.table, spec.draw, _usable(variables, id)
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
    is_whole = len(rows) == len(frame)
    covered, kept = (intake, slice(None)) if is_whole else (Intake(frame.iloc[rows], intake.codes), rows)
    plane = planar_crs(frame)
    places, ids = coordinates(covered.table, plane), covered.table[id]
    groups, group_names = _crossed(covered, as_list(spec.by))
    owner: IntArray = rows if is_whole else np.arange(len(rows))
    names, areas = ids, np.empty(0)
    if draw.cluster is not None:
        owner, labels = covered.groups(draw.cluster, "--cluster")
        names = pd.Series(labels)
        groups = _groups_of_clusters(groups, owner, names, source_of(frame), spec)
    elif sizes is not None:
        shapes = covered.table.geometry
        areas = shapely.area((shapes if plane is None else shapes.to_crs(plane)).to_numpy())
    costs = None if spec.sample_size.cost is None else _costs(covered, spec.sample_size.cost, owner)

    populations: list[Population] = []
    for predictions in variables:
        xy = stretched(places, *predictions.anisotropy)
        pred, var = predictions.pred[kept], predictions.var[kept]
        pred = pred if predictions.r2 == 1 else pred / np.sqrt(predictions.r2)
        dwellings = Units(xy - xy.min(axis=0), pred, var, predictions.range, spec.covariance)
        shared = (predictions.var * predictions.errors.shared)[kept]
        stage, first = Stage(dwellings, shared, var - shared), next(iter(populations), None)
        if draw.cluster is not None:
            stage = _clusters(stage, owner, predictions, draw, first.dwellings.pred if first else pred)
        elif sizes is not None:
            if predictions.are_ready and seems_a_count(pred, sizes[rows]):
                warn(
                    f'{source_of(frame)}: the predictions grow with "{draw.size}", as a count for the whole area '
                    "does. But --pred is taken as a mean for each household. If it is a count, divide it by the size."
                )
            stage = _areas(stage, sizes[rows], areas, predictions)
        stage = stage.with_take(draw.take, spec.sample_size.loss) if draw.staged else stage
        stage = replace(stage, leader=first.stage) if first else stage
        populations.append(Population(rows, dwellings, ids, owner, stage, names, groups, group_names, costs))
    if draw.cluster and _are_scattered(populations[0].dwellings.xy, owner, populations[0].stage.units.xy):
        warn(
            f'{source_of(frame)}: the dwellings of a "{draw.cluster}" lie far apart, among those of many '
            "others. The crews would travel to more places than the plan says. If each district numbers its "
            "clusters from 1, give every cluster an id of its own."
        )
    return populations


def _crossed(intake: Intake, columns: list[str]) -> tuple[IntArray, pd.Index | None]:
    """Each row's group, and the groups' names: the combinations of these columns that occur."""
    if not columns:
        return np.zeros(len(intake.table), dtype=int), None
    groups, names = intake.groups(columns[0], "--by")
    for column in columns[1:]:
        inner, own = intake.groups(column, "--by")
        groups, present = pd.factorize(groups * len(own) + inner, sort=True)
        names = crossed_names([names[present // len(own)], own[present % len(own)]])
    if names.has_duplicates:
        raise GeoacsError(
            f'{source_of(intake.table)}: two groups of --by would both be named "{names[names.duplicated()][0]}". '
            'Take " / " out of the names.'
        )
    return groups, names


def crossed_names(columns: Sequence[pd.Index]) -> pd.Index:
    """What crossed groups are called.

    >>> crossed_names([pd.Index(["Fars", "Fars"]), pd.Index([0.0, 1.0])]).tolist()
    ['Fars / 0', 'Fars / 1']
    """
    return pd.Index([" / ".join(parts) for parts in zip(*map(id_texts, columns), strict=True)])


def _costs(intake: Intake, column: str, owner: IntArray) -> FloatArray:
    costs = intake.numbers(column, "--cost", required=True)
    if (free := ~(costs > 0)).any():
        raise GeoacsError(
            f"{intake.has(column, free, 'cost')} of 0 or less: {cited(intake.table, column, free)}. "
            "Give every row the cost of one interview."
        )
    return np.bincount(owner, costs) / np.bincount(owner)


def _usable(variables: Sequence[Predictions], id: str) -> BoolArray:
    predictions = variables[0]
    usable = are_placed(predictions.frame)
    for each in variables:
        usable &= ~np.isnan(each.pred + each.var)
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
            f'"{spec.by_name}". Put each cluster in one group. If each group numbers its clusters from 1, give '
            "every cluster an id of its own. If `geoacs frame` made the clusters, give it the groups' outlines."
        )
    return of_cluster


def _clusters(
    dwellings: Stage, owner: IntArray, predictions: Predictions, draw: Draw, key: FloatArray
) -> Stage:
    """``key`` orders the dwellings of a cluster for the draw."""
    assert draw.take is not None
    units, sizes = dwellings.units, np.bincount(owner).astype(float)
    centres = np.column_stack([units.means(owner, axis) for axis in units.xy.T])
    radii = np.sqrt(units.means(owner, np.sum((units.xy - centres[owner]) ** 2, axis=1)))
    pred, var = units.means(owner, units.pred), units.means(owner, units.var)
    shared = units.means(owner, dwellings.shared) * predictions.errors.correlation(_MEAN_DISTANCE * radii)
    common = var * (predictions.icc or 0)
    apart = np.maximum(var - shared - common, 0)

    stretches = draw.cluster_strata or (draw.take if draw.method == "spread" and not draw.rotates else 1)
    whole = np.bincount(owner, (units.pred - pred[owner]) ** 2) / np.maximum(sizes - 1, 1)
    inside = np.array([[_scatter(units.pred, key, owner, stretches), apart], [whole, apart]])
    clusters = replace(units, xy=centres, pred=pred, var=var, weight=sizes)
    return Stage(clusters, shared, common + apart / sizes, inside=inside)


def _are_scattered(xy: FloatArray, owner: IntArray, centres: FloatArray) -> bool:
    """Whether most dwellings have several clusters' worth of others nearer than their own cluster's centre.

    In a compact cluster they have at most about one cluster's worth.
    """
    tree, rows = KDTree(xy[evenly(len(xy), 20 * _PROBED)]), evenly(len(xy), _PROBED)
    radii = np.hypot(*(xy[rows] - centres[owner[rows]]).T)
    nearer, same_address = (tree.query_ball_point(xy[rows], r, return_length=True) for r in (radii, 0))
    worth = (nearer - same_address) * len(xy) / tree.n / np.bincount(owner)[owner[rows]]
    return bool(np.median(worth) > _SCATTERED)


def _scatter(values: FloatArray, key: FloatArray, owner: IntArray, stretches: int) -> FloatArray:
    """Each cluster's variance within equal stretches of its values, in the order of the ``key``."""
    order, sizes = np.lexsort((key, owner)), np.bincount(owner)
    values, owner = values[order], owner[order]
    parts = np.clip(sizes - 1, 1, stretches)
    rank = np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner]
    stretch = (np.cumsum(parts) - parts)[owner] + rank * parts[owner] // sizes[owner]
    means = np.bincount(stretch, values) / np.bincount(stretch)
    return np.bincount(owner, (values - means[stretch]) ** 2) / np.maximum(sizes - parts, 1)


def _areas(stage: Stage, sizes: FloatArray, areas: FloatArray, predictions: Predictions) -> Stage:
    """A kriged variance is that of one household. A ready one is that of the area's mean."""
    least = 2.0 ** np.floor(np.log2(min(sizes.min(), 1)))  # a power of 2 loses no digit
    units, shared = replace(stage.units, weight=sizes / least), stage.shared
    if predictions.kriged is not None:
        shared = shared * predictions.errors.correlation(_MEAN_DISTANCE * np.sqrt(areas / (2 * np.pi)))
    common = units.var * (predictions.icc or 0)
    apart = np.maximum(units.var - shared - common, 0)
    inside = np.array([[np.zeros(len(sizes)), apart]] * 2)
    return Stage(units, shared, common + apart / np.maximum(sizes, 1), least=least, inside=inside)
