"""Rotation and change on a real population. Run ``python -m benchmarks.truth.rounds``.

Round 1 measures the assessed value of Lucas County's houses, and round 2 their price. Houses built from 1993 on are
new in round 2, and those built before 1895 are demolished.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from benchmarks.harness import print_table
from benchmarks.truth.households import CLUSTERS, population, redrawn
from geoacs import strata
from geoacs.core.errors import collect_warnings
from geoacs.core.limits import t_limits
from geoacs.sampling import draws, rotation
from geoacs.sampling.change import UnitTotals, change_variance
from geoacs.strata.history import with_rotation

SEED, SAMPLES, GROUPS = 20_261_224, 2000, 4


class Town(NamedTuple):
    """Each house's value in the two rounds, NaN where it does not stand; its stratum; and its cluster."""

    values: np.ndarray
    strata: np.ndarray
    clusters: np.ndarray | None = None


def two_samples(pools, stands, takes, rng):
    """For each round, the sampled rows and their weights within their pools."""
    first, second = map(np.flatnonzero, stands)
    sizes = [np.bincount(pools[rows], minlength=len(takes)) for rows in (first, second)]
    taken = [np.minimum(takes, each) for each in sizes]
    queue = rotation.ranks(pools[first], rng.random(len(first)))
    turns, staying = np.full(len(pools), -1), np.zeros(len(pools), dtype=bool)
    turns[first], staying[first] = rotation.retired(pools[first], queue, taken[0], GROUPS, 1)
    later = rotation.requeued(pools[second], turns[second], staying[second], taken[1], rng)
    for rows, order, size, n in zip((first, second), (queue, later), sizes, taken, strict=True):
        rows = rows[order < n[pools[rows]]]
        yield rows, size[pools[rows]] / n[pools[rows]]


def change(town, allocation, rng, take=None, spread=False):
    """One survey's change in the mean, its variance and degrees of freedom, and round 2's total."""
    stands, rows, pools = ~np.isnan(town.values), np.arange(len(town.strata)), town.strata
    if take:
        sizes, chances = np.bincount(town.clusters, stands[0]), np.zeros(town.clusters.max() + 1)
        labels, chosen = np.zeros(len(sizes), dtype=int), []
        labels[town.clusters] = town.strata
        sizes = np.where(sizes > 0, sizes, np.bincount(town.clusters, stands[1]))
        for h, n in enumerate(allocation):
            own = np.flatnonzero(labels == h)
            chances[own] = draws.by_size(sizes[own], n)
            chosen += [*own[(draws.pivotal if spread else draws.at_random)(chances[own], rng)]]
        pools = pd.Index(chosen).get_indexer(town.clusters)
        rows, allocation = np.flatnonzero(pools >= 0), np.full(len(chosen), take)
    means, parts = [], []
    samples = two_samples(pools[rows], stands[:, rows], allocation, rng)
    for values, (own, weights) in zip(town.values, samples, strict=True):
        own = rows[own]
        weights = weights / chances[town.clusters[own]] if take else weights
        means.append(weights @ values[own] / weights.sum())
        scores = weights * (values[own] - means[-1]) / weights.sum()
        if take:
            units = (
                np.bincount(pools[own], scores, len(chosen)),
                labels[chosen],
                np.array(chosen),
                0 * allocation,
            )
            units = [each[np.unique(pools[own])] for each in units] if not parts else units
        else:
            units = scores, town.strata[own], own, 1 / weights
        parts.append(UnitTotals(units[0][None], np.zeros(1), *units[1:]))
    (variance,), (freedom,) = change_variance(*parts, spread=spread)
    return means[1] - means[0], variance, freedom, weights @ values[own]


def judged(town, allocation, samples=SAMPLES, seed=SEED, **design):
    """Coverage in each half of the samples, estimated variance over true, and the total's bias with its error."""
    rng, truth = np.random.default_rng(seed), np.diff(np.nanmean(town.values, axis=1))[0]
    found, variance, freedom, totals = np.array(
        [change(town, allocation, rng, **design) for _ in range(samples)]
    ).T
    lower, upper = t_limits(found, variance, freedom, 0.95)
    bias = totals / np.nansum(town.values[1]) - 1
    halves = ((lower <= truth) & (truth <= upper)).reshape(2, -1).mean(axis=1)
    return halves, variance.mean() / np.mean((found - truth) ** 2), bias.mean(), bias.std() / samples**0.5


def houses():
    frame = population("lucas_house.csv")
    frame["old"], frame["now"] = frame["yrbuilt"] < 1993, frame["yrbuilt"] >= 1895
    xy = frame.get_coordinates().to_numpy()
    centres = kmeans2(xy[frame["old"]], CLUSTERS, 20, minit="++", rng=SEED)[0]
    return frame.assign(block=kmeans2(xy, centres, 1, minit="matrix")[1])


def with_estates(frame):
    """As `strata.next_round` advises: the new houses of a cluster that grew by a quarter are a new cluster."""
    grown = frame.groupby("block")["old"].transform("mean") < 1 / 1.25
    return frame.assign(block=frame["block"] + CLUSTERS * (grown & ~frame["old"]))


