"""`blocks`: from a table of holes to a simulated block model and its resource statement."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.checks import (
    Column,
    Columns,
    Seed,
    as_list,
    confidence,
    one_of,
    positive,
    seed_or_fresh,
    whole,
)
from geoacs.core.errors import GeoacsError, collect_warnings, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.core.specification import Specification
from geoacs.core.work import plain_algebra
from geoacs.kriging import Variogram
from geoacs.kriging.blocks import lattice_in
from geoacs.kriging.fitting import VariogramOptions
from geoacs.options.blocks import BLOCKS
from geoacs.reserves.blockmodel.attributes import Attributes, CappedDrilling, by_column
from geoacs.reserves.blockmodel.ground import (
    FEWEST_NODES,
    Blocks,
    Ground,
    checked_grid,
    class_names,
    exclusions_of,
)
from geoacs.reserves.blockmodel.realisations import factors_of
from geoacs.reserves.blockmodel.realisations import realisations as simulated
from geoacs.reserves.blockmodel.result import BlockModel, Workings
from geoacs.reserves.blockmodel.seam import CONTAINED, SeamModel
from geoacs.reserves.blockmodel.statement import KEYS, MEASURED_AND_INDICATED, Tally, in_order, ratio
from geoacs.reserves.holes.deposit import Deposit, Parts
from geoacs.reserves.holes.reading import HolesOptions, SeamHoles
from geoacs.reserves.lines import find_lines
from geoacs.reserves.statement import checked_class_holes, checked_radii, panels_of
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import folded, unused_name, with_columns

_MOST_REALISATIONS = 10_000
_SCORE_SILLS = (0.2, 5.0)  # a variogram of normal scores has a sill of about 1


@dataclass(frozen=True, kw_only=True)
class BlocksOptions(Specification):
    """The options of `blocks`."""

    holes: HolesOptions
    variogram: VariogramOptions
    block_size: float
    realisations: int
    nodes: int | None
    transform: str
    classes: float | Sequence[float] | None
    class_holes: int
    top_cut: str | Sequence[str] | None
    grade_unit: str | Sequence[str] | None
    level: float

    def __post_init__(self) -> None:
        positive("block_size", self.block_size)
        whole("realisations", self.realisations, least=2, most=_MOST_REALISATIONS)
        whole("nodes", FEWEST_NODES if self.nodes is None else self.nodes, least=1, most=1000)
        one_of("transform", self.transform, BLOCKS["transform"].choices)
        checked_class_holes(self.class_holes, self.radii)
        confidence(self.level)
        replace(self.variogram, model=self.variogram.model or "spherical").require_sill()
        held = self.variogram.held
        sill = held.get("psill", 0) + held.get("nugget", 0)
        is_off = sill > _SCORE_SILLS[1] or (sill < _SCORE_SILLS[0] and held.keys() >= {"psill", "nugget"})
        if is_off and self.transform != "none":
            raise GeoacsError(
                f"--psill and --nugget give a sill of {sill:g}, but they are those of the normal scores, whose "
                "variance is 1. Divide them by the variance of the values, or give --transform none."
            )

    @property
    def radii(self) -> list[float]:
        return checked_radii(as_list(self.classes))

    @property
    def caps(self) -> dict[str, float]:
        """Each top-cut, by its column's folded name."""
        caps = {}
        for name, text in by_column(self.top_cut, self._grades, "--top-cut", "20").items():
            try:
                caps[name] = positive("top_cut", float(text.replace(",", ".")))
            except ValueError:
                raise GeoacsError(f'--top-cut is "{text}" for "{name}". Give a number above 0.') from None
        return caps

    @property
    def grade_units(self) -> dict[str, str]:
        units = by_column(self.grade_unit, self._grades, "--grade-unit", "g/t")
        if units and self.holes.density is None:
            raise GeoacsError(
                "--grade-unit turns a tonnage into contained metal. Give --thickness and --density."
            )
        return {name: one_of("grade_unit", unit.lower(), CONTAINED) for name, unit in units.items()}

    @property
    def _grades(self) -> list[str]:
        return [*as_list(self.holes.quality), *as_list(self.holes.value)]


