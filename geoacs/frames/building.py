"""`make_areas`: from a population map to a frame of areas that one crew can list."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.checks import positive
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.core.result import Result
from geoacs.core.specification import Specification
from geoacs.frames.cells import Cells, ground_of_cells
from geoacs.frames.ground import Ground, ground_of_blocks, ground_of_points
from geoacs.frames.partition import Sizes, partition
from geoacs.options.frame import FRAME
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.antimeridian import turned
from geoacs.spatial.planes.projection import align, is_geographic
from geoacs.spatial.planes.scale import degrees_per_unit
from geoacs.spatial.points import OUTSIDE
from geoacs.spatial.repair import are_points, geometries, named_rows, repaired, valid_polygons
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.columns import cited, quoted, with_columns

FITS = WITHIN, TOO_SMALL, TOO_LARGE = "within the sizes", "too small", "too large"
_NO_DISTRICT, _NO_PEOPLE = "outside every district", "on ground where nobody lives"
_OVERLAP = 0.01  # of the smaller district: less is only a border that was drawn twice


@dataclass(frozen=True, kw_only=True)
class FrameSpecification(Specification):
    """The options of `make_areas`."""

    min_size: float
    max_size: float
    size: str | None
    household_size: float | None
    missing: Missing

    def sizes(self) -> Sizes:
        """The limits, checked."""
        least, most = positive("min_size", self.min_size), positive("max_size", self.max_size)
        if least > most:
            raise GeoacsError(f"--min-size is {least:g}, which is above --max-size, {most:g}. Swap them.")
        return Sizes(least, most)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Areas(Result):
    """A frame of areas. `strata.build` takes ``areas`` with ``size="size"``, or ``units`` with ``cluster="area_id"``.

    Attributes
    ----------
    areas : GeoDataFrame
        A polygon for each area, with its ``area_id``, its ``size`` in households, its ``fit`` to the limits, and
        the columns of its district.
    units : GeoDataFrame
        The input's rows that are in an area, with their ``area_id``. A raster has a row for each piece of a cut
        cell, with the number of its ``cell``, its ``share`` of that cell and its ``size``.
    left_out : GeoDataFrame
        The other rows, with the ``reason``: outside every district, or on an island where nobody lives.
    districts : GeoDataFrame or None
        The polygons of ``within``, in the population's CRS.
    kind : str
        What the units were taken for: ``"cells"``, ``"blocks"``, ``"dwellings"`` or ``"places"``.
    households_left_out : float
        The households outside every district.
    """

    areas: gpd.GeoDataFrame
    units: gpd.GeoDataFrame
    left_out: gpd.GeoDataFrame
    districts: gpd.GeoDataFrame | None
    kind: str
    households_left_out: float

    command = "frame"

    def _figures(self) -> dict[str, Any]:
        size, fit = self.areas["size"], self.areas["fit"]
        return {
            "areas": len(self.areas),
            "units": len(self.units),
            "households": size.sum(),
            "households_left_out": self.households_left_out,
            "share_within_sizes": (fit == WITHIN).mean(),
            "smallest": size.min(),
            "largest": size.max(),
            "too_small": self.areas["area_id"][fit == TOO_SMALL],
            "too_large": self.areas["area_id"][fit == TOO_LARGE],
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        layers = {"areas": self.areas, "units": self.units}
        return layers | ({"left_out": self.left_out} if len(self.left_out) else {})


@method(FRAME)
def make_areas(
    population: gpd.GeoDataFrame,
    *,
    min_size: float,
    max_size: float,
    size: str | None = None,
    household_size: float | None = None,
    within: gpd.GeoDataFrame | None = None,
    missing: Missing = None,
) -> Areas:
    """Divide a population into connected, compact areas of a workable size, such as enumeration areas.

    Each district is cut in two along the straight line that gives the most compact halves, and so on. An area of
    a wrong size is then pooled with its neighbours and cut anew. The same input always gives the same areas.

    Parameters
    ----------
    population : GeoDataFrame
        A raster from `read_frame`, census blocks as polygons, or dwellings as points.
    min_size : float
        The fewest households in an area.
    max_size : float
        The most households in an area. A larger cell or stack of dwellings is cut; a larger block is named.
    size : str or Series, optional
        The column of households in each unit. A raster of one band needs none. Without it, a point is one dwelling.
    household_size : float, optional
        The people in a household, if ``size`` counts people.
    within : GeoDataFrame, optional
        Districts, as polygons. No area crosses their borders, and each takes its district's columns.
    missing : number, str or sequence, optional
        Codes for no data, such as -99999, or ``"none"``.

    Returns
    -------
    Areas
        The ``areas``, and the ``units`` with their ``area_id``.

    References
    ----------
    Berger, M. J. and Bokhari, S. H. (1987). A partitioning strategy for nonuniform problems on multiprocessors.
    IEEE Transactions on Computers C-36, 570–580.

    Examples
    --------
    >>> from geoacs import simulate
    >>> people = simulate.population_raster(60, seed=1)
    >>> frame = make_areas(people, household_size=4, min_size=80, max_size=200)
    >>> bool(frame.areas["size"].between(80, 200).all())
    True
    """
    spec = FrameSpecification(
        min_size=min_size, max_size=max_size, size=size, household_size=household_size, missing=missing
    )
    sizes, intake = spec.sizes(), Intake.of_map(population, "units", missing)
    table, source = intake.table, source_of(population, "the population")
    districts = None if within is None else _districts(within, table, missing)
    ground, households, kind = _ground(intake, spec, districts, source)
    if not ground.patches.size.any():
        raise GeoacsError(_apart(table, districts, source))

    area = _numbered(partition(ground.patches, sizes), ground)
    unit_area = np.r_[area, OUTSIDE][ground.patch]
    unit_size, inside = households[ground.row] * ground.share, unit_area >= 0
    area_size = np.bincount(unit_area[inside], unit_size[inside])
    if kind != "cells" and np.array_equal(unit_size, unit_size.round()):
        area_size = area_size.round().astype(np.int64)
    home = np.zeros(len(area_size), dtype=np.int64)
    home[area[area >= 0]] = ground.district[area >= 0]
    areas = _area_table(ground.outlines(area), area_size, home, districts, table, sizes)
    _warn_of_misfits(areas, ground, area, kind, sizes, has_districts=districts is not None)

    lost = float(unit_size[~inside].sum())
    if lost and districts is not None:
        warn(
            f"{source}: {lost:,.{0 if lost >= 10 else 2}f} of {unit_size.sum():,.0f} households lie outside every "
            f'district of {source_of(districts, "--within")}, and are in no area. They are in the layer "left_out". '
            "If they belong to the survey, extend the districts."
        )
    reasons = [_NO_PEOPLE, "no data" if within is None else _NO_DISTRICT]
    reason = pd.Categorical.from_codes((ground.patch[~inside] == OUTSIDE).astype(np.int8), reasons)
    _note_rows(population, ground.row, inside, reason)
    if districts is not None:
        used = len(np.unique(home))
        note_rows(districts, used=used, left_out={"without households": len(districts) - used})
    units = _unit_table(table, ground, inside, unit_size, kind, {"area_id": unit_area[inside] + 1})
    if districts is not None and kind != "cells":
        units = _with_districts(units, districts, home[unit_area[inside]])
    return Areas(
        options=FRAME.record(spec.keywords()),
        areas=areas,
        units=units,
        left_out=_unit_table(table, ground, ~inside, unit_size, kind, {"reason": reason}),
        districts=districts,
        kind=kind,
        households_left_out=lost,
    )


def _districts(within: gpd.GeoDataFrame, population: gpd.GeoDataFrame, missing: Missing) -> gpd.GeoDataFrame:
    """The districts as valid polygons in the population's CRS. They may not overlap."""
    districts = align(Intake.of_map(within, "units", missing).table, population)
    shapes = shapely.force_2d(valid_polygons(districts))
    i, j = shapely.STRtree(shapes).query(shapes, "intersects")
    i, j = i[i < j], j[i < j]
    smaller = np.minimum(shapely.area(shapes[i]), shapely.area(shapes[j]))
    share = shapely.area(shapely.intersection(shapes[i], shapes[j])) / smaller
    if (bad := share > _OVERLAP).any():
        pairs = (f"row {a + 1} with row {b + 1}" for a, b in zip(i[bad], j[bad], strict=True))
        raise GeoacsError(
            f"{source_of(within, '--within')}: districts overlap, by up to {share.max():.0%} of the smaller: "
            f"{listed(pairs, most=3)}. Give one level of districts, in which each place lies once."
        )
    for first, second in zip(i[share > 0], j[share > 0], strict=True):
        shapes[second] = shapely.difference(shapes[second], shapes[first])
    districts[districts.geometry.name] = gpd.array.from_shapely(shapes, crs=districts.crs)
    for name in districts.columns.drop(districts.geometry.name):
        note_column(districts, name, "a column of the areas")
    return districts


