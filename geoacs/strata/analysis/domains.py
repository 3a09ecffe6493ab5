"""The domains of ``--by``: one column or several crossed, with those that the sample missed."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.sampling.weighted import Domains
from geoacs.strata.analysis.people import People
from geoacs.strata.analysis.responses import Responses
from geoacs.tables.columns import quoted

_FEW = 20
_MOST_CROSSED = 100_000


@dataclass(frozen=True, eq=False)
class Crossing:
    """A row of ``parts`` for each domain, with a column for each name in ``--by``.

    Each row of the sample has its place there in ``codes``, or −1. The rows are people if it is ``of_people``.
    ``columns`` are those of ``--by`` that the households have.
    """

    parts: pd.DataFrame
    codes: IntArray
    of_people: bool
    columns: list[pd.Series]

    @classmethod
    def of(cls, names: list[str], responses: Responses, people: People | None) -> "Crossing":
        if not names:
            return cls(pd.DataFrame(), np.full(len(responses.owners), -1), False, [])
        roster = people and people.roster
        theirs = [bool(people and people.owns(name, "--by")) for name in names]
        holders = [roster if roster and each else responses for each in theirs]
        read = [
            holder.labels(name, "--by", of_frame=True) for holder, name in zip(holders, names, strict=True)
        ]
        if len({each.name for each in read}) < len(read):
            raise GeoacsError(f"--by names a column twice: {quoted(names)}. Give each once.")
        levels, in_sample = {}, {}
        in_frame: dict[str, Any] = {}
        for labels, is_theirs in zip(read, theirs, strict=True):
            known = None if is_theirs else responses.frame_labels(str(labels.name))
            known = known if known is not None and labels.dropna().isin(known).all() else None
            levels[labels.name] = own = _in_order(labels if known is None else known)
            codes = own.get_indexer(labels)
            in_sample[labels.name] = codes[people.household] if people and any(theirs) > is_theirs else codes
            in_frame |= {} if known is None else {labels.name: own.get_indexer(known)}
        rows = pd.DataFrame(in_sample)
        cells = _cells(rows, pd.DataFrame(in_frame), {name: len(own) for name, own in levels.items()})
        parts = pd.DataFrame({name: own[cells[name]] for name, own in levels.items()}, dtype="string")
        codes = pd.MultiIndex.from_frame(cells).get_indexer(pd.MultiIndex.from_frame(rows))
        return cls(parts, codes, any(theirs), [each for each, t in zip(read, theirs, strict=True) if not t])

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.parts.columns))

    @property
    def names(self) -> list[str | None]:
        """None for the whole, and then each domain's name."""
        return [None, *map(", ".join, self.parts.to_numpy(dtype=object))]

    def domains(self, answered: BoolArray, people: People | None) -> tuple[Domains, IntArray]:
        """All who answered, and then each domain that has some; and the places of these among the `names`."""
        rows = np.flatnonzero(answered)
        codes = (self.codes[people.household] if people and not self.of_people else self.codes)[rows]
        present = np.bincount(codes[codes >= 0], minlength=len(self.parts)) > 0
        places = np.cumsum(present)[codes[codes >= 0]]
        domains = Domains(np.r_[rows, rows[codes >= 0]], np.r_[0 * rows, places])
        return domains, np.flatnonzero(np.r_[True, present])

    def completed(self, rows: pd.DataFrame, places: IntArray) -> pd.DataFrame:
        """The rows of the domains at these places, with a row of no figures for each of the others."""
        every = rows.set_axis(places).reindex(range(len(self.parts) + 1))
        return every.assign(responses=every["responses"].fillna(0).astype(int), domain=self.names)

    def warn_of(self, estimates: pd.DataFrame, answered: BoolArray) -> None:
        """Name the domains whose figures are missing or rough."""
        if self.parts.columns.empty:
            return
        if count := int(np.sum(answered & (self.codes < 0))):
            warn(
                f'"{self.name}" is empty for {counted(count, "response")}, which count for the whole but for no '
                "domain."
            )
        rows = estimates[estimates["domain"].notna()]
        names, count, has_limits = rows["domain"], rows["responses"], rows["variance"].notna()
        if len(empty := names[count == 0].unique()):
            warn(f"{self.name} {quoted(empty)}: no response, so there is no estimate.")
        if len(lone := names[(count > 0) & ~has_limits].unique()):
            warn(
                f"{self.name} {quoted(lone)}: one sampled unit or cluster is too few for the limits of a mean."
            )
        if len(few := names[has_limits & (count < _FEW)].unique()):
            some = (quoted if self.parts.shape[1] > 1 else listed)(few)
            warn(f"{self.name} {some}: fewer than {_FEW} responses, so the limits there are rough.")


def _in_order(labels: pd.Series) -> pd.Index:
    """The names that occur. Those that are numbers go first, in their order."""
    names = pd.Index(pd.factorize(labels, sort=True)[1].astype(object))
    return names[np.argsort(pd.to_numeric(names, errors="coerce"), kind="stable")]


def _cells(sample: pd.DataFrame, frame: pd.DataFrame, levels: dict[object, int]) -> pd.DataFrame:
    """Every combination of the columns' codes that can occur.

    Two columns of the frame have only the pairs that it has. So have two of which one lies within the other, as
    districts lie in regions.
    """
    if np.prod([*levels.values()], dtype=float) > 20 * _MOST_CROSSED and len(levels) > 1:
        raise _too_many(levels)
    cells = pd.MultiIndex.from_product([range(n) for n in levels.values()], names=list(levels)).to_frame(
        False
    )
    for pair in map(list, combinations(levels, 2)):
        of_frame = all(name in frame for name in pair)
        seen = pd.concat([sample[pair], *([frame[pair]] if of_frame else [])]).drop_duplicates()
        seen = seen[(seen >= 0).all(axis=1)]
        if of_frame or any(len(seen) == levels[name] > 2 and seen[name].is_unique for name in pair):
            cells = cells.merge(seen, on=pair)
    if len(cells) > _MOST_CROSSED and len(levels) > 1:
        raise _too_many(levels)
    return cells.sort_values(list(levels), ignore_index=True)


def _too_many(levels: dict[object, int]) -> GeoacsError:
    each = listed(f'"{name}" has {counted(count, "value")}' for name, count in levels.items())
    return GeoacsError(
        f"--by makes more than {_MOST_CROSSED:,} domains: {each}. Cross fewer or coarser columns."
    )