@method(BLOCKS)
def blocks(
    boreholes: gpd.GeoDataFrame,
    *,
    block_size: float,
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
    exclude: gpd.GeoDataFrame | None = None,
    classes: float | Sequence[float] | None = None,
    class_holes: int = 1,
    cutoff: str | Sequence[str] | None = None,
    top_cut: str | Sequence[str] | None = None,
    grade_unit: str | Sequence[str] | None = None,
    realisations: int = 200,
    nodes: int | None = None,
    transform: str = "normal",
    model: str | Variogram | None = None,
    psill: float | None = None,
    nugget: float | None = None,
    range: float | None = None,
    anisotropy: str | Sequence[float] | None = None,
    missing: Missing = None,
    detection_limit: str | None = None,
    level: float = 0.95,
    seed: Seed = None,
    executor: Executor | None = None,
) -> BlockModel:
    """Simulate a deposit from its boreholes, and give its block model and its resource statement.

    Parameters
    ----------
    boreholes : GeoDataFrame
        One point for each hole.
    block_size : float
        The side of a mining block, in the unit of the coordinates, or in metres for longitude and latitude.
    value, thickness, quality, boundary, density, thickness_unit : optional
        What was measured and where, as in `estimate`.
    intervals, where, by, surveys, dip_from, seam_dip, absent, unfinished, id, depths : optional
        The drilling tables and their seams, as in `estimate`.
    assays, max_parting, parting, min_thickness, section : optional
        The working sections, as in `estimate`.
    surface : GeoDataFrame, optional
        The ground's elevations. A block's cover is then the ground above it less its simulated roof.
    panels : GeoDataFrame, optional
        Leases or panels. Each gets its part of every block that it cuts.
    exclude : GeoDataFrame, optional
        Ground that is not to be mined. It is left out of the statement, and listed by name.
    classes : list of float, optional
        The distances from a hole in the seam within which a block's middle is measured, indicated and inferred.
    class_holes : int, default 1
        The holes that a class needs within its radius.
    cutoff : str or list of str, optional
        Tests such as ``"thickness>=1.2 and ash<=40"``. Each acts on every block in every realisation.
    top_cut : str or list of str, optional
        Caps on assays, such as ``"au=20"``. They act before compositing.
    grade_unit : str or list of str, optional
        A quality's unit, such as ``"cu=%"``: one of %, ppm, g/t and ppb. Contained metal is then in t or kg.
    realisations : int, default 200
        The number of deposits to simulate.
    nodes : int, optional
        The nodes along a block's side. By default there are 4, or enough for 6 between neighbouring holes.
    transform : {"normal", "none"}, default "normal"
        Simulate normal scores, or the values as they are.
    model, psill, nugget, range : optional
        The variogram of the first variable's scores, with the rest of it fitted. With none of them, each
        realisation draws its variogram from those that the holes allow.
    anisotropy : pair of float, optional
        The longest range over the shortest, and its azimuth, to hold fixed.
    missing, detection_limit : optional
        The tables' codes, as in `estimate`.
    level : float, default 0.95
        The confidence level.
    seed : int or numpy.random.Generator, optional
        By default one is drawn, and kept in the result.
    executor : concurrent.futures.Executor, optional
        Runs groups of realisations side by side. The result is the same without it.

    Returns
    -------
    BlockModel
        Its ``statement`` has every seam, panel, class and cut-off, and its ``blocks`` are the model.

    Notes
    -----
    Each variable becomes normal scores, with declustering weights. A score is a regression on the earlier
    variables plus a Gaussian field of its own. A realisation draws the histogram, the variogram, the sill and the
    mean, simulates each field by circulant embedding, and conditions it by kriging. The nodes' values are then
    averaged into blocks, with qualities weighted by mass. An estimate is the mean over the realisations, and its
    limits are their percentiles. Those of an amount above a cut-off are up to a fifth wider.

    References
    ----------
    Dietrich, C. R. and Newsam, G. N. (1997). Fast and exact simulation of stationary Gaussian processes through
    circulant embedding of the covariance matrix. SIAM Journal on Scientific Computing 18, 1088–1107.

    Handcock, M. S. and Stein, M. L. (1993). A Bayesian analysis of kriging. Technometrics 35, 403–410.

    Examples
    --------
    >>> x, y = np.indices((4, 4)).reshape(2, -1) * 100.0
    >>> holes = gpd.GeoDataFrame({"seam": [2.0] * 16}, geometry=gpd.points_from_xy(x, y), crs=32637)
    >>> blocks(holes, thickness="seam", density=1.5, block_size=50).answer[["variable", "estimate"]]
      variable  estimate
    0  tonnage  480000.0
    1     area  160000.0
    2     seam       2.0
    """
    reading = HolesOptions(
        value=value, thickness=thickness, quality=quality, density=density, thickness_unit=thickness_unit,
        where=where, by=by, cutoff=cutoff, dip_from=dip_from, seam_dip=seam_dip, absent=absent,
        unfinished=unfinished, id=id, depths=depths, missing=missing, detection_limit=detection_limit,
        max_parting=max_parting, parting=parting, min_thickness=min_thickness, section=section,
    )  # fmt: skip
    variogram = VariogramOptions(model=model, psill=psill, nugget=nugget, range=range, anisotropy=anisotropy)
    options = BlocksOptions(
        holes=reading, variogram=variogram, block_size=block_size, realisations=realisations, nodes=nodes,
        transform=transform, classes=classes, class_holes=class_holes, top_cut=top_cut, grade_unit=grade_unit,
        level=level,
    )  # fmt: skip
    drilling = CappedDrilling(boreholes, reading, boundary, intervals, surveys, assays, surface, options.caps)
    seed = seed_or_fresh(seed)
    if realisations < (needed := math.ceil(2 / (1 - level) - 1 - 1e-9)):
        warn(
            f"{realisations} realisations are too few for limits at this level. Give --realisations {needed} or more."
        )
    if options.radii and block_size > 2 * options.radii[0]:
        warn(
            f"A block of {block_size:g} is wider than the circle of radius {options.radii[0]:g} round a hole. A whole "
            "block takes the class of its middle, so the tonnage of that class can be far out. Give a smaller "
            "--block-size, or take the classes from `geoacs reserves`."
        )
    with plain_algebra():
        models, problems = drilling.each_seam(
            partial(_modelled, drilling, options, panels, exclude, seed, executor)
        )
        return _result(models, problems, drilling, options, seed)