def _ground(
    intake: Intake, spec: FrameSpecification, districts: gpd.GeoDataFrame | None, source: str
) -> tuple[Ground, FloatArray, str]:
    """The population as patches, the households of each row, and what the rows were taken for."""
    table, sizes = intake.table, spec.sizes()
    shapes, raster = geometries(table), origin_of(table).raster
    is_points = bool(are_points(shapes).all())
    households = _households(intake, spec, is_points, source)
    borders = None if districts is None else districts.geometry.to_numpy()
    if not is_points:
        assert households is not None
        blocks = shapely.force_2d(valid_polygons(table))
        aspect = _aspect(table, shapely.bounds(blocks)[:, 1])
        return ground_of_blocks(blocks, households, borders, aspect, source), households, "blocks"
    xy = shapely.get_coordinates(shapes)
    if (unknown := ~np.isfinite(xy).all(axis=1)).any():
        raise GeoacsError(
            f"{source}: a coordinate is not a finite number in {named_rows(unknown)}. Correct or delete those rows."
        )
    aspect = _aspect(table, xy[:, 1])
    if raster is None and districts is None and is_geographic(table):
        xy = turned(xy, table.crs, xy[0, 0])  # so that a map across 180° is in one piece
    if households is None:
        return ground_of_points(xy, None, borders, sizes, aspect), np.ones(len(xy)), "dwellings"
    known = np.nan_to_num(households)
    if cells := Cells.at(xy, raster):
        if raster is None:
            warn(f"{source}: the points lie on a regular grid, and stand for its cells.")
        return ground_of_cells(cells, households, borders, sizes, aspect, source), known, "cells"
    return ground_of_points(xy, known, borders, sizes, aspect), known, "places"


