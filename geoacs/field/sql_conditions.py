"""A survey's condition in SQL, whose NULL follows the same logic as an empty cell in `Test.verdicts`."""

from dataclasses import replace

import numpy as np

from geoacs.acs.survey import SurveyWorkings
from geoacs.core.arrays import FloatArray
from geoacs.io.writing.database import quoted_name
from geoacs.tables.codes import Codes
from geoacs.tables.comparing import ROUNDING, with_error
from geoacs.tables.conditions import UNKNOWN
from geoacs.tables.grammar import Column, Junction, Operation, Term, Tree, columns_of


class SqlCondition:
    """Expressions on the crew's values, in the row ``u``, and on the map.

    Whatever needs only the map is worked out here and added to ``mapped``, which the file must store as the
    columns ``mapped_0``, ``mapped_1``, … of ``geoacs_tests``. So no word of the condition enters the SQL.
    """

    def __init__(self, workings: SurveyWorkings) -> None:
        self.workings, self.intake = workings, workings.population.intake
        self.mapped: list[FloatArray] = []

    def verdict(self) -> str:
        """`Trigger.read` and its rule: 1, 0, or NULL where an empty cell leaves the answer open."""
        trigger, intake = self.workings.trigger, self.intake
        if trigger.has_threshold:
            return compared_with(self.number(trigger.columns[0]), trigger.rule.sign, trigger.rule.threshold)
        cells = [
            self.value(name)
            if name in self.workings.names
            else self._stored(trigger.cells(name, intake, intake.unscreened))
            for name in trigger.columns
        ]
        filled = " AND ".join(f"{cell} IS NOT NULL" for cell in cells)
        return f"coalesce({self._judged(trigger.test.tree)}, CASE WHEN {filled} THEN 0 END)"

    def value(self, name: str, row: str = "u") -> str:
        """One of the crew's values, or NULL for text and for a code of no data."""
        cell = f"{row}.{quoted_name(name)}"
        codes = ", ".join(
            repr(float(code)) for code in Codes.parse(self.workings.codes(None)).of(name).numbers
        )
        return f"(CASE WHEN typeof({cell}) = 'real' AND {cell} NOT IN ({codes}) THEN {cell} END)"

    def number(self, name: str) -> str:
        """A column of the crew's or of the map."""
        return self.value(name) if name in self.workings.names else self._stored(self.intake.unscreened(name))

    def _stored(self, numbers: FloatArray) -> str:
        self.mapped.append(np.broadcast_to(numbers, len(self.workings.values)).astype(float))
        return f"geoacs_tests.mapped_{len(self.mapped) - 1}"

    def _is_mapped(self, *terms: Term | str) -> bool:
        return not any(name in self.workings.names for term in terms for name in columns_of(term))

    def _judged(self, tree: Tree) -> str:
        if isinstance(tree, Junction):
            return (
                "(" + (" AND " if tree.joint == "and" else " OR ").join(map(self._judged, tree.parts)) + ")"
            )
        if self._is_mapped(tree.left, tree.right):
            part, intake = replace(self.workings.trigger.test, tree=tree), self.intake
            verdicts = part.verdicts(intake.unscreened, intake.table, intake.declared)
            return self._stored(np.where(verdicts == UNKNOWN, np.nan, verdicts))
        assert not isinstance(tree.right, str)
        if isinstance(tree.left, Column) and isinstance(tree.right, float):
            return compared_with(self.value(str(tree.left.name)), tree.sign, tree.right)
        (left, left_error), (right, right_error) = self._term(tree.left), self._term(tree.right)
        gap = f"({left} - {right})"
        return f"(CASE WHEN abs{gap} <= {left_error} + {right_error} THEN 0 ELSE {gap} END {tree.sign} 0)"

    def _term(self, term: Term) -> tuple[str, str]:
        """A term and a bound on its rounding error, as `with_error` gives them, to the first order."""
        if self._is_mapped(term):
            with np.errstate(all="ignore"):
                numbers, errors = with_error(term, self.intake.unscreened)
            return self._stored(numbers), self._stored(errors)
        if not isinstance(term, Operation):
            value = self.value(str(columns_of(term)[0]))
            return value, f"{ROUNDING!r} * abs{value}"
        (a, a_error), (b, b_error) = self._term(term.left), self._term(term.right)
        value = f"({a} {term.sign} {b})"
        error = {
            "*": f"abs({a}) * {b_error} + abs({b}) * {a_error}",
            "/": f"({a_error} + abs{value} * {b_error}) / abs({b})",
        }.get(term.sign, f"{a_error} + {b_error}")
        return value, f"({error} + {ROUNDING!r} * abs{value})"


def compared_with(number: str, sign: str, threshold: float) -> str:
    """`geoacs.tables.comparing.meets`: a number that prints as the threshold is equal to it."""
    with np.errstate(over="ignore"):
        single, slack = np.float32(threshold), float(4 * np.spacing(abs(threshold)))
    alike = {float(threshold), *([float(single)] if float(str(single)) == threshold else [])}
    same = " OR ".join(f"abs({number} - ({each!r})) <= {slack!r}" for each in sorted(alike))
    return f"(CASE WHEN {same} THEN 0 ELSE {number} - ({float(threshold)!r}) END {sign} 0)"
