"""Numbers such as -9999 that stand for no data, and would ruin a mean."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoacs.arrays import BoolArray, FloatArray
from geoacs.columns import cited, column_source
from geoacs.errors import counted, warn

_LOW: tuple[float, ...] = (-9, -9.9, -9.99, -99, -99.9, -99.99, -999, -999.25, -999.9, -999.99)
_LOW += (-7777, -8888, -9998, -9999, -32768, -99999, -999999)
_HIGH = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999, 999999, 9999999)


def among(values: FloatArray, codes: Sequence[float] | FloatArray) -> BoolArray:
    """Equal to a code, even if it was stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.asarray(codes, dtype=np.float32))


def likely_codes(values: FloatArray) -> BoolArray:
    """The usual negative codes, absurd magnitudes, and runs of nines that stand well above the rest.

    >>> likely_codes(np.array([12, -99, 31, 99.99, 20])).tolist()
    [False, True, False, True, False]
    >>> likely_codes(np.array([12, 99, 85.0])).any()
    np.False_
    """
    low, high = among(values, _LOW) | (np.abs(values) >= 1e20), among(values, _HIGH)
    others = values[~(low | high | np.isnan(values))]
    return low | (high & (values > others.max() + np.ptp(others) / 2) if len(others) else False)


def describe_codes(table: pd.DataFrame, column: str, suspect: BoolArray) -> str:
    return (
        f'{column_source(table, column)}: column "{column}" has {counted(int(suspect.sum()), "value")} that may be '
        f"a code for missing data: {cited(table, column, suspect)}."
    )


def warn_of_codes(table: pd.DataFrame, column: str, values: FloatArray) -> None:
    """Warn of likely codes among the ``values`` that are used from a column; the others are NaN."""
    if (suspect := likely_codes(values)).any():
        warn(
            f"{describe_codes(table, column, suspect)} They are used as numbers: empty those cells if they are not."
        )
