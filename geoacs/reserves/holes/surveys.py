"""Where a hole goes below its collar, from a table of surveyed directions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, source_of, warn
from geoacs.reserves.holes.collars import collar_of
from geoacs.reserves.holes.names import AZIMUTH, DIP, STATION, only_column, usual_column
from geoacs.spatial.intake import Intake
from geoacs.tables.columns import cited

_FLAT = 20  # degrees: holes that mostly dip less than this were probably measured from the vertical
_FROM_HORIZONTAL = (
    "A dip is measured from the horizontal: if these angles are from the vertical, subtract them from 90."
)


@dataclass(frozen=True)
class Paths:
    """Stations in order of hole and depth, with one at every collar. Directions are east, north and down."""

    hole: IntArray
    depth: FloatArray
    direction: FloatArray
    down: str = "negative"
    """The sign of a dip that points down."""
    surveyed: int = 0

    @classmethod
    def read(cls, table: pd.DataFrame, collars: pd.DataFrame, id: str | None) -> "Paths":
        """A hole keeps its first direction up to the collar. One with no survey is vertical."""
        hole, intake = collar_of(table, collars, id)[0], Intake(table)
        cure = "Name the columns depth, azimuth and dip."
        names = [only_column(table, *each, cure) for each in ((AZIMUTH, "the azimuth"), (DIP, "the dip"))]
        azimuth, dip = (intake.unscreened(name, required=True) for name in names)
        _refuse(table, names[0], np.abs(azimuth) > 360, "is not an azimuth of 0 to 360 degrees")
        _refuse(table, names[1], np.abs(dip) > 90, "is not a dip of -90 to 90 degrees")
        depth: FloatArray = np.zeros(len(table))
        if usual_column(table, STATION) or len(np.unique(hole)) < len(hole):
            name = only_column(table, STATION, "the depth", cure)
            depth = intake.unscreened(name, required=True)
            _refuse(table, name, depth < 0, "is a negative depth")
            stations = pd.DataFrame({"hole": hole, "depth": depth, "azimuth": azimuth, "dip": dip})
            twice = stations.duplicated(["hole", "depth"]) & ~stations.duplicated()
            _refuse(table, name, twice.to_numpy(), "has a second, different direction in the same hole")

        sign = _sign_of_down(table, names[1], dip)
        azimuth, dip, order = np.radians(azimuth), np.radians(sign * dip), np.lexsort((depth, hole))
        direction = np.c_[np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), np.sin(dip)][order]
        surveyed, first = np.unique(hole[order], return_index=True)
        at_collar = np.tile([0.0, 0, 1], (len(collars), 1))
        at_collar[surveyed] = direction[first]
        hole, depth = np.r_[: len(collars), hole[order]], np.r_[np.zeros(len(collars)), depth[order]]
        order = np.lexsort((depth, hole))
        down = "positive" if sign > 0 else "negative"
        return cls(hole[order], depth[order], np.r_[at_collar, direction][order], down, len(surveyed))

    def at(self, hole: IntArray, depth: FloatArray) -> FloatArray:
        """East, north and down from the collar, at these depths along these holes.

        By minimum curvature: a circular arc joins each two stations. Past the last, the hole runs straight.

        >>> quarter = Paths(np.array([0, 0]), np.array([0, np.pi / 2]), np.array([[0, 0, 1.0], [1, 0, 0]]))
        >>> quarter.at(np.array([0]), np.array([np.pi / 2 + 2])).round(9)
        array([[3., 0., 1.]])
        """
        lengths = np.where(np.diff(self.hole, append=-1) == 0, np.diff(self.depth, append=0), 0)
        following = np.where(lengths[:, None] > 0, np.roll(self.direction, -1, axis=0), self.direction)
        cosine = (self.direction * following).sum(axis=1)
        inward = following - cosine[:, None] * self.direction
        sine = np.linalg.norm(inward, axis=1)
        inward /= np.maximum(sine, 1e-12)[:, None]
        curvature = np.arctan2(sine, cosine) / np.where(lengths > 0, lengths, np.inf)

        def step(station: IntArray, length: FloatArray) -> FloatArray:
            angle = curvature[station] * length
            ahead, aside = np.sinc(angle / np.pi), angle / 2 * np.sinc(angle / (2 * np.pi)) ** 2
            return length[:, None] * (
                ahead[:, None] * self.direction[station] + aside[:, None] * inward[station]
            )

        steps = pd.DataFrame(step(np.arange(len(lengths)), lengths))
        positions = (steps.groupby(self.hole).cumsum() - steps).to_numpy()
        # Complex numbers sort by their real part first.
        above = np.searchsorted(self.hole + 1j * self.depth, hole + 1j * depth.clip(min=0), side="right") - 1
        return positions[above] + step(above, depth - self.depth[above])


def warn_if_inclined(collars: pd.DataFrame) -> None:
    """A collar table often has each hole's direction, which counts only if it is given as the surveys."""
    if (dip := usual_column(collars, DIP)) and usual_column(collars, AZIMUTH):
        angles = pd.to_numeric(collars[dip], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if inclined := int(np.sum(np.abs(angles) < 85)):
            warn(
                f'{source_of(collars)}: by column "{dip}", {counted(inclined, "hole is", "holes are")} inclined, '
                "but all are taken as vertical. To follow them, give this table with --surveys too."
            )


def _sign_of_down(table: pd.DataFrame, name: str, dip: FloatArray) -> int:
    """Programs differ, so the sign that most dips have is taken to point down."""
    if not dip.any():
        raise GeoacsError(
            f'{source_of(table)}: "{name}" is 0 in every row, so every hole would be level. {_FROM_HORIZONTAL}'
        )
    sign = 1 if np.sum(dip > 0) > np.sum(dip < 0) else -1
    if (rising := sign * dip < 0).any():
        warn(
            f'{source_of(table)}: most of "{name}" is {"positive" if sign > 0 else "negative"}, which is taken as '
            f"down. So holes point upwards at {cited(table, name, rising)}. If they do not, correct the sign."
        )
    if np.median(np.abs(dip)) < _FLAT:
        warn(f'{source_of(table)}: by "{name}", most holes are nearly level. {_FROM_HORIZONTAL}')
    return sign


def _refuse(table: pd.DataFrame, name: str, wrong: BoolArray, problem: str) -> None:
    if wrong.any():
        raise GeoacsError(
            f'{source_of(table)}: in column "{name}", {cited(table, name, wrong)} {problem}. Correct or delete it.'
        )
