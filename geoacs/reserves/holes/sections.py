"""Working sections: the logs cut into plies at the assays' ends, and the plies that would be mined together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError
from geoacs.reserves.holes.logs import Logs
from geoacs.tables.columns import folded, quoted

ROUNDING = 1e-4  # of a length, as depths in single precision leave it


@dataclass(frozen=True)
class Plies:
    """Lengths of hole, each with its ``row`` of the intervals and its ``sample`` of the assays, or -1 for none.

    In a working section, a ply that is not ``selected`` is a parting.
    """

    hole: IntArray
    top: FloatArray
    bottom: FloatArray
    row: IntArray
    sample: IntArray
    selected: BoolArray

    @classmethod
    def whole(cls, logs: Logs, chosen: BoolArray) -> "Plies":
        """The chosen intervals as they are."""
        rows = np.flatnonzero(chosen)
        return cls(logs.hole[rows], logs.top[rows], logs.bottom[rows], rows, rows * 0 - 1, chosen[rows])

    @classmethod
    def cut(cls, logs: Logs, chosen: BoolArray, samples: Logs | None, sampled: BoolArray | None) -> "Plies":
        """Each hole that has a chosen interval, in order and with no gaps, cut at every depth of both tables."""
        wanted = np.r_[logs.having(chosen), False]
        tables = [(logs, chosen), (logs, ~chosen)]
        if samples is not None and sampled is not None:
            tables.append((samples, sampled))
        parts = [
            (each, np.flatnonzero(some & wanted[each.hole] & (each.bottom > each.top)))
            for each, some in tables
        ]
        # Complex numbers sort by their real part first.
        ends = [
            each.hole[rows] + 1j * depths[rows] for each, rows in parts for depths in (each.top, each.bottom)
        ]
        edges = np.unique(np.concatenate(ends))
        upper, lower = (each[np.diff(edges.real) == 0] for each in (edges[:-1], edges[1:]))
        own, other, *sample = (_covering(each, rows, (upper + lower) / 2) for each, rows in parts)
        row, hole = np.where(own >= 0, own, other), upper.real.astype(np.intp)
        return cls(hole, upper.imag, lower.imag, row, sample[0] if sample else row * 0 - 1, own >= 0)

    def __getitem__(self, some: BoolArray) -> "Plies":
        return Plies(*(each[some] for each in vars(self).values()))

    def passing(self, samples: BoolArray) -> "Plies":
        """The same plies, which stay selected only within these samples."""
        return replace(self, selected=self.selected & np.r_[samples, False][self.sample])


def _covering(logs: Logs, rows: IntArray, places: np.ndarray) -> IntArray:
    """Which of these rows holds each place, given as ``hole + i depth``; -1 if none does."""
    if not len(rows):
        return np.full(len(places), -1)
    rows = rows[np.lexsort((logs.top[rows], logs.hole[rows]))]
    above = rows[np.searchsorted(logs.hole[rows] + 1j * logs.top[rows], places) - 1]
    within = (logs.top[above] <= places.imag) & (places.imag <= logs.bottom[above])
    return np.where(within & (logs.hole[above] == places.real), above, -1)


@dataclass(frozen=True)
class SectionRule:
    """What would be mined: the options of these names. ``parting`` has the values of a parting with no assay."""

    max_parting: float
    min_thickness: float
    section: str
    parting: Mapping[str, float]

    def sections(self, plies: Plies, lengths: FloatArray) -> tuple[BoolArray, float]:
        """Which of the `Plies.cut` count, and the thickest section, whether or not it does.

        Selected plies that are no more than ``max_parting`` apart make one section with all that lies between.
        Sections below ``min_thickness`` are left out first. Of equally thick ones, the upper is taken.

        >>> selected, lengths = np.array([1, 0, 1, 0, 1], dtype=bool), np.array([0.5, 0.2, 1.0, 5.0, 1.2])
        >>> plies = Plies(*np.zeros((5, 5), dtype=int), selected)
        >>> SectionRule(0.3, 0, "thickest", {}).sections(plies, lengths)
        (array([ True,  True,  True, False, False]), 1.7)
        """
        if not len(at := np.flatnonzero(plies.selected)):
            return plies.selected, 0.0
        below = np.cumsum(lengths)
        above = below - lengths
        apart = (np.diff(plies.hole[at]) != 0) | (
            above[at[1:]] - below[at[:-1]] > self.max_parting + ROUNDING
        )
        first, last = at[np.r_[True, apart]], at[np.r_[apart, True]]
        thickness = (below[last] - above[first]).round(6)
        kept = np.flatnonzero(thickness >= self.min_thickness - ROUNDING)
        if self.section == "thickest":
            kept = kept[np.argsort(-thickness[kept], kind="stable")]
        if self.section != "all":
            kept = kept[np.unique(plies.hole[first[kept]], return_index=True)[1]]
        begun, ended = (
            np.bincount(each, minlength=len(lengths) + 1) for each in (first[kept], last[kept] + 1)
        )
        return np.cumsum(begun - ended)[:-1] > 0, float(thickness.max())


def parting_values(given: str | Sequence[str] | None, columns: Sequence[str]) -> dict[str, float]:
    """``--parting`` as a value for some of the ``columns`` that are composited.

    >>> parting_values(["Ash=85", "density = 2,3"], ["ash", "density"])
    {'ash': 85.0, 'density': 2.3}
    """
    values, names = dict[str, float](), {folded(name): name for name in columns}
    for text in as_list(given):
        name, _, number = (part.strip() for part in str(text).rpartition("="))
        try:
            value = float(number.replace(",", "."))
        except ValueError:
            value = np.nan
        if not (name and np.isfinite(value)) or "=" in name:
            raise GeoacsError(
                f'--parting is "{text}". Give one column and its number, as in ash=85. Repeat it for more.'
            )
        if folded(name) not in names:
            known = f"Those are {quoted(columns)}." if columns else "There is none."
            raise GeoacsError(
                f'--parting "{text}" names no column of the intervals or assays that --quality, --density or '
                f"--cutoff uses. {known} Correct the name, or add the column to --quality."
            )
        if values.setdefault(names[folded(name)], value) != value:
            raise GeoacsError(f'--parting gives two values for "{name}". Give one.')
    return values
