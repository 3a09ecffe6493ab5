"""The tables of Stata, SPSS and SAS."""

from pathlib import Path

import pandas as pd

from geoacs.core.caps import check_cap
from geoacs.core.errors import GeoacsError
from geoacs.tables.columns import as_text
from geoacs.tables.originals import keep_originals

PROGRAMS = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}


def read_statistical(path: Path, source: str, encoding: str | None) -> pd.DataFrame:
    """The table with its codes, not their labels, and empty wherever the file declares a value missing."""
    import pyreadstat

    program, reader = PROGRAMS[path.suffix.lower()]

    def read(**options: object) -> tuple:
        with path.open("rb") as file:
            return getattr(pyreadstat, reader)(file, **options)

    try:
        _, about = read(metadataonly=True)
        check_cap("units", about.number_rows or 0, source)
        # Stata before version 14 names no code page. Elsewhere --encoding is meant for another input.
        is_open = encoding and program == "Stata" and not _is_unicode_stata(path)
        table, about = read(encoding=encoding) if is_open else read()
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise GeoacsError(
            f"{source} cannot be read as a table of {program}: {error}. Save it again, or export it as CSV."
        ) from error
    for name, kind in about.readstat_variable_types.items():
        table[name] = _typed(table[name], kind)
    labels = {
        name: {float(code): str(label) for code, label in codes.items() if isinstance(code, int | float)}
        for name, codes in about.variable_value_labels.items()
    }
    keep_originals(table, {name: {"labels": codes} for name, codes in labels.items() if codes})
    return table


def _is_unicode_stata(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(40)
    return head.startswith(b"<stata_dta>") and b"<release>117" not in head


def _typed(column: pd.Series, kind: str) -> pd.Series:
    """These programs keep ids and counts as floats, and pyreadstat widens single precision."""
    if kind == "string":
        return as_text(column)
    if pd.api.types.infer_dtype(column) not in ("floating", "integer", "mixed-integer-float", "integer-na"):
        return column
    values = column.astype(float)
    known = values.dropna()
    if len(known) and ((known % 1 == 0) & (known.abs() < 2**53)).all():
        return values.astype("Int64" if values.hasnans else "int64")
    return values.astype("float32") if kind == "float" else values
