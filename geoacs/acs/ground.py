"""Estimates for each unit or each hectare of the ground, when only a part of that ground can be reached."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.analysis import Analysis
from geoacs.acs.estimators import MURTHY
from geoacs.acs.limits import Limits
from geoacs.acs.population import Population
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import one_of
from geoacs.core.errors import GeoacsError
from geoacs.spatial.planes.projection import is_geographic, local_crs, to_planar
from geoacs.spatial.planes.scale import distortion, ground_areas

SQUARE_METRES = {"ha": 1e4, "km2": 1e6, "m2": 1.0, "acre": 4046.8564224}
_ALIKE = 0.02  # plots whose areas differ by no more than this share are of one size


class Ground(NamedTuple):
    """The ``size`` of the whole population and of each row's unit, and the units of the final sample by access."""

    size: float
    sizes: FloatArray
    searched: BoolArray
    inaccessible: BoolArray

    @classmethod
    def of(
        cls, population: Population, final: BoolArray, inaccessible: BoolArray, per: str | None
    ) -> "Ground":
        """The ground in units or, with ``per``, by its area."""
        sizes = np.ones(len(final)) if per is None else unit_areas(population, per)
        return cls(float(sizes.mean() * population.size), sizes, final & ~inaccessible, final & inaccessible)


def unit_areas(population: Population, per: str) -> FloatArray:
    """Each unit's area on the ground, in hectares or another of `SQUARE_METRES`."""
    unit, frame = SQUARE_METRES[one_of("per", per, tuple(SQUARE_METRES))], population.frame
    if frame.crs is None or not frame.crs.axis_info:
        raise GeoacsError(
            f"{population.source} has no CRS, so its area is not known. Give --crs, or leave out --per."
        )
    polygons = population.neighbourhood.polygons
    if is_geographic(frame):
        outlines = gpd.GeoSeries(shapely.segmentize(polygons, 0.01), crs=frame.crs)
        areas = to_planar(outlines, local_crs(frame)).area.to_numpy()
    else:
        is_off = distortion(frame.crs, frame.total_bounds)
        areas = ground_areas(polygons, frame.crs) if is_off else shapely.area(polygons)
        areas = areas * frame.crs.axis_info[0].unit_conversion_factor ** 2
    if population.is_partial and np.ptp(areas) > _ALIKE * areas.mean():
        raise GeoacsError(
            f"{population.source} holds only the plots visited, and they differ in area, so the area of the others "
            "is not known. Give a map of all units, or leave out --per."
        )
    return areas / unit


def over_ground(
    ground: Ground,
    analyse: Callable[[FloatArray], Analysis],
    values: FloatArray,
    sample: IntArray,
    table: pd.DataFrame,
    ours: Sequence[str],
    limits: Limits,
) -> tuple[pd.DataFrame, float]:
    """Each total of the ``table`` over the ground that can be reached, and that ground's size by the quoted line.

    With b the size of a unit if it is inaccessible and else 0, and A the size of all units::

        R = T(y) / (A - T(b))        v(R) = v(T(y + R b)) / (A - T(b))²

    That is the usual linear form of a ratio's variance. ``A - T(b)`` is kept within what the final sample proves.
    """
    analysis, names = analyse(values), table["estimator"].tolist()
    units = analysis.draws.population_size
    figures = table[["mean", "variance", "variance_rb", "lower", "upper"]].copy()
    reachable, quoted = np.full(len(names), ground.size), int(table["quote"].to_numpy().argmax())
    if ground.inaccessible.any():
        lost = ground.sizes * ground.inaccessible
        of_lost = analyse(lost).outcomes([*ours, "srs"], sample[None]).rows
        # For an estimator that another package added, the plainest of ours stands in.
        plainest = of_lost[MURTHY if analysis.progress else "srs"]
        reachable -= units * np.array(
            [of_lost.get(name.removesuffix("-ratio"), plainest)[0, 0] for name in names]
        )
        reachable = reachable.clip(ground.sizes @ ground.searched, ground.size - lost.sum())
        reachable[reachable <= 0] = np.nan
        ratio = np.nan_to_num(table["total"].iloc[quoted] / reachable[quoted])
        samples = analysis.outcomes(ours, sample[None])
        of_residuals = analyse(values + ratio * lost).outcomes(ours, sample[None])
        for place, name in enumerate(names):
            if name in ours:
                samples.rows[name][1:4] = of_residuals.rows[name][1:4]
                bounds = np.hstack(analysis.limits(samples, name, limits))
                figures.iloc[place, 1:] = np.r_[samples.rows[name][1:3, 0], bounds]
    scale = units / reachable
    return figures * np.column_stack([scale, scale**2, scale**2, scale, scale]), float(reachable[quoted])
