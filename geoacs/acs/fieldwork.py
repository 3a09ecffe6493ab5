"""What a crew brings back: a table of values, points, and a list of the units that it searched."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.finds import refuse_without_points, sum_finds
from geoacs.acs.records import Sieve, Where, tests_for
from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, Problems, counted, listed, together, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.spatial.intake import Intake
from geoacs.spatial.points import check_places
from geoacs.tables.account import entered, note_rows
from geoacs.tables.codes import Missing
from geoacs.tables.columns import as_text, find_column, folded, names_in, quoted, with_names
from geoacs.tables.ids import guess_id, locate, table_by_id, unit_ids
from geoacs.tables.joins import join_values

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
    values_id: str | None = None
    where: Where = None
    count: str | None = None

    def laid_over(self, scheme: Scheme, names: Sequence[str], typed: FloatArray) -> FloatArray:
        """The values so far, a column for each name, with those of this batch in their place.

        A unit's points replace its value and are never added to it, so a batch can safely be given twice.
        """
        if self.values_id is not None and not isinstance(self.table, pd.DataFrame):
            raise GeoacsError("--values-id names a column of the table of --values. Give both or neither.")
        if self.points is None:
            refuse_without_points(self.count)
        table = self.table
        if table is not None and not isinstance(table, pd.DataFrame):
            table = entered(table_by_id(table, str(scheme.id), names), "values")
        listing = self.visited if isinstance(self.visited, pd.DataFrame) else None
        of_table, of_points, of_visited = tests_for(self.where, [table, self.points, listing])
        given, searched, finds = np.full(typed.shape, np.nan), None, None
        waiting = np.isnan(typed).any(axis=1)
        with Problems() as problems:
            with problems.caught():
                given = given if table is None else self._of_table(scheme, names, table, of_table)
            with problems.caught():
                searched = self._searched(scheme, of_visited, waiting)
            if self.points is not None:
                with problems.caught():
                    options = {"where": of_points, "count": self.count, "missing": self.missing}
                    finds = sum_finds(self.points, scheme, names, **options, partial=True)  # type: ignore[arg-type]
        values = np.where(np.isnan(given), typed, given)
        if finds is not None:
            sums = finds.sums
            taken = self._with_points(scheme, finds.held, searched, (sums != values).any(axis=1))
            finds.sieve.leave(~taken[finds.holder], "in units not searched")
            finds.sieve.note()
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

    def _of_table(
        self, scheme: Scheme, names: Sequence[str], table: pd.DataFrame, where: Where
    ) -> FloatArray:
        assert scheme.id is not None
        key, columns = together(
            lambda find: find(),
            [lambda: id_column(table, scheme.id, self.values_id), lambda: _value_columns(table, names)],
        )
        sieve = sifted_values(table, list(columns.values()), where, self.missing, partial=True)
        sieve.roles |= {key: "the id"} | dict.fromkeys(columns.values(), "--value")
        table = sieve.rest()
        table = renamed_id(table, key, scheme.id)
        key = scheme.id
        # Values that are named x and y are no coordinates.
        if getattr(table, "active_geometry_name", None) and not {"x", "y"} & {*map(folded, names)}:
            check_places(scheme.frame, table, scheme.id)
        own = {key, *sieve.roles, getattr(table, "active_geometry_name", None)}
        others = [name for name in table if name not in own and not _NOT_FIELDWORK.fullmatch(folded(name))]
        try:
            joined = join_values(scheme.frame[[key]], table[[key, *columns.values(), *others]], id=key)
        except GeoacsError:
            with (
                Problems() as problems
            ):  # so that the faults of the ids and of the numbers are named together
                with problems.caught():
                    together(Intake.of(table, self.missing).unscreened, columns.values())
                raise
        if lost := [
            name for name in others if name in joined and _says_more(joined[name], scheme.frame.get(name))
        ]:
            taken = f"{quoted(columns.values())} {'is' if len(columns) == 1 else 'are'} taken"
            warn(f"Only {taken} from the table, not {listed(lost)}. Enter those in the file.")
        set_origin(joined, mark=None)  # the table has its own place in the account
        read = dict(
            zip(columns, together(Intake.of(joined, self.missing).unscreened, columns.values()), strict=True)
        )
        values = np.column_stack([read.get(name, np.full(len(joined), np.nan)) for name in names])
        sieve.note()
        filled = int((~np.isnan(values)).any(axis=1).sum())
        note_rows(sieve.table, used=filled, left_out={"no value": len(table) - filled})
        return values

    def _searched(self, scheme: Scheme, where: Where, waiting: BoolArray) -> BoolArray | None:
        if (table := self.visited) is None:
            return None
        if not isinstance(table, pd.DataFrame):
            return np.bincount(scheme.named_units(as_list(table)), minlength=len(scheme.frame)) > 0
        key = id_column(table, str(scheme.id), self.values_id if self.values_id in table else None)
        sieve, units = (
            Sieve(Intake.of(table, self.missing), where, partial=True),
            np.zeros(len(table), dtype=int),
        )
        sieve.roles[key] = "the id"
        sieve.leave_rejected()
        units[sieve.kept] = scheme.named_units(names_in(table, key)[sieve.kept].tolist())
        sieve.leave_unsearched(waiting=waiting[units] & sieve.kept)
        sieve.note()
        return np.bincount(units[sieve.kept], minlength=len(scheme.frame)) > 0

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


def id_column(table: pd.DataFrame, id: str | None, given: str | None) -> str:
    """The table's column of ids: the ``given`` one, or that of the frame's name."""
    return find_column(table, given, option="--values-id") if given else find_column(table, str(id))


def renamed_id(table: pd.DataFrame, key: str, id: str) -> pd.DataFrame:
    """The table with its column of ids under the frame's name for them, in place of any other of that name."""
    if key == id:
        return table
    namesakes = [column for column in table if column != key and folded(column) == folded(id)]
    return with_names(table, key).drop(columns=namesakes).rename(columns={key: id})


