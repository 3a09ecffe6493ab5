"""A resource statement: the panels, classes and cut-offs, each in a table with a row for each name and variable."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray
from geoacs.core.checks import check_map, positive, whole
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.limits import Means
from geoacs.core.origin import set_origin, source_of
from geoacs.kriging.blocks import lattice_in
from geoacs.kriging.fitting import FEWEST_PLACES
from geoacs.reserves.holes.columns import usual_columns
from geoacs.reserves.holes.deposit import Deposit, Parts
from geoacs.reserves.model import Estimator, ReserveModel, Seam
from geoacs.spatial.outlines import enclosed_by
from geoacs.spatial.planes.projection import to_planar
from geoacs.spatial.repair import geometries, polygonal_parts, valid_polygons
from geoacs.spatial.strays import check_strays
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.columns import as_typed, quoted, unused_name
from geoacs.tables.ids import guess_id

CLASSES = ("measured", "indicated", "inferred")
REST = "unclassified"
MOST_PANELS = 5000
_MOST_CLASS_HOLES = 12
_NAMES = (
    r"(?:panel|lease|block|pano|saha|blok)?(?:name|ad|adi|isim)",
    r"(?:panel|lease|block|pano|saha|blok)(?:id|no)?",
)
_SLIVER = 1e-3  # of a panel: overlaps and overhangs below this come from digitising
_OVERHANG = 0.05  # of a panel: more than this beyond the drilled ground is named
_ARCS = 16  # to a quarter of a circle
COLUMNS = ("name", "variable", "estimate", "lower", "upper", "variance", "area", "holes")
_FEW_PASSING = 5
_WELL_KNOWN = 2 / 3  # of a class


def panels_of(panels: gpd.GeoDataFrame | None, deposit: Deposit, bounded: bool, accepted: bool) -> Parts:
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
    names, planar = np.array(part_names(panels)), to_planar(panels, deposit.crs, source=source)
    set_origin(planar, source=source)
    shapes = geometries(planar)
    for row in np.flatnonzero(shapely.get_dimensions(shapes) == 1):
        shapes[row] = enclosed_by(shapes[[row]], f'{source}, panel "{names[row]}"')
    shapes = valid_polygons(set_origin(gpd.GeoSeries(shapes), source=source))
    _refuse_overlaps(shapes, names, source)

    inside = polygonal_parts(shapely.intersection(shapes, deposit.lease))
    share = shapely.area(inside) / shapely.area(shapes)
    is_near = shapely.dwithin(shapes, deposit.lease, np.sqrt(deposit.lease.area))
    if not (share if bounded else is_near).any():
        raise GeoacsError(
            f"{source}: no panel reaches the drilled ground. Check that the panels and the holes have the right "
            "CRS, and that x and y are not swapped."
        )
    if not bounded:
        if (beyond := share < 1 - _OVERHANG).any():
            some = (f'"{names[at]}" ({1 - share[at]:.0%})' for at in np.flatnonzero(beyond))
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


def part_names(panels: gpd.GeoDataFrame, taken_for: str = "the panel's name") -> list[str]:
    """From the column that obviously names the panels; else their numbers from 1."""
    table = panels.drop(columns=panels.active_geometry_name)
    usual = [name for pattern in _NAMES for name in usual_columns(table, pattern)]
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    for name in filter(None, [*usual, guess_id(table), *texts]):
        if (text := as_typed(panels, name)).is_unique and text.notna().all():
            note_column(panels, name, taken_for)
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


def checked_class_holes(count: int, radii: Sequence[float]) -> int:
    """The number of holes that a class needs."""
    if whole("class_holes", count, most=_MOST_CLASS_HOLES) > 1 and not radii:
        raise GeoacsError(
            "--class-holes counts the holes within a class's radius. Give the radii with --classes."
        )
    return int(count)


def classes_of(radii: Sequence[float], deposit: Deposit, least: int = 1) -> Parts:
    """The lease by the distance within which there are ``least`` holes in the seam. A class may be empty."""
    if not radii:
        return Parts.none()
    shapes, rest = [], deposit.lease
    for radius in radii:
        near = rest if rest.is_empty else ground_near(deposit.xy[deposit.in_seam], radius, least)
        own, rest = polygonal_parts(np.array([rest & near, rest - near]))
        shapes.append(own)
    return Parts([*CLASSES[: len(radii)], REST], np.array([*shapes, rest]))


def ground_near(xy: FloatArray, radius: float, least: int) -> shapely.Geometry:
    """The ground that has ``least`` of these places within the radius.

    Groups of neighbours are merged in pairs. Ground has k holes of two groups where it has j of one and k - j of
    the other, for some j.

    >>> round(ground_near(np.array([[0.0, 0], [1, 0]]), 1, 2).area, 2)  # a lens of 2π/3 - √3/2
    1.23
    """
    # A polygon with this radius has the area of the circle.
    circles = shapely.buffer(shapely.points(xy), radius / np.sqrt(np.sinc(1 / (2 * _ARCS))), quad_segs=_ARCS)
    if least == 1:
        return shapely.union_all(circles)
    covers = np.full((len(xy), least), shapely.Polygon())
    covers[:, 0] = circles[KDTree(xy, leafsize=1).indices]
    while (count := len(covers)) > 1:
        one, other = covers[0 : count - 1 : 2], covers[1::2]
        merged = shapely.union(one, other)
        for j, k in combinations(range(least), 2):
            both = polygonal_parts(shapely.intersection(one[:, j], other[:, k - j - 1]))
            merged[:, k] = shapely.union(merged[:, k], both)
        covers = np.vstack([merged, covers[count - count % 2 :]])
    return covers[0, -1]


def part_tables(reserve: ReserveModel) -> dict[str, gpd.GeoDataFrame]:
    """``panels`` and ``classes``, block-kriged from all the holes."""
    if not len(reserve.panels) + len(reserve.classes):
        return {name: _table(reserve, Parts.none(), {}, []) for name in ("panels", "classes")}
    deposit, estimator = reserve.deposit, reserve.trusted(reserve.kriged)
    found = {variable.name: reserve.seam.mean_of(variable, estimator) for variable in reserve.seam.variables}
    mass = reserve.seam.mass_in(estimator)
    tree, start, tables = shapely.STRtree(shapely.points(deposit.xy[deposit.drilled])), 1, {}
    for name, parts in (("panels", reserve.panels), ("classes", reserve.classes)):
        areas = shapely.area(parts.shapes)
        some = ~shapely.is_empty(parts.shapes)
        blocks = slice(start, start := start + int(some.sum()))
        means = {variable: _spread(each[blocks], some, np.nan) for variable, each in found.items()}
        if deposit.measured.density is not None:
            amounts = _spread(mass[blocks], some, 0).times(areas * reserve.tonnes)
            total = reserve.tonnage(reserve.seam, estimator) if name == "classes" else amounts
            shared = adding_up(amounts.estimate, total.estimate.sum())
            means[deposit.measured.tonnage] = replace(amounts, estimate=shared)
        holes = np.bincount(tree.query(parts.shapes, "intersects")[0], minlength=len(parts))
        tables[name] = _table(reserve, parts, means, holes)
    return tables


def with_known_shares(
    classes: gpd.GeoDataFrame, reserve: ReserveModel, radii: Sequence[float], least: int
) -> gpd.GeoDataFrame:
    """The classes with ``known``: the share of each that would have its class from the variable's own holes."""
    deposit, known = reserve.deposit, np.full(len(classes), np.nan)
    partial = [each for each in deposit.reported if len(each.holes) < len(deposit.in_seam)]
    for name, shape, radius in zip(reserve.classes.names, reserve.classes.shapes, radii, strict=False):
        if shape.is_empty:
            continue
        rows = (classes["name"] == name).to_numpy()
        known[rows] = 1
        places = lattice_in(shape, 4000) if partial else np.empty((0, 2))
        for variable in partial:
            share = np.mean(KDTree(deposit.xy[variable.holes]).query(places, k=[least])[0] <= radius * 1.002)
            known[rows & (classes["variable"] == variable.name).to_numpy()] = share
    classes = classes.assign(known=known)[[*COLUMNS, "known", "geometry"]]
    for variable, rows in classes[known < _WELL_KNOWN].groupby("variable", sort=False):
        shares = listed(f"{row.known:.0%} of the {row.name}" for row in rows.itertuples())
        warn(
            f'{source_of(deposit.holes, "the holes")}: "{variable}" is known within the class\'s radius in only '
            f"{shares} ground. The rest has its class from holes with no such value. Assay them, or report "
            f'"{variable}" in a lower class.'
        )
    return classes


