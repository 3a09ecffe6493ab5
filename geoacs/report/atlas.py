"""Maps to print for a crew: an overview, and a page for each cluster or group of plots."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from pyproj import CRS
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.io.readers.basemap import Image
from geoacs.report import maps
from geoacs.report.figures import style

_A4 = (8.27, 11.69)
_MOST_PLACES = 10_000
_MOST_ON_A_PAGE, _MOST_IN_A_CLUSTER, _ROWS = 24, 45, 15
# A page spans at most so many times the usual gap between units, so that each can be told from the next.
_MOST_PLOTS_ACROSS, _MOST_POINTS_ACROSS = 14, 120
_MOST_EDGED = 900  # the edges of more units would hide the image
_TO_VISIT, _PALE, _FRAME = "#d7301f", "#2166ac", "#8a8a8a"
_TAG = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}


@dataclass(frozen=True)
class Atlas:
    """What is printed. All shapes are planar, in ``crs``.

    ``places`` has a row for each of the ``shapes``: its id, its two coordinates and a remark. Those that are
    ``secondary``, such as spares and visited plots, are blue. ``frame`` holds all the units, sampled or not.
    An adaptive survey has a ``rule`` for the crew, and ``frame_ids`` by which to name the neighbours.
    """

    title: str
    places: pd.DataFrame
    shapes: GeometryArray
    secondary: BoolArray
    secondary_name: str
    clusters: pd.Series | None
    frame: GeometryArray
    crs: CRS | None
    rule: str = ""
    frame_ids: pd.Series | None = None

    def pages(self) -> list[tuple[str, IntArray]]:
        """Each page's cluster, if it has one, and its rows."""
        if len(self.shapes) > _MOST_PLACES:
            raise GeoacsError(
                f"{len(self.shapes):,} places are too many to print; the limit is {_MOST_PLACES:,}. "
                "Write a .gpx or .kml file for a phone instead."
            )
        xy = shapely.get_coordinates(shapely.point_on_surface(self.shapes))
        if self.clusters is not None:
            groups = self.clusters.groupby(self.clusters.to_numpy(), sort=False).indices
            return [
                (f"cluster {name}", rows[part])
                for name, rows in groups.items()
                for part in nearby_groups(xy[rows], _MOST_IN_A_CLUSTER, math.inf)
            ]
        across = _MOST_PLOTS_ACROSS if shapely.get_dimensions(self.shapes).max() else _MOST_POINTS_ACROSS
        return [("", rows) for rows in nearby_groups(xy, _MOST_ON_A_PAGE, across * self.gap())]

    def gap(self) -> float:
        """The usual distance from a unit to the next."""
        boxes = shapely.bounds(np.concatenate([self.frame, self.shapes]))
        centres = np.unique(((boxes[:, :2] + boxes[:, 2:]) / 2)[np.isfinite(boxes[:, 0])], axis=0)
        if len(centres) == 1:
            return float(np.ptp(boxes[-1].reshape(2, 2), axis=0).max()) or 100.0
        tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
        return float(np.median(tree.query(centres[:: len(centres) // 2000 + 1], k=2)[0][:, 1]))


def nearby_groups(xy: FloatArray, most: int, widest: float) -> Iterator[IntArray]:
    """The largest branches of the complete-linkage tree that have ``most`` points and fit a square so wide.

    >>> [rows.tolist() for rows in nearby_groups(np.array([[0, 0], [9, 9], [1, 1], [2, 0]]), 5, 3)]
    [[1], [0, 2, 3]]
    """
    if len(xy) == 1:
        yield np.zeros(1, dtype=int)
        return
    branches = [to_tree(linkage(xy, "complete", "chebyshev"))]
    while branches:
        branch = branches.pop()
        if branch.count <= most and branch.dist <= widest:
            yield np.sort(branch.pre_order())
        else:
            branches += [branch.right, branch.left]


def write_atlas(path: Path, atlas: Atlas, base: Image | gpd.GeoSeries | None, base_name: str) -> IntArray:
    """Write the PDF. Returns the number of each place's page."""
    pages, margin, frame = atlas.pages(), atlas.gap(), gpd.GeoSeries(atlas.frame)
    least = margin * (5 if shapely.get_dimensions(atlas.shapes).max() else 8)
    windows = [_square(shapely.total_bounds(atlas.shapes[rows]), margin, least) for _, rows in pages]
    whole = _square(shapely.total_bounds([*shapely.box(*np.transpose(windows)), *atlas.frame]), 0, 0)
    if base is not None:
        _check_cover(base, windows, base_name)
    numbers = np.zeros(len(atlas.shapes), dtype=int)
    with style(), PdfPages(path, metadata={"Title": atlas.title, "CreationDate": None}) as pdf:
        what = f"{counted(len(numbers), 'place')} on {counted(len(pages), 'page')}"
        figure, ax = _page(f"Overview: {what}", atlas.title)
        _draw_ground(ax, whole, base, frame)
        maps.draw_dots(ax, atlas.shapes, "", size=14, color=np.where(atlas.secondary, _PALE, _TO_VISIT))
        for number, (_, rows) in enumerate(pages, 1):
            window = shapely.total_bounds(atlas.shapes[rows]) + (whole[2] - whole[0]) / 120 * np.array(
                [-1, -1, 1, 1]
            )
            ax.add_patch(_box(window, "black", 0.5))
            size = 7 if len(pages) < 80 else 4
            ax.text(
                window[0], window[3], str(number), size=size, ha="right", va="bottom", bbox=_TAG, zorder=7
            )
        _finish(ax, whole, atlas)
        figure.text(0.08, 0.2, "Each box holds the places of one page, and has its number.", size=9)
        pdf.savefig(figure)
        for number, ((cluster, rows), window) in enumerate(zip(pages, windows, strict=True), 1):
            numbers[rows] = number
            heading = ": ".join(filter(None, (f"Page {number} of {len(pages)}", cluster)))
            figure, ax = _page(heading, atlas.title)
            _draw_ground(ax, window, base, frame)
            _draw_places(ax, atlas, rows)
            _name_neighbours(ax, atlas, rows, frame, margin)
            figure.text(0.08, 0.918, textwrap.fill(atlas.rule, 95), size=8.5, va="top")
            _finish(ax, window, atlas)
            _draw_locator(figure, whole, windows, window)
            _list_places(figure, atlas.places.iloc[rows])
            pdf.savefig(figure)
    return numbers


def _square(bounds: FloatArray, margin: float, least: float) -> FloatArray:
    centre, side = (bounds[:2] + bounds[2:]) / 2, (bounds[2:] - bounds[:2]).max()
    half = max(1.14 * side + 2 * margin, least) / 2
    return np.r_[centre - half, centre + half]


def _box(window: FloatArray, colour: str, width: float) -> Rectangle:
    return Rectangle(window[:2], *(window[2:] - window[:2]), fill=False, ec=colour, lw=width, zorder=6)  # type: ignore[arg-type]


def _check_cover(base: Image | gpd.GeoSeries, windows: list[FloatArray], name: str) -> None:
    outline = base.outline if isinstance(base, Image) else shapely.box(*base.total_bounds)
    bare = ~shapely.intersects(outline, shapely.box(*np.transpose(windows)))
    if bare.all():
        raise GeoacsError(f"{name} (--basemap) lies elsewhere than the places to visit. Check its CRS.")
    if bare.any():
        warn(f"{name} does not reach {counted(int(bare.sum()), 'page')}. For those, give a larger base map.")


def _page(heading: str, title: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=_A4)
    figure.text(0.08, 0.95, heading, size=15, weight="bold")
    figure.text(0.08, 0.928, title, size=10, color="#444444")
    return figure, figure.add_axes((0.11, 0.3, 0.82, 0.82 * _A4[0] / _A4[1]))


def _draw_ground(
    ax: Axes, window: FloatArray, base: Image | gpd.GeoSeries | None, frame: gpd.GeoSeries
) -> None:
    if isinstance(base, Image):
        ax.imshow(base.within(window), extent=tuple(window[[0, 2, 1, 3]]), interpolation="none", alpha=0.8)
    elif base is not None:
        _draw_shapes(ax, base, window, "#8c6d31", 0.7)
    # An image can have any shade, so on one a dark line gets a white edge.
    on_image = isinstance(base, Image) and len(frame.sindex.query(shapely.box(*window))) <= _MOST_EDGED
    for colour, width in (("white", 0.9), ("#333333", 0.3)) if on_image else ((_FRAME, 0.3),):
        _draw_shapes(ax, frame, window, colour, width)


def _draw_shapes(ax: Axes, shapes: gpd.GeoSeries, window: FloatArray, colour: str, width: float) -> None:
    """Those within the window, as outlines and dots that hide nothing."""
    from matplotlib.collections import LineCollection

    near = shapes.to_numpy()[shapes.sindex.query(shapely.box(*window))]
    crowded, dimensions = len(near) > maps.MANY, shapely.get_dimensions(near)
    as_dots = (dimensions == 0) | (dimensions == 2) & crowded
    boxes = shapely.bounds(near[as_dots])
    x, y = ((boxes[:, :2] + boxes[:, 2:]) / 2).T
    dot = {
        "marker": ".",
        "markersize": 1 if crowded else 4,
        "markeredgewidth": 0,
        "alpha": 0.5 + 0.3 * (not crowded),
    }
    ax.plot(x, y, linestyle="", color=colour, rasterized=crowded, **dot)  # type: ignore[arg-type]
    edges = np.where(dimensions == 2, shapely.boundary(near), near)[~as_dots]
    lines = [shapely.get_coordinates(line) for line in shapely.get_parts(edges)]
    ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, rasterized=crowded))


def _draw_places(ax: Axes, atlas: Atlas, rows: IntArray) -> None:
    shapes, colours = atlas.shapes[rows], np.where(atlas.secondary[rows], _PALE, _TO_VISIT)
    xy, are_areas = (
        shapely.get_coordinates(shapely.point_on_surface(shapes)),
        shapely.get_dimensions(shapes) == 2,
    )
    for chosen, colour in ((atlas.secondary[rows], _PALE), (~atlas.secondary[rows], _TO_VISIT)):
        if (chosen := chosen & are_areas).any():
            maps.draw_polygons(
                ax, shapes[chosen], facecolor=(colour, 0.12), edgecolor=colour, linewidth=1.8, zorder=4
            )
    ax.scatter(
        xy[~are_areas, 0],
        xy[~are_areas, 1],
        s=34,
        c=colours[~are_areas],
        edgecolors="white",
        linewidths=0.8,
        zorder=5,
    )
    # Flats share a point, and so a label.
    names = atlas.places.iloc[rows, 0].astype(str).groupby([*xy.T]).agg("\n".join)
    spots = np.array(names.index.tolist())
    away = np.ones_like(spots)
    if len(spots) > 1:  # a label stands on the side away from its nearest neighbour
        away = np.where(spots >= spots[KDTree(spots).query(spots, k=2)[1][:, 1]], 1, -1)
    for spot, name, (right, up) in zip(spots, names, away * (not are_areas.all()), strict=True):
        sides = {"ha": ("center", "left", "right")[int(right)], "va": ("center", "bottom", "top")[int(up)]}
        offset = {"xytext": (4 * right, 4 * up), "textcoords": "offset points"}
        ax.annotate(name, spot, size=7.5, bbox=_TAG, zorder=7, **offset, **sides)  # type: ignore[arg-type]


def _name_neighbours(ax: Axes, atlas: Atlas, rows: IntArray, frame: gpd.GeoSeries, gap: float) -> None:
    """The ids of the units round those to visit, so that a crew can go on from a find, and record it."""
    if atlas.frame_ids is None:
        return
    near = np.unique(frame.sindex.query(atlas.shapes[rows], "dwithin", distance=gap / 2)[1])
    names = atlas.frame_ids.iloc[near].astype(str)
    others = ~names.isin(atlas.places.iloc[rows, 0].astype(str)).to_numpy()
    spots = shapely.get_coordinates(shapely.point_on_surface(atlas.frame[near[others]]))
    for (x, y), name in zip(spots, names[others], strict=True):
        ax.text(x, y, name, size=5.5, color="#555555", ha="center", va="center", bbox=_TAG, clip_on=True)


def _finish(ax: Axes, window: FloatArray, atlas: Atlas) -> None:
    ax.set(xlim=window[[0, 2]], ylim=window[[1, 3]])
    legend = [maps.swatch("Other units", "white", _FRAME)]
    if atlas.secondary.any():
        legend.insert(0, maps.swatch(atlas.secondary_name, _PALE))
    if not atlas.secondary.all():
        legend.insert(0, maps.swatch("To visit", _TO_VISIT))
    maps.finish_map(ax, atlas.crs, "", legend)
    ax.tick_params(axis="y", labelrotation=90)
    ax.text(0.975, 0.975, "▲\nN", transform=ax.transAxes, ha="center", va="top", bbox=_TAG, zorder=8)
    if atlas.crs is not None:
        ax.figure.text(0.79, 0.973, f"Grid: {atlas.crs.name}", size=7, color="#555555", ha="right")


def _draw_locator(figure: Figure, whole: FloatArray, windows: list[FloatArray], window: FloatArray) -> None:
    ax = figure.add_axes((0.81, 0.888, 0.12, 0.12 * _A4[0] / _A4[1]), xticks=[], yticks=[])
    centres = np.reshape(windows, (-1, 2, 2)).mean(axis=1)
    ax.plot(*centres.T, ".", color=_FRAME, markersize=2)
    ax.plot(*window.reshape(2, 2).mean(axis=0), "s", color=_TO_VISIT, markersize=4)
    ax.set(xlim=whole[[0, 2]], ylim=whole[[1, 3]])
    ax.spines[:].set_visible(True)


def _list_places(figure: Figure, places: pd.DataFrame) -> None:
    """Up to three lists side by side, with a box to tick for each place."""
    lists = math.ceil(len(places) / _ROWS)
    width, size = 0.86 / max(lists, 2), 8 if lists < 3 else 6.5
    for at in range(lists):
        part = places.iloc[at * _ROWS : (at + 1) * _ROWS]
        for (heading, cells), start in zip(part.items(), (0, 0.33, 0.56, 0.79), strict=True):
            texts = [
                f"{cell:.{5 if abs(cell) <= 180 else 1}f}" if start and isinstance(cell, float) else str(cell)
                for cell in cells
            ]
            x = 0.08 + (at + start) * width
            figure.text(x, 0.245, str(heading), size=size, weight="bold")
            for row, text in enumerate(texts, 1):
                figure.text(x, 0.245 - 0.0138 * row, text if start else f"☐ \u200e{text}", size=size)
