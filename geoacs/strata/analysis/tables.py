"""The tables of an estimate: every variable in every domain, the strata, and the sample with its weights."""

from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.errors import collect_warnings, counted, listed, warn
from geoacs.core.origin import set_origin
from geoacs.sampling.statistics import means_and_totals
from geoacs.sampling.weighted import Domains, WeightedSample
from geoacs.sampling.weighting import Dispositions, calibrated, weighted
from geoacs.strata.analysis.categories import Variable
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.analysis.responses import Responses
from geoacs.tables.columns import folded, quoted, with_columns

WEIGHT_COLUMNS = ("final_weight", "variance_stratum", "variance_unit", "sampling_rate")
Weighed = list[tuple[Variable, WeightedSample]]
_FEW = 20
_MOST_PATTERNS = 6  # of non-response, that are warned of one by one


def weighed(
    responses: Responses, outcome: Dispositions, variables: list[Variable], aux: list[str]
) -> Weighed:
    """Each variable with its weighted sample. Those that the same units answered share one."""
    patterns = [each.answered.tobytes() for each in variables]
    samples: dict[bytes, WeightedSample] = {}
    known, doubtful, several = responses.auxiliary(aux) if aux else None, [], len(set(patterns)) > 1
    for variable, pattern in zip(variables, patterns, strict=True):
        if pattern not in samples:
            with collect_warnings(quietly=(quiet := len(samples) >= _MOST_PATTERNS)) as heard:
                sample = weighted(outcome, variable.answered, f' for "{variable.name}"' * several)
                samples[pattern] = sample if known is None else calibrated(sample, *known, listed(aux))
            doubtful += [variable.name] * bool(quiet and heard)
    if doubtful:
        warn(f"There are such warnings for {quoted(doubtful)} too. To see them, estimate fewer at a time.")
    return [(variable, samples[pattern]) for variable, pattern in zip(variables, patterns, strict=True)]


def estimates_table(variables: Weighed, by: pd.Series | None, level: float) -> pd.DataFrame:
    """A row for each variable, each domain of ``by`` after the whole, and each category."""
    tables = []
    for variable, sample in variables:
        (domains, names), parts = _domains(sample, by), variable.parts()
        share = bool(np.isin(parts[0][1][sample.answered], (0, 1)).all())
        each = [means_and_totals(sample, values, domains, level, share=share) for _, values in parts]
        labels = [{"variable": variable.name, "category": name, "domain": names} for name, _ in parts]
        table = pd.concat(rows.assign(**own, share=share) for rows, own in zip(each, labels, strict=True))
        tables.append(table.sort_index(kind="stable"))
    rows = pd.concat(tables, ignore_index=True).astype({"domain": "string", "category": "string"})
    if by is not None:
        answered, parted = (
            np.any([sample.answered for _, sample in variables], axis=0),
            rows["domain"].notna(),
        )
        if count := int(by[answered].isna().sum()):
            warn(
                f'"{by.name}" is empty for {counted(count, "response")}, which count for the whole but for no domain.'
            )
        if len(lone := rows["domain"][parted & rows["variance"].isna()].unique()):
            warn(
                f"{by.name} {quoted(lone)}: one sampled unit or cluster is too few for the limits of a mean."
            )
        rough = parted & rows["variance"].notna() & (rows["responses"] < _FEW)
        if len(few := rows["domain"][rough].unique()):
            warn(f"{by.name} {listed(few)}: fewer than {_FEW} responses, so the limits there are rough.")
    first, flat = variables[0][1], rows["domain"].isna() & ~rows["share"] & (rows["variance"] == 0)
    if flat.any() and first.auxiliary is None and (first.rates < 1).any():
        warn("The responses do not vary within any stratum, so the limits have no width. Do not trust them.")
    return rows


def _domains(sample: WeightedSample, by: pd.Series | None) -> tuple[Domains, list[str | None]]:
    """All the respondents, and then those of each domain. Names that are numbers go first, in their order."""
    rows = np.flatnonzero(sample.answered)
    if by is None:
        return Domains(rows, 0 * rows), [None]
    codes, names = pd.factorize(by.iloc[rows], sort=True)
    order = np.argsort(pd.to_numeric(names.astype(object), errors="coerce"), kind="stable")
    places = 1 + np.argsort(order)[codes[codes >= 0]]
    return Domains(np.r_[rows, rows[codes >= 0]], np.r_[0 * rows, places]), [None, *names[order]]


def strata_table(
    plan: Plan, outcome: Dispositions, variable: Variable, sample: WeightedSample
) -> pd.DataFrame:
    """Each stratum's sizes, and its responses to one variable."""
    pools, stratum = outcome.pools, outcome.of_rows("stratum")
    table = pools.groupby("stratum").agg(size=("size", "sum"), sample_size=("tried", "sum"))
    if outcome.staged and plan.design is not None:
        sizes = plan.design.strata["measure"]
        table["size"] = sizes.astype(int) if (sizes % 1 == 0).all() else sizes
    values, weights = variable.parts()[0][1], sample.weights
    rows = pd.DataFrame({"y": values, "w": weights, "wy": weights * values, "stratum": stratum})
    groups = rows[sample.answered].groupby("stratum")
    table["responses"] = groups.size().reindex(table.index, fill_value=0)
    table["mean"], table["spread"] = groups["wy"].sum() / groups["w"].sum(), groups["y"].std()
    if outcome.staged:
        table["clusters"] = pools[pools["tried"] > 0].groupby("stratum")["cluster"].nunique()
    for name, which in (("ineligible", outcome.ineligible), ("not_asked", outcome.outside)):
        if which.any():
            table[name] = pd.Series(which).groupby(stratum).sum().reindex(table.index, fill_value=0)
    return table.reset_index()


def sample_table(rows: pd.DataFrame, variables: Weighed, by: pd.Series | None) -> pd.DataFrame:
    """The rows with their answers, and with what other software needs to repeat the estimate."""
    cells = {} if by is None or by.name in rows else {str(by.name): by.array}
    names, columns = {folded(each.name) for each, _ in variables}, dict[str, Any]()
    for place, (variable, sample) in enumerate(variables):
        cells[variable.name] = variable.cells
        if not place or sample is not variables[0][1]:
            strata, left_out = sample.strata[sample.units], sample.units < 0
            numbers = (pd.arrays.IntegerArray(each + 1, left_out) for each in (strata, sample.units))
            own = (sample.weights, *numbers, np.where(left_out, np.nan, sample.rates[strata]))
            ending = f"_{variable.name}" if place else ""
            columns |= {name + ending: each for name, each in zip(WEIGHT_COLUMNS, own, strict=True)}
    rows = _widened(rows.drop(columns=[name for name in rows.columns if folded(name) in names]), cells)
    taken = {str(name).lower() for name in rows.columns}
    if clashing := {name: each for name, each in columns.items() if name.lower() in taken}:
        rows = with_columns(rows, clashing).drop(columns=list(clashing))
    return _widened(rows, columns)


def _widened(rows: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """With more columns, added at once: one by one, hundreds of them take long."""
    return set_origin(pd.concat([rows, pd.DataFrame(columns, rows.index)], axis=1), like=rows)
