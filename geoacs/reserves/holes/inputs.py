"""The user's tables, as `estimate` and `drill` take them, and the ground of each seam in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray
from geoacs.core.checks import as_list, check_map, one_of, positive
from geoacs.core.errors import GeoacsError, listed, source_of
from geoacs.options.reserves import RESERVES
from geoacs.reserves.holes.assays import Assays
from geoacs.reserves.holes.collars import id_columns
from geoacs.reserves.holes.ground import Ground
from geoacs.reserves.holes.intervals import THICKNESS, Logs
from geoacs.reserves.holes.selection import selected
from geoacs.reserves.holes.surveys import Paths, warn_if_inclined
from geoacs.reserves.holes.units import Units
from geoacs.reserves.holes.variables import Measurements
from geoacs.sampling.design import id_texts
from geoacs.spatial.intake import Intake
from geoacs.spatial.planes.projection import planar_crs
from geoacs.tables.columns import as_text, find_column, folded

MOST_SEAMS = 200
_NEED_INTERVALS = ("where", "surveys", "absent", "depths")


@dataclass(frozen=True)
class Inputs:
    """The holes, and the ``options`` of the call by name. ``tested`` names more columns to composite."""

    holes: gpd.GeoDataFrame
    options: Mapping[str, Any]
    tested: Sequence[str] = ()

    def __post_init__(self) -> None:
        options = self.options
        check_map(self.holes, "holes")
        for name in ("detection_limit", "absent", "thickness_unit"):
            if options[name] is not None:
                one_of(name, options[name], RESERVES[name].choices)
        if options["intervals"] is None:
            if given := [f"--{name}" for name in _NEED_INTERVALS if len(as_list(options[name]))]:
                raise GeoacsError(
                    f"Without a table of intervals, there is no use for {listed(given)}. Add --intervals."
                )
            if options["thickness"] is None and self.density is not None:
                raise GeoacsError(
                    "A tonnage is area × thickness × density. Name the seam's column with --thickness."
                )
        elif as_list(options["value"]) or folded(options["thickness"] or THICKNESS) != THICKNESS:
            raise GeoacsError(
                "With --intervals, a hole's thickness is the sum of its intervals. Leave out --thickness and "
                "--value, and name the columns to average with --quality."
            )

    @cached_property
    def density(self) -> float | str | None:
        """A number, even if it came as text; or the name of a column."""
        density = self.options["density"]
        if isinstance(density, str):
            try:
                density = float(density.replace(",", "."))
            except ValueError:
                return density
        return None if density is None else positive("density", density)

    @cached_property
    def boundary(self) -> gpd.GeoDataFrame | None:
        boundary = self.options["boundary"]
        if isinstance(boundary, shapely.Geometry):
            return gpd.GeoDataFrame(geometry=[boundary], crs=self.holes.crs)
        return boundary

    @property
    def accepted(self) -> bool:
        """Whether the user vouches for every value and coordinate."""
        return "none" in (code.strip().casefold() for code in self._missing)

    @cached_property
    def paths(self) -> Paths | None:
        if self.options["surveys"] is None:
            warn_if_inclined(self.holes)
            return None
        return Paths.read(self._table("surveys"), self.holes, self.options["id"])

    def seams(self) -> dict[str | None, BoolArray]:
        """The rows of each seam, in the intervals or else in the holes. With no ``by``, its name is None."""
        if self.options["intervals"] is None:
            table, chosen = self.holes, np.ones(len(self.holes), dtype=bool)
        else:
            table, chosen = (
                self._logs.assays.table,
                selected(self._logs.assays, as_list(self.options["where"])),
            )
        if self.options.get("by") is None:
            return {None: chosen}
        column = find_column(table, self.options["by"], option="--by")
        labelled = (
            chosen
            & as_text(table[column]).notna().to_numpy()
            & ~Intake.of(table, self._missing).declared(column)
        )
        # An interval with no seam is some other rock, but a hole with none is a mistake.
        rows = chosen if table is self.holes else labelled
        labels, names = Intake.of(table.loc[rows, [column]], self._missing).groups(column)
        if not 0 < len(names) <= MOST_SEAMS:
            raise GeoacsError(
                f'{source_of(table)}: column "{column}" has {len(names):,} different values in the chosen rows. '
                f"--by needs a column that names the seams, at most {MOST_SEAMS} of them."
            )
        seam = np.full(len(table), -1)
        seam[rows] = labels
        return {name: seam == at for at, name in enumerate(id_texts(names))}

    def ground(self, rows: BoolArray) -> Ground:
        """The ground of the seam that has these rows."""
        options = self.options
        quality, thickness = as_list(options["quality"]), options["thickness"]
        if options["intervals"] is None:
            holes = self.holes if rows.all() else self.holes[rows]
        else:
            holes, thickness = self.composites(rows), THICKNESS
        assays = self.assays(holes)
        measured = Measurements.read(assays, as_list(options["value"]), thickness, quality)
        ground = Ground.of(holes, measured.with_density(assays, self.density), self.boundary, self.accepted)
        if measured.thickness and self.density is not None:
            units = Units(ground.crs, options["thickness_unit"])
            units.warn_of_heading(measured.thickness, source_of(holes, "the holes"))
        return ground

    def composites(self, rows: BoolArray) -> gpd.GeoDataFrame:
        """A row for each collar, from these intervals. A column may be in the collars instead."""
        table = self._logs.assays.table

        def logged(name: str, option: str) -> str | None:
            there, here = (folded(name) in map(folded, each.columns) for each in (table, self.holes))
            return None if here and not there else find_column(table, name, option=option)

        named = [(name, "--quality") for name in as_list(self.options["quality"])]
        named += [(name, "--cutoff") for name in self.tested]
        qualities = [logged(*each) for each in named if folded(each[0]) != THICKNESS]
        return self._logs.composites(
            rows,
            list(filter(None, qualities)),
            logged(self.density, "--density") if isinstance(self.density, str) else None,
            absent=self.options["absent"],
            paths=self.paths,
            thickness_unit=self.options["thickness_unit"],
        )

    def notes(self, rows: BoolArray) -> dict[str, Any]:
        """How the intervals were read, for the output."""
        if self.options["intervals"] is None:
            return {}
        logs, paths = self._logs, self.paths
        notes = {
            "source": source_of(logs.assays.table),
            "id": id_columns(logs.assays.table, self.holes, self.options["id"])[1],
            "rows": len(rows),
            "selected": int(rows.sum()),
            "holes": len(np.unique(logs.hole[rows])),
            "length": float((logs.bottom - logs.top)[rows].sum()),
        }
        return notes | ({} if paths is None else {"surveyed": paths.surveyed, "dip_down": paths.down})

    @cached_property
    def _logs(self) -> Logs:
        assays = self.assays(self._table("intervals"))
        logs = Logs.read(self.holes, assays, self.options["id"], as_list(self.options["depths"]))
        units = Units(planar_crs(self.holes), self.options["thickness_unit"])
        units.warn_of_heading(logs.heading, source_of(assays.table))
        return logs

    @property
    def _missing(self) -> list[str]:
        return [str(code) for code in as_list(self.options["missing"])]

    def assays(self, table: pd.DataFrame) -> Assays:
        """A table with the user's codes."""
        return Assays(table, self._missing, self.options["detection_limit"])

    def _table(self, name: str) -> pd.DataFrame:
        table = self.options[name]
        if not isinstance(table, pd.DataFrame):
            raise GeoacsError(
                f"--{name} is a {type(table).__name__}. Give a DataFrame, such as `read_table` returns."
            )
        if table.empty:
            raise GeoacsError(f"{source_of(table, f'The table of {name}')} has no rows. Check the file.")
        named = table.copy(deep=False)
        named.attrs = {"source": f"the {name}", **table.attrs}
        return named
