"""Sample sizes for the strata, the variance that they promise, and the draw."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.sampling.allocation import allocate
from geoacs.tables.groups import members_of

ALLOCATIONS = ("neyman", "proportional", "size-weighted")


@dataclass(frozen=True)
class Allocator:
    """Strata of ``N_h`` units and objective ``O_h``, under one of `ALLOCATIONS`.

    ``O_h`` already is ``N_h S_h``, so Neyman's ``n_h`` is proportional to it.

    Examples
    --------
    >>> Allocator(np.array([100, 100]), np.array([100.0, 300.0]), "neyman").sample_sizes(20)
    array([ 5, 15])
    """

    sizes: IntArray
    objectives: FloatArray
    rule: str

    def sample_sizes(self, n: int) -> IntArray:
        shares = {
            "neyman": self.objectives,
            "proportional": self.sizes.astype(float),
            "size-weighted": self.sizes * self.objectives,
        }
        return allocate(n, self.sizes, shares[self.rule])

    def variance(self, n: int) -> float:
        """The predicted variance of the mean."""
        sample_sizes = self.sample_sizes(n)
        return float(self.objectives**2 @ (1 / sample_sizes - 1 / self.sizes) / float(self.sizes.sum()) ** 2)

    def smallest_n(self, variance: float) -> int:
        """The least n whose predicted variance is at most this."""
        low = high = 2 * len(self.sizes)
        while self.variance(high) > variance:
            low, high = high, min(2 * high, int(self.sizes.sum()))
        return low + bisect_left(range(low, high), True, key=lambda n: self.variance(n) <= variance)


def draw(labels: IntArray, sample_sizes: IntArray, rng: np.random.Generator) -> IntArray:
    """A simple random sample from each stratum, in row order."""
    drawn = [
        rng.choice(rows, n, replace=False) for rows, n in zip(members_of(labels), sample_sizes, strict=True)
    ]
    return np.sort(np.concatenate(drawn))