def sifted_values(
    table: pd.DataFrame, columns: Sequence[str], where: Where, missing: Missing, *, partial: bool = False
) -> Sieve:
    """A table of values, less the rows that ``where`` does not select, that were rejected or not searched."""
    sieve = Sieve(Intake.of(table, missing), where, partial=partial)
    sieve.leave_rejected()
    sieve.leave_unsearched(values=columns)
    return sieve


def joined_values(
    frame: gpd.GeoDataFrame, table: pd.DataFrame, options: Mapping[str, Any]
) -> gpd.GeoDataFrame:
    """The frame with the rows of a table that count. They must lie in the units that their ids name."""
    id, key, source = options["id"], options["values_id"], source_of(table, "the table")
    sieve = sifted_values(table, as_list(options["value"]) or ["value"], options["where"], options["missing"])
    if key is not None:
        if (id := id or origin_of(frame).id or guess_id(frame)) is None:
            raise GeoacsError(
                f"{source_of(frame)}: no column is obviously the id that --values-id matches. Add --id."
            )
        table = renamed_id(table, id_column(table, id, key), id)
    rest = table[sieve.kept]
    set_origin(rest, like=table, skipped={**origin_of(table).skipped, **sieve.reasons})
    joined = join_values(frame, rest, id=id)
    set_origin(joined, roles=sieve.roles)
    for id in {id for origin, id in origin_of(joined).joined.values() if origin == source}:
        if isinstance(rest, gpd.GeoDataFrame):
            check_places(frame, rest, id)
        if sieve.unsearched.any():  # so that --empty zero leaves them empty
            ids = names_in(table, find_column(table, id))[sieve.unsearched].unique()
            rows = locate(unit_ids(frame, id), list(ids), source=source)
            set_origin(joined, unsearched=tuple(frame.index[rows]))
    return joined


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
