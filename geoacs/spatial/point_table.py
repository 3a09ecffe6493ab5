"""A map of points that holds their coordinates, and no geometry for each."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geoacs.core.arrays import FloatArray
from geoacs.core.origin import set_origin


class PointTable(pd.DataFrame):
    """A table whose column ``geometry`` holds each place as ``x + iy``, or NaN. That takes 16 bytes a row.

    Geometries are made only for the rows that are asked for.

    >>> PointTable.of(pd.DataFrame({"rent": [5, 7]}), np.array([1 + 2j, 3 + 4j]), None)[1:].mapped()
       rent     geometry
    1     7  POINT (3 4)
    """

    _metadata = ["crs"]  # noqa: RUF012  (pandas hands these on to slices and copies)
    active_geometry_name = "geometry"
    crs: CRS | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, places: np.ndarray, crs: CRS | None) -> "PointTable":
        points = cls(table, copy=False)
        points["geometry"], points.crs = pd.Series(places, table.index, copy=False), crs
        return set_origin(points, like=table)

    @property
    def _constructor(self) -> type["PointTable"]:
        return PointTable

    @property
    def xy(self) -> FloatArray:
        """A row of x and y for each point, without a copy."""
        return np.ascontiguousarray(self["geometry"].to_numpy()).view(float).reshape(-1, 2)

    @property
    def total_bounds(self) -> FloatArray:
        return np.array([extreme(along) for extreme in (np.nanmin, np.nanmax) for along in self.xy.T])

    @property
    def geometry(self) -> gpd.GeoSeries:
        """Every point as a geometry, which takes about ten times the memory."""
        shapes = np.where(np.isnan(self.xy[:, 0]), None, shapely.points(self.xy))
        return set_origin(gpd.GeoSeries(shapes, self.index, self.crs, name="geometry"), like=self)

    def mapped(self) -> gpd.GeoDataFrame:
        """These rows as a GeoDataFrame."""
        table = pd.DataFrame(self).assign(geometry=self.geometry)
        return set_origin(gpd.GeoDataFrame(table, geometry="geometry", crs=self.crs), like=self)


def as_map(frame: pd.DataFrame, most: int | None = None) -> gpd.GeoDataFrame:
    """A GeoDataFrame as it is; or a `PointTable` as one, thinned evenly to at ``most`` so many rows."""
    if not isinstance(frame, PointTable):
        return frame
    return (frame if most is None else frame.iloc[:: -(-len(frame) // most)]).mapped()
