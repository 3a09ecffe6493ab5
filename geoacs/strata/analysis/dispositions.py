"""What became of each row of a sample, and the pool that it was last drawn from."""

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, Problems, collect_warnings, counted, listed, together, warn
from geoacs.core.origin import source_of
from geoacs.sampling.design import id_texts
from geoacs.sampling.weighting import Dispositions
from geoacs.spatial.intake import Intake
from geoacs.strata.analysis import submissions
from geoacs.strata.analysis.categories import Variable, bare
from geoacs.strata.analysis.foreign import Foreign
from geoacs.strata.analysis.plan import DESIGN_COLUMNS, Plan
from geoacs.strata.analysis.responses import Households, Questions, Responses
from geoacs.tables.account import note_column
from geoacs.tables.columns import as_typed, folded, quoted
from geoacs.tables.conditions import FAILS, PASSES

_MANY = 0.2  # of the interviews; fewer blanks are usual in any question
_STATUSES = {
    "responded": "responded complete completed interviewed interviewcompleted approvedbysupervisor "
    "approvedbyheadquarters",
    "refused": "refused absent nonresponse refusal notathome noncontact postponed",
    "ineligible": "ineligible demolished empty vacant noteligible notadwelling dwellingvacant dwellingdestroyed",
    "unknown": "unknown unknowneligibility notfound dwellingnotfound notlocated",
}
_Pools = tuple[pd.DataFrame, IntArray, FloatArray, BoolArray]  # with each row's pool, position and spare


def fieldwork(
    responses: Responses,
    questions: Questions,
    *,
    foreign: Foreign | None = None,
    classes: str | None = None,
    with_people: BoolArray | bool = False,
) -> tuple[list[Variable], list[str], pd.Series | None, Dispositions]:
    """The variables, the names that ask for them again, each row's domain, and what became of it.

    ``classes`` is the column of response classes. A row ``with_people`` in a roster gave an interview.
    """
    plan, kinds = responses.plan, questions.kinds()
    rows = responses.owners if responses.table is None else responses.table_rows
    with Problems() as problems:
        with problems.caught():
            status = None if questions.status is None else _statuses(responses, questions.status)
        verdicts, is_answer = responses.among(questions.among) if questions.among else (None, False)
        inside = np.ones(len(rows), dtype=bool) if verdicts is None else verdicts == PASSES
        read = together(lambda name: responses.variable(name, inside, kinds[name]), kinds)
    by = None if questions.by is None else responses.labels(questions.by, "--by", of_frame=True)
    variables = list({each.name: each for each in read}.values())
    # Responses that are named like a column of the design get a name that the input does not have.
    names = {v.name: k if folded(k) in DESIGN_COLUMNS else v.name for k, v in zip(kinds, read, strict=True)}
    refused, ineligible, unknown, outside, interviewed = np.zeros((5, len(rows)), dtype=bool)
    interviewed |= with_people
    touched = np.any([interviewed, *(each.answered for each in variables)], axis=0)
    said = _unused_status(responses, touched) if status is None else status
    if status is not None:
        refused, ineligible, unknown = (
            said.isin([word]).to_numpy() for word in ("refused", "ineligible", "unknown")
        )
        touched |= said.notna().to_numpy()
        interviewed = said.isin(["responded"]).to_numpy() | interviewed
        _empty(variables, refused | unknown, ineligible, str(status.name))
    if verdicts is None:
        _warn_of_gaps(responses, variables, said)
    elif is_answer:
        touched |= (known := np.isin(verdicts, (FAILS, PASSES)))
        has_row = touched if responses.table is None else rows >= 0
        if count := int(np.sum(has_row & ~known & ~said.isin(["refused", "ineligible", "unknown"]))):
            warn(
                f"{responses.source}: in {counted(count, 'row')}, a cell that --among tests is empty. They count as "
                "refusals. If they were not to be asked, also test the earlier question that they did answer."
            )
    if isinstance(responses, Households):
        _check_households(responses, [*(each.name for each in variables), *filter(None, [questions.listed])])
    relative: FloatArray | float = 1.0
    strata = None
    if plan.of_areas:
        pools, pool, position, spare = _areas(plan, responses, touched, questions.listed)
        used, pools = pools["weight"].notna().to_numpy()[pool], pools.fillna({"weight": 0})
    elif questions.listed is not None:
        raise GeoacsError("--listed is for a sample of areas, which `geoacs strata build` draws with --size.")
    elif foreign and foreign.weights:
        used = responses.kept if responses.table is None else np.ones(len(rows), dtype=bool)
        pools, pool, relative, strata = foreign.pools(Intake(plan.sample, responses.codes), used)
        position, spare = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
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
    if verdicts is not None:
        asked, outside = (
            (verdicts == verdict) & used & ~ineligible & ~unknown for verdict in (PASSES, FAILS)
        )
    answered = np.any([interviewed & with_people, *(each.answered for each in variables)], axis=0)
    answered &= ~(refused | ineligible | unknown)
    interviewed = (interviewed | answered | outside) & used & ~(refused | ineligible | unknown)
    fates = {
        "used": answered,
        "spare not needed": ~used,
        "ineligible": ineligible,
        "outside --among": outside,
    }
    responses.account(fates | {"refused": refused, "eligibility unknown": unknown, "no answer": ~answered})
    outcome = Dispositions(
        pools=pools,
        pool=pool,
        position=position,
        spread=strata is None and plan.is_spread,
        source=source_of(plan.sample, "the sample"),
        ineligible=ineligible,
        outside=outside,
        asked=asked,
        used=used,
        interviewed=interviewed,
        refused=refused,
        unknown=unknown,
        classes=None if classes is None else _classes(responses, classes, used & ~ineligible, interviewed),
        relative=relative,
        names=strata,
    )
    return variables, list(names.values()), by, outcome


