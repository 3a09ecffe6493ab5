"""The usual names of the columns in drilling tables, in English, Turkish, Portuguese and Spanish."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.core.origin import source_of
from geoacs.tables.columns import folded, number_cells, quoted

_LENGTH = r"(?:m|ft|cm|in)?"
_DEPTH = r"(?:depth|samp|sample|geol|derinlik|m)?(?:{})(?:depth|derinliği|derinligi|derinlik)?" + _LENGTH
FROM = _DEPTH.format("from|top|başlangiç|baslangic|giriş|giris|tavan|de|desde")
TO = _DEPTH.format("to|bottom|base|bitiş|bitis|çikiş|cikis|taban|até|ate|hasta")
HOLE = r"(?:(?:bore|drill)?hole|bh|dh|well|collar|sondaj|kuyu|furo|sondaje)(?:id|no|name|number|adi)?"
STATION = r"(?:survey|surv|measured)?(?:depth|at|md|distance|derinlik|metre|profundidade?)" + _LENGTH
AZIMUTH = r"(?:collar|hole)?(?:azimuth?|azim|azi|azm|az|bearing|brg|semt|yön|yon|azimute)(?:deg)?"
INCLINATION = r"(?:inclination|incl?|zenith)(?:deg)?"
DIP = rf"(?:collar|hole)?(?:dip|eğim|egim|dalim|mergulho)(?:deg)?|{INCLINATION}"
ELEVATION = r"(?:collar)?(?:z|rl|elev|elevation|altitude|kot|kotu|rakim|cota)(?:collar)?(?:m|ft|masl)?"
TOTAL_DEPTH = (
    r"(?:(?:total|tot|max|final|end|hole|eoh|toplam|son|kuyu|sondaj)(?:depth|length|derinlik|derinliği|derinligi)"
    r"|td|eoh|endofhole|depthmax|profundidade?(?:total|final))" + _LENGTH
)
MAYBE_TOTAL_DEPTH = r"(?:depth|length|derinlik|profundidade?)" + _LENGTH
STATUS = r"(?:hole|sample|samp|qaqc|qc)?(?:status|type|category|durum|durumu|tipo)|qaqc|qc"


def usual_columns(table: pd.DataFrame, pattern: str) -> list[str]:
    """The columns whose names, without case and punctuation, fit the pattern."""
    return [name for name in table if re.fullmatch(pattern, re.sub(r"[\W_]", "", folded(name)))]


def usual_column(table: pd.DataFrame, pattern: str) -> str | None:
    """The first such column, if there is one.

    >>> usual_column(pd.DataFrame(columns=["BHID", "Depth from (m)"]), FROM)
    'Depth from (m)'
    """
    return next(iter(usual_columns(table, pattern)), None)


def loose_numbers(table: pd.DataFrame, name: str | None) -> FloatArray:
    """The numbers of a column that no option named, and which so must not stop the job: NaN for anything else."""
    if name is None:
        return np.full(len(table), np.nan)
    cells = table[name]
    if not pd.api.types.is_numeric_dtype(cells):
        with suppress(GeoacsError):
            cells = number_cells(table, name)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def only_column(table: pd.DataFrame, pattern: str, what: str, cure: str) -> str:
    """The one such column, which holds ``what``."""
    if len(found := usual_columns(table, pattern)) == 1:
        return found[0]
    problem = "more than one column that could hold" if found else "no obvious column for"
    raise GeoacsError(
        f"{source_of(table, 'the table')} has {problem} {what} among {quoted(found or table.columns, 30)}. {cure}"
    )
