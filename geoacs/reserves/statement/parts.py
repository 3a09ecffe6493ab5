"""Panels and classes: the pieces of ground that get figures of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import GeometryArray
from geoacs.core.checks import check_map, positive
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.names import usual_columns
from geoacs.reserves.kriged.blocks import lattice_in
from geoacs.spatial.outlines import enclosed_by
from geoacs.spatial.planes.projection import to_planar
from geoacs.spatial.repair import geometries, polygonal_parts, valid_polygons
from geoacs.spatial.strays import check_strays
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.columns import as_typed, quoted
from geoacs.tables.ids import guess_id

CLASSES = ("measured", "indicated", "inferred")
REST = "unclassified"
MOST_PANELS = 5000
_NAMES = (
    r"(?:panel|lease|block|pano|saha|blok)?(?:name|ad|adi|isim)",
    r"(?:panel|lease|block|pano|saha|blok)(?:id|no)?",
)
_SLIVER = 1e-3  # of a panel: overlaps and overhangs below this come from digitising
_OVERHANG = 0.05  # of a panel: more than this beyond the drilled ground is named
_ARCS = 16  # to a quarter of a circle


@dataclass(frozen=True)
class Parts:
    """Named pieces of ground that do not overlap, in the plane of the holes."""

    names: list[str]
    shapes: GeometryArray

    @classmethod
    def none(cls) -> "Parts":
        return cls([], np.empty(0, dtype=object))

    def __len__(self) -> int:
        return len(self.names)


def panels_of(panels: gpd.GeoDataFrame | None, ground: Ground, bounded: bool, accepted: bool) -> Parts:
    """The user's panels. If the lease is ``bounded`` by the user too, they are cut to it."""
    if panels is None:
        return Parts.none()
    check_map(panels, "units")
    source = source_of(panels, "the panels")
    if len(panels) > MOST_PANELS:
        raise GeoacsError(
            f"{source} has {len(panels):,} panels, and the limit is {MOST_PANELS:,}. Merge some."
        )
    check_strays(panels, accepted)
    names, planar = np.array(_names(panels)), to_planar(panels, ground.crs, source=source)
    set_origin(planar, source=source)
    shapes = geometries(planar)
    for row in np.flatnonzero(shapely.get_dimensions(shapes) == 1):
        shapes[row] = enclosed_by(shapes[[row]], f'{source}, panel "{names[row]}"')
    closed = gpd.GeoSeries(shapes)
    set_origin(closed, source=source)
    shapes = valid_polygons(closed)
    _refuse_overlaps(shapes, names, source)

    inside = polygonal_parts(shapely.intersection(shapes, ground.lease))
    share = shapely.area(inside) / shapely.area(shapes)
    is_near = shapely.dwithin(shapes, ground.lease, np.sqrt(ground.lease.area))
    if not (share if bounded else is_near).any():
        raise GeoacsError(
            f"{source}: no panel reaches the drilled ground. Check that the panels and the holes have the right "
            "CRS, and that x and y are not swapped."
        )
    if not bounded:
        if (beyond := share < 1 - _OVERHANG).any():
            some = (
                f'"{name}" ({1 - own:.0%})' for name, own in zip(names[beyond], share[beyond], strict=True)
            )
            warn(
                f"{source}: {counted(int(beyond.sum()), 'panel reaches', 'panels reach')} beyond the drilled ground: "
                f"{listed(some)}. The seam is assumed to go on there, so the panels can hold more than the deposit. "
                "Give --boundary to say where it ends."
            )
        return Parts(names.tolist(), shapes)
    if (cut := share < 1 - _SLIVER).any():
        warn(
            f"{source}: {counted(int(cut.sum()), 'panel reaches', 'panels reach')} outside the boundary: "
            f"{quoted(names[cut])}. Only the ground inside it is counted."
        )
    note_rows(panels, used=np.sum(share > 0), left_out={"outside the boundary": int(np.sum(share == 0))})
    return Parts(names[share > 0].tolist(), inside[share > 0])


def _names(panels: gpd.GeoDataFrame) -> list[str]:
    """From the column that obviously names the panels; else their numbers from 1."""
    table = panels.drop(columns=panels.active_geometry_name)
    usual = [name for pattern in _NAMES for name in usual_columns(table, pattern)]
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    for name in filter(None, [*usual, guess_id(table), *texts]):
        if (text := as_typed(panels, name)).is_unique and text.notna().all():
            note_column(panels, name, "the panel's name")
            return text.tolist()
    return [str(number + 1) for number in range(len(panels))]


def _refuse_overlaps(shapes: GeometryArray, names: np.ndarray, source: str) -> None:
    pairs = shapely.STRtree(shapes).query(shapes, "intersects")
    first, second = pairs[:, pairs[0] < pairs[1]]
    smaller = np.minimum(shapely.area(shapes[first]), shapely.area(shapes[second]))
    share = shapely.area(shapely.intersection(shapes[first], shapes[second])) / smaller
    if len(found := np.flatnonzero(share > _SLIVER)):
        some = (f'"{names[first[at]]}" with "{names[second[at]]}" ({share[at]:.1%})' for at in found)
        raise GeoacsError(
            f"{source}: panels overlap, so some ground would count twice: {listed(some, 4)}. "
            "Redraw them, or estimate them in separate runs."
        )


def checked_radii(radii: Sequence[float]) -> list[float]:
    """Up to three radii, in rising order."""
    checked = [positive("classes", radius) for radius in radii]
    if len(checked) > len(CLASSES) or (np.diff(checked) <= 0).any():
        raise GeoacsError(
            f"--classes is {','.join(f'{radius:g}' for radius in checked)}. Give up to three radii in rising order, "
            "for measured, indicated and inferred ground, such as 400,1200,4800."
        )
    return checked


def classes_of(radii: Sequence[float], ground: Ground) -> Parts:
    """The lease by distance to a hole in the seam. A class may be empty."""
    if not radii:
        return Parts.none()
    holes = shapely.points(ground.xy[np.setdiff1d(ground.drilled, ground.barren)])
    # A polygon with this radius has the area of the circle.
    widened = 1 / np.sqrt(np.sinc(1 / (2 * _ARCS)))
    shapes, rest = [], ground.lease
    for radius in radii:
        near = shapely.union_all(shapely.buffer(holes, radius * widened, quad_segs=_ARCS))
        own, rest = polygonal_parts(
            np.array([shapely.intersection(rest, near), shapely.difference(rest, near)])
        )
        shapes.append(own)
    return Parts([*CLASSES[: len(radii)], REST], np.array([*shapes, rest]))


def undrilled_share(ground: Ground, reach: float) -> float:
    """The share of the deposit that is farther than ``reach`` from every hole."""
    distances = KDTree(ground.xy[ground.drilled]).query(lattice_in(ground.deposit, 4000))[0]
    return float(np.mean(distances > reach))
