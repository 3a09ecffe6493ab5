"""Gathering a sample's responses, wherever the user put them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError, counted, listed, source_of, warn
from geoacs.spatial.intake import Intake
from geoacs.strata.plan import DESIGN_COLUMNS
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, folded
from geoacs.tables.ids import guess_id, join_values, locate, unit_ids


def with_responses(
    sample: pd.DataFrame,
    value: str,
    table: pd.DataFrame | Mapping[Any, float] | None,
    units: pd.DataFrame | None,
    id: str | None,
    missing: Missing,
) -> tuple[pd.DataFrame, str]:
    """The sample with its responses, and their column. The table's win over the sample's and the units'."""
    reserved = folded(value) in DESIGN_COLUMNS
    if reserved and table is None:
        raise GeoacsError(
            f'"{value}" is a column of the design. Give the responses another name, or use --values.'
        )
    in_sample, in_units = (None if reserved else _column(each, value) for each in (sample, units))
    if table is None and in_units is None:
        column = find_column(sample, value, option="--value")
        return sample.assign(**{column: Intake.of(sample, missing).numbers(column)}), column

    if (id := id or guess_id(sample)) is None:
        raise GeoacsError(f"{source_of(sample)}: no column is obviously the id. Name it with --id.")
    frame = sample if units is None else units
    key = find_column(frame, id, option="--id")
    rows = locate(unit_ids(frame, key), unit_ids(sample, key), source=source_of(frame))
    outside = ~np.isin(np.arange(len(frame)), rows)
    typed = (
        np.full(len(sample), np.nan)
        if in_sample is None
        else Intake.of(sample, missing).unscreened(in_sample)
    )
    # A column with values outside the sample came with the frame, and must not stand in for a missing response.
    from_frame = units is None
    if in_units is not None:
        known = Intake.of(frame, missing).unscreened(in_units)
        from_frame = not np.isnan(known[outside]).all()
        if in_sample is None or not from_frame:
            typed = np.where(np.isnan(typed), known[rows], typed)

    if table is None:
        if from_frame:
            warn(
                f'"{in_units}" has values outside the sample too, so it may hold the frame\'s data, not responses.'
            )
        column = str(in_sample or in_units)
    else:
        given, column = _from_table(frame, key, value, table, outside, missing)
        typed = given[rows] if from_frame else np.where(np.isnan(given[rows]), typed, given[rows])
    column = f"{column}_response" if reserved else column
    answered = sample.drop(columns=in_sample or []).assign(**{column: typed})
    answered.attrs = {**sample.attrs, "joined": {column: (source_of(table, source_of(sample)), key)}}
    Intake.of(answered, missing).screen(column, typed)
    return answered, column


def _column(table: pd.DataFrame | None, name: str) -> str | None:
    present = table is not None and any(folded(column) == folded(name) for column in table.columns)
    return find_column(table, name) if present else None


def _from_table(
    frame: pd.DataFrame,
    key: str,
    value: str,
    table: pd.DataFrame | Mapping[Any, float],
    outside: np.ndarray,
    missing: Missing,
) -> tuple[FloatArray, str]:
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(list(table.items()), columns=[key, value])
    column = find_column(table, value, option="--value")
    joined = join_values(frame[[key]], table[[find_column(table, key, option="--id"), column]], id=key)
    given = Intake.of(joined, missing).unscreened(column)
    if (others := outside & ~np.isnan(given)).any():
        warn(
            f"{source_of(table, 'The table')} has values for {counted(int(others.sum()), 'unit')} outside the sample "
            f"({listed(frame[key][others])}). They are left out."
        )
    return given, column
