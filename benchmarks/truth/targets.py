"""Three targets in six groups of a real population. Run ``python -m benchmarks.truth.targets [PILOTS]``."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.cluster.vq import kmeans2

from benchmarks.harness import print_table
from benchmarks.truth.households import SEED, population
from geoacs import strata
from geoacs.core.errors import collect_warnings

VARIABLES, TARGETS, LOG = ["price", "TLA", "lotsize"], [0.05, 0.03, 0.1], [True, True, True]
PILOTS, PILOT, GROUPS, STRATA = 4, 600, 6, 4
_LIMITS = {"time_limit": 30, "mip_rel_gap": 1e-3, "presolve": False}


def houses(step=1):
    frame = population("lucas_house.csv")[::step]
    return frame.assign(
        group=kmeans2(frame.get_coordinates().to_numpy(), GROUPS, 20, minit="++", rng=SEED)[1]
    )


def least_cost(plan):
    """What HiGHS proves that any whole allocation to the plan's strata costs. It has a 0 or 1 for each ``n_h``."""
    sizing, size, count = plan.workings.sizing, plan.workings.spec.sample_size, plan.workings.spec.strata
    planned = [each.anticipated_variance for each in sizing.forecasts]
    most, measures = planned[0].counts, planned[0].measures
    steps = np.arange(2, min(most.max(), 4 * plan.workings.allocation.max() + 10) + 1)
    allowed = (steps[:, None] <= most) & [
        (n - planned[0].certain(np.minimum(n, most)) != 1) | (n == most) for n in steps
    ]
    step, stratum = np.nonzero(allowed)
    domains = np.arange(len(most)) // count if size.per_group else np.zeros(len(most), dtype=int)

    def summed(rows, values):
        return sparse.csr_array((values, (rows[stratum], np.arange(len(step)))))

    limits = [optimize.LinearConstraint(summed(np.arange(len(most)), np.ones(len(step))), 1, 1)]
    floor = (size.min_per_group or 0) / (size.response_rate or 1) / plan.workings.spec.draw.per_draw
    limits.append(optimize.LinearConstraint(summed(np.arange(len(most)) // count, steps[step]), floor))
    for forecast, own, cv in zip(sizing.forecasts, planned, plan.workings.spec.targets, strict=True):
        totals = np.bincount(domains, measures * forecast.means)[domains]
        table = np.array([own.of_strata(np.minimum(n, most)) for n in steps]) * (measures / totals / cv) ** 2
        limits.append(optimize.LinearConstraint(summed(domains, table[step, stratum]), ub=1))
    costs = sizing.costs[stratum] * steps[step]
    return optimize.milp(
        costs, constraints=limits, integrality=1, bounds=optimize.Bounds(0, 1), options=_LIMITS
    ).mip_dual_bound


def real_optimum(plan):
    """The least units for a random draw with targets in each group, if ``n_h`` need not be whole, by SLSQP."""
    forecasts, count, total = plan.workings.sizing.forecasts, plan.workings.spec.strata, 0
    for first in range(0, len(plan.strata), count):
        own, sizes = slice(first, first + count), plan.strata["size"].to_numpy(float)[first : first + count]
        a = np.array(
            [
                (sizes * each.anticipated_variance.deviations[own] / (cv * sizes @ each.means[own])) ** 2
                for each, cv in zip(forecasts, plan.workings.spec.targets, strict=True)
            ]
        )
        met = {"type": "ineq", "fun": lambda n, a=a, sizes=sizes: 1 - a @ (1 / np.exp(n) - 1 / sizes)}
        bounds = optimize.Bounds(np.log(2), np.log(sizes))
        best = optimize.minimize(
            lambda n: np.log(np.exp(n).sum()), np.log(sizes / 2), bounds=bounds, constraints=met
        )
        assert best.success
        total += np.exp(best.fun)
    return total


def true_variances(plan, values):
    """Each stratum's size, and the variance of the real values in it."""
    groups = values.groupby(plan.units["stratum"].to_numpy(int))
    return groups.size().to_numpy(), groups.var().to_numpy()


def true_cvs(plan, frame, variable):
    """In each group, from every house's value."""
    sizes, variances = true_variances(plan, frame[variable])
    parts = sizes**2 * (1 / plan.strata["sample_size"].to_numpy() - 1 / sizes) * variances
    return np.sqrt(parts.reshape(GROUPS, -1).sum(axis=1)) / frame.groupby("group")[variable].sum().to_numpy()


def needed(strata_of, joint):
    """The units with which the strata of one plan would meet all the joint plan's targets, by its own forecast."""
    sizing, labels = joint.workings.sizing, strata_of.workings.forecast.stratification
    forecasts = [replace(each, stratification=labels) for each in sizing.forecasts]
    return int(replace(sizing, forecasts=forecasts).allocation().sum())


def compared(frame, seed, pilot=PILOT, count=STRATA, **more):
    """The joint plan, and the plan for each variable alone, from one pilot."""
    common = {
        "samples": frame.sample(pilot, random_state=seed),
        "by": "group",
        "per_group": True,
        "seed": 1,
        **more,
    }
    joint = strata.build(frame, value=VARIABLES, log=LOG, target_cv=TARGETS, strata=count, **common)
    alone = [
        strata.build(frame, value=value, log=log, target_cv=cv, strata=count, **common)
        for value, log, cv in zip(VARIABLES, LOG, TARGETS, strict=True)
    ]
    return joint, alone


def main(pilots=PILOTS):
    frame, sizes, ratios = houses(), [], []
    for pilot in range(pilots):
        with collect_warnings(quietly=True):
            joint, alone = compared(frame, SEED + pilot)
        sizes.append(
            [len(joint.sample), round(real_optimum(joint), 1), *(needed(each, joint) for each in alone)]
        )
        for own, name, target in zip(alone, VARIABLES, TARGETS, strict=True):
            forecast = joint.forecast.dropna(subset="group").query("variable == @name")["cv"].to_numpy()
            true = true_cvs(joint, frame, name)
            cases = true / target, true / forecast, true_cvs(own, frame, name) / target
            ratios += [(name, *row) for row in zip(*cases, strict=True)]
    headings = [
        "Pilot",
        "Joint strata",
        "By SLSQP, not rounded",
        *(f"Strata of {name}" for name in VARIABLES),
    ]
    print_table("Units for three targets", headings, ([at + 1, *row] for at, row in enumerate(sizes)))
    rows = (
        (name, *(f"{own[at].median():.2f} ({own[at].min():.2f} to {own[at].max():.2f})" for at in (1, 2, 3)))
        for name, own in pd.DataFrame(ratios).groupby(0, sort=False)
    )
    headings = ["Variable", "Joint, over the target", "Joint, over the forecast", "Alone, over the target"]
    print_table("True CV in a group: median (least to most)", headings, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
