"""The language of tests, read into a tree. Nothing here is run as code.

test := comparison | test and test | test or test | ( test )
comparison := [term] sign term | column = word | column != word
term := number | column | term + term | term - term | term * term | term / term | -term | ( term )

A table's own names come first: the longest column or value that stands whole in the text is one piece.
"""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from geoacs.core.errors import GeoacsError
from geoacs.tables.columns import folded

SIGNS = "<>=!≥≤≠"
NUMBER = re.compile(r"[-+−]?[\d.,٫]*\d[\d.,٫]*(?:[eE][-+−]?\d+)?")
_SPELLINGS = {"≥": ">=", "≤": "<=", "≠": "!=", "<>": "!=", "=": "==", "−": "-", "×": "*", "÷": "/"}
_JOINT = r"&+|\|+|(?<![\w./-])(?i:and|or)(?=[\s(\"'<>=!≥≤≠]|$)"
_SIGN, _JOINTS = re.compile(f"[{SIGNS}]+"), re.compile(_JOINT)
_AND, _OR = re.compile(r"&+|(?i:and)\b"), re.compile(r"\|+|(?i:or)\b")
_PLUS, _TIMES = re.compile("[-+−]"), re.compile("[*/×÷]")
_OPEN, _CLOSE = re.compile(r"\("), re.compile(r"\)")
_NAME_END = re.compile(rf"[-+−*/×÷(){SIGNS}]|{_JOINT}|\Z")
_WORD_END = re.compile(rf"\)|{_JOINT}|\Z")
_QUOTED = re.compile(r"\"([^\"]+)\"|'([^']+)'|“([^”]+)”")
_MAYBE_THOUSANDS = re.compile(r"[-+]?(?!0)\d{1,3},\d{3}")
_MOST_NESTED, _MOST_TERMS = 30, 300


@dataclass(frozen=True)
class Column:
    """A column. With no name it is the job's own value, as in ``>0``."""

    name: str | None


@dataclass(frozen=True)
class Operation:
    sign: str
    left: "Term"
    right: "Term"


Term = float | Column | Operation


@dataclass(frozen=True)
class Comparison:
    """Two terms, or a column and a word. ``written`` is the right side as typed, after ``column =``."""

    sign: str
    left: Term
    right: Term | str
    written: str | None = None


@dataclass(frozen=True)
class Junction:
    joint: str
    parts: tuple["Comparison | Junction", ...]


Tree = Comparison | Junction


def comparisons(tree: Tree) -> Iterator[Comparison]:
    """The comparisons of a test, from left to right."""
    if isinstance(tree, Comparison):
        yield tree
    else:
        for part in tree.parts:
            yield from comparisons(part)


def columns_of(term: Term | str) -> list[str | None]:
    """The columns of a term, from left to right."""
    if isinstance(term, Operation):
        return columns_of(term.left) + columns_of(term.right)
    return [term.name] if isinstance(term, Column) else []


