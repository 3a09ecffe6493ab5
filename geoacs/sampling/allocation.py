"""Whole sample sizes for strata: by a rule for a given n, or the cheapest that meet several targets."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from geoacs.core.arrays import FloatArray, IntArray

Certain = Callable[[IntArray], IntArray]
"""How many units of each stratum an allocation makes certain to be drawn."""
Loads = Callable[[IntArray], FloatArray]
"""For ``n_h`` as groups × strata: each stratum's part of a variance over its target, as groups × variables × strata."""
_ROUNDS, _SETTLED = 400, 1e-4  # of Chromy's iteration
_CANDIDATES, _MOST_MOVES = 12, 200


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


def allocate_beside_certain(
    n: int, sizes: IntArray, shares: FloatArray, certain: Certain, least: IntArray | None = None
) -> IntArray:
    """`allocate`, but if ``n`` allows, no stratum has just one unit beside its certain ones: that gives no variance."""
    least = np.minimum(sizes, 2 if least is None else least)
    while True:
        allocation = allocate(n, sizes, shares, least)
        lone = (allocation - certain(allocation) == 1) & (allocation < sizes)
        least = np.where(lone, allocation + 1, least)
        if not lone.any() or least.sum() > n:
            return allocation


def smallest_allocation(
    allocation_of: Callable[[int], IntArray], is_enough: Callable[[IntArray], bool], least: int, most: int
) -> IntArray:
    """The allocation of least n that is enough, as that of ``most`` must be."""
    low = high = least
    while high < most and not is_enough(allocation_of(high)):
        low, high = high, min(2 * high, most)
    return allocation_of(low + bisect_left(range(low, high), True, key=lambda n: is_enough(allocation_of(n))))


