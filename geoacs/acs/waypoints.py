"""The waypoints that `export` wrote for a crew, which a GPS gives back among the finds."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.population import Population
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import counted, listed, warn
from geoacs.core.origin import source_of
from geoacs.spatial.points import OUTSIDE, inner_points, metres_per_unit
from geoacs.tables.columns import as_text, as_typed
from geoacs.tables.ids import guess_id
from geoacs.tables.words import columns_named

_DESCRIPTIONS = ("desc", "description", "descriptio", "cmt", "comment", "notes")
_NAMES = ("name", "title", "ident", "waypoint")
_MARK = r"(?i)status: to_visit|initial: \d+; status: visited|role: \w+;.* initial: \d"
_ROUNDING = 1.5  # metres: a GPS may keep only five decimals of a degree
_MOST_PLACED = 20_000  # more points than a GPS holds are no waypoints of ours


def marked(points: gpd.GeoDataFrame) -> BoolArray:
    """The rows that still have the marks of an export: in their description, or in columns of their own."""
    found = np.zeros(len(points), dtype=bool)
    for column in columns_named(points, _DESCRIPTIONS):
        found |= as_text(points[column]).str.contains(_MARK).to_numpy(dtype=bool, na_value=False)
    drawn = points[columns_named(points, ["initial"])].notna().any(axis=1).to_numpy()
    for column in columns_named(points, ["status", "role"]):
        words = as_text(points[column])
        found |= (words == "to_visit").to_numpy()
        found |= words.isin(["visited", "network", "edge", "initial", "known"]).to_numpy() & drawn
    return found


def own_waypoints(
    points: gpd.GeoDataFrame,
    population: Population,
    xy: FloatArray,
    holder: IntArray,
    marks: BoolArray,
    blank: BoolArray,
) -> BoolArray:
    """Which of the ``blank`` rows, which record no number and no species, are our waypoints.

    A GPS may drop the ``marks``. A waypoint is then known by its unit's id as its name, at the very place that
    `export` gives. A find at that place has another name.
    """
    source, frame = source_of(points), population.frame
    id = population.id or guess_id(frame)
    inside, ours = holder != OUTSIDE, marks & blank
    unclaimed = blank & inside & ~np.isin(holder, holder[marks])

    def named(columns: list[str], among: BoolArray) -> BoolArray:
        same = np.zeros(len(points), dtype=bool)
        if columns and among.any():
            ids = as_typed(frame, id) if id and id in frame else pd.Series(population.ids.astype(str))
            wanted = ids.str.upper().array.take(holder[among])
            for column in columns:
                same[among] |= np.asarray(as_typed(points, column)[among].str.upper().array == wanted)
        return same

    def centred(among: BoolArray) -> BoolArray:
        near = np.zeros(len(points), dtype=bool)
        if 0 < among.sum() <= _MOST_PLACED:
            units, metres = holder[among], metres_per_unit(frame.crs)
            width = np.sqrt(shapely.area(population.neighbourhood.polygons[units]))
            places = inner_points(frame.geometry.to_numpy()[units])
            slack = np.minimum(_ROUNDING / metres, width / 4) if metres else width / 100
            near[among] = shapely.distance(places, shapely.points(xy[among])) <= slack
        return near

    def units(rows: BoolArray) -> str:
        return listed(population.ids[np.unique(holder[rows])])

    if (ours & inside).sum() <= _MOST_PLACED and (moved := ours & inside & ~centred(ours & inside)).any():
        warn(
            f"{source}: {counted(int(moved.sum()), 'point has', 'points have')} the marks of a waypoint from `geoacs "
            f"export`, but another place, in {units(moved)}. They are not counted. If they are finds, clear their "
            "description or status."
        )
    if (guessed := centred(named(columns_named(points, _NAMES), unclaimed))).any():
        warn(
            f"{source}: {counted(int(guessed.sum()), 'point')} at the centre of a unit, with its id as the name, "
            f"taken for waypoints from `geoacs export`: {units(guessed)}. They are not counted. If they are finds, "
            "give them other names."
        )
    if id in points and (alike := centred(named([str(id)], unclaimed & ~guessed))).any():
        warn(
            f'{source}: {counted(int(alike.sum()), "point")} at the centre of a unit, with its "{id}", counted as '
            f"finds: {units(alike)}. If they are waypoints from `geoacs export`, delete them."
        )
    return ours | guessed
