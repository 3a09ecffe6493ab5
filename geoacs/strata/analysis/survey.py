"""A survey ready to tabulate: each variable, counted for households or for people, with its weighted sample."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, warn
from geoacs.sampling.distribution import Distribution
from geoacs.sampling.statistics import Support, means_and_totals, ratios
from geoacs.sampling.weighted import Domains, WeightedSample
from geoacs.sampling.weighting import Dispositions
from geoacs.strata.analysis.categories import Variable
from geoacs.strata.analysis.domains import Crossing
from geoacs.strata.analysis.people import People
from geoacs.strata.analysis.responses import Responses
from geoacs.strata.analysis.statistics import Statistics
from geoacs.strata.analysis.weights import Weights
from geoacs.tables.columns import quoted

STATISTICS = (
    "variable",
    "statistic",
    "domain",
    "estimate",
    "variance",
    "lower",
    "upper",
    "responses",
    "share",
    "unit",
)


class Question(NamedTuple):
    """A variable, with a value for each household or, if it is ``of_people``, for each person."""

    variable: Variable
    of_people: bool


class _Base(NamedTuple):
    """Those whom a figure is about. ``places`` are those of their ``domains`` among all."""

    sample: WeightedSample
    domains: Domains
    places: IntArray
    support: Support
    unit: str | None


@dataclass(frozen=True, eq=False)
class Survey:
    """``per`` says whether a household's variable counts for households or people, if the user chose."""

    responses: Responses
    outcome: Dispositions
    people: People | None
    weights: Weights
    crossing: Crossing
    per: str | None
    level: float
    _last: dict[tuple[bool, bytes, bytes], _Base] = field(default_factory=dict)

    def estimates(self, questions: list[Question]) -> pd.DataFrame:
        """A row for each variable, each domain after the whole, and each category."""
        tables, answered = [], np.zeros(len(self.crossing.codes), dtype=bool)
        for question in questions:
            variable, base = self.counted(question)
            parts, sample = variable.parts(), base.sample
            share = bool(np.isin(parts[0][1][sample.answered], (0, 1)).all())
            each = (
                means_and_totals(sample, values, base.domains, self.level, share=share, support=base.support)
                for _, values in parts
            )
            whole = (self.crossing.completed(rows, base.places) for rows in each)
            table = pd.concat(
                rows.drop(columns="domain").assign(
                    variable=variable.name, category=name, domain=rows["domain"], share=share, unit=base.unit
                )
                for rows, (name, _) in zip(whole, parts, strict=True)
            )
            tables.append(table.sort_index(kind="stable"))
            answered |= sample.answered if self.crossing.of_people else self.households(question)
        rows = pd.concat(tables, ignore_index=True).astype(
            dict.fromkeys(("domain", "category", "unit"), "string")
        )
        self.crossing.warn_of(rows, answered)
        flat = rows["domain"].isna() & ~rows["share"] & (rows["variance"] == 0)
        if flat.any() and not sample.is_calibrated and (sample.rates < 1).any():
            warn(
                "The responses do not vary within any stratum, so the limits have no width. Do not trust them."
            )
        return rows

    def statistics(self, questions: list[Question], asked: Statistics) -> pd.DataFrame:
        """A row for each statistic of each variable of numbers, and for each ratio, in each domain."""
        amounts = [each for each in questions if _is_amount(each.variable)]
        if asked.statistic and not amounts:
            what = "--poverty-line" if "poverty" in asked.statistic else f"--statistic {asked.statistic[0]}"
            raise GeoacsError(
                f"{self.responses.source}: {what} needs a variable of amounts, such as income, but "
                f"{quoted(each.variable.name for each in questions)} holds words, or only yes and no. Name such a "
                "column with --value."
            )
        tables = [
            table for each in amounts if asked.statistic for table in self._of_distribution(each, asked)
        ]
        tables += [self._ratio(text) for text in asked.ratio]
        rows = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(STATISTICS))
        kinds = dict.fromkeys(STATISTICS[3:7], float) | dict.fromkeys(("domain", "unit"), "string")
        return rows[list(STATISTICS)].astype(kinds | {"responses": int, "share": bool})

    def counted(self, question: Question) -> tuple[Variable, _Base]:
        """A variable as its means and totals count it, and those whom they are about."""
        return self._counted(question, by_default=self.people is not None and not self.people.roster)

    def households(self, question: Question, *, as_people: bool = False) -> BoolArray:
        """The households whose weights a variable has."""
        asked = self.outcome.interviewed if self.outcome.asked is None else self.outcome.asked
        answered = asked if question.of_people else question.variable.answered
        return (
            answered & (self.people.sizes > 0)
            if self.people and (as_people or question.of_people)
            else answered
        )

    def _of_distribution(self, question: Question, asked: Statistics) -> Iterator[pd.DataFrame]:
        variable, base = self._counted(question, by_default=self.people is not None)
        distribution = Distribution(base.sample, variable.parts()[0][1], base.domains)
        for rows in asked.rows(distribution, variable.name, self.level):
            name, rows = rows["statistic"][0], rows.assign(responses=base.support.count[: len(rows)])
            rows = (
                rows.assign(domain=None)
                if name == "poverty_line"
                else self.crossing.completed(rows, base.places)
            )
            yield rows.assign(variable=variable.name, statistic=name, share=name == "poverty", unit=base.unit)

    def _ratio(self, text: str) -> pd.DataFrame:
        """Of two totals. Beside a household's column, a person's is added up by household."""
        pair, people = [self._term(name, text) for name in self._terms(text)], self.people
        name = "/".join(each.variable.name for each in pair)
        if people and pair[0].of_people != pair[1].of_people:
            if self._needs_people:
                raise GeoacsError(
                    f"--ratio \"{text}\" has a household's column and a person's, so it can only be for households. "
                    "Leave out --per, and any column of the people in --by and --among."
                )
            pair = [self._by_household(each, people) if each.of_people else each for each in pair]
        both = pair[0].variable.answered & pair[1].variable.answered
        if not both.any():
            raise GeoacsError(f'{self.responses.source}: nobody answered both parts of --ratio "{text}".')
        (above, base), (below, _) = (
            self._counted(
                Question(Variable(name, np.where(both, each.variable.values, np.nan)), each.of_people)
            )
            for each in pair
        )
        rows = ratios(
            base.sample, np.nan_to_num(above.values), np.nan_to_num(below.values), base.domains, self.level
        )
        labels = {"variable": name, "statistic": "ratio", "share": rows["share"][0], "unit": base.unit}
        return self.crossing.completed(rows, base.places).assign(**labels)

    def _terms(self, text: str) -> tuple[str, str]:
        """The names on both sides of a slash. A column's own name may have slashes."""
        roster = self.people and self.people.roster
        cuts = [(text[:at].strip(), text[at + 1 :].strip()) for at, sign in enumerate(text) if sign == "/"]
        if not (cuts := [pair for pair in cuts if all(pair)]):
            raise GeoacsError(
                f'--ratio is "{text}". Give two columns with a slash between them, such as food/spending.'
            )
        return max(
            cuts, key=lambda pair: sum(self.responses.has(n) or bool(roster and roster.has(n)) for n in pair)
        )

    def _term(self, name: str, text: str) -> Question:
        outcome, people = self.outcome, self.people
        asked = outcome.used & ~(outcome.refused | outcome.unknown | outcome.ineligible | outcome.outside)
        asked &= True if outcome.asked is None else outcome.asked
        if people and people.owns(name, "--ratio"):
            question = Question(people.variable(name, None, asked), True)
        elif people and name == "people" and not self.responses.has(name):
            question = Question(
                Variable(name, np.where(asked & (people.sizes > 0), people.sizes, np.nan)), False
            )
        else:
            question = Question(self.responses.variable(name, asked), False)
        if question.variable.categories is not None:
            raise GeoacsError(
                f'--ratio "{text}": "{name}" holds words. Give two columns of numbers, or of yes and no.'
            )
        return question

    def _by_household(self, question: Question, people: People) -> Question:
        sums: FloatArray = people.sum(np.nan_to_num(question.variable.values))
        return Question(
            question.variable._replace(values=np.where(self.households(question), sums, np.nan)), False
        )

    @property
    def _needs_people(self) -> bool:
        is_choice = self.people is not None and self.people.asked is not True
        return self.crossing.of_people or is_choice or self.per == "people"

    def _counted(self, question: Question, *, by_default: bool = False) -> tuple[Variable, _Base]:
        """A variable and its base. A household's counts for its people ``by_default``, or if it must."""
        variable, people = question.variable, self.people
        as_people = question.of_people or self._needs_people or (by_default and self.per is None)
        households = self.households(question, as_people=as_people)
        if people and as_people and not question.of_people:
            variable = people.inherited(variable)
        if (key := (as_people, households.tobytes(), variable.answered.tobytes())) not in self._last:
            sample = self.weights.of(households, variable.name)
            if people and as_people:
                sample = people.sample(sample, variable.answered)
            if not sample.answered.any():
                raise GeoacsError(
                    f'{self.responses.source}: nobody in --among answered for "{variable.name}".'
                )
            domains, places = self.crossing.domains(sample.answered, people if as_people else None)
            unit = None if people is None else "people" if as_people else "households"
            self._last.clear()
            self._last[key] = _Base(sample, domains, places, Support.of(sample, domains), unit)
        return variable, self._last[key]


def _is_amount(variable: Variable) -> bool:
    return variable.categories is None and not np.isin(variable.values[variable.answered], (0, 1)).all()
