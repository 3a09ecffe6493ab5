"""A boundary cut into square or hexagonal units."""

import math
from collections import Counter
from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.memory import require_memory
from geoacs.core.origin import source_of
from geoacs.spatial.clipping import clipped
from geoacs.spatial.outlines import enclosed_by, without_points
from geoacs.spatial.planes.projection import (
    central_longitude,
    is_geographic,
    length_unit,
    planar_crs,
    to_geographic,
    to_planar,
)
from geoacs.spatial.planes.scale import distortion, ground_areas
from geoacs.spatial.repair import repaired
from geoacs.spatial.strays import check_strays
from geoacs.tables.account import note_rows

#: A piece this much smaller than a cell, or than the whole boundary, is an artefact of rounding.
_SLIVER = 1e-8
# Corners in steps of half the width and a quarter of the height. Whole numbers make shared corners identical.
_HEXAGON = np.array([[0, -2], [1, -1], [1, 1], [0, 2], [-1, 1], [-1, -1]])
# Peak bytes, measured: for each cell over the bounding box, and more for each that is kept and written.
_BYTES_PER_SQUARE, _BYTES_PER_HEXAGON, _BYTES_KEPT = 550, 1000, 450


def make_grid(
    boundary: gpd.GeoDataFrame,
    *,
    cell: float,
    hexagons: bool = False,
    min_share: float = 0.0,
    missing: float | str | Sequence[float | str] | None = None,
) -> gpd.GeoDataFrame:
    """Cut a boundary into squares or hexagons.

    Parameters
    ----------
    boundary : GeoDataFrame
        Polygons, or lines that close.
    cell : float
        A square's side, or a hexagon's width across the flats. It is in the unit of the boundary's CRS, or in
        metres for longitude and latitude.
    hexagons : bool, default False
        Make hexagons instead of squares.
    min_share : float, default 0
        A piece with less than this share of a whole cell, such as 0.25, joins the neighbour with which it has
        the longest border, and takes its ``row`` and ``col``.
    missing : str, optional
        ``"none"`` accepts a part of the boundary that is so far from the rest that it looks like a wrong
        coordinate.

    Returns
    -------
    GeoDataFrame
        A row for each cell, in the boundary's CRS. A cell that the boundary cuts into pieces stays one unit.
        ``id``, ``row`` and ``col`` count from 1 in the north-west. ``area`` is that of the part inside the
        boundary; if a projection's scale is off by over 2%, it is the area on the ground.

    Examples
    --------
    >>> field = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 250, 100)], crs=32636)
    >>> make_grid(field, cell=100)["area"].tolist()
    [10000.0, 10000.0, 5000.0]
    """
    if not 0 < cell < math.inf:
        raise GeoacsError(f"The cell size is {cell}. It must be a number above zero.")
    if not 0 <= min_share < 1:
        raise GeoacsError(
            f"--min-share is {min_share:g}. Give a share of a cell from 0 to below 1, such as 0.25."
        )
    boundary = without_points(boundary)
    points = int(boundary.geometry.isna().sum())
    note_rows(boundary, used=len(boundary) - points, left_out={"a point, which encloses no ground": points})
    check_strays(boundary, accepted="none" in (str(code).strip().casefold() for code in as_list(missing)))
    ground = enclosed_by(boundary.geometry.to_numpy(), source_of(boundary))
    crs = planar_crs(boundary)
    outline = _in_plane(ground, boundary, crs)

    rows, cols = _shape(outline, cell, hexagons)
    cure = f"Choose a --cell larger than {cell:g} {length_unit(crs)}, or split the boundary into parts."
    check_cap("units", rows * cols, source_of(boundary), cure)
    filled = outline.area / outline.envelope.area
    needed = rows * cols * ((_BYTES_PER_HEXAGON if hexagons else _BYTES_PER_SQUARE) + filled * _BYTES_KEPT)
    require_memory(needed, f"A grid of {rows * cols:,} cells", cure)
    row, col = np.divmod(np.arange(rows * cols), cols)
    west, _, _, north = outline.bounds
    cells = (_hexagons if hexagons else _squares)(row, col, np.array([west, north]), cell)

    cells = clipped(cells, outline)
    area = shapely.area(cells)
    kept = area > _SLIVER * min(cell * cell, outline.area)
    row, col, area, cells = row[kept], col[kept], area[kept], cells[kept]
    if min_share:
        kept, cells = _without_slivers(
            cells, min_share * cell**2 * (math.sqrt(3) / 2 if hexagons else 1), cell
        )
        row, col, area = row[kept], col[kept], shapely.area(cells)
    if crs is not None and is_geographic(boundary):
        cells = _unprojected(cells, crs, boundary)
    elif crs is not None and distortion(crs, boundary.total_bounds):
        area = ground_areas(cells, crs)
    columns = {"id": np.arange(len(cells)) + 1, "row": row - row.min() + 1, "col": col - col.min() + 1}
    return gpd.GeoDataFrame({**columns, "area": area}, geometry=cells, crs=boundary.crs)


