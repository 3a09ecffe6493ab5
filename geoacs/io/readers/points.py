"""The coordinates of a layer of points, read a batch at a time, without a geometry for each."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from geoacs.core.errors import GeoacsError
from geoacs.io.gdal_paths import readable
from geoacs.io.writing.geopackage import WKB_POINT

_FORMATS = (".gpkg", ".fgb", ".shp")


class PointLayer(NamedTuple):
    name: str
    rows: int
    crs: str | None


def point_layer(path: Path, layer: str | None) -> PointLayer | None:
    """The layer that is meant, if there is no doubt of that and it holds only flat points."""
    if path.suffix.lower() not in _FORMATS or not path.is_file():
        return None
    with path.open("rb") as stream:
        if not stream.read(16).startswith((b"SQLite format 3", b"fgb", b"\0\0\x27\x0a")):
            return None
    with suppress(DataSourceError, DataLayerError, UnicodeError), readable(path) as file:
        maps = {name: kind for name, kind in pyogrio.list_layers(file).tolist() if kind}
        name = layer or (next(iter(maps)) if len(maps) == 1 else None)
        if name and maps.get(name) == "Point":
            info = pyogrio.read_info(
                file, layer=name, encoding="ISO-8859-1" if path.suffix.lower() == ".shp" else None
            )
            return None if "geometry" in info["fields"] else PointLayer(name, info["features"], info["crs"])
    return None


def read_places(path: Path, layer: str) -> np.ndarray:
    """Each point as ``x + iy``, or NaN if it has no place."""
    with (
        readable(path) as file,
        pyogrio.open_arrow(file, layer=layer, columns=[], use_pyarrow=True) as (_, batches),
    ):
        return np.concatenate([_places(batch.column(batch.num_columns - 1), path.name) for batch in batches])


def _places(wkb: pa.Array, source: str) -> np.ndarray:
    wkb = getattr(wkb, "storage", wkb).cast(pa.binary())
    _, offsets, data = wkb.buffers()
    ends = np.frombuffer(offsets, np.int32, len(wkb) + 1, 4 * wkb.offset)
    if not wkb.null_count and (np.diff(ends) == WKB_POINT.itemsize).all():
        points = np.frombuffer(data, WKB_POINT, len(wkb), ends[0])
        if (points["order"] == 1).all() and (points["kind"] == 1).all():
            return points["place"].copy()
    shapes = shapely.from_wkb(wkb.to_numpy(zero_copy_only=False))
    if (shapely.get_type_id(shapes) > 0).any():
        raise GeoacsError(
            f"{source} says that it holds points, but has other shapes too. Save its centroids."
        )
    return shapely.bounds(shapes)[:, :2] @ [1, 1j]
