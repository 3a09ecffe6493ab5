"""`next_round`: from one round's plan to the next, with a group retired and the frame brought up to date."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, IntArray
from geoacs.core.checks import Column, Seed, as_list, seed_or_fresh
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.core.result import Result
from geoacs.options.strata import BUILD, NEXT
from geoacs.sampling import draws, rotation
from geoacs.sampling.design import Design, id_texts
from geoacs.spatial.curve import along_curve
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import align, coordinates, planar_crs
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.history import FORMAT, History, last_draws, last_pools, pools_of, texts, turn_column
from geoacs.strata.result import Strata, hulls
from geoacs.strata.updating import Frame, updated
from geoacs.tables.account import entered_anew
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, folded, with_columns

_GROWN, _MUCH = 1.25, 0.01  # a cluster's size over the one that fits its probability; a share of the frame


@dataclass(frozen=True, eq=False)
class Workings:
    """The round's ``design``, the survey's ``history``, and the places of the units that ``left`` the sample."""

    design: Design
    history: History
    left: gpd.GeoDataFrame


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Round(Result):
    """The plan of a later round.

    Attributes
    ----------
    units : GeoDataFrame
        The frame as it is now, with each unit's ``stratum`` and its ``turn`` in the queue of its pool.
    strata : DataFrame
        Each ``stratum`` with its ``size``, its ``sample_size``, how many of those ``stayed``, and its mean ``weight``.
    sample : GeoDataFrame
        The units to visit, with the columns of the first round's sample and the ``entered_round`` of each.
    clusters : GeoDataFrame or None
        In two stages, every ``cluster`` or area so far: its ``stratum``, its ``size`` now, its ``inclusion``
        probability and whether it was ``drawn``.
    rounds : DataFrame
        Each ``round`` so far: its ``population_size``, with the ``new_units`` and the ``demolished``; its
        ``sample_size``, with those that ``stayed``, ``entered`` and ``left``; its ``seed``; and a ``fingerprint``.
    history : DataFrame
        The sample of every ``round``: each ``unit`` by its id as text, with its ``stratum``, ``weight``,
        ``rotation_group`` and ``entered_round``.
    workings : Workings
        For geoacs's own reports and estimates. It may change in any release.
    """

    units: gpd.GeoDataFrame
    strata: pd.DataFrame
    sample: gpd.GeoDataFrame
    clusters: gpd.GeoDataFrame | None
    rounds: pd.DataFrame
    history: pd.DataFrame
    workings: Workings

    command = "strata next"

    @property
    def overlap(self) -> float:
        """The share of the sample that was in the round before."""
        return float(self.rounds["stayed"].iloc[-1] / self.rounds["sample_size"].iloc[-1])

    @property
    def _history(self) -> History:
        return replace(self.workings.history, layer=partial(getattr, self))

    @property
    def _format_version(self) -> int:
        return FORMAT

    def _figures(self) -> dict[str, Any]:
        latest = self.rounds.drop(columns=["seed", "fingerprint"]).iloc[-1]
        return {**latest, "overlap": self.overlap, "strata": self.strata, "rounds": self.rounds}

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"units": self.units, "strata": self.strata, "sample": self.sample}
        layers |= {} if self.clusters is None else {"clusters": self.clusters}
        return layers | self.workings.history.tables() | self.workings.design.tables()


def plan_of(result: Strata | Round) -> Plan:
    """A result as `geoacs.read_plan` would reopen it."""
    plan = Plan.of(result.sample, result.units, result.workings.design, result.options)
    return replace(plan, history=result._history)


@method(NEXT)
def next_round(
    plan: Strata | Round | Plan,
    *,
    frame: gpd.GeoDataFrame | None = None,
    id: Column | None = None,
    missing: Missing = None,
    seed: Seed = None,
) -> Round:
    """Plan a survey's next round: retire one rotation group, and draw its successor.

    The strata and clusters stay. A sample of areas keeps its areas, in which the crews draw anew.

    Parameters
    ----------
    plan : Strata, Round or Plan
        The latest round: the result of `build` with ``rotation`` or ``size``, of this function, or of
        `geoacs.read_plan`.
    frame : GeoDataFrame, optional
        The whole frame as it is now, in which each unit has kept its id. By default it has not changed.
    id : str or Series, optional
        The column of ids in ``frame``, if it has another name than in the plan.
    missing : number, str or sequence of them, optional
        Codes that stand for no data in ``frame``. By default they are those of the plan.
    seed : int or numpy.random.Generator, optional
        For the new units of ``frame``. Without any, nothing is left to chance.

    Returns
    -------
    Round
        The next ``sample`` with its weights, and the ``history`` of all rounds.

    Notes
    -----
    The ``N`` units of a stratum, or of a drawn cluster, wait in a random queue, and a round samples the first
    ``m``. The group that retires goes to the back. A demolished unit leaves the queue, and a new one takes a random
    place in it. So in every round, each unit has probability ``m / N`` by that round's ``N``.

    A cluster keeps the probability that it was drawn with. New clusters are a stratum of their own in each group,
    drawn by size at the group's rate so far: at least two, or all.

    References
    ----------
    Ohlsson, E. (1995). Coordination of samples using permanent random numbers. In Business Survey Methods,
    153–169. Wiley.

    Examples
    --------
    >>> from geoacs.strata import build
    >>> street = gpd.GeoDataFrame(geometry=gpd.points_from_xy(range(40), [0] * 40), crs=32639)
    >>> next_round(build(street, strata=2, n=16, rotation=4, seed=1)).overlap
    0.75
    """
    plan = plan_of(plan) if isinstance(plan, Strata | Round) else plan
    design, history = _continued(plan)
    built, seed = BUILD.restore(history.built).whole(), seed_or_fresh(seed)
    rng = np.random.default_rng([seed, 3, history.round])
    codes = built["missing"] if missing is None else missing
    intake = Intake.of(entered_anew(history.layer("units"), "units"), built["missing"])
    new = old = Frame.of_plan(intake, built)
    clusters = history.layer("clusters") if plan.is_staged else None
    pools, turns = _as_drawn(old, intake, clusters, design, history)
    kin: dict[int, IntArray] = {}
    if frame is not None:
        last = int(max(design.strata.index.max(), history.samples["stratum"].max()))
        new, kin = updated(old, frame, built, clusters, last, id and str(id), codes)
    elif id is not None and folded(id) != folded(old.id):
        raise GeoacsError("--id names the column of ids in an updated frame. Give that frame with --frame.")

    if clusters is None:
        following = _strata_now(design, new, kin, history)
    else:
        clusters = _clusters_now(clusters, new, built)
        if frame is not None:
            _warn_of_growth(clusters, source_of(new.table), "cluster" if built["cluster"] else "area")
        following, clusters = _first_stage_now(design, clusters, kin, built, rng)
    units = (
        new.table
        if frame is not None
        else new.table.drop(columns=["stratum", *["turn"] * (not plan.of_areas)])
    )
    columns = {"stratum": pd.arrays.IntegerArray(new.strata, new.strata == 0)}
    if groups := history.groups:
        queued, staying = pools >= 0, np.zeros(len(pools), dtype=bool)
        takes = last_pools(design)["sample_size"].to_numpy()
        turns[queued], staying[queued] = rotation.retired(
            pools[queued], turns[queued], takes, groups, history.round
        )
        following, turns = _rotated(following, new, old, turns, staying, built["spare"], rng)
        columns["turn"] = turn_column(turns)
    if not (last_draws(following)["spare"] == 0).any():
        raise GeoacsError(f"{source_of(new.table)} has nothing left in any drawn cluster. Build a new plan.")
    units = with_columns(units, columns)

    kept = int(np.sum((new.strata > 0) & (new.before >= 0) & (old.strata[new.before] > 0)))
    born, gone = (int(np.sum(each.strata > 0)) - kept for each in (new, old))
    built["id"] = new.id
    later = replace(history, built=built).then(following, seed, born, gone)
    sample = _sample_table(units, new, following, later)
    _warn_of_returns(later, new.id)
    left = _rows_of(old, history.latest.index.difference(later.latest.index))
    return Round(
        units=units,
        strata=_strata_table(new, sample, later),
        sample=sample,
        clusters=clusters,
        rounds=later.rounds,
        history=later.samples,
        options=NEXT.record({"id": id and new.id, "missing": missing}, **built),
        seed=seed,
        inputs=plan.inputs,
        workings=Workings(following, later, align(old.table.iloc[left][[old.table.geometry.name]], units)),
    )


def _continued(plan: Plan) -> tuple[Design, History]:
    if not isinstance(plan, Plan):
        raise GeoacsError(
            f"Give the plan of a round, as `build` returns it, and not a {type(plan).__name__}."
        )
    if plan.design is None or plan.history is None or not (plan.history.groups or plan.of_areas):
        raise GeoacsError(
            f"{source_of(plan.units, 'The plan')} was built without --rotation, so it has no groups to retire. "
            "Build it again with --rotation. The same seed keeps its strata, its clusters and any random draw."
        )
    return plan.design, plan.history


def _rows_of(frame: Frame, ids: pd.Series | pd.Index) -> IntArray:
    """The rows with these ids, which are given as text; −1 for an id that the frame lacks."""
    own = frame.table[frame.id]
    if own.dtype.kind == "i":
        return pd.Index(own).get_indexer(pd.to_numeric(ids.astype(object), errors="coerce"))
    return pd.Index(id_texts(own)).get_indexer(ids.astype(object))


def _as_drawn(
    old: Frame, intake: Intake, clusters: pd.DataFrame | None, design: Design, history: History
) -> tuple[IntArray, IntArray]:
    """Each unit's pool and turn, −1 for none, if the plan's layers still agree with its design."""
    strata, first = design.strata, design.first_draws()
    measures = (
        pd.Series(1.0 if old.sizes is None else old.sizes, range(len(old.strata))).groupby(old.strata).sum()
    )
    sound = np.allclose(measures.reindex(strata.index, fill_value=0), strata["measure"])
    sound &= set(measures.index) <= {0, *strata.index}
    pools = turns = np.full(len(old.strata), -1)
    if clusters is not None:
        known = pd.Series(clusters["stratum"].to_numpy(), id_texts(clusters["cluster"]))
        names = np.r_[old.names[old.strata > 0], first["unit"].to_numpy(dtype=object)]
        wanted = np.r_[old.strata[old.strata > 0], first["stratum"]]
        sound &= known.index.is_unique and np.array_equal(known.reindex(names), wanted)
    if sound and history.groups and (sound := "turn" in old.table):
        pools, sizes, drawn = (
            pools_of(design, old.strata, old.clusters),
            last_pools(design),
            last_draws(design),
        )
        turns = np.nan_to_num(intake.unscreened(intake.column("turn", "the design"))).astype(int) - 1
        rows, queued = _rows_of(old, drawn["unit"]), pools >= 0
        sound = (
            np.array_equal(np.bincount(pools[queued], minlength=len(sizes)), sizes["size"])
            and np.array_equal(rotation.ranks(pools[queued], turns[queued]), turns[queued])
            and np.array_equal(np.where(rows >= 0, turns[rows] + 1, 0), drawn["position"])
        )
    if not sound:
        raise GeoacsError(
            f"{source_of(old.table, 'the plan')}: its units or clusters were changed after the draw, and no longer "
            "fit its design. Restore the plan from a copy. Give new and demolished units in a separate file, "
            "with --frame."
        )
    return pools, turns


def _at_old_rate(design: Design, kin: IntArray, measure: float, size: int) -> int:
    """The draws from a new stratum, at the rate of the old strata of its group: at least two, or all."""
    strata = design.strata.loc[kin] if len(kin) else design.strata
    return int(min(max(round(measure * strata["sample_size"].sum() / strata["measure"].sum()), 2), size))


def _strata_now(design: Design, new: Frame, kin: Mapping[int, IntArray], history: History) -> Design:
    """The pools of one stage, with no draws yet. A stratum keeps its sample size while it has enough units."""
    strata, sizes = np.unique(new.strata[new.strata > 0], return_counts=True)
    most = history.samples.groupby(["stratum", "round"]).size().groupby("stratum").max()
    wanted = [
        _at_old_rate(design, kin[h], size, size) if h in kin else most[h]
        for h, size in zip(strata, sizes, strict=True)
    ]
    pools = {
        "stage": 1,
        "parent": None,
        "stratum": strata,
        "method": "random",
        "size": sizes,
        "measure": sizes,
    }
    pools |= {"pool": np.arange(1, len(strata) + 1), "sample_size": np.minimum(wanted, sizes)}
    return Design.of(pd.DataFrame(pools), design.draws[:0])


def _clusters_now(clusters: gpd.GeoDataFrame, new: Frame, built: Mapping[str, Any]) -> gpd.GeoDataFrame:
    """Every cluster with its size and outline now, and the new ones after them. One that is gone has size 0."""
    rows = np.flatnonzero(new.strata > 0)
    owner, names = pd.factorize(new.names[rows])
    firsts, shapes = rows[np.unique(owner, return_index=True)[1]], new.table.geometry.to_numpy()[rows]
    sizes = np.bincount(owner) if new.sizes is None else new.sizes[rows]
    places = pd.Index(id_texts(clusters["cluster"])).get_indexer(names)
    fresh = firsts[places < 0]
    places[places < 0] = len(clusters) + np.arange(len(fresh))
    column = find_column(new.table, built["cluster"]) if built["cluster"] else new.id
    ids = [clusters["cluster"], new.table[column].iloc[fresh]][: 1 + bool(len(fresh))]
    if len({each.dtype.kind in "iuf" for each in ids}) > 1:
        ids = [pd.Series(id_texts(each)) for each in ids]
    blank = np.zeros(len(fresh), dtype=int)
    outlines = np.r_[align(clusters, new.table).geometry.to_numpy(), np.full(len(fresh), None)]
    placed = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    with_place, among = np.unique(owner[placed], return_inverse=True)
    outlines[places[with_place]] = hulls(shapes[placed], among) if new.sizes is None else shapes[placed]
    table = {
        "cluster": pd.concat(ids, ignore_index=True),
        "stratum": np.r_[clusters["stratum"], new.strata[fresh]],
        "size": np.bincount(places, sizes, len(outlines)).astype(sizes.dtype),
        "inclusion": np.r_[clusters["inclusion"], blank],
        "drawn": np.r_[clusters["drawn"], blank],
    }
    return gpd.GeoDataFrame(table, geometry=outlines, crs=new.table.crs)


def _warn_of_growth(clusters: pd.DataFrame, source: str, noun: str) -> None:
    """A few clusters that have outgrown their probabilities are mostly missed, and then the limits are too narrow."""
    own = clusters[clusters["inclusion"].between(0, 1, inclusive="neither") & (clusters["size"] > 0)]
    fitting = (own["size"] / own["inclusion"]).groupby(own["stratum"]).transform("median") * own["inclusion"]
    excess = (own["size"] - fitting)[own["size"] > _GROWN * fitting].sort_values(ascending=False)
    if excess.sum() > _MUCH * clusters["size"].sum():
        warn(
            f"{source}: {counted(len(excess), noun)} ({listed(id_texts(own['cluster'][excess.index]))}) grew over "
            f"{_GROWN - 1:.0%} more than the others since the draw, by {excess.sum():,.0f} households. Estimates "
            f"stay unbiased, but their limits can be too narrow. Make the new housing there into new {noun}s, "
            "with ids of their own."
        )


def _first_stage_now(
    design: Design,
    clusters: gpd.GeoDataFrame,
    kin: Mapping[int, IntArray],
    built: Mapping[str, Any],
    rng: np.random.Generator,
) -> tuple[Design, gpd.GeoDataFrame]:
    """The old draws with today's sizes, a draw from each new stratum, and a pool in each drawn cluster."""
    clusters, names = clusters.copy(), np.array(id_texts(clusters["cluster"]), dtype=object)
    pools, drawn = [design.strata.reset_index()], [design.first_draws()]
    sizes, is_spread = clusters["size"].to_numpy(dtype=float), built["draw"] == "spread"
    for stratum, own in kin.items():
        rows = np.flatnonzero(clusters["stratum"] == stratum)
        if is_spread:
            xy = coordinates(clusters.geometry.iloc[rows], planar_crs(clusters))
            rows = rows[np.argsort(along_curve(xy - xy.min(axis=0)), kind="stable")]
        n = _at_old_rate(design, own, sizes[rows].sum(), len(rows))
        clusters.loc[rows, "inclusion"] = probabilities = draws.by_size(sizes[rows], n)
        chosen = (draws.pivotal if is_spread else draws.at_random)(probabilities, rng)
        clusters.loc[rows[chosen], "drawn"] = 1
        spare = _spare_count(None if built["cluster"] else built["spare"], n)
        places = np.r_[chosen, draws.spares(sizes[rows], chosen, spare, rng)]
        pool = {"stage": 1, "stratum": stratum, "method": built["draw"], "sample_size": n}
        pools.append(pd.DataFrame([pool]))
        added = {
            "stratum": stratum,
            "unit": names[rows[places]],
            "position": 1 + (places.argsort().argsort() if is_spread else np.arange(len(places))),
            "spare": np.maximum(np.arange(len(places)) - n + 1, 0),
            "probability": probabilities[places],
        }
        drawn.append(pd.DataFrame(added))
    first, chosen_ones = pd.concat(pools, ignore_index=True), pd.concat(drawn, ignore_index=True)
    first["pool"], by_stratum = first.index + 1, pd.Series(sizes).groupby(clusters["stratum"].to_numpy())
    first["size"] = first["stratum"].map(by_stratum.agg(np.count_nonzero))
    first["measure"] = first["stratum"].map(by_stratum.sum())
    chosen_ones["pool"] = chosen_ones["stratum"].map(first.set_index("stratum")["pool"])
    chosen_ones["measure"] = sizes[pd.Index(names).get_indexer(chosen_ones["unit"].astype(object))]
    chosen_ones = chosen_ones[(chosen_ones["measure"] > 0) | (chosen_ones["spare"] == 0)]
    if (gone := (now := chosen_ones["measure"]) == 0).any():
        warn(
            f"{counted(int(gone.sum()), 'drawn cluster' if built['cluster'] else 'drawn area')} "
            f"({listed(chosen_ones['unit'][gone])}) with nothing left in the frame: each adds 0 to every total."
        )
    if built["cluster"]:
        inner = {"stage": 2, "parent": chosen_ones["unit"], "stratum": 1, "method": "random", "size": now}
        inner |= {"pool": len(first) + 1 + chosen_ones.index, "sample_size": np.minimum(now, built["take"])}
        first = pd.concat([first, pd.DataFrame(inner).assign(measure=now)], ignore_index=True)
    return Design.of(first, chosen_ones), clusters


