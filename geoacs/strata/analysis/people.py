"""The people in a sample's households: from a roster with a row for each, or from a column that counts them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.sampling.weighted import WeightedSample
from geoacs.sampling.weighting import Dispositions
from geoacs.spatial.intake import Intake
from geoacs.strata.analysis import submissions
from geoacs.strata.analysis.categories import Variable
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.analysis.responses import Responses, beside, has
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.columns import as_typed, cited, find_column, folded, quoted
from geoacs.tables.conditions import FAILS, PASSES, Test, judged
from geoacs.tables.ids import guess_id


@dataclass(frozen=True, eq=False)
class People:
    """Each row stands for a ``number`` of the members of a ``household``, which is a row of the ``responses``.

    With a ``roster`` the number is 1, or 0 for a person who is left out. Only the ``asked`` pass ``--among``.
    """

    responses: Responses
    household: IntArray
    number: FloatArray
    roster: Responses | None = None
    asked: BoolArray | bool = True

    @classmethod
    def counted_in(cls, responses: Responses, name: str, outcome: Dispositions) -> "People":
        """From the column of ``--members``."""
        number = responses.counts(name, "--members", outcome.interviewed)
        if (wrong := number <= 0).any():
            raise GeoacsError(
                f'{responses.source}: column "{number.name}" (--members) is 0 or less for '
                f"{counted(int(wrong.sum()), 'household')} ({listed(responses.ids[wrong])}). Correct it, or "
                "mark an empty dwelling as ineligible with --status."
            )
        return cls(responses, np.arange(len(number)), number.fillna(0).to_numpy())

    @classmethod
    def listed_in(cls, responses: Responses, persons: pd.DataFrame, keys: list[str]) -> "People":
        """From the table of ``--persons``, whose columns ``keys`` name each one's household."""
        if not isinstance(persons, pd.DataFrame) or persons.empty:
            raise GeoacsError(
                f"{source_of(persons, '--persons')} must be a table with a row for each person."
            )
        household = _households(responses, persons, keys)
        _warn_of_copies(persons, household)
        codes = submissions.with_own_codes(persons, responses.codes)
        roster = Responses(Plan(persons), None, codes, {"household left out": household < 0})
        return cls(responses, household.clip(0), (household >= 0).astype(float), roster)

    @cached_property
    def sizes(self) -> FloatArray:
        """Each household's number of people; 0 if it is not known."""
        return self.sum(1.0)

    def sum(self, values: FloatArray | float) -> FloatArray:
        """Each household's total of its members' values."""
        return np.bincount(self.household, self.number * values, len(self.responses.owners)).astype(float)

    def owns(self, name: str, option: str) -> bool:
        """Whether a column is the roster's. One that the households have too is theirs."""
        if self.roster is None or not has(persons := self.roster.plan.sample, name):
            return False
        if not self.responses.has(name):
            return True
        column = submissions.meant(persons, [name])[0]
        varies = (persons[column].groupby(self.household).nunique() > 1).any()
        if varies or option == "--value":
            warn(
                f'Both the households and {self.roster.source} have a column "{column}" ({option}). The '
                "households' is used. To use the other, rename it."
            )
        return False

    def of_respondents(self, outcome: Dispositions) -> "People":
        """Without the members of households that gave no interview."""
        if self.roster is None:
            return self
        known, kept = self.number > 0, outcome.interviewed[self.household]
        gone = {
            "household left out": int(np.sum(~known)),
            "household gave no interview": int(np.sum(known & ~kept)),
        }
        note_rows(self.roster.plan.sample, used=int(np.sum(known & kept)), left_out=gone)
        if count := int(np.sum(known & ~kept)):
            warn(
                f"{self.roster.source} has {counted(count, 'person', 'people')} in households whose status is not "
                f"responded ({listed(self.responses.ids[np.unique(self.household[known & ~kept])])}). They are left "
                "out. Correct the status if the interview took place."
            )
        if (absent := outcome.interviewed & (self.sizes == 0)).any():
            warn(
                f"{self.roster.source} lists nobody for {counted(int(absent.sum()), 'responding household')} "
                f"({listed(self.responses.ids[absent])}). In figures about people, they count as not responding. "
                "Add their members."
            )
        return replace(self, number=self.number * kept)

    def own_tests(self, tests: Sequence[str]) -> list[str]:
        """Those tests of ``--among`` that name a column of the roster."""
        if self.roster is None:
            return []
        columns = {text: Test.parse(text, self._joined, "--among").columns for text in tests}
        return [text for text in tests if any(self.owns(name, "--among") for name in columns[text])]

    def among(self, tests: Sequence[str]) -> "People":
        """With only those who pass these tests ``asked``."""
        if self.roster is None or not tests:
            return self
        verdicts = judged(Intake(self._joined, self.roster.codes), tests, "--among", noun="person")
        if count := int(np.sum(~np.isin(verdicts, (FAILS, PASSES)) & (self.number > 0))):
            warn(
                f"{self.roster.source}: for {counted(count, 'person', 'people')}, a cell that --among tests is "
                "empty. They are left out."
            )
        for column in (name for text in tests for name in Test.parse(text, self._joined, "--among").columns):
            note_column(self.roster.plan.sample, column, "--among")
        return replace(self, asked=verdicts == PASSES)

    def variable(self, name: str, kind: str | None, households: BoolArray) -> Variable:
        """A column of the roster, for those who were asked in these households."""
        assert self.roster is not None
        asked = (self.number > 0) & self.asked & households[self.household]
        variable = self.roster.variable(name, asked, kind)
        if not variable.answered.any():
            raise GeoacsError(f'{self.roster.source}: column "{variable.name}" has no answers. Name another.')
        if count := int(np.sum(asked & ~variable.answered)):
            warn(
                f"{self.roster.source}: {count:,} of {counted(int(asked.sum()), 'person', 'people')} have no "
                f'"{variable.name}". They add 0 to its totals, and stay out of its means. If only some were asked, '
                "say who with --among."
            )
        return variable

    def inherited(self, variable: Variable) -> Variable:
        """A household's variable, for each of its members who was asked."""
        return variable._replace(
            values=np.where((self.number > 0) & self.asked, variable.values[self.household], np.nan)
        )

    def sample(self, households: WeightedSample, answered: BoolArray) -> WeightedSample:
        """The people, with their households' weights."""
        return households.of_members(self.household, self.number, answered)

    @cached_property
    def _joined(self) -> pd.DataFrame:
        """The roster, with the columns of each one's household."""
        assert self.roster is not None
        responses, own = self.responses, self.roster.plan.sample
        rows = responses.plan.sample.iloc[responses.owners]
        if responses.table is not None and len(responses.table):
            answers = responses.table.reset_index(drop=True).reindex(responses.table_rows)
            rows = beside(answers, rows, np.arange(len(rows)))
        return beside(own, rows, self.household)


