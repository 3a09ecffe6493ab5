"""An updated frame beside the plan's own: which units are the same, and where the new ones belong."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.kriging.anisotropy import Anisotropy, parsed
from geoacs.kriging.variogram import stretched
from geoacs.sampling.design import id_texts
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import align, coordinates, planar_crs
from geoacs.strata.history import texts
from geoacs.strata.ospats.search import Units, reassign
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.codes import Missing
from geoacs.tables.columns import cited, folded, quoted, with_names
from geoacs.tables.ids import with_fid, with_ids

_LEAST_FOUND = 0.5  # of the plan's units
_MOST_SWAPPED = 0.1  # of those found
_MANY_GONE = 0.2
_MESH = 1e-4


@dataclass(frozen=True, eq=False)
class Frame:
    """A round's units. Each has a stratum, 0 for none, and by the design a cluster's id as text or an area's size.

    ``before`` is each one's row in the last round's frame, or −1 if it is new.
    """

    table: gpd.GeoDataFrame
    id: str
    before: IntArray
    strata: IntArray
    clusters: np.ndarray | None = None
    sizes: FloatArray | None = None

    @classmethod
    def of_plan(cls, intake: Intake, built: Mapping[str, Any]) -> "Frame":
        units, id = with_ids(intake.table, built["id"])
        note_column(units, id, "the id")
        strata = np.nan_to_num(intake.unscreened(intake.column("stratum", "the design"))).astype(int)
        note_rows(units, used=int(np.sum(strata > 0)), left_out={"no stratum": int(np.sum(strata == 0))})
        clusters = sizes = None
        if built["cluster"]:
            column = intake.column(built["cluster"], "the clusters")
            clusters = texts(with_names(units, column)[column])
        if built["size"]:
            sizes = np.nan_to_num(intake.unscreened(intake.column(built["size"], "the sizes")))
        return cls(units, id, np.arange(len(units)), strata, clusters, sizes)

    @property
    def names(self) -> np.ndarray:
        """For each unit, the id as text of what the first stage draws."""
        return texts(self.table[self.id]) if self.clusters is None else self.clusters


def updated(
    old: Frame,
    frame: gpd.GeoDataFrame,
    built: Mapping[str, Any],
    clusters: pd.DataFrame | None,
    last_stratum: int,
    id: str | None,
    missing: Missing,
) -> tuple[Frame, dict[int, IntArray]]:
    """The new frame's units in their strata; and for each stratum that is new, the old ones of its group.

    ``clusters`` has every cluster or area that a round has known, with its stratum.
    """
    intake = Intake.of_map(frame, "units", missing)
    table, id = _with_ids(intake.table, id, old)
    before, intake = _matched(old, table, id), replace(intake, table=table)
    old_xy, xy = _places(align(old.table, table), table), _places(table, table)
    _check_places(old_xy, xy, before, table, id)
    strata = np.where(before >= 0, old.strata[before], 0)
    pred, old_pred = _predictions(intake, Intake(old.table, intake.codes), built)
    # A unit that the plan left out for want of a prediction stays out until it has one.
    lacked = (before >= 0) & (np.isnan(old_pred).any(axis=1) & np.isfinite(old_xy[:, 0]))[before]
    unfit = (strata == 0) & (np.isnan(xy[:, 0]) | lacked & np.isnan(pred).any(axis=1))
    if unfit.any():
        warn(
            f"{counted(int(unfit.sum()), 'unit')} with no prediction or place ({id} {listed(table[id][unfit])}): "
            "kept in the output with no stratum. The sample and its estimates do not cover them."
        )
    new, empty = Frame(table, id, before, strata), np.zeros(len(table), dtype=bool)
    if built["cluster"]:
        if folded(built["cluster"]) not in map(folded, table.columns):
            table = _with_old_clusters(table, old, before, old_xy, xy, built["cluster"])
            new, intake = replace(new, table=table), replace(intake, table=table)
        new = _in_clusters(new, old, intake, built["cluster"], ~unfit)
    elif built["size"]:
        new = replace(new, sizes=_sizes(intake, built["size"], id))
        empty = (new.sizes == 0) & ~unfit
    if clusters is not None:
        known = pd.Series(clusters["stratum"].to_numpy(), id_texts(clusters["cluster"]))
        strata = known.reindex(new.names, fill_value=0).to_numpy(dtype=int) * ~(unfit | empty)
    used = ~(unfit | empty)
    left_out = {"no prediction or place": int(unfit.sum()), "no households": int(empty.sum())}
    note_rows(table, used=int(used.sum()), left_out=left_out)

    fresh, kin = np.flatnonzero(used & (strata == 0)), dict[int, IntArray]()
    for rows, own in _by_group(intake, fresh, new, old, as_list(built["by"])):
        if clusters is None and len(own):
            members = np.flatnonzero(np.isin(old.strata, own))
            past = old_xy[members], old_pred[members], np.searchsorted(own, old.strata[members])
            strata[rows] = own[_searched(xy[rows], pred[rows], *past, built)]
        else:
            strata[rows] = number = last_stratum + 1 + len(kin)
            kin[number] = own
    table = _with_kriged(_without_ours(table, old, before), old, before, old_xy, xy, built)
    return replace(new, table=table, strata=strata), kin


def _with_ids(table: gpd.GeoDataFrame, id: str | None, old: Frame) -> tuple[gpd.GeoDataFrame, str]:
    if id is None and folded(old.id) not in map(folded, [*with_fid(table, old.id), table.index.name]):
        raise GeoacsError(
            f'{source_of(table)} has no column "{old.id}", by which {source_of(old.table, "the plan")} knows its '
            "units. Name the column that has the same ids with --id, or update a copy of the plan's units layer."
        )
    is_index = id is None and table.index.name == old.id and old.id not in table
    table, id = with_ids(table, None if is_index else id or old.id)
    note_column(table, id, "the id")
    return table, id


def _matched(old: Frame, table: gpd.GeoDataFrame, id: str) -> IntArray:
    known, given = old.table[old.id], table[id]
    if known.dtype.kind == given.dtype.kind == "i":
        before = pd.Index(known).get_indexer(given)
    else:
        before = pd.Index(id_texts(known)).get_indexer(id_texts(given))
    found, source, plan = int(np.sum(before >= 0)), source_of(table), source_of(old.table, "the plan")
    if found < _LEAST_FOUND * len(known):
        raise GeoacsError(
            f'{source}: column "{id}" has only {found:,} of the {len(known):,} ids of {plan}. Its ids are like '
            f"{quoted(id_texts(given[:3]))}, and the plan's like {quoted(id_texts(known[:3]))}. Give the whole "
            "updated frame, in which a unit keeps its id, or choose another column with --id."
        )
    if found < (1 - _MANY_GONE) * len(known):
        warn(
            f"{source} lacks {len(known) - found:,} of the {len(known):,} units of {plan}. They are taken as "
            "demolished. If they still stand, give the whole frame, in which a unit keeps its id."
        )
    return before


def _places(units: gpd.GeoDataFrame, frame: gpd.GeoDataFrame) -> FloatArray:
    """In the plane of ``frame``; NaN for a unit with no place."""
    shapes, xy = units.geometry.to_numpy(), np.full((len(units), 2), np.nan)
    placed = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    xy[placed] = coordinates(units.geometry[placed], planar_crs(frame))
    return xy


def _nearest(known: FloatArray, wanted: FloatArray) -> tuple[FloatArray, IntArray]:
    rows = np.flatnonzero(np.isfinite(known).all(axis=1))
    distances, places = KDTree(known[rows], balanced_tree=False).query(wanted)
    return distances, rows[places]


def _check_places(old_xy: FloatArray, xy: FloatArray, before: IntArray, table: pd.DataFrame, id: str) -> None:
    """Rows that were numbered anew have the old ids, but stand where other units stood."""
    distances = np.where(before >= 0, np.hypot(*(xy - old_xy[before]).T), 0)
    if not len(moved := np.flatnonzero(distances > 0)):
        return
    if not len(swapped := moved[_nearest(old_xy, xy[moved])[0] < distances[moved] / 20]):
        return
    cause = (
        f"{source_of(table)}: {counted(len(swapped), 'unit')} ({id} {listed(table[id].iloc[swapped])}) "
        f"{'stand' if len(swapped) > 1 else 'stands'} where the plan has another id."
    )
    cure = "Let each unit keep its id for life, and give a new unit an id that was never used."
    if len(swapped) > _MOST_SWAPPED * np.sum(before >= 0):
        raise GeoacsError(f"{cause} The rows seem to have been numbered anew. {cure}")
    warn(f"{cause} The ids are trusted. {cure}")


def _predictions(new: Intake, old: Intake, built: Mapping[str, Any]) -> tuple[FloatArray, FloatArray]:
    """Units × the plan's columns of predictions and then of variances, in each frame. NaN where there are none."""
    names = _kriged_columns(old.table, built) or [*as_list(built["pred"]), *as_list(built["var"])]

    def read(intake: Intake) -> FloatArray:
        values = np.full((len(intake.table), len(names)), np.nan)
        for place, name in enumerate(names):
            if folded(name) in map(folded, intake.table.columns):
                column = intake.column(name, "the predictions")
                values[:, place] = intake.numbers(column) if intake is new else intake.unscreened(column)
        return values

    return read(new), read(old)


