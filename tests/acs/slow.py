"""Adaptive cluster sampling the slow and obvious way, with sets and exact binomials."""

from collections import defaultdict
from itertools import combinations
from math import comb

import numpy as np


def rook(frame):
    shapes = list(frame.geometry)
    return [
        {j for j, b in enumerate(shapes) if j != i and a.intersection(b).length > 1e-9}
        for i, a in enumerate(shapes)
    ]


class Population:
    def __init__(self, frame, threshold, neighbours=None):
        self.y = frame["y"].to_numpy()
        self.size = len(frame)
        pairs = zip(neighbours or rook(frame), self.y, strict=True)
        self.arcs = [near if y >= threshold else set() for near, y in pairs]
        reach = [self.final([i]) for i in range(self.size)]
        self.network = [frozenset(j for j in reach[i] if i in reach[j]) for i in range(self.size)]
        self.meets = self.y >= threshold

    def final(self, initial):
        found = set(initial)
        while more := {j for i in found for j in self.arcs[i]} - found:
            found |= more
        return frozenset(found)

    def edge_units(self, initial):
        return frozenset(j for i in self.final(initial) for j in self.arcs[i] if not self.meets[j])

    def hh(self, initial):
        w = [self.y[list(self.network[i])].mean() for i in initial]
        return np.mean(w), (1 - len(w) / self.size) * np.var(w, ddof=1) / len(w)

    def ht(self, initial):
        def miss(units):
            return comb(self.size - len(units), len(initial)) / comb(self.size, len(initial))

        hit = {self.network[i]: self.y[list(self.network[i])].sum() for i in initial}
        variance = 0
        for j in hit:
            for k in hit:
                both, apart = 1 - miss(j) - miss(k) + miss(j | k), (1 - miss(j)) * (1 - miss(k))
                variance += hit[j] * hit[k] * (both - apart) / (apart * both)
        return sum(total / (1 - miss(k)) for k, total in hit.items()) / self.size, variance / self.size**2

    def key(self, version, initial):
        """What the samples that a Rao-Blackwell version averages over have in common."""
        if version == "rb":
            return self.final(initial)
        if version == "edge":
            return frozenset(initial) - self.edge_units(initial)
        return frozenset(self.network[i] for i in initial)

    def stopped(self, groups, minimum, until_found=None, budget=None, known=()):
        """The chance of each set of draws that a rule ends with, by every sequence. A draw is a group of units."""
        before, going, ended = {self.network[i] for i in known}, {frozenset(): 1.0}, {}
        while going:
            longer = defaultdict(float)
            for drawn, chance in going.items():
                units = [i for group in drawn for i in groups[group]]
                found = len({self.network[i] for i in units if self.meets[i]} - before)
                met = found >= (until_found or 1e9) or len(self.final([*units, *known])) >= (budget or 1e9)
                if (met and len(drawn) >= minimum) or len(drawn) == len(groups):
                    ended[drawn] = chance
                    continue
                for group in set(range(len(groups))) - drawn:
                    longer[drawn | {group}] += chance / (len(groups) - len(drawn))
            going = longer
        return ended

    def samples(self, n):
        return list(combinations(range(self.size), n))
