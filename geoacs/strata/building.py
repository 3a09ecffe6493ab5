"""`build`: from a frame with predictions to strata and a sample."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.caps import check_cap
from geoacs.core.checks import one_of, positive, seed_or_fresh, whole
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, source_of, warn
from geoacs.core.result import Result, paths_of
from geoacs.kriging import Kriged, Variogram
from geoacs.kriging.variogram import stretched
from geoacs.options.strata import BUILD
from geoacs.sampling import draws
from geoacs.sampling.allocation import Allocator
from geoacs.sampling.design import Design
from geoacs.spatial.areas import areas_of
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import coordinates, planar_crs
from geoacs.strata.ospats.grouping import stratify_groups
from geoacs.strata.ospats.objective import COVARIANCES, Units
from geoacs.strata.ospats.search import EXACT_UP_TO
from geoacs.strata.predictions import Predictions, predictions
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, with_columns
from geoacs.tables.groups import members_of
from geoacs.tables.ids import with_ids


@dataclass(frozen=True, eq=False)
class Workings:
    """What the strata were made from, and how the sample was drawn.

    Attributes
    ----------
    predictions : Predictions
        Each unit's prediction and error variance.
    design : Design
        The design, which the plan's file stores.
    """

    predictions: Predictions
    design: Design


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Strata(Result):
    """Strata, and a sample drawn from them.

    Attributes
    ----------
    units : GeoDataFrame
        The frame with each unit's ``stratum``, from 1; empty for a unit with no prediction.
    strata : DataFrame
        Each ``stratum`` with its ``size``, ``mean`` prediction, ``spread``, ``sample_size`` and ``weight``,
        and its ``group`` if ``by`` was given.
    sample : GeoDataFrame
        The units to visit, with their ``weight``, ``stratum_size`` and ``population_size``.
    gains : DataFrame
        The rough ``efficiency`` of neighbouring numbers of ``strata``.
    objective : float
        ``Σ O_h / N``, which the strata minimise.
    exact : bool
        Whether the objective is exact. It is approximate past 30,000 units in a group.
    predicted_variance : float
        The variance that the estimated mean is predicted to have.
    efficiency : float
        The predicted variance of a simple random sample of the same size, over ``predicted_variance``.
    kriged : Kriged or None
        The kriging, if it was done here.
    workings : Workings
        For geoacs's own reports and estimates. It may change in any release.
    """

    units: gpd.GeoDataFrame
    strata: pd.DataFrame
    sample: gpd.GeoDataFrame
    gains: pd.DataFrame
    objective: float
    exact: bool
    predicted_variance: float
    efficiency: float
    kriged: Kriged | None
    workings: Workings

    command = "strata build"

    @cached_property
    def areas(self) -> gpd.GeoDataFrame:
        """The ``strata`` table with the ground that each stratum covers."""
        labels = self.units["stratum"].fillna(0).to_numpy(dtype=int) - 1
        shapes = areas_of(self.units[labels >= 0], labels[labels >= 0])
        return gpd.GeoDataFrame(self.strata, geometry=shapes, crs=self.units.crs)

    def _figures(self) -> dict[str, Any]:
        names = ("objective", "exact", "predicted_variance", "efficiency", "strata", "gains")
        return {
            "population_size": int(self.strata["size"].sum()),
            "sample_size": len(self.sample),
            "unstratified": int(self.units["stratum"].isna().sum()),
            **{name: getattr(self, name) for name in names},
            "variogram": self.kriged and self.kriged.to_dict()["variogram"],
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"units": self.units, "strata": self.areas, "sample": self.sample, "gains": self.gains}
        return layers | self.workings.design.tables()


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
    id: str | None = None,
    missing: Missing = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Strata:
    """Stratify a frame by predictions and their errors, allocate a sample and draw it.

    OSPATS (de Gruijter, Minasny and McBratney 2015) finds the strata that minimise the expected variance
    of the estimated mean.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit: points, polygons or raster cells.
    strata : int
        H, the number of strata; with ``by``, in each group.
    n : int, optional
        The sample size. Give this or ``target_cv``.
    target_cv : float, optional
        The coefficient of variation that the mean should reach, such as 0.02.
    pred : str, optional
        The column of ready predictions. It needs ``var`` and ``range``. Give this or ``samples``.
    var : str, optional
        The column of their error variances.
    range : float, optional
        The practical range of the errors. With ``samples``, it is fitted if not given.
    samples : GeoDataFrame, optional
        A pilot sample to krige from. It needs ``value``.
    value : str, optional
        The pilot sample's column to krige.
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

        objective          = Σ O_h / N
        predicted_variance = Σ O_h² (1 / n_h − 1 / N_h) / N²

    A simple random sample of ``n_h`` is drawn from the ``N_h`` units of each stratum, with weight ``N_h / n_h``.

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
        frame = intake.table
        check_cap("strata", strata := whole("strata", strata), "--strata", "Choose fewer.")
        one_of("covariance", covariance, COVARIANCES)
        one_of("allocation", allocation, BUILD["allocation"].choices)
        if positive("r2", r2) > 1:
            raise GeoacsError(f"--r2 is {r2:g}, but a squared correlation is at most 1.")
        _check_effort(n, target_cv, strata, len(frame), source_of(frame))
        seed = seed_or_fresh(seed)
        frame, id = with_ids(frame, id)
        by = by and find_column(frame, by, option="--by")

        known = predictions(Intake(frame, intake.codes), samples, given, seed, executor)
        usable = _usable(known, id)
        xy = stretched(coordinates(frame.geometry[usable], planar_crs(frame)), *known.anisotropy)
        units = Units(
            xy - xy.min(axis=0), known.pred[usable] / np.sqrt(r2), known.var[usable], known.range, covariance
        )
        groups, names = _groups(
            Intake(frame[usable] if by else frame, intake.codes), int(usable.sum()), by, strata
        )
        _check_effort(n, target_cv, strata * len(groups), len(units), source_of(frame))

        found = stratify_groups(units, groups, strata, allocation, executor)
        labels, allocator = found.labels, found.allocator
        n = n or _n_for(allocator, target_cv, known.pred[usable].mean())
        table = _strata_table(allocator, n, labels, known.pred[usable], names)
        if not found.simple_random.objectives.any():
            warn("The predictions are all equal and have no error, so any strata are as good as any others.")

        stratum = np.zeros(len(frame), dtype=int)
        stratum[usable] = labels + 1
        stratified = with_columns(known.frame, {"stratum": pd.arrays.IntegerArray(stratum, ~usable)})
        sample, design = _draw(stratified, stratum, table, frame[id], seed)
    return Strata(
        units=stratified,
        strata=table,
        sample=sample,
        gains=found.gains(strata, n),
        objective=float(allocator.objectives.sum() / len(units)),
        exact=max(map(len, groups)) <= EXACT_UP_TO,
        predicted_variance=allocator.variance(n),
        efficiency=found.efficiency(n),
        kriged=known.kriged,
        options=BUILD.record(
            {**given, "strata": strata, "by": by, "id": given["id"] and id}, n=n, range=known.range, id=id
        ),
        seed=seed,
        warnings=tuple(warnings),
        workings=Workings(known, design),
        inputs=paths_of(frame, samples),
    )


