"""Columns that sort the units into groups, such as strata, blocks or provinces."""

import numpy as np
import pandas as pd

from geoacs.core.arrays import IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, counted
from geoacs.core.origin import source_of
from geoacs.tables.columns import as_typed, find_column, folded, names_in, numbers
from geoacs.tables.originals import original_of

_MOST_COMPARED = 100_000  # names; more are ids that a program made


def group_codes(table: pd.DataFrame, name: str) -> tuple[IntArray, pd.Index]:
    """Each row's group, numbered from 0, and the groups' names in sorted order.

    Names are compared as typed. Those that were read as numbers are in the order of the numbers.

    >>> group_codes(pd.DataFrame({"province": ["Sivas", "Adana", "Sivas "]}), "province")[0]
    array([1, 0, 1])
    """
    name = find_column(table, name)
    column = names_in(table, name)
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype("string").str.strip().replace("", pd.NA)
    codes, names = pd.factorize(column, sort=True)
    if empty := int(np.sum(codes < 0)):
        raise GeoacsError(
            f'{source_of(table)}: column "{name}" is empty for {counted(empty, "unit")}. '
            "Put every unit in a group."
        )
    if pd.api.types.is_numeric_dtype(names):
        return codes, pd.Index(names)
    latin = as_typed(pd.DataFrame({name: names}), name)
    if not latin.is_unique:
        merged, names = pd.factorize(latin.astype("string"), sort=True)
        codes = merged[codes]
    original = original_of(table, name)
    if pd.api.types.is_numeric_dtype(table[name]) or (original and original.was_numbers):
        values = np.empty(len(names))
        with collect_warnings(quietly=True):
            values[codes] = (
                numbers(table, name) if original and original.was_numbers else table[name].astype(float)
            )
        order = np.argsort(values, kind="stable")
        codes, names = np.argsort(order)[codes], names[order]
    return codes, pd.Index(names)


def lookalikes(names: pd.Index) -> list[str]:
    """The first names that differ only in letter case or spacing, if any do.

    >>> lookalikes(pd.Index(["Adana", "SİVAS", "Sivas"]))
    ['SİVAS', 'Sivas']
    """
    if pd.api.types.is_numeric_dtype(names) or len(names) > _MOST_COMPARED:
        return []
    plain = names.map(folded)
    repeated = plain[plain.duplicated()]
    return list(names[plain == repeated[0]]) if len(repeated) else []


def members_of(codes: IntArray) -> list[IntArray]:
    """The rows of each group.

    >>> members_of(np.array([1, 0, 1]))
    [array([1]), array([0, 2])]
    """
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
