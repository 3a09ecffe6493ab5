"""`estimate`: from a table of holes to limits for each variable and for the tonnage."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import FloatArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list, check_map, confidence, finite, one_of, positive, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, source_of, warn
from geoacs.core.memory import require_memory
from geoacs.core.result import Result, paths_of
from geoacs.kriging.fitting import Fit
from geoacs.reserves.holes.assays import BELOW_LIMIT, Assays
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.variables import Measurements
from geoacs.reserves.layers import map_layers
from geoacs.reserves.methods import METHODS, Methods, Row
from geoacs.reserves.resampling.blocks import Ladder, ladder
from geoacs.reserves.resampling.decorrelated import MOST_HOLES
from geoacs.reserves.resampling.windows import SHAPES, Window
from geoacs.spatial.planes.projection import length_unit
from geoacs.tables.columns import unused_name

_MODELS = ("spherical", "exponential", "gaussian", "matern")
_COLUMNS = (
    *("variable", "method", "block", "estimate", "lower", "upper", "variance", "holes"),
    *("holes_per_window", "windows_per_replicate", "at_range"),
)
FEW_WINDOWS = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Result):
    """Confidence limits for a deposit.

    Attributes
    ----------
    limits : DataFrame
        A row for each ``variable``, ``method`` and ``block`` size: the ``estimate`` with its ``lower``
        and ``upper`` limits and ``variance``; the number of ``holes``, ``holes_per_window`` and
        ``windows_per_replicate``; ``at_range``, true for the block nearest the variogram's range;
        ``quote``, true in the rows to report; and ``few_windows``, true where fewer than six windows fit
        in the deposit, so that the limits are too narrow. Rows of the input at one place count as one hole.
    replicates : dict
        The bootstrap replicates behind each row of ``limits`` that has any, by its index.
    variograms : DataFrame
        The variogram of each variable.
    holes : GeoDataFrame
        The input with each hole's ``role`` and, for the first variable, its ``cell`` and its ``weight``.
    cells, deposit, windows : GeoDataFrame
        The first variable's polygons of influence, the deposit, and the windows of one replicate.
    area : float
        The deposit's area; on the ground, where the CRS's scale is off by over 2%.
    """

    limits: pd.DataFrame
    replicates: dict[int, FloatArray]
    variograms: pd.DataFrame
    holes: gpd.GeoDataFrame
    cells: gpd.GeoDataFrame
    deposit: gpd.GeoDataFrame
    windows: gpd.GeoDataFrame
    area: float
    _fits: dict[str, Fit]

    command = "reserves"

    def _figures(self) -> dict[str, Any]:
        roles = self.holes["role"].value_counts().to_dict()
        return {"area": self.area, "holes": roles, "limits": self.limits, "variograms": self.variograms}

    def _layers(self) -> dict[str, pd.DataFrame]:
        names = ("holes", "cells", "deposit", "windows", "limits", "variograms")
        return {name: getattr(self, name) for name in names if len(getattr(self, name))}


def estimate(
    holes: gpd.GeoDataFrame,
    *,
    value: str | Sequence[str] | None = None,
    thickness: str | None = None,
    quality: str | Sequence[str] | None = None,
    boundary: gpd.GeoDataFrame | shapely.Geometry | None = None,
    density: float | None = None,
    decluster: bool = False,
    methods: str | Sequence[str] | None = None,
    block: float | Sequence[float] | None = None,
    window: str = "square",
    aspect: float | None = None,
    azimuth: float = 0.0,
    replicates: int = 2000,
    limits: str = "bca",
    model: str = "spherical",
    missing: float | str | Sequence[float | str] | None = None,
    detection_limit: str | None = None,
    level: float = 0.95,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Estimate:
    """Estimate a deposit's mean thickness, qualities and tonnage from boreholes, with confidence limits.

    Parameters
    ----------
    holes
        One point for each borehole.
    value
        Columns to average as they are.
    thickness, quality
        Or a seam's thickness, where 0 is barren, and the qualities to weight by it.
    boundary
        The deposit's outline. By default it is the ground nearest to the holes that are not barren.
    density
        Gives the tonnage: area × mean thickness × density.
    decluster
        Weight each hole by its cell's area in the bootstraps, as the other two methods always do.
    methods
        Any of ``"block"``, ``"decorrelated"``, ``"polygonal"`` and ``"estimation"``; by default all.
    block
        Window sizes for the block bootstrap (Tercan); by default a ladder from 0 past the range.
    window, aspect, azimuth
        ``"square"``, ``"circle"`` or ``"rectangle"``; a rectangle's length over its width (2); and the
        direction of its length, in degrees clockwise from north.
    replicates, limits
        The number of bootstrap replicates, and ``"bca"`` or ``"percentile"`` limits from the block ones.
    model
        The variogram model: ``"spherical"``, ``"exponential"``, ``"gaussian"`` or ``"matern"``.
    missing
        Codes that mean not measured, such as -99; or ``"none"`` if values that look like codes are real.
    detection_limit
        What ``"<0.01"`` stands for: ``"half"``, ``"zero"``, ``"limit"`` or ``"missing"``.
    level, seed, executor
        The confidence level, the bootstraps' seed, and what runs the block sizes.

    Examples
    --------
    >>> x, y = np.indices((4, 4)).reshape(2, -1) * 100.0
    >>> holes = gpd.GeoDataFrame({"seam": 2 + x / 100}, geometry=gpd.points_from_xy(x, y), crs=32637)
    >>> result = estimate(holes, thickness="seam", density=1.5, methods="estimation")
    >>> result.limits[["variable", "estimate"]]
      variable  estimate
    0     seam       3.5
    1  tonnage  840000.0
    """
    with collect_warnings() as warnings:
        check_map(holes, "holes")
        check_cap("replicates", whole("replicates", replicates, least=50), "--replicates", "Choose fewer.")
        shape = _window(window, aspect, azimuth)
        if detection_limit is not None:
            one_of("detection_limit", detection_limit, BELOW_LIMIT)
        if density is not None and positive("density", density) and thickness is None:
            raise GeoacsError(
                "A tonnage is area × thickness × density. Name the seam's column with --thickness."
            )

        if isinstance(boundary, shapely.Geometry):
            boundary = gpd.GeoDataFrame(geometry=[boundary], crs=holes.crs)
        assays = Assays(holes, [str(code) for code in as_list(missing)], detection_limit)
        measured = Measurements.read(assays, as_list(value), thickness, as_list(quality))
        accepted = "none" in (str(code).strip().casefold() for code in as_list(missing))
        ground = Ground.of(holes, measured, boundary, accepted)
        one_of("model", model, _MODELS)
        bca = one_of("limits", limits, ("bca", "percentile")) == "bca"
        job = Methods(ground, model, decluster, replicates, confidence(level), bca, seed_or_fresh(seed))
        chosen = _chosen(as_list(methods), ground)
        sizes = _sizes(as_list(block), job) if "block" in chosen else []
        _check_memory(job, chosen, sizes, density is not None)

        rows = list(job.block(shape, sizes, executor))
        rows += [getattr(job, name)(v) for name in chosen if name != "block" for v in ground.variables]
        names = [variable.name for variable in ground.variables]
        rows.sort(key=lambda row: names.index(row["variable"]))
        if density is not None:
            rows += _tonnage(rows, names, ground, density)
        table = pd.DataFrame(rows, columns=_COLUMNS).astype({"block": float})
        table["quote"] = table["method"].eq(chosen[-1]) & (table["at_range"] | (chosen[-1] != "block"))
        large = [size for size in sizes if replace(shape, size=size).area * FEW_WINDOWS > ground.deposit.area]
        table["few_windows"] = table["block"].isin(large)
        if isinstance(block, Ladder) or not as_list(block):
            large = sorted(set(table.query("few_windows and quote")["block"]))
        _warn_of_doubts(job, chosen, large)
        layers = map_layers(job, shape, sizes)
    return Estimate(
        limits=table,
        replicates={place: row["replicates"] for place, row in enumerate(rows) if "replicates" in row},
        variograms=pd.DataFrame([{"variable": name, **asdict(fit.best)} for name, fit in job.fits.items()]),
        area=ground.area,
        **layers,
        options={
            **{"value": value, "thickness": thickness, "quality": quality, "boundary": boundary is not None},
            **{
                "density": density,
                "decluster": decluster,
                "methods": chosen,
                "block": sizes,
                "window": window,
            },
            **{
                "aspect": aspect,
                "azimuth": azimuth,
                "replicates": replicates,
                "limits": limits,
                "model": model,
            },
            **{"missing": missing, "detection_limit": detection_limit, "level": level},
        },
        seed=job.seed,
        warnings=tuple(warnings),
        _fits=job.fits,
        inputs=paths_of(holes, boundary),
    )


def _window(shape: str, aspect: float | None, azimuth: float) -> Window:
    if one_of("window", shape, SHAPES) != "rectangle" and aspect is not None:
        raise GeoacsError("--aspect is the length of a rectangle over its width. Add --window rectangle.")
    if shape == "rectangle":
        aspect = 2.0 if aspect is None else positive("aspect", aspect)
    return Window(0.0, shape, aspect or 1.0, finite("azimuth", azimuth))


def _chosen(wanted: list[str], ground: Ground) -> list[str]:
    """The methods to run, with the one to quote last."""
    chosen = {one_of("method", name, METHODS) for name in wanted or METHODS}
    if "decorrelated" in chosen and (count := max(len(v.holes) for v in ground.variables)) > MOST_HOLES:
        problem = (
            f"The decorrelated method holds a dense matrix, for at most {MOST_HOLES:,} holes, not {count:,}"
        )
        if wanted:
            raise GeoacsError(f"{problem}. Leave it out of --methods.")
        warn(f"{problem}: it is left out.")
        chosen.remove("decorrelated")
    return [name for name in METHODS if name in chosen]


def _sizes(wanted: list[float], job: Methods) -> list[float]:
    ground, first = job.ground, job.ground.variables[0]
    if not wanted:
        return list(ladder(job.range_of(first.name), ground.spacing, ground.extent))
    sizes = sorted({positive("block", size, or_zero=True) for size in wanted})
    if sizes[-1] > ground.extent:
        raise GeoacsError(
            f"A block of {sizes[-1]:g} is larger than the deposit, which is {ground.extent:,.0f} "
            f"{length_unit(ground.crs)} across. Choose smaller blocks, or leave out --block for a ladder."
        )
    return sizes


def _check_memory(job: Methods, chosen: list[str], sizes: list[float], tonnage: bool) -> None:
    """The result keeps every replicate of every bootstrap, and making one takes a few more arrays as long."""
    variables = len(job.ground.variables)
    if bootstraps := (len(sizes) + ("decorrelated" in chosen)) * (variables + tonnage):
        require_memory(
            8 * job.replicates * (bootstraps + 4 * variables + 2),
            f"Keeping {job.replicates:,} replicates of {counted(bootstraps, 'bootstrap')}",
            "Choose fewer --replicates, or fewer sizes with --block.",
        )


def _tonnage(rows: list[Row], names: list[str], ground: Ground, density: float) -> list[Row]:
    if ground.crs is None:
        warn(
            f"{source_of(ground.holes, 'the holes')} has no CRS, so for the tonnage metres are assumed. If the "
            "coordinates are in feet or degrees, it is wrong. Set the CRS with --crs."
        )
    elif (unit := length_unit(ground.crs)) != "m":
        unit = ground.crs.axis_info[0].unit_name if unit == "map units" else unit
        warn(
            f"The area is in square {unit}: the tonnage needs thickness in {unit} and density per cubic {unit}."
        )
    scale, name = ground.area * density, unused_name("tonnage", names)
    scaled = ("estimate", "lower", "upper", "replicates")
    return [
        row
        | {key: row[key] * scale for key in scaled if key in row}
        | {"variable": name, "variance": row["variance"] * scale**2}
        for row in rows
        if row["variable"] == names[0]
    ]


def _warn_of_doubts(job: Methods, chosen: list[str], large: list[float]) -> None:
    job.ground.warn_of_undrilled_ground()
    for variable in job.ground.variables:
        even = np.ones(len(variable.holes))
        plain, weighted = variable.mean(even), variable.mean(job.areas(variable))
        error = variable.linearised(even).std(ddof=1) / np.sqrt(len(even))
        if not np.ptp(variable.values):
            warn(f'"{variable.name}" is the same in every hole, so its limits have no width.')
        elif not job.decluster and abs(weighted - plain) > error and chosen[0] in ("block", "decorrelated"):
            warn(
                f'The holes are unevenly spread: weighting them by area moves the mean of "{variable.name}" from '
                f"{plain:.5g} to {weighted:.5g}, by {abs(weighted - plain) / error:.1f} standard errors. The "
                "bootstrap limits ignore that: add --decluster."
            )
    if large:
        warn(
            f"Fewer than {FEW_WINDOWS} windows of size {listed(f'{size:g}' for size in large)} fit in the "
            "deposit. Replicates then resemble each other, and those limits shrink for that reason alone. "
            "Choose smaller sizes with --block."
        )
