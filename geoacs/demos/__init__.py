"""Worked examples.

Each module names its ``INPUTS`` and its ``STEPS``. For each step, its ``run`` yields a result and what to print.
The steps among its ``WORKBOOKS`` also write one.
"""

from importlib.resources import files
from pathlib import Path

from geoacs.core.checks import one_of


def data_file(name: str) -> Path:
    """Find an example file that ships with geoacs.

    Parameters
    ----------
    name : str
        The file's name, such as ``"iron_sheets.geojson"``. Files named ``synthetic_…`` are not real data.

    Returns
    -------
    pathlib.Path
        Its path in the installed package. Copy the file before you change it.

    Raises
    ------
    GeoacsError
        If there is no such file. The message lists the files that there are.

    Examples
    --------
    >>> data_file("synthetic_boreholes.csv").is_file()
    True
    """
    folder = Path(str(files("geoacs.data")))
    names = sorted(path.name for path in folder.iterdir() if path.suffix in (".csv", ".geojson", ".zip"))
    return folder / one_of("The example file", name, names)
