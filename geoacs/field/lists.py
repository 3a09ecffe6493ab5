"""The rows of a result that a crew or an analyst needs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.acs.survey import Survey
from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError, listed
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.columns import unused_name, with_columns, with_names

NEXT_DRAW = "next_draw"
"""In a list, the status of a unit that a stopping rule may draw next, and the column of its rank."""
_MAKERS = ("acs draw", "acs estimate", "strata build", "strata estimate", "drill", "frame")


class Listing(NamedTuple):
    """The ``rows``, what they are in words, their ``id`` column, and the columns that are for ``values``."""

    rows: gpd.GeoDataFrame
    noun: str
    id: str | None
    values: list[str]


def listing(
    command: str,
    layer: Callable[[str], gpd.GeoDataFrame],
    options: Mapping[str, Any],
    visited: bool,
    source: str,
) -> Listing:
    """From the ``command`` that made a result, a way to get each ``layer`` of it, and its ``options``."""
    id = options.get("id")
    if visited and command != "acs draw":
        raise GeoacsError(f"{source} is not an adaptive survey, so leave out --visited.")
    values: list[str] = []
    match command:
        case "acs draw":
            units = layer("units")
            if not (
                chosen := units["status"].isin(["to_visit", *["visited", "inaccessible"] * visited])
            ).any():
                raise GeoacsError(f"{source} has no unit left to visit. For the whole sample, add --visited.")
            ahead = units["status"] == NEXT_DRAW
            done = units["status"].isin(["visited", "inaccessible"]) & ~chosen
            note_rows(
                units, left_out={"visited": done.sum(), "not in the sample": (~chosen & ~done & ~ahead).sum()}
            )
            note_column(units, "status", "the progress of the survey")
            noun = "unit in the sample|units in the sample" if visited else "unit to visit|units to visit"
            rows, values = units[chosen], as_list(options.get("values") or options["value"])
            if ahead.any():  # the ranks are in the last column
                by_rank = np.argsort(units.iloc[:, -1].to_numpy(float, na_value=np.inf), kind="stable")
                rows = units.iloc[np.r_[np.flatnonzero(chosen), by_rank[: ahead.sum()]]]
        case "acs estimate":
            units = layer("units")
            outside = units["role"].isin(["unvisited", "interpolated"])
            note_rows(units, left_out={"not in the sample": outside.sum()})
            note_column(units, "role", "the role in the sample")
            rows, noun = units[~outside], "unit|units"
        case "strata build" | "strata next":
            rows, noun, values = layer("sample"), "unit to visit|units to visit", ["value"]
        case "strata estimate":
            rows, noun = layer("sample"), "weighted row|weighted rows"
        case "frame":
            rows, noun, id = layer("areas"), "area|areas", "area_id"
        case "drill":
            rows, noun, id = layer("holes"), "proposed hole|proposed holes", "rank"
            if not len(rows):
                raise GeoacsError(f"{source} proposes no hole. Run `geoacs drill` with --holes.")
        case _:
            makers = listed(f"`geoacs {each}`" for each in _MAKERS)
            raise GeoacsError(
                f"{source} holds no units to visit and no sample. Give a result of one of {makers}."
            )
    return Listing(with_names(rows, id if id in rows else None), noun, id, values)


def draw_ranks(survey: Survey) -> pd.arrays.IntegerArray:
    """The rank of each unit in `Survey.next_draws`, if it is not in the sample and has no value."""
    ranks, queue = np.full(len(survey.units), np.nan), survey.workings.queue
    if queue:
        for rank, draw in enumerate(queue.order[survey.workings.drawn :][: len(survey.next_draws)], 1):
            ranks[queue.draws.units_of(np.array([draw]))] = rank
    ranks[(survey.units["status"] != "not_reached").to_numpy()] = np.nan
    return pd.arrays.IntegerArray(np.nan_to_num(ranks).astype(np.int64), np.isnan(ranks))


def with_next_draws(survey: Survey) -> gpd.GeoDataFrame:
    """A survey's units, with the status and the rank of those that may be drawn next."""
    ranks, units = draw_ranks(survey), survey.units.copy(deep=False)
    if not (none := ranks.isna()).all():
        units["status"] = np.where(none, units["status"].to_numpy(object), NEXT_DRAW)
        units[unused_name(NEXT_DRAW, units.columns)] = ranks
    return units


def for_each_interview(rows: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A sample of areas, with a row for each ``household`` to interview."""
    counts = rows["interviews"].fillna(1).to_numpy(dtype=int)
    numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    return with_columns(rows.iloc[np.repeat(np.arange(len(rows)), counts)], {"household": numbers})
