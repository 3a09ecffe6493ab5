"""What became of each row of a sample, and the pool that it was last drawn from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.sampling.design import id_texts
from geoacs.strata.analysis import submissions, words
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.analysis.responses import Households, Responses
from geoacs.strata.analysis.words import Variable
from geoacs.tables.account import note_column
from geoacs.tables.columns import as_typed, quoted
from geoacs.tables.conditions import FAILS, PASSES

_MANY = 0.2  # of the interviews; fewer blanks are usual in any question


@dataclass(frozen=True, eq=False)
class Visits:
    """The rows of a sample in their ``pools``: strata, clusters or parts of them, or areas.

    A pool has a ``stratum``, a ``size``, the number of its units that were ``tried`` and the ``weight`` that
    they share. In two stages it also has a ``cluster``, which has a ``position`` in the order of its draw and may
    be ``certain``. ``pool`` and ``position`` are each row's own. A spare that was not needed is not ``used``.
    If only some were asked, ``asked`` has those, and ``outside`` the rows that are known to be none of them.
    """

    pools: pd.DataFrame
    pool: IntArray
    position: FloatArray
    used: BoolArray
    ineligible: BoolArray
    spread: bool
    source: str
    refused: BoolArray
    outside: BoolArray
    asked: BoolArray | None

    @property
    def staged(self) -> bool:
        return "cluster" in self.pools

    def of_rows(self, column: str) -> np.ndarray:
        """A column of the pools, for each row."""
        return self.pools[column].to_numpy()[self.pool]


def visits(
    responses: Responses,
    variables: list[Variable],
    status: tuple[str, pd.Series] | None,
    among: tuple[FloatArray, bool] | None,
    listed_in: str | None,
) -> Visits:
    """Sort out the rows. The values of those that refused or are ineligible are emptied.

    ``status`` is what `status_of` gave, and ``among`` what `Responses.among` gave.
    """
    plan, touched = responses.plan, np.any([~np.isnan(each.values) for each in variables], axis=0)
    refused, ineligible, outside = np.zeros((3, len(touched)), dtype=bool)
    said = _unused_status(responses, touched) if status is None else status[1]
    if status is not None:
        refused, ineligible = (said.isin([word]).to_numpy() for word in ("refused", "ineligible"))
        touched |= said.notna().to_numpy()
        _empty(variables, refused, ineligible, status[0])
    if among is None:
        _warn_of_gaps(responses, variables, said)
    elif among[1]:
        touched |= (known := np.isin(among[0], (FAILS, PASSES)))
        has_row = touched if responses.table is None else responses.table_rows >= 0
        if count := int(np.sum(has_row & ~known & ~said.isin(["refused", "ineligible"]))):
            warn(
                f"{responses.source}: in {counted(count, 'row')}, a cell that --among tests is empty. They count as "
                "refusals. If they were not to be asked, also test the earlier question that they did answer."
            )
    if isinstance(responses, Households):
        _check_households(responses, [*(each.name for each in variables), *filter(None, [listed_in])])
    if listed_in is not None and not plan.of_areas:
        raise GeoacsError("--listed is for a sample of areas, which `geoacs strata build` draws with --size.")
    if plan.of_areas:
        pools, pool, position, spare = _areas(plan, responses, touched, listed_in)
        used = pools["weight"].notna().to_numpy()[pool]
        pools = pools.fillna({"weight": 0})
    else:
        pools, pool, position, spare = _clusters(plan) if plan.is_staged else _strata(plan)
        used = ~spare | touched
        pools["tried"] += np.bincount(pool[spare & used], minlength=len(pools))
    if count := len(np.unique(responses.owners[spare & used])):
        warn(
            f"The estimate uses {counted(count, 'spare')}. Spares restore the sample's size, but they do not "
            "remove any bias from those who did not respond."
        )
    asked = None
    if among is not None:
        asked, outside = ((among[0] == verdict) & used & ~ineligible for verdict in (PASSES, FAILS))
    source = source_of(plan.sample, "the sample")
    return Visits(pools, pool, position, used, ineligible, plan.is_spread, source, refused, outside, asked)


def status_of(responses: Responses, name: str) -> tuple[str, pd.Series]:
    """The column of statuses, and what it says of each row."""
    column, text = responses.labels(name, "--status", of_frame=False)
    return column, words.statuses(text, column, responses.source)


def _unused_status(responses: Responses, answered: BoolArray) -> pd.Series:
    """What a column that seems to hold statuses says of each row. It is named, but changes no figure."""
    table, units = responses.plan.sample if responses.table is None else responses.table, responses.plan.units
    said = pd.Series(None, range(len(answered)), dtype=object)
    for column in submissions.status_columns(table):
        if responses.table is None and units is not None and column in units:
            continue
        with collect_warnings(quietly=True):
            text = responses.labels(column, "--status", of_frame=False)[1]
        note_column(table, column, "nothing: it may be meant for --status")
        said = said.fillna(meaning := words.meanings(text))
        matters = meaning.isin(["ineligible"]) | (meaning.isin(["refused"]) & answered)
        if (matters := matters | (meaning.notna().any() & meaning.isna() & text.notna())).any():
            warn(
                f'{responses.source}: column "{column}" says {quoted(text[matters].unique())} in '
                f"{counted(int(matters.sum()), 'row')}, but it is not used: every value counts, and every empty one "
                "is a refusal. To use it, name it with --status."
            )
    return said


def _warn_of_gaps(responses: Responses, variables: list[Variable], said: pd.Series) -> None:
    """Many blanks in interviews that did take place suggest a question that only some were asked."""
    took_place = np.any([~np.isnan(each.values) for each in variables], axis=0) | said.isin(["responded"])
    if (table := responses.table) is not None:
        ours = {responses.table_id, *responses.plan.sample.columns, *submissions.status_columns(table)}
        others = table.drop(columns=[*ours, *(each.name for each in variables)], errors="ignore")
        took_place |= np.append(others.notna().any(axis=1), False)[responses.table_rows] & said.isna()
    gaps = {each.name: int(np.sum(took_place & np.isnan(each.values))) for each in variables}
    if many := {name: count for name, count in gaps.items() if count >= max(2, _MANY * took_place.sum())}:
        warn(
            f"{responses.source}: among {counted(int(took_place.sum()), 'interview')}, "
            + listed(f'{count:,} have no "{name}"' for name, count in many.items())
            + ". They count as refusals, so the total is for all units. If only some were asked, say who with --among."
        )


def _check_households(responses: Households, variables: list[str]) -> None:
    assert responses.table is not None
    plan, given = responses.plan, responses.table_rows >= 0
    table, sizes = responses.table.iloc[responses.table_rows[given]], plan.draws()["measure"].to_numpy()
    most = np.full(len(sizes), take) if (take := plan.options.get("take")) else np.ceil(sizes)
    if len(table):
        areas = as_typed(table, responses.table_id).rename(responses.table_id).reset_index(drop=True)
        submissions.check_households(table, areas, most[responses.owners[given]], {*variables, *plan.sample})


def _empty(variables: list[Variable], refused: BoolArray, ineligible: BoolArray, status: str) -> None:
    for variable in variables:
        given = ~np.isnan(variable.values)
        if count := int(np.sum(given & (refused | (ineligible & (variable.values != 0))))):
            warn(
                f'"{variable.name}" has a value in {counted(count, "row")} whose "{status}" is refused or '
                "ineligible. Those values are left out. Correct the status if they are real responses."
            )
        variable.values[refused | ineligible] = np.nan


def _strata(plan: Plan) -> tuple[pd.DataFrame, IntArray, FloatArray, BoolArray]:
    strata = plan.strata().reset_index()
    pools = strata.rename(columns={"sample_size": "tried"}).assign(weight=strata["size"].astype(float))
    pool = pd.Index(strata["stratum"]).get_indexer(plan.column("stratum"))
    return pools, pool, plan.positions(), plan.column("weight") == 0


def _clusters(plan: Plan) -> tuple[pd.DataFrame, IntArray, FloatArray, BoolArray]:
    assert plan.design is not None
    design, drawn = plan.design, plan.draws()
    clusters = design.first_draws().set_index("unit")
    inner = design.pools[design.pools["stage"] == 2].reset_index(drop=True)
    parents = clusters.loc[inner["parent"]].reset_index(drop=True)
    pools = parents[["stratum", "position"]].assign(
        size=inner["size"],
        tried=inner["sample_size"],
        weight=inner["size"] / parents["probability"],
        cluster=clusters.index.get_indexer(inner["parent"]),
        certain=parents["probability"] == 1,
    )
    pool = pd.Index(inner["pool"]).get_indexer(drawn["pool"])
    return pools, pool, drawn["position"].to_numpy(dtype=float), drawn["spare"].to_numpy() > 0


def _areas(
    plan: Plan, responses: Responses, touched: BoolArray, listed_in: str | None
) -> tuple[pd.DataFrame, IntArray, FloatArray, BoolArray]:
    """A spare area that was not needed has no weight."""
    assert plan.design is not None
    areas = plan.design.first_draws()
    pool = pd.Index(areas["unit"]).get_indexer(plan.draws()["unit"])[responses.owners]
    rows, sizes = np.bincount(pool, touched, len(areas)).astype(int), areas["measure"].to_numpy()
    found = (
        np.full(len(areas), np.nan) if listed_in is None else _listed(responses, listed_in, pool, areas, rows)
    )
    sizes = np.where(np.isnan(found), sizes, found)
    if rows.max() == 1 and plan.options.get("take") != 1 and sizes.max() > 1:
        warn(
            "Each area has one row, which is taken as the mean of its households. If it is the area's total, "
            "divide it by the number of households."
        )
    spare, certain = areas["spare"] > 0, areas["probability"] == 1
    used = ~spare | (rows > 0) | (found == 0)
    # With the spares, a stratum's sample is larger than was planned.
    planned, tried = ((each & ~certain).groupby(areas["stratum"]).transform("sum") for each in (~spare, used))
    weights = (planned / tried).mask(certain, 1) * sizes / areas["probability"]
    pools = areas[["stratum", "position"]].assign(
        size=sizes,
        tried=np.maximum(np.minimum(plan.options.get("take") or 1, np.ceil(sizes)).astype(int), rows) * used,
        weight=weights.where(used),
        cluster=np.arange(len(areas)),
        certain=certain,
    )
    return pools, pool, np.arange(len(pool), dtype=float), spare.to_numpy()[pool]


def _listed(
    responses: Responses, name: str, pool: IntArray, areas: pd.DataFrame, rows: IntArray
) -> FloatArray:
    """The households that the crews found in each area, NaN where they do not say."""
    column, counts = responses.counts(name, "--listed")
    each = pd.Series(counts).groupby(pool).agg(["min", "max"]).reindex(areas.index)
    found, source = each["max"].to_numpy(), responses.source
    for wrong, cause, cure in (
        (each["min"] < 0, "is negative", "Give the number of households found there"),
        (each["min"] < found, "differs between the rows", "Give each area one number"),
        (
            found < rows * (found > 0),
            "is below the number of responses",
            "Give the number of households found there",
        ),
    ):
        if wrong.any():
            ids = listed(id_texts(areas["unit"][wrong]))
            raise GeoacsError(f'{source}: column "{column}" (--listed) {cause} for area {ids}. {cure}.')
    if (silent := np.isnan(found) & (rows > 0)).any():
        warn(
            f'"{column}" is empty for area {listed(areas["unit"][silent])}, so the size in the frame is used there.'
        )
    return found