def _kriged_columns(units: pd.DataFrame, built: Mapping[str, Any]) -> list[str]:
    values = as_list(built["value"])
    endings = [f"_{name}" for name in values] if values[1:] else [""] * len(values)
    wanted = [folded(kind + ending) for kind in ("pred", "var") for ending in endings]
    return [name for each in wanted for name in units.columns if folded(name) == each]


def _sizes(intake: Intake, column: str, id: str) -> FloatArray:
    sizes = intake.numbers(column := intake.column(column, "the sizes"))
    if (wrong := sizes < 0).any():
        raise GeoacsError(
            f"{intake.has(column, wrong, 'negative size')}: {cited(intake.table, column, wrong)}. "
            "Give the number of households in each area, or 0 if it has none."
        )
    if (blank := np.isnan(sizes)).any():
        warn(
            f"{counted(int(blank.sum()), 'area')} with no size ({id} {listed(intake.table[id][blank])}): taken to "
            "have no households. Give a size to any that may have some."
        )
    return np.nan_to_num(sizes)


def _with_old_clusters(
    table: gpd.GeoDataFrame, old: Frame, before: IntArray, old_xy: FloatArray, xy: FloatArray, column: str
) -> gpd.GeoDataFrame:
    """A register knows nothing of the areas of `make_areas`, in which a dwelling has the ground nearest to it."""
    column = next(name for name in old.table.columns if folded(name) == folded(column))
    sources, drawn_from = before.copy(), old.strata > 0
    fresh = np.flatnonzero(((before < 0) | ~drawn_from[before]) & np.isfinite(xy[:, 0]))
    said = f'{source_of(table)} has no column "{column}", so each dwelling keeps its cluster of the plan.'
    if len(fresh):
        sources[fresh] = _nearest(np.where(drawn_from[:, None], old_xy, np.nan), xy[fresh])[1]
        said += (
            f" The nearest old dwelling gives the cluster of {counted(len(fresh), 'new one')}. To make a new "
            "estate a cluster of its own, add that column."
        )
    warn(said)
    table = table.copy(deep=False)
    table[column] = old.table[column].array.take(sources, allow_fill=True)
    return table


