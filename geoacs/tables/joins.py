"""Joining a table of values to a frame, by id."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from geoacs.core.arrays import IntArray
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.origin import Join, origin_of, set_origin, source_of
from geoacs.tables.columns import (
    TEXT,
    Table,
    as_floats,
    as_typed,
    find_column,
    folded,
    is_in_group,
    with_names,
)
from geoacs.tables.ids import guess_id, is_empty, is_feature_id, is_id_name, locate, unit_ids, with_fid
from geoacs.tables.originals import keep_originals, original_of


def join_values(
    frame: Table, table: pd.DataFrame, *, id: str | None = None, values_id: str | None = None
) -> Table:
    """Join a table's columns to a frame, by id.

    An id matches exactly first. Failing that, ``7``, ``7.0`` and ``007`` match, if only one unit fits.

    Parameters
    ----------
    frame : GeoDataFrame or DataFrame
        The units, each with its own id. It is not changed.
    table : DataFrame
        Values for some or all of the units, with at most one row for each.
    id : str, optional
        The id column that both have. By default it is the obvious one that they share.
    values_id : str, optional
        The table's id column, if it has another name than the frame's.

    Returns
    -------
    GeoDataFrame or DataFrame
        The frame's rows, order and index, with the table's columns. A unit that the table leaves out gets no
        value. Where both have a column, the table's non-empty values win, with a warning if any differs.

    Raises
    ------
    GeoacsError
        If an id is empty or repeated, or if the table has an id that the frame lacks.

    Examples
    --------
    >>> units = pd.DataFrame({"id": [1, 2, 3]})
    >>> join_values(units, pd.DataFrame({"id": [3, 1], "ash": [20.5, 18.0]}))["ash"].tolist()
    [18.0, nan, 20.5]
    """
    source = source_of(table, "the table")
    id = id or (guess_id(frame) if values_id else _shared_id(frame, table))
    if id is None:
        raise GeoacsError(f"{source_of(frame)} has no obvious id column. Name it with --id.")
    frame, table = with_fid(frame, id), with_fid(table, values_id or id)
    frame_key = find_column(frame, id, option="--id")
    table_key = find_column(table, values_id or id, option="--values-id" if values_id else "--id")
    if is_feature_id(table, "fid") and table_key != "fid":
        table = table.drop(columns="fid", errors="ignore")
    rows = np.full(len(frame), -1)
    against = f"{source}, joined to {source_of(frame)}"
    rows[locate(unit_ids(frame, frame_key), unit_ids(table, table_key), source=against)] = range(len(table))

    result, originals = with_names(frame, frame_key), {}
    joined = dict(origin_of(frame).joined)
    geometries = {getattr(each, "active_geometry_name", None) for each in (frame, table)}
    for column in table.columns.drop([table_key, frame_key, *geometries], errors="ignore"):
        values = pd.Series(_nullable(table[column]).array.take(rows, allow_fill=True), index=frame.index)
        namesakes = [own for own in frame.columns if folded(own) == folded(column) and own not in table]
        name = namesakes[0] if column not in frame and len(namesakes) == 1 else column
        result[name] = (_overlaid(frame, name, values, source) if name in frame else values).array
        joined[name] = (source, frame_key)
        originals[name] = _joined_original(frame, name, table, column, rows)
    joins = (*origin_of(frame).joins, Join(source, table_key, len(table), origin_of(table).skipped))
    set_origin(
        result, like=frame, joined=joined, joins=joins, fid=frame_key != "fid" and origin_of(frame).fid
    )
    keep_originals(result, originals)
    return result


def _joined_original(
    frame: pd.DataFrame, name: str, table: pd.DataFrame, column: str, rows: IntArray
) -> dict[str, Any] | None:
    """What the files said of the frame's column ``name``, once the table's ``column`` is laid over it."""
    sides = [(table, column, rows), *([(frame, name, np.arange(len(frame)))] if name in frame else [])]
    if not (said := [each for owner, key, _ in sides if (each := original_of(owner, key))]):
        return None

    def overlaid(cells: Callable[[pd.DataFrame, str], pd.Series]) -> pd.Series:
        new, *old = (
            pd.Series(cells(owner, key).array.take(at, allow_fill=True), index=frame.index)
            for owner, key, at in sides
        )
        is_given = np.append(~is_empty(table[column]), False)[rows]
        return new.where(is_given | old[0].isna(), old[0].array) if old else new

    return {
        "typed": overlaid(as_typed) if any(each.typed is not None for each in said) else None,
        "plain": overlaid(_plain_cells) if any(each.plain is not None for each in said) else None,
        "doubts": tuple(doubt for each in said for doubt in each.doubts),
        "refusal": next((each.refusal for each in said if each.refusal), None),
        "was_numbers": all(each.was_numbers for each in said) and len(sides) == 1,
        "labels": next((each.labels for each in said if each.labels), {}),
    }


def _plain_cells(table: pd.DataFrame, name: str) -> pd.Series:
    original = original_of(table, name)
    if original is None or original.plain is None:
        return table[name].astype(TEXT)
    return original.by_value(table[name], original.plain)


def _shared_id(frame: pd.DataFrame, table: pd.DataFrame) -> str:
    in_table = {folded(column) for column in table.columns if not is_feature_id(table, column)}
    id = guess_id(frame[[column for column in frame.columns if folded(column) in in_table]])
    if id is None:
        grouped = [own for own in filter(is_id_name, frame) if any(is_in_group(c, own) for c in in_table)]
        id = guess_id(frame[grouped])
    if id is None and "fid" in in_table and origin_of(frame).fid:
        return "fid"
    if id is None:
        raise GeoacsError(
            f"{source_of(table, 'the table')} and {source_of(frame)} share no obvious id column. "
            "Name the column that both have with --id, or each one's own with --id and --values-id."
        )
    return id


def _nullable(column: pd.Series) -> pd.Series:
    return column.convert_dtypes() if column.dtype.kind in "iub" else column


def _overlaid(frame: pd.DataFrame, name: str, new: pd.Series, source: str) -> pd.Series:
    """A frame's column with the non-empty values of ``new`` laid over it."""
    old, given = frame[name], ~is_empty(new)
    if all(pd.api.types.is_numeric_dtype(each) for each in (old, new)):
        if old.dtype.kind not in "iu" or new.dtype.kind not in "iu":
            old, new = _widened(old), _widened(new)
        else:
            old, new = old.astype("Int64"), new.astype("Int64")
        differs = old != new
    else:
        old, new = old.astype(TEXT), new.astype(TEXT)
        differs = (old != new) & (as_floats(old) != as_floats(new))
    if changed := int((differs & given & ~is_empty(old)).sum()):
        warn(f'{source} replaces {counted(changed, "value")} of column "{name}" in {source_of(frame)}.')
    return new.where(given, old.array)


def _widened(values: pd.Series) -> pd.Series:
    """Numbers in double precision that print as before: 0.7, not 0.699999988."""
    if values.dtype != np.float32:
        return values.astype(float)
    printed = pa.array(values).cast(pa.string()).cast(pa.float64())
    return pd.Series(printed.to_numpy(zero_copy_only=False), index=values.index)
