"""How often each method's limits cover the truth, on synthetic deposits."""

from concurrent.futures import Executor
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs import reserves
from geoacs.core.errors import collect_warnings
from geoacs.core.work import each
from geoacs.simulate.campaigns import campaign, synthetic_seam
from geoacs.simulate.deposits import SIDE, drilled_deposit
from geoacs.simulate.study import Study, seed_batches

REPLICATES = 400
_SEAMS = {"isotropic": (1, 0.0), "anisotropic": (4, 0.0), "patchy": (1, 0.6)}
"""The ratio of the ranges, and the barren share."""
_LAYOUTS = ("grid of 63", "5 lines")


def run(replicates: int, seed: int, executor: Executor | None) -> Study:
    pieces = [
        (lognormal, preferential, seeds)
        for case, (lognormal, preferential) in enumerate(product((False, True), repeat=2))
        for seeds in seed_batches(seed, case, replicates)
    ]
    runs = pd.concat(each(_batch, pieces, "Simulating deposits", executor))
    table = runs.groupby(["deposit", "drilling", "method"], sort=False, as_index=False).mean().round(3)
    chart = table.assign(case=table["deposit"] + ", " + table["drilling"]).pivot_table(
        "covers_deposit", index="method", columns="case", sort=False
    )
    cases = [
        (seam, layout, seeds)
        for case, (seam, layout) in enumerate(product(_SEAMS, _LAYOUTS), 4)
        for seeds in seed_batches(seed, case, replicates)
    ]
    campaigns = pd.concat(each(_campaigns, cases, "Simulating campaigns", executor))
    tonnage = campaigns.groupby(["seam", "drilling", "method"], sort=False, as_index=False).mean().round(3)
    caption = (
        "The share of 95% limits that cover the deposit's own mean, and the mean of the process that made it. "
        "Width is in standard deviations of the values."
    )
    return Study(
        title="Coverage of reserve limits on synthetic deposits",
        setting={
            "Deposits": f"{replicates:,} a case, 3.9 km square; spherical range 1,100 m, 30% nugget; lognormal "
            "values are the exponentials of standard Gaussian ones",
            "Drilling": "169 holes evenly, or 100 evenly and 70 beside the 14 richest",
            "Seams": "for the tonnage: lognormal, isotropic or with ranges of 4 to 1, or 60% barren; drilled on a "
            "grid or on lines, in a random direction",
            "Limits": "from fitted variograms and 1,000 replicates; BCa for blocks",
        },
        tables={
            "coverage": (caption, table),
            "tonnage": (
                "The share of 95% limits that cover the true tonnage, and of campaigns that quote each line. "
                "Width is a share of the true tonnage.",
                tonnage,
            ),
        },
        chart=chart.rename_axis(columns="Share of 95% limits that cover the deposit's mean"),
        options={"study": "reserves", "replicates": replicates},
        seed=seed,
    )


def _campaigns(piece: tuple[str, str, list[int]]) -> pd.DataFrame:
    name, layout, seeds = piece
    ratio, barren = _SEAMS[name]
    seams = (synthetic_seam(ratio, seed).with_barren(barren) for seed in seeds)
    rows = pd.concat(campaign(seam, layout, [seed, 1]) for seam, seed in zip(seams, seeds, strict=True))
    rows = rows[rows["variable"] == "tonnage"]
    covers, quoted = rows["truth"].between(rows["lower"], rows["upper"]), rows["quote"].astype(bool)
    width = (rows["upper"] - rows["lower"]) / rows["truth"]
    case = {"seam": name, "drilling": layout, "method": rows["method"]}
    return pd.DataFrame(case | {"covers": covers, "quoted": quoted, "width": width})


def _batch(piece: tuple[bool, bool, list[int]]) -> pd.DataFrame:
    lognormal, preferential, seeds = piece
    with collect_warnings(quietly=True):
        return pd.concat([_replicate(lognormal, preferential, seed) for seed in seeds])


def _replicate(lognormal: bool, preferential: bool, seed: int) -> pd.DataFrame:
    holes, truth = drilled_deposit(lognormal=lognormal, preferential=preferential, seed=seed)
    boundary = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, SIDE, SIDE)])

    def limits(decluster: bool, methods: list[str] | None) -> pd.DataFrame:
        rows = reserves.estimate(
            holes, value="value", boundary=boundary, block=(0, 600, 1200), replicates=1000,
            decluster=decluster, methods=methods, seed=seed,
        ).limits  # fmt: skip
        size = rows["block"].map("{:.0f}".format, na_action="ignore").fillna("")
        return rows.assign(method=(rows["method"] + " " + size).str.strip() + ", declustered" * decluster)

    declustered = [limits(True, ["block", "decorrelated"])] if preferential else []
    rows = pd.concat([limits(False, None), *declustered])
    process, spread = (np.exp(0.5), np.sqrt(np.exp(2) - np.exp(1))) if lognormal else (0, 1)
    return pd.DataFrame(
        {
            "deposit": "lognormal" if lognormal else "Gaussian",
            "drilling": "preferential" if preferential else "even",
            "method": rows["method"],
            "covers_deposit": (rows["lower"] <= truth) & (truth <= rows["upper"]),
            "covers_process": (rows["lower"] <= process) & (process <= rows["upper"]),
            "width": (rows["upper"] - rows["lower"]) / spread,
        }
    )
