"""Where a hole goes below its collar, from a table of surveyed directions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, Problems, counted, together, warn
from geoacs.core.origin import source_of
from geoacs.reserves.holes.columns import (
    AZIMUTH,
    DIP,
    INCLINATION,
    STATION,
    collar_of,
    loose_numbers,
    only_column,
    usual_column,
)
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column
from geoacs.tables.columns import as_text, cited, folded

_FLAT, _STEEP, _UPRIGHT = 20, 45, 89  # degrees from the horizontal
_DOWN = np.array([0.0, 0, 1])
_FROM_HORIZONTAL = (
    "A dip is measured from the horizontal: if these angles are from the vertical, give --dip-from vertical."
)


class Stations(NamedTuple):
    """The directions that one table gives, as east, north and down."""

    hole: IntArray
    depth: FloatArray
    direction: FloatArray
    down: str
    """The sign of a dip that points down, or "vertical" if it is measured from there."""


@dataclass(frozen=True)
class Paths:
    """Stations in order of hole and depth, with one at every collar. Directions are east, north and down."""

    hole: IntArray
    depth: FloatArray
    direction: FloatArray
    surveyed: Stations | None = None
    collared: Stations | None = None

    @classmethod
    def read(
        cls, surveys: pd.DataFrame | None, collars: pd.DataFrame, id: str | None, dip_from: str | None
    ) -> "Paths | None":
        """A hole starts in its collar's direction, or else in that of its first survey, or else straight down.

        None if there are no surveys, and no collar is inclined.
        """
        surveyed, wanted = None, np.ones(len(collars), dtype=bool)
        if surveys is not None:
            surveyed = _surveyed(surveys, collars, id, dip_from)
            wanted[surveyed.hole[surveyed.depth == 0]] = False
            # A dip at the collar and an inclination down the hole need not be measured alike.
            if folded(usual_column(collars, DIP)) != folded(usual_column(surveys, DIP)):
                dip_from = None
        collared = _collared(collars, wanted, dip_from)
        if surveyed is None and (collared is None or np.allclose(collared.direction, _DOWN)):
            return None
        given = [each[:3] for each in (collared, surveyed) if each is not None]
        hole, depth, direction = (np.concatenate(each) for each in zip(*given, strict=True))
        order = np.lexsort((depth, hole))
        known, first = np.unique(hole[order], return_index=True)
        at_collar = np.tile(_DOWN, (len(collars), 1))
        at_collar[known] = direction[order[first]]
        hole, depth = np.r_[: len(collars), hole], np.r_[np.zeros(len(collars)), depth]
        order = np.lexsort((depth, hole))
        return cls(hole[order], depth[order], np.r_[at_collar, direction][order], surveyed, collared)

    @property
    def notes(self) -> dict[str, int | str]:
        """How many holes follow their surveys and how many only their collars, and which way is down."""
        surveyed, collared = (set(each.hole if each else ()) for each in (self.surveyed, self.collared))
        down = next(each.down for each in (self.surveyed, self.collared) if each)
        return {"surveyed": len(surveyed), "by_collar": len(collared - surveyed), "dip_down": down}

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
            chord = ahead[:, None] * self.direction[station] + aside[:, None] * inward[station]
            return length[:, None] * chord

        steps = pd.DataFrame(step(np.arange(len(lengths)), lengths))
        positions = (steps.groupby(self.hole).cumsum() - steps).to_numpy()
        # Complex numbers sort by their real part first.
        above = np.searchsorted(self.hole + 1j * self.depth, hole + 1j * depth.clip(min=0), side="right") - 1
        return positions[above] + step(above, depth - self.depth[above])


def warn_if_inclined(holes: pd.DataFrame, thickness: str) -> None:
    """With no depths, a hole cannot be followed."""
    if (dip := usual_column(holes, DIP)) and usual_column(holes, AZIMUTH):
        angles = loose_numbers(holes, dip)
        if (inclined := ((angles < 0) | (angles >= _STEEP)) & (np.abs(angles) < 85)).any():
            warn(
                f'{source_of(holes)}: by column "{dip}", {counted(int(inclined.sum()), "hole is", "holes are")} '
                f'inclined, but "{thickness}" is taken as vertical. If it is a length along the hole, give its depths '
                "with --intervals instead."
            )


def _surveyed(table: pd.DataFrame, collars: pd.DataFrame, id: str | None, dip_from: str | None) -> Stations:
    cure, intake = "Name the columns depth, azimuth and dip.", Intake(table)
    bearing, angle = together(
        lambda each: only_column(table, *each, cure), ((AZIMUTH, "the azimuth"), (DIP, "the dip"))
    )
    azimuth, dip, depth = np.full((3, len(table)), np.nan)
    hole, level = np.arange(len(table)), usual_column(table, STATION)
    with Problems() as problems:
        with problems.caught():
            hole[:] = collar_of(table, collars, id)[0]
        if level or len(np.unique(hole)) < len(hole):
            level = only_column(table, STATION, "the depth", cure)
        for name, values, role in (bearing, azimuth, "azimuth"), (angle, dip, "dip"), (level, depth, "depth"):
            with problems.caught():
                values[:] = 0 if name is None else intake.unscreened(name, required=role != "azimuth")
            note_column(table, str(name), f"the {role}")
        upright = _is_from_vertical(table, angle, dip, dip_from)
        stations = pd.DataFrame({"hole": hole, "depth": depth, "azimuth": azimuth, "dip": dip})
        twice = (stations.duplicated(["hole", "depth"]) & ~stations.duplicated()).to_numpy() & (depth >= 0)
        unaimed = _lacks_azimuth(azimuth, dip, upright) & as_text(table[bearing]).isna().to_numpy()
        span = "0 to 180" if upright else "-90 to 90"
        for name, rows, problem in (
            (bearing, np.abs(azimuth) > 360, "is not an azimuth of 0 to 360 degrees"),
            (angle, _is_no_dip(dip, upright), f"is not a dip of {span} degrees"),
            (angle, unaimed, f'is inclined, but "{bearing}" is empty there'),
            (str(level), depth < 0, "is a negative depth"),
            (str(level), twice, "has a second, different direction in the same hole"),
        ):
            if rows.any():
                where = f'in column "{name}", {cited(table, name, rows)}'
                problems.add(f"{source_of(table)}: {where} {problem}. Correct or delete it.")
    if not (upright or dip_from or dip.any()):
        raise GeoacsError(
            f'{source_of(table)}: "{angle}" is 0 in every row, so every hole would be level. {_FROM_HORIZONTAL}'
        )
    return Stations(
        hole, depth, *_directions(table, angle, hole, azimuth, dip, "vertical" if upright else dip_from)
    )


def _collared(collars: pd.DataFrame, wanted: BoolArray, dip_from: str | None) -> Stations | None:
    """The directions that the ``wanted`` collars give. No option asked for them, so a bad one stops nothing."""
    angle, bearing, source = usual_column(collars, DIP), usual_column(collars, AZIMUTH), source_of(collars)
    if angle is None or not (wanted := wanted & as_text(collars[angle]).notna().to_numpy()).any():
        return None
    dip, azimuth = loose_numbers(collars, angle), loose_numbers(collars, bearing)
    known = dip[wanted & ~np.isnan(dip)]
    if not (dip_from or known.any()) and len(known):
        dip_from = "vertical"
    upright = _is_from_vertical(collars, angle, known, dip_from)
    if not (upright or dip_from) and len(known) and known.min() >= 0 and np.median(known) < _STEEP:
        warn(
            f'{source}: column "{angle}" is not used, since such low angles may be the dip of the seam. If they '
            "are those of the holes, give --dip-from horizontal or --dip-from vertical."
        )
        return None
    bad = np.isnan(dip) | _is_no_dip(dip, upright) | _lacks_azimuth(azimuth, dip, upright)
    if (bad := (bad | (np.abs(azimuth) > 360)) & wanted).any():
        warn(
            f'{source}: column "{angle}" is not used for {counted(int(bad.sum()), "hole")}, for lack of a dip and an '
            f"azimuth in degrees: {cited(collars, angle, bad)}. With no survey, a hole is taken as vertical. "
            "If they are inclined, give them both."
        )
    if not len(hole := np.flatnonzero(wanted & ~bad)):
        return None
    note_column(collars, angle, "the dip", dip)
    note_column(collars, str(bearing), "the azimuth", azimuth)
    found = _directions(
        collars.iloc[hole], angle, hole, azimuth[hole], dip[hole], "vertical" if upright else dip_from
    )
    return Stations(hole, np.zeros(len(hole)), *found)


def _is_from_vertical(table: pd.DataFrame, name: str, dip: FloatArray, dip_from: str | None) -> bool:
    """An inclination is from the vertical in oil wells and survey tools, but often a dip in mining."""
    if dip_from or not (usual_column(table[[name]], INCLINATION) and len(dip) and dip.min() >= 0):
        return dip_from == "vertical"
    upright = bool(np.median(dip) < _STEEP)
    taken, other = ("vertical", "horizontal") if upright else ("horizontal", "vertical")
    warn(
        f'{source_of(table)}: "{name}" is taken as degrees from the {taken}, since most holes then point steeply '
        f"down. Confirm it with --dip-from {taken}, or give --dip-from {other}."
    )
    return upright


def _is_no_dip(dip: FloatArray, upright: bool) -> BoolArray:
    return np.abs(dip - 90 * upright) > 90


def _lacks_azimuth(azimuth: FloatArray, dip: FloatArray, upright: bool) -> BoolArray:
    """A vertical hole needs none. Nor does a dip of 0, which `_directions` takes to mean vertical."""
    return np.isnan(azimuth) & (np.abs(dip - 90 * upright) < _UPRIGHT) & (dip != 0)


def _directions(
    table: pd.DataFrame, name: str, hole: IntArray, azimuth: FloatArray, dip: FloatArray, dip_from: str | None
) -> tuple[FloatArray, str]:
    """Unit vectors, and which way is down. Programs differ, so that is the sign that most dips have."""
    source, unaimed = source_of(table), np.isnan(azimuth)
    if dip_from == "vertical":
        dip, down = 90 - dip, "vertical"
    else:
        sign, down = (1, "positive") if np.sum(dip > 0) > np.sum(dip < 0) else (-1, "negative")
        if (rising := sign * dip < 0).any():
            warn(
                f'{source}: most of "{name}" is {down}, which is taken as down. So holes point upwards at '
                f"{cited(table, name, rising)}. If they do not, correct the sign."
            )
        aimed = np.bincount(hole, (dip != 0) | (np.nan_to_num(azimuth) != 0)) > 0
        zeros = ~aimed[hole] & (dip_from is None)
        if (zeros := zeros | (unaimed & (dip == 0))).any():
            warn(
                f'{source}: "{name}" is 0, with no azimuth but 0, in {counted(len(np.unique(hole[zeros])), "hole")}: '
                f"{cited(table, name, zeros)}. They are taken as vertical. Write {90 * sign} to confirm it, or give "
                "--dip-from horizontal if they are level."
            )
        dip = np.where(zeros, 90, sign * dip)
        if dip_from is None and np.median(np.abs(dip)) < (_STEEP if sign > 0 else _FLAT):
            warn(f'{source}: by "{name}", most holes are nearer level than vertical. {_FROM_HORIZONTAL}')
    azimuth, dip = np.radians(np.nan_to_num(azimuth)), np.radians(np.where(unaimed, 90 * np.sign(dip), dip))
    return np.c_[np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), np.sin(dip)], down
