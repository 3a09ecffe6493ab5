"""Whether a list that is about to be replaced holds anything that a crew entered. In doubt, it does."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geoacs.core.errors import GeoacsError, collect_warnings
from geoacs.io import read_table
from geoacs.io.gdal_paths import readable
from geoacs.tables.columns import as_typed

_STATUSES = ("to_visit", "visited", "next_draw")  # which we write, and which change from day to day


def says_more(old: Path, new: Path, to_fill: Sequence[str]) -> bool:
    """Whether the ``old`` list has an entry that the ``new`` one lacks, or gives differently."""
    try:
        if old.read_bytes() == new.read_bytes():
            return False
        with collect_warnings(quietly=True):
            if old.suffix.lower() in (".gpx", ".kml"):
                return not _headings(old) <= _headings(new)
            return _has_additions(old) or _differs(_cells(old), _cells(new), to_fill)
    except (GeoacsError, OSError, ValueError, DataSourceError, DataLayerError, zipfile.BadZipFile):
        return True


def _headings(path: Path) -> set[str | None]:
    """The first word of each place's description. A place that the crew added has none of ours."""
    found: set[str | None] = set()
    with readable(path) as safe:
        for layer in {*pyogrio.list_layers(safe)[:, 0]} - {"track_points", "route_points"}:
            places = pyogrio.read_dataframe(safe, layer=layer, read_geometry=False).rename(columns=str.lower)
            texts = places.get("desc", places.get("description", [None] * len(places)))
            found |= {str(text).partition(": ")[0] if ": " in str(text) else None for text in texts}
    return found


def _has_additions(path: Path) -> bool:
    """Whether a workbook has a second sheet, or a comment on a cell."""
    if path.suffix.lower() != ".xlsx":
        return False
    with zipfile.ZipFile(path) as book:
        parts = book.namelist()
    return sum(part.startswith("xl/worksheets/sheet") for part in parts) > 1 or "comments" in " ".join(parts)


def _cells(path: Path) -> pd.DataFrame:
    """A list as text, by its first column and, for an area's interviews, by the turn of each."""
    table = read_table(path)
    cells = pd.DataFrame({name: as_typed(table, name) for name in table if table[name].dtype != "geometry"})
    ids = cells.iloc[:, 0].fillna("")
    return cells.set_index([ids, ids.groupby(ids).cumcount()])


def _differs(old: pd.DataFrame, new: pd.DataFrame, to_fill: Sequence[str]) -> bool:
    is_listed = old.index.isin(new.index)
    for name, cells in old.drop(columns="next_draw", errors="ignore").items():
        entered = cells.notna() & ~(cells.isin(_STATUSES) & (name == "status"))
        if name in new:
            now = new[name].reindex(old.index)
            before, after = (pd.to_numeric(each.astype(object), errors="coerce") for each in (cells, now))
            # A spreadsheet saves fifteen digits.
            entered &= (cells != now) & ~np.isclose(before, after, rtol=1e-14, atol=0)
            if to_fill and name not in to_fill:
                entered &= is_listed  # yesterday's units leave the list
        if entered.any():
            return True
    return False
