"""Small areas on real towns. Run ``python -m benchmarks.truth.small_areas``, with a number of samples if not 24.

The samples in two stages come from three plans, each with its own pilot. King County and Ames are
left out unless their files are among the reference data.
"""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from benchmarks.harness import print_table
from benchmarks.truth import reference
from benchmarks.truth.households import redrawn
from geoacs import strata
from geoacs.core.errors import collect_warnings

SAMPLES, PILOTS, SEED = 24, 3, 20_261_224
HEADINGS = (
    *("Town", "Design", "Figure", "Greatest weight over least", "Direct error", "Model's error", "Ratio"),
    *("Covered: sampled", "Unsampled", "Lower half", "Upper half"),
)


def town(name, seed=SEED):
    """House sales with their ``price``, living ``area``, ``district`` and ``block``; or None without the file."""
    file, columns, crs, plane, districts, blocks = {
        "Lucas": ("lucas_house.csv", ["x", "y", "price", "TLA"], 32122, 32122, 80, 372),
        "King County": ("kc_house_data.csv", ["long", "lat", "price", "sqft_living"], 4326, 32610, 70, 400),
        "Ames": ("ames.csv", ["lon", "lat", "price", "area"], 4326, 32615, "hood", 150),
    }[name]
    if not reference(file).exists():
        return None
    table = pd.read_csv(reference(file))
    x, y, price, area = table[columns].to_numpy(float).T
    frame = gpd.GeoDataFrame({"price": price, "area": area}, geometry=gpd.points_from_xy(x, y), crs=crs)
    frame = frame.to_crs(plane).assign(id=np.arange(len(frame)))
    xy = frame.get_coordinates().to_numpy()
    own = table[districts] if districts in table else kmeans2(xy, districts, 20, minit="++", rng=seed)[1]
    return frame.assign(
        district=pd.Series(own).astype(str), block=kmeans2(xy, blocks, 20, minit="points", rng=seed)[1]
    )


def planned(frame, design, clusters=100, take=6, seed=SEED):
    """A plan whose frame does not hold the prices. A pilot sample gives it Neyman's unequal weights."""
    units, pilot = frame.drop(columns="price"), frame.sample(300, random_state=seed)
    options = {"samples": pilot, "value": "price", "log": True, "strata": 5, "seed": 1}
    if design == "Equal weights":
        return strata.build(
            units, strata=1, n=clusters * take, cluster="block", take=take, draw="random", seed=1
        )
    if design == "One stage":
        return strata.build(units, n=clusters * take, **options)
    if design == "Areas":
        areas = units.dissolve("block", {"area": "mean", "id": "count", "district": "first"})
        areas = areas.rename(columns={"id": "homes"}).rename_axis("id").reset_index()
        return strata.build(
            areas.set_geometry(areas.centroid), n=clusters, size="homes", take=take, **options
        )
    return strata.build(units, n=clusters * take, cluster="block", take=take, **options)


def repeated(frame, plan, samples, seed=SEED, response=1.0, **options):
    """Each district's figures in each sample, beside its truth."""
    figure = frame["price"] < 0.6 * frame["price"].median() if "poverty_line" in options else frame["price"]
    of_areas = bool(plan.options["size"])
    districts = frame["block"].map(plan.units.set_index("id")["district"]) if of_areas else frame["district"]
    truth, tables = figure.groupby(districts).mean(), []
    for run in range(seed, seed + samples):
        drawn = redrawn(plan, run)
        if of_areas:
            homes = frame[frame["block"].isin(drawn.sample["id"])].sample(frac=1, random_state=run)
            answers = (
                homes.groupby("block").head(plan.options["take"]).assign(id=lambda homes: homes["block"])
            )
        else:
            answers = frame[frame["id"].isin(drawn.sample["id"])]
        answers = answers[["id", "price"]].sample(frac=response, random_state=run)
        chosen = {"aux": "area", "log": True, "replicates": 400, "missing": "none"} | options
        rows = strata.small_areas(
            drawn, values=answers, value="price", by="district", seed=run, **chosen
        ).estimates
        tables.append(rows.assign(truth=rows["area"].map(truth)))
    return pd.concat(tables)


def judged(rows, *, relative=True):
    """The root mean square errors in the sampled districts, and how often the limits held."""
    sampled, held = rows["responses"] > 0, rows["truth"].between(rows["lower"], rows["upper"])
    errors = (
        rows[["direct", "estimate"]].sub(rows["truth"], axis=0).div(rows["truth"] if relative else 1, axis=0)
    )
    direct, model = np.sqrt((errors[sampled] ** 2).mean())
    low = rows["truth"] <= rows["truth"].median()
    return direct, model, model / direct, *(held[part].mean() for part in (sampled, ~sampled, low, ~low))


POVERTY = {"poverty_line": "60%"}
CASES = {
    "Lucas": (
        ("Equal weights", "Mean", {}),
        ("Two stages", "Mean", {}),
        ("Two stages", "Poverty rate", POVERTY),
        ("Two stages", "Mean, 25% refuse", {"response": 0.75}),
        ("Areas", "Mean", {}),
        ("One stage", "Mean", {}),
    ),
    "King County": (("Two stages", "Mean", {}), ("Two stages", "Poverty rate", POVERTY)),
    "Ames": (
        ("Two stages", "Mean", {}),
        ("Two stages", "Poverty rate", POVERTY),
    ),
}


def table_rows(samples, seed=SEED, cases=CASES):
    for name, own in cases.items():
        if (frame := town(name, seed)) is None:
            continue
        sizes = (50, 5) if name == "Ames" else (100, 6)
        plans = {
            design: [
                planned(frame, design, *sizes, seed + pilot)
                for pilot in range(PILOTS if design == "Two stages" else 1)
            ]
            for design in {case[0] for case in own}
        }
        for design, figure, options in own:
            each = samples // len(plans[design])
            rows = pd.concat(
                repeated(frame, plan, each, seed + at * each, **options)
                for at, plan in enumerate(plans[design])
            )
            direct, model, ratio, *held = judged(rows, relative=figure.startswith("Mean"))
            weights = plans[design][0].sample["weight"] * plans[design][0].sample.get("homes", 1)
            figures = (
                f"{weights.max() / weights.min():.1f}",
                f"{direct:.1%}",
                f"{model:.1%}",
                f"{ratio:.2f}",
            )
            yield name, design, figure, *figures, *(f"{share:.1%}" for share in held)


def main(samples=SAMPLES):
    with collect_warnings(quietly=True):
        print_table("Small areas", HEADINGS, table_rows(samples))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
