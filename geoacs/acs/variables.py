"""The variables of a job: the values to estimate, and the column that the condition tests."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np

from geoacs.acs.finds import compound_names, refuse_without_points, sum_finds
from geoacs.acs.records import Where, tests_for
from geoacs.acs.scheme import Scheme
from geoacs.acs.trigger import Trigger, read_test
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, listed, together
from geoacs.tables.account import note_column
from geoacs.tables.columns import column_source, folded, quoted, with_columns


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
        *,
        where: Where = None,
        count: str | None = None,
    ) -> None:
        self._scheme, self.frame = scheme, scheme.frame
        self._sums: dict[str, FloatArray] = {}
        if points is None:
            refuse_without_points(count)
            tests_for(where, [])
            names = value_names(value, self.frame)
            self.names = together(lambda name: scheme.intake.column(name, "--value"), names)
        else:
            self.names = value_names(value, points)
            compound = [name for name in compound_names(points) if name not in self.frame]
            tests = [read_test(text, self.names, self.frame, compound, any_name=True) for text in conditions]
            tested = (name for test in tests for name in test.columns if name.isprintable())
            others = {
                folded(name): name for name in tested if name not in self.frame and name not in self.names
            }
            summed = [*self.names, *others.values()]
            finds = sum_finds(
                points, scheme, summed, where=where, count=count, missing=scheme.options["missing"]
            )
            finds.sieve.note()
            self._sums = dict(zip(summed, finds.sums.T, strict=True))
            self.frame = with_columns(self.frame, self._sums)
        self.triggers = together(
            lambda text: Trigger.of(text, self.names, self.frame, list(self._sums)), conditions
        )
        for trigger in self.triggers:
            trigger.note(scheme.frame, besides=[*self.names, *self._sums])

    def of(self, name: str) -> FloatArray:
        """A column's numbers, with NaN where it is empty. `require` those that are used."""
        return self._sums[name] if name in self._sums else self._scheme.intake.unscreened(name)

    def tested_by(self, trigger: Trigger) -> FloatArray:
        """The numbers that a design tests."""
        return trigger.read(self._scheme.intake, self.of)

    def cells(self, trigger: Trigger, tested: FloatArray) -> dict[str, FloatArray]:
        """The columns of a condition, to `require`. An empty cell that cannot change the answer counts as 0."""
        if trigger.has_threshold:
            return {trigger.columns[0]: tested}
        cells = {name: trigger.cells(name, self._scheme.intake, self.of) for name in trigger.columns}
        return {name: np.where(np.isnan(tested), each, np.nan_to_num(each)) for name, each in cells.items()}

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
        if name in self.names and name not in self._sums:
            note_column(scheme.frame, name, numbers=values, among=final)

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