def cutoff_table(reserve: ReserveModel, cutoffs: Mapping[str, BoolArray]) -> gpd.GeoDataFrame:
    """For each cut-off, the lease's figures with nothing at the holes that fail it."""
    if not cutoffs:
        return _table(reserve, Parts.none(), {}, [])
    deposit, tables = reserve.deposit, []
    estimator = reserve.trusted(
        reserve.kriged.of_lease() if reserve.kriges_cutoffs else reserve.area_weighted
    )
    for text, passes in cutoffs.items():
        seam = reserve.seam.where(passes)
        cells, passing = deposit.cells(seam.mass.holes, in_lease=True), seam.mass.values > 0
        if not passing.any():
            warn(f'{source_of(deposit.holes)}: no hole passes "{text}". Its figures are 0, with no limits.')
        elif passing.sum() < _FEW_PASSING:
            warn(
                f"{source_of(deposit.holes)}: only {counted(int(passing.sum()), 'hole passes', 'holes pass')} "
                f'"{text}", too few for its limits to hold.'
            )
        shape = polygonal_parts(np.array([shapely.union_all(cells.polygons[cells.place[passing]])]))
        means = _above_cutoff(reserve, seam, estimator)
        tables.append(_table(reserve, Parts([text], shape), means, [int(passing.sum())]))
    return pd.concat(tables, ignore_index=True)


