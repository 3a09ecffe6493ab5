"""Layers as data for the report's map, within a fixed number of bytes."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from jinja2.utils import htmlsafe_json_dumps
from matplotlib.colors import to_rgba_array
from matplotlib.image import imsave
from pyproj import CRS

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.errors import listed
from geoacs.report.maps import unit_at_each_pixel
from geoacs.report.symbology import MISSING, Layer, Shade
from geoacs.spatial.planes.scale import metres_per_unit

MOST_SHAPES = 30_000
"""The most that one layer keeps clickable."""
_BYTES = 6_000_000
_STEPS = 10_000_000
_BYTES_PER_VERTEX = 13
_LONGEST_TEXT = 200


def as_web_map(layers: Sequence[Layer]) -> list[dict[str, Any]]:
    """What the page's script draws, and under ``notes`` what each layer leaves out."""
    layers = [layer for layer in layers if len(layer.table)]
    boxes = np.array([layer.table.total_bounds for layer in layers]).reshape(-1, 4)
    if not np.isfinite(boxes).any():
        return []
    plane = _Plane.around(boxes, layers[0].table.crs)
    encoded, left = {}, _BYTES
    # The small layers go first, and pass on what they do not use of their share.
    for done, place in enumerate(np.argsort([len(layer.table) for layer in layers])):
        encoded[place] = _encode(layers[place], plane, left // (len(layers) - done))
        left -= len(compact_json(encoded[place]))
    return [encoded[place] for place in sorted(encoded)]


def compact_json(value: object) -> str:
    """JSON that is safe inside a ``script`` element."""
    return htmlsafe_json_dumps(value, separators=(",", ":"))


@dataclass(frozen=True)
class _Plane:
    """Whole-number coordinates in true proportions, which need no CRS."""

    origin: FloatArray
    scale: FloatArray
    metres: float | None
    """The length of a step on the ground."""

    @classmethod
    def around(cls, boxes: FloatArray, crs: CRS | None) -> _Plane:
        degrees = crs is not None and crs.is_geographic
        low, high = np.nanmin(boxes[:, :2], axis=0), np.nanmax(boxes[:, 2:], axis=0)
        latitude = np.clip((low[1] + high[1]) / 2, -80, 80) if degrees else 0
        stretch = np.array([math.cos(math.radians(latitude)), 1])
        scale, metres = (
            stretch * _STEPS / (((high - low) * stretch).max() or 1),
            metres_per_unit(crs, (low + high) / 2),
        )
        return cls(low, scale, metres and metres / scale[0])

    def __call__(self, xy: FloatArray) -> FloatArray:
        return ((xy - self.origin) * self.scale).round()


def _encode(layer: Layer, plane: _Plane, budget: int) -> dict[str, Any]:
    geometry = layer.table.geometry.to_numpy()
    notes: list[str] = []
    shades, shade = _shades(layer)
    present = np.flatnonzero(~(shapely.is_missing(geometry) | shapely.is_empty(geometry)))
    rows, picture = _clickable(layer, present, notes), None
    if len(rows) < len(present) and not isinstance(layer.colouring, Shade):
        picture = _picture(geometry, shades, shade, plane)
        budget -= len(picture["image"])
        notes.insert(0, f"All {len(present):,} are drawn as one picture, which loses detail as you zoom in.")
    shapes = _lightened(shapely.transform(geometry[rows], plane), budget // 2 // _BYTES_PER_VERTEX, notes)
    encoded = {
        **{name: getattr(layer, name) for name in ("title", "edge", "width", "size", "opacity", "shown")},
        "variable": getattr(layer.colouring, "name", ""),
        "metres": plane.metres,
        "shades": shades,
        "legend": np.unique(shade[present]).tolist(),
        "picture": picture,
        "shade": shade[rows].tolist(),
        "dimension": shapely.get_dimensions(shapes).tolist(),
        "paths": _paths(shapes),
        "dots": _dots(layer.table[layer.dotted].to_numpy()[rows] > 0, shapes) if layer.dotted else [],
    }
    filled = any(shade.colour for shade in shades)
    columns = _columns(layer, rows, budget - len(compact_json(encoded["paths"])), notes) if filled else []
    return {**encoded, "columns": columns, "notes": notes}


def _shades(layer: Layer) -> tuple[list[Shade], IntArray]:
    """The legend, and each row's place in it."""
    colouring = layer.colouring
    if isinstance(colouring, Shade):
        return [colouring], np.zeros(len(layer.table), dtype=int)
    shades = [*colouring.shades, Shade("No value", MISSING)]
    return shades, colouring.classify(layer.table[colouring.column]) % len(shades)


def _clickable(layer: Layer, present: IntArray, notes: list[str]) -> IntArray:
    """Every row if they are few, or else the sampled ones."""
    if len(present) <= MOST_SHAPES:
        return present
    sampled = present[np.broadcast_to(layer.sampled, len(layer.table))[present]]
    if len(sampled) > MOST_SHAPES:
        notes.append(
            f"Of the {len(sampled):,} sampled, only {MOST_SHAPES:,} are drawn singly and can be clicked."
        )
        return sampled[np.linspace(0, len(sampled) - 1, MOST_SHAPES).astype(int)]
    if len(sampled):
        notes.append(f"Only the {len(sampled):,} sampled units can be clicked.")
    else:
        notes.append("They are too many to draw singly or to click.")
    return sampled


def _picture(geometry: GeometryArray, shades: list[Shade], shade: IntArray, plane: _Plane) -> dict[str, Any]:
    unit, bounds = unit_at_each_pixel(geometry)
    colours = to_rgba_array([*(each.colour or "none" for each in shades), "none"])
    stream = io.BytesIO()
    imsave(stream, colours[np.append(shade, -1)[unit]], format="png")
    return {
        "image": "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode(),
        "corners": plane(bounds.reshape(2, 2)).tolist(),
    }


def _lightened(shapes: GeometryArray, vertices: int, notes: list[str]) -> GeometryArray:
    """The shapes with no more than so many vertices: whole, simplified, or as a last resort as dots."""
    if shapely.get_num_coordinates(shapes).sum() <= max(vertices, len(shapes)):
        return shapes
    lighter = shapes
    for parts in (100_000, 10_000, 1_000):
        lighter = shapely.simplify(lighter, _STEPS / parts)
        if shapely.get_num_coordinates(lighter).sum() <= vertices:
            notes.append(f"Outlines are simplified, by about 1/{parts:,} of the map's width.")
            return lighter
    notes.append("The outlines are too many to keep, so a dot stands for each.")
    return shapely.point_on_surface(shapes)


def _paths(shapes: GeometryArray) -> list[list[list[int]]]:
    """Each shape's rings, lines or points, as x, y and then the steps to each further vertex."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    parts, within = shapely.get_parts(parts, return_index=True)  # a collection can hold multipolygons
    rings, polygon = shapely.get_rings(parts, return_index=True)
    others = np.flatnonzero((shapely.get_dimensions(parts) < 2) & ~shapely.is_empty(parts))
    lines, owner = np.r_[rings, parts[others]], owner[within][np.r_[polygon, others]]
    xy, ends = shapely.get_coordinates(lines).astype(int), shapely.get_num_coordinates(lines).cumsum()
    paths: list[list[list[int]]] = [[] for _ in shapes]
    for shape, vertices in zip(owner, np.split(xy, ends)[:-1], strict=True):
        paths[shape].append(np.diff(vertices, axis=0, prepend=0).ravel().tolist())
    return paths


def _dots(chosen: np.ndarray, shapes: GeometryArray) -> list[list[int]]:
    return shapely.get_coordinates(shapely.point_on_surface(shapes[chosen])).astype(int).tolist()


def _columns(layer: Layer, rows: IntArray, budget: int, notes: list[str]) -> list[tuple[str, list[str]]]:
    """The names and texts of as many columns as fit, the leading ones first."""
    table = layer.table.iloc[rows]
    own = [(name, column) for name, column in table.items() if column.dtype != "geometry"]
    rank = {name: place for place, name in enumerate(layer.leading)}
    own.sort(key=lambda item: rank.get(item[0], len(rank)))
    if table.index.name is not None and table.index.name not in table:
        own.insert(0, (table.index.name, table.index))
    kept, dropped = [], []
    for name, column in own:
        texts = [_text(value) for value in column]
        if (size := len(compact_json(texts))) <= budget:
            kept.append((str(name), texts))
            budget -= size
        else:
            dropped.append(name)
    if dropped and len(rows):
        notes.append(f"There is no room for the values of {listed(dropped)}.")
    return kept


def _text(value: Any) -> str:
    """A value without thousands separators, since it may be an id or a year.

    >>> [_text(value) for value in (2024, 0.1, 1 / 3, 43219876.25, pd.NA, "007")]
    ['2024', '0.1', '0.3333333', '43219876', '–', '007']
    """
    if pd.isna(value) is True:
        return "–"
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e7 <= abs(float(value)) < 1e16 else f"{value:.7g}"
    text = str(value)
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