def _modelled(
    drilling: CappedDrilling,
    options: BlocksOptions,
    panels: gpd.GeoDataFrame | None,
    exclude: gpd.GeoDataFrame | None,
    seed: int,
    executor: Executor | None,
    seam: SeamHoles,
) -> SeamModel:
    """Everything that can be refused is checked before anything is simulated."""
    deposit, is_bounded, grade_units = seam.deposit, drilling.boundary is not None, options.grade_units
    source = source_of(deposit.holes, "the holes")
    if grade_units and drilling.units.names()["tonnage"] != "t":
        raise GeoacsError("--grade-unit needs a tonnage in metric tonnes. Give --thickness-unit.")
    _check_grades(deposit, grade_units, source)
    leases = panels_of(panels, deposit, is_bounded, drilling.accepted)
    ground = Ground.of(deposit.lease, leases, exclusions_of(exclude, deposit, drilling.accepted))
    attributes = Attributes(seam, drilling, options.transform != "none")
    variables, xy, count = attributes.simulated, attributes.xy, options.realisations
    grid_of = partial(ground.grid, nodes=options.nodes, spacing=deposit.spacing, is_bounded=is_bounded)
    grid = checked_grid(grid_of, float(options.block_size), deposit, len(variables), count)
    cells = Blocks.of(grid, ground)
    _warn_of_holes(attributes, source)

    factors = factors_of(xy, variables, options.variogram, source)
    # A seam's draws depend on its name, so that they stay when another seam is added or left out.
    name = next(name for name, rows in drilling.seams.items() if rows is seam.rows)
    values, distortions = simulated(
        xy, factors, grid, cells.numbers, count, [seed, zlib.crc32(name.encode())], executor
    )
    with_levels, in_air = attributes.with_levels(values, cells.centres, grid.size)
    model = SeamModel(
        attributes=attributes, factors=factors, ground=ground, blocks=cells, radii=options.radii,
        values=with_levels, in_air=in_air, class_holes=options.class_holes,
        grade_units=grade_units, level=options.level, distortions=distortions,
    )  # fmt: skip
    if model.thickness and (values[model.thickness] < 0).mean() > 0.01:
        warn(
            "With --transform none, blocks can have a negative thickness, and here some do. They count against the "
            "tonnage. Leave the option out."
        )
    model.warn_of_outcrop()
    model.warn_of_weak_figures()
    return model


