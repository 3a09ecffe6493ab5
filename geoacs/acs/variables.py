"""The variables of a sample: the values to estimate, those that the condition tests, and the auxiliary one."""

from collections.abc import Collection, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.finds import compound_names, sifted_points, sum_finds
from geoacs.acs.population import Population
from geoacs.acs.records import INACCESSIBLE, NOT_SEARCHED, SEARCHED, refuse_unused
from geoacs.acs.specification import Selection
from geoacs.acs.trigger import Trigger, read_test
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import as_list, finite
from geoacs.core.errors import GeoacsError, counted, listed, together, warn
from geoacs.tables.account import note_column
from geoacs.tables.codes import graded_codes
from geoacs.tables.columns import column_source, folded, quoted, with_columns
from geoacs.tables.words import Words, columns_named, plain_word


def value_names(value: str | Sequence[str], table: pd.DataFrame | None = None) -> list[str]:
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


def inaccessible_units(frame: pd.DataFrame) -> BoolArray:
    """The units whose ``status`` says that they cannot be reached."""
    marked = np.zeros(len(frame), dtype=bool)
    for column in columns_named(frame, ["status"]):
        words = [word for word in frame[column].unique() if plain_word(word) in INACCESSIBLE]
        if words:
            marked |= frame[column].isin(words).to_numpy()
            note_column(frame, column, "whether it can be reached")
    return marked


def warn_of_lost_values(ids: pd.Index, values: FloatArray, inaccessible: BoolArray) -> None:
    """Name the inaccessible units that have a value other than 0. ``values`` has a column for each variable."""
    if (lost := inaccessible & (np.nan_to_num(values) != 0).any(axis=1)).any():
        warn(
            f"The status is inaccessible for {counted(int(lost.sum()), 'unit')} with a value: {listed(ids[lost])}. "
            "They count as 0. If they were searched, clear their status."
        )


