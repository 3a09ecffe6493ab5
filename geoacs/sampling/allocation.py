"""Whole sample sizes for strata."""

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray


def allocate(n: int, sizes: IntArray, shares: FloatArray) -> IntArray:
    """Whole ``n_h`` that sum to ``n``, with ``2 <= n_h <= N_h``, nearly in proportion to ``shares``.

    They minimise ``Σ shares² / n_h`` exactly, which for Neyman's shares is the variance of the mean.
    A stratum of one unit gets that unit. ``n`` must be feasible.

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
