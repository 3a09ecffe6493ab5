"""Drawing units on a map, whether there are twenty or a million."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.report.symbology import MISSING, Palette, usual_range
from geoacs.spatial.planes.scale import metres_per_unit

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from pyproj import CRS

MANY = 6_000
"""Past this many units, they are drawn as an image."""
_PIXELS = 900


def draw_polygons(ax: Axes, polygons: GeometryArray, **style: Any) -> None:
    """Polygons in one style, or with one ``facecolor`` each."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    paths = []
    for polygon in shapely.orient_polygons(polygons):
        rings = shapely.get_rings(shapely.get_parts(polygon))
        paths.append(Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings)))
    ax.add_collection(PathCollection(paths, **style))
    ax.autoscale_view()


def draw_units(ax: Axes, geometry: GeometryArray, colours: FloatArray, edge: str = "none") -> None:
    """Points or polygons, each in its own RGBA colour."""
    if len(geometry) <= MANY and shapely.get_dimensions(geometry).max() == 2:
        draw_polygons(ax, geometry, facecolor=colours, edgecolor=edge, linewidth=0.3)
        return
    unit, (west, south, east, north) = unit_at_each_pixel(geometry)
    image = np.where(unit[..., None] >= 0, colours[unit], 0.0)
    ax.imshow(image, extent=(west, east, south, north), interpolation="nearest")


def unit_at_each_pixel(geometry: GeometryArray, pixels: int = _PIXELS) -> tuple[IntArray, FloatArray]:
    """An image of row numbers, north up, with -1 where there is no unit; and the image's bounds.

    A point covers the pixels that are nearest to it, up to about the usual spacing of the points.
    """
    from scipy.spatial import KDTree

    boxes = shapely.bounds(geometry)
    present = np.flatnonzero(np.isfinite(boxes[:, 0]))
    low, high = boxes[present, :2].min(axis=0), boxes[present, 2:].max(axis=0)
    centres = (boxes[present, :2] + boxes[present, 2:]) / 2
    tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
    span = float((high - low).max()) or 1.0
    points = shapely.get_dimensions(geometry).max() == 0
    reach = span / pixels * (1.5 if points else 0.7)
    if points:
        gaps = tree.query(centres[:: max(1, len(centres) // 2000)], k=2)[0][:, 1]
        reach = max(reach, span * min(0.5 / np.sqrt(len(centres)), 0.008))
        reach = float(np.clip(0.72 * np.median(gaps), reach, span / 12))
        low, high = low - reach, high + reach
    step = (high - low).max() / pixels
    columns, rows = np.maximum(np.ceil((high - low) / step), 1).astype(int)
    x, y = np.meshgrid(low[0] + (np.arange(columns) + 0.5) * step, high[1] - (np.arange(rows) + 0.5) * step)
    nearest = tree.query(np.c_[x.ravel(), y.ravel()], distance_upper_bound=reach)[1]
    unit = np.append(present, -1)[nearest]
    if not points:
        pixel, polygon = shapely.STRtree(geometry).query(shapely.points(x.ravel(), y.ravel()), "intersects")
        unit[pixel] = polygon
    bounds = np.array([low[0], high[1] - rows * step, low[0] + columns * step, high[1]])
    return unit.reshape(rows, columns), bounds


def draw_values(ax: Axes, geometry: GeometryArray, values: FloatArray, palette: Palette, label: str) -> None:
    """Units coloured by a number, with a colour bar. Units without one are grey."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    colours = LinearSegmentedColormap.from_list(label, list(palette)).with_extremes(bad=MISSING)
    scale = ScalarMappable(Normalize(*usual_range(values)), colours)
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0.1, 0.03, 0.8)), label=label, extend="both")
    draw_units(ax, geometry, scale.to_rgba(np.ma.masked_invalid(values)))


def finish_map(ax: Axes, crs: CRS | None, title: str, legend: Sequence[Artist] = ()) -> None:
    """True proportions, readable coordinates, a scale bar, a title, and a legend below the map."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    degrees = crs is not None and crs.is_geographic
    latitude = np.clip(np.mean(ax.get_ylim()), -80, 80)
    ax.set_aspect(1 / math.cos(math.radians(latitude)) if degrees else 1)
    for axis, sides in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(6 if degrees else 4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(
            FuncFormatter(lambda v, _, s=sides: f"{abs(v):.8g}°{s[int(v < 0)]}" if degrees else f"{v:,.10g}")
        )
    ax.tick_params(labelsize=7.5, length=2, colors="#555555")
    ax.spines[:].set_visible(True)
    ax.set_title(title)
    _draw_scale_bar(ax, crs)
    if legend:
        from matplotlib.transforms import offset_copy

        below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-14, units="points")
        ax.legend(
            handles=legend,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=len(legend) if len(legend) <= 6 else math.ceil(len(legend) / math.ceil(len(legend) / 6)),
            columnspacing=1.1,
            handlelength=1.2,
            handletextpad=0.5,
        )


def _draw_scale_bar(ax: Axes, crs: CRS | None) -> None:
    """A round length on the ground, of about a fifth of the map's width. Without a CRS, the axes are the scale."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    (west, east), middle = ax.get_xlim(), np.mean([ax.get_xlim(), ax.get_ylim()], axis=1)
    if not (metres := metres_per_unit(crs, middle)):
        return
    if ax.get_autoscaley_on():  # a strip of its own, where it hides no unit
        south, north = ax.get_ylim()
        ax.set_ylim(south - 0.04 * max(north - south, (east - west) / float(ax.get_aspect())), north)
    room = abs(east - west) * metres / 4
    power = 10.0 ** math.floor(math.log10(room))
    length = power * (5 if room >= 5 * power else 2 if room >= 2 * power else 1)
    label = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    height = abs(np.diff(ax.get_ylim())[0]) / 200
    bar = AnchoredSizeBar(
        ax.transData, length / metres, label, "lower left", 0.3, 0.4, size_vertical=height, zorder=8
    )
    bar.patch.set(alpha=0.8, linewidth=0)
    ax.add_artist(bar)


def swatch(label: str, colour: Any, edge: str = "#777777") -> Artist:
    """A legend entry for an area."""
    from matplotlib.patches import Patch

    return Patch(facecolor=colour, edgecolor=edge, linewidth=0.5, label=label)


def draw_dots(ax: Axes, geometry: GeometryArray, label: str, *, size: float = 16, **style: Any) -> Artist:
    """A dot on each unit, smaller where there are many. Returns its legend entry."""
    x, y = shapely.get_coordinates(shapely.point_on_surface(geometry)).T
    size = max(size * min(1, (200 / max(len(x), 1)) ** 0.7), 0.3)
    style = {"color": "black", "edgecolors": "white", "linewidths": min(0.5, size / 16), **style}
    return ax.scatter(x, y, s=size, label=label, zorder=5, **style)