def _households(intake: Intake, spec: FrameSpecification, is_points: bool, source: str) -> FloatArray | None:
    """The households in each row, with NaN for a raster's cell without data. None if each row is a dwelling."""
    table, name, is_raster = intake.table, spec.size, origin_of(intake.table).raster is not None
    if name is None:
        columns = [each for each in table.columns if each not in (table.geometry.name, "synthetic")]
        if is_raster and len(columns) == 1:
            name = columns[0]
        elif is_raster or not is_points:
            raise GeoacsError(
                f"{source} is a {'raster with several bands' if is_raster else 'map of blocks'}, so name the one "
                f"{'' if is_raster else 'column '}that counts households or people with --size. "
                f"It has {quoted(columns) or 'no columns'}."
            )
        elif spec.household_size is not None:
            raise GeoacsError(
                f"Each point of {source} counts as one household. Leave out --household-size, or name a column "
                "of people with --size."
            )
        else:
            return None
    counts = intake.numbers(name, "--size", required=not is_raster)
    column = intake.column(name, "--size")
    if (negative := counts < 0).any():
        raise GeoacsError(
            f"{intake.has(column, negative, 'negative size')}: {cited(table, column, negative)}. "
            "Correct them or, if they mean no data, name the code with --missing."
        )
    if not (counts > 0).any():
        raise GeoacsError(f'{source}: column "{column}" counts nobody. Name another with --size.')
    return counts if spec.household_size is None else counts / positive("household_size", spec.household_size)


