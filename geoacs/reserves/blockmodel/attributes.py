"""What is simulated of a seam: its variables, its floor and cover, and whatever a cut-off tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted
from geoacs.core.origin import source_of
from geoacs.kriging.fitting import FEWEST_PLACES
from geoacs.reserves.blockmodel.realisations import Attribute, Role
from geoacs.reserves.blockmodel.scores import NormalScores, Residuals, Transform
from geoacs.reserves.holes.columns import Assays
from geoacs.reserves.holes.composites import ASSAYED, LEVELS
from geoacs.reserves.holes.deposit import Deposit, places_of
from geoacs.reserves.holes.measurements import TooFewHolesError
from geoacs.reserves.holes.reading import Drilling, SeamHoles
from geoacs.tables.columns import find_column, folded, quoted, unused_name

_HEAVIEST = 0.05  # of the histogram: what one hole may stand for, at the edge of undrilled ground


@dataclass(frozen=True)
class _CappedAssays(Assays):
    caps: Mapping[str, float] = field(default_factory=dict)

    def __getitem__(self, column: str) -> FloatArray:
        return np.minimum(super().__getitem__(column), self.caps.get(folded(column), np.inf))


@dataclass(frozen=True)
class CappedDrilling(Drilling):
    """Drilling whose assays are cut to their ``caps``, by folded name, before they are composited."""

    caps: Mapping[str, float]

    drops_barren = False  # the seam's edge is simulated

    def _assays(self, table: pd.DataFrame) -> Assays:
        return _CappedAssays(table, self.options.missing, self.options.detection_limit, caps=self.caps)


def by_column(
    texts: str | Sequence[str] | None, columns: Sequence[str], flag: str, example: str
) -> dict[str, str]:
    """What an option such as ``--top-cut au=20`` says of each of these columns, by folded name.

    >>> by_column(["AU = 20"], ["au", "cu"], "--top-cut", "20")
    {'au': '20'}
    """
    said: dict[str, str] = {}
    for text in as_list(texts):
        name, sign, value = (part.strip() for part in str(text).rpartition("="))
        is_grade = folded(name) in map(folded, columns)
        if not (sign and value and is_grade) or folded(name) in said:
            why = f', but --quality does not name "{name}"' * bool(name and not is_grade)
            named = f" ({quoted(columns)})" if columns else ""
            raise GeoacsError(
                f'{flag} is "{text}"{why}. Give it once for each column that --quality names{named}, as in '
                f'"{[*columns, "au"][0]}={example}".'
            )
        said[folded(name)] = value
    return said


@dataclass(frozen=True)
class Attributes:
    """A seam's variables at its places: a row of ``xy`` for each, with the twin holes there as one."""

    seam: SeamHoles
    drilling: CappedDrilling
    is_transformed: bool

    @property
    def deposit(self) -> Deposit:
        return self.seam.deposit

    @cached_property
    def holes(self) -> IntArray:
        """The rows of the holes that count, in an order that does not depend on the table's."""
        rows = np.flatnonzero(np.isin(self.deposit.roles, ["used", "barren"]))
        columns = (values[rows] for values in self.deposit.measured.columns.values())
        return rows[np.lexsort((*columns, *self.deposit.xy[rows].T))]

    @cached_property
    def _places(self) -> tuple[FloatArray, IntArray]:
        return places_of(self.deposit.xy[self.holes])

    @property
    def xy(self) -> FloatArray:
        return self._places[0]

    @cached_property
    def first_holes(self) -> IntArray:
        """A row of the table for each place."""
        return self.holes[np.unique(self._places[1], return_index=True)[1]]

    @cached_property
    def levels(self) -> dict[str, str]:
        """What this seam's ``roof``, ``floor``, ``cover`` and ``strip_ratio`` are called, if enough holes give them."""
        names = zip(LEVELS, self.seam.assays.computed, strict=False)
        return {
            level: name
            for level, name in names
            if name not in self.deposit.measured.columns
            and self._is_known(self.seam.levels[level].to_numpy())
        }

    @cached_property
    def tested(self) -> dict[str, str]:
        """The column that each name in a cut-off stands for."""
        names = (name for test in self.drilling.cutoffs for name in test.columns)
        return {name: find_column(self.seam.assays.table, name, option="--cutoff") for name in names}

    @cached_property
    def density(self) -> str | None:
        """The column of densities, if they vary."""
        column = self.drilling.options.density
        return find_column(self.seam.assays.table, column) if isinstance(column, str) else None

    @cached_property
    def between(self) -> str:
        """What the rock between a hole's counted intervals is called. It is no part of the result."""
        return unused_name("rock_between", self.seam.assays.table.columns)

    @property
    def has_surface(self) -> bool:
        return self.drilling.surface is not None and "floor" in self.levels

    @cached_property
    def simulated(self) -> list[Attribute]:
        """The thickness first, then what weights the qualities, and the best-known variables before the others."""
        measured, table = self.deposit.measured, self.seam.assays.table
        columns: dict[str, tuple[Role, FloatArray]] = {}
        if measured.thickness:
            columns[measured.thickness] = "thickness", measured.columns[measured.thickness]
        if self.density:
            columns[self.density] = "density", measured.densities
        for name, values in measured.columns.items():
            columns.setdefault(name, ("quality" if measured.thickness else "plain", values))
        for name in self.tested.values():
            if name not in columns and name not in self.levels.values():
                columns[name] = "quality" if name + ASSAYED in table else "plain", self.seam.assays[name]
        found = [self._attribute(name, *each) for name, each in columns.items()]
        first = 2 if self.density else 1
        return [*found[:first], *sorted(found[first:], key=lambda each: -len(each.rows)), *self._structure()]

    def _structure(self) -> list[Attribute]:
        """The floor, the rock between and, unless the terrain gives it, the cover. `with_levels` finds the rest."""
        if not self.levels:
            return []
        levels, measured = self.seam.levels, self.deposit.measured
        thickness = measured.columns[str(measured.thickness)]
        sloping = [
            name
            for name in ("floor", "cover")
            if name in self.levels and not (name == "cover" and self.has_surface)
        ]
        found = [
            self._attribute(self.levels[name], "plain", levels[name].to_numpy(), sloping=True)
            for name in sloping
        ]
        between = (levels["roof"] - levels["floor"]) / self.drilling.units.depth_on_map - thickness
        between = between.fillna(
            levels["strip_ratio"] * thickness * measured.densities - levels["cover"]
        ).to_numpy()
        if self._is_known(between):
            found.append(self._attribute(self.between, "plain", between.round(5).clip(min=0)))
        return found

    def with_levels(
        self, blocks: dict[str, FloatArray], centres: FloatArray, size: float
    ) -> tuple[dict[str, FloatArray], BoolArray]:
        """The blocks' realisations, with the roof, the cover and the strip ratio that follow from them.

        It also gives the blocks whose mean floor is above the ground.
        """
        blocks, names, measured = dict(blocks), self.levels, self.deposit.measured
        between, scale = blocks.pop(self.between, 0), self.drilling.units.depth_on_map
        in_air = np.zeros(len(centres), dtype=bool)
        if not names:
            return blocks, in_air
        thickness = blocks[str(measured.thickness)]
        if "floor" in names:
            roof = blocks[names["floor"]] + (thickness + between) * scale
            blocks |= {names["roof"]: roof} if "roof" in names else {}
        if "cover" not in names:
            return blocks, in_air
        if self.has_surface:
            points = centres[:, None] + size / 3 * (np.indices((3, 3)).reshape(2, -1).T - 1)
            ground = self.drilling.ground(points.reshape(-1, 2)).reshape(-1, 9).mean(axis=1, dtype=np.float32)
            blocks[names["cover"]] = (ground[:, None] - roof) / scale
        in_air = (blocks[names["cover"]] + thickness + between).mean(axis=1) < 0
        blocks[names["cover"]] = cover = blocks[names["cover"]].clip(min=0)
        if "strip_ratio" in names:
            mass = thickness * (blocks[self.density] if self.density else measured.density or np.nan)
            blocks[names["strip_ratio"]] = (cover + between) / np.where(mass > 0, mass, np.nan)
        return blocks, in_air

    def _is_known(self, values: FloatArray) -> bool:
        return len(np.unique(self._places[1][np.isfinite(values[self.holes])])) >= FEWEST_PLACES

    def _attribute(self, name: str, role: Role, column: FloatArray, *, sloping: bool = False) -> Attribute:
        """Barren holes give a thickness, and nothing else."""
        deposit, place, measured = self.deposit, self._places[1], self.deposit.measured
        support = np.isfinite(column[self.holes]) * 1.0
        if measured.thickness and role != "thickness":
            thickness = measured.columns[measured.thickness][self.holes]
            support *= thickness > 0 if role == "plain" else thickness
        totals = np.bincount(place, support)
        if len(rows := np.flatnonzero(totals)) < FEWEST_PLACES:
            raise TooFewHolesError(
                f'{source_of(deposit.holes)}: "{name}" is known at only {counted(len(rows), "place")} in the seam, too '
                f"few holes to simulate it. That takes at least {FEWEST_PLACES}."
            )
        # Rounded, so that a mean of equal values is still tied with them.
        means = np.bincount(place, support * np.nan_to_num(column[self.holes]))[rows] / totals[rows]
        values = means.round(11 - int(np.log10(np.abs(means).max() or 1)))
        weights = deposit.cells(self.first_holes[rows], in_lease=role == "thickness").weights
        xy, capped = self.xy[rows], weights.clip(1e-3 / len(rows), max(_HEAVIEST, 3 / len(rows)))
        transform: Transform
        if self.is_transformed and not sloping and np.ptp(values):
            transform = NormalScores.of(xy, values, capped, self.drilling.caps.get(folded(name), np.inf))
        else:
            transform = Residuals.of(xy, values, sloping=sloping)
        return Attribute(name, role, rows, values, weights, transform)
