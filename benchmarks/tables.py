"""A national survey's tables beside R's survey package. All data are synthetic.

Run ``python -m benchmarks.tables``. A number after it caps R's processor time, in seconds; by default that is 600.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import once, print_table, watch

HOUSEHOLDS, DISTRICTS, AGES, VARIABLES = 100_000, 100, 50, 20
NAMES = [f"y{number}" for number in range(VARIABLES)]
R_JOB = """
suppressMessages(library(survey)); cap <- as.numeric(commandArgs(TRUE))
done <- function(what) cat(what, "after", round(sum(proc.time()[1:2])), "s\\n")
setTimeLimit(cpu = cap)
try({
  h <- read.csv("households.csv"); p <- read.csv("people.csv"); known <- read.csv("totals.csv")$total
  size <- tabulate(p$id); x <- cbind(unclass(table(p$id, p$group)), unclass(table(h$id, h$district)))
  colnames(x) <- paste0("x", seq_len(ncol(x))); h$x <- x
  d <- svydesign(~cluster, strata = ~stratum, weights = ~w, data = h); done("the design")
  d <- calibrate(d, ~0 + x, known, calfun = "raking", variance = size); done("calibration")
  for (v in 0:19) {
    name <- paste0("y", v)
    if (v < 10) svyby(reformulate(name), ~district, d, svymean)
    else {
      d$variables$sum <- rowsum(p[[name]], p$id)[, 1]; d$variables$size <- size
      svyby(~sum, ~district, d, svyratio, denominator = ~size)
    }
    done(paste(v + 1, "of 20 variables"))
  }
}, silent = TRUE)
"""


def write_survey(folder):
    """5,000 clusters of 20 households in 100 strata. Ten variables are the households', and ten the people's."""

    def job():
        rng, ids = np.random.default_rng(1), np.arange(1, HOUSEHOLDS + 1)
        cluster = (ids - 1) // 20
        homes = pd.DataFrame({"id": ids, "stratum": cluster // 50, "cluster": cluster})
        homes["district"] = rng.integers(DISTRICTS, size=cluster.max() + 1)[cluster]
        homes["w"] = rng.uniform(150, 250, HOUSEHOLDS).round(2)
        sizes = 1 + np.bincount(rng.integers(HOUSEHOLDS, size=3 * HOUSEHOLDS), minlength=HOUSEHOLDS)
        people = pd.DataFrame(
            {"id": np.repeat(ids, sizes), "group": rng.integers(2 * AGES, size=sizes.sum())}
        )
        for table, names in ((homes, NAMES[:10]), (people, NAMES[10:])):
            table[names] = rng.lognormal(5, 0.6, (len(table), 10)).round(1)
        true = homes["w"] * rng.uniform(0.7, 1.4, HOUSEHOLDS)
        totals = {
            "group": np.bincount(people["group"], np.repeat(true, sizes)),
            "district": np.bincount(homes["district"], true),
        }
        rows = [(name, code, round(total)) for name, own in totals.items() for code, total in enumerate(own)]
        pd.DataFrame(rows, columns=["variable", "category", "total"]).to_csv(
            Path(folder, "totals.csv"), index=False
        )
        homes.to_csv(Path(folder, "households.csv"), index=False)
        people.to_csv(Path(folder, "people.csv"), index=False)

    return job


def our_job(folder, *design):
    job = "strata estimate households.csv --weights w --strata stratum --persons people.csv --calibrate totals.csv"
    asked = ["--value", ",".join(NAMES), "--by", "district", "-o", "tables.xlsx", "--overwrite", *design]
    return watch([sys.executable, "-m", "geoacs", *job.split(), *asked], folder)


def rows(cap):
    with tempfile.TemporaryDirectory() as folder:
        once(write_survey, folder)
        yield "geoacs, 5,000 clusters", our_job(folder, "--cluster", "cluster"), "All, with the workbook"
        yield "geoacs, one stage", our_job(folder), "All, with the workbook"
        if shutil.which("Rscript"):
            Path(folder, "job.R").write_text(R_JOB, encoding="utf-8")
            run = watch(["Rscript", "job.R", str(cap)], folder)
            reached = (run.answer.splitlines() or ["nothing"])[-1]
            yield f"R's survey, 5,000 clusters, stopped at {cap} s", run, reached


def main(cap=600):
    title = (
        "100,000 households, 400,000 people, 200 totals, 20 variables and 100 domains (target: 30 s, 2 GB)"
    )
    print_table(title, ["Program", "Cost", "Finished"], rows(cap))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
