"""The tables that describe a sample: its strata, and its rows with their weights."""

from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.origin import set_origin
from geoacs.sampling.weighted import WeightedSample
from geoacs.sampling.weighting import Dispositions
from geoacs.strata.analysis.categories import Variable
from geoacs.strata.analysis.people import People
from geoacs.strata.analysis.plan import Plan
from geoacs.tables.columns import folded, with_columns

WEIGHT_COLUMNS = ("final_weight", "variance_stratum", "variance_unit", "sampling_rate")
Weighed = list[tuple[Variable, WeightedSample]]


def strata_table(
    plan: Plan, outcome: Dispositions, variable: Variable, sample: WeightedSample
) -> pd.DataFrame:
    """Each stratum's sizes, and its responses to one variable."""
    pools, stratum = outcome.pools, outcome.of_rows("stratum")
    table = pools.groupby("stratum").agg(size=("size", "sum"), sample_size=("tried", "sum"))
    if outcome.staged and plan.design is not None:
        sizes = plan.design.strata["measure"]
        table["size"] = sizes.astype(int) if (sizes % 1 == 0).all() else sizes
    if outcome.names is not None:
        table["size"], table["name"] = pools.groupby("stratum")["weight"].sum(), outcome.names.astype(str)
    values, weights = variable.parts()[0][1], sample.weights
    rows = pd.DataFrame({"y": values, "w": weights, "wy": weights * values, "stratum": stratum})
    groups = rows[sample.answered].groupby("stratum")
    table["responses"] = groups.size().reindex(table.index, fill_value=0)
    table["mean"], table["spread"] = groups["wy"].sum() / groups["w"].sum(), groups["y"].std()
    if outcome.staged:
        table["clusters"] = pools[pools["tried"] > 0].groupby("stratum")["cluster"].nunique()
    for name, which in {
        "ineligible": outcome.ineligible,
        "unknown": outcome.unknown,
        "not_asked": outcome.outside,
    }.items():
        if which.any():
            table[name] = pd.Series(which).groupby(stratum).sum().reindex(table.index, fill_value=0)
    return table.reset_index()


def sample_table(
    rows: pd.DataFrame, variables: Weighed, by: list[pd.Series], more: dict[str, Any]
) -> pd.DataFrame:
    """The rows with their answers, what other software needs to repeat the estimate, and ``more`` weights."""
    cells = {str(each.name): each.array for each in by if each.name not in rows}
    names, columns = {folded(each.name) for each, _ in variables}, dict[str, Any]()
    for place, (variable, sample) in enumerate(variables):
        cells[variable.name] = variable.cells
        if not place or sample is not variables[0][1]:
            columns |= _weight_columns(sample, f"_{variable.name}" if place else "")
    rows = _widened(rows.drop(columns=[name for name in rows.columns if folded(name) in names]), cells)
    return _with_weights(rows, columns | more)


def persons_table(people: People, sample: WeightedSample) -> pd.DataFrame:
    """The roster, with each one's ``sample_row`` and the weight of that household."""
    assert people.roster is not None
    own = people.sample(sample, people.number > 0)
    row = pd.arrays.IntegerArray(people.household + 1, ~people.roster.kept)
    return _with_weights(people.roster.plan.sample, {"sample_row": row, **_weight_columns(own, "")})


def _weight_columns(sample: WeightedSample, ending: str) -> dict[str, Any]:
    strata, left_out = sample.strata[sample.units], sample.units < 0
    numbers = (pd.arrays.IntegerArray(each + 1, left_out) for each in (strata, sample.units))
    own = (sample.weights, *numbers, np.where(left_out, np.nan, sample.rates[strata]))
    return {name + ending: each for name, each in zip(WEIGHT_COLUMNS, own, strict=True)}


def _with_weights(rows: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    taken = {str(name).lower() for name in rows.columns}
    if clashing := {name: each for name, each in columns.items() if name.lower() in taken}:
        rows = with_columns(rows, clashing).drop(columns=list(clashing))
    return _widened(rows, columns)


def _widened(rows: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """With more columns, added at once: one by one, hundreds of them take long."""
    return set_origin(pd.concat([rows, pd.DataFrame(columns, rows.index)], axis=1), like=rows)
