"""The ground of a raster as patches: squares of thinly peopled cells, single cells, and pieces of cut cells.

The geometry is in columns and rows, rounded to a binary fraction of a cell, so that sides meet exactly.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import Affine, features

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.caps import CAPS, check_cap
from geoacs.core.origin import RasterGrid
from geoacs.frames.ground import Ground, dissolved, edges_of, numbered_within, piece_counts
from geoacs.frames.partition import Patches, Sizes
from geoacs.spatial.clipping import clipped
from geoacs.spatial.lattice import find_lattice
from geoacs.spatial.points import OUTSIDE
from geoacs.tables.groups import members_of

_STEPS = 2**20  # to a cell's side
_SQUARES_IN_AREA = 8  # at least, so that sizes and shapes can still be adjusted
_WHOLE = 0.99  # of a cell: the rest is a hairline gap between two districts


@dataclass(frozen=True)
class Cells:
    """A grid, and the number ``row * width + column`` of each unit's cell."""

    shape: tuple[int, int]
    transform: Affine
    number: IntArray

    @classmethod
    def at(cls, xy: FloatArray, raster: RasterGrid | None) -> "Cells | None":
        """The cells whose centres these are: those of their raster, or of any regular grid."""
        if raster is not None:
            transform, (height, width) = Affine(*raster.transform), raster.shape
            places = _moved(xy, ~transform) - 0.5
            nodes = np.rint(places)
            if np.abs(places - nodes).max() < 0.01 and nodes.min() >= 0 and (nodes < [width, height]).all():
                number = (nodes @ [1, width]).astype(np.int64)
                if np.bincount(number).max() == 1:
                    return cls(raster.shape, transform, number)
        if len(xy) < 4 or len(np.unique(xy @ [1, 1j])) < len(xy) or not (lattice := find_lattice(xy)):
            return None
        width, height = (int(last) + 1 for last in lattice.nodes.max(axis=0))
        corner = lattice.origin - lattice.steps.sum(axis=0) / 2
        transform = Affine(*np.c_[lattice.steps.T, corner].ravel())
        return (
            cls((height, width), transform, lattice.nodes[:, 1] * width + lattice.nodes[:, 0])
            if height * width <= CAPS["units"]
            else None
        )


def ground_of_cells(
    cells: Cells, size: FloatArray, districts: GeometryArray | None, sizes: Sizes, aspect: float, source: str
) -> Ground:
    """Cells that are crowded or on a border are cut, and their households shared by area.

    A cell with no data is empty ground inside a district. Without districts it is no ground at all, like the sea.
    """
    households = np.zeros(cells.shape)
    households.flat[cells.number] = np.nan_to_num(size)
    if districts is None:
        zone, on_border = np.full(cells.shape, OUTSIDE, dtype=np.int32), np.zeros(cells.shape, dtype=bool)
        zone.flat[cells.number[~np.isnan(size)]] = 0
    else:
        districts = shapely.transform(districts, lambda xy: _moved(xy, ~cells.transform))
        zone, on_border = _zones(districts, cells.shape)
    is_coarse = households > min(sizes.most - sizes.least, sizes.most)
    cut = np.flatnonzero(on_border | (is_coarse & (zone >= 0)))
    check_cap("units", int(households.flat[cut].sum() / sizes.most), source, "Give a larger --max-size.")
    counts = piece_counts(households.flat[cut], sizes)
    needed = on_border.flat[cut] | (counts > 1)
    cut, counts = cut[needed], counts[needed]
    check_cap("units", int(counts.sum()), source, "Give a larger --max-size.")
    pieces, parent = _rectangles(cut, counts, cells.shape[1])
    piece_zone: IntArray = zone.flat[cut][parent].astype(np.int64)
    if districts is not None:
        pieces, parent, piece_zone = _divided(
            pieces, parent, piece_zone, on_border.flat[cut][parent], districts
        )
    share = shapely.area(pieces)
    covered = np.bincount(parent, share, len(cut))
    share = share / np.where(covered > _WHOLE, covered, 1)[parent]

    zone.flat[cut] = OUTSIDE
    grain = min(sizes.least, sizes.most - sizes.least) / _SQUARES_IN_AREA
    image, corner, side, square_size, square_zone = _squares(households, zone, grain)
    district = np.r_[square_zone, piece_zone]
    a, b, _, d, e, _ = cells.transform[:6]
    scale = np.hypot([a * aspect, b * aspect], [d, e])
    centres = np.r_[corner + side[:, None] / 2, shapely.get_coordinates(shapely.centroid(pieces))]
    patches = Patches(
        centres * scale,
        np.r_[square_size, households.flat[cut][parent] * share],
        np.r_[side**2, shapely.area(pieces)] * scale.prod(),
        *_borders(corner, side, pieces, district, scale),
    )

    # A cut cell gives way to its pieces, and to what is left of it outside the districts.
    row_of = np.full(households.size, -1, dtype=np.int32)
    row_of[cells.number] = np.arange(len(size))
    cut_row, own_share = row_of[cut], np.ones(len(size))
    own_share[cut_row[cut_row >= 0]] = np.where(covered > _WHOLE, 0, 1 - covered)[cut_row >= 0]
    kept, listed = np.flatnonzero(own_share), np.flatnonzero(cut_row[parent] >= 0)
    row = np.r_[kept, cut_row[parent[listed]]]
    order = np.argsort(row, kind="stable")
    patch = np.r_[image.flat[cells.number[kept]], len(side) + listed][order]
    shares = np.r_[own_share[kept], share[listed]][order]
    inner = shapely.point_on_surface(pieces[patch[(shares < 1) & (patch >= 0)] - len(side)])

    def outlines(area: IntArray) -> GeometryArray:
        labels = np.r_[area[: len(side)], OUTSIDE].astype(np.int32)[image]
        traced = [
            (shapely.geometry.shape(each), label) for each, label in features.shapes(labels, labels >= 0)
        ]
        shapes = np.r_[np.array([shape for shape, _ in traced], dtype=object), pieces]
        owners = np.r_[[label for _, label in traced], area[len(side) :]].astype(np.int64)
        return shapely.transform(dissolved(shapes, owners), lambda xy: _moved(xy, cells.transform))

    points = shapely.transform(inner, lambda xy: _moved(xy, cells.transform))
    return Ground(patches, district, row[order], patch, shares, outlines, points)