def _households(responses: Responses, persons: pd.DataFrame, keys: list[str]) -> IntArray:
    """Each person's row among the responses; −1 if that household's own row was left out."""
    source, table = source_of(persons, "the persons"), responses.table
    own, theirs = _keys(responses, persons, keys)
    for column in own:
        note_column(persons, column, "the id")
    if table is not None and all(name in table for name in theirs):
        homes, places = table, responses.table_rows
    else:
        homes, places = responses.plan.sample, responses.owners
        places = np.where(responses.kept, places, -1) if table is None else places
    wanted, known = _spelled(persons, own), _spelled(homes, theirs)
    rows = np.flatnonzero(places >= 0)
    rows = rows[known.iloc[places[rows]].notna().to_numpy()]
    ids = pd.Index(known.iloc[places[rows]])
    if ids.has_duplicates:
        raise GeoacsError(
            f"{source_of(homes, 'the sample')}: several households have the same {quoted(theirs)}, such as "
            f'"{ids[ids.duplicated()][0]}", so their people cannot be told apart. Give --persons-id with the '
            "columns that together name one household, in both tables."
        )
    found = ids.get_indexer(wanted)
    household = np.r_[rows, -1][found]
    if homes is table and theirs == [responses.table_id] and not responses.plan.of_areas:
        # A sampled household may have a roster and no other answers.
        rest = (found < 0) & ~wanted.isin(known).to_numpy()
        sampled = pd.Index(_spelled(responses.plan.sample, [responses.plan.key(responses.id)]))
        household[rest] = sampled.get_indexer(wanted[rest]) if sampled.is_unique else -1
    if (orphans := (household < 0) & ~wanted.isin(known.dropna()).to_numpy()).any():
        raise GeoacsError(
            f"{source} has {counted(int(orphans.sum()), 'person', 'people')} with no household in the sample: "
            f"{own[-1]} {cited(persons, own[-1], orphans)}. Correct their ids, or delete those rows. If another "
            "column names the household, give --persons-id."
        )
    if len(persons) > 20 and wanted.is_unique:
        warn(
            f"{source}: no two people share {quoted(own)}. If that is not their household, give --persons-id."
        )
    return household


