"""What the rows of a crew's table say of themselves: not searched, absent, rejected, or not wanted."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoacs.acs.specification import Where
from geoacs.core.arrays import BoolArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, collect_warnings, counted, warn
from geoacs.core.origin import source_of
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.columns import cited, folded, quoted
from geoacs.tables.conditions import Test, selected
from geoacs.tables.words import Words, columns_named, plain_word

SEARCHED = (
    *("searched", "visited", "surveyed", "done", "completed", "arandi", "tarandi", "gezildi"),
    *("بازدید", "조사여부"),
)
_YES = {"yes", "y", "true", "t", "1", "x", "✓", "✔", "ok"}
_YES |= {"evet", "var", "oui", "si", "sí", "sim", "ja", "بله", "예"}
_NO = {"no", "n", "false", "f", "0", "hayir", "yok", "non", "não", "nein", "خیر", "نه", "아니오", "아니요"}
_DONE = {*SEARCHED, "complete", "finished", "unused"}
INACCESSIBLE = {"inaccessible", "not accessible", "unaccessible", "no access", "unreachable"}
INACCESSIBLE |= {*map(plain_word, ("ulaşılamaz", "erişilemez", "غیرقابل دسترس", "접근불가", "접근 불가"))}
_NOT_DONE = {
    *(f"{prefix}{word}" for word in (*_DONE, "reached", "yet") for prefix in ("not ", "un")),
    *INACCESSIBLE,
    *("skipped", "missed", "pending", "incomplete", "to do", "todo", "aranmadi"),
}
NOT_SEARCHED = _NO | _NOT_DONE
_PRESENT = {"present", "presence", "found", "detected", "seen", "observed"}
_ABSENT = {"absent", "absence", "nothing", "nothing found", *(f"not {word}" for word in _PRESENT)}
_PRESENCE = ("occurrencestatus", "occurrence", "presence", "present", "presenceabsence", "detected")
_REVIEWS = ("reviewstate", "validationstatus")
_REJECTED = {"rejected", "not approved", "validation status not approved"}


class Sieve:
    """The rows of a table that are still ``kept``, why each other one was left out, and the columns that said so.

    One day's fieldwork is ``partial``: it may well have no row that passes ``where``.
    """

    def __init__(self, intake: Intake, where: Where = None, *, partial: bool = False) -> None:
        self.intake, self.table, self.source = intake, intake.table, source_of(intake.table, "the table")
        self.kept = np.ones(len(self.table), dtype=bool)
        self.unsearched, self.inaccessible, self.marked_searched = ~self.kept, ~self.kept, ~self.kept
        self.reasons: dict[str, int] = {}
        self.roles: dict[str, str] = {}
        self.tested = {name for text in as_list(where) for name in Test.parse(text, self.table).columns}
        """The columns of ``where``. What the user says of a column replaces what geoacs would make of it."""
        if self.tested:
            self.roles = dict.fromkeys(sorted(self.tested), "--where")
            self.leave(~selected(replace(intake, lenient=partial), as_list(where)), "failed --where")

    def note(self) -> None:
        """Enter the rows and columns in the job's account."""
        note_rows(self.table, used=int(self.kept.sum()), left_out=self.reasons)
        for column, role in self.roles.items():
            note_column(self.table, column, role)

    def leave(self, rows: BoolArray, reason: str) -> BoolArray:
        """Leave out these rows, and return those of them that were still kept."""
        if (rows := rows & self.kept).any():
            self.reasons[reason] = self.reasons.get(reason, 0) + int(rows.sum())
            self.kept = self.kept & ~rows
        return rows

    def columns(self, names: Collection[str], besides: Collection[str] = ()) -> list[str]:
        """The columns of these names that hold something, and that the user has not put to another use."""
        taken = {*map(folded, (*self.tested, *besides))}
        named = (column for column in columns_named(self.table, names) if folded(column) not in taken)
        return [column for column in named if self.table[column][self.kept].notna().any()]

    def leave_rejected(self) -> None:
        """Leave out the forms that a reviewer rejected in ODK Central or KoBo."""
        for column in self.columns(_REVIEWS):
            self.roles[column] = "the review"
            self.leave(Words.of(self.table, column).among(_REJECTED), "rejected in review")

    def leave_absent(self, values: Collection[str]) -> None:
        """Leave out the records which say that nothing was there."""
        for column in self.columns((*_PRESENCE, "status"), values):
            words, sure = Words.of(self.table, column), column in columns_named(self.table, _PRESENCE)
            no, yes = (_ABSENT | _NO, _PRESENT | _YES) if sure else (_ABSENT, _PRESENT)
            if self.leave(words.among(no), "recorded as absent").any() or sure:
                self.roles[column] = "presence or absence"
            if len({*(held := words.held(self.kept))} - yes) > (0 if sure else len(held) == 1):
                warn(
                    f'{self.source}: the points are counted whatever "{column}" says: {quoted(held)}. To choose '
                    f'among them, give a test such as --where "{column}={held[0]}".'
                )

    def leave_unsearched(self, values: Collection[str] = (), waiting: BoolArray | None = None) -> None:
        """Leave out the rows of units that the table says were not searched, or are inaccessible.

        An exported sheet has ``to_visit`` in every new row. That means no only if the crew has changed it to
        ``visited`` for another of the units that are ``waiting``.
        """
        before = self.kept
        self._leave_inaccessible(values)
        for column in self.columns((*SEARCHED, "status"), values):
            words, sure = Words.of(self.table, column), column in columns_named(self.table, SEARCHED)
            yes, no = words.among(_YES | _DONE), words.among(NOT_SEARCHED)
            blank, ours = words.among({""}) | self.intake.declared(column), words.among({"to visit"})
            if waiting is not None and (yes & waiting).any():
                no |= ours
            if not values:  # a draw that may come next was searched only if the crew says so
                no |= words.among({"next draw"})
            if (yes | no).any() or sure:
                self.roles[column] = "whether it was searched"
            other = self.kept & ~(yes | no | blank | ours)
            if sure and other.any() and (yes | no).any():
                raise GeoacsError(
                    f"{self.intake.has(column, other, 'answer')} that is neither yes nor no: "
                    f"{cited(self.table, column, other)}. Correct them, or say which rows were searched with --where."
                )
            if other.any() and (sure or not values) and len(words.held(self.kept)) > 1 and not _dates(words):
                warn(
                    f'{self.source}: the units count as searched whatever "{column}" says: '
                    f"{quoted(words.held(other))}. Say which rows were searched with --where."
                )
            self.leave(no, "not searched")
            self.marked_searched |= yes & self.kept
            # Beside a value, an empty mark is only a mark that was not made.
            if sure and not values and (blank := self.leave(blank, "not marked as searched")).any():
                warn(
                    f'{self.source}: {counted(int(blank.sum()), "unit")} with nothing in "{column}" taken as not '
                    f"searched: {cited(self.table, column, blank)}. Mark those that were searched."
                )
        self.unsearched = before & ~self.kept

    def _leave_inaccessible(self, values: Collection[str]) -> None:
        """The word may stand for the status, or in place of a value."""
        marks, held = (
            self.columns((*SEARCHED, "status"), values),
            [name for name in values if name in self.table],
        )
        for column in (*marks, *(name for name in held if self.table[name].dtype.kind not in "fiub")):
            if (rows := self.leave(Words.of(self.table, column).among(INACCESSIBLE), "inaccessible")).any():
                self.inaccessible |= rows
                self.roles |= {column: "whether it was searched"} if column in marks else {}
        for column in held if self.inaccessible.any() else ():
            found = (
                pd.to_numeric(self.table[column].astype(object), errors="coerce").fillna(0).to_numpy() != 0
            )
            if (found := found & self.inaccessible).any():
                warn(
                    f"{self.intake.has(column, found, 'value')} for a unit that is marked inaccessible: "
                    f"{cited(self.table, column, found)}. They are not taken. Remove the mark if it was searched."
                )


