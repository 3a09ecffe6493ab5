"""Rules that end a sample drawn one unit at a time, and the estimator that is unbiased after them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import whole
from geoacs.core.errors import GeoacsError, counted

RULES = ("until_found", "budget")
"""The options that make a stopping rule."""


@dataclass(frozen=True)
class StoppingRule:
    """Draw ``minimum`` times, and go on until ``until_found`` networks are hit or ``budget`` units are visited.

    Brown and Manly (1998); Christman and Lan (2001). Once it is met, no further draw undoes that.
    """

    minimum: int
    until_found: int | None
    budget: int | None

    @classmethod
    def of(
        cls, minimum: int | None, until_found: int | None, budget: int | None, size: int, source: str
    ) -> Self:
        """The rule, checked against a population of ``size`` units."""
        until_found = None if until_found is None else whole("until_found", until_found)
        budget = None if budget is None else whole("budget", budget)
        if minimum is None or whole("n", minimum) < 2:
            raise GeoacsError(
                "With a stopping rule, --n is the least number of draws. Give it, as 2 or more."
            )
        if budget is not None and budget < minimum:
            raise GeoacsError(
                f"--budget is {budget:,}, but --n asks for at least {minimum:,} draws. The budget counts every "
                "unit visited: raise it, or lower --n."
            )
        if budget is not None and budget > size:
            raise GeoacsError(
                f"{source}: --budget is {budget:,}, but there are only {counted(size, 'unit')}. Choose a smaller one."
            )
        if until_found is not None and until_found > size:
            raise GeoacsError(
                f"{source}: --until-found is {until_found:,}, but {counted(size, 'unit')} cannot hold so many "
                "networks. Ask for fewer."
            )
        return cls(minimum, until_found, budget)

    @property
    def flags(self) -> str:
        """Its options, for a message."""
        return " with ".join(["--until-found"] * bool(self.until_found) + ["--budget"] * bool(self.budget))

    def require_networks(self, networks: int, source: str) -> None:
        """Refuse a rule that cannot stop on a map with only so many networks to find."""
        if self.budget is None and networks < (self.until_found or 0):
            raise GeoacsError(
                f"{source}: --until-found is {self.until_found:,}, but the whole map has only "
                f"{counted(networks, 'network')} to find. Ask for fewer, or add --budget."
            )

    def is_met(self, found: FloatArray, visited: FloatArray) -> BoolArray:
        """Whether samples that hit so many networks, and visited so many units, may stop."""
        return (found >= (self.until_found or np.inf)) | (visited >= (self.budget or np.inf))

    def __str__(self) -> str:
        ends = [
            self.until_found and f"{counted(self.until_found, 'network is', 'networks are')} found",
            self.budget and f"{self.budget:,} units are visited",
        ]
        return f"until {' or '.join(end for end in ends if end)}"


def lengthened(orders: IntArray, length: int, choices: int, rng: np.random.Generator) -> IntArray:
    """Each row, the beginning of a random order of ``choices`` things, continued at random to this length.

    >>> np.sort(lengthened(np.array([[2], [0]]), 3, 3, np.random.default_rng(0)))
    array([[0, 1, 2],
           [0, 1, 2]])
    """
    more = np.array([rng.choice(choices, length, replace=False) for _ in orders])
    apart = np.arange(len(orders))[:, None] * choices
    used = np.isin(more + apart, orders + apart)
    unused_first = np.take_along_axis(more, used.argsort(axis=1, kind="stable"), axis=1)
    return np.hstack([orders, unused_first[:, : length - orders.shape[1]]])


def murthy(w: FloatArray, taken: BoolArray, last: BoolArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Murthy's (1957) estimator of the mean of ``w`` and of its variance, for each row (Salehi and Seber 2002).

    Of N = ``size`` units, n were ``taken``. The l of them in the set L could have come ``last``::

        p_i  = (l - [i ∈ L]) / (l (n - 1))                          i came first
        p_ij = 2 (l - [i ∈ L] - [j ∈ L]) / (l (n - 1)(n - 2))       i and j were the first two; 1 if n = 2
        T = Σ p_i w_i        v = Σ_{i<j} p_ij [(1 - 2/N)(w_i - w_j)² / 4 - ((w_i + w_j)/2 - T)²]

    With ``d = w - T``, that is ``v = -Σ p_i d_i² / N - (1 - 1/N) Σ_{i<j} p_ij d_i d_j``, which takes linear time.

    Examples
    --------
    >>> w, last = np.array([[0, 0, 6, 12.0]]), np.array([[False, False, True, True]])
    >>> np.round(murthy(w, np.ones((1, 4), dtype=bool), last, 9), 6).ravel()
    array([3.      , 5.666667])
    """
    n, ends = taken.sum(axis=1, keepdims=True), last.sum(axis=1, keepdims=True)
    first = taken * (ends - last) / (ends * (n - 1))
    mean = (first * w).sum(axis=1)
    d = taken * (w - mean[:, None])
    weights = np.where(n == 2, 0.5, (ends - 2 * last) / (ends * (n - 1) * np.maximum(n - 2, 1)))
    pairs = (weights * d * (d.sum(axis=1, keepdims=True) - d)).sum(axis=1)
    return mean, -(first * d**2).sum(axis=1) / size - (1 - 1 / size) * pairs
