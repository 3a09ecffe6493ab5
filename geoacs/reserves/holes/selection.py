"""The tests of ``--where``, which choose intervals, and of ``--cutoff``, which choose holes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError, counted, source_of, warn
from geoacs.reserves.holes.assays import Assays
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import TooFewHolesError
from geoacs.tables.columns import as_text, cited, find_column, quoted, suggestion
from geoacs.tables.conditions import Condition

_AND = re.compile(r"(?<=\d)\s*(?:&+|\band\b)\s*", re.IGNORECASE)
_MOST_LISTED = 30


def selected(assays: Assays, tests: Sequence[str]) -> BoolArray:
    """The rows that pass every test. Several values of one column, as in seam=A and seam=B, are alternatives.

    >>> logs = Assays(pd.DataFrame({"seam": ["A", "B", "B", "C"], "ash": [10, 20, 60, 10]}))
    >>> selected(logs, ["seam=A", "seam=B", "ash<=40"])
    array([ True,  True, False, False])
    """
    table, named, compared = assays.table, dict[str, BoolArray](), []
    chosen = np.ones(len(table), dtype=bool)
    for text in tests:
        test = Condition.parse(text, option="--where")
        if test.column is None:
            raise GeoacsError(f'--where "{text}" names no column. Write it like "seam=A" or "ash<=40".')
        column = find_column(table, test.column, option="--where")
        if test.sign not in ("==", "!="):
            compared.append((text, column, test))
        elif not (meets := _named(table[column], test, text)).any():
            raise _nothing(table, text, column, test)
        elif test.sign == "==":
            named[column] = named.get(column, False) | meets
        else:
            chosen &= meets
    chosen = np.logical_and.reduce([chosen, *named.values()])

    # Only the rows that are left need numbers: other rock often has codes in their place.
    rows = np.flatnonzero(chosen)
    for text, column, test in compared if len(rows) else ():
        part = replace(assays, table=table[[column]].iloc[rows])
        if not (meets := test(values := part[column])).any():
            raise _nothing(part.table.assign(**{column: values}), text, column, test)
        if named and (empty := np.isnan(values)).any():
            warn(
                f'{source_of(table)}: "{column}" is empty in {counted(int(empty.sum()), "interval")} of the seam '
                f'({cited(part.table, column, empty)}), so they fail "{text}" and do not count.'
            )
        chosen[rows[~meets]] = False
    if not chosen.any():
        raise GeoacsError(
            f"{source_of(table)}: no interval passes {quoted(tests)} together. Leave out a --where, or loosen it."
        )
    return chosen


def _named(cells: pd.Series, test: Condition, text: str) -> BoolArray:
    """Which cells meet ``=`` or ``!=``. Among names, 1.10 is not 1.1: a number counts as written, if it is there."""
    if test.word is not None:
        return test.of_text(cells)
    if not pd.api.types.is_numeric_dtype(cells):
        written = replace(test, word=re.split("[=>≠]", text)[-1].strip())
        if test.sign == "!=" or written.of_text(cells).any():
            return written.of_text(cells)
        cells = pd.to_numeric(as_text(cells).astype(object), errors="coerce")
    return test(cells.to_numpy(dtype=float, na_value=np.nan))


def _nothing(table: pd.DataFrame, text: str, column: str, test: Condition) -> GeoacsError:
    cells = table[column]
    values = as_text(cells).value_counts().index
    if not len(values):
        there = "is empty there."
    elif pd.api.types.is_numeric_dtype(cells) and (len(values) > _MOST_LISTED or test.sign != "=="):
        there = f"runs from {cells.min():g} to {cells.max():g}."
    else:
        there = f"has the values {quoted(values, _MOST_LISTED)}.{suggestion(test.word or '', values)}"
    return GeoacsError(f'{source_of(table)}: --where "{text}" selects no interval. Column "{column}" {there}')


@dataclass(frozen=True)
class Cutoff:
    """One test of a hole, or several that are joined by "and". A test with no column is of the first variable.

    >>> Cutoff.parse("thickness>=0.7 and ash<40").columns
    ['thickness', 'ash']
    """

    text: str
    tests: tuple[Condition, ...]

    @classmethod
    def parse(cls, text: str) -> "Cutoff":
        tests = tuple(Condition.parse(part, option="--cutoff") for part in _AND.split(str(text)))
        if any(test.word is not None for test in tests):
            raise GeoacsError(
                f'--cutoff "{text}" compares with a word. Give a number, as in "thickness>=0.7". '
                "To choose intervals by their rock or seam, use --where."
            )
        return cls(str(text).strip(), tests)

    @property
    def columns(self) -> list[str]:
        return [test.column for test in self.tests if test.column]

    def passes(self, ground: Ground, assays: Assays) -> BoolArray:
        """Which rows pass. A hole in the seam that lacks a value takes that of the nearest one that has it.

        To leave such holes out, while every barren hole stays in, would make the tonnage too low.
        """
        in_seam = np.setdiff1d(ground.drilled, ground.barren)
        in_seam = in_seam[np.lexsort(ground.xy[in_seam].T)]
        passes = np.isin(np.arange(len(ground.xy)), in_seam)
        for test in self.tests:
            column = find_column(assays.table, test.column or ground.variables[0].name, option="--cutoff")
            values = _at_places(ground, assays, column)[in_seam]
            if (lacking := np.isnan(values)).all():
                raise TooFewHolesError(
                    f'{source_of(assays.table)}: no hole in the seam has a value of "{column}" for --cutoff.'
                )
            if lacking.any():
                xy = ground.xy[in_seam]
                values[lacking] = values[~lacking][KDTree(xy[~lacking]).query(xy[lacking])[1]]
                warn(
                    f'{source_of(assays.table)}: "{column}" is not known in {counted(int(lacking.sum()), "hole")}. '
                    "Each passes or fails a cut-off as the nearest hole with a value does."
                )
            passes[in_seam] &= test(values)
        return passes


def _at_places(ground: Ground, assays: Assays, column: str) -> FloatArray:
    """A column's values. Those of a variable are the means of the rows at each place."""
    for variable in ground.reported:
        if variable.name == column:
            values = np.full(len(ground.xy), np.nan)
            values[variable.rows] = variable.values[variable.place]
            return values
    return assays[column]
