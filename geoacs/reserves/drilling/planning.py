"""`drill`: from the holes that there are to the next ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import FloatArray
from geoacs.core.checks import Column, Columns, Seed, as_list, confidence, one_of, positive, whole
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.origin import source_of
from geoacs.core.specification import Specification
from geoacs.core.work import plain_algebra
from geoacs.kriging import Variogram
from geoacs.kriging.fitting import VariogramOptions
from geoacs.options.drill import DRILL
from geoacs.reserves.diagnostics import warn_of_undrilled_ground, warn_of_unused_model
from geoacs.reserves.drilling.forecast import MOST_NEW_HOLES, Forecast
from geoacs.reserves.drilling.result import UPGRADE, Campaign, Workings
from geoacs.reserves.drilling.upgrading import Upgrade
from geoacs.reserves.holes.deposit import Parts
from geoacs.reserves.holes.reading import Drilling, HolesOptions, SeamHoles
from geoacs.reserves.model import ReserveModel
from geoacs.reserves.statement import CLASSES, checked_class_holes, checked_radii, panels_of
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import with_columns

_FEWEST_ON_GRID, _MOST_ON_GRID = 4, 10**9
_ALL_BUT_SLIVERS = 0.99  # of the seam
_FAR_AHEAD = 3  # times the holes that there are


@dataclass(frozen=True, kw_only=True)
class DrillOptions(Specification):
    """The options of `drill`, which ask one question."""

    boreholes: HolesOptions
    variogram: VariogramOptions
    holes: int | None
    precision: float | None
    spacing: float | Sequence[float] | None
    upgrade: str | None
    classes: float | Sequence[float] | None
    class_holes: int
    level: float

    def __post_init__(self) -> None:
        self.variogram.require_sill()
        self._check_upgrade()
        places = self.holes is not None or self.upgrade is not None
        if places + (self.precision is not None) + bool(self.spacings) != 1:
            raise GeoacsError(
                "Give one of these: the number of new holes (--holes), the precision to reach (--precision), or grid "
                "spacings to compare (--spacing). A class to raise (--upgrade) stands alone, or with --holes."
            )
        if self.holes is not None:
            whole("holes", self.holes, most=MOST_NEW_HOLES)
        if self.precision is not None and positive("precision", self.precision) >= 1:
            raise GeoacsError(
                f"--precision is {self.precision:g}. Give a share between 0 and 1, such as 0.05 for ±5%."
            )

    def _check_upgrade(self) -> None:
        checked_class_holes(self.class_holes, radii := checked_radii(as_list(self.classes)))
        if self.upgrade is None:
            if radii:
                raise GeoacsError(
                    "--classes gives the radii for --upgrade. Add that, with the class to raise."
                )
            return
        one_of("upgrade", self.upgrade, CLASSES)
        if len(radii) <= CLASSES.index(self.upgrade):
            raise GeoacsError(
                f"--upgrade {self.upgrade} needs the radius of that class. Give --classes the radii of measured, "
                "indicated and inferred ground, such as 400,1200,4800."
            )

    @property
    def spacings(self) -> list[float]:
        """The spacings in order."""
        return sorted({positive("spacing", each) for each in as_list(self.spacing)})


@method(DRILL)
def drill(
    boreholes: gpd.GeoDataFrame,
    *,
    holes: int | None = None,
    precision: float | None = None,
    spacing: float | Sequence[float] | None = None,
    upgrade: str | None = None,
    classes: float | Sequence[float] | None = None,
    class_holes: int = 1,
    value: Columns | None = None,
    thickness: Column | None = None,
    quality: Columns | None = None,
    boundary: gpd.GeoDataFrame | shapely.Geometry | None = None,
    density: float | Column | None = None,
    thickness_unit: str | None = None,
    intervals: pd.DataFrame | None = None,
    where: str | Sequence[str] | None = None,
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
    model: str | Variogram = "spherical",
    psill: float | None = None,
    nugget: float | None = None,
    range: float | None = None,
    anisotropy: str | Sequence[float] | None = None,
    missing: Missing = None,
    detection_limit: str | None = None,
    level: float = 0.95,
    seed: Seed = None,
) -> Campaign:
    """Propose the next boreholes, or compare regular grids, by the precision that they would give the tonnage.

    Give one of ``holes``, ``precision`` and ``spacing``, or a class to ``upgrade``. With ``value``, the aim is the
    mean of its first column.

    Parameters
    ----------
    boreholes : GeoDataFrame
        One point for each hole that has been drilled.
    holes : int, optional
        The number of new holes to place, at most 1,000.
    precision : float, optional
        Place holes until half the width of the limits is this share of the estimate, such as 0.05.
    spacing : float or list of float, optional
        The spacings of square grids. Each is judged alone, without the holes that there are.
    upgrade : {"measured", "indicated", "inferred"}, optional
        Place each hole where it raises the most tonnage into this class, if it meets the seam. Without ``holes``,
        they are placed until 99% of the seam is in that class or a better one.
    classes, class_holes : optional
        The classes' radii and the holes that each needs, as in `estimate`.
    value, thickness, quality, boundary, density, thickness_unit : optional
        What was measured and where, as in `estimate`. Qualities do not change the plan.
    intervals, where, surveys, dip_from, seam_dip, absent, unfinished, id, depths : optional
        The drilling tables, as in `estimate`.
    assays, max_parting, parting, min_thickness, section, surface : optional
        The working sections, as in `estimate`.
    panels : GeoDataFrame, optional
        Panels whose precision is to be forecast too. New holes are still placed for the whole deposit.
    model, psill, nugget, range, anisotropy : optional
        What is known of the variogram, as in `estimate`.
    missing, detection_limit : optional
        The tables' codes, as in `estimate`.
    level : float, default 0.95
        The confidence level of every precision.
    seed : int or numpy.random.Generator, optional
        Accepted as in `estimate`, but nothing here is random.

    Returns
    -------
    Campaign
        Its ``holes`` are the proposed ones in order, and its ``spacings`` compare the grids.

    Notes
    -----
    A kriging variance depends on where the holes are, and not on what they find. A hole at x takes
    ``cov(e(x), e(deposit))² / var e(x)`` from the deposit's variance, where e is the kriging error. Each new hole
    goes where that is largest, on average over the variograms of the ``kriged`` method.

    References
    ----------
    Handcock, M. S. and Stein, M. L. (1993). A Bayesian analysis of kriging. Technometrics 35, 403–410.

    Examples
    --------
    The best place is in the gap that these holes leave.

    >>> x, y = np.array([0, 100, 200, 600, 700, 800] * 3), np.repeat([0, 100, 200], 6)
    >>> drilled = gpd.GeoDataFrame({"seam": 2 + np.sin(x + y)}, geometry=gpd.points_from_xy(x, y), crs=32637)
    >>> plan = drill(drilled, thickness="seam", holes=1, psill=1, nugget=0, range=400)
    >>> plan.holes[["x", "y"]].round(-2).to_numpy()
    array([[400., 100.]])
    """
    reading = HolesOptions(
        value=value, thickness=thickness, quality=quality, density=density, thickness_unit=thickness_unit,
        where=where, by=None, cutoff=None, dip_from=dip_from, seam_dip=seam_dip, absent=absent,
        unfinished=unfinished, id=id, depths=depths, missing=missing, detection_limit=detection_limit,
        max_parting=max_parting, parting=parting, min_thickness=min_thickness, section=section,
    )  # fmt: skip
    variogram = VariogramOptions(model=model, psill=psill, nugget=nugget, range=range, anisotropy=anisotropy)
    options = DrillOptions(
        boreholes=reading, variogram=variogram, holes=holes, precision=precision, spacing=spacing, upgrade=upgrade,
        classes=classes, class_holes=class_holes, level=level,
    )  # fmt: skip
    drilling = Drilling(boreholes, reading, boundary, intervals, surveys, assays, surface)
    with plain_algebra():
        return drilling.each_seam(partial(_planned, drilling, panels, options))[0][""]


def _planned(
    drilling: Drilling, panels: gpd.GeoDataFrame | None, options: DrillOptions, seam: SeamHoles
) -> Campaign:
    deposit, bounded = seam.deposit, drilling.boundary is not None
    reserve = ReserveModel(
        deposit=deposit, variograms=options.variogram, units=drilling.units, level=confidence(options.level),
        panels=panels_of(panels, deposit, bounded, drilling.accepted), classes=Parts.none(),
    )  # fmt: skip
    forecast = Forecast(reserve)
    now, grids = _precision_now(forecast), _grids(forecast, options.spacings)
    upgrade, raised = deposit.layer(dict.fromkeys(UPGRADE, ()), np.empty(0, dtype=object)), {}
    if options.upgrade is not None:
        new, upgrade, raised["upgraded"] = _upgrading(forecast, options.upgrade, options)
    else:
        new = [] if options.spacings else _new_holes(forecast, options.holes, options.precision, now[0])
    places = np.array([place for place, _ in new]).reshape(-1, 2)
    precisions = np.array([each for _, each in new])
    proposed = deposit.layer({"rank": np.arange(len(new)) + 1}, shapely.points(places))
    after = forecast.with_holes(places)[1:] if len(reserve.panels) and not options.spacings else np.nan
    of_panels = {"name": reserve.panels.names, "precision_now": now[1:], "precision": after}
    warn_of_undrilled_ground(reserve)
    warn_of_unused_model(reserve, "the forecast")
    subject = "the tonnage" if deposit.measured.thickness else f"the mean {forecast.variable.name}"
    return Campaign(
        precision_now=float(now[0]),
        holes=proposed.assign(x=proposed.geometry.x, y=proposed.geometry.y, precision=precisions, **raised),
        upgrade=upgrade,
        spacings=grids,
        panels=deposit.layer(of_panels, reserve.panels.shapes),
        drilled=with_columns(deposit.holes, {"role": deposit.roles}),
        deposit=deposit.layer({"area": [deposit.area]}, np.array([deposit.outline])),
        units=reserve.units.names(),
        options=DRILL.record(options.keywords(), boundary=bounded),
        workings=Workings(subject, reserve.lines, seam.notes, _amount_unit(reserve)),
    )


def _precision_now(forecast: Forecast) -> np.ndarray:
    variable, source = forecast.variable, source_of(forecast.reserve.deposit.holes, "the holes")
    if not forecast.quoted.variance[0]:
        raise GeoacsError(
            f'{source}: "{variable.name}" is the same in every hole, so nothing says what more holes would add. '
            "Give its variogram with --psill, --nugget and --range."
        )
    if not np.isfinite(now := forecast.precision(forecast.quoted))[0]:
        raise GeoacsError(
            f'{source}: the mean of "{variable.name}" is 0, and a precision is a share of it. Choose another --value.'
        )
    return now


def _new_holes(
    forecast: Forecast, count: int | None, target: float | None, now: float
) -> list[tuple[FloatArray, float]]:
    new: list[tuple[FloatArray, float]] = []
    if target is not None and now <= target:
        return new
    for place, precision in forecast.new_holes(count or MOST_NEW_HOLES):
        new.append((place, precision))
        if target is not None and precision <= target:
            break
    if target is not None and new[-1][1] > target:
        raise GeoacsError(
            f"--precision {target:g} is out of reach: {len(new):,} new holes would bring {now:.3g} down to "
            f"{new[-1][1]:.3g}. Ask for less, or compare dense grids with --spacing."
        )
    if len(new) > _FAR_AHEAD * (drilled := len(forecast.variable.holes)):
        warn(
            f"The forecast for {len(new):,} new holes rests on only {drilled:,}, which say little of short "
            "distances. Drill the first few, and then plan again."
        )
    return new


def _upgrading(
    forecast: Forecast, name: str, options: DrillOptions
) -> tuple[list[tuple[FloatArray, float]], gpd.GeoDataFrame, FloatArray]:
    """The new holes with their precisions, the class's ground, and the amount that is raised after each hole."""
    upgrade = Upgrade(forecast.reserve, name, checked_radii(as_list(options.classes)), options.class_holes)
    found: list[FloatArray] = []
    shares, enough = [upgrade.share_now], np.inf if options.holes else _ALL_BUT_SLIVERS
    for place, share in upgrade.new_holes():
        if len(found) == (options.holes or MOST_NEW_HOLES) or shares[-1] >= enough:
            break
        found.append(place)
        shares.append(share)
    if found and len(found) < (options.holes or 0):
        warn(f"No more can be made {name} after {counted(len(found), 'new hole')}, so no more are placed.")
    elif found and options.holes is None and shares[-1] < enough:
        warn(
            f"{counted(len(found), 'new hole makes', 'new holes make')} only {shares[-1]:.0%} of the seam {name} or "
            "better, and no more are placed. Check that --classes is in the unit of the map."
        )
    places, gained = np.reshape(found, (-1, 2)), np.subtract(shares[1:], shares[0])
    table = upgrade.table(places)
    raised = gained * table["amount"].iloc[1] / gained[-1] if gained.any() else gained
    return list(forecast.new_holes(len(places), places)) if found else [], table, raised


