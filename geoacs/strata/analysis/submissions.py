"""Which rows of a table of responses count, and what the exports of survey apps say about them.

The names are those of ODK Central, KoboToolbox and Survey Solutions.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray
from geoacs.core.errors import counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.spatial.intake import Intake
from geoacs.strata.analysis.categories import bare, labels
from geoacs.tables.account import note_column
from geoacs.tables.codes import Codes
from geoacs.tables.columns import cited, folded, is_in_group
from geoacs.tables.conditions import Test, selected

_REJECTED = {
    "reviewstate": ("rejected",),
    "_validation_status": ("notapproved", "validationstatusnotapproved"),
    "interview__status": ("65", "125", "rejectedbysupervisor", "rejectedbyheadquarters"),
}
_SUBMISSION = ("_uuid", "KEY", "instanceID", "interview__id", "interview__key")
_PARENT = ("_parent_index", "PARENT_KEY", "_submission__uuid", "_submission__id")
_HOUSEHOLD = re.compile(r"(hh|household|dwelling)(id|no|num|number)?")
_STATUS = re.compile(r"(visit|interview|response|final|hh)?(status|result|outcome|disposition)(code)?")


def _own_name(column: object) -> str:
    """A column's name without the groups of the form that it is in."""
    return re.split(r"[/:.-]", str(column))[-1]


def _named(table: pd.DataFrame, names: Sequence[str]) -> str | None:
    own = {_own_name(column): column for column in table.columns[::-1]}
    return next((own[name] for name in names if name in own), None)


def status_columns(table: pd.DataFrame) -> list[str]:
    """The columns that seem to say what became of each visit."""
    named = (name for name in table.columns if folded(name) not in _REJECTED)
    return [name for name in named if _STATUS.fullmatch(bare(_own_name(name))) and table[name].notna().any()]


def household_columns(table: pd.DataFrame) -> list[str]:
    """The columns that seem to hold a household's number."""
    return [name for name in table.columns if _HOUSEHOLD.fullmatch(bare(_own_name(name)))]


def meant(table: pd.DataFrame, names: Collection[str]) -> list[str]:
    """The columns that have one of these names, in any letter case or group."""
    wanted = set(map(folded, names))
    return [
        column
        for column in table.columns
        if folded(column) in wanted
        or (folded(own := _own_name(column)) in wanted and is_in_group(column, own))
    ]


def with_own_codes(table: pd.DataFrame, codes: Codes) -> Codes:
    """The user's codes, and in an export of Survey Solutions its marks for a question with no answer."""
    if _named(table, ("interview__key", "interview__id")) is None:
        return codes
    return replace(codes, words=(*codes.words, "-999999999", "##n/a##"))


def reasons_to_leave(intake: Intake, where: Sequence[str]) -> dict[str, BoolArray]:
    """The rows that fail ``where``, and those that a reviewer rejected, unless ``where`` tests the review."""
    table = intake.table
    passing = selected(intake, where) if where else np.ones(len(table), dtype=bool)
    tested = {column for text in where for column in Test.parse(text, table).columns}
    reasons = {"failed --where": ~passing, "rejected in review": np.zeros(len(table), dtype=bool)}
    for column in tested:
        note_column(table, column, "--where")
    for column in (name for name in table.columns if folded(name) in _REJECTED and name not in tested):
        note_column(table, column, "the review")
        states = labels(intake, column).map(bare, na_action="ignore")
        if (rejected := states.isin(_REJECTED[folded(column)]).to_numpy() & passing).any():
            warn(
                f"{intake.has(column, rejected, 'rejected submission')}: {cited(table, column, rejected)}. They "
                "are left out. To choose the rows yourself, test that column with --where."
            )
            reasons["rejected in review"] |= rejected
    return reasons


