"""Reading back the GeoPackage that ``strata build`` wrote."""

from pathlib import Path

import pandas as pd

from geoacs.io import read_frame, read_table, run_of
from geoacs.io.writing.geopackage import select
from geoacs.io.writing.target import FilePath
from geoacs.sampling.design import DRAWS, POOLS, Design
from geoacs.strata.analysis.plan import Plan


def read_plan(path: FilePath) -> Plan:
    """Reopen a saved plan, for `strata.estimate` or `export`.

    Parameters
    ----------
    path : str or path-like
        The GeoPackage of `strata.build`, in one stage or two, from any release.

    Returns
    -------
    Plan
        Its ``sample`` and ``units`` as they are now, with any responses typed in, and its design as it was drawn.
    """
    run, file = run_of(path, "strata build"), Path(path).expanduser()
    sample, units = read_frame(path, layer="sample"), read_table(path, layer="units")
    present = {row["name"] for row in select(file, "SELECT name FROM sqlite_master")} & {POOLS, DRAWS}
    # Cells as they are stored, with none of the guesses that a user's table needs.
    tables = {name: pd.DataFrame(map(dict, select(file, f"SELECT * FROM {name}"))) for name in present}
    design = Design.from_tables(tables, file.name) if tables or run["format_version"] > 1 else None
    return Plan.of(sample, units, design, run["options"])