def _spare_count(share: float | None, n: int) -> int:
    return math.ceil(round((share or 0) * n, 9))


def _rotated(
    design: Design,
    new: Frame,
    old: Frame,
    turns: IntArray,
    staying: BoolArray,
    spare: float | None,
    rng: np.random.Generator,
) -> tuple[Design, IntArray]:
    """The design with the head of each queue as its last draws, and the new frame's turns."""
    table, owners = last_pools(design), pools_of(design, new.strata, new.clusters)
    rows = np.flatnonzero(owners >= 0)
    pools, before, takes = owners[rows], new.before[rows], table["sample_size"].to_numpy()
    same = (before >= 0) & (pools_of(design, old.strata, old.clusters)[before] == pools)
    queue = rotation.requeued(pools, np.where(same, turns[before], -1), same & staying[before], takes, rng)
    wanted = takes + [_spare_count(spare, take) for take in takes]
    head = np.flatnonzero(queue < wanted[pools])
    head = head[np.lexsort((queue[head], pools[head]))]
    own = pools[head]
    drawn = {
        "pool": table["pool"].to_numpy()[own],
        "unit": id_texts(new.table[new.id].iloc[rows[head]]),
        "position": queue[head] + 1,
        "spare": np.maximum(queue[head] + 1 - takes[own], 0),
        "probability": takes[own] / table["size"].to_numpy()[own],
        "measure": 1.0,
    }
    now = np.full(len(owners), -1)
    now[rows] = queue
    parts = [each for each in (design.draws, pd.DataFrame(drawn)) if len(each)]
    return Design.of(design.pools, pd.concat(parts, ignore_index=True)), now


