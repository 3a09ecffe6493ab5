"""How many units the first stage draws, and from which strata."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.sampling.allocation import allocate, shares_of
from geoacs.strata.planning.forecast import Forecast


@dataclass(frozen=True, eq=False)
class Effort:
    """A forecast, with the ``shares`` in which its strata divide a sample."""

    forecast: Forecast
    shares: FloatArray

    @classmethod
    def of(cls, forecast: Forecast, objectives: FloatArray, rule: str) -> "Effort":
        """One stage allocates by the published ``O_h``. Two allow for the variance within clusters."""
        if forecast.shares is not None:
            objectives = forecast.measures * forecast.deviations
        return cls(
            forecast, shares_of(rule if objectives.any() else "proportional", forecast.measures, objectives)
        )

    def but(self, **changes: object) -> "Effort":
        """The same allocation under another forecast."""
        return Effort(replace(self.forecast, **changes), self.shares)  # type: ignore[arg-type]

    def take(self, strata: slice) -> "Effort":
        return Effort(self.forecast.take(strata), self.shares[strata])

    def sample_sizes(self, n: int) -> IntArray:
        """``n_h``. If ``n`` allows, no stratum has just one unit beside its certain ones: that gives no variance."""
        counts, least = self.forecast.counts, np.minimum(self.forecast.counts, 2)
        while True:
            found = allocate(n, counts, self.shares, least)
            lone = (found - self.forecast.certain(found) == 1) & (found < counts)
            least = np.where(lone, found + 1, least)
            if not lone.any() or least.sum() > n:
                return found

    def variance(self, n: int) -> float:
        return self.forecast.variance(self.sample_sizes(n))

    def smallest_n(self, variance: float) -> int | None:
        """The least n whose variance is at most this; None if not even every unit is enough."""
        low = high = 2 * len(self.shares)
        while self.variance(high) > variance:
            if high == (everything := int(self.forecast.counts.sum())):
                return None
            low, high = high, min(2 * high, everything)
        return low + bisect_left(range(low, high), True, key=lambda n: self.variance(n) <= variance)