def _moved(xy: FloatArray, transform: Affine) -> FloatArray:
    a, b, c, d, e, f = transform[:6]
    return np.column_stack([a * xy[:, 0] + b * xy[:, 1] + c, d * xy[:, 0] + e * xy[:, 1] + f])


def _zones(districts: GeometryArray, shape: tuple[int, int]) -> tuple[np.ndarray, BoolArray]:
    """The district of each cell's centre, and the cells that a border touches."""
    near = np.flatnonzero(shapely.intersects(districts, shapely.box(0, 0, shape[1], shape[0])))
    zone, on_border = np.full(shape, OUTSIDE, dtype=np.int32), np.zeros(shape, dtype=np.uint8)
    if len(near):
        features.rasterize(zip(districts[near], near.tolist(), strict=True), out=zone)
        features.rasterize(shapely.boundary(districts[near]), out=on_border, all_touched=True)
    return zone, on_border.astype(bool)


def _rectangles(cut: IntArray, counts: IntArray, width: int) -> tuple[GeometryArray, IntArray]:
    """Each cell as so many nearly square rectangles of equal area, in strips; and each rectangle's cell."""
    strips = np.rint(np.sqrt(counts)).astype(np.int64)
    cell, strip = numbered_within(strips)
    first, last = (counts[cell] * each // strips[cell] for each in (strip, strip + 1))
    owner, place = numbered_within(last - first)
    parent, across = cell[owner], (last - first)[owner]
    sides = place / across, first[owner] / counts[parent], (place + 1) / across, last[owner] / counts[parent]
    left, top, right, bottom = (np.rint(each * _STEPS) / _STEPS for each in sides)
    row, column = np.divmod(cut[parent], width)
    return shapely.box(column + left, row + top, column + right, row + bottom), parent


def _divided(
    pieces: GeometryArray, parent: IntArray, zone: IntArray, on_border: BoolArray, districts: GeometryArray
) -> tuple[GeometryArray, IntArray, IntArray]:
    """The pieces, with those on a border replaced by their parts in each district."""
    border = np.flatnonzero(on_border)
    district, met = shapely.STRtree(pieces[border]).query(districts, "intersects")
    parts = pieces[border[met]]
    for number, rows in enumerate(members_of(district) if len(district) else []):
        if len(rows):
            parts[rows] = clipped(parts[rows], districts[number])
    rounded = shapely.set_precision(shapely.set_precision(parts, 1 / _STEPS), 0)
    parts, whole = shapely.get_parts(rounded, return_index=True)
    real = shapely.area(parts) > 4 / _STEPS
    return (
        np.r_[pieces[~on_border], parts[real]],
        np.r_[parent[~on_border], parent[border[met[whole[real]]]]],
        np.r_[zone[~on_border], district[whole[real]]],
    )


def _squares(
    households: FloatArray, zone: np.ndarray, grain: float
) -> tuple[np.ndarray, IntArray, IntArray, FloatArray, IntArray]:
    """A quadtree: the largest squares in one district that hold one cell, or at most ``grain`` households.

    Returns an image of each cell's square, and each square's corner, side, households and district.
    """
    levels = [(households, zone)]
    while min(zone.shape) > 1 and (zone >= 0).any():
        height, width = (length // 2 * 2 for length in zone.shape)
        quarters = [np.s_[down:height:2, across:width:2] for down in (0, 1) for across in (0, 1)]
        households = np.sum([households[each] for each in quarters], axis=0)
        is_one = np.all([zone[each] == zone[quarters[0]] for each in quarters[1:]], axis=0)
        zone = np.where(is_one & (households <= grain), zone[quarters[0]], OUTSIDE)
        levels.append((households, zone))
    image, found, count = np.empty((0, 0), dtype=np.int32), [], 0
    for level, (households, zone) in reversed(list(enumerate(levels))):
        above, image = image.repeat(2, axis=0).repeat(2, axis=1), np.full(zone.shape, OUTSIDE, dtype=np.int32)
        image[: above.shape[0], : above.shape[1]] = above
        new = np.nonzero((zone >= 0) & (image < 0))
        row, column = new
        image[new] = count + np.arange(len(row))
        count += len(row)
        found.append((np.c_[column, row] << level, np.full(len(row), 1 << level), households[new], zone[new]))
    corner, side, size, district = map(np.concatenate, zip(*found, strict=True))
    return image, corner, side, size, district.astype(np.int64)


def _borders(
    corner: IntArray, side: IntArray, pieces: GeometryArray, district: IntArray, scale: FloatArray
) -> tuple[IntArray, IntArray, FloatArray]:
    """The borders between patches of one district, and their lengths. Each runs along a row or a column."""
    *ends_of_edges, piece = edges_of(pieces)
    start, end = (np.rint(each * _STEPS).astype(np.int64) for each in ends_of_edges)
    low, high, found = corner * _STEPS, (corner + side[:, None]) * _STEPS, []
    for across, along in ((0, 1), (1, 0)):
        straight, facing = start[:, across] == end[:, across], []
        for sign, line in ((1, high), (-1, low)):
            own = straight & ((end - start)[:, along] * sign * (1 if across == 0 else -1) > 0)
            ends = np.sort([start[own, along], end[own, along]], axis=0)
            owner = np.r_[np.arange(len(side)), len(side) + piece[own]]
            key = np.r_[line[:, across], start[own, across]] * (district.max(initial=0) + 1) + district[owner]
            facing.append((key, np.r_[low[:, along], ends[0]], np.r_[high[:, along], ends[1]], owner))
        i, j, overlap = _overlaps(*facing)
        found.append((i, j, overlap * scale[along] / _STEPS))
    i, j, length = map(np.concatenate, zip(*found, strict=True))
    return i, j, length


def _overlaps(
    ours: tuple[IntArray, ...], theirs: tuple[IntArray, ...]
) -> tuple[IntArray, IntArray, IntArray]:
    """The owners of the sides that overlap, and by how much. A side is a line, two ends and an owner."""
    span = max(ours[2].max(initial=0), theirs[2].max(initial=0)) + 1
    # With the lines laid end to end, each set is a list of intervals that do not overlap.
    offset = np.unique(np.r_[ours[0], theirs[0]], return_inverse=True)[1] * span
    low, high = (offset[: len(ours[0])] + ours[end] for end in (1, 2))
    other_low, other_high = (offset[len(ours[0]) :] + theirs[end] for end in (1, 2))
    order = np.argsort(other_low)
    first = np.searchsorted(other_high[order], low, side="right")
    own, step = numbered_within(np.searchsorted(other_low[order], high) - first)
    other = order[first[own] + step]
    overlap = np.minimum(high[own], other_high[other]) - np.maximum(low[own], other_low[other])
    return ours[3][own], theirs[3][other], overlap
