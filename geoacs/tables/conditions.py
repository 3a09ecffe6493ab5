"""A test of a column, such as ``>=0.1``, ``ash<30`` or ``rock=coal``."""

import math
import operator
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.tables.columns import as_text, folded

_COMPARE = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_SPELLINGS = {"≥": ">=", "≤": "<=", "≠": "!=", "<>": "!=", "=": "=="}
_SIGNS = "<>=!≥≤≠"
_PATTERN = re.compile(
    rf"""\s*(?P<column>"[^"]+"|[^{_SIGNS}]*)\s*(?P<sign>[{_SIGNS}]{{1,2}})\s*(?P<rest>"[^"]*"|[^{_SIGNS}]+)\s*"""
)
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?(?!0)\d{1,3},\d{3}")


@dataclass(frozen=True)
class Condition:
    """A comparison with a ``threshold``, or with a ``word``. An empty cell never meets it.

    ``column`` is the name that it begins with, as the user wrote it, or None. The caller finds that column.

    Examples
    --------
    >>> Condition.parse("≥ 0,1")(np.array([0.0, 0.1, np.nan]))
    array([False,  True, False])
    >>> coal = Condition.parse("kaya türü = Kömür", option="--where")
    >>> coal.column, coal.of_text(pd.Series(["KÖMÜR ", "kil", None]))
    ('kaya türü', array([ True, False, False]))
    """

    sign: str
    threshold: float
    column: str | None = None
    word: str | None = None

    @classmethod
    def parse(cls, text: str, *, option: str = "--condition") -> "Condition":
        """Read ``>=0.1``, ``COL>0`` or ``COL=TEXT``. Quotation marks keep a name or a word as it is."""
        problem = GeoacsError(
            f'The condition "{text}" ({option}) does not parse. Give one of >, >=, <, <=, == or != and a number, '
            'in quotes on the command line: ">=0.1". A column may come first: "depth<30" or "rock=coal".'
        )
        match = _PATTERN.fullmatch(str(text))
        if not match or (sign := _SPELLINGS.get(match["sign"], match["sign"])) not in _COMPARE:
            raise problem
        column, rest = _unquoted(match["column"]) or None, match["rest"].strip()
        if not _NUMBER.fullmatch(number := rest.replace("−", "-").replace("٫", ".")):
            if column is None or sign not in ("==", "!=") or not _unquoted(rest):
                raise problem
            return cls(sign, math.nan, column, _unquoted(rest))
        if _MAYBE_THOUSANDS.fullmatch(number):
            start = f"{column or ''}{sign}"
            raise GeoacsError(
                f'The condition "{text}" ({option}) is ambiguous. '
                f'Write "{start}{number.replace(",", "")}" or "{start}{number.replace(",", ".")}".'
            )
        try:
            threshold = float(number.replace(",", "."))
        except ValueError:
            raise problem from None
        if not math.isfinite(threshold):
            raise problem
        return cls(sign, threshold, column)

    def __call__(self, values: FloatArray) -> BoolArray:
        """Which numbers meet a condition that has a threshold."""
        return _COMPARE[self.sign](self._snapped(values), self.threshold) & ~np.isnan(values)

    def of_text(self, cells: pd.Series) -> BoolArray:
        """Which cells meet ``=`` or ``!=`` as text, whatever their letter case and stray spaces."""
        codes, words = pd.factorize(as_text(cells))
        same = np.array([folded(word) == folded(self._target) for word in words], dtype=bool)
        return np.append(same == (self.sign == "=="), False)[codes]

    def _snapped(self, values: FloatArray) -> FloatArray:
        """The values, with those that print as the threshold set to it.

        In single precision, as in most rasters, 0.7 is a little below 0.7; and 7 × 0.1 is a little above it.
        """
        same = np.abs(values - self.threshold) <= 4 * np.spacing(abs(self.threshold))
        with np.errstate(over="ignore"):
            single = np.float32(self.threshold)
        if float(str(single)) == self.threshold:
            same |= values == float(single)
        return np.where(same, self.threshold, values)

    @property
    def _target(self) -> str:
        return str(self.threshold).removesuffix(".0") if self.word is None else self.word

    def __str__(self) -> str:
        """The text that `parse` reads back as this condition."""
        column, target = self.column or "", self._target
        if self.word is not None and (_NUMBER.fullmatch(target) or set(target) & set(_SIGNS)):
            target = f'"{target}"'
        return (f'"{column}"' if set(column) & set(_SIGNS) else column) + self.sign + target


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text
