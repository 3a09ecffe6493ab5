"""A crew's list as maps to print."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoacs.core.checks import as_list
from geoacs.core.errors import GeoacsError
from geoacs.field.lists import NEXT_DRAW
from geoacs.io.placing import parse_crs
from geoacs.io.readers.basemap import base_map
from geoacs.report.atlas import Atlas, write_atlas
from geoacs.spatial.planes.antimeridian import unbroken
from geoacs.spatial.planes.projection import is_geographic, local_crs, to_planar
from geoacs.tables.columns import as_typed, find_column, unused_name


def print_maps(
    path: Path,
    rows: gpd.GeoDataFrame,
    listed: pd.DataFrame,
    frame: gpd.GeoDataFrame,
    cluster: str | None,
    source: str,
    crs: Any,
    basemap: Any,
    survey: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Write the PDF, and return the list with each row's ``page``. The list begins with the id and coordinates.

    ``survey`` holds the options of an adaptive survey, whose pages have its rule and room for its values.
    """
    if not len(rows):
        raise GeoacsError(f"{source} has no places to draw. Write a .xlsx or .csv file instead.")
    if crs is not None:
        rows, frame = (each.set_crs(parse_crs(crs)) for each in (rows, frame))
    plane = local_crs(rows) if is_geographic(rows) else rows.crs

    def planar(table: gpd.GeoDataFrame) -> np.ndarray:
        whole = gpd.GeoSeries(unbroken(table.geometry.to_numpy(), table.crs), crs=table.crs)
        return to_planar(whole, plane, source=source).to_numpy()

    secondary, name, remarks = _remarks(rows)
    places = listed.iloc[:, :3].assign(**{" ": remarks})
    clusters = as_typed(rows, find_column(rows, cluster)) if cluster else None
    atlas = Atlas(f"From {source}", places, planar(rows), secondary, name, clusters, planar(frame), plane)
    if survey is not None:
        places[" "] = [remark or "________" for remark in remarks]
        ids = frame.get(listed.columns[0])
        atlas = replace(atlas, places=places, rule=_rule(survey), frame_ids=ids)
    with nullcontext() if basemap is None else base_map(basemap, plane) as base:
        base_name = "The map" if isinstance(basemap, gpd.GeoDataFrame) else Path(basemap or "").name
        pages = write_atlas(path, atlas, base, base_name)
    return listed.assign(**{unused_name("page", listed.columns): pages})


def _rule(survey: Mapping[str, Any]) -> str:
    """What to record, and where to go after a find."""
    record = f"Write {' / '.join(as_list(survey['value']))} on each line: 0 for nothing, or inaccessible."
    if survey["design"] == "none":
        return record
    shared = {"rook": "a side", "queen": "a side or a corner"}.get(survey["neighbours"])
    if survey["design"] == "simple" and shared and not survey.get("within"):
        then = f"search each unit that shares {shared} with it too, and so on. Write those values on the map"
    else:
        then = "more units follow. geoacs lists them when it gets the values"
    return f"{record} If a unit has {survey['condition']}, {then}."


def _remarks(rows: pd.DataFrame) -> tuple[np.ndarray, str, list[str]]:
    """The rows that are not to be visited now, what they are, and a word on each row."""
    if {"spare", "weight"} <= {*rows}:
        ranks = rows["spare"].fillna(0).to_numpy(dtype=int)
        interviews = rows["interviews"].fillna(0) if "interviews" in rows else np.zeros(len(rows))
        words = [
            f"spare {rank}" if rank else f"{take:g} to ask" * bool(take)
            for rank, take in zip(ranks, interviews, strict=True)
        ]
        return ranks > 0, "Spare", words
    if {"role", "network"} <= {*rows}:
        return np.ones(len(rows), dtype=bool), "Visited", rows["role"].tolist()
    if {"status", "initial"} <= {*rows} and (rows["status"] == NEXT_DRAW).any():
        ranks = rows[[column for column in rows if str(column).startswith(NEXT_DRAW)][-1]]
        later = (rows["status"] != "to_visit").to_numpy()
        words = [
            f"next {rank}" if status == NEXT_DRAW else status * (status != "to_visit")
            for status, rank in zip(rows["status"], ranks, strict=True)
        ]
        return later, "Next draw" if ranks[later].notna().all() else "Done, or next draw", words
    done = (
        (rows["status"] != "to_visit").to_numpy()
        if {"status", "initial"} <= {*rows}
        else np.zeros(len(rows), dtype=bool)
    )
    return done, "Done", [str(word).replace("_", " ") for word in np.where(done, rows.get("status", ""), "")]