def _dates(words: Words) -> bool:
    return all(re.match(r"\d+[-/.]\d+[-/.]\d+", word) for word in words.words[:-1])


def tests_for(where: Where, tables: Sequence[pd.DataFrame | None]) -> list[list[str]]:
    """The tests of ``where`` that apply to each table: those whose columns it has. Each must apply to one."""
    shares: list[list[str]] = [[] for _ in tables]
    if all(table is None for table in tables):
        refuse_unused(where=where)
    for text in as_list(where):
        errors = []
        for table, share in zip(tables, shares, strict=True):
            try:
                if table is not None and len(table):
                    with collect_warnings(quietly=True):
                        Test.parse(text, table)
                    share.append(text)
            except GeoacsError as error:
                errors.append(error)
        is_empty = any(table is not None and not len(table) for table in tables)
        if errors and not is_empty and not any(text in share for share in shares):
            raise errors[0]
    return shares


def refuse_unused(*, where: Where = None, count: str | None = None, values_id: str | None = None) -> None:
    """Refuse the options of a table that was not given."""
    if values_id is not None:
        raise GeoacsError("--values-id names a column of the table of --values. Give both or neither.")
    if count is not None:
        raise GeoacsError("--count names a column of --points. Give both or neither.")
    if as_list(where):
        raise GeoacsError(
            "--where chooses rows of --points or --values, and neither is given. The frame is the population, "
            "so all its rows count."
        )