def _aspect(table: gpd.GeoDataFrame, y: FloatArray) -> float:
    """The length on the ground of a unit of x, in units of y, at the map's middle latitude."""
    if not is_geographic(table):
        return 1.0
    return float(np.cos(np.radians(np.clip((y.min() + y.max()) / 2 * degrees_per_unit(table.crs), -85, 85))))


def _apart(population: gpd.GeoDataFrame, districts: gpd.GeoDataFrame | None, source: str) -> str:
    assert districts is not None
    (x, y), (east, north) = (each.total_bounds.reshape(2, 2).mean(axis=0) for each in (population, districts))
    return (
        f"No household of {source} lies in a district of {source_of(districts, '--within')}. The population lies "
        f"around x = {x:,.8g}, y = {y:,.8g}, and the districts around x = {east:,.8g}, y = {north:,.8g}. "
        "Check that they cover the same place, and the CRS of each (--crs)."
    )


def _numbered(area: IntArray, ground: Ground) -> IntArray:
    """Areas numbered district by district, so that near ones have near numbers. An empty island is `OUTSIDE`."""
    patches, district = ground.patches, np.zeros(area.max() + 1, dtype=np.int64)
    district[area] = ground.district
    inhabited = np.flatnonzero(np.bincount(area, patches.size) > 0)
    x, y = (np.bincount(area, along)[inhabited] / np.bincount(area)[inhabited] for along in patches.xy.T)
    bounds = (x.min(), y.min(), x.max() + np.ptp(y) + 1e-9, y.max() + np.ptp(x) + 1e-9)
    along_curve = gpd.GeoSeries(shapely.points(x, y)).hilbert_distance(bounds).to_numpy()
    number = np.full(len(district), OUTSIDE)
    number[inhabited[np.lexsort((along_curve, district[inhabited]))]] = np.arange(len(inhabited))
    return number[area]


def _area_table(
    outlines: GeometryArray,
    size: np.ndarray,
    home: IntArray,
    districts: gpd.GeoDataFrame | None,
    population: gpd.GeoDataFrame,
    sizes: Sizes,
) -> gpd.GeoDataFrame:
    invalid = ~shapely.is_valid(outlines)
    outlines[invalid] = repaired(outlines[invalid])
    single = shapely.get_num_geometries(outlines) == 1
    outlines[single] = shapely.get_geometry(outlines[single], 0)
    fit = np.where(sizes.misfit(size) == 0, WITHIN, np.where(size < sizes.least, TOO_SMALL, TOO_LARGE))
    if size.dtype.kind == "f":  # rounding must not put a size just beyond a limit that it meets
        size = np.where(fit == WITHIN, size.clip(sizes.least, sizes.most), size)
    own = {"area_id": np.arange(1, len(size) + 1), "size": size, "fit": fit}
    if "synthetic" in population and population["synthetic"].eq(True).all():
        own["synthetic"] = np.ones(len(size), dtype=bool)
    taken = pd.DataFrame(index=range(len(size)))
    if districts is not None:
        dropped = [districts.geometry.name, *{"synthetic"}.intersection(own, districts.columns)]
        taken = pd.DataFrame(districts.drop(columns=dropped)).iloc[home].reset_index(drop=True)
    table = with_columns(taken, own)
    table = table[[*own, *table.columns.drop(list(own))]]
    areas = gpd.GeoDataFrame(table, geometry=outlines, crs=population.crs)
    return set_origin(
        areas, like=pd.DataFrame(), source=f"the areas of {source_of(population, 'the population')}"
    )


