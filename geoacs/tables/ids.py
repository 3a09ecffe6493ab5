"""The ids of units: finding their column, checking them and looking them up."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geoacs.core.arrays import BoolArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.tables.columns import (
    Table,
    as_text,
    as_written,
    ascii_digits,
    cited,
    find_column,
    folded,
    is_in_group,
    names_in,
    quoted,
    suggestion,
    unused_name,
    with_columns,
    with_names,
)

ID_NAMES = (
    *("id", "sheet", "pafta", "unit", "unit_id", "hole", "hole_id", "holeid", "bhid", "borehole"),
    *("sondaj", "sondaj_no", "kuyu", "kuyu_no", "cell", "cell_id", "plot", "plot_id", "site", "site_id"),
    *("code", "kod", "geoid", "objectid", "fid", "no", "شناسه", "کد", "번호", "코드"),
)
_GROUPED_ID_NAMES = tuple(name for name in ID_NAMES if name != "no")
_MOST_IDS_TO_COMPARE = 20_000


def with_feature_ids(table: Table) -> Table:
    """A GeoPackage's layer, which came indexed by ``fid``, with those numbers kept as a column.

    Numbers that only count the rows from 1 become a column when they are asked for. Neither kind is
    guessed to be the id, since every layer has them.
    """
    if np.array_equal(table.index, np.arange(1, len(table) + 1)):
        table = table.reset_index(drop=True)
        if len(table.columns):
            witness = getattr(table, "active_geometry_name", None) or table.columns[0]
            return set_origin(table, fid=(witness, _glimpse(table, witness)))
    return set_origin(table.rename_axis("fid").reset_index(), fid=True)


def _glimpse(table: pd.DataFrame, name: str) -> str:
    """A few of a column's values, by which to tell that rows have not been moved or dropped."""
    some = table[name].iloc[:: len(table) // 16 + 1]
    values = some.bounds.to_numpy() if hasattr(some, "bounds") else some
    return f"{len(table)} {values.tolist()}"


def with_fid(table: Table, id: str | None) -> Table:
    """The table with its GeoPackage's row count as a column, if ``id`` asks for it."""
    fid = origin_of(table).fid
    if folded(id) != "fid" or isinstance(fid, bool) or "fid" in map(folded, table.columns):
        return table
    witness, seen = fid
    if witness not in table or _glimpse(table, witness) != seen:
        return table
    return with_columns(table, {"fid": np.arange(1, len(table) + 1)})


def is_feature_id(table: pd.DataFrame, name: object) -> bool:
    """Whether a column is a GeoPackage's own ``fid``."""
    return name == "fid" and origin_of(table).fid is True


def unit_ids(table: pd.DataFrame, id: str | None) -> pd.Index:
    """The values of the id column, or the table's index if there is none. Each unit needs its own."""
    source = source_of(table)
    if id is None:
        if table.index.has_duplicates or table.index.to_flat_index().hasnans:
            raise GeoacsError(
                f"{source}: the index has repeated or empty labels, so it cannot name the units. "
                "Name an id column, or call reset_index()."
            )
        return table.index
    table = with_fid(table, id)
    name = find_column(table, id, option="--id")
    column = names_in(table, name)
    ids, empty = pd.Index(column, name=name), is_empty(column)
    count = int(empty.sum())
    problems = [f"{counted(count, 'empty id')}: {cited(table, name, empty)}"] if count else []
    if ids.has_duplicates and (repeated := ids.duplicated(keep=False) & ~empty).any():
        problems.append(f"repeated ids: {cited(with_names(table, name), name, repeated)}")
    if problems:
        raise GeoacsError(
            f'{source}: column "{name}" has {". It also has ".join(problems)}. '
            "Give every unit its own id, or choose another column with --id."
        )
    return ids


def is_empty(column: pd.Series) -> BoolArray:
    """Which cells hold nothing, or only spaces."""
    return (column if pd.api.types.is_numeric_dtype(column) else as_text(column)).isna().to_numpy()


def is_id_name(name: object) -> bool:
    """Whether a column of this name usually holds ids."""
    return _id_spelling(name) in ID_NAMES


def _is_grouped_id_name(name: object) -> bool:
    """As ``ident/id``. After a choice's question, ``no`` is an answer."""
    return _id_spelling(name).endswith(_GROUPED_ID_NAMES) and any(
        is_in_group(name, id) for id in _GROUPED_ID_NAMES
    )


def _id_spelling(name: object) -> str:
    return folded(name).replace(" ", "_")


def guess_id(table: pd.DataFrame) -> str | None:
    """The obvious id column, if there is one whose values are unique and complete.

    >>> guess_id(pd.DataFrame({"code": [1, 1], "Pafta": ["I17", "K37"]}))
    'Pafta'
    """
    named = sorted(filter(is_id_name, table.columns), key=lambda name: ID_NAMES.index(_id_spelling(name)))
    named = [name for name in named if not is_feature_id(table, name)]
    if guess := next((name for name in named if _names_each_row(table, name)), None):
        return guess
    grouped = [name for name in filter(_is_grouped_id_name, table.columns) if _names_each_row(table, name)]
    if len(grouped) != 1:
        return None
    warn(f'{source_of(table)}: column "{grouped[0]}" is taken as the id. Choose another with --id.')
    return grouped[0]


def _names_each_row(table: pd.DataFrame, name: str) -> bool:
    names = names_in(table, name)
    return not is_empty(names).any() and (as_written(names) if names.dtype == object else names).is_unique


def with_ids(frame: Table, id: str | None) -> tuple[Table, str]:
    """The frame with a column by which values from the field can find their units, and its name.

    That is ``id``, else a named index, else the obvious column, else a new ``unit_id`` counted from 1.
    """
    if id is not None:
        id = str(unit_ids(frame, id).name)
        return with_names(with_fid(frame, id), id), id
    if (name := frame.index.name) is not None and name not in frame:
        return with_columns(frame, {str(name): unit_ids(frame, None).to_numpy()}), str(name)
    if guess := guess_id(frame):
        return with_names(frame, guess), guess
    id = unused_name("unit_id", frame.columns)
    return with_columns(frame, {id: np.arange(1, len(frame) + 1)}), id


def _without_case(text: pd.Series) -> pd.Series:
    return text.str.replace("[İı]", "i", regex=True).str.lower()


def _loosely(text: pd.Series) -> pd.Series:
    """Whole numbers without their padding, and names like a map sheet's without a separator."""
    unpadded = ascii_digits(text).str.replace(r"^\+?0*([0-9]+)(?:\.0*)?$", r"\1", regex=True)
    unpadded = unpadded.str.replace(r"^([0-9]+)[,٫]([0-9]+)$", r"\1.\2", regex=True)
    return _without_case(unpadded).str.replace(r"^([^0-9 _-]+)[ _-]+([0-9]+)$", r"\1\2", regex=True)


def _as_decimals(text: pd.Series) -> pd.Series:
    return _loosely(text).str.replace(r"^([0-9]+\.[0-9]*[1-9])0+$", r"\1", regex=True)


_SPELLINGS: tuple[Callable[[pd.Series], pd.Series], ...] = (as_text, _without_case, _loosely)


def locate(ids: pd.Index, wanted: Sequence[object] | pd.Index, *, source: str) -> IntArray:
    """The position among ``ids`` of each wanted id. ``source`` names the owner of ``ids`` in messages.

    An exact match wins. Failing that, another spelling is accepted if it fits one unit only.

    >>> locate(pd.Index(["007", "I17", "8"]), [8, "007", " I17"], source="map.shp")
    array([2, 0, 1])
    """
    theirs, ours = pd.Series(ids.to_flat_index()), pd.Series(wanted, dtype=getattr(wanted, "dtype", object))
    known, asked = as_written(theirs), as_written(ours)
    positions = np.full(len(asked), -1)
    # An id that was stored as a number has lost its last zeros.
    has_floats = "floating" in map(pd.api.types.infer_dtype, (theirs, ours))
    for spell in (*_SPELLINGS, _as_decimals) if has_floats else _SPELLINGS:
        if not (unmatched := np.flatnonzero(positions < 0)).size:
            break
        keys, sought = spell(known), spell(asked.iloc[unmatched])
        first, last = _first_among(keys, sought), _first_among(keys[::-1], sought)
        if (unclear := (first >= 0) & (first + last != len(keys) - 1)).any():
            id, rivals = asked.iloc[unmatched[unclear][0]], known[keys == sought[unclear].iloc[0]]
            raise GeoacsError(f'{source}: the id "{id}" could mean {quoted(rivals)}. Write it exactly.')
        positions[unmatched] = first
        if spell is _as_decimals and (first >= 0).all():
            id, match = asked.iloc[unmatched[0]], known.iloc[first[0]]
            warn(f'{source}: the id "{id}" is taken to mean "{match}", the same number. Write it exactly.')
    unknown = asked[positions < 0].fillna("")
    problems = [_unknown_ids(unknown, known, ids.name)] if len(unknown) else []
    if (repeated := pd.Index(positions).duplicated() & (positions >= 0)).any():
        problems.append(f"ids given more than once: {quoted(asked[repeated])}. Give each once.")
    if problems:
        raise GeoacsError(f"{source}: {' Also, '.join(problems)}")
    return positions


def _first_among(keys: pd.Series, sought: pd.Series) -> IntArray:
    """Where each sought text first occurs among the keys, or -1."""
    found = pc.index_in(pa.array(sought), pa.array(keys), skip_nulls=True)
    return np.asarray(found.fill_null(-1), dtype=np.intp)


def _unknown_ids(unknown: pd.Series, known: pd.Series, column: object) -> str:
    where = f' in column "{column}"' if column else ""
    hint = suggestion(unknown.iloc[0], known) if len(known) <= _MOST_IDS_TO_COMPARE else ""
    return (
        f"{counted(len(unknown), 'id')} not found{where}: {quoted(unknown)}.{hint} "
        f"The ids there are like {quoted(known.head(3))}. Choose another column with --id."
    )


def table_by_id(values: Mapping[Any, Any] | pd.Series, id: str, names: Sequence[str]) -> pd.DataFrame:
    """A table from what each id holds: a value, a list of one for each name, or a mapping by name.

    >>> table_by_id({7: [1, 2], 8: {"pig": 4, "ape": 3}}, "plot", ["ape", "pig"]).to_numpy().tolist()
    [[7, 1, 2], [8, 3, 4]]
    """
    rows = [
        [key, *([row.get(name) for name in names] if isinstance(row, Mapping) else as_list(row) or [None])]
        for key, row in values.items()
    ]
    if any(len(row) != 1 + len(names) for row in rows):
        raise GeoacsError(f"--values needs {counted(len(names), 'value')} for each id: {quoted(names)}.")
    return pd.DataFrame(rows, columns=[id, *names])
