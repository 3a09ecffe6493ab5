"""The condition that makes a unit's neighbours join the sample."""

import math
import operator
import re
from dataclasses import dataclass

import numpy as np

from geoacs.core.arrays import BoolArray, FloatArray
from geoacs.core.errors import GeoacsError

_COMPARE = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_SPELLINGS = {"≥": ">=", "≤": "<=", "≠": "!=", "<>": "!=", "=": "=="}
_PATTERN = re.compile(
    r"(?P<name>[^<>=!≥≤≠]*)(?P<sign>[<>=!≥≤≠]{1,2})\s*(?P<number>[-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*"
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?(?!0)\d{1,3},\d{3}")


@dataclass(frozen=True)
class Condition:
    """A comparison with a threshold. An empty value never meets it.

    Examples
    --------
    >>> Condition.parse("≥ 0,1")(np.array([0.0, 0.1, np.nan]))
    array([False,  True, False])
    """

    sign: str
    threshold: float

    @classmethod
    def parse(cls, text: str, column: str | None = None) -> "Condition":
        """Read text such as ``">=0.1"``, which may begin with the name of the value's column."""
        problem = GeoacsError(
            f'The condition "{text}" does not parse. Give one of >, >=, <, <=, == or != and a number, '
            'in quotes on the command line: ">=0.1".'
        )
        match = _PATTERN.fullmatch(str(text).replace("−", "-").replace("٫", "."))
        if not match or (sign := _SPELLINGS.get(match["sign"], match["sign"])) not in _COMPARE:
            raise problem
        if match["name"].strip().casefold() not in ("", str(column or "").casefold()):
            raise GeoacsError(
                f'The condition "{text}" names "{match["name"].strip()}", but a condition always applies '
                f'to the value. Write "{sign}{match["number"]}".'
            )
        if _MAYBE_THOUSANDS.fullmatch(number := match["number"]):
            raise GeoacsError(
                f'The condition "{text}" is ambiguous. '
                f'Write "{sign}{number.replace(",", "")}" or "{sign}{number.replace(",", ".")}".'
            )
        try:
            threshold = float(number.replace(",", "."))
        except ValueError:
            raise problem from None
        if not math.isfinite(threshold):
            raise problem
        return cls(sign, threshold)

    def __call__(self, values: FloatArray) -> BoolArray:
        return _COMPARE[self.sign](self._snapped(values), self.threshold) & ~np.isnan(values)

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

    def __str__(self) -> str:
        return f"{self.sign}{str(self.threshold).removesuffix('.0')}"
