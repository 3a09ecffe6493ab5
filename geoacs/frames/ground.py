"""The ground of dwellings and of census blocks, as patches that know their neighbours and their districts."""

from collections.abc import Callable
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.errors import counted, warn
from geoacs.frames.partition import Patches, Sizes, totals
from geoacs.spatial.areas import areas_of
from geoacs.spatial.contact.borders import TOLERANCE, widths
from geoacs.spatial.contact.neighbours import Neighbours
from geoacs.spatial.lattice import nearest_offsets
from geoacs.spatial.points import OUTSIDE, holding_units
from geoacs.spatial.repair import named_rows
from geoacs.spatial.voronoi import voronoi_cells
from geoacs.tables.groups import members_of

_SAME_PLACE = 1e-6  # of the map's width: nearer points are too near for a Voronoi diagram
_STRAY_SHARE = 0.05  # of a block: less than this beyond its district is only a line that was drawn twice
_FEW_PIECES = 10


@dataclass(frozen=True)
class Ground:
    """A population as patches. Each unit is the ``share`` of an input ``row`` that lies in one ``patch``.

    A unit outside every district has the patch `OUTSIDE`. ``outlines`` gives the polygon of each area from each
    patch's area. ``points`` are the places of the units that are less than a whole row.
    """

    patches: Patches
    district: IntArray
    row: IntArray
    patch: IntArray
    share: FloatArray
    outlines: Callable[[IntArray], GeometryArray]
    points: GeometryArray | None = None


def piece_counts(size: FloatArray, sizes: Sizes) -> IntArray:
    """Into how many equal pieces a cell or a stack of dwellings is cut.

    One that is too large becomes whole areas. Between narrow limits that may be impossible, and a smaller one may
    be too coarse to combine. Those become pieces of at most half the distance between the limits.

    >>> piece_counts(np.array([70, 200, 1400]), Sizes(80, 200)), piece_counts(np.array([70, 110]), Sizes(100, 120))
    (array([ 1,  1, 10]), array([6, 1]))
    """
    count = sizes.count(size)
    leeway = sizes.most - sizes.least
    fine = np.ceil(size / max(leeway / 2, sizes.most / _FEW_PIECES))
    return np.where((sizes.misfit(size / count) > 0) & (size > leeway), fine, count).astype(np.int64)


def numbered_within(counts: IntArray) -> tuple[IntArray, IntArray]:
    """For groups of so many items, each item's group and its place there.

    >>> numbered_within(np.array([2, 0, 1]))
    (array([0, 0, 2]), array([0, 1, 0]))
    """
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def edges_of(polygons: GeometryArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """The start and end of every edge, with the polygon on its left, and that polygon's position."""
    parts, owners = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, ring_parts = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[:-1] == ring[1:])
    return xy[starts], xy[starts + 1], owners[ring_parts[ring[starts]]]


def dissolved(polygons: GeometryArray, area: IntArray) -> GeometryArray:
    """The union of the polygons of each area. Those of the area `OUTSIDE` are left out."""
    return areas_of(gpd.GeoDataFrame(geometry=polygons[area >= 0]), area[area >= 0])


def ground_of_points(
    xy: FloatArray, size: FloatArray | None, districts: GeometryArray | None, sizes: Sizes, aspect: float
) -> Ground:
    """Each place stands for the ground of its district that is nearest to it: its Voronoi cell.

    Without a ``size`` each point is one dwelling. ``aspect`` is the length of a unit of x in units of y.
    """
    stretch = np.array([aspect, 1])
    home: IntArray
    if districts is None:
        home, xy = np.zeros(len(xy), dtype=np.int64), xy * stretch
        districts = np.array([_surroundings(xy, aspect)])
    else:
        home, xy = holding_units(districts, xy), xy * stretch
        districts = shapely.transform(districts, lambda corners: corners * stretch)
    size = np.ones(len(xy)) if size is None else size
    patch, polygons, zones, count = np.full(len(xy), OUTSIDE), [np.empty(0, dtype=object)], [], 0
    for district, rows in enumerate(members_of(home + 1)[1:]):
        if len(rows):
            sites, site = _sites(xy[rows], size[rows], sizes, districts[district])
            parts, owner = shapely.get_parts(voronoi_cells(sites, districts[district]), return_index=True)
            parts, owner = parts[shapely.area(parts) > 0], owner[shapely.area(parts) > 0]
            patch[rows] = count + _holding_parts(parts, owner, site, xy[rows])
            polygons.append(parts)
            zones += [district] * len(parts)
            count += len(parts)
    shapes, zone, inside = np.concatenate(polygons), np.array(zones, dtype=np.int64), patch >= 0
    i, j, length = _common_edges(shapes)
    ground = shapely.area(shapes)
    real = (zone[i] == zone[j]) & (length > TOLERANCE * np.sqrt(np.minimum(ground[i], ground[j])))
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    households = totals(patch[inside], size[inside], count)
    return Ground(
        Patches(centres, households, ground, i[real], j[real], length[real]),
        zone,
        np.arange(len(xy)),
        patch,
        np.ones(len(xy)),
        lambda area: shapely.transform(dissolved(shapes, area), lambda corners: corners / stretch),
    )


