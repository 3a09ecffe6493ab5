"""What small areas need of a plan's frame: its places, districts and covariates."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, GeometryArray, IntArray
from geoacs.core.errors import GeoacsError, counted, together, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.spatial.areas import areas_of
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import align, coordinates, planar_crs
from geoacs.spatial.points import OUTSIDE, holding_units
from geoacs.spatial.repair import valid_polygons
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.analysis.responses import _ratio, covariate_numbers
from geoacs.strata.analysis.submissions import meant
from geoacs.strata.areas.model import Covariate
from geoacs.strata.planning.population import seems_a_count
from geoacs.tables.account import note_rows
from geoacs.tables.codes import Missing
from geoacs.tables.columns import as_written, folded, quoted
from geoacs.tables.groups import members_of
from geoacs.tables.ids import locate, unit_ids

_BEYOND = 0.25  # a covariate is followed so far beyond the responses' range, as a share of it
_UNEQUAL = 1.1  # the ratio of two strata's sampling rates from which they enter the model


@dataclass(frozen=True, eq=False)
class Districts:
    """Each unit's district among the ``names``; a unit in none has the label ``len(names)``.

    ``given`` has the user's own outline of each, or None where there is none.
    """

    column: str
    labels: IntArray
    names: pd.Index
    places: gpd.GeoDataFrame
    given: GeometryArray

    @cached_property
    def outlines(self) -> GeometryArray:
        shapes = self.given.copy()
        if (lacking := shapely.is_missing(shapes)).any():
            shapes[lacking] = areas_of(self.places, self.labels)[: len(shapes)][lacking]
        return shapes


@dataclass(frozen=True, eq=False)
class Units:
    """The units of a plan that its sample stands for: those that are ``covered``."""

    plan: Plan
    missing: Missing
    covered: BoolArray
    places: gpd.GeoDataFrame

    @classmethod
    def of(cls, plan: Plan, missing: Missing) -> "Units":
        units = plan.units
        shapes = units if isinstance(units, gpd.GeoDataFrame) or plan.layer is None else plan.layer("units")
        if units is None or not isinstance(shapes, gpd.GeoDataFrame):
            raise GeoacsError(
                "Small areas need the whole frame and its map. Give the plan itself, not only its sample."
            )
        try:
            covered = plan.covered()
            is_whole = len(shapes) == len(units)
        except GeoacsError:
            is_whole = False
        if not is_whole:
            raise GeoacsError(
                f"{source_of(units)}: small areas need the whole frame, but the units layer was changed after the "
                "draw. Restore it from a copy of the file."
            )
        places = gpd.GeoDataFrame(geometry=shapes.geometry.array[covered])
        return cls(plan, missing, covered, set_origin(places, source=source_of(units)))

    @cached_property
    def intake(self) -> Intake:
        frame = self.plan.frame
        return Intake.of(frame if self.covered.all() else frame[self.covered], self.missing)

    @cached_property
    def xy(self) -> FloatArray:
        return coordinates(self.places, planar_crs(self.places))

    @cached_property
    def households(self) -> FloatArray:
        size = self.plan.size
        return (
            self.intake.unscreened(self.intake.column(size, "the size"))
            if size
            else np.ones(len(self.places))
        )

    @property
    def clusters(self) -> IntArray | None:
        if self.plan.cluster:
            return pd.factorize(Intake(self.intake.table).groups(self.plan.cluster, "the cluster")[0])[0]
        return np.arange(len(self.places)) if self.plan.of_areas else None

    def rows_of_sample(self, id: str | None) -> IntArray:
        """The place of each row of the sample among these units."""
        key, frame = self.plan.key(id), self.intake.table
        return locate(unit_ids(frame, key), unit_ids(self.plan.sample, key), source=source_of(frame))

    def districts(self, by: str, outlines: gpd.GeoDataFrame | None) -> Districts:
        """By the frame's column; or if only the outlines have it, by where each unit lies."""
        frame = self.intake.table
        if outlines is None or meant(frame, [by]):
            try:
                column = self.intake.column(by, "--by")
            except GeoacsError as error:
                raise GeoacsError(
                    f"{error} Every unit of the frame needs a district. If a map has them, give it with --outlines."
                ) from error
            labels, names = self.intake.groups(column, "--by")
            if not self.covered.all():
                others = pd.Index(as_written(self.plan.frame[column][~self.covered].dropna()).str.strip())
                if len(lost := others.difference(pd.Index(as_written(names.to_series())))):
                    warn(f"{column} {quoted(lost)}: no unit there could be drawn, so there is no estimate.")
            given = np.full(len(names), None) if outlines is None else self._by_name(outlines, column, names)
            return Districts(column, labels, names, self.places, given)
        column, polygons, owners, names = self._polygons(outlines, by)
        holders = holding_units(polygons, coordinates(self.places, self.places.crs))
        source, outside = source_of(outlines, "--outlines"), holders == OUTSIDE
        if outside.all():
            raise GeoacsError(
                f"{source}: no unit of {source_of(frame)} lies in its polygons. Check the CRS of both."
            )
        if outside.any():
            warn(
                f"{source}: no polygon holds {counted(int(outside.sum()), 'unit')} of the frame. They count for the "
                "whole, but for no district."
            )
        kept, labels = np.unique(np.where(outside, len(names), owners[holders]), return_inverse=True)
        kept = kept[kept < len(names)]
        return Districts(column, labels, names[kept], self.places, _united(outlines, polygons, owners, kept))

    def _polygons(self, outlines: gpd.GeoDataFrame, by: str) -> tuple[str, GeometryArray, IntArray, pd.Index]:
        """The outlines' column of districts, their polygons in the frame's CRS, each one's district, and the names."""
        intake = Intake.of_map(outlines, "units", self.missing)
        column = intake.column(by, "--by")
        polygons = shapely.force_2d(valid_polygons(align(intake.table, self.places)))
        return column, polygons, *intake.groups(column, "--by")

    def _by_name(self, outlines: gpd.GeoDataFrame, column: str, names: pd.Index) -> GeometryArray:
        _, polygons, owners, theirs = self._polygons(outlines, column)
        source, found = source_of(outlines, "--outlines"), np.full(len(names), -1)
        for spelling in (str, lambda name: folded(name).lstrip("0")):
            known, sought = (pd.Index(as_written(each.to_series()).map(spelling)) for each in (theirs, names))
            single = np.flatnonzero(~known.duplicated(keep=False))
            found = np.where(found < 0, np.append(single, -1)[known[single].get_indexer(sought)], found)
        if (found < 0).all():
            raise GeoacsError(
                f'{source}: its column "{column}" has {quoted(theirs, most=3)}, but that of the frame has '
                f"{quoted(names, most=3)}. Name the districts alike in both."
            )
        if (found < 0).any():
            warn(
                f"{source} has no {column} {quoted(names[found < 0])}. Those outlines are drawn from the frame."
            )
        shapes = np.full(len(names), None)
        shapes[found >= 0] = _united(outlines, polygons, owners, found[found >= 0])
        return shapes

    def covariates(
        self, aux: list[str], answered: IntArray, tried: pd.Series, *, log: bool
    ) -> list[Covariate]:
        """Those of ``aux``, and those through which the design may bear on the values.

        The plan's prediction made the strata, and ``tried`` in each gives its sampling rate. With the logarithm
        of that rate in the model, the unequal weights tell nothing more (Verret, Rao and Hidiroglou 2015).
        """
        frame, plan = self.intake.table, self.plan
        names = [plan.pred or name if name == "pred" else name for name in aux]
        asked = dict(together(self._known, names))
        kriged = [name for name in map(str, frame) if name.startswith("pred") and f"var{name[4:]}" in frame]
        design = {}
        for pred in (
            name for name in ([plan.pred] if plan.pred else kriged) if name in frame and name not in asked
        ):
            design[pred] = self.intake.unscreened(self.intake.column(pred, "the plan's prediction"))
        strata = self.intake.unscreened("stratum").astype(int)
        rates = tried.reindex(strata).to_numpy(float) / np.bincount(strata, self.households)[strata]
        if rates.max() > _UNEQUAL * rates.min() > 0:
            design["sampling rate"] = rates
        covariates: list[Covariate] = []
        columns: list[FloatArray] = [np.ones(len(answered))]
        for name, values in (asked | design).items():
            forms = {name: values} | ({f"log {name}": np.log(values)} if (values > 0).all() else {})
            if name in design or not log:  # the choice of a form is for the user's own columns
                forms = dict([list(forms.items())[-1 if log or values is rates else 0]])
            if np.isfinite(values).all() and np.ptp(values[answered]):
                forms = {form: _standardised(each, answered) for form, each in forms.items()}
                wider = [*columns, *(each[answered] for each in forms.values())]
                if len(forms) > 1 and not _are_independent(wider):
                    forms, wider = {name: forms[name]}, wider[:-1]
                if _are_independent(wider):
                    covariates.append(Covariate(forms))
                    columns = wider
                    continue
            if name in asked:
                raise GeoacsError(
                    f'--aux "{name}": among the responses it is constant, or follows from the others. Leave it out.'
                )
        return covariates

    def _known(self, name: str) -> tuple[str, FloatArray]:
        """A column of the frame, or the ratio of two."""
        frame, size = self.intake.table, self.plan.size
        try:
            column, *under = _ratio(frame, name)
        except GeoacsError as error:
            raise GeoacsError(f"{error} A covariate must be known for the whole frame.") from error
        values, name = covariate_numbers(self.intake, column), "/".join([column, *under])
        for divisor in (self.intake.numbers(each, "--aux") for each in under):
            values = values / np.where(divisor, divisor, np.nan)
        if gaps := int(np.isnan(values).sum()):
            raise GeoacsError(
                f'{source_of(frame)}: column "{name}" (--aux) is empty for {counted(gaps, "unit")}. Choose a column '
                "that is known for the whole frame."
            )
        if size and not under and column != size and seems_a_count(values, self.households):
            warn(
                f'{source_of(frame)}: column "{column}" (--aux) grows with "{size}", as a count for a whole area '
                f'does. But it is taken as each household\'s mean. For a count, give --aux "{column}/{size}".'
            )
        return name, values


def _united(
    outlines: gpd.GeoDataFrame, polygons: GeometryArray, owners: IntArray, kept: IntArray
) -> GeometryArray:
    """The outline of each of the ``kept`` districts, which may be in several rows."""
    used, rows = int(np.isin(owners, kept).sum()), members_of(owners)
    note_rows(outlines, used=used, left_out={"no unit of the frame": len(owners) - used})
    return np.array([shapely.union_all(polygons[rows[district]]) for district in kept], dtype=object)


def _standardised(values: FloatArray, answered: IntArray) -> FloatArray:
    """On the responses' scale. One freak of the frame cannot carry the line far beyond what they have shown."""
    own = values[answered]
    margin = _BEYOND * np.ptp(own)
    return (values.clip(own.min() - margin, own.max() + margin) - own.mean()) / own.std()


def _are_independent(columns: list[FloatArray]) -> bool:
    return len(columns) < len(columns[0]) and bool(np.linalg.cond(np.column_stack(columns)) < 1e6)
