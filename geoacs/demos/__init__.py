"""Worked examples. Each module names its ``INPUTS``, and its ``run`` gives a result and what to print."""

from importlib.resources import files
from pathlib import Path

from geoacs.core.checks import one_of


def data_file(name: str) -> Path:
    """The path of an example file that ships with geoacs, such as ``"iron_sheets.geojson"``."""
    folder = Path(str(files("geoacs.data")))
    names = sorted(path.name for path in folder.iterdir() if path.suffix in (".csv", ".geojson", ".zip"))
    return folder / one_of("The example file", name, names)
