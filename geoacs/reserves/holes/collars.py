"""Finding the collar of each row of an interval table or a survey table."""

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, IntArray
from geoacs.core.errors import GeoacsError, counted
from geoacs.core.origin import source_of
from geoacs.reserves.holes.names import HOLE, usual_columns
from geoacs.tables.account import note_column
from geoacs.tables.columns import as_text, cited, find_column, folded, names_in, quoted
from geoacs.tables.ids import is_id_name, locate, unit_ids

_MOST_NAMED = 50


def collar_of(
    table: pd.DataFrame, collars: pd.DataFrame, id: str | None, needed: BoolArray | None = None
) -> tuple[IntArray, str]:
    """For each row, the position of its hole among the collars; and the column that names the hole.

    A row that is not ``needed`` may have no collar, and then gets -1.
    """
    own, theirs = id_columns(table, collars, id)
    ids, source, column = unit_ids(collars, theirs), source_of(table), names_in(table, own)
    note_column(table, own, "the id")
    note_column(collars, theirs, "the id")
    codes, names = pd.factorize(column if pd.api.types.is_numeric_dtype(column) else as_text(column))
    needed = np.ones(len(table), dtype=bool) if needed is None else needed
    if (empty := needed & (codes < 0)).any():
        raise GeoacsError(
            f'{source}: column "{own}" is empty {cited(table, own, empty)}. Name the hole in every row.'
        )
    against = f"{source}, joined to {source_of(collars)}"
    try:
        return np.r_[locate(ids, names, source=against), -1][codes], own
    except GeoacsError:
        if not len(unknown := _unknown(ids, names)):
            raise
    rows = np.isin(codes, unknown)
    if len(unknown) < _MOST_NAMED and not (rows & needed).any():
        holes, known = np.full(len(names) + 1, -1), np.setdiff1d(np.arange(len(names)), unknown)
        holes[known] = locate(ids, names[known], source=against)
        return holes[codes], own
    many = "at least " if len(unknown) == _MOST_NAMED else ""
    raise GeoacsError(
        f"{source}: {many}{counted(len(unknown), 'hole has', 'holes have')} no collar in {source_of(collars)}: "
        f"{cited(table, own, rows & ~pd.Index(codes).duplicated())}. The ids there are like {quoted(ids[:3])}. "
        "Add the collars, correct the ids, or delete those rows."
    )


def id_columns(table: pd.DataFrame, collars: pd.DataFrame, id: str | None) -> tuple[str, str]:
    """A name that both tables have, or else the usual one of each: an export may have BHID and HOLEID."""
    if id is not None:
        usual = [usual_columns(each, HOLE) for each in (table, collars)]
        has = [folded(id) in map(folded, each.columns) for each in (table, collars)]
        own, theirs = (
            found[0] if any(has) and not there and len(found) == 1 else find_column(each, id, option="--id")
            for each, found, there in zip((table, collars), usual, has, strict=True)
        )
        return own, theirs
    ours, others = (usual_columns(each, HOLE) or list(filter(is_id_name, each)) for each in (table, collars))
    pairs = [(own, theirs) for own in ours for theirs in others]
    pairs = [pair for pair in pairs if folded(pair[0]) == folded(pair[1])] or pairs
    if len(pairs) != 1:
        raise GeoacsError(
            f"{source_of(table)} and {source_of(collars)} share no obvious column of hole ids. Name it with --id."
        )
    return pairs[0]


def _unknown(ids: pd.Index, names: pd.Index) -> IntArray:
    """The first few names that fit no id in any spelling."""
    unknown: list[int] = []
    for position in np.flatnonzero(~names.astype(str).isin(ids.astype(str)))[: 4 * _MOST_NAMED]:
        try:
            locate(ids, names[[position]], source="")
        except GeoacsError:
            unknown.append(position)
        if len(unknown) == _MOST_NAMED:
            break
    return np.array(unknown, dtype=np.intp)
