"""What the holes measure, and in which units. Each variable is a ratio of two weighted sums over the holes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyproj import CRS

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, together, warn
from geoacs.core.origin import source_of
from geoacs.reserves.holes.columns import Assays, named_holes
from geoacs.spatial.planes.projection import length_unit
from geoacs.tables.columns import cited, find_column, unused_name

_METRES = {"m": 1.0, "cm": 0.01, "ft": 0.3048, "in": 0.0254}
_SPELLINGS = {"feet": "ft", "foot": "ft", "inch": "in", "inches": "in", "metres": "m", "meters": "m"}
_LIGHTEST, _HEAVIEST = 0.05, 8.0  # t/m³: below dry peat, and above solid galena


class TooFewHolesError(GeoacsError):
    """A seam has too few holes for limits. Other seams may have enough."""


@dataclass(frozen=True)
class Variable:
    """``values`` at some ``holes``, each with its ``support``: the thickness for a quality, else 1.

    ``holes`` has one row of the table for each place. Where one stands for several, ``merged`` holds
    all the ``rows``, and the ``place`` of each in ``holes``.

    Examples
    --------
    >>> ash = Variable("ash", np.arange(2), values=np.array([10.0, 30.0]), support=np.array([3.0, 1.0]))
    >>> ash.mean(np.ones(2)), ash.linearised(np.ones(2))
    (15.0, array([-7.5,  7.5]))
    """

    name: str
    holes: IntArray
    values: FloatArray
    support: FloatArray
    merged: tuple[IntArray, IntArray] | None = None

    @property
    def rows(self) -> IntArray:
        return self.merged[0] if self.merged else self.holes

    @property
    def place(self) -> IntArray:
        return self.merged[1] if self.merged else np.arange(len(self.holes))

    def one_to_a_place(self, labels: IntArray) -> "Variable":
        """The holes that share a label as one hole, with their mean support and support-weighted mean value.

        Repeats share whatever is peculiar to their place, so they are not worth as many holes.
        """
        place = pd.factorize(labels)[0]
        _, first, counts = np.unique(place, return_index=True, return_counts=True)
        if len(first) == len(place):
            return self
        base, support = self.values[first], np.bincount(place, self.support)
        values = base + np.bincount(place, self.support * (self.values - base[place])) / support
        return Variable(self.name, self.holes[first], values, support / counts, (self.holes, place))

    def mean(self, weights: FloatArray) -> float:
        """``m = Σ w_i t_i z_i / Σ w_i t_i``, with supports t: for a quality, Tercan's weighting by thickness."""
        # Taken from the first value, so that a constant comes out exactly.
        first = self.values[0]
        return float(first + np.average(self.values - first, weights=weights * self.support))

    def linearised(self, weights: FloatArray) -> FloatArray:
        """``t_i (z_i - m) / mean t``, whose weighted mean varies, to first order, as the ratio m does."""
        return self.support * (self.values - self.mean(weights)) / np.average(self.support, weights=weights)


@dataclass(frozen=True)
class Measurements:
    """The columns to estimate, with a value or NaN for every row.

    ``density`` is one number, or the mean of a column. Each hole's is then ``relative_density`` times that.
    """

    columns: dict[str, FloatArray]
    thickness: str | None
    density: float | None = None
    relative_density: FloatArray | None = None

    @classmethod
    def read(
        cls, assays: Assays, value: Sequence[str], thickness: str | None, quality: Sequence[str]
    ) -> "Measurements":
        if bool(value) == (thickness is not None) or (quality and thickness is None):
            raise GeoacsError(
                "Give either the columns to average (--value), or a seam's thickness (--thickness) with any "
                "qualities to weight by it (--quality)."
            )
        table = assays.table
        thickness = thickness and find_column(table, thickness, option="--thickness")
        names = [thickness] if thickness else []
        option = "--value" if value else "--quality"
        names += [find_column(table, name, option=option) for name in (*value, *quality)]
        names = list(dict.fromkeys(names))
        read = together(lambda name: assays.numbers(name) if name == thickness else assays[name], names)
        columns = dict(zip(names, read, strict=True))
        if thickness and (negative := columns[thickness] < 0).any():
            raise GeoacsError(
                f'{source_of(table)}: column "{thickness}" has '
                f"{counted(int(negative.sum()), 'negative thickness', 'negative thicknesses')}: "
                f"{cited(table, thickness, negative)}. Correct them, or name a code for no data with --missing."
            )
        for name, values in columns.items():
            if name not in assays.computed:
                assays.intake.screen_sample(name, values)
        return cls(columns, thickness)

    def at_least(self, thickness: float) -> "Measurements":
        """With the thinner holes barren."""
        own = self.columns[name := str(self.thickness)]
        return replace(self, columns=self.columns | {name: np.where(own < thickness, 0, own)})

    def with_density(self, assays: Assays, density: float | str | None) -> "Measurements":
        """With one density, or with a column of them. A hole that has none gets the mean of the others."""
        if not isinstance(density, str):
            return replace(self, density=density)
        column = find_column(assays.table, density, option="--density")
        thickness = self.columns[str(self.thickness)]
        values, in_seam = densities(assays, column, thickness > 0), thickness > 0
        if not (known := in_seam & ~np.isnan(values)).any():
            raise TooFewHolesError(
                f'{source_of(assays.table)}: no hole in the seam has a value of "{column}". Give --density a number.'
            )
        mean = float(np.average(values[known], weights=thickness[known]))
        if (lacking := in_seam & ~known).any():
            warn(
                f'{source_of(assays.table)}: "{column}" is not known in {counted(int(lacking.sum()), "hole")} '
                f"({named_holes(assays.table, lacking)}), so the mean of the others is used: {mean:.4g}."
            )
        return replace(self, density=mean, relative_density=np.where(known, values / mean, 1.0))

    @property
    def densities(self) -> FloatArray:
        """The one density, or that of each hole."""
        relative = np.ones(1) if self.relative_density is None else self.relative_density
        return relative * (self.density or np.nan)

    @property
    def tonnage(self) -> str:
        """What the tonnage is called in the tables."""
        return unused_name("tonnage", self.columns)

    @property
    def measured(self) -> BoolArray:
        """Whether each hole has a thickness or, without thicknesses, any value."""
        needed = [self.columns[self.thickness]] if self.thickness else list(self.columns.values())
        return np.isfinite(needed).sum(axis=0) > 0

    @property
    def barren(self) -> BoolArray:
        return self.columns[self.thickness] == 0 if self.thickness else np.zeros_like(self.measured)

    def variables(self, used: IntArray) -> list[Variable]:
        """Each column over those of the ``used`` holes that have it.

        If the density varies, qualities are weighted by mass, and the mass itself comes last as `tonnage`.
        """
        variables, mass = [], self.columns.get(self.thickness or "", np.empty(0))
        if self.relative_density is not None:
            mass = mass * self.relative_density
        for name, values in self.columns.items():
            holes = used[~np.isnan(values[used])]
            weighted = self.thickness is not None and name != self.thickness
            support = mass[holes] if weighted else np.ones(len(holes))
            variables.append(Variable(name, holes, values[holes], support))
        if self.relative_density is not None:
            variables.append(Variable(self.tonnage, used, mass[used], np.ones(len(used))))
        return variables


