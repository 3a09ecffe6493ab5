"""The three ways of finding a unit's neighbours: by contact, by distance, or in the user's own graph.

Each takes distinct row positions and returns pairs (unit, neighbour), in any order.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.memory import require_memory
from geoacs.spatial.contact.borders import TOLERANCE, grown_boxes, share_border, widths

Links = tuple[IntArray, IntArray]

#: A distance includes units that rounding has put this share further away.
DISTANCE_TOLERANCE = 1e-6
# Peak bytes for each pair of units, measured over a whole job.
_BYTES_BY_DISTANCE, _BYTES_BY_CONTACT = 120, 220


class Contiguity:
    """Polygons in contact (queen), or only those that share a border (rook).

    ``turn`` is the length of the x axis if it wraps around, as longitude does.
    """

    def __init__(self, polygons: GeometryArray, *, rook: bool, turn: float | None = None) -> None:
        self._rook = rook
        self._owners = np.arange(len(polygons))
        if turn:
            # Units at the east end of a map that circles the globe appear again at its west end.
            west, _, east, _ = shapely.bounds(polygons).T
            wrapping = np.flatnonzero(east + TOLERANCE * (east - west) - turn >= west.min())
            copies = shapely.transform(polygons[wrapping], lambda xy: xy - [turn, 0])
            polygons, self._owners = np.concatenate([polygons, copies]), np.r_[self._owners, wrapping]
        self._polygons = polygons
        self._index = shapely.STRtree(polygons)

    def __call__(self, units: IntArray) -> Links:
        asked = np.flatnonzero(np.isin(self._owners, units))
        shapes = self._polygons[asked]
        some = shapes[:: len(shapes) // 50 + 1]
        each = sum(len(self._index.query(shape)) for shape in some) / max(len(some), 1)
        require_memory(
            each * len(shapes) * _BYTES_BY_CONTACT,
            f"Comparing {counted(len(units), 'polygon')} with about {each:,.0f} others each",
            "Remove polygons that overlap, or give a short distance with --neighbours.",
        )
        found, candidates = self._index.query(grown_boxes(shapely.bounds(shapes), TOLERANCE * widths(shapes)))
        distinct = asked[found] != candidates
        nearby, pairs = np.unique([asked[found[distinct]], candidates[distinct]], return_inverse=True)
        if len(nearby) == 0:
            return nearby, nearby

        polygons = self._polygons[nearby]
        i, j = pairs[:, _in_contact(polygons, *pairs)]
        if self._rook:
            shared = share_border(polygons, i, j)
            i, j = i[shared], j[shared]
        return self._owners[nearby[i]], self._owners[nearby[j]]


class DistanceBand:
    """Units whose centres are at most a distance apart.

    libpysal's distance band is the same k-d tree search, but it cannot be asked about only some units.
    """

    def __init__(self, centres: FloatArray, distance: float) -> None:
        self._centres = centres
        self._reach = distance * (1 + DISTANCE_TOLERANCE)
        self._index = KDTree(centres, balanced_tree=False)

    def __call__(self, units: IntArray) -> Links:
        some = units[:: len(units) // 1000 + 1]
        each = KDTree(self._centres[some]).count_neighbors(self._index, self._reach) / max(len(some), 1)
        require_memory(
            each * len(units) * _BYTES_BY_DISTANCE,
            f"Linking {counted(len(units), 'unit')} to about {each:,.0f} neighbours each",
            "Give a shorter distance with --neighbours.",
        )
        pairs = KDTree(self._centres[units]).sparse_distance_matrix(
            self._index, self._reach, output_type="ndarray"
        )
        return units[pairs["i"]], pairs["j"]


class GivenGraph:
    """The links of a libpysal ``Graph`` or ``W``, matched to the rows by label and made symmetric."""

    def __init__(self, graph: Any, labellings: list[pd.Index], source: str) -> None:
        from libpysal.graph import Graph

        if not isinstance(graph, Graph):
            graph = Graph.from_W(graph)
        adjacency = graph.adjacency
        focal, neighbour = (adjacency.index.get_level_values(level) for level in (0, 1))
        labels = _matching_labels(focal.append(neighbour).unique(), labellings, source)
        i, j = labels.get_indexer(focal), labels.get_indexer(neighbour)
        real = (adjacency.to_numpy() != 0) & (i != j)
        arcs = sparse.csr_array((np.ones(real.sum(), bool), (i[real], j[real])), shape=(len(labels),) * 2)
        self._links = arcs + arcs.T
        if one_way := self._links.nnz - arcs.nnz:
            warn(
                f"The neighbour graph has {counted(one_way, 'one-way link')}. "
                "Neighbourhoods must be symmetric, so every link now runs both ways."
            )

    def __call__(self, units: IntArray) -> Links:
        found, j = self._links[units].nonzero()
        return units[found], j


def _in_contact(polygons: GeometryArray, i: IntArray, j: IntArray) -> BoolArray:
    """Which pairs libpysal finds to touch or overlap, or are parted only by a hairline gap."""
    from libpysal.graph import Graph

    # libpysal would read a long coastline anew for every unit near it: leave those to the second test.
    modest = gpd.GeoSeries(polygons)[shapely.get_num_coordinates(polygons) <= 10_000]
    contact = np.zeros(len(i), bool)
    if len(modest):
        touching = Graph.build_fuzzy_contiguity(modest).adjacency.index
        focal, neighbour = (touching.get_level_values(level).to_numpy() for level in (0, 1))
        contact = pd.Index(i * len(polygons) + j).isin(focal * len(polygons) + neighbour)
    contact[~contact] = _nearly_touch(polygons, i[~contact], j[~contact])
    return contact


def _nearly_touch(polygons: GeometryArray, i: IntArray, j: IntArray) -> BoolArray:
    """Which pairs are within the tolerance of each other."""
    width, vertices = widths(polygons), shapely.get_num_coordinates(polygons)
    # Distance takes quadratic time unless the first polygon is prepared, which changes it: use copies.
    polygons, detailed = polygons.copy(), vertices > 50
    polygons[detailed] = shapely.force_2d(polygons[detailed])
    shapely.prepare(polygons[detailed])
    first, second = np.where(vertices[i] >= vertices[j], [i, j], [j, i])
    return shapely.dwithin(polygons[first], polygons[second], TOLERANCE * np.minimum(width[i], width[j]))


def _matching_labels(nodes: pd.Index, labellings: list[pd.Index], source: str) -> pd.Index:
    """The first labelling of the rows that has exactly the graph's labels."""
    fitting = [
        labels
        for labels in labellings
        if labels.is_unique and len(labels) == len(nodes) and nodes.isin(labels).all()
    ]
    if fitting:
        if not fitting[0].equals(fitting[-1]):
            warn(
                f"The labels of the neighbour graph fit both the ids and the index of {source}, which are "
                "in different orders. They were matched to the ids."
            )
        return fitting[0]

    labels = labellings[0]
    faults = {
        "repeated among the rows": labels[labels.duplicated()].unique(),
        "only in the graph": nodes[~nodes.isin(labels)],
        "missing from the graph": labels[~labels.isin(nodes)],
    }
    found = "; ".join(
        f"{fault}: {listed(map(repr, which.tolist()), most=3)}"
        for fault, which in faults.items()
        if len(which)
    )
    raise GeoacsError(
        f"The labels of the neighbour graph do not match {source} ({found}). "
        "Build the graph from this frame, with the unit ids or another unique label as its index."
    )
