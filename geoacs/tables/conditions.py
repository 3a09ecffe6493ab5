"""Tests of a table's rows, such as ``>=0.1``, ``rock=coal`` or ``overburden/thickness<=10 and ash<40``."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.origin import source_of
from geoacs.tables.account import note_column
from geoacs.tables.columns import (
    column_source,
    find_column,
    folded,
    names_in,
    quoted,
    suggestion,
    value_labels,
)
from geoacs.tables.comparing import Names, Numbers, compared, meets
from geoacs.tables.grammar import (
    NUMBER,
    SIGNS,
    Column,
    Comparison,
    Junction,
    Parser,
    Tree,
    columns_of,
    comparisons,
)

FAILS, UNKNOWN, PASSES = 0.0, 0.5, 1.0  # so that "and" is the least, and "or" the greatest (Kleene's logic)
_MOST_LISTED = 30


@dataclass(frozen=True)
class Condition:
    """A comparison with a ``threshold``, or with a ``word``. An empty cell never meets it.

    ``column`` is the name that it begins with, as the user wrote it, or None. The caller finds that column.

    Examples
    --------
    >>> Condition(">=", 0.1)(np.array([0.0, 0.1, np.nan]))
    array([False,  True, False])
    """

    sign: str
    threshold: float
    column: str | None = None
    word: str | None = None

    def __call__(self, values: FloatArray) -> BoolArray:
        """Which numbers meet a condition that has a threshold."""
        return meets(values, self.sign, self.threshold)

    def __str__(self) -> str:
        """The text that `Test.parse` reads back as this condition."""
        column = self.column or ""
        target = str(self.threshold).removesuffix(".0") if self.word is None else self.word
        if self.word is not None and (NUMBER.fullmatch(target) or set(target) & set(SIGNS)):
            target = f'"{target}"'
        return (f'"{column}"' if set(column) & set(SIGNS) else column) + self.sign + target


@dataclass(frozen=True)
class Test:
    """A test of a table's rows, with arithmetic, ``and``, ``or`` and brackets. An empty cell never passes.

    Examples
    --------
    >>> holes = pd.DataFrame({"cover": [20, 90, None], "t": [4, 3, 2], "rock": ["coal", "coal", "clay"]})
    >>> test = Test.parse("cover/t <= 10 and rock = Coal", holes)
    >>> test.columns, test.holds(holes.get), test.known(holes.get)
    (['cover', 't', 'rock'], array([ True, False, False]), array([ True,  True,  True]))
    """

    __test__: ClassVar[bool] = False

    text: str
    tree: Tree
    option: str = "--where"
    table: Any = field(default=None, compare=False, repr=False)
    values: tuple[str, ...] = ()

    @classmethod
    def parse(
        cls,
        text: str,
        table: pd.DataFrame | None = None,
        option: str = "--where",
        subject: str | None = None,
        *,
        values: Iterable[str] = (),
        any_name: bool = False,
    ) -> "Test":
        """Read a test of ``table``. A comparison with nothing before its sign is of the column ``subject``.

        ``values`` are names of numbers, which the table need not have. With ``any_name``, or with no
        table, an unknown name is kept as it was typed, for the caller to find.
        """
        text, values = str(text), tuple(values)
        columns = [] if table is None else list(table.columns)
        names = {folded(name) for name in (*columns, *values)}

        @cache
        def find(name: str) -> str:
            if name in values or name in columns:
                return name
            if given := [value for value in values if folded(value) == folded(name)]:
                return given[0]
            if table is None or (any_name and folded(name) not in names):
                return name
            return _find_whole(table, name, option)

        @cache
        def words(column: str) -> set[str] | None:
            if table is None or column not in columns or column in values:
                return None if column in values else set()
            if pd.api.types.is_numeric_dtype(table[column]) and not value_labels(table, column):
                return None
            return set(map(folded, Names.of(table, column).shown))

        test = cls(
            text.strip(), Parser(text, option, names, find, words, subject).test(), option, table, values
        )
        if any(None in columns_of(part.left) for part in comparisons(test.tree)):
            raise GeoacsError(f'{option} "{text}" names no column. Write it like "seam=A" or "ash<=40".')
        return test

    @property
    def columns(self) -> list[str]:
        """Every column that the test reads, once, from left to right."""
        return _columns(comparisons(self.tree))

    @property
    def numeric(self) -> list[str]:
        """The columns whose numbers the test asks for. The others are compared as names."""
        return _columns(part for part in comparisons(self.tree) if not self._by_name(part, self.table))

    @property
    def simple(self) -> Condition | None:
        """The test as one column against one number or word, if that is all it is."""
        tree = self.tree
        if isinstance(tree, Junction) or not isinstance(tree.left, Column):
            return None
        if isinstance(tree.right, str):
            return Condition(tree.sign, math.nan, tree.left.name, tree.right)
        return Condition(tree.sign, tree.right, tree.left.name) if isinstance(tree.right, float) else None

    def holds(self, numbers: Numbers, table: pd.DataFrame | None = None) -> BoolArray:
        """Which rows pass. See `verdicts`."""
        return self.verdicts(numbers, table) == PASSES

    def known(self, numbers: Numbers, table: pd.DataFrame | None = None) -> BoolArray:
        """Which rows pass or fail whatever their empty cells hold. See `verdicts`."""
        return self.verdicts(numbers, table) != UNKNOWN

    def verdicts(
        self,
        numbers: Numbers,
        table: pd.DataFrame | None = None,
        declared: Callable[[str], BoolArray] | None = None,
    ) -> FloatArray:
        """For each row: `PASSES`, `FAILS`, or `UNKNOWN` for an empty cell or a division by zero.

        ``numbers`` gives a column's numbers, and is asked once for each. Names are read from ``table``, by
        default the one that was parsed against, and count as empty where they are ``declared`` codes.
        """
        rows = self.table if table is None else table
        numbers = cache(lambda column, read=numbers: np.asarray(read(column), dtype=float))

        def judge(tree: Tree) -> FloatArray:
            if isinstance(tree, Junction):
                join = np.minimum if tree.joint == "and" else np.maximum
                return np.asarray(join.reduce([judge(part) for part in tree.parts]))
            if not self._by_name(tree, rows):
                return np.where(*compared(tree, numbers), UNKNOWN)
            if rows is None or (column := str(columns_of(tree.left)[0])) not in rows:
                raise GeoacsError(f'The condition "{self.text}" compares numbers with text. Give a number.')
            names = Names.of(rows, column)
            verdicts = np.append(names.meant(tree) == (tree.sign == "=="), UNKNOWN)[names.codes]
            return verdicts if declared is None else np.where(declared(column), UNKNOWN, verdicts)

        return judge(self.tree)

    def check_words(self, noun: str = "row", beside: Sequence["Test"] = (), *, lenient: bool = False) -> None:
        """Refuse a word that no row has, and warn of a near miss that no test ``beside`` this one names.

        ``lenient`` only warns, for a table such as one day's finds, which may truly lack the word.
        """
        everything = [part for test in (self, *beside) for part in comparisons(test.tree)]
        for part in comparisons(self.tree):
            column = str(columns_of(part.left)[0]) if part.written else None
            if column is None or self.table is None or column not in self.table or column in self.values:
                continue
            start = f'{column_source(self.table, column)}: {self.option} "{self.text}"'
            if not self._by_name(part, self.table):
                assert isinstance(part.right, float)
                cells = self.table[column].to_numpy(dtype=float, na_value=np.nan)
                is_there = Condition("==", part.right)(cells).any()
                if is_there and re.fullmatch(r"\d+\.\d*[1-9]0+", str(part.written)):
                    warn(
                        f'{start}: column "{column}" holds numbers, so {part.written} is taken as {part.right}.'
                    )
                is_there |= part is not self.tree or part.sign == "!="
            elif is_there := (names := Names.of(self.table, column)).meant(part).any():
                rivals = [each for each in everything if each.left == part.left and each.written]
                named = np.any([names.meant(each) for each in rivals], axis=0)
                if isinstance(part.right, str) and (near := names.near(part.right) & ~named).any():
                    rows = counted(int(np.append(near, False)[names.codes].sum()), noun)
                    warn(
                        f'{start} does not take {quoted(names.typed[near])} in {rows} for "{part.right}". '
                        "If they mean the same, spell them alike, or name both."
                    )
            if not is_there:
                is_whole = part is self.tree and part.sign == "=="
                what = f"selects no {noun}" if is_whole else f'names "{part.written}", which no {noun} has'
                message = f'{start} {what}. Column "{column}" {_contents(self.table, column, part)}'
                if part.sign == "==" and not lenient:
                    raise GeoacsError(message)
                warn(message)

    def _by_name(self, part: Comparison, table: pd.DataFrame | None) -> bool:
        """Whether a comparison is of names. A number is a name where its spelling matters, as in seam 1.10."""
        if part.written is None or isinstance(part.right, str):
            return part.written is not None
        column = str(columns_of(part.left)[0])
        if table is None or column in self.values or column not in table:
            return False
        return not pd.api.types.is_numeric_dtype(names_in(table, column))

    def __str__(self) -> str:
        return self.text


def selected(
    intake: Any, tests: str | Sequence[str], option: str = "--where", *, noun: str = "row"
) -> BoolArray:
    """The rows of an `Intake` that pass every test. Repeated ``=`` tests of one column are alternatives.

    >>> from geoacs.spatial.intake import Intake
    >>> logs = Intake(pd.DataFrame({"seam": ["A", "B", "B", "C"], "ash": [10, 20, 60, 10]}))
    >>> selected(logs, ["seam=A", "seam=B", "ash<=40"])
    array([ True,  True, False, False])
    """
    return judged(intake, tests, option, noun=noun) == PASSES


def judged(
    intake: Any,
    tests: str | Sequence[str],
    option: str = "--where",
    *,
    noun: str = "row",
    numbers: Callable[[str, IntArray], FloatArray] | None = None,
) -> FloatArray:
    """`selected`, as each row's verdict. ``numbers`` gives a column's numbers in some rows, if the intake is not to.

    Names are tested first. Only the rows that are left need numbers: the others often have codes in their place.
    """
    table = intake.table
    parsed = [Test.parse(text, table, option) for text in as_list(tests)]
    alternatives: dict[object, list[Tree]] = {}
    for position, test in enumerate(parsed):
        test.check_words(noun, parsed, lenient=intake.lenient)
        for column in test.columns:
            note_column(table, column, option)
        same = isinstance(test.tree, Comparison) and test.tree.sign == "==" and test.tree.written
        alternatives.setdefault(test.columns[0] if same else (position,), []).append(test.tree)
    trees = [each[0] if len(each) == 1 else Junction("or", tuple(each)) for each in alternatives.values()]
    parts = [replace(parsed[0], tree=part) for tree in trees for part in _conjuncts(tree)]
    naming = [part for part in parts if all(each.written for each in comparisons(part.tree))]

    verdicts = np.full(len(table), PASSES)
    for part in naming:
        verdicts = np.minimum(verdicts, part.verdicts(intake.unscreened, declared=intake.declared))
    rows = np.flatnonzero(verdicts == PASSES)
    if (rest := tuple(part.tree for part in parts if part not in naming)) and len(rows):
        test = replace(parsed[0], tree=Junction("and", rest))
        left = replace(intake, table=table[test.columns].iloc[rows])
        read = cache(lambda column: numbers(column, rows) if numbers else left.numbers(column, option))
        verdicts[rows] = test.verdicts(read, left.table, left.declared)
        table = left.table.assign(**{column: read(column) for column in test.numeric})
    if parsed and not (verdicts == PASSES).any():
        if not intake.lenient:
            raise _nothing(table, parsed, noun)
        if len(parsed) > 1 or rest or isinstance(parsed[0].tree, Junction):  # a lone word has been named
            warn(str(_nothing(table, parsed, noun)))
    return verdicts


def _conjuncts(tree: Tree) -> list[Tree]:
    if isinstance(tree, Junction) and tree.joint == "and":
        return [each for part in tree.parts for each in _conjuncts(part)]
    return [tree]


def _columns(parts: Iterable[Comparison]) -> list[str]:
    names = (name for part in parts for name in columns_of(part.left) + columns_of(part.right))
    return list(dict.fromkeys(map(str, names)))


def _nothing(table: pd.DataFrame, tests: Sequence[Test], noun: str) -> GeoacsError:
    parts = {name: part for test in tests for part in comparisons(test.tree) for name in _columns([part])}
    there = " ".join(
        f'Column "{name}" {_contents(table, name, parts[name])}' for name in parts if name in table
    )
    start, option = source_of(table), tests[0].option
    if len(tests) == 1:
        return GeoacsError(f'{start}: {option} "{tests[0]}" selects no {noun}. {there}')
    return GeoacsError(
        f"{start}: no {noun} passes {quoted(tests)} together. {there} Leave out a {option}, or loosen it."
    )


def _contents(table: pd.DataFrame, column: str, part: Comparison) -> str:
    """What a column holds, as the end of a sentence."""
    cells, names = table[column], Names.of(table, column)
    if not len(names.typed):
        return "is empty there."
    if pd.api.types.is_numeric_dtype(cells) and (len(names.typed) > _MOST_LISTED or part.written is None):
        return f"runs from {cells.min():g} to {cells.max():g}."
    commonest = np.argsort(-np.bincount(names.codes[names.codes >= 0]), kind="stable")
    shown = names.labels.fillna(names.typed).iloc[commonest]
    return f"has the values {quoted(shown, _MOST_LISTED)}.{suggestion(part.written or '', shown[:1000])}"


def _find_whole(table: pd.DataFrame, name: str, option: str) -> str:
    """`find_column`, unless the name is a column and more, as in ``overburden:thickness``."""
    columns, asked = set(map(folded, table.columns)), folded(name)
    for rest in (asked[len(column) :] for column in columns - {""} if asked.startswith(column)):
        if asked not in columns and (re.match(r"\s*[^\w\s]", rest) or columns & set(rest.split()[1:])):
            raise GeoacsError(
                f'{source_of(table)} has no column "{name}" ({option}). Its columns are '
                f"{quoted(table.columns, _MOST_LISTED)}. To calculate, use + - * / and brackets."
            )
    return find_column(table, name, option=option)