@dataclass
class Parser:
    """Reads one ``text``, by recursive descent.

    ``names`` are the folded names of the columns. ``find`` gives the column that a name means, and ``words``
    a column's folded values, or None if it holds plain numbers.
    """

    text: str
    option: str
    names: Collection[str]
    find: Callable[[str], str]
    words: Callable[[str], Collection[str] | None]
    subject: str | None = None
    at: int = 0
    depth: int = 0
    terms: int = 0

    def test(self) -> Tree:
        tree = self._either()
        if rest := self.text[self.at :].strip():
            raise self._problem(f'"{rest[:40]}" cannot stand there')
        return self._as_test(tree)

    def _either(self) -> Tree | Term:
        return self._joined("or", _OR, lambda: self._joined("and", _AND, self._comparison))

    def _joined(self, joint: str, pattern: re.Pattern[str], part: Callable[[], Tree | Term]) -> Tree | Term:
        parts = [part()]
        while self._take(pattern):
            parts.append(part())
        return parts[0] if len(parts) == 1 else Junction(joint, tuple(map(self._as_test, parts)))

    def _comparison(self) -> Tree | Term:
        left = Column(self.subject) if (bare := self._sees(_SIGN)) else self._sum(first=True)
        if not (sign := self._take(_SIGN)):
            return left
        if sign not in (">", ">=", "<", "<=", "==", "!="):
            raise self._problem(f'"{sign}" is not a sign')
        left = self._as_term(left)
        if not bare and sign in ("==", "!=") and isinstance(left, Column):
            comparison = Comparison(sign, left, *self._named(str(left.name)))
        else:
            comparison = Comparison(sign, left, self._as_term(self._sum()))
        if self._sees(_SIGN):
            raise self._problem('it has two signs in one comparison; write a range as "x>1 and x<3"')
        if not columns_of(comparison.left) + columns_of(comparison.right):
            raise self._problem("it compares no column")
        return comparison

    def _named(self, column: str) -> tuple[Term | str, str | None]:
        """What follows ``column =``: a value of the column, else a number, else arithmetic, else a word."""
        words, start = self.words(column), self._skip()
        if (quote := _QUOTED.match(self.text, start)) and _WORD_END.match(self.text, self._skip(quote.end())):
            self.at = quote.end()
            return (word := quote[quote.lastindex or 0]), word
        self.at, ends = self._word_end(start), [end.start() for end in _WORD_END.finditer(self.text, start)]
        for end in reversed([end for end in ends if self._may_end(end)][:_MOST_TERMS]):
            if folded(self.text[start:end]) in (words or ()):
                self.at = end
                break
        word = self.text[start : self.at].strip()
        known = folded(word) in (words or ())
        if NUMBER.fullmatch(word) and not (known and ("," in word or word.count(".") > 1)):
            return self._number(word), word
        if not word or (not known and _SIGN.search(word)):
            raise self._problem("a value must follow the sign, in quotation marks if it has a sign itself")
        if words is None:
            end, self.at, depth = self.at, start, self.depth
            try:
                term = self._as_term(self._sum())
                if _WORD_END.match(self.text, self._skip()):
                    return term, self.text[start : self.at].strip() if isinstance(term, float) else None
            except GeoacsError:
                if _QUOTED.search(word):
                    raise
            self.at, self.depth = end, depth
        return word, word

    def _may_end(self, end: int) -> bool:
        """Whether a word can end here: at a bracket that is open, or before another comparison."""
        rest = self.text[end:]
        return bool(self.depth if rest.startswith(")") else not rest or _SIGN.search(rest))

    def _word_end(self, start: int) -> int:
        """Where a word that the table lacks ends: at its closing bracket, or before the next comparison."""
        sign = _SIGN.search(self.text, start)
        joints = list(_JOINTS.finditer(self.text, start, sign.start())) if sign else []
        end, opened = joints[-1].start() if joints else len(self.text), 0
        for at in range(start, end) if self.depth else ():
            if (opened := opened + (self.text[at] == "(") - (self.text[at] == ")")) < 0:
                return at
        return end

    def _sum(self, *, first: bool = False) -> Tree | Term:
        left = self._product(first=first)
        while sign := self._take(_PLUS):
            left = Operation(sign, self._as_term(left), self._as_term(self._product()))
        return left

    def _product(self, *, first: bool = False) -> Tree | Term:
        left = self._operand(first=first)
        while sign := self._take(_TIMES):
            left = Operation(sign, self._as_term(left), self._as_term(self._operand()))
        return left

    def _operand(self, *, first: bool = False) -> Tree | Term:
        self.terms += 1
        if self.terms > _MOST_TERMS or self.depth > _MOST_NESTED:
            raise self._problem("it is too long, or has too many brackets inside each other")
        start = self._skip()
        if name := self._whole_name(start, first):
            return Column(self.find(name))
        if quote := _QUOTED.match(self.text, start):
            self.at = quote.end()
            return Column(self.find(quote[quote.lastindex or 0]))
        number = NUMBER.match(self.text, start)
        if number and _NAME_END.match(self.text, self._skip(number.end())):
            self.at = number.end()
            return self._number(number[0])
        if sign := self._take(_PLUS):
            if self._sees(_PLUS):
                raise self._problem("it has too many signs in a row")
            return Operation(sign, 0.0, self._as_term(self._operand()))
        if self._take(_OPEN):
            self.depth += 1
            inner = self._either()
            if not self._take(_CLOSE):
                raise self._problem("a bracket is not closed")
            self.depth -= 1
            return inner
        self.at = next(_NAME_END.finditer(self.text, start)).start()
        if not (name := self.text[start : self.at].strip()):
            raise self._problem("a number or a column is missing")
        if not first and (number or not self.names):
            raise self._problem(f'"{name[:40]}" is not a number')
        return Column(self.find(name))

    def _whole_name(self, start: int, first: bool) -> str | None:
        """The longest column's name that starts here. One like 2020 or x>0 counts only before a sign."""
        limit = start + 2 * max(map(len, self.names), default=0) + 20
        ends = [end.start() for end in _NAME_END.finditer(self.text, start, limit)]
        for end in reversed(ends):
            name = self.text[start:end].strip()
            if not name or folded(name) not in self.names:
                continue
            sign = _SIGN.match(self.text, end) if first else None
            if _SIGN.search(name) and not sign:
                continue
            if NUMBER.fullmatch(name) and not (
                sign and (sign[0] in ("=", "==", "!=") or NUMBER.match(self.text, self._skip(sign.end())))
            ):
                continue
            self.at = end
            return name
        return None

    def _number(self, typed: str) -> float:
        number = typed.replace("−", "-").replace("٫", ".")
        if _MAYBE_THOUSANDS.fullmatch(number):
            whole, decimal = (self.text.strip().replace(typed, number.replace(",", to)) for to in ("", "."))
            raise GeoacsError(
                f'The condition "{self.text}" ({self.option}) is ambiguous. Write "{whole}" or "{decimal}".'
            )
        try:
            value = float(number.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self._problem(f'"{typed[:40]}" is not a number')
        return value

    def _skip(self, at: int | None = None) -> int:
        """The first place, from here or from ``at``, that is not a space."""
        return len(self.text) - len(self.text[self.at if at is None else at :].lstrip())

    def _sees(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.match(self.text, self._skip()))

    def _take(self, pattern: re.Pattern[str]) -> str | None:
        if not (match := pattern.match(self.text, self._skip())):
            return None
        self.at = match.end()
        return _SPELLINGS.get(match[0], match[0])

    def _as_test(self, node: Tree | Term) -> Tree:
        if not isinstance(node, Tree):
            raise self._problem("a part of it compares nothing")
        return node

    def _as_term(self, node: Tree | Term) -> Term:
        if isinstance(node, Tree):
            raise self._problem("it calculates with a comparison")
        return node

    def _problem(self, cause: str) -> GeoacsError:
        return GeoacsError(
            f'The condition "{self.text[:200]}" ({self.option}) does not parse: {cause}. Give one of >, >=, <, <=, '
            '== or != and a number, in quotes on the command line: ">=0.1". A column may come first: "depth<30" '
            'or "rock=coal". Join tests with "and" or "or".'
        )
