"""A synthetic town: from a shapefile of dwellings and a pilot sample of rents to estimates of income."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from geoacs import strata
from geoacs.core.result import Result
from geoacs.demos import data_file
from geoacs.io import read_frame, read_table
from geoacs.report.summary import Summary, Table
from geoacs.report.view import view_of

INPUTS = ("synthetic_dwellings.zip", "synthetic_pilot.csv", "synthetic_incomes.csv")
STEPS = ("households", "households_estimates")


def run() -> Iterator[tuple[Result, Summary]]:
    """A two-stage plan beside the one-stage ones, and then its estimates beside the truth."""
    dwellings = read_frame(data_file(INPUTS[0]))
    pilot = read_frame(data_file(INPUTS[1]), crs=dwellings.crs)
    common = {
        "samples": pilot,
        "value": "rent",
        "log": True,
        "trend": "area",
        "strata": 5,
        "n": 300,
        "seed": 1,
    }
    scattered = strata.build(dwellings, **common, draw="spread")
    plan = strata.build(dwellings, **common, cluster="block", take=6)
    designs = pd.DataFrame(
        [
            (name, each.places, f"{each.precision['cv'].iloc[0]:.1%}", round(each.efficiency, 1))
            for name, each in (("one stage, spread", scattered), ("two stages", plan))
        ],
        columns=["design", "places to visit", "standard error", "efficiency"],
    )
    caption = "Two stages trade precision for travel. The forecasts are for rent"
    yield _told(
        plan, "A two-stage sample of a synthetic town, from a pilot sample of rents", caption, designs
    )

    incomes = read_table(data_file(INPUTS[2]))
    responses = incomes[incomes["id"].isin(plan.sample["id"])]
    survey = strata.estimate(plan, value="income", values=responses, by="district")
    everyone, rows = dwellings.merge(incomes), survey.estimates
    truth = (
        rows["domain"].map(everyone.groupby("district")["income"].mean()).fillna(everyone["income"].mean())
    )
    beside = pd.DataFrame(
        {
            "district": rows["domain"].fillna("the town"),
            "estimate": rows["mean"],
            "truth": truth,
            "within the limits": truth.between(rows["lower"], rows["upper"]).map({True: "yes", False: "no"}),
        }
    )
    yield _told(survey, "Income by district in a synthetic town", "Beside the true means", beside)


def _told(result: Result, title: str, caption: str, rows: pd.DataFrame) -> tuple[Result, Summary]:
    summary, table = view_of(result).summary(), Table(caption, rows, {name: name for name in rows})
    return result, replace(summary, title=title, tables=[*summary.tables, table])
