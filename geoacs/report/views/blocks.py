"""The view of a block model: its words, and the tables that are printed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from geoacs.core.errors import counted
from geoacs.report import citations
from geoacs.report.summary import Answer, Summary, Table, percent, show
from geoacs.report.symbology import Layer
from geoacs.report.view import Picture, View
from geoacs.report.views.blocks_maps import layers_of, pictures_of
from geoacs.report.views.blocks_workbook import (
    CHECKS,
    KEY_HEADINGS,
    left_out,
    named_rows,
    sheets_of,
    side_by_side,
)
from geoacs.report.views.reserves import drilling_facts
from geoacs.reserves import BlockModel
from geoacs.reserves.statement import REST

if TYPE_CHECKING:
    from geoacs.report.workbook import Sheet

_MOST_CUTOFFS, _MOST_GRADES, _MOST_ROWS, _MOST_PRINTED = 3, 3, 300, 40
_SIMULATION = (
    "Dietrich, C. R. and Newsam, G. N. (1997). Fast and exact simulation of stationary Gaussian processes through "
    "circulant embedding of the covariance matrix. SIAM Journal on Scientific Computing 18, 1088–1107."
)


class BlocksView(View[BlockModel]):
    def summary(self) -> Summary:
        return Summary(
            "A resource statement", self._facts(), list(self._tables()), self._verdict(), self._answers()
        )

    def _answers(self) -> list[Answer]:
        """The whole amount and that above each cut-off; then the means, above the first cut-off if there is one."""
        result, amount = self.result, self.result.workings.quantities[0]
        whole = result.statement[result.statement[["seam", "panel", "class"]].isna().all(axis=1)]
        cutoffs = [None, *result.chances][: 1 + _MOST_CUTOFFS]
        means = [
            name
            for name in result.workings.variables
            if amount.measure == "area" or name not in self._thickness
        ]
        wanted = [(amount.variable, cutoff) for cutoff in cutoffs]
        wanted += [(name, cutoffs[:2][-1]) for name in (means or self._thickness)[:_MOST_GRADES]]
        answers = []
        for name, cutoff in wanted:
            chosen = whole["cutoff"].isna() if cutoff is None else whole["cutoff"] == cutoff
            row = whole[chosen & (whole["variable"] == name)].iloc[0]
            label = name.capitalize() if name == amount.variable else f"Mean {name}"
            label += "" if cutoff is None else f" in blocks with {cutoff}"
            unit, of = (
                {"t": "tonnes"}.get(row["unit"], row["unit"]),
                None if name == amount.variable else name,
            )
            answers.append(
                Answer(label, row["estimate"], row["lower"], row["upper"], result.options["level"], unit, of)
            )
        return answers

    @property
    def _thickness(self) -> list[str]:
        return [each.variable for each in self.result.workings.quantities if each.measure == "volume"]

    def _verdict(self) -> str:
        result = self.result
        sentences = [
            *left_out(result),
            *self._unclassified(),
            f"From {result.options['realisations']:,} simulated deposits, in blocks of {self._block}.",
        ]
        for row in result.top_cuts.itertuples():
            seam = f" in seam {row.seam}" if isinstance(row.seam, str) else ""
            sentences.append(
                f"The top-cut of {show(row.cap)} lowers {counted(int(row.holes), 'hole')}{seam}, and removes "
                f"{row.removed:.1%} of the {row.variable}."
            )
        if len(result.exclusions):
            amount, rows = result.workings.quantities[0], result.exclusions
            rows = rows[rows[["seam", "cutoff"]].isna().all(axis=1) & (rows["variable"] == amount.variable)]
            sentences.append(
                f"Excluded ground holds another {show(float(f'{rows.estimate.sum():.3g}'))} {amount.unit}."
            )
        if isinstance(result.options["density"], float):
            sentences.append("The density is taken as exact.")
        return " ".join(sentences)

    def _unclassified(self) -> list[str]:
        """The totals take in ground beyond the last class, which no statement may call a resource."""
        rows, amount = self.result.statement, self.result.workings.quantities[0].variable
        rows = rows[rows[["seam", "panel", "cutoff"]].isna().all(axis=1) & (rows["variable"] == amount)]
        rest, whole = (rows["estimate"][each].sum() for each in (rows["class"] == REST, rows["class"].isna()))
        return [f"{rest / whole:.0%} of the {amount} is {REST}."] if rest > 0.005 * whole > 0 else []

    @property
    def _block(self) -> str:
        return f"{show(float(self.result.options['block_size']))} {self.result.units['length']}"

    def _facts(self) -> dict[str, str]:
        result, facts = self.result, {}
        for row in result.seams.to_dict("records"):
            name = "" if pd.isna(row["seam"]) else row["seam"]
            label = f"Seam {name}" if name else "Model"
            if not pd.isna(row["problem"]):
                facts[label] = f"left out. {row['problem']}"
                continue
            side = round((row["nodes"] / row["blocks"]) ** 0.5)
            facts[label] = (
                f"{counted(row['blocks'], 'block')} of {self._block}, each with {side} by {side} nodes"
            )
            holes = result.holes[result.holes.iloc[:, 0] == name] if name else result.holes
            read = drilling_facts(holes, result.workings.intervals[name], result.units)
            facts |= {f"{key} of {name}" if name else key: fact for key, fact in read.items()}
        return facts

    def _tables(self) -> Iterator[Table]:
        result, amount = self.result, self.result.workings.quantities[0]
        figures = {amount.variable: f"{amount.variable} ({amount.unit})"}
        figures |= {f"{amount.variable} lower": "lower", f"{amount.variable} upper": "upper"}
        figures |= {name: name for name in result.workings.variables}
        limits = f"with {percent(result.options['level'])} limits"
        rows = side_by_side(result.statement)
        is_crossed = bool(result.statement[["seam", "panel", "class"]].notna().any(axis=None))
        yield _table(
            f"The statement, {limits}", named_rows(rows), figures, is_crossed and len(rows) <= _MOST_PRINTED
        )
        if is_crossed and len(rows) > _MOST_PRINTED:
            subtotals = rows[rows[["seam", "panel"]].isna().all(axis=1)]
            yield _table(f"All seams and panels together, {limits}", named_rows(subtotals), figures, True)
        if len(result.exclusions):
            yield _table(f"Excluded ground, {limits}", named_rows(side_by_side(result.exclusions)), figures)
        checks = result.checks.assign(within=result.checks["within"].map("{:.0%}".format))
        yield _table("The blocks against the holes, and each hole predicted from the others", checks, CHECKS)
        if len(rows := result.variograms):
            names = ("variable", "model", "psill", "nugget", "range", "ratio", "azimuth", "distortion")
            yield _table(
                "A typical variogram of each variable's scores",
                rows.round({"distortion": 2}),
                {name: name for name in names},
            )

    def sheets(self) -> list[Sheet]:
        return sheets_of(self.result, self._facts())

    def layers(self) -> dict[str, Layer]:
        return layers_of(self.result)

    def map_layers(self) -> list[Layer]:
        """Seams lie over each other, so each gets layers of its own, and the map opens with the first."""
        seams = self.result.seams.dropna(subset="blocks")["seam"].dropna().tolist() or [None]
        return [
            layer for seam in seams for layer in layers_of(self.result, seam, shown=seam == seams[0]).values()
        ]

    def pictures(self) -> dict[str, Picture]:
        return pictures_of(self.result)

    def citations(self) -> Sequence[str]:
        return [
            _SIMULATION,
            *citations.KRIGED_RESERVES,
            *citations.CLASSES * bool(self.result.options["classes"]),
        ]


def _table(caption: str, rows: pd.DataFrame, headings: dict[str, str], quote: bool = False) -> Table:
    more = f": the first {_MOST_ROWS} of {len(rows):,} rows" * (len(rows) > _MOST_ROWS)
    keys = {name: heading.lower() for name, heading in KEY_HEADINGS.items()}
    return Table(caption + more, rows[:_MOST_ROWS], keys | headings, quote=quote)


VIEW = BlocksView
