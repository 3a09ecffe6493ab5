"""Household designs on real populations. Run ``python -m benchmarks.truth.households``."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from benchmarks.harness import print_table
from benchmarks.truth import reference
from geoacs import read_frame, strata
from geoacs.core.errors import collect_warnings
from geoacs.sampling import draws
from geoacs.strata.planning.selection import select
from geoacs.strata.result import sample_table

PILOTS, PILOT, SAMPLES, SEED = 12, 150, 1000, 20_261_223
CLUSTERS = 372


def population(name):
    frame = read_frame(reference(name))
    return frame.assign(id=np.arange(len(frame)))


def true_cv(plan, values):
    """Of the mean of a stratified random sample, from every unit's value."""
    groups = pd.Series(values).groupby(plan.units["stratum"].to_numpy(int))
    sizes, drawn = groups.size().to_numpy(), plan.strata["sample_size"].to_numpy()
    return np.sqrt(sizes**2 * (1 / drawn - 1 / sizes) @ groups.var().to_numpy()) / values.sum()


def kept_promises(frame, value, log, target, pilots=PILOTS, seed=SEED):
    """For each pilot: the true CV over the target, n, and whether the range that the plan gives holds the truth."""
    for pilot in range(pilots):
        samples = frame.sample(PILOT, random_state=seed + pilot)
        plan = strata.build(frame, samples=samples, value=value, log=log, strata=5, target_cv=target, seed=1)
        truth, cvs = true_cv(plan, frame[value].to_numpy()), plan.precision.set_index("case")["cv"]
        yield truth / target, len(plan.sample), cvs["low"] <= truth <= cvs["high"]


def promise_rows():
    houses, fields = population("lucas_house.csv"), population("kandahar.csv")
    for name, *case in (
        ("Lucas County house prices", houses, "price", False, 0.02),
        ("The same with `--log`", houses, "price", True, 0.02),
        ("Kandahar poppy", fields, "poppy", False, 0.08),
    ):
        ratios, sizes, held = np.array(list(kept_promises(*case))).T
        spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
        yield (
            name,
            case[-1],
            f"{np.median(sizes):.0f}",
            f"{np.median(ratios):.2f}",
            spread,
            f"{held.sum():.0f}",
        )


def redrawn(plan, seed):
    """What `strata.build` gives for another seed, without searching for the same strata again."""
    workings, forecast = plan.workings, plan.workings.forecast
    labels = forecast.stratification.labels
    design, places = select(forecast.population, labels, workings.allocation, workings.spec.draw, seed)
    workings = replace(workings, design=design, places=places)
    return replace(plan, sample=sample_table(plan.units, workings), workings=workings)


def repeated(plan, frame):
    """The true variance of the plan's mean, and how often its limits hold, over many draws."""
    prices, truth = frame[["id", "price"]], frame["price"].mean()
    rows = pd.concat(
        strata.estimate(each, value="price", values=prices[prices["id"].isin(each.sample["id"])]).estimates
        for each in (redrawn(plan, SEED + run) for run in range(SAMPLES))
    )
    return ((rows["mean"] - truth) ** 2).mean(), ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean()


def plain_pps(frame, clusters=50, take=6):
    """The variance of the mean when clusters are drawn by size in random order, and dwellings at random."""
    rng, groups = np.random.default_rng(SEED), frame.groupby("block")["price"]
    sizes, means = groups.size().to_numpy(), groups.mean().to_numpy()
    within = np.nan_to_num(groups.var().to_numpy()) * (1 / np.minimum(take, sizes) - 1 / sizes)
    chances = draws.by_size(sizes.astype(float), clusters)
    shares = sizes / chances / sizes.sum()
    estimates = [(shares * means)[draws.at_random(chances, rng)].sum() for _ in range(20 * SAMPLES)]
    return np.var(estimates) + (chances * shares**2) @ within


def design_rows():
    frame = population("lucas_house.csv")
    frame["block"] = kmeans2(frame.get_coordinates().to_numpy(), CLUSTERS, 20, minit="++", rng=SEED)[1]
    simple = frame["price"].var() * (1 / 300 - 1 / len(frame))
    options = {"samples": frame[::50], "value": "price", "log": True, "strata": 5, "n": 300, "seed": 1}
    for name, design in (
        ("One stage, random", {}),
        ("One stage, spread", {"draw": "spread"}),
        (f"50 of {CLUSTERS} clusters, 6 in each", {"cluster": "block", "take": 6}),
    ):
        plan = strata.build(frame, **options, **design)
        variance, coverage = repeated(plan, frame)
        beside = f"{plain_pps(frame) / variance:.2f}" if "cluster" in design else ""
        yield name, f"{plan.efficiency:.2f}", f"{simple / variance:.2f}", beside, f"{coverage:.1%}"


def main():
    with collect_warnings(quietly=True):
        ratios = ("True CV over the target: median", "Least and most", f"Ranges that hold, of {PILOTS}")
        print_table("The promise of precision", ["Population", "Target", "Median n", *ratios], promise_rows())
        gains = ("Predicted efficiency", "True", "Over plain PPS")
        print_table("Designs", ["Design", *gains, "Coverage"], design_rows())


if __name__ == "__main__":
    main()