def _without_slivers(cells: GeometryArray, least: float, width: float) -> tuple[IntArray, GeometryArray]:
    """The cells that remain when each one below the ``least`` area, the smallest first, has joined a neighbour."""
    area, owner = shapely.area(cells), np.arange(len(cells))
    least *= 1 - 1e-9
    slivers = sorted(np.flatnonzero(area < least).tolist(), key=area.__getitem__)
    # Two cells need not be cut at exactly the same point, so a border is what lies within a hair of both.
    hair = 1e-7 * width
    rims = shapely.buffer(cells[slivers], hair, join_style="mitre")
    rim, other = shapely.STRtree(cells).query(rims, "intersects")
    lengths = shapely.length(shapely.intersection(rims[rim], shapely.boundary(cells[other])))
    borders: dict[int, Counter[int]] = {unit: Counter() for unit in slivers}
    for place, neighbour, length in zip(rim, other.tolist(), lengths, strict=True):
        if length > 100 * hair:
            borders[slivers[place]][neighbour] = round(length / hair / 100)

    def joined_to(unit: int) -> int:
        while owner[unit] != unit:
            unit = owner[unit]
        return unit

    for unit in slivers:
        around: Counter[int] = Counter()
        for neighbour, length in borders[unit].items():
            around[joined_to(neighbour)] += length
        del around[unit]
        if area[unit] < least and around:
            owner[unit] = target = max(around, key=lambda each: (around[each], area[each]))
            area[target] += area[unit]
            borders.get(target, Counter()).update(borders[unit])
    for unit in slivers:
        if (target := joined_to(unit)) != unit:
            cells[target] = shapely.union(cells[target], cells[unit])
    kept = np.flatnonzero(owner == np.arange(len(cells)))
    if alone := int((area[kept] < least).sum()):
        warn(f"{counted(alone, 'piece')} below --min-share had no neighbour to join. Each stays a unit.")
    return kept, cells[kept]


def _in_plane(ground: shapely.Geometry, boundary: gpd.GeoDataFrame, crs: CRS | None) -> shapely.Geometry:
    """The boundary as one shape in the plane."""
    outline = gpd.GeoSeries([ground], crs=boundary.crs)
    if is_geographic(boundary):
        # A long side that follows a parallel is a curve in the plane.
        outline = outline.segmentize(0.01)
    return repaired(to_planar(outline, crs, source=source_of(boundary)).to_numpy())[0]


def _shape(outline: shapely.Geometry, cell: float, hexagons: bool) -> tuple[int, int]:
    """How many rows and columns cover the outline's bounding box."""
    west, south, east, north = outline.bounds
    rows, cols = (north - south) / cell, (east - west) / cell
    if hexagons:
        rows, cols = rows * 2 / math.sqrt(3) + 1, cols + 0.5
    return math.ceil(min(rows, 1e12)), math.ceil(min(cols, 1e12))


def _squares(row: IntArray, col: IntArray, north_west: FloatArray, side: float) -> GeometryArray:
    west, north = north_west
    return shapely.box(
        west + col * side, north - (row + 1) * side, west + (col + 1) * side, north - row * side
    )


def _hexagons(row: IntArray, col: IntArray, north_west: FloatArray, width: float) -> GeometryArray:
    """Hexagons with a corner at the top; every other row is moved half a cell to the west."""
    centres = np.column_stack([2 * col + 1 - row % 2, -3 * row - 1])
    steps = np.array([width / 2, width / math.sqrt(12)])
    return shapely.polygons(north_west + (centres[:, None, :] + _HEXAGON) * steps)


def _unprojected(cells: GeometryArray, planar: CRS, boundary: gpd.GeoDataFrame) -> GeometryArray:
    middle = central_longitude(boundary)
    if middle < boundary.total_bounds[0] - 90:
        middle += 360  # The boundary counts longitude from 0 to 360.
    cells = to_geographic(cells, planar, boundary.crs, near=np.full(len(cells), middle))
    invalid = ~shapely.is_valid(cells)
    cells[invalid] = repaired(cells[invalid])
    return cells