class Variables:
    """The values and the conditions of a call, read from a population's frame or summed from ``points``.

    ``frame`` is the population's, with any sums as new columns. An ``inaccessible`` unit holds 0, and never
    meets a condition.
    """

    def __init__(
        self,
        population: Population,
        value: str | Sequence[str],
        conditions: Sequence[str],
        points: gpd.GeoDataFrame | None,
        selection: Selection,
    ) -> None:
        self._population, self.frame = population, population.frame
        self._sums: dict[str, FloatArray] = {}
        self.inaccessible = inaccessible_units(self.frame)
        if points is None:
            if selection.where is not None or selection.count is not None:
                refuse_unused(where=selection.where, count=selection.count)
            names = value_names(value, self.frame)
            self.names = together(lambda name: population.intake.column(name, "--value"), names)
        else:
            self.names = value_names(value, points)
            compound = [name for name in compound_names(points) if name not in self.frame]
            tests = [read_test(text, self.names, self.frame, compound, any_name=True) for text in conditions]
            tested = (name for test in tests for name in test.columns if name.isprintable())
            others = {
                folded(name): name for name in tested if name not in self.frame and name not in self.names
            }
            summed = [*self.names, *others.values()]
            sieve = sifted_points(points, selection.where, population.sampling.missing)
            sums, _ = sum_finds(sieve, population, summed, selection.count)
            sieve.note()
            self._sums = dict(zip(summed, sums.T, strict=True))
            self.frame = with_columns(self.frame, self._sums)
        self.triggers = together(
            lambda text: Trigger.of(text, self.names, self.frame, list(self._sums)), conditions
        )
        for trigger in self.triggers:
            trigger.note(population.frame, besides=[*self.names, *self._sums])

    def of(self, name: str) -> FloatArray:
        """A column's numbers, with NaN where it is empty. `require` those that are used."""
        return self._sums[name] if name in self._sums else self._population.intake.unscreened(name)

    def reachable(self, name: str, among: BoolArray | bool = True) -> FloatArray:
        """The numbers of a value, with 0 in the inaccessible units. One ``among`` them that had another is named."""
        values = self.of(name)
        if not self.inaccessible.any():
            return values
        warn_of_lost_values(self._population.ids, values[:, None], self.inaccessible & among)
        return np.where(self.inaccessible, 0.0, values)

    def tested(self, trigger: Trigger) -> FloatArray:
        """The numbers that a design tests."""
        return trigger.failing(trigger.read(self._population.intake, self.of), self.inaccessible)

    def cells(self, trigger: Trigger, tested: FloatArray) -> dict[str, FloatArray]:
        """The columns of a condition, to `require`. An empty cell that cannot change the answer counts as 0."""
        if trigger.has_threshold:
            return {trigger.columns[0]: np.where(self.inaccessible, 0.0, tested)}
        cells = {name: trigger.cells(name, self._population.intake, self.of) for name in trigger.columns}
        return {name: np.where(np.isnan(tested), each, np.nan_to_num(each)) for name, each in cells.items()}

    def require(self, name: str, values: FloatArray, final: BoolArray) -> None:
        """Refuse an empty value, or a code for one, in the final sample."""
        population = self._population
        if len(missing := np.flatnonzero(final & np.isnan(values))):
            raise GeoacsError(
                f"{column_source(population.frame, name)}: the sample reaches {counted(len(missing), 'unit')} with no "
                f'value in "{name}": {listed(population.ids[missing])}. An empty value means not visited: enter what '
                "was found there, and 0 if nothing was."
            )
        if name not in self._sums:
            population.intake.screen(name, values, final)
        if name in self.names and name not in self._sums:
            note_column(population.frame, name, numbers=values, among=final)

    def complete(self, name: str, values: FloatArray | None = None) -> FloatArray:
        """The numbers of a column that a plan needs for every unit."""
        population, values = self._population, self.of(name) if values is None else values
        if name not in self._sums:
            population.intake.screen(name, values)
        if (empty := np.isnan(values)).any():
            raise GeoacsError(
                f'{population.source}: "{name}" is empty for {counted(int(empty.sum()), "unit")}: '
                f"{listed(population.ids[empty])}. A plan needs a value for every unit: enter 0 where there is "
                "nothing, or plan on a simulated population."
            )
        return values

    def auxiliary(
        self, aux: str | None, mean: float | None, final: BoolArray
    ) -> tuple[FloatArray | None, float]:
        """The values of x in the final sample, with 0 elsewhere, and the population mean of x."""
        population = self._population
        if aux is None:
            if mean is not None:
                raise GeoacsError(
                    "--aux-mean is the mean of an auxiliary variable. Name its column with --aux."
                )
            return None, np.nan
        values = self.of(aux := population.intake.column(aux, "--aux"))
        self.require(aux, values, final)
        unknown = int(np.isnan(values).sum()) + population.size - len(values)
        if mean is None and unknown:
            raise GeoacsError(
                f'{population.source}: "{aux}" is empty for {counted(unknown, "unit")}, so its population mean is '
                "unknown. Fill it in, or give the mean with --aux-mean."
            )
        if mean is None:
            population.intake.screen(aux, values)
        mean = float(values.mean()) if mean is None else finite("aux_mean", mean)
        if not unknown and not graded_codes(values)[0].any():
            _check_mean(population.source, aux, values, mean, final)
        return np.where(final, values, 0.0), mean

    def warn_of_unsearched(self, final: BoolArray, besides: Collection[object]) -> None:
        """Name the units of the final sample that have a value, although the map says that they were not searched."""
        frame, ids = self._population.frame, self._population.ids
        for column in (column for column in columns_named(frame, SEARCHED) if column not in besides):
            if (denied := final & ~self.inaccessible & Words.of(frame, column).among(NOT_SEARCHED)).any():
                warn(
                    f'{column_source(frame, column)}: "{column}" says that {counted(int(denied.sum()), "unit")} of the '
                    f"sample was not searched: {listed(ids[denied])}. Their values are used all the same. Search them, "
                    "or correct that column."
                )


def _check_mean(source: str, aux: str, values: FloatArray, mean: float, final: BoolArray) -> None:
    """A complete column has a mean of its own, which the given one must agree with."""
    gap, scale = abs(mean - values.mean()), np.abs(values).mean()
    if gap <= 0.005 * scale:
        return
    total = " That is its total." if abs(mean - values.sum()) <= 0.005 * abs(mean) else ""
    message = (
        f'{source}: "{aux}" has a value for every unit, and their mean is {values.mean():.7g}, but '
        f"--aux-mean is {mean:.7g}.{total} Leave out --aux-mean, or empty the cells that were not measured."
    )
    # Zeros all over the unvisited units are likely to stand for "not measured".
    if total or (gap > 0.05 * scale and values[~final].any()):
        raise GeoacsError(message)
    warn(message)
