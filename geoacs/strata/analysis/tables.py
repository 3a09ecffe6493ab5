"""The tables of an estimate: every variable in every domain, the strata, and the weighted sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.strata.analysis.estimators import row
from geoacs.strata.analysis.responses import Responses, Variable
from geoacs.strata.analysis.visits import Visits
from geoacs.strata.analysis.weighting import Weighted, weighted
from geoacs.tables.columns import find_column, folded, quoted, with_columns

_FEW = 20


@dataclass(frozen=True, eq=False)
class Analysis:
    responses: Responses
    visits: Visits
    variables: list[Variable]

    def describe(self) -> str:
        """The design in a few words."""
        draw = "spread" if self.visits.spread else "random"
        return f"{'two stages' if self.visits.staged else 'one stage'}, {draw} draw"

    def tables(self, by: str | None, aux: list[str], level: float) -> dict[str, Any]:
        weights = self._weights(aux)
        column, domains = (None, None) if by is None else self.responses.labels(by, "--by", of_frame=True)
        rows = [
            each
            for variable, own in zip(self.variables, weights, strict=True)
            for each in _rows(variable, own, domains, level)
        ]
        estimates = pd.DataFrame(rows).astype({"domain": "string", "category": "string"})
        if domains is not None:
            _warn_of_domains(estimates, domains[np.any([w.answered for w in weights], axis=0)], column)
        whole = estimates[estimates["domain"].isna() & ~estimates["share"]]
        if (whole["variance"] == 0).any() and not aux and (weights[0].layout.rates < 1).any():
            warn(
                "The responses do not vary within any stratum, so the limits have no width. Do not trust them."
            )
        more = {} if domains is None or column in self.responses.rows else {str(column): domains.array}
        return {
            "estimates": estimates,
            "strata": self._strata(weights[0]),
            "sample": self._sample(weights, more),
        }

    def _weights(self, aux: list[str]) -> list[Weighted]:
        """Variables that the same units answered share their weights."""
        patterns = [~np.isnan(each.values) for each in self.variables]
        found: dict[bytes, Weighted] = {}
        apart = len({each.tobytes() for each in patterns}) > 1
        known = self._known(aux) if aux else None
        for variable, answered in zip(self.variables, patterns, strict=True):
            if (key := answered.tobytes()) not in found:
                own = weighted(self.visits, answered, f' for "{variable.name}"' if apart else "")
                found[key] = own if known is None else own.calibrated(*known, aux)
        return [found[each.tobytes()] for each in patterns]

    def _known(self, aux: list[str]) -> tuple[FloatArray, FloatArray]:
        """A constant and the frame's columns, for each row; and their totals over the frame."""
        plan = self.responses.plan
        covered = plan.covered()
        sizes = (
            self.responses.of_frame(plan.options["size"])[1][covered]
            if plan.of_areas
            else np.ones(covered.sum())
        )
        columns, totals = [np.ones(len(self.responses.owners))], [sizes.sum()]
        for name in aux:
            name = plan.options.get("pred") or name if name == "pred" else name
            own, everyone = self.responses.of_frame(column := find_column(plan.units, name, option="--aux"))
            if gaps := int(np.isnan(everyone[covered]).sum()):
                raise GeoacsError(
                    f'{source_of(plan.units)}: column "{column}" (--aux) is empty for {counted(gaps, "unit")}. '
                    "Choose a column that is known for the whole frame."
                )
            columns.append(own - np.average(everyone[covered], weights=sizes))
            totals.append(0)
        return np.column_stack(columns), np.array(totals)

    def _strata(self, own: Weighted) -> pd.DataFrame:
        visits, variable = self.visits, self.variables[0]
        pools, design = visits.pools.groupby("stratum"), self.responses.plan.design
        table = pd.DataFrame({"size": pools["size"].sum(), "sample_size": pools["tried"].sum()})
        if visits.staged and design is not None:
            sizes = design.pools[design.pools["stage"] == 1].set_index("stratum")["measure"]
            table["size"] = sizes.astype(int) if (sizes % 1 == 0).all() else sizes
        values, weights = next(_parts(variable))[1][own.answered], own.weights[own.eligible]
        stratum = visits.of_rows("stratum")
        rows = pd.DataFrame({"y": values, "w": weights, "wy": weights * values}).groupby(
            stratum[own.answered]
        )
        table["responses"] = rows.size().reindex(table.index, fill_value=0)
        table["mean"], table["spread"] = rows["wy"].sum() / rows["w"].sum(), rows["y"].std()
        if visits.staged:
            table["clusters"] = (
                visits.pools[visits.pools["tried"] > 0].groupby("stratum")["cluster"].nunique()
            )
        if visits.ineligible.any():
            table["ineligible"] = (
                pd.Series(visits.ineligible).groupby(stratum).sum().reindex(table.index, fill_value=0)
            )
        return table.reset_index()

    def _sample(self, weights: list[Weighted], more: dict[str, Any]) -> pd.DataFrame:
        rows, names = self.responses.rows, {folded(each.name) for each in self.variables}
        rows = rows.drop(columns=[name for name in rows.columns if folded(name) in names])
        rows = rows.assign(**more, **{each.name: each.cells for each in self.variables})
        columns = weights[0].columns("")
        for variable, own in zip(self.variables, weights, strict=True):
            if own is not weights[0]:
                columns |= own.columns(f"_{variable.name}")
        return with_columns(rows, columns)


def _parts(variable: Variable) -> Iterator[tuple[str | None, FloatArray]]:
    """The variable itself, or 1 and 0 for each category that somebody gave."""
    if variable.categories is None:
        yield None, variable.values
    for code, category in enumerate(variable.categories or ()):
        if (given := variable.values == code).any():
            yield category, given.astype(float)


def _rows(
    variable: Variable, own: Weighted, domains: pd.Series | None, level: float
) -> Iterator[dict[str, Any]]:
    parts = [(category, values[own.rows]) for category, values in _parts(variable)]
    share = bool(np.isin(parts[0][1][own.eligible], (0, 1)).all())
    for domain, inside in _domains(own, domains):
        for category, values in parts:
            figures = row(own, values, inside, level, share=share)
            yield {
                **figures,
                "variable": variable.name,
                "category": category,
                "domain": domain,
                "share": share,
            }


def _domains(own: Weighted, domains: pd.Series | None) -> Iterator[tuple[str | None, BoolArray]]:
    yield None, own.eligible
    if domains is not None:
        codes, names = pd.factorize(domains[own.rows].where(own.eligible), sort=True)
        for code in np.argsort(pd.to_numeric(names.astype(object), errors="coerce"), kind="stable"):
            yield names[code], codes == code


def _warn_of_domains(estimates: pd.DataFrame, domains: pd.Series, column: str | None) -> None:
    if count := int(domains.isna().sum()):
        warn(
            f'"{column}" is empty for {counted(count, "response")}, which count for the whole but for no domain.'
        )
    parts = estimates[estimates["domain"].notna()]
    if len(lone := parts["domain"][parts["variance"].isna()].unique()):
        warn(f"{column} {quoted(lone)}: one sampled unit or cluster is too few for the limits of a mean.")
    if len(few := parts["domain"][parts["variance"].notna() & (parts["responses"] < _FEW)].unique()):
        warn(f"{column} {listed(few)}: fewer than {_FEW} responses, so the limits there are rough.")
