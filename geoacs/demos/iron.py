"""The iron inventory of Türkiye's 1:100,000 map sheets (Onay, Alhan and Esin 2005)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import geopandas as gpd
import pandas as pd

from geoacs import acs
from geoacs.core.errors import collect_warnings, counted
from geoacs.demos import data_file
from geoacs.io import read_frame, read_table
from geoacs.report.summary import Summary, Table, show
from geoacs.report.view import view_of
from geoacs.spatial.sheets import turkey_sheets

INPUTS = ("iron_sheets.geojson",)
STEPS = ("iron",)
INITIAL = ("I17", "K37", "N36", "L44", "E36", "G23", "M32", "F25", "K52", "G50")
_KNOWN, _REPEATS = 10, 2000
_PRINTED = {
    ("ht", "variance"): 0.7677377,
    ("hh", "mean"): 2.025031,
    ("hh", "variance"): 1.153991,
    ("hh-networks", "variance"): 1.115440,
    ("hh-networks", "variance_rb"): 0.9723892,
}


def sheets() -> gpd.GeoDataFrame:
    """The 397 reconstructed sheets, with the paper's reserves in million tonnes."""
    reserves = read_table(data_file("iron_reserves.csv")).set_index("sheet")["reserve_mt"]
    frame = turkey_sheets()
    frame.insert(1, "reserve_mt", frame["sheet"].map(reserves).fillna(0.0))
    return frame


def with_known(frame: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, int]:
    """The frame with its ten richest sheets marked as ``known``, and a ceiling for the others."""
    known = frame["reserve_mt"].rank(ascending=False, method="first") <= _KNOWN
    return frame.assign(known=known.astype(int)), math.ceil(frame["reserve_mt"][~known].max())


def _better_surveys(frame: gpd.GeoDataFrame) -> pd.DataFrame:
    """What the paper's initial sheets give with a ceiling, and with known sheets too; and how often that holds."""
    (frame, ceiling), highest = with_known(frame), math.ceil(frame["reserve_mt"].max())
    surveys: dict[str, dict[str, Any]] = {
        "as in the paper": {},
        f"ceiling {highest}": {"ceiling": highest},
        f"{_KNOWN} known, ceiling {ceiling}": {"known": "known", "ceiling": ceiling},
    }
    rows = []
    for name, options in surveys.items():
        options |= {"id": "sheet", "value": "reserve_mt", "condition": ">=0.1", "estimators": "ht"}
        with collect_warnings(quietly=True):
            result = acs.estimate(frame, initial=INITIAL, **options)
            repeated = acs.plan(frame, n=len(INITIAL), replicates=_REPEATS, seed=1, **options)
        figures = result.estimates.iloc[0][["total", "total_lower", "total_upper"]]
        coverage = repeated.plans["coverage"].iloc[0]
        rows.append((name, result.final_size, *map(round, figures), f"{coverage:.1%}"))
    return pd.DataFrame(rows, columns=["survey", "sheets visited", "total", "lower", "upper", "limits hold"])


def run() -> Iterator[tuple[acs.Estimate, Summary]]:
    """The paper's sample, and its summary beside the figures that the paper prints."""
    frame = read_frame(data_file(INPUTS[0]))
    result = acs.estimate(frame, id="sheet", value="reserve_mt", condition=">=0.1", initial=INITIAL)
    # The paper's table prints K36 as 0.1, but the network total in its worked example needs 0.15569.
    as_worked = frame.assign(reserve_mt=frame["reserve_mt"].mask(frame["sheet"] == "K36", 0.15569))
    worked = acs.estimate(as_worked, id="sheet", value="reserve_mt", condition=">0.1", initial=INITIAL)

    ours, theirs = (each.estimates.set_index("estimator") for each in (result, worked))
    figures = {" ".join(key): (ours.loc[key], theirs.loc[key], printed) for key, printed in _PRINTED.items()}
    rows = pd.DataFrame(figures, index=["ours", "worked", "printed"]).T.map(show, digits=7)
    rows = rows.reset_index(names="figure")
    comparison = Table(
        "Beside Onay, Alhan and Esin (2005). Their worked example implies K36 = 0.15569 where their table "
        "prints 0.1, and their own formula does not give their ht variance.",
        rows,
        {"figure": "", "ours": "table as printed", "worked": "K36 = 0.15569", "printed": "the paper"},
    )
    surveys = _better_surveys(frame)
    better = Table(
        f"A better survey, from the same initial sheets. A ceiling is the most that one sheet could hold. Known "
        f"sheets are always visited; here they are the {_KNOWN} richest, chosen with hindsight. The last column is how "
        f"often the 95% limits of ht hold the true total in {_REPEATS:,} random samples.",
        surveys,
        {name: name for name in surveys},
    )
    summary = view_of(result).summary().worded(None, ["million tonnes"])
    values = frame["reserve_mt"]
    missed = values[result.units["role"] == "unvisited"].sum() / values.sum()
    # Its one warning, of few networks, is the lesson of the example, and is told in the verdict.
    verdict = (
        f"{summary.verdict} The true mean is {show(values.mean(), 5)} and the true total "
        f"{show(values.sum())}. This sample hit only {counted(len(result.networks), 'network')}. It misses "
        f"the largest sheets, and never sees {missed:.0%} of the iron. Limits that rest on so few networks "
        "can miss by far. The report shows a better survey: the known deposits are visited for certain, "
        "and the other sheets have a ceiling."
    )
    title = "Iron reserves of Türkiye, on 397 reconstructed map sheets"
    yield (
        replace(result, warnings=()),
        replace(summary, title=title, tables=[*summary.tables, comparison, better], verdict=verdict),
    )
