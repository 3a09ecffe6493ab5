"""`estimate`: from a table of holes to limits for each variable and for the tonnage."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.checks import Column, Columns, Seed, as_list, confidence, one_of, seed_or_fresh
from geoacs.core.origin import set_origin
from geoacs.core.specification import Specification
from geoacs.core.work import plain_algebra
from geoacs.kriging import Variogram
from geoacs.kriging.fitting import VariogramOptions
from geoacs.options.reserves import RESERVES
from geoacs.reserves.bootstrap import FEW_WINDOWS, BootstrapOptions, DefaultSizes
from geoacs.reserves.diagnostics import diagnose
from geoacs.reserves.holes.reading import Drilling, HolesOptions, SeamHoles
from geoacs.reserves.holes.selection import passing
from geoacs.reserves.methods import BLOCK, Evaluation, limits_by, method_to_quote, methods_to_run, table_of
from geoacs.reserves.result import TABLES, Estimate, Workings
from geoacs.reserves.statement import (
    checked_class_holes,
    checked_radii,
    classes_of,
    cutoff_table,
    panels_of,
    part_tables,
    with_known_shares,
)
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import with_columns


@dataclass(frozen=True, kw_only=True)
class EstimateOptions(Specification):
    """The options of `estimate`."""

    holes: HolesOptions
    variogram: VariogramOptions
    bootstrap: BootstrapOptions
    methods: str | Sequence[str] | None
    classes: float | Sequence[float] | None
    class_holes: int
    level: float

    def __post_init__(self) -> None:
        self.variogram.require_sill()
        for name in as_list(self.methods):
            one_of("methods", name, RESERVES["methods"].choices)


@method(RESERVES)
def estimate(
    holes: gpd.GeoDataFrame,
    *,
    value: Columns | None = None,
    thickness: Column | None = None,
    quality: Columns | None = None,
    boundary: gpd.GeoDataFrame | shapely.Geometry | None = None,
    density: float | Column | None = None,
    thickness_unit: str | None = None,
    intervals: pd.DataFrame | None = None,
    where: str | Sequence[str] | None = None,
    by: Column | None = None,
    assays: pd.DataFrame | None = None,
    max_parting: float | None = None,
    parting: str | Sequence[str] | None = None,
    min_thickness: float | None = None,
    section: str | None = None,
    surface: gpd.GeoDataFrame | None = None,
    surveys: pd.DataFrame | None = None,
    dip_from: str | None = None,
    seam_dip: Sequence[float] | None = None,
    absent: str | None = None,
    unfinished: str | None = None,
    id: str | None = None,
    depths: Sequence[Column] | None = None,
    panels: gpd.GeoDataFrame | None = None,
    classes: float | Sequence[float] | None = None,
    class_holes: int = 1,
    cutoff: str | Sequence[str] | None = None,
    decluster: bool = False,
    methods: str | Sequence[str] | None = None,
    block: float | Sequence[float] | None = None,
    window: str = "square",
    aspect: float | None = None,
    azimuth: float = 0.0,
    replicates: int = 2000,
    limits: str = "bca",
    model: str | Variogram = "spherical",
    psill: float | None = None,
    nugget: float | None = None,
    range: float | None = None,
    anisotropy: str | Sequence[float] | None = None,
    missing: Missing = None,
    detection_limit: str | None = None,
    level: float = 0.95,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Estimate:
    """Estimate a deposit's mean thickness, qualities and tonnage from boreholes, with confidence limits.

    Parameters
    ----------
    holes : GeoDataFrame
        One point for each borehole: its collar. A Series with a table's index can stand for a column's name.
    value : str or list of str, optional
        Columns to average as they are, such as grades. Give either this or ``thickness``.
    thickness : str, optional
        The column of a seam's thickness, where 0 is barren.
    quality : str or list of str, optional
        Columns to weight by the thickness, such as ash.
    boundary : GeoDataFrame or shapely geometry, optional
        The deposit's outline. By default it is the ground nearest to the holes that are not barren.
    density : float or str, optional
        Tonnes per cubic metre, or a column of them. It gives the tonnage: area × mean thickness × density.
    thickness_unit : {"m", "cm", "ft", "in"}, optional
        The unit of thicknesses and depths. The tonnage is then in metric tonnes, whatever the CRS's unit.
    intervals : DataFrame, optional
        A row for each depth interval: the hole's id, from, to, and any codes and assays. A hole's thickness is
        then the sum of its intervals, and its qualities are weighted by their lengths and densities.
    where : str or list of str, optional
        Tests that select the intervals or the holes, such as ``"seam=A"`` or ``"ash<=40"``. All must hold, but
        several values of one column are alternatives.
    by : str, optional
        The column that names the seams, each of which is estimated apart.
    assays : DataFrame, optional
        A second table of intervals, with the assays. They are cut against ``intervals``, and ``where`` can test them.
    max_parting : float, optional
        Selected intervals that are no farther apart than this make one working section, with the parting.
    parting : str or list of str, optional
        The values of a parting that has no assay of its own, such as ``"ash=85"``.
    min_thickness : float, optional
        Thinner sections are left out. A hole with none left is barren.
    section : {"thickest", "upper", "all"}, optional
        Which of a hole's sections count; by default the thickest. With none of ``max_parting``, ``min_thickness``
        and this, all the selected intervals are summed.
    surface : GeoDataFrame, optional
        The ground's elevation, for the cover: a raster as `read_frame` gives it, spot heights or contours.
        By default the collars give it.
    surveys : DataFrame, optional
        The holes' directions: id, depth, azimuth and dip. A hole with no survey follows the dip and azimuth of
        its collar, or else is vertical.
    dip_from : {"horizontal", "vertical"}, optional
        What those dips are measured from. By default it is the horizontal, but the vertical, with a warning,
        for small angles in a column that is named inclination.
    seam_dip : pair of float, optional
        The seam's dip and its direction, in degrees, for the vertical thickness in inclined holes. By default
        it comes from the seam's floor in the holes nearby, if the collars have elevations.
    absent : {"barren", "unmeasured"}, optional
        What a logged hole with no selected interval is. By default it is barren, with a warning.
    unfinished : {"whole", "unmeasured"}, optional
        What the thickness of a hole that ends in the seam is. By default there is a warning, and a hole is left
        out if its total depth is in the seam and it shows less of the seam than the holes nearby.
    id : str, optional
        The column of hole ids in these tables, if it is not obvious.
    depths : pair of str, optional
        The intervals' columns for from and to, if they are not obvious.
    panels : GeoDataFrame, optional
        Leases or mining panels, each to be block-kriged from all the holes.
    classes : list of float, optional
        The distances from a hole in the seam within which ground is measured, indicated and inferred.
    class_holes : int, default 1
        The number of holes in the seam that a class needs within its radius.
    cutoff : str or list of str, optional
        Tests such as ``"thickness>=0.7"`` or ``"overburden/thickness<=10"``, each of which gives figures with
        nothing at the holes that fail it. With ``intervals``, they can test a composite's ``roof``, ``floor``,
        ``cover`` and ``strip_ratio``, and a quality's assayed share, such as ``ash_assayed``.
    decluster : bool, default False
        Weight each hole by its cell's area in the bootstraps, as the other methods always do.
    methods : str or list of str, optional
        Any of ``"block"``, ``"decorrelated"``, ``"polygonal"``, ``"estimation"``, ``"kriged"`` and ``"lines"``;
        by default all that suit the holes.
    block : float or list of float, optional
        Block sizes for the block bootstrap, where 0 is the ordinary bootstrap. By default there are seven,
        from 0 to about twice the variogram's range.
    window : {"square", "circle", "rectangle"}, default "square"
        The shape of a block. The block size is its side, its diameter or its length.
    aspect : float, optional
        A rectangle's length over its width; 2 if not given.
    azimuth : float, default 0
        The direction of the window's length, in degrees clockwise from north.
    replicates : int, default 2000
        The number of bootstrap replicates.
    limits : {"bca", "percentile"}, default "bca"
        How the block bootstrap's limits are read from its replicates.
    model : {"spherical", "exponential", "gaussian", "matern"} or Variogram, default "spherical"
        The model of the fitted variograms; or the first variable's whole variogram, such as `krige` fits.
    psill, nugget, range : float, optional
        Parts of the first variable's variogram to hold fixed. With any of them, ``kriged`` uses that one model.
    anisotropy : "auto" or pair of float, optional
        The longest range over the shortest, and its azimuth; or ``"auto"`` to fit them. Without it the fitted
        variograms are isotropic, and ``kriged`` averages over every anisotropy.
    missing : float, str or list, optional
        Codes that mean not measured, such as -99; or ``"none"`` if values that look like codes are real.
        ``"ash=-1"`` gives codes for one column.
    detection_limit : {"half", "zero", "limit", "missing"}, optional
        What an entry such as ``"<0.01"`` stands for. Without it, such an entry is refused. With it, a negative
        assay such as -0.01 is read in the same way.
    level : float, default 0.95
        The confidence level.
    seed : int or numpy.random.Generator, optional
        The bootstraps' seed. By default one is drawn, and kept in the result.
    executor : concurrent.futures.Executor, optional
        Runs the block sizes side by side. The result is the same without it.

    Returns
    -------
    Estimate
        Its ``answer`` has the rows to report, and its ``limits`` table has a confidence interval for each
        variable by each method. To repeat the run, call
        ``estimate(holes, **result.options, seed=result.seed)``, with the same maps and tables.

    Notes
    -----
    Every method estimates the mean of a variable z as ``Σ w_i t_i z_i / Σ w_i t_i``. For a quality, ``t_i`` is
    the thickness in hole i; otherwise it is 1. The weight ``w_i`` is the share of the deposit that is nearest
    to the hole. In the bootstraps the weights are equal, unless ``decluster`` is true.

    - ``block`` (Tercan) resamples the holes in windows that are placed at random. Its limits are BCa
      (Efron 1987).
    - ``decorrelated`` (Tercan) resamples ``C^(-1/2) z``, where C is the holes' covariance, and multiplies each
      resample by ``C^(1/2)``. Its limits are percentiles.
    - ``polygonal`` (Tercan) has the variance ``Σ w_i² [2 γ̄(i, cell i) - γ̄(cell i, cell i)]``, where γ̄ is the
      mean semivariance.
    - ``estimation`` has the full estimation variance of geostatistics,
      ``2 Σ w_i γ̄(i, deposit) - γ̄(deposit, deposit) - ΣΣ w_i w_j γ_ij``.

    These two have the limits ``mean ± t √variance``, with ``4 + n / 5`` degrees of freedom for n holes.

    - ``kriged`` has the weights of ordinary block kriging instead, averaged over variograms by their restricted
      likelihood (Handcock and Stein 1993).
    - ``lines`` is for holes on ten lines or fewer. It has the same mean. Its variance is
      ``Σ W_j² × mean of (m_{j+1} - m_j)² / 4`` for the lines' weights W and means m, or kriging's if that is larger.

    For the tonnage, the last three estimate the thickness with its zeros over all the drilled ground. Their
    limits so carry the error of the deposit's outline.

    The variance of a panel or a class is scaled by how well its own holes are predicted from their neighbours, so
    its limits are wider where the ground varies more. A variogram that you give is taken to hold everywhere.

    References
    ----------
    Tercan, A. E. Construction of confidence limits for global reserve estimates by means of block bootstrap.
    In Turkish.

    Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American Statistical
    Association 82, 171–185.

    Handcock, M. S. and Stein, M. L. (1993). A Bayesian analysis of kriging. Technometrics 35, 403–410.

    Examples
    --------
    >>> import numpy as np
    >>> x, y = np.indices((4, 4)).reshape(2, -1) * 100.0
    >>> holes = gpd.GeoDataFrame({"seam": 2 + x / 100}, geometry=gpd.points_from_xy(x, y), crs=32637)
    >>> result = estimate(holes, thickness="seam", density=1.5, methods="estimation")
    >>> result.limits[["variable", "estimate"]]
      variable  estimate
    0     seam       3.5
    1  tonnage  840000.0
    """
    reading = HolesOptions(
        value=value, thickness=thickness, quality=quality, density=density, thickness_unit=thickness_unit,
        where=where, by=by, cutoff=cutoff, dip_from=dip_from, seam_dip=seam_dip, absent=absent,
        unfinished=unfinished, id=id, depths=depths, missing=missing, detection_limit=detection_limit,
        max_parting=max_parting, parting=parting, min_thickness=min_thickness, section=section,
    )  # fmt: skip
    variogram = VariogramOptions(model=model, psill=psill, nugget=nugget, range=range, anisotropy=anisotropy)
    bootstrap = BootstrapOptions(
        decluster=decluster, block=block, window=window, aspect=aspect, azimuth=azimuth, replicates=replicates,
        limits=limits,
    )  # fmt: skip
    options = EstimateOptions(
        holes=reading, variogram=variogram, bootstrap=bootstrap, methods=methods, classes=classes,
        class_holes=class_holes, level=level,
    )  # fmt: skip
    drilling = Drilling(holes, reading, boundary, intervals, surveys, assays, surface)
    least = checked_class_holes(class_holes, radii := checked_radii(as_list(classes)))
    level, seed = confidence(level), seed_or_fresh(seed)

    def of_seam(seam: SeamHoles) -> Estimate:
        reserve = Evaluation(
            deposit=seam.deposit, variograms=variogram, units=drilling.units, level=level,
            panels=panels_of(panels, seam.deposit, boundary is not None, drilling.accepted),
            classes=classes_of(radii, seam.deposit, least), bootstrap=bootstrap, seed=seed, executor=executor,
        )  # fmt: skip
        return _evaluated(reserve, seam, drilling, options)

    with plain_algebra():
        estimates, problems = drilling.each_seam(of_seam)
    return estimates[""] if by is None else _of_seams(list(drilling.seams), estimates, problems)


def _evaluated(
    reserve: Evaluation, seam: SeamHoles, drilling: Drilling, options: EstimateOptions
) -> Estimate:
    deposit, bootstrap, wanted = reserve.deposit, options.bootstrap, as_list(options.methods)
    passes = {each.text: passing(each, deposit, seam.assays) for each in drilling.cutoffs}
    methods = methods_to_run(wanted, reserve)
    sizes, sized = reserve.block_sizes if BLOCK in methods else [], as_list(bootstrap.block)
    limits, quoted = limits_by(methods, reserve), method_to_quote(methods, reserve)
    large = [size for size in sizes if bootstrap.window_of(size).area * FEW_WINDOWS > deposit.area]
    table, statement = table_of(limits, quoted.name, large), part_tables(reserve)
    radii = checked_radii(as_list(options.classes))
    statement["classes"] = with_known_shares(statement["classes"], reserve, radii, options.class_holes)
    if isinstance(bootstrap.block, DefaultSizes) or not sized:
        large = sorted(set(table.query("few_windows and quote")["block"]))
    replicates = {at: row["replicates"] for at, row in enumerate(limits) if "replicates" in row}
    diagnose(reserve, quoted.name, bool(replicates) and not bootstrap.decluster, large)

    names = [method.name for method in methods]
    fits = {each.name: reserve.fits[each.name] for each in deposit.reported}
    # What the run chose for itself stays out of the keywords: asking for it would change the warnings.
    asked = {"methods": names if wanted else None, "block": sizes if sized and sizes else None}
    bounded = drilling.boundary is not None
    holes = len(deposit.variables[0].holes)
    overview = {"seam": None, "holes": holes, "area": deposit.area, "undrilled": reserve.undrilled}
    return Estimate(
        limits=table,
        replicates=replicates,
        variograms=pd.DataFrame([{"variable": name, **asdict(fit.best)} for name, fit in fits.items()]),
        area=deposit.area,
        **_map_layers(reserve, sizes),
        **statement,
        cutoffs=cutoff_table(reserve, passes),
        undrilled=reserve.undrilled,
        units=reserve.units.names(),
        seams=pd.DataFrame([{**overview, "method": quoted.name, "reason": quoted.reason, "problem": None}]),
        options=RESERVES.record(options.keywords() | asked, boundary=bounded, methods=names, block=sizes),
        seed=reserve.seed,
        workings=Workings(
            fits=fits,
            thickness=deposit.measured.thickness,
            amount=None if deposit.measured.density is None else deposit.measured.tonnage,
            lines=reserve.lines,
            influence=reserve.influence,
            has_range=reserve.has_range,
            outline_counts=quoted.estimator is not None,
            intervals=seam.notes,
            cutoffs={each.text: each.simple for each in drilling.cutoffs},
        ),
    )


def _map_layers(reserve: Evaluation, sizes: list[float]) -> dict[str, Any]:
    """``holes``, ``cells``, ``deposit`` and ``windows``."""
    deposit, first = reserve.deposit, reserve.deposit.variables[0]
    cells = deposit.cells(first.holes)
    cell, weight = np.zeros(len(deposit.xy), dtype=int), np.zeros(len(deposit.xy))
    own = cells.place[first.place]
    twins = np.bincount(own)
    cell[first.rows], weight[first.rows] = own + 1, cells.weights[first.place] / twins[own]
    added = {"role": deposit.roles, "cell": pd.arrays.IntegerArray(cell, cell == 0), "weight": weight}
    of_cells = {"cell": np.arange(1, len(twins) + 1), "holes": twins, "area": cells.areas}
    return {
        "holes": with_columns(deposit.holes, added),
        "cells": deposit.layer({**of_cells, "value": np.bincount(cells.place, first.values)}, cells.polygons),
        "deposit": deposit.layer({"area": [deposit.area]}, np.array([deposit.outline])),
        "windows": _windows_layer(reserve, [size for size in sizes if size]),
    }


def _windows_layer(reserve: Evaluation, sizes: list[float]) -> gpd.GeoDataFrame:
    """One replicate at the size nearest the first variable's range."""
    first = reserve.deposit.variables[0]
    if not sizes:
        return reserve.deposit.layer({"block": [], "holes": [], "used": []}, np.empty(0, dtype=object))
    bootstrap = reserve.block_bootstrap([first], reserve.nearest_range(first, sizes))
    window, (resampler, rng) = bootstrap.window, bootstrap.resampler()
    windows, begins, ends = resampler.one_replicate(rng)
    columns = {"block": window.size, "holes": np.diff(resampler.pool.starts)[windows], "used": ends - begins}
    return reserve.deposit.layer(columns, window.polygons(resampler.pool.centres[windows]))


