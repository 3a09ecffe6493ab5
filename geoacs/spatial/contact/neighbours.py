"""Which units are neighbours.

For rook and queen, a spatial index finds the polygons that are near each other, and libpysal's fuzzy contiguity finds
which of those touch. Polygons of more than 10,000 vertices are tested without it. Pairs that only a hairline gap
separates are then added, and for rook each shared border is measured. A distance is a k-d tree search, the same as
libpysal's distance band.
"""

from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray
from geoacs.core.caps import check_cap
from geoacs.core.errors import GeoacsError, listed
from geoacs.core.origin import set_origin, source_of
from geoacs.spatial.cells import unit_polygons
from geoacs.spatial.contact.rules import Contiguity, DistanceBand, GivenGraph, Links
from geoacs.spatial.planes.projection import central_longitude, coordinates, is_geographic, planar_crs
from geoacs.spatial.planes.scale import degrees_per_unit
from geoacs.spatial.repair import are_points, geometries

if TYPE_CHECKING:
    from libpysal.graph import Graph


class Neighbours:
    """The neighbours of a frame's units, worked out only for the units that are asked about.

    Parameters
    ----------
    frame
        Polygons, or points that stand for cells.
    rule
        ``"rook"`` (a shared border), ``"queen"`` (a shared border or corner), the greatest distance
        between centroids, or a libpysal ``Graph`` or ``W``.
    ids
        A label for each row. A graph is matched to these or, failing that, to the frame's index.

    Examples
    --------
    >>> row = gpd.GeoDataFrame(geometry=[shapely.box(x, 0, x + 1, 1) for x in range(4)])
    >>> Neighbours(row).links(np.array([1]))
    (array([1, 1]), array([0, 2]))
    """

    def __init__(self, frame: gpd.GeoDataFrame, rule: Any = "rook", *, ids: pd.Index | None = None) -> None:
        check_cap("units", len(frame), source_of(frame))
        self._frame = frame
        self._find = self._finder(rule, ids)
        self._known = np.zeros(len(frame), dtype=bool)
        self._pairs = np.empty(0, dtype=np.int64)

    @cached_property
    def polygons(self) -> GeometryArray:
        """The valid polygon that each row stands for, in the frame's CRS."""
        return unit_polygons(self._frame)

    def links(self, units: IntArray) -> Links:
        """Row positions (i, j) of every neighbour j of each unit i in ``units``, sorted by i and then j."""
        size, asked = len(self._known), np.zeros_like(self._known)
        asked[np.asarray(units, dtype=np.int64)] = True
        if len(new := np.flatnonzero(asked & ~self._known)):
            i, j = self._find(new)
            self._pairs = np.sort(pd.unique(np.r_[self._pairs, (i * size + j)[i != j]]))
            self._known |= asked
        return np.divmod(self._pairs[asked[self._pairs // size]], size)

    def centres(self, units: IntArray) -> FloatArray:
        """The units' centroids, in a plane that keeps the angles between nearby units."""
        shapes = np.asarray(self._frame.geometry.array[units])
        xy = shapely.get_coordinates(shapely.centroid(shapes))
        if not is_geographic(self._frame):
            return xy
        # Mercator's projection also keeps the rows and columns of a longitude/latitude grid straight.
        longitude, latitude = xy.T * degrees_per_unit(self._frame.crs)
        east = (longitude - self._central_longitude + 180) % 360 - 180
        return np.column_stack([np.radians(east), np.arcsinh(np.tan(np.radians(latitude.clip(-90, 90))))])

    @cached_property
    def _central_longitude(self) -> float:
        return central_longitude(self._frame)

    def _finder(self, rule: Any, ids: pd.Index | None) -> Callable[[IntArray], Links]:
        frame = self._frame
        if isinstance(rule, str) and (name := rule.strip().lower()) in ("rook", "queen"):
            polygons = self.polygons
            turn = 360 / degrees_per_unit(frame.crs) if is_geographic(frame) else None
            return Contiguity(polygons, rook=name == "rook", turn=turn)
        if _is_graph(rule):
            labellings = [frame.index] if ids is None else [pd.Index(ids), frame.index]
            return GivenGraph(rule, labellings, source_of(frame))

        distance = _as_distance(rule)
        if not are_points(geometries(frame)).all():
            # The centroid of an invalid polygon can lie anywhere.
            frame = gpd.GeoSeries(self.polygons, crs=frame.crs)
            set_origin(frame, like=self._frame)
        return DistanceBand(coordinates(frame, planar_crs(frame)), distance)


def neighbour_graph(frame: gpd.GeoDataFrame, rule: Any = "rook") -> "Graph":
    """Find the neighbours of every unit, by the same rules as adaptive cluster sampling uses.

    Parameters
    ----------
    frame : GeoDataFrame
        Polygons or points, with a unique index. Points on a regular grid stand for its cells, and other points
        for their Voronoi cells.
    rule : {"rook", "queen"}, float, or libpysal Graph or W, default "rook"
        ``"rook"`` links units that share a border, and ``"queen"`` also those that share a corner. Both allow
        for hairline gaps. A number links units whose centroids are at most that far apart. Your own graph is
        matched to the rows by label.

    Returns
    -------
    libpysal.graph.Graph
        Labelled by the frame's index. Every link has weight 1 and runs both ways. An island has no link.

    Examples
    --------
    >>> from geoacs import simulate
    >>> neighbour_graph(simulate.clustered_grid(2, seed=1)).cardinalities.tolist()
    [2, 2, 2, 2]
    """
    from libpysal.graph import Graph

    if not frame.index.is_unique:
        repeated = listed(frame.index[frame.index.duplicated()].unique())
        raise GeoacsError(
            f"{source_of(frame)}: the index repeats {repeated}, and a graph needs one label for each unit. "
            "Use frame.reset_index(), or set a unique index."
        )
    i, j = Neighbours(frame, rule).links(np.arange(len(frame)))
    links = sparse.csr_array((np.ones(len(i), int), (i, j)), shape=(len(frame), len(frame)))
    return Graph.from_sparse(links, ids=frame.index)


def _is_graph(rule: object) -> bool:
    if isinstance(rule, str | Real):
        return False
    from libpysal.graph import Graph
    from libpysal.weights import W

    return isinstance(rule, Graph | W)


def _as_distance(rule: Any) -> float:
    try:
        distance = float(rule)
    except (TypeError, ValueError):
        distance = np.nan
    if isinstance(rule, bool) or not 0 < distance < np.inf:
        found = f'"{rule}"' if isinstance(rule, str | Real) else f"A {type(rule).__name__}"
        raise GeoacsError(
            f"{found} is not a neighbourhood. Use rook, queen, a distance above zero such as 250, "
            "or (in Python) a libpysal Graph or W."
        )
    return distance
