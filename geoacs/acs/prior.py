"""What is known before a survey, as a number for each unit: from a column, a raster, points, lines or polygons."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple, TypeAlias, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.population import Population
from geoacs.core.arrays import FloatArray
from geoacs.core.checks import Column, positive
from geoacs.core.errors import GeoacsError, listed, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.options.declaration import Command, Recorded
from geoacs.spatial import surfaces
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import coordinates, length_unit, planar_crs, to_planar
from geoacs.spatial.points import OUTSIDE, holding_units
from geoacs.spatial.repair import named_rows, repaired
from geoacs.tables.account import note_rows
from geoacs.tables.codes import as_option
from geoacs.tables.columns import cited, column_source, quoted, unused_name

PriorSource: TypeAlias = "Column | gpd.GeoDataFrame | None"
_ALL_OVER = 0.95
_TRACE = 1e-6  # a smaller share of a unit is rounding
_NOT_NEGATIVE = "A prior is 0 or more, and higher where more is expected."
_FAINT = np.exp(-8)  # a kernel at four standard deviations


class Prior(NamedTuple):
    """A prior as the caller gave it."""

    source: PriorSource = None
    column: str | None = None
    distance: float | None = None

    @property
    def is_given(self) -> bool:
        return self.source is not None or self.column is not None

    def recorded(self, command: Command, keywords: dict[str, Any], **settled: Any) -> Recorded:
        """A result's options. A map is data, so they hold only its name, among what was settled."""
        is_map = isinstance(self.source, pd.DataFrame)
        own = {
            "prior": None if is_map else self.source,
            "prior_column": self.column,
            "prior_distance": self.distance,
        }
        named = {"prior": source_of(self.source, "a map")} if is_map else {}
        return command.record(keywords | own, **named, **settled)

    def guide(self, population: Population) -> None:
        """Give the population a column with a prior for every unit, from which its initial design then draws."""
        if not self.is_given:
            if self.distance is not None or population.sampling.draw.prior_share is not None:
                flag = "--prior-share" if self.distance is None else "--prior-distance"
                raise GeoacsError(f"{flag} says how a prior is used. Give --prior too, or leave it out.")
            return
        population.require_whole("--prior")
        values, column = self.of_units(population)
        if column is None:
            population.add_column(column := unused_name("prior", population.frame.columns), values)
        population.sampling = replace(
            population.sampling, draw=replace(population.sampling.draw, prior=column)
        )

    def of_units(self, population: Population) -> tuple[FloatArray, str | None]:
        """Each unit's prior, and the frame's column if that holds just these. A gap gets the mean of the others."""
        if isinstance(self.source, pd.DataFrame):
            values, column, name = self._of_map(population), None, source_of(self.source, "the prior")
        else:
            column = self._own_column(population)
            values = _not_negative(population.intake, column, population.intake.unscreened(column))
            name = f'{column_source(population.frame, column)}: column "{column}"'
        if (gaps := np.isnan(values)).all():
            raise GeoacsError(f"{name} has no prior for any unit. Fill it in, or leave out --prior.")
        if not np.nanmax(values) > 0:
            raise GeoacsError(
                f"{name} gives a prior of 0 to every unit, which says nothing of where to look. Give one that is "
                "higher where more is expected, or leave out --prior."
            )
        if not gaps.any():
            return values, column
        warn(
            f"{name} has no prior for {gaps.sum():,} of the {len(gaps):,} units: {listed(population.ids[gaps])}. They "
            f"get the mean of the others, {np.nanmean(values):.4g}, which adds no bias. If nothing is expected "
            "there, give them 0."
        )
        return np.where(gaps, np.nanmean(values), values), None

    def warn_if_truth(self, population: Population, values: FloatArray, name: str) -> None:
        """A plan whose prior is made of its own truth promises what no survey can get."""
        prior = population.frame[population.sampling.draw.prior].to_numpy(dtype=float)
        if (
            isinstance(self.source, gpd.GeoDataFrame)
            and self.distance
            and (self.source.geom_type == "Point").all()
        ):
            holder = holding_units(
                population.neighbourhood.polygons, coordinates(self.source, population.frame.crs)
            )
            prior = np.bincount(holder[holder != OUTSIDE], minlength=len(values)).astype(float)
        held, expected = values != 0, prior > 0
        # A prior that is above 0 nearly everywhere covers a common species without knowing where it is.
        few_others = (expected & ~held).sum() < min(held.sum(), (~held).sum() / 2)
        same_places = few_others and expected[held].all()
        if same_places or (np.ptp(prior) and np.ptp(values) and np.corrcoef(prior, values)[0, 1] > 0.99):
            warn(
                f'The prior seems to be made from the very map that the plan takes for the truth, "{name}". No real '
                "prior is that good, so the gain is overstated. Plan with one that was known before those values, "
                "such as the finds of an earlier year."
            )

    def _own_column(self, population: Population) -> str:
        name = self.column if self.source is None else self.source
        if self.source is not None and self.column is not None:
            raise GeoacsError("--prior and --prior-column both name a column of the frame. Give one of them.")
        is_file = isinstance(name, PurePath) or str(name).lower().endswith(
            (".tif", ".tiff", ".gpkg", ".shp", ".csv")
        )
        if (is_file and name not in population.frame) or not pd.api.types.is_hashable(name):
            raise GeoacsError(
                "--prior is neither a column nor a map. Read a file with geoacs.read_frame first."
            )
        if self.distance is not None:
            raise GeoacsError(
                f'--prior-distance is for a map of points, lines or polygons, but the prior is the column "{name}". '
                "Leave it out."
            )
        return population.intake.column(cast(str, name), "--prior")

    def _of_map(self, population: Population) -> FloatArray:
        if not isinstance(self.source, gpd.GeoDataFrame) or self.source.active_geometry_name is None:
            raise GeoacsError("--prior is a table with no geometry. Give a map, or a column of the frame.")
        table = set_origin(self.source.copy(deep=False), source=(name := source_of(self.source, "the prior")))
        if (lost := (table.geometry.isna() | table.geometry.is_empty).to_numpy()).any() and not lost.all():
            warn(f"{name}: there is no place in {named_rows(lost)}. They are left out of the prior.")
            note_rows(table, left_out={"with no place": lost.sum()})
            table = table[~lost]
        intake = Intake.of_map(table, "units", population.sampling.missing)
        column = self._band(intake.table)
        values = None if column is None else self._map_values(population, intake, column)
        if self.distance is None:
            prior = self._averaged(population, intake.table, values)
            found = bool((prior > 0 if values is None else ~np.isnan(prior)).any())
            if values is None and prior.mean() > _ALL_OVER:
                numbers = intake.table.select_dtypes("number").columns
                cure = (
                    f"Name the column that says where more is expected with --prior-column: it has {quoted(numbers)}"
                    if len(numbers)
                    else "Give only the polygons where more is expected"
                )
                warn(
                    f"{name} covers {prior.mean():.0%} of the ground, so as a prior it says next to nothing. {cure}."
                )
        else:
            distance, crs = positive("prior_distance", self.distance), planar_crs(population.frame)
            centres, shapes = coordinates(population.frame, crs), to_planar(intake.table, crs).to_numpy()
            weights = np.ones(len(shapes)) if values is None else np.nan_to_num(values, nan=1.0)
            if values is not None and (empty := np.isnan(values)).any():
                warn(
                    f"{intake.has(str(column), empty, 'empty value')}: {named_rows(empty)}. Each counts as 1."
                )
            prior = surfaces.nearness(centres, shapes, weights, distance)
            found = not weights.any() or prior.max() > _FAINT * weights[weights > 0].min()
        if not found:
            self._refuse_elsewhere(population, intake.table)
        return prior

    def _map_values(self, population: Population, intake: Intake, name: str) -> FloatArray:
        """A map's numbers. Those that lie on no unit, such as the sea beside a reserve, may be negative."""
        values = intake.unscreened(column := intake.column(name, "--prior-column"))
        if self.distance is not None or not (negative := values < 0).any():
            return _not_negative(intake, column, values)
        shares = self._averaged(population, intake.table, np.where(np.isnan(values), np.nan, negative))
        if (touched := shares > _TRACE).any():
            lowest = np.nanmin(values)
            cure = (
                f"If {lowest:.8g} means no data, give {as_option(np.r_[intake.codes.numbers, lowest])}. Else rescale it"
                if (values[negative] == lowest).all()
                else "Rescale it, or name a code for no data with --missing"
            )
            raise GeoacsError(
                f"{source_of(intake.table)} has negative values on {touched.sum():,} of the {len(touched):,} units: "
                f"{listed(population.ids[touched])}. Its lowest is {lowest:.8g}. {_NOT_NEGATIVE} {cure}."
            )
        return _not_negative(intake, column, np.where(negative, 0, values))

    def _band(self, table: gpd.GeoDataFrame) -> str | None:
        """The column that holds the prior. Features need none."""
        if self.column is not None or origin_of(table).raster is None:
            return self.column
        if len(bands := table.columns.drop(table.geometry.name)) != 1:
            raise GeoacsError(
                f"{source_of(table)} has the bands {quoted(bands)}. Choose one with --prior-column."
            )
        return bands[0]

    def _averaged(
        self, population: Population, table: gpd.GeoDataFrame, values: FloatArray | None
    ) -> FloatArray:
        polygons, crs = population.neighbourhood.polygons, population.frame.crs
        is_aligned = values is not None and table.crs == crs
        if is_aligned and (means := surfaces.mean_of_raster(polygons, table, np.asarray(values))) is not None:
            return means
        dimensions = shapely.get_dimensions(table.geometry.to_numpy())
        if values is not None and (dimensions == 0).all():
            return surfaces.mean_of_points(polygons, coordinates(table, crs), values)
        if (dimensions == 2).all():
            return surfaces.mean_of_polygons(polygons, repaired(to_planar(table, crs).to_numpy()), values)
        raise GeoacsError(
            f"{source_of(table)} holds points or lines, whose effect fades with distance. Say how fast with "
            f"--prior-distance, in {length_unit(crs)}: at that distance it is 61%, and at twice that 14%."
        )

    def _refuse_elsewhere(self, population: Population, table: gpd.GeoDataFrame) -> None:
        crs = population.frame.crs
        (x, y), (east, north) = (
            np.median(coordinates(each, crs), axis=0) for each in (table, population.frame)
        )
        near = (
            "cover no unit of"
            if self.distance is None
            else "are many times --prior-distance from every unit of"
        )
        raise GeoacsError(
            f"{source_of(table)}: the prior lies elsewhere. Its data {near} {population.source}. They lie around "
            f"x = {x:,.8g}, y = {y:,.8g}, and the units around x = {east:,.8g}, y = {north:,.8g}. Check the CRS of "
            "each (--crs), and that x and y are not swapped."
        )


def _not_negative(intake: Intake, column: str, values: FloatArray) -> FloatArray:
    # The refusal below says all that a warning about a lone negative number would.
    if (negative := values < 0).any():
        raise GeoacsError(
            f"{intake.has(column, negative, 'negative value')}: {cited(intake.table, column, negative)}. "
            f"{_NOT_NEGATIVE} Rescale it, or name a code for no data with --missing."
        )
    intake.screen(column, values)
    return values
