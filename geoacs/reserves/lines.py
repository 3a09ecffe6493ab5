"""Holes that lie on a few distant lines: finding the lines, and the error that lies between them."""

from dataclasses import dataclass

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray

MOST_LINES = 10
_SPARSER = 1.8  # lines are at least this many times as far apart as the holes along them
_ON_LINES = 0.75  # the least share of the holes; the rest may be infill
_SEARCHED = 2000


@dataclass(frozen=True)
class Lines:
    """Parallel lines of holes, with the distance of each across the ``azimuth`` from the origin."""

    azimuth: float
    offsets: FloatArray

    @property
    def count(self) -> int:
        return len(self.offsets)

    @property
    def spacing(self) -> float:
        return float(np.ptp(self.offsets) / (self.count - 1))

    def line_of(self, xy: FloatArray) -> IntArray:
        """The number of each hole's nearest line, from one side to the other."""
        across = (xy @ [1, 1j] * np.exp(1j * np.radians(self.azimuth))).real
        return np.searchsorted((self.offsets[1:] + self.offsets[:-1]) / 2, across)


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
    near = np.abs(across - middles[line]) <= spacing / 5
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


def between_lines(line: IntArray, values: FloatArray, weights: FloatArray) -> tuple[float, int]:
    """The variance of the weighted mean if the lines are the sample, and its degrees of freedom.

    With the lines' weights ``W_j`` and means ``m_j``, it is ``Σ W_j² × mean of (m_{j+1} - m_j)² / 2``: the
    successive differences of systematic sampling. Each difference counts by its two lines' weights.

    >>> between_lines(np.arange(4), np.array([1.0, 3, 1, 3]), np.full(4, 0.25))
    (0.5, 3)
    """
    shares, sums = np.bincount(line, weights), np.bincount(line, weights * values)
    shares, means = shares[shares > 0], sums[shares > 0] / shares[shares > 0]
    if len(means) < 2:
        return 0.0, 1
    half_squares = np.average(np.diff(means) ** 2 / 2, weights=shares[1:] * shares[:-1])
    return float(shares @ shares * half_squares), len(means) - 1
