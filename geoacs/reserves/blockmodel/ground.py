"""The blocks of a seam, and how much of each lies in each panel, class and exclusion."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.checks import check_map
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.memory import free_memory, require_memory
from geoacs.core.origin import set_origin, source_of
from geoacs.reserves.blockmodel.realisations import Grid
from geoacs.reserves.holes.deposit import Deposit, Parts
from geoacs.reserves.statement import CLASSES, REST, part_names
from geoacs.spatial.outlines import enclosed_by
from geoacs.spatial.planes.projection import to_planar
from geoacs.spatial.repair import geometries, polygonal_parts, valid_polygons
from geoacs.spatial.strays import check_strays
from geoacs.tables.account import note_rows
from geoacs.tables.columns import quoted, unused_name

FEWEST_NODES, _MOST_NODES = 4, 40  # along a block's side
_NODES_BETWEEN_HOLES = 6
_SLIVER = 1e-6  # of a block: less of it than this comes from rounding
_UNLEASED = 1e-3  # of the ground: less than this between the panels comes from digitising


@dataclass(frozen=True)
class Ground:
    """The ``outline`` of all that is simulated, in ``panels`` that fill what the ``exclusions`` leave of it.

    If the user gave no panels, there is one with no name.
    """

    outline: shapely.Geometry
    panels: Parts
    exclusions: Parts

    @classmethod
    def of(cls, lease: shapely.Geometry, panels: Parts, exclusions: Parts) -> "Ground":
        leased = shapely.union_all(panels.shapes)
        outline = lease | leased
        rest, taken = outline - leased, []
        names, shapes = list(panels.names), list(panels.shapes)
        if rest.area > _UNLEASED * outline.area:
            names.append(unused_name("outside the panels", names) if names else "")
            shapes.append(rest)
        left = outline
        for shape in exclusions.shapes:  # where they overlap, the first has the ground
            taken.append(left & shape)
            left -= shape
        if not left.area > 1e-9 * outline.area:
            raise GeoacsError(
                "--exclude takes out all of the deposit. Check that it holds the ground to leave out."
            )
        kept = polygonal_parts(shapely.intersection(shapes, left)) if taken else np.array(shapes)
        return cls(
            outline,
            Parts(names, kept),
            Parts(exclusions.names, polygonal_parts(np.array(taken, dtype=object))),
        )

    def grid(self, size: float, nodes: int | None, spacing: float, is_bounded: bool) -> Grid:
        """Blocks from the corner of the user's boundary, or else from round coordinates, so that seams line up."""
        corner, far = np.reshape(self.outline.bounds, (2, 2))
        corner = corner if is_bounded else np.floor(corner / size) * size
        columns, rows = (max(math.ceil(side / size - _SLIVER), 1) for side in far - corner)
        usual = min(max(math.ceil(_NODES_BETWEEN_HOLES * size / spacing), FEWEST_NODES), _MOST_NODES)
        return Grid((corner[0], corner[1]), size, (columns, rows), nodes or usual)


def checked_grid(
    grid_of: Callable[[float], Grid], size: float, deposit: Deposit, attributes: int, count: int
) -> Grid:
    """The grid with blocks of this size, if the deposit can hold them and so can the memory."""
    area, holes = deposit.lease.area, len(deposit.drilled)
    if size > math.sqrt(area) * (1 + 1e-9):
        raise GeoacsError(
            f"--block-size is {size:g}, so one block is larger than the deposit, which would fill a square of "
            f"side {float(f'{math.sqrt(area):.4g}'):,.10g}. Give a size in the unit of the coordinates, such as "
            f"{round_up(deposit.spacing / 4):g}."
        )
    need = 8.0 * holes**2 * attributes
    require_memory(
        1.5 * need, f"Conditioning on {holes:,} holes", "Take a part of the deposit with --boundary."
    )

    def needed(grid: Grid) -> float:
        per_block = 1000 + count * (60 + 12 * attributes)
        return grid.working_bytes(holes, attributes) + float(grid.shape[0]) * grid.shape[1] * per_block

    grid, fitting, room = grid_of(size), size, 0.9 * free_memory()
    while needed(grid_of(fitting)) > room and fitting**2 < area:
        fitting = round_up(fitting * 1.01)
    columns, rows = grid.shape
    what = f"A mesh of {columns * grid.nodes:,} by {rows * grid.nodes:,} nodes in {count:,} realisations"
    cure = "Give fewer --realisations or --nodes."
    if grid.nodes > _MOST_NODES and needed(replace(grid, nodes=FEWEST_NODES)) <= room:
        cure = f"Give fewer --nodes: {FEWEST_NODES} fit."
    elif needed(grid_of(fitting)) <= room:
        cure = f"Give --block-size {fitting:g}, which fits."
    require_memory(needed(grid), what, cure)
    return grid


