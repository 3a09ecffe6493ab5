"""Random draws of units."""

from collections.abc import Sequence

import numpy as np

from geoacs.core.arrays import IntArray


def stratified(members: Sequence[IntArray], sample_sizes: IntArray, rng: np.random.Generator) -> IntArray:
    """A simple random sample without replacement from each stratum.

    Parameters
    ----------
    members : sequence of ndarray
        The rows of each stratum.
    sample_sizes : ndarray
        ``n_h``, the number to draw from each.
    rng : numpy.random.Generator
        The source of randomness. Seeded samples depend on the order in which it is used here.

    Returns
    -------
    ndarray
        The drawn rows, stratum by stratum, and within a stratum in the order of the draw.

    Examples
    --------
    >>> drawn = stratified([np.array([0, 2]), np.array([1, 3, 4])], np.array([2, 1]), np.random.default_rng(1))
    >>> sorted(drawn[:2].tolist()), len(drawn)
    ([0, 2], 3)
    """
    return np.concatenate(
        [rng.choice(rows, n, replace=False) for rows, n in zip(members, sample_sizes, strict=True)]
    )
