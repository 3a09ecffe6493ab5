"""The deposit's outline, and each hole's polygon of influence within it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.spatial.repair import polygonal_parts
from geoacs.spatial.voronoi import voronoi_cells

_TWINS = 1e-6  # holes nearer than this share of the extent are at one place


@dataclass(frozen=True)
class Cells:
    """A Voronoi cell for each place that was drilled. Twin holes share their ``place``."""

    centres: FloatArray
    polygons: GeometryArray
    place: IntArray

    @classmethod
    def of(cls, xy: FloatArray, outline: shapely.Geometry) -> "Cells":
        centres, place = places_of(xy)
        return cls(centres, voronoi_cells(centres, outline), place)

    @cached_property
    def areas(self) -> FloatArray:
        return shapely.area(self.polygons)

    @cached_property
    def weights(self) -> FloatArray:
        """Each hole's share of the deposit's area."""
        return (self.areas / np.bincount(self.place))[self.place] / self.areas.sum()


def places_of(xy: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct places, and the place of each hole."""
    _, first, exact = np.unique(xy @ [1, 1j], return_index=True, return_inverse=True)
    pairs = KDTree(xy[first]).query_pairs(_TWINS * np.ptp(xy, axis=0).max(), output_type="ndarray")
    links = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(len(first), len(first)))
    place = connected_components(links, directed=False)[1]
    return xy[first[np.unique(place, return_index=True)[1]]], place[exact]


def spacing_of(xy: FloatArray) -> float:
    """The drill grid's spacing: the side of the square that two of the usual triangles between holes make.

    Each triangle counts by its side, so that neither twins and infill nor a gap between two pods sway it.
    """
    places = (xy - xy.mean(axis=0)) @ [1, 1j]
    a, b, c = places[Delaunay(np.c_[places.real, places.imag]).simplices].T
    sides = np.sqrt(np.abs(((b - a).conj() * (c - a)).imag))
    return float(np.quantile(sides, 0.5, weights=sides, method="inverted_cdf"))


def near_hull(xy: FloatArray) -> shapely.Geometry:
    """The holes' convex hull, widened by half their usual spacing."""
    hull = shapely.convex_hull(shapely.linestrings(xy))
    return shapely.buffer(hull, spacing_of(xy) / 2, join_style="mitre", mitre_limit=1.5)


def without_barren(outline: shapely.Geometry, xy: FloatArray, barren: BoolArray) -> shapely.Geometry:
    """The outline less the ground that is nearest to a barren hole. A barren twin takes none."""
    if not barren.any():
        return outline
    cells = Cells.of(xy, outline)
    in_seam = np.bincount(cells.place, ~barren) > 0
    return polygonal_parts(np.array([shapely.union_all(cells.polygons[in_seam])]))[0]
