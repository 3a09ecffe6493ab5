"""The units of thickness, area and tonnage."""

import re
from dataclasses import dataclass

from pyproj import CRS

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import warn
from geoacs.spatial.planes.projection import length_unit

_METRES = {"m": 1.0, "cm": 0.01, "ft": 0.3048, "in": 0.0254}
_SPELLINGS = {"feet": "ft", "foot": "ft", "inch": "in", "inches": "in", "metres": "m", "meters": "m"}
_LIGHTEST, _HEAVIEST = 0.05, 8.0  # t/m³: below dry peat, and above solid galena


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

    def warn_of_offsets(self, source: str) -> None:
        """Say what the place of an inclined hole's intercept assumes."""
        if self.crs is None and self.depth_on_map != 1:
            warn(
                f"{source} has no CRS, so metres are assumed for the coordinates when depths in {self.thickness} move "
                "a hole away from its collar. If they are in another unit, set the CRS with --crs, or leave out "
                "--thickness-unit if the depths are in that unit too."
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
        if self.crs is None:
            warn(
                f"{source} has no CRS, so for the tonnage metres are assumed. If the "
                "coordinates are in feet or degrees, it is wrong. Set the CRS with --crs."
            )
        elif self.thickness is None and (unit := length_unit(self.crs)) != "m":
            unit = self.crs.axis_info[0].unit_name if unit == "map units" else unit
            warn(
                f"The area is in square {unit}: the tonnage needs thickness in {unit} and density per cubic "
                f"{unit}. For metric tonnes, give --thickness-unit and a density in tonnes per cubic metre."
            )