def _check_grades(deposit: Deposit, grade_units: Mapping[str, str], source: str) -> None:
    """No rock holds more than its own mass of metal."""
    for grade in deposit.reported:
        if unit := grade_units.get(folded(grade.name)):
            factor, mass = CONTAINED[unit]
            whole_rock = round({"t": 1, "kg": 1000}[mass] / factor)
            if (most := grade.values.max()) > whole_rock * (1 + 1e-9):
                raise GeoacsError(
                    f'{source}: "{grade.name}" reaches {most:,.7g} in a hole, but a grade in {unit} is at most '
                    f"{whole_rock:,}. Correct --grade-unit, or the assays."
                )


def _warn_of_holes(attributes: Attributes, source: str) -> None:
    deposit, units, xy = attributes.deposit, attributes.drilling.units, attributes.xy
    deposit.warn_of_undrilled_ground()
    if deposit.measured.density is not None:
        units.warn_of_tonnage(source)
        units.warn_of_density(deposit.measured.densities)
    if (lines := find_lines(xy)) and lines.among(xy, lattice_in(deposit.lease, 4000)).blind > 0.5:
        warn(
            f"{source}: the holes lie on {lines.count} lines, and no variogram can see between them, so the limits may "
            "be too narrow. Compare the tonnage with that of `geoacs reserves`, or drill between the lines."
        )


def _result(
    models: Mapping[str, SeamModel],
    problems: Mapping[str, str],
    drilling: CappedDrilling,
    options: BlocksOptions,
    seed: int,
) -> BlockModel:
    first, has_seams = next(iter(models.values())), options.holes.by is not None
    quantities = max((each.quantities for each in models.values()), key=len)

    def stacked(table_of: Callable[[SeamModel], pd.DataFrame]) -> pd.DataFrame:
        return (
            _stacked({name: table_of(each) for name, each in models.items()})
            if has_seams
            else table_of(first)
        )

    def summed(tallies: Mapping[str, Tally]) -> Tally:
        if has_seams:
            return Tally.of_seams(tallies)
        return replace(tallies[""], keys=tallies[""].keys.assign(seam=None))

    tally = summed({name: each.statement for name, each in models.items()})
    statement = tally.table(quantities, options.level)
    statement["known"] = np.nan
    for grade in first.grades if options.radii else ():
        shares = ratio(*(tally.sums[name].mean(axis=1) for name in (f"known {grade.name}", "mass")))
        statement.loc[statement["variable"] == grade.name, "known"] = shares
    classes = class_names(options.radii)
    orders: dict[str, Sequence[str | None]] = {
        "cutoff": list(first.passes),
        "seam": list(models),
        "panel": list(dict.fromkeys(name for each in models.values() for name in each.ground.panels.names)),
        "class": [*classes[:2], MEASURED_AND_INDICATED, *classes[2:]],
    }
    statement = in_order(statement[[*KEYS, *statement.columns.drop(list(KEYS))]], orders)
    exclusions = pd.DataFrame(columns=["seam", "name", *statement.columns[3:-1]])
    if len(first.ground.exclusions):
        excluded = summed({name: each.exclusions for name, each in models.items()})
        exclusions = excluded.table(quantities, options.level)[exclusions.columns]

    names = dict.fromkeys(name for each in models.values() for name in each.values)
    seams = [
        {
            "seam": name or None,
            **(_sizes(models[name]) if name in models else {}),
            "problem": problems.get(name),
        }
        for name in drilling.seams
    ]
    return BlockModel(
        statement=statement[statement["class"] != MEASURED_AND_INDICATED].reset_index(drop=True),
        blocks=stacked(SeamModel.layer),
        chances=first.chances,
        realisations={
            name: np.vstack([_realisations(each, name) for each in models.values()]) for name in names
        },
        curves=stacked(SeamModel.curves),
        exclusions=exclusions,
        top_cuts=_top_cuts(models, drilling),
        contours=stacked(SeamModel.contours),
        validation=stacked(lambda each: each.validation),
        checks=stacked(SeamModel.checks),
        swaths=stacked(SeamModel.swaths),
        variograms=stacked(SeamModel.variograms),
        holes=stacked(lambda each: with_columns(each.deposit.holes, {"role": each.deposit.roles})),
        panels=stacked(lambda each: _outlines(each.deposit, each.ground.panels)),
        excluded=stacked(lambda each: _outlines(each.deposit, each.ground.exclusions)),
        seams=pd.DataFrame(seams, columns=["seam", "holes", "blocks", "nodes", "problem"]).convert_dtypes(),
        units=drilling.units.names(),
        options=BLOCKS.record(options.keywords()),
        seed=seed,
        workings=Workings(
            quantities=quantities,
            variables=[each.name for each in first.reported],
            levels={
                level: name for each in models.values() for level, name in each.attributes.levels.items()
            },
            columns={name: first.own_name(name) for name in KEYS[:3]},
            full_statement=statement,
            intervals={name: each.attributes.seam.notes for name, each in models.items()},
            centres=np.vstack([each.blocks.centres[each.counted] for each in models.values()]),
            block_size=options.block_size,
            crs=first.deposit.crs,
        ),
    )


