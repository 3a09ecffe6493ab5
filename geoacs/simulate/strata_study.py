"""The household simulation of Kalhori Nadrabadi, Aliakbari Saba and Abbasi, with two baselines."""

from concurrent.futures import Executor

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.errors import collect_warnings
from geoacs.core.work import each
from geoacs.kriging import krige
from geoacs.sampling.allocation import allocate
from geoacs.simulate.households import household_grid
from geoacs.simulate.study import Study, seed_batches
from geoacs.spatial.planes.projection import coordinates
from geoacs.strata.ospats.search import Units, cumulative_root_frequency, k_means, refilled, stratify

REPLICATES = 100
_STRATA = 3
_PAPER = {10: (1.15, 1.25, 1.61), 20: (1.22, 1.27, 1.63), 30: (1.23, 1.75, 1.77), 40: (1.41, 1.86, 2.28)}
_PRINTED: dict[tuple[int, float | None], float] = {(40, None): 1.23} | {
    (side, moran): efficiency
    for side, row in _PAPER.items()
    for moran, efficiency in zip((0.12, 0.25, 0.40), row, strict=True)
}


def run(replicates: int, seed: int, executor: Executor | None) -> Study:
    pieces = [
        (side, moran, seeds)
        for case, (side, moran) in enumerate(_PRINTED)
        for seeds in seed_batches(seed, case, replicates)
    ]
    results = np.concatenate(each(_batch, pieces, "Simulating households", executor))
    runs = results.reshape(len(_PRINTED), replicates, -1)
    rows = [(side**2, moran, _sample_size(side), printed) for (side, moran), printed in _PRINTED.items()]
    table = pd.DataFrame(rows, columns=["cells", "moran", "n", "paper"])
    table[["ospats", "cum_root_f", "k_means", "ospats_rent"]] = runs.mean(axis=1)
    table = table.assign(ospats_error=runs[:, :, 0].std(axis=1, ddof=1) / replicates**0.5).round(3)
    caption = (
        "Efficiency for mean income: the true variance under simple random sampling over that under each "
        "stratification. ospats rent is the same for mean rent; ospats error is the simulation's standard error."
    )
    chart = table[["paper", "ospats", "cum_root_f", "k_means"]].set_axis(
        pd.Index(["The paper", "OSPATS", "Cumulative √f", "k-means"], name="Efficiency for mean income"),
        axis=1,
    )
    chart.index = [f"{side**2:,} cells" + (f", I = {moran:.2f}" if moran else "") for side, moran in _PRINTED]
    return Study(
        title="Strata for synthetic households, beside Kalhori Nadrabadi, Aliakbari Saba and Abbasi",
        setting={
            "Populations": f"{replicates:,} synthetic grids a row; log area is normal, with median 90 and σ 0.35",
            "Moran's I": "expected for log rent between rook neighbours, set by turning part of the field into "
            "noise; the first row is the paper's model as it stands",
            "Kriging": "log rent with a trend on log area, from every second cell of every second row",
            "Strata": "3, with Neyman allocation of 5.5% of the cells; k-means is on prediction and position",
        },
        tables={"efficiency": (caption, table)},
        chart=chart,
        options={"study": "strata", "replicates": replicates},
        seed=seed,
    )


def true_efficiency(values: FloatArray, labels: IntArray, sample_sizes: IntArray) -> float:
    """The variance of the mean of these values under simple random sampling, over that under the strata."""
    strata = pd.Series(values).groupby(labels).agg(["size", "var"])
    stratified = (strata["size"] ** 2 * (1 / sample_sizes - 1 / strata["size"]) * strata["var"]).sum()
    return len(values) ** 2 * (1 / sample_sizes.sum() - 1 / len(values)) * values.var(ddof=1) / stratified


def _sample_size(side: int) -> int:
    return max(2 * _STRATA, round(side**2 * 88 / 1600))


def _batch(piece: tuple[int, float | None, list[int]]) -> FloatArray:
    side, moran, seeds = piece
    with collect_warnings(quietly=True):
        return np.array([_replicate(side, moran, seed) for seed in seeds])


def _replicate(side: int, moran: float | None, seed: int) -> list[float]:
    frame = household_grid(side, moran=moran, seed=seed)
    frame["log_area"] = np.log(frame["area"])
    pilot = frame[np.all(np.indices((side, side)) % 2 == 0, axis=0).ravel()]
    kriged = krige(
        pilot, onto=frame, value="rent", log=True, trend="log_area", model="exponential", diagnostics=False
    )
    xy, pred = coordinates(frame, None), kriged.units["pred"].to_numpy()
    units = Units(xy, pred, kriged.units["var"].to_numpy(), kriged.variogram.range, "geometric")
    features = np.c_[pred / (pred.std() or 1), xy / xy.std()]

    def efficiency(labels: IntArray, column: str) -> float:
        sizes = allocate(_sample_size(side), np.bincount(labels), units.objectives(labels, correlate))
        return true_efficiency(frame[column].to_numpy(), labels, sizes)

    correlate = units.mesh(1e-3)
    ospats = stratify(units, _STRATA, tries=4).labels
    baselines = (
        cumulative_root_frequency(pred, _STRATA),
        k_means(features, _STRATA, np.random.default_rng(seed)),
    )
    income = [efficiency(refilled(units, labels, _STRATA), "income") for labels in (ospats, *baselines)]
    return [*income, efficiency(ospats, "rent")]
