"""Adaptive surveys with a prior, on real maps. Run ``python -m benchmarks.truth.priors``."""

import numpy as np
import pandas as pd

from benchmarks.harness import print_table
from benchmarks.truth import reference
from geoacs import acs, make_grid, read_frame, read_table
from geoacs.acs.estimators import Estimators
from geoacs.acs.networks import Networks
from geoacs.acs.population import Population
from geoacs.core.errors import collect_warnings
from geoacs.core.limits import t_limits

SAMPLES, PLOTS, SEED = 4000, 200, 20_261_224


def _counted(cells, points):
    units = acs.estimate(cells, points=points[["geometry"]], value="found", condition=">0", n=2).units
    return units[["found", "geometry"]]


def gorillas():
    """The nests of 2008 and later in cells of 100 m, and the earlier nests as the prior."""
    outline, nests = (
        read_frame(reference(f"gorilla_{name}.csv"), crs=32632) for name in ("boundary", "nests")
    )
    later = (pd.to_datetime(read_table(reference("gorilla_dates.csv"))["date"]).dt.year >= 2008).to_numpy()
    return _counted(make_grid(outline, cell=100), nests[later]), {
        "prior": nests[~later],
        "prior_distance": 200,
    }


def houses():
    """The houses built in 1990 or later in cells of 500 m, and those of the 1980s as the prior."""
    sales = read_frame(reference("lucas_house.csv"))
    cells = make_grid(sales.dissolve().convex_hull.buffer(1).to_frame("geometry"), cell=500)
    prior = sales[sales["yrbuilt"].between(1980, 1989)]
    return _counted(cells, sales[sales["yrbuilt"] >= 1990]), {"prior": prior, "prior_distance": 500}


def walker_lake():
    """U above 1,000 ppm in blocks of 5 by 5 nodes, and the 470 samples of V above 700 ppm as the prior."""
    nodes, samples = (read_frame(reference(f"{name}.csv")) for name in ("walker_exhaustive", "walker"))
    outline = (
        nodes[["geometry"]]
        .iloc[[0]]
        .set_geometry([nodes.union_all().envelope.buffer(0.5, join_style="mitre")])
    )
    prior = {"prior": samples[samples["V"] > 700], "prior_distance": 10}
    return _counted(make_grid(outline, cell=5), nodes[nodes["U"] > 1000]), prior


def measured(frame, prior, condition, samples=SAMPLES):
    """For `PLOTS` expected plots: the efficiency of ``ht``, and the coverage of the quoted line."""
    options = {"value": "found", "condition": condition, "budget": PLOTS, "replicates": samples, "seed": SEED}
    plans = acs.plan(frame, **options, **prior).plans.query("prior")
    return plans.query("estimator == 'ht'").assign(coverage=plans.query("quote")["coverage"].to_numpy())


def change_coverage(condition, samples=SAMPLES):
    """How often the limits hold the change from the earlier nests to the later ones, with a spread draw of `PLOTS`."""
    frame, prior = gorillas()
    population = Population.of(frame, draw="spread")
    draws, (design,) = population.initial_design.of_size(PLOTS), population.designs(["simple"], condition)
    before, after = (
        each["found"].to_numpy() for each in (_counted(frame[["geometry"]], prior["prior"]), frame)
    )
    then, now = (Estimators(draws, Networks.of_population(design, y), y).hh_by_draw for y in (before, after))
    differences = (now - then)[draws.draw(np.random.default_rng(SEED), samples)]
    variance, truth = draws.estimated_variance_of_sum(differences), (after - before).mean()
    lower, upper = t_limits(differences.sum(axis=1), variance, draws.degrees_of_freedom, 0.95)
    return np.mean((lower <= truth) & (truth <= upper))


def rows():
    nests, prior = gorillas()
    east = prior["prior"].translate(np.ptp(nests.total_bounds[::2]) / 3)
    for name, (frame, guide), condition in (
        ("Gorilla nests; earlier nests", (nests, prior), ">=3"),
        ("The same; adapting at 6", (nests, prior), ">=6"),
        ("The same; the prior moved east", (nests, prior | {"prior": east.to_frame("geometry")}), ">=3"),
        ("New houses; those of the 1980s", houses(), ">=10"),
        ("Walker Lake, rich nodes; rich samples", walker_lake(), ">=20"),
    ):
        cases = measured(frame, guide, condition)
        cells = (f"{row.efficiency:.2f}, {row.coverage:.1%}" for row in cases.itertuples())
        yield name, *cells, condition, f"{cases['p_empty'].iloc[-1]:.0%}"


def main():
    with collect_warnings(quietly=True):
        title = f"Efficiency of ht and coverage of the quoted limits, with {PLOTS} plots expected"
        print_table(
            title, ["Population; prior", "Not adapting", "Adapting", "Condition", "No network"], rows()
        )
        print(f"\nThe limits of the change in gorilla nests cover {change_coverage('>=3'):.1%}.")


if __name__ == "__main__":
    main()
