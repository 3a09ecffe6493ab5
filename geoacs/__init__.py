"""Sampling and estimation on real maps."""

from geoacs.errors import GeoacsError, GeoacsWarning

__version__ = "0.1.0"
__all__ = ["GeoacsError", "GeoacsWarning"]
