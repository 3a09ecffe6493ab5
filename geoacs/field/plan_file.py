"""Reading back the GeoPackage of a plan, a later round or an estimate."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geoacs.io import read_frame, read_run, read_table, run_of
from geoacs.io.writing.geopackage import select
from geoacs.io.writing.target import FilePath
from geoacs.sampling.design import DRAWS, POOLS, Design
from geoacs.strata.analysis.plan import Plan
from geoacs.strata.changes import SCORES, Scores
from geoacs.strata.history import HISTORY, ROUNDS, History


def read_plan(path: FilePath) -> Plan:
    """Reopen a saved plan, for `strata.estimate`, `strata.small_areas`, `strata.next_round` or `export`.

    Parameters
    ----------
    path : str or path-like
        The GeoPackage of `strata.build` or `strata.next_round`, in one stage or two, from any release.

    Returns
    -------
    Plan
        Its ``sample`` and ``units`` as they are now, with any responses typed in, and its design as it was drawn.
    """
    file = Path(path).expanduser()
    is_later = (read_run(file) or {}).get("command") == "strata next"
    run = run_of(path, "strata next" if is_later else "strata build")
    sample, units, built = read_frame(path, layer="sample"), read_table(path, layer="units"), run["options"]
    present = {row["name"] for row in select(file, "SELECT name FROM sqlite_master")}
    # Cells as they are stored, with none of the guesses that a user's table needs.
    tables = {
        name: pd.DataFrame(map(dict, select(file, f"SELECT * FROM {name}")))
        for name in present & {POOLS, DRAWS, *([ROUNDS, HISTORY] if is_later else [])}
    }
    layer = partial(_layer, file.absolute())
    if not tables and run["format_version"] == 1:
        return replace(Plan.of(sample, units, None, built), layer=layer)
    resized = is_later and bool(built.get("cluster") or built.get("size"))
    design = Design.from_tables(tables, file.name, resized=resized)
    if is_later:
        history = History.stored(tables, design, built, layer, file.name)
    else:
        history = History.begun(design, built, run["seed"], layer)
    return replace(Plan.of(sample, units, design, built), history=history, layer=layer)


def read_estimate(path: FilePath) -> Scores:
    """Reopen a saved estimate, to give it as ``since`` in a later round's `strata.estimate`.

    Parameters
    ----------
    path : str or path-like
        The GeoPackage of `strata.estimate`.

    Returns
    -------
    Scores
        Its ``estimates`` and ``options``, and what the variance of a change needs of its sample.
    """
    run, file = run_of(path, "strata estimate"), Path(path).expanduser()
    rows = [dict(row) for row in select(file, f"SELECT * FROM {SCORES}")]
    return Scores.stored(
        rows, read_table(path, layer="estimates"), list(run["options"].get("among") or ()), file.name
    )


def _layer(file: Path, name: str) -> gpd.GeoDataFrame:
    """A layer with its shapes, which only the next round and small areas need."""
    return read_frame(file, layer=name)