def _classes(responses: Responses, name: str, tried: BoolArray, interviewed: BoolArray) -> pd.Categorical:
    """Each row's response class, which must be known without an interview."""
    text = responses.labels(name, "--response-classes", of_frame=True)
    blank = text.isna().to_numpy() & tried
    if (silent := tried & ~interviewed).any() and blank[silent].all():
        raise GeoacsError(
            f'{responses.source}: column "{text.name}" (--response-classes) is empty for every unit that did not '
            "respond. Choose a column that is known without an interview, such as one of the frame."
        )
    if blank.any():
        warn(
            f'"{text.name}" (--response-classes) is empty for {counted(int(blank.sum()), "unit")} '
            f"({listed(responses.ids[blank])}). If they did not respond, their strata or clusters stand in."
        )
    return pd.Categorical(text)


def _meanings(text: pd.Series) -> pd.Series:
    """Each row's status as responded, refused, ineligible or unknown; missing where it is none of them."""
    known = {word: status for status, words in _STATUSES.items() for word in words.split()}
    return text.astype(object).map({word: known.get(bare(word)) for word in text.dropna().unique()})


def _statuses(responses: Responses, name: str) -> pd.Series:
    """The same for the column of --status, where every word must be known."""
    status = _meanings(text := responses.labels(name, "--status", of_frame=False))
    if len(unknown := text[text.notna() & status.isna()].unique()):
        raise GeoacsError(
            f'{responses.source}: column "{text.name}" (--status) has the unknown status {quoted(unknown)}. Write '
            "responded, refused (a household gave no answer), ineligible (no household there) or unknown (there "
            "may be one), or leave it empty."
        )
    return status


def _unused_status(responses: Responses, answered: BoolArray) -> pd.Series:
    """What a column that seems to hold statuses says of each row. It is named, but changes no figure."""
    table, units = responses.plan.sample if responses.table is None else responses.table, responses.plan.units
    said = pd.Series(None, range(len(answered)), dtype=object)
    for column in submissions.status_columns(table):
        if responses.table is None and units is not None and column in units:
            continue
        with collect_warnings(quietly=True):
            text = responses.labels(column, "--status", of_frame=False)
        note_column(table, column, "nothing: it may be meant for --status")
        said = said.fillna(meaning := _meanings(text))
        matters = meaning.isin(["ineligible", "unknown"]) | (meaning.isin(["refused"]) & answered)
        if (matters := matters | (meaning.notna().any() & meaning.isna() & text.notna())).any():
            warn(
                f'{responses.source}: column "{column}" says {quoted(text[matters].unique())} in '
                f"{counted(int(matters.sum()), 'row')}, but it is not used: every value counts, and every empty one "
                "is a refusal. To use it, name it with --status."
            )
    return said


