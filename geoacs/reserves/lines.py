"""Holes that lie on a few distant lines: finding the lines, and the error that lies between them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.limits import Means

MOST_LINES = 10
_SPARSER = 1.8  # lines are at least this many times as far apart as the holes along them
_ON_LINES = 0.75  # the least share of the holes; the rest may be infill
_SEARCHED = 2000
_SEEN = 0.25  # once holes between the lines stand for this share of the ground, a variogram can be trusted
_CORRELATED = 0.5
"""The share of the successive differences' variance that is kept. All of it would be right if neighbouring lines
were independent, and a sixth of it under a linear variogram."""


@dataclass(frozen=True)
class Lines:
    """Parallel lines of holes, with the distance of each across the ``azimuth`` from the origin.

    ``blind`` falls from 1 to 0 as holes between the lines come to stand for a quarter of the ground.
    """

    azimuth: float
    offsets: FloatArray
    blind: float = 1.0

    @property
    def count(self) -> int:
        return len(self.offsets)

    @property
    def spacing(self) -> float:
        return float(np.ptp(self.offsets) / (self.count - 1))

    def line_of(self, xy: FloatArray) -> IntArray:
        """The number of each hole's nearest line, from one side to the other."""
        return np.searchsorted((self.offsets[1:] + self.offsets[:-1]) / 2, self._across(xy))

    def holds(self, xy: FloatArray) -> BoolArray:
        """Which holes are on a line, give or take a fifth of the way to the next."""
        return np.abs(self._across(xy) - self.offsets[self.line_of(xy)]) <= self.spacing / 5

    def among(self, xy: FloatArray, lattice: FloatArray) -> "Lines":
        """The lines among these holes, on ground that is given as evenly spread points."""
        between = ~self.holds(xy)[KDTree(xy).query(lattice)[1]]
        return replace(self, blind=max(1 - float(between.mean()) / _SEEN, 0.0))

    def widened(self, means: Means, growth: float) -> Means:
        """The variances times ``growth``, with one degree of freedom less than there are lines, if ``blind``."""
        if not self.blind:
            return means
        freedom = 1 / (self.blind / (self.count - 1) + (1 - self.blind) / means.freedom)
        return replace(means, variance=means.variance * (1 + self.blind * (growth - 1)), freedom=freedom)

    def growth(self, xy: FloatArray, values: FloatArray, weights: FloatArray, variance: float) -> float:
        """How many times another method's ``variance`` the lines show: half of `between_lines`, and at least 1."""
        shown = between_lines(self.line_of(xy), values - values[0], weights)
        return max(_CORRELATED * shown / variance, 1.0) if variance else 1.0

    def _across(self, xy: FloatArray) -> FloatArray:
        return (xy @ [1, 1j] * np.exp(1j * np.radians(self.azimuth))).real


def find_lines(xy: FloatArray) -> Lines | None:
    """The lines, if most holes lie on 2 to 10 of them that are much farther apart than the holes along them.

    >>> x, y = np.meshgrid([0, 500, 1000], np.arange(0, 1000, 100))
    >>> lines = find_lines(np.c_[x.ravel(), y.ravel()])
    >>> lines.count, lines.azimuth, lines.spacing
    (3, 0.0, 500.0)
    """
    places = (xy - xy.mean(axis=0)) @ [1, 1j]
    some = places[np.random.default_rng(0).permutation(len(places))[:_SEARCHED]]
    azimuth = _widest_gaps(some, np.arange(0.0, 180.0))
    azimuth = _widest_gaps(some, azimuth + np.array(sorted(range(-10, 11), key=abs)) / 10) % 180
    turned = places * np.exp(1j * np.radians(azimuth))
    across, along = turned.real, turned.imag

    # A hole between the lines has few others at its distance across them.
    ordered, width = np.sort(across), np.ptp(across)
    fellows = np.searchsorted(ordered, ordered + width / 40) - np.searchsorted(ordered, ordered - width / 40)
    crowded = ordered[fellows >= max(3, np.median(fellows) / 3)]
    groups = np.split(crowded, np.flatnonzero(np.diff(crowded) > width / 25) + 1)
    if not 2 <= len(groups) <= MOST_LINES:
        return None
    middles = np.array([np.median(group) for group in groups])
    lines = Lines(azimuth, middles + (xy.mean(axis=0) @ [1, 1j] * np.exp(1j * np.radians(azimuth))).real)
    line, spacing = lines.line_of(xy), lines.spacing
    near = lines.holds(xy)
    runs = [along[near & (line == number)] for number in range(len(middles))]
    length = sum(np.ptp(run) for run in runs if len(run))
    # Clusters of holes are far apart too, but they are not long.
    is_long = length / len(runs) >= max(spacing / 2, 12 * (across - middles[line])[near].std())
    is_dense = _SPARSER * length <= spacing * (near.sum() - len(runs))
    return lines if near.mean() >= _ON_LINES and is_long and is_dense else None


def _widest_gaps(places: np.ndarray, azimuths: FloatArray) -> float:
    """The direction along which the holes leave the widest empty strips."""
    across = np.sort((places * np.exp(1j * np.radians(azimuths))[:, None]).real, axis=1)
    usual_gap = (np.diff(across) ** 2).sum(axis=1) / np.ptp(across, axis=1)
    return float(azimuths[usual_gap.argmax()])


def between_lines(line: IntArray, values: FloatArray, weights: FloatArray) -> float:
    """The variance of the weighted mean if the lines are the sample.

    With the lines' weights ``W_j`` and means ``m_j``, it is ``Σ W_j² × mean of (m_{j+1} - m_j)² / 2``: the
    successive differences of systematic sampling. Each difference counts by its two lines' weights.

    >>> between_lines(np.arange(4), np.array([1.0, 3, 1, 3]), np.full(4, 0.25))
    0.5
    """
    shares, sums = np.bincount(line, weights), np.bincount(line, weights * values)
    shares, means = shares[shares > 0], sums[shares > 0] / shares[shares > 0]
    if len(means) < 2:
        return 0.0
    half_squares = np.average(np.diff(means) ** 2 / 2, weights=shares[1:] * shares[:-1])
    return float(shares @ shares * half_squares)
