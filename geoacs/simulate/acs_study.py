"""Designs, estimators and limits for adaptive cluster sampling, compared on clustered populations."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.estimators import ESTIMATORS
from geoacs.acs.limits import SCALES, Limits
from geoacs.acs.networks import Networks
from geoacs.acs.performance import Performance, expected_size
from geoacs.acs.planning import plan
from geoacs.acs.population import Population
from geoacs.core.work import each
from geoacs.simulate.clusters import clustered_grid
from geoacs.simulate.study import Study, seed_batches

REPLICATES = 100
_SIZES = (10, 30, 100)
_BACKGROUNDS = (0, 5, 20)
_PARKS_DESIGNS = ("simple", "jumped", "interpolated", "generalised")
_PRINTED_ERRORS = {10: "0.044–0.050", 30: "0.533–0.541"}
_PRINTED_SIZES = {(10, 0.8, "simple"): 19.98, (10, 0.8, "jumped"): 15.37, (10, 0.8, "generalised"): 16.52}


def run(replicates: int, seed: int, executor: Executor | None) -> Study:
    from geoacs.demos.iron import sheets, with_known

    iron = sheets()
    designs = _designs_table(replicates, seed, executor)
    batches = seed_batches(seed, 100, replicates, size=2)
    estimators = pd.concat(each(_estimators, batches, "Comparing estimators", executor))
    estimators = estimators.groupby("estimator", sort=False, as_index=False).mean().round(3)
    on_iron = ("reserve_mt", ">=0.1", 200 * replicates, seed)
    clustered = each(partial(_on_clusters, _limits), batches, "Comparing limits", executor)
    limits = pd.concat([*clustered, _limits("iron", iron, *on_iron)])
    limits = limits.groupby(["population", "n", "limits"], sort=False, as_index=False).mean().round(3)
    options: dict[str, Any] = {"value": "reserve_mt", "condition": ">=0.1", "n": _SIZES, "seed": seed}
    repeated = plan(iron, replicates=20 * replicates, executor=executor, **options).plans
    repeated = repeated[["n", "estimator", "variance", "expected_size", "efficiency", "p_empty", "coverage"]]
    marked, ceiling = with_known(iron)
    clustered = each(partial(_on_clusters, _ceilings), batches, "Checking ceilings", executor)
    known = _ceilings("iron, 10 known", marked, *on_iron, ceiling=ceiling, known="known")
    ceilings = pd.concat([*clustered, _ceilings("iron", iron, *on_iron), known])
    ceilings = ceilings.groupby(["population", "n"], sort=False, as_index=False).mean().round(3)
    grids, compare = (
        seed_batches(seed, 101, max(replicates // 5, 2), size=1),
        partial(_quoting, min(3 * replicates, 300)),
    )
    quoting = pd.concat(each(compare, grids, "Checking the line to quote", executor))
    quoting = quoting.groupby(["background", "n"], as_index=False).agg(
        **{"ht-rb": ("ht-rb", "mean"), "hh-rb": ("hh-rb", "mean")},
        quoted=("quoted", "mean"),
        worst=("quoted", "max"),
    )
    plain = estimators["estimator"].str.removesuffix("-ratio")
    chart = estimators.assign(
        estimator=plain, version=np.where(plain == estimators["estimator"], "plain", "ratio")
    )
    chart = chart.pivot_table("relative_error", index="estimator", columns="version", sort=False)
    return Study(
        title="Adaptive cluster sampling on synthetic clusters and on the iron map",
        setting={
            "Populations": f"{replicates:,} synthetic 20×20 grids a case, with 10 clusters; rook neighbours",
            "Condition": "count >0, jumping above 2; on the 397 reconstructed iron sheets, reserve >=0.1",
        },
        tables={
            "designs": (
                "Park, Kim and Son's designs at n = 10: exact figures for hh, averaged over the grids",
                designs,
            ),
            "estimators": (
                "Every estimator at n = 30, from 50 samples of each grid (10 objects a cluster, spread 0.8). "
                "Bias is a share of the mean; error is the mean squared error over that of srs.",
                estimators,
            ),
            "limits": (
                "95% limits for ht. A sample that finds nothing has none: it counts as a miss in coverage, and is "
                "left out of coverage if found. Width is the median, as a multiple of the true mean.",
                limits,
            ),
            "ceiling": (
                "95% limits for ht with a ceiling, which is the true maximum; or, beside the known sheets, that of "
                "the others. Every sample counts. Width is the median, as a multiple of the true mean.",
                ceilings,
            ),
            "quoting": (
                "Mean squared error over that of the best unbiased estimator, when a background is added to every "
                "count: the mean over the grids, and the worst grid for the quoted line.",
                quoting.round(2),
            ),
            "iron": (f"Repeated sampling of the iron map, {20 * replicates:,} samples a row", repeated),
        },
        chart=chart.rename_axis(columns="Mean squared error over that of the initial sample's mean"),
        options={"study": "acs", "replicates": replicates},
        seed=seed,
    )


def _designs_table(replicates: int, seed: int, executor: Executor | None) -> pd.DataFrame:
    pieces = [
        (objects, spread, seeds)
        for number, (objects, spread) in enumerate(product((10, 30), (0.8, 1.2, 1.6)))
        for seeds in seed_batches(seed, number, replicates, size=25)
    ]
    table = pd.concat(each(_designs, pieces, "Comparing designs", executor))
    table = table.groupby(["objects", "spread", "design"], sort=False).mean().round(3)
    table["paper_size"] = [_PRINTED_SIZES.get(key, np.nan) for key in table.index]
    return table.reset_index().assign(paper_mse=lambda rows: rows["objects"].map(_PRINTED_ERRORS))


def _designs(piece: tuple[int, float, list[int]]) -> pd.DataFrame:
    objects, spread, seeds = piece
    population, rows = Population.of(clustered_grid(seed=0), jump_above=2), []
    for seed in seeds:
        values = clustered_grid(objects=objects, spread=spread, seed=seed)["count"].to_numpy(float)
        for design in population.designs(_PARKS_DESIGNS, ">0"):
            draws, networks = population.initial_design.of_size(10), Networks.of_population(design, values)
            error = Performance(draws, networks, values).exact("hh")
            rows.append(
                (objects, spread, design.name, error.bias, error.squared, expected_size(draws, networks))
            )
    return pd.DataFrame(rows, columns=["objects", "spread", "design", "bias", "mse", "final_size"])


def _performances(
    frame: gpd.GeoDataFrame, column: str, condition: str, aux: str | None = None
) -> dict[int, Performance]:
    population, values = Population.of(frame), frame[column].to_numpy(float)
    of = partial(Performance, values=values, aux=None if aux is None else frame[aux].to_numpy())
    networks = Networks.of_population(population.designs(["simple"], condition)[0], values)
    return {n: of(population.initial_design.of_size(n), networks) for n in _SIZES}


def _estimators(seeds: list[int]) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        performance = _performances(clustered_grid(seed=seed), "count", ">0", "aux")[30]
        samples = performance.simulate(ESTIMATORS, 50, np.random.default_rng([seed, 1]))
        truth, baseline = performance.values.mean(), performance.exact("srs").variance
        for name in ESTIMATORS:
            errors, covered = samples.rows[name][0] - truth, performance.covered(samples, name, Limits())
            rows.append((name, errors.mean() / truth, np.mean(errors**2) / baseline, covered.mean()))
    return pd.DataFrame(rows, columns=["estimator", "relative_bias", "relative_error", "coverage"])


def _quoting(count: int, seeds: list[int]) -> pd.DataFrame:
    """A Rao-Blackwell version never has a larger error than its own estimator, so the best is among these."""
    rows, names = [], ["srs", "ht-rb", "hh-rb"]
    for seed, background in product(seeds, _BACKGROUNDS):
        frame = clustered_grid(seed=seed)
        frame["count"] += background
        for n, performance in _performances(frame, "count", f">{background}").items():
            samples = performance.simulate(names, count, np.random.default_rng([seed, n]))
            errors = {name: performance.error(samples, name).squared for name in names}
            best, line = min(errors.values()), performance.with_quoted(samples, names, Limits())
            errors["quoted"] = performance.error(samples, line).squared
            if best:  # a few samples may all have found everything
                rows.append(
                    {"background": background, "n": n} | {name: errors[name] / best for name in errors}
                )
    return pd.DataFrame(rows)


def _on_clusters(table: Callable[..., pd.DataFrame], seeds: list[int]) -> pd.DataFrame:
    return pd.concat([table("clusters", clustered_grid(seed=s), "count", ">0", 500, s) for s in seeds])


def _ceilings(
    name: str, frame: gpd.GeoDataFrame, column: str, condition: str, count: int, seed: int, **options: Any
) -> pd.DataFrame:
    options = {"ceiling": frame[column].max(), "estimators": "ht", "n": _SIZES} | options
    result = plan(frame, value=column, condition=condition, replicates=count, seed=seed, **options)
    rows = result.plans.assign(population=name, width=result.plans["width"] / result.true_mean)
    return rows[["population", "n", "expected_size", "coverage", "width"]]


def _limits(
    name: str, frame: gpd.GeoDataFrame, column: str, condition: str, count: int, seed: int
) -> pd.DataFrame:
    rows = []
    for n, performance in _performances(frame, column, condition).items():
        samples = performance.simulate(["ht"], count, np.random.default_rng([seed, n]))
        for scale in reversed(SCALES):
            covered = performance.covered(samples, "ht", Limits(scale))
            lower, upper = performance.limits(samples, "ht", Limits(scale))
            width = np.nanmedian(upper - lower) / performance.values.mean()
            rows.append((name, n, scale, covered.mean(), covered[samples.found > 0].mean(), width))
    return pd.DataFrame(rows, columns=["population", "n", "limits", "coverage", "coverage_if_found", "width"])