def _amount_unit(reserve: ReserveModel) -> str:
    """A class holds a tonnage; or a volume if there is no density; or an area if there is no thickness."""
    measured, units = reserve.deposit.measured, reserve.units.names()
    if measured.density is not None:
        return units["tonnage"]
    return units["density"].split(" per ")[1] if measured.thickness else units["area"]


def _grids(forecast: Forecast, spacings: Sequence[float]) -> pd.DataFrame:
    reserve, rows = forecast.reserve, []
    areas = shapely.area([reserve.deposit.lease, *reserve.panels.shapes])
    for spacing in spacings:
        if not _FEWEST_ON_GRID <= (count := areas[0] / spacing / spacing) <= _MOST_ON_GRID:
            raise GeoacsError(
                f"--spacing {spacing:g} puts {counted(round(min(count, 1e18)), 'hole')} in the deposit. Give "
                f"spacings in {reserve.units.names()['length']}: the holes are now about "
                f"{reserve.deposit.spacing:,.4g} apart."
            )
    for spacing in spacings:
        counts = np.round(areas / spacing**2).astype(int)
        for each in zip([None, *reserve.panels.names], counts, forecast.on_grid(spacing), strict=True):
            rows.append((spacing, *each))
    return pd.DataFrame(rows, columns=["spacing", "panel", "holes", "precision"])