def change_rows(frame):
    two = {"cluster": "block", "take": 8}
    for name, own, design in (
        ("One stage, 400 houses", frame, {}),
        ("50 clusters of 8, unchanged frame", frame.assign(old=True, now=True), two),
        ("The same, with new houses in old clusters", frame, two),
        ("The same, with estates as new clusters", with_estates(frame), two),
        ("The same, drawn at random", with_estates(frame), two | {"draw": "random"}),
    ):
        values = np.array([own["avalue"].where(own["old"]), own["price"].where(own["now"])], dtype=float)
        plan = strata.build(own[own["old"]], pred="TLA", strata=5, n=400, rotation=GROUPS, seed=1, **design)
        second = strata.next_round(plan, frame=own, seed=1)
        town, options = Town(values, second.units["stratum"].to_numpy(int) - 1), {}
        if design:
            names = second.clusters["cluster"].iloc[np.argsort(second.clusters.hilbert_distance())]
            town = town._replace(clusters=pd.Index(names).get_indexer(own["block"]))
            options = {"take": 8, "spread": "draw" not in design}
        allocation = second.workings.design.strata["sample_size"].to_numpy()
        halves, ratio, bias, error = judged(town, allocation, **options)
        coverage = f"{halves.mean():.1%} ({halves[0]:.1%}, {halves[1]:.1%})"
        yield name, coverage, f"{ratio:.2f}", f"{bias:+.2%} ± {error:.2%}"


def chances_of_the_new(round_, old=20, new=2, take=8, pools=50_000, seed=SEED):
    """A new unit's probability over the stated one: starting right after the last retired unit, and in geoacs."""
    rng, takes = np.random.default_rng(seed), np.full(pools, take)
    numbers = rng.random((pools, old + new))
    start = np.sort(numbers[:, :old], axis=1)[:, [((round_ - 1) * take // GROUPS - 1) % old]]
    plain = np.where(numbers > start, numbers, numbers + 1).argsort(axis=1).argsort(axis=1)[:, old:] < take
    owners, turns = np.arange(pools).repeat(old), numbers[:, :old].argsort(axis=1).ravel()
    for number in range(1, round_):
        turns, staying = rotation.retired(owners, turns, takes, GROUPS, number)
    born = np.arange(pools).repeat(new)
    turns = rotation.requeued(
        np.r_[owners, born], np.r_[turns, 0 * born - 1], np.r_[staying, born < 0], takes, rng
    )
    return np.array([plain.mean(), np.mean(turns[len(owners) :] < take)]) * (old + new) / take


def weighted_counts(old, new, kinds, seeds, **design):
    """Through `strata.next_round` itself: each kind's weights in round 3 over its number, and the error of that."""
    plan, found = strata.build(old, seed=0, **design), []
    plan = replace(plan, units=plan.units.drop(columns="turn"))
    for seed in range(seeds):
        first = with_rotation(replace(redrawn(plan, seed), seed=seed))
        sample = strata.next_round(strata.next_round(first, frame=new, seed=seed)).sample
        found.append(sample["weight"].groupby(kinds[sample.index]).sum() / kinds.value_counts())
    found = pd.DataFrame(found).fillna(0)
    return found.mean(), found.sem()


def inclusion_rows(frame, seeds=150):
    """In the 60 clusters where most was built. Every tenth of them is taken as new."""
    frame = frame[frame["block"].isin(frame.groupby("block")["old"].mean().nsmallest(60).index)]
    estate = frame["block"].rank(method="dense") % 10 == 0
    kinds = pd.Series(
        np.select([estate, ~frame["old"]], ["new clusters", "new houses"], "old houses"), frame.index
    )
    old, new = frame[kinds == "old houses"], frame[frame["now"]]
    design = {"pred": "TLA", "strata": 2, "n": 160, "rotation": GROUPS, "cluster": "block", "take": 8}
    means, errors = weighted_counts(old, new, kinds[new.index], seeds, **design)
    return [(kind, f"{means[kind]:.3f} ± {errors[kind]:.3f}") for kind in means.index]


def main():
    with collect_warnings(quietly=True):
        frame = houses()
        print(
            f"{(~frame['old']).mean():.1%} of the houses are new, and {(~frame['now']).mean():.1%} demolished.\n"
        )
        headings = ["Design", "Coverage (halves)", "Estimated variance over true", "Bias of round 2's total"]
        print_table("The change in the mean", headings, change_rows(frame))
        rows = [(number, *map("{:.3f}".format, chances_of_the_new(number))) for number in (2, 9)]
        headings = ["Round", "Starting after the last retired unit", "geoacs"]
        print_table("Probability of 2 new units among 20, with 8 drawn, over the stated one", headings, rows)
        print_table(
            "Round 3 of an updated frame", ["Units", "Weights over their number"], inclusion_rows(frame)
        )


if __name__ == "__main__":
    main()
