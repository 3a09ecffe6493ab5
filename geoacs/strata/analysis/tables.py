"""The tables of an estimate: every variable in every domain, the strata, and the weighted sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.strata.analysis import submissions
from geoacs.strata.analysis.estimators import row
from geoacs.strata.analysis.responses import Responses
from geoacs.strata.analysis.visits import Visits
from geoacs.strata.analysis.weighting import Weighted, weighted
from geoacs.strata.analysis.words import Variable
from geoacs.strata.planning.population import seems_a_count
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.columns import find_column, folded, quoted, with_columns

_FEW = 20
_MOST_PATTERNS = 6  # of non-response, that are warned of one by one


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

    def account(self, reasons: dict[str, BoolArray]) -> None:
        """Account for the rows of the inputs. ``reasons`` has those that were not kept."""
        responses, visits, plan = self.responses, self.visits, self.responses.plan
        answered = np.any([~np.isnan(each.values) for each in self.variables], axis=0)
        fates = {
            "": answered,
            "spare not needed": ~visits.used,
            "ineligible": visits.ineligible,
            "outside --among": visits.outside,
            "refused": visits.refused,
            "no answer": ~answered,
        }

        def note(
            table: pd.DataFrame, places: IntArray, first: dict[str, BoolArray], remark: str = ""
        ) -> None:
            rest, counts = np.ones(len(table), dtype=bool), {}
            theirs = {fate: np.isin(np.arange(len(table)), places[rows]) for fate, rows in fates.items()}
            for fate, rows in (first | theirs).items():
                counts[fate], rest = int(np.sum(rest & rows)), rest & ~rows
            note_rows(table, used=counts.pop(""), left_out=counts, remark=remark)

        note(plan.sample, responses.owners, reasons if responses.table is None else {})
        if (table := responses.table) is not None:
            shared = submissions.interviews(table[responses.kept])
            first = reasons | {"not in the sample": responses.outsiders, "empty": table.isna().all(axis=1)}
            note(
                table, responses.table_rows, first, "" if shared is None else shared[1].partition(" rows ")[2]
            )
        plan.account()

    def _weights(self, aux: list[str]) -> list[Weighted]:
        """Variables that the same units answered share their weights."""
        patterns = [~np.isnan(each.values) for each in self.variables]
        found: dict[bytes, Weighted] = {}
        count, known = len({each.tobytes() for each in patterns}), self._known(aux) if aux else None
        doubtful = []
        for variable, answered in zip(self.variables, patterns, strict=True):
            if (key := answered.tobytes()) not in found:
                with collect_warnings(quietly=(quiet := len(found) >= _MOST_PATTERNS)) as heard:
                    own = weighted(self.visits, answered, f' for "{variable.name}"' if count > 1 else "")
                    found[key] = own if known is None else own.calibrated(*known, aux)
                doubtful += [variable.name] * bool(quiet and heard)
        if doubtful:
            warn(
                f"There are warnings of this kind for {quoted(doubtful)} too. To see them, estimate fewer at a time."
            )
        return [found[each.tobytes()] for each in patterns]

    def _known(self, aux: list[str]) -> tuple[FloatArray, FloatArray]:
        """A constant and the frame's columns, for each row; and their totals over the frame."""
        plan = self.responses.plan
        covered, size = plan.covered(), plan.options.get("size")
        sizes = self.responses.of_frame(size, "the size")[1][covered] if size else np.ones(covered.sum())
        columns, totals = [np.ones(len(self.responses.owners))], [sizes.sum()]
        for name in aux:
            parts = _ratio(plan.units, plan.options.get("pred") or name if name == "pred" else name)
            own, everyone = self.responses.of_frame(column := parts[0])
            if len(parts) > 1:
                own, everyone = (
                    a / np.where(b, b, np.nan)
                    for a, b in zip((own, everyone), self.responses.of_frame(parts[1]), strict=True)
                )
            if gaps := int(np.isnan(everyone[covered]).sum()):
                raise GeoacsError(
                    f'{source_of(plan.units)}: column "{"/".join(parts)}" (--aux) is empty for '
                    f"{counted(gaps, 'unit')}. Choose a column that is known for the whole frame."
                )
            if size and len(parts) == 1 and column != size:
                note_column(plan.units, column, "--aux, as a mean for each household")
                if seems_a_count(everyone[covered], sizes):
                    warn(
                        f'{source_of(plan.units)}: column "{column}" (--aux) grows with "{size}", as a count for the '
                        "whole area does. But it is taken as a mean for each household. If it is a count, give "
                        f'--aux "{column}/{size}".'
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
        values, weights = variable.parts()[0][1][own.answered], own.weights[own.eligible]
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
        for name, which in (("ineligible", visits.ineligible), ("not_asked", visits.outside)):
            if which.any():
                table[name] = pd.Series(which).groupby(stratum).sum().reindex(table.index, fill_value=0)
        return table.reset_index()

    def _sample(self, weights: list[Weighted], more: dict[str, Any]) -> pd.DataFrame:
        rows, names = self.responses.rows, {folded(each.name) for each in self.variables}
        rows = rows.drop(columns=[name for name in rows.columns if folded(name) in names])
        rows = _widened(rows, more | {each.name: each.cells for each in self.variables})
        columns = weights[0].columns("")
        for variable, own in zip(self.variables, weights, strict=True):
            if own is not weights[0]:
                columns |= own.columns(f"_{variable.name}")
        taken = {str(name).lower() for name in rows.columns}
        if clashing := {name: cells for name, cells in columns.items() if name.lower() in taken}:
            rows = with_columns(rows, clashing).drop(columns=list(clashing))
        return _widened(rows, columns)


def _widened(rows: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """With more columns, added at once: one by one, hundreds of them take long."""
    return set_origin(pd.concat([rows, pd.DataFrame(columns, rows.index)], axis=1), like=rows)


def _ratio(units: Any, name: str) -> list[str]:
    """The column that ``name`` means; or if it is none, the two that it divides."""
    if "/" in name and not submissions.meant(units, [name]):
        for cut in (at for at, letter in enumerate(name) if letter == "/"):
            if all(submissions.meant(units, [part]) for part in (name[:cut], name[cut + 1 :])):
                return [find_column(units, part.strip()) for part in (name[:cut], name[cut + 1 :])]
    return [find_column(units, name, option="--aux")]


def _rows(
    variable: Variable, own: Weighted, domains: pd.Series | None, level: float
) -> Iterator[dict[str, Any]]:
    parts = [(category, values[own.rows]) for category, values in variable.parts()]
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
        numbers = pd.to_numeric(names.astype(object), errors="coerce")
        for code in np.argsort(numbers, kind="stable"):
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
