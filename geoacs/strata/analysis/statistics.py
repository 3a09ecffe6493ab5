"""Which statistics were asked for, and their rows for one variable."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.specification import Specification
from geoacs.sampling.distribution import Distribution
from geoacs.tables.columns import folded

_QUANTILE = re.compile(r"q([0-9]{1,2}(?:\.[0-9]+)?)")
_USUAL_LINE = "60%"
_FAR_BELOW = 0.05  # of the median


class PovertyLine(NamedTuple):
    """An amount or, if it is ``relative``, a share of the median.

    >>> PovertyLine.parse("60%"), PovertyLine.parse(5000)
    (PovertyLine(value=0.6, relative=True), PovertyLine(value=5000.0, relative=False))
    """

    value: float
    relative: bool

    @classmethod
    def parse(cls, given: float | str) -> "PovertyLine":
        text = str(given).strip()
        try:
            number = float(text.strip("%٪"))
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise GeoacsError(
                f'--poverty-line is "{given}". Give an amount above 0, such as 5000, or a share of the median, such '
                "as 60%."
            )
        relative = text != text.strip("%٪")
        return cls(number / 100 if relative else number, relative)

    def warn_if_a_share(self, median: float, name: str) -> None:
        """An amount such as 60 or 0.6, far below the median, is likely to have lost its per cent sign."""
        if not self.relative and self.value <= 100 and self.value < _FAR_BELOW * median:
            warn(
                f'--poverty-line {self.value:g} is taken as an amount, but the median of "{name}" is {median:,.10g}. '
                f"For a share of the median, write {self.value * (100 if self.value <= 1 else 1):g}%."
            )


@dataclass(frozen=True, kw_only=True)
class Statistics(Specification):
    """What to estimate besides means and totals."""

    statistic: list[str]
    poverty_line: float | str | None
    ratio: list[str]

    @classmethod
    def checked(cls, statistic: object, line: float | str | None, ratio: list[str]) -> "Statistics":
        """A line asks for poverty, and poverty has the usual line unless another is given."""
        words = [folded(word) for text in as_list(statistic) for word in str(text).split(",") if word.strip()]
        for word in words:
            if word not in ("median", "gini", "poverty") and not _share(word):
                raise GeoacsError(
                    f'--statistic has "{word}". Choose from median, gini, poverty, and quantiles such as q10 or '
                    "q97.5. Means, shares and totals are always given."
                )
            if (share := _share(word)) and share < 0.01 and word.startswith("q0."):
                warn(
                    f"--statistic {word} has {100 * share:g}% of the values below it. For {10_000 * share:g}%, "
                    f"write q{10_000 * share:g}."
                )
        if line is not None:
            PovertyLine.parse(line)
            words.append("poverty")
        elif "poverty" in words:
            line = _USUAL_LINE
        return cls(statistic=list(dict.fromkeys(words)), poverty_line=line, ratio=ratio)

    def rows(self, distribution: Distribution, name: str, level: float) -> Iterator[pd.DataFrame]:
        """For each statistic of the variable ``name``, a row for each domain."""
        for word in self.statistic:
            if word == "gini":
                if losses := int((distribution.values[distribution.sample.answered] < 0).sum()):
                    warn(
                        f'"{name}" has {counted(losses, "negative value")}, so its Gini coefficient can pass 1. To '
                        "compare with figures that count a loss as 0, set them to 0 first."
                    )
                yield distribution.gini(level).assign(statistic=word)
            elif word == "poverty":
                yield from self._poverty(distribution, name, level)
            else:
                yield distribution.quantiles(_share(word), level).assign(statistic=word)

    def _poverty(self, distribution: Distribution, name: str, level: float) -> Iterator[pd.DataFrame]:
        assert self.poverty_line is not None
        line = PovertyLine.parse(self.poverty_line)
        line.warn_if_a_share(median := distribution.quantile(0.5)[0], name)
        if line.relative and median <= 0:
            raise GeoacsError(
                f'The median of "{name}" is {median:g}, so a share of it is no poverty line. Give --poverty-line '
                "as an amount."
            )
        yield distribution.poverty(line.value, level, relative=line.relative).assign(statistic="poverty")
        if line.relative:
            scaled = distribution.quantiles(0.5, level)[:1] * line.value
            yield scaled.assign(variance=scaled["variance"] * line.value, statistic="poverty_line")


def _share(word: str) -> float:
    """The share below a quantile, from its name; 0 for any other word."""
    found = _QUANTILE.fullmatch("q50" if word == "median" else word)
    return float(found[1]) / 100 if found else 0
