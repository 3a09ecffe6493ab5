"""How a layer is coloured. QGIS styles, the report's map and the pictures all derive from this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.report.summary import show

Palette = Sequence[str]
VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
OCHRE = ("#ffffe5", "#fff7bc", "#fee391", "#fec44f", "#fe9929", "#ec7014", "#cc4c02", "#993404", "#662506")
"""ColorBrewer's YlOrBr."""
SPECTRAL = ("#4b5a9e", "#3f8bab", "#80c599", "#cfe191", "#ededb2", "#ecc775", "#e7844d", "#ce4546", "#a1123f")
"""After ColorBrewer's Spectral, darkened so that its middle shows on white."""
MISSING = "#cccccc"
_STEPS = 9


class Shade(NamedTuple):
    """A legend entry. With no colour, only the outline is drawn."""

    label: str
    colour: str | None


@dataclass(frozen=True)
class Categories:
    """A shade for each value of a column, and under None for an empty one."""

    column: str
    classes: Mapping[str | int | None, Shade]

    @property
    def shades(self) -> list[Shade]:
        return list(self.classes.values())

    def classify(self, values: pd.Series) -> IntArray:
        """The place of each value's shade, or -1 if it has none."""
        codes, found = pd.factorize(values)
        places = {value: place for place, value in enumerate(self.classes)}
        return np.array([places.get(value, -1) for value in (*found, None)])[codes]


@dataclass(frozen=True)
class Scale:
    """A palette in equal steps over the middle 98% of a column; the end steps take the rest too."""

    column: str
    palette: Palette
    limits: FloatArray
    name: str = ""
    """What a legend calls the values, if not by their column."""
    unit: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame, column: str, palette: Palette, name: str = "", unit: str = "") -> Scale:
        values = table[column].to_numpy(dtype=float, na_value=np.nan)
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        inner = np.unique(np.linspace(*usual_range(known), _STEPS + 1)[1:-1])
        inner = inner[(known.min() < inner) & (inner < known.max())]
        return cls(column, palette, np.r_[known.min(), inner, known.max()], name, unit)

    @property
    def shades(self) -> list[Shade]:
        for digits in range(3, 16):
            limits = [show(limit, digits) for limit in self.limits]
            if len(set(limits)) == len(set(self.limits)):
                break
        colours = spread(self.palette, len(limits) - 1)
        spans = [f"{low} to {high} {self.unit}".strip() for low, high in pairwise(limits)]
        return list(map(Shade, spans, colours))

    def classify(self, values: pd.Series) -> IntArray:
        """The place of each value's shade, or -1 if it has none."""
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isnan(numbers), -1, np.searchsorted(self.limits[1:-1], numbers))


class Form(NamedTuple):
    """A form for the field: the column to fill in, and those that are shown and cannot be changed.

    The column of a layer's categories may be ``chosen`` from a list of them.
    """

    typed: str
    locked: Sequence[str]
    chosen: str | None = None


@dataclass(frozen=True)
class Layer:
    """A table with its symbols. Widths and sizes are in screen pixels."""

    title: str
    table: gpd.GeoDataFrame
    colouring: Shade | Categories | Scale
    edge: str | None = None
    width: float = 0.5
    size: float = 6
    opacity: float = 1
    """That of the fill. In QGIS, polygons always let the imagery through."""
    dotted: str | None = None
    """A column that is positive on the initial units, which get a dot."""
    leading: Sequence[str | None] = ()
    """The columns that a reader wants first."""
    sampled: BoolArray | bool = False
    """The rows that stay clickable in a report that has no room for all."""
    form: Form | None = None
    labelled: Sequence[str | None] = ()
    """The columns that label a row in QGIS, such as a plot's number and its counts."""
    quiet: Sequence[str] = ()
    """The categories that get no label and no fill in QGIS, such as the plots outside the sample."""
    expected: Sequence[str] = ()
    """For a layer that is updated in place, the categories that its legend needs although none has them yet."""
    shown: bool = True
    """Whether the report's map opens with it. A reader can tick the others."""

    @property
    def dimension(self) -> int:
        """0 for points, 1 for lines and 2 for polygons or an empty layer."""
        highest = shapely.get_dimensions(self.table.geometry.to_numpy()).max(initial=-1)
        return 2 if highest < 0 else int(highest)


def usual_range(values: FloatArray) -> tuple[float, float]:
    """The range that a palette spans, so that a few extreme values do not flatten the rest."""
    low, high = np.nanquantile(values, [0.01, 0.99])
    if low == high:
        low, high = np.nanmin(values), np.nanmax(values)
    return float(low), float(high)


def spread(palette: Palette, count: int) -> list[str]:
    """Colours at equal steps from one end of a palette to the other.

    >>> spread(["#000000", "#fe8000"], 3)
    ['#000000', '#7f4000', '#fe8000']
    """
    stops = np.array([channels(colour) for colour in palette])
    at = np.linspace(0, len(stops) - 1, count)
    mixed = np.column_stack([np.interp(at, range(len(stops)), channel) for channel in stops.T])
    return ["#" + bytes(colour).hex() for colour in mixed.round().astype(np.uint8)]


def channels(colour: str) -> tuple[int, ...]:
    """Red, green and blue, from 0 to 255."""
    return tuple(bytes.fromhex(colour[1:]))