def _above_cutoff(reserve: ReserveModel, seam: Seam, estimator: Estimator) -> dict[str, Means]:
    """The amount is the tonnage or, without a density, the area."""
    measured, unknown = reserve.deposit.measured, Means(*np.full((4, 1), np.nan))
    means = {
        each.name: seam.mean_of(each, estimator)[:1] if len(each.holes) >= FEWEST_PLACES else unknown
        for each in seam.variables
    }
    if measured.density is not None:
        return means | {measured.tonnage: reserve.tonnage(seam, estimator)}
    share = estimator(seam.mass.holes, (seam.mass.values > 0) * 1.0, False)[0][:1]
    return means | {unused_name("passing_area", means): share.times(reserve.deposit.lease.area)}


def _spread(means: Means, some: np.ndarray, absent: float) -> Means:
    """The figures of the parts that have ground, among those that have none."""
    every = np.tile([[absent], [absent], [1.0], [0.0]], len(some))
    every[:, some] = means.estimate, means.variance, means.freedom, means.skew
    return Means(*every)


def adding_up(amounts: FloatArray, total: float) -> FloatArray:
    """Kriging can put a little less than nothing in barren ground. That is raised to 0, at the others' expense."""
    kept = amounts.clip(min=0)
    return kept * max(total, 0) / kept.sum() if kept.any() else kept


def _table(
    reserve: ReserveModel, parts: Parts, means: dict[str, Means], holes: Sequence[int] | np.ndarray
) -> gpd.GeoDataFrame:
    signed = {each.name for each in reserve.deposit.variables if each.values.min() < 0}
    numbers: FloatArray = np.empty((4, len(parts), len(means)))
    for at, (name, each) in enumerate(means.items()):
        floor = -np.inf if name in signed else 0
        numbers[:, :, at] = *np.maximum([each.estimate, *each.limits(reserve.level)], floor), each.variance
    shapes: GeometryArray = np.repeat(parts.shapes, len(means))
    columns = (
        np.repeat(np.array(parts.names, dtype=object), len(means)),
        np.tile(np.array(list(means), dtype=object), len(parts)),
        *numbers.reshape(4, -1),
        shapely.area(shapes),
        np.repeat(np.array(holes, dtype=int), len(means)),
    )
    return reserve.deposit.layer(dict(zip(COLUMNS, columns, strict=True)), shapes)


def as_layer(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A row for each part, with columns such as ``ash``, ``ash_lower`` and ``ash_upper``.

    ``precision`` is the half-width of the limits as a share of the estimate: of the tonnage if there is one, and
    else of the first variable.
    """
    keys = [name for name in ("seam", "name") if name in table]
    layer = table.drop_duplicates(keys)[[*keys, "area", "holes", "geometry"]].reset_index(drop=True)
    part, precisions = table.groupby(keys, sort=False).ngroup().to_numpy(), {}
    for variable, rows in table.set_axis(part).groupby("variable", sort=False):
        name = unused_name(str(variable), [*layer.columns, "precision"])
        layer[[name, f"{name}_lower", f"{name}_upper"]] = rows[["estimate", "lower", "upper"]]
        if "known" in rows and (rows["known"] < 1).any():
            layer[f"{name}_known"] = rows["known"]
        precisions[variable] = (rows["upper"] - rows["lower"]) / 2 / rows["estimate"].abs().replace(0, np.nan)
    names = list(precisions)
    return layer.assign(precision=precisions[names[-1 if str(names[-1]).startswith("tonnage") else 0]])
