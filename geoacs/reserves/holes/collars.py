"""Finding the collar of each row of an interval table or a survey table."""

import numpy as np
import pandas as pd

from geoacs.core.arrays import IntArray
from geoacs.core.errors import GeoacsError, counted, source_of
from geoacs.reserves.holes.names import HOLE, usual_columns
from geoacs.tables.columns import as_text, cited, find_column, folded, quoted
from geoacs.tables.ids import is_id_name, locate, unit_ids

_MOST_NAMED = 50


def collar_of(table: pd.DataFrame, collars: pd.DataFrame, id: str | None) -> tuple[IntArray, str]:
    """For each row, the position of its hole among the collars; and the column that names the hole."""
    own, theirs = id_columns(table, collars, id)
    ids, source = unit_ids(collars, theirs), source_of(table)
    column = table[own] if pd.api.types.is_numeric_dtype(table[own]) else as_text(table[own])
    codes, names = pd.factorize(column)
    if (empty := codes < 0).any():
        raise GeoacsError(
            f'{source}: column "{own}" is empty {cited(table, own, empty)}. Name the hole in every row.'
        )
    try:
        return locate(ids, names, source=f"{source}, joined to {source_of(collars)}")[codes], own
    except GeoacsError:
        unknown = _unknown(ids, names)
        if not len(unknown):
            raise
    rows = np.isin(np.arange(len(table)), np.unique(codes, return_index=True)[1][unknown])
    many = "at least " if len(unknown) == _MOST_NAMED else ""
    raise GeoacsError(
        f"{source}: {many}{counted(len(unknown), 'hole has', 'holes have')} no collar in {source_of(collars)}: "
        f"{cited(table, own, rows)}. The ids there are like {quoted(ids[:3])}. Add the collars, correct the "
        "ids, or delete those rows."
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
