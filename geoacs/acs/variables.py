"""The variables of a job: the values to estimate, and the column that the condition tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, listed
from geoacs.spatial.intake import Intake
from geoacs.spatial.points import sum_points
from geoacs.tables.columns import as_text, column_source, find_column, folded, quoted, with_columns
from geoacs.tables.conditions import Condition


def value_names(value: str | Sequence[str], table: object = None) -> list[str]:
    """The names that ``value`` gives. The command line splits a name at its comma, which the table can undo.

    >>> value_names(("Fe", "%"), pd.DataFrame(columns=["Fe, %"])), value_names(("Fe", "Mn"))
    (['Fe, %'], ['Fe', 'Mn'])
    """
    names = as_list(value)
    if not names:
        raise GeoacsError("--value is empty. Name at least one column.")
    asked = [folded(name) for name in names]
    for column in getattr(table, "columns", ()) if len(names) > 1 else ():
        if [folded(part) for part in str(column).split(",")] == asked:
            return [column]
    if len(set(asked)) < len(asked):
        raise GeoacsError(f"--value repeats a name: {quoted(names)}. Give each once.")
    return names


def as_option(names: Sequence[str]) -> str | list[str]:
    """The names as a result records them: one name, or a list of several."""
    return names[0] if len(names) == 1 else list(names)


@dataclass(frozen=True)
class Trigger:
    """A condition, and the ``column`` that it tests. The condition names it unless that is the only value."""

    column: str
    condition: Condition

    @classmethod
    def of(cls, text: str, values: Sequence[str], table: pd.DataFrame) -> "Trigger":
        """Read a condition on one of the ``values``, or on another column of the table."""
        condition = Condition.parse(text)
        if condition.column is None and len(values) > 1:
            raise GeoacsError(
                f'With several values, --condition must name the column that it tests, as in "{values[0]}{condition}".'
            )
        name = condition.column or values[0]
        column = next((value for value in values if folded(value) == folded(name)), None)
        column = find_column(table, name, option="--condition") if column is None else column
        if condition.word is not None and column in values:
            raise GeoacsError(
                f'The condition "{text}" compares the numbers of "{column}" with text. Give a number.'
            )
        return cls(column, replace(condition, column=None if [column] == list(values) else column))

    def read(self, intake: Intake) -> FloatArray:
        """The column's numbers. Under a condition on text, 1 where it is met and 0 where it is not."""
        if self.condition.word is None:
            return intake.unscreened(self.column)
        cells = intake.table[self.column]
        empty = as_text(cells).isna().to_numpy() | intake.declared(self.column)
        return np.where(empty, np.nan, self.condition.of_text(cells))

    def __str__(self) -> str:
        return str(self.condition)


class Variables:
    """The values and the conditions of a job, read from a scheme's frame or summed from ``points``.

    ``frame`` is the scheme's, with any sums as new columns.
    """

    def __init__(
        self,
        scheme: Scheme,
        value: str | Sequence[str],
        conditions: Sequence[str],
        points: gpd.GeoDataFrame | None = None,
    ) -> None:
        self._scheme, self.frame = scheme, scheme.frame
        self._sums: dict[str, FloatArray] = {}
        if points is None:
            self.names = [scheme.intake.column(name, "--value") for name in value_names(value, self.frame)]
        else:
            self.names = value_names(value, points)
            present = {folded(name) for name in (*self.names, *self.frame.columns)}
            tested = dict.fromkeys(Condition.parse(text).column for text in conditions)
            summed = [*self.names, *(name for name in tested if name and folded(name) not in present)]
            polygons = scheme.neighbourhood.polygons
            sums, _ = sum_points(points, self.frame, polygons, summed, scheme.options["missing"])
            self._sums = dict(zip(summed, sums.T, strict=True))
            self.frame = with_columns(self.frame, self._sums)
        self.triggers = [Trigger.of(text, self.names, self.frame) for text in conditions]

    def of(self, name: str) -> FloatArray:
        """A column's numbers, with NaN where it is empty. `require` those that are used."""
        return self._sums[name] if name in self._sums else self._scheme.intake.unscreened(name)

    def tested_by(self, trigger: Trigger) -> FloatArray:
        """The numbers that a condition tests."""
        return (
            self._sums[trigger.column] if trigger.column in self._sums else trigger.read(self._scheme.intake)
        )

    def require(self, name: str, values: FloatArray, final: BoolArray) -> None:
        """Refuse an empty value, or a code for one, in the final sample."""
        scheme = self._scheme
        if len(missing := np.flatnonzero(final & np.isnan(values))):
            raise GeoacsError(
                f"{column_source(scheme.frame, name)}: the sample reaches {counted(len(missing), 'unit')} with no "
                f'value in "{name}": {listed(scheme.ids[missing])}. An empty value means not visited: enter what '
                "was found there, and 0 if nothing was."
            )
        if name not in self._sums:
            scheme.intake.screen(name, values, final)

    def complete(self, name: str, values: FloatArray | None = None) -> FloatArray:
        """The numbers of a column that a plan needs for every unit."""
        scheme, values = self._scheme, self.of(name) if values is None else values
        if name not in self._sums:
            scheme.intake.screen(name, values)
        if (empty := np.isnan(values)).any():
            raise GeoacsError(
                f'{scheme.source}: "{name}" is empty for {counted(int(empty.sum()), "unit")}: '
                f"{listed(scheme.ids[empty])}. A plan needs a value for every unit: enter 0 where there is "
                "nothing, or plan on a simulated population."
            )
        return values