def _unit_table(
    population: gpd.GeoDataFrame,
    ground: Ground,
    chosen: BoolArray,
    size: FloatArray,
    kind: str,
    columns: dict[str, Any],
) -> gpd.GeoDataFrame:
    """The ``chosen`` units with more ``columns``. A piece of a cell lies at a point inside that piece."""
    units = population.take(ground.row[chosen])
    if kind != "cells":
        return with_columns(units, columns)
    is_piece = (ground.share < 1) & (ground.patch >= 0)
    assert ground.points is not None
    units.geometry.array[is_piece[chosen]] = ground.points[chosen[is_piece]]
    own = {"cell": units.index.to_numpy(), "share": ground.share[chosen], "size": size[chosen]}
    units.index = pd.RangeIndex(len(units))
    return set_origin(with_columns(units, own | columns), raster=None, rows=(), originals={})


def _with_districts(units: gpd.GeoDataFrame, districts: gpd.GeoDataFrame, home: IntArray) -> gpd.GeoDataFrame:
    """The units with those of their districts' columns that they do not have themselves."""
    taken = {str(name).lower() for name in (*units.columns, districts.geometry.name)}
    names = [name for name in districts.columns if str(name).lower() not in taken]
    return with_columns(units, {name: districts[name].iloc[home] for name in names})


def _note_rows(
    population: gpd.GeoDataFrame, row: IntArray, inside: BoolArray, reason: pd.Categorical
) -> None:
    """A cut cell counts once, and as used if any piece is."""
    is_used = np.bincount(row[inside], minlength=row.max() + 1) > 0
    unused, first = np.unique(row[~inside], return_index=True)
    reasons = pd.Series(reason[first][~is_used[unused]]).value_counts().to_dict()
    note_rows(
        population,
        used=int(is_used.sum()),
        left_out={**reasons, "a code for no data": len(population) - len(is_used)},
    )


def _warn_of_misfits(
    areas: gpd.GeoDataFrame,
    ground: Ground,
    area: IntArray,
    kind: str,
    sizes: Sizes,
    *,
    has_districts: bool,
) -> None:
    """Name the areas that are outside the sizes or in several parts, each with its cause."""
    patches, ids = ground.patches, areas["area_id"].to_numpy()
    has_neighbour = np.zeros(len(areas), dtype=bool)
    outer = area[patches.i] != area[patches.j]
    has_neighbour[area[np.r_[patches.i[outer], patches.j[outer]]]] = True
    is_giant = (patches.size > sizes.most) & (sizes.misfit(patches.size) > 0)
    has_giant = np.bincount(area[is_giant], minlength=len(areas)) > 0
    island = (areas["fit"] == TOO_SMALL).to_numpy() & ~has_neighbour

    def named(chosen: BoolArray, fault: str) -> str:
        return f"{counted(int(chosen.sum()), 'area is', 'areas are')} {fault}: area_id {listed(ids[chosen])}."

    if island.any():
        cure = "Join such areas by hand, or accept them."
        if kind == "cells" and not has_districts:
            cure = "If the cells without data are empty land, give the boundary with --within, and they will join."
        fault = f"below {sizes.least:g} households, with no neighbour to join"
        warn(f"{named(island, fault + (' in the same district' if has_districts else ''))} {cure}")
    if has_giant.any():
        rows = np.r_[is_giant, False][ground.patch]
        warn(
            f"{named(has_giant, f'above {sizes.most:g} households, since a unit of the input is not cut')} "
            f"Divide the {kind} in {named_rows(rows)}, or let the crews list a part."
        )
    if (rest := (areas["fit"] != WITHIN).to_numpy() & ~island & ~has_giant).any():
        fault = "outside the sizes, since no way was found to share out their units"
        warn(f"{named(rest, fault)} Accept them, or set --min-size and --max-size further apart.")
    if (split := shapely.get_num_geometries(areas.geometry.to_numpy()) > 1).any():
        warn(f"{named(split, 'in several parts, as their units are')} Tell the crews of every part.")