def _surroundings(xy: FloatArray, aspect: float) -> shapely.Geometry:
    """The convex hull of some points, with a margin of their usual spacing."""
    distinct = np.unique(xy, axis=0)
    ten_metres = 10 if aspect == 1 else 1e-4
    spacing = np.median(np.abs(nearest_offsets(distinct))) if len(distinct) > 1 else ten_metres
    margin = max(spacing, np.ptp(xy, axis=0).max() / 200)
    return shapely.multipoints(distinct).convex_hull.buffer(margin, quad_segs=2)


def _sites(
    xy: FloatArray, size: FloatArray, sizes: Sizes, district: shapely.Geometry
) -> tuple[FloatArray, IntArray]:
    """The distinct places, and each row's. A crowded place becomes a small ring, whose cells are wedges."""
    corner, far = np.reshape(district.bounds, (2, 2))
    step = _SAME_PLACE * (far - corner).max()
    nodes, place = np.unique(np.rint((xy - corner) / step) @ [1, 1j], return_inverse=True)
    places, total = corner + step * np.c_[nodes.real, nodes.imag], totals(place, size)
    counts = piece_counts(total, sizes)
    if (counts == 1).all():
        return places, place
    # The rows of a stack are dealt out in their order, which often follows the floors.
    order = np.argsort(place, kind="stable")
    before = np.empty(len(xy))
    before[order] = np.cumsum(size[order]) - size[order] / 2 - (np.cumsum(total) - total)[place[order]]
    piece = np.minimum(before * (counts / np.maximum(total, 1e-300))[place], counts[place] - 1).astype(
        np.int64
    )
    used, site = np.unique(place * counts.max() + piece, return_inverse=True)
    counts = np.bincount(used // counts.max())
    centre, number = numbered_within(counts)
    room = np.minimum(KDTree(places).query(places, k=[2])[0][:, 0], (far - corner).min() / 10)
    radius = np.where(counts > 1, np.maximum(room / 8, step * counts), 0)
    ring = radius[centre] * np.exp(2j * np.pi * number / counts[centre])
    return places[centre] + np.c_[ring.real, ring.imag], site


def _holding_parts(parts: GeometryArray, owner: IntArray, site: IntArray, xy: FloatArray) -> IntArray:
    """The part of its site's cell in which each point lies. A border can cut a cell into several."""
    first, last = np.searchsorted(owner, site), np.searchsorted(owner, site, side="right")
    for row in np.flatnonzero(last - first != 1):
        among = np.arange(first[row], last[row]) if last[row] > first[row] else np.arange(len(parts))
        first[row] = among[shapely.distance(parts[among], shapely.Point(xy[row])).argmin()]
    return first


def _common_edges(polygons: GeometryArray) -> tuple[IntArray, IntArray, FloatArray]:
    """The pairs ``i < j`` that draw the same edges, and the length of those."""
    start, end, owner = edges_of(polygons)
    corner = pd.factorize(np.r_[start, end] @ [1, 1j])[0].reshape(2, -1)
    key = corner.min(axis=0, initial=2**62) * corner.size + corner.max(axis=0, initial=0)
    order = np.argsort(key, kind="stable")
    twin = np.flatnonzero((key[order[1:]] == key[order[:-1]]) & (owner[order[1:]] != owner[order[:-1]]))
    first, second = order[twin], order[twin + 1]
    pairs, pair = np.unique(owner[first] * len(polygons) + owner[second], return_inverse=True)
    i, j = np.divmod(pairs, max(len(polygons), 1))
    return i, j, totals(pair, np.hypot(*(end - start)[first].T))


def ground_of_blocks(
    blocks: GeometryArray, size: FloatArray, districts: GeometryArray | None, aspect: float, source: str
) -> Ground:
    """Each block is a patch, whole, in the district that holds most of it."""
    home = np.zeros(len(blocks), dtype=np.int64) if districts is None else _homes(blocks, districts, source)
    # In order of place, so that the areas do not depend on the order of the rows.
    centres = shapely.get_coordinates(shapely.centroid(blocks)) * [aspect, 1]
    rows = np.lexsort(centres.T)
    rows = rows[home[rows] >= 0]
    patch = np.full(len(blocks), OUTSIDE)
    patch[rows] = np.arange(len(rows))
    shapes, zone = blocks[rows], home[rows]
    i, j = _rook_links(shapes)
    if len(np.union1d(i, j)) < len(shapes) / 2 and len(shapes) > 1:
        warn(
            f"{source}: most blocks touch no other, as when streets lie between them. "
            "Each is given the ground that is nearest to it."
        )
        shapes = _with_streets(shapes, zone, districts)
        i, j = _rook_links(shapes)
    i, j = i[zone[i] == zone[j]], j[zone[i] == zone[j]]
    planar = shapely.transform(shapes, lambda corners: corners * [aspect, 1])
    patches = Patches(centres[rows], size[rows], shapely.area(planar), i, j, _border_lengths(planar, i, j))
    whole = np.arange(len(blocks))
    return Ground(patches, zone, whole, patch, np.ones(len(blocks)), lambda area: _welded(shapes, area))


def _homes(blocks: GeometryArray, districts: GeometryArray, source: str) -> IntArray:
    tree, share = shapely.STRtree(blocks), np.zeros(len(blocks))
    home = np.full(len(blocks), OUTSIDE)
    district, block = tree.query(districts, "covers")
    home[block], share[block] = district, 1
    district, block = tree.query(districts, "intersects")
    district, block = district[share[block] < 1], block[share[block] < 1]
    part = shapely.area(shapely.intersection(blocks[block], districts[district])) / shapely.area(
        blocks[block]
    )
    np.maximum.at(share, block, part)
    best = (part == share[block]) & (np.bincount(block, part, len(blocks))[block] > _STRAY_SHARE)
    home[block[best]] = district[best]
    if (across := (home >= 0) & (share < 1 - _STRAY_SHARE)).any():
        warn(
            f"{source}: {counted(int(across.sum()), 'block crosses', 'blocks cross')} a district's border: "
            f"{named_rows(across)}. A block is never cut, so each joins the district that holds most of it, "
            "and its area reaches beyond that district."
        )
    return home


def _rook_links(polygons: GeometryArray) -> tuple[IntArray, IntArray]:
    if len(polygons) < 2:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    i, j = Neighbours(gpd.GeoDataFrame(geometry=polygons)).links(np.arange(len(polygons)))
    return i[i < j], j[i < j]


def _with_streets(blocks: GeometryArray, zone: IntArray, districts: GeometryArray | None) -> GeometryArray:
    """Each block with the ground nearest to it, from the Voronoi cells of points just inside its outline."""
    grown, width = blocks.copy(), widths(blocks)
    rims = shapely.segmentize(shapely.buffer(blocks, -width / 100, join_style="mitre"), width / 4)
    for district, rows in enumerate(members_of(zone)):
        if len(rows):
            xy, owner = shapely.get_coordinates(rims[rows], return_index=True)
            built = shapely.union_all(blocks[rows])
            around = built.convex_hull if districts is None else districts[district]
            step = _SAME_PLACE * np.ptp(np.reshape(around.bounds, (2, 2)), axis=0).max()
            sites, first = np.unique(np.rint(xy / step), axis=0, return_index=True)
            cells = voronoi_cells(sites * step, around)
            filled = ~shapely.is_empty(cells)
            nearest = dissolved(cells[filled], owner[first][filled])
            parts, part_owner = shapely.get_parts(nearest, return_index=True)
            # Ground across a bay is nearest too, but would make a second polygon.
            attached = shapely.intersects(parts, blocks[rows[part_owner]])
            owners = np.r_[np.arange(len(rows)), part_owner[attached]]
            grown[rows] = dissolved(np.r_[blocks[rows], parts[attached]], owners)
    return grown


def _border_lengths(polygons: GeometryArray, i: IntArray, j: IntArray) -> FloatArray:
    """The length of each border. Where the two sides are drawn apart, it is measured within the tolerance."""
    first, second, exact = _common_edges(polygons)
    known = pd.Series(exact, index=first * len(polygons) + second)
    length = known.reindex(i * len(polygons) + j).to_numpy(copy=True)
    apart = np.isnan(length)
    ours, theirs = polygons[i[apart]], polygons[j[apart]]
    reach = shapely.buffer(theirs, TOLERANCE * widths(theirs), quad_segs=1)
    length[apart] = shapely.length(shapely.intersection(shapely.boundary(ours), reach))
    return length


def _welded(blocks: GeometryArray, area: IntArray) -> GeometryArray:
    """The union of each area's blocks, across the hairline gaps that neighbours may have between them."""
    outlines = dissolved(blocks, area)
    loose = np.flatnonzero(shapely.get_num_geometries(outlines) > 1)
    gap = TOLERANCE * np.sqrt(shapely.area(outlines[loose]))
    closed = shapely.buffer(
        shapely.buffer(outlines[loose], gap, join_style="mitre"), -gap, join_style="mitre"
    )
    closed = shapely.union(closed, outlines[loose])
    joined = shapely.get_num_geometries(closed) < shapely.get_num_geometries(outlines[loose])
    outlines[loose[joined]] = closed[joined]
    return outlines
