"""Rotation: the units of a pool wait in a queue, and a round samples the first ``m``.

This is sampling by permanent random numbers (Ohlsson 1995), kept as ranks. A unit's rank is its *turn*, from 0.
Every step here leaves all orders of the queue equally likely, so every round is a simple random sample.
"""

import numpy as np

from geoacs.core.arrays import BoolArray, FloatArray, IntArray


def ranks(pools: IntArray, keys: FloatArray | IntArray) -> IntArray:
    """Each unit's rank in its pool, by rising key.

    >>> ranks(np.array([0, 1, 0, 1]), np.array([0.9, 0.2, 0.1, 0.7]))
    array([1, 0, 0, 1])
    """
    order, sizes = np.lexsort((keys, pools)), np.bincount(pools)
    ranked = np.empty(len(pools), dtype=int)
    ranked[order] = np.arange(len(pools)) - (np.cumsum(sizes) - sizes)[pools[order]]
    return ranked


def group_sizes(takes: IntArray, groups: int) -> IntArray:
    """Pools × rotation groups: each pool's sample is dealt to the groups, from where the last pool stopped.

    >>> group_sizes(np.array([4, 3, 3]), 2).tolist()
    [[2, 2], [2, 1], [1, 2]]
    """
    dealt = (np.arange(groups) - (np.cumsum(takes) - takes)[:, None]) % groups
    return takes[:, None] // groups + (dealt < takes[:, None] % groups)


def rotation_groups(pools: IntArray, turns: IntArray, takes: IntArray, groups: int, round_: int) -> IntArray:
    """The group, from 1, of each sampled unit. Group g retires after rounds g, g + G, g + 2G and so on.

    >>> rotation_groups(np.zeros(4, int), np.arange(4), np.array([4]), 2, round_=2)
    array([2, 2, 1, 1])
    """
    ends = np.roll(group_sizes(takes, groups), 1 - round_, axis=1).cumsum(axis=1)
    return (np.sum(turns[:, None] >= ends[pools], axis=1) + round_ - 1) % groups + 1


def retired(
    pools: IntArray, turns: IntArray, takes: IntArray, groups: int, round_: int
) -> tuple[IntArray, BoolArray]:
    """The turns once this round's group has gone to the back of the queue, and the units that are to stay.

    >>> retired(np.zeros(5, int), np.arange(5), np.array([4]), 2, round_=1)
    (array([3, 4, 0, 1, 2]), array([False, False,  True,  True, False]))
    """
    steps = group_sizes(takes, groups)[pools, (round_ - 1) % groups]
    return (turns - steps) % np.bincount(pools)[pools], (turns >= steps) & (turns < takes[pools])


def requeued(
    pools: IntArray, turns: IntArray, staying: BoolArray, takes: IntArray, rng: np.random.Generator
) -> IntArray:
    """The turns in an updated frame, whose new units have turn −1 and whose demolished ones are gone.

    A new unit takes any place in the queue with equal chance. A random number of its own would not do, if the
    round began right after the last retired unit. The gap in which the first round began is twice as wide as the
    others, so once a sample of ``m`` reaches round to it, new units are favoured by about ``1 / m``.

    If new units leave too few places for those that are ``staying``, the longest-serving of them retire early, so
    that nobody leaves and then returns. That depends on places alone, and so keeps the order random.

    >>> requeued(np.zeros(3, int), np.array([4, 0, 2]), np.zeros(3, bool), np.array([2]), np.random.default_rng(1))
    array([2, 0, 1])
    """
    places, old, count = ranks(pools, rng.random(len(pools))), np.flatnonzero(turns >= 0), len(takes)
    own = pools[old]
    room = np.bincount(own[places[old] < takes[own]], minlength=count)
    early = np.maximum(np.bincount(pools[staying], minlength=count) - room, 0)
    order = (ranks(own, turns[old]) - early[own]) % np.bincount(own)[own]
    places[old[np.lexsort((order, own))]] = places[old[np.lexsort((places[old], own))]]
    return places
