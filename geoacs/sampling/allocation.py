"""Whole sample sizes for strata."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray

Certain = Callable[[IntArray], IntArray]
"""How many units of each stratum an allocation makes certain to be drawn."""


def allocate(n: int, sizes: IntArray, shares: FloatArray, least: IntArray | None = None) -> IntArray:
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
    least : ndarray, optional
        The least ``n_h``, in place of 2.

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
    least = np.minimum(sizes, 2 if least is None else least)
    room = np.minimum(sizes - least, n - least.sum())
    stratum = np.repeat(np.arange(len(sizes)), room)
    held = np.arange(len(stratum)) - np.repeat(np.cumsum(room) - room, room) + least[stratum]
    # The sum falls by shares² / (n_h (n_h + 1)) with one more unit, and by less with each after it.
    scale = np.sqrt(held * (held + 1.0))
    best = np.lexsort((-sizes[stratum] / scale, -shares[stratum] / scale))[: n - least.sum()]
    return least + np.bincount(stratum[best], minlength=len(sizes))


def shares_of(rule: str, sizes: FloatArray | IntArray, objectives: FloatArray) -> FloatArray:
    """What ``n_h`` is proportional to under a rule of allocation.

    Parameters
    ----------
    rule : str
        ``"neyman"`` for ``O_h``, ``"proportional"`` for ``N_h``, or ``"size-weighted"`` for ``N_h O_h``.
    sizes : ndarray
        ``N_h``, the size of each stratum.
    objectives : ndarray
        ``O_h = N_h S_h``, where ``S_h`` is the standard deviation within the stratum.

    Returns
    -------
    ndarray
        The shares, for `allocate`.

    References
    ----------
    Neyman, J. (1934). On the two different aspects of the representative method. Journal of the Royal
    Statistical Society 97, 558–625.

    Examples
    --------
    >>> sizes = np.array([100, 100])
    >>> allocate(20, sizes, shares_of("neyman", sizes, np.array([100.0, 300.0])))
    array([ 5, 15])
    """
    shares = {"neyman": objectives, "proportional": sizes.astype(float), "size-weighted": sizes * objectives}
    return shares[rule]


def allocate_beside_certain(n: int, sizes: IntArray, shares: FloatArray, certain: Certain) -> IntArray:
    """`allocate`, but if ``n`` allows, no stratum has just one unit beside its certain ones: that gives no variance."""
    least = np.minimum(sizes, 2)
    while True:
        allocation = allocate(n, sizes, shares, least)
        lone = (allocation - certain(allocation) == 1) & (allocation < sizes)
        least = np.where(lone, allocation + 1, least)
        if not lone.any() or least.sum() > n:
            return allocation


def smallest_allocation(
    target: float,
    variance: Callable[[IntArray], float],
    sizes: IntArray,
    shares: FloatArray,
    certain: Certain,
) -> IntArray | None:
    """The allocation of least n whose variance is at most ``target``; None if not even every unit is enough."""

    def is_enough(n: int) -> bool:
        return variance(allocate_beside_certain(n, sizes, shares, certain)) <= target

    low = high = 2 * len(shares)
    while not is_enough(high):
        if high == sizes.sum():
            return None
        low, high = high, min(2 * high, int(sizes.sum()))
    n = low + bisect_left(range(low, high), True, key=is_enough)
    return allocate_beside_certain(n, sizes, shares, certain)