def densities(assays: Assays, column: str, used: BoolArray) -> FloatArray:
    """A column of densities, which must be above 0 wherever they are ``used``."""
    values = assays.numbers(column)
    if (wrong := used & (values <= 0)).any():
        raise GeoacsError(
            f'{source_of(assays.table)}: column "{column}" has a density of 0 or less: '
            f"{cited(assays.table, column, wrong)}. Correct it, or name a code for no data with --missing."
        )
    return values


def unit_in(column: str) -> str | None:
    """The unit of length that a heading ends with.

    >>> unit_in("From (feet)"), unit_in("depthM"), unit_in("m")
    ('ft', 'm', None)
    """
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower())
    named = _SPELLINGS.get(words[-1], words[-1]) if words[1:] else None
    return named if named in _METRES else None


@dataclass(frozen=True)
class Units:
    """The planar ``crs``, and the unit of ``thickness`` and depth if that is not the CRS's own."""

    crs: CRS | None
    thickness: str | None

    @property
    def _metres(self) -> float:
        return 1.0 if self.crs is None else self.crs.axis_info[0].unit_conversion_factor

    @property
    def depth_on_map(self) -> float:
        """The length on the map of one unit of depth."""
        return 1.0 if self.thickness is None else _METRES[self.thickness] / self._metres

    @property
    def volume(self) -> float:
        """A unit of area times one of thickness, in the unit of volume that the density has."""
        return 1.0 if self.thickness is None else _METRES[self.thickness] * self._metres**2

    def names(self) -> dict[str, str]:
        """Each kind of figure with its unit.

        >>> Units(CRS(2263), "in").names()["density"], Units(CRS(2263), None).names()["density"]
        ('t per cubic m', 'mass per cubic ft')
        """
        length = length_unit(self.crs)
        metric = self.thickness is not None or self.crs is None or length == "m"
        return {
            "length": length,
            "area": f"square {length}",
            "thickness": self.thickness or length,
            "density": "t per cubic m" if metric else f"mass per cubic {length}",
            "tonnage": "t" if metric else "the density's unit of mass",
        }

    def warn_of_heading(self, column: str, source: str) -> None:
        """Warn if a column of thicknesses or depths, such as "From (ft)", names another unit than is used."""
        named, used = unit_in(column), self.names()["thickness"]
        if self.thickness is None and named and named != (used if self.crs else "m"):
            warn(
                f'{source}: column "{column}" seems to be in {named}, but it is read in {used}, like the coordinates. '
                f"Give --thickness-unit {named}."
            )

    def warn_of_no_crs(self, source: str) -> None:
        """Say what a tonnage, or the place of an inclined hole's intercept, assumes."""
        if self.crs is None:
            warn(
                f"{source} has no CRS, so metres are assumed for the coordinates. If they are in feet or degrees, any "
                "tonnage is wrong, and so is the place of an inclined hole. Set the CRS with --crs."
            )

    def warn_of_density(self, densities: FloatArray) -> None:
        """Warn of a density that no ground has, since it is likely to be in another unit."""
        odd = densities[(densities < _LIGHTEST) | (densities > _HEAVIEST)]
        if len(odd) and self.names()["tonnage"] == "t":
            warn(
                f"The tonnage is not in tonnes, since no ground has a density of {odd.max():,.4g} t/m³. "
                "Convert --density: divide kg/m³ by 1,000, or lb/ft³ by 62.43."
            )

    def warn_of_tonnage(self, source: str) -> None:
        """Say what a tonnage assumes, unless all its units are known to be metric."""
        self.warn_of_no_crs(source)
        if self.crs is not None and self.thickness is None and (unit := length_unit(self.crs)) != "m":
            unit = self.crs.axis_info[0].unit_name if unit == "map units" else unit
            warn(
                f"The area is in square {unit}: the tonnage needs thickness in {unit} and density per cubic "
                f"{unit}. For metric tonnes, give --thickness-unit and a density in tonnes per cubic metre."
            )
