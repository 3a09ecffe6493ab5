"""The table of ``--calibrate``: known totals, and what each household adds to each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import as_list, finite, one_of
from geoacs.core.errors import GeoacsError, counted, listed, together, warn
from geoacs.core.origin import source_of
from geoacs.core.specification import Specification
from geoacs.sampling.calibration import Calibration
from geoacs.sampling.weighting import Dispositions
from geoacs.spatial.intake import Intake
from geoacs.strata.analysis.people import People
from geoacs.strata.analysis.responses import Responses
from geoacs.tables.account import note_rows
from geoacs.tables.columns import as_typed, cited, folded, quoted, suggestion

_COUNTS = {"households": False, "people": True, "persons": True}  # and whether they are of people
_MOST_TOTALS = 2000


@dataclass(frozen=True, kw_only=True)
class Distance(Specification):
    """How the weights may move."""

    calibration: str
    bounds: list[float] | None

    @classmethod
    def checked(cls, calibration: str, bounds: object, *, has_totals: bool) -> "Distance":
        ends = [finite("bounds", each) for each in as_list(bounds)]
        if ends and (len(ends) != 2 or not 0 <= ends[0] < 1 < ends[1]):
            raise GeoacsError(
                f"--bounds is {listed(f'{each:g}' for each in ends)}. Give the least and the greatest factor for a "
                "weight, one below 1 and one above it, such as 0.5,2."
            )
        if (one_of("calibration", calibration, ("raking", "linear")) != "raking" or ends) and not has_totals:
            raise GeoacsError("--calibration and --bounds need a table of totals. Give it with --calibrate.")
        return cls(calibration=calibration, bounds=ends or None)


class _Margin(NamedTuple):
    """One variable's ``totals``, what each household adds to them, and the households for which that is ``blank``.

    It is ``whole`` if its totals count everyone once.
    """

    totals: pd.DataFrame
    known: csr_array
    blank: BoolArray
    of_people: bool
    whole: bool


def calibration_to(
    table: pd.DataFrame,
    distance: Distance,
    responses: Responses,
    people: People | None,
    outcome: Dispositions,
) -> Calibration:
    """The calibration to a table of ``variable``, ``category`` and ``total``."""
    totals, source = _read(table, responses), source_of(table, "the totals")
    reader = _Reader(source, responses, people, outcome)
    margins = together(reader.margin, (rows for _, rows in totals.groupby("key", sort=False)))
    _check_sums(margins, source)
    of_people, gaps = any(each.of_people for each in margins), []
    sizes = people.sizes if people and of_people else np.ones(len(outcome.pool))
    if of_people:
        cure = "Totals of people need the members of each. Add them, or give it the status refused with --status."
        gaps.append(
            (reader.counted & (sizes == 0), f"{responses.source}: there are no people in {{}}. {cure}")
        )
    for each in margins:
        cure = "Calibration needs it for every respondent. Fill it in, or leave its totals out."
        name = each.totals["variable"].iloc[0]
        gaps.append((reader.counted & each.blank, f'{source}: "{name}" is empty in {{}}. {cure}'))
    low, high = distance.bounds or (-np.inf, np.inf)
    return Calibration(
        csr_array(hstack([each.known for each in margins])),
        pd.concat([each.totals for each in margins], ignore_index=True)[["variable", "category", "total"]],
        1 / np.where(sizes > 0, sizes, 1),
        distance.calibration == "linear",
        (low, high),
        source,
        tuple((blank, responses.ids, message) for blank, message in gaps),
    )


def _read(table: pd.DataFrame, responses: Responses) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise GeoacsError("--calibrate must be a table with the columns variable, category and total.")
    intake, source = Intake(table, responses.codes), source_of(table, "the totals")
    named, amounts = (intake.column(name, "--calibrate") for name in ("variable", "total"))
    totals = pd.DataFrame({"variable": as_typed(table, named).array, "category": None})
    if "category" in map(folded, table.columns):
        totals["category"] = as_typed(table, intake.column("category", "--calibrate")).array
    totals["total"] = intake.numbers(amounts, "--calibrate", required=True)
    totals["key"] = totals["variable"].map(folded, na_action="ignore")
    pairs = totals[["key"]].assign(category=totals["category"].map(_key, na_action="ignore"))
    for column, wrong, noun, cure in (
        (named, totals["key"].isna(), "empty cell", "Name the variable in every row."),
        (named, pairs.duplicated(), "repeated total", "Give each category of a variable once."),
        (amounts, (totals["total"] < 0) & totals["category"].notna(), "negative count", "Correct them."),
    ):
        if (rows := wrong.to_numpy()).any():
            raise GeoacsError(f"{intake.has(column, rows, noun)}: {cited(table, column, rows)}. {cure}")
    if len(totals) > _MOST_TOTALS:
        raise GeoacsError(
            f"{source}: {len(totals):,} totals is more than the limit of {_MOST_TOTALS:,}. Merge categories."
        )
    note_rows(table, used=len(table))
    return totals


def _key(category: str) -> str:
    """A category whatever its letter case, and the spaces beside a ``*``."""
    return "*".join(folded(part) for part in category.split("*"))


@dataclass(frozen=True, eq=False)
class _Reader:
    source: str
    responses: Responses
    people: People | None
    outcome: Dispositions

    @property
    def counted(self) -> BoolArray:
        """The rows that the totals count. An empty dwelling is not among them."""
        return ~self.outcome.ineligible & ~self.outcome.refused & self.outcome.used

    def margin(self, totals: pd.DataFrame) -> _Margin:
        """A variable is a column, or several joined by ``*``. The word households or people says what is counted."""
        name, people = totals["variable"].iloc[0], self.people
        parts = [name] if self._is_column(name) else [part.strip() for part in name.split("*")]
        words = [part for part in parts if folded(part) in _COUNTS and not self._is_column(part)]
        columns = [part for part in parts if part not in words]
        if unknown := [part for part in columns if not self._is_column(part)]:
            raise GeoacsError(
                f"{self.source}: neither the households nor their people have a column {quoted(unknown)}. Name a "
                'column of the responses or the frame, or write "households" or "people" for their number.'
            )
        in_roster = [bool(people and people.owns(part, "--calibrate")) for part in columns]
        of_people = any(in_roster) or any(_COUNTS[folded(word)] for word in words)
        if of_people and people is None:
            raise GeoacsError(f'{self.source}: "{name}" counts people. Give --persons or --members.')
        are_numbers = totals["category"].isna()
        if (are_numbers.any() and (len(totals) > 1 or len(columns) > 1)) or not (
            columns or are_numbers.all()
        ):
            raise GeoacsError(
                f'{self.source}: "{name}" needs a category in each of its rows, or else one row with no category.'
            )
        if are_numbers.all():
            return self._amount(totals, columns, any(in_roster), of_people)
        if people and not (of_people or words) and self._seems_of_people(totals):
            of_people = True
        codes, labels = self._categories(columns, in_roster)
        return self._counts(totals, codes, labels, any(in_roster), of_people)

    def _is_column(self, name: str) -> bool:
        roster = self.people and self.people.roster
        return self.responses.has(name) or bool(roster and roster.has(name))

    def _amount(self, totals: pd.DataFrame, columns: list[str], in_roster: bool, of_people: bool) -> _Margin:
        people = self.people
        values: FloatArray = np.ones(len(self.counted))
        if people and people.roster and in_roster:
            own = people.roster.counts(columns[0], "--calibrate", people.number > 0).to_numpy()
            values = people.sum(np.where(people.number > 0, own, 0))
        else:
            if columns:
                values = self.responses.counts(
                    columns[0], "--calibrate", self.counted, of_frame=True
                ).to_numpy()
            values = values * (people.sizes if people and of_people else 1)
        known = csr_array(np.nan_to_num(values * self.counted)[:, None])
        return _Margin(totals, known, np.isnan(values), of_people, whole=not columns)

    def _categories(self, columns: list[str], in_roster: list[bool]) -> tuple[IntArray, list[str]]:
        """Each row's place among the crossed categories, or −1. Rows are people if a column is the roster's."""
        people, codes, labels = self.people, np.zeros(1, dtype=int), [""]
        for column, is_theirs in zip(columns, in_roster, strict=True):
            holder = people.roster if people and people.roster and is_theirs else self.responses
            own, names = pd.factorize(holder.labels(column, "--calibrate", of_frame=True))
            own = own[people.household] if people and any(in_roster) and not is_theirs else own
            pairs = pd.Series(codes * len(names) + own).where((codes >= 0) & (own >= 0))
            codes, found = pd.factorize(pairs)
            labels = [f"{labels[int(pair) // len(names)]}*{names[int(pair) % len(names)]}" for pair in found]
        return codes, [label[1:] for label in labels]

    def _counts(
        self, totals: pd.DataFrame, codes: IntArray, labels: list[str], in_roster: bool, of_people: bool
    ) -> _Margin:
        people, name, count = self.people, totals["variable"].iloc[0], len(self.counted)
        household: IntArray = np.arange(count)
        number = people.sizes if people and of_people else np.ones(count)
        if people and in_roster:
            household, number = people.household, people.number
        number = number * self.counted[household]
        places = pd.Index(totals["category"].map(_key)).get_indexer(
            pd.Index([*map(_key, labels)], dtype=object)
        )
        unseen = ~np.isin(np.arange(len(totals)), places) & (totals["total"] != 0)
        if unseen.any():
            wrong = totals["category"][unseen]
            if len(wrong) == 1 < len(totals) - 1 and np.isclose(
                2 * totals["total"][unseen].iloc[0], totals["total"].sum(), rtol=1e-4
            ):
                raise GeoacsError(
                    f'{self.source}: {quoted(wrong)} is the sum of the other totals of "{name}", and no category. '
                    "Delete that row."
                )
            raise GeoacsError(
                f'{self.source}: nobody in the sample has {quoted(wrong)} for "{name}".'
                f"{suggestion(wrong.iloc[0], labels)} Its categories are {quoted(sorted(labels), 12)}. Correct the "
                "name, or merge it with another category."
            )
        column, responded = np.r_[places, -1][codes], (number > 0) & self.outcome.interviewed[household]
        if (nil := np.isin(np.arange(len(totals)), column[responded]) & (totals["total"] == 0)).any():
            raise GeoacsError(
                f'{self.source}: the total of {quoted(totals["category"][nil])} for "{name}" is 0, but the sample '
                "has some. Correct it, or merge it with another category."
            )
        if len(free := np.unique(codes[responded & (codes >= 0) & (column < 0)])):
            warn(
                f'{self.source} has no total of {quoted(labels[each] for each in free)} for "{name}", so that '
                "number is left to the sample. Add its row if you know it."
            )
        has = (column >= 0) & (number > 0)
        known = csr_array((number[has], (household[has], column[has])), (count, len(totals)))
        blank = np.bincount(household, (codes < 0) * number, count) > 0
        return _Margin(totals, known, blank, of_people, whole=not len(free))

    def _seems_of_people(self, totals: pd.DataFrame) -> bool:
        """Whether totals by a household's column add up to its people, as a census's totals by district do."""
        assert self.people is not None
        design: FloatArray = self.outcome.design_weights(self.outcome.used)[0]
        sizes, given, name = self.people.sizes, totals["total"].sum(), totals["variable"].iloc[0]
        if not sizes.any():
            return False
        households = design @ self.counted
        persons = households * np.average(sizes, weights=design * (sizes > 0))
        if not (
            seems := np.sqrt(households * persons) < given < 1.5 * persons and persons > 1.5 * households
        ):
            return False
        warn(
            f'{self.source}: the totals of "{name}" are taken as people. They add up to {given:,.0f}, and the sample '
            f"stands for {persons:,.0f} people in {households:,.0f} households. To say which you mean, write "
            f'"people*{name}" or "households*{name}".'
        )
        return bool(seems)


def _check_sums(margins: list[_Margin], source: str) -> None:
    """Variables that each count everyone must agree on how many there are, but for rounding."""
    for of_people, noun in ((False, "households"), (True, "people")):
        own = [each.totals for each in margins if each.whole and each.of_people == of_people]
        sums = pd.Series({each["variable"].iloc[0]: each["total"].sum() for each in own}, dtype=float)
        if own and sums.max() - sums.min() > min(max(map(len, own)), 1e-4 * sums.max()):
            each = listed(f'"{name}" to {number:,.10g}' for name, number in sums.items())
            raise GeoacsError(
                f"{source}: the totals contradict each other. Each of {counted(len(sums), 'variable')} counts all "
                f"the {noun}, but they add up differently: {each}. Correct them, or leave out a variable."
            )
