"""Drilling campaigns on real surfaces. Run ``python -m benchmarks.truth.reserves``, or name some `main` parts.

The rules were chosen on Walker Lake with other seeds. The terrain had no part in choosing them.
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.cbook import get_sample_data

from benchmarks.harness import print_table
from benchmarks.truth import reference
from geoacs import reserves
from geoacs.core.errors import collect_warnings
from geoacs.simulate.campaigns import LAYOUTS, Seam, campaign, parts_campaign

CAMPAIGNS, SEED = 200, 20_261_223
_WITH_PANELS = 4  # every so many campaigns


def walker(thickness="V", quality="U"):
    """The exhaustive Walker Lake data of Isaaks and Srivastava, with one variable taken as a thickness."""
    grid = pd.read_csv(reference("walker_exhaustive.csv")).pivot(index="x", columns="y")
    return Seam(grid[thickness].to_numpy(), grid[quality].to_numpy())


def terrain():
    """The ridges of the Jacksboro fault, from the elevation model among Matplotlib's sample data."""
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].T.astype(float)
    return Seam(heights, heights[::-1, ::-1])


def surfaces():
    seam = walker()
    yield "Walker V, 8% barren", seam, CAMPAIGNS, LAYOUTS
    for share in (0.31, 0.61):
        yield f"Walker V, {share:.0%} barren", seam.with_barren(share), CAMPAIGNS, LAYOUTS
    yield "Walker U", walker("U", "V"), CAMPAIGNS, ["5 lines"]
    yield "Terrain", terrain(), CAMPAIGNS // 2, ["grid of 63", "5 lines"]


def limit_rows():
    for case, (name, seam, count, layouts) in enumerate(surfaces()):
        for place, layout in enumerate(layouts):
            runs = pd.concat(
                campaign(seam, layout, [SEED, case, place, run], panels=3 * (run % _WITH_PANELS == 0))
                for run in range(count)
            )
            runs = runs.dropna(subset=["truth", "estimate"])
            runs["held"] = runs["truth"].between(runs["lower"], runs["upper"])
            quoted = runs[runs["quote"]]
            tonnage = quoted.query("variable == 'tonnage'")
            half = ((tonnage["upper"] - tonnage["lower"]) / 2).mean()
            needed = (tonnage["estimate"] - tonnage["truth"]).abs().quantile(0.95)
            shares = (
                tonnage["held"],
                quoted.query("variable == 'thickness'")["held"],
                runs.query("method == 'panel' and variable == 'tonnage'")["held"],
                runs.query("method == 'estimation' and variable == 'tonnage'")["held"],
            )
            yield (
                name,
                layout,
                tonnage["method"].mode()[0],
                *(f"{each.mean():.1%}" for each in shares),
                f"±{half / seam.truth['tonnage']:.0%}",
                f"{half / needed:.2f}",
            )


def skewed_terrain():
    """The terrain's heights above 230 m, cubed: its ridges vary far more than its valleys."""
    seam = terrain()
    return Seam((seam.thickness - 230) ** 3 / 1e6, seam.quality)


def part_rows(chosen=slice(None)):
    cases = (
        ("Terrain, cubed", skewed_terrain(), 121, 50),
        ("Terrain", terrain(), 63, 30),
        ("Walker U", walker("U", "V"), 63, 30),
        ("Walker V", walker(), 63, 20),
    )
    for case, (name, seam, holes, count) in list(enumerate(cases))[chosen]:
        quality = name == "Walker V"
        runs = pd.concat(
            parts_campaign(seam, holes, [SEED, 77, case, run], quality=quality) for run in range(count)
        )
        runs["held"] = runs["truth"].between(runs["lower"], runs["upper"])
        runs["width"] = runs["upper"] - runs["lower"]
        for variable in ("tonnage", *["quality"] * quality):
            parts = runs[runs["variable"] == variable].groupby("part")[["held", "width"]].mean()
            shares = parts["held"][["richer", "poorer", "measured", "indicated", "unclassified"]]
            wider = parts["width"]["richer"] / parts["width"]["poorer"]
            yield f"{name}, {variable}", holes, count, *(f"{each:.0%}" for each in shares), f"{wider:.1f}"


def next_holes(seam, layout, seed, count=20):
    """The relative errors before and after more holes, and the precision that `drill` predicts for its own."""
    rng = np.random.default_rng(seed)
    first = LAYOUTS[layout](seam, rng.uniform(0, 180), rng)
    options = {"thickness": "thickness", "boundary": seam.lease, "density": 1, "missing": "none"}
    with collect_warnings(quietly=True):
        plan = reserves.drill(seam.drilled(first), holes=count, **options).holes
        errors = []
        for more in (np.empty((0, 2)), plan[["x", "y"]], rng.uniform(0, seam.thickness.shape, (count, 2))):
            found = reserves.estimate(seam.drilled(np.vstack([first, more])), methods="kriged", **options)
            errors.append(found.limits["estimate"].iloc[-1] / seam.truth["tonnage"] - 1)
    return *errors, plan["precision"].iloc[-1]


def drill_rows():
    seam = walker()
    for place, layout in enumerate(("grid of 63", "5 lines")):
        runs = np.array([next_holes(seam, layout, [SEED, 99, place, run]) for run in range(CAMPAIGNS)])
        errors = np.sqrt((runs[:, :3] ** 2).mean(axis=0))
        yield (
            layout,
            *(f"{each:.2%}" for each in errors),
            f"±{runs[:, 3].mean():.1%}",
            f"±{1.96 * errors[1]:.1%}",
        )


def main(parts=("limits", "parts", "drill")):
    if "limits" in parts:
        covered = ("Tonnage", "Thickness", "Panels", "`estimation` tonnage")
        print_table(
            "Coverage", ["Surface", "Holes", "Quoted", *covered, "Width", "Over the need"], limit_rows()
        )
    if "parts" in parts:
        covered = ("Richer panels", "Poorer panels", "Measured", "Indicated", "The rest")
        print_table("Parts", ["Surface", "Holes", "Campaigns", *covered, "Richer over poorer"], part_rows())
    if "drill" in parts:
        errors = ("Error before", "After `drill`", "After random holes")
        print_table("Twenty more holes", ["Holes", *errors, "Predicted precision", "True"], drill_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ("limits", "parts", "drill"))
