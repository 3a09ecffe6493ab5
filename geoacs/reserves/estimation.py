"""`estimate`: from a table of holes to limits for each variable and for the tonnage."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import as_list, confidence, finite, one_of, positive, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, collect_warnings, counted, warn
from geoacs.core.memory import require_memory
from geoacs.core.origin import paths_of, set_origin, source_of
from geoacs.core.work import plain_algebra
from geoacs.options.reserves import RESERVES
from geoacs.reserves.bootstrap import DefaultSizes, Window
from geoacs.reserves.diagnostics import diagnose
from geoacs.reserves.holes.measurements import TooFewHolesError, Units
from geoacs.reserves.holes.reading import Inputs
from geoacs.reserves.holes.selection import passing
from geoacs.reserves.methods import (
    BLOCK,
    Method,
    Row,
    method_to_quote,
    methods_to_run,
    table_of,
    tonnage_rows,
)
from geoacs.reserves.model import ReserveModel
from geoacs.reserves.result import TABLES, Estimate, Workings
from geoacs.reserves.statement import checked_radii, classes_of, cutoff_table, panels_of, part_tables
from geoacs.reserves.variograms import Variograms
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import with_columns


@method(RESERVES)
def estimate(
    holes: gpd.GeoDataFrame,
    *,
    value: str | Sequence[str] | None = None,
    thickness: str | None = None,
    quality: str | Sequence[str] | None = None,
    boundary: gpd.GeoDataFrame | shapely.Geometry | None = None,
    density: float | str | None = None,
    thickness_unit: str | None = None,
    intervals: pd.DataFrame | None = None,
    where: str | Sequence[str] | None = None,
    by: str | None = None,
    surveys: pd.DataFrame | None = None,
    dip_from: str | None = None,
    seam_dip: Sequence[float] | None = None,
    absent: str | None = None,
    unfinished: str | None = None,
    id: str | None = None,
    depths: Sequence[str] | None = None,
    panels: gpd.GeoDataFrame | None = None,
    classes: float | Sequence[float] | None = None,
    cutoff: str | Sequence[str] | None = None,
    decluster: bool = False,
    methods: str | Sequence[str] | None = None,
    block: float | Sequence[float] | None = None,
    window: str = "square",
    aspect: float | None = None,
    azimuth: float = 0.0,
    replicates: int = 2000,
    limits: str = "bca",
    model: str = "spherical",
    psill: float | None = None,
    nugget: float | None = None,
    range: float | None = None,
    anisotropy: str | Sequence[float] | None = None,
    missing: Missing = None,
    detection_limit: str | None = None,
    level: float = 0.95,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Estimate:
    """Estimate a deposit's mean thickness, qualities and tonnage from boreholes, with confidence limits.

    Parameters
    ----------
    holes : GeoDataFrame
        One point for each borehole: its collar.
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
    cutoff : str or list of str, optional
        Tests such as ``"thickness>=0.7"`` or ``"overburden/thickness<=10"``, each of which gives figures with
        nothing at the holes that fail it.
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
    model : {"spherical", "exponential", "gaussian", "matern"}, default "spherical"
        The model of the fitted variograms.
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
    seed : int, optional
        The bootstraps' seed. By default one is drawn, and kept in the result.
    executor : concurrent.futures.Executor, optional
        Runs the block sizes side by side. The result is the same without it.

    Returns
    -------
    Estimate
        Its ``limits`` table has a confidence interval for each variable by each method, and
        ``limits.query("quote")`` gives the rows to report. To repeat the run, call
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
    given = dict(locals())
    with collect_warnings() as warnings, plain_algebra():
        inputs = Inputs(holes, given)
        check_cap("replicates", whole("replicates", replicates, least=50), "--replicates", "Choose fewer.")
        shared = {
            "variograms": Variograms.of(given),
            "decluster": decluster,
            "window": _window(window, aspect, azimuth),
            "block": as_list(block),
            "replicates": replicates,
            "bca": _choice("limits", limits) == "bca",
            "level": confidence(level),
            "seed": seed_or_fresh(seed),
            "executor": executor,
        }
        one_seam = partial(_of_one_seam, inputs, shared, checked_radii(as_list(classes)))
        seams = inputs.seams
        result = one_seam(seams[None]) if by is None else each_seam(one_seam, seams, by)
        inputs.account()
    return replace(result, warnings=tuple(warnings))


