"""GSLIB (Geo-EAS) text: a title, the number of columns, a line for each name, and then the rows."""

import re
from io import StringIO

import pandas as pd

from geoacs.core.caps import check_cap
from geoacs.io.text.cells import text_cells
from geoacs.tables.columns import PLAIN_NUMBER

_OPENING = re.compile(rf"[^\r\n]*(?:\r\n?|\n)[ \t]*([0-9]{{1,4}})(?:[ \t]+{PLAIN_NUMBER})*[ \t]*(?:\r\n?|\n)")


def gslib_cells(text: str, source: str) -> pd.DataFrame | None:
    """The names and the rows as cells, indexed by line number; or None if the text has another form."""
    if not (opening := _OPENING.match(text)) or (width := int(opening[1])) < 2:
        return None
    lines = StringIO(text[opening.end() :].rstrip("\x1a\0"), newline=None)
    names = [lines.readline().strip() for _ in range(width)]
    if not all(name and not re.fullmatch(PLAIN_NUMBER, name.split()[0]) for name in names):
        return None
    check_cap("units", text.count("\n") - width - 2, source)
    rows = [line.replace(",", " ").split() if "." in line else line.split() for line in lines]
    if len(next(filter(None, rows), [])) < 2:
        return None
    # A name may be followed by a remark, after a colon or a wide gap.
    header = [re.split(r"\s*:|\s{2,}|\t", name)[0] for name in names]
    header = header if len(set(header)) == width else names
    return text_cells([header, *rows]).set_axis(range(width + 2, width + 3 + len(rows)))