def sent_again(table: pd.DataFrame, key: str, asked: Sequence[str]) -> BoolArray:
    """The rows that have an earlier row's submission id, its ``key``, and its answers to what is ``asked``."""
    column = _named(table, _SUBMISSION)
    if column is None or _roster_key(table) is not None:
        return np.zeros(len(table), dtype=bool)
    note_column(table, column, "the submission")
    again = (table.duplicated(list({column, key, *meant(table, asked)})) & table[column].notna()).to_numpy()
    # Where rows of one submission differ, they are its people or households, and two of them may answer alike.
    if table[column][~again].dropna().duplicated().any():
        return np.zeros(len(table), dtype=bool)
    if again.any():
        warn(
            f"{Intake(table).has(column, again, 'repeated submission')}: {cited(table, column, again)}. Each "
            "submission is counted once."
        )
    return again


def _roster_key(table: pd.DataFrame) -> str | None:
    """The column that names each row's interview, if the rows are those of a roster or a repeat."""
    key = _named(table, ("interview__id", "interview__key"))
    numbered = any(re.fullmatch(r"(?!interview_|assignment_).+__id", str(name)) for name in table.columns)
    return _named(table, _PARENT) or (key if numbered else None)


def interviews(table: pd.DataFrame) -> tuple[str, str] | None:
    """If some rows share an interview: the column that shows it, and how many rows there are for how many."""
    column = _roster_key(table) or _named(table, _SUBMISSION)
    if column is None or (count := table[column].nunique()) == (rows := int(table[column].count())):
        return None
    return column, f"{rows:,} rows for {counted(count, 'interview')}"


def check_households(
    table: pd.DataFrame, areas: pd.Series, most: np.ndarray, others: Collection[str]
) -> None:
    """Warn of signs that the rows are not one for each household.

    Each row has its place in ``areas``, where the plan expects at ``most`` so many rows. The columns in
    ``others`` are known to mean something else than a household's number.
    """
    source, codes = source_of(table, "the table"), pd.factorize(areas)[0]
    over = np.bincount(codes)[codes] > most
    if shared := interviews(table):
        # One submission may list all the households of its area.
        if over.any() or table[shared[0]].nunique() > codes.max() + 1:
            warn(
                f'{source} has {shared[1]}, by its column "{shared[0]}". They may be the people of a roster, but '
                "each row is taken for a household, so totals are wrong. Give one row for each household: add "
                "up its rows, or choose one with --where."
            )
        return
    numbered = [name for name in household_columns(table) if name not in others]
    for column in numbered[:1]:
        numbers = pd.DataFrame({"area": codes, "household": labels(Intake(table), column)})
        if (again := (numbers.duplicated() & numbers["household"].notna()).to_numpy()).any():
            warn(
                f"{Intake(table).has(column, again, 'number')} that its area already has: "
                f"{cited(table, column, again)}. Each row is counted as a household. Delete the repeated "
                "submissions, or if the rows are people, give one row for each household."
            )
            return
    # Two households may well give the same few answers. That is no longer likely if no two of different areas do.
    cells = table.drop(columns=[areas.name, getattr(table, "active_geometry_name", None)], errors="ignore")
    same = pd.util.hash_pandas_object(cells.astype(str), index=False).to_numpy() if cells.shape[1] else codes
    rows = pd.DataFrame({"area": codes, "cells": same})
    again = rows.duplicated().to_numpy() & cells.notna().any(axis=1).to_numpy()
    unlikely = cells.shape[1] > 1 and not rows.drop_duplicates()["cells"].duplicated().any()
    if (again := again & (over | (unlikely and 2 * again.sum() < len(again)))).any():
        warn(
            f"{source} has {counted(int(again.sum()), 'row that repeats', 'rows that repeat')} an earlier row in "
            f"full: {areas.name} {cited(table, str(areas.name), again)}. Each row is counted as a household. Delete "
            "any that were sent twice, or add a column household with each one's number."
        )
    elif over.any() and not numbered and _named(table, _SUBMISSION) is None:
        warn(
            f"{source} has more rows than the plan has interviews for {areas.name} {listed(areas[over].unique())}. "
            "Each row is counted as a household. If the rows are people, give one row for each household. If "
            "they are households, add a column household with each one's number."
        )
