"""What a crew brings back: a table of values, points, and a list of the units that it searched."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.spatial.intake import Intake
from geoacs.spatial.points import check_places, sum_points
from geoacs.tables.codes import Missing
from geoacs.tables.columns import as_text, find_column, folded, quoted
from geoacs.tables.ids import join_values, table_by_id

Values: TypeAlias = pd.DataFrame | Mapping[Any, Any]
Visited: TypeAlias = pd.DataFrame | Sequence[Any]

_NOT_FIELDWORK = re.compile(r"status|initial|(map_|wgs84_)?(x|y|lon(gitude)?|lat(itude)?|easting|northing)")


@dataclass(frozen=True)
class Batch:
    """One step's fieldwork, with the codes that stand for no data in it."""

    table: Values | None = None
    points: gpd.GeoDataFrame | None = None
    visited: Visited | None = None
    missing: Missing = None

    def laid_over(self, scheme: Scheme, names: Sequence[str], typed: FloatArray) -> FloatArray:
        """The values so far, a column for each name, with those of this batch in their place.

        A unit's points replace its value and are never added to it, so a batch can safely be given twice.
        """
        given = (
            np.full(typed.shape, np.nan) if self.table is None else self._of_table(scheme, names, self.table)
        )
        values = np.where(np.isnan(given), typed, given)
        searched = self._searched(scheme)
        if self.points is not None:
            sums, counts = sum_points(
                self.points, scheme.frame, scheme.neighbourhood.polygons, names, self.missing
            )
            taken = self._with_points(scheme, counts > 0, searched, (sums != values).any(axis=1))
            self._refuse_conflicts(
                scheme, taken & ((np.nan_to_num(given) != 0) & (given != sums)).any(axis=1)
            )
            values[taken] = sums[taken]
        if searched is not None:
            empty = searched[:, None] & np.isnan(values)
            if self.points is None and empty.any():
                units = counted(int(empty.any(axis=1).sum()), "unit")
                warn(f"There are no --points, so 0 is entered for {units} of --visited with an empty value.")
            values[empty] = 0.0
        return values

    def _of_table(self, scheme: Scheme, names: Sequence[str], table: Values) -> FloatArray:
        assert scheme.id is not None
        table = table if isinstance(table, pd.DataFrame) else table_by_id(table, scheme.id, names)
        key, columns = find_column(table, scheme.id), _value_columns(table, names)
        # Values that are named x and y are no coordinates.
        if getattr(table, "active_geometry_name", None) and not {"x", "y"} & {*map(folded, names)}:
            check_places(scheme.frame, table, scheme.id)
        own = {key, *columns.values(), getattr(table, "active_geometry_name", None)}
        others = [name for name in table if name not in own and not _NOT_FIELDWORK.fullmatch(folded(name))]
        joined = join_values(
            scheme.frame[[scheme.id]], table[[key, *columns.values(), *others]], id=scheme.id
        )
        if lost := [
            name for name in others if name in joined and _says_more(joined[name], scheme.frame.get(name))
        ]:
            taken = f"{quoted(columns.values())} {'is' if len(columns) == 1 else 'are'} taken"
            warn(f"Only {taken} from the table, not {listed(lost)}. Enter those in the file.")
        intake, absent = Intake.of(joined, self.missing), np.full(len(joined), np.nan)
        return np.column_stack(
            [intake.unscreened(columns[name]) if name in columns else absent for name in names]
        )

    def _searched(self, scheme: Scheme) -> BoolArray | None:
        if (ids := self.visited) is None:
            return None
        if isinstance(ids, pd.DataFrame):
            ids = ids[find_column(ids, str(scheme.id))]
        return np.bincount(scheme.named_units(as_list(ids)), minlength=len(scheme.frame)) > 0

    def _with_points(
        self, scheme: Scheme, held: BoolArray, searched: BoolArray | None, new: BoolArray
    ) -> BoolArray:
        """The units whose points are taken. One that strays over a border must not make a unit count as searched."""
        if searched is None:
            return held
        if (stray := held & ~searched & new).any():
            warn(
                f"{source_of(self.points, 'the points')}: the points in {counted(int(stray.sum()), 'unit')} that "
                f"--visited does not list are not taken: {listed(scheme.ids[stray])}. List those that were searched."
            )
        return held & searched

    def _refuse_conflicts(self, scheme: Scheme, differing: BoolArray) -> None:
        if differing.any():
            raise GeoacsError(
                f"{source_of(self.table, 'the table')} and {source_of(self.points, 'the points')} give different "
                f"values for {listed(scheme.ids[differing])}. Correct one, or leave those units out of --values."
            )


def _value_columns(table: pd.DataFrame, names: Sequence[str]) -> dict[str, str]:
    """The table's column for each value that it has. It must have one."""
    columns = {}
    for name in names:
        with suppress(GeoacsError):
            columns[name] = find_column(table, name)
    if columns and (absent := [name for name in names if name not in columns]):
        warn(
            f"{source_of(table, 'the table')} has no column {quoted(absent)}, so those values stay as they are."
        )
    return columns or {names[0]: find_column(table, names[0])}


def _says_more(column: pd.Series, own: pd.Series | None) -> bool:
    """Whether a table's column holds anything that the frame's own column of that name does not."""
    filled = as_text(column).notna().to_numpy()
    if own is None:
        return bool(filled.any())
    ours, theirs = (pd.to_numeric(each[filled], errors="coerce").astype(float) for each in (own, column))
    return not (np.isclose(ours, theirs) | (as_text(own[filled]) == as_text(column[filled]))).all()
