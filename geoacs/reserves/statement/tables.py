"""The tables of panels, classes and cut-offs, which have a row for each name and variable."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray
from geoacs.core.errors import counted, warn
from geoacs.core.origin import source_of
from geoacs.kriging.fitting import FEWEST_PLACES
from geoacs.reserves.figures import Figures
from geoacs.reserves.job import Job
from geoacs.reserves.seam import Means, Seam
from geoacs.reserves.statement.parts import Parts
from geoacs.spatial.repair import polygonal_parts
from geoacs.tables.columns import unused_name

COLUMNS = ("name", "variable", "estimate", "lower", "upper", "variance", "area", "holes")
_FEW_PASSING = 5


def part_tables(job: Job) -> dict[str, gpd.GeoDataFrame]:
    """``panels`` and ``classes``, block-kriged from all the holes."""
    if not len(job.panels) + len(job.classes):
        return {name: _table(job, Parts.none(), {}, []) for name in ("panels", "classes")}
    ground, means = job.ground, job.trusted(job.kriged)
    found = {variable.name: job.seam.mean_of(variable, means) for variable in job.seam.variables}
    mass = job.seam.mass_in(means)
    tree, start, tables = shapely.STRtree(shapely.points(ground.xy[ground.drilled])), 1, {}
    for name, parts in (("panels", job.panels), ("classes", job.classes)):
        areas = shapely.area(parts.shapes)
        some = ~shapely.is_empty(parts.shapes)
        blocks = slice(start, start := start + int(some.sum()))
        figures = {variable: _spread(each[blocks], some, np.nan) for variable, each in found.items()}
        if ground.measured.density is not None:
            amounts = _spread(mass[blocks], some, 0).times(areas * job.tonnes)
            total = (
                mass.estimate[0] * job.lease_area * job.tonnes
                if name == "classes"
                else amounts.estimate.sum()
            )
            figures[ground.measured.tonnage] = _adding_up(amounts, total)
        holes = np.bincount(tree.query(parts.shapes, "intersects")[0], minlength=len(parts))
        tables[name] = _table(job, parts, figures, holes)
    return tables


def cutoff_table(job: Job, cutoffs: Mapping[str, BoolArray]) -> gpd.GeoDataFrame:
    """For each cut-off, the lease's figures with nothing at the holes that fail it."""
    if not cutoffs:
        return _table(job, Parts.none(), {}, [])
    ground, tables = job.ground, []
    means = job.trusted(job.kriged.of_lease() if job.can_krige else job.area_weighted)
    for text, passes in cutoffs.items():
        seam = job.seam.where(passes)
        cells, passing = ground.cells(seam.mass.holes, in_lease=True), seam.mass.values > 0
        if not passing.any():
            warn(f'{source_of(ground.holes)}: no hole passes "{text}". Its figures are 0, with no limits.')
        elif passing.sum() < _FEW_PASSING:
            warn(
                f"{source_of(ground.holes)}: only {counted(int(passing.sum()), 'hole passes', 'holes pass')} "
                f'"{text}", too few for its limits to hold.'
            )
        shape = polygonal_parts(np.array([shapely.union_all(cells.polygons[cells.place[passing]])]))
        parts = Parts([text], shape)
        tables.append(_table(job, parts, _above_cutoff(job, seam, means), [int(passing.sum())]))
    return pd.concat(tables, ignore_index=True)


def _above_cutoff(job: Job, seam: Seam, means: Means) -> dict[str, Figures]:
    """The amount is the tonnage or, without a density, the area."""
    measured, unknown = job.ground.measured, Figures(*np.full((4, 1), np.nan))
    figures = {
        each.name: seam.mean_of(each, means)[:1] if len(each.holes) >= FEWEST_PLACES else unknown
        for each in seam.variables
    }
    if measured.density is not None:
        return figures | {measured.tonnage: seam.mass_in(means)[:1].times(job.lease_area * job.tonnes)}
    share = means(seam.mass.holes, (seam.mass.values > 0) * 1.0, False)[0][:1]
    return figures | {unused_name("passing_area", figures): share.times(job.lease_area)}


def _spread(figures: Figures, some: np.ndarray, absent: float) -> Figures:
    """The figures of the parts that have ground, among those that have none."""
    every = np.tile([[absent], [absent], [1.0], [0.0]], len(some))
    every[:, some] = figures.estimate, figures.variance, figures.freedom, figures.skew
    return Figures(*every)


def _adding_up(amounts: Figures, total: float) -> Figures:
    """Kriging can put a little less than nothing in barren ground. That is raised to 0, at the others' expense."""
    kept = amounts.estimate.clip(min=0)
    return replace(amounts, estimate=kept * max(total, 0) / kept.sum() if kept.any() else kept)


def _table(
    job: Job, parts: Parts, figures: dict[str, Figures], holes: Sequence[int] | np.ndarray
) -> gpd.GeoDataFrame:
    signed = {each.name for each in job.ground.variables if each.values.min() < 0}
    numbers: FloatArray = np.empty((4, len(parts), len(figures)))
    for at, (name, each) in enumerate(figures.items()):
        floor = -np.inf if name in signed else 0
        numbers[:, :, at] = *np.maximum([each.estimate, *each.limits(job.level)], floor), each.variance
    shapes: GeometryArray = np.repeat(parts.shapes, len(figures))
    columns = (
        np.repeat(np.array(parts.names, dtype=object), len(figures)),
        np.tile(np.array(list(figures), dtype=object), len(parts)),
        *numbers.reshape(4, -1),
        shapely.area(shapes),
        np.repeat(np.array(holes, dtype=int), len(figures)),
    )
    return job.ground.layer(dict(zip(COLUMNS, columns, strict=True)), shapes)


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
        precisions[variable] = (rows["upper"] - rows["lower"]) / 2 / rows["estimate"].abs().replace(0, np.nan)
    names = list(precisions)
    return layer.assign(precision=precisions[names[-1 if str(names[-1]).startswith("tonnage") else 0]])