def round_up(length: float) -> float:
    """The least round number that is no smaller.

    >>> round_up(21), round_up(0.6), round_up(500)
    (25.0, 1.0, 500.0)
    """
    power = 10.0 ** math.floor(math.log10(length))
    return next(step * power for step in (1, 2, 2.5, 5, 10) if step * power >= length * (1 - 1e-12))


def exclusions_of(exclude: gpd.GeoDataFrame | None, deposit: Deposit, accepted: bool) -> Parts:
    """The ground that is not to be mined, in the plane of the holes."""
    if exclude is None:
        return Parts.none()
    check_map(exclude, "units")
    check_strays(exclude, accepted)
    source, names = source_of(exclude, "the exclusions"), part_names(exclude, "the exclusion's name")
    shapes = geometries(set_origin(to_planar(exclude, deposit.crs, source=source), source=source))
    for row in np.flatnonzero(shapely.get_dimensions(shapes) == 1):
        if not shapely.is_closed(shapely.line_merge(shapes[row])):
            raise GeoacsError(
                f'{source}: "{names[row]}" is a line, with no area to exclude. Buffer it by the width to keep clear.'
            )
        shapes[row] = enclosed_by(shapes[[row]], f'{source}, "{names[row]}"')
    shapes = valid_polygons(set_origin(gpd.GeoSeries(shapes), source=source))
    note_rows(exclude, used=len(exclude))
    if not shapely.intersects(shapes, deposit.lease).any():
        warn(f"{source} does not reach the deposit, so nothing is excluded. Check its CRS.")
    return Parts(names, shapes)


@dataclass(frozen=True)
class Blocks:
    """The blocks of a ``grid`` that reach the ground, by their ``numbers``.

    ``panels`` and ``exclusions`` have a row for each part, with its area in each block.
    """

    grid: Grid
    numbers: IntArray
    squares: GeometryArray
    panels: sparse.csr_array
    exclusions: sparse.csr_array

    @classmethod
    def of(cls, grid: Grid, ground: Ground) -> "Blocks":
        centres = grid.centres(np.arange(math.prod(grid.shape)))
        squares = shapely.box(*(centres - grid.size / 2).T, *(centres + grid.size / 2).T)
        areas = _overlaps(np.r_[ground.panels.shapes, ground.exclusions.shapes], squares, grid.size)
        numbers, count = np.flatnonzero(areas.sum(axis=0)), len(ground.panels)
        small = (shapely.area(ground.panels.shapes) < 2 * grid.size**2) & (areas[:count].sum(axis=1) > 0)
        if count > 1 and small[:-1].any():
            names = np.array(ground.panels.names)[small]
            warn(
                f"{counted(len(names), 'panel is', 'panels are')} smaller than two blocks: {quoted(names)}. "
                "A panel gets the means of its blocks, so these limits may be too narrow. Give a smaller --block-size."
            )
        return cls(grid, numbers, squares[numbers], areas[:count, numbers], areas[count:, numbers])

    @cached_property
    def centres(self) -> FloatArray:
        return self.grid.centres(self.numbers)

    @cached_property
    def areas(self) -> FloatArray:
        """What counts of each block."""
        return self.panels.sum(axis=0)

    def areas_in(self, shape: shapely.Geometry) -> FloatArray:
        return _overlaps(np.array([shape]), self.squares, self.grid.size).sum(axis=0)

    def classes(self, holes: FloatArray, radii: Sequence[float], least: int) -> IntArray:
        """For each block, the first of the radii within which its middle has ``least`` holes; else their number."""
        if not radii:
            return np.zeros(len(self.numbers), dtype=int)
        return np.searchsorted(radii, KDTree(holes).query(self.centres, k=[least])[0][:, 0] * (1 - 1e-12))


def class_names(radii: Sequence[float]) -> list[str]:
    return [*CLASSES[: len(radii)], REST] if radii else []


def _overlaps(shapes: GeometryArray, squares: GeometryArray, size: float) -> sparse.csr_array:
    """The area that each shape has in each square. Only the squares on an outline need cutting."""
    shapely.prepare(shapes)
    shape, square = shapely.STRtree(squares).query(shapes, "intersects")
    areas, is_cut = np.full(len(shape), size**2), ~shapely.contains(shapes[shape], squares[square])
    areas[is_cut] = shapely.area(shapely.intersection(shapes[shape[is_cut]], squares[square[is_cut]]))
    some = areas > _SLIVER * size**2
    return sparse.csr_array((areas[some], (shape[some], square[some])), shape=(len(shapes), len(squares)))
