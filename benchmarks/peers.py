"""Every job beside a peer or a baseline, at two sizes ten times apart. Run ``python -m benchmarks.peers``."""

import json
import tempfile
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks import acs, kriging, reserves, strata
from benchmarks.harness import call, once, print_table


def estimates(folder):
    for side in (316, 1000):
        truth = once(acs.write_frame, side, path := str(folder / f"frame{side}.gpkg")).answer
        ours = acs.estimate_file(path, 3 * side**2 // 1000)
        best = next(row for row in json.loads(ours.answer)["estimates"] if row["quote"])
        quality = f"mean {best['lower']:.3f}–{best['upper']:.3f}, truly {truth:.3f}"
        job = f"`acs estimate`, {side**2:,} polygons"
        yield job, ours, "`Graph.build_contiguity`", call(acs.whole_graph, path), quality
        yield job, ours, "Reading with pyogrio", call(acs.read_alone, path), ""


def krigings(_):
    for targets in (20_000, 200_000):
        ours, plain = call(kriging.by_geoacs, targets), call(kriging.by_pykrige, targets)
        quality = f"values within {np.abs(np.subtract(ours.answer, plain.answer)).max():.0e}"
        yield f"Kriging, 500 samples onto {targets:,}", ours, "One PyKrige call", plain, quality


def bootstraps(_):
    for count in (1000, 10_000):
        ours, theirs = call(reserves.our_bca, count), call(reserves.scipys_bca, count)
        gap = np.abs(np.subtract(ours.answer, theirs.answer)).max() / np.ptp(theirs.answer)
        yield (
            f"BCa, {count:,} holes",
            ours,
            "`scipy.stats.bootstrap`",
            theirs,
            f"limits within {gap:.1%} of the width",
        )


TARGETS = {
    estimates: (["a third of the time, half of the memory", "3 times the time"], "20 s, 2 GB"),
    krigings: (["no slower, a fifth of the memory"], ""),
    bootstraps: (["10 times as fast"], ""),
}


PEERLESS = [
    ("`strata.build`, a million cells into 5 strata", "30 s, 2 GB", strata.cells, (316,), (1000,)),
    ("Exact `acs.plan`, 100,000 units, four designs, three sizes", "10 s", acs.exact_plan, (100,), (317,)),
    (
        "`reserves.estimate`, 100,000 holes, the default block sizes and both variances",
        "",
        reserves.whole_job,
        (10_000, None, None),
        (100_000, None, None),
    ),
]


def comparisons(folder, sizes):
    """The rows beside the peers. Each job's two runs are added to ``sizes``."""
    for job, (targets, budget) in TARGETS.items():
        measured = list(job(folder))
        for (name, ours, peer, theirs, quality), target in zip(
            measured, [""] * len(targets) + targets, strict=True
        ):
            ratios = f"{ours.seconds / theirs.seconds:.3f}", f"{ours.megabytes / theirs.megabytes:.3f}"
            yield name, ours, peer, theirs, *ratios, quality, target
        (_, small, *_), (name, large, *_) = measured[0], measured[-1]
        sizes.append((name, budget, small, large))


def growths(sizes):
    alone = (
        (name, budget, call(job, *small), call(job, *large)) for name, budget, job, small, large in PEERLESS
    )
    for name, budget, small, large in chain(sizes, alone):
        ratios = f"{large.seconds / small.seconds:.1f}", f"{large.megabytes / small.megabytes:.1f}"
        yield name, large, *ratios, budget


def main():
    sizes = []
    with tempfile.TemporaryDirectory() as folder:
        headings = ["Job", "geoacs", "Beside", "Its cost", "Time ratio", "Memory ratio", "Answer", "Target"]
        print_table("Beside the peers", headings, comparisons(Path(folder), sizes))
    headings = ["Job", "Measured", "Time ratio (at most 15)", "Memory ratio (at most 12)", "Budget"]
    print_table("Beside the same job at a tenth of the size", headings, growths(sizes))


if __name__ == "__main__":
    main()