def _draw(
    units: gpd.GeoDataFrame, stratum: IntArray, strata: pd.DataFrame, ids: pd.Series, seed: int
) -> tuple[gpd.GeoDataFrame, Design]:
    """The sample, in the frame's order, and its design. ``stratum`` is 0 for a unit that is in none."""
    sizes, sample_sizes = strata["size"].to_numpy(), strata["sample_size"].to_numpy()
    covered = np.flatnonzero(stratum)
    members = members_of(stratum[covered] - 1)
    drawn = covered[draws.stratified(members, sample_sizes, np.random.default_rng(seed))]
    design = Design.stratified(sizes, sample_sizes, ids.iloc[drawn])
    order = np.argsort(drawn)
    columns = {
        "weight": design.weights()[order],
        "stratum_size": sizes[stratum[drawn[order]] - 1],
        "population_size": np.full(len(drawn), len(covered)),
    }
    return with_columns(units.iloc[drawn[order]], columns), design


def _check_effort(n: int | None, target_cv: float | None, strata: int, size: int, source: str) -> None:
    if (n is None) == (target_cv is None):
        raise GeoacsError(
            "Give either the sample size (--n) or the precision that it should reach (--target-cv)."
        )
    if target_cv is not None and positive("target_cv", target_cv) >= 1:
        raise GeoacsError(f"--target-cv is {target_cv:g}. Give a share, such as 0.02 for 2%.")
    if n is not None and whole("n", n) < 2 * strata:
        raise GeoacsError(
            f"--n is {n}, but a variance needs two units from each of {counted(strata, 'stratum', 'strata')}. "
            f"Choose --n of at least {2 * strata}, or fewer strata."
        )
    if n is not None and n > size:
        raise GeoacsError(
            f"{source}: --n is {n:,}, but only {size:,} units can be drawn. Choose a smaller --n."
        )


def _usable(known: Predictions, id: str) -> BoolArray:
    shapes = known.frame.geometry.to_numpy()
    usable = ~(np.isnan(known.pred + known.var) | shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not usable.any():
        raise GeoacsError(
            f"{source_of(known.frame)}: no unit has both a prediction and a variance. Check both."
        )
    if not usable.all():
        warn(
            f"{counted(int(np.sum(~usable)), 'unit')} with no prediction, variance or place "
            f"({id} {listed(known.frame[id][~usable])}): kept in the output with no stratum. The sample and "
            "its estimates do not cover them."
        )
    return usable


def _groups(intake: Intake, size: int, by: str | None, strata: int) -> tuple[list[IntArray], pd.Index | None]:
    codes, names = (np.zeros(size, dtype=int), None) if by is None else intake.groups(by)
    if (small := np.bincount(codes) < 2 * strata).any():
        where = "the frame has" if names is None else f'"{by}" {listed(names[small])} has'
        raise GeoacsError(
            f"{source_of(intake.table)}: {strata} strata need {2 * strata} units with predictions, but {where} only "
            f"{listed(np.bincount(codes)[small])}. Choose fewer strata{', or merge groups' if by else ''}."
        )
    return members_of(codes), names


def _n_for(allocator: Allocator, target_cv: float | None, mean: float) -> int:
    assert target_cv is not None
    if mean == 0:
        raise GeoacsError(
            "The mean prediction is 0, so it has no coefficient of variation. Give --n instead."
        )
    return allocator.smallest_n((target_cv * mean) ** 2)


def _strata_table(
    allocator: Allocator, n: int, labels: IntArray, pred: FloatArray, groups: pd.Index | None
) -> pd.DataFrame:
    sizes, sample_sizes = allocator.sizes, allocator.sample_sizes(n)
    return pd.DataFrame(
        {
            "stratum": np.arange(1, len(sizes) + 1),
            **({} if groups is None else {"group": groups.repeat(len(sizes) // len(groups))}),
            "size": sizes,
            "mean": np.bincount(labels, pred) / sizes,
            "spread": allocator.objectives / sizes,
            "sample_size": sample_sizes,
            "weight": sizes / sample_sizes,
        }
    )
