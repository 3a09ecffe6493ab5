"""Sampling and estimation on real maps.

The public names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geoacs.accessor import register as _register_accessor
from geoacs.core.errors import GeoacsError, GeoacsWarning

if TYPE_CHECKING:
    from geoacs import acs, reserves, simulate, strata
    from geoacs.cli.jobs import run_job
    from geoacs.core.result import Result
    from geoacs.demos import data_file
    from geoacs.field.exporting import export
    from geoacs.field.plan_file import read_estimate, read_plan
    from geoacs.field.survey_file import read_survey, update_survey
    from geoacs.frames import Areas, make_areas
    from geoacs.io import read_frame, read_points, read_table
    from geoacs.kriging import Kriged, Variogram, krige
    from geoacs.spatial.contact.neighbours import neighbour_graph
    from geoacs.spatial.grid import make_grid
    from geoacs.spatial.sheets import sheet_polygons
    from geoacs.tables.joins import join_values

__version__ = "0.3.0"
__all__ = [
    "Areas",
    "GeoacsError",
    "GeoacsWarning",
    "Kriged",
    "Result",
    "Variogram",
    "acs",
    "data_file",
    "export",
    "join_values",
    "krige",
    "make_areas",
    "make_grid",
    "neighbour_graph",
    "read_estimate",
    "read_frame",
    "read_plan",
    "read_points",
    "read_survey",
    "read_table",
    "reserves",
    "run_job",
    "sheet_polygons",
    "simulate",
    "strata",
    "update_survey",
]

_HOMES = {
    "Areas": "frames",
    "Kriged": "kriging",
    "Result": "core.result",
    "Variogram": "kriging",
    "data_file": "demos",
    "export": "field.exporting",
    "join_values": "tables.joins",
    "krige": "kriging",
    "make_areas": "frames",
    "make_grid": "spatial.grid",
    "neighbour_graph": "spatial.contact.neighbours",
    "read_estimate": "field.plan_file",
    "read_frame": "io",
    "read_points": "io",
    "read_plan": "field.plan_file",
    "read_survey": "field.survey_file",
    "update_survey": "field.survey_file",
    "read_table": "io",
    "run_job": "cli.jobs",
    "sheet_polygons": "spatial.sheets",
}

_register_accessor()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"geoacs.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"geoacs.{name}")
    raise AttributeError(f"module 'geoacs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
