"""Recognising points that lie on a regular grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray

#: How far a point may lie from its node, as a share of the cell's side.
NODE_TOLERANCE = 0.05
_CORNERS = np.array([[0.5, -0.5], [0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5]])


@dataclass(frozen=True)
class Lattice:
    """Point k lies at ``origin + nodes[k] @ steps``."""

    origin: FloatArray
    steps: FloatArray
    nodes: IntArray

    @property
    def sides(self) -> FloatArray:
        """The width and the height of a cell."""
        return np.hypot(*self.steps.T)

    def cells(self) -> GeometryArray:
        """The cell around each point. Adjacent cells have exactly the same corners."""
        corners = self.nodes[:, None, :] + _CORNERS
        along, across = self.steps
        return shapely.polygons(self.origin + corners[..., :1] * along + corners[..., 1:] * across)


def find_lattice(xy: FloatArray, *, filled: bool = True) -> Lattice | None:
    """The grid of rectangles, at any angle, on which two or more distinct points lie, if there is one.

    Unless it must be ``filled``, the points may be a thin sample of its nodes.

    >>> find_lattice(np.array([[0, 0], [2, 0], [4, 0], [0, 3], [2, 3]])).sides.round(9)
    array([2., 3.])
    """
    offsets = nearest_offsets(xy)
    spacing = np.abs(offsets).min()
    shortest = offsets[np.abs(offsets) < (1 + 6 * NODE_TOLERANCE) * spacing]
    # The fourth power gives all four directions of a grid the same angle.
    tilt = np.angle(((shortest / spacing) ** 4).sum()) / 4
    for angle in (0.0, tilt):
        turned = (xy - xy[0]) @ [1, 1j] * np.exp(-1j * angle)
        nodes = np.column_stack([_line_numbers(turned.real, spacing), _line_numbers(turned.imag, spacing)])
        usable = _is_well_filled(nodes) if filled else len(np.unique(nodes, axis=0)) == len(nodes)
        if usable and (lattice := _fitted(xy, nodes)):
            return lattice
    return None


def nearest_offsets(xy: FloatArray) -> np.ndarray:
    """The step, as x + iy, to the nearest other point from each of some 10,000 of the points."""
    some = xy[:: max(1, len(xy) // 10_000)]
    _, nearest = KDTree(xy, balanced_tree=False).query(some, k=[2])
    return (xy[nearest[:, 0]] - some) @ [1, 1j]


def _line_numbers(positions: FloatArray, spacing: float) -> IntArray:
    """The grid line of each position along one axis, counting the lines that have no point."""
    order = positions.argsort()
    lines = np.empty(len(positions), int)
    lines[order] = np.r_[0, np.cumsum(np.diff(positions[order]) > spacing / 4)]
    gaps = np.diff(np.bincount(lines, positions) / np.bincount(lines))
    if len(gaps) == 0:
        return lines
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    return np.r_[0, np.cumsum(np.rint(gaps / step).astype(int))][lines]


def _is_well_filled(nodes: IntArray) -> bool:
    """Whether no node has two points, and most points have another on the next node.

    Any points with rounded coordinates lie on some fine grid, but they leave nearly all of it empty.
    """
    stride = int(nodes[:, 1].max()) + 2
    keys = np.sort(nodes[:, 0] * stride + nodes[:, 1])
    if (np.diff(keys) == 0).any():
        return False
    is_taken = partial(np.isin, test_elements=keys, assume_unique=True)
    joined = [is_taken(keys + step) | is_taken(keys - step) for step in (stride, 1)]
    every_axis = all(links.any() for links, last in zip(joined, nodes.max(axis=0), strict=True) if last > 0)
    return every_axis and np.logical_or(*joined).mean() > 0.5


def _fitted(xy: FloatArray, nodes: IntArray) -> Lattice | None:
    """The least-squares grid through the points, unless it misses one or is not rectangular."""
    centred = nodes - nodes.mean(axis=0)
    steps = np.linalg.lstsq(centred, xy - xy.mean(axis=0))[0]
    for axis in np.flatnonzero(nodes.max(axis=0) == 0):
        # A single row says nothing of its height: make its cells square.
        steps[axis] = steps[1 - axis, ::-1] * [-1, 1]
    origin = xy.mean(axis=0) - nodes.mean(axis=0) @ steps
    misfit = (xy - origin) @ np.linalg.pinv(steps) - nodes
    shear = abs(steps[0] @ steps[1]) / (steps**2).sum(axis=1).min()
    if np.abs(misfit).max() > NODE_TOLERANCE or shear > 0.25:
        return None
    # Shed the fit's own rounding, so that round coordinates give round corners.
    digits = 11 - int(np.log10(np.abs(steps).max()))
    return Lattice(origin.round(digits), steps.round(digits), nodes)
