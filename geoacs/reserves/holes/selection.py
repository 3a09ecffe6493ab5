"""The tests of ``--where``, which choose intervals or holes, and of ``--cutoff``, which make holes barren."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.reserves.holes.columns import STATUS, Assays, usual_columns
from geoacs.reserves.holes.deposit import Deposit
from geoacs.reserves.holes.measurements import TooFewHolesError
from geoacs.tables.account import note_column
from geoacs.tables.columns import as_text, cited, find_column, folded, quoted
from geoacs.tables.conditions import PASSES, UNKNOWN, Test, judged
from geoacs.tables.grammar import comparisons

CHECK_SAMPLES = r"(?:\w*[ _-]?)dup(?:licate)?|std|standard|crm|blank|blk|repeat|replicate|check|umpire|qa/?qc"
NOT_DATA = r"planned|proposed|abandoned|cancell?ed|rejected|invalid|void|in ?progress|planlanan|iptal"


@dataclass(frozen=True)
class Selection:
    """The rows that pass every test, those that an empty number kept out, and the ``columns`` that were tested."""

    chosen: BoolArray
    untested: BoolArray
    columns: list[str]

    @classmethod
    def of(cls, assays: Assays, tests: Sequence[str], noun: str) -> "Selection":
        """Several values of one column, as in seam=A and seam=B, are alternatives.

        >>> logs = Assays(pd.DataFrame({"seam": ["A", "B", "B", "C"], "ash": [10, 20, 60, 10]}))
        >>> Selection.of(logs, ["seam=A", "seam=B", "ash<=40"], "interval").chosen
        array([ True,  True, False, False])
        """
        table, empty = assays.table, dict[str, BoolArray]()

        def numbers(column: str, rows: IntArray) -> FloatArray:
            values = assays.part([column], rows)[column]
            empty[column] = np.bincount(rows[np.isnan(values)], minlength=len(table)) > 0
            return values

        verdicts = judged(assays.intake, tests, noun=noun, numbers=numbers)
        columns = list(dict.fromkeys(name for text in tests for name in Test.parse(text, table).columns))
        for column in columns:
            note_column(table, column, "--where")
        untested = np.zeros(len(table), dtype=bool)
        for column, rows in empty.items():
            untested |= (rows := rows & (verdicts == UNKNOWN))
            # With no test of a name, an interval with no assay is most likely other rock.
            if rows.any() and (noun == "hole" or len(empty) < len(columns)):
                warn(
                    f'{source_of(table)}: "{column}" is empty in {counted(int(rows.sum()), noun)}'
                    f"{' of the seam' * (noun != 'hole')} ({cited(table, column, rows)}), so they fail --where and do "
                    "not count."
                )
        return cls(verdicts == PASSES, untested, columns)

    def warn_of_status(self, table: pd.DataFrame, used: BoolArray, noun: str) -> None:
        """Warn if a column that no test names says that some ``used`` rows are not measurements of the seam."""
        untested = table[[name for name in usual_columns(table, STATUS) if name not in self.columns]]
        column, rows = marked(untested, f"{CHECK_SAMPLES}|{NOT_DATA}", used)
        if column is not None:
            words = as_text(table[column])[rows].unique()
            warn(
                f'{source_of(table)}: column "{column}" is not used, but it marks {counted(int(rows.sum()), noun)} as '
                f'{quoted(words)}. They count like the rest. To leave them out, add --where "{column}!={words[0]}".'
            )


def marked(table: pd.DataFrame, words: str, among: BoolArray) -> tuple[str | None, BoolArray]:
    """The first column of a status or a sample type that has such words ``among`` some rows, and those rows."""
    for column in usual_columns(table, STATUS):
        fits = as_text(table[column]).str.fullmatch(f"(?:{words})", case=False).to_numpy(dtype=bool)
        if (rows := among & fits).any():
            return column, rows
    return None, among & False


def is_of_collars(text: str, intervals: pd.DataFrame, collars: pd.DataFrame, id: str) -> bool:
    """Whether a test names only columns of the collars. The hole's ``id`` is one, though the intervals have it too."""
    try:
        with collect_warnings(quietly=True):
            names = set(map(folded, Test.parse(text, collars).columns))
    except GeoacsError:
        return False
    return not names & (set(map(folded, intervals.columns)) - {folded(id)})


def is_of_assays(text: str, intervals: pd.DataFrame, assays: pd.DataFrame) -> bool:
    """Whether a test is of the assays. If both tables have its columns, it is so only if it compares numbers."""
    both = pd.concat([each.reset_index(drop=True) for each in (assays, intervals)], axis=1)
    both = set_origin(both.loc[:, ~both.columns.map(folded).duplicated()], source=source_of(intervals))
    with collect_warnings(quietly=True):
        test = Test.parse(text, both)
    here, there = (set(map(folded, test.columns)) <= set(map(folded, each)) for each in (assays, intervals))
    if not (here or there):
        raise GeoacsError(
            f'--where "{text}" tests columns of both {source_of(intervals)} and {source_of(assays)}. '
            "Give the test of each table with a --where of its own."
        )
    return here and not (there and any(isinstance(part.right, str) for part in comparisons(test.tree)))


def parse_cutoff(text: str, tables: Sequence[pd.DataFrame], made: Sequence[str], subject: str | None) -> Test:
    """A test of a hole's numbers: the columns of the ``tables``, and those that are ``made`` from them."""
    columns = {name: table[name].iloc[:0].reset_index(drop=True) for table in tables[::-1] for name in table}
    headings = pd.DataFrame(columns).drop(columns=tables[-1].active_geometry_name)
    set_origin(headings, source=source_of(tables[0]))
    test = Test.parse(text, headings, "--cutoff", subject, values=made)
    if any(isinstance(part.right, str) for part in comparisons(test.tree)):
        raise GeoacsError(
            f'--cutoff "{text}" compares with a word. Give a number, as in "thickness>=0.7". '
            "To choose intervals by their rock or seam, use --where."
        )
    return replace(test, table=None)


def passing(cutoff: Test, deposit: Deposit, assays: Assays) -> BoolArray:
    """Which rows pass. A hole in the seam that lacks a value takes that of the nearest one that has it.

    To leave such holes out, while every barren hole stays in, would make the tonnage too low.
    """
    in_seam = deposit.in_seam[np.lexsort(deposit.xy[deposit.in_seam].T)]
    passes = np.zeros(len(deposit.xy), dtype=bool)
    passes[in_seam] = cutoff.holds(partial(_filled, deposit, assays, in_seam))
    return passes


def _filled(deposit: Deposit, assays: Assays, rows: IntArray, name: str) -> FloatArray:
    column = find_column(assays.table, name, option="--cutoff")
    values, xy = _at_places(deposit, assays, column)[rows], deposit.xy[rows]
    if (lacking := np.isnan(values)).all():
        raise TooFewHolesError(
            f'{source_of(assays.table)}: no hole in the seam has a value of "{column}" for --cutoff.'
        )
    if lacking.any():
        values[lacking] = values[~lacking][KDTree(xy[~lacking]).query(xy[lacking])[1]]
        warn(
            f'{source_of(assays.table)}: "{column}" is not known in {counted(int(lacking.sum()), "hole")}. '
            "For a cut-off, each takes the value of the nearest hole that has one."
        )
    return values


def _at_places(deposit: Deposit, assays: Assays, column: str) -> FloatArray:
    """A column's values. Those of a variable are the means of the rows at each place."""
    for variable in deposit.reported:
        if variable.name == column:
            values = np.full(len(deposit.xy), np.nan)
            values[variable.rows] = variable.values[variable.place]
            return values
    return assays[column]
