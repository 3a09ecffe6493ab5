"""Block models of real surfaces, held against their true blocks. Run ``python -m benchmarks.truth.blocks``.

Add a number for fewer campaigns, and the numbers of some `cases` with commas between them.
The rules were chosen on Walker Lake and the terrain, drilled on grids with other seeds.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import print_table
from benchmarks.truth.reserves import terrain, walker
from geoacs.simulate.campaigns import Seam, block_campaign

CAMPAIGNS, SEED = 100, 20_261_224
LAYOUTS = {
    "grid of 150": lambda seam, rng: seam.grid(150, rng.uniform(0, 180), rng),
    "grid of 60": lambda seam, rng: seam.grid(60, rng.uniform(0, 180), rng),
    "5 lines": lambda seam, rng: seam.lines(5, rng.uniform(0, 180), rng),
}


def cases():
    """Each surface with its block size, the variable of its cut-offs, and its holes."""
    seam, heights = walker(), terrain().thickness[:400, :340]
    ridges, cubed = Seam(heights, heights), Seam((heights - 230) ** 3 / 1e7, heights)
    return [
        ("Walker V", seam, 10, "thickness", "grid of 150"),
        ("Walker V, cut on U", seam, 10, "quality", "grid of 150"),
        ("Terrain", ridges, 20, "thickness", "grid of 150"),
        ("Terrain, cubed", cubed, 20, "thickness", "grid of 150"),
        ("Walker V, 31% barren", seam.with_barren(0.31), 10, "thickness", "grid of 150"),
        ("Walker V", seam, 10, "thickness", "grid of 60"),
        ("Walker V", seam, 10, "thickness", "5 lines"),
        ("Terrain", ridges, 20, "thickness", "5 lines"),
    ]


def figures(runs):
    """The bias, the coverage, and the width over that which would have covered 95%."""
    errors = runs["estimate"] - runs["truth"]
    width = (runs["upper"] - runs["lower"]).mean() / 2 / errors.abs().quantile(0.95)
    return f"{errors.mean() / runs['truth'].mean():+.1%}, {runs['held'].mean():.0%}, {width:.1f}"


def rows(count, chosen):
    for case, (name, seam, size, on, layout) in enumerate(cases()):
        if chosen and case not in chosen:
            continue
        streams = (np.random.default_rng([SEED, case, run]) for run in range(count))
        runs = pd.concat(block_campaign(seam, LAYOUTS[layout](seam, rng), size, on, rng) for rng in streams)
        runs["held"] = runs["truth"].between(runs["lower"], runs["upper"])
        parts = dict(iter(runs.groupby("part")))
        held = {part: f"{each['held'].mean():.0%}" for part, each in parts.items()}
        classes = ", ".join(held.get(part, "–") for part in ("measured", "indicated", "inferred"))
        cutoffs = (figures(parts[part]) for part in ("all", "0.25", "0.5", "0.75", "0.9"))
        yield name, layout, *cutoffs, f"{held['richer']}, {held['poorer']}", classes


def main(count=CAMPAIGNS, chosen=""):
    cutoffs = ("No cut-off", "Lower quartile", "Median", "Upper quartile", "90th percentile")
    print_table(
        f"Tonnage in blocks over {count} campaigns: bias, coverage, and width over the need",
        ["Surface", "Holes", *cutoffs, "Richer, poorer panels", "Classes"],
        rows(int(count), [int(case) for case in chosen.split(",") if case]),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
