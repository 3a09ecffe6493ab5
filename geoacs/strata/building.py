"""`build`: from a frame with predictions to strata and a sample."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.checks import Column, Columns, Seed, as_list, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.kriging import Variogram
from geoacs.kriging.fitting import VariogramOptions
from geoacs.kriging.prediction import KrigingOptions
from geoacs.options.strata import BUILD
from geoacs.spatial.intake import Intake
from geoacs.strata.history import with_rotation
from geoacs.strata.ospats.search import EXACT_UP_TO
from geoacs.strata.planning.forecast import Forecast
from geoacs.strata.planning.population import Population, populations_of
from geoacs.strata.planning.predictions import WAYS, Predictions, predictions_of
from geoacs.strata.planning.selection import select
from geoacs.strata.planning.sizing import Sizing, check_floors, check_means, fixed_draws
from geoacs.strata.planning.specification import BuildSpecification, Draw, Predictor, SampleSize, one_or_list
from geoacs.strata.planning.stratification import stratify_groups
from geoacs.strata.result import Strata, Workings, group_table, sample_table, strata_table
from geoacs.tables.account import note_column
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, folded, with_columns, with_names
from geoacs.tables.groups import members_of
from geoacs.tables.ids import with_ids


@method(BUILD)
def build(
    frame: gpd.GeoDataFrame,
    *,
    strata: int,
    n: int | None = None,
    target_cv: float | Sequence[float] | None = None,
    sizes: pd.DataFrame | pd.Series | Mapping[Any, int] | None = None,
    pred: Columns | None = None,
    var: Columns | None = None,
    range: float | Sequence[float] | None = None,
    samples: gpd.GeoDataFrame | None = None,
    value: Columns | None = None,
    where: str | Sequence[str] | None = None,
    log: bool | Sequence[bool] = False,
    trend: str | Sequence[str] | None = None,
    model: str | Variogram | None = None,
    psill: float | None = None,
    nugget: float | None = None,
    anisotropy: str | Sequence[float] | None = None,
    exact: bool = False,
    r2: float | Sequence[float] = 1.0,
    covariance: str = "geometric",
    allocation: str = "neyman",
    by: Columns | None = None,
    per_group: bool = False,
    min_per_group: int | None = None,
    cost: Column | None = None,
    cluster_cost: float | None = None,
    prevalence: float | None = None,
    icc: float | None = None,
    response_rate: float | None = None,
    cluster: Column | None = None,
    size: Column | None = None,
    take: int | None = None,
    cluster_strata: int | None = None,
    draw: str | None = None,
    spare: float | None = None,
    rotation: int | None = None,
    method: str = "ospats",
    id: Column | None = None,
    missing: Missing = None,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Strata:
    """Stratify a frame by predictions and their errors, allocate a sample and draw it.

    OSPATS (de Gruijter, Minasny and McBratney 2015) finds the strata that minimise the expected variance
    of the estimated mean. With no predictions at all, the strata are compact and of equal size.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit: points, polygons or raster cells. For a country, give what `geoacs.read_points` gives.
    strata : int
        H, the number of strata; with ``by``, in each group.
    n : int, optional
        The sample size, in rows of the frame: dwellings, or with ``size`` areas. Give this, ``target_cv`` or
        ``sizes``.
    target_cv : float or sequence of float, optional
        The coefficient of variation that the mean should reach, such as 0.02; or one for each variable.
    sizes : DataFrame, Series or dict, optional
        Each group's own sample size: a table with the columns of ``by`` and a column ``n``, or a size by group.
    pred : str or Series, or a sequence of them, optional
        The column of ready predictions, in place of ``samples``. Without ``var`` they have no error. With several
        variables, ``var``, ``range``, ``r2`` and ``log`` take one value for all, or one for each.
    var : str or Series, or a sequence of them, optional
        The column of their error variances. It needs ``range``.
    range : float or sequence of float, optional
        The practical range of the errors. With ``samples``, it is fitted if not given.
    samples : GeoDataFrame, optional
        A pilot sample to krige from. It needs ``value``.
    value : str or Series, or a sequence of them, optional
        The pilot sample's columns to krige.
    where : str or sequence of str, optional
        Tests that choose the pilot sample's rows, such as ``"year>=2020"``.
    log : bool or sequence of bool, default False
        Krige the logarithm, as in `geoacs.krige`.
    trend : str or sequence of str, optional
        Columns of both inputs in which the mean is linear, as in `geoacs.krige`.
    model : str or Variogram, optional
        The variogram model, as in `geoacs.krige`; by default the best.
    psill : float, optional
        The variogram's partial sill. It is fitted if not given.
    nugget : float, optional
        The variogram's nugget. It is fitted if not given.
    anisotropy : str or pair of float, optional
        A ratio and an azimuth, or with ``samples`` ``"auto"``, as in `geoacs.krige`. ``d_ij`` follows it.
    exact : bool, default False
        Krige every unit from all the samples, without tiles.
    r2 : float or sequence of float, default 1
        R², the squared correlation of predictions and true values.
    covariance : {"geometric", "mean"}, default "geometric"
        The form of the covariance ``c_ij`` of two errors; see the notes.
    allocation : {"neyman", "proportional", "size-weighted", "sqrt"}, default "neyman"
        Makes ``n_h`` proportional to ``O_h``, to ``N_h``, or to ``N_h O_h``. ``"sqrt"`` makes each group's sample
        proportional to the square root of its size, with Neyman's rule inside it.
    by : str or Series, or a sequence of them, optional
        A column of groups, such as provinces, to stratify apart. Several columns are crossed.
    per_group : bool, default False
        Make ``target_cv`` hold in every group of ``by``.
    min_per_group : int, optional
        The least sample in each group of ``by``, counted as ``n`` is.
    cost : str or Series, optional
        The column with the cost of one interview in each row. Neyman's rule then divides by ``√c_h``.
    cluster_cost : float, optional
        The cost of reaching a cluster or area. Without ``cost``, an interview costs 1. It adds ``takes``.
    prevalence : float, optional
        A share to estimate, such as 0.2. It needs no pilot, and is a variable after any others.
    icc : float, optional
        The correlation of that share between two households of a cluster, for two stages.
    response_rate : float, optional
        The share of households that is expected to respond. ``n``, ``sizes``, ``min_per_group`` and the forecast
        then refer to the responses, and more units or clusters are drawn.
    cluster : str or Series, optional
        The column that names each dwelling's cluster, such as its census block. Clusters are then stratified
        and drawn in proportion to their size, and ``take`` dwellings are drawn in each.
    size : str or Series, optional
        For a frame of areas, the column with the number of households in each. Areas are drawn in proportion
        to it, and the crews draw the households.
    take : int, optional
        The number of dwellings to visit in each cluster or area. A smaller cluster gives all that it has.
    cluster_strata : int, optional
        The number of OSPATS strata to make inside each drawn cluster.
    draw : {"random", "spread"}, optional
        ``"spread"`` spreads the sample over the map, and within a cluster over the predictions. It is the
        default with ``cluster`` or ``size``, and ``"random"`` is the default without.
    spare : float, optional
        Also draw this share, such as 0.2, of ranked replacements in each stratum or cluster.
    rotation : int, optional
        G, the number of rotation groups. `next_round` retires one of them in each round.
    method : {"ospats", "cumrootf", "kmeans", "quick"}, default "ospats"
        How to make the strata. ``"quick"`` is OSPATS with a shorter search, and no ``gains``. The others are
        baselines: the cumulative √f rule on the predictions, and k-means on prediction and position.
    id : str or Series, optional
        The column of ids that responses will carry. If none is obvious, ``unit_id`` numbers the rows.
    missing : number, str or sequence of them, optional
        Codes that stand for no data, such as ``-9999``, or ``"rent=0"`` in one column. ``"none"`` says that
        what looks like one is real.
    seed : int or numpy.random.Generator, optional
        For the draw. The strata do not depend on it.
    executor : concurrent.futures.Executor, optional
        Runs the groups and the kriging tiles; by default they run here.

    Returns
    -------
    Strata
        The ``units`` with their strata, the table of ``strata``, the ``sample`` with its weights, and the
        predicted precision.

    Notes
    -----
    Unit i has prediction ``p_i`` and error variance ``v_i``. Two errors at distance ``d_ij`` have correlation
    ``ρ_ij = exp(−3 d_ij / range)``. The strata minimise the objective of de Gruijter et al. (2015)::

        c_ij  = √(v_i v_j) ρ_ij  ("geometric")    or    (v_i + v_j) ρ_ij / 2  ("mean")
        D²_ij = (p_i − p_j)² / R² + v_i + v_j − 2 c_ij
        O_h   = √(Σ D²_ij), over the pairs i < j in stratum h

        objective = Σ O_h / N

    Clusters of sizes ``M_i`` and ``M_j`` count ``M_i M_j`` times in that sum. A random draw of ``n_h`` from the
    ``N_h`` units of each stratum has::

        predicted_variance = Σ N_h² S_h² (1 / n_h − 1 / N_h) / N²

    With ready predictions ``S_h = O_h / N_h``. After kriging, ``S_h² = var_h(p) + c · mean_h(v)``, where ``c``
    is ``Σ (e² / σ) / Σ σ`` for the pilot's leave-one-out errors ``e`` and their stated variances ``σ²``.

    For several variables k, the strata minimise that objective with ``D² = Σ D²_k / (cv_k · mean_k)²``. The
    allocation is the cheapest that meets every target (Bethel 1989). The first variable orders a spread draw.

    References
    ----------
    Bethel, J. (1989). Sample allocation in multivariate surveys. Survey Methodology 15, 47–57.

    de Gruijter, J. J., Minasny, B. and McBratney, A. B. (2015). Optimizing stratification and allocation for
    design-based estimation of spatial means using predictions with error. Journal of Survey Statistics and
    Methodology 3, 19–42.

    Examples
    --------
    >>> street = gpd.GeoDataFrame({"rent": [1, 9, 2, 8, 1, 9], "v": 0.1},
    ...                           geometry=gpd.points_from_xy([0, 1, 2, 3, 4, 5], [0] * 6), crs=32639)
    >>> build(street, strata=2, n=4, pred="rent", var="v", range=2).units["stratum"].tolist()
    [1, 2, 1, 2, 1, 2]
    """
    intake = Intake.of_frame(frame, missing)
    frame, id_column = with_ids(intake.table, id)
    note_column(frame, id_column, "the id")
    groups = [find_column(frame, name, option="--by") for name in _names(by, frame)]
    cluster, size, cost = (
        name and find_column(frame, name, option=flag)
        for name, flag in ((cluster, "--cluster"), (size, "--size"), (cost, "--cost"))
    )
    n, take, cluster_strata, min_per_group = (
        None if count is None else whole(name, count)
        for name, count in (
            ("n", n),
            ("take", take),
            ("cluster_strata", cluster_strata),
            ("min_per_group", min_per_group),
        )
    )
    variogram = VariogramOptions(
        model=model, psill=psill, nugget=nugget, range=one_or_list(range), anisotropy=anisotropy
    )
    kriging = KrigingOptions(log=one_or_list(log), trend=trend, variogram=variogram, exact=exact)
    spec = BuildSpecification(
        predictor=Predictor(
            pred=one_or_list(_names(pred, frame)),
            var=one_or_list(_names(var, frame)),
            value=one_or_list(_names(value, samples)),
            where=where,
            kriging=kriging,
            r2=one_or_list(r2),
        ),
        strata=whole("strata", strata),
        by=one_or_list(list(dict.fromkeys(groups))),
        method=method,
        covariance=covariance,
        sample_size=SampleSize(
            n=n,
            target_cv=one_or_list(target_cv),
            per_group=per_group,
            allocation=allocation,
            min_per_group=min_per_group,
            cost=cost,
            cluster_cost=cluster_cost,
            prevalence=prevalence,
            icc=icc,
            response_rate=response_rate,
        ),
        draw=Draw(
            cluster=cluster,
            size=size,
            take=take,
            cluster_strata=cluster_strata,
            draw=draw,
            spare=spare,
            rotation=None if rotation is None else whole("rotation", rotation),
        ),
        id=id and id_column,
        missing=missing,
    )
    spec.sample_size.check_source(has_sizes=sizes is not None)
    intake = Intake(with_names(frame, *groups, cluster), intake.codes)
    return with_rotation(
        _plan(intake, samples, sizes, id_column, spec, seed_or_fresh(seed), executor), id_column
    )


def _names(given: Any, table: pd.DataFrame | None) -> list[Any]:
    """The columns that an option names. Commas part them, unless the table has a column with those commas."""
    names = as_list(given)
    if not all(isinstance(name, str) for name in names):
        return names
    parts = [part.strip() for name in names for part in name.split(",")]
    for column in getattr(table, "columns", ()) if len(parts) > 1 else ():
        if [folded(part.strip()) for part in str(column).split(",")] == [*map(folded, parts)]:
            return [column]
    return parts if isinstance(given, str) else names


def _plan(
    intake: Intake,
    samples: gpd.GeoDataFrame | None,
    sizes: Any,
    id: str,
    spec: BuildSpecification,
    seed: int,
    executor: Executor | None,
) -> Strata:
    """Predictions, then strata in each group, then an allocation over all the groups, then the draw."""
    frame, source = intake.table, source_of(intake.table)
    _check_n(spec, source, spec.strata, len(frame))
    targets, variables = spec.targets, predictions_of(intake, samples, spec, seed, executor)
    predictions, mapped = variables[0], [each for each in variables if each.exist and each.icc is None]
    if not predictions.exist and targets[0] is not None:
        raise GeoacsError(f"--target-cv needs a forecast. {WAYS}, or give --prevalence, or give --n instead.")
    if not mapped and spec.method != "ospats":
        raise GeoacsError(f"--method {spec.method} needs predictions. {WAYS}.")

    populations = populations_of(intake, variables, id, spec)
    population, shaping = populations[0], [each.stage.units for each in populations[: len(mapped) or 1]]
    groups, units = _groups(population, spec, source), shaping[0]
    _check_n(spec, source, spec.strata * len(groups), len(population.rows), len(units))
    check_floors(population, spec)
    fixed = None if sizes is None else fixed_draws(sizes, population, spec)
    if mapped and not any(np.ptp(each.pred) or each.var.any() for each in shaping):
        warn("The predictions are all equal and have no error, so any strata are as good as any others.")
    method, scales = spec.method if mapped else "compact", _scales(populations, mapped, spec)
    stratification = stratify_groups(shaping, scales, groups, spec.strata, method, executor)

    forecasts = [
        Forecast(own, stratification.of_variable(place if place < len(mapped) else 0), each, spec)
        for place, (own, each) in enumerate(zip(populations, variables, strict=True))
    ]
    sizing, forecast = Sizing(forecasts, spec, fixed), forecasts[0]
    allocation = sizing.allocation()
    design, places = select(population, stratification.labels, allocation, spec.draw, seed, executor)

    workings, stratum = Workings(spec, sizing, allocation, design, places), np.zeros(len(frame), dtype=int)
    stratum[population.rows] = stratification.labels[population.owner] + 1
    stratified = with_columns(predictions.frame, {"stratum": pd.arrays.IntegerArray(stratum, stratum == 0)})
    sample = sample_table(stratified, workings)
    strata, n = strata_table(workings, sample), int(allocation.sum()) * spec.draw.per_draw
    objective = float(stratification.objectives.sum() / units.weights.sum())
    range_ = spec.predictor.kriging.variogram.range
    range_ = one_or_list([each.range for each in mapped]) if predictions.kriged else range_
    return Strata(
        units=stratified,
        strata=strata,
        sample=sample,
        gains=forecast.gains(allocation),
        precision=sizing.precision(allocation),
        forecast=sizing.forecast(allocation),
        takes=sizing.takes(allocation),
        cost=float(sizing.costs @ allocation) if spec.sample_size.has_costs else None,
        groups=group_table(workings, strata),
        objective=objective if mapped else np.nan,
        exact=max(map(len, groups)) <= EXACT_UP_TO and method != "quick",
        predicted_variance=forecast.variance(allocation),
        efficiency=forecast.efficiency(allocation),
        kriged=predictions.kriged,
        options=BUILD.record(spec.keywords(), n=n, range=range_, draw=spec.draw.method, id=id),
        seed=seed,
        workings=workings,
    )


def _scales(populations: list[Population], mapped: list[Predictions], spec: BuildSpecification) -> FloatArray:
    """``cv_k · mean_k`` as groups × variables, with the means of wherever the targets hold."""
    groups = populations[0].groups
    if len(mapped) < 2:
        return np.ones((groups.max() + 1, 1))
    domains = groups if spec.sample_size.per_group else np.zeros_like(groups)
    means = np.column_stack(
        [
            own.stage.units.means(domains, own.stage.units.pred) * np.sqrt(each.r2)
            for own, each in zip(populations, mapped, strict=False)
        ]
    )
    check_means(means, [each.name for each in mapped], populations[0], spec)
    scales = np.abs(means) * [cv or 1 for cv in spec.targets[: len(mapped)]]
    return np.broadcast_to(scales, (groups.max() + 1, len(mapped)))


def _check_n(spec: BuildSpecification, source: str, strata: int, rows: int, clusters: int = 0) -> None:
    if (n := spec.sample_size.n) is None:
        return
    take, draws = spec.draw.per_draw, spec.draws(n)
    rate, wanted = spec.sample_size.response_rate or 1, math.ceil(round(n * (1 + spec.sample_size.loss), 9))
    stated = f"--n is {n:,}" + f", or {wanted:,} to draw at a --response-rate of {rate:g}" * (rate < 1)
    asked = stated + f", which is {counted(draws, 'cluster')} of {take}" * bool(spec.draw.cluster)
    if draws < 2 * strata:
        raise GeoacsError(
            f"{asked}, but a variance needs two {spec.draw.noun}s from each of {counted(strata, 'stratum', 'strata')}. "
            f"Choose --n of at least {2 * strata * take}, or fewer strata{', or a smaller --take' * (take > 1)}."
        )
    if wanted > rows:
        raise GeoacsError(f"{source}: {stated}, but only {rows:,} units can be drawn. Choose a smaller --n.")
    if clusters and draws > clusters:
        raise GeoacsError(
            f"{source}: {asked}, but there are only {clusters:,} clusters. Choose a smaller --n, or a larger --take."
        )
    if clusters and n % take and rate == 1:
        warn(
            f"--n {n:,} is no multiple of --take {take}, so {draws:,} clusters are drawn, "
            f"for {draws * take:,} dwellings."
        )


def _groups(population: Population, spec: BuildSpecification, source: str) -> list[IntArray]:
    sizes, names, strata = np.bincount(population.groups), population.group_names, spec.strata
    if (small := sizes < 2 * strata).any():
        where = "the frame has" if names is None else f'"{spec.by_name}" {listed(names[small])} has'
        what = f"{spec.draw.noun}s" if spec.draw.staged else "units with predictions"
        raise GeoacsError(
            f"{source}: {strata} strata need {2 * strata} {what}, but {where} only "
            f"{listed(sizes[small])}. Choose fewer strata{', or merge groups' if spec.by else ''}."
        )
    return members_of(population.groups)
