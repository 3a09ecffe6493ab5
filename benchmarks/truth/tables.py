"""The limits of a median, a Gini coefficient and a poverty rate on Lucas County's house prices.

Run ``python -m benchmarks.truth.tables``, or name ``random`` or ``spread`` after it.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from benchmarks.harness import print_table
from benchmarks.truth.households import CLUSTERS, SEED, population, redrawn
from geoacs import strata
from geoacs.core.errors import collect_warnings
from geoacs.strata.analysis.plan import Plan

SAMPLES, STATISTICS = 500, ("median", "gini", "poverty")


def truths(values):
    ordered, count = np.sort(values), len(values)
    median = ordered[(count - 1) // 2]
    gini = (2 * np.arange(1, count + 1) - count - 1) @ ordered / (count * ordered.sum())
    return np.array([median, gini, np.mean(values < 0.6 * median)])


def coverage(draw, samples=SAMPLES):
    """For each statistic, the share of limits that hold the truth, and the mean variance over the true one."""
    frame = population("lucas_house.csv")
    frame["block"] = kmeans2(frame.get_coordinates().to_numpy(), CLUSTERS, 20, minit="++", rng=SEED)[1]
    truth, prices, found = truths(frame["price"].to_numpy(float)), frame["price"], []
    design = {"strata": 5, "n": 600, "cluster": "block", "take": 6, "draw": draw, "seed": 1}
    with collect_warnings(quietly=True):
        units = frame[["id", "block", "geometry"]]
        plan = strata.build(units, samples=frame[::50], value="price", log=True, **design)
        for each in (redrawn(plan, SEED + run) for run in range(samples)):
            sample = each.sample[["id", "stratum", "weight"]].assign(price=prices)
            stored = replace(Plan.of(sample, each.units, each.workings.design, each.options), units=None)
            rows = strata.estimate(stored, value="price", statistic=STATISTICS).statistics
            found.append(rows[["estimate", "variance", "lower", "upper"]].to_numpy()[:3].T)
    estimate, variance, lower, upper = np.moveaxis(found, 1, 0)
    return ((lower <= truth) & (truth <= upper)).mean(0), variance.mean(0) / ((estimate - truth) ** 2).mean(0)


def main(draws=("random", "spread")):
    rows = (
        (draw, *(f"{held:.1%} ({ratio:.2f})" for held, ratio in zip(*coverage(draw), strict=True)))
        for draw in draws
    )
    title = f"Coverage of 95% limits in {SAMPLES} draws of 100 clusters of 6 (estimated over true variance)"
    print_table(title, ["Draw", "Median", "Gini", "Below 60% of the median"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ("random", "spread"))