def _sizes(model: SeamModel) -> dict[str, int]:
    count = int(model.counted.sum())
    return {"holes": len(model.attributes.xy), "blocks": count, "nodes": count * model.blocks.grid.nodes**2}


def _realisations(model: SeamModel, name: str) -> np.ndarray:
    """A seam may have too few floors to simulate, where another has enough."""
    values = (
        model.values[name] if name in model.values else np.full(model.in_seam.shape, np.nan, dtype=np.float32)
    )
    return values[model.counted]


def _outlines(deposit: Deposit, parts: Parts) -> gpd.GeoDataFrame:
    some = shapely.area(parts.shapes) > 0
    names = np.array([name or None for name in parts.names], dtype=object)
    return deposit.layer({"name": names[some], "area": shapely.area(parts.shapes[some])}, parts.shapes[some])


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The seams' tables, with a first column that names the seam, unless the user's own column does."""
    named = []
    for name, table in tables.items():
        same = [own for own in table if str(own).lower() == "seam" and (table[own].astype(str) == name).all()]
        named.append(table.drop(columns=same))
        named[-1].insert(0, unused_name("seam", named[-1].columns), name)
    return set_origin(pd.concat(named, ignore_index=True), like=named[0])


def _top_cuts(models: Mapping[str, SeamModel], drilling: CappedDrilling) -> pd.DataFrame:
    """What each cap takes from the holes' declustered metal."""
    rows = []
    with collect_warnings(quietly=True):
        uncut = replace(drilling, caps={}).each_seam(lambda seam: seam.deposit)[0] if drilling.caps else {}
    for name, deposit in ((name, uncut[name]) for name in models if name in uncut):
        for before, after in zip(deposit.reported, models[name].deposit.reported, strict=True):
            if (cap := drilling.caps.get(folded(before.name))) is not None:
                means = [each.mean(deposit.cells(each.holes).weights) for each in (before, after)]
                lowered = int(np.sum(~np.isclose(before.values, after.values, rtol=1e-12, atol=0)))
                rows.append(
                    (name or None, before.name, cap, lowered, 1 - means[1] / means[0] if means[0] else 0.0)
                )
    return pd.DataFrame(rows, columns=["seam", "variable", "cap", "holes", "removed"])