def _warn_of_copies(persons: pd.DataFrame, household: IntArray) -> None:
    """Twins may be alike in every answer, but not in a column that numbers the people."""
    try:
        copies = persons.duplicated().to_numpy() & (household >= 0)
    except TypeError:  # a cell holds a list
        return
    if not copies.any():
        return
    rest = ~copies & (household >= 0)
    for column in persons.columns:
        own = pd.DataFrame({"home": household[rest], "value": persons[column].to_numpy()[rest]})
        if own["value"].isna().any() or own["home"].is_unique or own.duplicated().any():
            continue
        numbers = pd.to_numeric(own["value"], errors="coerce").groupby(own["home"])
        is_line = (numbers.max() <= 2 * numbers.size()).mean() > 0.9 and (numbers.min() == 1).mean() > 0.9
        if is_line or (len(own) > 100 and own["value"].is_unique):
            warn(
                f"{source_of(persons, 'the persons')} has {counted(int(copies.sum()), 'row')} like an earlier one, "
                f"even in {column}: {cited(persons, column, copies)}. Each counts as another person. Delete any "
                "that were entered twice."
            )
            return


def _keys(responses: Responses, persons: pd.DataFrame, keys: list[str]) -> tuple[list[str], list[str]]:
    """The columns that name a household in the roster, and those that name it among the households."""
    plan, table = responses.plan, responses.table
    homes = plan.sample if table is None else table
    id = responses.table_id or responses.id or guess_id(plan.sample)
    numbered = submissions.household_columns(persons)
    if not keys:
        keys = submissions.meant(persons, [*filter(None, [id])])[:1] or submissions.meant(
            persons, [responses.id or ""]
        )
        if plan.of_areas:
            keys += [name for name in numbered if has(homes, name)][:1]
        elif numbered[:1] not in ([], keys) and (not keys or persons[keys[0]].is_unique):
            keys = numbered[:1]
            if not has(homes, keys[0]):
                warn(
                    f'{source_of(persons, "the persons")}: column "{keys[0]}" is taken as the id of the household. '
                    "Choose another with --persons-id."
                )
    if not keys:
        raise GeoacsError(
            f"{source_of(persons, 'the persons')}: no column is obviously the id of the household. Name it with "
            f"--persons-id. Its columns are {quoted(persons.columns, 30)}."
        )
    own = [find_column(persons, name, option="--persons-id") for name in keys]
    if len(own) == 1 and not has(homes, keys[0]):
        return own, [responses.table_id or plan.key(responses.id)]
    return own, [find_column(homes, name, option="--persons-id") for name in keys]


def _spelled(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    """One text for each row, from ids whatever their letter case and leading zeros."""
    parts = []
    for column in columns:
        codes, names = pd.factorize(as_typed(table, column))
        plain = pd.Series(names).str.replace(r"^0+(?=[0-9]+$)", "", regex=True)
        plain = plain if plain.str.isdigit().all() else plain.map(folded)
        spelled = plain if plain.is_unique else pd.Series(names)
        parts.append(pd.Series(spelled.array.take(codes, allow_fill=True)))
    return parts[0].str.cat(parts[1:], sep=" ") if parts[1:] else parts[0]