def cheapest_allocation(
    loads: Loads, costs: FloatArray, least: IntArray, most: IntArray, floors: IntArray | None = None
) -> IntArray:
    """Whole ``n_h`` of least cost that meet a target for each of several variables (Bethel 1989).

    Each group is a problem of its own, and all are solved at once.

    Parameters
    ----------
    loads : callable
        For any ``n_h``, each stratum's part of each variable's variance, over that variable's target. A target is
        met if its parts add up to 1 or less. ``most`` must meet them all.
    costs : ndarray
        ``c_h``, the cost of one more draw, as groups × strata.
    least, most : ndarray
        The bounds of ``n_h``, as groups × strata.
    floors : ndarray, optional
        The least sample of each of some equal runs of strata, in their order.

    Returns
    -------
    ndarray
        ``n_h``, as groups × strata.

    Notes
    -----
    If variable k has the variance ``Σ_h a_kh / n_h`` and the target 1, the cheapest allocation is the first line,
    and Chromy (1987) finds the multipliers ``λ`` by repeating the second::

        n_h = √(Σ_k λ_k a_kh / c_h)
        λ_k ← λ_k (Σ_h a_kh / n_h)²

    A spread draw, or one by size, has that form only nearby. So ``a_kh`` is taken from ``loads`` at one allocation,
    and again at the next. The sizes are then rounded, and single draws are dropped or moved while that saves.

    References
    ----------
    Bethel, J. (1989). Sample allocation in multivariate surveys. Survey Methodology 15, 47–57.

    Chromy, J. R. (1987). Design optimization with multiple objectives. Proceedings of the Survey Research Methods
    Section, American Statistical Association, 194–199.

    Examples
    --------
    >>> a, ones = np.array([[[16.0, 1], [1, 4]]]), np.ones((1, 2), dtype=int)
    >>> cheapest_allocation(lambda n: a / n[:, None], ones, 2 * ones, 100 * ones)
    array([[20,  5]])
    """
    floors = np.zeros(len(costs), dtype=int) if floors is None else floors
    costs, lowest = costs / costs.mean(), least
    n = np.clip(most // 20, least, most)
    multipliers: FloatArray = np.ones(loads(n).shape[:2])
    for _ in range(3 + 2 * bool(floors.any())):
        near = np.maximum(np.minimum(n, most - 1), 1)
        here = loads(near)
        a = np.maximum(here - loads(np.minimum(near + 1, most)), 0) * (near * (near + 1.0))[:, None]
        room = np.maximum(1 - np.sum(here - a / near[:, None], axis=2), 1e-3)
        multipliers, shares = _chromy(a / room[:, :, None], costs, lowest, most, multipliers)
        lowest = with_floors(least, most, shares, floors)
        n = np.clip(shares.round(), lowest, most).astype(int)
    return _trimmed(loads, _rounded(loads, shares, lowest, most), costs, least, most, floors)


def with_floors(least: IntArray, most: IntArray, shares: FloatArray, floors: IntArray) -> IntArray:
    """The least ``n_h``, raised by the ``shares`` until each equal run of strata has its floor.

    >>> with_floors(np.full(4, 2), np.full(4, 50), np.array([1.0, 4, 1, 1]), np.array([15, 0]))
    array([ 3, 12,  2,  2])
    """
    runs = (len(floors), -1)
    raised, sizes, shares = least.copy().reshape(runs), most.reshape(runs), shares.reshape(runs)
    for run in np.flatnonzero(raised.sum(axis=1) < floors):
        raised[run] = allocate(floors[run], sizes[run], shares[run], raised[run])
    return raised.reshape(least.shape)


def _chromy(
    a: FloatArray, costs: FloatArray, least: IntArray, most: IntArray, multipliers: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The multipliers, and the real ``n_h`` that they give before the bounds."""
    multipliers = np.maximum(multipliers, 1e-6 * multipliers.max(axis=1, keepdims=True))
    for _ in range(_ROUNDS):
        shares = np.sqrt(np.einsum("gk,gkh->gh", multipliers, a) / costs)
        variances = np.einsum("gkh,gh->gk", a, 1 / np.clip(shares, least, most))
        if variances.max() < 1 + _SETTLED and variances.max(axis=1).min() > 1 - _SETTLED:
            break
        multipliers = np.clip(multipliers * np.clip(variances, 0.1, 10) ** 2, 1e-12, 1e24)
    return multipliers, shares


def _rounded(loads: Loads, shares: FloatArray, least: IntArray, most: IntArray) -> IntArray:
    """The least multiple of the shares that meets the targets, when rounded as `allocate` rounds."""
    shares = shares * np.linspace(1, 1.001, shares.shape[1])  # so that equal strata do not step together
    best: IntArray = most
    low, high = np.full(len(most), -4.0), np.full(len(most), 28.0)  # powers of 2
    for _ in range(22):
        middle = (low + high) / 2
        n: IntArray = np.clip(
            np.ceil(np.hypot(shares * 2 ** middle[:, None], 0.5) - 0.5), least, most
        ).astype(int)
        met = loads(n).sum(axis=2).max(axis=1) <= 1
        best, low, high = (
            np.where(met[:, None], n, best),
            np.where(met, low, middle),
            np.where(met, middle, high),
        )
    return best


def _trimmed(
    loads: Loads, n: IntArray, costs: FloatArray, least: IntArray, most: IntArray, floors: IntArray
) -> IntArray:
    """Drop a draw, or move it to another stratum, while the targets hold and that saves cost or makes room."""
    n, groups, run = n.copy(), np.arange(len(n)), n.size // len(floors)
    for _ in range(_MOST_MOVES):
        now = loads(n)
        total = now.sum(axis=2)
        lost, gained = loads(np.maximum(n - 1, least)) - now, now - loads(np.minimum(n + 1, most))
        urgency = (total / np.maximum(total.max(axis=1, keepdims=True), 1e-12))[:, :, None] ** 20
        give = np.argsort(np.where(n > least, (urgency * lost).sum(axis=1) / costs, np.inf), kind="stable")
        take = np.argsort(-(urgency * gained).sum(axis=1) / costs, kind="stable")
        # The last stratum to take is the giver itself, which stands for dropping the draw.
        give, take = give[:, :_CANDIDATES, None], take[:, None, :_CANDIDATES]
        give, take = np.broadcast_arrays(give, np.dstack([take.repeat(give.shape[1], axis=1), give]))
        give, take, rows = give.reshape(len(n), -1), take.reshape(len(n), -1), groups[:, None]
        moves = give != take
        worst = (total[:, None] + lost[rows, :, give] - gained[rows, :, take] * moves[:, :, None]).max(axis=2)
        spare = (n.reshape(len(floors), -1).sum(axis=1) > floors).repeat(run).reshape(n.shape)
        allowed = (worst <= 1) & (n > least)[rows, give] & (~moves | (n < most)[rows, take])
        allowed &= spare[rows, give] | (moves & (give // run == take // run))
        saving = costs[rows, give] - costs[rows, take] * moves + 1e-6 * (total.max(axis=1)[:, None] - worst)
        best = np.where(allowed, saving, -np.inf).argmax(axis=1)
        if not len(pays := groups[(allowed & (saving > 1e-15))[groups, best]]):
            break
        n[pays, give[pays, best[pays]]] -= 1
        n[pays, take[pays, best[pays]]] += moves[pays, best[pays]]
    return n