def _sample_table(units: gpd.GeoDataFrame, new: Frame, design: Design, history: History) -> gpd.GeoDataFrame:
    drawn, built = last_draws(design), history.built
    rows = _rows_of(new, drawn["unit"])
    drawn, rows = drawn.iloc[np.argsort(rows)], np.sort(rows)
    columns = {
        "weight": drawn["weight"],
        "stratum_size": np.bincount(new.strata)[new.strata[rows]],
        "population_size": np.full(len(rows), np.sum(new.strata > 0)),
    }
    if built["cluster"] or built["size"]:
        names = drawn["unit"] if new.clusters is None else new.clusters[rows]
        columns["cluster_probability"] = design.first_draws().set_index("unit")["probability"].loc[names]
    if built["size"] and built["take"]:
        columns["interviews"] = np.minimum(built["take"], np.ceil(drawn["measure"])).astype(int)
    if built["spare"]:
        columns["spare"] = drawn["spare"]
    latest = history.latest.astype({"entered_round": "Int64"}).reindex(drawn["unit"])
    columns |= {name: latest[name] for name in [*["rotation_group"] * bool(history.groups), "entered_round"]}
    return with_columns(units.iloc[rows], columns)


def _strata_table(new: Frame, sample: pd.DataFrame, history: History) -> pd.DataFrame:
    strata, firsts, sizes = np.unique(new.strata, return_index=True, return_counts=True)
    table, latest = pd.DataFrame({"stratum": strata}), history.latest
    by = [name for name in as_list(history.built["by"]) if name in new.table]
    if by:
        names = zip(*(texts(new.table[name].iloc[firsts]) for name in by), strict=True)
        table["group"] = [" / ".join(map(str, each)) for each in names]
    table["size"] = sizes
    for name, rows in (("sample_size", latest), ("stayed", latest[latest["entered_round"] < history.round])):
        table[name] = rows["stratum"].value_counts().reindex(strata, fill_value=0).to_numpy()
    table["weight"] = table["stratum"].map(latest.groupby("stratum")["weight"].mean())
    return table[strata > 0].reset_index(drop=True)


def _warn_of_returns(history: History, id: str) -> None:
    latest, samples = history.latest, history.samples
    entered = latest.index[latest["entered_round"] == history.round]
    if history.groups and len(
        back := entered[entered.isin(samples["unit"][samples["round"] < history.round])]
    ):
        warn(
            f"{counted(len(back), 'unit')} of an earlier round ({id} {listed(back)}) must be visited again, since "
            "all the others in the queue have had their turn. Tell the crews."
        )
