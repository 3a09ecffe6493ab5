"""The half-degree sheets of the Turkish 1:100,000 map series."""

import re
from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.errors import GeoacsError

ED50 = "EPSG:4230"
_LETTERS = "ABCDEFGHIJKLMNOPRS"
_NAME = re.compile(rf"([{_LETTERS}])\s*[-–_]?\s*0?([1-9][0-9]?)")
_TURKEY = {
    "D": [(17, 18), (30, 31), (33, 34)],
    "E": [(16, 20), (27, 36), (47, 49)],
    "F": [(16, 39), (41, 51)],
    "G": [(16, 51)],
    "H": [(15, 52)],
    "I": [(15, 53)],
    "J": [(16, 52)],
    "K": [(16, 52)],
    "L": [(16, 52)],
    "M": [(18, 53)],
    "N": [(18, 53)],
    "O": [(18, 44), (52, 52)],
    "P": [(22, 25), (28, 32), (35, 37)],
    "R": [(35, 36)],
}


def is_sheet_name(text: object) -> bool:
    """Whether `sheet_name` accepts this text."""
    return _parse(text) is not None


def sheet_name(text: object) -> str:
    """The usual spelling of a sheet's name.

    >>> [sheet_name(text) for text in ("İ17", "ı17", "i-17")]
    ['I17', 'I17', 'I17']
    """
    if match := _parse(text):
        return match[1] + match[2]
    raise GeoacsError(
        f'"{text}" is not the name of a Turkish 1:100,000 sheet. '
        "Write a letter from A to S (there is no Q) and a number, such as I17."
    )


def sheet_polygons(names: Iterable[object]) -> gpd.GeoSeries:
    """Turn the names of Turkish 1:100,000 map sheets into polygons.

    A sheet is half a degree square. Its north edge is at ``44 - i / 2`` degrees, where i is the position of its
    letter in ``ABCDEFGHIJKLMNOPRS``, from 0. Its west edge is at ``18 + number / 2`` degrees.

    Parameters
    ----------
    names : iterable of str
        Names such as ``"I17"``. ``"İ17"``, ``"i17"`` and ``"I-17"`` mean the same sheet.

    Returns
    -------
    GeoSeries
        The outline of each sheet in ED50 (EPSG:4230), on which the grid was drawn. A Series keeps its index.

    Raises
    ------
    GeoacsError
        If a name is not that of a sheet.

    Examples
    --------
    >>> sheet_polygons(["I17"]).total_bounds.tolist()
    [26.5, 39.5, 27.0, 40.0]
    """
    sheets = [sheet_name(name) for name in names]
    north = np.array([44 - _LETTERS.index(sheet[0]) / 2 for sheet in sheets])
    west = np.array([18 + int(sheet[1:]) / 2 for sheet in sheets])
    index = names.index if isinstance(names, pd.Series) else None
    return gpd.GeoSeries(shapely.box(west, north - 0.5, west + 0.5, north), index=index, crs=ED50)


def turkey_sheets() -> gpd.GeoDataFrame:
    """The 397 sheets that cover Türkiye.

    The list is a reconstruction: the 396 that touch Natural Earth's outline of the country, and G20,
    the nearest miss. Onay, Alhan and Esin (2005) count 397, and every sheet they name is among these.
    """
    names = [
        f"{letter}{number}"
        for letter, runs in _TURKEY.items()
        for first, last in runs
        for number in range(first, last + 1)
    ]
    return gpd.GeoDataFrame({"sheet": names}, geometry=sheet_polygons(names))


def _parse(text: object) -> re.Match[str] | None:
    # Outside a Turkish locale, İ in lower case is i with a combining dot.
    letters = str(text).strip().upper().replace("İ", "I").replace("\N{COMBINING DOT ABOVE}", "")
    return _NAME.fullmatch(letters)
