"""Telling a table of depth intervals from a table of holes."""

import numpy as np
import pandas as pd

from geoacs.core.arrays import FloatArray
from geoacs.core.errors import GeoacsError
from geoacs.core.origin import source_of
from geoacs.reserves.holes.names import FROM, HOLE, TO, usual_column
from geoacs.spatial.repair import named_rows
from geoacs.tables.columns import names_in


def refuse_plies(table: pd.DataFrame, xy: FloatArray) -> None:
    """Refuse a table in which a hole has rows for several depths: their mean is not the hole's value.

    A hole is known by its id or, if no column clearly holds one, by its place.
    """
    top, bottom, hole = (usual_column(table, pattern) for pattern in (FROM, TO, HOLE))
    if top is None or bottom is None:
        return
    holes = pd.factorize(xy @ [1, 1j] if hole is None else names_in(table, hole))[0]
    depths = pd.DataFrame({"hole": holes, "top": table[top].to_numpy(), "bottom": table[bottom].to_numpy()})
    distinct = depths[holes >= 0].dropna().drop_duplicates()["hole"]
    if len(split := distinct[distinct.duplicated()]):
        which = "one hole" if hole is None else f'hole "{table[hole].iloc[split.index[0]]}"'
        raise GeoacsError(
            f'{source_of(table, "the holes")}: the rows are depth intervals ("{top}", "{bottom}"), not holes: '
            f"{named_rows(np.equal(holes, split.iloc[0]))} belong to {which}. Give this table with --intervals, "
            "beside a table that has one row for each hole."
        )
