"""Every sample that a draw can give, with its chance, straight from the definitions."""

from collections import Counter
from itertools import combinations, permutations


def pivotal(probabilities):
    """The first two undecided units fight, until none is left (Deville and Tillé 1998)."""
    found = Counter()

    def fight(p, chance):
        open_ = [k for k, each in enumerate(p) if 1e-9 < each < 1 - 1e-9]
        if not open_:
            found[tuple(k for k, each in enumerate(p) if each > 0.5)] += chance
            return
        i, j = open_[:2]
        high, low = min(p[i] + p[j], 1), max(p[i] + p[j] - 1, 0)
        first = (p[i] - low) / (high - low)
        for a, b, share in ((high, low, first), (low, high, 1 - first)):
            fight([a if k == i else b if k == j else each for k, each in enumerate(p)], chance * share)

    fight(list(probabilities), 1.0)
    return found


def at_random(probabilities):
    size = len(probabilities)
    if len(set(probabilities)) == 1:
        samples = list(combinations(range(size), round(sum(probabilities))))
        return dict.fromkeys(samples, 1 / len(samples))
    found, orders = Counter(), list(permutations(range(size)))
    for order in orders:
        for sample, chance in pivotal([probabilities[k] for k in order]).items():
            found[tuple(sorted(order[k] for k in sample))] += chance / len(orders)
    return found