def _warn_of_gaps(responses: Responses, variables: list[Variable], said: pd.Series) -> None:
    """Many blanks in interviews that did take place suggest a question that only some were asked."""
    took_place = np.any([said.isin(["responded"]), *(each.answered for each in variables)], axis=0)
    if (table := responses.table) is not None:
        ours = {responses.table_id, *responses.plan.sample.columns, *submissions.status_columns(table)}
        others = table.drop(columns=[*ours, *(each.name for each in variables)], errors="ignore")
        took_place |= (
            np.append(others.notna().any(axis=1), False)[responses.table_rows] & said.isna().to_numpy()
        )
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
    most = np.full(len(sizes), plan.take) if plan.take else np.ceil(sizes)
    if len(table):
        areas = as_typed(table, responses.table_id).rename(responses.table_id).reset_index(drop=True)
        submissions.check_households(table, areas, most[responses.owners[given]], {*variables, *plan.sample})


def _empty(variables: list[Variable], refused: BoolArray, ineligible: BoolArray, status: str) -> None:
    for variable in variables:
        if count := int(np.sum(variable.answered & (refused | (ineligible & (variable.values != 0))))):
            warn(
                f'"{variable.name}" has a value in {counted(count, "row")} whose "{status}" is refused or '
                "ineligible. Those values are left out. Correct the status if they are real responses."
            )
        variable.values[refused | ineligible] = np.nan


def _strata(plan: Plan) -> _Pools:
    strata = plan.strata().reset_index()
    pools = strata.rename(columns={"sample_size": "tried"}).assign(weight=strata["size"].astype(float))
    pool = pd.Index(strata["stratum"]).get_indexer(plan.column("stratum"))
    return pools, pool, plan.positions(), plan.column("weight") == 0


def _clusters(plan: Plan) -> _Pools:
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


def _areas(plan: Plan, responses: Responses, touched: BoolArray, listed_in: str | None) -> _Pools:
    """A spare area that was not needed has no weight."""
    assert plan.design is not None
    areas = plan.design.first_draws()
    pool = pd.Index(areas["unit"]).get_indexer(plan.draws()["unit"])[responses.owners]
    rows, sizes = np.bincount(pool, touched, len(areas)).astype(int), areas["measure"].to_numpy()
    found = sizes * np.nan if listed_in is None else _listed(responses, listed_in, pool, areas, rows)
    sizes = np.where(np.isnan(found), sizes, found)
    if rows.max() == 1 and plan.take != 1 and sizes.max() > 1:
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
        tried=np.maximum(np.minimum(plan.take or 1, np.ceil(sizes)).astype(int), rows) * used,
        weight=weights.where(used),
        cluster=np.arange(len(areas)),
        certain=certain,
    )
    return pools, pool, np.arange(len(pool), dtype=float), spare.to_numpy()[pool]


def _listed(
    responses: Responses, name: str, pool: IntArray, areas: pd.DataFrame, rows: IntArray
) -> FloatArray:
    """The households that the crews found in each area, NaN where they do not say."""
    counts = responses.counts(name, "--listed")
    each = counts.groupby(pool).agg(["min", "max"]).reindex(areas.index)
    found, column, recount = each["max"].to_numpy(), counts.name, "Give the number of households found there"
    for wrong, cause, cure in (
        (each["min"] < 0, "is negative", recount),
        (each["min"] < found, "differs between the rows", "Give each area one number"),
        (found < rows * (found > 0), "is below the number of responses", recount),
    ):
        if wrong.any():
            ids = listed(id_texts(areas["unit"][wrong]))
            raise GeoacsError(
                f'{responses.source}: column "{column}" (--listed) {cause} for area {ids}. {cure}.'
            )
    if (silent := np.isnan(found) & (rows > 0)).any():
        warn(
            f'"{column}" is empty for area {listed(areas["unit"][silent])}, so the size in the frame is used there.'
        )
    return found
