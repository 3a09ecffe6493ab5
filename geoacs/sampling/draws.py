"""Random draws of units without replacement: with equal probabilities or by size, at random or spread."""

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray


def by_size(measures: FloatArray, n: int) -> FloatArray:
    """Inclusion probabilities in proportion to size, for a sample of ``n``.

    A unit whose probability reaches 1 is certain, and the others share what is left.

    Parameters
    ----------
    measures : ndarray
        Each unit's size, above 0.
    n : int
        The sample size.

    Returns
    -------
    ndarray
        Probabilities that add up to ``n``.

    Examples
    --------
    >>> by_size(np.array([1.0, 3, 20]), 2)
    array([0.25, 0.75, 1.  ])
    """
    probabilities, open_ = np.ones(len(measures)), np.ones(len(measures), dtype=bool)
    while open_.any():
        probabilities[open_] = (n - np.sum(~open_)) * measures[open_] / measures[open_].sum()
        if not (certain := open_ & (probabilities > 1 - 1e-12)).any():
            break
        probabilities[certain], open_[certain] = 1, False
    return probabilities


def pivotal(probabilities: FloatArray, rng: np.random.Generator) -> IntArray:
    """An ordered pivotal sample: about one unit from each stretch of the order whose probabilities add up to 1.

    Parameters
    ----------
    probabilities : ndarray
        The inclusion probabilities, above 0, in the order along which to spread. Their sum is a whole number.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    ndarray
        The places of the drawn units, in rising order. Every probability is kept exactly.

    Notes
    -----
    The last unit of a stretch has a part ``a`` of its probability in it, and a part ``b`` in the next. One of
    the stretch's other units is picked to meet it. The last unit wins with probability ``a / (1 − b)``. The
    winner is drawn, and the loser stands for ``b`` in the next stretch (Chauvet 2012).

    References
    ----------
    Deville, J.-C. and Tillé, Y. (1998). Unequal probability sampling without replacement through a splitting
    method. Biometrika 85, 89–101.

    Chauvet, G. (2012). On a characterization of ordered pivotal sampling. Bernoulli 18, 1320–1340.

    Examples
    --------
    >>> pivotal(np.full(9, 1 / 3), np.random.default_rng(1)) // 3
    array([0, 1, 2])
    """
    certain, others = np.flatnonzero(probabilities >= 1), np.flatnonzero(probabilities < 1)
    if not len(others):
        return certain
    ends = np.cumsum(probabilities[others])
    n = round(ends[-1])
    ends[-1] = n
    borders = np.arange(1, n + 1)
    last = np.searchsorted(ends, borders)
    a, b = borders - ends[last - 1], ends[last] - borders
    pick, duel = rng.random((2, n))
    rivals = np.minimum(np.searchsorted(ends, borders - 1 + pick * (1 - a), side="right"), last - 1)
    drawn, before, loser = [], -1, -1
    for rival, unit, wins in zip(rivals.tolist(), last.tolist(), (duel * (1 - b) < a).tolist(), strict=True):
        rival = loser if rival <= before else rival
        drawn.append(unit if wins else rival)
        before, loser = unit, rival if wins else unit
    return np.sort(np.r_[certain, others[drawn]])


def at_random(probabilities: FloatArray, rng: np.random.Generator) -> IntArray:
    """A sample that takes no account of the units' order.

    Parameters
    ----------
    probabilities : ndarray
        The inclusion probabilities. If they are equal, this is a simple random sample. If not, it is a
        pivotal sample in a random order.
    rng : numpy.random.Generator
        The source of randomness. Seeded samples depend on how it is used here.

    Returns
    -------
    ndarray
        The places of the drawn units, in the order of the draw.

    Examples
    --------
    >>> len(at_random(np.array([0.25, 0.75, 1]), np.random.default_rng(1)))
    2
    """
    if np.ptp(probabilities) == 0:
        return rng.choice(len(probabilities), round(probabilities.sum()), replace=False)
    order = rng.permutation(len(probabilities))
    return order[pivotal(probabilities[order], rng)]


def spares(measures: FloatArray, drawn: IntArray, count: int, rng: np.random.Generator) -> IntArray:
    """Replacements, each drawn by size from the units that are still left.

    Parameters
    ----------
    measures : ndarray
        Each unit's size, above 0.
    drawn : ndarray
        The places of the units in the sample.
    count : int
        How many are wanted. There may be fewer left.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    ndarray
        The places of the replacements, in the order in which to use them.

    Examples
    --------
    >>> spares(np.ones(3), np.array([0, 2]), 5, np.random.default_rng(1))
    array([1])
    """
    left = np.delete(np.arange(len(measures)), drawn)
    return left[np.argsort(rng.exponential(1 / measures[left]))[:count]]