def _in_clusters(new: Frame, old: Frame, intake: Intake, column: str, usable: BoolArray) -> Frame:
    """With each dwelling's cluster. One that has changed its cluster is new there."""
    assert old.clusters is not None
    table = with_names(new.table, column := intake.column(column, "the clusters"))
    labels, names = Intake(table[usable], intake.codes).groups(column)
    clusters = np.full(len(table), None)
    clusters[usable] = np.array(id_texts(names), dtype=object)[labels]
    if (moved := (new.strata > 0) & (clusters != old.clusters[new.before])).any():
        cause = (
            f"{source_of(table)}: {counted(int(moved.sum()), 'dwelling')} ({new.id} {listed(table[new.id][moved])}) "
            f'{"have" if moved.sum() > 1 else "has"} another "{column}" than in the plan.'
        )
        if moved.sum() > (1 - _LEAST_FOUND) * np.sum(new.strata > 0):
            raise GeoacsError(f"{cause} Let each cluster keep its id, or build a new plan.")
        warn(f"{cause} Each leaves its old cluster, and joins the other as a new dwelling.")
    return replace(new, table=table, clusters=clusters)


def _by_group(
    intake: Intake, rows: IntArray, new: Frame, old: Frame, by: list[str]
) -> list[tuple[IntArray, IntArray]]:
    """These rows of the new frame in each group of ``--by``, with the strata that the group has had so far."""
    strata, firsts = np.unique(old.strata, return_index=True)
    strata, firsts = strata[strata > 0], firsts[strata > 0]
    if not (by and len(rows)):
        return [(rows, strata)] if len(rows) else []

    def groups(table: pd.DataFrame, rows: IntArray) -> list[tuple[str, ...]]:
        own = Intake(table, intake.codes)
        own = replace(own, table=with_names(table, *(own.column(name) for name in by)).iloc[rows])
        columns = (own.groups(name, "the groups") for name in by)
        return list(zip(*(np.array(id_texts(names))[labels] for labels, names in columns), strict=True))

    theirs, (codes, names) = groups(old.table, firsts), pd.factorize(pd.Series(groups(new.table, rows)))
    if new.clusters is not None:
        counts = pd.Series(codes).groupby(new.clusters[rows]).nunique()
        if len(split := counts.index[counts > 1]):
            raise GeoacsError(
                f"{source_of(new.table)}: the new cluster {listed(split)} lies in more than one group of "
                f"{quoted(by)}. Put each cluster in one group."
            )
    if unknown := [" / ".join(name) for name in names if name not in theirs]:
        warn(f"{source_of(new.table)}: the group {quoted(unknown)} is new, and gets a stratum of its own.")
    return [(rows[codes == k], strata[[each == name for each in theirs]]) for k, name in enumerate(names)]


