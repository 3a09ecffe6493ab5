"""A synthetic town: from a shapefile of dwellings and a pilot sample of rents to tables and a map of poverty."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geoacs import strata
from geoacs.core.result import Result
from geoacs.demos import data_file
from geoacs.io import read_frame, read_table
from geoacs.kriging.places import blocks
from geoacs.report.summary import Answer, Summary, Table
from geoacs.report.view import view_of

INPUTS = (
    "synthetic_dwellings.zip",
    "synthetic_pilot.csv",
    "synthetic_incomes.csv",
    "synthetic_people.csv",
    "synthetic_census.csv",
)
STEPS = ("households", "households_estimates", "households_poverty")
WORKBOOKS = ("households_estimates",)
_WARD = 100  # dwellings at most: the town's four districts are too few for a map


def run() -> Iterator[tuple[Result, Summary]]:
    """A two-stage plan beside the one-stage ones, then its estimates beside the truth, and a poverty map."""
    dwellings = read_frame(data_file(INPUTS[0]))
    pilot = read_frame(data_file(INPUTS[1]), crs=dwellings.crs)
    build = partial(strata.build, dwellings, samples=pilot, value="rent", log=True, trend="area", strata=5)
    scattered, plan = build(n=300, draw="spread", seed=1), build(n=300, cluster="block", take=6, seed=1)
    designs = pd.DataFrame(
        [
            (name, each.places, f"{each.precision['cv'].iloc[0]:.1%}", round(each.efficiency, 1))
            for name, each in (("one stage, spread", scattered), ("two stages", plan))
        ],
        columns=["design", "places to visit", "standard error", "efficiency"],
    )
    title = "A two-stage sample of a synthetic town, from a pilot sample of rents"
    yield _told(plan, title, "Two stages trade precision for travel. The forecasts are for rent", designs)

    incomes, people, census = (read_table(data_file(name)) for name in INPUTS[2:])
    responses, roster = (table[table["id"].isin(plan.sample["id"])] for table in (incomes, people))
    survey = strata.estimate(
        plan,
        value=["income", "employed"],
        values=responses,
        persons=roster,
        calibrate=census,
        by="district",
        statistic=["median", "gini", "poverty"],
    )
    summary = view_of(survey).summary()
    mean, employed, _, _, poverty, _ = summary.answers
    truth = Answer("True mean income, known because the town is synthetic", incomes["income"].mean())
    title = "Income, poverty and employment in a synthetic town, calibrated to its synthetic census"
    tables = [replace(table, quote=False) for table in summary.tables]
    yield (
        survey,
        replace(summary, title=title, tables=tables, answers=[mean, truth, poverty, employed], verdict=""),
    )

    wards = np.empty(len(dwellings), dtype=int)
    for number, rows in enumerate(blocks(dwellings.get_coordinates().to_numpy(), _WARD), 1):
        wards[rows] = number
    plan = replace(plan, units=plan.units.assign(ward=wards))
    poverty_map = strata.small_areas(
        plan, values=responses, value="income", by="ward", log=True, poverty_line="60%", aux="area", seed=1
    )
    summary = view_of(poverty_map).summary()
    title = f"A poverty map of the households in the synthetic town's {wards.max()} wards, from a model"
    yield poverty_map, replace(summary, title=title, answers=summary.answers[1:3], verdict="")


def _told(result: Result, title: str, caption: str, rows: pd.DataFrame) -> tuple[Result, Summary]:
    summary, own = view_of(result).summary(), Table(caption, rows, {name: name for name in rows})
    return result, replace(
        summary, title=title, tables=[*(replace(t, quote=False) for t in summary.tables), own]
    )