def _of_one_seam(
    inputs: Inputs,
    shared: Mapping[str, Any],
    radii: list[float],
    chosen_rows: BoolArray,
) -> Estimate:
    given, seam, bounded = inputs.options, inputs.seam(chosen_rows), inputs.boundary is not None
    deposit = seam.deposit
    reserve = ReserveModel(
        deposit=deposit,
        units=Units(deposit.crs, given["thickness_unit"]),
        panels=panels_of(given["panels"], deposit, bounded, inputs.accepted),
        classes=classes_of(radii, deposit),
        **shared,
    )
    passes = {each.text: passing(each, deposit, seam.assays) for each in inputs.cutoffs}
    wanted = as_list(given["methods"])
    chosen = methods_to_run(wanted, reserve)
    sizes = reserve.block_sizes if BLOCK in chosen else []
    bootstraps = sum(method.bootstraps(reserve) for method in chosen)
    _check_memory(reserve, bootstraps, deposit.measured.density is not None)

    statement = part_tables(reserve)
    rows, quoted = _rows(reserve, chosen), method_to_quote(chosen, reserve)
    large_blocks = [size for size in sizes if reserve.has_few_windows(size)]
    table = table_of(rows, quoted.name, large_blocks)
    if isinstance(given["block"], DefaultSizes) or not reserve.block:
        large_blocks = sorted(set(table.query("few_windows and quote")["block"]))
    diagnose(reserve, quoted.name, bootstraps > 0, large_blocks)

    names, fits = (
        [method.name for method in chosen],
        {each.name: reserve.fits[each.name] for each in deposit.reported},
    )
    # What the run chose for itself stays out of the keywords: asking for it would change the warnings.
    settled = {
        "methods": names if wanted else None,
        "block": sizes if reserve.block and sizes else None,
        "density": inputs.density,
    }
    overview = {
        "seam": None,
        "holes": len(deposit.variables[0].holes),
        "area": deposit.area,
        "undrilled": reserve.undrilled,
    }
    inputs.estimated.append(seam)
    return Estimate(
        limits=table,
        replicates={place: row["replicates"] for place, row in enumerate(rows) if "replicates" in row},
        variograms=pd.DataFrame([{"variable": name, **asdict(fit.best)} for name, fit in fits.items()]),
        area=deposit.area,
        **map_layers(reserve, sizes),
        **statement,
        cutoffs=cutoff_table(reserve, passes),
        undrilled=reserve.undrilled,
        units=reserve.units.names(),
        seams=pd.DataFrame([{**overview, "method": quoted.name, "reason": quoted.reason, "problem": None}]),
        options=RESERVES.record({**given, **settled}, boundary=bounded, methods=names, block=sizes),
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
            cutoffs={each.text: each.simple for each in inputs.cutoffs},
        ),
        inputs=paths_of(
            inputs.given_holes, *(given[name] for name in ("boundary", "intervals", "surveys", "panels"))
        ),
    )


def _choice(option: str, choice: str) -> str:
    return one_of(option, choice, RESERVES[option].choices)


def _window(shape: str, aspect: float | None, azimuth: float) -> Window:
    if _choice("window", shape) != "rectangle" and aspect is not None:
        raise GeoacsError(
            "Only a rectangle has a length and a width. Add --window rectangle, or leave out --aspect."
        )
    if shape == "rectangle":
        aspect = 2.0 if aspect is None else positive("aspect", aspect)
    return Window(0.0, shape, aspect or 1.0, finite("azimuth", azimuth))


