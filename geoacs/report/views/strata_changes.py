"""The change since an earlier round, as the view of an estimate shows it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoacs.report.summary import Answer, Table, percent
from geoacs.report.workbook import Sheet, supported_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ANSWERS, _MOST_ROWS = 3, 40
_FIGURES = ["before", "after", "change", "lower", "upper"]
_POINTS = "percentage points"


def _shown(changes: pd.DataFrame) -> pd.DataFrame:
    """With a ``name`` for each row, and shares in per cent."""
    rows = changes.assign(name=changes["variable"] + (" " + changes["category"]).fillna(""))
    rows.loc[rows["share"], _FIGURES] *= 100
    return rows.assign(label=rows["name"] + np.where(rows["share"], ", %", ""))


def change_answers(changes: pd.DataFrame, level: float) -> list[Answer]:
    """The first few changes over the whole frame."""
    whole = _shown(changes[changes["domain"].isna()])[:_MOST_ANSWERS]
    answers = []
    for _, row in whole.iterrows():
        change, lower, upper = row[_FIGURES[2:]]
        name = f"Change in {'the share of' if row['share'] else 'mean'} {row['name']}"
        unit, of = (_POINTS, None) if row["share"] else ("", row["variable"])
        answers.append(Answer(name, change, lower, upper, level, unit, of))
    return answers


def change_table(changes: pd.DataFrame, by: str, level: float) -> Table:
    rows = _shown(changes).assign(domain=changes["domain"].fillna("all") if by else None)
    headings = {"label": "variable", "domain": by, **{name: name for name in _FIGURES}}
    return Table(f"Changes, with {percent(level)} limits", rows, headings, quote=True)


def change_sheet(changes: pd.DataFrame, by: str, level: float) -> Sheet:
    rows = _shown(changes).assign(domain=changes["domain"].fillna("All"))
    headings = {"label": "Variable", **({"domain": by} if by else {})}
    headings |= {"before": "Earlier round", "after": "This round", "change": "Change"}
    headings |= {"lower": f"Lower {percent(level)} limit", "upper": f"Upper {percent(level)} limit"}
    steps = dict.fromkeys(_FIGURES, supported_step(rows["lower"], rows["upper"]))
    notes = [
        f"A share changes by {_POINTS}. The limits allow for the households and clusters of both rounds."
    ]
    return Sheet("Changes", "The change since the earlier round", rows, headings, steps, notes=notes)


def draw_changes(changes: pd.DataFrame, level: float, ax: Axes) -> None:
    """The first variable's change in each domain and category."""
    rows = _shown(changes[changes["variable"] == changes["variable"].iloc[0]])[:_MOST_ROWS]
    first, places = rows.iloc[0], np.arange(len(rows))
    names = [
        ", ".join(filter(pd.notna, pair))
        for pair in zip(rows["domain"].fillna("All"), rows["category"], strict=True)
    ]
    colours = list(np.where(rows["domain"].isna(), "#d9572b", "#2b6a9b"))
    ax.axvline(0, color="#777777", linewidth=0.8)
    ax.hlines(places, rows["lower"], rows["upper"], colors=colours)
    ax.scatter(rows["change"], places, c=colours, s=20, zorder=3)
    ax.set_yticks(places, names)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.locator_params("x", nbins=4)
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.set_title(f"Change in {first['variable']}, with {percent(level)} limits")
    ax.set_xlabel(_POINTS.capitalize() if first["share"] else "Change in the mean")
