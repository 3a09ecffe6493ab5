"""The condition under which a unit's neighbours are added."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column
from geoacs.tables.columns import as_text
from geoacs.tables.conditions import PASSES, UNKNOWN, Condition, Test

_NO_NAME = "\0"  # stands for the value of ">0" where there are several


@dataclass(frozen=True)
class Trigger:
    """A condition. It is ``plain`` if it compares one column with one number or word.

    A plain condition names its column unless that is the only value.
    """

    test: Test
    plain: Condition | None

    @classmethod
    def of(
        cls, text: str, values: Sequence[str], table: pd.DataFrame, others: Sequence[str] = ()
    ) -> "Trigger":
        """Read a condition on the ``values``, on ``others`` that are numbers too, and on columns of the table."""
        test = read_test(text, values, table, others)
        if _NO_NAME in test.columns:
            example = f"{values[0]}{text.strip() if test.simple else '>0'}"
            raise GeoacsError(
                f'With several values, --condition must name the column that it tests, as in "{example}".'
            )
        if words := [name for name in test.columns if name in test.values and name not in test.numeric]:
            raise GeoacsError(
                f'The condition "{text}" compares the numbers of "{words[0]}" with text. Give a number.'
            )
        plain = test.simple
        if plain and plain.word is None and not test.numeric and not _same_as_numbers(test, plain, table):
            plain = None
        return cls(test, plain and replace(plain, column=None) if test.columns == list(values) else plain)

    @property
    def columns(self) -> list[str]:
        """The columns that it tests."""
        return self.test.columns

    @property
    def numeric(self) -> list[str]:
        """Those of them that hold numbers."""
        return self.columns if self.has_threshold else self.test.numeric

    @property
    def has_threshold(self) -> bool:
        return self.plain is not None and self.plain.word is None

    @property
    def rule(self) -> Condition:
        """What the numbers from `read` must meet."""
        return replace(self.plain, column=None) if self.plain and self.has_threshold else Condition("==", 1)

    def read(self, intake: Intake, numbers: Callable[[str], FloatArray] | None = None) -> FloatArray:
        """Under a threshold, the column's ``numbers``. Otherwise 1 where the condition is met, and 0 where not.

        It is NaN where an empty cell leaves the answer open. A division by zero does not meet it.
        """
        numbers = numbers or intake.unscreened
        if self.has_threshold:
            return numbers(self.columns[0])
        verdicts = self.test.verdicts(numbers, intake.table, intake.declared)
        empty = np.any([np.isnan(self.cells(name, intake, numbers)) for name in self.columns], axis=0)
        return np.where((verdicts == UNKNOWN) & empty, np.nan, verdicts == PASSES)

    def failing(self, tested: FloatArray, units: BoolArray) -> FloatArray:
        """The numbers from `read`, with one that fails the condition for these units."""
        if not units.any():
            return tested
        tries = self.rule.threshold + np.array([-1, 0, 1]) * (1 + abs(self.rule.threshold))
        return np.where(units, tries[~self.rule(tries)][0], tested)

    def cells(self, column: str, intake: Intake, numbers: Callable[[str], FloatArray]) -> FloatArray:
        """The numbers of a column that it tests. A column of names has 0, and NaN where it is empty."""
        if column in self.numeric:
            return numbers(column)
        empty = as_text(intake.table[column]).isna().to_numpy() | intake.declared(column)
        return np.where(empty, np.nan, 0.0)

    def note(self, table: pd.DataFrame, besides: Sequence[str]) -> None:
        """Enter its columns of the map in the job's account, and warn of a word that no unit has."""
        for column in (column for column in self.columns if column not in besides):
            note_column(table, column, "--condition")
        self.test.check_words("unit", lenient=True)

    def __str__(self) -> str:
        return str(self.plain or self.test)


def read_test(
    text: str, values: Sequence[str], table: pd.DataFrame, others: Sequence[str] = (), any_name: bool = False
) -> Test:
    """A condition as a test, in which ">0" is of the only value."""
    subject = values[0] if len(values) == 1 else _NO_NAME
    return Test.parse(text, table, "--condition", subject, values=[*values, *others], any_name=any_name)


def _same_as_numbers(test: Test, plain: Condition, table: pd.DataFrame) -> bool:
    """Whether a number means the same as a name and as a number: 1.10 does not, beside a zone 1.1."""
    numbers = Intake(table).unscreened
    try:
        return bool((test.holds(numbers) == plain(numbers(test.columns[0]))).all())
    except GeoacsError:
        return False
