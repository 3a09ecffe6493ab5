"""Whole sample sizes for strata, and the variance that they promise."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray


def allocate(n: int, sizes: IntArray, shares: FloatArray) -> IntArray:
    """Whole ``n_h`` that sum to ``n``, with ``2 <= n_h <= N_h``, nearly in proportion to ``shares``.

    They minimise ``Σ shares² / n_h`` exactly, which for Neyman's shares is the variance of the mean.
    A stratum of one unit gets that unit.

    Parameters
    ----------
    n : int
        The whole sample size. It must be feasible.
    sizes : ndarray
        ``N_h``, the units in each stratum.
    shares : ndarray
        What ``n_h`` should be proportional to, such as ``N_h S_h``.

    Returns
    -------
    ndarray
        ``n_h``.

    References
    ----------
    Wright, T. (2012). The equivalence of Neyman optimum allocation for sampling and equal proportions for
    apportioning the U.S. House of Representatives. The American Statistician 66, 217–224.

    Examples
    --------
    >>> allocate(12, np.array([100, 100, 3]), np.array([0.1, 3.0, 9.0]))
    array([2, 7, 3])
    """
    least = np.minimum(sizes, 2)
    room = np.minimum(sizes - least, n - least.sum())
    stratum = np.repeat(np.arange(len(sizes)), room)
    held = np.arange(len(stratum)) - np.repeat(np.cumsum(room) - room, room) + least[stratum]
    # The sum falls by shares² / (n_h (n_h + 1)) with one more unit, and by less with each after it.
    scale = np.sqrt(held * (held + 1.0))
    best = np.lexsort((-sizes[stratum] / scale, -shares[stratum] / scale))[: n - least.sum()]
    return least + np.bincount(stratum[best], minlength=len(sizes))


@dataclass(frozen=True)
class Allocator:
    """Strata under a rule of allocation.

    Attributes
    ----------
    sizes : ndarray
        ``N_h``, the units in each stratum.
    objectives : ndarray
        ``O_h = N_h S_h``, where ``S_h`` is the standard deviation within the stratum.
    rule : str
        ``n_h`` is proportional to ``O_h`` (``"neyman"``), ``N_h`` (``"proportional"``) or ``N_h O_h``
        (``"size-weighted"``).

    References
    ----------
    Neyman, J. (1934). On the two different aspects of the representative method. Journal of the Royal
    Statistical Society 97, 558–625.

    Examples
    --------
    >>> Allocator(np.array([100, 100]), np.array([100.0, 300.0]), "neyman").sample_sizes(20)
    array([ 5, 15])
    """

    sizes: IntArray
    objectives: FloatArray
    rule: str

    def sample_sizes(self, n: int) -> IntArray:
        """``n_h`` for a sample of ``n``."""
        shares = {
            "neyman": self.objectives,
            "proportional": self.sizes.astype(float),
            "size-weighted": self.sizes * self.objectives,
        }
        return allocate(n, self.sizes, shares[self.rule])

    def variance(self, n: int) -> float:
        """The variance of the mean from a sample of ``n``: ``Σ O_h² (1 / n_h − 1 / N_h) / N²``."""
        sample_sizes = self.sample_sizes(n)
        return float(self.objectives**2 @ (1 / sample_sizes - 1 / self.sizes) / float(self.sizes.sum()) ** 2)

    def smallest_n(self, variance: float) -> int:
        """The least n whose predicted variance is at most this."""
        low = high = 2 * len(self.sizes)
        while self.variance(high) > variance:
            low, high = high, min(2 * high, int(self.sizes.sum()))
        return low + bisect_left(range(low, high), True, key=lambda n: self.variance(n) <= variance)