def _of_seams(seams: list[str], done: dict[str, Estimate], problems: dict[str, str]) -> Estimate:
    """The seams' tables stacked, with a column ``seam``."""
    starts = np.cumsum([0, *(len(each.limits) for each in done.values())])
    first, area = next(iter(done.values())), sum(each.area for each in done.values())
    known = {name: each.seams.iloc[0].to_dict() for name, each in done.items()}
    overview = [known.get(name, {}) | {"seam": name, "problem": problems.get(name)} for name in seams]
    return replace(
        first,
        **{table: _stacked({name: getattr(each, table) for name, each in done.items()}) for table in TABLES},
        replicates={
            int(start + row): replicates
            for start, each in zip(starts, done.values(), strict=False)
            for row, replicates in each.replicates.items()
        },
        area=area,
        undrilled=sum(each.undrilled * each.area for each in done.values()) / area,
        seams=pd.DataFrame(overview, columns=first.seams.columns).astype({"holes": "Int64"}),
        workings=replace(first.workings, seams=done),
    )


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    named = []
    for name, table in tables.items():
        # The user's own column of this name may be the very one that names the seams.
        same = [own for own in table if str(own).lower() == "seam" and (table[own].astype(str) == name).all()]
        seam = np.full(len(table), name, dtype=object)
        named.append(with_columns(table.drop(columns=same), {"seam": seam}))
    stacked = set_origin(pd.concat(named, ignore_index=True), like=named[0])
    return stacked[["seam", *stacked.columns.drop("seam")]]
