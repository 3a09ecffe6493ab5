"""A sample that is drawn in a random order until a stopping rule ends it."""

import numpy as np
from scipy import sparse

from geoacs.acs.designs import Design
from geoacs.acs.networks import Networks, grow
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import StoppingRule


class Progress:
    """What each draw adds to a sample. ``orders`` has a row of draws for each sample.

    The known networks are not finds, but the units that they lead to count towards a budget.
    """

    def __init__(self, rule: StoppingRule, draws: Draws, networks: Networks) -> None:
        self.rule, self.draws, self.networks = rule, draws, networks
        self._touched = networks.touched_by(draws)
        self._finds = networks.finds.astype(float)
        self._costs = np.where(networks.always_seen, 0.0, networks.sizes)
        self._always_visited = networks.sizes @ networks.always_seen

    def stops(self, orders: IntArray) -> IntArray:
        """The number of draws after which each sample stops; 0 if it needs a longer order."""
        found, visited = (gain.cumsum(axis=1) for gain in self._gains(orders))
        n = np.arange(1, orders.shape[1] + 1)
        met = self.rule.is_met(found, self._always_visited + visited) & (n >= self.rule.minimum)
        met |= n == self.draws.choices
        return np.where(met.any(axis=1), met.argmax(axis=1) + 1, 0)

    def could_be_last(self, orders: IntArray, taken: BoolArray) -> BoolArray:
        """The draws without which the rule is not met. In a sample of the least size, that is all of them."""
        found, visited = (gain.sum(axis=1, keepdims=True) for gain in self._gains(orders, taken))
        own_finds, own_units = self._gains(orders, taken, alone=True)
        needed = ~self.rule.is_met(found - own_finds, self._always_visited + visited - own_units)
        return taken & (needed | (taken.sum(axis=1, keepdims=True) == self.rule.minimum))

    def totals(self, sample: IntArray) -> tuple[int, int]:
        """The networks that one sample finds, and the units that it visits."""
        found, visited = self._gains(sample[None])
        return int(found.sum()), int(self._always_visited + visited.sum())

    def settled(self, order: IntArray, values: FloatArray) -> int:
        """How many of the first draws have grown to their end, with a value for every unit that they reach."""
        waiting = self.networks.members @ np.isnan(values) > 0
        if (waiting & self.networks.always_seen).any():
            return 0
        unfinished = self._touched[order] @ (self.networks.reveals @ waiting.astype(float)) > 0
        return int(unfinished.argmax()) if unfinished.any() else len(order)

    def check(self, sample: IntArray, source: str, *, is_drawn: bool) -> None:
        """Refuse a sample that its stopping rule could not have given."""
        rule, n, (found, visited) = self.rule, len(sample), self.totals(sample)
        if n == self.draws.choices and is_drawn:
            rule.require_networks(found, source)
        if n < rule.minimum:
            fault = f"it would have made at least {rule.minimum:,} draws (--n)"
        elif n < self.draws.choices and not rule.is_met(np.array(found), np.array(visited)):
            fault = "it would have drawn more"
        elif not self.could_be_last(sample[None], np.ones((1, n), dtype=bool)).any():
            fault = "in any order of the draws, it would have stopped sooner"
        else:
            return
        raise GeoacsError(
            f"{source}: the rule to draw {rule} cannot have given this initial sample: {fault}. The sample has "
            f"{counted(n, 'draw')}, hits {counted(found, 'network')} and visits {counted(visited, 'unit')}. "
            f"Check the initial units, --n and {rule.flags}."
        )

    def _gains(
        self, orders: IntArray, taken: BoolArray | None = None, *, alone: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """The networks found and the units visited for which each draw is the first, or the only, cause."""
        places = np.arange(orders.size) if taken is None else np.flatnonzero(taken)
        hit = self._touched[orders.ravel()[places]]

        def gain(networks: sparse.csr_array, weights: FloatArray) -> FloatArray:
            counts = weights[networks.indices] > 0
            place, network = np.repeat(places, np.diff(networks.indptr))[counts], networks.indices[counts]
            key = place // orders.shape[1] * len(weights) + network
            _, first, times = np.unique(key, return_index=True, return_counts=True)
            first = first[times == 1] if alone else first
            gains = np.bincount(place[first], weights[network[first]], orders.size)
            return gains.astype(float).reshape(orders.shape)

        return gain(hit, self._finds), gain(hit @ self.networks.reveals, self._costs)


def needed_draws(
    rule: StoppingRule, draws: Draws, design: Design, order: IntArray, values: FloatArray, known: IntArray
) -> IntArray:
    """The first draws of ``order``: all that the rule is sure to need, as far as the values show."""
    length = max(2 * rule.minimum, 64)
    while True:
        head = order[:length]
        progress = Progress(rule, draws, grow(design, draws.units_of(head), values, known)[1])
        settled, stop = progress.settled(head, values), progress.stops(head[None])[0]
        if 0 < stop <= settled:
            return order[:stop]
        if settled < len(head):
            break
        length *= 4
    ahead = 1
    if rule.until_found and rule.budget is None and draws.choices == draws.population_size:
        # One unit finds one network at most. Under a budget, any one draw may be the last.
        ahead = max(rule.until_found - (progress.totals(head[:settled])[0] if settled else 0), 1)
    return order[: max(rule.minimum, settled + ahead)]