def _searched(
    xy: FloatArray,
    pred: FloatArray,
    old_xy: FloatArray,
    old_pred: FloatArray,
    labels: IntArray,
    built: Mapping[str, Any],
) -> IntArray:
    """The stratum that the search would give each new unit: that of least ``S_h(t) / O_h``.

    A unit with no prediction takes the stratum of the nearest old unit. After a baseline method, or with several
    variables, it takes that of the old unit with the most similar predictions.
    """
    chosen, sound = labels[_nearest(old_xy, xy)[1]], np.isfinite(np.c_[old_xy, old_pred]).all(axis=1)
    known = np.flatnonzero(np.isfinite(pred).all(axis=1))
    if not (pred.shape[1] and len(known) and sound.any()):
        return chosen
    old_xy, old_pred, labels = old_xy[sound], old_pred[sound], labels[sound]
    variables = len(as_list(built["pred"] or built["value"]))
    if variables > 1 or built["method"] not in ("ospats", "quick"):
        scales = old_pred[:, :variables].std(axis=0)
        scaled = (each[:, :variables] / np.where(scales, scales, 1) for each in (old_pred, pred[known]))
        chosen[known] = labels[_nearest(*scaled)[1]]
        return chosen
    anisotropy, moments = parsed(built["anisotropy"]), np.r_[old_pred, pred[known]]
    places = stretched(np.r_[old_xy, xy[known]], *(Anisotropy() if anisotropy == "auto" else anisotropy))
    (r2, *_), (range_, *_) = as_list(built["r2"]), as_list(built["range"]) or [1e12]
    variances = np.maximum(moments[:, 1:].sum(axis=1), 0)
    units = Units(
        places - places.min(axis=0), moments[:, 0] / r2**0.5, variances, range_, built["covariance"]
    )
    nearest = reassign(units, np.r_[labels, np.full(len(known), -1)], labels.max() + 1, units.mesh(_MESH))[1]
    chosen[known] = nearest[len(labels) :]
    return chosen


def _without_ours(table: gpd.GeoDataFrame, old: Frame, before: IntArray) -> gpd.GeoDataFrame:
    """An updated copy of the plan's units still has last round's columns, which are no data of the user's."""

    def is_ours(name: str) -> bool:
        now, then = table[name][before >= 0], old.table[name].iloc[before[before >= 0]]
        given = now.notna().to_numpy()
        return bool((texts(now)[given] == texts(then)[given]).all())

    return table.drop(
        columns=[n for n in ("stratum", "turn") if n in table and n in old.table and is_ours(n)]
    )


def _with_kriged(
    table: gpd.GeoDataFrame,
    old: Frame,
    before: IntArray,
    old_xy: FloatArray,
    xy: FloatArray,
    built: Mapping[str, Any],
) -> gpd.GeoDataFrame:
    """With the kriged columns, for ``--aux pred``. A new unit that has none takes those of the nearest old unit."""
    if not (names := _kriged_columns(old.table, built)):
        return table
    values, sources = old.table[names].to_numpy(dtype=float), before.copy()
    if len(fresh := np.flatnonzero((before < 0) & np.isfinite(xy[:, 0]))):
        sources[fresh] = _nearest(np.where(np.isnan(values[:, :1]), np.nan, old_xy), xy[fresh])[1]
    table = table.copy(deep=False)
    for name, column in zip(names, values.T, strict=True):
        carried = np.where(sources >= 0, column[sources], np.nan)
        table[name] = table[name].where(table[name].notna(), carried) if name in table else carried
    return table