def _rows(reserve: ReserveModel, methods: Sequence[Method]) -> list[Row]:
    """Every method's rows, by variable, and then those of the tonnage."""
    names, rows, tonnages = [variable.name for variable in reserve.deposit.reported], [], []
    if has_tonnage := reserve.deposit.measured.density is not None:
        reserve.units.warn_of_tonnage(source_of(reserve.deposit.holes, "the holes"))
        reserve.units.warn_of_density(reserve.deposit.measured.densities)
    for each in methods:
        own = list(each.rows(reserve))
        rows += [row for row in own if row["variable"] in names]
        if has_tonnage:
            tonnages += tonnage_rows(own, reserve, each.estimator(reserve) if each.estimator else None)
    return sorted(rows, key=lambda row: names.index(row["variable"])) + tonnages


def _check_memory(reserve: ReserveModel, per_variable: int, tonnage: bool) -> None:
    """The result keeps every replicate of every bootstrap, and making one takes a few more arrays as long."""
    variables = len(reserve.deposit.variables)
    if bootstraps := per_variable * (variables + tonnage):
        require_memory(
            8 * reserve.replicates * (bootstraps + 4 * variables + 2),
            f"Keeping {reserve.replicates:,} replicates of {counted(bootstraps, 'bootstrap')}",
            "Lower --replicates, or give fewer sizes with --block.",
        )


def map_layers(reserve: ReserveModel, sizes: list[float]) -> dict[str, Any]:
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


def _windows_layer(reserve: ReserveModel, sizes: list[float]) -> gpd.GeoDataFrame:
    """One replicate at the size nearest the first variable's range."""
    first = reserve.deposit.variables[0]
    if not sizes:
        return reserve.deposit.layer({"block": [], "holes": [], "used": []}, np.empty(0, dtype=object))
    bootstrap = reserve.block_bootstrap([first], reserve.nearest_range(first, sizes))
    window, (resampler, rng) = bootstrap.window, bootstrap.resampler()
    windows, begins, ends = resampler.one_replicate(rng)
    columns = {"block": window.size, "holes": np.diff(resampler.pool.starts)[windows], "used": ends - begins}
    return reserve.deposit.layer(columns, window.polygons(resampler.pool.centres[windows]))


def each_seam(estimate: Callable[[BoolArray], Estimate], seams: Mapping[Any, BoolArray], by: str) -> Estimate:
    """The seams' tables stacked, with a column ``seam``. One with too few holes does not stop the others."""
    done: dict[str, Estimate] = {}
    problems: dict[str, str] = {}
    for name, rows in seams.items():
        with collect_warnings(quietly=True) as heard:
            try:
                done[name] = estimate(rows)
            except TooFewHolesError as error:
                problems[name] = str(error)
            except GeoacsError as error:
                raise GeoacsError(f'Seam "{name}": {error}') from error
        if name in problems:
            warn(f'Seam "{name}" is left out. {problems[name]}')
        for message in heard if name in done else ():
            warn(f'Seam "{name}": {message}')
    if not done:
        name, problem = next(iter(problems.items()))
        raise GeoacsError(f'No seam in column "{by}" has enough holes. Seam "{name}": {problem}')

    starts = np.cumsum([0, *(len(each.limits) for each in done.values())])
    first, area = next(iter(done.values())), sum(each.area for each in done.values())
    overview = pd.DataFrame(
        [
            done[name].seams.iloc[0].to_dict() | {"seam": name}
            if name in done
            else {"seam": name, "problem": problems[name]}
            for name in seams
        ],
        columns=first.seams.columns,
    )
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
        seams=overview.astype({"holes": "Int64"}),
        workings=replace(first.workings, seams=done),
    )


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    named = []
    for name, table in tables.items():
        # The user's own column of this name may be the very one that names the seams.
        same = [own for own in table if str(own).lower() == "seam" and (table[own].astype(str) == name).all()]
        named.append(
            with_columns(table.drop(columns=same), {"seam": np.full(len(table), name, dtype=object)})
        )
    stacked = pd.concat(named, ignore_index=True)
    set_origin(stacked, like=named[0])
    return stacked[["seam", *stacked.columns.drop("seam")]]
