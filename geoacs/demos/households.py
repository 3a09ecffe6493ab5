"""A synthetic town: from a shapefile of dwellings and a pilot sample of rents to an estimate of income."""

from dataclasses import replace

from geoacs import strata
from geoacs.demos import data_file
from geoacs.io import read_frame, read_table
from geoacs.report.summary import Summary, show
from geoacs.report.view import view_of
from geoacs.simulate.strata_study import true_efficiency

INPUTS = ("synthetic_dwellings.zip", "synthetic_pilot.csv", "synthetic_incomes.csv")


def run() -> tuple[strata.Strata, Summary]:
    dwellings = read_frame(data_file(INPUTS[0]))
    pilot = read_frame(data_file(INPUTS[1]), crs=dwellings.crs)
    result = strata.build(
        dwellings, samples=pilot, value="rent", log=True, trend="area", strata=5, n=300, seed=1
    )

    incomes = read_table(data_file(INPUTS[2]))
    responses = incomes[incomes["id"].isin(result.sample["id"])]
    survey = strata.estimate(result.sample, value="income", values=responses).estimates.iloc[0]
    truth = incomes["income"].to_numpy()
    gain = true_efficiency(
        truth, result.units["stratum"].to_numpy(int), result.strata["sample_size"].to_numpy()
    )
    summary = view_of(result).summary()
    return result, replace(
        summary,
        title="Optimal strata for a synthetic town, from a pilot sample of rents",
        verdict=f"{summary.verdict} Income is such a variable: its true efficiency here is {gain:.2f}. The sample "
        f"puts mean income at {show(survey['mean'])}, with 95% limits {show(survey['lower'])} to "
        f"{show(survey['upper'])}; the true mean of this synthetic town is {show(truth.mean())}.",
    )
