"""`build`: from a frame with predictions to strata and a sample."""

from collections.abc import Sequence
from concurrent.futures import Executor

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.arrays import IntArray
from geoacs.core.checks import seed_or_fresh
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, warn
from geoacs.core.origin import paths_of, source_of
from geoacs.kriging import Variogram
from geoacs.options.strata import BUILD
from geoacs.spatial.intake import Intake
from geoacs.strata.ospats.search import EXACT_UP_TO
from geoacs.strata.planning.choices import Choices
from geoacs.strata.planning.outlook import Outlook
from geoacs.strata.planning.predictions import predictions
from geoacs.strata.planning.selection import select
from geoacs.strata.planning.stage import Population, population
from geoacs.strata.planning.stratifying import stratify_groups
from geoacs.strata.planning.tables import group_table, sample_table, strata_table
from geoacs.strata.result import Strata, Workings
from geoacs.tables.account import note_column
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, with_columns, with_names
from geoacs.tables.groups import members_of
from geoacs.tables.ids import with_ids


@method(BUILD)
def build(
    frame: gpd.GeoDataFrame,
    *,
    strata: int,
    n: int | None = None,
    target_cv: float | None = None,
    pred: str | None = None,
    var: str | None = None,
    range: float | None = None,
    samples: gpd.GeoDataFrame | None = None,
    value: str | None = None,
    where: str | Sequence[str] | None = None,
    log: bool = False,
    trend: str | Sequence[str] | None = None,
    model: str | Variogram | None = None,
    psill: float | None = None,
    nugget: float | None = None,
    anisotropy: str | Sequence[float] | None = None,
    exact: bool = False,
    r2: float = 1.0,
    covariance: str = "geometric",
    allocation: str = "neyman",
    by: str | None = None,
    per_group: bool = False,
    cluster: str | None = None,
    size: str | None = None,
    take: int | None = None,
    cluster_strata: int | None = None,
    draw: str | None = None,
    spare: float | None = None,
    method: str = "ospats",
    id: str | None = None,
    missing: Missing = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Strata:
    """Stratify a frame by predictions and their errors, allocate a sample and draw it.

    OSPATS (de Gruijter, Minasny and McBratney 2015) finds the strata that minimise the expected variance
    of the estimated mean. With no predictions at all, the strata are compact and of equal size.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit: points, polygons or raster cells.
    strata : int
        H, the number of strata; with ``by``, in each group.
    n : int, optional
        The sample size, in rows of the frame: dwellings, or with ``size`` areas. Give this or ``target_cv``.
    target_cv : float, optional
        The coefficient of variation that the mean should reach, such as 0.02.
    pred : str, optional
        The column of ready predictions, in place of ``samples``. Without ``var`` they have no error.
    var : str, optional
        The column of their error variances. It needs ``range``.
    range : float, optional
        The practical range of the errors. With ``samples``, it is fitted if not given.
    samples : GeoDataFrame, optional
        A pilot sample to krige from. It needs ``value``.
    value : str, optional
        The pilot sample's column to krige.
    where : str or sequence of str, optional
        Tests that choose the pilot sample's rows, such as ``"year>=2020"``.
    log : bool, default False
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
    r2 : float, default 1
        R², the squared correlation of predictions and true values.
    covariance : {"geometric", "mean"}, default "geometric"
        The form of the covariance ``c_ij`` of two errors; see the notes.
    allocation : {"neyman", "proportional", "size-weighted"}, default "neyman"
        Makes ``n_h`` proportional to ``O_h``, to ``N_h``, or to ``N_h O_h``.
    by : str, optional
        A column of groups, such as provinces, to stratify apart.
    per_group : bool, default False
        Make ``target_cv`` hold in every group of ``by``.
    cluster : str, optional
        The column that names each dwelling's cluster, such as its census block. Clusters are then stratified
        and drawn in proportion to their size, and ``take`` dwellings are drawn in each.
    size : str, optional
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
    method : {"ospats", "cumrootf", "kmeans"}, default "ospats"
        How to make the strata. The other two are baselines: the cumulative √f rule on the predictions, and
        k-means on prediction and position.
    id : str, optional
        The column of ids that responses will carry. If none is obvious, ``unit_id`` numbers the rows.
    missing : number, str or sequence of them, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int, optional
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

    References
    ----------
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
    given = dict(locals())
    with collect_warnings() as warnings:
        intake = Intake.of_map(frame, "units", missing)
        frame, id = with_ids(intake.table, id)
        columns = {
            name: given[name] and find_column(frame, given[name], option=BUILD[name].flag)
            for name in ("by", "cluster", "size")
        }
        note_column(frame, id, "the id")
        frame = with_names(frame, columns["by"], columns["cluster"])
        choices, seed, source = Choices.of(given | columns), seed_or_fresh(seed), source_of(frame)
        _check_n(choices, choices.strata, len(frame), source)
        intake = Intake(frame, intake.codes)
        known = predictions(intake, samples, given, seed, executor)
        everyone = population(intake, known, id, choices)
        groups, units = _groups(everyone, choices, source), everyone.stage.units
        _check_n(choices, choices.strata * len(groups), len(everyone.rows), source, len(units))

        found = stratify_groups(units, groups, choices.strata, method if known.exist else "compact", executor)
        if known.exist and not (np.ptp(units.pred) or units.var.any()):
            warn("The predictions are all equal and have no error, so any strata are as good as any others.")
        outlook = Outlook(everyone, found, known, choices)
        design, places = select(everyone, found.labels, outlook.sample_sizes, choices, seed, executor)

        stratum = np.zeros(len(frame), dtype=int)
        stratum[everyone.rows] = found.labels[everyone.owner] + 1
        stratified = with_columns(known.frame, {"stratum": pd.arrays.IntegerArray(stratum, stratum == 0)})
        sample = sample_table(stratified, outlook, design, places)
        table, first = strata_table(outlook, sample), design.first_draws()
    return Strata(
        units=stratified,
        strata=table,
        sample=sample,
        gains=outlook.gains(),
        precision=outlook.precision(),
        groups=group_table(outlook, table),
        objective=float(found.objectives.sum() / units.weighted(np.ones(len(units))).sum())
        if known.exist
        else np.nan,
        exact=max(map(len, groups)) <= EXACT_UP_TO,
        predicted_variance=outlook.variance,
        efficiency=outlook.efficiency,
        kriged=known.kriged,
        options=BUILD.record(
            {**given, **columns, "strata": choices.strata, "id": given["id"] and id},
            n=int(outlook.sample_sizes.sum()) * choices.per_draw,
            range=known.range if known.kriged else range,
            draw=choices.draw,
            id=id,
        ),
        seed=seed,
        warnings=tuple(warnings),
        workings=Workings(outlook, design, places[: len(first)][first["spare"] == 0]),
        inputs=paths_of(frame, samples),
    )


def _check_n(choices: Choices, strata: int, rows: int, source: str, clusters: int | None = None) -> None:
    if (n := choices.n) is None:
        return
    take, draws = choices.per_draw, -(-n // choices.per_draw)
    asked = f"--n is {n:,}" + (f", which is {counted(draws, 'cluster')} of {take}" if choices.cluster else "")
    if draws < 2 * strata:
        raise GeoacsError(
            f"{asked}, but a variance needs two {choices.noun}s from each of {counted(strata, 'stratum', 'strata')}. "
            f"Choose --n of at least {2 * strata * take}, or fewer strata{', or a smaller --take' * (take > 1)}."
        )
    if n > rows:
        raise GeoacsError(
            f"{source}: --n is {n:,}, but only {rows:,} units can be drawn. Choose a smaller --n."
        )
    if clusters is not None and draws > clusters:
        raise GeoacsError(
            f"{source}: {asked}, but there are only {clusters:,} clusters. Choose a smaller --n, or a larger --take."
        )
    if clusters is not None and n % take:
        warn(
            f"--n {n:,} is no multiple of --take {take}, so {draws:,} clusters are drawn, "
            f"for {draws * take:,} dwellings."
        )


def _groups(everyone: Population, choices: Choices, source: str) -> list[IntArray]:
    sizes, names, strata = np.bincount(everyone.groups), everyone.group_names, choices.strata
    if (small := sizes < 2 * strata).any():
        where = "the frame has" if names is None else f'"{choices.by}" {listed(names[small])} has'
        what = f"{choices.noun}s" if choices.staged else "units with predictions"
        raise GeoacsError(
            f"{source}: {strata} strata need {2 * strata} {what}, but {where} only "
            f"{listed(sizes[small])}. Choose fewer strata{', or merge groups' if choices.by else ''}."
        )
    return members_of(everyone.groups)
